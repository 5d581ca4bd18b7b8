"""Descend to the nearest minimum of a criterion (Nocedal and Wright 2006, chapter 4).

Scores and their derivatives are measured in `Point.unit`, so that every tolerance here is an
amount of log-likelihood, whatever the size and the units of the data. The parameters are logs and
have no bounds: as one runs off to infinity its slope dies away, which is what stops it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nbglm.core.arrays import Bools, Floats
from nbglm.core.gam.criteria import Point

# A slope this small leaves a parameter within 1e-5 standard errors of its optimum or, where the
# optimum is at infinity, about 1e-5 degrees of freedom short of it.
_FLAT = 1e-5
# A score has the error of the inner fit, and for huge counts of rounding. Below this gain, slopes
# judge a step better than a difference of scores does.
_NOISE = 1e-3
# A direction's share of a degree of freedom is a logistic function of log λ, which goes from a half
# to an eighth in 2. A quadratic is good for about that far.
_FIRST_RADIUS = 2.0
# Ten is the logistic's whole rise from 0.7% to 99.3%, which no step should clear unseen.
_LARGEST_RADIUS = 10.0
# A region that has shrunk to this has met a kink or the edge of the valid means.
_SMALLEST_RADIUS = 1e-5
# Newton's method needs about five steps, and a curved valley some dozens.
_MOST_STEPS = 150
# Where the inner fit has no interior minimum the derivatives are only hints, and each step is slow.
_BLIND_STEPS, _BLIND_RADIUS = 20, 0.02


@dataclass(frozen=True, eq=False)
class Search:
    """Where a search ended. `scores` has the criterion at its start and after each step."""

    point: Point
    converged: bool
    scores: tuple[float, ...]


def constrained_step(gradient: Floats, hessian: Floats, radius: float) -> Floats:
    """Minimise g's + s'Hs/2 over ‖s‖ ≤ `radius`, to within 1% of the radius (section 4.3).

    The answer is −(H + shift·I)⁻¹g for the least shift that is positive definite and fits. The
    "hard case" is left short of the boundary: the step still descends, and stays out of
    directions that have no slope.
    """
    values, vectors = np.linalg.eigh(hessian)
    rotated = gradient @ vectors
    values = values + max(-values[0], 0) + _FLAT / 100
    for _ in range(50):  # Newton's method on 1/‖s‖, which is concave and nearly linear.
        step = rotated / values
        length = float(np.linalg.norm(step))
        if length <= 1.01 * radius:
            break
        values = values + (length / radius - 1) * length**2 / (step @ (step / values))
    return -vectors @ step


def _stretched(step: Floats, gradient: Floats, curvature: Floats) -> Floats:
    """Send to the end of its tail each parameter whose optimum is at infinity.

    There the score is a + b·exp(∓ρ), so slope and curvature are equal in size, and are all that is
    left to gain. Newton's step is always 1, and a dozen of them would be needed. Asking that less
    than a tenth be left keeps this from mistaking the side of a valley for a tail.
    """
    left = np.abs(gradient)
    in_tail = (
        (np.abs(curvature - left) < left / 4) & (left < 0.1) & (-step * np.sign(gradient) > 0.7)
    )
    reach = np.log(np.maximum(left, _FLAT) / (_FLAT / 100))
    return np.where(in_tail, np.copysign(reach, step), step)


def descend(point: Point, free: Bools, give_up: Callable[[Point], bool] | None = None) -> Search:
    """Minimise over the `free` parameters by Newton's method in a trust region (algorithm 4.1)."""
    scores, radius, may_stretch = [point.score], _FIRST_RADIUS, True
    if not free.any():
        return Search(point, True, tuple(scores))
    for _ in range(_MOST_STEPS):
        if give_up and give_up(point):
            return Search(point, False, tuple(scores))
        gradient, hessian = (each / point.unit for each in point.derivatives)
        if not (np.isfinite(gradient).all() and np.isfinite(hessian).all()):
            return Search(point, False, tuple(scores))
        curvature = hessian.diagonal()
        slope = np.abs(gradient) / np.sqrt(np.maximum(curvature, 1))
        if slope[free].max() < _FLAT or radius < _SMALLEST_RADIUS:
            break
        if not point.mode.converged and (radius < _BLIND_RADIUS or len(scores) > _BLIND_STEPS):
            break
        # A parameter at the end of its tail would only drift, and use up the region.
        moving = free & (np.maximum(slope, np.abs(curvature)) >= _FLAT)
        step = np.zeros(free.size)
        step[moving] = constrained_step(gradient[moving], hessian[moving][:, moving], radius)
        promised = -float(step @ (gradient + hessian @ step / 2))
        taken = _stretched(step, gradient, curvature) if may_stretch else step
        trial = point.moved_to(point.parameters + taken)
        gain = -np.inf
        if trial is not None:
            gain = (point.score - trial.score) / point.unit
            if max(promised, abs(gain)) < _NOISE:  # the trapezium rule
                gain = -float(step @ (gradient + trial.derivatives[0] / point.unit)) / 2
        length, may_stretch = float(np.linalg.norm(step)), gain > 0
        if gain > 0.75 * promised:
            radius = min(max(radius, 2 * length), _LARGEST_RADIUS)
        elif not gain > 0.25 * promised and np.array_equal(taken, step):
            radius = length / 4
        if trial is not None and gain > 0:
            point = trial
            scores.append(point.score)
    # Stalling within a hundredth of a standard error changes no conclusion.
    return Search(point, bool(slope[free].max() < 0.01), tuple(scores))
