"""Iteratively reweighted least squares, which starts, steps and stops as R's glm does."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.blocks import map_blocks, sum_blocks
from nbglm.core.families import Family
from nbglm.core.interior import Region, interior_fit, valid_start
from nbglm.core.least_squares import Solution, least_squares
from nbglm.core.matrix import Matrix
from nbglm.core.refinement import refine
from nbglm.core.response import Response
from nbglm.errors import FitError


@dataclass(frozen=True, eq=False)
class Problem:
    """All that defines a fit: g(μ) = Xβ + offset.

    `alias_tol` is the least-squares step's threshold for an aliased column; by default it follows
    `tol` as in R's glm.
    """

    X: Matrix
    response: Response
    family: Family
    offset: Floats | None = None
    tol: float = 1e-8
    max_iter: int = 25
    alias_tol: float | None = None

    def with_columns(self, columns: Sequence[int] | Ints | Bools) -> Problem:
        """Return the problem on some of the columns."""
        return replace(self, X=self.X.take_columns(columns))

    def with_rows(self, rows: Ints) -> Problem:
        offset = None if self.offset is None else self.offset[rows]
        return replace(self, X=self.X.take_rows(rows), response=self.response[rows], offset=offset)

    def eta(self, beta: Floats) -> Floats:
        eta = self.X @ beta
        if self.offset is not None:
            eta += self.offset
        return eta

    def solve(self, z: Floats, w: Floats) -> Solution:
        """Take the least-squares step for a working response and weights."""
        return least_squares(self.X, z, w, tol=self.alias_tol or alias_tolerance(self.tol))

    def out_of_range(self) -> FitError:
        return out_of_range(self.family, self.offset)


def out_of_range(family: Family, offset: Floats | None) -> FitError:
    """Return the error for a fit that cannot be kept to valid means."""
    mend = unlogged_offset(offset, family) or (
        "Check the response and any offset, add an intercept, or choose another link."
    )
    return FitError(
        f"No valid coefficients were found: with the {family.link.name} link, the fit "
        f"takes the {family.label} mean out of its range. {mend}"
    )


def bad_start(family: Family) -> FitError:
    where = f"the {family.label} family with the {family.link.name} link"
    return FitError(f"The starting values give means outside the range of {where}. Give others.")


def alias_tolerance(tol: float) -> float:
    """Return the threshold for an aliased column that goes with a tolerance for the deviance."""
    # Much below 1e-13, rounding error alone would pass for a column's own content.
    return max(min(1e-7, tol / 1000), 1e-13)


def unlogged_offset(offset: Floats | None, family: Family) -> str:
    """Return advice if an offset under a log link looks like an exposure, and not its logarithm."""
    if offset is None or family.link.name != "log" or offset.min() < 0 or np.ptp(offset) < 25:
        return ""
    return (
        f"The offset runs up to {offset.max():,.6g}, and the log link takes its exponential. If it "
        "is an exposure, write offset(log(exposure))."
    )


@dataclass(frozen=True, eq=False)
class Working:
    """The state of IRLS at one linear predictor.

    Attributes
    ----------
    z : the working response, η − offset + (y − μ)/(dμ/dη)
    w : the working weights, prior weight × (dμ/dη)²/V(μ)
    deviance : NaN where η or μ is outside its range
    """

    eta: Floats
    mu: Floats
    z: Floats
    w: Floats
    deviance: float


def working(
    family: Family, response: Response, eta: Floats, offset: Floats | None = None
) -> Working:
    """Linearise the model about `eta`."""
    mu, z, w = np.empty_like(eta), np.empty_like(eta), np.empty_like(eta)

    def fill(rows: slice) -> float:
        part, linear = response[rows], eta[rows]
        mean, slope = family.link.mean_and_slope(linear)
        mu[rows] = mean
        own_z = np.subtract(part.y, mean, out=z[rows])
        own_z /= slope
        own_z += linear
        if offset is not None:
            own_z -= offset[rows]
        own_w = np.divide(slope, family.variance(mean), out=w[rows])
        own_w *= part.weights * slope
        valid = family.link.accepts(linear) and family.accepts(mean)
        return family.deviance(part, mean) if valid else np.nan

    return Working(eta, mu, z, w, sum_blocks(fill, len(eta)))


@dataclass(frozen=True, eq=False)
class Estimate:
    """Where a fit ended.

    Attributes
    ----------
    beta : the coefficients, 0 where aliased
    solution : the last least-squares step, which gives the rank and the covariance
    weights : that step's weights. As in R, they belong to the iterate before `beta`.
    path : the coefficients after each iteration
    halved : whether any step was shortened to stay in the valid range
    exact_residuals : y − μ for a linear fit, with the digits that rounding μ would lose
    """

    beta: Floats
    eta: Floats
    mu: Floats
    deviance: float
    solution: Solution
    weights: Floats
    iterations: int = 1
    converged: bool = True
    path: tuple[Floats, ...] = ()
    halved: bool = False
    exact_residuals: Floats | None = None

    def residuals(self, response: Response) -> Floats:
        """Return y − μ for the response that was fitted."""
        return response.y - self.mu if self.exact_residuals is None else self.exact_residuals


Step: TypeAlias = Callable[[Problem, Working, Solution, Floats], Floats]
"""Given the state, its Fisher-scoring solution and the current β, propose the next β."""


def fit_irls(
    problem: Problem,
    *,
    start: Floats | None = None,
    eta_start: Floats | None = None,
    step: Step | None = None,
) -> Estimate:
    """Maximise the likelihood by Fisher scoring, or by another `step`.

    The first state is `eta_start`, else that of the coefficients `start`, else the family's own.
    Where R would stop for want of valid coefficients, `fit_inside` takes over.
    """
    if problem.family.is_linear:
        return _as_iterated(problem, _usual_state(problem, start, eta_start).deviance)
    try:
        return _iterate(problem, start, eta_start, step)
    except FitError:
        if start is not None or eta_start is not None:
            _usual_state(problem, start, eta_start)  # starting values out of range are refused
        if unlogged_offset(problem.offset, problem.family):
            raise
    return fit_inside(problem)


def fit_inside(problem: Problem) -> Estimate:
    """Maximise the likelihood from a start of our own, never leaving the valid means.

    The search for the start goes all the way to the maximum, so it counts as one iteration.
    """
    found = interior_fit(problem.X, problem.response, problem.family, problem.offset)
    if found is None:
        raise problem.out_of_range()
    beta, settled = found
    state = state_at(problem, beta)
    solution = problem.solve(state.z, state.w)
    return Estimate(
        beta, state.eta, state.mu, state.deviance, solution, state.w, 1, settled, (beta,)
    )


def off_the_edge(problem: Problem, estimate: Estimate) -> Estimate:
    """Return a fit, or a better one if the edge of the valid means has held it up.

    At an edge the expected information is infinite, so scoring stalls wherever it lands. Near
    one it may swing to and fro without end.
    """
    region = Region.of(problem.family, problem.response)
    if not region.edges or (estimate.converged and not region.is_at_edge(estimate.eta)):
        return estimate
    try:
        other = fit_inside(problem)
    except FitError:
        return estimate
    is_better = other.deviance < estimate.deviance * (1 + problem.tol)
    return other if is_better and other.converged else estimate


def has_settled(tol: float, previous: float, objective: float) -> bool:
    return abs(objective - previous) < tol * (abs(objective) + 0.1)


def _as_iterated(problem: Problem, first_deviance: float) -> Estimate:
    """Fit a linear model, counting the second step that R takes to see that nothing changes."""
    estimate = fit_linear(problem)
    if not np.isfinite(estimate.deviance):
        raise problem.out_of_range()
    needed = 1 if has_settled(problem.tol, first_deviance, estimate.deviance) else 2
    taken = min(needed, problem.max_iter)
    return replace(
        estimate, iterations=taken, converged=taken == needed, path=estimate.path * taken
    )


def _iterate(
    problem: Problem, start: Floats | None, eta_start: Floats | None, step: Step | None
) -> Estimate:
    state = _usual_state(problem, start, eta_start)
    beta = start
    path: list[Floats] = []
    objective = state.deviance
    halved = converged = False
    while not converged and len(path) < problem.max_iter:
        solution, weights = problem.solve(state.z, state.w), state.w
        proposal = solution.beta
        if step is not None and beta is not None:
            proposal = step(problem, state, solution, beta)
        del state  # a long fit holds one state at a time
        beta, state = _valid_step(problem, beta, proposal)
        halved |= beta is not proposal
        path.append(beta)
        previous, objective = objective, state.deviance
        converged = has_settled(problem.tol, previous, objective)
    return Estimate(
        path[-1], state.eta, state.mu, state.deviance, solution, weights,
        len(path), converged, tuple(path), halved,
    )  # fmt: skip


def fit_linear(problem: Problem) -> Estimate:
    """Fit a Gaussian model with the identity link, in its one step."""
    y, w, offset = problem.response.y, problem.response.weights, problem.offset
    z = y if offset is None else y - offset
    solution = problem.solve(z, w)
    with np.errstate(over="ignore"):
        solution, mu, residuals = refine(problem.X, z, w, solution)
        deviance = float(np.sum(w * residuals**2))
    mu = mu if offset is None else mu + offset
    beta = solution.beta
    return Estimate(beta, mu, mu, deviance, solution, w, path=(beta,), exact_residuals=residuals)


def state_at(problem: Problem, beta: Floats) -> Working:
    """Linearise a problem about the coefficients `beta`."""
    with np.errstate(all="ignore"):
        return working(problem.family, problem.response, problem.eta(beta), problem.offset)


def first_state(problem: Problem, start: Floats | None, eta: Floats | None) -> Working:
    """Linearise about the usual start, or about valid coefficients if the family's own fails."""
    try:
        return _usual_state(problem, start, eta)
    except FitError:
        if start is not None or eta is not None:
            raise
    beta = valid_start(problem.X, problem.response, problem.family, problem.offset)
    if beta is None:
        raise problem.out_of_range()
    return state_at(problem, beta)


def _usual_state(problem: Problem, start: Floats | None, eta: Floats | None) -> Working:
    """Linearise about `eta`, else the coefficients `start`, else the family's own start."""
    family = problem.family
    given = eta is not None or start is not None
    if eta is None and start is not None:
        with np.errstate(all="ignore"):
            eta = problem.eta(start)
    elif eta is None:
        response = problem.response
        parts = map_blocks(lambda rows: family.link(family.start(response[rows])), len(response.y))
        eta = np.concatenate(list(parts))
    state = working(family, problem.response, eta, problem.offset)
    if np.isfinite(state.deviance) and np.isfinite(eta).all():
        return state
    raise bad_start(family) if given else problem.out_of_range()


def _valid_step(problem: Problem, beta: Floats | None, proposal: Floats) -> tuple[Floats, Working]:
    """Move from `beta` towards `proposal`, halving the step until every mean is in range."""
    for _ in range(max(problem.max_iter, 25) + 1):
        state = state_at(problem, proposal)
        if np.isfinite(state.deviance):
            return proposal, state
        if beta is None:
            break
        proposal = (proposal + beta) / 2
    raise problem.out_of_range()
