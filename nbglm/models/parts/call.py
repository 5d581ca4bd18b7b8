"""The call that made a fit, kept so that it can be shown and repeated."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nbglm.errors import ArgumentError, ArgumentTypeError, suggestion
from nbglm.formula.data import Dataset, snapshot

PerRow: TypeAlias = str | ArrayLike | Sequence[Any] | None
"""One value for each row of the data, or an R expression over its columns."""

_BY_ROW = ("weights", "subset", "offset", "etastart", "mustart", "covariance")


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

    def repeat(
        self, formula: str, changes: Mapping[str, Any], dropped: Collection[str] = ()
    ) -> Any:
        """Call the function with another formula, some arguments changed, and some `dropped`."""
        # The data come second, under the name y in a function of (x, y).
        known = ["data", *list(inspect.signature(self.function).parameters)[2:]]
        for name in changes:
            if name not in known:
                raise ArgumentTypeError(
                    f'update() cannot change "{name}".{suggestion(name, known)} '
                    f"It takes {', '.join(known)}."
                )
        if "data" in changes:
            changes = {**changes, "data": snapshot(changes["data"])}
            self._check_rows_follow(changes)
        options = {name: value for name, value in self.options.items() if name not in dropped}
        options.update(changes)
        data = options.pop("data", self.data)
        return self.function(formula, data, **options)

    def _check_rows_follow(self, changes: Mapping[str, Any]) -> None:
        """Refuse to pair the old rows' values with other rows by their position."""
        old, new = self.data, changes["data"]
        for name in _BY_ROW:
            value = self.options.get(name)
            if name in changes or value is None or np.isscalar(value) or isinstance(value, slice):
                continue
            if old.index.equals(new.index):
                before, after = old.to_frame(), new.to_frame()
                follows = any(key in after and before[key].equals(after[key]) for key in before)
            else:
                follows = isinstance(value, pd.Series | pd.Index)  # these go by label
            if not follows:
                raise ArgumentError(
                    f"{name} was given as an array, which belongs to the old rows. Pass {name}= "
                    "for the new data too, or fit with an R expression over the columns."
                )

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
