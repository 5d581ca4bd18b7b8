"""Cleveland's robust scatterplot smoother."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from nbglm.core.arguments import number, whole_number
from nbglm.core.arrays import Floats, Ints
from nbglm.core.smoothers.local import pseudovalues
from nbglm.core.smoothers.lowess import Lowess
from nbglm.display.report import Fact, Report
from nbglm.errors import ArgumentError
from nbglm.formula.frame import ModelFrame
from nbglm.models.parts.call import Call
from nbglm.models.parts.prediction import Predicted
from nbglm.models.scatter.data import Sample, pair_frame, read_sample
from nbglm.models.scatter.local import LocalFit, span_ladder
from nbglm.models.scatter.mean import root_mean

if TYPE_CHECKING:
    from typing_extensions import Self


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
    return LowessFit(frame, call, read_sample(frame, "lowess", 1))._warned()


class LowessFit(LocalFit):
    """A lowess curve. Its standard errors, which R does not give, are made as loess makes them."""

    _lines: Lowess
    _values: Floats
    _final_weights: Floats

    def __init__(self, frame: ModelFrame, call: Call, sample: Sample) -> None:
        x, options = sample.X[:, 0], call.options
        lines = Lowess(x, options["f"], options.get("delta", 0.01 * np.ptp(x)))
        values, weights = lines.robust(sample.y, options["iterations"])
        super().__init__(frame, call, sample, _lines=lines, _values=values, _final_weights=weights)

    @property
    def f(self) -> float:
        """The share of the points in each neighbourhood."""
        return self._span

    @cached_property
    def df_residual(self) -> float:
        """n − 2 tr L + tr L'L, the degrees of freedom of `sigma`."""
        squares = float(self._lines.variance(self._sample.X[:, 0]).sum())
        return max(self.nobs - 2 * self.df + squares, 0.0)

    @cached_property
    def sigma(self) -> float:
        """The residual scale, which resists outliers as the curve does."""
        sample, lines = self._sample, self._lines
        y = pseudovalues(sample.y, self._mu, self._final_weights, sample.w)
        fitted = np.interp(sample.X[:, 0], lines.knots, lines.at_knots(y, sample.w))
        return root_mean(float(np.sum((y - fitted) ** 2)), self.df_residual)

    @property
    def _mu(self) -> Floats:
        return self._extended(self._sample.X)

    @property
    def _hat(self) -> Floats:
        return self._lines.hat

    @property
    def _robustness(self) -> Floats:
        return self._final_weights

    @property
    def _span(self) -> float:
        return self._call.options["f"]

    def _evaluate(self, points: Floats, with_se: bool) -> Predicted:
        x, knots = points[:, 0], self._lines.knots
        outside = (x < knots[0]) | (x > knots[-1])
        self._outside(int(outside.sum()), "A smooth_spline extrapolates, and lowess does not.")
        gaps = np.where(outside, np.nan, 0)
        se = self.sigma * np.sqrt(self._lines.variance(x)) + gaps if with_se else None
        return self._extended(points) + gaps, se

    def _extended(self, points: Floats) -> Floats:
        return np.interp(points[:, 0], self._lines.knots, self._values)

    def _settings(self) -> dict[str, float]:
        return {"f": self.f}

    def _caption(self) -> str:
        return f"Lowess, f = {self.f:.3g}"

    def _describe(self) -> Report:
        outliers = int(np.sum(self._final_weights == 0))
        facts = [
            Fact("Span f", self.f, digits=3),
            Fact("Equivalent df", self.df, digits=3),
            Fact("Residual scale", self.sigma, f"on {self.df_residual:,.1f} df", digits=4),
            Fact("Robust iterations", self._call.options["iterations"]),
            Fact("Rows given no weight", outliers),
            self._observations_fact(),
        ]
        return Report("Lowess", code=self.formula, facts=facts, warnings=self._warnings)

    def _refit(
        self, *, rows: Ints | None = None, y: Floats | None = None, reselect: bool = False
    ) -> Self:
        return type(self)(self._frame, self._call, self._sample.redrawn(rows, y))

    def _screened(self) -> Self:
        return self._without_outliers(2, iterations=0) if self._call.options["iterations"] else self

    def _spans(self) -> list[float]:
        spans = span_ladder(min(max(5 / self.nobs, 0.02), 0.9), self.f)
        return [span for span in spans if span <= 1 or span == self.f]

    def _with_span(self, span: float) -> Self:
        call = replace(self._call, options={**self._call.options, "f": span})
        return type(self)(self._frame, call, self._sample)
