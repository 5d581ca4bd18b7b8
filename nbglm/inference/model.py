"""A fitted model, as inference and resampling see it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from nbglm.core.arrays import Bools, Floats
from nbglm.core.blocks import own_threads, sum_blocks
from nbglm.core.families import Family
from nbglm.core.firth import fit_firth
from nbglm.core.irls import Estimate, Problem, fit_irls, fit_linear, off_the_edge, state_at
from nbglm.core.matrix import Matrix
from nbglm.core.newton import newton_step, observed_root
from nbglm.core.refinement import leverages
from nbglm.core.response import Response
from nbglm.formula.frame import ModelFrame

Method: TypeAlias = Literal["least_squares", "irls", "newton", "firth", "additive"]


def fit_by(
    method: Method,
    problem: Problem,
    *,
    start: Floats | None = None,
    eta_start: Floats | None = None,
) -> Estimate:
    """Fit a problem by the named method."""
    if method == "least_squares":
        return fit_linear(problem)
    if method == "firth":
        return fit_firth(problem, start=start, eta_start=eta_start)
    step = newton_step if method == "newton" else None
    return fit_irls(problem, start=start, eta_start=eta_start, step=step)


def with_observed_information(frame: ModelFrame, problem: Problem, estimate: Estimate) -> Model:
    """Return the model of a fit by Newton's method.

    Its `known_root` is None if the observed information is not positive definite.
    """
    state = state_at(problem, estimate.beta)
    solution = problem.solve(state.z, state.w)
    estimate = replace(estimate, solution=solution, weights=state.w)
    root = observed_root(problem, state, solution)
    return Model(frame, problem, estimate, "newton", known_root=root)


@dataclass(frozen=True, eq=False)
class Model:
    """The data, the problem made from them and its answer, on the rows that were used.

    The last five attributes are for fits that differ from a plain GLM; None means the usual value.

    Attributes
    ----------
    method : "additive" for a fit with smooths, which `refit` cannot repeat
    known_root : T such that dispersion × TT' is the coefficients' covariance
    known_df : the degrees of freedom that the fit uses, if not its rank
    known_dispersion, known_hat, known_null_deviance : values that the fitter found its own way
    """

    frame: ModelFrame
    problem: Problem
    estimate: Estimate
    method: Method = "irls"
    known_root: Floats | None = None
    known_df: float | None = None
    known_dispersion: float | None = None
    known_hat: Floats | None = None
    known_null_deviance: float | None = None

    @property
    def family(self) -> Family:
        return self.problem.family

    @property
    def response(self) -> Response:
        return self.problem.response

    @property
    def is_lm(self) -> bool:
        """Whether R would tabulate this model by sums of squares."""
        return self.method == "least_squares" and self.family.fixed_dispersion is None

    @property
    def is_of_logits(self) -> bool:
        """Whether the response is empirical logits, which have been through the link already."""
        return self.method == "least_squares" and self.family.fixed_dispersion is not None

    @cached_property
    def n(self) -> int:
        """The number of observations that have weight."""
        return self.response.n_used

    @property
    def df(self) -> float:
        return self.estimate.solution.rank if self.known_df is None else self.known_df

    @property
    def df_residual(self) -> float:
        return self.n - self.df

    @property
    def df_null(self) -> int:
        return self.n - self.frame.design.intercept

    @property
    def df_dispersion(self) -> float:
        """The degrees of freedom of t and F statistics: infinite if the dispersion is known."""
        return self.df_residual if self.family.fixed_dispersion is None else math.inf

    @property
    def root(self) -> Floats:
        return self.estimate.solution.root if self.known_root is None else self.known_root

    @cached_property
    def aliased(self) -> Bools:
        mask = np.ones(len(self.estimate.beta), dtype=bool)
        mask[self.estimate.solution.kept] = False
        return mask

    @property
    def aliased_names(self) -> list[str]:
        return [self.frame.design.names[j] for j in np.flatnonzero(self.aliased)]

    @property
    def coef(self) -> Floats:
        return np.where(self.aliased, np.nan, self.estimate.beta)

    @property
    def se(self) -> Floats:
        se = np.hypot.reduce(self.root, axis=1, initial=0.0) * math.sqrt(self.dispersion)
        return np.where(self.aliased, np.nan, se)

    @property
    def vcov(self) -> Floats:
        vcov = self.dispersion * self.root @ self.root.T
        vcov[self.aliased] = vcov[:, self.aliased] = np.nan
        return vcov

    @cached_property
    def working_residuals(self) -> Floats:
        slope = self.family.link.mean_and_slope(self.estimate.eta)[1]
        return self.estimate.residuals(self.response) / slope

    @cached_property
    def dispersion(self) -> float:
        """The family's fixed value, or Pearson's estimate with the last step's weights, as in R."""
        if self.known_dispersion is not None:
            return self.known_dispersion
        if self.family.fixed_dispersion is not None:
            return self.family.fixed_dispersion
        if self.df_residual <= 0:
            return math.nan
        if self.family.is_linear:
            return self.estimate.deviance / self.df_residual
        return float(self.estimate.weights @ self.working_residuals**2) / self.df_residual

    @cached_property
    def hat(self) -> Floats:
        if self.known_hat is not None:
            return self.known_hat
        X, weights = self.problem.X, self.estimate.weights
        if self.method == "additive":
            hat: Floats = weights * X.row_norms(self.root)
        else:
            hat = leverages(X, weights, self.estimate.solution)
        return np.where(hat > 1 - 1e-12, 1.0, hat)

    @cached_property
    def null_mu(self) -> Floats:
        """The means of the model that has only the intercept and offset, where there are any."""
        problem, n_rows = self.problem, len(self.response.y)
        intercept = self.frame.design.intercept
        if intercept and problem.offset is None:
            return np.full(n_rows, self.response.mean)
        null = replace(problem, X=Matrix(n_rows, [np.ones(n_rows)] * intercept), penalty_root=None)
        if intercept:
            return off_the_edge(null, fit_irls(null, eta_start=self.estimate.eta)).mu
        return state_at(null, np.empty(0)).mu

    @cached_property
    def null_deviance(self) -> float:
        if self.known_null_deviance is not None:
            return self.known_null_deviance
        response, mu = self.response, self.null_mu
        if self.frame.design.intercept and (response.y == mu).all():
            return 0.0
        if self.family.is_linear and self.frame.design.intercept:
            left, weights = response.y - mu, response.weights
            left -= np.average(left, weights=weights)  # what rounding the mean left over
            return float(np.sum(weights * left**2))
        total = sum_blocks(lambda rows: self.family.deviance(response[rows], mu[rows]), len(mu))
        # With no intercept, the null model can put its means on the very edge of their range.
        return math.inf if math.isnan(total) and self.family.reaches_edge else float(total)

    @cached_property
    def loglik(self) -> float:
        estimate = self.estimate
        if estimate.exact_residuals is None:
            return self.loglik_at(estimate.mu, estimate.deviance)
        errors = replace(self.problem, response=replace(self.response, y=estimate.exact_residuals))
        return replace(self, problem=errors).loglik_at(0 * estimate.mu, estimate.deviance)

    def loglik_at(self, mu: Floats, deviance: float) -> float:
        """Return the log-likelihood of other means for the same observations."""
        response = self.response
        if self.n < len(mu):
            used = np.flatnonzero(response.weights)
            response, mu = response[used], mu[used]
        with np.errstate(all="ignore"):
            return self.family.loglik(response, mu, deviance)

    def refit(self, problem: Problem, start: Floats | None = None) -> Estimate:
        """Fit a variant of the problem by this model's method."""
        with own_threads(problem.X.shape[0]):
            estimate = fit_by(self.method, problem, start=start)
            return estimate if self.method == "firth" else off_the_edge(problem, estimate)
