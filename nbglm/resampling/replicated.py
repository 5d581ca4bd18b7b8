"""What the results of a bootstrap and of a bootstrap test share: failures, and a histogram."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from typing_extensions import Self

from nbglm.core.arrays import Floats
from nbglm.display.chart import Axis, Bars, Chart, Layer, Rule
from nbglm.display.displayed import Displayed
from nbglm.display.report import Fact
from nbglm.errors import FitError, FitWarning, warn
from nbglm.resampling.failures import tally
from nbglm.resampling.replicates import Outcome


@dataclass(frozen=True, eq=False)
class Heading:
    """What a result says about how it was made. `repeated` are warnings that its fit gave."""

    title: str
    subtitle: str = ""
    code: str | Sequence[str] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    repeated: Sequence[str] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Replicated(Displayed):
    """A result made from replicates, some of which may have failed."""

    _outcome: Outcome
    _heading: Heading

    @property
    def B(self) -> int:
        """The number of replicates drawn, with any that failed."""
        return len(self._outcome.values)

    @property
    def failures(self) -> pd.Series:
        """The number of replicates that failed, for each reason. Every figure leaves them out."""
        counts = dict(Counter(self._outcome.failures.values()).most_common())
        return pd.Series(counts, name="failures", dtype=int)

    @cached_property
    def _kept(self) -> Floats:
        return self._outcome.values[self._outcome.succeeded]

    @property
    def _warnings(self) -> list[str]:
        failures = self._outcome.failures
        if not failures:
            return list(self._heading.warnings)
        text = (
            f"{len(failures):,} of {self.B:,} replicates failed and are left out: "
            f"{tally(failures.values())}."
        )
        if len(failures) > 0.01 * self.B:
            text += " They are seldom typical, so the others may understate the uncertainty."
        return [*self._heading.warnings, text]

    def _announced(self) -> Self:
        """Give the warnings of a new result, or refuse one that has nothing in it."""
        failures = self._outcome.failures
        if self.B - len(failures) < 2:
            raise FitError(
                f"{len(failures):,} of {self.B:,} replicates failed: {tally(failures.values())}. "
                "Keep rare levels in every resample with strata=, use a scheme that keeps the "
                "rows, or simplify the model or statistic."
            )
        for text in self._warnings:
            warn(FitWarning(text))
        return self

    @property
    def _replicates_fact(self) -> Fact:
        failed = len(self._outcome.failures)
        return Fact("Replicates", self.B, f"of which {failed:,} failed" if failed else "")


def histogram(
    values: Floats, marks: Sequence[Rule], label: str, *, title: str = "", subtitle: str = ""
) -> Chart:
    """Chart the values under some upright rules. The axis says how many lie off its ends."""
    low, high = np.quantile(values, [0.02, 0.98])
    shown = values[np.abs(values - (low + high) / 2) <= 2 * (high - low)] if high > low else values
    if beyond := len(values) - len(shown):
        label += f" ({beyond:,} far out, not drawn)"
    bins = min(max(round(1.2 * math.sqrt(len(shown))), 8), 50)
    first, last = shown.min(), shown.max()
    margin = 0 if last - first > 1e-10 * abs(last) else 0.05 * (abs(last) or 1)
    counts, edges = np.histogram(shown, bins, (first - margin, last + margin))
    layers: list[Layer] = [Bars(edges[:-1], edges[1:], counts), *marks]
    return Chart(
        layers, x=label, y=Axis("Replicates", integer=True), title=title, subtitle=subtitle
    )
