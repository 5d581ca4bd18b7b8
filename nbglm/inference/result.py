"""A result that is no more than its tables."""

from __future__ import annotations

from nbglm.display.displayed import Displayed
from nbglm.display.report import Report
from nbglm.display.table import Table


class Result(Displayed):
    """A table that displays itself, and exports with `to_frame`, `to_latex` and the like."""

    def __init__(self, description: Table | Report) -> None:
        self._description = description

    def _describe(self) -> Table | Report:
        return self._description
