"""Random terms such as (x | g), as lme4 reads them (Bates and others 2015, table 2)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeGuard

from nbglm.formula.syntax import Chain, Constant, Formula, Name, Node, Unary, error_at, walk
from nbglm.formula.terms import Terms, expand, is_bar

BAR = "|"
"""Among a frame's specials, this admits random terms."""


@dataclass(frozen=True)
class Bar:
    """One random term: its `terms` vary between the combinations of `factors`, named `group`."""

    terms: Terms
    factors: tuple[Node, ...]
    group: str

    @property
    def variables(self) -> tuple[Node, ...]:
        return (*self.terms.variables, *self.factors)

    @property
    def label(self) -> str:
        labels = list(self.terms.labels)
        left = " + ".join(labels or ["1"]) if self.terms.intercept else " + ".join(["0", *labels])
        return f"({left} | {self.group})"


def split_bars(terms: Terms, admitted: bool) -> tuple[Terms, list[Bar]]:
    """Return the fixed terms, and the random ones with each || and / written out."""
    nodes = [node for node in terms.variables if is_bar(node)]
    if not nodes:
        return terms, []
    if not admitted:
        raise error_at(
            nodes[0],
            f"({nodes[0].label}) asks for random effects. Fit those with lmer, or with glmer for "
            'a binomial or count response. For a logical "or", write I(a | b).',
        )
    bars, fixed = [], []
    for term in terms.terms:
        own = [node for node in term.variables if is_bar(node)]
        if own and len(term.variables) > 1:
            raise error_at(
                own[0], "a random term can only be added. For a slope that varies, write (x | g)."
            )
        bars += _read(own[0]) if own else []
        fixed += [] if own else [term]
    variables = tuple(node for node in terms.variables if not is_bar(node))
    return replace(terms, terms=tuple(fixed), variables=variables), list(dict.fromkeys(bars))


def _read(node: Chain) -> list[Bar]:
    left, right = node.operands[0], node.operands[-1]
    if len(node.operands) > 2 or any(_holds_bar(side) for side in (left, right)):
        raise error_at(node, 'a random term has one "|". For nested groups, write (1 | a/b).')
    if Name(".") in walk(node):
        raise error_at(node, 'a "." has no meaning in a random term. Name the columns.')
    terms = expand(Formula(None, left))
    if terms.offsets:
        raise error_at(terms.offsets[0], "an offset belongs among the fixed terms.")
    if not (terms.intercept or terms.terms):
        raise error_at(left, "nothing is left to vary. For an intercept, write (1 | g).")
    parts = [terms.with_terms(terms.terms)]
    if node.operators[0] == "||":
        parts = [terms.with_terms([])] * terms.intercept
        parts += [replace(terms.with_terms([term]), intercept=False) for term in terms.terms]
    return [Bar(part, *group) for group in _groups(right) for part in parts]


def _holds_bar(node: Node) -> bool:
    return is_bar(node) or (_is_algebra(node) and any(map(_holds_bar, node.children)))


def _is_algebra(node: Node) -> TypeGuard[Chain | Unary]:
    return isinstance(node, Chain | Unary)


def _groups(node: Node) -> Sequence[tuple[tuple[Node, ...], str]]:
    """The groupings that the right of a bar stands for, innermost first, under lme4's names."""
    if isinstance(node, Unary) and node.operator == "(":
        return _groups(node.operand)
    if isinstance(node, Chain) and set(node.operators) == {"/"}:
        found = list(_groups(node.operands[0]))
        for operand in node.operands[1:]:
            outer, name = found[0]
            name = f"({name})" if len(outer) > 1 else name
            found[:0] = [((*inner, *outer), f"{own}:{name}") for inner, own in _groups(operand)]
        return found
    if isinstance(node, Chain) and set(node.operators) == {":"}:
        parts = [_groups(operand) for operand in node.operands]
        if all(len(part) == 1 for part in parts):
            return [(tuple(factor for part in parts for factor in part[0][0]), node.label)]
    if _is_algebra(node) or isinstance(node, Constant):
        raise error_at(
            node,
            'the groups are a column, or columns joined by ":" or "/". For crossed factors, write '
            "(1 | a) + (1 | b).",
        )
    return [((node,), node.label)]
