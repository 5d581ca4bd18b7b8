"""Exponentiated coefficients, and their forest plot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nbglm.core.arrays import Bools, Floats
from nbglm.core.families import Family
from nbglm.display.chart import Axis, Chart, Layer, Points, Rule, Segments
from nbglm.display.displayed import Displayed, Plotted
from nbglm.display.outline import Outline, entries
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError
from nbglm.inference.intervals import Intervals


def ratio_name(family: Family) -> str:
    """Say what the exponential of a coefficient is."""
    link = family.link.name
    if link == "log":
        kind = "Risk" if family.takes_trials else "Rate" if family.is_discrete else "Mean"
        return f"{kind} ratio"
    if link in ("logit", "cloglog"):
        return "Odds ratio" if link == "logit" else "Hazard ratio"
    raise ArgumentError(
        f"With the {link} link, the exponential of a coefficient is not a ratio of odds or rates. "
        "Use confint() for the coefficients, or refit with a logit or log link."
    )


class Ratios(Plotted):
    """Exponentiated coefficients with their intervals. `plot()` draws the forest plot.

    `to_frame()` has the columns `ratio`, `conf_low`, `conf_high` and `p_value`.
    """

    def __init__(
        self,
        kind: str,
        formula: str,
        estimates: Floats,
        interval: Intervals,
        p_values: Floats,
        notes: Sequence[str],
        warnings: Sequence[str],
        outline: Outline | None = None,
    ) -> None:
        self._outline = outline or {}
        self._kind, self._formula, self._interval = kind, formula, interval
        self._logs = np.column_stack([estimates, interval.limits])
        self._p_values, self._notes, self._warnings = p_values, tuple(notes), tuple(warnings)

    @property
    def _coverage(self) -> str:
        method = {"wald": "Wald", "profile": "profile-likelihood"}[self._interval.method]
        return f"{100 * self._interval.level:.6g}% {method} intervals"

    @property
    def _intercepts(self) -> Bools:
        names = self._interval.names
        labels = [self._outline[name].label if name in self._outline else name for name in names]
        return np.array([label == "(Intercept)" for label in labels], dtype=bool)

    def _describe(self) -> Report:
        interval = self._interval
        with np.errstate(over="ignore"):
            ratio, low, high = np.exp(self._logs).T
        columns = [
            Column("ratio", ratio, "estimate", heading=self._kind, digits=3),
            Column("conf_low", low, "estimate", heading=interval.headings[0], digits=3),
            Column("conf_high", high, "estimate", heading=interval.headings[1], digits=3),
            Column("p_value", self._p_values, "p_value", heading="Wald p-value"),
        ]
        notes = list(self._notes)
        if self._intercepts.any():
            notes.append("The intercept's row is the baseline itself, not a ratio.")
        return Report(
            f"{self._kind}s",
            subtitle=self._coverage,
            code=self._formula,
            tables=[
                Table(columns, interval.names, stub="Term", max_rows=200, outline=self._outline)
            ],
            notes=notes,
            warnings=self._warnings,
        )

    def _chart(self) -> Chart:
        names = np.array(self._interval.names, dtype=object)
        shown = ~np.isnan(self._logs[:, 0]) & (~self._intercepts | self._intercepts.all())
        lines = list(entries(names[shown].tolist(), self._outline))
        logs = self._logs[shown][[line.row for line in lines if line.row is not None]]
        rows = np.flatnonzero([line.row is not None for line in lines])
        references = np.flatnonzero([line.kind == "reference" for line in lines])
        ticks = [line.label + " (reference)" * (line.kind == "reference") for line in lines]
        blocks = [k for k, line in enumerate(lines) if line.kind == "block"]
        has_headings = len(lines) > len(rows)
        headings = [k for k, line in enumerate(lines) if has_headings and not line.is_indented]
        # Separation gives limits that would squeeze all the others into a point.
        seen = np.append(logs[np.abs(logs) < 15], 0)
        margin = 0.08 * np.ptp(seen) or 1.0
        ends = seen.min() - margin, seen.max() + margin
        ratio, low, high = np.exp(np.clip(logs, *ends)).T
        on_chart = (logs[:, 0] >= ends[0]) & (logs[:, 0] <= ends[1])
        layers: list[Layer] = [
            Rule(x=[1.0]),
            Rule(y=[k - 0.5 for k in blocks if k], dashed=False),
            Segments(low, rows, high, rows),
            Points(ratio[on_chart], rows[on_chart], color="fit"),
            Points(np.ones(len(references)), references, color="fit", shape="ring"),
        ]
        runs_off = (logs[:, 1] < ends[0]) | (logs[:, 2] > ends[1])
        return Chart(
            layers,
            x=Axis(
                f"{self._kind} (log scale)", log=True, limits=(np.exp(ends[0]), np.exp(ends[1]))
            ),
            y=Axis(ticks=ticks, headings=headings, reverse=True, limits=(-0.6, len(lines) - 0.4)),
            title=f"{self._kind}s",
            subtitle=self._coverage + ("; a line to the edge runs on" if runs_off.any() else ""),
            size=(6.4, min(1.5 + 0.28 * len(lines), 30)),
        )

    _repr_html_ = Displayed._repr_html_
