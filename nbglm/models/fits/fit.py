"""What every fitted regression has: values, residuals and predictions.

A subclass supplies `summary` and `_describe`. One with smooths also overrides the hooks
at the end of the class.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats
from nbglm.core.distributions import two_sided_p
from nbglm.core.matrix import Matrix
from nbglm.core.randomness import Seed, generator
from nbglm.display.displayed import Displayed
from nbglm.errors import ArgumentError, ArgumentTypeError, NbglmWarning, choose
from nbglm.inference import anova, residuals
from nbglm.inference.model import Model
from nbglm.models.bases import Basis, term_basis
from nbglm.models.fits.base import BaseFit
from nbglm.models.parts import prediction
from nbglm.models.parts.call import Call, PerRow
from nbglm.models.parts.r_habits import r_names

if TYPE_CHECKING:
    from typing_extensions import Self

    from nbglm.formula.design import Encoded

_RESIDUALS = {
    "deviance": residuals.deviance_residuals,
    "pearson": residuals.pearson_residuals,
    "response": residuals.response_residuals,
    "working": lambda model: model.working_residuals,
}


class Fit(BaseFit):
    """A fitted model that has coefficients."""

    _model: Model
    _usual_residuals = "deviance"

    def __init__(self, model: Model, call: Call, warnings: Sequence[NbglmWarning] = ()) -> None:
        vars(self).update(_model=model, _frame=model.frame, _call=call)
        self._warned(warnings)

    @property
    def terms(self) -> list[str]:
        """The labels of the terms, in R's order."""
        return list(self._model.frame.terms.labels)

    @property
    def family(self) -> str:
        """The name of the family."""
        return self._model.family.name

    @property
    def link(self) -> str:
        """The name of the link function."""
        return self._model.family.link.name

    @property
    def coef(self) -> pd.Series:
        """The coefficients, NaN where aliased."""
        return pd.Series(self._model.coef, self._names, name="estimate")

    @property
    def se(self) -> pd.Series:
        """The standard errors of the coefficients."""
        return pd.Series(self._model.se, self._names, name="std_error")

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients."""
        return pd.DataFrame(self._model.vcov, self._names, self._names)

    @property
    def fitted(self) -> pd.Series:
        """The fitted means, on the scale of the response."""
        return self._by_row(self._in_sample.estimate.mu, "fitted")

    @property
    def linear_predictor(self) -> pd.Series:
        """The fitted values on the scale of the link, with any offset."""
        return self._by_row(self._in_sample.estimate.eta, "linear_predictor")

    @property
    def hat(self) -> pd.Series:
        """The leverages: the diagonal of the hat matrix."""
        return self._by_row(self._model.hat, "hat")

    @property
    def nobs(self) -> int:
        """The number of rows used, leaving out any of zero weight."""
        return self._model.n

    @property
    def deviance(self) -> float:
        """The residual deviance; for least squares, the weighted residual sum of squares."""
        return self._model.estimate.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of the model with only the intercept and offset."""
        return self._model.null_deviance

    @property
    def df_residual(self) -> float:
        """The residual degrees of freedom."""
        return self._model.df_residual

    @property
    def df_null(self) -> int:
        """The residual degrees of freedom of the null model."""
        return self._model.df_null

    @property
    def dispersion(self) -> float:
        """The family's fixed dispersion, or Pearson's estimate of it."""
        return self._model.dispersion

    @property
    def loglik(self) -> float:
        """The log-likelihood, NaN for a quasi family."""
        return self._model.loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion, as R's `AIC`. An estimated dispersion counts as a parameter."""
        return -2 * self.loglik + 2 * self._n_parameters

    @property
    def bic(self) -> float:
        """Schwarz's criterion, as R's `BIC`. Rows of zero weight are not counted."""
        return -2 * self.loglik + math.log(self.nobs) * self._n_parameters

    @property
    def iterations(self) -> int:
        """The number of iterations taken."""
        return self._model.estimate.iterations

    @property
    def converged(self) -> bool:
        """Whether the iterations met their tolerance."""
        return bool(self._model.estimate.converged)

    def residuals(self, type: str | None = None, *, seed: Seed = None) -> Any:
        """Return the residuals, on the data's own index.

        Parameters
        ----------
        type : {"deviance", "pearson", "response", "working", "partial", "quantile"}
            As in R, the default is "response" for `lm` and "deviance" otherwise. "partial" gives a
            frame with a column for each term. "quantile" residuals are randomised for a discrete
            response, and are standard normal if the model is right.
        seed : int or Generator, optional
            For quantile residuals.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).residuals().round(2).tolist()[:3]
        [3.85, 11.85, -5.95]
        """
        kinds = [*_RESIDUALS, "partial", "quantile"]
        kind = choose("type", self._usual_residuals if type is None else type, kinds)
        if kind == "partial":
            working = self._in_sample.working_residuals
            terms = self._predict_terms(None, False)
            return self._by_row({name: part + working for name, (part, _) in terms.items()})
        if kind == "quantile":
            return self._by_row(residuals.quantile_residuals(self._model, generator(seed)), kind)
        model = self._in_sample if kind in ("response", "working") else self._model
        return self._by_row(_RESIDUALS[kind](model), kind)

    @r_names(newdata="new=, or give the rows first", se="se_fit=True")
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
        """Predict for new rows, with the levels, knots and scaling of the fit.

        Parameters
        ----------
        new : data frame or dict, optional
            By default, the rows that were fitted. A row with a missing value gets NaN.
        type : {"link", "response", "terms"}
            The scale of the prediction. "terms" gives each term's centred share of the link.
        se_fit : bool
            Whether to add standard errors.
        interval : {"confidence", "prediction"}, optional
            An interval for the mean, made on the link scale, or for a new observation of a
            Gaussian response.
        level : float
            The interval's coverage.
        offset : array or str, optional
            The new rows' values of an offset that was given to the fit as an array.
        weights : array or str, optional
            The new rows' weights, for prediction intervals.

        Returns
        -------
        A Series, or a frame of `fit` with `se_fit`, `lwr` and `upr` as asked. For "terms", a frame
        with a column for each term, under those same headings if more is asked.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> fit = lm("dist ~ speed", datasets.load("cars"))
        >>> fit.predict({"speed": [10, 20]}, interval="prediction").round(1)
            fit   lwr   upr
        0  21.7  -9.8  53.3
        1  61.1  29.6  92.5
        """
        return prediction.predict(self, new, type, se_fit, interval, level, offset, weights)

    def basis(self, term: str | None = None) -> Basis:
        """Return the basis of an `ns`, `bs` or `poly` term, which displays and plots itself.

        Parameters
        ----------
        term : str, optional
            The term, as in the formula. It may be left out if there is only one.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ ns(speed, df=2)", datasets.load("cars")).basis().knots
        array([15.])
        """
        return term_basis(self._model.frame, term)

    @cached_property
    def _names(self) -> pd.Index:
        """The names of the coefficients."""
        return pd.Index(self._model.frame.design.names)

    def _superseded(self, changes: Mapping[str, Any]) -> Collection[str]:
        return ("link", "variance", "theta") if "family" in changes else ()

    def _with_model(self, model: Model) -> Self:
        """Return a fit like this one for another model, with no warnings and nothing cached."""
        fit = object.__new__(type(self))
        for name, value in vars(self).items():
            if not isinstance(getattr(type(self), name, None), cached_property):
                vars(fit)[name] = value
        vars(fit).update(_model=model, _frame=model.frame, _warnings=())
        return fit

    def _wald_columns(self, se: Floats | None = None) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the estimates, their standard errors, the ratios and two-sided p-values."""
        model = self._model
        coef, se = model.coef, model.se if se is None else se
        with np.errstate(all="ignore"):
            statistic = coef / se
        return coef, se, statistic, two_sided_p(statistic, model.df_dispersion)

    # Hooks.

    @property
    def _in_sample(self) -> Model:
        """The model on the scale of the data, where `_model` is a transformed one."""
        return self._model

    @property
    def _n_parameters(self) -> float:
        return self._model.df + self._model.family.extra_parameters

    def _encode(self, new: Any, offset: PerRow) -> Encoded:
        return self._model.frame.design.encode(new, offset=offset)

    def _matrix(self, new: Encoded | None) -> Matrix:
        """Return the model matrix for the complete new rows, or for the rows that were fitted."""
        return self._in_sample.problem.X if new is None else new.X

    def _predict_link(self, new: Encoded | None, with_se: bool) -> prediction.Predicted:
        """Return the linear predictor without its offset, and if asked its standard error."""
        return prediction.linear(self._model, self._matrix(new), with_se, new is not None)

    def _predict_terms(self, new: Encoded | None, with_se: bool) -> dict[str, prediction.Predicted]:
        """Return each term's centred share of the linear predictor, as `_predict_link` does."""
        return prediction.parametric_terms(
            self._model, self._matrix(None), self._matrix(new), with_se
        )

    def _anova_with(
        self, others: Sequence[Any], test: str | None, names: Sequence[str] | None
    ) -> Displayed:
        """Compare this fit with later ones, for the function `anova`."""
        fits = [self, *others]
        if not all(isinstance(fit, Fit) for fit in fits):
            raise ArgumentError("anova compares fits of one kind. Refit with the same function.")
        df_residual = [fit._anova_df_residual for fit in fits]
        return anova.nested([fit._model for fit in fits], test, df_residual, names)

    @property
    def _anova_df_residual(self) -> float:
        return self.df_residual


def refuse_second_fit(argument: object) -> None:
    """Redirect one who writes ``small.anova(large)``."""
    if isinstance(argument, BaseFit):
        raise ArgumentTypeError("To compare fits, use the function: nbglm.anova(small, large).")
