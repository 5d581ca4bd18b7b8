"""What names stand for: columns, values from `env`, and what a fit remembers for new data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any, TypeVar

import numpy as np

from nbglm.errors import (
    ArgumentTypeError,
    DataError,
    DataWarning,
    FormulaError,
    nearest,
    suggestion,
    warn,
)
from nbglm.formula.data import Dataset, from_python, in_row_order
from nbglm.formula.numbers import as_printed, exact, is_long
from nbglm.formula.syntax import Name, Node, error_at, quote_name
from nbglm.formula.times import Zoned
from nbglm.formula.values import (
    Factor,
    Value,
    align_levels,
    as_factor,
    as_text,
    as_times,
    is_missing,
    kind_of,
    logical,
    text,
)
from nbglm.formula.wording import listing

T = TypeVar("T")

BUILT_IN: dict[str, Any] = {"T": True, "F": False, "pi": np.pi, "True": True, "False": False}
_CATEGORICAL = ("text", "categories")


@dataclass
class Memory:
    """What evaluation at the fit learned, by name or by the label of an expression."""

    kinds: dict[str, str] = field(default_factory=dict)
    env: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, tuple[tuple[str, ...], bool]] = field(default_factory=dict)
    states: dict[str, Any] = field(default_factory=dict)
    widths: dict[str, np.dtype[Any]] = field(default_factory=dict)
    long: set[str] = field(default_factory=set)
    zones: dict[str, tzinfo] = field(default_factory=dict)


class Scope(ABC):
    """All that operators and functions see. Given the `memory` of a fit, `data` are new data."""

    def __init__(
        self, data: Dataset, env: Mapping[str, Any] | None = None, memory: Memory | None = None
    ) -> None:
        if env is not None and not isinstance(env, Mapping):
            raise ArgumentTypeError(f"env must be a dict of names, not {type(env).__name__}.")
        self.data = data
        self.env = dict(env or {})
        self.is_new = memory is not None
        self.memory = memory or Memory(widths=data.widths)
        self._printed: set[np.dtype[Any]] = set()

    def __getstate__(self) -> dict[str, Any]:
        # The entries in use are in the memory; env=globals() holds much that cannot be pickled.
        return {**self.__dict__, "env": {}}

    @abstractmethod
    def evaluate(self, node: Node, *, any_type: bool = False) -> Value: ...

    @abstractmethod
    def varies(self, node: Node) -> bool: ...

    def together(self, nodes: Sequence[Node]) -> list[Value]:
        """Evaluate the operands of a row-by-row operation: each is one value, or one a row."""
        values = [self.evaluate(node) for node in nodes]
        self.check_lengths(nodes, values)
        return values

    def check_lengths(self, nodes: Sequence[Node], values: Sequence[Value]) -> None:
        long = [(node, len(v)) for node, v in zip(nodes, values, strict=True) if len(v) != 1]
        if self.is_new and any(map(self.varies, nodes)):
            for node, _ in long:
                if not self.varies(node):
                    raise self._not_for_new_data(node)
        for node, length in long:
            if length != long[0][1]:
                raise error_at(
                    node,
                    f"{long[0][0].label} has {long[0][1]:,} values, but {node.label} has "
                    f"{length:,}. To test for any of several values, use %in%.",
                )

    def remember(self, node: Node, compute: Callable[[], T]) -> T:
        if node.label not in self.memory.states:
            if self.is_new:
                raise self._not_for_new_data(node)
            self.memory.states[node.label] = compute()
        return self.memory.states[node.label]

    def check_known(self, node: Node, factor: Factor) -> None:
        """Refuse levels that the fit did not have, where a level's position matters."""
        known = self.memory.levels.get(node.label, (None,))[0]
        if self.is_new and known is not None and len(factor.levels) > len(known):
            raise unseen_levels(node.label, factor.levels[len(known) :], known)

    def _name(self, node: Name, any_type: bool) -> Value:
        name, memory = node.name, self.memory
        if name in self.data and (not self.is_new or name in memory.kinds):
            value = self.data.column(name)
            if self.is_new:
                value = value if any_type else self._as_at_fit(node, value)
                return self._in_width_of_fit(name, self._in_zone_of_fit(name, value))
            memory.kinds[name] = kind_of(value)
            if isinstance(value, Zoned):
                memory.zones[name] = value.zone
            elif is_long(value):
                memory.long.add(name)
            return value
        if name not in memory.env and name in self.env and not callable(self.env[name]):
            memory.env[name] = self._from_env(name)
        if name in memory.env and not callable(memory.env[name]):
            return memory.env[name]
        if name in memory.kinds:
            hint = suggestion(name, set(self.data.names) - set(memory.kinds))
            raise DataError(f'The new data have no column "{name}", which the model uses.{hint}')
        if name in BUILT_IN:
            return literal(BUILT_IN[name])
        raise FormulaError(self._no_column(name))

    def _from_env(self, name: str) -> Value:
        given = self.env[name]
        if hasattr(given, "iloc") and len(given) == self.data.n_rows:
            given = in_row_order(given, self.data, f'"{name}" in env')
        value = from_python(given, f'"{name}" in env', printed=True)
        if len(value) == self.data.n_rows > 1:
            self.memory.kinds[name] = kind_of(value)
        return value

    def _no_column(self, name: str) -> str:
        if name == ".":
            return 'a "." stands for the other columns only among the terms, not inside a call.'
        names = self.data.names
        meant = nearest(name, names[:5000])
        hint = suggestion(name, [meant]) if meant else ""
        if meant and quote_name(meant) != meant:
            hint += f" Write it in backticks: {quote_name(meant)}."
        if name in self.data.index.names:
            hint = " It is the frame's index; data.reset_index() makes it a column."
        for column in self.memory.kinds:
            value = self.data.column(column) if column in self.data else None
            if isinstance(value, Factor) and name in value.levels:
                hint = f' To mean the level of {column}, put it in quotes: "{name}".'
        advice = f" The columns are {listing(names, 12)}. Pass other values in env={{...}}."
        return f'there is no column "{name}".{hint or advice}'

    def _as_at_fit(self, node: Name, value: Value) -> Value:
        """Check that a column of new data holds what it did at the fit."""
        before, now = self.memory.kinds[node.name], kind_of(value)
        if before == now or (before, now) == ("categories", "text"):
            return value
        if (before, now) == ("text", "categories"):
            return as_text(value)
        if is_missing(value).all():
            codes = np.full(len(value), -1)
            if before in _CATEGORICAL:
                return Factor(codes, (), is_text=before == "text")
            return codes.astype(np.int8) if before == "logical values" else codes * np.nan
        if before == "categories":
            known = self.memory.levels[node.label][0]
            if (width := self.data.widths.get(node.name)) is not None:
                value = as_printed(np.asarray(value), [width])
            if len((factor := align_levels(as_factor(value), known)).levels) == len(known):
                return factor
        if before == "dates" and isinstance(value, Factor):
            return as_times(value, self.memory.zones.get(node.name))
        raise DataError(
            f'The column "{node.name}" held {before} at the fit, but holds {now} in the new data. '
            "Give it the same type."
        )

    def _in_zone_of_fit(self, name: str, value: Value) -> Value:
        zone = self.memory.zones.get(name)
        if self.memory.kinds[name] != "dates" or kind_of(value) != "dates":
            return value
        if isinstance(value, Zoned):
            if zone is None:
                raise DataError(
                    f'The times in "{name}" had no zone at the fit, but have one in the new data. '
                    "Put them on the fit's clock, with .dt.tz_convert(zone).dt.tz_localize(None)."
                )
            return replace(value, zone=zone)
        if zone is None:
            return value
        if not is_missing(value).all():
            warn(DataWarning(f'The new times in "{name}" have no zone, and are read in {zone}.'))
        return Zoned.from_clock(np.asarray(value), zone)

    def _in_width_of_fit(self, name: str, value: Value) -> Value:
        """Keep 0.1 in another width from falling just outside a range that ends at 0.1."""
        now, before = (
            self.data.widths.get(name, np.float64),
            self.memory.widths.get(name, np.float64),
        )
        if not isinstance(value, np.ndarray) or value.dtype != np.float64:
            return value
        if name in self.memory.long and (np.abs(value) >= 2**53).any():
            warn(
                DataWarning(
                    f'The column "{name}" held long whole numbers at the fit. The new data have '
                    'floats, which lose their last digits. Keep them whole, as dtype "Int64" does.'
                )
            )
        if self._printed or now == before:
            return value
        x = as_printed(value, [] if now == np.float64 else [np.dtype(now)])
        if before != np.float32:
            return x
        with np.errstate(over="ignore"):
            stored = x.astype(before).astype(float)
        return np.where(as_printed(stored, [np.dtype(before)]) == x, stored, x)

    @staticmethod
    def _not_for_new_data(node: Node) -> DataError:
        return DataError(
            f"{node.label} belongs to the rows of the fit, and cannot be worked out row by row "
            f"for new data. Make it a column of both data sets.{node.span.underlined()}"
        )


def unseen_levels(label: str, unseen: Sequence[str], known: Sequence[str]) -> DataError:
    return DataError(
        f"{label} has the {'levels' if unseen[1:] else 'level'} {listing(unseen)}, which the "
        "fit did not "
        f"see.{suggestion(unseen[0], known[:1000])} Its levels are {listing(known, 10)}."
    )


def literal(value: float | str | None) -> Value:
    if isinstance(value, str):
        return text([value])
    if value is None or isinstance(value, bool):
        return logical([bool(value)], value is None)
    return exact([value]) if isinstance(value, int) else np.array([value], dtype=float)
