"""Numeric functions that work element by element."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.formula.calls import Arguments, function
from nbglm.formula.operators import elementwise
from nbglm.formula.values import Value, as_numbers


def _define(name: str, parameters: str, compute: Callable[..., Any], **defaults: float) -> None:
    @function(name, parameters)
    def body(call: Arguments) -> Value:
        given = [p for p in parameters.split() if p in call or p not in defaults]
        nodes = [call.node(parameter) for parameter in given]
        values = call.scope.together(nodes)

        def with_defaults(*numbers: Floats) -> Floats:
            known = defaults | dict(zip(given, numbers, strict=True))
            return compute(*(known[parameter] for parameter in parameters.split()))

        return elementwise(with_defaults, values, nodes)


def _log(x: Floats, base: Any) -> Floats:
    """The usual bases are exact at their powers: log(1000, 10) is 3."""
    for usual, logarithm in ((math.e, np.log), (10, np.log10), (2, np.log2)):
        if np.size(base) == 1 and base == usual:
            return logarithm(x)
    return np.log(x) / np.log(base)


def _round(x: Floats, digits: Any) -> Floats:
    """Pick the nearer of the two candidates as stored, and the even one in a tie, as R 4 does."""
    scale = 10.0 ** np.floor(np.asarray(digits) + 0.5)
    low, high = np.floor(np.abs(x) * scale), np.ceil(np.abs(x) * scale)
    below, above = np.abs(x) - low / scale, high / scale - np.abs(x)
    upward = (above < below) | ((above == below) & (low % 2 == 1))
    rounded = np.copysign(np.where(upward, high, low) / scale, x)
    return np.where(np.abs(x) * scale < 1e15, rounded, x + 0 * np.sign(scale))


def _signif(x: Floats, digits: Any) -> Floats:
    places = np.maximum(np.round(digits), 1) - 1 - np.floor(np.log10(np.abs(x)))
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    return np.where(np.isfinite(places) & np.isfinite(up), np.rint(x * up / down) / up * down, x)


def _special(name: str) -> Callable[..., Floats]:
    """SciPy's special functions are loaded only when a formula calls one."""
    return lambda *arguments: getattr(scipy.special, name)(*arguments)


for _name in ("exp", "expm1", "log2", "log10", "log1p", "sqrt", "abs", "sign", "floor", "trunc"):
    _define(_name, "x", getattr(np, _name))
for _name in ("sin", "cos", "tan", "sinh", "cosh", "tanh"):
    _define(_name, "x", getattr(np, _name))
    _define(f"a{_name}", "x", getattr(np, f"arc{_name}"))
_define("ceiling", "x", np.ceil)
_define("sinpi", "x", lambda x: np.where(x % 1 == 0, 0, np.sin(np.pi * (x % 2))))
_define("cospi", "x", lambda x: np.where(x % 1 == 0.5, 0, np.cos(np.pi * (x % 2))))
_define("atan2", "y x", np.arctan2)
_define("log logb", "x base", _log, base=math.e)
_define("round", "x digits", _round, digits=0)
_define("signif", "x digits", _signif, digits=6)
_define("gamma", "x", _special("gamma"))
_define("lgamma", "x", _special("gammaln"))
_define("digamma", "x", _special("digamma"))
_define("factorial", "x", lambda x: scipy.special.gamma(x + 1))
_define("lfactorial", "x", lambda x: scipy.special.gammaln(x + 1))
_define("choose", "n k", _special("binom"))
_define(
    "plogis",
    "q location scale",
    lambda q, m, s: scipy.special.expit((q - m) / s),
    location=0,
    scale=1,
)
_define(
    "qlogis",
    "p location scale",
    lambda p, m, s: m + s * scipy.special.logit(p),
    location=0,
    scale=1,
)
_define("pnorm", "q mean sd", lambda q, m, s: scipy.special.ndtr((q - m) / s), mean=0, sd=1)
_define("qnorm", "p mean sd", lambda p, m, s: m + s * scipy.special.ndtri(p), mean=0, sd=1)
_define(
    "dnorm",
    "x mean sd",
    lambda x, m, s: np.exp(-(((x - m) / s) ** 2) / 2) / (s * np.sqrt(2 * np.pi)),
    mean=0,
    sd=1,
)


@function("pmin pmax", "... na.rm")
def _parallel_extreme(call: Arguments) -> Value:
    pair = (np.fmin, np.fmax) if call.flag("na.rm") else (np.minimum, np.maximum)
    nodes = call.unnamed_dots()
    values = call.scope.together(nodes)
    return elementwise(lambda *x: reduce(pair[call.name == "pmax"], x), values, nodes)


@function("rowSums rowMeans", "x na.rm")
def _across(call: Arguments) -> Value:
    x = as_numbers(call["x"], call.node("x").label)
    x = x if x.ndim == 2 else x[:, None]
    counted = ~np.isnan(x) if call.flag("na.rm") else np.ones(x.shape, dtype=bool)
    total = np.sum(x, axis=1, where=counted)
    return total / counted.sum(axis=1) if call.name == "rowMeans" else total
