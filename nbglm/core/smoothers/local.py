"""Local polynomial regression: the linear map from y to the fit and its slopes at any point."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from nbglm.core.arrays import Floats, Ints
from nbglm.errors import DataError

Sparse = Any  # a scipy.sparse.csr_matrix; SciPy has no annotations

BLOCK_CELLS = 16_000
"""Neighbours handled at once: few enough to stay in the processor's cache."""


def tricube(distance: Floats) -> Floats:
    """(1 − d³)³ for d in [0, 1]."""
    inner = distance * distance
    inner *= distance
    np.maximum(np.subtract(1, inner, out=inner), 0, out=inner)
    cube = inner * inner
    cube *= inner
    return cube


def median(values: Floats) -> float:
    """The median of numbers with no NaN, several times as quickly as NumPy's."""
    half = len(values) // 2
    parted = np.partition(values, half)
    return float(parted[half] if len(values) % 2 else (parted[:half].max() + parted[half]) / 2)


def biweight(errors: Floats, typical: float | None = None) -> Floats:
    """Tukey's weights for absolute residuals: 0 from six times their median, `typical`."""
    cutoff = 6 * (median(errors) if typical is None else typical)
    if cutoff < np.finfo(float).tiny:
        return np.ones(len(errors))
    scaled = np.minimum(errors, cutoff) / cutoff
    return np.where(scaled <= 0.001, 1, (1 - scaled**2) ** 2 * (scaled <= 0.999))


def large_level(y: Floats) -> float:
    """A level to take out of y, exactly, if it dwarfs y's range and would swamp it in sums."""
    low, high = float(y.min()), float(y.max())
    return low if abs(low) > 100 * (high - low) else 0.0


def rounding_in(y: Floats) -> float:
    """The size of a residual that is no more than the rounding of y and of a local fit to it."""
    return float(np.spacing(np.abs(y).max()) + 1e-13 * np.abs(y - large_level(y)).max())


def pseudovalues(y: Floats, fitted: Floats, robustness: Floats, weights: Floats) -> Floats:
    """ŷ + ψ(e)/mean ψ′(e): a response whose least-squares fit behaves as the robust fit does."""
    residuals = y - fitted
    scaled = np.abs(residuals) * np.sqrt(weights)
    cutoff = 6 * median(scaled)
    if not cutoff or (robustness == 1).all():
        return y
    slopes = (1 - 5 * (scaled / cutoff) ** 2) * np.sqrt(robustness)
    return fitted + robustness * residuals / slopes.mean()


def nearest_windows(x: Floats, centres: Floats, size: int) -> Ints:
    """Where the run of the `size` values of sorted x nearest to each centre starts."""
    return np.searchsorted(x[: len(x) - size] / 2 + x[size:] / 2, centres)


@dataclass(frozen=True)
class Neighbourhood:
    """How a local fit is made. Predictors are numbered by their column."""

    span: float
    degree: int
    parametric: tuple[int, ...] = ()
    drop_square: tuple[int, ...] = ()

    def size(self, n: int) -> int:
        """The number of neighbours."""
        return min(n, int(n * self.span + 1e-5))

    def local(self, dimension: int) -> list[int]:
        """The predictors that count towards distance."""
        return [j for j in range(dimension) if j not in self.parametric]

    def monomials(self, dimension: int) -> list[tuple[int, ...]]:
        """The predictors multiplied in each column: the constant, then the linear ones."""
        dropped = [(j, j) for j in self.drop_square]
        return [
            factors
            for degree in range(self.degree + 1)
            for factors in combinations_with_replacement(range(dimension), degree)
            if factors not in dropped
        ]


@dataclass(frozen=True)
class Block:
    """The map at a few points: `values[i, k]` weighs the observations `neighbours[i]`.

    k = 0 gives the fit at point i, and the others its slopes. `inverse[i]` holds the same rows of
    the local (X'WX)⁻¹, and `reach[i]` is the squared radius of the neighbourhood.
    """

    neighbours: Ints
    values: Floats
    inverse: Floats
    reach: Floats
    singular: bool

    def dot(self, y: Floats) -> Floats:
        """The fit and slopes, point after point."""
        return (self.values @ y[self.neighbours][:, :, None]).ravel()

    def to_sparse(self, n: int) -> Sparse:
        """The same rows as a matrix with n columns."""
        points, outputs, size = self.values.shape
        columns = np.repeat(self.neighbours, outputs, axis=0).ravel()
        pointers = np.arange(points * outputs + 1) * size
        shape = (points * outputs, n)
        return scipy.sparse.csr_matrix((self.values.ravel(), columns, pointers), shape)


class LocalRegression:
    """Finds neighbours among the rows of X, and fits polynomials to them."""

    def __init__(self, X: Floats, shape: Neighbourhood) -> None:
        self.X, self.shape = X, shape
        self._size = shape.size(len(X))
        self._local = shape.local(X.shape[1])
        self._columns = np.ascontiguousarray(X.T)
        self._order = np.argsort(X[:, self._local[0]], kind="stable")
        self._sorted = X[self._order, self._local[0]]

    def blocks(
        self, points: Floats, weights: Floats, robustness: Floats | None, slopes: bool
    ) -> Iterator[Block]:
        """The map from y to the fit at `points`, a few points at a time."""
        dimension = self.X.shape[1]
        outputs = 1 + dimension * slopes
        step = max(BLOCK_CELLS // (self._size if len(self._local) == 1 else len(self.X)), 1)
        starts = nearest_windows(self._sorted, points[:, self._local[0]], self._size)
        for first in range(0, len(points), step):
            centres = points[first : first + step]
            neighbours = self._neighbours(centres, starts[first : first + step])
            offsets = self._columns.take(neighbours, axis=1)
            offsets -= centres.T[:, :, None]
            squares = self._squared_distance(offsets)
            # Past span = 1, R widens the radius by √span whatever the number of predictors.
            reach = squares.max(axis=1) * max(self.shape.span, 1)
            if not reach.all():
                raise self._too_narrow("no width, because its observations are all tied")
            squares /= reach[:, None]
            w = tricube(np.sqrt(squares, out=squares))
            w *= weights.take(neighbours)
            if not w.any(axis=1).all():
                raise self._too_narrow("no observation with any weight")
            if robustness is not None:
                robust = w * robustness[neighbours]
                # Where every neighbour is an outlier, they are all that there is to go by.
                w = np.where(robust.any(axis=1, keepdims=True), robust, w)
            root = np.sqrt(w)
            inverse, values, singular = _pseudoinverse(self._design(offsets, root), outputs)
            values *= root[:, None]
            yield Block(neighbours, values, inverse, reach, singular)

    def influence(self, offsets: Floats, inverse: Floats, reach: Floats) -> Floats:
        """What local fits would take from an observation of unit weight at each offset."""
        kernel = tricube(np.sqrt(self._squared_distance(offsets) / reach))
        return np.einsum("iok,ik->oi", inverse, self._design(offsets, kernel))

    def _design(self, offsets: Floats, scale: Floats) -> Floats:
        monomials = self.shape.monomials(len(offsets))
        design = np.empty((len(scale), len(monomials), *scale.shape[1:]))
        design[:, 0] = scale
        for column, factors in enumerate(monomials[1:], 1):
            lower = design[:, monomials.index(factors[:-1])]
            np.multiply(lower, offsets[factors[-1]], out=design[:, column])
        return design

    def _neighbours(self, centres: Floats, starts: Ints) -> Ints:
        if len(self._local) == 1:
            return sliding_window_view(self._order, self._size)[starts]
        squares = sum((self._columns[j] - centres[:, j, None]) ** 2 for j in self._local)
        return np.argpartition(squares, self._size - 1, axis=1)[:, : self._size]

    def _squared_distance(self, offsets: Floats) -> Floats:
        squares = offsets[self._local[0]] ** 2
        for j in self._local[1:]:
            squares += offsets[j] ** 2
        return squares

    def _too_narrow(self, fault: str) -> DataError:
        return DataError(
            f"with span = {self.shape.span:g}, a neighbourhood of {self._size} has {fault}. "
            "Use a larger span."
        )


def _pseudoinverse(design: Floats, outputs: int) -> tuple[Floats, Floats, bool]:
    """The first rows of (A'A)⁺ and A⁺ for each transposed design A, its columns of length 1."""
    gram = design @ design.transpose(0, 2, 1)
    lengths = np.sqrt(np.einsum("ikk->ik", gram))
    lengths[lengths == 0] = 1
    scales = lengths[:, :, None] * lengths[:, None, :]
    eigenvalues, vectors = np.linalg.eigh(gram / scales)
    # The normal equations are quick, and lose too many digits only where the SVD takes over.
    poor = eigenvalues[:, 0] < 1e-7 * eigenvalues[:, -1]
    eigenvalues[poor] = 1
    inverse = (vectors / eigenvalues[:, None, :]) @ vectors.transpose(0, 2, 1) / scales
    rows = inverse[:, :outputs] @ design
    singular = False
    if poor.any():
        left, values, right = np.linalg.svd(
            design[poor] / lengths[poor][:, :, None], full_matrices=False
        )
        kept = values > 100 * np.finfo(float).eps * values[:, :1]
        singular = kept.shape[1] < design.shape[1] or not kept.all()
        left = left / np.where(kept, values, np.inf)[:, None, :] / lengths[poor][:, :, None]
        rows[poor] = left[:, :outputs] @ right
        inverse[poor] = left @ left.transpose(0, 2, 1)
    if rows.shape[1] < outputs:  # a local constant has no slope
        inverse, rows = (np.pad(a, [(0, 0), (0, outputs - 1), (0, 0)]) for a in (inverse, rows))
    return inverse[:, :outputs], rows, singular
