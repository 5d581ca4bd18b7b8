"""Cleveland's (1979, 1981) robust locally weighted lines."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nbglm.core.arrays import Floats, Ints
from nbglm.core.smoothers.local import (
    BLOCK_CELLS,
    biweight,
    large_level,
    nearest_windows,
    rounding_in,
    tricube,
)


class Lowess:
    """Lines fitted at anchors about `delta` apart, and interpolation between them."""

    def __init__(self, x: Floats, span: float, delta: float) -> None:
        self._order = np.argsort(x, kind="stable")
        self._x, self._sorted = x, x[self._order]
        self._size = min(max(int(span * len(x) + 1e-7), 2), len(x))
        self._anchors = _anchors(self._sorted, delta)
        self.knots = self._sorted[self._anchors]

    def at_knots(self, y: Floats, robustness: Floats) -> Floats:
        """The fit at the anchors."""
        y = y[self._order]
        lines = _local_lines(self._sorted, robustness[self._order], self._anchors, self._size)
        return np.array([w @ y[i : i + len(w)] for run in lines for i, w in zip(*run, strict=True)])

    def robust(self, y: Floats, iterations: int) -> tuple[Floats, Floats]:
        """The fit at the anchors after so many reweightings, and the weights that gave it."""
        robustness: Floats = np.ones(len(y))
        level, rounding = large_level(y), rounding_in(y)
        y = y - level
        values = self.at_knots(y, robustness)
        for _ in range(iterations):
            errors = np.abs(y - np.interp(self._x, self.knots, values))
            # With half the points fitted exactly, the weights would be decided by rounding.
            if np.median(errors) <= max(1e-7 * errors.mean() / 6, rounding):
                break
            robustness = biweight(errors)
            values = self.at_knots(y, robustness)
        return level + values, robustness

    @property
    def hat(self) -> Floats:
        """The leverages of the fit without reweighting."""
        return self._moments[0]

    def variance(self, x: Floats) -> Floats:
        """The variance of that fit at x, when y has variance 1."""
        _, squares, products = self._moments
        left, share = self._between(x)
        right = np.minimum(left + 1, len(squares) - 1)
        own = (1 - share) ** 2 * squares[left] + share**2 * squares[right]
        return own + 2 * share * (1 - share) * products[right]

    def _between(self, x: Floats) -> tuple[Ints, Floats]:
        share, left = np.modf(np.interp(x, self.knots, np.arange(len(self.knots))))
        return left.astype(np.intp), share

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Floats]:
        """The leverages; and each anchor's row times itself, and times the row before."""
        n = len(self._x)
        position = np.add(*self._between(self._sorted))
        hat, before = np.zeros(n), np.zeros(n)
        squares: list[float] = []
        products = []
        for block in _local_lines(self._sorted, np.ones(n), self._anchors, self._size):
            for start, w in zip(*block, strict=True):
                window = slice(start, start + len(w))
                hat[window] += w * np.maximum(1 - np.abs(position[window] - len(squares)), 0)
                squares.append(w @ w)
                products.append(w @ before[window])
                before[:] = 0
                before[window] = w
        return hat[np.argsort(self._order)], np.array(squares), np.array(products)


def _anchors(x: Floats, delta: float) -> Ints:
    """From each anchor go to the last point within `delta`, or else the next distinct one."""
    next_distinct = np.searchsorted(x, x, "right")
    jumps = np.maximum(np.searchsorted(x, x + delta, "right") - 1, next_distinct).tolist()
    anchors = [0]
    while jumps[anchors[-1]] < len(x):
        anchors.append(jumps[anchors[-1]])
    return np.array(anchors)


def _local_lines(
    x: Floats, robustness: Floats, anchors: Ints, size: int
) -> Iterator[tuple[Ints, Floats]]:
    """For runs of anchors: where each one's window starts, and its weights on y from there."""
    centres = x[anchors]
    starts = nearest_windows(x, centres, size)
    radii = np.maximum(centres - x[starts], x[starts + size - 1] - centres)
    tied = np.flatnonzero(radii == 0)
    edges = np.arange(0, len(anchors), max(BLOCK_CELLS // size, 1))
    near_x, near_robustness = (sliding_window_view(v, size) for v in (x, robustness))
    start: Ints
    offsets: Floats
    for first, last in pairwise(np.unique([*edges, *tied, *(tied + 1), len(anchors)])):
        run = slice(first, last)
        if radii[first] == 0:
            rows = np.flatnonzero(x == centres[first])
            start, offsets, w = rows[:1], np.zeros((1, len(rows))), robustness[rows][None]
        else:
            start = starts[run]
            offsets = near_x[start]
            offsets -= centres[run, None]
            offsets /= radii[run, None]
            distances = np.abs(offsets)
            w = tricube(distances)
            w[distances <= 0.001], w[distances > 0.999] = 1, 0
            w *= near_robustness[start]
        total = w.sum(axis=1)
        lost = np.flatnonzero(total == 0)  # among outliers only, keep y itself
        own = np.clip(anchors[run][lost] - start[lost], 0, w.shape[1] - 1)
        w[lost, own] = total[lost] = 1
        middle = np.einsum("ij,ij->i", w, offsets) / total
        offsets -= middle[:, None]
        weighted = w * offsets
        spread = np.einsum("ij,ij->i", weighted, offsets)
        # Points bunched within a thousandth of the range get a mean, not a line.
        sloped = np.sqrt(spread / total) * radii[run] > 0.001 * (x[-1] - x[0])
        weighted *= (middle / np.where(sloped, spread, np.inf))[:, None]
        w /= total[:, None]
        w -= weighted
        yield start, w
