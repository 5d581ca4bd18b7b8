"""The call that made a fit, kept so that it can be shown and repeated."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nbglm.core.arguments import floats_or_empty
from nbglm.core.arrays import Floats, Ints
from nbglm.errors import ArgumentError, ArgumentTypeError, suggestion
from nbglm.formula.data import snapshot
from nbglm.formula.frame import ModelFrame, model_frame
from nbglm.formula.parser import parse_expression
from nbglm.formula.syntax import Name
from nbglm.formula.terms import Terms
from nbglm.formula.values import is_missing
from nbglm.formula.wording import listing

ENGINES = ("numpy", "dask")

_FOR_FRAME = ("weights", "subset", "offset", "contrasts", "na_action", "env")
_BY_ROW = ("weights", "subset", "offset", "etastart", "mustart", "covariance")


@dataclass(frozen=True, eq=False)
class Call:
    """A fitting function, its formula and data, and a private copy of its other arguments.

    The data are a `Dataset`, or a Dask frame that was fitted by partition.
    """

    function: Callable[..., Any]
    formula: str
    data: Any
    options: Mapping[str, Any]

    @classmethod
    def of(cls, function: Callable[..., Any], formula: str, data: Any, **options: Any) -> Call:
        kept = {name: _private(value) for name, value in options.items() if value is not None}
        return cls(function, formula, data, kept)

    def repeat(
        self, formula: str, changes: Mapping[str, Any], dropped: Collection[str] = ()
    ) -> Any:
        """Call the function with another formula, some arguments changed, and some `dropped`."""
        # The data come second, under the name y in a function of (x, y).
        known = ["data", *_parameters(self.function)[2:]]
        for name in changes:
            if name not in known:
                raise ArgumentTypeError(
                    f'update() cannot change "{name}".{suggestion(name, known)} '
                    f"It takes {', '.join(known)}."
                )
        engine = changes.get("engine", self.options.get("engine"))
        if "data" in changes and str(engine).casefold() != "dask":
            changes = {**changes, "data": snapshot(changes["data"])}
            self._check_rows_follow(changes)
        options = {name: value for name, value in self.options.items() if name not in dropped}
        options.update(changes)
        data = options.pop("data", self.data)
        return self.function(formula, data, **options)

    def with_terms(self, frame: ModelFrame, terms: Terms) -> Any:
        """Repeat the call with other terms, on the rows of its `frame`."""
        changes: dict[str, Any] = {"start": None} if "start" in self.options else {}
        if contrasts := self.options.get("contrasts"):
            used = {node.label for term in terms.terms for node in term.variables}
            changes["contrasts"] = {key: c for key, c in contrasts.items() if _label(key) in used}
        refitted = self.repeat(terms.formula, changes)
        if len(refitted._model.frame.rows) == len(frame.rows):
            return refitted
        # Rows that a dropped variable had kept out must stay out; by a condition if one will do,
        # since that can follow new data.
        data, given = frame.data, self.options.get("subset")
        names = frame.columns_in(frame.terms.variables)
        gappy = [name for name in names if is_missing(data.column(name)).any()]
        conditions = [f"!is.na({Name(name).label})" for name in gappy]
        if conditions and isinstance(given, str | None):
            conditions += [f"({Name(given).label if given in data else given})"] if given else []
            refitted = self.repeat(terms.formula, {**changes, "subset": " & ".join(conditions)})
            if np.array_equal(refitted._model.frame.rows, frame.rows):
                return refitted
        picked = np.zeros(len(frame.data), dtype=bool)
        picked[frame.rows] = True
        subset = picked if np.array_equal(np.flatnonzero(picked), frame.rows) else frame.rows
        return self.repeat(terms.formula, {**changes, "subset": subset})

    def model_of_rows(self, frame: ModelFrame, chosen: Ints) -> Any:
        """Fit from the start to some rows of its `frame`, choosing any knots again."""
        changes: dict[str, Any] = {
            name: np.asarray(frame.evaluate(value), dtype=float)[chosen]
            for name, value in self.options.items()
            if name in _BY_ROW and name != "subset" and not isinstance(value, str)
        }
        if "subset" in self.options:
            changes["subset"] = None
        changes["data"] = frame.data.take(frame.rows[chosen])
        return self.repeat(self.formula, changes)._model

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


def _label(key: object) -> str:
    return (parse_expression(str(key)) if "(" in str(key) else Name(str(key))).label


def read_call(
    function: Callable[..., Any], given: Mapping[str, Any], **more: Any
) -> tuple[ModelFrame, Call]:
    """Return the frame and the call for a fitting function, given its `locals()`.

    `more` is for `model_frame`, beside the function's own arguments that choose and code the rows.
    """
    options = options_of(function, given)
    rows = {name: options[name] for name in _FOR_FRAME if name in options}
    frame = model_frame(given["formula"], given["data"], **rows, **more)
    return frame, Call.of(function, frame.formula, frame.data, **options)


def options_of(function: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a fitting function's arguments after its formula and data, given its `locals()`."""
    return {name: given[name] for name in _parameters(function)[2:]}


@cache
def _parameters(function: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(function).parameters)


def read_start(start: ArrayLike | None, frame: ModelFrame) -> Floats | None:
    """Return the coefficients that a `start` argument gives."""
    if start is None:
        return None
    names = list(frame.design.names)
    if isinstance(start, pd.Series) and start.index.inferred_type == "string":
        start = start.fillna(0).reindex(names) if start.index.is_unique else start  # aliased are 0
    values = floats_or_empty(start).flatten()
    if len(values) != len(names) or not np.isfinite(values).all():
        raise ArgumentError(
            f"start needs a number for each of the {len(names)} coefficients, in this order: "
            f"{listing(names, 20, quoted=False)}."
        )
    return values
