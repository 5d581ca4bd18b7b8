"""Methods that a fit has or lacks by its family and response, and not by its kind alone."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import update_wrapper
from typing import Any, TypeVar, cast

from nbglm.contract import Model
from nbglm.errors import UndefinedError

F = TypeVar("F", bound=Callable[..., Any])


class _Conditional:
    def __init__(self, method: Callable[..., Any], why_not: Callable[[Model], str]) -> None:
        self.method, self.why_not = method, why_not
        update_wrapper(cast(Any, self), method)

    def __get__(self, fit: Any, kind: type) -> Any:
        if fit is not None and (reason := self.why_not(fit._model)):
            raise UndefinedError(reason)
        return self.method.__get__(fit, kind)


def unless(why_not: Callable[[Model], str]) -> Callable[[F], F]:
    """Withhold a method from each fit of whose model `why_not` returns an error's message."""

    def mark(method: F) -> F:
        return cast(F, _Conditional(method, why_not))

    return mark


def refused(fit: Any, name: str) -> bool:
    """Say whether `unless` withholds this member from this fit."""
    member = inspect.getattr_static(fit, name, None)
    return isinstance(member, _Conditional) and bool(member.why_not(fit._model))
