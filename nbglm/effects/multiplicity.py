"""P-values and intervals that hold for a family of comparisons together."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.core.distributions import critical_value, two_sided_p
from nbglm.effects.estimates import Numbers

_Z_STEP = 0.125
_Z = np.arange(-8, 9, _Z_STEP)


def adjusted(numbers: Numbers, method: str, level: float, count: int, n_means: int) -> Numbers:
    """Adjust within families of `count` rows, each of which compares `n_means` means.

    As in emmeans, a comparison that cannot be estimated still counts towards its family's size.
    """
    assert numbers.p_value is not None
    assert numbers.statistic is not None
    if count < 2 or method == "none":
        return numbers
    p, reach = numbers.p_value.copy(), numbers.high - numbers.estimate
    for family in np.arange(len(p)).reshape(-1, count):
        rows = family[~np.isnan(p[family])]
        df = numbers.df[rows]
        if method == "tukey":
            pairs = zip(numbers.statistic[rows], df, strict=True)
            p[rows] = [tukey_p(t, n_means, own) for t, own in pairs]
            multiple = np.array([tukey_critical(level, n_means, own) for own in df.tolist()])
        else:  # Holm's steps give no intervals, so those are Bonferroni's
            order = rows[np.argsort(p[rows])]
            times = count - np.arange(len(rows)) if method == "holm" else count
            p[order] = np.minimum(np.maximum.accumulate(p[order] * times), 1)
            multiple = critical_value(1 - (1 - level) / count, df)
        reach[rows] = multiple * numbers.se[rows]
    return replace(numbers, p_value=p, low=numbers.estimate - reach, high=numbers.estimate + reach)


def tukey_p(t: float, k: int, df: float) -> float:
    """Return the chance that the largest t statistic among the pairs of k means exceeds |t|.

    It is the mean of P(range of k normals > √2 |t| s) over s² ~ χ²/df. The trapezoid rule in log s
    keeps its relative accuracy far into the tail, and is much quicker than SciPy's integration.
    """
    if not (single := float(two_sided_p(t, df))) > 0 or t == 0:
        return single
    q = math.sqrt(2) * abs(t)
    if df > 1e9:
        return min(float(_range_tail(np.array([q]), k)[0]), 1.0)
    # The integrand peaks between s = 1 and s² = df/(df + t²).
    lowest = -0.5 * math.log1p(t * t / df) - 30 / df - 6 / math.sqrt(df)
    highest = 0.5 * math.log1p(12 / math.sqrt(df) + 80 / df)
    u = np.arange(lowest, highest, min(0.06, 0.4 / math.sqrt(df)))
    density = np.exp(df * (u - np.expm1(2 * u) / 2))
    return min(float(density @ _range_tail(q * np.exp(u), k) / density.sum()), 1.0)


def _range_tail(w: Floats, k: int) -> Floats:
    """P(range > w) = k ∫ φ(z) Φ(z)^(k−1) [1 − (1 − Φ(z − w)/Φ(z))^(k−1)] dz, z the largest."""
    z = _Z + w[:, None] / 2
    below = scipy.special.ndtr(z)
    with np.errstate(divide="ignore"):
        share = np.minimum(scipy.special.ndtr(z - w[:, None]) / below, 1)
        outside = -np.expm1((k - 1) * np.log1p(-share))
    total = np.sum(np.exp(-z * z / 2) * below ** (k - 1) * outside, axis=1)
    return np.asarray(total * k * _Z_STEP / math.sqrt(2 * math.pi))


@lru_cache(maxsize=256)
def tukey_critical(level: float, k: int, df: float) -> float:
    """Return the multiple of a standard error, which is between one pair's and Bonferroni's."""
    least, most = (critical_value(1 - (1 - level) / m, df) for m in (1, k * (k - 1) / 2))
    if not math.isfinite(most):
        return math.nan
    solve = scipy.optimize.brentq
    return float(solve(lambda t: tukey_p(t, k, df) - (1 - level), 0.9 * least, 1.1 * most))
