"""The cubic smoothing spline as a linear smoother, in time and memory linear in n.

It minimises Σ wᵢ(yᵢ − f(tᵢ))² + λ∫f″(t)² dt, where t is x scaled to [0, 1] and the positive
weights average 1. These are the conventions of R's smooth.spline.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from nbglm.core.arrays import Floats, Ints
from nbglm.core.smoothers.bands import (
    Rows,
    inverse_band,
    roughness,
    spline_rows,
    totals,
    trace_of_product,
)
from nbglm.errors import DataError, FitError

# Knots closer than this share of the smoother's local bandwidth are merged. The normal equations
# have a condition number of about its inverse fourth power, and merging changes df by its cube.
_RESOLUTION = 0.004


def knot_count(distinct: int) -> int:
    """How many knots R uses: all below 50 values, then log-linear between four anchors."""
    if distinct < 50:
        return distinct
    if distinct >= 3200:
        return int(200 + (distinct - 3200) ** 0.2)
    anchors = [(50, 50), (200, 100), (800, 140), (3200, 200)]
    (low, fewest), (high, most) = anchors[(distinct >= 200) + (distinct >= 800) :][:2]
    start, end = math.log2(fewest), math.log2(most)
    return int(2 ** (start + (end - start) * (distinct - low) / (high - low)))


@dataclass(frozen=True)
class Sites:
    """The distinct values of x, scaled to [0, 1], and the site of each observation."""

    t: Floats
    site: Ints
    low: float
    width: float

    def pool(self, values: Floats) -> Floats:
        """The sum of `values` at each site."""
        return totals(self.site, values, len(self.t))

    def knots(self, count: int | None = None) -> Floats:
        """`count` sites evenly spaced in rank; by default as many as R takes."""
        distinct = len(self.t)
        count = min(count or knot_count(distinct), distinct)
        ranks = (1 + np.arange(count) * ((distinct - 1) / (count - 1))).astype(np.intp) - 1
        ranks[-1] = distinct - 1
        return self.t[ranks]


def find_sites(x: Floats, name: str = "x") -> Sites:
    """Pool values of x within a millionth of its interquartile range, keeping the first."""
    order = np.argsort(x)
    ordered = x[order]
    quartiles = np.interp([0.25 * (len(x) - 1), 0.75 * (len(x) - 1)], np.arange(len(x)), ordered)
    spread = quartiles[1] - quartiles[0] or ordered[-1] - ordered[0] or 1.0
    bins = np.rint((ordered - x.mean()) / (1e-6 * spread))
    new = np.concatenate([[True], bins[1:] != bins[:-1]])
    values = x[np.minimum.reduceat(order, np.flatnonzero(new))]
    if len(values) < 4:
        raise DataError(
            f"a smoothing spline needs at least four distinct values of {name}, and there "
            f"{'is 1' if len(values) == 1 else f'are {len(values)}'}. Fit a line or a factor "
            "instead."
        )
    site = np.empty(len(x), np.intp)
    site[order] = np.cumsum(new) - 1
    low, width = float(values[0]), float(values[-1] - values[0])
    return Sites((values - low) / width, site, low, width)


@dataclass(frozen=True)
class Spline:
    """A fitted spline. `covariance` is the band of (B'WB + λΩ)⁻¹, for the weights as given."""

    low: float
    width: float
    knots: Floats
    coef: Floats
    covariance: Floats

    def __call__(self, x: Floats, derivative: int = 0) -> Floats:
        return self._rows(x, derivative).dot(self.coef) / self.width**derivative

    def deviation(self, x: Floats, derivative: int = 0) -> Floats:
        """The posterior standard deviation at x when σ = 1 (Wahba 1983)."""
        variance = self._rows(x, derivative).quadratic(self.covariance)
        return np.sqrt(np.maximum(variance, 0)) / self.width**derivative

    def _rows(self, x: Floats, derivative: int) -> Rows:
        return spline_rows(self.knots, (x.ravel() - self.low) / self.width, derivative)


@dataclass(frozen=True, eq=False)
class Basis:
    """B-splines on one set of knots: B at the sites, B'WB and Ω."""

    knots: Floats
    rows: Rows
    gram: Floats
    penalty: Floats


class SplineSmoother:
    """Everything that depends on x and the weights, but on neither y nor λ."""

    def __init__(self, sites: Sites, weights: Floats, knots: Floats | Basis) -> None:
        """The basis of another smoother on the same sites may stand for its knots."""
        self.sites = sites
        self.n = int(np.count_nonzero(weights))
        self.weight_unit = float(weights.sum()) / self.n
        self.row_weights = weights / self.weight_unit
        self.weights = sites.pool(self.row_weights)
        self.distinct = int(np.count_nonzero(self.weights))
        if self.distinct < 4:
            raise DataError(
                "a smoothing spline needs positive weights at four or more distinct values of x, "
                f"and there are {self.distinct}."
            )
        if isinstance(knots, Basis):
            self.full = replace(knots, gram=knots.rows.gram(self.weights))
        else:
            self.full = self._basis(knots)
        self._coarser: dict[int, Basis] = {}
        # R leaves the first two and last three B-splines out of these traces.
        self.ratio = float(self.full.gram[0, 2:-3].sum() / self.full.penalty[0, 2:-3].sum())
        # The equivalent kernel has bandwidth (λ/density)^¼ (Silverman 1984), so these are the
        # knots' positions in bandwidths when λ = 1. The mass is that of the nearby B-splines.
        mass = self.full.rows.transpose_dot(self.weights)
        nearby = np.maximum((mass[1:-2] + mass[2:-1]) / 2, 1e-3)
        steps = (nearby * np.diff(self.full.knots) ** 3) ** 0.25
        self._position = np.concatenate([[0], np.cumsum(steps)])
        self._least_step = min(steps[0], steps[-1], np.convolve(steps, [1, 1, 1], "valid").min())
        self.straight = float(self._position[-1] / (8 * _RESOLUTION)) ** 4
        """The λ from which the fit is a straight line to working precision."""

    def lam(self, spar: float) -> float:
        """R's λ = r · 256^(3 spar − 1)."""
        return self.ratio * 256.0 ** min(max(3 * spar - 1, -60), 60)

    def spar(self, lam: float) -> float:
        """The inverse of `lam`."""
        return (math.log(lam / self.ratio, 256) + 1) / 3

    def at(self, lam: float) -> SplineOperator:
        """Factor the normal equations for one λ."""
        capped = min(lam, self.straight)
        basis = self._resolved(capped)
        factor, failed = scipy.linalg.lapack.dpbtrf(basis.gram + capped * basis.penalty, lower=1)
        if not failed:
            inverse = inverse_band(factor)
            df = 2.0 if lam >= self.straight else trace_of_product(inverse, basis.gram)
            if 1.99 < df < self.distinct + 0.01:
                df = min(max(df, 2.0), self.distinct)
                return SplineOperator(self, basis, lam, df, factor, inverse)
        raise FitError(
            f"lam = {lam:.3g} (spar = {self.spar(lam):.3g}) is too small to compute with. The "
            "spline already passes through the data at larger values, so raise it."
        )

    def _basis(self, knots: Floats) -> Basis:
        rows = spline_rows(knots, self.sites.t)
        return Basis(knots, rows, rows.gram(self.weights), roughness(knots))

    def _resolved(self, lam: float) -> Basis:
        """The basis without knots that a spline this stiff cannot tell apart."""
        level = math.floor(math.log2(_RESOLUTION * lam**0.25))
        step = 2.0**level
        if step <= self._least_step:
            return self.full
        if level not in self._coarser:
            position = self._position
            keep = np.diff(np.floor(position / step), prepend=-1) > 0
            keep &= position < position[-1] - step
            keep[[0, -1]] = True
            if len(self._coarser) > 3:
                del self._coarser[next(iter(self._coarser))]
            self._coarser[level] = self._basis(self.full.knots[keep])
        return self._coarser[level]


class Pooled:
    """A response averaged at each site, less its least-squares line.

    Every spline reproduces the line, so taking it out first keeps its size out of the rounding.
    """

    def __init__(self, smoother: SplineSmoother, y: Floats) -> None:
        sites, w = smoother.sites, smoother.weights
        level = float(smoother.row_weights @ y) / smoother.n
        means = sites.pool(smoother.row_weights * (y - level)) / np.where(w > 0, w, 1)
        middle = float(w @ sites.t) / smoother.n
        centred = sites.t - middle
        self.slope = float((w * centred) @ means / ((w * centred) @ centred))
        self.intercept = level - self.slope * middle
        self.values = means - self.slope * centred
        self.within = float(smoother.row_weights @ (y - level - means[sites.site]) ** 2)
        self.between = float(w @ self.values**2)
        self._weights = w
        self._projected: tuple[Basis, Floats] | None = None

    def projected(self, basis: Basis) -> Floats:
        """B'Wy."""
        if self._projected is None or self._projected[0] is not basis:
            self._projected = basis, basis.rows.transpose_dot(self._weights * self.values)
        return self._projected[1]


@dataclass(frozen=True)
class SplineOperator:
    """The smoother at one λ."""

    smoother: SplineSmoother
    basis: Basis
    lam: float
    df: float
    factor: Floats
    inverse: Floats

    def solve(self, right: Floats) -> Floats:
        """(B'WB + λΩ)⁻¹ `right`."""
        return scipy.linalg.lapack.dpbtrs(self.factor, right, lower=1)[0]

    def departure(self, y: Pooled) -> Floats:
        """The fit at the sites, less the least-squares line."""
        return self.basis.rows.dot(self.solve(y.projected(self.basis)))

    def fitted(self, y: Pooled) -> Floats:
        """The fit at each observation."""
        sites = self.smoother.sites
        return (y.intercept + y.slope * sites.t + self.departure(y))[sites.site]

    def smooth(self, y: Floats) -> Floats:
        """Sy, for a y with no large trend."""
        sites, rows = self.smoother.sites, self.basis.rows
        right = rows.transpose_dot(sites.pool(self.smoother.row_weights * y))
        return rows.dot(self.solve(right))[sites.site]

    def lack_of_fit(self, y: Pooled) -> float:
        """The weighted sum of squared residuals of the sites' means."""
        if len(y.values) > 2000 and len(y.values) > 4 * len(self.basis.knots):
            # y'Wy − 2c'B'Wy + c'B'WBc needs no pass over the data, but may cancel.
            right = y.projected(self.basis)
            coef = self.solve(right)
            gram_coef = scipy.linalg.blas.dsbmv(3, 1.0, self.basis.gram, coef, lower=1)
            total = y.between - float(coef @ (2 * right - gram_coef))
            if total > 1e-3 * y.between:
                return total
        return float(self.smoother.weights @ (y.values - self.departure(y)) ** 2)

    @cached_property
    def variance(self) -> Floats:
        """Leverage for each unit of scaled weight, at the sites."""
        return self.basis.rows.quadratic(self.inverse)

    @property
    def hat(self) -> Floats:
        """The leverage of each observation."""
        return self.variance[self.smoother.sites.site] * self.smoother.row_weights

    def curve(self, y: Pooled) -> Spline:
        """The fit as a function of x."""
        knots, sites = self.basis.knots, self.smoother.sites
        # The B-spline coefficients of t itself are the means of three knots in a row.
        line = np.convolve(np.concatenate([[0, 0], knots, [1, 1]]), np.ones(3) / 3, "valid")
        coef = self.solve(y.projected(self.basis)) + y.intercept + y.slope * line
        return Spline(sites.low, sites.width, knots, coef, self.inverse / self.smoother.weight_unit)

    def matrix(self, x: Floats | None = None) -> Floats:
        """The matrix that takes y to the fit at x; by default S, at the observations."""
        sites = self.smoother.sites
        B = self.basis.rows.to_array()[sites.site]
        to_coef = self.solve(B.T * self.smoother.row_weights)
        if x is not None:
            B = spline_rows(self.basis.knots, (x - sites.low) / sites.width).to_array()
        return B @ to_coef
