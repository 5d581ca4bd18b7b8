"""Figures that a notebook shows once, and sharply."""

from __future__ import annotations

import base64
import io

import matplotlib
from matplotlib.figure import Figure

_PIXELS_PER_INCH = 96


class InlineFigure(Figure):
    """A figure that leaves pyplot's care once it has been shown.

    The inline backend shows every open figure when a cell ends, so an ordinary figure that is
    also the cell's value appears twice.
    """

    def _ipython_display_(self) -> None:
        from IPython.display import publish_display_data
        from matplotlib import pyplot

        png, width = sharp_png(self)
        description = str(self.get_label())
        publish_display_data(
            {"image/png": base64.b64encode(png).decode(), "text/plain": f"<{description}>"},
            metadata={"image/png": {"width": width, "alt": description}},
        )
        pyplot.close(self)


def managed_figure(description: str) -> Figure:
    """A new pyplot figure."""
    from matplotlib import pyplot

    inline = "inline" in matplotlib.get_backend()
    figure = pyplot.figure(FigureClass=InlineFigure if inline else Figure)
    figure.set_label(description)
    return figure


def sharp_png(figure: Figure) -> tuple[bytes, int]:
    """A PNG at twice the screen's resolution, and its width on the page in pixels."""
    buffer = io.BytesIO()
    # An opaque ground keeps the text readable whatever the page's theme.
    figure.savefig(buffer, format="png", dpi=2 * _PIXELS_PER_INCH, transparent=False)
    return buffer.getvalue(), round(figure.get_figwidth() * _PIXELS_PER_INCH)
