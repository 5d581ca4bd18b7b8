"""Cubic B-splines and the symmetric band matrices that they give.

A band matrix A is stored as LAPACK's lower form, `band[k, i] = A[i + k, i]` for k = 0, ..., 3.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from nbglm.core.arrays import Floats, Ints

_FOUR = np.arange(4)[:, None]
_PAIRS = [(row, column) for column in range(4) for row in range(column, 4)]

# ∫₀¹ t² dt as R's smooth.spline rounds it. With 1/3, R's numbers differ in the fifth digit.
_THIRD = 0.333


def totals(groups: Ints, values: Floats, count: int = 0) -> Floats:
    """The sum of `values` in each of at least `count` groups."""
    return np.asarray(np.bincount(groups, values, count), dtype=float)


@dataclass(frozen=True)
class Rows:
    """Rows of a B-spline design: row i holds `values[:, i]` from column `first[i]` on."""

    first: Ints
    values: Floats
    size: int

    def dot(self, coef: Floats) -> Floats:
        """B c."""
        return np.einsum("ki,ki->i", self.values, coef[self.first + _FOUR])

    def transpose_dot(self, v: Floats) -> Floats:
        """B'v."""
        return totals((self.first + _FOUR).ravel(), (self.values * v).ravel(), self.size)

    def gram(self, weights: Floats) -> Floats:
        """B'WB as a band."""
        band = np.zeros((4, self.size))
        weighted, intervals = self.values * weights, self.size - 3
        for row, column in _PAIRS:
            products = weighted[row] * self.values[column]
            band[row - column, column : column + intervals] += np.bincount(
                self.first, products, intervals
            )
        return band

    def quadratic(self, band: Floats) -> Floats:
        """The diagonal of B A B'."""
        total = np.zeros(len(self.first))
        for row, column in _PAIRS:
            entries = band[row - column, column:] * (1 if row == column else 2)
            total += entries[self.first] * self.values[row] * self.values[column]
        return total

    def to_array(self) -> Floats:
        """B in full."""
        full = np.zeros((len(self.first), self.size))
        full[np.arange(len(self.first)), self.first + _FOUR] = self.values
        return full


def spline_rows(knots: Floats, t: Floats, derivative: int = 0) -> Rows:
    """The cubic B-splines on distinct `knots` at `t`, continued as straight lines outside."""
    inside = np.clip(t, knots[0], knots[-1])
    first = np.minimum(np.searchsorted(knots, inside, "right") - 1, len(knots) - 2)
    values = _de_boor(knots, first, inside, derivative)
    outside = np.flatnonzero(t != inside)
    if outside.size and derivative == 0:
        slopes = _de_boor(knots, first[outside], inside[outside], 1)
        values[:, outside] += slopes * (t - inside)[outside]
    elif derivative > 1:
        values[:, outside] = 0
    return Rows(first, values, len(knots) + 2)


def _de_boor(knots: Floats, first: Ints, t: Floats, derivative: int) -> Floats:
    # SciPy's design matrix has no derivatives, which the penalty and standard errors need.
    padded = np.concatenate([knots[[0, 0]], knots, knots[[-1, -1]]])
    near = padded[first + np.arange(6)[:, None]]
    values = np.ones((1, len(t)))
    for degree in (1, 2, 3):
        left, right = near[3 - degree : 3], near[3 : 3 + degree]
        share = values / (right - left)
        values = np.zeros((degree + 1, len(t)))
        differentiate = degree > 3 - derivative
        values[:-1] = share * (-degree if differentiate else right - t)
        values[1:] += share * (degree if differentiate else t - left)
    return values


def roughness(knots: Floats) -> Floats:
    """Ω = ∫ B″ B″' as a band."""
    first, widths = np.arange(len(knots) - 1), np.diff(knots)
    start, end = (_de_boor(knots, first, t, 2) for t in (knots[:-1], knots[1:]))
    # B″ is linear in an interval: ∫ (a + t(b − a))² dt = (a + b)²/4 + (1/3 − 1/4)(b − a)².
    size = len(knots) + 2
    level = Rows(first, start + end, size).gram(widths / 4)
    return level + Rows(first, end - start, size).gram(widths * (_THIRD - 0.25))


def inverse_band(factor: Floats) -> Floats:
    """The band of A⁻¹ from the Cholesky factor of A, in linear time.

    Hutchinson and de Hoog's recurrence, Σᵢⱼ = δᵢⱼ/Lᵢᵢ² − Σₖ (Lₖᵢ/Lᵢᵢ) Σₖⱼ for j ≥ i, is itself
    a triangular band system in the entries of Σ, so LAPACK can run the loop.
    """
    size = factor.shape[1]
    ratios = (factor[1:] / factor[0]).T
    system = np.zeros((size, 4, 10))
    system[:, 0, 1:4] = ratios
    for j in (1, 2, 3):
        for k in (1, 2, 3):
            system[:, j, 4 * min(j, k) + abs(j - k) - j] = ratios[:, k - 1]
    known = np.zeros(4 * size)
    known[::4] = factor[0] ** -2
    entries = scipy.linalg.blas.dtbsv(9, system.reshape(-1, 10).T, known, lower=1, trans=1, diag=1)
    return entries.reshape(size, 4).T


def trace_of_product(first: Floats, second: Floats) -> float:
    """tr(AB) for two bands."""
    sums = np.einsum("ki,ki->k", first, second)
    return float(2 * sums.sum() - sums[0])


def band_to_array(band: Floats) -> Floats:
    """A band in full."""
    lower = sum(np.diag(band[k, :-k], -k) for k in (1, 2, 3))
    return np.diag(band[0]) + lower + np.transpose(lower)
