"""The tree of an R expression, and its spelling as R prints it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

from nbglm.errors import FormulaError

_SYNTACTIC = re.compile(r"(?:[^\W\d_]|\.(?!\d))[\w.]*\Z")
_RESERVED = frozenset(
    {"if", "else", "repeat", "while", "function", "for", "next", "break", "in", "TRUE", "FALSE"}
    | {"NULL", "Inf", "NaN", "NA", "NA_integer_", "NA_real_", "NA_character_"}
)
_UNSPACED = frozenset({"/", "^", ":", "%%", "%/%"})
ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "a": "\a", "b": "\b", "f": "\f", "v": "\v", "\\": "\\"}
_ESCAPED = str.maketrans({character: "\\" + letter for letter, character in ESCAPES.items()})
_CONTEXT = 60


@dataclass(frozen=True)
class Span:
    """A stretch of the text that was parsed."""

    source: str = ""
    start: int = 0
    end: int = 0

    def underlined(self) -> str:
        """The line that holds the stretch, with carets below it."""
        first = self.source.rfind("\n", 0, self.start) + 1
        before = self.source[first : self.start].replace("\t", " ").lstrip()
        rest = self.source[self.start :].partition("\n")[0].replace("\t", " ").rstrip()
        width = max(1, min(self.end - self.start, len(rest), 2 * _CONTEXT))
        if len(before) > _CONTEXT:
            before = "..." + before[-_CONTEXT:]
        if len(rest) > width + _CONTEXT:
            rest = rest[: width + _CONTEXT] + "..."
        return f"\n    {before}{rest}\n    {' ' * len(before)}{'^' * width}" if self.source else ""


@dataclass(frozen=True)
class Node:
    """A part of an expression. Nodes that differ only in where they were typed are equal."""

    span: Span = field(default=Span(), compare=False, repr=False, kw_only=True)

    @cached_property
    def label(self) -> str:
        """The expression as R prints it."""
        return deparse(self)

    @property
    def children(self) -> tuple[Node, ...]:
        return ()


@dataclass(frozen=True)
class Name(Node):
    name: str


@dataclass(frozen=True)
class Constant(Node):
    """A literal. `1L` and long whole numbers are ints. NA, NULL and an empty argument are None."""

    value: float | str | None
    text: str


@dataclass(frozen=True)
class Call(Node):
    """A function, its arguments, and the name given to each argument ("" for none)."""

    function: str
    arguments: tuple[Node, ...]
    keywords: tuple[str, ...]
    package: str = ""

    @property
    def children(self) -> tuple[Node, ...]:
        return self.arguments


@dataclass(frozen=True)
class Chain(Node):
    """Operators of one precedence, applied from the left. Flat, so a long sum is not deep."""

    operands: tuple[Node, ...]
    operators: tuple[str, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.operands


@dataclass(frozen=True)
class Unary(Node):
    """A prefix operator, or with the operator "(" an expression in brackets."""

    operator: str
    operand: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.operand,)


@dataclass(frozen=True)
class Index(Node):
    target: Node
    indices: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.target, *self.indices)


@dataclass(frozen=True)
class Formula(Node):
    left: Node | None
    right: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.right,) if self.left is None else (self.left, self.right)


def deparse(node: Node) -> str:
    """Spell an expression as R does, in a form that parses back to the same tree."""
    match node:
        case Name(name):
            return quote_name(name)
        case Constant(_, text):
            return text
        case Call(function, arguments, keywords, package):
            listed = [
                f"{quote_name(keyword)} = {argument.label}" if keyword else argument.label
                for keyword, argument in zip(keywords, arguments, strict=True)
            ]
            return f"{package}{'::' if package else ''}{quote_name(function)}({', '.join(listed)})"
        case Chain(operands, operators):
            parts = [operands[0].label]
            for operator, operand in zip(operators, operands[1:], strict=True):
                parts += [operator if operator in _UNSPACED else f" {operator} ", operand.label]
            return "".join(parts)
        case Unary(operator, operand):
            return f"({operand.label})" if operator == "(" else operator + operand.label
        case Index(target, indices):
            return f"{target.label}[{', '.join([index.label for index in indices])}]"
        case Formula(left, right):
            return f"~{right.label}" if left is None else f"{left.label} ~ {right.label}"
    raise TypeError(f"not an expression: {node!r}")


def quote_name(name: str) -> str:
    """A name as it is written in a formula: in backticks unless it is a plain R name."""
    return name if _SYNTACTIC.match(name) and name not in _RESERVED else quote_text(name, "`")


def quote_text(text: str, mark: str = '"') -> str:
    return mark + text.translate(_ESCAPED).replace(mark, "\\" + mark) + mark


def spell_number(number: float) -> str:
    """R's as.character: 15 significant digits, in fixed notation unless that is wider."""
    text = f"{number:.15g}"
    if "000" not in text and text[-1].isdigit() and "e" not in text:
        return "0" if number == 0 else text
    if not math.isfinite(number):
        return "NaN" if math.isnan(number) else "Inf" if number > 0 else "-Inf"
    mantissa, exponent = f"{number:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = max(0, len(mantissa.partition(".")[2]) - int(exponent))
    fixed, scientific = f"{number:.{decimals}f}", f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) else scientific


def walk(node: Node) -> Iterator[Node]:
    """A node and all its parts, in the order they are written."""
    pending = [node]
    while pending:
        current = pending.pop()
        yield current
        pending.extend(reversed(current.children))


def names_in(node: Node) -> list[str]:
    """The distinct names that an expression mentions, functions apart, as R's all.vars."""
    return list(dict.fromkeys(part.name for part in walk(node) if isinstance(part, Name)))


def substitute(node: Node, change: Callable[[Node], Node | None]) -> Node:
    """A copy of the tree with `change(part)` in place of each part for which that is not None."""
    if (changed := change(node)) is not None:
        return changed
    parts = tuple([substitute(child, change) for child in node.children])
    match node:
        case Call():
            return replace(node, arguments=parts)
        case Chain():
            return replace(node, operands=parts)
        case Unary():
            return replace(node, operand=parts[0])
        case Index():
            return replace(node, target=parts[0], indices=parts[1:])
        case Formula():
            return replace(node, left=parts[0] if len(parts) == 2 else None, right=parts[-1])
    return node


def error_at(where: Node | Span, message: str) -> FormulaError:
    """The error that gives `message` and underlines a part of the formula."""
    return FormulaError(message + (where if isinstance(where, Span) else where.span).underlined())
