"""A smooth's bootstrap bands settling as B grows."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.distributions import check_level
from nbglm.display.chart import Axis, Band, Chart, Layer, Line, Points
from nbglm.display.report import Fact
from nbglm.display.strands import end_to_end
from nbglm.errors import ArgumentError
from nbglm.resampling import intervals
from nbglm.resampling.explorer import Run, Study, offered
from nbglm.widgets.payload import padded
from nbglm.widgets.scene import Frame, Scene, Track

_NEWEST = 5
_NOTES = {
    True: "To allow for the bias of smoothing, the replicates and bands are a rougher fit's.",
    False: "These bands show variance only, and may miss the true curve.",
}


def bands_scene(whole: Run, terms: Any, method: str | None, level: float) -> Scene:
    """A track for each curve of a `CurveBootstrap` and each kind of pointwise band."""
    method, level = whole._method(method), check_level(level)
    names = [curve.term for curve in whole._curves]
    chosen = [names[j] for j in whole._chosen(terms)]
    if not chosen:
        raise ArgumentError("The list of terms is empty, so there is nothing to explore.")
    study = Study(whole, level)
    methods = {intervals.NAMES[name]: name for name in dict.fromkeys([*offered(whole), method])}

    @cache
    def bands(kind: str) -> tuple[Floats, Floats]:
        pointwise = [interval.ends for interval in study.intervals(kind)]
        pairs = zip(study.parts, pointwise, strict=True)
        return np.array(pointwise), np.array([p._simultaneous(e, level)[0] for p, e in pairs])

    return Scene(
        "Bootstrap",
        slider="Replicates",
        button="All replicates",
        selectors={"Term": list(dict.fromkeys(chosen)), "Interval": list(methods)},
        chosen={"Interval": intervals.NAMES[method]},
        track=lambda term, kind: _track(study, names.index(term), methods[kind], bands),
    )


def _track(
    study: Study, j: int, method: str, bands: Callable[[str], tuple[Floats, Floats]]
) -> Track:
    whole, percent = study.whole, f"{100 * study.level:g}%"
    curve, span = whole._curves[j], whole._spans[j]
    narrow, wide = (ends[:, :, span] for ends in bands(method))  # by B, end and point
    widths = [np.diff(ends, axis=1)[:, 0].mean(axis=1) for ends in (narrow, wide)]
    # How far each band's edges are from where they end up, as a percentage of its last width.
    gaps = [
        100 * np.abs(ends - ends[-1]).mean(axis=(1, 2)) / (width[-1] or 1)
        for ends, width in zip((narrow, wide), widths, strict=True)
    ]
    data = Points(curve.x, curve.y)
    fit = Line(curve.grid, whole._observed.values[span], label="Fit")
    # A band may flare where the data end, which should not squash the rest.
    core = [curve.y, whole._observed.values[span], np.nanquantile(wide[-1], [0.02, 0.98])]
    heights = Axis(curve.y_label, limits=padded(np.concatenate(core)))
    backdrop: list[Layer] = [
        Line(study.counts, gaps[1], color="alert", dashed=True, width=0.7, label="Simultaneous"),
        Line(study.counts, gaps[0], width=0.7, label="Pointwise"),
    ]
    across, up = Axis("B", log=True), "Mean gap, % of the width"
    frames = []
    for i, (B, part) in enumerate(zip(study.counts, study.parts, strict=True)):
        newest = end_to_end(curve.grid, part._source._values[-_NEWEST:, span])
        edges = end_to_end(curve.grid, wide[i])
        layers: list[Layer] = [
            data,
            Band(curve.grid, *narrow[i], label=f"{percent} pointwise"),
            Line(*edges, color="alert", dashed=True, width=0.6, label=f"{percent} simultaneous"),
            Line(*newest, color="guide", width=0.3, label="Newest replicates"),
            fit,
        ]
        here = [
            Points([B], [gaps[0][i]], color="fit", size=1.3),
            Points([B], [gaps[1][i]], color="alert", size=1.3),
        ]
        charts = [
            Chart(layers, x=curve.x_label, y=heights, title="Bands from the first B replicates"),
            Chart([*backdrop, *here], x=across, y=up, title="Distance from the last bands"),
        ]
        readout = [
            study.count_fact(i, method),
            Fact("Pointwise", widths[0][i], "mean width", digits=4),
            Fact("Simultaneous", widths[1][i], "mean width", digits=4),
        ]
        frames.append(Frame(B, charts, readout, _NOTES[part._rougher.unbiased[j]]))
    last = len(frames) - 1
    return Track(frames, start=last, home=last, result=study.parts.__getitem__)
