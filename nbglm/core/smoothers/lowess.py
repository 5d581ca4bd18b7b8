"""Cleveland's (1979, 1981) robust locally weighted lines."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.blocks import reuse_temporaries
from nbglm.core.smoothers.condensed import Condensed
from nbglm.core.smoothers.local import (
    BLOCK_CELLS,
    biweight,
    large_level,
    median,
    nearest_windows,
    rounding_in,
    tricube,
)

_NEAR, _FAR = 0.001, 0.999  # shares of the radius within which the weight is 1, and beyond which 0
_MANY_POINTS, _FEW_ANCHORS = 10_000, 250  # when condensing the points pays


class Lowess:
    """Lines fitted at anchors about `delta` apart, and interpolation between them."""

    def __init__(self, x: Floats, span: float, delta: float) -> None:
        self._order = np.argsort(x, kind="stable")
        self._sorted = x[self._order]
        self._anchors = _anchors(self._sorted, delta)
        self.knots = self._sorted[self._anchors]
        self._lines = self._lines_for(span)

    def with_span(self, span: float) -> Lowess:
        other = copy(self)
        other._lines = self._lines_for(span)
        return other

    def at_knots(self, y: Floats) -> Floats:
        """The fit at the anchors, without reweighting."""
        return self._lines.fitter(y[self._order])(np.ones(len(y)))

    def at_points(self, values: Floats) -> Floats:
        """Interpolate from the anchors to x."""
        return self._unsorted(np.interp(self._sorted, self.knots, values))

    def robust(self, y: Floats, iterations: int) -> tuple[Floats, Floats]:
        """The fit at the anchors after so many reweightings, and the weights that gave it."""
        robustness: Floats = np.ones(len(y))
        level, rounding = large_level(y), rounding_in(y)
        y = y[self._order] - level
        fit = self._lines.fitter(y)
        values = fit(robustness)
        for _ in range(iterations):
            errors = np.abs(y - np.interp(self._sorted, self.knots, values))
            # With half the points fitted exactly, the weights would be decided by rounding.
            if (typical := median(errors)) <= max(1e-7 * errors.mean() / 6, rounding):
                break
            robustness = biweight(errors, typical)
            values = fit(robustness)
        return level + values, self._unsorted(robustness)

    @property
    def hat(self) -> Floats:
        """The leverages of the fit without reweighting."""
        return self._unsorted(self._lines.moments[0])

    def variance(self, x: Floats | None = None) -> Floats:
        """The variance of that fit at x, or at the sorted points, when y has variance 1."""
        _, squares, products = self._lines.moments
        x = self._sorted if x is None else x
        # With s the share of the way from anchor a to b, it is (1 − s)² aa + s² bb + 2s(1 − s) ab.
        position = np.interp(x, self.knots, np.arange(len(self.knots)))
        left = position.astype(np.intp)
        share = position - left
        apart = np.append(squares[:-1] + squares[1:] - 2 * products[1:], 0)
        return np.interp(x, self.knots, squares) - share * (1 - share) * apart[left]

    def _lines_for(self, span: float) -> _Lines:
        n = len(self._sorted)
        condenses = n >= _MANY_POINTS and len(self._anchors) <= _FEW_ANCHORS
        kind = _LinesByNode if condenses else _LinesByPoint
        return kind(self._sorted, self._anchors, min(max(int(span * n + 1e-7), 2), n))

    def _unsorted(self, values: Floats) -> Floats:
        result = np.empty_like(values)
        result[self._order] = values
        return result


def _anchors(x: Floats, delta: float) -> Ints:
    """From each anchor go to the last point within `delta`, or else the next distinct one."""
    next_distinct = np.searchsorted(x, x, "right")
    jumps = np.maximum(np.searchsorted(x, x + delta, "right") - 1, next_distinct).tolist()
    anchors = [0]
    while jumps[anchors[-1]] < len(x):
        anchors.append(jumps[anchors[-1]])
    return np.array(anchors)


def _kernel(offsets: Floats) -> Floats:
    distances = np.abs(offsets)
    w = tricube(distances)
    w[distances <= _NEAR], w[distances > _FAR] = 1, 0
    return w


class _Lines(ABC):
    """A weighted line at each anchor of sorted x, through its `size` nearest points.

    An anchor's row is the weights on y that give its fit. Offsets from it are in radii.
    """

    def __init__(self, x: Floats, anchors: Ints, size: int) -> None:
        self.x, self.anchors, self.size = x, anchors, size
        self.centres = centres = x[anchors]
        self.starts = starts = nearest_windows(x, centres, size)
        self.radii = np.maximum(centres - x[starts], x[starts + size - 1] - centres)

    @abstractmethod
    def fitter(self, y: Floats) -> Callable[[Floats], Floats]:
        """Return the fit at the anchors, as a function of the robustness weights."""

    @cached_property
    @abstractmethod
    def moments(self) -> tuple[Floats, Floats, Floats]:
        """The leverages; and each anchor's row times itself, and times the row before."""

    def _is_sloped(self, variance: Floats, run: slice = slice(None)) -> Bools:
        """Points bunched within a thousandth of the range get a mean, not a line."""
        return np.sqrt(variance) * self.radii[run] > 0.001 * (self.x[-1] - self.x[0])

    def _position(self) -> Floats:
        """Each point's place among the anchors: 2.5 is halfway from the third to the fourth."""
        return np.interp(self.x, self.centres, np.arange(len(self.centres)))


class _LinesByPoint(_Lines):
    """Weighs every point of every window."""

    def fitter(self, y: Floats) -> Callable[[Floats], Floats]:
        return lambda robustness: np.array([w @ y[window] for window, w in self._rows(robustness)])

    @cached_property
    def moments(self) -> tuple[Floats, Floats, Floats]:
        n, position = len(self.x), self._position()
        hat, before = np.zeros(n), np.zeros(n)
        squares, products = np.empty((2, len(self.anchors)))
        for a, (window, w) in enumerate(self._rows(np.ones(n))):
            hat[window] += w * np.maximum(1 - np.abs(position[window] - a), 0)
            squares[a], products[a] = w @ w, w @ before[window]
            before[:] = 0
            before[window] = w
        return hat, squares, products

    def _rows(self, robustness: Floats) -> Iterator[tuple[slice, Floats]]:
        """Each anchor's window, and its row there."""
        x, anchors, centres, radii = self.x, self.anchors, self.centres, self.radii
        tied = np.flatnonzero(radii == 0)
        edges = np.arange(0, len(anchors), max(BLOCK_CELLS // self.size, 1))
        near_x, near_robustness = (sliding_window_view(v, self.size) for v in (x, robustness))
        start: Ints
        offsets: Floats
        for first, last in pairwise(np.unique([*edges, *tied, *(tied + 1), len(anchors)])):
            run = slice(first, last)
            if radii[first] == 0:
                rows = np.flatnonzero(x == centres[first])
                start, offsets, w = rows[:1], np.zeros((1, len(rows))), robustness[rows][None]
            else:
                start = self.starts[run]
                offsets = near_x[start]
                offsets -= centres[run, None]
                offsets /= radii[run, None]
                w = _kernel(offsets)
                w *= near_robustness[start]
            total = w.sum(axis=1)
            lost = np.flatnonzero(total == 0)  # among outliers only, keep y itself
            own = np.clip(anchors[run][lost] - start[lost], 0, w.shape[1] - 1)
            w[lost, own] = total[lost] = 1
            middle = np.einsum("ij,ij->i", w, offsets) / total
            offsets -= middle[:, None]
            weighted = w * offsets
            spread = np.einsum("ij,ij->i", weighted, offsets)
            sloped = self._is_sloped(spread / total, run)
            weighted *= (middle / np.where(sloped, spread, np.inf))[:, None]
            w /= total[:, None]
            w -= weighted
            yield from ((slice(i, i + len(row)), row) for i, row in zip(start, w, strict=True))


class _LinesByNode(_Lines):
    """The same lines, from a few thousand nodes that stand for the points.

    Between the places where some anchor's kernel changes form, every kernel is a polynomial of
    degree 9. A line needs it times u², of degree 11, and a product of two rows has degree 20.
    """

    def fitter(self, y: Floats) -> Callable[[Floats], Floats]:
        condensed, windows = self._condense(12)

        def fit(robustness: Floats) -> Floats:
            masses = condensed.masses(robustness, robustness * y)
            sums = np.array([terms @ masses[nodes] for nodes, terms in windows])
            values = (self._coefficients(sums[:, :, 0]) * sums[:, :2, 1]).sum(axis=1)
            return np.where(sums[:, 0, 0] > 0, values, y[self.anchors])  # or among outliers only

        return fit

    @cached_property
    def moments(self) -> tuple[Floats, Floats, Floats]:
        x, position = self.x, self._position()
        condensed, windows = self._condense(21)
        masses = condensed.masses(np.ones(len(x)))[:, 0]
        lines = self._coefficients(np.array([terms @ masses[nodes] for nodes, terms in windows]))
        hat, before = np.zeros(len(x)), np.zeros(len(masses))
        squares, products = np.empty((2, len(self.anchors)))
        bounds = [0, *self.anchors, len(x)]
        for a, ((nodes, terms), line) in enumerate(zip(windows, lines, strict=True)):
            w = line @ terms[:2]
            weighted = w * masses[nodes]
            squares[a], products[a] = weighted @ w, weighted @ before[nodes]
            before[:] = 0
            before[nodes] = w
            near = slice(bounds[a], bounds[a + 2])  # the points that this anchor helps to fit
            u = x[near] - self.centres[a]
            u = u / self.radii[a] if self.radii[a] else np.sign(u)
            hat[near] += _kernel(u) * (line[0] + line[1] * u) * (1 - np.abs(position[near] - a))
        return hat, squares, products

    def _condense(self, count: int) -> tuple[Condensed, list[tuple[slice, Floats]]]:
        """Also each anchor's nodes, and there its kernel times 1, u and u²."""
        reuse_temporaries()
        x, centres, radii = self.x, self.centres, self.radii
        cuts = np.column_stack(
            [np.searchsorted(x, centres - share * radii, "left") for share in (_FAR, _NEAR)]
            + [np.searchsorted(x, centres + share * radii, "right") for share in (_NEAR, _FAR)]
        )
        condensed, windows = Condensed(x, cuts, count), []
        bounds = condensed.first_node(cuts).tolist()
        for centre, radius, (start, near, past, stop) in zip(centres, radii, bounds, strict=True):
            u = condensed.offsets(slice(start, stop), centre) / (radius or 1)
            w = tricube(np.abs(u))
            w[near - start : past - start] = 1
            windows.append((slice(start, stop), np.array([w, w * u, w * u * u])))
        return condensed, windows

    def _coefficients(self, sums: Floats) -> Floats:
        """From Σw, Σwu and Σwu²: the a and b for which each anchor's row is w(a + bu)."""
        total = np.where(sums[:, 0] > 0, sums[:, 0], 1)
        middle = sums[:, 1] / total
        variance = np.maximum(sums[:, 2] / total - middle**2, 0)
        tilt = middle / np.where(self._is_sloped(variance), variance, np.inf)
        return np.column_stack([1 + middle * tilt, -tilt]) / total[:, None]
