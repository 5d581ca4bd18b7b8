"""A log-likelihood that depends on its parameters through a few linear predictors to a row.

With ηⱼ = Zⱼγ, a kind of model gives each row's ℓ, uⱼ = ∂ℓ/∂ηⱼ and Wⱼₖ = −∂²ℓ/∂ηⱼ∂ηₖ. Then the
score is Σ Zⱼ'uⱼ and the information is Σ Zⱼ'WⱼₖZₖ. Each Z is a model matrix made orthonormal, a
block of rows at a time, so that collinear columns cost no accuracy and no dense copy is kept.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.blocks import map_blocks
from nbglm.core.least_squares import Solution, least_squares
from nbglm.core.likelihood.maximiser import Maximum, Point, maximise
from nbglm.core.matrix import Matrix
from nbglm.errors import FitError

Derivatives: TypeAlias = tuple[Floats, Floats, Floats]
"""ℓ, u and W, with the rows on the last axis. Only Wⱼₖ for k ≤ j is read."""
Kernel: TypeAlias = Callable[[Floats, Floats], Derivatives]
"""Takes some rows of the response, and their m × n linear predictors."""

_BLOCK_CELLS = 120_000
_EASY_STEPS = 12
_LEAP = 4.0  # a step may move a linear predictor by this much, plus its own size


def orthonormal(X: Matrix, weights: Floats) -> Solution:
    """Return a solution whose `root` T gives XT a weighted mean square of I, without aliases."""
    shares, (n, p) = weights / weights.sum(), X.shape
    if not X.is_small:  # the triangles of small blocks stand for the rows, in little memory

        def triangle(rows: slice) -> Floats:
            return np.asarray(np.linalg.qr(X.block(rows, np.sqrt(shares[rows])), "r"))

        R = np.empty((0, p))
        for piece in map_blocks(triangle, n, max(_BLOCK_CELLS // (4 * p), 4 * p)):
            R = np.asarray(np.linalg.qr(np.vstack([R, piece]), "r"))
        X, shares = Matrix.from_array(R), np.ones(len(R))
    return least_squares(X, np.zeros(len(shares)), shares)


@dataclass(frozen=True, eq=False)
class Index:
    """The linear predictor X `root` γ + `offset`, for the parameters γ from `first` on."""

    X: Matrix
    root: Floats
    first: int
    offset: Floats | None = None

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.root.shape[1])

    def times(self, gamma: Floats) -> Floats:
        return self.X @ (self.root @ gamma[self.span])


@dataclass(frozen=True, eq=False)
class Objective:
    """The weighted mean of ℓ over rows that all have weight.

    `to_parameters` takes γ to the parameters as they are reported, with a zero row for an aliased
    one. `starts` are values of γ from which to climb, the likeliest first.
    """

    kernel: Kernel
    y: Floats
    weights: Floats
    indices: Sequence[Index]
    to_parameters: Floats
    starts: Sequence[Floats]

    @cached_property
    def total(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def _block_rows(self) -> int:
        widest = max(index.X.shape[1] for index in self.indices)
        return max(_BLOCK_CELLS // (2 * widest + len(self.indices) ** 2), 512)

    def _columns(self, rows: slice) -> list[Floats]:
        """Return each Z', made once for the indices that share it."""
        distinct = {(id(index.X), id(index.root)): index for index in self.indices}
        made = {key: index.root.T @ index.X.block(rows).T for key, index in distinct.items()}
        return [made[id(index.X), id(index.root)] for index in self.indices]

    @cached_property
    def _only_block(self) -> list[Floats] | None:
        return self._columns(slice(None)) if len(self.y) <= self._block_rows else None

    def _rows(self, gamma: Floats, rows: slice) -> tuple[list[Floats], Derivatives]:
        Z = self._only_block or self._columns(rows)
        eta = np.empty((len(Z), rows.stop - rows.start))
        for j, index in enumerate(self.indices):
            np.dot(gamma[index.span], Z[j], out=eta[j])
            if index.offset is not None:
                eta[j] += index.offset[rows]
        return Z, self.kernel(self.y[rows], eta)

    def point(self, at: Floats) -> Point:
        size, spans = len(at), [index.span for index in self.indices]

        def of_block(rows: slice) -> tuple[float, Floats, Floats]:
            (Z, (values, u, W)), w = self._rows(at, rows), self.weights[rows]
            gradient, half = np.zeros(size), np.zeros((size, size))
            for j, span in enumerate(spans):
                gradient[span] += np.dot(Z[j], w * u[j])
                for k in range(j + 1):
                    product = np.dot(Z[j] * (w * W[j, k]), Z[k].T)
                    half[span, spans[k]] += product / 2 if j == k else product
            return float(w @ values), gradient, half

        value, gradient, half = 0.0, np.zeros(size), np.zeros((size, size))
        with np.errstate(all="ignore"):
            for more in map_blocks(of_block, len(self.y), self._block_rows):
                value, gradient, half = value + more[0], gradient + more[1], half + more[2]
            total = self.total
            return Point(at, value / total, gradient / total, (half + half.T) / total)

    def safe_share(self, at: Floats, step: Floats) -> float:
        excess = 1.0
        for index in self.indices:
            change = index.times(step)
            if np.abs(change, out=change).max() > _LEAP:
                room = index.times(at)
                change /= np.add(np.abs(room, out=room), _LEAP, out=room)
                excess = max(excess, float(change.max()))
        return 1 / excess

    def maximum(self, free: Floats | None = None) -> Maximum:
        """Climb within the span of `free`. A hard climb hints at other peaks, so start again."""
        found: list[Maximum] = []
        for start in self.starts:
            point = self.point(start if free is None else free @ (free.T @ start))
            if point.is_valid:
                found.append(maximise(self, point, free))
                if found[0].converged and found[0].iterations <= _EASY_STEPS:
                    break
        if not found:
            raise FitError(
                "The likelihood is too small to compute at the start. Check that any offset is on "
                "the scale of the link, as log(exposure) is."
            )
        return max(found, key=lambda maximum: round(maximum.point.value, 9))

    def scores(self, at: Floats) -> Floats:
        """Return each row's weighted score in γ."""

        def of_block(rows: slice) -> Floats:
            Z, (_, u, _) = self._rows(at, rows)
            scores = np.zeros((len(at), u.shape[1]))
            for j, index in enumerate(self.indices):
                scores[index.span] += Z[j] * (self.weights[rows] * u[j])
            return scores.T

        return np.concatenate(list(map_blocks(of_block, len(self.y), self._block_rows)))


def coordinates(X: Matrix, root: Floats, weights: Floats, target: Floats) -> Floats:
    """Return the γ whose linear predictor is nearest a target, for an `orthonormal` root."""
    return X.transpose_dot(weights * target) @ root / weights.sum()
