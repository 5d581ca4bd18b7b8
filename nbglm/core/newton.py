"""Newton's method, which uses the observed information where Fisher scoring uses the expected."""

from __future__ import annotations

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.irls import Problem, Working, state_at
from nbglm.core.least_squares import Solution

_MOST_HALVINGS = 20


def observed_root(problem: Problem, state: Working, solution: Solution) -> Floats | None:
    """Return T with TT' the inverse observed information, or None if that is not positive.

    `solution` is the Fisher-scoring step at `state`. In the coordinates of its triangle the
    expected information is the identity, so ill-conditioned columns cost no accuracy.
    """
    root = solution.root
    excess = state.w * (problem.family.observed_over_expected(problem.response.y, state.eta) - 1)

    def of_block(rows: slice, block: Floats) -> Floats:
        rotated = block @ root
        return (rotated.T * excess[rows]) @ rotated

    information = sum(problem.X.map_blocks(of_block), np.eye(solution.rank))
    if not np.isfinite(information).all():
        return None
    values, vectors = np.linalg.eigh(information)
    return root @ (vectors / np.sqrt(values)) if (values > 0).all() else None


def newton_step(problem: Problem, state: Working, solution: Solution, beta: Floats) -> Floats:
    """Propose β + (observed information)⁻¹ score, shortened until the deviance does not rise.

    Far from the maximum the observed information may not be positive; Fisher's step serves there.
    """
    root = observed_root(problem, state, solution)
    if root is None or np.delete(beta, solution.kept).any():
        return solution.beta  # Fisher's step also sheds starting values on aliased columns
    score = problem.X.transpose_dot(state.w * (state.z - problem.X @ beta))
    proposal = beta + root @ (root.T @ score)
    for _ in range(_MOST_HALVINGS):
        if state_at(problem, proposal).deviance <= state.deviance * (1 + 1e-12):
            return proposal
        proposal = (proposal + beta) / 2
    return solution.beta
