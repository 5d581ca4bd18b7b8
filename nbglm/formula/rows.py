"""The rows that a fit uses, and the arguments that give a value for each: weights and offsets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nbglm.core.arrays import Floats, Ints
from nbglm.errors import ArgumentError, ArgumentTypeError, DataError, DataWarning, choose
from nbglm.formula.checks import missing_rows, no_complete_rows, undefined_warnings
from nbglm.formula.data import from_python, in_row_order
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.operators import positions
from nbglm.formula.parser import parse_expression
from nbglm.formula.slips import absent_levels
from nbglm.formula.syntax import Name, Node, error_at
from nbglm.formula.values import Value, as_numbers, as_vector, is_logical, is_missing, kind_of, take
from nbglm.formula.wording import counted, listing


def as_expression(text: str, evaluator: Evaluator) -> Node:
    """A column's exact name, which needs no backticks here, or else an R expression."""
    return Name(text) if text in evaluator.data else parse_expression(text)


def row_argument(given: Any, evaluator: Evaluator, what: str) -> Value:
    """An expression, array, Series or single number, as one value for every row of the data."""
    n_rows = len(evaluator.data)
    if isinstance(given, str):
        return evaluator.variable(as_expression(given, evaluator), spread=True)
    if callable(given):
        raise ArgumentTypeError(f'{what} must be an array or an R expression such as "1 / x".')
    value = from_python(in_row_order(given, evaluator.data, what), what)
    if np.isscalar(given):
        return take(value, np.zeros(n_rows, dtype=np.intp))
    if len(value) != n_rows:
        raise DataError(
            f"{what} has {len(value):,} values, but the data have {n_rows:,} rows. "
            "Give one for every row, even those that are left out."
        )
    return value


def numeric_argument(given: Any, evaluator: Evaluator, what: str) -> Floats:
    return as_numbers(as_vector(row_argument(given, evaluator, what), what), what)


@dataclass(frozen=True)
class Selection:
    """The rows to use (None for all) and the values on them, which `suspects` may make infinite.

    `dropped` are positions in the data, and `gaps` are the places that those rows would have among
    the others. The two differ for a subset, which may put rows in any order. The `warnings` are of
    the subset, and those of `undefined` count the gaps that an expression made.
    """

    rows: Ints | None
    dropped: Ints
    gaps: Ints
    values: dict[str, Value]
    suspects: list[str]
    warnings: list[DataWarning]
    undefined: Sequence[DataWarning] = ()


def read_na_action(given: object) -> str:
    name = given.removeprefix("na.").removeprefix("na_") if isinstance(given, str) else given
    return choose("na_action", name, ("omit", "exclude", "fail"))


def select_rows(
    nodes: list[Node],
    values: dict[str, Value],
    subset: Any,
    evaluator: Evaluator,
    na_action: str,
    is_part: bool = False,
) -> Selection:
    """Take the subset, then drop the rows where a value or the subset's condition is missing.

    That must leave some, unless the data are only a part of the whole.
    """
    rows: Ints | None = None
    dropped: Ints = np.arange(0)
    cautions: list[DataWarning] = []
    if isinstance(subset, str):
        cautions += absent_levels([as_expression(subset, evaluator)], evaluator.data)
    if subset is not None:
        rows, dropped = _subset_rows(subset, evaluator)
        if not (rows.size or is_part):
            none = f"The subset picks none of the {len(evaluator.data):,} rows."
            raise DataError(" ".join([none, *map(str, cautions)]))
        values = {label: take(value, rows) for label, value in values.items()}
    missing, suspects = missing_rows(values)
    if na_action == "fail" and (missing is not None or dropped.size):
        labels = [label for label, value in values.items() if is_missing(value).any()]
        raise DataError(
            f"There are missing values in {listing(labels, quoted=False) or 'the subset'}, and "
            'na_action is "fail". Fill them in, or use na_action="omit" to drop those rows.'
        )
    if missing is None:
        gaps = dropped if rows is None else _places(dropped, rows)
        return Selection(rows, dropped, gaps, values, suspects, cautions)
    if missing.all() and not is_part:
        raise no_complete_rows(values, len(missing))
    undefined = list(undefined_warnings(nodes, values, evaluator.data, rows))
    kept: Ints = np.flatnonzero(~missing)
    gaps = np.flatnonzero(missing)
    values = {label: take(value, kept) for label, value in values.items()}
    if rows is None:
        return Selection(kept, gaps, gaps, values, suspects, cautions, undefined)
    if not dropped.size:
        return Selection(rows[kept], rows[gaps], gaps, values, suspects, cautions, undefined)
    kept, dropped = rows[kept], np.sort(np.append(dropped, rows[gaps]))
    return Selection(kept, dropped, _places(dropped, kept), values, suspects, cautions, undefined)


def _places(dropped: Ints, kept: Ints) -> Ints:
    """Where dropped rows fall among those that a condition picks, which keep the data's order."""
    return np.searchsorted(kept, dropped) + np.arange(len(dropped))


def check_weights(weights: Floats | None, index: pd.Index) -> None:
    if weights is not None and weights.min(initial=0) < 0:
        labels = index[weights < 0].tolist()
        raise DataError(
            f"The weights cannot be negative, but are in {counted(len(labels), 'row')} "
            f"(index {listing(labels)})."
        )


def _subset_rows(subset: Any, evaluator: Evaluator) -> tuple[Ints, Ints]:
    """The positions that `subset` picks, and those where its condition is missing."""
    data = evaluator.data
    value: Value
    if isinstance(subset, str):
        node = as_expression(subset, evaluator)
        value = as_vector(evaluator.whole(node))
        if not is_logical(value):
            is_column = isinstance(node, Name) and node.name in data
            if kind_of(value) != "numbers" or is_column or _is_indicator(value, len(data)):
                raise error_at(node, f"subset must be a condition, such as {node.label} == 1.")
            rows = positions(value, len(data))
            return rows[rows >= 0], rows[:0]
        value = evaluator.variable(node, spread=True) if len(value) != len(data) else value
    elif isinstance(subset, slice):
        return np.arange(len(data))[subset], np.arange(0)
    elif isinstance(subset, pd.Index) and subset.dtype != bool:
        if not data.index.is_unique or (rows := data.index.get_indexer(subset)).min(initial=0) < 0:
            raise ArgumentError(
                "subset has labels that are absent from the index, or repeat in it."
            )
        return rows, rows[:0]
    elif is_logical(value := as_vector(from_python(subset, "subset"))):
        value = as_vector(row_argument(subset, evaluator, "subset"))
    elif isinstance(subset, pd.Series) and subset.name in data:
        raise ArgumentError(
            f'subset is the column {subset.name}, not a condition. Write "{subset.name} == 1", or '
            "pass .to_numpy() if its values are row positions."
        )
    else:
        return _python_positions(value, len(data)), np.arange(0)
    return np.flatnonzero(np.asarray(value) > 0), np.flatnonzero(np.asarray(value) < 0)


def _is_indicator(value: Value, n_rows: int) -> bool:
    """As positions, a column of 0 and 1 would silently repeat the first rows."""
    numbers = as_numbers(value)
    return len(value) == n_rows > 2 and bool(np.isin(numbers[~np.isnan(numbers)], (0, 1)).all())


def _python_positions(value: Value, n_rows: int) -> Ints:
    if kind_of(value) != "numbers" or _is_indicator(value, n_rows):
        raise ArgumentError(
            "subset must be a condition, an array of booleans, or row positions. Convert an "
            "array of 0 and 1 with .astype(bool), and row labels with pd.Index(labels)."
        )
    numbers = as_numbers(value)
    if (
        odd := numbers[~((numbers >= 0) & (numbers < n_rows) & (numbers == np.round(numbers)))]
    ).size:
        raise ArgumentError(
            f"Positions in subset run from 0 to {n_rows - 1:,}, but it has "
            f"{listing([f'{number:g}' for number in odd[:6]], quoted=False)}. To leave rows out, "
            'pass booleans, or an R expression such as "-c(1, 2)", which counts from 1.'
        )
    return numbers.astype(np.intp)


PerRow: TypeAlias = str | ArrayLike | Sequence[Any] | None
"""One value for each row of the data, or an R expression over its columns."""
