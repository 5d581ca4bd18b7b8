"""Tables of counts, summaries by group, and summaries of data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm.errors import DataError
from nbglm.formula.syntax import Chain, Name, Node, names_in
from nbglm.formula.values import Factor, as_factor, as_numbers, is_logical, is_missing, kind_of
from nbglm.statements.operators import as_matrix
from nbglm.statements.showing import displays, spell, table
from nbglm.statements.table import Given, define
from nbglm.statements.values import (
    Array,
    Record,
    Rich,
    as_column,
    as_elements,
    check_size,
    columns_of,
    shaped,
    spell_labels,
    spread,
    vector,
)
from nbglm.statements.vocabulary.classical import independence
from nbglm.statements.vocabulary.vectors import items_of, joined


def cells_of(groups: Sequence[tuple[str, Any]]) -> tuple[Any, Array]:
    """Each row's cell, or -1, and the table of their counts."""
    factors = [as_factor(as_elements(group).data) for _, group in groups]
    if len({len(factor) for factor in factors}) != 1:
        raise DataError("the groups of a table must have one length.")
    shape = tuple(len(factor.levels) for factor in factors)
    check_size(shape)
    codes = np.array([factor.codes for factor in factors])
    cells = np.where(
        (codes < 0).any(axis=0), -1, np.ravel_multi_index(tuple(codes), shape, "clip", "F")
    )
    names = tuple(
        pd.Index(f.levels, dtype=object, name=key or None)
        for (key, _), f in zip(groups, factors, strict=True)
    )
    counts = np.bincount(cells + 1, minlength=math.prod(shape) + 1)[1:]
    return cells, Array(counts, names, shape, True)


@define("table", "... dnn useNA exclude")
def _table(call: Given) -> Array:
    groups = call.named_values()
    if isinstance(groups[0][1], pd.DataFrame) and len(groups) == 1:
        groups = columns_of(groups[0][1])
    if "dnn" in call:
        groups = list(zip(call.words("dnn"), (x for _, x in groups), strict=True))
    return cells_of(groups)[1]


def _sides(call: Given, name: str) -> tuple[Any, list[tuple[str, Any]]]:
    """The left side of a formula such as n ~ a + b, and the groups on its right."""
    formula = call[name]
    right = formula.right
    is_sum = isinstance(right, Chain) and set(right.operators) <= {"+", "*"}
    nodes: Sequence[Node] = right.operands if is_sum else [right]
    if right == Name("."):
        taken = names_in(formula.left) if formula.left else []
        nodes = [Name(str(name)) for name in call.frame("data") if name not in taken]
    left = formula.left and call.in_data([formula.left])[0]
    return left, [(node.label, x) for node, x in zip(nodes, call.in_data(nodes), strict=True)]


@define("xtabs", "formula data")
def _cross_tabulate(call: Given) -> Array:
    left, groups = _sides(call, "formula")
    cells, counts = cells_of(groups)
    if left is None:
        return counts
    if is_missing(left.data).any():
        raise DataError("xtabs() meets missing counts. Leave those rows out with na.omit().")
    columns = as_matrix(left).numbers.T
    sums = np.concatenate([np.bincount(cells + 1, x, len(counts) + 1)[1:] for x in columns])
    if len(left.shape) < 2:
        return counts.holding(sums)
    last = (
        pd.Index([f"V{j + 1}" for j in range(len(columns))])
        if left.names[1] is None
        else left.names[1]
    )
    return Array(sums, (*counts.names, last), (*counts.shape, len(columns)), True)


def _by_cell(call: Given, x: Array, cells: Any, count: int) -> Array:
    function = call.function("FUN")
    if len(x) != len(cells):
        raise DataError("the values and their groups must have one length.")
    rows = pd.Series(cells).groupby(cells).indices
    results = [function(x.pick(rows[i])) if i in rows else vector(np.nan) for i in range(count)]
    if len(result := joined([("", each) for each in results])) != count:
        raise DataError(f"{call.name}() takes a function that gives one value here, such as mean.")
    return Array(result.data)


@define("tapply", "X INDEX FUN ...")
def _tapply(call: Given) -> Array:
    index = call["INDEX"]
    cells, counts = cells_of(
        items_of(index) if isinstance(index, Record | pd.DataFrame) else [("", index)]
    )
    return replace(
        counts, data=_by_cell(call, call.array("X"), cells, len(counts)).data, is_table=False
    )


@define("aggregate", "x data FUN ...", of="formula")
@define("aggregate", "x by FUN ...", of="vector data.frame")
def _aggregate(call: Given) -> pd.DataFrame:
    x = call["x"]
    if "by" in call:
        groups = [(key or f"Group.{i + 1}", g) for i, (key, g) in enumerate(items_of(call["by"]))]
        values = columns_of(x) if isinstance(x, pd.DataFrame) else [("x", x)]
        cells, counts = cells_of(groups)
    else:
        left, groups = _sides(call, "x")
        is_one, (cells, counts) = len(left.shape) < 2, cells_of(groups)
        values = (
            [(x.left.label, left)] if is_one else columns_of(call.cell.apply("as.data.frame", left))
        )
        cells = np.where(is_missing(left.data).reshape(-1, len(cells)).any(axis=0), -1, cells)
    used, first = (part[int(cells.min() < 0) :] for part in np.unique(cells, return_index=True))
    columns = [(key, g.pick(first)) for key, g in groups]
    columns += [(key, _by_cell(call, each, cells, len(counts)).pick(used)) for key, each in values]
    return pd.concat([pd.Series(as_column(each), name=key) for key, each in columns], axis=1)


@define("prop.table proportions margin.table marginSums", "x margin")
def _proportions(call: Given) -> Any:
    x = call.array("x")
    kept = [int(axis) - 1 for axis in call.numbers("margin")] if "margin" in call else []
    if not set(kept) <= set(range(len(x.names))):
        raise DataError(f"a margin is a number from 1 to {len(x.names)}.")
    others = tuple(axis for axis in range(len(x.names)) if axis not in kept)
    if call.name.startswith("prop"):
        return x.holding(x.numbers / x.numbers.sum(others, keepdims=True))
    sums = x.numbers.transpose([*kept, *others]).sum(tuple(range(len(kept), len(x.names))))
    return shaped(sums, [x.names[i] for i in kept], x.is_table) if kept else sums


@define("aperm", "a perm")
def _permuted(call: Given) -> Array:
    x = call.array("a")
    axes = call.numbers("perm", np.arange(len(x.shape), 0, -1)).astype(int) - 1
    return shaped(x.numbers.transpose(axes), [x.names[i] for i in axes], x.is_table)


@define("addmargins", "A margin")
def _add_margins(call: Given) -> Array:
    x = call.array("A")
    values, names = x.numbers, list(x.names)
    for axis in call.numbers("margin").astype(int) - 1 if "margin" in call else range(len(names)):
        values = np.concatenate([values, values.sum(axis, keepdims=True)], axis)
        names[axis] = pd.Index([*spell_labels(names[axis]), "Sum"], name=names[axis].name)
    return shaped(values, names, x.is_table)


@define("as.table", "x")
def _as_table(call: Given) -> Array:
    x = call.array("x")
    shape = x.shape or (len(x),)
    letters = [
        pd.Index([chr(65 + i % 26) + str(i // 26 or "") for i in range(size)]) for size in shape
    ]
    names = tuple(b if a is None else a for a, b in zip(x.names, letters, strict=True))
    return Array(x.data, names, shape, True)


@define("ftable", "x row.vars col.vars", of="vector")
def _flat_table(call: Given) -> Rich:
    call.skip("row.vars col.vars")
    return Rich(next(displays(call["x"], call.call.label)))


def _summarised(x: Array) -> Array:
    missing = is_missing(x.data)
    if isinstance(x.data, Factor) or is_logical(x.data):
        factor = as_factor(x.data)
        names, values = list(factor.levels), list(factor.counts())
    else:
        known = as_numbers(x.data)[~missing]
        names = ["Min.", "1st Qu.", "Median", "Mean", "3rd Qu.", "Max."]
        values = list(np.insert(np.quantile(known, np.linspace(0, 1, 5)), 3, known.mean()))
    more = {"NA's": missing.sum()} if missing.any() else {}
    return vector([*values, *more.values()], [*names, *more])


@define("summary", "object digits", of="vector data.frame")
def _summary(call: Given) -> Any:
    call.skip("digits")
    x = call["object"]
    if isinstance(x, Array) and x.is_table:
        return independence(call, x)
    if isinstance(x, Array) and len(x.shape) < 2:
        return _summarised(x)
    numeric, counts = {}, []
    for name, column in columns_of(spread(call.frame("object"))):
        summary = _summarised(column)
        if isinstance(column.data, Factor) or is_logical(column.data):
            pairs = [f"{a}: {b}" for a, b in zip(summary.labels[:8], spell(summary), strict=False)]
            counts.append(f"{name}: {', '.join(pairs)}{', ...' * (len(summary) > 8)}")
        else:
            numeric[name] = pd.Series(summary.numbers, summary.labels)
    frame = pd.DataFrame(list(numeric.values()), list(numeric))
    return Rich(table(frame, call.call.label, title="Summary of the data", notes=counts))


@define("str", "object", of="data.frame vector")
def _structure(call: Given) -> Rich:
    frame = call.frame("object")
    rows = {
        name: (
            f"factor of {len(x.data.levels)} levels"
            if isinstance(x.data, Factor) and not x.data.is_text
            else kind_of(x.data),
            " ".join(spell(x)),
        )
        for name, x in columns_of(spread(frame.head(6)))
    }
    described = pd.DataFrame(list(rows.values()), list(rows), ["Holds", "First values"])
    return Rich(table(described, call.call.label, title=f"A data frame of {len(frame):,} rows"))
