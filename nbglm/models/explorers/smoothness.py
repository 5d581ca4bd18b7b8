"""A smooth from straight to rough, beside the criterion that chooses between them."""

from __future__ import annotations

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.distributions import critical_value
from nbglm.display.chart import Axis, Band, Chart, Layer, Line, Points, Rule
from nbglm.display.report import Fact
from nbglm.errors import ArgumentError
from nbglm.models.fits.smoother import Smoother, SmoothnessPath
from nbglm.widgets.payload import padded
from nbglm.widgets.scene import Frame, Scene, Track


def smoothness_scene(fit: Smoother) -> Scene:
    """A track for each smooth whose smoothness can vary."""
    paths: dict[str, SmoothnessPath] = {}
    refusal = ArgumentError("This fit has no smooth curve whose smoothness can vary.")
    for curve in fit._curves():
        try:
            paths[curve.term] = fit._smoothness_path(curve.term)
        except ArgumentError as error:
            refusal = error
    if not paths:
        raise refusal
    return Scene(
        "Smoothness",
        slider="Flexibility",
        button="Optimum",
        selectors={"Term": list(paths)},
        track=lambda term: _track(paths[term]),
        restarts=True,
    )


def _track(path: SmoothnessPath) -> Track:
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
    return Track(frames, start=path.current, home=path.optimum, result=path.refit)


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
