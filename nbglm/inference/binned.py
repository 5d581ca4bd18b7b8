"""Residuals averaged within bins of near-equal count (Gelman and Hill 2007, section 5.6)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nbglm.core.arguments import whole_number
from nbglm.core.arrays import EPSILON, Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Bins:
    """One entry for each bin. As in R's arm, `two_se` is 0 for a bin of one row."""

    x_mean: Floats
    residual_mean: Floats
    n: Ints
    x_low: Floats
    x_high: Floats
    two_se: Floats

    @property
    def judged(self) -> Bools:
        """The bins that have a standard error."""
        return self.n > 1

    @property
    def outside(self) -> Bools:
        return self.judged & (np.abs(self.residual_mean) > self.two_se)


@dataclass(frozen=True, eq=False)
class SortedResiduals:
    """Residuals in order of x, ready for any number of bins. With `levels`, x numbers a factor."""

    x: Floats
    residuals: Floats
    label: str
    levels: Sequence[str] | None = None
    n_missing: int = 0

    @classmethod
    def of(
        cls, x: Floats, residuals: Floats, label: str, levels: Sequence[str] | None = None
    ) -> SortedResiduals:
        """Sort the pairs, leaving out and counting those with a gap."""
        complete = np.flatnonzero(~(np.isnan(x) | np.isnan(residuals)))
        order = complete[np.argsort(x[complete])]
        return cls(x[order], residuals[order], label, levels, len(x) - len(order))

    def binned(self, count: int | None) -> Bins:
        """Average within `count` bins, or fewer where ties forbid; for a factor, within levels."""
        x = self.x
        if self.levels is None:
            starts = bin_starts(x, default_count(len(x)) if count is None else count)
        else:
            starts = np.flatnonzero(np.diff(x, prepend=-1))
        n = np.diff(starts, append=len(x))
        means = np.add.reduceat(self.residuals, starts) / n
        squares = np.add.reduceat((self.residuals - np.repeat(means, n)) ** 2, starts)
        two_se = 2 * np.sqrt(squares / np.maximum(n - 1, 1) / n)
        return Bins(np.add.reduceat(x, starts) / n, means, n, x[starts], x[starts + n - 1], two_se)


def default_count(n: int) -> int:
    """Return the number of bins that arm::binnedplot takes for `n` rows."""
    return math.isqrt(n) if n >= 100 else 10 if n > 10 else max(n // 2, 1)


def bin_starts(x: Floats, count: int) -> Ints:
    """Return where each bin begins in sorted `x`. A run of ties goes whole to the upper bin."""
    count = whole_number("bins", count, 1, len(x))
    return np.unique(np.searchsorted(x, x[len(x) * np.arange(count) // count]))


def restore_ties(fitted: Floats) -> Floats:
    """Make equal again the fitted values that differ by rounding error alone."""
    order = np.argsort(fitted)
    values = fitted[order]
    is_new = np.diff(values, prepend=-np.inf) > 32 * EPSILON * np.abs(values)
    tied = np.empty_like(fitted)
    tied[order] = values[is_new][np.cumsum(is_new) - 1]
    return tied
