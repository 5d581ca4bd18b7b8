"""Charts as matplotlib figures. matplotlib itself is imported only when one is drawn."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from nbglm.display.chart import Chart, ChartGrid
from nbglm.errors import ArgumentError, ArgumentTypeError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SINGLE = (6.4, 4.0)
_PANEL = (4.3, 3.3)


@overload
def draw(chart: Chart | ChartGrid, ax: None = None) -> Figure: ...
@overload
def draw(chart: Chart | ChartGrid, ax: Axes | None) -> Figure | Axes: ...
@overload
def draw(chart: Chart | ChartGrid, ax: Sequence[Axes] | Axes | None) -> Any: ...
def draw(chart: Chart | ChartGrid, ax: Sequence[Axes] | Axes | None = None) -> Any:
    """Draw on a new figure and return it, or on `ax` (one for each chart) and return that.

    A new figure belongs to pyplot, so `plt.show()` and `plt.savefig()` work on it. A notebook
    shows it once, whether or not it is the value of the cell.
    """
    from matplotlib.axes import Axes

    from nbglm.display.canvas import managed_figure
    from nbglm.display.fonts import supply_fonts
    from nbglm.display.marks import draw_chart

    if ax is None:
        return _fill(managed_figure(chart.description), chart)
    charts = _as_grid(chart).charts
    axes = np.asarray(ax, dtype=object).ravel()
    if not all(isinstance(item, Axes) for item in axes):
        raise ArgumentTypeError(
            f"ax must be matplotlib axes, such as plt.subplots() gives, not {type(ax).__name__}."
        )
    if len(axes) < len(charts):
        raise ArgumentError(
            f"This plot has {len(charts)} panels, but ax holds {len(axes)}. "
            f"Pass one for each, as from plt.subplots(1, {len(charts)}), or leave ax out."
        )
    for panel, target in zip(charts, axes, strict=False):
        draw_chart(panel, target, borrowed=True)
    supply_fonts(axes[: len(charts)], (text for panel in charts for text in panel.texts))
    return ax


def picture(chart: Chart | ChartGrid) -> tuple[bytes, int]:
    """A PNG of the chart and its width on the page in pixels, made without pyplot."""
    from matplotlib.figure import Figure

    from nbglm.display.canvas import sharp_png

    return sharp_png(_fill(Figure(), chart))


def _as_grid(chart: Chart | ChartGrid) -> ChartGrid:
    return chart if isinstance(chart, ChartGrid) else ChartGrid([chart])


def _fill(figure: Figure, chart: Chart | ChartGrid) -> Figure:
    from nbglm.display.fonts import literal, supply_fonts
    from nbglm.display.marks import draw_chart

    grid = _as_grid(chart)
    count = len(grid.charts)
    columns = max(1, min(count, grid.columns or (2 if count <= 4 else 3)))
    rows = math.ceil(count / columns)
    usual = _SINGLE if count == 1 else _PANEL if columns <= 2 else (3.4, 2.8)
    width, height = np.max([panel.size or usual for panel in grid.charts], axis=0)
    figure.set_size_inches(width * columns, height * rows + 0.3 * bool(grid.title))
    figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.08)
    for position, panel in enumerate(grid.charts):
        shared = figure.axes[0] if grid.share_y and position else None
        draw_chart(panel, figure.add_subplot(rows, columns, position + 1, sharey=shared))
    if grid.title:
        figure.suptitle(literal(grid.title), x=0.01, ha="left", fontsize=12, fontweight="bold")
    supply_fonts([figure], [grid.title, *(text for panel in grid.charts for text in panel.texts)])
    return figure
