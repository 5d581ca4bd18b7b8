"""How a fit's members are declared, so that each kind shows only those that its model can serve."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import update_wrapper
from operator import attrgetter
from typing import Any, NoReturn, TypeVar, cast

from nbglm.contract import Model, meets
from nbglm.errors import UndefinedError

F = TypeVar("F", bound=Callable[..., Any])


def needs(*protocols: type) -> Callable[[F], F]:
    """Mark a method, or a property's getter, as being only for models that meet any of these."""

    def mark(function: F) -> F:
        vars(function)["needs"] = protocols
        return function

    return mark


def figure(name: str, doc: str, protocol: type = Model) -> Any:
    """Return a property that gives the model's attribute of this name, which may have dots."""
    return property(needs(protocol)(lambda fit: attrgetter(name)(fit._model)), doc=doc)


class Lacking:
    """Stands in for an inherited member that a kind of fit does not have."""

    def __init__(self, name: str, protocol: type) -> None:
        self.name, self.protocol = name, protocol

    def __get__(self, fit: object, kind: type) -> NoReturn:
        what = (self.protocol.__doc__ or "Another model").partition(".")[0]
        raise UndefinedError(
            f'This kind of fit has no "{self.name}", which is for {what[0].lower()}{what[1:]}. '
            "Press Tab after the dot to see what it has."
        )


def withdraw_unmet(kind: type, model: type) -> None:
    """Take from a class of fit each member whose Protocol its class of model does not meet."""
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        protocols = getattr(getattr(member, "fget", member), "needs", None)
        if protocols and not any(meets(model, protocol) for protocol in protocols):
            setattr(kind, name, Lacking(name, protocols[0]))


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
