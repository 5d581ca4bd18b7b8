"""The table of outcomes against predictions, and the rates that it gives."""

from __future__ import annotations

import math

from nbglm.core.arrays import Floats
from nbglm.display.displayed import Result
from nbglm.display.report import Fact, Report


class Confusion(Result):
    """Outcomes in rows against predictions in columns, with failures first."""

    def __init__(self, report: Report, cells: Floats) -> None:
        super().__init__(report)
        self._rates = {
            name: float(part / whole) if whole else math.nan
            for name, (part, whole) in _fractions(cells).items()
        }

    @property
    def sensitivity(self) -> float:
        """The share of the successes that are predicted to be successes."""
        return self._rates["Sensitivity"]

    @property
    def specificity(self) -> float:
        """The share of the failures that are predicted to be failures."""
        return self._rates["Specificity"]

    @property
    def precision(self) -> float:
        """The share of the predicted successes that are successes, or NaN if there are none."""
        return self._rates["Precision"]

    @property
    def accuracy(self) -> float:
        """The share of all the outcomes that are predicted rightly."""
        return self._rates["Accuracy"]


def _fractions(cells: Floats) -> dict[str, tuple[float, float]]:
    return {
        "Sensitivity": (cells[1, 1], cells[1].sum()),
        "Specificity": (cells[0, 0], cells[0].sum()),
        "Precision": (cells[1, 1], cells[:, 1].sum()),
        "Accuracy": (cells.trace(), cells.sum()),
    }


def rate_facts(cells: Floats) -> list[Fact]:
    return [
        Fact(name, part / whole, f"{part:,.0f} of {whole:,.0f}", kind="percent")
        if whole
        else Fact(name, "none predicted")
        for name, (part, whole) in _fractions(cells).items()
    ]
