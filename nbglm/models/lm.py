"""Linear models, by least squares."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nbglm.core.blocks import own_threads
from nbglm.core.catalogue import make_family
from nbglm.core.distributions import f_p
from nbglm.core.irls import Problem, fit_linear
from nbglm.display.numbers import format_general, format_p_value
from nbglm.display.report import Fact, Report
from nbglm.display.table import Table
from nbglm.formula.frame import model_frame
from nbglm.inference.model import Model
from nbglm.models.fits.parametric import ParametricFit
from nbglm.models.fits.regression import RegressionFit
from nbglm.models.fits.selectable import Selectable
from nbglm.models.parts import reports
from nbglm.models.parts.call import Call, PerRow
from nbglm.models.parts.families import code_response
from nbglm.models.parts.r_habits import r_names
from nbglm.models.parts.troubles import constant_response, troubles

LM_ALIAS_TOL = 1e-7


@r_names(family="glm(formula, data, family)")
def lm(
    formula: str,
    data: Any,
    *,
    weights: PerRow = None,
    subset: PerRow = None,
    offset: PerRow = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
) -> LinearFit:
    """Fit a linear model by least squares, as R's `lm` does.

    Parameters
    ----------
    formula : str
        An R formula, such as ``"mpg ~ wt * factor(cyl)"``.
    data : data frame or dict
        A pandas or polars frame, or a dict of columns. It is never changed.
    weights : array or str, optional
        Inversely proportional to each row's variance. Like `subset` and `offset`, it is a value
        for each row, or an R expression over the columns.
    subset : array or str, optional
        The rows to use, such as ``"cyl != 6"``.
    offset : array or str, optional
        A known part of the linear predictor.
    contrasts : dict, optional
        For each factor named: "treatment", "sum", "helmert", "poly" or a matrix.
    na_action : {"omit", "exclude", "fail"}
        Rows with missing values are dropped and counted. "exclude" also puts them back, as NaN, in
        fitted values and residuals. "fail" refuses them.
    env : dict, optional
        More values and functions for the formula to use.

    Examples
    --------
    >>> from nbglm import datasets, lm
    >>> fit = lm("dist ~ speed", datasets.load("cars"))
    >>> fit.coef.round(3).to_dict(), round(fit.r_squared, 4)
    ({'(Intercept)': -17.579, 'speed': 3.932}, 0.6511)
    """
    options: dict[str, Any] = {
        "weights": weights,
        "subset": subset,
        "offset": offset,
        "contrasts": contrasts,
        "na_action": na_action,
        "env": env,
    }
    frame = model_frame(formula, data, **options)
    family = make_family("gaussian")
    response, doubts = code_response(frame, family)
    problem = Problem(frame.X, response, family, frame.offset, alias_tol=LM_ALIAS_TOL)
    with own_threads(len(frame.rows)):
        model = Model(frame, problem, fit_linear(problem), "least_squares")
        doubts += troubles(model)
    call = Call.of(lm, frame.formula, frame.data, **options)
    return LinearFit(model, call, doubts)


class LeastSquaresFit(ParametricFit):
    """A fit by ordinary, weighted or generalized least squares."""

    _usual_residuals = "response"
    _title = "Linear regression"

    @property
    def sigma(self) -> float:
        """The residual standard error."""
        return math.sqrt(self.dispersion)

    @property
    def r_squared(self) -> float:
        """The share of the null model's sum of squares that the fit explains."""
        if self._model.df == self._model.frame.design.intercept:
            return 0.0
        if not self.null_deviance or (self.df_null < self.nobs and constant_response(self._model)):
            return math.nan
        return self._explained / (self._explained + self.deviance)

    @property
    def adj_r_squared(self) -> float:
        """R², adjusted for the number of coefficients."""
        if not self.df_residual:
            return math.nan
        return 1 - (1 - self.r_squared) * self.df_null / self.df_residual

    @property
    def _explained(self) -> float:
        effects = self._model.estimate.solution.effects[self._model.frame.design.intercept :]
        return float(effects @ effects)

    def _overall_test(self) -> tuple[float, float, float]:
        """Return the F statistic for all the terms, its numerator's df and its p-value."""
        df = self.df_null - self.df_residual
        if not df or math.isnan(self.r_squared):
            return math.nan, df, math.nan
        statistic = self._explained / df / self.dispersion if self.dispersion else math.inf
        return statistic, df, float(f_p(statistic, df, self.df_residual))

    def _glance(self) -> dict[str, float]:
        statistic, df, p_value = self._overall_test()
        return {
            "r_squared": self.r_squared,
            "adj_r_squared": self.adj_r_squared,
            "sigma": self.sigma,
            "statistic": statistic,
            "p_value": p_value,
            "df": df,
        }

    def _report(self, table: Table) -> Report:
        facts = [
            Fact("Residual standard error", self.sigma, f"on {self.df_residual:,} df", digits=4)
        ]
        if self.df_null > self.df_residual:
            adjusted = f"adjusted {format_general(self.adj_r_squared)}"
            facts.append(Fact("R²", self.r_squared, adjusted, digits=4))
        return Report(
            self._title,
            subtitle="" if self._model.frame.weights is None else "weighted least squares",
            code=self._model.frame.formula,
            tables=[table],
            facts=[*facts, reports.observations_fact(self._model)],
            warnings=self._warnings,
        )

    def _describe(self) -> Report:
        text = ["Call:", str(self._call), "", *reports.estimate_lines(self._model)]
        return replace(self._report(self._coefficient_table()), text=text)

    def _summary(self, table: Table) -> Report:
        model, report = self._model, self._report(table)
        weights = model.frame.weights
        is_weighted = weights is not None and weights.min() < weights.max()
        heading = "Weighted Residuals" if is_weighted else "Residuals"
        spread, residual_lines = reports.residual_summary(model, heading)
        text = [
            *("Call:", str(self._call), ""),
            *residual_lines,
            *reports.coefficient_lines(model, table),
            "",
            f"Residual standard error: {reports.significant(self.sigma)} on {self.df_residual} "
            "degrees of freedom",
            *reports.missing_lines(model),
        ]
        *facts, observations = report.facts
        statistic, df, p_value = self._overall_test()
        if df:
            text += [
                f"Multiple R-squared:  {format_general(self.r_squared)},\t"
                f"Adjusted R-squared:  {format_general(self.adj_r_squared)}",
                f"F-statistic: {format_general(statistic)} on {df} and {self.df_residual} DF,  "
                f"p-value: {format_p_value(p_value)}",
            ]
            p_short = f"= {p_value:.2g}" if p_value >= 1e-4 else "< 0.0001"
            detail = f"on {df:,} and {self.df_residual:,} df"
            if not math.isnan(p_value):
                detail += f", p {p_short}"
            facts.append(Fact("F statistic", statistic, detail, digits=4))
        return replace(report, facts=[*facts[:2], observations, *facts[2:], spread], text=text)


class LinearFit(LeastSquaresFit, Selectable, RegressionFit):
    """The result of `lm`."""
