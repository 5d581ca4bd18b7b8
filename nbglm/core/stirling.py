"""Logarithms and gamma functions of large counts, arranged so that nothing cancels.

All rest on Stirling's remainder δ(x) = log Γ(x) − (x − ½) log x + x − ½ log 2π.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from nbglm.core.arrays import Floats

_SERIES_FROM = 30.0
_SERIES = {1: 1 / 12, 3: -1 / 360, 5: 1 / 1260, 7: -1 / 1680}  # δ(x) ≈ Σ coefficient / x^power


def log_ratio(a: Floats, b: Floats, difference: Floats) -> Floats:
    """Return log(a/b) for positive numbers, given a − b."""
    return np.copysign(np.log1p(np.abs(difference) / np.minimum(a, b)), difference)


def remainder(x: Floats) -> Floats:
    """Return δ(x)."""
    small, inverse = np.minimum(x, _SERIES_FROM), 1 / np.maximum(x, _SERIES_FROM)
    direct = scipy.special.gammaln(small) - (small - 0.5) * np.log(small) + small
    series = inverse * np.polyval(list(_SERIES.values())[::-1], inverse * inverse)
    return np.where(x < _SERIES_FROM, direct - math.log(2 * math.pi) / 2, series)


def digamma_gap(x: float, y: Floats) -> Floats:
    """Return g(x + y) − g(x), where g(x) = ψ(x) − log x = δ'(x) − 1/(2x)."""
    if x < _SERIES_FROM:
        return scipy.special.digamma(x + y) - scipy.special.digamma(x) - np.log1p(y / x)
    return _fall({1: 0.5} | {k + 1: k * c for k, c in _SERIES.items()}, x, y)


def trigamma_gap(x: float, y: Floats) -> Floats:
    """Return g'(x) − g'(x + y), for the same g."""
    if x < _SERIES_FROM:  # ζ(2, x) is the trigamma function
        return scipy.special.zeta(2, x) - scipy.special.zeta(2, x + y) - y / (x * (x + y))
    return _fall({2: 0.5} | {k + 2: k * (k + 1) * c for k, c in _SERIES.items()}, x, y)


def _fall(series: dict[int, float], x: float, y: Floats) -> Floats:
    """Return how far Σ coefficient / x^power falls from x to x + y."""
    growth = np.log1p(y / x)
    return np.sum([-c * x**-k * np.expm1(-k * growth) for k, c in series.items()], axis=0)
