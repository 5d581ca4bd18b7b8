"""Charts of smooth terms, shared by every additive model and smoother."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.core.distributions import critical_value
from nbglm.display.chart import (
    Band,
    Chart,
    ChartGrid,
    Contours,
    Layer,
    Line,
    Points,
    Rug,
    Rule,
)
from nbglm.models.fits.smoother import Curve

_SURFACE_POINTS = 40
_TOO_FAR = 0.1


def curve_chart(
    curve: Curve,
    *,
    residuals: bool = False,
    rug: bool = True,
    level: float | None = 0.95,
    centred: bool = True,
    subtitle: str = "",
) -> Chart:
    """A smooth with its pointwise band at `level`, a rug and, if asked, the curve's points.

    A `centred` term, as in an additive model, gets a guide line at zero.
    """
    layers: list[Layer] = [Rule(y=[0.0])] if centred else []
    if residuals:
        layers.append(Points(curve.x, curve.y))
    if level is not None:
        reach = critical_value(level) * curve.se
        layers.append(Band(curve.grid, curve.values - reach, curve.values + reach))
    layers.append(Line(curve.grid, curve.values))
    if rug:
        layers.append(Rug(curve.x))
    return Chart(layers, x=curve.x_label, y=curve.y_label, subtitle=subtitle)


def surface_grid(points: Floats) -> Floats:
    """An even grid over the first two columns of `points`; any others are held at their medians."""
    axes = [np.linspace(values.min(), values.max(), _SURFACE_POINTS) for values in points.T[:2]]
    grid = np.tile(np.median(points, axis=0), (_SURFACE_POINTS**2, 1))
    grid[:, :2] = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    return grid


def surface_chart(
    points: Floats,
    values: Floats,
    labels: Sequence[str],
    *,
    title: str,
    subtitle: str = "",
    rug: bool = True,
) -> Chart:
    """Contours of `values` on `surface_grid(points)`, with the data's locations if `rug`.

    As in mgcv, the surface is left blank further than a tenth of the chart from any data.
    """
    grid, shape = surface_grid(points)[:, :2], (_SURFACE_POINTS, _SURFACE_POINTS)
    low, span = grid[0], grid[-1] - grid[0]
    distance = scipy.spatial.KDTree((points[:, :2] - low) / span).query((grid - low) / span)[0]
    too_far = max(_TOO_FAR, 1.5 / np.sqrt(len(points)))  # few points would leave only islands
    heights = np.where(distance > too_far, np.nan, values).reshape(shape)
    layers: list[Layer] = [Contours(grid[: shape[0], 0], grid[:: shape[0], 1], heights)]
    if rug:
        layers.append(Points(points[:, 0], points[:, 1], size=0.5))
    if len(labels) > 2:
        held = zip(labels[2:], np.median(points[:, 2:], axis=0), strict=True)
        subtitle = ", ".join(filter(None, [subtitle, *(f"{name} = {at:.4g}" for name, at in held)]))
    return Chart(layers, x=labels[0], y=labels[1], title=title, subtitle=subtitle)


def side_by_side(charts: Sequence[Chart]) -> Chart | ChartGrid:
    """One chart alone, or a grid. Curves share a vertical scale, so that effects compare."""
    if len(charts) == 1:
        return charts[0]
    surfaces = any(isinstance(layer, Contours) for chart in charts for layer in chart.layers)
    return ChartGrid(charts, share_y=not surfaces)
