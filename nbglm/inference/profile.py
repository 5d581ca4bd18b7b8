"""Profile-likelihood limits: where the deviance, minimised over the rest, has risen by φz²."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np
import scipy

from nbglm.contract import Parametric
from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.distributions import critical_value
from nbglm.core.interior import Region
from nbglm.core.irls import Problem, fit_inside, state_at, working
from nbglm.core.least_squares import least_squares
from nbglm.core.separation import best_direction, edge_signs, find_separation
from nbglm.errors import ConvergenceWarning, FitError, warn
from nbglm.formula.wording import listing
from nbglm.inference.wald import estimates

_QUICK_STEPS = 30
_INNER_STEPS = 300
_HALVINGS = 60
_STRIDES = 240
_SETTLED = 1e-10  # in units of the dispersion, the fall in deviance still to be had
_MISS = 1e-3  # in the same units, how far from the cut-off a limit may be


@dataclass(frozen=True, eq=False)
class _Point:
    """The objective at β. Its gradient is −2 X'W `residuals`."""

    beta: Floats
    value: float
    weights: Floats
    residuals: Floats


_height = attrgetter("value")


class _StuckError(Exception):
    """A constrained fit could not be started or finished."""


def profile_limits(model: Parametric, columns: Ints, level: float) -> Floats:
    """Return a lower and an upper limit for each of some columns.

    As in R's MASS, the cut-off is a normal quantile, and the dispersion and any θ are held fixed.
    """
    z = critical_value(level)
    limits = np.full((len(columns), 2), np.nan)
    if not model.dispersion > 0:
        return (
            limits if math.isnan(model.dispersion) else np.tile(estimates(model)[columns, None], 2)
        )
    profile = _Profile(model, z)
    kept = model.estimate.solution.kept
    failed = []
    for row in np.flatnonzero(~model.aliased[columns]):
        j = int(np.searchsorted(kept, columns[row]))
        limits[row] = profile.limit(j, -1), profile.limit(j, 1)
        if np.isnan(limits[row]).any():
            failed.append(model.names[columns[row]])
    if failed:
        warn(
            ConvergenceWarning(
                f"The profile of {listing(failed)} could not be followed to its limit, which is "
                f"NaN: {profile.obstacle}"
            )
        )
    return limits


class _Profile:
    """The deviance, or Firth's penalised deviance, as a function of the unaliased coefficients."""

    def __init__(self, model: Parametric, z: float) -> None:
        estimate, problem = model.estimate, model.problem
        kept = estimate.solution.kept
        self.problem = problem.with_columns(kept) if model.aliased.any() else problem
        self.is_firth = model.is_bias_reduced
        self.root, self.dispersion = model.root[kept], model.dispersion
        self.rise = z * z * model.dispersion
        self.best = self.at(estimate.beta[kept])
        # With one group for all the columns, no time goes on finding which terms are to blame.
        groups = np.zeros(len(estimate.beta), dtype=np.intp)
        found = None if self.is_firth else find_separation(problem, estimate, groups)
        self.escapes = None if found is None else _Escapes(self.problem, found.rows)
        self.obstacle = (
            'the fit meets the edge of the valid means first. Use another link, or method="wald".'
        )
        if found is None and not estimate.converged:
            raise FitError(
                "The fit did not converge, so its likelihood cannot be profiled. Raise max_iter, "
                'or use method="wald".'
            )
        region = Region.of(problem.family, problem.response)
        self.is_bounded = bool(region.edges) and not self.is_firth
        self.is_at_edge = self.is_bounded and region.is_at_edge(estimate.eta)
        self.is_short = False
        if self.is_at_edge:
            self.leave_edge(region)

    def leave_edge(self, region: Region) -> None:
        """Replace what an edge spoils: the standard errors, and perhaps the minimum itself."""
        problem = self.problem
        flat = working(problem.family, problem.response, np.full(problem.X.shape[0], region.level))
        self.root = problem.solve(flat.z, flat.w).root
        with suppress(FitError):
            least = min(self.best, self.at(fit_inside(problem).beta), key=_height)
            self.is_short = self.best.value - least.value > 5 * _MISS * self.dispersion
            self.best = least
        if self.is_short:
            self.obstacle = (
                "the fit stalled at the edge of the valid means, short of its maximum. Fit again "
                "with other values in start=, or with none, or use another link."
            )

    def at(self, beta: Floats) -> _Point:
        problem = self.problem
        state = state_at(problem, beta)
        if not math.isfinite(state.deviance) or not np.isfinite(state.w).all():
            return _Point(beta, math.inf, state.w, state.z)
        value, residuals = state.deviance, state.z - state.eta
        if problem.offset is not None:
            residuals += problem.offset
        if self.is_firth:  # the penalty is −log|X'WX|
            solution, link = problem.solve(residuals, state.w), problem.family.link
            if solution.rank < len(beta):
                return _Point(beta, math.inf, state.w, state.z)
            value -= 2 * float(np.log(np.abs(solution.R.diagonal())).sum())
            bend = link.higher_derivatives(state.eta)[0] / link.mean_and_slope(state.eta)[1]
            residuals += problem.X.row_norms(solution.root) * bend / 2
        return _Point(beta, value, state.w, residuals)

    def limit(self, j: int, side: int) -> float:
        if self.is_short:
            return math.nan
        if self.escapes is None:
            if not self.is_at_edge and (quick := self.by_quadratics(j, side)) is not None:
                return quick
        elif self.escapes.is_unbounded(j, side):
            return side * math.inf
        try:
            return self.by_bracketing(j, side)
        except _StuckError:
            return math.nan

    def by_quadratics(self, j: int, side: int) -> float | None:
        """Step to the limit of a quadratic approximation (Venzon and Moolgavkar 1988).

        The curvature stays the fit's own, so a step costs one pass over the rows. That is enough
        unless the likelihood is far from quadratic, when the answer is None.
        """
        point, previous = self.best, math.inf
        axis = self.root[j] / np.linalg.norm(self.root[j])
        for _ in range(_QUICK_STEPS):
            score = self.root.T @ self.problem.X.transpose_dot(point.weights * point.residuals)
            room = self.best.value + self.rise - point.value + score @ score
            if not room > 0:
                return None
            step = score + side * math.sqrt(room) * axis
            beta, size = point.beta + self.root @ step, float(step @ step)
            if size < _SETTLED * self.dispersion:
                return float(beta[j])
            if size >= previous or math.isinf((point := self.at(beta)).value):
                return None
            previous = size
        return None

    def by_bracketing(self, j: int, side: int) -> float:
        """Stride outwards until the profile passes the cut-off, then close in on it."""
        inside, X = self.best, self.problem.X
        others = np.delete(np.arange(X.shape[1]), j)
        rest, column = self.problem.with_columns(others), X @ np.eye(1, X.shape[1], j)[0]
        stride = math.sqrt(self.rise) * float(np.linalg.norm(self.root[j])) / 2
        # Under separation the standard error is huge and means nothing. A stride too long would
        # push the means to their limits, where the deviance is flat and gives no direction.
        unit = math.inf if self.escapes is None else 1 / float(np.abs(column).max())
        shortest = 1e-9 * min(stride, unit)

        def excess(value: float) -> float:
            nonlocal inside
            point = self.minimum(rest, column, j, value, inside)
            if point.value < self.best.value + self.rise:
                inside = point
            return math.sqrt(max(point.value - self.best.value, 0) / self.rise) - 1

        for _ in range(_STRIDES):
            near = float(inside.beta[j])
            stride = min(stride, abs(near) / 2 + unit)
            far = near + side * stride
            try:
                if excess(far) >= 0:
                    limit = float(scipy.optimize.brentq(excess, near, far, xtol=1e-9 * stride))
                    # A search for a change of sign also ends at a jump.
                    miss = 2 * abs(excess(limit)) * self.rise
                    allowed = _MISS * self.dispersion + 1e-12 * abs(self.best.value)
                    return limit if miss < allowed else math.nan
            except _StuckError:
                if (stride := stride / 4) < shortest:
                    raise
                continue
            if (stride := 2 * stride) > 1e18 * shortest:
                return side * math.inf  # some deviances level off below the cut-off
        raise _StuckError

    def minimum(self, rest: Problem, column: Floats, j: int, value: float, near: _Point) -> _Point:
        """Minimise the objective with β_j = `value`."""
        if self.is_bounded:
            return self.inside(rest, column, j, value)
        points = sorted(map(self.at, self.starts(rest, column, j, value, near)), key=_height)
        found = [self.descend(rest, j, points[0])]
        # Firth's objective may have several valleys.
        for point in points[1:] if self.is_firth else ():
            with suppress(_StuckError):
                found.append(self.descend(rest, j, point))
        return min(found, key=_height)

    def inside(self, rest: Problem, column: Floats, j: int, value: float) -> _Point:
        """Minimise by a method that can slide along an edge, where scoring steps would stall."""
        offset = value * column + (0 if rest.offset is None else rest.offset)
        try:
            found = fit_inside(replace(rest, offset=offset))
        except FitError:
            raise _StuckError from None
        if not found.converged:
            raise _StuckError
        # Adding up η in another order could round a row at the edge to the wrong side of it.
        beta = np.insert(found.beta, j, value)
        return _Point(beta, found.deviance, found.weights, np.empty(0))

    def descend(self, rest: Problem, j: int, point: _Point) -> _Point:
        """Take scoring steps in all but β_j, never letting the objective rise."""
        if math.isinf(point.value):
            raise _StuckError
        for _ in range(_INNER_STEPS):
            solution = rest.solve(point.residuals, point.weights)
            promised = float(solution.effects @ solution.effects)
            if promised < _SETTLED * self.dispersion:
                return point
            step = np.insert(solution.beta, j, 0)
            for halvings in range(_HALVINGS):
                trial = self.at(point.beta + step / 2**halvings)
                if trial.value < point.value - 0.1 * promised / 2**halvings:
                    break
            else:
                if promised < 1e-6 * self.dispersion + 1e-13 * abs(point.value):
                    return point  # what is left is rounding error
                raise _StuckError
            point = trial
        raise _StuckError

    def starts(
        self, rest: Problem, column: Floats, j: int, value: float, near: _Point
    ) -> list[Floats]:
        """Return guesses with β_j = `value`: along the profile, across it, and from the data."""
        others, shift = np.delete(near.beta, j), value - near.beta[j]
        guesses = [others - shift * rest.solve(column, near.weights).beta, others]
        if self.escapes is not None or self.is_firth:
            family, offset = rest.family, 0 if rest.offset is None else rest.offset
            eta = family.link(family.start(rest.response)) - offset - value * column
            guesses.append(rest.solve(eta, rest.response.weights).beta)
            if near.beta[j]:
                guesses.append(others * value / near.beta[j])
        return [np.insert(guess, j, value) for guess in guesses]


class _Escapes:
    """The directions in which the deviance of separated data never rises.

    They leave η alone on the other rows, and move no separated row away from its edge.
    """

    def __init__(self, problem: Problem, separated: Bools) -> None:
        X, zeros = problem.X, np.zeros(len(separated))
        pinned = (problem.response.weights > 0) & ~separated
        free = least_squares(X, zeros, pinned.astype(float), tol=1e-10).null_space
        signs = edge_signs(problem.family, problem.response.y)[separated]
        margins = signs[:, None] * (X.take_rows(separated).to_array() @ free)
        # In orthonormal coordinates, a tolerance means the same for every coefficient.
        orthonormal, triangle = np.linalg.qr(margins)
        self.margins = np.unique(orthonormal.round(13), axis=0)
        self.directions = free @ np.linalg.pinv(triangle)
        self.units = np.linalg.norm(problem.solve(zeros, zeros + 1).root, axis=1)

    def is_unbounded(self, j: int, side: int) -> bool:
        gains = side * self.directions[j] / self.units[j]
        return bool(gains @ best_direction(self.margins, gains) > 1e-7)
