"""Base classes that give a result all its displays from one description."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NoReturn

import pandas as pd

from nbglm.display.chart import Chart, ChartGrid
from nbglm.display.figure import draw, picture
from nbglm.display.html import render_html, styled, warnings_html
from nbglm.display.latex import notebook_latex, render_latex
from nbglm.display.markdown import render_markdown
from nbglm.display.outputs import publish, publish_picture, table_bundle
from nbglm.display.png import image_html
from nbglm.display.report import Report, as_report
from nbglm.display.table import Table
from nbglm.display.text import render_text
from nbglm.errors import ArgumentTypeError, UndefinedError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A longer table would bury the plot above it.
_MOST_BENEATH = 15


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

    def _repr_mimebundle_(self, include: object = None, exclude: object = None) -> dict[str, str]:
        if type(self)._repr_html_ is not Displayed._repr_html_:
            return {"text/latex": notebook_latex(self._describe())}
        return table_bundle(as_report(self._describe()))


class Plotted(Displayed):
    """A result that shows as a plot, with its figures and any short table beneath.

    A subclass implements `_chart` and `_describe`. One that has its own `_repr_html_` shows that.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls._repr_html_ is not Plotted._repr_html_ and "_ipython_display_" not in vars(cls):
            cls._ipython_display_ = None  # type: ignore[assignment]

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
        """The plot with its table folded beneath, for a tab or a notebook without IPython."""
        report, chart = as_report(self._describe()), self._chart()
        tables = render_html(Report(tables=report.tables, facts=report.facts, notes=report.notes))
        image = styled(
            warnings_html(report.warnings) + image_html(*picture(chart), chart.description)
        )
        return f"{image}<details><summary>Table</summary>{tables}</details>"

    def _ipython_display_(self) -> None:
        report, chart = as_report(self._describe()), self._chart()
        if report.warnings:
            publish(table_bundle(Report(warnings=report.warnings)))
        publish_picture(*picture(chart), chart.description, str(self))
        beneath = _beneath_a_plot(report)
        if beneath.tables or beneath.facts or beneath.notes:
            publish(table_bundle(beneath))


def _beneath_a_plot(report: Report) -> Report:
    """The facts, the notes and the short tables. A sanitised export cannot fold a long one away."""
    short = [table for table in report.tables if table.n_rows <= _MOST_BENEATH]
    notes = list(report.notes)
    if len(short) < len(report.tables):
        notes.append("For the numbers behind the plot, use print() or to_frame().")
    return Report(tables=short, facts=report.facts, notes=notes)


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
            raise UndefinedError(
                f'A table has no "{name}". Its numbers are in to_frame(), and figures such as '
                "r_squared and aic are attributes of the fit itself."
            )
