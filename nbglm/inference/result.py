"""A result that is no more than its tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NoReturn

from nbglm.display.displayed import Displayed
from nbglm.display.report import Report
from nbglm.display.table import Table
from nbglm.errors import ArgumentTypeError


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
