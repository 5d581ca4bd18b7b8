"""Detect separation, under which some maximum-likelihood estimates are infinite.

Let s be +1 for an observation at the top of the mean's range, −1 at the bottom and 0 between. The
data are separated when some direction d has s·x'd ≥ 0 at the edges, not always 0, and x'd = 0
between them (Albert and Anderson 1984). The last step of IRLS shows which rows to suspect, and a
linear program then finds such a direction or shows there is none, so an alarm is never a guess.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.families import Family
from nbglm.core.irls import Estimate, Problem
from nbglm.core.least_squares import least_squares
from nbglm.core.matrix import Matrix

_SETTLED = 0.01  # a separated row's η moves by about its working residual at every step
_MARGIN = 1e-7
_ROWS_A_ROUND = 500
_PRUNING_WORK = 5e7


@dataclass(frozen=True, eq=False)
class Separation:
    """The rows that can be fitted perfectly, and groups of columns that suffice to do it."""

    rows: Bools
    complete: bool
    groups: list[int]


def edge_signs(family: Family, y: Floats) -> Floats:
    """Return the sign of the infinite η at which each y is fitted exactly, or 0 if none is."""
    signs = np.zeros_like(y)
    for edge in family.mean_range if family.reaches_edge else ():
        with np.errstate(all="ignore"):
            eta = family.link(np.array([edge]))[0]
        if np.isinf(eta):
            signs[y == edge] = np.sign(eta)
    return signs


def find_separation(problem: Problem, estimate: Estimate, groups: Ints) -> Separation | None:
    """Return the separation in a fitted problem, if any. `groups` numbers each column's term."""
    X, response = problem.X, problem.response
    if not problem.family.reaches_edge or not estimate.solution.rank:
        return None
    used = response.weights > 0
    suspects = used
    if estimate.converged and len(estimate.path) > 1:
        moving = _still_moving(X, estimate)
        if not moving.any():
            return None
        suspects = used & (moving | (np.abs(response.y - estimate.mu) < 1e-8))
    signs = edge_signs(problem.family, response.y) * suspects
    rows = _separated_rows(X, signs, used)
    if not rows.any():
        return None
    needed = [int(group) for group in np.unique(groups) if group]
    if X.shape[0] * X.shape[1] * len(needed) > _PRUNING_WORK:
        needed = _unidentified(X, used & ~rows, groups)
    else:
        for group in needed[::-1]:
            others = [other for other in needed if other != group]
            fewer = X.take_columns(np.isin(groups, [0, *others]))
            if _separated_rows(fewer, signs * rows, used).sum() == rows.sum():
                needed = others
    return Separation(rows, bool(rows.sum() == used.sum()), needed)


def _still_moving(X: Matrix, estimate: Estimate) -> Bools:
    """Return the rows whose η had not settled in the last step."""
    change, solution = estimate.path[-1] - estimate.path[-2], estimate.solution
    if solution.rank == len(change):
        # No leverage exceeds 1, so no row's η moved by more than ‖R change‖/√w.
        moving = estimate.weights <= (np.linalg.norm(solution.R @ change) / _SETTLED) ** 2
        light = np.flatnonzero(moving)
        if not light.size:
            return moving
        if light.size < len(moving) / 20:  # gathering rows costs more than passing over them
            moving[light] = np.abs(X.take_rows(light) @ change) > _SETTLED
            return moving
    step = X @ change
    return np.abs(step, out=step) > _SETTLED


def _free_directions(X: Matrix, pinned: Bools) -> Floats:
    """Return the directions of β that leave η unchanged on the `pinned` rows."""
    return least_squares(X, np.zeros(len(pinned)), pinned.astype(float), tol=1e-10).null_space


def _unidentified(X: Matrix, pinned: Bools, groups: Ints) -> list[int]:
    lengths = np.sqrt(np.diag(X.gram(np.ones(len(pinned)))))
    shares = np.abs(_free_directions(X, pinned)) * lengths[:, None]
    involved = (shares > 1e-6 * shares.max(axis=0)).any(axis=1)
    return [int(group) for group in np.unique(groups[involved]) if group]


def _separated_rows(X: Matrix, signs: Floats, used: Bools) -> Bools:
    """Return the rows, among those with a sign, that one direction takes to their edges."""
    found = np.zeros(len(signs), dtype=bool)
    suspects = np.flatnonzero(signs)
    directions = _free_directions(X, used & (signs == 0))
    if not suspects.size or not directions.size:
        return found
    rows = X.take_rows(suspects).to_array()
    A = rows @ directions
    # What is left of x'd after cancellation is rounding error, and must not pass for a margin.
    sizes = np.abs(rows).max(axis=0)
    A[np.abs(A) < 1e-10 * (sizes @ np.abs(directions))] = 0
    A *= signs[suspects, None]
    basis = least_squares(Matrix.from_array(A), np.zeros(len(A)), np.ones(len(A)), tol=1e-10).root
    A = A @ basis
    if not A.size:
        return found
    A /= np.maximum(np.linalg.norm(A, axis=1), 1e-300)[:, None]
    # Adding a large multiple of an earlier direction keeps its rows separated, so they drop out.
    while len(A) and (strict := A @ best_direction(A, A.mean(axis=0)) > _MARGIN).any():
        found[suspects[strict]] = True
        A, suspects = A[~strict], suspects[~strict]
    return found


def best_direction(A: Floats, gains: Floats) -> Floats:
    """Return the d in the unit cube that maximises gains·d subject to Ad ≥ 0, or 0 on failure.

    Few constraints bind, so they are added a round at a time, the most violated first.
    """
    active = np.zeros(len(A), dtype=bool)
    active[:: max(len(A) // _ROWS_A_ROUND, 1)] = True
    while True:
        result = scipy.optimize.linprog(
            -gains,
            -A[active],
            np.zeros(active.sum()),
            bounds=(-1, 1),
            options={"primal_feasibility_tolerance": 1e-10},
        )
        if not result.success:
            return np.zeros(len(gains))
        margins = A @ result.x
        violated = np.flatnonzero((margins < -1e-10) & ~active)
        if not violated.size:
            return result.x
        active[violated[np.argsort(margins[violated])[:_ROWS_A_ROUND]]] = True
