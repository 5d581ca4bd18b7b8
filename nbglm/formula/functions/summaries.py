"""Functions that pool the rows. New data reuse what these gave at the fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats, Ints
from nbglm.errors import DataError
from nbglm.formula.calls import Arguments, function
from nbglm.formula.functions.vectors import combine
from nbglm.formula.numbers import exact, is_long
from nbglm.formula.operators import check_length
from nbglm.formula.values import (
    Factor,
    Value,
    as_exact,
    as_factor,
    as_numbers,
    as_vector,
    is_missing,
    logical,
    take,
    text,
)


def _sample(call: Arguments, x: Floats) -> Floats:
    """The values to summarise. R's answer would be NA, and so every row missing; say why."""
    missing = np.isnan(x)
    if missing.any() and not call.flag("na.rm"):
        raise DataError(f"{call.call.label} meets missing values. Add na.rm = TRUE to skip them.")
    if missing.all():
        raise DataError(f"{call.call.label} has no values to summarise.")
    return x[~missing]


def _variance(x: Floats) -> float:
    return float(x.var(ddof=1)) if len(x) > 1 else np.nan


_OF_ALL: dict[str, Callable[[Floats], Any]] = {"min": np.min, "max": np.max, "sum": np.sum}
_OF_ALL |= {"prod": np.prod, "range": lambda x: [x.min(), x.max()]}
_OF_ONE: dict[str, Callable[[Floats], Any]] = {
    "median": np.median,
    "var": _variance,
    "sd": lambda x: np.sqrt(_variance(x)),
    "IQR": lambda x: np.ptp(np.quantile(x, [0.25, 0.75])),
    "mad": lambda x: 1.4826 * np.median(np.abs(x - np.median(x))),
}
# NumPy's names for R's types 1 to 9.
_QUANTILE_RULES: tuple[Any, ...] = (
    "inverted_cdf",
    "averaged_inverted_cdf",
    "closest_observation",
    "interpolated_inverted_cdf",
    "hazen",
    "weibull",
    "linear",
    "median_unbiased",
    "normal_unbiased",
)


@function(" ".join(_OF_ALL), "... na.rm", pools=True)
def _of_all(call: Arguments) -> Value:
    values = [call.scope.evaluate(node) for node in call.unnamed_dots()]
    parts = [as_numbers(v, node.label).ravel() for v, node in zip(values, call.dots, strict=True)]
    x = _sample(call, np.concatenate(parts))
    if call.name in ("min", "max", "range") and any(map(is_long, values)):
        whole = as_exact(combine(values))
        return exact(np.atleast_1d(np.array(_OF_ALL[call.name](whole[whole == whole]), object)))
    return np.atleast_1d(_OF_ALL[call.name](x))


@function(" ".join(_OF_ONE), "x na.rm", pools=True)
def _of_one(call: Arguments) -> Value:
    return np.atleast_1d(_OF_ONE[call.name](_sample(call, call.vector("x"))))


@function("mean", "x trim na.rm", pools=True)
def _mean(call: Arguments) -> Value:
    x = _sample(call, call.numbers("x"))
    if (trim := call.number("trim", 0.0)) > 0:
        cut = min(int(len(x) * min(trim, 0.5)), (len(x) - 1) // 2)
        x = np.sort(x)[cut : len(x) - cut]
    # R sums in extended precision, which decides whether x > mean(x) for an x at the mean.
    return np.array([x.mean(dtype=np.longdouble)], dtype=float)


@function("weighted.mean", "x w na.rm", pools=True)
def _weighted_mean(call: Arguments) -> Value:
    call.scope.together([call.node("x"), call.node("w")])
    x, w = np.broadcast_arrays(call.vector("x"), call.vector("w"))
    return np.array([_sample(call, x) @ w[~np.isnan(x)] / w[~np.isnan(x)].sum()])


@function("quantile", "x probs na.rm names type", pools=True)
def _quantile(call: Arguments) -> Value:
    x = np.sort(_sample(call, call.vector("x")))
    shares = call.vector("probs") if "probs" in call else np.linspace(0, 1, 5)
    rule = call.number("type", 7.0)
    if not ((shares > -1e-14) & (shares < 1 + 1e-14)).all() or rule not in range(1, 10):
        raise DataError("quantile() takes probs from 0 to 1, and a type from 1 to 9.")
    shares = np.clip(shares, 0, 1)
    if rule != 7:
        return np.quantile(x, shares, method=_QUANTILE_RULES[int(rule) - 1])
    return usual_quantiles(x.take, len(x), shares)


def usual_quantiles(at_ranks: Callable[[Ints], Floats], n: int, shares: Floats) -> Floats:
    """R's type 7 for n values, given what finds them by their ranks from 0."""
    # Counting from 1, as ?quantile does, rounds as R does; cut() at quantiles depends on it.
    position = 1 + (n - 1) * shares
    low, high = at_ranks(np.array([np.floor(position), np.ceil(position)], dtype=np.intp) - 1)
    return np.where(low == high, low, (1 - position % 1) * low + position % 1 * high)


@function("any all", "x na.rm", pools=True)
def _any_all(call: Arguments) -> Value:
    x = _sample(call, call.numbers("x"))
    return logical([x.any() if call.name == "any" else x.all()])


@function("length NROW", "x", pools=True)
def _length(call: Arguments) -> Value:
    return np.array([float(len(call["x"]))])


@function("levels", "x", pools=True)
def _levels(call: Arguments) -> Value:
    return text(as_factor(call["x"]).levels)


@function("nlevels", "x", pools=True)
def _count_levels(call: Arguments) -> Value:
    return np.array([float(len(as_factor(call["x"]).levels))])


@function("seq_along", "along.with", pools=True)
def _seq_along(call: Arguments) -> Value:
    return np.arange(1.0, len(call["along.with"]) + 1)


@function("which", "x", pools=True)
def _which(call: Arguments) -> Value:
    return np.flatnonzero(np.abs(call.vector("x")) > 0) + 1.0


@function("cumsum cumprod cummax cummin diff", "x", pools=True)
def _running(call: Arguments) -> Value:
    x = call.vector("x")
    steps = {"cumsum": np.add, "cumprod": np.multiply, "cummax": np.maximum, "cummin": np.minimum}
    return np.diff(x) if call.name == "diff" else steps[call.name].accumulate(x)


@function("rev", "x", pools=True)
def _reverse(call: Arguments) -> Value:
    value = call["x"]
    return take(value, np.arange(len(value))[::-1])


def _sort_keys(value: Value) -> Floats:
    value = as_vector(value)
    if isinstance(value, Factor) or is_long(value):
        return np.where(is_missing(value), np.nan, as_factor(value).codes)
    return as_numbers(value)


@function("sort", "x decreasing", pools=True)
def _sort(call: Arguments) -> Value:
    value = call["x"]
    keys = _sort_keys(value) * (-1 if call.flag("decreasing") else 1)
    return take(value, np.argsort(keys, kind="stable")[: np.sum(~np.isnan(keys))])


@function("unique", "x", pools=True)
def _unique(call: Arguments) -> Value:
    value = call["x"]
    return take(value, ~pd.Series(_sort_keys(value)).duplicated().to_numpy())


@function("rank", "x", pools=True)
def _rank(call: Arguments) -> Value:
    keys = _sort_keys(call["x"])
    ranks = pd.Series(keys).rank().to_numpy(copy=True)
    # R ranks missing values last, in order of appearance.
    ranks[np.isnan(keys)] = np.arange(np.sum(~np.isnan(keys)), len(keys)) + 1
    return ranks


@function("c", "...", pools=True)
def _concatenate(call: Arguments) -> Value:
    values, length = [], 0
    for node in call.dots:
        values.append(call.scope.evaluate(node))
        length = check_length(length + len(values[-1]))
    return combine(values)
