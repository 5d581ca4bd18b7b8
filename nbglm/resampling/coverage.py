"""Simulation studies of how often confidence intervals hold the truth."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Bools, Floats
from nbglm.core.distributions import check_level
from nbglm.core.randomness import Seed, entropy_of, seeded_by, stream
from nbglm.display.chart import Axis, Chart, ChartGrid, Rule, Segments
from nbglm.display.displayed import Plotted
from nbglm.display.html import render_html
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, ArgumentTypeError, FitError, FitWarning, NbglmWarning, warn
from nbglm.listening import listening
from nbglm.resampling.failures import reason_for, tally
from nbglm.resampling.running import check_count, run
from nbglm.resampling.statistic import check_function, flatten

_DRAWN = 100
_STEP = 5


def coverage(
    simulate: Callable[[np.random.Generator], Any],
    methods: Mapping[str, Callable[..., Any]],
    truth: float,
    repeats: int = 1000,
    *,
    level: float = 0.95,
    seed: Seed = None,
    n_jobs: int | None = None,
) -> Coverage:
    """Estimate how often some kinds of interval hold the truth, on simulated data.

    Parameters
    ----------
    simulate : function
        Takes a NumPy `Generator` and returns one data set. It must draw from nothing else.
    methods : dict
        For each name, a function that takes a data set and returns an interval's two ends. A
        bootstrap inside it needs no seed, and takes one from the study. A function that requires
        a second argument is passed a `Generator` too.
    truth : float
        The value that the intervals should hold.
    repeats : int
        The number of data sets. Every method sees the same ones.
    level : float
        The coverage that the methods claim, for the table to compare with.
    seed : int or Generator, optional
        Makes the study repeatable.
    n_jobs : int, optional
        The number of joblib workers, or -1 for all. It does not change the result.

    Examples
    --------
    >>> from nbglm import coverage
    >>> z = {"z": lambda x: (x.mean() - 1.96 / 5, x.mean() + 1.96 / 5)}
    >>> study = coverage(lambda rng: rng.normal(size=25), z, truth=0, seed=1)
    >>> bool(abs(study.coverage["z"] - 0.95) < 2 * study.mc_error["z"])
    True
    """
    check_function("simulate", simulate, "lambda rng: rng.normal(size=20)")
    if not isinstance(methods, Mapping) or not methods:
        raise ArgumentTypeError('methods must be a dict of functions by name: {"t": function}.')
    for name, method in methods.items():
        check_function(f'The method "{name}"', method, "lambda data: (lower, upper)")
    if not isinstance(truth, numbers.Real) or not math.isfinite(truth):
        raise ArgumentError(f"truth must be one finite number, not {truth!r}.")
    repeats, level = check_count("repeats", repeats), check_level(level)
    takers = [(method, _takes_generator(method)) for method in methods.values()]
    work = partial(_repeat, simulate, takers, entropy_of(seed))
    trials = [trial for piece in run(work, repeats, _STEP, n_jobs, "Coverage") for trial in piece]
    warnings, notes = [], []
    for name, own in zip(methods, zip(*trials, strict=True), strict=True):
        failures = [trial.failure for trial in own if trial.failure]
        if len(failures) == repeats:
            raise FitError(f'The method "{name}" failed on every data set: {tally(failures)}.')
        if failures:
            warnings.append(
                f'"{name}" gave no interval for {len(failures):,} of {repeats:,} data sets, which '
                f"are left out of its figures: {tally(failures)}."
            )
        if warned := sum(trial.warned for trial in own if not trial.failure):
            notes.append(f'"{name}" gave a warning with {warned:,} intervals, which are kept.')
    for text in warnings:
        warn(FitWarning(text))
    ends = np.array([[trial.ends for trial in row] for row in trials])
    return Coverage(ends, list(methods), float(truth), level, notes, warnings)


@dataclass(frozen=True)
class _Trial:
    ends: tuple[float, float] = (math.nan, math.nan)
    failure: str = ""
    warned: bool = False


def _takes_generator(method: Callable[..., Any]) -> bool:
    try:
        inspect.signature(method).bind(None)
    except TypeError:
        return True
    except ValueError:  # some built-in functions have no signature
        pass
    return False


def _repeat(
    simulate: Callable[[np.random.Generator], Any],
    methods: Sequence[tuple[Callable[..., Any], bool]],
    entropy: int,
    positions: range,
) -> list[list[_Trial]]:
    rows = []
    for position in positions:
        with seeded_by(rng := stream(entropy, position, 0)):
            data = simulate(rng)
        # Each method gets the same stream, so adding one does not change the others' intervals.
        rows.append([_try(*method, data, stream(entropy, position, 1)) for method in methods])
    return rows


def _try(
    method: Callable[..., Any], takes_generator: bool, data: Any, rng: np.random.Generator
) -> _Trial:
    with listening() as heard, seeded_by(rng):
        try:
            value = method(data, rng) if takes_generator else method(data)
        except Exception as error:  # a user's method may raise anything
            return _Trial(failure=reason_for(error))
    ends = flatten(value, "A method")[0]
    if len(ends) != 2:
        raise ArgumentError(
            f"A method must return an interval's two ends, but one returned {len(ends):,} numbers. "
            'Pick one term, as in fit.confint().loc["x"].'
        )
    if not ends[0] <= ends[1]:
        return _Trial(failure="ends that are missing or out of order")
    return _Trial((ends[0], ends[1]), warned=any(isinstance(w, NbglmWarning) for w in heard))


@dataclass(frozen=True, eq=False, repr=False)
class Coverage(Plotted):
    """How often each method's intervals held the truth. `plot` draws the first hundred."""

    _ends: Floats
    _names: Sequence[str]
    _truth: float
    _level: float
    _notes: Sequence[str]
    _warnings: Sequence[str]

    @property
    def coverage(self) -> pd.Series:
        """The share of each method's intervals that hold the truth."""
        return self._mean(~(self._too_low | self._too_high), "coverage")

    @property
    def mc_error(self) -> pd.Series:
        """The Monte Carlo standard error of `coverage`."""
        share = self.coverage
        return ((share * (1 - share) / self._given.sum(axis=0)) ** 0.5).rename("mc_error")

    @property
    def width(self) -> pd.Series:
        """The mean width of each method's intervals."""
        return self._mean(self._ends[..., 1] - self._ends[..., 0], "width")

    @property
    def intervals(self) -> pd.DataFrame:
        """Every interval: its `repeat`, `method`, `lower` and `upper`, NaN where it failed."""
        keys = [range(len(self._ends)), self._names]
        index = pd.MultiIndex.from_product(keys, names=["repeat", "method"])
        ends = self._ends.reshape(-1, 2)
        return pd.DataFrame(ends, index, ["lower", "upper"], copy=True).reset_index()

    @property
    def _given(self) -> Bools:
        return ~np.isnan(self._ends[..., 0])

    @property
    def _too_low(self) -> Bools:
        return self._ends[..., 1] < self._truth

    @property
    def _too_high(self) -> Bools:
        return self._ends[..., 0] > self._truth

    def _mean(self, values: Floats | Bools, name: str) -> pd.Series:
        return pd.Series(np.mean(values, axis=0, where=self._given), self._names, name=name)

    def _describe(self) -> Report:
        columns = [
            Column("Coverage", self.coverage, "percent"),
            Column("MC Error", self.mc_error, "percent", heading="Monte Carlo error"),
            Column("Too low", self._mean(self._too_low, ""), "percent", group="Misses"),
            Column("Too high", self._mean(self._too_high, ""), "percent", group="Misses"),
            Column("Mean width", self.width),
        ]
        if not self._given.all():
            columns.append(Column("Failed", (~self._given).sum(axis=0), "count"))
        return Report(
            "Coverage study",
            subtitle=f"{100 * self._level:g}% intervals",
            tables=[Table(columns, self._names, stub="Method", digits=3)],
            facts=[Fact("Data sets", len(self._ends)), Fact("Truth", f"{self._truth:.6g}")],
            notes=self._notes,
            warnings=self._warnings,
        )

    def _repr_html_(self) -> str:
        """The figures are the finding, so they are not folded away beneath the plot."""
        return render_html(self._describe())

    def _chart(self) -> Chart | ChartGrid:
        shown = self._ends[:_DRAWN]
        finite = np.append(shown[np.isfinite(shown)], self._truth)
        low, high = np.quantile(finite, [0.01, 0.99])
        margin = 0.15 * (high - low) or 1.0
        limits = min(low, self._truth) - margin, max(high, self._truth) + margin
        charts = []
        for j, name in enumerate(self._names):
            lower, upper = np.clip(shown[:, j], *limits).T
            missed, x = (self._too_low | self._too_high)[:_DRAWN, j], np.arange(len(shown)) + 1
            strokes = np.array([x, lower, x, upper])
            layers = [
                Segments(*strokes[:, ~missed], color="data", width=0.5),
                Segments(*strokes[:, missed], color="alert", width=0.9),
            ]
            share, error = self.coverage.iloc[j], self.mc_error.iloc[j]
            charts.append(
                Chart(
                    [*layers, Rule(y=[self._truth], color="ink", dashed=False)],
                    x=Axis("Data set", integer=True),
                    y=Axis("Interval", limits=limits),
                    title=str(name),
                    subtitle=f"{missed.sum()} miss here; coverage {share:.1%} ± {error:.1%} in all",
                )
            )
        title = f"The first {len(shown)} of {len(self._ends):,} intervals, and the truth"
        return ChartGrid(charts, title=title)
