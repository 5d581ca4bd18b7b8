"""The algebra of formulas: from `a * b - 1` to an ordered list of terms."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import or_
from typing import TypeGuard

from nbglm._limits import check_limit, limits
from nbglm.errors import ArgumentError, suggestion
from nbglm.formula.parser import parse_expression, parse_formula
from nbglm.formula.syntax import (
    Call,
    Chain,
    Constant,
    Formula,
    Name,
    Node,
    Unary,
    error_at,
    names_in,
    substitute,
)

_DOT = Name(".")
_ALGEBRA = frozenset({"+", "-", "*", "/", ":", "^", "%in%"})
# Crossing long lists is refused by the pairs it would try, even if few of them are distinct.
_PAIRS_PER_TERM = 200


@dataclass(frozen=True, eq=False)
class Term:
    """A variable or a product of variables. `a:b` and `b:a` are equal."""

    variables: tuple[Node, ...]

    @cached_property
    def label(self) -> str:
        return ":".join(_operand(variable) for variable in self.variables)

    @cached_property
    def key(self) -> frozenset[str]:
        """The labels of the variables."""
        return frozenset(variable.label for variable in self.variables)

    def is_marginal_to(self, other: Term) -> bool:
        return self.key < other.key

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


@dataclass(frozen=True)
class Terms:
    """A formula, expanded. `variables` has every predictor written, even those subtracted."""

    response: Node | None
    intercept: bool
    terms: tuple[Term, ...]
    offsets: tuple[Node, ...] = ()
    variables: tuple[Node, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(term.label for term in self.terms)

    @property
    def formula(self) -> str:
        """The formula with every term written out, as R's update gives it."""
        parts = [*self.labels, *(offset.label for offset in self.offsets)]
        right = (" + ".join(parts) or "1") + ("" if self.intercept else " - 1")
        return f"~{right}" if self.response is None else f"{self.response.label} ~ {right}"

    def find(self, label: str) -> int:
        """The position of a term, however it is spaced and its variables are ordered."""
        if label in self.labels:
            return self.labels.index(label)
        wanted = expand(Formula(None, parse_expression(label))).terms
        if len(wanted) == 1 and wanted[0] in self.terms:
            return self.terms.index(wanted[0])
        raise ArgumentError(
            f'The model has no term "{label}".{suggestion(label, self.labels)} '
            f"Its terms are: {', '.join(self.labels) or 'none'}."
        )

    def with_terms(self, terms: Iterable[Term]) -> Terms:
        """The same response, intercept and offsets with other terms, lower orders first."""
        chosen = tuple(sorted(dict.fromkeys(terms), key=lambda term: len(term.variables)))
        used = {variable.label: variable for term in chosen for variable in term.variables}
        return replace(self, terms=chosen, variables=tuple(used.values()), cautions=())

    def droppable(self, keep: Terms | None = None) -> tuple[Term, ...]:
        """The terms marginal to no other and not in `keep`, as R's drop.scope."""
        kept = set(keep.terms if keep else ())
        return tuple(
            term
            for term in self.terms
            if term not in kept and not any(term.is_marginal_to(other) for other in self.terms)
        )

    def addable(self, scope: Terms) -> tuple[Term, ...]:
        """The terms of `scope` that wait for no other of its terms, as R's add.scope."""
        present = set(self.terms)
        absent = [term for term in scope.terms if term not in present]
        return tuple(
            term for term in absent if not any(other.is_marginal_to(term) for other in absent)
        )


def expand(formula: Formula | str, columns: Sequence[str] | None = None) -> Terms:
    """Expand a formula. A dot stands for the `columns` that the response does not use."""
    if not isinstance(formula, Formula):
        formula = parse_formula(formula)
    return _Expansion(formula, columns).result()


def update_formula(old: str, new: str, columns: Sequence[str] | None = None) -> str:
    """Put the two sides of `old` in place of the dots in `new`, as R's update.formula.

    `columns` is needed only if `old` has a dot itself.

    >>> update_formula("y ~ a * b", "log(.) ~ . - a:b + x")
    'log(y) ~ a + b + x'
    """
    before, after = parse_formula(old), parse_formula(new)
    if columns is not None and "." in names_in(before.right):
        before = parse_formula(expand(before, columns).formula)

    def fill(side: Node, filling: Node | None) -> Node:
        if side == _DOT or filling is None:
            return filling or side
        # Brackets keep the meaning of a sum that lands beside another operator.
        alone = isinstance(side, Call) and _DOT in side.arguments
        if isinstance(filling, Chain | Unary) and not alone:
            filling = Unary("(", filling)
        return substitute(side, lambda part: filling if part == _DOT else None)

    left = before.left if after.left is None else fill(after.left, before.left)
    return expand(Formula(None if left == _DOT else left, fill(after.right, before.right))).formula


def is_bar(node: Node) -> TypeGuard[Chain]:
    """Whether a variable is a random term, such as the x | g of (x | g)."""
    return isinstance(node, Chain) and node.operators[0] in ("|", "||")


def _operand(variable: Node) -> str:
    """A comparison standing as a term keeps its brackets, so that its label parses back."""
    return f"({variable.label})" if isinstance(variable, Chain | Unary) else variable.label


def _is_offset(node: Node) -> bool:
    return isinstance(node, Call) and node.function == "offset"


def _check_count(count: int) -> None:
    what = f"The formula expands to {count:,} terms or more"
    check_limit("terms", count, what, "Ask for fewer interactions.")


class _Expansion:
    """A term is a set of bits, one for each variable in the order of first appearance."""

    def __init__(self, formula: Formula, columns: Sequence[str] | None) -> None:
        self.formula = formula
        self.columns = columns
        self.bits: dict[str, int] = {}
        self.variables: list[Node] = []
        self.intercept = True
        self.withdrawn: set[int] = set()
        self.cautions: list[str] = []

    def result(self) -> Terms:
        response = self.formula.left
        if isinstance(response, Constant):
            raise error_at(response, "the response must be a column, its name without quotes.")
        own = 0 if response is None else self.bit(response)
        masks = self.encode(self.formula.right, True)
        if response is not None and own in masks:
            masks.remove(own)
            self.cautions.append(f"The response {response.label} was dropped from the terms.")
        offsets = []
        for offset in filter(_is_offset, self.variables):
            bit = self.bits[offset.label]
            uses = [mask for mask in masks if mask & bit]
            if uses == [bit]:
                masks.remove(bit)
                offsets.append(offset)
            elif uses or bit not in self.withdrawn:
                raise error_at(offset, "an offset can only be added, as in y ~ x + offset(z).")
        terms = tuple(Term(self.members(mask)) for mask in sorted(masks, key=int.bit_count))
        first = 0 if any(mask & own for mask in masks) else own
        variables = tuple(node for node in self.variables[first:] if not _is_offset(node))
        return Terms(
            response, self.intercept, terms, tuple(offsets), variables, tuple(self.cautions)
        )

    def bit(self, node: Node) -> int:
        if node.label not in self.bits:
            self.bits[node.label] = 1 << len(self.variables)
            self.variables.append(node)
        return self.bits[node.label]

    def members(self, mask: int) -> tuple[Node, ...]:
        found = []
        while mask:
            found.append(self.variables[(mask & -mask).bit_length() - 1])
            mask &= mask - 1
        return tuple(found)

    def encode(self, node: Node, adding: bool) -> list[int]:
        match node:
            case Constant(value):
                if isinstance(value, str):
                    raise error_at(node, "a column's name goes bare or in backticks, not quotes.")
                if value not in (0, 1):
                    raise error_at(
                        node,
                        "a number can only be 0 or 1 here, to remove or keep the intercept. "
                        "Put arithmetic inside I(), as in I(2 * x).",
                    )
                self.intercept = (value == 1) == adding
                return []
            case Name("."):
                return self.dot(node)
            case Unary("(", operand) if is_bar(operand):
                return [self.bit(operand)]
            case Unary("(" | "+", operand):
                return self.encode(operand, adding)
            case Unary("-", operand):
                self.encode(operand, not adding)
                return []
            case Chain(operands, ("^",)):
                return self.power(node, self.encode(operands[0], adding))
            case Chain(_, operators) if _ALGEBRA.issuperset(operators):
                return self.chain(node, adding)
            case Chain(_, operators) if operators[0] in ("|", "||"):
                raise error_at(
                    node,
                    '"|" cannot stand between terms. Random effects go in brackets, as in '
                    'y ~ x + (1 | g), and are for lmer and glmer. For a logical "or", write '
                    "I(a | b).",
                )
        return [self.bit(node)]

    def dot(self, node: Node) -> list[int]:
        if self.columns is None:
            raise error_at(node, 'a "." has no meaning here, as there are no columns to stand for.')
        used = set(names_in(self.formula.left) if self.formula.left else ())
        _check_count(len(self.columns) - len(used))
        return [self.bit(Name(name, span=node.span)) for name in self.columns if name not in used]

    def chain(self, node: Chain, adding: bool) -> list[int]:
        terms = dict.fromkeys(self.encode(node.operands[0], adding))
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            right = self.encode(operand, adding != (operator == "-"))
            if operator == "+":
                terms.update(dict.fromkeys(right))
            elif operator == "-":
                for mask in terms.keys() & right:
                    del terms[mask]
                    self.withdrawn.add(mask)
            elif operator == ":":
                terms = self.cross(list(terms), right)
            elif operator == "*":
                terms.update(dict.fromkeys(right) | self.cross(list(terms), right))
            elif operator == "/":
                if isinstance(operand, Constant) or isinstance(node.operands[0], Constant):
                    raise error_at(node, f'"/" nests terms. To divide, write I({node.label}).')
                terms.update(self.cross([reduce(or_, terms, 0)], right))
            else:
                terms = self.cross(list(terms), [reduce(or_, right, 0)])
            if len(terms) > limits.terms:
                _check_count(len(terms))
        return list(terms)

    @staticmethod
    def cross(left: list[int], right: list[int]) -> dict[int, None]:
        _check_count(len(left) * len(right) // _PAIRS_PER_TERM)
        terms: dict[int, None] = {}
        for mask in left:
            terms.update(dict.fromkeys([mask | other for other in right]))
            if len(terms) > limits.terms:
                _check_count(len(terms))
        return terms

    def power(self, node: Chain, base: list[int]) -> list[int]:
        exponent = node.operands[1]
        order = exponent.value if isinstance(exponent, Constant) else None
        if not isinstance(order, int | float) or not 1 <= order < math.inf or order % 1:
            raise error_at(
                node,
                '"^" in a formula gives interactions up to a whole order, as in (a + b + c)^2. '
                f"For a power, write I({node.label}).",
            )
        if len(base) == 1 and node.operands[0] != _DOT:
            self.cautions.append(
                f"In a formula {node.label} means {node.operands[0].label} crossed with itself, "
                f"which adds nothing. For a power, write I({node.label})."
            )
        terms = base
        for _ in range(min(int(order), reduce(or_, base, 0).bit_count() + 1) - 1):
            terms, previous = list(self.cross(base, terms)), terms
            if terms == previous:
                break
        return terms
