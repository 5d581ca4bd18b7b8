"""One chart drawn on matplotlib axes."""

from __future__ import annotations

import textwrap
from functools import singledispatch
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, to_hex
from matplotlib.text import Annotation

from nbglm.display import chart as layers
from nbglm.display.chart import Axis, Chart, Color, color_code
from nbglm.display.fonts import literal
from nbglm.display.labels import PointLabels
from nbglm.display.numbers import with_minus
from nbglm.display.text import display_width
from nbglm.display.thinning import floats, point_style, thin

_MOST_MARKS = 20_000
_DASHES = (0, (4, 3))


def draw_chart(chart: Chart, ax: Axes, *, borrowed: bool = False) -> None:
    """Draw the layers, axes, titles and legend.

    On axes `borrowed` from the user the title takes the usual place, so `set_title` replaces it.
    """
    if chart.x_axis.log:
        ax.set_xscale("log")
    if chart.y_axis.log:
        ax.set_yscale("log")
    legend: dict[str, tuple[Any, ...]] = {}
    for depth, layer in enumerate(chart.layers):
        artist = _mark(thin(layer, _MOST_MARKS), ax, 2 + depth / len(chart.layers))
        label = "" if isinstance(layer, layers.Labels) else layer.label
        if label and artist is not None:
            legend[label] = (*legend.get(label, ()), artist)
    ax.autoscale_view()
    _set_axis(chart.x_axis, ax, "x")
    _set_axis(chart.y_axis, ax, "y")
    _write_labels([layer for layer in chart.layers if isinstance(layer, layers.Labels)], ax)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color("#8c8c8c")
    ax.tick_params(which="both", color="#8c8c8c", labelsize=9)
    ax.grid(color="#8c8c8c", alpha=0.18, linewidth=0.6)
    ax.set_axisbelow(True)
    _write_titles(chart, ax, matplotlib.rcParams["axes.titlelocation"] if borrowed else "left")
    for label, artists in legend.items():
        artists[-1].set_label(literal(label))  # for the user who calls legend() again
    if legend:
        # Before 3.10 matplotlib drops a label that starts with "_", so the texts are set after.
        key = ax.legend(
            list(legend.values()),
            ["label"] * len(legend),
            title=literal(chart.legend_title) or None,
            fontsize=8.5,
            title_fontsize=9,
            alignment="left",
            edgecolor="#d9d9d9",
            **_legend_place(chart, list(legend), ax, borrowed),
        )
        for text, label in zip(key.get_texts(), legend, strict=True):
            text.set_text(literal(label))


def _letters_across(ax: Axes) -> int:
    """About how many letters of small type fit across the panel."""
    return max(20, int(16 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi))


def _legend_place(chart: Chart, labels: list[str], ax: Axes, borrowed: bool) -> dict[str, Any]:
    """Beside the chart if long, beneath it if its keys could pass for data, or else inside."""
    if len(labels) > 5:
        return {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    has_points = any(isinstance(layer, layers.Points) and layer.label for layer in chart.layers)
    if borrowed or not has_points or chart.x_axis.ticks is not None:
        return {"loc": "best"}
    beneath = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.2}
    columns = max(1, _letters_across(ax) // (max(map(display_width, labels)) + 6))
    return {**beneath, "ncols": columns, "frameon": False}


class _Subtitle(Annotation):
    """A line beneath the title, which gives way when the user calls `set_title`."""

    titles_above: tuple[str, ...] = ()

    def get_visible(self) -> bool:
        replaced = isinstance(self.axes, Axes) and _titles(self.axes) != self.titles_above
        return super().get_visible() and not replaced


def _titles(ax: Axes) -> tuple[str, ...]:
    return ax.get_title("left"), ax.get_title("center"), ax.get_title("right")


def _write_titles(chart: Chart, ax: Axes, side: Literal["left", "center", "right"]) -> None:
    width = _letters_across(ax)
    lines = [
        part
        for line in with_minus(chart.subtitle).splitlines()
        for part in textwrap.wrap(line, width)
    ]
    if chart.title:
        pad = 7 + 12 * len(lines)
        ax.set_title(literal(chart.title), loc=side, fontsize=10.5, fontweight="bold", pad=pad)
    if chart.subtitle:
        subtitle = _Subtitle(
            literal("\n".join(lines)),
            ({"left": 0, "center": 0.5, "right": 1}[side], 1),
            xycoords="axes fraction",
            xytext=(0, 4),
            textcoords="offset points",
            ha=side,
            va="bottom",
            fontsize=9,
            alpha=0.75,
            clip_on=False,
        )
        subtitle.titles_above = _titles(ax)
        ax.add_artist(subtitle)


def _set_axis(axis: Axis, ax: Axes, name: str) -> None:
    target = ax.xaxis if name == "x" else ax.yaxis
    target.set_label_text(literal(axis.label), fontsize=10)
    limits = axis.limits
    if ticks := axis.named_ticks:
        crowded = name == "x" and len(ticks) * max(map(display_width, ticks.values())) > 48
        slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        names = [literal(text) for text in ticks.values()]
        target.set_ticks(list(ticks), names, **(slant if crowded else {}))
        for position, label in zip(ticks, target.get_ticklabels(), strict=False):
            if position in axis.headings:
                label.set_fontweight("bold")
        if axis.headings:
            target.set_tick_params(length=0)
        target.set_minor_locator(ticker.NullLocator())
        if limits is None and not isinstance(axis.ticks, dict):
            limits = (-0.6, len(ticks) - 0.4)
    if limits is not None and limits[0] != limits[1]:
        ax.set(**{f"{name}lim": limits})
    if axis.log and not ticks:
        low, high = sorted(target.get_view_interval())
        decades = np.log10(high) - np.log10(low)
        steps = (1.0, 2.0, 5.0) if decades < 2.7 else (1.0,)
        even = ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
        target.set_major_locator(even if decades < 0.85 else ticker.LogLocator(subs=steps))
        target.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        target.set_minor_locator(ticker.NullLocator())
    elif axis.integer and not ticks:
        target.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if axis.reverse:
        target.set_inverted(True)


def _color(color: Color) -> str:
    return color_code(color, ink=to_hex(matplotlib.rcParams["text.color"]))


def _write_labels(labelled: list[layers.Labels], ax: Axes) -> None:
    entries = [
        (x, y, literal(str(text)), _color(layer.color))
        for layer in labelled
        for x, y, text in zip(floats(layer.x), floats(layer.y), layer.text, strict=True)
        if np.isfinite(x + y)
    ]
    if entries:
        labels = PointLabels(ax)
        for entry in entries:
            labels.add(*entry)


@singledispatch
def _mark(layer: object, ax: Axes, depth: float) -> Any:
    """Draw a layer, and return what stands for it in a legend. Labels wait for the limits."""
    return None


@_mark.register
def _points(layer: layers.Points, ax: Axes, depth: float) -> Any:
    diameter, opacity = point_style(layer)
    color = _color(layer.color)
    ring = layer.shape == "ring"
    return ax.plot(
        floats(layer.x),
        floats(layer.y),
        linestyle="none",
        marker="D" if layer.shape == "diamond" else "o",
        markersize=0.75 * diameter,
        color=color,
        markerfacecolor="none" if ring else color,
        markeredgewidth=1.2 if ring else 0,
        alpha=opacity,
        rasterized=np.size(layer.x) > 5000,
        zorder=depth,
    )[0]


@_mark.register
def _line(layer: layers.Line, ax: Axes, depth: float) -> Any:
    return ax.plot(
        floats(layer.x),
        floats(layer.y),
        color=_color(layer.color),
        linewidth=1.7 * layer.width,
        linestyle=_DASHES if layer.dashed else "-",
        zorder=depth,
    )[0]


@_mark.register
def _band(layer: layers.Band, ax: Axes, depth: float) -> Any:
    x, lower, upper = floats(layer.x), floats(layer.lower), floats(layer.upper)
    color = _color(layer.color)
    return ax.fill_between(x, lower, upper, color=color, alpha=0.2, linewidth=0, zorder=depth)


@_mark.register
def _bars(layer: layers.Bars, ax: Axes, depth: float) -> Any:
    left = floats(layer.left)
    bars = ax.bar(
        left,
        floats(layer.height),
        floats(layer.right) - left,
        align="edge",
        color=_color(layer.color),
        alpha=0.5,
        edgecolor=ax.get_facecolor(),
        linewidth=0.5,
        zorder=depth,
    )
    return bars[0] if left.size else None


@_mark.register
def _rule(layer: layers.Rule, ax: Axes, depth: float) -> Any:
    style: dict[str, Any] = {
        "color": _color(layer.color),
        "linewidth": 1.0 if layer.color == "guide" else 1.4,
        "linestyle": _DASHES if layer.dashed else "-",
        "zorder": depth,
    }
    rules = [ax.axvline(x, **style) for x in floats(layer.x) if np.isfinite(x)]
    rules += [ax.axhline(y, **style) for y in floats(layer.y) if np.isfinite(y)]
    return rules[0] if rules else None


@_mark.register
def _segments(layer: layers.Segments, ax: Axes, depth: float) -> Any:
    x0, y0, x1, y1 = np.broadcast_arrays(*map(floats, (layer.x0, layer.y0, layer.x1, layer.y1)))
    gaps = np.full(x0.shape, np.nan)
    x, y = np.column_stack([x0, x1, gaps]), np.column_stack([y0, y1, gaps])
    return _line(layers.Line(x, y, color=layer.color, width=layer.width), ax, depth)


@_mark.register
def _rug(layer: layers.Rug, ax: Axes, depth: float) -> Any:
    x = floats(layer.x)
    x = x[np.isfinite(x)]
    rug = LineCollection(
        [[(position, 0), (position, 0.025)] for position in x],
        colors=_color(layer.color),
        linewidths=0.7,
        alpha=0.6 if x.size < 500 else 0.25,
        transform=ax.get_xaxis_transform(),
        zorder=depth,
    )
    ax.add_collection(rug, autolim=False)
    ax.update_datalim(np.column_stack([x, np.ones_like(x)]), updatey=False)
    return rug


@_mark.register
def _contours(layer: layers.Contours, ax: Axes, depth: float) -> Any:
    x, y = floats(layer.x), floats(layer.y)
    z = np.ma.masked_invalid(np.asarray(layer.z, dtype=float))
    if z.count() == 0 or z.min() == z.max():
        return None
    levels = 10 if layer.levels is None else layer.levels
    color = _color(layer.color)
    if layer.filled:
        norm = CenteredNorm(halfrange=2.5 * np.abs(z).max())
        ax.contourf(x, y, z, levels=levels, cmap="RdBu_r", norm=norm, zorder=1)
    style = "dashed" if layer.dashed else "solid"
    curves = ax.contour(
        x, y, z, levels=levels, colors=color, linewidths=0.7, linestyles=style, zorder=depth
    )
    ax.clabel(curves, fontsize=7.5, fmt=lambda level: with_minus(f"{level:g}"))
    return ax.plot([], [], color=color, linewidth=0.7, linestyle=style)[0]
