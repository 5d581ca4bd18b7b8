"""Reading the arguments that users give."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.errors import ArgumentError, ArgumentTypeError


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def number(name: str, value: Any, above: float = -math.inf, example: float = 1) -> float:
    """Return an argument that must be one finite number, greater than `above`."""
    if not _is_number(value):
        raise ArgumentTypeError(f"{name} must be a number, such as {example:g}, not {value!r}.")
    if not above < float(value) < math.inf:
        bound = f" above {above:g}" if math.isfinite(above) else ""
        raise ArgumentError(f"{name} must be a finite number{bound}, not {value}.")
    return float(value)


def whole_number(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Return an argument that must be a whole number in a range. 3.0 counts as whole."""
    if _is_number(value) and least <= value <= most and value < math.inf and value % 1 == 0:
        return int(value)
    span = f" from {least} to {most:,}" if math.isfinite(most) else f", {least} or more"
    shown = str(value).removesuffix(".0") if _is_number(value) else repr(value)
    raise ArgumentError(f"{name} must be a whole number{span}, not {shown}.")


def floats_or_empty(given: Any) -> Floats:
    """Return an array of floats, or an empty one so that the caller's check of its shape fails."""
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)


P = ParamSpec("P")

T = TypeVar("T")


def r_names(**advice: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a function answer each of these keywords with what to write in its place."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def checked(*args: P.args, **kwargs: P.kwargs) -> T:
            for name in advice.keys() & kwargs.keys():
                raise ArgumentTypeError(
                    f'{function.__name__}() has no argument "{name}". Write {advice[name]}.'
                )
            return function(*args, **kwargs)

        return checked

    return decorate
