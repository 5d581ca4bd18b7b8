"""Choosing the λ of a smoothing spline, by its degrees of freedom or by a criterion."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from nbglm.core.smoothers.spline import Pooled, SplineOperator, SplineSmoother
from nbglm.errors import FitError

CRITERIA = ("gcv", "cv", "aic", "cp")

_LOW, _HIGH = -1.5, 1.5  # R's interval for spar
_NOISY = -0.7  # the spar below which rounding swamps n − df for a spline through the data
_HOPELESS = 1e100  # finite, so that Brent's parabolas stay finite


@dataclass(frozen=True)
class Choice:
    """The smoother chosen, its spar, and how many were tried."""

    operator: SplineOperator
    spar: float
    evaluations: int = 0


class Criterion:
    """One of `CRITERIA` for one response, as a function of the smoother."""

    def __init__(self, name: str, smoother: SplineSmoother, y: Pooled) -> None:
        self.name, self.smoother, self.y = name, smoother, y

    def __call__(self, operator: SplineOperator) -> float:
        n, df, y = self.smoother.n, operator.df, self.y
        least = 0.5 if operator.lam < self.smoother.lam(_NOISY) else 1e-5
        if n - df < least and self.name != "cp":
            return math.inf  # 0/0, and rounding would decide it
        if self.name == "cv":
            # As in R, tied observations are left out together.
            w = self.smoother.weights
            spare = 1 - operator.variance * w
            if spare.min() <= 0:
                return math.inf
            errors = (y.values - operator.departure(y)) / spare
            return (y.within + float(w @ errors**2)) / n
        mean_square = (y.within + operator.lack_of_fit(y)) / n
        if self.name == "gcv":
            return mean_square / (1 - df / n) ** 2
        if self.name == "cp":
            return mean_square + 2 * self.noise * df / n
        return n * math.log(max(mean_square, 1e-300)) + 2 * df

    @cached_property
    def noise(self) -> float:
        """σ² with no smoothing: from ties, and each site's distance from its neighbours' chord.

        The second part is the estimator of Gasser, Sroka and Jennen-Steinmetz (1986).
        """
        used = self.smoother.weights > 0
        t, y, w = self.smoother.sites.t[used], self.y.values[used], self.smoother.weights[used]
        left = (t[2:] - t[1:-1]) / (t[2:] - t[:-2])
        gaps = left * y[:-2] + (1 - left) * y[2:] - y[1:-1]
        variances = left**2 / w[:-2] + (1 - left) ** 2 / w[2:] + 1 / w[1:-1]
        return (self.y.within + float(np.sum(gaps**2 / variances))) / (self.smoother.n - 2)


def _search(
    smoother: SplineSmoother, loss: Callable[[SplineOperator], float], low: float, high: float
) -> Choice:
    """Brent's search over spar with R's tolerance, so that it finds R's local minimum."""
    last: SplineOperator | None = None

    def objective(spar: float) -> float:
        nonlocal last
        try:
            operator = smoother.at(smoother.lam(spar))
        except FitError:
            return _HOPELESS
        last = operator
        return min(loss(operator), _HOPELESS)

    spar, _, _, count = scipy.optimize.fminbound(objective, low, high, xtol=1e-4, full_output=True)
    # R reports the best spar with the fit that it tried last, which is within the tolerance.
    if last is None or abs(smoother.spar(last.lam) - spar) > 2e-4:
        last = smoother.at(smoother.lam(spar))
    return Choice(last, float(spar), count)


def with_df(smoother: SplineSmoother, df: float, high: float = _HIGH) -> Choice:
    """The smoother whose trace is `df` to R's precision, or the nearest that the knots allow."""
    if df <= 2:
        return Choice(smoother.at(smoother.straight), smoother.spar(smoother.straight))
    choice = _search(smoother, lambda operator: 3 + (operator.df - df) ** 2, _LOW, high)
    if abs(choice.operator.df - df) > 1e-3 * df:
        # Close knots put the answer beyond R's interval, or the search stalled on a plateau.
        operator = exact_df(smoother, df)
        return Choice(operator, smoother.spar(operator.lam), choice.evaluations)
    return choice


def exact_df(smoother: SplineSmoother, df: float) -> SplineOperator:
    """The smoother whose trace is `df`, by root finding down from the straight line."""
    stiff = smoother.at(smoother.straight)
    while stiff.df < df:
        try:
            loose = smoother.at(stiff.lam / 256)
        except FitError:
            break
        if loose.df >= df:
            root = scipy.optimize.brentq(
                lambda log_lam: smoother.at(math.exp(log_lam)).df - df,
                math.log(loose.lam) - 1e-3,
                math.log(stiff.lam) + 1e-3,
                xtol=1e-8,
            )
            return smoother.at(math.exp(root))
        if loose.lam < smoother.lam(_LOW) or loose.df > most_df(smoother) - 1e-4:
            return loose
        stiff = loose
    return stiff


def near_df(smoother: SplineSmoother, df: float, lam: float) -> SplineOperator:
    """The same as `exact_df` in two or three steps, from a λ that is nearly right."""
    slope = -0.25  # of log(df − 2) against log λ, in the limit of many knots
    with contextlib.suppress(FitError, ValueError, ZeroDivisionError):
        operator = smoother.at(lam)
        for _ in range(6):
            miss = math.log((df - 2) / (operator.df - 2))
            if abs(miss) < 1e-6:
                return operator
            step = min(max(miss / slope, -5), 5)
            before, operator = operator, smoother.at(operator.lam * math.exp(step))
            slope = math.log((operator.df - 2) / (before.df - 2)) / step
    return exact_df(smoother, df)


def most_df(smoother: SplineSmoother) -> int:
    """The trace of the smoother with no penalty."""
    return min(smoother.distinct, len(smoother.full.knots) + 2)


def ladder(smoother: SplineSmoother, top: float, count: int) -> list[SplineOperator]:
    """Smoothers from a straight line up to `top` degrees of freedom, even in log λ."""
    ends = [exact_df(smoother, df).lam for df in (2.02, top)]
    return [smoother.at(lam) for lam in np.geomspace(ends[0], ends[1], count)]


def minimise(criterion: Criterion) -> Choice:
    """The smoother that minimises a criterion."""
    smoother, y = criterion.smoother, criterion.y
    if y.between <= smoother.n * (1e-15 * abs(y.intercept) + 1e-14 * abs(y.slope)) ** 2:
        return with_df(smoother, 2)  # the means lie on a line, which every λ reproduces
    straight = smoother.spar(smoother.straight)
    if criterion.name == "aic":
        return _minimise_aic(criterion)
    unit = 1.0 if 1e-50 < y.between < 1e50 else y.between

    def loss(operator: SplineOperator) -> float:
        return criterion(operator) / unit

    choice = _search(smoother, loss, _LOW, _HIGH)
    if straight > _HIGH and smoother.at(smoother.lam(_HIGH)).df > 4:
        # With many or close knots spar = 1.5 is still rough, and R stops short of the minimum.
        further = _search(smoother, loss, _HIGH, straight)
        smoother_by = choice.operator.df - further.operator.df
        if smoother_by > 2 and loss(further.operator) < loss(choice.operator):
            return Choice(further.operator, further.spar, choice.evaluations + further.evaluations)
    return choice


def _minimise_aic(criterion: Criterion) -> Choice:
    """AIC falls without bound as the fit nears the data, so search only up to n/2 df."""
    smoother = criterion.smoother
    steps = ladder(smoother, max(min(most_df(smoother) - 0.5, smoother.n / 2, 500), 2.5), 30)
    best = int(np.argmin([criterion(operator) for operator in steps]))
    loose = steps[min(best + 1, len(steps) - 1)].lam
    stiff = steps[best - 1].lam if best else smoother.straight
    choice = _search(smoother, criterion, smoother.spar(loose), smoother.spar(stiff))
    return Choice(choice.operator, choice.spar, choice.evaluations + len(steps))
