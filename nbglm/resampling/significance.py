"""The result of a bootstrap test."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nbglm.display.chart import Rule
from nbglm.display.figure import draw
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.resampling.failures import tally
from nbglm.resampling.histogram import histogram
from nbglm.resampling.replicated import Replicated

_TIE = 1e-7  # discrete data repeat the observed statistic, to within the fits' tolerance


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapTest(Replicated):
    """A statistic, set against its replicates under the null model."""

    _statistic: float
    _name: str

    @property
    def statistic(self) -> float:
        """The statistic on the original data."""
        return self._statistic

    @property
    def replicates(self) -> pd.Series:
        """The statistic on each data set drawn under the null, with NaN where it failed."""
        return pd.Series(self._outcome.values[:, 0], name=self._name, copy=True)

    @property
    def p_value(self) -> float:
        """The share of the replicates that are at least as large as the statistic."""
        return self._as_large / len(self._kept)

    @property
    def p_value_plus_one(self) -> float:
        """(k + 1)/(B + 1), which counts the data as a replicate and so is never 0."""
        return (self._as_large + 1) / (len(self._kept) + 1)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the replicates' histogram with the observed statistic marked, on `ax` if given.

        Examples
        --------
        >>> from nbglm import bootstrap_test, datasets, lm
        >>> line = lm("dist ~ speed", datasets.load("cars"))
        >>> test = bootstrap_test(line, line.update("~ . + I(speed^2)"), seed=1)
        >>> test.plot().axes[0].get_ylabel()
        'Replicates'
        """
        mark = Rule(x=[self.statistic], color="alert", dashed=False, label="Observed")
        relation = "" if self._p_text.startswith("<") else "= "
        chart = histogram(
            self._kept[:, 0],
            [mark],
            f"{self._name} under the null model",
            title=f"{self._heading.title}, {len(self._kept):,} replicates",
            subtitle=f"{self._name} = {self.statistic:.4g}, p {relation}{self._p_text}",
        )
        return draw(chart, ax)

    @property
    def _as_large(self) -> int:
        scale = max(abs(self.statistic), float(np.median(np.abs(self._kept))))
        return int((self._kept >= self.statistic - _TIE * scale).sum())

    @property
    def _p_text(self) -> str:
        return f"{self.p_value:.3g}" if self._as_large else f"< 1/{len(self._kept):,}"

    def to_frame(self) -> pd.DataFrame:
        """Return the table's one row, with unrounded values."""
        return self._table(Column("p-value", [self.p_value])).to_frame()

    def _table(self, p_value: Column) -> Table:
        share = self.p_value_plus_one
        error = math.sqrt(share * (1 - share) / len(self._kept))
        return Table(
            [
                Column(self._name, [self.statistic], digits=4),
                Column("As large", [self._as_large], "count", heading="Replicates as large"),
                p_value,
                Column("MC Error", [error], digits=2, heading="Monte Carlo error"),
                Column("(k+1)/(B+1)", [share], heading="(k + 1)/(B + 1)"),
            ],
            digits=3,
        )

    def _describe(self) -> Report:
        heading, doubts = self._heading, self._outcome.doubts
        notes, warnings = list(heading.notes), self._warnings
        if doubts:
            notes.append(
                f"There was {tally(doubts.values())} in {len(doubts):,} of the replicates. They "
                "are kept, since a deviance has a limit even where a coefficient has none."
            )
        return Report(
            heading.title,
            subtitle=heading.subtitle,
            code=heading.code,
            tables=[self._table(Column("p-value", [self._p_text], "text"))],
            facts=[self._replicates_fact],
            notes=notes,
            warnings=warnings,
        )
