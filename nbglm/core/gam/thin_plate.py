"""Thin plate regression splines (Wood 2003)."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.core.gam.r_sample import r_sample

MAX_KNOTS = 2000
_BLOCK_CELLS = 1 << 17


def default_order(dimension: int) -> int:
    """The least order m of derivative with 2m > d + 1, which gives visually smooth functions."""
    return (dimension + 3) // 2


def null_dimension(dimension: int, order: int) -> int:
    """How many polynomials the penalty leaves alone: those of degree below `order`."""
    return math.comb(order + dimension - 1, dimension)


def _polynomials(x: Floats, order: int) -> Floats:
    """The monomials of degree below `order`, with the first variable's power changing fastest."""
    columns = []
    for powers in itertools.product(range(order), repeat=x.shape[1]):
        if sum(powers) < order:
            column = np.ones(len(x))
            for variable, power in zip(x.T, reversed(powers), strict=True):
                if power:
                    column *= variable**power
            columns.append(column)
    return np.array(columns).T


def _kernel_constant(d: int, m: int) -> float:
    if d % 2:
        return math.gamma(d / 2 - m) / (4**m * math.pi ** (d / 2) * math.factorial(m - 1))
    factorials = math.factorial(m - 1) * math.factorial(m - d // 2)
    return (-1) ** (m + 1 + d // 2) / (2 ** (2 * m - 1) * math.pi ** (d / 2) * factorials)


def _kernel(x: Floats, knots: Floats, order: int) -> Floats:
    """η(‖x − knot‖), where η(r) ∝ r^(2m − d), times log r when d is even."""
    d = x.shape[1]
    squared = scipy.spatial.distance.cdist(x, knots, "sqeuclidean")
    if d % 2:
        values = np.sqrt(squared)
        values *= _kernel_constant(d, order)
    else:
        values = np.log(np.maximum(squared, np.finfo(float).tiny))
        values *= _kernel_constant(d, order) / 2
    for _ in range((2 * order - d) // 2):
        values *= squared
    return values


class _LineKernel:
    """Sums Σ δᵢ η(|x − knotᵢ|) on a line, in time linear in the number of sorted knots.

    η is an odd power, so between two knots the sum is a polynomial in x. Its coefficients are
    moments of δ over the knots to the left, less those over the knots to the right.
    """

    def __init__(self, knots: Floats, order: int) -> None:
        degree = 2 * order - 1
        self.powers = np.ascontiguousarray(np.vander(knots, degree + 1, increasing=True).T)
        binomials = [math.comb(degree, j) * (-1) ** (degree - j) for j in range(degree + 1)]
        self.moments = self.powers[::-1] * np.array(binomials)[:, None] * _kernel_constant(1, order)

    def at_knots(self, delta: Floats) -> Floats:
        left = np.cumsum(self.moments * delta, axis=1)
        left -= left[:, -1:] / 2
        return 2 * np.einsum("jk,jk->k", left, self.powers)

    def pieces(self, deltas: Floats) -> Floats:
        """The polynomials' coefficients, by power, interval and column of `deltas`."""
        left = np.zeros((len(self.moments), len(deltas) + 1, deltas.shape[1]))
        np.cumsum(self.moments[:, :, None] * deltas, axis=1, out=left[:, 1:])
        return 2 * left - left[:, -1:]


def _leading_eigenpairs(knots: Floats, order: int, k: int) -> tuple[Floats, Floats]:
    """The kernel matrix's `k` eigenvalues of largest size, in falling order, and their vectors."""
    size = len(knots)
    if size <= max(80, 4 * k):
        values, vectors = np.linalg.eigh(_kernel(knots, knots, order))
    else:
        if knots.shape[1] == 1:
            product = _LineKernel(knots[:, 0], order).at_knots
            matrix = scipy.sparse.linalg.LinearOperator((size, size), product, dtype=float)
        else:
            matrix = _kernel(knots, knots, order)
        start = np.random.default_rng(0).standard_normal(size)
        values, vectors = scipy.sparse.linalg.eigsh(matrix, k, v0=start, tol=1e-10)
    kept = np.argsort(-np.abs(values))[:k]
    kept = kept[np.argsort(-values[kept])]
    values, vectors = values[kept], vectors[:, kept]
    # An eigenvector's sign is arbitrary. Fix it, so that coefficients agree between machines.
    return values, vectors * np.copysign(1, np.exp(np.linspace(0, 3, size)) @ vectors)


def _orthogonal_to(constraints: Floats) -> Floats:
    """A basis of the null space of some rows, by reflecting each in turn on to the last axis."""
    Q = np.linalg.qr(constraints.T[::-1], mode="complete")[0]
    return Q[::-1, ::-1][:, : -len(constraints)]


def choose_knots(distinct: Floats) -> Floats:
    """The distinct centred points, or mgcv's repeatable sample of `MAX_KNOTS` of them."""
    if len(distinct) <= MAX_KNOTS:
        return distinct
    sample = r_sample(len(distinct), MAX_KNOTS)
    if distinct.shape[1] > 1:
        # mgcv puts points of several variables in order by their printed form.
        template = "*".join(["%.15g"] * distinct.shape[1])
        printed = np.array([template % tuple(point) for point in distinct.tolist()], dtype=bytes)
        sample = np.argsort(printed)[sample]
    return distinct[np.sort(sample)]


@dataclass(frozen=True)
class ThinPlate:
    """The rank-k approximation to a thin plate spline: wiggly functions, then polynomials."""

    centre: Floats
    unit: float
    knots: Floats
    """Measured from `centre` in multiples of `unit`, so that powers of them stay in range."""
    order: int
    radial: Floats
    """Each function's weights on the kernels at the knots; zero for the polynomials."""
    penalties: tuple[Floats, ...]

    @classmethod
    def on(cls, knots: Floats, centre: Floats, k: int, order: int) -> ThinPlate:
        """The basis of `k` functions from distinct, sorted `knots`, measured from `centre`."""
        # In an even dimension log r makes the truncation depend on the unit, so keep the data's.
        unit = float(np.abs(knots).max()) if knots.shape[1] % 2 else 1.0
        knots = knots / unit
        values, vectors = _leading_eigenpairs(knots, order, k)
        monomials = _polynomials(knots, order)
        Z = np.hstack([_orthogonal_to(monomials.T @ vectors), np.zeros((k, monomials.shape[1]))])
        return cls(centre, unit, knots, order, vectors @ Z, ((Z.T * values) @ Z,))

    @cached_property
    def _pieces(self) -> Floats:
        pieces = _LineKernel(self.knots[:, 0], self.order).pieces(self.radial)
        pieces[: self.order, :, -self.order :] = np.eye(self.order)[:, None, :]
        return np.ascontiguousarray(pieces.transpose(1, 0, 2))

    def __call__(self, x: Floats) -> Floats:
        x = (x - self.centre) / self.unit
        columns = np.empty((len(x), self.radial.shape[1]))
        on_line = x.shape[1] == 1
        step = max(1, _BLOCK_CELLS // (self._pieces[0].size if on_line else len(self.knots)))
        for start in range(0, len(x), step):
            block, out = x[start : start + step], columns[start : start + step]
            if on_line:
                pieces = self._pieces.take(np.searchsorted(self.knots[:, 0], block[:, 0]), axis=0)
                powers = np.vander(block[:, 0], 2 * self.order, increasing=True)
                np.matmul(powers[:, None, :], pieces, out=out[:, None, :])
            else:
                out[:] = _kernel(block, self.knots, self.order) @ self.radial
                monomials = _polynomials(block, self.order)
                out[:, -monomials.shape[1] :] = monomials
        return columns
