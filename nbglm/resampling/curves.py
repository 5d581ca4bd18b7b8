"""The bootstrap of a smoother's curves, with pointwise and simultaneous bands."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nbglm.contract import Curve
from nbglm.core.arrays import Floats
from nbglm.display.chart import Band, Chart, ChartGrid, Layer, Line, Points
from nbglm.display.displayed import Plotted
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.errors import NbglmError
from nbglm.resampling import intervals
from nbglm.resampling.band_explorer import bands_scene
from nbglm.resampling.band_width import Spread, variance_df, winsorised
from nbglm.resampling.intervals import Interval
from nbglm.resampling.jackknife import Jackknife
from nbglm.resampling.replicates import Outcome
from nbglm.resampling.result import Bootstrap
from nbglm.resampling.statistic import Observed
from nbglm.widgets.scene import Scene

_TABLE_ROWS = 20
_LEAST_KEPT = 0.8  # of the fit's own replicates; the survivors of more failures are too untypical
_AIMS = {
    True: "Bands for the true curve, from a rougher fit",
    False: "Variance only: not bands for the true curve",
}


def curve_labels(curves: Sequence[Curve]) -> pd.Index:
    """Label the curves' values, end to end, by term and position."""
    pairs = [(curve.term, x) for curve in curves for x in np.asarray(curve.grid).tolist()]
    return pd.MultiIndex.from_tuples(pairs, names=["term", "x"])


@dataclass(frozen=True, eq=False)
class Rougher:
    """The bootstrap of an undersmoothed fit of `df` degrees of freedom in all.

    `unbiased` says for each curve whether it is rough enough for its bias to be neglected.
    """

    outcome: Outcome
    observed: Observed
    jackknife: Jackknife
    curves: Sequence[Curve]
    unbiased: Sequence[bool]
    df: float


class Later:
    """Runs the second bootstrap the first time that a band is asked for."""

    def __init__(self, run: Callable[[], Rougher | None]) -> None:
        self.run = run

    def __getstate__(self) -> dict[str, Any]:
        import joblib

        # The fit may hold a user's lambda, which pickle alone refuses.
        run = joblib.wrap_non_picklable_objects(self.run, keep_wrapper=False)
        return {**vars(self), "run": run}

    @cached_property
    def result(self) -> Rougher | None:
        """None if no fit is rough enough, or it cannot be bootstrapped."""
        try:
            return self.run()
        except NbglmError:
            return None


@dataclass(frozen=True, eq=False, repr=False)
class CurveBootstrap(Bootstrap, Plotted):
    """The bootstrap distribution of smooth curves, each on a grid. It displays as their bands.

    `replicates`, `se` and `bias` are those of the fit. The bands, and so `confint`, come from the
    same draws put through a rougher fit, which has little bias.
    """

    _curves: Sequence[Curve]
    _df: float
    _later: Later

    def bands(self, method: str = "percentile", *, level: float = 0.95) -> pd.DataFrame:
        """Return each curve with its pointwise and simultaneous bands.

        The bands allow for the bias of smoothing, so they need not be centred on the fit. Where
        they cannot, a warning says so.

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
        >>> bool((bands["simultaneous_upr"] >= bands["upr"]).all())
        True
        """
        ends = self._checked_interval(method, level).ends
        return self._band_table(ends, self._simultaneous(ends, level)[0]).to_frame()

    def _scene(self, terms: Any = None, method: str | None = None, level: float = 0.95) -> Scene:
        """The curves' bands or, for points named as (term, x), their histograms."""
        named = terms if isinstance(terms, list | pd.Index) else [terms]
        if any(isinstance(term, tuple) for term in named):
            return super()._scene(terms, method, level)
        return bands_scene(self, terms, method, level)

    def _chosen(self, terms: Any) -> Sequence[int]:
        """The positions of the curves that are named, or of all."""
        names = [curve.term for curve in self._curves]
        return range(len(names)) if terms is None else self._positions(terms, names)

    @property
    def _spans(self) -> list[slice]:
        edges = np.cumsum([0, *(len(curve.grid) for curve in self._curves)]).tolist()
        return list(map(slice, edges, edges[1:]))

    @cached_property
    def _rougher(self) -> Rougher:
        """The undersmoothed bootstrap, with this one's values for any curve it does not serve."""
        found, own = self._later.result, self._outcome
        if found is not None:
            rough = found.outcome.first(self.B)
            failures = {**({} if all(found.unbiased) else own.failures), **rough.failures}
            if self.B - len(failures) >= max(_LEAST_KEPT * len(self._kept), 2):
                served = np.repeat(found.unbiased, [len(curve.grid) for curve in self._curves])
                outcome = Outcome(np.where(served, rough.values, own.values), failures, {})
                values = np.where(served, found.observed.values, self._observed.values)
                curves = [
                    (found.curves if unbiased else self._curves)[j]
                    for j, unbiased in enumerate(found.unbiased)
                ]
                observed = replace(self._observed, values=values)
                return replace(found, outcome=outcome, observed=observed, curves=curves)
        biased = [False] * len(self._curves)
        return Rougher(own, self._observed, self._jackknife, self._curves, biased, self._df)

    @cached_property
    def _source(self) -> Bootstrap:
        rough = self._rougher
        # Replicates drawn about a smooth are smoothed twice, and would carry its bias again.
        values = rough.outcome.values
        shift = winsorised(values[rough.outcome.succeeded] - rough.observed.values).mean(axis=0)
        outcome = replace(rough.outcome, values=values - shift)
        return Bootstrap(outcome, self._heading, rough.observed, rough.jackknife)

    @cached_property
    def _spreads(self) -> list[Spread]:
        rough, units = self._rougher, self._jackknife.units
        deviations = self._source._values - rough.observed.values
        df = variance_df(units.n, units.count, rough.df)
        return [
            Spread(deviations[:, span], curve.grid, curve.se, curve.x, df)
            for curve, span in zip(rough.curves, self._spans, strict=True)
        ]

    @cached_property
    def _multiples(self) -> dict[float, list[float]]:
        """Those found so far, by level. Each takes a simulation."""
        return {}

    def _widened(self, ends: Floats, reach: Sequence[Floats]) -> Floats:
        """Stretch `ends` to hold `reach` on each side of the rougher curves."""
        around = self._rougher.observed.values + np.outer([-1, 1], np.concatenate(reach))
        held = np.vstack([ends, around])
        return np.array([held.min(axis=0), held.max(axis=0)])

    def _interval(self, method: str, level: float) -> Interval:
        read = self._source._interval(method, level)
        reach = [spread.pointwise(level) for spread in self._spreads]
        return replace(read, ends=self._widened(read.ends, reach))

    def _simultaneous(self, pointwise: Floats, level: float) -> tuple[Floats, list[float]]:
        """Return the simultaneous bands' ends, and each curve's multiple of the standard error."""
        if level not in self._multiples:
            self._multiples[level] = [spread.multiple(level) for spread in self._spreads]
        multiples = self._multiples[level]
        reach = [c * spread.se for c, spread in zip(multiples, self._spreads, strict=True)]
        known = np.where(np.isnan(pointwise), self._rougher.observed.values, pointwise)
        return self._widened(known, reach), multiples

    def _cautions(self, interval: Interval, method: str, level: float) -> list[str]:
        found = self._source._cautions(interval, method, level)
        pairs = zip(self._curves, self._rougher.unbiased, strict=True)
        if biased := [curve.term for curve, unbiased in pairs if not unbiased]:
            found.append(
                f"The bands for {', '.join(biased)} show variance only: they are for the smooth's "
                "average over samples, and may miss the true curve far more often than their "
                "level says. Allowing for bias takes a rougher fit than these rows, this scheme "
                "or this basis can support."
            )
        if (lost := len(self._kept) - len(self._source._kept)) > 0.01 * self.B:
            found.append(f"The bands leave out {lost:,} more replicates, whose rougher fit failed.")
        return found

    def _band_table(self, pointwise: Floats, simultaneous: Floats) -> Table:
        labels = self._observed.labels
        columns = [
            Column("term", labels.get_level_values(0), "text", heading="Term"),
            Column("x", labels.get_level_values(1)),
            Column("fit", self._observed.values, "estimate", heading="Estimate"),
            Column("se_fit", intervals.spread(self._values)[0], "estimate", heading="Std. Error"),
        ]
        bands = {"Pointwise": ("", pointwise), "Simultaneous": ("simultaneous_", simultaneous)}
        for group, (prefix, (lower, upper)) in bands.items():
            columns += [
                Column(f"{prefix}lwr", lower, "estimate", heading="Lower", group=group),
                Column(f"{prefix}upr", upper, "estimate", heading="Upper", group=group),
            ]
        return Table(columns, digits=3, max_rows=_TABLE_ROWS)

    def _report(self, method: str, level: float) -> Report:
        ends, report = self._interval(method, level).ends, super()._report(method, level)
        wide, multiples = self._simultaneous(ends, level)
        se, se_error = intervals.spread(self._values)
        noise = float(np.median(se_error[se > 0] / se[se > 0])) if se.any() else 0.0
        facts = [
            self._replicates_fact,
            Fact("Pointwise band", f"{100 * level:g}% {intervals.NAMES[method]}"),
            *(
                Fact(
                    f"Simultaneous band for {curve.term}",
                    f"± {multiple:.2f} standard errors",
                    "of the rougher fit" if unbiased else "variance only",
                )
                for curve, multiple, unbiased in zip(
                    self._curves, multiples, self._rougher.unbiased, strict=True
                )
            ),
            Fact("Monte Carlo error", noise, "of a typical standard error", kind="percent"),
        ]
        notes = list(self._heading.notes)
        if any(self._rougher.unbiased):
            notes.append(
                "To allow for the bias of smoothing, the bands come from a rougher fit, of "
                f"{self._rougher.df:.3g} df in all. An estimate outside them is too stiff."
            )
        return replace(report, tables=[self._band_table(ends, wide)], facts=facts, notes=notes)

    def _chart(self) -> Chart | ChartGrid:
        return self._charts(None, self._interval("percentile", 0.95).ends, "percentile", 0.95)

    def _charts(self, terms: Any, ends: Floats, method: str, level: float) -> Chart | ChartGrid:
        wide, percent = self._simultaneous(ends, level)[0], f"{100 * level:g}%"
        title = f"{self._heading.title}, {len(self._kept):,} replicates"
        charts: list[Chart] = []
        for j in self._chosen(terms):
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
            aim = _AIMS[self._rougher.unbiased[j]]
            charts.append(Chart(layers, x=curve.x_label, y=curve.y_label, subtitle=aim))
        if len(charts) > 1:
            return ChartGrid(charts, title=title)
        return replace(charts[0], title=title)
