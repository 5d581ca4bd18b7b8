"""Calls such as s(x, k = 5), which a model handles itself instead of turning into columns."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.formula.calls import match_arguments
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.syntax import Call, Name, Node, error_at
from nbglm.formula.terms import Terms
from nbglm.formula.values import Factor, to_python


@dataclass(frozen=True, eq=False)
class Special:
    """One special term. `variables` has its arguments that are data, by label, on the rows used.

    On new data the same labels are keys of `Design.encode(new).variables`.
    """

    call: Call
    variables: Mapping[str, Floats | Factor]
    _evaluator: Evaluator = field(repr=False)

    @property
    def function(self) -> str:
        return self.call.function

    @property
    def label(self) -> str:
        return self.call.label

    def match(self, parameters: Sequence[str]) -> tuple[dict[str, Node], list[Node]]:
        """Match the arguments as R would: those by parameter, and the unnamed ones in "..."."""
        matched, dots = match_arguments(self.call, parameters)
        for keyword, node in dots:
            if keyword:
                known = ", ".join(name for name in parameters if name != "...")
                raise error_at(
                    node, f'{self.function}() has no argument "{keyword}". It takes {known}.'
                )
        return matched, [node for _, node in dots]

    def is_variable(self, node: Node) -> bool:
        return node.label in self.variables

    def variable(self, node: Node) -> Floats | Factor:
        """An argument's values on the rows used. Logical values are a factor."""
        if not self.is_variable(node):
            self._evaluator.variable(node)  # names a misspelt column, or a wrong length
            raise error_at(node, f"{self.function}() needs a column of the data here.")
        return self.variables[node.label]

    def constant(self, node: Node) -> Any:
        """A setting as a Python float, bool or str, or a tuple of them. NA and NULL are None."""
        if self.is_variable(node):
            raise error_at(node, f"{self.function}() needs a fixed value here, not a column.")
        with np.errstate(all="ignore"):
            items = to_python(self._evaluator.evaluate(node)).ravel().tolist()
        items = [None if item != item else item for item in items]
        return items[0] if len(items) == 1 else tuple(items)


def split_specials(terms: Terms, functions: Collection[str]) -> tuple[Terms, list[Call]]:
    """The terms that make columns, and the calls to special functions."""
    special = {
        node.label: node
        for node in (terms.variables if functions else ())
        if isinstance(node, Call) and node.function in functions
    }
    if not special:
        return terms, []
    calls = []
    for term in terms.terms:
        for label in term.key & special.keys():
            if len(term.variables) > 1:
                raise error_at(
                    special[label],
                    f"{label} cannot be part of an interaction. In gam(), s(x, by = g) gives a "
                    "curve for each group, and te(x, z) a surface.",
                )
            calls.append(special[label])
    plain = tuple(term for term in terms.terms if term.key.isdisjoint(special))
    variables = tuple(node for node in terms.variables if node.label not in special)
    return replace(terms, terms=plain, variables=variables), calls


def row_arguments(call: Call, evaluator: Evaluator) -> tuple[Node, ...]:
    """The arguments of a special that have a value for each row."""

    def is_data(keyword: str, node: Node) -> bool:
        if isinstance(node, Name) and node.name in ("T", "F") and keyword not in ("", "by"):
            return False  # fx = T means TRUE even beside a column called T
        if evaluator.varies(node):
            return True
        with np.errstate(all="ignore"):
            return (
                keyword in ("", "by") and len(evaluator.evaluate(node)) == len(evaluator.data) > 1
            )

    pairs = zip(call.keywords, call.arguments, strict=True)
    return tuple(node for keyword, node in pairs if is_data(keyword, node))
