"""The table of functions that a formula may call, and R's matching of their arguments."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.errors import FormulaError, suggestion
from nbglm.formula.scope import Scope
from nbglm.formula.syntax import Call, Constant, Node, error_at
from nbglm.formula.values import Value, as_logical, as_numbers, as_text, as_vector, is_missing

T = TypeVar("T")
Body: TypeAlias = Callable[["Arguments"], Value]


@dataclass(frozen=True)
class Function:
    """A function of R. Each row of its result depends on that row alone, unless it `pools` rows.

    What a pooling function such as mean() gave at the fit is reused on new data.
    """

    parameters: tuple[str, ...]
    body: Body
    pools: bool


FUNCTIONS: dict[str, Function] = {}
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


def function(names: str, parameters: str, *, pools: bool = False) -> Callable[[Body], Body]:
    """Enter a function in the table. Both lists are separated by spaces."""

    def register(body: Body) -> Body:
        for name in names.split():
            FUNCTIONS[name] = Function(tuple(parameters.split()), body, pools)
        return body

    return register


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


def match_arguments(
    call: Call, parameters: Sequence[str]
) -> tuple[dict[str, Node], list[tuple[str, Node]]]:
    """Match by exact name, then by partial name, then by position; "..." takes the rest.

    A parameter after "..." needs its exact name. Python's spelling of a name, such as
    boundary_knots for Boundary.knots, counts as exact. An argument that is NULL is left out.
    """
    has_dots = "..." in parameters
    leading = parameters[: parameters.index("...")] if has_dots else parameters
    exact = {name.lower().replace(".", "_"): name for name in parameters}
    exact |= {name: name for name in parameters}
    matched: dict[str, Node] = {}
    rest = []
    pairs = list(zip(call.keywords, call.arguments, strict=True))
    unclaimed = [name for name in leading if name not in map(exact.get, call.keywords)]
    for keyword, node in pairs:
        partial = [name for name in unclaimed if keyword and name.startswith(keyword)]
        found = [exact[keyword]] if keyword in exact else partial
        if len(found) > 1:
            raise error_at(node, f'"{keyword}" could be short for {" or ".join(found)}.')
        if found and found[0] in matched:
            raise error_at(node, f'{call.function}() was given "{found[0]}" twice.')
        if found:
            matched[found[0]] = node
        elif keyword and not has_dots:
            raise error_at(
                node,
                f'{call.function}() has no argument "{keyword}".{suggestion(keyword, parameters)} '
                f"It takes {', '.join(parameters)}.",
            )
        else:
            rest.append((keyword, node))
    free = [name for name in leading if name not in matched]
    dots = []
    for keyword, node in rest:
        if free and not keyword:
            matched[free.pop(0)] = node
        elif has_dots:
            dots.append((keyword, node))
        else:
            listed = ", ".join(parameters)
            raise error_at(node, f"{call.function}() has too many arguments. It takes {listed}.")
    given = {name: node for name, node in matched.items() if not _is_null(node)}
    return given, [(keyword, node) for keyword, node in dots if node.label != "NULL"]


def _is_null(node: Node) -> bool:
    return isinstance(node, Constant) and node.text in ("", "NULL")


class Arguments:
    """The arguments of one call, evaluated only when the function asks for them."""

    def __init__(self, scope: Scope, call: Call, parameters: Sequence[str]) -> None:
        self.scope = scope
        self.call = call
        self.name = call.function
        self.nodes, dots = match_arguments(call, parameters)
        self.dot_names = [keyword for keyword, _ in dots]
        self.dots = [node for _, node in dots]

    def __contains__(self, name: str) -> bool:
        return name in self.nodes

    def __getitem__(self, name: str) -> Value:
        return self.scope.evaluate(self.node(name))

    def node(self, name: str) -> Node:
        if name not in self.nodes:
            raise FormulaError(f'{self.name}() needs the argument "{name}".')
        return self.nodes[name]

    def unnamed_dots(self) -> list[Node]:
        """The arguments in "...", for a function where a name there can only be a slip."""
        for keyword, node in zip(self.dot_names, self.dots, strict=True):
            if keyword:
                hint = suggestion(keyword, FUNCTIONS[self.name].parameters)
                raise error_at(node, f'{self.name}() has no argument "{keyword}".{hint}')
        if not self.dots:
            raise FormulaError(f"{self.name}() needs at least one argument.")
        return self.dots

    def categories(self, name: str) -> Value:
        """An argument to be made a factor, whose type in new data does not matter."""
        return as_vector(self.scope.evaluate(self.node(name), any_type=True))

    def numbers(self, name: str) -> Floats:
        return as_numbers(self[name], self.node(name).label)

    def vector(self, name: str) -> Floats:
        label = self.node(name).label
        return as_numbers(as_vector(self[name], label), label)

    def single(self, name: str) -> Value:
        value = self[name]
        if len(value) != 1 or is_missing(value).any():
            raise error_at(self.nodes[name], f'"{name}" of {self.name}() must be a single value.')
        return value

    def number(self, name: str, default: T) -> float | T:
        if name not in self.nodes:
            return default
        return float(np.ravel(as_numbers(self.single(name), name))[0])

    def flag(self, name: str, default: bool = False) -> bool:
        return bool(as_logical(self.single(name), name)[0]) if name in self.nodes else default

    def word(self, name: str, default: str) -> str:
        return as_text(self.single(name)).used_levels()[0] if name in self.nodes else default

    def strings(self, name: str) -> list[str]:
        """A vector as strings, without its missing values."""
        value = as_text(self[name])
        return [value.levels[code] for code in value.codes.tolist() if code >= 0]

    def remember(self, compute: Callable[[], T]) -> T:
        """What `compute` gave for this call at the fit."""
        return self.scope.remember(self.call, compute)
