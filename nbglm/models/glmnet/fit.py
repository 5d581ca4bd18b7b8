"""The user's face of a penalised model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbglm.core.arguments import number, r_names
from nbglm.core.arrays import Floats, Ints
from nbglm.core.irls import fit_irls
from nbglm.core.randomness import Seed, generator
from nbglm.core.separation import find_separation
from nbglm.display.chart import ChartGrid
from nbglm.display.displayed import Result
from nbglm.display.figure import draw
from nbglm.display.report import Report
from nbglm.effects.prediction import predict
from nbglm.errors import (
    ArgumentError,
    ConvergenceWarning,
    FitError,
    FitWarning,
    NbglmWarning,
    UndefinedError,
    choose,
)
from nbglm.fit.call import Call
from nbglm.fit.fit import Fit
from nbglm.fit.members import figure
from nbglm.formula.data import snapshot
from nbglm.formula.frame import ModelFrame
from nbglm.formula.rows import PerRow
from nbglm.models.glmnet.model import PenalisedModel, Search
from nbglm.models.glmnet.views import CoefficientPath, ErrorCurve, describe, penalty_scene, tidy
from nbglm.resampling.replicates import USUAL_B
from nbglm.resampling.subject import Plan, Subject, simulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nbglm.resampling.result import Bootstrap
    from nbglm.widgets.explorer import Explorer

_NEED_ERRORS = (
    *("se", "vcov", "robust_vcov", "confint", "odds_ratios", "wald_test", "anova"),
    *("marginal_means", "marginal_effects", "delta_method"),
)
_CAVEAT = (
    "The penalty biases the estimates towards zero, and the bootstrap does not undo that. These "
    "intervals show how the penalised estimates vary at this λ. They are not confidence intervals "
    "for the true values."
)


@dataclass(frozen=True, eq=False)
class RuledGrid:
    """A `lam` that keeps a user's values of λ together with the rule that chooses among them."""

    values: Floats
    rule: str


def read_lam(lam: Any) -> float | str:
    """Return a value of λ, or a rule that chooses one. R's "lambda.min" will do for "min"."""
    if isinstance(lam, str):
        return choose("lam", lam.removeprefix("lambda.").removeprefix("lam_"), ["min", "1se"])
    if (value := number("lam", lam, example=0.1)) < 0:
        raise ArgumentError(
            f"lam must be 0 or more, not {value:g}. For log λ, give its exponential."
        )
    return value


def fit_with(
    frame: ModelFrame, search: Search, lam: float | str, call: Call, doubts: Iterable[NbglmWarning]
) -> GlmnetFit:
    """Fit at a λ or by a rule, and say what is doubtful."""
    if lam == 0:
        _check_unpenalised(search)
    model, found = PenalisedModel.fit(frame, search, lam), list(doubts)
    if not model.converged:
        found.append(ConvergenceWarning("The fit did not converge. Try a larger lam."))
    if model.rule:
        validated = search.validated
        if not validated.converged:
            text = "Some fits along the path did not converge, so the error curve is rough there."
            found.append(ConvergenceWarning(f"{text} Give lam= a list of larger values."))
        if search.lams is not None and validated.best == len(search.lams) - 1:
            text = "The error is least at the smallest λ in lam=, and may fall further."
            found.append(FitWarning(f"{text} Add smaller values."))
    return GlmnetFit(model, call, found)


def _check_unpenalised(search: Search) -> None:
    problem = search.problem
    n, p = problem.X.shape
    if p > n or (estimate := fit_irls(problem)).solution.rank < p:
        raise FitError(
            "With lam=0 there is no one answer, since some columns are combinations of the others. "
            "Give a positive lam."
        )
    if not problem.family.is_linear and find_separation(problem, estimate, np.zeros(p, np.intp)):
        raise FitError(
            "The data are separated, so at lam=0 some estimates are infinite. Give a positive lam."
        )


@dataclass(frozen=True, eq=False)
class PenalisedCall(Call):
    """A call whose labels of folds, if they are an array, follow the rows."""

    def model_of_rows(self, frame: ModelFrame, chosen: Ints) -> Any:
        options = dict(self.options)
        if np.ndim(folds := options.get("folds", 0)):
            is_chosen = np.isin(np.arange(len(frame.rows)), chosen)
            ((_, options["folds"]),) = frame.groupings(folds, "folds", is_chosen)
        elif not isinstance(folds, str):
            options["folds"] = min(folds, len(chosen))
        return Call.model_of_rows(replace(self, options=options), frame, chosen)


class GlmnetFit(Fit, model=PenalisedModel):
    """The result of `glmnet`. If λ was given, the path is fitted when it is first asked for."""

    _model: PenalisedModel

    lam: float = figure("lam", "The weight λ of the penalty in this fit.")
    alpha: float = figure("search.alpha", "The lasso's share of the penalty.")
    family: str = figure("family.name", "The name of the family.")
    link: str = figure("family.link.name", "The name of the link function.")
    df: float = figure("df", "The effective degrees of freedom, with the intercept.")
    null_deviance: float = figure("null_deviance", "The deviance with every slope at zero.")
    deviance_explained: float = figure("deviance_explained", "The share of the null deviance.")

    if not TYPE_CHECKING:  # which would take any name for an attribute

        def __getattr__(self, name: str) -> Any:
            if name in _NEED_ERRORS:
                raise UndefinedError(
                    f'A penalised fit has no "{name}", since its estimates are biased on purpose '
                    "and have no standard errors. Use coef, predict() and bootstrap()."
                )
            return super().__getattr__(name)

    @property
    def terms(self) -> list[str]:
        """The labels of the terms, in R's order."""
        return list(self._model.frame.terms.labels)

    @property
    def coef(self) -> pd.Series:
        """The coefficients on the data's scale, zeros included."""
        return pd.Series(self._model.beta, self._model.names, name="estimate", copy=True)

    @property
    def linear_predictor(self) -> pd.Series:
        """The fitted values on the scale of the link, with any offset."""
        return self._model.frame.by_row(self._model.eta, "linear_predictor")

    @property
    def lam_min(self) -> float:
        """The λ of least cross-validated error."""
        return self._model.search.chosen("min")

    @property
    def lam_1se(self) -> float:
        """The largest λ whose error is within one standard error of the least."""
        return self._model.search.chosen("1se")

    @property
    def path(self) -> CoefficientPath:
        """The fits at every λ, which show as a plot. Its `coef` has their coefficients."""
        return CoefficientPath(self._model, self._warnings)

    @property
    def error_curve(self) -> ErrorCurve:
        """The cross-validated error at every λ, which shows as a plot."""
        return ErrorCurve(self._model, self._warnings)

    def at(self, lam: float | str) -> GlmnetFit:
        """Return the exact fit at another λ, or at "min" or "1se", with the same path and folds.

        Parameters
        ----------
        lam : float, "min" or "1se"
            The penalty's weight, or the rule that chooses it by cross-validation.

        Examples
        --------
        >>> from nbglm import datasets, glmnet
        >>> fit = glmnet("mpg ~ .", datasets.load("mtcars"), seed=1)
        >>> fit.at("min").lam == fit.lam_min
        True
        """
        model, wanted = self._model, read_lam(lam)
        grid = model.search.lams
        given = wanted if grid is None or not isinstance(wanted, str) else RuledGrid(grid, wanted)
        call = replace(self._call, options={**self._call.options, "lam": given})
        return fit_with(model.frame, model.search, wanted, call, ())

    def summary(self) -> Result:
        """Return the coefficients that are not zero, the choice of λ and the fit's figures.

        Examples
        --------
        >>> from nbglm import datasets, glmnet
        >>> fit = glmnet("mpg ~ wt + hp + gear", datasets.load("mtcars"), lam=2)
        >>> list(fit.summary().to_frame().index)
        ['(Intercept)', 'wt', 'hp']
        """
        return Result(self._describe())

    def tidy(self) -> pd.DataFrame:
        """Return each coefficient's `term` and `estimate`, zeros included.

        `standardised` is the estimate times its column's standard deviation.

        Examples
        --------
        >>> from nbglm import datasets, glmnet
        >>> glmnet("dist ~ speed", datasets.load("cars"), lam=5).tidy().round(2)
                  term  estimate  standardised
        0  (Intercept)     -2.87           NaN
        1        speed      2.98         15.58
        """
        return tidy(self._model)

    def augment(self, new: Any = None, type: str = "link") -> pd.DataFrame:
        """Return the rows that were fitted, with `fitted`, `resid` and `hat` beside them.

        Parameters
        ----------
        new : data frame or dict, optional
            Other rows, which get `fitted` alone.
        type : {"link", "response"}
            The scale of `fitted`.

        Examples
        --------
        >>> from nbglm import datasets, glmnet
        >>> list(glmnet("dist ~ speed", datasets.load("cars"), lam=5).augment())
        ['speed', 'dist', 'fitted', 'resid', 'hat']
        """
        if new is not None:
            data = snapshot(new)
            return self._beside_data({"fitted": self.predict(data, type)}, data)
        columns = {"fitted": self.predict(type=type), "resid": self.residuals(), "hat": self.hat}
        return self._beside_data(columns, None)

    def residuals(self, type: str = "deviance", *, seed: Seed = None) -> pd.Series:
        """Return the residuals, on the data's own index.

        Parameters
        ----------
        type : {"deviance", "pearson", "response", "working", "quantile"}
            As for a `glm` fit.
        seed : int or Generator, optional
            For quantile residuals.

        Examples
        --------
        >>> from nbglm import datasets, glmnet
        >>> glmnet("dist ~ speed", datasets.load("cars"), lam=5).residuals().round(1).tolist()[:2]
        [-7.0, 1.0]
        """
        model = self._model
        kind = choose("type", type, model.residual_kinds)
        return model.frame.by_row(model.residuals(kind, generator(seed)), kind)

    @r_names(
        newdata="new=, or give the rows first",
        newx="new=, or give the rows first",
        s="fit.at(lam).predict(new)",
        lam="fit.at(lam).predict(new)",
        se_fit="bootstrap(statistic=...), since a penalised fit has no standard errors",
        interval="bootstrap(statistic=...), since a penalised fit has no standard errors",
    )
    def predict(self, new: Any = None, type: str = "link", *, offset: PerRow = None) -> pd.Series:
        """Predict for new rows, at this fit's λ.

        Parameters
        ----------
        new : data frame or dict, optional
            By default, the rows that were fitted. A row with a missing value gets NaN.
        type : {"link", "response"}
            The scale of the prediction.
        offset : array or str, optional
            The new rows' values of an offset that was given to the fit as an array.

        Examples
        --------
        >>> from nbglm import datasets, glmnet
        >>> fit = glmnet("dist ~ speed", datasets.load("cars"), lam=5)
        >>> fit.predict({"speed": [10, 20]}).round(1).tolist()
        [26.9, 56.7]
        """
        return predict(self._model, new, type, False, None, 0.95, offset, None, None)

    def simulate(self, nsim: int = 1, *, seed: Seed = None) -> pd.DataFrame:
        """Draw new responses from the fitted distribution.

        Parameters
        ----------
        nsim, seed
            As for a `glm` fit: how many responses to draw for each row, and what repeats them.

        Examples
        --------
        >>> from nbglm import datasets, glmnet
        >>> glmnet("dist ~ speed", datasets.load("cars"), lam=5).simulate(3, seed=1).shape
        (50, 3)
        """
        return simulate(self._model, nsim, seed)

    @r_names(R="B=")
    def bootstrap(  # type: ignore[override]
        self,
        method: str = "pairs",
        B: int = USUAL_B,
        *,
        statistic: Callable[[Any], Any] | None = None,
        seed: Seed = None,
        indices: Any = None,
        strata: Any = None,
        cluster: Any = None,
        n_jobs: int | None = None,
    ) -> Bootstrap:
        """Bootstrap the coefficients, or any `statistic` of the refit, at this fit's λ.

        It shows how stable the estimates are, and gives no confidence intervals for the true
        values.

        Parameters
        ----------
        method, B, statistic, seed, indices, strata, cluster, n_jobs
            As for a `glm` fit.

        Examples
        --------
        >>> from nbglm import datasets, glmnet
        >>> fit = glmnet("mpg ~ wt + gear", datasets.load("mtcars"), lam=1)
        >>> list(fit.bootstrap(B=20, seed=1).se.index)
        ['(Intercept)', 'wt', 'gear']
        """
        from nbglm.resampling.model_bootstrap import bootstrap_model

        subject = replace(self._subject(False), warnings=(*self._warnings, _CAVEAT))
        plan = Plan(seed, strata, cluster, n_jobs, B, indices)
        wanted = attrgetter("coef") if statistic is None else statistic
        return bootstrap_model(subject, method, wanted, None, plan)

    def plot(self, *, ax: Sequence[Axes] | None = None) -> Any:
        """Draw the coefficient paths beside the error curve.

        Parameters
        ----------
        ax : matplotlib axes, optional
            One for each of the two panels. They are returned; by default, a new figure is.

        Examples
        --------
        >>> from nbglm import datasets, glmnet
        >>> len(glmnet("mpg ~ .", datasets.load("mtcars"), seed=1).plot().axes)
        2
        """
        return draw(ChartGrid([self.path._chart(), self.error_curve._chart()]), ax)

    def explore(self) -> Explorer:
        """Return a slider that takes λ along the coefficient paths and the error curve.

        Examples
        --------
        >>> from nbglm import datasets, glmnet
        >>> explorer = glmnet("mpg ~ .", datasets.load("mtcars"), seed=1).explore()
        >>> explorer.slider.value = 0.5  # the nearest λ
        >>> explorer.result.lam == explorer.slider.value
        True
        """
        from nbglm.widgets.explorer import Explorer

        scene = penalty_scene(self._model, lambda lam: self if lam == self.lam else self.at(lam))
        return Explorer(scene)

    def _subject(self, reselect: bool = True) -> Subject:
        """Cross-validation chooses λ again without each fold, or its error would be too low."""
        return super()._subject(reselect)

    def _glance(self) -> dict[str, float]:
        penalty = {"alpha": self.alpha, "lam": self.lam, "nonzero": self._model.n_nonzero}
        names = ("df", "deviance_explained", "null_deviance")
        return penalty | {name: getattr(self, name) for name in names}

    def _describe(self) -> Report:
        return describe(self._model, self._warnings)
