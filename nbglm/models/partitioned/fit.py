"""The user's face of a fit by partition."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial, wraps
from operator import attrgetter, methodcaller
from typing import TYPE_CHECKING, Any, NoReturn

import pandas as pd

from nbglm.core.randomness import Seed
from nbglm.display.displayed import Displayed
from nbglm.display.report import Report
from nbglm.errors import ArgumentError, UndefinedError
from nbglm.fit.call import Call
from nbglm.fit.generalized import Generalized
from nbglm.fit.members import Lacking
from nbglm.fit.regression import Regression
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.rows import PerRow, as_expression
from nbglm.formula.syntax import names_in
from nbglm.formula.tables import is_dask
from nbglm.inference.covariance import Covariance
from nbglm.listening import listening
from nbglm.models.partitioned.binned import bin_partitions
from nbglm.models.partitioned.model import PartitionedModel, Whole
from nbglm.models.partitioned.parquet import is_paths
from nbglm.models.partitioned.source import Source

# What follows from p × p pieces, and so is left to the same code as for a fit in memory.
_INHERITED = {"coef", "se", "vcov", "summary", "tidy", "glance", "confint", "odds_ratios"}
_INHERITED |= {"wald_test", "delta_method", "robust_vcov", "drop1", "update", "model_matrix"}
_INHERITED |= {"aic", "bic", "loglik", "deviance", "dispersion", "df_residual", "nobs"}
_INHERITED |= {"converged", "family", "link", "formula", "terms", "warnings"}
OF_FACE = {"anova", "df_null", "iterations", "null_deviance", "vif"}
OF_FACE |= {"sigma", "r_squared", "adj_r_squared", "theta", "theta_se"}


class _Withheld(Lacking):
    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, fit: object, kind: type) -> NoReturn:
        raise UndefinedError(
            f'A fit with engine="dask" has no "{self.name}", which needs all the rows in memory. '
            "Use it on a sample of the data, or press Tab after the dot to see what this fit has."
        )


def _by_row(name: str) -> Any:
    """Return a member that is the usual one on each partition, and so a lazy Dask series."""
    usual = getattr(Generalized, name)
    if isinstance(usual, property):
        return property(lambda fit: fit._lazily(attrgetter(name)), doc=usual.__doc__)

    @wraps(usual, assigned=("__name__", "__annotations__"))
    def method(fit: PartitionedFit, *args: Any, **kwargs: Any) -> Any:
        return fit._lazily(methodcaller(name, *args, **kwargs))

    method.__doc__ = f"Return what a fit in memory gives for `{name}`, as a lazy Dask series."
    return method


class PartitionedFit(Regression):
    """The result of `lm` or `glm` with engine="dask". Its values by row are lazy Dask series.

    It reads the data again for those, for a summary's residuals, and for tests that refit.
    """

    _model: PartitionedModel
    _face: Generalized
    """The usual kind of fit on the same model, which describes it."""

    fitted, linear_predictor, hat = map(_by_row, ("fitted", "linear_predictor", "hat"))
    rstandard, cooks_distance = map(_by_row, ("rstandard", "cooks_distance"))

    def __init__(self, face: Generalized) -> None:
        vars(self).update(vars(face), _face=face)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *OF_FACE.intersection(dir(type(self._face)))]

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in OF_FACE:
                return getattr(self._face, name)
            if name[0] != "_" and not hasattr(type(self), name) and name in dir(type(self._face)):
                return _Withheld(name).__get__(self, type(self))
            return super().__getattr__(name)

    def residuals(self, type: str | None = None, *, seed: Seed = None) -> Any:
        """Return the residuals as a lazy Dask series. None is randomised, so `seed` is idle."""
        if str(type).casefold() == "quantile" and self._model.family.is_discrete:
            raise ArgumentError(
                'Randomised residuals are not drawn with engine="dask". Use type="pearson", or '
                "binned_residuals()."
            )
        return self._lazily(methodcaller("residuals", type))

    def predict(
        self,
        new: Any = None,
        type: str = "link",
        *,
        se_fit: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        offset: PerRow = None,
        weights: PerRow = None,
    ) -> Any:
        """Predict as a fit in memory does. For rows in memory the result is pandas', as usual.

        It is a lazy Dask series or frame for the fitted rows, a Dask frame or Parquet files.
        """
        options: dict[str, Any] = {
            "se_fit": se_fit,
            "interval": interval,
            "level": level,
            "offset": offset,
            "weights": weights,
        }
        if new is not None and not (is_dask(new) or is_paths(new)):
            return self._face.predict(new, type, **options)
        if not isinstance(weights, str | None):
            raise ArgumentError(
                "For rows in partitions, weights must be a column or an R expression."
            )
        data = self._model.frame.data
        also = [] if weights is None else names_in(as_expression(weights, Evaluator(data)))
        if new is None:
            return self._lazily(methodcaller("predict", None, type, **options), also)
        source, frame = Source.of(new), self._model.frame
        names = {*frame.predictors, *frame.columns_in(frame.design.offsets), *also}
        work: Any = partial(self._on_specimen().predict, type=type, **options)
        with listening():
            like = work(source.columns.to_frame(), weights=None)
        return source.map(names, work, like)

    @wraps(Regression.marginal_means)
    def marginal_means(self, *args: Any, **kwargs: Any) -> Any:
        fit = copy(self._face)
        vars(fit).update(_model=self._model.for_grids())
        return fit.marginal_means(*args, **kwargs)

    @wraps(Regression.binned_residuals)
    def binned_residuals(self, by: PerRow = None, bins: int | None = None) -> Any:
        return bin_partitions(self._model, by, bins)

    @property
    def _light_call(self) -> Call:
        """The call without its data, and with no more of `env` than it uses."""
        return replace(self._call, data=None, options={"env": self._model.frame.design.memory.env})

    def _on_specimen(self) -> Generalized:
        return Generalized(self._model.whole.piece(self._model.frame), self._light_call)

    def _lazily(self, ask: Callable[[Generalized], Any], also: Sequence[str] = ()) -> Any:
        with listening():
            like = ask(self._on_specimen())
        survey = self._model.rows.survey
        work = partial(_of_partition, self._model.whole, self._light_call, ask, like.iloc[:0])
        return survey.source.map({*survey.names, *also}, work, like)

    def _report(self, covariance: Covariance, in_full: bool) -> Report:
        return self._face._report(covariance, in_full)

    def _glance(self) -> dict[str, float]:
        return self._face._glance()

    def _anova_with(
        self, others: Sequence[Any], test: str | None, names: Sequence[str] | None
    ) -> Displayed:
        return self._face._anova_with([getattr(fit, "_face", fit) for fit in others], test, names)


def _of_partition(
    whole: Whole, call: Call, ask: Callable[[Generalized], Any], like: Any, part: pd.DataFrame
) -> Any:
    frame = whole.reader.frame(part)
    if len(frame.rows):
        return ask(Generalized(whole.piece(frame), call))
    return like.reindex(part.index[frame.reported_rows()[0]])


for _name in dir(Regression):
    if _name[0] != "_" and _name not in {*_INHERITED, *vars(PartitionedFit), *dir(Displayed)}:
        setattr(PartitionedFit, _name, _Withheld(_name))
