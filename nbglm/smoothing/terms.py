"""What the smooth terms of gam and backfit share: naming one, and following it along a variable."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.errors import ArgumentError, suggestion

_GRID_POINTS = 100


def no_such_smooth(name: str, labels: Sequence[str]) -> ArgumentError:
    return ArgumentError(
        f'The model has no smooth "{name}".{suggestion(name, labels)} Its smooths are: '
        f"{', '.join(labels) or 'none'}."
    )


def grid_over(x: Floats) -> Floats:
    """Return the values at which to draw a curve."""
    return np.linspace(x.min(), x.max(), _GRID_POINTS)


def points_along(points: Floats, grid: Floats, column: int = 0) -> Floats:
    """Return points that follow `grid` in one column, with the others at their medians."""
    line = np.tile(np.median(points, axis=0), (len(grid), 1))
    line[:, column] = grid
    return line
