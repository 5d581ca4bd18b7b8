"""Cleveland's (1979, 1981) robust locally weighted lines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nbglm.core.arrays import Floats, Ints
from nbglm.core.smoothers.local import BLOCK_CELLS, biweight, nearest_windows, tricube


@dataclass(frozen=True)
class Lowess:
    """The points where a line was fitted, the fit there, and the weights that gave it."""

    x: Floats
    y: Floats
    robustness: Floats

    def __call__(self, x: Floats) -> Floats:
        return np.interp(x, self.x, self.y, left=np.nan, right=np.nan)


def fit_lowess(x: Floats, y: Floats, span: float, iterations: int, delta: float) -> Lowess:
    """Smooth y on x, fitting lines about `delta` apart and interpolating between them."""
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    size = min(max(int(span * len(x) + 1e-7), 2), len(x))
    anchors = _anchors(x, delta)
    robustness = np.ones(len(x))
    for remaining in range(iterations, -1, -1):
        values = _local_lines(x, y, robustness, anchors, size)
        errors = np.abs(y - np.interp(x, x[anchors], values))
        # With half the points fitted exactly, the weights would be decided by rounding.
        if not remaining or 6 * np.median(errors) <= 1e-7 * errors.mean():
            break
        robustness = biweight(errors)
    unsorted = np.empty(len(x))
    unsorted[order] = robustness
    return Lowess(x[anchors], values, unsorted)


def _anchors(x: Floats, delta: float) -> Ints:
    """From each anchor go to the last point within `delta`, or else the next distinct one."""
    next_distinct = np.searchsorted(x, x, "right")
    jumps = np.maximum(np.searchsorted(x, x + delta, "right") - 1, next_distinct).tolist()
    anchors = [0]
    while jumps[anchors[-1]] < len(x):
        anchors.append(jumps[anchors[-1]])
    return np.array(anchors)


def _local_lines(x: Floats, y: Floats, robustness: Floats, anchors: Ints, size: int) -> Floats:
    values = y[anchors]
    centres = x[anchors]
    starts = nearest_windows(x, centres, size)
    radii = np.maximum(centres - x[starts], x[starts + size - 1] - centres)
    unit = x[-1] - x[0]
    wide = np.flatnonzero(radii > 0)
    step = max(BLOCK_CELLS // size, 1)
    windows = [np.lib.stride_tricks.sliding_window_view(v, size) for v in (x, y, robustness)]
    for block in (wide[i : i + step] for i in range(0, len(wide), step)):
        near_x, near_y, w = (window[starts[block]] for window in windows)
        offsets = (near_x - centres[block, None]) / unit
        distances = np.abs(offsets) * (unit / radii[block, None])
        w *= np.where(distances <= 0.001, 1, tricube(distances) * (distances <= 0.999))
        totals = w.sum(axis=1)
        w /= np.where(totals > 0, totals, 1)[:, None]
        middle = np.einsum("ij,ij->i", w, offsets)
        offsets -= middle[:, None]
        spread = np.einsum("ij,ij,ij->i", w, offsets, offsets)
        # Points bunched within a thousandth of the range get a mean, not a line.
        slope = np.einsum("ij,ij,ij->i", w, offsets, near_y) / np.where(
            spread > 1e-6, spread, np.inf
        )
        lines = np.einsum("ij,ij->i", w, near_y) - slope * middle
        values[block] = np.where(totals > 0, lines, values[block])
    for anchor in np.flatnonzero(radii == 0):
        tied = x == centres[anchor]
        if robustness[tied].any():
            values[anchor] = np.average(y[tied], weights=robustness[tied])
    return values
