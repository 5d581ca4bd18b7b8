"""Backfitting, inside local scoring (Hastie and Tibshirani 1990, chapters 4 to 6)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.irls import Estimate, Problem, Working, first_state, working
from nbglm.core.least_squares import Solution
from nbglm.core.smoothers.additive_terms import Term, Weighted

# The search for a spline's df stops within about 1e-4 of it, and could leave the deviance
# flickering by more than the tolerance. From this iteration on, df is met exactly.
_PATIENCE = 15


@dataclass(frozen=True)
class Sweep:
    """One pass over the terms. `deviance` is NaN where a mean is out of range."""

    iteration: int
    sweep: int
    change: float
    rss: float
    deviance: float


@dataclass(frozen=True, eq=False)
class Additive:
    """A fitted additive model.

    Attributes
    ----------
    estimate : the whole fit; its `beta` and `solution` belong to the parametric part
    parts : the nonlinear part of each smooth term, one a row
    smoothed : the partial residuals whose smooths those are
    """

    estimate: Estimate
    smoothers: Sequence[Weighted]
    parts: Floats
    smoothed: Floats
    sweeps: Sequence[Sweep]


@dataclass(frozen=True, eq=False)
class Start:
    """Where a similar fit ended, on the rows of the new one."""

    eta: Floats
    parts: Floats
    smoothers: Sequence[Weighted]


def fit_additive(
    problem: Problem,
    terms: Sequence[Term],
    max_sweeps: int,
    *,
    start: Start | None = None,
) -> Additive:
    """Fit g(μ) = Xβ + Σ fⱼ + offset, where X includes each term's polynomial part."""
    state = first_state(problem, None, None if start is None else start.eta)
    parts = np.zeros((len(terms), len(state.z))) if start is None else start.parts.copy()
    smoothed = np.empty_like(parts)
    offset = 0 if problem.offset is None else problem.offset
    smoothers: Sequence[Weighted] = [] if start is None else start.smoothers
    sweeps: list[Sweep] = []
    # A refit has no trace to show, so it does not polish the smooths while the weights still move.
    hurried = start is not None and not problem.family.is_linear
    for iteration in range(1, problem.max_iter + 1):
        held = smoothers if start or iteration > _PATIENCE else [None] * len(terms)
        w = state.w
        smoothers = [term.weighted(w, old) for term, old in zip(terms, held, strict=True)]
        solution = problem.solve(state.z - parts.sum(axis=0), w)
        # The sweeps work on what is left, so that a large mean or trend stays out of their sums.
        left = state.z - problem.X @ solution.beta
        for sweep in range(1, max_sweeps + 1):
            change, residuals = _sweep(problem, left, w, solution, smoothers, parts, smoothed)
            eta = state.z - residuals + offset
            with np.errstate(all="ignore"):
                deviance = problem.family.deviance(
                    problem.response, problem.family.link.inverse(eta)
                )
            sweeps.append(Sweep(iteration, sweep, change, float(w @ residuals**2), deviance))
            if change < problem.tol or (hurried and change < 0.2 * sweeps[-sweep].change):
                break
        target = state.z - parts.sum(axis=0)
        solution = problem.solve(target, w)
        # One step of refinement wins back the digits that a large mean costs the intercept.
        step = _regressed(problem, solution, w * (target - problem.X @ solution.beta))
        solution = replace(solution, beta=solution.beta + step)
        previous = state
        state, halved = _step(problem, state, problem.eta(solution.beta) + parts.sum(axis=0))
        settled = _has_settled(problem, previous, state)
        if problem.family.is_linear or (
            settled and not halved and (change < problem.tol or not hurried)
        ):
            break
    if halved:
        raise problem.out_of_range()
    converged = (settled or problem.family.is_linear) and change < problem.tol
    estimate = Estimate(
        solution.beta, state.eta, state.mu, state.deviance, solution, w, iteration, converged
    )
    return Additive(estimate, smoothers, parts, smoothed, sweeps)


def _has_settled(problem: Problem, before: Working, after: Working) -> bool:
    """Whether the deviance has stopped changing. The floor lets one that tends to 0 do so."""
    floor = 0.1
    if problem.family.fixed_dispersion is None:
        # This deviance has the units of Σ y²/V(μ), which may be tiny.
        response = problem.response
        size = response.weights @ (response.y**2 / problem.family.variance(after.mu))
        floor = min(floor, 1e-6 * float(size))
    return abs(after.deviance - before.deviance) <= problem.tol * (before.deviance + floor)


def _regressed(problem: Problem, solution: Solution, weighted: Floats) -> Floats:
    """(X'WX)⁻¹X' `weighted`. The weights are those of `solution`, so its factor serves."""
    return solution.root @ (problem.X.transpose_dot(weighted) @ solution.root)


def _sweep(
    problem: Problem,
    left: Floats,
    w: Floats,
    solution: Solution,
    smoothers: Sequence[Weighted],
    parts: Floats,
    smoothed: Floats,
) -> tuple[float, Floats]:
    """Update β, then each of `parts` in place. Return their relative change, and the residuals."""
    residuals = left - parts.sum(axis=0)
    residuals -= problem.X @ _regressed(problem, solution, w * residuals)
    moved = 0.0
    for j, smoother in enumerate(smoothers):
        smoothed[j] = residuals + parts[j]
        part = smoother.nonlinear(smoothed[j])
        moved += w @ (part - parts[j]) ** 2
        parts[j], residuals = part, smoothed[j] - part
    # The floor lets parts that are only rounding error count as settled.
    size = np.sum(parts**2 @ w) + 1e-6 * (w @ residuals**2)
    return (float(np.sqrt(moved / size)) if size else 0.0), residuals


def _step(problem: Problem, state: Working, eta: Floats) -> tuple[Working, bool]:
    """Move towards `eta`, halving the step until every mean is in range; say if it was halved."""
    for halvings in range(30):
        with np.errstate(all="ignore"):
            moved = working(problem.family, problem.response, eta, problem.offset)
        if np.isfinite(moved.deviance):
            return moved, halvings > 0
        eta = (eta + state.eta) / 2
    raise problem.out_of_range()
