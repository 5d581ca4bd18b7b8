"""The d, p and q functions of the usual distributions."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy

from nbglm.errors import FormulaError
from nbglm.formula.operators import check_length
from nbglm.formula.values import as_numbers
from nbglm.statements.operators import aligned
from nbglm.statements.table import Given, define
from nbglm.statements.values import Array


def _t(df: Any, ncp: Any = None) -> Any:
    return scipy.stats.t(df) if ncp is None else scipy.stats.nct(df, ncp)


def _chi_square(df: Any, ncp: Any = None) -> Any:
    return scipy.stats.chi2(df) if ncp is None else scipy.stats.ncx2(df, ncp)


def _f(df1: Any, df2: Any, ncp: Any = None) -> Any:
    if np.isinf(df2).all() and ncp is None:
        return scipy.stats.chi2(df1, scale=1 / df1)
    return scipy.stats.f(df1, df2) if ncp is None else scipy.stats.ncf(df1, df2, ncp)


def _gamma(shape: Any, rate: Any = 1, scale: Any = None) -> Any:
    return scipy.stats.gamma(shape, scale=1 / rate if scale is None else scale)


def _negative_binomial(size: Any, prob: Any = None, mu: Any = None) -> Any:
    return scipy.stats.nbinom(size, size / (size + mu) if prob is None else prob)


# R's parameters, and SciPy's distribution for them.
_DISTRIBUTIONS: dict[str, tuple[str, Callable[..., Any]]] = {
    "norm": ("mean sd", lambda mean=0, sd=1: scipy.stats.norm(mean, sd)),
    "t": ("df ncp", _t),
    "chisq": ("df ncp", _chi_square),
    "f": ("df1 df2 ncp", _f),
    "logis": ("location scale", lambda location=0, scale=1: scipy.stats.logistic(location, scale)),
    "cauchy": ("location scale", lambda location=0, scale=1: scipy.stats.cauchy(location, scale)),
    "binom": ("size prob", lambda size, prob: scipy.stats.binom(size, prob)),
    "pois": ("lambda", lambda **given: scipy.stats.poisson(given["lambda"])),
    "nbinom": ("size prob mu", _negative_binomial),
    "geom": ("prob", lambda prob: scipy.stats.geom(prob, loc=-1)),
    "hyper": ("m n k", lambda m, n, k: scipy.stats.hypergeom(m + n, m, k)),
    "gamma": ("shape rate scale", _gamma),
    "exp": ("rate", lambda rate=1: scipy.stats.expon(scale=1 / rate)),
    "beta": ("shape1 shape2", lambda shape1, shape2: scipy.stats.beta(shape1, shape2)),
    "unif": ("min max", lambda min=0, max=1: scipy.stats.uniform(min, max - min)),
    "lnorm": (
        "meanlog sdlog",
        lambda meanlog=0, sdlog=1: scipy.stats.lognorm(sdlog, scale=np.exp(meanlog)),
    ),
    "weibull": ("shape scale", lambda shape, scale=1: scipy.stats.weibull_min(shape, scale=scale)),
    "tukey": ("nmeans df", lambda nmeans, df: scipy.stats.studentized_range(nmeans, df)),
}


def _evaluate(parameters: str, make: Callable[..., Any], call: Given) -> Array:
    names = [call.parameters[0], *(name for name in parameters.split() if name in call)]
    if {"rate", "scale"} <= set(names) or {"prob", "mu"} <= set(names):
        raise FormulaError(f"{call.name}() takes {names[-2]} or {names[-1]}, not both.")
    values, model = aligned([call.array(name) for name in names])
    x, *rest = map(as_numbers, values)
    law = make(**dict(zip(names[1:], rest, strict=True)))
    discrete = hasattr(law.dist, "pmf")
    if call.name[0] == "d":
        return model.holding(
            getattr(law, "log" * call.flag("log") + ("pmf" if discrete else "pdf"))(x)
        )
    lower, logged = call.flag("lower.tail", True), call.flag("log.p")
    if call.name[0] == "p":
        result = getattr(law, "log" * logged + ("cdf" if lower else "sf"))(x)
    else:
        result = (law.ppf if lower else law.isf)(np.exp(x) if logged else x)
        result = np.maximum(result, law.support()[0])  # SciPy's is one less at p = 0
    if (np.isnan(result) & ~np.isnan(x + sum(np.abs(each) for each in rest))).any():
        raise FormulaError(f"{call.name}() has an argument outside its range, such as 0 df.")
    return model.holding(result)


for _name, (_parameters, _make) in _DISTRIBUTIONS.items():
    _body = partial(_evaluate, _parameters, _make)
    define(f"d{_name}", f"x {_parameters} log")(_body)
    define(f"p{_name}", f"q {_parameters} lower.tail log.p")(_body)
    define(f"q{_name}", f"p {_parameters} lower.tail log.p")(_body)


@define("ilogit invlogit inv.logit", "x")
def _inverse_logit(call: Given) -> Any:
    return call.cell.apply("plogis", call["x"])


@define("logit", "x")
def _logit(call: Given) -> Any:
    if ((call.numbers("x") <= 0) | (call.numbers("x") >= 1)).any():
        raise FormulaError("R's packages differ on logit() outside (0, 1). Use qlogis().")
    return call.cell.apply("qlogis", call["x"])


@define("ppoints", "n")
def _plotting_positions(call: Given) -> Any:
    n = check_length(len(call.array("n")) if len(call.array("n")) > 1 else call.number("n"))
    shift = 3 / 8 if n <= 10 else 1 / 2
    return (np.arange(1, n + 1) - shift) / (n + 1 - 2 * shift)
