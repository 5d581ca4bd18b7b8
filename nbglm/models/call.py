"""The call that made a fit, kept so that it can be shown and repeated."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from nbglm.errors import ArgumentTypeError, suggestion
from nbglm.formula.data import Dataset

PerRow: TypeAlias = str | ArrayLike | Sequence[Any] | None
"""One value for each row of the data, or an R expression over its columns."""


@dataclass(frozen=True, eq=False)
class Call:
    """A fitting function, its formula and data, and a private copy of its other arguments."""

    function: Callable[..., Any]
    formula: str
    data: Dataset
    options: Mapping[str, Any]

    @classmethod
    def of(cls, function: Callable[..., Any], formula: str, data: Dataset, **options: Any) -> Call:
        kept = {name: _private(value) for name, value in options.items() if value is not None}
        return cls(function, formula, data, kept)

    def repeat(self, formula: str, changes: Mapping[str, Any]) -> Any:
        """Call the function again with another formula and some arguments changed."""
        known = inspect.signature(self.function).parameters
        for name in changes:
            if name not in known:
                raise ArgumentTypeError(
                    f'{self.function.__name__}() has no argument "{name}".{suggestion(name, known)}'
                )
        options = {"data": self.data, **self.options}
        if "family" in changes:  # these belong to the family that is being replaced
            options = {k: v for k, v in options.items() if k not in ("link", "variance", "theta")}
        return self.function(formula, **{**options, **changes})

    def __str__(self) -> str:
        parameters = inspect.signature(self.function).parameters
        shown = [f"formula = {self.formula}"]
        for name, value in self.options.items():
            if not isinstance(value, str | int | float):
                shown.append(f"{name} = <{type(value).__name__}>")
            elif value != parameters[name].default:
                shown.append(f"{name} = {value}")
        return f"{self.function.__name__}({', '.join(shown)})"


def _private(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _private(item) for key, item in value.items()}
    return value if callable(value) or inspect.ismodule(value) else copy.deepcopy(value)
