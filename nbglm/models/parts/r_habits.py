"""Directions for those who type an argument's name as R has it."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from nbglm.errors import ArgumentTypeError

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
