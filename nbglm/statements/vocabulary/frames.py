"""Data frames: making, reading and cutting them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm.data.reader import read_table
from nbglm.errors import DataError
from nbglm.formula.syntax import Node, quote_name
from nbglm.formula.values import Factor, as_factor, is_logical, is_missing, kind_of
from nbglm.statements.indexing import ALL, subset, with_member
from nbglm.statements.operators import recycled
from nbglm.statements.parser import spelt
from nbglm.statements.table import Given, as_typed, define
from nbglm.statements.values import (
    Array,
    Record,
    as_array,
    as_column,
    as_elements,
    check_size,
    columns_of,
    plain,
    record,
    spell_labels,
    vector,
)
from nbglm.statements.vocabulary.vectors import items_of, joined, new_labels


def _valid_names(names: Sequence[str], *, mend: bool = True) -> list[str]:
    """R's make.names, with repeats numbered."""
    made: list[str] = []
    for name in names:
        if mend:
            name = re.sub(
                r"[^\w.]", ".", name if re.match(r"[^\W\d_]|\.(?!\d)", name) else f"X{name}"
            )
            name += "." * (quote_name(name) != name)
        stem, count = name, 0
        while name in made:
            count += 1
            name = f"{stem}.{count}"
        made.append(name)
    return made


def _frame(names: Sequence[str], arrays: Sequence[Array], index: Any = None) -> pd.DataFrame:
    height = max(map(len, arrays), default=0)
    check_size([height, len(arrays)])
    columns = {
        name: as_column(Array(recycled(x, height))) for name, x in zip(names, arrays, strict=True)
    }
    return pd.DataFrame(columns, index)


def _crossed(arrays: Sequence[Array]) -> list[Array]:
    """Every combination, with the first varying fastest. Text has its levels in the order given."""
    sizes = [len(x) for x in arrays]
    check_size([*sizes, len(sizes)])
    places = np.unravel_index(np.arange(math.prod(sizes)), sizes, order="F")
    return [_in_given_order(x).pick(rows) for x, rows in zip(arrays, places, strict=True)]


def _in_given_order(x: Array) -> Array:
    if kind_of(x.data) != "text":
        return x
    text = x.data.with_levels(list(dict.fromkeys(filter(None, x.strings))))
    return Array(Factor(text.codes, text.levels))


def _spread(key: str, label: str, item: Any) -> tuple[list[tuple[str, Array]], Any]:
    """The columns that one argument of data.frame() makes, and its names for the rows."""
    if isinstance(item, Array) and item.is_table:
        names = [edge.name or f"Var{i + 1}" for i, edge in enumerate(item.names)]
        edges = _crossed([vector(spell_labels(edge)) for edge in item.names])
        columns, rows = [*zip(names, edges, strict=True), ("Freq", Array(item.data))], None
    elif isinstance(item, pd.DataFrame):
        columns, rows = columns_of(item), item.index
    elif isinstance(item, Record):
        parts = [_spread(name, name, plain(each)) for name, each in items_of(item)]
        columns = [column for part, _ in parts for column in part]
        rows = next((edge for _, edge in parts if edge is not None), None)
    elif len((x := as_array(item)).shape) < 2:
        return [(key or label, x)], x.labels
    else:
        width = x.shape[1]
        stem = "" if key else "X" if label else "V"
        unnamed = (
            [f"{stem}{j + 1}" for j in range(width)] if width > 1 or not label else [key or label]
        )
        names = unnamed if x.names[1] is None else spell_labels(x.names[1])
        columns = [
            (name or f"V{j + 1}", subset(x, [ALL, vector(j + 1)])) for j, name in enumerate(names)
        ]
        rows = x.names[0]
    return [(f"{key}.{name}" if key and len(columns) > 1 else name, x) for name, x in columns], rows


def data_frame(
    items: Sequence[tuple[str, Any]], nodes: Sequence[Node], *, check_names: bool = True
) -> pd.DataFrame:
    parts = [
        _spread(key, spelt(node), item) for (key, item), node in zip(items, nodes, strict=True)
    ]
    columns = [column for part, _ in parts for column in part]
    height = max((len(x) for _, x in columns), default=0)
    edges = [
        edge for _, edge in parts if edge is not None and len(edge) == height and edge.is_unique
    ]
    index = next((edge for edge in edges if not isinstance(edge, pd.RangeIndex)), None)
    names = _valid_names([name for name, _ in columns], mend=check_names)
    return _frame(names, [x for _, x in columns], index)


def stacked(items: Sequence[tuple[str, Any]]) -> pd.DataFrame:
    """R's rbind of data frames, whose columns go by name."""
    frames = [frame for _, frame in items]
    for i, row in enumerate(frames):
        is_row = isinstance(row, Array) and not row.shape and kind_of(row.data) == "numbers"
        if is_row and isinstance(frames[0], pd.DataFrame) and len(row) == frames[0].shape[1]:
            frames[i] = pd.DataFrame([row.numbers], columns=frames[0].columns)
    if not all(isinstance(f, pd.DataFrame) and set(f) == set(frames[0]) for f in frames):
        raise DataError("rbind() joins a data frame only to others that have the same columns.")
    arrays = []
    for name in frames[0]:
        parts = [vector(frame[name]) for frame in frames]
        if any(isinstance(part.data, Factor) for part in parts):
            is_factor = kind_of(parts[0].data) == "categories"
            parts = [
                Array(as_factor(part.data)) if is_factor else vector(part.strings) for part in parts
            ]
        arrays.append(joined([("", part) for part in parts]))
    return _frame(list(frames[0]), arrays)


def _with_factors(frame: pd.DataFrame, call: Given) -> pd.DataFrame:
    if call.flag("stringsAsFactors"):
        for name, x in columns_of(frame):
            if isinstance(x.data, Factor):
                frame = with_member(frame, name, Array(as_factor(x.data)))
    return frame


@define("data.frame tibble cbind.data.frame", "... row.names check.names stringsAsFactors")
def _data_frame(call: Given) -> pd.DataFrame:
    nodes = [as_typed(node) for _, node in call.dots()]
    frame = data_frame(
        call.values(), nodes, check_names=call.flag("check.names", call.name == "data.frame")
    )
    if "row.names" in call:
        frame = frame.set_axis(new_labels(call["row.names"], len(frame)))
    return _with_factors(frame, call)


@define("as.data.frame as.data.frame.table", "x stringsAsFactors responseName")
def _as_data_frame(call: Given) -> pd.DataFrame:
    x = call["x"] if call.name == "as.data.frame" else call.cell.apply("as.table", call["x"])
    columns, rows = _spread("", "" if len(getattr(x, "shape", ())) > 1 else call.node("x").label, x)
    names = [name for name, _ in columns]
    if isinstance(x, Array) and x.is_table:
        names[-1] = call.word("responseName", "Freq")
    return _with_factors(_frame(names, [x for _, x in columns], rows), call)


@define("expand.grid", "...")
def _expand_grid(call: Given) -> pd.DataFrame:
    items = call.values()
    if {"stringsAsFactors", "KEEP.OUT.ATTRS"} & dict(items).keys():
        raise DataError("expand.grid() takes only the values to cross here.")
    items = items_of(items[0][1]) if len(items) == 1 and isinstance(items[0][1], Record) else items
    names = [key or f"Var{i + 1}" for i, (key, _) in enumerate(items)]
    return _frame(names, _crossed([as_elements(item) for _, item in items]))


@define("subset", "x subset select")
def _subset(call: Given) -> Any:
    x = call["x"]
    is_frame = isinstance(x, pd.DataFrame)
    rows: Any = ALL
    if "subset" in call:
        with call.cell.inside(x if is_frame else record({})):
            condition = call.array("subset")
        if not is_logical(condition.data):
            raise DataError("subset() takes a condition, such as x > 0.")
        rows = vector(condition.data > 0)
    if not is_frame:
        return subset(x, [rows])
    with call.cell.inside(record({str(name): j + 1 for j, name in enumerate(x)})):
        return subset(x, [rows, call.get("select", ALL)], drop=False)


@define("transform", "_data ...")
def _transform(call: Given) -> Any:
    frame = call.frame("_data")
    with call.cell.inside(frame):
        items = call.values()
    for name, value in items:
        if not name:
            raise DataError("transform() needs a name for each column, as in z = x / y.")
        frame = with_member(frame, name, value)
    return frame


@define("na.omit", "object")
def _omit_missing(call: Given) -> Any:
    x = call["object"]
    if isinstance(x, pd.DataFrame):
        return x.dropna()
    if len(x.shape) > 1:
        return subset(x, [vector(~np.isnan(x.numbers).any(axis=1)), ALL], drop=False)
    return x.pick(np.flatnonzero(~is_missing(x.data)))


@define("complete.cases", "...")
def _complete(call: Given) -> Any:
    items = [
        (key, replace(x, is_table=False) if isinstance(x, Array) else x)
        for key, x in call.values(named=False)
    ]
    frame = data_frame(items, [node for _, node in call.dots()])
    return frame.notna().all(axis=1).to_numpy()


@define(
    "read.table read.csv read.csv2 read.delim",
    "file header sep dec row.names col.names na.strings stringsAsFactors",
)
def _read_text(call: Given) -> pd.DataFrame:
    usual = {"read.csv": ",", "read.csv2": ";", "read.delim": "\t"}.get(call.name)
    options: dict[str, Any] = {"sep": call.word("sep", usual) or None}
    options["decimal"] = call.word("dec", "," if call.name == "read.csv2" else ".")
    options["na_values"] = call.words("na.strings", ())
    has_header = call.flag("header", usual is not None)
    # read.table finds a header that is one field short, as write.table leaves it.
    guessed = (
        read_table(call.word("file"), **options) if usual is None and "header" not in call else None
    )
    if guessed is not None and not isinstance(guessed.index, pd.RangeIndex):
        frame = guessed
    else:
        frame = read_table(call.word("file"), header=1 if has_header else None, **options)
        if not has_header:
            frame.columns = pd.Index([f"V{j + 1}" for j in range(frame.shape[1])])
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        frame = (
            frame.set_axis(frame.index.astype(str))
            if usual is None
            else frame.rename_axis("X").reset_index()
        )
    if "row.names" in call:
        call.only("row.names", 1)
        if isinstance(frame.index, pd.RangeIndex):
            frame = frame.iloc[:, 1:].set_axis(pd.Index(vector(frame.iloc[:, 0]).strings))
    names = call.words("col.names", list(map(str, frame.columns)))
    return _with_factors(frame.set_axis(_valid_names(names), axis=1), call)


@define("readRDS read.dta read_dta read_csv read_excel read_sav", "file")
def _read_file(call: Given) -> pd.DataFrame:
    # haven leaves a labelled column as its codes.
    labels = False if call.name in ("read_dta", "read_sav") else None
    return read_table(call.word("file"), labels=labels)
