"""Generalized linear models, by maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nbglm.core.arguments import floats_or_empty, number, whole_number
from nbglm.core.arrays import Floats
from nbglm.core.blocks import own_threads
from nbglm.core.families import Family
from nbglm.core.irls import Problem
from nbglm.core.negative_binomial import fit_negative_binomial, theta_standard_error
from nbglm.display.numbers import format_number
from nbglm.display.report import Fact, Report
from nbglm.display.table import Table
from nbglm.errors import ArgumentError, FitError, choose
from nbglm.formula.frame import ModelFrame, model_frame
from nbglm.formula.wording import listing
from nbglm.inference.model import Method, Model, fit_by, with_observed_information
from nbglm.inference.result import Result
from nbglm.inference.trace import trace_table
from nbglm.models.fits.parametric import ParametricFit
from nbglm.models.fits.regression import RegressionFit
from nbglm.models.fits.selectable import Selectable
from nbglm.models.parts import reports
from nbglm.models.parts.call import Call, PerRow
from nbglm.models.parts.families import code_response, read_family
from nbglm.models.parts.r_habits import r_names
from nbglm.models.parts.troubles import troubles

_METHODS: dict[str, Method] = {"irls": "irls", "newton": "newton", "firth": "firth"}
_ALGORITHMS = {"irls": "Fisher Scoring", "newton": "Newton-Raphson", "firth": "Fisher Scoring"}


@r_names(maxit="max_iter=", epsilon="tol=", control="tol= and max_iter=")
def glm(
    formula: str,
    data: Any,
    family: str = "gaussian",
    *,
    link: str | None = None,
    variance: str | None = None,
    theta: float | None = None,
    weights: PerRow = None,
    subset: PerRow = None,
    offset: PerRow = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    start: ArrayLike | None = None,
    etastart: PerRow = None,
    mustart: PerRow = None,
    method: str = "irls",
    tol: float = 1e-8,
    max_iter: int = 25,
    env: Mapping[str, Any] | None = None,
) -> GlmFit:
    """Fit a generalized linear model, as R's `glm` does.

    Parameters
    ----------
    formula : str
        An R formula. A binomial response is 0/1, logical, a factor whose first level is failure,
        a proportion with the trials as `weights`, or ``cbind(successes, failures)``.
    data : data frame or dict
        A pandas or polars frame, or a dict of columns. It is never changed.
    family : str
        "gaussian", "binomial", "poisson", "Gamma", "inverse.gaussian", "negative_binomial",
        "quasibinomial", "quasipoisson" or "quasi". R's ``"binomial(link = probit)"`` works too.
    link : str, optional
        "identity", "log", "logit", "probit", "cloglog", "cauchit", "sqrt", "inverse", "1/mu^2" or
        ``"power(1/3)"``. The default is the family's usual one.
    variance : {"constant", "mu(1-mu)", "mu", "mu^2", "mu^3"}, optional
        The variance function of the quasi family.
    theta : float, optional
        The negative binomial's shape, if known. By default it is estimated.
    weights, subset, offset, contrasts, na_action, env
        As for `lm`.
    start : array, optional
        Coefficients to start from.
    etastart, mustart : array or str, optional
        Linear predictors or means to start from.
    method : {"irls", "newton", "firth"}
        Fisher scoring; Newton's method, whose steps and standard errors use the observed
        information; or Firth's bias reduction, which stays finite for separated data.
    tol : float
        The fit stops when the deviance changes by less than this share of itself. Firth's method
        stops when a step is shorter than this many standard errors.
    max_iter : int
        The most iterations. Firth's method converges slowly and may take ten times as many.

    Examples
    --------
    >>> from nbglm import datasets, glm
    >>> cuse = datasets.load("cuse")
    >>> fit = glm("cbind(using, notUsing) ~ age + education + wantsMore", cuse, "binomial")
    >>> round(fit.deviance, 3), fit.df_residual, fit.iterations
    (29.917, 10, 4)
    """
    distribution = read_family(family, link, variance=variance, theta=theta)
    algorithm = _METHODS[choose("method", method, _METHODS)]
    _check_method(algorithm, distribution)
    tol, max_iter = number("tol", tol, 0, 1e-8), whole_number("max_iter", max_iter)
    rows: dict[str, Any] = {
        "weights": weights,
        "subset": subset,
        "offset": offset,
        "contrasts": contrasts,
        "na_action": na_action,
        "env": env,
    }
    starts: dict[str, Any] = {"etastart": etastart, "mustart": mustart}
    extras = {name: value for name, value in starts.items() if value is not None}
    frame = model_frame(formula, data, extras=extras, **rows)
    response, doubts = code_response(frame, distribution)
    problem = Problem(frame.X, response, distribution, frame.offset, tol, max_iter)
    with own_threads(len(frame.rows)):
        model = _fit(frame, problem, algorithm, _coefficients(start, frame))
        doubts += troubles(model)
    call = Call.of(
        glm, frame.formula, frame.data, family=family, link=link, variance=variance, theta=theta,
        **rows, start=start, **starts, method=method, tol=tol, max_iter=max_iter,
    )  # fmt: skip
    return GlmFit(model, call, doubts)


def _check_method(method: Method, family: Family) -> None:
    if method == "firth" and not family.allows_firth:
        raise ArgumentError(
            f"Firth's method is for the binomial and poisson families, not {family.name}. Drop "
            "method=, or change the family."
        )
    if method == "newton" and family.estimates_theta:
        raise ArgumentError('method="newton" needs a known θ. Give theta=, or drop method=.')


def _coefficients(start: ArrayLike | None, frame: ModelFrame) -> Floats | None:
    if start is None:
        return None
    names = list(frame.design.names)
    if isinstance(start, pd.Series) and start.index.inferred_type == "string":
        start = start.fillna(0).reindex(names) if start.index.is_unique else start  # aliased are 0
    values = floats_or_empty(start).flatten()
    if len(values) != len(names) or not np.isfinite(values).all():
        raise ArgumentError(
            f"start needs a number for each of the {len(names)} coefficients, in this order: "
            f"{listing(names, 20, quoted=False)}."
        )
    return values


def _fit(frame: ModelFrame, problem: Problem, method: Method, start: Floats | None) -> Model:
    eta = frame.extras.get("etastart")
    if eta is None and start is None and "mustart" in frame.extras:
        with np.errstate(all="ignore"):
            eta = problem.family.link(frame.extras["mustart"])
    if problem.family.estimates_theta:
        return Model(frame, *fit_negative_binomial(problem, start=start, eta_start=eta))
    estimate = fit_by(method, problem, start=start, eta_start=eta)
    if method != "newton":
        return Model(frame, problem, estimate, method)
    model = with_observed_information(frame, problem, estimate)
    if model.known_root is None and estimate.converged:
        raise FitError(
            "Newton's method stopped where the observed information is not positive, so there are "
            'no standard errors. Give other values in start=, or use method="irls".'
        )
    return model


class GlmFit(ParametricFit, Selectable, RegressionFit):
    """The result of `glm`."""

    @property
    def theta(self) -> float | None:
        """The shape θ of a negative binomial fit, whose variance is μ + μ²/θ; otherwise None."""
        return self._model.family.shape

    def trace(self) -> Result:
        """Tabulate each iteration's coefficients, deviance and score.

        The score is the log-likelihood's gradient at dispersion 1, and is zero at the maximum.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("breaks ~ wool", datasets.load("warpbreaks"), "poisson")
        >>> fit.trace().to_frame()["Deviance"].round(3).tolist()
        [295.722, 281.371, 281.333, 281.333]
        """
        return trace_table(self._model, self._warnings)

    def _report(self, table: Table) -> Report:
        model = self._model
        facts = reports.deviance_facts(model)
        if model.family.fixed_dispersion is None:
            facts.append(Fact("Dispersion", self.dispersion, "Pearson's estimate"))
        if self.theta is not None:
            estimated = model.family.estimates_theta
            detail = f"standard error {format_number(self._theta_se, 3)}" if estimated else "given"
            facts.append(Fact("Shape θ", self.theta, detail, digits=4))
        if model.family.has_likelihood:
            facts.append(Fact("AIC", self.aic))
        remark = {"newton": ", observed information", "firth": ", Firth's method"}
        return Report(
            reports.glm_title(model),
            subtitle=model.family.description + remark.get(model.method, ""),
            code=self._model.frame.formula,
            tables=[table],
            facts=[*facts, reports.observations_fact(model)],
            notes=reports.response_notes(model),
            warnings=self._warnings,
        )

    @property
    def _theta_se(self) -> float:
        assert self.theta is not None
        return theta_standard_error(self.theta, self._model.response, self._model.estimate.mu)

    def _describe(self) -> Report:
        text = [
            *(f"Call:  {self._call}", ""),
            *reports.estimate_lines(self._model),
            "",
            f"Degrees of Freedom: {self.df_null} Total (i.e. Null);  {self.df_residual} Residual",
            *reports.missing_lines(self._model),
            f"Null Deviance:\t    {reports.significant(self.null_deviance)}",
            f"Residual Deviance: {reports.significant(self.deviance)} \t"
            f"AIC: {reports.significant(self.aic)}",
        ]
        return replace(self._report(self._coefficient_table()), text=text)

    def _summary(self, table: Table) -> Report:
        model, report = self._model, self._report(table)
        spread, residual_lines = reports.residual_summary(model, "Deviance Residuals")
        algorithm = _ALGORITHMS[model.method].replace("Scoring", "scoring")
        facts = [*report.facts, spread, Fact("Iterations", self.iterations, algorithm)]
        return replace(report, facts=facts, text=partial(self._summary_text, table, residual_lines))

    def _summary_text(self, table: Table, residual_lines: reports.Lines) -> reports.Lines:
        model = self._model
        text = [
            *("Call:", str(self._call), ""),
            *residual_lines,
            *reports.coefficient_lines(model, table),
            "",
            f"(Dispersion parameter for {model.family.label} family taken to be "
            f"{format_number(self.dispersion)})",
            "",
            *reports.deviance_lines(model),
            *reports.missing_lines(model),
            f"AIC: {format_number(self.aic, 5)}",
            "",
            f"Number of {_ALGORITHMS[model.method]} iterations: {self.iterations}",
        ]
        if model.family.estimates_theta:
            se = self._theta_se
            decimals = max(2 - math.floor(math.log10(se)), 0) if se > 0 else 0
            text += [
                *("", ""),
                f"              Theta:  {self.theta:.{decimals}f}",
                f"          Std. Err.:  {se:.{decimals}f}",
                "",
                f" 2 x log-likelihood:  {2 * self.loglik:.{decimals}f}",
            ]
        return text
