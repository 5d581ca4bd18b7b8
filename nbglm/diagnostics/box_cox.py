"""The power of the response that best suits a linear model (Box and Cox 1964)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from nbglm.contract import Model, Parametric, Refitting, meets
from nbglm.core.arrays import Floats
from nbglm.core.distributions import chi_square_p, critical_value
from nbglm.diagnostics.charts import normal_quantiles, trend
from nbglm.display.chart import Chart, Layer, Line, Points, Rule
from nbglm.display.displayed import Plotted
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.errors import DataError
from nbglm.widgets.scene import Frame, Scene, Track

if TYPE_CHECKING:
    from nbglm.widgets.explorer import Explorer

_WIDEST = 10.0
_DRAWN_ROWS = 400
# In order of preference. The dot is the response.
_LADDER = {1: ".", 0: "log(.)", 0.5: "sqrt(.)", -1: "I(1/.)", 2: "I(.^2)", -0.5: "I(1/sqrt(.))"}
_LADDER[1 / 3] = "I(.^(1/3))"


def why_no_box_cox(model: Model) -> str:
    is_plain = meets(model, Parametric) and model.family.is_linear and model.df_dispersion < np.inf
    if not is_plain or not meets(type(model), Refitting):
        return (
            "box_cox() is for least squares on independent rows. Fit the same terms with lm, "
            "writing any smooth as ns(x, 4); in a GLM, the link does the work of the power."
        )
    label, y = model.frame.response_label, model.response.y[model.response.weights > 0]
    if y.min() <= 0:
        return (
            f"box_cox() needs a positive response, and {label} goes down to {y.min():.6g}. Add a "
            f"constant, as in I({label} + {math.floor(-y.min()) + 1}), or fit a GLM."
        )
    if model.frame.offset is not None:
        return (
            f"box_cox() changes the scale of {label}, and the offset belongs to the present one. "
            "Make the offset a term, or subtract it from the response."
        )
    return ""


class BoxCox(Plotted):
    """The profile log-likelihood of λ in (y^λ − 1)/λ. It displays as its plot.

    `to_frame()` has the profile: `lam` and `loglik`. At λ = 1 that is the fit's own log-likelihood,
    if it has an intercept.
    """

    def __init__(
        self, model: Parametric, level: float, update: Callable[[str], Any], warnings: Sequence[str]
    ) -> None:
        self._model, self._level, self._update, self._warnings = model, level, update, warnings
        self._drop = critical_value(level) ** 2 / 2
        weights = model.response.weights
        self._used = weights > 0
        logs = np.log(np.where(self._used, model.response.y, 1))
        centre = logs[self._used].mean()
        # Over its geometric mean, the response has the same Jacobian at every power.
        self._logs = np.where(self._used, logs - centre, 0)
        self._constant = np.log(weights[self._used]).sum() / 2 - model.n * centre
        if model.df_residual < 2 or len(np.unique(logs[self._used])) < 3:
            raise DataError(
                "A power cannot be chosen from so little: it takes three distinct responses, and "
                "two residual degrees of freedom. Add rows or drop terms."
            )
        self._bound = float(np.minimum(_WIDEST, 150 / np.abs(self._logs).max()))
        coarse = np.array([-1, -0.5, -0.2, -0.1, -0.05, 0, 0.05, 0.1, 0.2, 0.5, 1]) * self._bound
        best = int(np.argmax([self._loglik(lam) for lam in coarse]))
        bounds = tuple(coarse.take([best - 1, best + 1], mode="clip"))
        found = scipy.optimize.minimize_scalar(
            lambda lam: -self._loglik(lam), bounds=bounds, method="bounded", options={"xatol": 1e-7}
        )
        self._lam, self._peak = float(found.x), -float(found.fun)
        self._interval = self._limit(-self._bound), self._limit(self._bound)

    @property
    def lam(self) -> float:
        """The most likely power, between −10 and 10."""
        return self._lam

    @property
    def interval(self) -> tuple[float, float]:
        """The powers that a likelihood-ratio test accepts. A limit beyond ±10 is infinite."""
        return self._interval

    def explore(self) -> Explorer:
        """Return a slider over λ, with the residuals. Its `result` is the fit at that power.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> explorer = lm("dist ~ speed", datasets.load("cars")).box_cox().explore()
        >>> explorer.slider.value = 0.5
        >>> explorer.result.formula
        'sqrt(dist) ~ speed'
        """
        from nbglm.widgets.explorer import Explorer

        return Explorer(Scene("Box-Cox", slider="Power λ", button="Most likely", track=self._track))

    def _fit(self, lam: float) -> tuple[Floats, Floats]:
        """Return the fitted values and the weighted residuals at a power."""
        X, root, weights = self._model.problem.X, self._model.hat_root, self._model.response.weights
        z = np.expm1(lam * self._logs) / lam if lam else self._logs
        fitted = X @ (root @ (root.T @ X.transpose_dot(weights * z)))
        return fitted, (z - fitted) * np.sqrt(weights)

    def _loglik(self, lam: float) -> float:
        residuals, n = self._fit(lam)[1], self._model.n
        variance = max(float(residuals @ residuals) / n, 1e-300)
        return float(self._constant - n / 2 * (math.log(2 * math.pi * variance) + 1))

    def _limit(self, end: float) -> float:
        def excess(lam: float) -> float:
            # The root of the fall is nearly straight in λ, so few steps are needed.
            return math.sqrt(max(self._peak - self._loglik(lam), 0)) - math.sqrt(self._drop)

        if excess(end) < 0:
            return math.copysign(math.inf, end)
        return float(scipy.optimize.brentq(excess, self._lam, end, xtol=1e-8))

    @cached_property
    def _profile(self) -> tuple[Floats, Floats]:
        """From −2 to 2 as in MASS, or further if the interval goes further."""
        low, high = np.clip(self._interval, -self._bound, self._bound)
        ends = np.clip([min(-2, low - 0.5), max(2, high + 0.5)], -self._bound, self._bound)
        step = 1 if np.ptp(ends) < 6.5 else 2.5
        grid = np.arange(math.ceil(10 * ends[0] / step), 10 * ends[1] / step + 1e-9) * step / 10
        grid = np.union1d(grid, [self._lam, 1.0])
        return grid, np.array([self._loglik(lam) for lam in grid])

    @property
    def _advice(self) -> str:
        low, high = self._interval
        if math.isinf(low) and math.isinf(high):
            return "The data say almost nothing about the power, so leave the response as it is."
        if self._bound - abs(self._lam) < 1e-3:
            return "The likelihood is still rising at the end of the search, so no power will do."
        lam = next((lam for lam in _LADDER if low <= lam <= high), round(self._lam, 2))
        if lam == 1:
            return "The interval holds 1, so the response needs no transformation."
        return f'Try fit.update("{_change(lam)}").'

    @property
    def _interval_text(self) -> str:
        low, high = self._interval
        return f"{100 * self._level:.6g}% interval {low:.3f} to {high:.3f}"

    def _p_value(self, loglik: float) -> float:
        return float(chi_square_p(2 * (self._peak - loglik), 1))

    def _chart(self) -> Chart:
        return Chart(
            [
                Rule(y=[self._peak - self._drop], x=list(filter(math.isfinite, self._interval))),
                Line(*self._profile),
                Points([self._lam], [self._peak], color="fit"),
            ],
            x="Power λ",
            y="Log-likelihood",
            title="Box-Cox profile",
            subtitle=f"λ = {self._lam:.3f}, {self._interval_text}\n{self._advice}",
        )

    def _track(self) -> Track:
        (grid, logliks), rows = self._profile, np.flatnonzero(self._used)
        if len(rows) > _DRAWN_ROWS:
            rows = np.random.default_rng(0).choice(rows, _DRAWN_ROWS, replace=False)
        quantiles, profile = normal_quantiles(len(rows)), self._chart()
        zero = Rule(y=[0.0])
        diagonal = Line(quantiles[[0, -1]], quantiles[[0, -1]], color="guide", dashed=True)
        frames = []
        for lam, loglik in zip(grid.tolist(), logliks.tolist(), strict=True):
            x, y = (values[rows] for values in self._fit(lam))
            x, y = (x - x.mean()) / (x.std() or 1), y / (y.std() or 1)
            here: Layer = Points([lam], [loglik], color="alert", size=1.4)
            charts = [
                Chart([*profile.layers, here], x=profile.x, y=profile.y, title="Profile"),
                Chart(
                    [zero, Points(x, y), *trend(self._model, x, y)],
                    x="Fitted value, standardized",
                    y="Residual, standardized",
                    title="Residuals",
                ),
                Chart(
                    [diagonal, Points(quantiles, np.sort(y))],
                    x="Normal quantile",
                    y="Residual, standardized",
                    title="Normal Q-Q",
                ),
            ]
            readout = [
                Fact("Power λ", lam, digits=3),
                Fact("Log-likelihood", loglik),
                Fact("p-value of this power", self._p_value(loglik), kind="p_value"),
            ]
            note = f"{len(rows):,} of the rows are drawn." if len(rows) < self._model.n else ""
            frames.append(Frame(lam, charts, readout, note))
        return Track(
            frames,
            start=int(np.searchsorted(grid, 1.0)),
            home=int(np.searchsorted(grid, self._lam)),
            result=lambda position: self._update(_change(float(grid[position]))),
        )

    def _describe(self) -> Report:
        grid, logliks = self._profile
        columns = [
            Column("lam", grid, heading="Power λ", decimals=3),
            Column("loglik", logliks, heading="Log-likelihood", decimals=2),
        ]
        facts = [Fact("λ", self._lam, self._interval_text, digits=3)]
        for lam, label in ((0, "p-value of the logarithm"), (1, "p-value of no transformation")):
            facts.append(Fact(label, self._p_value(self._loglik(lam)), kind="p_value"))
        return Report(
            "Box-Cox profile",
            code=self._model.frame.formula,
            tables=[Table(columns, highlight=[int(np.searchsorted(grid, self._lam))])],
            facts=facts,
            notes=[self._advice],
            warnings=self._warnings,
        )


def _change(lam: float) -> str:
    """Return what `update` takes to raise the response to a power."""
    return f"{_LADDER.get(lam, f'I(.^{lam:.4g})')} ~ ."
