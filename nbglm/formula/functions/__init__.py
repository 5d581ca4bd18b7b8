"""The functions that a formula may call. Importing the modules fills the table."""

from __future__ import annotations

from collections.abc import Collection

from nbglm.errors import suggestion
from nbglm.formula.calls import FUNCTIONS
from nbglm.formula.functions import bases, coding, factors, maths, summaries, vectors  # noqa: F401
from nbglm.formula.syntax import Call

__all__ = ["FUNCTIONS", "unknown_function"]

_ELSEWHERE = {
    "s": "s() is a smooth term, for gam() or backfit(). For a fixed curve here use ns(x, df = 4).",
    "lo": "lo() is a smooth term, for backfit(). For a fixed curve here use ns(x, df = 4).",
    "Error": "Error() strata are not supported. For a fixed effect of a group add factor(g).",
    "Surv": "survival responses are not supported.",
    "Q": "Q() is patsy's. In R a name goes in backticks, as in `dose (mg)`.",
    "logit": "R's logit is qlogis().",
    "ln": "R's natural logarithm is log().",
    "power": "R writes a power as I(x^2).",
}
_ELSEWHERE |= {name: f"{name}() is a smooth term, for gam()." for name in ("te", "ti", "t2")}
_ELSEWHERE |= dict.fromkeys(["pow", "square"], _ELSEWHERE["power"])
_ELSEWHERE |= dict.fromkeys(["center", "standardize"], "R centres and scales with scale().")
_ELSEWHERE |= dict.fromkeys(["cr", "rcs"], "The natural cubic spline is ns(x, df = 4).")
_NUMPY_NAMES = {"where": "ifelse", "maximum": "pmax", "minimum": "pmin", "std": "sd"}


def unknown_function(call: Call, columns: Collection[str]) -> str:
    """Say that a function is not in the table, and what the user may have meant."""
    name = call.function
    prefix, _, bare = name.partition(".")
    if prefix in ("np", "numpy", "math"):
        bare = _NUMPY_NAMES.get(bare, bare)
        advice = f"Write {bare}(...)." if bare in FUNCTIONS else _ELSEWHERE.get(bare, "")
        return f"a formula is R, not Python, so there is no {name}(). {advice}".rstrip()
    if name in _ELSEWHERE:
        return _ELSEWHERE[name]
    if name in columns:
        return f'"{name}" is a column, not a function. An operator such as * may be missing.'
    hint = suggestion(name, FUNCTIONS)
    name = f"{call.package}::{name}" if call.package else name
    return f'there is no function "{name}" for formulas.{hint} Pass your own in env={{...}}.'
