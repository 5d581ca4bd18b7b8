"""What lm, glm and gls fits share: summaries, tests of terms, and plots of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from nbglm.core.distributions import f_p, two_sided_p
from nbglm.display.figure import draw
from nbglm.display.numbers import format_general, format_number, format_p_value
from nbglm.display.report import Fact, Report
from nbglm.display.table import Table
from nbglm.errors import ArgumentError
from nbglm.inference import anova
from nbglm.inference.collinearity import variance_inflation
from nbglm.inference.covariance import Covariance
from nbglm.inference.marginal import marginal
from nbglm.inference.result import Result
from nbglm.inference.single_terms import drop_each
from nbglm.inference.wald import zero_statistic
from nbglm.models.fits.diagnosed import Diagnosed
from nbglm.models.fits.fit import refuse_second_fit
from nbglm.models.fits.tidied import Tidied
from nbglm.models.parts import effect_plots, reports

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TYPES = {"1": 1, "I": 1, "2": 2, "II": 2, "3": 3, "III": 3}


class ParametricFit(Diagnosed, Tidied):
    """A fit with one coefficient for each column of its model matrix, and no penalty."""

    def summary(
        self, *, vcov: str | ArrayLike | None = None, dispersion: float | None = None
    ) -> Result:
        """Return the coefficient table and the fit's statistics. `str` gives R's layout.

        Parameters
        ----------
        vcov : str or matrix, optional
            A name such as "HC3", or a matrix such as `robust_vcov` gives, for the standard errors.
            The overall F test of a linear model then becomes the Wald test that uses it.
        dispersion : float, optional
            A known dispersion, in place of the fit's. The tests are then z tests, as in R.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).summary().to_frame().round(3)
                     Estimate  Std. Error  t value  Pr(>|t|)
        (Intercept)   -17.579       6.758   -2.601     0.012
        speed           3.932       0.416    9.464     0.000
        """
        if dispersion is not None:
            return self._summary_at(dispersion, vcov)
        if vcov is None:
            return Result(self._summary(self._coefficient_table()))
        model, covariance = self._model, self._covariance(vcov)
        columns = self._wald_columns(covariance.se)
        table = reports.coefficients(model, model.frame.design.names, columns)
        table = replace(table, caption=f"Coefficients; standard errors are {covariance.label}")
        return Result(self._following(covariance, self._summary(table)))

    def anova(
        self, test: str | None = None, *, type: int | str = 1, vcov: str | ArrayLike | None = None
    ) -> Result:
        """Return the analysis of variance or deviance.

        Parameters
        ----------
        test : {"Chisq", "LRT", "F", "Rao", "Wald", "Cp", "none"}, optional
            "Chisq" is the same as "LRT". For type 1 it is the default where the family fixes the
            dispersion, and "F" is where it is estimated. For types 2 and 3 the default is "F" for
            least squares and "LRT" for a GLM. "Wald" is only for those types, and "Cp" and "none"
            are only for type 1.
        type : {1, 2, 3}
            1 adds the terms in turn, as R's `anova` does. As in `car::Anova`, 2 tests each term
            after all that do not contain it, and 3 after all the others.
        vcov : str or matrix, optional
            A name such as "HC3", or a covariance matrix, for Wald tests.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).anova().to_frame().round(1)
                   Df   Sum Sq  Mean Sq  F value  Pr(>F)
        speed       1  21185.5  21185.5     89.6     0.0
        Residuals  48  11353.5    236.5      NaN     NaN
        """
        refuse_second_fit(test)
        if (kind := _TYPES.get(str(type))) is None:
            raise ArgumentError(f"type must be 1, 2 or 3, not {type!r}.")
        if kind > 1:
            return marginal(self._model, kind, test, self._covariance(vcov), self._warnings)
        if vcov is not None or str(test).casefold() == "wald":
            raise ArgumentError("Wald tests take each term last, not in turn. Add type=2.")
        return anova.sequential(self._model, test)

    def drop1(
        self,
        scope: str | Sequence[str] | None = None,
        *,
        test: str | None = None,
        criterion: str | float = "aic",
    ) -> Result:
        """Tabulate the fit without each term in turn, as R's `drop1` does.

        Parameters
        ----------
        scope : str or list of str, optional
            A formula or list of the terms to drop. By default, those inside no interaction.
        test : {"Chisq", "LRT", "F", "Rao", "none"}, optional
            By default "Chisq" (the same as "LRT") where the family fixes the dispersion, and "F"
            where it is estimated.
        criterion : {"aic", "bic"} or number
            A number is the penalty for each coefficient, R's `k`.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("breaks ~ wool + tension", datasets.load("warpbreaks"), "poisson")
        >>> fit.drop1().to_frame()["LRT"].dropna().round(2).to_dict()
        {'wool': 16.04, 'tension': 70.94}
        """
        return drop_each(self._model, scope, test, criterion, self._warnings)

    def vif(self) -> Result:
        """Return each term's generalized variance-inflation factor, as R's `car::vif` does.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> fit = lm("mpg ~ wt + hp + factor(cyl)", datasets.load("mtcars"))
        >>> fit.vif().to_frame()["GVIF"].round(2).to_dict()
        {'wt': 2.58, 'hp': 3.5, 'factor(cyl)': 5.11}
        """
        return variance_inflation(self._model)

    def plot(
        self,
        which: str | int | Sequence[str | int] | None = None,
        *,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Any:
        """Draw R's four diagnostic panels. It is `plot_diagnostics`, which has the arguments.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> len(lm("dist ~ speed", datasets.load("cars")).plot().axes)
        4
        """
        return self.plot_diagnostics(which, ax=ax)

    def plot_added_variable(
        self, terms: str | Sequence[str] | None = None, *, ax: Axes | Sequence[Axes] | None = None
    ) -> Any:
        """Draw the response against each column, with the other columns regressed out of both.

        The slope is the coefficient, and the three rows that pull on it most are named. Weighted
        fits and GLMs are drawn times the root of their working weights.

        Parameters
        ----------
        terms : str or list of str, optional
            Coefficients or terms. By default, all but the intercept.
        ax : matplotlib axes, optional
            One for each panel. They are returned; by default, a new figure is.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> fit = lm("mpg ~ wt + hp", datasets.load("mtcars"))
        >>> fit.plot_added_variable("wt").axes[0].get_xlabel()
        'wt | others'
        """
        return draw(effect_plots.added_variable_charts(self, terms), ax)

    def plot_partial_residuals(
        self, terms: str | Sequence[str] | None = None, *, ax: Axes | Sequence[Axes] | None = None
    ) -> Any:
        """Draw each term's partial residuals, with the fitted term and a lowess line.

        Where the two lines part, the term has the wrong shape.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, all that take no part in an interaction.
        ax : matplotlib axes, optional
            One for each panel. They are returned; by default, a new figure is.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> len(lm("mpg ~ wt + hp", datasets.load("mtcars")).plot_partial_residuals().axes)
        2
        """
        return draw(effect_plots.partial_residual_charts(self, terms), ax)

    def _summary_at(self, dispersion: float, vcov: object) -> Result:
        if vcov is not None or isinstance(dispersion, str) or not 0 < dispersion < math.inf:
            raise ArgumentError("dispersion must be a positive number, given without vcov.")
        model = self._model
        root = model.root * math.sqrt(dispersion)
        covariance = Covariance(root, model.aliased, f"for a known dispersion of {dispersion:g}")
        coef, se, z, _ = self._wald_columns(covariance.se)
        columns = coef, se, z, two_sided_p(z, math.inf)
        table = reports.coefficients(model, model.frame.design.names, columns, letter="z")
        table = replace(table, caption=f"Coefficients; standard errors are {covariance.label}")
        report = self._summary(table)
        facts, text = _without_f_test(report)
        stated = f"taken to be {format_number(self.dispersion)})"
        given = f"taken to be {format_number(dispersion)})"
        text = [line.replace(stated, given) if isinstance(line, str) else line for line in text]
        return Result(
            replace(report, facts=facts, text=[*text, *covariance.notes] if text else None)
        )

    def _following(self, covariance: Covariance, report: Report) -> Report:
        """Make a summary name its standard errors, and make any overall F test use them."""
        model = self._model
        facts, text = _without_f_test(report)
        if len(facts) < len(report.facts):
            slopes = np.flatnonzero(model.frame.design.assign)
            statistic, df = zero_statistic(model, covariance.root, slopes)
            if not math.isnan(statistic):
                p_text = format_p_value(f_p(statistic / df, df, model.df_residual))
                on = f"on {df} and {model.df_residual}"
                relation = "" if p_text.startswith("<") else "= "
                detail = f"{on} df, p {relation}{p_text}"
                facts.append(Fact("Wald F statistic", statistic / df, detail, digits=4))
                value = format_general(statistic / df)
                text.append(f"Wald F-statistic: {value} {on} DF,  p-value: {p_text}")
        if report.text is None:
            return replace(report, facts=facts)
        return replace(report, facts=facts, text=[*text, *covariance.notes])

    def _coefficient_table(self) -> Table:
        return reports.coefficients(
            self._model, self._model.frame.design.names, self._wald_columns()
        )

    def _summary(self, table: Table) -> Report:
        raise NotImplementedError


def _without_f_test(report: Report) -> tuple[list[Fact], reports.Lines]:
    """Return a summary's facts and text, less the F test that rests on the fit's own errors."""
    facts = [fact for fact in report.facts if fact.label != "F statistic"]
    return facts, [line for line in report.lines or () if not _is_f_line(line)]


def _is_f_line(line: object) -> bool:
    return isinstance(line, str) and line.startswith("F-statistic")
