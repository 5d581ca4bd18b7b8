"""Newton's method with a line search, for a likelihood that may have no finite maximum.

The surface is a mean log-likelihood, in coordinates where a step of length 1 moves the linear
predictors by 1 in root mean square. So no tolerance here depends on the data's size or units.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nbglm.core.arrays import Floats

_SETTLED = 1e-8  # the length of a last step, after which the error is about its square
_ROUNDING = 1e-14  # of slopes and curvatures, as a share of the largest curvature
# On the way to infinity, slope and curvature die away together. A probability is then about 1e-10.
_FLAT = 1e-10
_MOST_STEPS = 300
_MOST_HALVINGS = 40


@dataclass(frozen=True, eq=False)
class Point:
    """Parameters, with the value, the gradient and minus the Hessian there."""

    at: Floats
    value: float
    gradient: Floats
    information: Floats

    @property
    def is_valid(self) -> bool:
        return math.isfinite(self.value + self.gradient.sum() + self.information.sum())

    @property
    def scale(self) -> float:
        return float(np.abs(self.information).max(initial=1.0))

    def is_no_worse_than(self, other: Point) -> bool:
        noise = 10 * _ROUNDING * (abs(other.value) + other.scale)
        return self.is_valid and self.value >= other.value - noise


class Surface(Protocol):
    def point(self, at: Floats) -> Point: ...
    def safe_share(self, at: Floats, step: Floats) -> float:
        """Return how much of a step can be taken without leaping to a far plateau, at most 1."""


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a climb ended. The columns of `flat` span the directions that have no finite best."""

    point: Point
    converged: bool
    iterations: int
    flat: Floats

    @property
    def root(self) -> Floats:
        """T, with TT' the inverse information. It is huge along the flat directions."""
        values, vectors = np.linalg.eigh(self.point.information)
        return vectors / np.sqrt(np.maximum(np.abs(values), _ROUNDING * self.point.scale / 100))


def maximise(surface: Surface, start: Point, free: Floats | None = None) -> Maximum:
    """Climb from a valid point, along the orthonormal columns of `free` or else in any way."""
    free = np.eye(len(start.at)) if free is None else free
    found = _climb(surface, start, free, _FLAT, _MOST_STEPS)
    point, flat = found.point, found.flat
    if not flat.size:
        return found
    # One wild value of a predictor also leaves little curvature, but there going on costs dearly.
    further = surface.point(point.at + flat @ (flat.T @ (point.at - start.at)))
    if further.value > point.value - 100 * _FLAT:
        return found
    again = _climb(surface, point, free, 0.0, 30)
    return Maximum(again.point, found.converged, found.iterations + again.iterations, again.flat)


def _climb(surface: Surface, point: Point, free: Floats, flat: float, most_steps: int) -> Maximum:
    """Step by |H|⁻¹g, which ascends where the surface is not concave too."""
    for steps in range(most_steps + 1):
        values, vectors = np.linalg.eigh(free.T @ point.information @ free)
        vectors, noise = free @ vectors, _ROUNDING * point.scale
        slopes, curvatures = point.gradient @ vectors, np.maximum(np.abs(values), noise / 100)
        moving = np.maximum(curvatures, np.abs(slopes) / 10) > flat + noise
        settled = not (moving & (np.abs(slopes) > _SETTLED * curvatures + noise)).any()
        if settled or steps == most_steps:
            break
        better = _search(surface, point, vectors @ (moving * slopes / curvatures))
        if better is None:
            break
        point = better
    is_flat = curvatures < 100 * flat + 10 * noise
    converged = settled and bool((is_flat | (values > 0)).all())
    return Maximum(point, converged, steps, vectors[:, is_flat])


def _search(surface: Surface, point: Point, step: Floats) -> Point | None:
    step = step * surface.safe_share(point.at, step)
    for _ in range(_MOST_HALVINGS):
        if (trial := surface.point(point.at + step)).is_no_worse_than(point):
            return trial
        step = step / 2
    return None
