"""A scene packed for the browser. `js/src/scene.ts` gives the same shapes their types."""

from __future__ import annotations

import base64
import gzip
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nbglm.display.cells import write_fact
from nbglm.display.chart import Axis, Bars, Chart, Labels, Layer, Points, color_code
from nbglm.display.direction import fenced
from nbglm.display.numbers import typeset, with_minus
from nbglm.display.thinning import Floats, floats, point_style, thin
from nbglm.widgets.scene import Frame, Scene, Track

_MOST_MARKS = 2500
_COORDINATES = {
    "x": ("x", "x0", "x1", "left", "right"),
    "y": ("y", "y0", "y1", "lower", "upper", "height"),
}


def pack(scene: Scene) -> str:
    """The scene as JSON, gzipped and in base 64, which is also safe anywhere in a page."""
    packer = _Packer()
    content = {
        "title": scene.title,
        "slider": scene.slider,
        "button": scene.button,
        "restarts": scene.restarts,
        "bare": scene.bare,
        "selectors": [{"label": k, "options": list(v)} for k, v in scene.selectors.items()],
        "tracks": [packer.track(track) for track in scene.tracks.values()],
        "layers": packer.layers,
        "arrays": packer.arrays,
    }
    text = fenced(json.dumps(content, separators=(",", ":"), allow_nan=False, ensure_ascii=False))
    data = text.encode(errors="replace")
    return base64.b64encode(gzip.compress(data, compresslevel=5, mtime=0)).decode()


def steady_charts(track: Track, position: int) -> list[Chart]:
    """The charts of one frame, on the axes that hold for the whole track."""
    packer = _Packer()
    return [
        replace(chart, x=packer.axis(track, panel, "x"), y=packer.axis(track, panel, "y"))
        for panel, chart in enumerate(track.frames[position].charts)
    ]


class _Packer:
    """Numbers each distinct layer and array, so that what frames share is sent once."""

    def __init__(self) -> None:
        self.layers: list[dict[str, Any]] = []
        self.arrays: list[list[float | None]] = []
        self._layer_numbers: dict[Layer, int] = {}
        self._array_numbers: dict[bytes, int] = {}
        self._extents: dict[tuple[Layer, str, bool], list[float]] = {}

    def track(self, track: Track) -> dict[str, Any]:
        panels = [
            {
                "title": chart.title,
                "description": chart.description,
                "x": _pack_axis(self.axis(track, panel, "x")),
                "y": _pack_axis(self.axis(track, panel, "y")),
            }
            for panel, chart in enumerate(track.frames[0].charts)
        ]
        frames = [self._frame(frame) for frame in track.frames]
        return {"start": track.start, "home": track.home, "panels": panels, "frames": frames}

    def axis(self, track: Track, panel: int, name: str) -> Axis:
        """A panel's axis, with limits that take in every frame."""
        charts = [frame.charts[panel] for frame in track.frames]
        axis = charts[0].x_axis if name == "x" else charts[0].y_axis
        if axis.limits is not None and axis.limits[0] < axis.limits[1]:
            return axis
        layers = {layer for chart in charts for layer in chart.layers}
        ends = [end for layer in layers for end in self._extent(layer, name, axis.log)]
        if axis.log:
            low, high = padded(np.log(ends))
            return replace(axis, limits=(math.exp(low), math.exp(high)))
        low, high = padded(ends)
        grounded = name == "y" and min(ends, default=1) == 0 and Bars in map(type, layers)
        return replace(axis, limits=(0.0 if grounded else low, high))

    def _extent(self, layer: Layer, name: str, log: bool) -> list[float]:
        key = (layer, name, log)
        if key not in self._extents:
            values = np.concatenate([np.empty(0), *_coordinates(layer, name)])
            values = values[np.isfinite(values) & (values > (0 if log else -np.inf))]
            self._extents[key] = [values.min(), values.max()] if values.size else []
        return self._extents[key]

    def _frame(self, frame: Frame) -> dict[str, Any]:
        return {
            "readout": [
                [fact.label, typeset(write_fact(fact)), typeset(fact.detail)]
                for fact in frame.readout
            ],
            "note": frame.note,
            "html": frame.html,
            "subtitles": [with_minus(chart.subtitle) for chart in frame.charts],
            "layers": [[self._layer(layer) for layer in chart.layers] for chart in frame.charts],
        }

    def _layer(self, layer: Layer) -> int:
        if layer not in self._layer_numbers:
            drawn = thin(layer, _MOST_MARKS)
            packed = {item.name: getattr(drawn, item.name) for item in fields(drawn)}
            for name in (*_COORDINATES["x"], *_COORDINATES["y"]):
                if name in packed:
                    packed[name] = self._array(packed[name])
            packed["kind"] = type(layer).__name__.lower()
            packed["color"] = color_code(layer.color, ink="currentColor")
            if isinstance(drawn, Points):
                packed["size"], packed["opacity"] = (round(v, 2) for v in point_style(drawn))
            elif isinstance(drawn, Labels):
                packed["text"] = list(drawn.text)
            self._layer_numbers[layer] = len(self.layers)
            self.layers.append(packed)
        return self._layer_numbers[layer]

    def _array(self, values: ArrayLike) -> int:
        array = floats(values)
        key = array.tobytes()
        if key not in self._array_numbers:
            self._array_numbers[key] = len(self.arrays)
            self.arrays.append([v if math.isfinite(v) else None for v in _rounded(array)])
        return self._array_numbers[key]


def padded(values: ArrayLike) -> tuple[float, float]:
    """Limits for an axis that shows the finite values with a margin."""
    finite = floats(values)
    finite = finite[np.isfinite(finite)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    margin = 0.05 * ((high - low) or abs(high) or 1.0)
    return low - margin, high + margin


def _coordinates(layer: Layer, axis: str) -> Iterator[Floats]:
    yield from (floats(getattr(layer, name)) for name in _COORDINATES[axis] if hasattr(layer, name))
    if axis == "y" and isinstance(layer, Bars):
        yield np.zeros(1)


def _rounded(array: Floats) -> Sequence[float]:
    """Values to about five digits of their spread, which is finer than any screen."""
    finite = array[np.isfinite(array)]
    spread = float(np.ptp(finite)) if finite.size > 4 else 0.0
    if not 1e-200 < spread < 1e200:
        return [float(f"{value:.9g}") for value in array.tolist()]
    # Positive values may be on a log axis, where the small ones matter too.
    scale = np.clip(10 * finite.min(), spread * 1e-6, spread) if finite.min() > 0 else spread
    return array.round(4 - math.floor(math.log10(scale))).tolist()


def _pack_axis(axis: Axis) -> dict[str, Any]:
    assert axis.limits is not None
    limits = [float(end) for end in axis.limits]
    return {
        "label": axis.label,
        "limits": limits[::-1] if axis.reverse else limits,
        "log": axis.log,
        "integer": axis.integer,
        "ticks": list(axis.named_ticks.items()),
        "headings": [float(position) for position in axis.headings],
    }
