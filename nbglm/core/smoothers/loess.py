"""Loess (Cleveland, Grosse and Shyu 1992), computed at every point or blended from a k-d tree."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from nbglm.core.arrays import Bools, Floats
from nbglm.core.smoothers.halving import Halving, keeping_ties
from nbglm.core.smoothers.kd_tree import Blend, build_tree
from nbglm.core.smoothers.local import (
    Block,
    LocalRegression,
    Neighbourhood,
    Sparse,
    biweight,
    large_level,
    rounding_in,
)

_ROWS = 4096  # blended at once
_KEPT_CELLS = 20_000_000  # the largest map worth holding to apply again


def trimmed_scale(X: Floats) -> Floats:
    """Each column's standard deviation without its lowest and highest tenth."""
    trim = math.ceil(0.1 * len(X))
    return np.sort(X, axis=0)[trim : len(X) - trim].std(axis=0, ddof=1)


class Layout:
    """Where local fits are made: at a tree's vertices, or with no `cell` at every point."""

    def __init__(
        self, X: Floats, shape: Neighbourhood, cell: float | None, halve: Halving = keeping_ties
    ) -> None:
        self.X, self.shape = X, shape
        self.local = LocalRegression(X, shape)
        self.tree = None
        if cell is not None:
            capacity = math.floor(len(X) * (shape.span * cell))
            self.tree = build_tree(X, capacity, shape.local(X.shape[1]), halve)

    def covers(self, points: Floats) -> Bools:
        """Where the surface is defined."""
        if self.tree is not None:
            return self.tree.contains(points)
        # From a million ranges away, rounding leaves every neighbour equally distant.
        near = np.abs(points - self.X[0]) <= 1e6 * np.ptp(self.X, axis=0).max()
        return np.logical_and.reduce(near, axis=1)

    def blends(self, points: Floats) -> Iterator[tuple[Floats, Blend]]:
        """Runs of `points`, each with its blend of the tree's vertices."""
        assert self.tree is not None
        if points is self.X and len(points) <= _ROWS:
            yield points, self._own_blend
            return
        for start in range(0, max(len(points), 1), _ROWS):
            run = points[start : start + _ROWS]
            yield run, self.tree.blend(run)

    @cached_property
    def _own_blend(self) -> Blend:
        assert self.tree is not None
        return self.tree.blend(self.X)


class Operator:
    """The linear map L from y to the surface, for fixed prior and robustness weights."""

    def __init__(self, layout: Layout, weights: Floats, robustness: Floats | None = None) -> None:
        self.layout, self.weights, self.robustness = layout, weights, robustness
        self.singular = False
        """Whether any local fit so far had too few distinct points for its polynomial."""
        self._kept: list[Block] | None = None
        self._fits: tuple[Floats, Floats] | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_kept": None}

    def surface(self, y: Floats) -> Surface:
        """The smooth of y."""
        level = large_level(y)
        y = y - level
        if self.layout.tree is None:
            return Surface(self, level, y, None)
        return Surface(self, level, y, _joined(block.dot(y) for block in self._own_blocks()))

    def direct(self, y: Floats, points: Floats) -> Floats:
        """A local fit at each of `points`."""
        return _joined(block.dot(y) for block in self._blocks_at(points))

    def self_influence(self, points: Floats) -> Floats:
        """The leverage that an observation at each point has for each unit of its weight."""
        layout = self.layout
        if layout.tree is None:
            if points is layout.X:
                return self._own_fits()[0][:, 0, 0]
            return _joined(block.inverse[:, 0, 0] for block in self._blocks_at(points))
        inverse, reach = self._own_fits()
        runs = []
        for run, blend in layout.blends(points):
            total = np.zeros(len(run))
            for vertex, weights in zip(blend.vertices, blend.weights, strict=True):
                offsets = (run - layout.tree.vertices[vertex]).T
                taken = layout.local.influence(offsets, inverse[vertex], reach[vertex])
                total += np.einsum("ki,ki->i", weights, taken)
            runs.append(total)
        return _joined(runs)

    @cached_property
    def hat(self) -> Floats:
        """The diagonal of L."""
        robustness = 1 if self.robustness is None else self.robustness
        return self.self_influence(self.layout.X) * self.weights * robustness

    def direct_variance(self, points: Floats, weights: Floats) -> Floats:
        """Σⱼ lⱼ(x)²/wⱼ for a local fit at each point: its variance when Var yⱼ = 1/wⱼ."""
        each = _reciprocal(weights)
        return _joined(
            np.einsum("ij,ij->i", block.values[:, 0] ** 2, each[block.neighbours])
            for block in self._blocks_at(points)
        )

    def variance(self, points: Floats, weights: Floats) -> Floats:
        """The same for the surface."""
        tree = self.layout.tree
        if tree is None:
            return self.direct_variance(points, weights)
        root = self._to_vertices().multiply(np.sqrt(_reciprocal(weights))).tocsr()
        if root.nnz > 0.1 * math.prod(root.shape):
            root = root.toarray()
        covariance = scipy.sparse.csr_matrix(root @ root.T)
        blends = (blend.to_sparse(len(tree.vertices)) for _, blend in self.layout.blends(points))
        variance = _joined((H @ covariance).multiply(H) @ np.ones(H.shape[1]) for H in blends)
        return np.maximum(variance, 0)

    def matrix(self) -> Floats:
        """L in full."""
        V, tree = self._to_vertices().toarray(), self.layout.tree
        if tree is None:
            return V
        return tree.blend(self.layout.X).to_sparse(len(tree.vertices)) @ V

    def _to_vertices(self) -> Sparse:
        n = len(self.weights)
        return scipy.sparse.vstack([block.to_sparse(n) for block in self._own_blocks()])

    def _blocks_at(self, points: Floats) -> Iterable[Block]:
        if self.layout.tree is None and points is self.layout.X:
            return self._own_blocks()
        return self.layout.local.blocks(points, self.weights, self.robustness, slopes=False)

    def _own_blocks(self) -> Iterator[Block]:
        """The local fits at the vertices, or at the data. Small maps are computed once."""
        if self._kept is not None:
            yield from self._kept
            return
        layout, tree = self.layout, self.layout.tree
        points = layout.X if tree is None else tree.vertices
        small = points.size * 2 * layout.shape.size(len(layout.X)) <= _KEPT_CELLS
        kept, inverses, reaches = [], [], []
        for block in layout.local.blocks(points, self.weights, self.robustness, tree is not None):
            self.singular |= block.singular
            inverses.append(block.inverse)
            reaches.append(block.reach)
            if small:
                kept.append(block)
            yield block
        self._kept = kept or None
        self._fits = np.concatenate(inverses), np.concatenate(reaches)

    def _own_fits(self) -> tuple[Floats, Floats]:
        if self._fits is None:
            for _ in self._own_blocks():
                pass
        assert self._fits is not None
        return self._fits


@dataclass(frozen=True, eq=False)
class Surface:
    """The smooth of the response `level` + `y`."""

    operator: Operator
    level: float
    y: Floats
    at_vertices: Floats | None

    def __call__(self, points: Floats) -> Floats:
        """The surface at points that its layout covers."""
        if self.at_vertices is None:
            return self.level + self.operator.direct(self.y, points)
        blends = self.operator.layout.blends(points)
        return self.level + _joined(blend.dot(self.at_vertices) for _, blend in blends)

    def extended(self, points: Floats) -> Floats:
        """The surface, with a local fit at each point that the layout does not cover."""
        inside = self.operator.layout.covers(points)
        values = np.empty(len(points))
        values[inside] = self(points[inside])
        values[~inside] = self.level + self.operator.direct(self.y, points[~inside])
        return values

    @cached_property
    def fitted(self) -> Floats:
        """The surface at the data."""
        return self(self.operator.layout.X)


def robust_surface(plain: Operator, y: Floats, iterations: int) -> Surface:
    """Fit `iterations` times, each time playing down the outliers of the fit before."""
    surface, rounding = plain.surface(y), rounding_in(y)
    for _ in range(iterations - 1):
        errors = np.abs(surface.y - replace(surface, level=0.0).fitted)
        # With half the points fitted exactly, the weights would be decided by rounding.
        if np.median(errors) <= rounding:
            break
        surface = Operator(plain.layout, plain.weights, biweight(errors)).surface(y)
    return surface


def _joined(parts: Iterable[Floats]) -> Floats:
    return np.concatenate([np.empty(0), *parts])


def _reciprocal(weights: Floats) -> Floats:
    return np.divide(1, weights, out=np.zeros(len(weights)), where=weights > 0)
