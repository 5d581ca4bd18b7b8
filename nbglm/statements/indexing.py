"""R's `[`, `[[` and `$`, and assignment to them. Nothing is changed in place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Ints
from nbglm.errors import DataError, FormulaError
from nbglm.formula.functions.vectors import combine
from nbglm.formula.operators import positions
from nbglm.formula.values import Factor, as_text, is_logical, is_missing, take
from nbglm.formula.wording import listing
from nbglm.statements.operators import recycled
from nbglm.statements.values import (
    Array,
    Record,
    as_array,
    as_column,
    find_name,
    pick_labels,
    spell_labels,
    vector,
)

ALL = slice(None)  # an index that is left empty


def _words(index: Any) -> list[str] | None:
    is_text = isinstance(index, Array) and isinstance(index.data, Factor) and index.data.is_text
    return index.strings if is_text else None


def locate(index: Any, length: int, labels: Any) -> Ints:
    """The positions from 0 that an index picks, with -1 for NA."""
    if index is ALL:
        return np.arange(length)
    if (words := _words(index)) is not None:
        names = [] if labels is None else spell_labels(pd.Index(labels))
        places = {name: i for i, name in reversed(list(enumerate(names)))}
        return np.array(
            [places[w] if w in places else find_name(str(w), names) for w in words], int
        )
    index = as_array(index)
    return positions(recycled(index, length) if is_logical(index.data) else index.data, length)


def _cells(array: Array, indices: Sequence[Any]) -> tuple[Ints, list[Ints]]:
    """The positions in the data that are picked, and those along each dimension."""
    if len(indices) == 1:
        index = indices[0]
        is_matrix = isinstance(index, Array) and index.shape[1:] == (len(array.shape),)
        if is_matrix and len(array.shape) > 1 and not is_logical(index.data):
            raise FormulaError("a matrix of positions cannot be an index here. Write m[i, j].")
        rows = locate(index, len(array), array.labels)
        return rows, [rows]
    if len(indices) != len(array.shape):
        raise FormulaError(f"this takes {len(array.shape) or 1} indices, not {len(indices)}.")
    along = [locate(*each) for each in zip(indices, array.shape, array.names, strict=True)]
    if any((rows < 0).any() for rows in along):
        raise DataError("an index of a matrix has missing values. Wrap a condition in which().")
    return np.ravel(np.ravel_multi_index(np.ix_(*along), array.shape, order="F"), "F"), along


def subset(target: Any, indices: Sequence[Any], drop: bool | None = None) -> Any:
    """`target[...]`."""
    if isinstance(target, pd.DataFrame):
        return _of_frame(target, indices, drop)
    if isinstance(target, Record):
        chosen = _items(target, indices)
        return Record(
            tuple(target.names[i] for i in chosen), tuple(target.items[i] for i in chosen)
        )
    array = as_array(target)
    cells, along = _cells(array, indices)
    picked = array.pick(cells)
    if len(indices) == 1:
        if drop and isinstance(picked.data, Factor):
            return picked.holding(picked.data.with_levels(picked.data.used_levels()))
        return array if indices[0] is ALL else picked
    names = [pick_labels(labels, rows) for labels, rows in zip(array.names, along, strict=True)]
    kept = [i for i, rows in enumerate(along) if len(rows) != 1 or drop is False]
    if len(kept) > 1:
        shape = tuple(len(along[i]) for i in kept)
        return Array(picked.data, tuple(names[i] for i in kept), shape, array.is_table)
    # A single cell keeps a name only if just one dimension has names.
    named = [names[i] for i in kept] or [each for each in names if each is not None]
    return Array(picked.data, (named[0] if len(named) == 1 else None,))


def _items(target: Record, indices: Sequence[Any]) -> list[int]:
    if len(indices) != 1 or (not target.ordered and _words(indices[0]) is None):
        raise FormulaError(f"pick from this list by name. It has {listing(target.names, 30)}.")
    return _present(locate(indices[0], len(target), list(target.names))).tolist()


def _present(places: Ints) -> Ints:
    if (places < 0).any():
        raise DataError("this index has missing values. Wrap a condition in which().")
    return places


def _of_frame(frame: pd.DataFrame, indices: Sequence[Any], drop: bool | None) -> Any:
    if len(indices) not in (1, 2):
        raise FormulaError("a data frame takes two indices, as in d[rows, columns].")
    if len(indices) == 1 and isinstance(indices[0], Array) and len(indices[0].shape) == 2:
        return subset(as_array(frame), indices)
    frame = frame.iloc[:, _present(locate(indices[-1], frame.shape[1], frame.columns.astype(str)))]
    if len(indices) == 1:
        return frame
    if indices[0] is not ALL:
        rows = locate(indices[0], len(frame), frame.index)
        labels = pick_labels(frame.index, rows)
        index = pd.Index(labels.to_numpy(), name=labels.name)
        frame = frame.reset_index(drop=True).reindex(rows).set_axis(index)
    return vector(frame.iloc[:, 0]) if frame.shape[1] == 1 and drop is not False else frame


def element(target: Any, indices: Sequence[Any]) -> Any:
    """`target[[...]]`."""
    if any(index is ALL or len(as_array(index)) != 1 for index in indices):
        raise FormulaError('"[[" picks one element. For several use "[".')
    picked = subset(target, indices)
    if (picked.shape[1] if isinstance(picked, pd.DataFrame) else len(picked)) != 1:
        raise FormulaError('"[[" picks one element. For several use "[".')
    if isinstance(picked, pd.DataFrame):
        return vector(picked.iloc[:, 0])
    return picked.at(0) if isinstance(picked, Record) else Array(picked.data)


def member(target: Any, name: str) -> Any:
    """`target$name`, of which the start is enough."""
    if isinstance(target, pd.DataFrame):
        return vector(target.iloc[:, find_name(name, list(map(str, target.columns)), partial=True)])
    if isinstance(target, Record):
        return target.at(find_name(name, target.names, partial=True))
    raise FormulaError(f'"$" is for lists and data frames. Of a vector, write x["{name}"].')


def with_member(target: Any, name: str, value: Any) -> Any:
    """A copy of a frame or list with one column or item set, or removed by NULL."""
    if isinstance(target, Record):
        items = dict(zip(target.names, target.items, strict=True)) | {name: value}
        if target.names.count("") > 1:
            raise FormulaError("only a list whose items have names can be changed.")
        items = {key: item for key, item in items.items() if item is not None}
        return Record(tuple(items), tuple(items.values()), target.ordered)
    if not isinstance(target, pd.DataFrame):
        raise FormulaError("only a column of a data frame, or an item of a list, can be set so.")
    if value is None:
        return target.drop(columns=name, errors="ignore")
    array = as_array(value)
    changed = target.copy(deep=False)
    if array.shape[1:] in ((), (1,)):
        changed[name] = as_column(Array(recycled(array, len(target))))
    elif array.shape[:-1] == (len(target),):
        names = [] if array.names[1] is None else spell_labels(array.names[1])
        width = array.shape[1]
        keys = names if all(names) and len(set(names)) == width else range(1, width + 1)
        changed[name] = pd.DataFrame(array.numbers, columns=keys).to_dict("records")
    else:
        raise DataError(f"a matrix as a column needs the frame's {len(target):,} rows.")
    return changed


def with_subset(target: Any, indices: Sequence[Any], value: Any) -> Any:
    """A copy with `target[...]` set."""
    if isinstance(target, pd.DataFrame):
        return _frame_with(target, indices, value)
    if not isinstance(target, Array):
        raise FormulaError('only a vector, matrix or data frame can be changed with "[".')
    new = as_array(value)
    cells = _cells(target, indices)[0]
    cells = cells[cells >= 0] if len(new) == 1 else _present(cells)
    values = recycled(new, len(cells))
    order = np.arange(len(target))
    order[cells] = len(target) + np.arange(len(cells))
    old = target.data
    if not isinstance(old, Factor) or old.is_text:
        if isinstance(values, Factor) and not values.is_text:
            raise DataError(
                "R would store this factor's codes. Use as.character() or as.numeric()."
            )
        return target.holding(take(combine([old, values]), order))
    coded = as_text(values).with_levels(old.levels)
    if (is_missing(coded) & ~is_missing(values)).any():
        raise DataError(f"a new value is not among the levels {listing(old.levels, 10)}.")
    return target.holding(replace(old, codes=np.append(old.codes, coded.codes)[order]))


def _frame_with(frame: pd.DataFrame, indices: Sequence[Any], value: Any) -> pd.DataFrame:
    if len(indices) not in (1, 2) or (isinstance(indices[-1], Array) and indices[-1].shape):
        raise FormulaError("set a data frame by its rows and columns, as in d[rows, columns].")
    rows = indices[0] if len(indices) == 2 else ALL
    names = _words(indices[-1]) or list(
        frame.columns[_present(locate(indices[-1], frame.shape[1], None))]
    )
    if isinstance(value, pd.DataFrame | Record):
        parts = [
            element(value, [vector(j + 1)]) for j in range(len(getattr(value, "columns", value)))
        ]
    elif value is None or len(names) == 1 or len(as_array(value)) == 1:
        parts = [value] * len(names)
    else:
        count = len(locate(rows, len(frame), frame.index))
        whole = Array(recycled(as_array(value), count * len(names)))
        parts = [whole.pick(np.arange(count) + j * count) for j in range(len(names))]
    if len(parts) != len(names):
        raise DataError(f"{len(parts)} columns cannot replace {len(names)}.")
    for name, part in zip(names, parts, strict=True):
        if rows is not ALL:
            old = vector(frame[name] if name in frame else np.full(len(frame), np.nan), frame.index)
            part = with_subset(old, [rows], part)
        frame = with_member(frame, name, part)
    return frame
