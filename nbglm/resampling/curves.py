"""The bootstrap of a smoother's curves, with pointwise and simultaneous bands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats
from nbglm.display.chart import Band, Chart, ChartGrid, Layer, Line, Points
from nbglm.display.displayed import Plotted
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.resampling import intervals
from nbglm.resampling.result import Bootstrap

_TABLE_ROWS = 20


class Drawn(Protocol):
    """A curve on its `grid`, and the points to draw with it."""

    @property
    def term(self) -> str: ...
    @property
    def x_label(self) -> str: ...
    @property
    def y_label(self) -> str: ...
    @property
    def grid(self) -> Floats: ...
    @property
    def x(self) -> Floats: ...
    @property
    def y(self) -> Floats: ...


def curve_labels(curves: Sequence[Drawn]) -> pd.Index:
    """Label the curves' values, end to end, by term and position."""
    pairs = [(curve.term, x) for curve in curves for x in np.asarray(curve.grid).tolist()]
    return pd.MultiIndex.from_tuples(pairs, names=["term", "x"])


@dataclass(frozen=True, eq=False, repr=False)
class CurveBootstrap(Bootstrap, Plotted):
    """The bootstrap distribution of smooth curves, each on a grid. It displays as their bands."""

    _curves: Sequence[Drawn]

    def bands(self, method: str = "percentile", *, level: float = 0.95) -> pd.DataFrame:
        """Return each curve with its pointwise and simultaneous bands.

        The simultaneous band is the estimate plus and minus the one multiple of the standard error
        that holds the share `level` of the replicate curves whole.

        Parameters
        ----------
        method, level
            As for `confint`, which gives the pointwise band.

        Returns
        -------
        A row for each point of each curve: `term`, `x`, `fit`, `se_fit`, `lwr`, `upr`,
        `simultaneous_lwr` and `simultaneous_upr`.

        Examples
        --------
        >>> from nbglm import datasets, smooth_spline
        >>> cars = datasets.load("cars")
        >>> boot = smooth_spline(cars["speed"], cars["dist"]).bootstrap("wild", 199, seed=1)
        >>> bands = boot.bands()
        >>> bool((bands["simultaneous_upr"] > bands["fit"] + 1.96 * bands["se_fit"]).all())
        True
        """
        return self._band_table(self._checked_interval(method, level).ends, level).to_frame()

    @property
    def _spans(self) -> list[slice]:
        edges = np.cumsum([0, *(len(curve.grid) for curve in self._curves)]).tolist()
        return list(map(slice, edges, edges[1:]))

    def _simultaneous(self, level: float) -> tuple[Floats, list[float]]:
        """Return the simultaneous bands' ends, and each curve's multiple of the standard error."""
        estimate, se = self._observed.values, intervals.spread(self._values)[0]
        # Where a curve is pinned, as at a factor's baseline, only rounding error varies.
        sizes = np.abs(self._values - estimate) / np.where(se > 1e-10 * se.max(), se, np.inf)
        largest = np.column_stack([sizes[:, span].max(axis=1) for span in self._spans])
        multiples = intervals.quantiles(np.sort(largest, axis=0), np.array([[level]]))[0]
        reach = se * np.repeat(multiples, [len(curve.grid) for curve in self._curves])
        return np.array([estimate - reach, estimate + reach]), multiples.tolist()

    def _band_table(self, ends: Floats, level: float) -> Table:
        labels = self._observed.labels
        columns = [
            Column("term", labels.get_level_values(0), "text", heading="Term"),
            Column("x", labels.get_level_values(1)),
            Column("fit", self._observed.values, "estimate", heading="Estimate"),
            Column("se_fit", intervals.spread(self._values)[0], "estimate", heading="Std. Error"),
        ]
        bands = {
            "Pointwise": ("", ends),
            "Simultaneous": ("simultaneous_", self._simultaneous(level)[0]),
        }
        for group, (prefix, (lower, upper)) in bands.items():
            columns += [
                Column(f"{prefix}lwr", lower, "estimate", heading="Lower", group=group),
                Column(f"{prefix}upr", upper, "estimate", heading="Upper", group=group),
            ]
        return Table(columns, digits=3, max_rows=_TABLE_ROWS)

    def _report(self, method: str, level: float) -> Report:
        interval, report = self._interval(method, level), super()._report(method, level)
        se, se_error = intervals.spread(self._values)
        noise = float(np.median(se_error[se > 0] / se[se > 0])) if se.any() else 0.0
        facts = [
            self._replicates_fact,
            Fact("Pointwise band", f"{100 * level:g}% {intervals.NAMES[method]}"),
            *(
                Fact(f"Simultaneous band for {curve.term}", f"± {multiple:.2f} standard errors")
                for curve, multiple in zip(self._curves, self._simultaneous(level)[1], strict=True)
            ),
            Fact("Monte Carlo error", noise, "of a typical standard error", kind="percent"),
        ]
        table = self._band_table(interval.ends, level)
        return replace(report, tables=[table], facts=facts, notes=self._heading.notes)

    def _chart(self) -> Chart | ChartGrid:
        return self._charts(None, self._interval("percentile", 0.95).ends, "percentile", 0.95)

    def _charts(self, terms: Any, ends: Floats, method: str, level: float) -> Chart | ChartGrid:
        names = [curve.term for curve in self._curves]
        chosen = range(len(names)) if terms is None else self._positions(terms, names)
        wide, percent = self._simultaneous(level)[0], f"{100 * level:g}%"
        title = f"{self._heading.title}, {len(self._kept):,} replicates"
        charts: list[Chart] = []
        for j in chosen:
            curve, span, keyed = self._curves[j], self._spans[j], not charts
            layers: list[Layer] = [
                Points(curve.x, curve.y),
                Band(curve.grid, *ends[:, span], label=f"{percent} pointwise" if keyed else ""),
                Line(curve.grid, wide[0, span], dashed=True, width=0.6),
                Line(
                    curve.grid, wide[1, span], dashed=True, width=0.6,
                    label=f"{percent} simultaneous" if keyed else "",
                ),
                Line(curve.grid, self._observed.values[span]),
            ]  # fmt: skip
            charts.append(Chart(layers, x=curve.x_label, y=curve.y_label))
        if len(charts) > 1:
            return ChartGrid(charts, title=title)
        return replace(charts[0], title=title, subtitle=self._heading.subtitle)
