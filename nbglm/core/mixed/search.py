"""Minimise a deviance from its gradient, in a trust region (Nocedal and Wright 2006, chapter 6).

The curvature starts as differences of gradients, and follows the steps by symmetric rank-one
updates. It is measured afresh before a minimum is believed, since a variance of zero is always a
stationary point and may be a saddle.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.gam.trust_region import constrained_step

_STEP, _LARGEST_STEP = 1e-5, 1e-2
# A deviance this near its minimum leaves every parameter within 1e-4 standard errors.
_SETTLED = 1e-9
# Stalling within a thirtieth of a standard error changes no conclusion.
_CLOSE = 1e-3
# Below this gain, slopes judge a step better than a difference of rounded deviances does.
_NOISE = 1e-5
_LARGEST_RADIUS, _SMALLEST_RADIUS = 4.0, 1e-7
_MOST_STEPS = 500


@dataclass(frozen=True, eq=False)
class Point:
    """A deviance and its gradient. `carried` is whatever else the caller wants the slopes of."""

    x: Floats
    value: float
    gradient: Floats
    carried: Floats | None = None


Criterion: TypeAlias = Callable[[Floats], Point | None]
"""It gives None where it cannot be evaluated."""


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where a search ended. `left` is the fall in deviance that its gradient still promises."""

    point: Point
    hessian: Floats
    carried_slopes: Floats
    left: float
    steps: int

    @property
    def converged(self) -> bool:
        return self.left < _CLOSE


def curvature(criterion: Criterion, point: Point, known: Floats | None = None) -> Minimum:
    """Measure the Hessian at a point, but for the block of the last parameters if it is `known`."""
    size = len(point.x)
    count = size - (0 if known is None else len(known))
    hessian, slopes = np.zeros((size, size)), []
    # Rounding error in a gradient grows as the square of Λ, and the best step as its root.
    largest = np.sinh(min(np.abs(point.x).max(initial=0), 20))
    for j, shift in enumerate(np.clip(1e-8 * largest, _STEP, _LARGEST_STEP) * np.eye(count, size)):
        near = criterion(point.x + shift) or criterion(point.x - shift) or point
        step = near.x[j] - point.x[j] or _STEP
        hessian[j] = (near.gradient - point.gradient) / step
        if near.carried is not None and point.carried is not None:
            slopes.append((near.carried - point.carried) / step)
    if known is not None:
        hessian[count:] = np.hstack([hessian[:count, count:].T, known])
    hessian = (hessian + hessian.T) / 2
    return Minimum(point, hessian, np.array(slopes), _propose(point, hessian, 1.0)[1], 0)


def _propose(point: Point, hessian: Floats, radius: float) -> tuple[Floats, float]:
    """Return the best step within a radius, and the fall that it promises."""
    step = constrained_step(point.gradient, hessian, radius)
    if (room := 0.9 * radius**2 - step @ step) > 0:
        values, vectors = np.linalg.eigh(hessian)
        if values[0] < -_CLOSE:  # a saddle, with no slope to lead off it
            step = step + np.copysign(np.sqrt(room), step @ vectors[:, 0]) * vectors[:, 0]
    return step, -float(step @ (point.gradient + hessian @ step / 2))


def minimise(criterion: Criterion, point: Point, hessian: Floats, verify: bool = True) -> Minimum:
    """Descend from a point, given a guess at its curvature.

    Without `verify`, the result's Hessian may be no more than the updated guess.
    """
    radius, measured, misses, steps = 1.0, None, 0, 0
    while steps < _MOST_STEPS:
        steps += 1
        step, promised = _propose(point, hessian, radius)
        is_done = promised < _SETTLED or radius < _SMALLEST_RADIUS
        if is_done and (measured or (not verify and radius > 0.01)):
            break
        if is_done or (misses > 2 and not measured):
            measured = curvature(criterion, point)
            if measured.left < 10 * _SETTLED:
                break
            hessian, radius, misses = measured.hessian, max(radius, 0.1), 0
            continue
        trial, length, gain = criterion(point.x + step), float(np.linalg.norm(step)), -np.inf
        if trial is not None:
            gain = point.value - trial.value
            if max(promised, abs(gain)) < _NOISE:  # the trapezium rule
                gain = -float(step @ (point.gradient + trial.gradient)) / 2
            missed = trial.gradient - point.gradient - hessian @ step
            if gain > -promised and abs(missed @ step) > 1e-4 * length * np.linalg.norm(missed):
                hessian = hessian + np.outer(missed, missed) / (missed @ step)
        if gain > 0.7 * promised:
            radius = min(max(radius, 2 * length), _LARGEST_RADIUS)
        elif not gain > 0.1 * promised:
            radius, misses = length / 3, misses + 1
        if trial is not None and gain > 0:
            point, measured = trial, None
    if measured is None and not verify:
        return Minimum(point, hessian, np.empty(0), _propose(point, hessian, radius)[1], steps)
    measured = measured or curvature(criterion, point)
    return Minimum(point, measured.hessian, measured.carried_slopes, measured.left, steps)


def inverse_curvature(hessian: Floats) -> Floats:
    """Return 2H⁻¹, the parameters' covariance, leaving out directions that have no curvature."""
    values, vectors = np.linalg.eigh(hessian)
    kept = values > 1e-6
    return (vectors[:, kept] * (2 / values[kept])) @ vectors[:, kept].T
