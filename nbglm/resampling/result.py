"""The result of a bootstrap: its replicates, standard errors, intervals, table and plot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from typing_extensions import Self

from nbglm.core.arrays import Floats
from nbglm.core.distributions import check_level
from nbglm.display.chart import Chart, ChartGrid, Rule
from nbglm.display.displayed import Result
from nbglm.display.figure import draw
from nbglm.display.outline import Outline
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, FitWarning, choose, suggestion, warn
from nbglm.formula.wording import listing
from nbglm.inference.intervals import limit_headings
from nbglm.inference.naming import outline
from nbglm.resampling import intervals
from nbglm.resampling.explorer import replicates_scene
from nbglm.resampling.intervals import Interval
from nbglm.resampling.jackknife import Jackknife
from nbglm.resampling.replicated import Replicated, histogram
from nbglm.resampling.statistic import Observed
from nbglm.resampling.subject import Coefficients
from nbglm.widgets.scene import Scene

if TYPE_CHECKING:
    from nbglm.widgets.explorer import Explorer

_MOST_PANELS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Replicated):
    """The bootstrap distribution of a statistic.

    For a statistic that is one number, `estimate`, `se` and `bias` are floats. Otherwise they are
    Series with the statistic's labels.
    """

    _observed: Observed
    _jackknife: Jackknife

    @property
    def estimate(self) -> Any:
        """The statistic on the original data."""
        return self._labelled(self._observed.values, "estimate")

    @property
    def replicates(self) -> Any:
        """The statistic on each resample, a row each, with NaN where a replicate failed."""
        labels = self._observed.labels
        frame = pd.DataFrame(self._outcome.values[:, : len(labels)], columns=labels, copy=True)
        return frame.iloc[:, 0] if self._observed.is_scalar else frame

    @property
    def se(self) -> Any:
        """The standard deviation of the replicates."""
        return self._labelled(intervals.spread(self._values)[0], "std_error")

    @property
    def bias(self) -> Any:
        """The mean of the replicates, less the estimate."""
        return self._labelled(self._bias, "bias")

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the replicates."""
        labels = self._observed.labels
        return pd.DataFrame(np.atleast_2d(np.cov(self._values, rowvar=False)), labels, labels)

    def confint(self, method: str = "percentile", *, terms: Any = None, level: float = 0.95) -> Any:
        """Return confidence intervals, as R's `boot.ci` computes them.

        Parameters
        ----------
        method : {"percentile", "pivotal", "studentized", "normal", "bca"}
            R's name for "pivotal" is "basic". "studentized" needs a standard error in each
            replicate: coefficients have theirs, and any other statistic needs `se`. "bca" runs a
            jackknife when it is first asked for.
        terms : label or list of labels, optional
            The values to give intervals for. By default, all.
        level : float
            The intervals' coverage.

        Returns
        -------
        A frame with a column for each end; for a statistic that is one number, a Series.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> boot = lm("dist ~ speed", datasets.load("cars")).bootstrap(seed=1)
        >>> boot.confint("bca").round().loc["speed"].tolist()
        [3.0, 5.0]
        """
        ends = self._checked_interval(method, level).ends
        frame = pd.DataFrame(ends.T, self._observed.labels, limit_headings(level))
        if terms is not None:
            frame = frame.iloc[self._positions(terms, self._observed.labels.tolist())]
        return frame.iloc[0] if self._observed.is_scalar else frame

    def summary(self, method: str = "percentile", *, level: float = 0.95) -> Result:
        """Return the table for a kind of interval, with the Monte Carlo error of each figure.

        Parameters
        ----------
        method, level
            As for `confint`. "all" lists every kind of interval that the result can give.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> boot = lm("dist ~ speed", datasets.load("cars")).bootstrap(seed=1)
        >>> list(boot.summary("studentized", level=0.9).to_frame())[:5]
        ['Estimate', 'Bias', 'Std. Error', '5 %', '95 %']
        """
        if method == "all":
            return Result(self._comparison(level))
        self._checked_interval(method, level)
        return Result(self._report(self._method(method), level))

    def plot(
        self, terms: Any = None, *, method: str = "percentile", level: float = 0.95, ax: Any = None
    ) -> Any:
        """Draw the replicates' histograms, with each estimate and interval marked.

        Parameters
        ----------
        terms : label or list of labels, optional
            The values to draw, a panel each. By default all, up to twelve.
        method, level
            As for `confint`.
        ax : matplotlib axes, optional
            One for each panel. By default a new figure is made and returned.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> boot = lm("dist ~ speed", datasets.load("cars")).bootstrap(seed=1)
        >>> boot.plot("speed").axes[0].get_xlabel()
        'speed'
        """
        ends = self._checked_interval(method, level).ends
        return draw(self._charts(terms, ends, self._method(method), level), ax)

    def explore(
        self, terms: Any = None, *, method: str | None = None, level: float = 0.95
    ) -> Explorer:
        """Return a slider over B, showing the first B replicates and the interval settling.

        Parameters
        ----------
        terms : label or list of labels, optional
            The values to offer. By default all, or twenty evenly spaced ones if there are more.
        method, level
            As for `confint`. A selector offers the other kinds of interval.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> explorer = lm("dist ~ speed", datasets.load("cars")).bootstrap(seed=1).explore()
        >>> explorer.slider.value = 200
        >>> explorer.result.B
        200
        """
        from nbglm.widgets.explorer import Explorer

        return Explorer(self._scene(terms, method, level))

    def _scene(self, terms: Any = None, method: str | None = None, level: float = 0.95) -> Scene:
        return replicates_scene(self, terms, method, level)

    def _first(self, count: int) -> Self:
        """The result of the first `count` replicates. It shares this one's jackknife."""
        return replace(self, _outcome=self._outcome.first(count))

    @property
    def _source(self) -> Bootstrap:
        """The replicates that the intervals are read from."""
        return self

    @property
    def _methods(self) -> list[str]:
        """The kinds of interval that this result can give."""
        has_se = self._observed.se is not None
        return [name for name in intervals.NAMES if has_se or name != "studentized"]

    @property
    def _values(self) -> Floats:
        """The replicates that succeeded. Any later columns of `_kept` are standard errors."""
        return self._kept[:, : len(self._observed.values)]

    @property
    def _bias(self) -> Floats:
        return (self._values - self._observed.values).mean(axis=0)

    @property
    def _outline(self) -> Outline:
        """A user's statistic keeps its own labels, whatever they look like."""
        measure = self._jackknife.measure
        return outline(measure.subject.model) if isinstance(measure, Coefficients) else {}

    def _labelled(self, values: Floats, name: str) -> Any:
        if self._observed.is_scalar:
            return float(values[0])
        return pd.Series(values, self._observed.labels, name=name, copy=True)

    def _method(self, method: str | None) -> str:
        if isinstance(method, float):
            raise ArgumentError(f"The kind of interval comes first. Write level={method}.")
        if method not in [*intervals.NAMES, "basic"] and method in self._observed.labels.tolist():
            raise ArgumentError(f'The kind of interval comes first. Write terms="{method}".')
        method = "pivotal" if method == "basic" else method
        return "percentile" if method is None else choose("method", method, intervals.NAMES)

    def _interval(self, method: str, level: float) -> Interval:
        """Compute an interval for every value, giving no warning."""
        estimate, se, values = self._observed.values, self._observed.se, self._values
        if method == "percentile":
            return intervals.percentile(values, level)
        if method == "bca":
            acceleration = self._jackknife.result[0][: len(estimate)]
            return intervals.bca(estimate, values, acceleration, level)
        if method != "studentized":
            compute = intervals.pivotal if method == "pivotal" else intervals.normal
            return compute(estimate, values, level)
        if se is None:
            raise ArgumentError(
                "A studentized interval needs the statistic's standard error in each replicate. "
                "Bootstrap again with se=, a function like the statistic that returns it, or use "
                '"bca".'
            )
        return intervals.studentized(estimate, se, values, self._kept[:, len(estimate) :], level)

    def _cautions(self, interval: Interval, method: str, level: float) -> list[str]:
        """Return what a reader of this interval must be told."""
        found = list(self._jackknife.result[1]) if method == "bca" else []
        name = f"{100 * level:g}% {intervals.NAMES[method]} interval"
        if (len(self._kept) + 1) * interval.tail < 1 + 1e-9:
            enough = math.ceil(10 / max(interval.tail, 1e-300) - 1e-6) - 1
            mend = f"Raise B to about {enough:,}" if enough < 1e6 else "Use another interval"
            found.append(
                f"B is too small for a {name}: with {len(self._kept):,} replicates, its ends rest "
                f"on the most extreme ones and it may be too short. {mend}."
            )
        if np.isnan(interval.ends[:, np.isfinite(self._observed.values)]).any():
            why = "the replicates all lie on one side of the estimate"
            why = why if method == "bca" else "there is no standard error"
            found.append(f'The {name} is missing where {why}. Use "percentile".')
        return found

    def _checked_interval(self, method: str | None, level: float) -> Interval:
        method, level = self._method(method), check_level(level)
        interval = self._interval(method, level)
        for text in self._cautions(interval, method, level):
            warn(FitWarning(text))
        return interval

    def _describe(self) -> Report:
        return self._report("percentile", 0.95)

    def _report(self, method: str, level: float) -> Report:
        interval, heading = self._interval(method, level), self._heading
        se, se_error = intervals.spread(self._values)
        span = f"{100 * level:g}% {intervals.NAMES[method]}"
        errors = {"SE": se_error, "Ends": interval.error.max(axis=0)}
        unit = np.where(se > 0, se, np.nan)
        columns = [
            Column("Estimate", self._observed.values, "estimate"),
            Column("Bias", self._bias, "estimate"),
            Column("Std. Error", se, "estimate"),
            *(
                Column(name, end, "estimate", group="Interval")
                for name, end in zip(limit_headings(level), interval.ends, strict=True)
            ),
            *(
                Column(f"MC {name}", error / unit, "percent", heading=name, group="MC error")
                for name, error in errors.items()
            ),
        ]
        note = (
            "Monte Carlo (MC) error is how much a figure varies from seed to seed, as a share of "
            f"the standard error. For the bias it is {len(self._kept) ** -0.5:.1%}."
        )
        return Report(
            heading.title,
            subtitle=heading.subtitle,
            code=heading.code,
            tables=[Table(columns, self._observed.labels, digits=3, outline=self._outline)],
            facts=[self._replicates_fact, Fact("Interval", span)],
            notes=[*heading.notes, note],
            warnings=[*heading.repeated, *self._warnings, *self._cautions(interval, method, level)],
        )

    def _comparison(self, level: float) -> Report:
        """Describe every kind of interval, with a row for each value and kind."""
        found = {method: self._checked_interval(method, level) for method in self._methods}
        labels, names = self._observed.labels, [intervals.NAMES[method] for method in found]
        ends = np.stack([interval.ends for interval in found.values()], axis=2).reshape(2, -1)
        columns = [
            Column("Method", names * len(labels), "text"),
            *(Column(*end, "estimate") for end in zip(limit_headings(level), ends, strict=True)),
            Column("Width", ends[1] - ends[0], "estimate"),
        ]
        cautions = [text for each in found for text in self._cautions(found[each], each, level)]
        return replace(
            self._report("normal", level),
            tables=[Table(columns, labels.repeat(len(names)), digits=3, outline=self._outline)],
            facts=[self._replicates_fact],
            notes=self._heading.notes,
            warnings=[*self._heading.repeated, *self._warnings, *cautions],
        )

    def _positions(self, terms: Any, labels: Sequence[Any]) -> list[int]:
        """Return the positions among `labels` of the terms that a user named."""
        wanted = terms if isinstance(terms, list | pd.Index) else [terms]
        for term in wanted:
            if term not in labels:
                hint = suggestion(str(term), map(str, labels))
                shown = listing(labels, 8)
                raise ArgumentError(f"There is no term {term!r}.{hint} The terms are {shown}.")
        return [labels.index(term) for term in wanted]

    def _charts(self, terms: Any, ends: Floats, method: str, level: float) -> Chart | ChartGrid:
        estimate, labels = self._observed.values, self._observed.labels.tolist()
        finite = np.flatnonzero(np.isfinite(estimate)).tolist()
        chosen = finite[:_MOST_PANELS] if terms is None else self._positions(terms, labels)
        span = f"{100 * level:g}% {intervals.NAMES[method]} interval"
        title = f"{self._heading.title}, {len(self._kept):,} replicates"
        alone = len(chosen) == 1
        charts = []
        for j in chosen:
            if j not in finite:
                raise ArgumentError(f"{labels[j]} has no estimate, so there is nothing to draw.")
            marks = [
                Rule(x=[estimate[j]], color="ink", dashed=False, label="Estimate" if alone else ""),
                Rule(
                    x=ends[np.isfinite(ends[:, j]), j], color="alert", label=span if alone else ""
                ),
            ]
            reading = f"{estimate[j]:.3g}, interval {ends[0, j]:.3g} to {ends[1, j]:.3g}"
            headings = {"title": title if alone else "", "subtitle": reading.replace("-", "−")}
            charts.append(histogram(self._values[:, j], marks, str(labels[j]), **headings))
        if terms is None and len(finite) > len(chosen):
            title += f", first {len(chosen)} of {len(finite):,} values"
        return charts[0] if alone else ChartGrid(charts, title=f"{title}, {span}s")
