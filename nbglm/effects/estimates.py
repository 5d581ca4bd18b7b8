"""Functions of the coefficients: their delta-method errors, their table and their forest plot."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Bools, Floats
from nbglm.core.distributions import critical_value, two_sided_p
from nbglm.display.chart import Axis, Chart, ChartGrid, Layer, Points, Rule, Segments
from nbglm.display.displayed import Displayed, Plotted
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.effects.predictors import spell
from nbglm.effects.surface import Surface
from nbglm.errors import ArgumentError
from nbglm.inference.covariance import Covariance
from nbglm.inference.intervals import limit_headings

MOST_COLORS = 8  # that can be told apart
_MOST_LINES = 150
_NO_MATRIX = (
    "A backfitted smooth has no model matrix, so there are no standard errors. Fit the model with "
    "gam() for them."
)
_NOT_ESTIMABLE = (
    "NA cannot be estimated: it needs a combination of values that the data lack, such as an empty "
    "cell. Drop the interaction or the aliased term, or keep to the levels that occur together."
)


@dataclass(frozen=True, eq=False)
class Numbers:
    """Estimates and all that follows from their errors. `statistic` is None without a test."""

    estimate: Floats
    se: Floats
    df: Floats
    low: Floats
    high: Floats
    statistic: Floats | None
    p_value: Floats | None
    notes: Sequence[str]

    def mapped(self, inverse: Callable[[Floats, Floats], tuple[Floats, Floats]]) -> Numbers:
        """Take them to another scale. `inverse(values, centre)` gives values and their slopes."""
        with np.errstate(all="ignore"):
            estimate, slope = inverse(self.estimate, self.estimate)
            a, b = (inverse(end, self.estimate)[0] for end in (self.low, self.high))
            se = self.se * np.abs(slope)
        return replace(self, estimate=estimate, se=se, low=np.minimum(a, b), high=np.maximum(a, b))


def wald_numbers(
    found: Floats,
    covariance: Covariance,
    level: float,
    null: float | None,
    surface: Surface | None = None,
) -> Numbers:
    """Each row of `found` is a value and its gradient g, so its variance is g'Vg."""
    estimate, gradient, notes = found[:, 0], found[:, 1:], list(covariance.notes)
    if surface is not None and not (is_estimable := surface.is_estimable(gradient)).all():
        estimate = np.where(is_estimable, estimate, np.nan)
        notes.append(_NOT_ESTIMABLE)
    if covariance.indefinite is None:
        se = np.hypot.reduce(gradient @ covariance.root, axis=1, initial=0.0)
    else:
        variance = np.sum((gradient @ covariance.indefinite) * gradient, axis=1)
        se = np.sqrt(np.where(variance < 0, np.nan, variance))
    if surface is not None and not surface.has_errors:
        se = se * np.nan
        notes.append(_NO_MATRIX)
    se = np.where(np.isnan(estimate), np.nan, se)
    df, varies = np.where(np.isnan(se), np.nan, covariance.df), se > 0
    if varies.any():
        df[varies] = covariance.df_of(gradient[varies])
    reach = se * critical_value(level, df)
    statistic = None if null is None else (estimate - null) / np.where(varies, se, np.nan)
    p_value = None if statistic is None else two_sided_p(statistic, df)
    return Numbers(estimate, se, df, estimate - reach, estimate + reach, statistic, p_value, notes)


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Plotted):
    """Estimates with their errors and intervals. `plot()` draws the forest plot.

    In `to_frame()` the columns that name the rows are followed by `estimate`, `std_error`, `df`,
    `conf_low` and `conf_high`, and where there is a test by `statistic` and `p_value`.
    """

    _labels: Mapping[str, Sequence[Any]]
    _numbers: Numbers
    _level: float
    _: KW_ONLY
    _report: Report
    _heading: str = "Estimate"
    _axis: str = ""
    _remark: str = ""
    _null: float | None = None
    _is_ratio: bool = False
    _groups: Sequence[str] = ()

    _repr_html_ = Displayed._repr_html_

    def _table(self, with_df: bool) -> Table:
        numbers, (low, high) = self._numbers, limit_headings(self._level)
        columns = [
            Column("estimate", numbers.estimate, "estimate", heading=self._heading),
            Column("std_error", numbers.se, "estimate", heading="Std. Error"),
            *[Column("df", numbers.df, digits=3)] * with_df,
            Column("conf_low", numbers.low, "estimate", heading=low),
            Column("conf_high", numbers.high, "estimate", heading=high),
        ]
        if numbers.statistic is not None and numbers.p_value is not None:
            letter = "z" if np.isinf(numbers.df).any() else "t"
            columns += [
                Column("statistic", numbers.statistic, "statistic", heading=f"{letter} value"),
                Column("p_value", numbers.p_value, "p_value", heading="p-value"),
            ]
        taken = {column.name for column in columns}
        labels = [
            Column(
                f"{name}_data" if name in taken else name,
                values,
                "number" if isinstance(values[0], float) else "text",
                heading=name.capitalize() if name in ("term", "contrast") else name,
            )
            for name, values in self._labels.items()
        ]
        return Table([*labels, *columns], digits=3, max_rows=200)

    def to_frame(self) -> pd.DataFrame:
        """Return the table as a data frame, with every row and unrounded values."""
        return self._table(with_df=True).to_frame()

    def _describe(self) -> Report:
        table = self._table(with_df=bool(np.isfinite(self._numbers.df).any()))
        notes = [*self._report.notes, *self._numbers.notes]
        return replace(self._report, tables=[table], notes=notes)

    @property
    def _coverage(self) -> str:
        if np.isnan(self._numbers.se).all():
            return ""
        return f"{100 * self._level:.6g}% confidence intervals{self._remark}"

    def _joined(self, names: Sequence[str]) -> list[str]:
        """Label each row by some of its columns."""
        rows = range(len(self._numbers.se))
        return [", ".join(spell(self._labels[name][row]) for name in names) for row in rows]

    def _chart(self) -> Chart | ChartGrid:
        numbers, groups = self._numbers, list(self._groups)
        while len(set(self._joined(groups))) > MOST_COLORS:
            groups.pop(0)
        lines, names = pd.factorize(pd.Series(self._line_names(groups)))
        title, y_label = self._report.title, ""
        if groups and len(names) == 1:  # one quantity in several groups, which go down the axis
            title, y_label = f"{title}: {names[0]}", ", ".join(groups)
            (lines, names), groups = pd.factorize(pd.Series(self._joined(groups))), []
        series, titles = pd.factorize(pd.Series(self._joined(groups)))
        if len(lines) > _MOST_LINES:
            raise ArgumentError(
                f"That would be {len(lines):,} lines. Ask for fewer, or plot part of to_frame()."
            )
        y = lines + 0.6 * ((series + 0.5) / len(titles) - 0.5)
        layers: list[Layer] = [] if self._null is None else [Rule(x=[self._null])]
        for number, key in enumerate(titles):
            own: Bools = series == number
            layers += [
                Segments(numbers.low[own], y[own], numbers.high[own], y[own], color=number),
                Points(numbers.estimate[own], y[own], color=number, label=key),
            ]
        label = self._axis or self._heading
        return Chart(
            layers,
            x=Axis(label + " (log scale)" * self._is_ratio, log=self._is_ratio),
            y=Axis(y_label, ticks=list(names), reverse=True, limits=(-0.6, len(names) - 0.4)),
            title=title,
            subtitle=self._coverage,
            legend_title=", ".join(groups),
            size=(6.4, min(1.6 + len(names) * (0.2 + 0.13 * len(titles)), 30)),
        )

    def _line_names(self, groups: Sequence[str]) -> list[str]:
        names = self._joined([name for name in self._labels if name not in groups])
        return [name.replace(", slope", "", 1) for name in names]


def one_legend(charts: Sequence[Chart]) -> list[Chart]:
    """Keep only the first legend of panels that share their colours."""

    def plain(chart: Chart) -> Chart:
        layers = [replace(layer, label="") for layer in chart.layers]  # type: ignore[arg-type]
        return replace(chart, layers=layers, legend_title="")

    return [charts[0], *map(plain, charts[1:])]
