"""Figures that a notebook shows once, sharply, and in light or dark."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.collections import QuadMesh
from matplotlib.colors import same_color
from matplotlib.figure import Figure
from matplotlib.image import AxesImage, imread, imsave

from nbglm.display.fonts import literal, supply_fonts
from nbglm.display.outputs import publish_picture
from nbglm.display.png import ADAPTIVE, signed

_PIXELS_PER_INCH = 96
# The darkest that ink may be. This grey, #767676, stands out from white and from black alike.
_DARKEST = 1 - 0x76 / 255
_LUMA = np.array([0.299, 0.587, 0.114], dtype=np.float32)
_PATCH = 8  # pixels: wider than a letter's stroke, and narrower than a colour bar


class InlineFigure(Figure):
    """A figure that leaves pyplot's care once it has been shown.

    The inline backend shows every open figure when a cell ends, so an ordinary figure that is
    also the cell's value appears twice.
    """

    def _ipython_display_(self) -> None:
        from matplotlib import pyplot

        publish_picture(*sharp_png(self), str(self.get_label()))
        pyplot.close(self)


def managed_figure(description: str) -> Figure:
    """A new pyplot figure."""
    from matplotlib import pyplot

    inline = "inline" in matplotlib.get_backend()
    figure = pyplot.figure(FigureClass=InlineFigure if inline else Figure)
    figure.set_label(description)
    return figure


def sharp_png(figure: Figure) -> tuple[bytes, int]:
    """A PNG at twice the screen's resolution, and its width on the page in pixels.

    A figure on white takes the page's own ground, light or dark. The figure is not changed.
    """
    buffer = io.BytesIO()
    adapts = _is_ink_on_white(figure)
    options = {"compress_level": 0} if adapts else None
    figure.savefig(
        buffer, format="png", dpi=2 * _PIXELS_PER_INCH, transparent=False, pil_kwargs=options
    )
    png = buffer.getvalue()
    if adapts:
        png = signed(_encoded(_without_paper(_decoded(png))), ADAPTIVE)
    return png, round(figure.get_figwidth() * _PIXELS_PER_INCH)


def adapted(png: bytes) -> bytes:
    """A figure that matplotlib has drawn already, on the page's own ground if that is safe.

    It is not if the ground is not white, or if a solid dark patch, as in a heat map, would change.
    """
    pixels = _decoded(png)
    if pixels.shape[2:] != (4,) or pixels[0, 0].min() < 1 or pixels[..., 3].min() < 1:
        return png
    rows, columns = (size // _PATCH for size in pixels.shape[:2])
    dark = pixels[: rows * _PATCH, : columns * _PATCH, :3] @ _LUMA < 0.3
    if dark.reshape(rows, _PATCH, columns, _PATCH).all(axis=(1, 3)).any():
        return png
    return signed(_encoded(_without_paper(pixels)), ADAPTIVE)


def stacked(caption: str, pictures: Sequence[tuple[bytes, int]]) -> tuple[bytes, int]:
    """One picture of several, each with its width on the page, beneath a caption."""
    width = max(width for _, width in pictures)
    lines = textwrap.wrap(caption, max(10, width // 10))
    strip = Figure(figsize=(width / _PIXELS_PER_INCH, 0.1 + 0.2 * len(lines)), facecolor="white")
    text = literal("\n".join(lines))
    strip.text(0.01, 0.5, text, va="center", color="black", fontsize=11, fontweight="bold")
    supply_fonts([strip], [caption])
    parts = [sharp_png(strip), *pictures]
    png = _encoded(np.vstack([_fitted(png, 2 * shown, 2 * width) for png, shown in parts]))
    adapts = all(ADAPTIVE.encode() in part for part, _ in parts)
    return signed(png, ADAPTIVE) if adapts else png, width


def _fitted(png: bytes, width: int, room: int) -> np.ndarray:
    """The picture scaled to `width` pixels, with clear ground on its right up to `room`."""
    pixels = np.atleast_3d(_decoded(png))
    rows, columns, channels = pixels.shape
    height = round(rows * width / columns)
    sheet = np.zeros((height, room, 4), np.float32)
    sheet[:, :width, 3] = 1
    nearest = np.ix_(np.arange(height) * rows // height, np.arange(width) * columns // width)
    sheet[:, :width, : max(3, channels)] = pixels[nearest]
    return sheet


def _decoded(png: bytes) -> np.ndarray:
    return imread(io.BytesIO(png))


def _encoded(pixels: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    imsave(buffer, pixels, format="png", dpi=2 * _PIXELS_PER_INCH)
    return buffer.getvalue()


def _is_ink_on_white(figure: Figure) -> bool:
    """A ground that the user chose stays, and so do the shades of an image, which are data."""
    grounds = [figure.get_facecolor(), *(ax.get_facecolor() for ax in figure.axes)]
    images = any(
        isinstance(a, AxesImage | QuadMesh) for ax in figure.axes for a in ax.get_children()
    )
    return not images and all(same_color(ground, "white") for ground in grounds)


def _without_paper(pixels: np.ndarray) -> np.ndarray:
    """Turn a picture on white into translucent ink of a middle tone.

    A PNG cannot ask for the theme, and a sanitised or printed notebook has nothing but the PNG.
    Ink of darkness k and opacity α darkens white by d = αk. Each pixel gets the least α for which
    k is a colour no darker than `_DARKEST`, so on white only the darker marks change.
    """
    inked = pixels[..., 0] + pixels[..., 1] + pixels[..., 2] < 3
    darkness = 1 - pixels[inked][:, :3]
    needed = np.maximum(darkness.max(axis=1), darkness @ _LUMA / _DARKEST)[:, None]
    clear = np.zeros(pixels.shape, np.uint8)
    clear[inked] = np.rint(255 * np.hstack([1 - darkness / needed, needed.clip(max=1)]))
    return clear
