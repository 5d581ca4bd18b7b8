"""Generalized linear models, by maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Self

from nbglm.contract import NO_CONVERGENCE, Failed, Variant
from nbglm.core.arguments import number, r_names, whole_number
from nbglm.core.arrays import Floats
from nbglm.core.batched import BatchSolver
from nbglm.core.blocks import own_threads
from nbglm.core.families import Family
from nbglm.core.firth import fit_firth
from nbglm.core.irls import Estimate, Problem, fit_irls, off_the_edge, state_at
from nbglm.core.negative_binomial import fit_negative_binomial, theta_information
from nbglm.core.newton import newton_step, observed_root
from nbglm.diagnostics.trace import Trace, trace_table
from nbglm.diagnostics.troubles import troubles
from nbglm.display.numbers import format_number
from nbglm.display.report import Fact, Report
from nbglm.display.table import Table
from nbglm.errors import ArgumentError, FitError, choose
from nbglm.fit.call import ENGINES, read_call, read_start
from nbglm.fit.generalized import Generalized
from nbglm.fit.members import figure
from nbglm.formula.frame import ModelFrame
from nbglm.formula.response import code_response, read_family
from nbglm.formula.rows import PerRow
from nbglm.inference import summary as reports
from nbglm.inference.covariance import Covariance
from nbglm.linear import Unpenalised
from nbglm.widgets.scene import Scene

_TITLES = {
    ("binomial", "logit"): "Logistic regression",
    ("binomial", "probit"): "Probit regression",
    ("poisson", "log"): "Poisson regression",
    ("negative_binomial", "log"): "Negative binomial regression",
}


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
    engine: str = "numpy",
) -> GlmFit:
    """Fit a generalized linear model, as R's `glm` does.

    Parameters
    ----------
    formula : str
        An R formula. A binomial response is 0/1, logical, a factor whose first level is failure,
        a proportion with the trials as `weights`, or ``cbind(successes, failures)``.
    data : data frame or dict
        As for `lm`.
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
    weights, subset, offset, contrasts, na_action, env, engine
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
    algorithm = choose("method", method, _MODELS)
    _check_method(algorithm, distribution)
    tol, max_iter = number("tol", tol, 0, 1e-8), whole_number("max_iter", max_iter)
    starts: dict[str, Any] = {"etastart": etastart, "mustart": mustart}
    extras = {name: value for name, value in starts.items() if value is not None}
    if choose("engine", engine, ENGINES) == "dask":
        from nbglm.models.partitioned.function import fit_by_partition

        return fit_by_partition(glm, locals(), GlmFit, distribution)
    frame, call = read_call(glm, locals(), extras=extras)
    response, doubts = code_response(frame, distribution)
    problem = Problem(frame.X, response, distribution, frame.offset, tol, max_iter)
    with own_threads(len(frame.rows)):
        model = _fit(frame, problem, algorithm, read_start(start, frame))
        doubts += troubles(model)
    return GlmFit(model, call, doubts)


def _check_method(method: str, family: Family) -> None:
    if method == "firth" and not family.allows_firth:
        raise ArgumentError(
            f"Firth's method is for the binomial and poisson families, not {family.name}. Drop "
            "method=, or change the family."
        )
    if method == "newton" and family.estimates_theta:
        raise ArgumentError('method="newton" needs a known θ. Give theta=, or drop method=.')


def _fit(frame: ModelFrame, problem: Problem, method: str, start: Floats | None) -> GlmModel:
    eta = frame.extras.get("etastart")
    if eta is None and start is None and "mustart" in frame.extras:
        with np.errstate(all="ignore"):
            eta = problem.family.link(frame.extras["mustart"])
    model = _MODELS[method].fit(frame, problem, start, eta)
    if isinstance(model, NewtonModel) and model.observed_root is None and model.converged:
        raise FitError(
            "Newton's method stopped where the observed information is not positive, so there are "
            'no standard errors. Give other values in start=, or use method="irls".'
        )
    return model


class GlmModel(Unpenalised):
    """Maximum likelihood by Fisher scoring."""

    is_asymptotic = True
    iterate: Any = staticmethod(fit_irls)
    algorithm, r_name, remark = "Fisher scoring", "Fisher Scoring", ""

    @classmethod
    def fit(
        cls, frame: ModelFrame, problem: Problem, start: Floats | None, eta: Floats | None = None
    ) -> Self:
        if problem.family.estimates_theta:
            return cls(frame, *fit_negative_binomial(problem, start=start, eta_start=eta))
        return cls.of(frame, problem, cls.iterate(problem, start=start, eta_start=eta))

    @classmethod
    def of(cls, frame: ModelFrame, problem: Problem, estimate: Estimate) -> Self:
        return cls(frame, problem, estimate)

    def solve(self, problem: Problem) -> Estimate:
        with own_threads(problem.X.shape[0]):
            return self.mended(problem, self.iterate(problem))

    @property
    def theta_information(self) -> float:
        assert self.family.shape is not None
        return theta_information(self.family.shape, self.response, self.mu)

    def mended(self, problem: Problem, estimate: Estimate) -> Estimate:
        """Finish a refit that the edge of the valid means has held up."""
        return estimate if self.is_bias_reduced else off_the_edge(problem, estimate)

    def fitted_to(self, frame: ModelFrame, problem: Problem) -> Self:
        return self.fit(frame, problem, None)

    def refit(self, variant: Variant, reselect: bool = False) -> tuple[Self, str]:
        """Start from these estimates, and failing that afresh."""
        frame, problem, failed = variant.frame(self.frame), variant.problem(self.problem), None
        attempts = [(self.iterate, self.beta), (self.iterate, None)]
        if type(self) is GlmModel and not self.family.estimates_theta:
            attempts.insert(1, (NewtonModel.iterate, self.beta))  # the deviance cannot then rise
        for iterate, start in attempts:
            with suppress(FitError):
                if self.family.estimates_theta:
                    new = self.fit(frame, problem, start)
                else:
                    estimate = self.mended(problem, iterate(problem, start=start))
                    new = self.of(frame, problem, estimate)
                if (fault := new.fault_beside(self)) != NO_CONVERGENCE:
                    return new, fault
                failed = new
        if failed is None:
            raise Failed("means outside the family's range")
        return failed, NO_CONVERGENCE

    def batch_solver(self) -> BatchSolver | None:
        is_plain = not (self.family.estimates_theta or self.is_bias_reduced)
        return super().batch_solver() if is_plain else None


class NewtonModel(GlmModel):
    """Maximum likelihood by Newton's method, with the observed information for its covariance."""

    iterate = staticmethod(partial(fit_irls, step=newton_step))
    algorithm, r_name, remark = "Newton's method", "Newton-Raphson", ", observed information"

    @classmethod
    def of(cls, frame: ModelFrame, problem: Problem, estimate: Estimate) -> Self:
        state = state_at(problem, estimate.beta)
        solution = problem.solve(state.z, state.w)
        return cls(frame, problem, replace(estimate, solution=solution, weights=state.w))

    @cached_property
    def observed_root(self) -> Floats | None:
        """None if the observed information is not positive definite."""
        state = state_at(self.problem, self.beta)
        return observed_root(self.problem, state, self.estimate.solution)

    @property
    def root(self) -> Floats:
        return self.hat_root if self.observed_root is None else self.observed_root

    def fault_beside(self, original: Unpenalised | None) -> str:
        return super().fault_beside(original) or NO_CONVERGENCE * (self.observed_root is None)

    def batch_solver(self) -> BatchSolver | None:
        return super().batch_solver() if self.family.is_canonical else None


class FirthModel(GlmModel):
    """Firth's bias reduction."""

    is_bias_reduced = True
    iterate = staticmethod(fit_firth)
    algorithm, remark = "Firth's method", ", Firth's method"


_MODELS: dict[str, type[GlmModel]] = {"irls": GlmModel, "newton": NewtonModel, "firth": FirthModel}


class GlmFit(Generalized, model=GlmModel):
    """The result of `glm`."""

    _model: GlmModel
    _title = "Generalized linear model"

    theta: float | None = figure("family.shape", "A negative binomial's θ, in μ + μ²/θ; else None.")

    @property
    def theta_se(self) -> float | None:
        """The standard error of θ, if that was estimated; else None."""
        if not self._model.family.estimates_theta:
            return None
        information = self._model.theta_information
        return 1 / math.sqrt(information) if information > 0 else math.nan

    def trace(self) -> Trace:
        """Tabulate each iteration's coefficients, deviance and score.

        The score is the log-likelihood's gradient at dispersion 1, and is zero at the maximum.
        The table's `explore()` shows the steps on the likelihood's contours.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("breaks ~ wool", datasets.load("warpbreaks"), "poisson")
        >>> fit.trace().to_frame()["Deviance"].round(3).tolist()
        [295.722, 281.371, 281.333, 281.333]
        """
        model, start = self._model, None
        # A linear fit ignores start=, etastart overrides it, and with θ the path begins later.
        ignored = model.family.is_linear or model.family.estimates_theta
        if not ignored and "etastart" not in model.frame.extras:
            with suppress(ArgumentError):  # a refit with other terms did not use it either
                start = read_start(self._call.options.get("start"), model.frame)
        return trace_table(model, model.algorithm, self._warnings, start)

    def _scenes(self) -> dict[str, Callable[[], Scene]]:
        if self._model.family.is_linear or self._model.aliased.all():
            return {}
        return {"Iterations": lambda: self.trace()._scene()}

    def _facts(self) -> list[Fact]:
        model = self._model
        facts = reports.deviance_facts(model)
        if math.isfinite(model.df_dispersion):
            facts.append(Fact("Dispersion", self.dispersion, "Pearson's estimate"))
        if self.theta is not None:
            se = self.theta_se
            detail = "given" if se is None else f"standard error {format_number(se, 3)}"
            facts.append(Fact("Shape θ", self.theta, detail, digits=4))
        return [*facts, Fact("AIC", self.aic)] if model.family.has_likelihood else facts

    def _report(self, covariance: Covariance, in_full: bool) -> Report:
        model = self._model
        report = replace(
            super()._report(covariance, in_full),
            title=_TITLES.get((self.family, self.link), self._title),
            subtitle=model.family.description + model.remark,
            notes=reports.response_notes(model),
        )
        if not in_full:
            return replace(report, text=self._brief_text)
        spread, residual_lines = reports.residual_summary(model, "Deviance Residuals", is_lm=False)
        steps = Fact("Iterations", self.iterations, model.r_name.replace("Scoring", "scoring"))
        text = partial(self._summary_text, report.tables[0], covariance, residual_lines)
        return replace(report, facts=[*report.facts, spread, steps], text=text)

    def _brief_text(self) -> reports.Lines:
        return [
            *(f"Call:  {self._call}", ""),
            *reports.estimate_lines(self._model),
            "",
            f"Degrees of Freedom: {self.df_null} Total (i.e. Null);  {self.df_residual} Residual",
            *reports.missing_lines(self._model),
            f"Null Deviance:\t    {reports.significant(self.null_deviance)}",
            f"Residual Deviance: {reports.significant(self.deviance)} \t"
            f"AIC: {reports.significant(self.aic)}",
        ]

    def _summary_text(
        self, table: Table, covariance: Covariance, residual_lines: reports.Lines
    ) -> reports.Lines:
        model = self._model
        text = [
            *("Call:", str(self._call), ""),
            *residual_lines,
            *reports.coefficient_lines(model, table),
            "",
            f"(Dispersion parameter for {model.family.label} family taken to be "
            f"{format_number(covariance.dispersion or self.dispersion)})",
            "",
            *reports.deviance_lines(model),
            *reports.missing_lines(model),
            f"AIC: {format_number(self.aic, 5)}",
            "",
            f"Number of {model.r_name} iterations: {self.iterations}",
        ]
        if (se := self.theta_se) is not None:
            decimals = max(2 - math.floor(math.log10(se)), 0) if se > 0 else 0
            text += [
                *("", ""),
                f"              Theta:  {self.theta:.{decimals}f}",
                f"          Std. Err.:  {se:.{decimals}f}",
                "",
                f" 2 x log-likelihood:  {2 * self.loglik:.{decimals}f}",
            ]
        return [*text, *covariance.notes]
