"""Thin plate regression splines (Wood 2003)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy

from nbglm.core.arrays import EPSILON, Floats
from nbglm.core.gam.bases import complete_basis
from nbglm.core.gam.r_sample import r_sample

MAX_KNOTS = 2000
_BLOCK_CELLS = 1 << 15
_RUN = 16
_ONES, _TWICE_SO_FAR = np.ones(_RUN), np.triu(np.full((_RUN, _RUN), 2.0))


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
        self.powers = np.ones((degree + 1, knots.size))
        for j in range(degree):
            np.multiply(self.powers[j], knots, out=self.powers[j + 1])
        binomials = [math.comb(degree, j) * (-1) ** (degree - j) for j in range(degree + 1)]
        self.moments = self.powers[::-1] * np.array(binomials)[:, None] * _kernel_constant(1, order)

    def at_knots(self, delta: Floats) -> Floats:
        return np.einsum("jk,jk->k", _left_less_right(self.moments, delta)[:, 1:], self.powers)

    def pieces(self, deltas: Floats) -> Floats:
        """The polynomials' coefficients, by power, column of `deltas` and interval."""
        return _left_less_right(self.moments[:, None, :], deltas.T)


def _left_less_right(first: Floats, second: Floats) -> Floats:
    """At each of the n + 1 cuts of the last axis, sum `first * second` to the left less the right.

    cumsum waits for each addition before the next. BLAS sums many short runs at once.
    """
    *rows, n = np.broadcast(first, second).shape
    terms = np.zeros((*rows, (n // _RUN + 1) * _RUN))
    np.multiply(first, second, out=terms[..., 1 : n + 1])
    runs = terms.reshape(-1, _RUN)
    totals = (runs @ _ONES).reshape(*rows, -1).cumsum(axis=-1)
    # Left less right is twice (left less half of all). Each run starts from that, at its own cut.
    starts = terms[..., ::_RUN]
    starts[..., 1:] += totals[..., :-1]
    starts -= totals[..., -1:] / 2
    return (runs @ _TWICE_SO_FAR).reshape(terms.shape)[..., : n + 1]


def _lanczos(product: Callable[[Floats], Floats], start: Floats, k: int) -> tuple[Floats, Floats]:
    """The `k` largest eigenvalues of a symmetric operator, all simple, and their vectors.

    On a line the eigenvalues fall so fast that about 2k products suffice. ARPACK needs as many,
    but spends twice as long between them.
    """
    basis = np.empty((min(start.size, 4 * k + 40), start.size))
    diagonal, beside = [], []
    vector, length = start, math.sqrt(start @ start)
    for j in range(len(basis)):
        np.multiply(vector, 1 / length, out=basis[j])
        vector, known, recent = product(basis[j]), basis[: j + 1], basis[max(j - 1, 0) : j + 1]
        overlap = recent @ vector
        vector -= overlap @ recent
        vector -= (known @ vector) @ known  # Rounding error would bring old directions back.
        length = math.sqrt(vector @ vector)
        diagonal.append(overlap[-1])
        beside.append(length)
        if (j > 1.7 * k + 2 and j % (1 + k // 16) == 0) or j + 1 == len(basis) or not length:
            values, vectors, _ = scipy.linalg.lapack.dstev(diagonal, beside[: max(j, 1)])
            largest = np.argsort(-np.abs(values))[:k]
            allowed = np.maximum(1e-8 * np.abs(values[largest]), EPSILON * np.abs(values).max())
            if (length * np.abs(vectors[-1, largest]) <= allowed).all():
                break
    return values[largest], (vectors[:, largest].T @ known).T


@lru_cache(maxsize=4)
def _start_vector(size: int) -> Floats:
    return np.random.default_rng(0).random(size) - 0.5


def _leading_eigenpairs(knots: Floats, order: int, k: int) -> tuple[Floats, Floats]:
    """The kernel matrix's `k` eigenvalues of largest size, in falling order, and their vectors."""
    size = len(knots)
    start = _start_vector(size)
    if size <= 4 * k + 40:
        values, vectors = np.linalg.eigh(_kernel(knots, knots, order))
    elif knots.shape[1] == 1:
        values, vectors = _lanczos(_LineKernel(knots[:, 0], order).at_knots, start, k)
    else:
        values, vectors = scipy.sparse.linalg.eigsh(
            _kernel(knots, knots, order), k, v0=start, tol=1e-10
        )
    kept = np.argsort(-np.abs(values))[:k]
    kept = kept[np.argsort(-values[kept])]
    values, vectors = values[kept], vectors[:, kept]
    # An eigenvector's sign is arbitrary. Fix it, so that coefficients agree between machines.
    return values, vectors * np.copysign(1, start @ vectors)


def _orthogonal_to(constraints: Floats) -> Floats:
    """A basis of the null space of some rows, by reflecting each in turn on to the last axis."""
    return complete_basis(constraints.T[::-1])[::-1, ::-1][:, : -len(constraints)]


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
    """Each wiggly function's weights on the kernels at the knots."""
    penalties: tuple[Floats, ...]

    @classmethod
    def on(cls, knots: Floats, centre: Floats, k: int, order: int) -> ThinPlate:
        """The basis of `k` functions from distinct, sorted `knots`, measured from `centre`."""
        # In an even dimension log r makes the truncation depend on the unit, so keep the data's.
        unit = float(np.abs(knots).max()) if knots.shape[1] % 2 else 1.0
        knots = knots / unit
        values, vectors = _leading_eigenpairs(knots, order, k)
        monomials = _polynomials(knots, order)
        Z = _orthogonal_to(monomials.T @ vectors)
        penalty = np.zeros((k, k))
        penalty[: Z.shape[1], : Z.shape[1]] = (Z.T * values) @ Z
        return cls(centre, unit, knots, order, (Z.T @ vectors.T).T, (penalty,))

    @cached_property
    def _pieces(self) -> Floats:
        return _LineKernel(self.knots[:, 0], self.order).pieces(self.radial).copy()

    def _on_line(self, x: Floats) -> Floats:
        """The wiggly functions as rows, by Horner's rule on each point's polynomial piece."""
        intervals = np.searchsorted(self.knots[:, 0], x)
        values = self._pieces[-1].take(intervals, axis=1)
        for coefficients in self._pieces[-2::-1]:
            values *= x
            values += coefficients.take(intervals, axis=1)
        return values

    def __call__(self, x: Floats) -> Floats:
        x = (x - self.centre) / self.unit
        n_wiggly, on_line = self.radial.shape[1], x.shape[1] == 1
        columns = np.empty((len(self.penalties[0]), len(x)))
        columns[n_wiggly:] = _polynomials(x, self.order).T
        step = max(32, _BLOCK_CELLS // (n_wiggly if on_line else len(self.knots)))
        for start in range(0, len(x), step):
            block, out = x[start : start + step], columns[:n_wiggly, start : start + step]
            if on_line:
                out[:] = self._on_line(block[:, 0])
            else:
                out[:] = self.radial.T @ _kernel(block, self.knots, self.order).T
        return columns.T
