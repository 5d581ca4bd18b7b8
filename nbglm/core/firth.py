"""Firth's (1993) bias-reduced estimates, which are finite even for separated data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.interior import valid_start
from nbglm.core.irls import Estimate, Problem, Working, first_state, state_at
from nbglm.core.least_squares import Solution

# The adjusted score converges linearly, where plain scoring converges quadratically.
_ITERATIONS_ALLOWED = 10
_MOST_TRIALS = 12
_LONGEST_MOVE = 5.0  # in the linear predictor


@dataclass(frozen=True, eq=False)
class _Point:
    """Coefficients, with the scoring step that the adjusted score asks for there."""

    beta: Floats
    state: Working
    solution: Solution

    @property
    def step(self) -> Floats:
        return self.solution.beta - self.beta

    def slope(self, direction: Floats) -> float:
        """Return the adjusted score's component along a direction."""
        R, kept = self.solution.R, self.solution.kept
        return float((R @ self.step[kept]) @ (R @ direction[kept]))


def fit_firth(
    problem: Problem, *, start: Floats | None = None, eta_start: Floats | None = None
) -> Estimate:
    """Solve the score equations with Firth's adjustment, for a family of dispersion 1."""
    point = _first_point(problem, start, eta_start)
    path: list[Floats] = []
    while point is not None:
        path.append(point.beta)
        converged = point.slope(point.step) <= problem.tol**2
        if converged or len(path) >= _ITERATIONS_ALLOWED * problem.max_iter:
            state = point.state
            return Estimate(
                point.beta, state.eta, state.mu, state.deviance, point.solution, state.w,
                len(path), converged, tuple(path),
            )  # fmt: skip
        point = _line_search(problem, point)
    raise problem.out_of_range()


def _first_point(problem: Problem, start: Floats | None, eta: Floats | None) -> _Point | None:
    """Take a plain step from the start, or find valid coefficients if that leaves the range."""
    state = first_state(problem, start, eta)
    if point := _point(problem, problem.solve(state.z, state.w).beta):
        return point
    beta = valid_start(problem.X, problem.response, problem.family, problem.offset)
    return None if beta is None else _point(problem, beta)


def _point(problem: Problem, beta: Floats) -> _Point | None:
    """Take the adjusted step, or return None if the means are out of range.

    The adjustment adds h μ''/(2 w μ') to the working response (Kosmidis and Firth 2009).
    """
    state, link = state_at(problem, beta), problem.family.link
    if not np.isfinite(state.deviance):
        return None
    leverage_over_weight = problem.X.row_norms(problem.solve(state.z, state.w).root)
    bend = link.higher_derivatives(state.eta)[0] / link.mean_and_slope(state.eta)[1]
    return _Point(beta, state, problem.solve(state.z + leverage_over_weight * bend / 2, state.w))


def _line_search(problem: Problem, origin: _Point) -> _Point | None:
    """Move along the step to about where the adjusted score stops pointing forward.

    The step ignores how the adjustment changes, so in a small sample it may be far too long or
    too short.
    """
    step = origin.step
    first_slope = origin.slope(step)
    longest = _LONGEST_MOVE / np.abs(problem.X @ step).max()
    low, high, length = 0.0, np.inf, min(1.0, longest)
    found = None
    for _ in range(_MOST_TRIALS):
        point = _point(problem, origin.beta + length * step)
        share = -np.inf if point is None else point.slope(step) / first_slope
        found = point or found
        if abs(share) < 0.3 or (share > 0 and length >= longest):
            break
        low, high = (length, high) if share > 0 else (low, length)
        length = min((low + high) / 2 if np.isfinite(high) else 2 * length, longest)
    return found
