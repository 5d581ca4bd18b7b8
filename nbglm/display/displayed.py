"""Base classes that give a result all its displays from one description."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NoReturn

import pandas as pd

from nbglm.display.chart import Chart, ChartGrid
from nbglm.display.figure import draw, picture_html
from nbglm.display.html import render_html, styled, warnings_html
from nbglm.display.latex import render_latex
from nbglm.display.markdown import render_markdown
from nbglm.display.report import Report, as_report
from nbglm.display.table import Table
from nbglm.display.text import render_text
from nbglm.errors import ArgumentTypeError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Displayed:
    """A result that shows as a table. A subclass implements `_describe`.

    A dataclass that derives from this needs `repr=False`, or its own `__repr__` wins in a console.
    """

    def _describe(self) -> Table | Report:
        raise NotImplementedError

    def to_frame(self) -> pd.DataFrame:
        """Return the main table as a data frame, with every row and unrounded values."""
        return self._describe().to_frame()

    def to_html(self) -> str:
        """Return the tables as an HTML fragment that carries its own style."""
        return render_html(self._describe(), elide=False, semantic=True)

    def to_latex(self) -> str:
        """Return the tables as a LaTeX `table` environment, which needs the booktabs package."""
        return render_latex(self._describe())

    def to_markdown(self) -> str:
        """Return the tables as Markdown."""
        return render_markdown(self._describe())

    def __str__(self) -> str:
        return render_text(self._describe())

    def __repr__(self) -> str:
        return str(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return render_html(self._describe())


class Plotted(Displayed):
    """A result that shows as a plot, with its table folded beneath.

    A subclass implements `_chart` and `_describe`.
    """

    def _chart(self) -> Chart | ChartGrid:
        raise NotImplementedError

    def plot(self, *, ax: Axes | None = None) -> Figure | Axes:
        """Draw the plot.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default, a new figure.

        Returns
        -------
        The new figure, or `ax` if it was given.
        """
        return draw(self._chart(), ax)

    def _repr_html_(self) -> str:
        report = as_report(self._describe())
        tables = render_html(Report(tables=report.tables, facts=report.facts, notes=report.notes))
        picture = styled(warnings_html(report.warnings) + picture_html(self._chart()))
        return f"{picture}<details><summary>Table</summary>{tables}</details>"


class Result(Displayed):
    """A table that displays itself, and exports with `to_frame`, `to_latex` and the like."""

    def __init__(self, description: Table | Report) -> None:
        self._description = description

    def _describe(self) -> Table | Report:
        return self._description

    def __getitem__(self, key: object) -> NoReturn:
        raise ArgumentTypeError(f"This table is for display. Write .to_frame()[{key!r}].")

    if not TYPE_CHECKING:  # which would take any name for an attribute

        def __getattr__(self, name: str) -> Any:
            raise AttributeError(
                f'A table has no "{name}". Its numbers are in to_frame(), and figures such as '
                "r_squared and aic are attributes of the fit itself."
            )
