"""Profile-likelihood limits for any smooth function ψ of a mixed model's parameters.

Whatever the target c, the minimum of deviance + κ(ψ − c)² has the least deviance for its own ψ, and
so lies on the profile. Moving c traces the profile with no change of parameters, and runs into a
boundary, such as a variance of zero, without any special care.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.core.distributions import critical_value
from nbglm.core.mixed.fitting import MixedEstimate
from nbglm.core.mixed.gaussian import GaussianDeviance
from nbglm.core.mixed.layout import blas_threads
from nbglm.core.mixed.search import Criterion, Point, curvature, inverse_curvature, minimise

_Smooth: TypeAlias = Callable[[Floats], tuple[float, Floats]]

_STIFFNESS = 10.0
_MOST_DOUBLINGS = 12


class _Lost(Exception):
    """The deviance could not be minimised at some target."""


class _Reached(NamedTuple):
    """A point of the profile: the root of its rise in deviance, and ψ, x and the curvature."""

    root: float
    psi: float
    x: Floats
    hessian: Floats


@dataclass(frozen=True, eq=False)
class Profile:
    """The deviance about its minimum, in all the parameters. They end with γ, in `unit`s."""

    criterion: Criterion
    best: Point
    hessian: Floats
    estimate: MixedEstimate
    unit: Floats

    @classmethod
    def of(cls, estimate: MixedEstimate) -> Profile:
        """Set out from a fit by maximum likelihood."""
        deviance, minimum, p = estimate.deviance, estimate.minimum, len(estimate.gamma)
        if not isinstance(deviance, GaussianDeviance):
            return cls(deviance, minimum.point, minimum.hessian, estimate, np.eye(p))
        first, unit = len(estimate.x) + 1, np.linalg.cholesky(estimate.covariance)
        change = scipy.linalg.block_diag(np.eye(first), unit)

        def criterion(x: Floats) -> Point | None:
            point = deviance.in_full(change @ x)
            return point and Point(x, point.value, point.gradient @ change)

        log_sigma = math.log(deviance.solve(estimate.x).regression()[2] / deviance.n) / 2
        best = criterion(np.r_[estimate.x, log_sigma, np.linalg.solve(unit, estimate.gamma)])
        assert best is not None
        hessian = curvature(criterion, best, 2 * np.eye(p)).hessian
        return cls(criterion, best, hessian, estimate, unit)

    def coefficient(self, column: int, level: float) -> Floats:
        """Return the limits of one β."""
        row = self.estimate.basis[column] @ self.unit
        size = np.linalg.norm(row)
        slope = np.append(np.zeros(len(self.best.x) - len(row)), row / size)
        limits = self._linear_limits(slope, level)
        return self.estimate.origin[column] + size * limits

    def sigma(self, level: float) -> Floats:
        """Return the limits of the residual standard deviation."""
        slope = np.eye(len(self.best.x))[len(self.estimate.x)]
        limits = self._linear_limits(slope, level)
        return math.sqrt(self.estimate.dispersion) * np.exp(limits - slope @ self.best.x)

    def spread(self, term: int, i: int, j: int, level: float) -> Floats:
        """Return the limits of a term's ith standard deviation, or of a correlation if j ≠ i."""
        layout = self.estimate.layout
        count, has_sigma = len(self.estimate.x), self.estimate.family.fixed_dispersion is None

        def covariance(x: Floats) -> Floats:
            root = layout.roots(x[:count])[term]
            growth = math.exp(2 * (x[count] - self.best.x[count])) if has_sigma else 1.0
            return growth * root @ root.T

        # A variance of this size is as large as the error in an average group's own estimate.
        floor = np.sum(layout.places[term].whitening ** 2, axis=1)

        def correlation(x: Floats) -> float:
            matrix = covariance(x) + np.diag(1e-10 * floor)
            return float(matrix[i, j] / math.sqrt(matrix[i, i] * matrix[j, j]))

        if i != j:
            return self._limits(_with_slopes(correlation, count), level, -1.0, 1.0)
        size = max(covariance(self.best.x)[i, i], floor[i] / math.sqrt(layout.terms[term].count))
        psi = _with_slopes(lambda x: math.asinh(covariance(x)[i, i] / size), count + has_sigma)
        limits = self._limits(psi, level, 0.0, math.inf)
        return np.sqrt(self.estimate.dispersion * size * np.sinh(limits))

    def _linear_limits(self, slope: Floats, level: float) -> Floats:
        return self._limits(lambda x: (float(slope @ x), slope), level, -math.inf, math.inf)

    def _limits(self, psi: _Smooth, level: float, low: float, high: float) -> Floats:
        """Return where the profile meets the cut-off, or a bound if it never does, or else NaN."""
        centre, slope = psi(self.best.x)
        se = math.sqrt(slope @ inverse_curvature(self.hessian) @ slope)
        # A variance of zero is a saddle once it is pulled away, which only the curvature shows.
        verify = math.isfinite(low) or not self.estimate.x.all()
        if math.isfinite(low):
            se = 0.5 if min(centre - low, high - centre) < 1e-3 else min(se, 1.0)
        reach, limits = critical_value(level), np.full(2, np.nan)
        for side, bound in enumerate((low, high)):
            try:
                with blas_threads(self.estimate.layout.terms):
                    limits[side] = self._limit(psi, (2 * side - 1) * se, reach, bound, verify)
            except (_Lost, ZeroDivisionError):
                continue
        return limits

    def _limit(self, psi: _Smooth, se: float, reach: float, bound: float, verify: bool) -> float:
        centre, slope = psi(self.best.x)
        kappa = _STIFFNESS / se**2
        stiffened = self.hessian + 2 * kappa * np.outer(slope, slope)
        found = {0.0: _Reached(0.0, centre, self.best.x, stiffened)}  # by the target's distance

        def excess(distance: float) -> float:
            def penalised(x: Floats) -> Point | None:
                point, (value, slope) = self.criterion(x), psi(x)
                miss = value - centre - distance * se
                return point and Point(
                    x, point.value + kappa * miss**2, point.gradient + 2 * kappa * miss * slope
                )

            if distance not in found:
                nearest = found[max(known for known in found if known < distance)]
                if (start := penalised(nearest.x)) is None:
                    raise _Lost
                minimum = minimise(penalised, start, nearest.hessian, verify)
                if minimum.left > 0.01:
                    raise _Lost
                value = psi(minimum.point.x)[0]
                rise = minimum.point.value - kappa * (value - centre - distance * se) ** 2
                root = math.sqrt(max(rise - self.best.value, 0))
                found[distance] = _Reached(root, value, minimum.point.x, minimum.hessian)
            return found[distance].root - reach

        inside, outside = 0.0, 1.15 * reach
        for _ in range(_MOST_DOUBLINGS):
            if excess(outside) > 0:
                distance = scipy.optimize.brentq(excess, inside, outside, xtol=2e-5)
                excess(distance)
                return found[distance].psi
            if abs(found[outside].psi - bound) < 1e-6:
                break
            inside, outside = outside, 2 * outside
        return bound


def _with_slopes(function: Callable[[Floats], float], count: int) -> _Smooth:
    """Add central differences to a cheap function of the first `count` parameters."""

    def both(x: Floats) -> tuple[float, Floats]:
        slopes = np.zeros(len(x))
        for j, step in enumerate(1e-5 * np.eye(count, len(x))):
            slopes[j] = (function(x + step) - function(x - step)) / 2e-5
        return function(x), slopes

    return both
