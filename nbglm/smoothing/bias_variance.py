"""A simulation of the trade between bias and variance in a smoothing spline."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from nbglm._limits import check_limit
from nbglm.core.arguments import number, whole_number
from nbglm.core.arrays import Floats
from nbglm.core.randomness import Seed, generator
from nbglm.core.smoothers.spline import SplineSmoother, find_sites
from nbglm.core.smoothers.spline_choice import exact_df, most_df
from nbglm.display.chart import Axis, Band, Chart, Color, Layer, Line, Points, Rule
from nbglm.display.displayed import Plotted
from nbglm.display.report import Fact, Report
from nbglm.display.strands import end_to_end
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, ArgumentTypeError, DataError
from nbglm.formula.frame import model_frame
from nbglm.formula.tables import as_series
from nbglm.smoothing.sample import pair_frame, read_sample
from nbglm.smoothing.spline_teaching import df_axis
from nbglm.widgets.payload import padded
from nbglm.widgets.scene import Frame, Scene, Track

if TYPE_CHECKING:
    from nbglm.widgets.explorer import Explorer

_SHOWN_FITS = 15
_SHOWN_POINTS = 160
_HEADINGS = {"lam": "λ", "squared_bias": "Squared bias", "variance": "Variance", "mse": "Their sum"}
_COLORS: dict[str, Color] = {"squared_bias": "alert", "variance": "fit", "mse": "ink"}


def bias_variance(
    truth: Callable[[Floats], ArrayLike] | ArrayLike | str,
    x: ArrayLike,
    *,
    sigma: float = 1.0,
    df: ArrayLike | None = None,
    repeats: int = 500,
    seed: Seed = None,
) -> BiasVariance:
    """Simulate y = f(x) + noise many times, and smooth each sample at each `df`.

    Parameters
    ----------
    truth : function, array or str
        The true curve: a function of an array, its values at `x`, or an R expression in x.
    x : array
        Where it is observed.
    sigma : float
        The standard deviation of the normal noise.
    df : array, optional
        The degrees of freedom to try. By default, 30 values from a line to a rough curve.
    repeats : int
        The number of samples. Every `df` smooths the same ones.
    seed : int or Generator, optional
        Makes the result repeatable.

    Returns
    -------
    The squared bias, the variance and their sum, each averaged over `x`. It shows as a plot,
    and its `explore()` shows the fits behind each point.

    Examples
    --------
    >>> import numpy as np
    >>> from nbglm import bias_variance
    >>> study = bias_variance(np.sin, np.linspace(0, 10, 50), sigma=0.5, df=[2, 8, 30], seed=1)
    >>> round(study.best_df)
    8
    """
    sigma, repeats = number("sigma", sigma, 0), whole_number("repeats", repeats, 2)
    check_limit("replicates", repeats, f"The study has {repeats:,} repeats")
    x, mean = _curve(truth, x)
    check_limit("cells", 4 * repeats * len(x), f"The samples need {4 * repeats * len(x):,} numbers")
    sites = find_sites(x)
    smoother = SplineSmoother(sites, np.ones(len(x)), sites.knots())
    most = most_df(smoother)
    if df is None:
        wanted = np.geomspace(2, min(0.9 * most, 50), 30)
    else:
        wanted = np.unique([number("df", value) for value in as_series(df, "df")])
        if not wanted.size or wanted[0] < 2 or wanted[-1] > most:
            raise ArgumentError(f"df must hold values from 2 to {most}, for these x.")
    noise = sigma * generator(seed).standard_normal((len(x), repeats))
    level = mean.mean()  # every spline reproduces it, so it need not enter the rounding
    samples = (mean - level)[:, None] + noise
    distinct = np.unique(x, return_index=True)[1]
    shown = distinct[
        np.unique(np.linspace(0, len(distinct) - 1, _SHOWN_POINTS).round().astype(int))
    ]
    rows, some, averages = [], [], []
    for target in wanted:
        operator = exact_df(smoother, target)
        B = operator.basis.rows.to_array()[sites.site]
        fits = B @ operator.solve(B.T @ samples)
        average = fits.mean(axis=1) + level
        some.append(fits[shown, :_SHOWN_FITS].T + level)
        averages.append(average[shown])
        squared_bias = np.mean((average - mean) ** 2)
        variance = fits.var(axis=1).mean()
        rows.append([operator.df, operator.lam, squared_bias, variance, squared_bias + variance])
    columns = dict(zip(["df", *_HEADINGS], np.array(rows).T, strict=True))
    sample = Points(x, mean + noise[:, 0], label="One sample")
    curves = _Curves(sample, x[shown], mean[shown], np.array(some), np.array(averages))
    return BiasVariance(columns, f"{repeats:,} samples of {len(x):,} points, σ = {sigma:g}", curves)


def _curve(truth: Any, x: Any) -> tuple[Floats, Floats]:
    if callable(x) or isinstance(x, str):
        raise ArgumentTypeError("The curve comes first and x second: bias_variance(np.sin, x).")
    x = as_series(x, "x").to_numpy()
    if isinstance(truth, str):
        truth = model_frame("~x", {"x": x}, needs_response=False).evaluate(truth)
    elif callable(truth):
        try:
            truth = truth(x.copy())
        except (TypeError, ValueError):  # such as math.sin, which takes one number at a time
            truth = [truth(value) for value in x.tolist()]
    values = as_series(truth, "truth").to_numpy()
    frame = pair_frame(x, np.repeat(values, len(x)) if len(values) == 1 else values)
    if frame.n_missing:
        raise DataError(f"x or the true curve is missing at {frame.n_missing:,} points. Drop them.")
    sample = read_sample(frame, "bias_variance", 1)
    return sample.X[:, 0], sample.y


@dataclass(frozen=True, eq=False)
class _Curves:
    """For the explorer. At each df, `fits` has a few samples' and `averages` that of all."""

    sample: Points
    x: Floats
    truth: Floats
    fits: Floats
    averages: Floats


class BiasVariance(Plotted):
    """Squared bias, variance and mean squared error against smoothness."""

    def __init__(self, columns: dict[str, Floats], design: str, curves: _Curves) -> None:
        self._columns, self._design, self._curves = columns, design, curves
        self._best = int(np.argmin(columns["mse"]))

    @property
    def best_df(self) -> float:
        """Of the degrees of freedom tried, that with the least mean squared error."""
        return float(self._columns["df"][self._best])

    def explore(self) -> Explorer:
        """Return a slider over df, showing sample fits, their mean and the truth beside the errors.

        Its `result` is the study at that df alone.

        Examples
        --------
        >>> import numpy as np
        >>> from nbglm import bias_variance
        >>> explorer = bias_variance(np.sin, np.linspace(0, 10, 50), df=[2, 8, 30]).explore()
        >>> explorer.slider.value = 30
        >>> explorer.result.to_frame()["df"].round().tolist()
        [30.0]
        """
        from nbglm.widgets.explorer import Explorer

        return Explorer(
            Scene("Bias and variance", slider="Flexibility", button="Optimum", track=self._track)
        )

    def _track(self) -> Track:
        curves, columns, errors = self._curves, self._columns, self._chart()
        x, frames = curves.x, []
        truth = Line(x, curves.truth, color="ink", dashed=True, width=0.8, label="Truth")
        heights = Axis("y", limits=padded(np.append(curves.sample.y, curves.fits)))
        # The colours are those of the error curves: spread is variance, and the gap is bias.
        for i, df in enumerate(columns["df"].tolist()):
            fits, average = curves.fits[i], curves.averages[i]
            layers: list[Layer] = [
                curves.sample,
                Band(x, curves.truth, average, color="alert", label="Bias"),
                Line(*end_to_end(x, fits), width=0.2, label=f"Fits to {len(fits)} samples"),
                Line(x, average, color="alert", width=1.2, label="Mean of all fits"),
                truth,
            ]
            marks: list[Layer] = [Rule(x=[self.best_df], color="truth", label="Optimum")]
            marks += [*errors.layers[1:], Rule(x=[df], dashed=False)]
            marks += [Points([df], [columns[k][i]], color=c, size=1.3) for k, c in _COLORS.items()]
            charts = [
                Chart(layers, x="x", y=heights, title="The fits"),
                replace(errors, layers=marks, title="The error", subtitle=""),
            ]
            readout = [
                Fact("df", df, "optimum" if i == self._best else "", digits=3),
                *(Fact(_HEADINGS[name], columns[name][i], digits=3) for name in _COLORS),
            ]
            frames.append(Frame(df, charts, readout))
        return Track(frames, start=self._best, home=self._best, result=self._at)

    def _at(self, i: int) -> BiasVariance:
        curves, row = self._curves, slice(i, i + 1)
        curves = replace(curves, fits=curves.fits[row], averages=curves.averages[row])
        return BiasVariance({k: v[row] for k, v in self._columns.items()}, self._design, curves)

    def _describe(self) -> Report:
        columns = [Column(k, v, heading=_HEADINGS.get(k)) for k, v in self._columns.items()]
        least = float(self._columns["mse"][self._best])
        return Report(
            "Bias and variance of a smoothing spline",
            subtitle=self._design,
            tables=[Table(columns, digits=3, highlight=[self._best])],
            facts=[Fact("Least mean squared error", least, f"at {self.best_df:.3g} df", digits=3)],
        )

    def _chart(self) -> Chart:
        df, mse = self._columns["df"], self._columns["mse"]
        layers: list[Layer] = [
            Rule(x=[self.best_df]),
            *(Line(df, self._columns[k], color=c, label=_HEADINGS[k]) for k, c in _COLORS.items()),
        ]
        # A line's bias can dwarf the rest, so the axis stops where the trade is still plain.
        top = min(mse.max(), max(4 * mse.min(), 1.3 * mse[-1]))
        return Chart(
            layers,
            x=df_axis(df),
            y=Axis("Mean squared error", limits=(-0.02 * top, 1.05 * top)),
            subtitle=f"{self._design}; least error at {self.best_df:.3g} df",
        )
