"""Which of very many marks to draw, so that the picture keeps its look and all its outliers."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nbglm.display.chart import Band, Layer, Line, Points, Rug

Floats = NDArray[np.float64]
Positions = NDArray[np.intp]


def floats(values: ArrayLike) -> Floats:
    """A layer's values as a vector."""
    return np.asarray(values, dtype=float).ravel()


def thin(layer: Layer, most: int) -> Layer:
    """The layer with at most about `most` marks."""
    if isinstance(layer, Points | Line | Band | Rug) and np.size(layer.x) > most:
        x = floats(layer.x)
        if isinstance(layer, Rug):
            return replace(layer, x=x[_scattered(x, np.zeros_like(x), most // 4)])
        if isinstance(layer, Band):
            lower, upper = floats(layer.lower), floats(layer.upper)
            kept = np.union1d(_turning(lower, most // 2), _turning(upper, most // 2))
            return replace(layer, x=x[kept], lower=lower[kept], upper=upper[kept])
        y = floats(layer.y)
        kept = _scattered(x, y, most) if isinstance(layer, Points) else _turning(y, most)
        return replace(layer, x=x[kept], y=y[kept])
    return layer


def point_style(layer: Points) -> tuple[float, float]:
    """The diameter in pixels and the opacity of points, both falling as the points multiply."""
    crowd = math.log10(max(1, np.size(layer.x)))
    diameter = np.interp(crowd, [1.3, 2.5, 4], [7.0, 5.0, 2.8])
    opacity = np.interp(crowd, [1.3, 2.5, 4], [0.8 if layer.color == "data" else 1.0, 0.6, 0.3])
    return layer.size * float(diameter), float(opacity)


def _scattered(x: Floats, y: Floats, most: int) -> Positions:
    """The extremes, a point from every occupied cell of a grid, and a sample to show density."""
    finite = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if finite.size <= most:
        return finite
    x, y = x[finite], y[finite]
    side = 4 * math.isqrt(most)
    while True:
        occupant = np.full(side * side, -1)
        occupant[_cell(x, side) * side + _cell(y, side)] = np.arange(x.size)
        spread = occupant[occupant >= 0]
        if spread.size <= most // 2:
            break
        side = int(0.9 * side * math.sqrt(most // 2 / spread.size))
    # A fixed seed: the same data always give the same picture.
    sample = np.random.default_rng(0).integers(x.size, size=most - spread.size - 4)
    extremes = [x.argmin(), x.argmax(), y.argmin(), y.argmax()]
    return finite[np.unique(np.concatenate([spread, sample, extremes]))]


def _cell(values: Floats, side: int) -> Positions:
    low = values.min()
    return ((values - low) / ((values.max() - low) or 1.0) * (side - 1)).astype(np.intp)


def _turning(y: Floats, most: int) -> Positions:
    """The ends of a curve, and the lowest and highest point (or a gap) in each run along it."""
    run = math.ceil(2 * y.size / most)
    runs = np.pad(y, (0, -y.size % run), mode="edge").reshape(-1, run)
    starts = run * np.arange(len(runs))
    kept = np.concatenate([starts + runs.argmin(axis=1), starts + runs.argmax(axis=1)])
    return np.union1d(kept, [0, y.size - 1])
