"""R's arithmetic, comparisons, three-valued logic and indexing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nbglm._limits import check_limit
from nbglm.core.arrays import Floats, Ints
from nbglm.errors import DataError, FormulaError
from nbglm.formula.collation import collate
from nbglm.formula.numbers import exact, is_long
from nbglm.formula.scope import Scope
from nbglm.formula.syntax import Chain, Index, Node, Unary
from nbglm.formula.times import Zoned
from nbglm.formula.values import (
    Columns,
    Factor,
    Value,
    Vector,
    align_levels,
    as_exact,
    as_keys,
    as_logical,
    as_numbers,
    as_text,
    as_times,
    as_vector,
    is_logical,
    is_missing,
    kind_of,
    logical,
    on_one_clock,
    take,
)
from nbglm.formula.wording import listing

_ARITHMETIC: dict[str, np.ufunc] = {"+": np.add, "-": np.subtract, "*": np.multiply}
_ARITHMETIC |= {"/": np.divide, "^": np.power, "%%": np.mod, "%/%": np.floor_divide}
_COMPARISONS: dict[str, np.ufunc] = {"==": np.equal, "!=": np.not_equal, "<": np.less}
_COMPARISONS |= {">": np.greater, "<=": np.less_equal, ">=": np.greater_equal}
_KEEP_WHOLE = (np.add, np.subtract, np.negative, np.positive, np.abs, np.mod, np.floor_divide)
_NANOSECONDS = {"ns": 1, "us": 1000, "D": 86_400 * 10**9}
# Sequences only give knots, breaks or rows, so the limit on them is a share of that on matrices.
_CELLS_PER_ELEMENT = 50


def chain(scope: Scope, node: Chain) -> Value:
    left_node = node.operands[0]
    left = scope.evaluate(left_node)
    for count, (symbol, right_node) in enumerate(
        zip(node.operators, node.operands[1:], strict=True)
    ):
        if symbol == "%in%":
            key = Chain(node.operands[: count + 2], node.operators[: count + 1], span=node.span)
            table = scope.remember(key, lambda: scope.evaluate(right_node))  # noqa: B023
            left = is_in(left, table)
            continue
        right = scope.evaluate(right_node)
        nodes = left_node, right_node
        if symbol == ":":
            left = _colon(left, right)
            continue
        scope.check_lengths(nodes, (left, right))
        if symbol in _ARITHMETIC:
            left = elementwise(_ARITHMETIC[symbol], (left, right), nodes)
        elif symbol in _COMPARISONS:
            for operand, value in zip(nodes, (left, right), strict=True):
                if isinstance(value, Factor) and symbol not in ("==", "!="):
                    scope.check_known(operand, value)
            left = _compare(symbol, as_vector(left), as_vector(right), nodes)
        elif symbol in ("&", "|"):
            left = _logic(
                symbol, as_logical(left, left_node.label), as_logical(right, right_node.label)
            )
        elif symbol in ("&&", "||"):
            raise FormulaError(f'"{symbol}" is for single values. For columns use "{symbol[0]}".')
        else:
            raise FormulaError(f'the operator "{symbol}" is not supported.')
        # The running result stands for whichever operand follows the rows.
        if scope.is_new and not scope.varies(left_node) and len(left) == len(right):
            left_node = right_node
    return left


def unary(scope: Scope, node: Unary) -> Value:
    value = scope.evaluate(node.operand)
    if node.operator == "(":
        return value
    if node.operator == "!":
        truth = as_logical(value, node.operand.label)
        return logical(truth == 0, truth < 0)
    return elementwise(
        np.negative if node.operator == "-" else np.positive, [value], [node.operand]
    )


def elementwise(compute: Any, values: Sequence[Value], nodes: Sequence[Node]) -> Value:
    """Apply a numeric function to vectors, or to matrices, which keep their column names."""
    values = on_one_clock(values)
    numbers = [as_numbers(value, node.label) for value, node in zip(values, nodes, strict=True)]
    matrices = [value for value in values if isinstance(value, Columns)]
    if not matrices:
        if compute in _KEEP_WHOLE and any(map(is_long, values)):
            operands = list(map(as_exact, values))
            if compute in (np.mod, np.floor_divide):  # Python would raise an error
                operands[1][numbers[1] == 0] = np.nan
            return exact(compute(*operands))
        return np.asarray(compute(*numbers), dtype=float)
    names = max((matrix.names for matrix in matrices), key=len)
    if any(len(matrix.names) not in (1, len(names)) for matrix in matrices):
        raise FormulaError("these matrices have different numbers of columns.")
    return Columns(compute(*(x if x.ndim == 2 else x[:, None] for x in numbers)), names)


def _logic(symbol: str, left: Vector, right: Vector) -> Vector:
    """NA means unknown: FALSE & NA is FALSE, and TRUE | NA is TRUE."""
    decisive = int(symbol == "|")
    decided = (left == decisive) | (right == decisive)
    return logical(decided == decisive, ~decided & ((left < 0) | (right < 0)))


def _compare(symbol: str, left: Value, right: Value, nodes: Sequence[Node]) -> Vector:
    kinds = {kind_of(left), kind_of(right)}
    if not (isinstance(left, Factor) or isinstance(right, Factor)) or "dates" in kinds:
        ranks: Any = _comparable(left, right)
    elif symbol in ("==", "!="):
        first = as_text(left)
        ranks = first.codes, align_levels(as_text(right), first.levels).codes
    else:
        ranks = _ranks(left, right, nodes)
    return logical(_COMPARISONS[symbol](*ranks), is_missing(left) | is_missing(right))


def _comparable(left: Value, right: Value) -> list[Vector]:
    """Numbers or times, in a form that rounds neither side. Text beside times is read as times."""
    zone = next((v.zone for v in (left, right) if isinstance(v, Zoned)), None)
    sides = on_one_clock([as_times(v, zone) if isinstance(v, Factor) else v for v in (left, right)])
    keys = [as_keys(side) for side in sides]
    if keys[0].dtype == keys[1].dtype:
        return keys
    if all(key.dtype.kind == "M" for key in keys) and "M8[ns]" in [key.dtype for key in keys]:
        # NumPy would turn both sides to nanoseconds, in which a far date overflows.
        ticks = [key.astype(np.int64).astype(object) for key in keys]
        units = [_NANOSECONDS[np.datetime_data(key.dtype)[0]] for key in keys]
        return [count * unit for count, unit in zip(ticks, units, strict=True)]
    return list(map(as_exact if any(map(is_long, sides)) else as_numbers, sides))


def _ranks(left: Value, right: Value, nodes: Sequence[Node]) -> tuple[Ints, Ints]:
    """The positions of text or of ordered categories in their common order."""
    sides = as_text(left), as_text(right)
    ordered = [v for v in (left, right) if isinstance(v, Factor) and v.ordered]
    if ordered:
        order: Sequence[str] = ordered[0].levels
        if strangers := sorted({*sides[0].used_levels(), *sides[1].used_levels()} - set(order)):
            raise DataError(f"{listing(strangers)} is not among the levels {listing(order, 10)}.")
    elif kind_of(left) == kind_of(right) == "text":
        order = collate({*sides[0].levels, *sides[1].levels})
    else:
        raise DataError(
            f"{nodes[0].label} holds {kind_of(left)} and {nodes[1].label} holds {kind_of(right)}, "
            "which have no common order. Use ordered() or as.numeric(), or compare with == or %in%."
        )
    return sides[0].with_levels(order).codes, sides[1].with_levels(order).codes


def is_in(value: Value, table: Value) -> Vector:
    value, table = as_vector(value), as_vector(table)
    if isinstance(value, Factor) or (isinstance(table, Factor) and kind_of(value) != "dates"):
        strings = as_text(value)
        found = np.isin(strings.codes, align_levels(as_text(table), strings.levels).codes)
    else:
        keys, known = _comparable(value, table)
        found = pd.Index(keys, keys.dtype).isin(pd.Index(known, known.dtype))
    return logical(found | (is_missing(value) & is_missing(table).any()))


def check_length(length: float) -> int:
    """The length of a vector that is about to be made."""
    if not 0 <= length < np.inf:
        raise FormulaError("the length of this sequence is negative, infinite or missing.")
    cells = length * _CELLS_PER_ELEMENT
    check_limit("cells", cells, f"A sequence of {length:.3g} values counts as {cells:.3g} cells")
    return int(length)


def count_from(start: float, stop: float) -> Floats:
    steps = np.arange(check_length(abs(stop - start) + 1 + 1e-10), dtype=float)
    return start + steps if stop >= start else start - steps


def _colon(left: Value, right: Value) -> Vector:
    if len(left) != 1 or len(right) != 1:
        raise FormulaError(
            'inside a call, ":" makes a sequence such as 1:5. For a product write a * b, and for '
            "the combinations of two factors interaction(a, b)."
        )
    if is_long(left) or is_long(right):
        start, stop = as_exact(left).item(), as_exact(right).item()
        return exact(start + int(step) for step in count_from(0, stop - start))
    return count_from(as_numbers(left).item(), as_numbers(right).item())


def positions(chosen: Value, length: int) -> Ints:
    """The positions from 0 that an R index picks, with -1 for a missing one."""
    chosen = as_vector(chosen)
    if isinstance(chosen, Factor):
        if chosen.is_text:
            raise FormulaError("text cannot be an index here. Use positions or a condition.")
        chosen = chosen.lookup(np.arange(1.0, len(chosen.levels) + 1), np.nan)
    if is_logical(chosen):
        if len(chosen) not in (1, length):
            raise FormulaError(f"the condition has {len(chosen):,} values, not {length:,}.")
        chosen = np.broadcast_to(as_keys(chosen), length)
        return np.where(chosen < 0, -1, np.arange(length))[chosen != 0]
    numbers = np.trunc(as_numbers(chosen))
    if (numbers < 0).any():
        if not (numbers <= 0).all():
            raise FormulaError("an index cannot mix negative positions with others.")
        return np.flatnonzero(~np.isin(np.arange(1, length + 1), -numbers))
    if (numbers > length).any():
        raise FormulaError(f"position {np.nanmax(numbers):g} is past the end, {length:,}.")
    return np.nan_to_num(numbers[numbers != 0]).astype(np.intp) - 1


def index(scope: Scope, node: Index) -> Value:
    value = scope.evaluate(node.target)
    if not node.indices or len(node.indices) > 1 + isinstance(value, Columns):
        raise FormulaError("a vector takes one index, as in x[1], and a matrix two, as in m[, 1].")
    if isinstance(value, Columns) and len(node.indices) == 1:
        value = value.values.ravel("F")
    elif isinstance(value, Columns) and node.indices[1].label:
        columns = positions(scope.evaluate(node.indices[1]), len(value.names))
        if (columns < 0).any() or not columns.size:
            raise FormulaError("this index picks no column, or a missing one.")
        value = Columns(value.values[:, columns], tuple(value.names[j] for j in columns))
        value = as_vector(value) if columns.size == 1 else value
    if not node.indices[0].label:
        return value
    chosen = scope.evaluate(node.indices[0])
    if isinstance(chosen, Factor):
        scope.check_known(node.indices[0], chosen)
    rows = positions(chosen, len(value))
    if (rows >= 0).all():
        return take(value, rows)
    return blank(take(value, rows), rows < 0)


def blank(value: Value, missing: Any) -> Value:
    """Set some elements to NA."""
    if isinstance(value, Factor):
        return Factor(
            np.where(missing, -1, value.codes), value.levels, value.ordered, value.is_text
        )
    if isinstance(value, Columns):
        return Columns(np.where(missing[:, None], np.nan, value.values), value.names)
    if isinstance(value, Zoned):
        return Zoned(np.where(missing, np.datetime64("NaT"), value.utc), value.zone)
    if is_logical(value):
        return logical(value, missing)
    value = as_exact(value) if is_long(value) else value
    return np.where(missing, np.datetime64("NaT") if value.dtype.kind == "M" else np.nan, value)
