"""The table of R's functions, and the arguments of a call to one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nbglm.errors import FormulaError, suggestion
from nbglm.fit.fit import Fit
from nbglm.formula.calls import match_arguments
from nbglm.formula.syntax import Call, Name, Node, error_at
from nbglm.formula.values import Factor, is_missing
from nbglm.formula.wording import listing
from nbglm.statements.parser import spelt
from nbglm.statements.values import Array, as_array, as_elements, plain

Body: TypeAlias = Callable[["Given"], Any]


@dataclass(frozen=True)
class Method:
    """One meaning of a function: for a first argument of these `kinds`, or for any if none."""

    parameters: tuple[str, ...]
    body: Body
    kinds: tuple[str, ...]
    quiet: bool


VOCABULARY: dict[str, list[Method]] = {}


def define(
    names: str, parameters: str, of: str = "", *, quiet: bool = False
) -> Callable[[Body], Body]:
    """Enter functions in the table, with R's parameters in R's order.

    An argument that the body does not read is an error, so a parameter may be listed only to keep
    its place. A `quiet` function's value is not printed.
    """

    def register(body: Body) -> Body:
        for name in names.split():
            method = Method(tuple(parameters.split()), body, tuple(of.split()), quiet)
            VOCABULARY.setdefault(name, []).append(method)
        return body

    return register


@dataclass(frozen=True, eq=False)
class Known(Node):
    """An expression that has been evaluated already."""

    value: Any
    source: Node = field(default=Name("x"))

    @cached_property
    def label(self) -> str:
        return self.source.label


@dataclass
class Settings:
    """What lasts from one cell to the next, beside the variables."""

    attached: list[tuple[str, pd.DataFrame]] = field(default_factory=list)
    packages: list[str] = field(default_factory=list)
    contrasts: tuple[str, ...] = ("treatment", "poly")
    seed: int | None = None
    # For each frame that a cell has bound: that frame, and what the notebook had in its place.
    frames: dict[str, tuple[Any, Any]] = field(default_factory=dict)


class Environment(ABC):
    """All that a function sees of the cell that it runs in."""

    def __init__(self, settings: Settings, show: Callable[[Any], None]) -> None:
        self.settings = settings
        self.show = show
        self.masks: list[Any] = []
        self.locals: list[dict[str, Any]] = []
        self.skipped: list[str] = []

    @abstractmethod
    def run(self, node: Node) -> Any: ...

    @abstractmethod
    def find(self, name: str) -> Any:
        """The value of a variable, or None."""

    @abstractmethod
    def bind(self, name: str, value: Any) -> None: ...

    @abstractmethod
    def reload(self, name: str) -> Any:
        """A data set as it was before any cell changed it, or None."""

    @abstractmethod
    def remove(self, name: str) -> None: ...

    @contextmanager
    def assigning(self) -> Iterator[dict[str, Any]]:
        """Keep what is assigned out of the notebook, and gather it."""
        self.locals.append({})
        try:
            yield self.locals[-1]
        finally:
            self.locals.pop()

    @contextmanager
    def inside(self, data: Any) -> Iterator[None]:
        """Look for names among the columns of a frame, or the items of a list, first."""
        self.masks.append(data)
        try:
            yield
        finally:
            self.masks.pop()

    def apply(self, function: str, *values: Any, **named: Any) -> Any:
        nodes = tuple(Known(value) for value in (*values, *named.values()))
        return self.run(Call(function, nodes, ("",) * len(values) + tuple(named)))


class Given:
    """The arguments of one call. Each is evaluated once, when it is first read."""

    def __init__(self, cell: Environment, call: Call, parameters: Sequence[str]) -> None:
        self.cell, self.call, self.name = cell, call, call.function
        self.parameters = parameters
        self.nodes, self._dots = match_arguments(call, parameters)
        self._unread = set(self.nodes) | ({"..."} if self._dots else set())
        self._values: dict[str, Any] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.nodes

    def node(self, name: str) -> Node:
        if name not in self.nodes:
            raise FormulaError(f'{self.name}() needs the argument "{name}".')
        self._unread.discard(name)
        return self.nodes[name]

    def source(self, name: str) -> Node:
        return as_typed(self.node(name))

    def raw(self, name: str) -> Any:
        if name not in self._values:
            self._values[name] = self.cell.run(self.node(name))
        return self._values[name]

    def __getitem__(self, name: str) -> Any:
        return plain(self.raw(name))

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    @property
    def first(self) -> Any:
        return self.raw(self.parameters[0])

    def dots(self, *, named: bool = True) -> list[tuple[str, Node]]:
        """The arguments in "...". Unless they may be `named`, a name is one that we lack."""
        self._unread.discard("...")
        for keyword, node in self._dots:
            if keyword and not named:
                raise self.refusal(keyword, node)
        return self._dots

    def values(self, *, named: bool = True) -> list[tuple[str, Any]]:
        return [(key, plain(self.cell.run(node))) for key, node in self.dots(named=named)]

    def named_values(self) -> list[tuple[str, Any]]:
        """The values in "...", among which a bare variable goes by its own name."""
        return [
            (key or getattr(as_typed(node), "name", ""), plain(self.cell.run(node)))
            for key, node in self.dots()
        ]

    def array(self, name: str) -> Array:
        return as_array(self[name])

    def elements(self, name: str) -> Array:
        return as_elements(self[name])

    def numbers(self, name: str, default: Any = ...) -> Any:
        return self.array(name).numbers if name in self or default is ... else default

    def words(self, name: str, default: Any = ...) -> Any:
        return self.array(name).strings if name in self or default is ... else default

    def in_data(self, nodes: Iterable[Node]) -> list[Array]:
        """The values of some expressions, among the columns of `data` if that is given."""
        with self.cell.inside(self.frame("data") if "data" in self else {}):
            return [as_array(self.cell.run(node)) for node in nodes]

    def fits(self) -> list[Any]:
        """The first argument and those in "...", each of which must be a fit."""
        fits = [self.first, *(fit for _, fit in self.values(named=False))]
        if not all(isinstance(fit, Fit) for fit in fits):
            raise FormulaError(f"{self.name}() compares fits here. Make each with update() first.")
        return fits

    def labels(self) -> list[str]:
        """How the first argument and those in "..." were typed."""
        return [self.node(self.parameters[0]).label, *(node.label for _, node in self.dots())]

    def frame(self, name: str) -> pd.DataFrame:
        value = self[name]
        frame: pd.DataFrame = (
            value if isinstance(value, pd.DataFrame) else self.cell.apply("as.data.frame", value)
        )
        return frame

    def _single(self, name: str) -> Array:
        value = self.array(name)
        if len(value) != 1 or is_missing(value.data).any():
            raise error_at(self.nodes[name], f'"{name}" of {self.name}() must be a single value.')
        return value

    def number(self, name: str, default: Any = None) -> Any:
        if name not in self:
            return default
        number = float(self._single(name).numbers.item())
        return int(number) if number.is_integer() else number

    def flag(self, name: str, default: bool = False) -> bool:
        return bool(self.number(name, default))

    def word(self, name: str, default: Any = None) -> Any:
        return self._single(name).strings[0] if name in self else default

    def choice(self, name: str, options: str, default: Any = ...) -> Any:
        """One of some words, or the start of one. The default is the first, as in match.arg."""
        words = options.split()
        if name not in self:
            return words[0] if default is ... else default
        word = self.word(name)
        found = [word] if word in words else [each for each in words if each.startswith(word)]
        if len(found) != 1:
            message = f'"{name}" of {self.name}() cannot be "{word}" here.{suggestion(word, words)}'
            raise error_at(self.nodes[name], f"{message} The choices are {listing(words, 12)}.")
        return found[0]

    def function(self, name: str) -> Callable[[Any], Any]:
        """The function that an argument names, as in tapply(x, g, mean), given the "..." too."""
        word, more = spelt(self.source(name)), self.values()
        if word not in VOCABULARY:
            raise error_at(self.nodes[name], f'"{name}" must name a function, such as mean.')
        unnamed, named = [v for key, v in more if not key], {key: v for key, v in more if key}
        return lambda x: self.cell.apply(word, x, *unnamed, **named)

    def passed(self, names: str) -> dict[str, Any]:
        """Those of some arguments that were given, to hand on to another function."""
        return {name: self[name] for name in names.split() if name in self}

    def allow(self, names: str) -> None:
        """Accept arguments that change no result here, such as those for R's progress reports."""
        self._unread -= set(names.split())

    def skip(self, names: str) -> None:
        """Accept arguments that only style what is shown, and list them in the cell's note."""
        self.allow(names)
        self.cell.skipped += [f"{self.name}()'s {name}" for name in names.split() if name in self]

    def only(self, name: str, value: Any) -> None:
        """Accept an argument if it has the one value that we honour."""
        if name in self:
            given = self._single(name)
            if (
                given.strings[0] if isinstance(given.data, Factor) else np.ravel(given.numbers)[0]
            ) != value:
                raise self.refusal(f"{name} = {self.nodes[name].label}", self.nodes[name])

    def check_all_read(self) -> None:
        for name in sorted(self._unread):
            keyword, node = self._dots[0] if name == "..." else (name, self.nodes[name])
            raise self.refusal(keyword or node.label, node)

    def refusal(self, what: str, node: Node) -> FormulaError:
        return error_at(
            node if node.span.source else self.call,
            f'{self.name}() does not honour "{what}" here, and will not ignore it. Leave it out, '
            'or see "Coming from R" in the manual for the Python way.',
        )


def as_typed(node: Node) -> Node:
    return node.source if isinstance(node, Known) else node
