"""Arithmetic by the formulas' own evaluator, with R's recycling, names and shapes added."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm.errors import DataError
from nbglm.formula.data import snapshot
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.syntax import Chain, Node, Unary
from nbglm.formula.values import Columns, Factor, Value, take
from nbglm.statements.table import Known
from nbglm.statements.values import (
    Array,
    as_array,
    as_elements,
    check_size,
    matrix,
    plain,
    spell_labels,
    to_notebook,
)

_NO_DATA = snapshot(pd.DataFrame())


class _OfKnown(Evaluator):
    """Evaluates one operator or function, whose operands are known."""

    def evaluate(self, node: Node, *, any_type: bool = False) -> Value:
        if isinstance(node, Known):
            known: Value = node.value
            return known
        return super().evaluate(node, any_type=any_type)

    def varies(self, node: Node) -> bool:
        return isinstance(node, Known) and len(node.value) > 1


def as_in_formula(node: Node) -> Array:
    value = _OfKnown(_NO_DATA).evaluate(node)
    return matrix(value.values, None, value.names) if isinstance(value, Columns) else Array(value)


def as_formula_value(array: Array) -> Any:
    if len(array.shape) != 2:
        return array.data
    if array.names[1] is None:
        return Columns.numbered(array.numbers)
    return Columns(array.numbers, tuple(spell_labels(array.names[1])))


def recycled(array: Array, length: int) -> Any:
    """The elements, repeated to a length that is a multiple of their number."""
    if len(array) == length:
        return array.data
    if not len(array) or length % len(array):
        raise DataError(f"{len(array):,} values cannot be recycled to make {length:,}.")
    return take(array.data, np.arange(length) % len(array))


def aligned(arrays: Sequence[Array]) -> tuple[list[Any], Array]:
    """The operands at one length, and the one whose shape and names the result takes."""
    length = max(map(len, arrays))
    # A 1 by 1 matrix serves as a number.
    shaped = [a for a in arrays if a.shape and (len(a) > 1 or length == 1)]
    if any(a.shape != shaped[0].shape or len(a) != length for a in shaped):
        sizes = " and ".join(" by ".join(map(str, a.shape or (len(a),))) for a in arrays)
        raise DataError(f"the sizes {sizes} do not conform.")
    full = shaped or [a for a in arrays if len(a) == length]
    model = next((a for a in full if any(names is not None for names in a.names)), full[0])
    return [a.data if len(a) == 1 else recycled(a, length) for a in arrays], model


def like(result: Array, model: Array, operands: Sequence[Any]) -> Any:
    """Give a result its operands' form. Numbers made from a data frame are a data frame."""
    result = replace(model, data=result.data)
    frames = [each for each in operands if isinstance(each, pd.DataFrame)]
    if frames and not isinstance(result.data, Factor) and result.data.dtype != np.int8:
        return pd.DataFrame(to_notebook(result).to_numpy(), frames[0].index, frames[0].columns)
    return result


def binary(symbol: str, left: Any, right: Any, nodes: Sequence[Node]) -> Any:
    operands = plain(left), plain(right)
    a, b = map(as_elements if symbol in (":", "%in%") else as_array, operands)
    if symbol == "%*%":
        return product(a, b)
    if symbol in ("&&", "||") and len(a) == len(b) == 1:
        symbol = symbol[0]
    whole = symbol in (":", "%in%")
    values, model = ([a.data, b.data], a) if whole else aligned([a, b])
    known = tuple(
        Known(value, node, span=node.span) for value, node in zip(values, nodes, strict=True)
    )
    result = as_in_formula(Chain(known, (symbol,)))
    return result if whole else like(result, model, operands)


def unary(node: Unary, operand: Any) -> Any:
    array = as_array(operand)
    result = as_in_formula(replace(node, operand=Known(array.data, node.operand)))
    return like(result, array, [plain(operand)])


def as_matrix(array: Array, *, row: bool = False) -> Array:
    """A matrix as it is, and a vector as one column or one `row`."""
    if len(array.shape) > 2:
        raise DataError("a matrix is needed here, not a table of three or more dimensions.")
    if len(array.shape) == 2:
        return array
    order = -1 if row else 1
    return Array(array.data, (array.labels, None)[::order], (len(array), 1)[::order])


def product(a: Array, b: Array) -> Array:
    """R's %*%, in which a vector is a row or a column, whichever conforms."""
    a, b = (x if len(x.shape) > 1 else Array(x.data) for x in (a, b))
    a = as_matrix(a, row=len(a) == (b.shape or (len(b),))[0])
    b = as_matrix(b, row=len(b) != a.shape[1])
    if a.shape[1] != b.shape[0]:
        raise DataError(f"matrices of the sizes {a.shape} and {b.shape} cannot be multiplied.")
    check_size([a.shape[0], b.shape[1]])
    return matrix(a.numbers @ b.numbers, a.names[0], b.names[1])
