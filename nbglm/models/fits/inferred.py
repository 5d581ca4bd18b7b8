"""A fit's intervals and tests for its coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from nbglm.core.arrays import Ints
from nbglm.inference.covariance import Covariance, read_covariance, sandwich
from nbglm.inference.hypothesis import chosen_columns, read_hypothesis
from nbglm.inference.intervals import Ratios, intervals, ratio_name
from nbglm.inference.smooths import plain_columns
from nbglm.inference.wald import WaldTest
from nbglm.models.fits.fit import Fit
from nbglm.models.parts.call import PerRow
from nbglm.models.parts.reports import response_notes


class Inferred(Fit):
    """A fit whose coefficients have intervals and tests."""

    def confint(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        method: str | None = None,
        vcov: str | ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return confidence limits for the coefficients.

        Parameters
        ----------
        terms : str or list of str, optional
            Coefficients or terms. By default, all that are not smooths.
        level : float
            The intervals' coverage.
        method : {"profile", "wald"}, optional
            By default a GLM's likelihood is profiled, as in R; for Firth's method it is the
            penalised likelihood. A limit that separated data leave open is infinite. Least squares
            gives t intervals, and a model with smooths gives Wald intervals.
        vcov : str or matrix, optional
            A name such as "HC3", or a covariance matrix, for Wald intervals.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> glm("am ~ wt", datasets.load("mtcars"), "binomial").confint().round(2)
                     2.5 %  97.5 %
        (Intercept)   5.21   23.63
        wt           -7.70   -1.83
        """
        names, columns = list(self._names), self._columns(terms)
        return intervals(
            self._model, names, columns, level, method, self._covariance(vcov)
        ).to_frame()

    def odds_ratios(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        method: str | None = None,
        vcov: str | ArrayLike | None = None,
    ) -> Ratios:
        """Return the exponentiated coefficients and their intervals; `.plot()` is the forest plot.

        They are odds ratios for a logit link; rate, risk or mean ratios for a log link; and hazard
        ratios for cloglog. The arguments are those of `confint`.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("breaks ~ wool", datasets.load("warpbreaks"), "poisson")
        >>> fit.odds_ratios("wool").to_frame().round(3)
               ratio  conf_low  conf_high  p_value
        woolB  0.814     0.735        0.9      0.0
        """
        model, kind = self._model, ratio_name(self._model)
        columns, covariance = self._columns(terms), self._covariance(vcov)
        interval = intervals(model, list(self._names), columns, level, method, covariance)
        coef, _, _, p_values = (values[columns] for values in self._wald_columns(covariance.se))
        notes = [*response_notes(model), *covariance.notes]
        return Ratios(kind, self.formula, coef, interval, p_values, notes, self._warnings)

    def wald_test(
        self,
        hypothesis: Any = None,
        rhs: ArrayLike | None = None,
        *,
        test: str | None = None,
        vcov: str | ArrayLike | None = None,
    ) -> WaldTest:
        """Test linear constraints on the coefficients together, as R's `car::linearHypothesis`.

        Parameters
        ----------
        hypothesis : str, list of str, dict or matrix, optional
            Coefficients or terms that are zero; equations such as ``"x1 = 2*x2"``; or the matrix L
            of Lβ = `rhs`, which a dict or a frame gives by name. By default, every coefficient but
            the intercept and those of smooths is zero.
        rhs : number or array, optional
            The constraints' values, if not zero.
        test : {"Chisq", "F"}, optional
            By default "Chisq" for `glm`. Other fits use "F" if their dispersion is estimated.
        vcov : str or matrix, optional
            A name such as "HC3", or a covariance matrix.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("breaks ~ wool + tension", datasets.load("warpbreaks"), "poisson")
        >>> test = fit.wald_test("tensionH = 2*tensionM")
        >>> round(test.statistic, 3), test.df, round(test.p_value, 3)
        (1.232, 1, 0.267)
        """
        model, names = self._model, list(self._names)
        constraints = read_hypothesis(model, names, hypothesis, rhs)
        return WaldTest(model, names, constraints, self._covariance(vcov), test, self._warnings)

    def robust_vcov(
        self, type: str | None = None, *, cluster: PerRow = None, fix: bool = False
    ) -> pd.DataFrame:
        """Return a sandwich estimate of the coefficients' covariance, for any `vcov=` argument.

        Parameters
        ----------
        type : {"HC0", "HC1", "HC2", "HC3"}, optional
            As in R's sandwich, the default is "HC3"; with clusters it is "HC1" for least squares
            and "HC0" otherwise.
        cluster : str, array or list, optional
            A column, R expression or array that groups the rows whose errors may be correlated.
            Several, as in ``"~ firm + year"`` or ``["firm", "year"]``, give multi-way clustering.
        fix : bool
            Whether to set to zero the negative eigenvalues that a multi-way estimate may have.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).robust_vcov("HC3").round(3)
                     (Intercept)  speed
        (Intercept)       35.186 -2.390
        speed             -2.390  0.183
        """
        return sandwich(self._model, type, cluster, fix).to_frame(self._names)

    def _covariance(self, vcov: Any) -> Covariance:
        return read_covariance(self._model, self._names, vcov)

    def _columns(self, terms: str | Sequence[str] | None) -> Ints:
        if terms is None:
            return plain_columns(self._model)
        return chosen_columns(self._model, list(self._names), terms)
