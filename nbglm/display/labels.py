"""Words beside points, placed clear of each other and of the frame whenever they are drawn."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox

# Distances from a point to its label, in printer's points. Beyond the first, a line joins them.
_REACHES = np.array([5.0, 13, 22, 32, 44, 58, 74])
_DIRECTIONS = np.array([(1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1), (0, 1), (0, -1)])
_MOST_AVOIDED = 2000


class PointLabels(Artist):
    """Moves the labels of one panel just before they are drawn, when its size is settled.

    Earlier labels choose first. One for which there is no room is left out.
    """

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self._ax = ax
        self._labels: list[Annotation] = []
        self.set_in_layout(False)
        self.set_zorder(Text.zorder - 0.01)
        ax.add_artist(self)

    def add(self, x: float, y: float, text: str, color: str) -> None:
        label = self._ax.annotate(
            text,
            (x, y),
            xytext=(0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8,
            color=color,
            arrowprops={"arrowstyle": "-", "color": color, "linewidth": 0.5, "shrinkA": 0},
        )
        label.set_in_layout(False)
        self._labels.append(label)

    def draw(self, renderer: Any) -> None:
        ax, unit = self._ax, renderer.points_to_pixels(1.0)
        points = ax.transData.transform([label.xy for label in self._labels])
        taken = [np.concatenate([point - 2 * unit, point + 2 * unit]) for point in points]
        if legend := ax.get_legend():
            taken.append(np.array(legend.get_window_extent(renderer).extents))
        dots = np.concatenate([np.empty((0, 2)), *_dots(ax)])
        lines = np.empty((0, 2))
        for label, point in zip(self._labels, points, strict=True):
            label.set_visible(True)
            if not ax.bbox.padded(1).contains(*point):
                continue  # matplotlib leaves it out
            half = np.array(Text.get_window_extent(label, renderer).size) / 2 + unit / 2
            offsets = _offsets(half, unit, leftwards=point[0] > (ax.bbox.x0 + ax.bbox.x1) / 2)
            boxes = np.hstack([point + offsets - half, point + offsets + half])
            ring = np.arange(len(boxes)) // len(_DIRECTIONS)
            # A step further out is worth about two dots left uncovered.
            cost = 1.5 * ring + np.minimum(_overlaps(boxes, np.tile(dots, 2), 2 * unit), 5)
            # A line from a point should not strike through another label.
            paths = point + offsets[:, None] * np.linspace(0, 1, 16)[:, None]
            steps = np.tile(paths.reshape(-1, 2), 2)
            struck = _overlaps(steps, np.array(taken)[len(points) :], 0).reshape(len(boxes), -1)
            cost += 10 * (struck.any(axis=1) | (_overlaps(boxes, np.tile(lines, 2), 0) > 0))
            cost[(_overlaps(boxes, np.array(taken), 0) > 0) | ~_within(boxes, ax.bbox)] = np.inf
            best = int(cost.argmin())
            label.set_visible(bool(np.isfinite(cost[best])))
            label.set_position(tuple(offsets[best] / unit))
            if label.arrow_patch:
                label.arrow_patch.set_visible(bool(ring[best]))
            if label.get_visible():
                taken.append(boxes[best])
                lines = np.vstack([lines, paths[best]]) if ring[best] else lines


def _dots(ax: Axes) -> Iterator[np.ndarray]:
    """Where the panel's scatters are, in pixels."""
    for line in ax.get_children():
        if isinstance(line, Line2D) and line.get_linestyle() == "None":
            xy = np.asarray(line.get_xydata())
            yield ax.transData.transform(xy[:: 1 + len(xy) // _MOST_AVOIDED])


def _offsets(half: np.ndarray, unit: float, leftwards: bool) -> np.ndarray:
    """Where a label's middle may go, the nearest first and those towards the middle before."""
    directions = _DIRECTIONS * (-1 if leftwards else 1, 1)
    steps = unit * _REACHES[:, None, None] / np.hypot(*directions.T)[:, None]
    return (directions * (half + steps)).reshape(-1, 2)


def _overlaps(boxes: np.ndarray, others: np.ndarray, margin: float) -> np.ndarray:
    """How many of `others` each box meets. A box is left, bottom, right and top."""
    low, high = boxes[:, None, :2] - margin, boxes[:, None, 2:] + margin
    return ((low < others[:, 2:]) & (high > others[:, :2])).all(axis=2).sum(axis=1)


def _within(boxes: np.ndarray, frame: Bbox) -> np.ndarray:
    return np.asarray(((boxes[:, :2] >= frame.min) & (boxes[:, 2:] <= frame.max)).all(axis=1))
