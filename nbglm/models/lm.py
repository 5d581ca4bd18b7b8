"""Linear models, by least squares."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nbglm.contract import census_of
from nbglm.core.arguments import r_names
from nbglm.core.blocks import own_threads
from nbglm.core.catalogue import make_family
from nbglm.core.distributions import f_p
from nbglm.core.irls import Estimate, Problem, fit_linear
from nbglm.diagnostics.troubles import constant_response, troubles
from nbglm.display.numbers import format_general, format_p_value
from nbglm.display.report import Fact, Report
from nbglm.errors import choose
from nbglm.fit.call import ENGINES, read_call
from nbglm.fit.generalized import Generalized
from nbglm.formula.response import code_response
from nbglm.formula.rows import PerRow
from nbglm.inference import summary as reports
from nbglm.inference.covariance import Covariance
from nbglm.inference.summary import Lines
from nbglm.inference.wald import zero_statistic
from nbglm.linear import Unpenalised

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
    engine: str = "numpy",
) -> LmFit:
    """Fit a linear model by least squares, as R's `lm` does.

    Parameters
    ----------
    formula : str
        An R formula, such as ``"mpg ~ wt * factor(cyl)"``.
    data : data frame or dict
        A pandas, polars, Arrow, DuckDB or Dask table, or a dict of columns. It is never changed.
    weights : array or str, optional
        Inversely proportional to each row's variance. Like `subset` and `offset`, it is a value
        for each row, or an R expression over the columns.
    subset : array or str, optional
        The rows to use, such as ``"cyl != 6"``.
    offset : array or str, optional
        A known part of the linear predictor.
    contrasts : dict, optional
        For each factor named: "treatment", "sum", "helmert", "poly", "SAS" or a matrix.
    na_action : {"omit", "exclude", "fail"}
        Rows with missing values are dropped and counted. "exclude" also puts them back, as NaN, in
        fitted values and residuals. "fail" refuses them.
    env : dict, optional
        More values and functions for the formula to use.
    engine : {"numpy", "dask"}
        "dask" fits data larger than memory, a partition at a time. `data` may then be a Dask frame,
        or a Parquet file, folder or glob.

    Examples
    --------
    >>> from nbglm import datasets, lm
    >>> fit = lm("dist ~ speed", datasets.load("cars"))
    >>> fit.coef.round(3).to_dict(), round(fit.r_squared, 4)
    ({'(Intercept)': -17.579, 'speed': 3.932}, 0.6511)
    """
    family = make_family("gaussian")
    if choose("engine", engine, ENGINES) == "dask":
        from nbglm.models.partitioned.function import fit_by_partition

        return fit_by_partition(lm, locals(), LmFit, family, LM_ALIAS_TOL)
    frame, call = read_call(lm, locals())
    response, doubts = code_response(frame, family)
    problem = Problem(frame.X, response, family, frame.offset, alias_tol=LM_ALIAS_TOL)
    with own_threads(len(frame.rows)):
        model = LeastSquares(frame, problem, fit_linear(problem))
        doubts += troubles(model)
    return LmFit(model, call, doubts)


class LeastSquares(Unpenalised):
    """A model that one least-squares step fits."""

    residual_kinds = ("response", "deviance", "pearson", "working", "quantile")
    is_least_squares = True

    def solve(self, problem: Problem) -> Estimate:
        with own_threads(problem.X.shape[0]):
            return fit_linear(problem)


class LmFit(Generalized, model=LeastSquares):
    """A fit by ordinary, weighted or generalized least squares."""

    _model: LeastSquares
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

    def _overall_test(self, covariance: Covariance | None = None) -> tuple[float, float, float]:
        """Return the F statistic for all the terms, its numerator's df and its p-value.

        With standard errors of another kind it is Wald's test, and df is 0 if there is none.
        """
        model, df = self._model, self.df_null - self.df_residual
        if covariance and covariance.label:
            slopes = np.flatnonzero(model.frame.design.assign)
            total, df = zero_statistic(model, covariance.root, slopes)
            if not df or math.isnan(total) or covariance.dispersion:
                return math.nan, 0, math.nan
            return total / df, df, float(f_p(total / df, df, self.df_residual))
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

    def _subtitle(self) -> str:
        return "" if self._model.frame.weights is None else "weighted least squares"

    def _facts(self) -> list[Fact]:
        facts = [
            Fact("Residual standard error", self.sigma, f"on {self.df_residual:,} df", digits=4)
        ]
        if self.df_null > self.df_residual:
            adjusted = f"adjusted {format_general(self.adj_r_squared)}"
            facts.append(Fact("R²", self.r_squared, adjusted, digits=4))
        return facts

    def _report(self, covariance: Covariance, in_full: bool) -> Report:
        model, report = self._model, super()._report(covariance, in_full)
        text: Lines = ["Call:", str(self._call), ""]
        if not in_full:
            return replace(report, text=[*text, *reports.estimate_lines(model)])
        census = census_of(model)
        heading = "Weighted Residuals" if census.lightest < census.heaviest else "Residuals"
        spread, residual_lines = reports.residual_summary(model, heading, is_lm=True)
        text += [
            *residual_lines,
            *reports.coefficient_lines(model, report.tables[0]),
            "",
            f"Residual standard error: {reports.significant(self.sigma)} on {self.df_residual} "
            "degrees of freedom",
            *reports.missing_lines(model),
        ]
        facts = list(report.facts)
        statistic, df, p_value = self._overall_test(covariance)
        if self.df_null > self.df_residual:
            text.append(
                f"Multiple R-squared:  {format_general(self.r_squared)},\t"
                f"Adjusted R-squared:  {format_general(self.adj_r_squared)}"
            )
        if df:
            name = "Wald F" if covariance.label else "F"
            text.append(
                f"{name}-statistic: {format_general(statistic)} on {df} and {self.df_residual} "
                f"DF,  p-value: {format_p_value(p_value)}"
            )
            detail = f"on {df:,} and {self.df_residual:,} df"
            if covariance.label:
                detail += f", p = {format_p_value(p_value)}".replace("= <", "<")
            elif not math.isnan(p_value):
                detail += f", p = {p_value:.2g}" if p_value >= 1e-4 else ", p < 0.0001"
            facts.append(Fact(f"{name} statistic", statistic, detail, digits=4))
        return replace(report, facts=[*facts, spread], text=[*text, *covariance.notes])
