"""Firth's (1993) bias-reduced estimates, which are finite even for separated data."""

from __future__ import annotations

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.irls import Estimate, Problem, Working, first_state, state_at
from nbglm.core.least_squares import Solution

# The adjusted score converges linearly, where plain scoring converges quadratically.
_ITERATIONS_ALLOWED = 10
_MOST_HALVINGS = 12


def fit_firth(
    problem: Problem, *, start: Floats | None = None, eta_start: Floats | None = None
) -> Estimate:
    """Solve the score equations with Firth's adjustment, for a family of dispersion 1."""
    state = first_state(problem, start, eta_start)
    beta = problem.solve(state.z, state.w).beta
    state = state_at(problem, beta)
    if not np.isfinite(state.deviance):
        raise problem.out_of_range()
    solution, step, size = _adjusted_step(problem, state, beta)
    path = [beta]
    while size > problem.tol and len(path) < _ITERATIONS_ALLOWED * problem.max_iter:
        best = None
        for halvings in range(_MOST_HALVINGS):
            trial = beta + step / 2**halvings
            trial_state = state_at(problem, trial)
            if not np.isfinite(trial_state.deviance):
                continue
            outcome = _adjusted_step(problem, trial_state, trial)
            if best is not None and outcome[2] >= best[2][2]:
                break
            best = trial, trial_state, outcome
            if outcome[2] < size / 2:
                break
        if best is None:
            raise problem.out_of_range()
        beta, state, (solution, step, size) = best
        path.append(beta)
    return Estimate(
        beta, state.eta, state.mu, state.deviance, solution, state.w,
        len(path), size <= problem.tol, tuple(path),
    )  # fmt: skip


def _adjusted_step(
    problem: Problem, state: Working, beta: Floats
) -> tuple[Solution, Floats, float]:
    """Return the scoring step for the adjusted score, and its length in standard errors.

    The adjustment adds h μ''/(2 w μ') to the working response (Kosmidis and Firth 2009).
    """
    link = problem.family.link
    leverage_over_weight = problem.X.row_norms(problem.solve(state.z, state.w).root)
    bend = link.higher_derivatives(state.eta)[0] / link.mean_and_slope(state.eta)[1]
    solution = problem.solve(state.z + leverage_over_weight * bend / 2, state.w)
    step = solution.beta - beta
    return solution, step, float(np.linalg.norm(solution.R @ step[solution.kept]))
