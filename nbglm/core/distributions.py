"""Tail areas and quantiles of the reference distributions, without importing `scipy.stats`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nbglm.errors import ArgumentError


def two_sided_p(statistic: ArrayLike, df: Any) -> Any:
    """Return P(|T| > |statistic|) for Student's t; infinite `df` gives the normal."""
    if np.ndim(df) or math.isfinite(df):
        return 2 * scipy.special.stdtr(np.where(df > 0, df, np.nan), -np.abs(statistic))
    return 2 * scipy.special.ndtr(-np.abs(statistic) if df > 0 else np.multiply(statistic, np.nan))


def chi_square_p(statistic: ArrayLike, df: ArrayLike) -> Any:
    """Return the upper tail area of chi-square, or NaN on no degrees of freedom."""
    tail = scipy.special.chdtrc(df, np.maximum(statistic, 0))
    return np.where(np.greater(df, 0), tail, np.nan)[()]  # a number for numbers


def f_p(statistic: ArrayLike, df: ArrayLike, df_denominator: float) -> Any:
    """Return the upper tail area of F; the denominator may have infinite degrees of freedom."""
    if math.isinf(df_denominator):
        return chi_square_p(np.multiply(statistic, df), df)
    tail = scipy.special.fdtrc(df, df_denominator, np.maximum(statistic, 0))
    return np.where(np.greater(df, 0) & (df_denominator > 0), tail, np.nan)[()]


def check_level(level: float) -> float:
    """Return a confidence level, refusing one that is not a probability."""
    if isinstance(level, str) or not 0 < level < 1:
        raise ArgumentError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


def critical_value(level: float, df: Any = math.inf) -> Any:
    """Return the multiplier of the standard error in a two-sided t or normal interval."""
    upper = (1 + check_level(level)) / 2
    if np.ndim(df):
        return scipy.special.stdtrit(df, upper)
    return float(scipy.special.ndtri(upper) if math.isinf(df) else scipy.special.stdtrit(df, upper))
