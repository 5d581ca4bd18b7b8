"""Calls that are valid, as they are in R, but are almost never what was meant."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from nbglm.errors import DataWarning, suggestion
from nbglm.formula.data import Dataset
from nbglm.formula.parser import parse_formula
from nbglm.formula.syntax import Call, Chain, Constant, Formula, Name, Node, walk
from nbglm.formula.terms import Terms, expand
from nbglm.formula.values import Factor
from nbglm.formula.wording import listing


def absent_levels(nodes: Iterable[Node], data: Dataset) -> Iterator[DataWarning]:
    """Warn where a column of categories is compared with a value that it never has."""
    for node in (part for whole in nodes for part in walk(whole)):
        match node:
            case Chain((Name(name), other), ("==" | "!=" | "%in%",)) if name in data:
                literals = other.arguments if isinstance(other, Call) else (other,)
                texts = [c.value for c in literals if isinstance(c, Constant)]
                column = data.column(name)
                if not isinstance(column, Factor):
                    continue
                for text in texts:
                    if isinstance(text, str) and text not in column.levels:
                        hint = suggestion(text, column.levels)
                        yield DataWarning(
                            f'{node.label} mentions "{text}", but {name} never has that value.'
                            + (hint or f" Its values are {listing(column.levels)}.")
                        )


def doubled_offset(terms: Terms, offset: Node | None) -> Iterator[DataWarning]:
    if offset is not None and any(node.children == (offset,) for node in terms.offsets):
        yield DataWarning(
            f"The offset {offset.label} is both in the formula and in offset=, so it counts "
            "twice. Give it once."
        )


def idle_removals(old: Terms, change: str) -> Iterator[DataWarning]:
    """Warn where a formula such as ``. ~ . - x`` takes away what the model does not have."""
    right = parse_formula(change).right
    if not isinstance(right, Chain) or right.operands[0] != Name("."):
        return
    for operator, operand in zip(right.operators, right.operands[1:], strict=True):
        if operator != "-" or Name(".") in walk(operand):
            return  # what follows may take away what this part adds
        removed = expand(Formula(None, operand)).terms
        if removed and set(removed).isdisjoint(old.terms):
            hint = suggestion(operand.label, old.labels)
            yield DataWarning(
                f"The model has no term {operand.label} to remove."
                + (hint or f" Its terms are {listing(old.labels, quoted=False) or 'none'}.")
            )
