"""Fit a mixed model: start from the fit with no random effects, search, and collect the result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from nbglm.core.arrays import EPSILON, Floats
from nbglm.core.families import Family, Poisson
from nbglm.core.irls import Estimate, Problem, fit_irls
from nbglm.core.mixed.gaussian import GaussianDeviance
from nbglm.core.mixed.laplace import LaplaceDeviance, rows_at
from nbglm.core.mixed.layout import Effects, Layout
from nbglm.core.mixed.search import (
    Criterion,
    Minimum,
    Point,
    curvature,
    inverse_curvature,
    minimise,
)
from nbglm.core.mixed.system import Cross, System
from nbglm.errors import FitError

_VANISHING = 0.02  # a smaller entry of Λ is tried at zero
_NO_LOSS = 1e-7  # and stays there if the deviance rises by less than this


@dataclass(frozen=True, eq=False)
class MixedEstimate:
    """A fitted mixed model. The search's coefficients γ stand for β = `origin` + `basis` γ.

    Attributes
    ----------
    pooled : the fit with no random effects, which settles the aliased columns
    x, gamma : the parameters of Λ, and the coefficients
    covariance : that of γ
    u, eta : the conditional modes, and the linear predictor with them and any offset
    criterion : −2 log-likelihood, or the REML criterion
    """

    pooled: Estimate
    deviance: GaussianDeviance | LaplaceDeviance
    minimum: Minimum
    origin: Floats
    basis: Floats
    x: Floats
    gamma: Floats
    covariance: Floats
    family: Family
    dispersion: float
    system: System
    weights: Floats
    u: Floats
    eta: Floats
    criterion: float

    @property
    def layout(self) -> Layout:
        return self.system.layout

    @cached_property
    def beta(self) -> Floats:
        return self.origin + self.basis @ self.gamma

    @cached_property
    def b(self) -> Floats:
        return self.system.times(self.u)

    def effects(self, term: int) -> Floats:
        """Return a term's conditional modes, with a row for each group."""
        return self.layout.effects(term, self.b)

    def effect_variances(self, term: int) -> Floats:
        """Return the conditional variances of `effects`, the other parameters being known."""
        place = self.layout.places[term]
        each = self.system.covariances(place.block)[place.columns, place.columns]
        T = place.whitening
        return self.dispersion * np.maximum(np.einsum("ia,abm,ib->mi", T, each, T), 0)

    def is_singular(self, term: int) -> bool:
        place = self.layout.places[term]
        return not self.system.factors[place.block].diagonal()[place.columns].all()


def fit_gaussian(
    problem: Problem, terms: Sequence[Effects], reml: bool, layout: Layout | None = None
) -> MixedEstimate:
    """Fit a linear mixed model. A `layout` from an earlier fit to the same rows saves time."""
    weights, pooled = problem.response.weights, fit_irls(problem)
    layout = layout or Layout(terms, weights)
    residuals, n = pooled.residuals(problem.response), problem.response.n_used
    if not pooled.deviance > (100 * EPSILON) ** 2 * (weights @ problem.response.y**2):
        raise FitError(
            "The fixed effects fit the response exactly, which leaves no variation for the random "
            "effects. Check that the response is not constant, or made from the predictors."
        )
    # The search sees an orthonormal X and residuals of unit variance.
    scale, root = math.sqrt(pooled.deviance / n), pooled.solution.root
    columns = np.column_stack([problem.X.to_array() @ root, residuals / scale])
    deviance = GaussianDeviance(layout, columns, weights, reml)
    minimum = _search(deviance, layout.start(residuals, weights), len(layout.entries))
    solved = deviance.solve(minimum.point.x)
    gamma, inverse, squares = solved.regression()
    u = scale * (solved.U @ np.append(-gamma, 1))
    eta = pooled.eta + scale * (columns[:, :-1] @ gamma) + layout.Z @ solved.system.times(u)
    criterion = minimum.point.value + 2 * deviance.df * math.log(scale)
    if reml:
        criterion += 2 * float(np.log(np.abs(pooled.solution.R.diagonal())).sum())
    variance = squares / deviance.df
    return MixedEstimate(
        pooled, deviance, minimum, pooled.beta, scale * root, minimum.point.x, gamma,
        variance * inverse, problem.family, variance * scale**2, solved.system, weights, u, eta,
        criterion,
    )  # fmt: skip


def fit_generalized(
    problem: Problem, terms: Sequence[Effects], n_nodes: int, layout: Layout | None = None
) -> MixedEstimate:
    """Fit a generalized linear mixed model, with `n_nodes` of quadrature."""
    family, response = problem.family, problem.response
    simple = Poisson(family.link) if family.estimates_theta else family
    pooled = fit_irls(replace(problem, family=simple))
    # Separation leaves weights of zero and huge coefficients, which are no place to start.
    middle = float(np.average(simple.start(response), weights=response.weights))
    rows = rows_at(simple, response, family.link(0.9 * pooled.mu + 0.1 * middle))
    layout = layout or Layout(terms, rows.weights)
    x = layout.start((response.y - pooled.mu) / rows.slope, rows.weights, 1.0)
    # γ is measured in its standard errors at the start, on the scale of the other parameters.
    X = problem.X.to_array() @ pooled.solution.root
    system = System(Cross(layout, rows.weights), layout.factors(x))
    U = system.solve(system.times(layout.Zt @ (X * rows.weights[:, None]), True))
    left = np.vstack([(X - layout.Z @ system.times(U)) * np.sqrt(rows.weights)[:, None], U])
    groups = min(term.count for term in terms)
    change = np.linalg.inv(np.linalg.qr(left, mode="r")) * math.sqrt(groups)
    deviance = LaplaceDeviance(layout, X @ change, response, family, pooled.eta, n_nodes)
    start = np.concatenate([x, [1.0] * family.estimates_theta, np.zeros(len(change))])
    minimum = _search(deviance, start, deviance.first_beta, 2.0 * groups * np.eye(len(change)))
    with np.errstate(all="ignore"):
        mode = deviance.mode(minimum.point.x)
    if mode is None:
        raise problem.out_of_range()
    criterion, used = minimum.point.value, np.flatnonzero(response.weights)
    if not family.estimates_theta:
        criterion -= 2 * float(family.saturated(response[used], 1.0).sum())
    return MixedEstimate(
        pooled, deviance, minimum, pooled.beta, pooled.solution.root @ change,
        minimum.point.x[: len(x)], minimum.point.x[deviance.first_beta :],
        _covariance(minimum.hessian, len(x), deviance.first_beta), mode.family, 1.0, mode.system,
        mode.rows.weights, mode.u, mode.rows.eta, criterion,
    )  # fmt: skip


def _covariance(hessian: Floats, count: int, first: int) -> Floats:
    """Return γ's covariance. As in lme4 it allows for the error in Λ, and takes any θ as known."""
    own, mixed = hessian[first:, first:], hessian[first:, :count]
    information = own / 2 - mixed @ inverse_curvature(hessian[:count, :count]) @ mixed.T / 4
    values, vectors = np.linalg.eigh(information)
    return (vectors / np.maximum(values, 1e-12)) @ vectors.T


def _search(deviance: Criterion, start: Floats, count: int, known: Floats | None = None) -> Minimum:
    """Minimise, and put on the boundary whichever of the first `count` parameters belong there."""
    for _ in range(8):
        if (point := deviance(start)) is not None:
            break
        start = start / 3
    else:
        raise FitError(
            "The likelihood cannot be evaluated near the fit with no random effects. Check the "
            "response and any offset, or choose the family's usual link."
        )
    minimum = minimise(deviance, point, curvature(deviance, point, known).hessian)
    x = minimum.point.x
    small = np.flatnonzero(np.abs(x[:count]) < _VANISHING)
    for j in small[np.argsort(np.abs(x[small]))]:
        point = deviance(np.where(np.arange(len(x)) == j, 0.0, minimum.point.x))
        if point is not None and point.value < minimum.point.value + _NO_LOSS:
            minimum = replace(minimum, point=point)
    return minimum


def satterthwaite(estimate: MixedEstimate, contrasts: Floats) -> Floats:
    """Return the df of each row of `contrasts` times β: 2/Var(log v), for its variance v.

    Given Λ, log σ̂² has the variance 2/df. The rest comes from the parameters of Λ, along which
    σ is profiled.
    """
    minimum, L = estimate.minimum, contrasts @ estimate.basis
    with np.errstate(all="ignore"):
        slopes = np.sum((L @ minimum.carried_slopes) * L, axis=2)
        slopes = slopes / np.sum((L @ estimate.covariance) * L, axis=1)
    spread = np.sum((inverse_curvature(minimum.hessian) @ slopes) * slopes, axis=0)
    return 2 / (spread + 2 / cast(GaussianDeviance, estimate.deviance).df)


def refit_at(estimate: MixedEstimate, x: Floats) -> tuple[float, Floats, Floats]:
    """Hold Λ at other parameters. Return the criterion, less a constant, and β and b."""
    deviance, first = estimate.deviance, len(estimate.minimum.point.x) - len(estimate.gamma)
    if isinstance(deviance, GaussianDeviance):
        solved = deviance.solve(x)
        point, gamma = deviance.point(x, solved), solved.regression()[0]
        scale = math.sqrt(estimate.pooled.deviance / deviance.n)
        b = scale * solved.system.times(solved.U @ np.append(-gamma, 1))
    else:
        held = np.append(x, estimate.minimum.point.x[len(x) : first])

        def in_gamma(gamma: Floats) -> Point | None:
            point = deviance(np.append(held, gamma))
            return point and Point(gamma, point.value, point.gradient[first:])

        point, gamma = in_gamma(estimate.gamma), estimate.gamma
        if point is not None and len(gamma):
            point = minimise(in_gamma, point, estimate.minimum.hessian[first:, first:], False).point
            gamma = point.x
        with np.errstate(all="ignore"):
            mode = deviance.mode(np.append(held, gamma))
        b = mode.system.times(mode.u) if mode else estimate.b * np.nan
    return point.value if point else math.nan, estimate.origin + estimate.basis @ gamma, b
