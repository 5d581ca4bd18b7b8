"""Charts of smooth terms, and the explorer that takes one from straight to rough."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from nbglm.contract import Curve, Smooth, SmoothnessPath
from nbglm.core.arrays import Floats
from nbglm.core.distributions import critical_value
from nbglm.display.chart import (
    Axis,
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
from nbglm.display.report import Fact
from nbglm.errors import ArgumentError
from nbglm.widgets.payload import padded
from nbglm.widgets.scene import Frame, Scene, Track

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


def smoothness_scene(model: Smooth, face: Callable[[Any], Any]) -> Scene:
    """A track for each smooth whose smoothness can vary. `face` makes a fit of a model."""
    paths: dict[str, SmoothnessPath] = {}
    refusal = ArgumentError("This fit has no smooth curve whose smoothness can vary.")
    for curve in model.curves():
        try:
            paths[curve.term] = model.smoothness_path(curve.term)
        except ArgumentError as error:
            refusal = error
    if not paths:
        raise refusal
    return Scene(
        "Smoothness",
        slider="Flexibility",
        button="Optimum",
        selectors={"Term": list(paths)},
        track=lambda term: _track(paths[term], face),
        restarts=True,
    )


def _track(path: SmoothnessPath, face: Callable[[Any], Any]) -> Track:
    curve, name, reach = path.curve, path.criterion_name, critical_value(0.95)
    df = np.array([setting.df for setting in path.settings])
    criterion = np.array([setting.criterion for setting in path.settings])
    data = Points(curve.x, curve.y)
    heights = Axis(curve.y_label, limits=_limits(path, reach))
    df_axis = Axis("Degrees of freedom", log=_spans_decades(df))
    criterion_axis = Axis(name, log=_spans_decades(criterion))
    backdrop: list[Layer] = [
        Rule(x=df[path.optimum], color="truth", label="Optimum"),
        Line(df, criterion, color="data"),
    ]
    frames = []
    for position, setting in enumerate(path.settings):
        values, margin = setting.values, reach * setting.se
        band = Band(curve.grid, values - margin, values + margin, label="Fit, with 95% band")
        fit: list[Layer] = [data, band, Line(curve.grid, values, label=band.label)]
        here = Points([setting.df], [setting.criterion], color="fit", size=1.5, label="This fit")
        charts = [
            Chart(fit, x=curve.x_label, y=heights, title="The curve"),
            Chart([*backdrop, here], x=df_axis, y=criterion_axis, title="The criterion"),
        ]
        readout = [
            Fact("df", setting.df, digits=4),
            Fact(path.parameter_name, setting.parameter, digits=4),
            Fact(name, setting.criterion, "optimum" if position == path.optimum else ""),
        ]
        frames.append(Frame(setting.df, charts, readout))
    return Track(
        frames, start=path.current, home=path.optimum, result=lambda j: face(path.refit(j))
    )


def _spans_decades(values: Floats) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.min() > 0 and finite.max() > 15 * finite.min())


def _limits(path: SmoothnessPath, reach: float) -> tuple[float, float]:
    """Room for the data and the fit. The wild swings of the roughest settings run off the chart."""
    own = path.settings[path.current]
    core = np.concatenate([path.curve.y, own.values - reach * own.se, own.values + reach * own.se])
    low, high = padded(core)
    spare = 0.15 * (high - low)
    others = np.concatenate([setting.values for setting in path.settings])
    return padded(np.concatenate([core, others.clip(low - spare, high + spare)]))
