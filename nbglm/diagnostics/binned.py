"""Residuals averaged within bins of near-equal count (Gelman and Hill 2007, section 5.6)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nbglm.contract import Linked
from nbglm.core.arguments import whole_number
from nbglm.core.arrays import EPSILON, Bools, Floats, Ints
from nbglm.display.chart import Axis, Band, Chart, Layer, Line, Points, Rule, Segments
from nbglm.display.displayed import Plotted
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, DataError, FitWarning, warn
from nbglm.formula.groups import names_several
from nbglm.formula.rows import PerRow
from nbglm.formula.values import LOGICAL_LEVELS, Factor
from nbglm.inference.tabulated import counted_rows
from nbglm.widgets.scene import Frame, Scene, Track, round_numbers

if TYPE_CHECKING:
    from nbglm.widgets.explorer import Explorer

TIED = 32 * EPSILON  # fitted values within this share of each other differ by rounding alone
_EVERY_COUNT_UP_TO = 60
_MOST_VARIABLES = 20
# Bins in all the frames together, which keeps the payload under a megabyte.
_MOST_BINS = 45_000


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


class Pairs(Protocol):
    """Residuals beside a variable, which can be binned. With `levels`, it numbers a factor."""

    @property
    def label(self) -> str: ...
    @property
    def levels(self) -> Sequence[str] | None: ...
    @property
    def n_missing(self) -> int: ...
    @property
    def is_finite(self) -> bool: ...
    def __len__(self) -> int: ...
    def binned(self, count: int | None) -> Bins:
        """Average within `count` bins, or fewer where ties forbid; for a factor, within levels."""


@dataclass(frozen=True, eq=False)
class SortedResiduals:
    """`Pairs` in order of x, ready for any number of bins."""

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

    @property
    def is_finite(self) -> bool:
        return not (np.isinf(self.x).any() or np.isinf(self.residuals).any())

    def __len__(self) -> int:
        return len(self.x)

    def binned(self, count: int | None) -> Bins:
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
    return np.unique(np.searchsorted(x, x[first_ranks(len(x), count)]))


def first_ranks(n: int, count: int) -> Ints:
    """Return where each of `count` bins would begin among n rows with no ties."""
    count = whole_number("bins", count, 1, n)
    return n * np.arange(count) // count


def restore_ties(fitted: Floats) -> Floats:
    """Make equal again the fitted values that differ by rounding error alone."""
    order = np.argsort(fitted)
    values = fitted[order]
    is_new = np.diff(values, prepend=-np.inf) > TIED * np.abs(values)
    tied = np.empty_like(fitted)
    tied[order] = values[is_new][np.cumsum(is_new) - 1]
    return tied


class BinnedResiduals(Plotted):
    """Average residuals in bins, with ±2 standard-error bounds. It displays as its plot.

    `to_frame()` has a row for each bin: `x_mean`, `residual_mean`, `n`, `x_low`, `x_high`,
    `two_se` and `outside`.
    """

    def __init__(self, pairs: Pairs, bins: int | None, model: Linked | None = None) -> None:
        if not len(pairs):
            raise DataError(f"No row has both a residual and a value of {pairs.label}.")
        if not pairs.is_finite:
            raise DataError(
                f"{pairs.label} or the residuals have infinite values. Drop those rows."
            )
        if pairs.levels is not None and bins is not None:
            raise ArgumentError(
                f"{pairs.label} is a factor, so its levels are the bins. Drop bins=."
            )
        self._pairs, self._model = pairs, model
        self._asked, self._bins = bins, pairs.binned(bins)

    @property
    def bins(self) -> int:
        """The number of bins, which ties may make fewer than was asked."""
        return len(self._bins.n)

    @property
    def share_inside(self) -> float:
        """The share of bins inside their bounds: about 0.95 if the model is right.

        A bin of one row has no bounds and is not counted.
        """
        inside, judged = self._tally
        return inside / judged if judged else math.nan

    def explore(self) -> Explorer:
        """Return a slider over the number of bins, with a selector for the x variable.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("y ~ x1 + x2", datasets.load("sim_logistic"), "binomial")
        >>> explorer = fit.binned_residuals().explore()
        >>> explorer.slider.value = 10
        >>> len(explorer.result.to_frame())
        10
        """
        from nbglm.widgets.explorer import Explorer

        return Explorer(bins_scene(self))

    @property
    def _tally(self) -> tuple[int, int]:
        judged = int(self._bins.judged.sum())
        return judged - int(self._bins.outside.sum()), judged

    def _rebinned(self, bins: int | None) -> BinnedResiduals:
        """Return the same residuals in another number of bins, without sorting again."""
        return BinnedResiduals(self._pairs, bins, self._model)

    def _chart(self) -> Chart:
        bins, levels = self._bins, self._pairs.levels
        x, y, outside = bins.x_mean, bins.residual_mean, bins.outside
        at, reach = x[bins.judged], bins.two_se[bins.judged]
        layers: list[Layer]
        if levels is None and len(at) > 2:
            layers = [Band(at, -reach, reach, color="guide", label="±2 standard errors")]
            layers += [Line(at, sign * reach, color="guide", width=0.5) for sign in (-1, 1)]
        else:
            layers = [Segments(at, -reach, at, reach, color="guide", label="±2 standard errors")]
        layers += [Rule(y=[0.0]), Points(x[~outside], y[~outside], color="fit")]
        if outside.any():
            layers.append(
                Points(x[outside], y[outside], color="alert", shape="diamond", label="Outside")
            )
        inside, judged = self._tally
        share = f"{inside:,} of {judged:,} bins ({self.share_inside:.0%}) inside the bounds"
        ends = None if levels is None else (-0.5, len(levels) - 0.5)
        return Chart(
            layers,
            x=Axis(self._pairs.label, ticks=levels, limits=ends),
            y="Average residual",
            title="Binned residuals",
            subtitle=f"{share}; about 95% should be" if judged else "One row a bin, so no bounds",
        )

    def _describe(self) -> Report:
        bins, pairs = self._bins, self._pairs
        columns = [
            Column("x_mean", bins.x_mean, heading="Average x"),
            Column("residual_mean", bins.residual_mean, heading="Average residual", digits=3),
            Column("n", bins.n, "count", heading="Rows"),
            Column("x_low", bins.x_low, heading="Lowest x"),
            Column("x_high", bins.x_high, heading="Highest x"),
            Column("two_se", bins.two_se, heading="2 SE", digits=3),
            Column("outside", bins.outside, "text", heading="Outside"),
        ]
        index: pd.Index = pd.RangeIndex(1, self.bins + 1, name="bin")
        if pairs.levels is not None:
            index = pd.Index([pairs.levels[int(code)] for code in bins.x_low], name="bin")
        notes = []
        if pairs.n_missing:
            notes.append(f"Rows left out for a missing value: {pairs.n_missing:,}.")
        if not bins.judged.all():
            notes.append("A bin of one row has no standard error, and is not counted.")
        inside, judged = self._tally
        return Report(
            "Binned residuals",
            subtitle=f"by {pairs.label}",
            tables=[
                Table(columns, index, stub="Bin", highlight=np.flatnonzero(bins.outside).tolist())
            ],
            facts=[Fact("Inside", self.share_inside, f"{inside:,} of {judged:,}", kind="percent")],
            notes=notes,
        )


def binned_residuals(
    x: ArrayLike, residuals: ArrayLike, bins: int | None = None
) -> BinnedResiduals:
    """Average residuals within bins of `x`, as R's `arm::binnedplot` does.

    Parameters
    ----------
    x, residuals : array
        Numbers, paired by position. A pair with a missing value is left out.
    bins : int, optional
        By default ⌊√n⌋ from 100 rows on, 10 for more than 10 rows, and otherwise ⌊n/2⌋. The bins
        have near-equal counts, and never split a tie.

    Examples
    --------
    >>> from nbglm import binned_residuals
    >>> binned = binned_residuals([1, 2, 3, 4, 5, 6], [1, -1, 3, -2, 0, -1], bins=2)
    >>> binned.to_frame()[["x_mean", "residual_mean", "n"]].to_numpy().tolist()
    [[2.0, 1.0, 3.0], [5.0, -1.0, 3.0]]
    """
    positions, values = _vector(x, "x"), _vector(residuals, "residuals")
    if len(positions) != len(values):
        raise ArgumentError(
            f"x has {len(positions):,} values and residuals has {len(values):,}. Give one of "
            "each for every row; a fit leaves out rows that have missing values."
        )
    indexes = [given.index for given in (x, residuals) if isinstance(given, pd.Series)]
    if indexes and not indexes[0].equals(indexes[-1]):
        raise ArgumentError(
            "x and residuals have different indexes, so their rows may not correspond. Use "
            "x.loc[residuals.index], or pass .to_numpy() to pair them by position."
        )
    return BinnedResiduals(SortedResiduals.of(positions, values, _name(x)), bins)


def bin_model(model: Linked, by: PerRow, bins: int | None) -> BinnedResiduals:
    """Bin a fit's response residuals by its fitted values, its linear predictor or a variable."""
    x, label, levels = read_variable(model, by)
    for text in counted_rows(model, "a binned plot"):
        warn(FitWarning(text))
    used = model.response.weights > 0
    pairs = SortedResiduals.of(x[used], model.residuals("response")[used], label, levels)
    return BinnedResiduals(pairs, bins, model)


def read_variable(model: Linked, by: PerRow) -> tuple[Floats, str, Sequence[str] | None]:
    """Return what to bin by: its values, its label, and its levels if it is a factor."""
    levels = None
    keyword = by if isinstance(by, str) and by not in model.frame.data else None
    if by is None or keyword == "fitted":
        label = "Fitted probability" if model.family.takes_trials else "Fitted value"
        x = restore_ties(model.mu)
    elif keyword in ("linear_predictor", "link"):
        x, label = restore_ties(model.eta), "Linear predictor"
    elif isinstance(by, int):
        raise ArgumentError(f"by names a variable. For a number of bins, write bins={by}.")
    elif names_several(by, model.frame.data):
        raise ArgumentError(
            'by must be one variable. For the combinations of two, write "interaction(a, b)", and '
            'for their sum "I(a + b)".'
        )
    else:
        values, label = model.frame.evaluate(by, "by"), by if isinstance(by, str) else _name(by)
        if isinstance(values, Factor):
            x, levels = values.float_codes(), values.levels
        else:
            x, levels = values.astype(float), LOGICAL_LEVELS if values.dtype == bool else None
        if x.ndim > 1:
            raise ArgumentError(f"by must be one variable, but {label} has {x.shape[1]} columns.")
        if isinstance(by, str) and by in model.frame.data and (np.abs(x) >= 2**53).any():
            _check_apart(model.frame.data.series(by).iloc[model.frame.rows], x, by)
    return x, label, levels


def _check_apart(column: pd.Series, x: Floats, name: str) -> None:
    if column.nunique() > pd.Series(x).nunique():
        raise DataError(
            f"The values of {name} are too long to tell apart on an axis. If they are identifiers, "
            f'write by="factor({name})".'
        )


def _name(values: Any) -> str:
    name = getattr(values, "name", None)
    return name if isinstance(name, str) and name else "x"


def _vector(values: Any, what: str) -> Floats:
    try:
        if isinstance(values, pd.Series):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(())
    if numbers.ndim != 1:
        raise ArgumentError(
            f"{what} must be a list, array or Series of numbers. For a fit, use its method: "
            "fit.binned_residuals()."
        )
    return numbers


def bins_scene(own: BinnedResiduals) -> Scene:
    """A track for the result's own x variable, and for the others that its fit offers."""
    rows = len(own._pairs) if own._model is None else own._model.n
    usual = default_count(rows)
    start = own._asked or usual
    most = min(max(3 * usual, 40), usual + 500, rows // 2)
    every = range(2, min(most, _EVERY_COUNT_UP_TO) + 1) if usual <= _EVERY_COUNT_UP_TO else ()
    counts = sorted({*every, *round_numbers(10, most), usual, start})
    results = {own._pairs.label: own}
    room = min(_MOST_VARIABLES, _MOST_BINS // sum(counts))
    for by in _variables(own):
        if len(results) < room and own._model is not None:
            other = bin_model(own._model, by, None)
            results.setdefault(other._pairs.label, other)
    return Scene(
        "Binned residuals",
        slider="Bins",
        button="Default",
        selectors={"Against": list(results)},
        track=lambda label: _track(results[label], counts, start, usual),
    )


def _variables(own: BinnedResiduals) -> list[str | None]:
    """The fitted values, the linear predictor and each numeric column among the predictors."""
    if own._model is None:
        return []
    frame = own._model.frame
    columns = {name: frame.data.column(name) for name in frame.predictors}
    numeric = [
        name
        for name, values in columns.items()
        if isinstance(values, np.ndarray)
        and values.dtype.kind in "fi"
        and not np.isinf(values).any()
    ]
    return [None, *["linear_predictor"] * (own._model.family.link.name != "identity"), *numeric]


def _track(binned: BinnedResiduals, counts: list[int], start: int, usual: int) -> Track:
    is_factor, rows = binned._pairs.levels is not None, len(binned._pairs)
    note = f"{binned._pairs.label} is a factor, so its levels are the bins." if is_factor else ""
    results = [binned if is_factor else binned._rebinned(min(count, rows)) for count in counts]
    frames = []
    for count, result in zip(counts, results, strict=True):
        inside, judged = result._tally
        fewer = f"of {count:,} asked" if result.bins != count and not is_factor else ""
        readout = [
            Fact("Bins", result.bins, fewer),
            Fact("Rows in a bin", rows / result.bins, "on average", digits=3),
            Fact("Inside the bounds", result.share_inside, f"{inside} of {judged}", kind="percent"),
        ]
        frames.append(Frame(count, [replace(result._chart(), subtitle="")], readout, note))
    return Track(
        frames, start=counts.index(start), home=counts.index(usual), result=results.__getitem__
    )
