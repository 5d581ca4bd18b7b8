"""Arguments such as `cluster=`, which group the rows in one way or in several."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Ints
from nbglm.errors import ArgumentError, DataError, DataWarning, warn
from nbglm.formula.data import Dataset, is_table, snapshot
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.parser import parse_expression
from nbglm.formula.rows import row_argument
from nbglm.formula.syntax import Chain, Constant, Formula, Node, Unary, error_at
from nbglm.formula.terms import expand
from nbglm.formula.values import Columns, Value, as_keys, is_missing, take

_MOST_WAYS = 8


def groupings(
    given: Any, evaluator: Evaluator, what: str, rows: Ints | None = None, *, apart: bool = False
) -> list[tuple[str, Ints]]:
    """Each way of grouping: its label, and codes from 0 in order of appearance among `rows`.

    `given` is a column's name, an expression, a formula, a value for each row, or a list or table
    of those. A caller that keeps the ways `apart`, and does not cross them, says so.
    """
    ways: list[tuple[str, list[Value]]] = []
    for label, part in _parts(given, evaluator.data):
        if not isinstance(part, str) or part in evaluator.data:
            ways.append((label, [row_argument(part, evaluator, what)]))
            continue
        for nodes in grouping_terms(part, what, apart):
            values = [evaluator.variable(node, spread=True) for node in nodes]
            ways.append((":".join(node.label for node in nodes), values))
    if not 1 <= len(ways) <= _MOST_WAYS:
        raise ArgumentError(f"{what} takes 1 to {_MOST_WAYS} variables, but has {len(ways):,}.")
    return [(label, crossed(_codes(v, what, rows) for v in values)) for label, values in ways]


def names_several(given: Any, data: Dataset) -> bool:
    """Whether an argument is a list, table or formula of several variables."""
    if isinstance(given, str) and given not in data and given.lstrip().startswith("~"):
        return len(expand(given).variables) > 1
    return len(_parts(given, data)) > 1


def crossed(ways: Iterable[Ints]) -> Ints:
    """Number the combinations that occur, in order of appearance."""
    codes, *others = ways
    for other in others:
        codes = pd.factorize(codes * (other.max() + 1) + other)[0]
    return codes


def _parts(given: Any, data: Dataset) -> list[tuple[str, Any]]:
    """Split a list or a table into its variables, each with a label if it has one."""
    if isinstance(given, pd.DataFrame | Mapping):
        return [(str(name), column) for name, column in given.items()]
    if is_table(given):
        table = snapshot(given)
        return [(name, table.series(name).array) for name in table.names]
    parts = [given]
    if isinstance(given, np.ndarray) and given.ndim == 2:
        parts = list(given.T)
    elif isinstance(given, list | tuple | pd.Index) and len(given) <= _MOST_WAYS:
        are_names = all(isinstance(part, str) and part in data for part in given)
        are_variables = all(isinstance(part, str) or np.ndim(part) for part in given)
        # In tiny data, a list as long as a column may as well be each row's label.
        if are_variables if len(given) != len(data) else are_names and len(set(given)) == len(data):
            parts = list(given)
    names = (part if isinstance(part, str) else getattr(part, "name", "") for part in parts)
    return [(str(name or ""), part) for name, part in zip(names, parts, strict=True)]


def grouping_terms(text: str, what: str, apart: bool) -> list[tuple[Node, ...]]:
    """The variables to cross for each way that a formula or an expression names."""
    node, is_formula = parse_expression(text), text.lstrip().startswith("~")
    if not is_formula and not _only_joins(node):
        return [(node,)]
    terms = expand(Formula(None, node))
    if terms.offsets or len(terms.with_terms(terms.terms).variables) < len(terms.variables):
        raise error_at(node, f'join the variables of {what} by "+". Put arithmetic inside I().')
    if not is_formula:
        return [term.variables for term in terms.terms]
    if apart and (joint := [term for term in terms.terms if len(term.variables) > 1]):
        listed = [variable.label for variable in joint[0].variables]
        warn(
            DataWarning(
                f"As in R's vcovCL, {joint[0].label} in a formula for {what} means "
                f"{' + '.join(listed)}. For a group of each combination, write "
                f"interaction({', '.join(listed)})."
            )
        )
    return [(variable,) for variable in terms.variables]


def _only_joins(node: Node) -> bool:
    """Whether an expression reads as terms, as a + b does, and not as 100 * a + b does."""
    if isinstance(node, Unary):
        return node.operator == "(" and _only_joins(node.operand)
    if isinstance(node, Chain):
        return set(node.operators) <= set("+*:/") and all(map(_only_joins, node.operands))
    return not isinstance(node, Constant)


def _codes(value: Value, what: str, rows: Ints | None) -> Ints:
    value = value if rows is None else take(value, rows)
    if isinstance(value, Columns):
        raise ArgumentError(f'{what} cannot be a matrix. Name its variables, as in "~ a + b".')
    if missing := int(is_missing(value).sum()):
        raise DataError(
            f"{what} is missing in {missing:,} of the {len(value):,} rows used. Fill it in, or "
            "drop those rows first."
        )
    return pd.factorize(as_keys(value))[0]
