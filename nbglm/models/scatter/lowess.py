"""Cleveland's robust scatterplot smoother."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from typing_extensions import Self

from nbglm.contract import Alias, Predicted
from nbglm.core.arguments import number, whole_number
from nbglm.core.arrays import Floats
from nbglm.core.smoothers.local import pseudovalues
from nbglm.core.smoothers.lowess import Lowess
from nbglm.display.report import Fact, Report
from nbglm.errors import ArgumentError
from nbglm.fit.call import Call
from nbglm.fit.members import figure
from nbglm.formula.frame import ModelFrame
from nbglm.inference.summary import observations_fact
from nbglm.models.scatter.fit import LocalFit
from nbglm.models.scatter.model import LocalModel, root_mean
from nbglm.smoothing.sample import Sample, pair_frame, read_sample, span_ladder


def lowess(
    x: Any, y: Any, *, f: float = 2 / 3, iterations: int = 3, delta: float | None = None
) -> LowessFit:
    """Smooth a scatterplot by robust local lines, as R's `lowess` does.

    Parameters
    ----------
    x, y : arrays or Series; or a formula and its data
        Rows with missing values are dropped. Results keep the order of the rows.
    f : float
        The share of the points in each neighbourhood.
    iterations : int
        How many times to fit again with outliers played down.
    delta : float, optional
        Lines are fitted about this far apart in x, and interpolated between. By default, a
        hundredth of the range.

    Examples
    --------
    >>> from nbglm import datasets, lowess
    >>> cars = datasets.load("cars")
    >>> lowess(cars["speed"], cars["dist"]).predict([4, 25]).round(2).tolist()
    [4.97, 84.33]
    """
    f, iterations = number("f", f, 0, 0.5), whole_number("iterations", iterations, 0, 1000)
    if delta is not None and number("delta", delta) < 0:
        raise ArgumentError(f"delta is a distance in x, and cannot be {delta}.")
    frame = pair_frame(x, y)
    call = Call.of(lowess, frame.formula, frame.data, f=f, iterations=iterations, delta=delta)
    return LowessFit(LowessModel.fit(frame, call.options, read_sample(frame, "lowess", 1)), call)


@dataclass(frozen=True, eq=False)
class LowessModel(LocalModel):
    """A lowess curve. Its standard errors, which R does not give, are made as loess makes them."""

    lines: Lowess
    values: Floats
    final_weights: Floats

    hat = Alias[Floats]("lines.hat")
    robustness = Alias[Floats]("final_weights")

    @classmethod
    def fit(cls, frame: ModelFrame, options: Mapping[str, Any], sample: Sample) -> Self:
        x = sample.X[:, 0]
        lines = Lowess(x, options["f"], options.get("delta", 0.01 * np.ptp(x)))
        return cls(frame, options, sample, lines, *lines.robust(sample.y, options["iterations"]))

    def fitted_to(self, frame: ModelFrame, sample: Sample, reselect: bool = False) -> Self:
        return self.fit(frame, self.options, sample)

    def with_span(self, span: float) -> Self:
        options, lines = {**self.options, "f": span}, self.lines.with_span(span)
        values, weights = lines.robust(self.sample.y, options["iterations"])
        return replace(self, options=options, lines=lines, values=values, final_weights=weights)

    @cached_property
    def df(self) -> float:
        return float(self.hat.sum())

    @cached_property
    def df_residual(self) -> float:
        """n − 2 tr L + tr L'L, the degrees of freedom of `sigma`."""
        squares = float(self.lines.variance().sum())
        return max(self.n - 2 * self.df + squares, 0.0)

    @cached_property
    def sigma(self) -> float:
        """The residual scale, which resists outliers as the curve does."""
        sample, lines = self.sample, self.lines
        y = pseudovalues(sample.y, self.mu, self.final_weights, sample.w)
        fitted = lines.at_points(lines.at_knots(y))
        return root_mean(float(np.sum((y - fitted) ** 2)), self.df_residual)

    @property
    def mu(self) -> Floats:
        return self.lines.at_points(self.values)

    @property
    def span(self) -> float:
        return self.options["f"]

    def evaluate(self, points: Floats, with_se: bool) -> Predicted:
        x, knots = points[:, 0], self.lines.knots
        outside = (x < knots[0]) | (x > knots[-1])
        self.outside(int(outside.sum()), "A smooth_spline extrapolates, and lowess does not.")
        gaps = np.where(outside, np.nan, 0)
        se = self.sigma * np.sqrt(self.lines.variance(x)) + gaps if with_se else None
        return self.extended(points) + gaps, se

    def extended(self, points: Floats) -> Floats:
        return np.interp(points[:, 0], self.lines.knots, self.values)

    def screened(self) -> Self:
        return self.without_outliers(2, iterations=0) if self.options["iterations"] else self

    def spans(self) -> list[float]:
        spans = span_ladder(min(max(5 / self.n, 0.02), 0.9), self.span)
        return [span for span in spans if span <= 1 or span == self.span]


class LowessFit(LocalFit, model=LowessModel):
    """The result of `lowess`."""

    f: float = figure("span", "The share of the points in each neighbourhood.")

    def _settings(self) -> dict[str, float]:
        return {"f": self.f}

    def _caption(self) -> str:
        return f"Lowess, f = {self.f:.3g}"

    def _describe(self) -> Report:
        outliers = int(np.sum(self._model.robustness == 0))
        facts = [
            Fact("Span f", self.f, digits=3),
            Fact("Equivalent df", self.df, digits=3),
            Fact("Residual scale", self.sigma, f"on {self.df_residual:,.1f} df", digits=4),
            Fact("Robust iterations", self._call.options["iterations"]),
            Fact("Rows given no weight", outliers),
            observations_fact(self._model),
        ]
        return Report("Lowess", code=self.formula, facts=facts, warnings=self._warnings)
