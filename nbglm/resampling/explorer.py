"""A bootstrap distribution filling in, and its interval settling, as B grows."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.distributions import check_level
from nbglm.display.chart import Axis, Bars, Chart, Layer, Line, Points, Rule
from nbglm.display.report import Fact
from nbglm.errors import ArgumentError, FitError
from nbglm.resampling import intervals
from nbglm.resampling.replicated import histogram
from nbglm.widgets.payload import padded
from nbglm.widgets.scene import Frame, Scene, Track, round_numbers

Run: TypeAlias = Any
"""A `Bootstrap`, whose module imports this one."""

_MOST_TERMS = 20
_MOST_BINS = 30
_MOST_UNITS = 1000
_MOST_BATCHED_UNITS = 5000


def replicates_scene(
    whole: Run, terms: Any = None, method: str | None = None, level: float = 0.95
) -> Scene:
    """A track for each kind of interval and each value of the statistic."""
    method, level = whole._method(method), check_level(level)
    usable = np.flatnonzero(np.isfinite(whole._observed.values)).tolist()
    if terms is None:
        spaced = np.linspace(0, len(usable) - 1, min(len(usable), _MOST_TERMS)).round()
        chosen = [usable[int(position)] for position in spaced]
    else:
        chosen = whole._positions(terms, whole._observed.labels.tolist())
    columns = {_name(whole, j): j for j in chosen if j in usable}
    if not columns:
        raise ArgumentError("None of these values has an estimate, so there is nothing to explore.")
    study = Study(whole, level)
    methods = {intervals.NAMES[name]: name for name in dict.fromkeys([*offered(whole), method])}
    return Scene(
        "Bootstrap",
        slider="Replicates",
        button="All replicates",
        selectors={"Term": list(columns), "Interval": list(methods)},
        chosen={
            "Term": next((term for term in columns if term != "(Intercept)"), "(Intercept)"),
            "Interval": intervals.NAMES[method],
        },
        track=lambda term, kind: study.track(columns[term], methods[kind]),
    )


def _name(whole: Run, j: int) -> str:
    label = whole._observed.labels[j]
    is_point_of_curve = isinstance(label, tuple) and len(label) == 2 and isinstance(label[1], float)
    return f"{label[0]} at {label[1]:.6g}" if is_point_of_curve else str(label)


def offered(whole: Run) -> list[str]:
    """The kinds of interval, less BCa if its jackknife fails or would outlast the bootstrap."""
    jackknife = whole._source._jackknife
    most = _MOST_BATCHED_UNITS if jackknife.measure.batched else min(whole.B, _MOST_UNITS)
    if "result" in vars(jackknife) or jackknife.units.count <= most:
        with suppress(FitError):
            whole._interval("bca", 0.95)
            return whole._methods
    return [name for name in whole._methods if name != "bca"]


class Study:
    """The first B replicates, for rising B. What several tracks share is computed once."""

    def __init__(self, whole: Run, level: float) -> None:
        self.whole, self.level = whole, level
        enough = np.cumsum(whole._outcome.succeeded & whole._source._outcome.succeeded) >= 2
        least = 20 if whole.B > 100 else 0
        self.counts = [B for B in round_numbers(least, 0.98 * whole.B) if enough[B - 1]]
        self.counts.append(whole.B)
        self.parts = [whole._first(B) for B in self.counts]
        self.se = np.array([intervals.spread(part._source._values)[0] for part in self.parts])
        self.intervals: Callable[[str], list[intervals.Interval]] = cache(self._intervals)
        self.histograms: Callable[[int], tuple[str, Axis, list[Bars]]] = cache(self._histograms)

    def track(self, j: int, method: str) -> Track:
        found = self.intervals(method)
        ends = np.array([interval.ends[:, j] for interval in found])
        label, density, bars = self.histograms(j)
        name, estimate = _name(self.whole, j), self.whole._source._observed.values[j]
        span = f"{100 * self.level:g}% interval"
        centre = Rule(x=estimate, color="ink", dashed=False, label="Estimate")
        backdrop: list[Layer] = [Rule(y=estimate, color="ink", dashed=False, label="Estimate")]
        backdrop += [Line(self.counts, end, color="alert", width=0.7, label=span) for end in ends.T]
        across = Axis(label, limits=_limits(bars[-1], ends))
        frames = []
        for i, B in enumerate(self.counts):
            marks: list[Layer] = [bars[i], centre, Rule(x=ends[i], color="alert", label=span)]
            here = Points([B, B], ends[i], color="alert", size=1.3)
            charts = [
                Chart(marks, x=across, y=density, title="The first B replicates"),
                Chart([*backdrop, here], x=Axis("B", log=True), y=name, title="The interval"),
            ]
            readout = [
                self.count_fact(i, method),
                Fact("Estimate", estimate, digits=4),
                Fact("Std. error", self.se[i, j], digits=4),
                Fact("Lower end", ends[i, 0], digits=4),
                Fact("Upper end", ends[i, 1], digits=4),
            ]
            frames.append(Frame(B, charts, readout))
        last = len(frames) - 1
        return Track(frames, start=last, home=last, result=self.parts.__getitem__)

    def count_fact(self, i: int, method: str) -> Fact:
        B, kept = self.counts[i], len(self.parts[i]._source._kept)
        too_few = (kept + 1) * self.intervals(method)[i].tail < 1 + 1e-9
        return Fact("B", B, "too few" if too_few else f"{B - kept:,} failed" * (kept < B))

    def _intervals(self, method: str) -> list[intervals.Interval]:
        return [part._interval(method, self.level) for part in self.parts]

    def _histograms(self, j: int) -> tuple[str, Axis, list[Bars]]:
        """Densities on the bins of the whole run, and an axis that a few spikes do not stretch."""
        chart = histogram(self.whole._source._values[:, j], [], _name(self.whole, j))
        full = chart.layers[0]
        assert isinstance(full, Bars)
        left, right = np.asarray(full.left), np.asarray(full.right)
        edges = np.linspace(left[0], right[-1], min(len(left), _MOST_BINS) + 1)
        heights = [
            np.histogram(values, edges)[0] / (len(values) * np.diff(edges))
            for values in (part._source._values[:, j] for part in self.parts)
        ]
        top = 1.05 * min(np.max(heights), 2 * heights[-1].max())
        bars = [Bars(edges[:-1], edges[1:], height) for height in heights]
        return chart.x_axis.label, Axis("Density", limits=(0, top)), bars


def _limits(bars: Bars, ends: Floats) -> tuple[float, float]:
    return padded(np.concatenate([np.asarray(bars.left), np.asarray(bars.right), ends.ravel()]))
