"""The description of a chart: layers of marks over two axes.

matplotlib and the explorers' browser view draw the same description. Layers hold all the data,
later layers lie on top, and NaN leaves a gap. A layer with a `label` enters the legend.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nbglm.errors import ArgumentError

# A colour is named by its meaning, or is the number of a series, such as a level of a factor.
Role = Literal["data", "fit", "alert", "accent", "truth", "guide", "ink"]
Color = Role | int

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
# "ink" is the colour of the text, whatever the theme.
_ROLES = {
    "data": "#6b7785",
    "fit": "#0072b2",
    "alert": "#d55e00",
    "accent": "#e69f00",
    "truth": "#009e73",
    "guide": "#8c8c8c",
}
_SERIES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#8c8c8c", "#b8a900")
_MOST_TICKS = 30
_MOST_PANELS = 24


def color_code(color: Color, ink: str) -> str:
    """The hexadecimal code of a colour."""
    return _ROLES.get(color, ink) if isinstance(color, str) else _SERIES[color % len(_SERIES)]


@dataclass(frozen=True, eq=False)
class Points:
    """A scatter. `size` scales the usual diameter, which shrinks as points multiply."""

    x: ArrayLike
    y: ArrayLike
    _: KW_ONLY
    color: Color = "data"
    label: str = ""
    size: float = 1.0
    shape: Literal["circle", "ring", "diamond"] = "circle"


@dataclass(frozen=True, eq=False)
class Line:
    """Points joined in the order given. `width` scales the usual width."""

    x: ArrayLike
    y: ArrayLike
    _: KW_ONLY
    color: Color = "fit"
    label: str = ""
    dashed: bool = False
    width: float = 1.0


@dataclass(frozen=True, eq=False)
class Band:
    """The shaded area between two curves."""

    x: ArrayLike
    lower: ArrayLike
    upper: ArrayLike
    _: KW_ONLY
    color: Color = "fit"
    label: str = ""


@dataclass(frozen=True, eq=False)
class Bars:
    """Upright bars from zero, such as a histogram's: `Bars(edges[:-1], edges[1:], counts)`."""

    left: ArrayLike
    right: ArrayLike
    height: ArrayLike
    _: KW_ONLY
    color: Color = "fit"
    label: str = ""


@dataclass(frozen=True, eq=False)
class Rule:
    """Lines right across the chart: upright at each `x`, and level at each `y`."""

    _: KW_ONLY
    x: ArrayLike = ()
    y: ArrayLike = ()
    color: Color = "guide"
    label: str = ""
    dashed: bool = True


@dataclass(frozen=True, eq=False)
class Segments:
    """Separate strokes from (x0, y0) to (x1, y1), such as intervals."""

    x0: ArrayLike
    y0: ArrayLike
    x1: ArrayLike
    y1: ArrayLike
    _: KW_ONLY
    color: Color = "fit"
    label: str = ""
    width: float = 1.0


@dataclass(frozen=True, eq=False)
class Rug:
    """Ticks along the foot of the chart."""

    x: ArrayLike
    _: KW_ONLY
    color: Color = "data"
    label: str = ""


@dataclass(frozen=True, eq=False)
class Labels:
    """Words beside points, clear of each other and the frame. Put the most important first."""

    x: ArrayLike
    y: ArrayLike
    text: Sequence[str]
    _: KW_ONLY
    color: Color = "ink"


@dataclass(frozen=True, eq=False)
class Contours:
    """Labelled level curves of `z[j, i]`, the height at `(x[i], y[j])`.

    `filled` shades the surface from blue, below zero, to red.
    """

    x: ArrayLike
    y: ArrayLike
    z: ArrayLike
    _: KW_ONLY
    levels: Sequence[float] | None = None
    color: Color = "ink"
    label: str = ""
    filled: bool = True
    dashed: bool = False


Layer = Points | Line | Band | Bars | Rule | Segments | Rug | Labels | Contours


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis.

    Attributes
    ----------
    label
        What the axis measures.
    limits
        Its ends. By default it spans the layers.
    log
        Whether its scale is logarithmic.
    ticks
        Names for the positions 0, 1, 2, ..., or a mapping from position to name.
    reverse
        Whether it runs backwards, as for a list of terms read from the top.
    integer
        Whether ticks fall on whole numbers only.
    headings
        Positions of the named ticks that are set in bold, as a factor is above its levels.
    """

    label: str = ""
    _: KW_ONLY
    limits: tuple[float, float] | None = None
    log: bool = False
    ticks: Sequence[str] | Mapping[float, str] | None = None
    reverse: bool = False
    integer: bool = False
    headings: Sequence[float] = ()

    @property
    def named_ticks(self) -> dict[float, str]:
        if self.ticks is None:
            return {}
        pairs = self.ticks.items() if isinstance(self.ticks, Mapping) else enumerate(self.ticks)
        return {float(position): str(name) for position, name in pairs}


@dataclass(frozen=True, eq=False)
class Chart:
    """Layers over two axes. A string serves for an axis that needs only a label.

    `subtitle` is a quieter line beneath the title, and `size` is in inches.
    """

    layers: Sequence[Layer]
    _: KW_ONLY
    x: Axis | str = ""
    y: Axis | str = ""
    title: str = ""
    subtitle: str = ""
    legend_title: str = ""
    size: tuple[float, float] | None = None

    @property
    def x_axis(self) -> Axis:
        return Axis(self.x) if isinstance(self.x, str) else self.x

    @property
    def y_axis(self) -> Axis:
        return Axis(self.y) if isinstance(self.y, str) else self.y

    @property
    def description(self) -> str:
        """The chart in words, for those who cannot see it."""
        axes = " against ".join(filter(None, (self.y_axis.label, self.x_axis.label)))
        return ". ".join(filter(None, (self.title, axes, self.subtitle))) or "Chart"

    @property
    def texts(self) -> list[str]:
        """Everything that is written on the chart, apart from numbers."""
        texts = [self.title, self.subtitle, self.legend_title]
        for axis in (self.x_axis, self.y_axis):
            texts += [axis.label, *axis.named_ticks.values()]
        for layer in self.layers:
            texts += map(str, layer.text) if isinstance(layer, Labels) else [layer.label]
        return texts


@dataclass(frozen=True, eq=False)
class ChartGrid:
    """Charts in rows of `columns`; by default two, or three when there are many."""

    charts: Sequence[Chart]
    _: KW_ONLY
    columns: int | None = None
    title: str = ""
    share_y: bool = False

    @property
    def description(self) -> str:
        return "; ".join(filter(None, (self.title, *(c.description for c in self.charts))))


def level_axis(name: str, levels: Sequence[str]) -> Axis:
    step = 1 + (len(levels) - 1) // _MOST_TICKS
    ticks = {float(code): levels[code] for code in range(0, len(levels), step)}
    return Axis(name, ticks=ticks, limits=(-0.5, len(levels) - 0.5))


def jitter(count: int, width: float, seed: int = 0) -> np.ndarray:
    """The seed is fixed, so that the same data always give the same picture."""
    return np.random.default_rng(seed).uniform(-width, width, count)


def check_panels(count: int, what: str) -> None:
    if not count:
        raise ArgumentError(f"There are no {what} to plot.")
    if count > _MOST_PANELS:
        raise ArgumentError(f"That would be {count:,} panels. Name the {what} that you want.")


def panel_grid(charts: list[Chart], title: str, share_y: bool = False) -> ChartGrid:
    return ChartGrid(charts, columns=3 if len(charts) == 3 else None, title=title, share_y=share_y)
