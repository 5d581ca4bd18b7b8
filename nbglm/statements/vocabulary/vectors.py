"""Vectors and lists: making, naming, ordering and searching them."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm.errors import DataError
from nbglm.formula.functions.vectors import combine
from nbglm.formula.operators import check_length, is_in
from nbglm.formula.values import (
    Factor,
    as_factor,
    as_numbers,
    is_logical,
    is_missing,
    kind_of,
    logical,
)
from nbglm.statements.indexing import ALL, subset, with_member
from nbglm.statements.table import Given, define
from nbglm.statements.values import (
    Array,
    Record,
    as_array,
    columns_of,
    names_or_blanks,
    plain,
    spell_labels,
    vector,
)


def items_of(value: Any) -> list[tuple[str, Any]]:
    """The columns of a frame, the items of a list, or the elements of a vector."""
    if isinstance(value, pd.DataFrame):
        return columns_of(value)
    if isinstance(value, Record):
        if not value.ordered:
            raise DataError("this list lacks some of R's items. Pick those you need with $.")
        return [(name, value.at(i)) for i, name in enumerate(value.names)]
    array = as_array(value)
    is_text = kind_of(array.data) == "text"
    names = array.strings if is_text else [""] * len(array)
    names = names if array.labels is None else spell_labels(array.labels)
    return [(name, Array(array.data).pick(np.array([i]))) for i, name in enumerate(names)]


def as_list(items: list[tuple[str, Any]]) -> Record:
    return Record(tuple(name for name, _ in items), tuple(item for _, item in items))


def joined(items: list[tuple[str, Any]]) -> Array:
    """R's unlist: one vector, whose names join those of the items and of their elements."""
    parts = []
    names: list[str] = []
    for key, item in items:
        if (item := plain(item)) is None:
            continue
        array = (
            joined(items_of(item)) if isinstance(item, Record | pd.DataFrame) else as_array(item)
        )
        parts.append(array)
        check_length(len(names) + len(array))
        own = names_or_blanks(array.labels, len(array))
        if key:
            own = [
                f"{key}.{n}" if n else key if len(own) == 1 else f"{key}{i + 1}"
                for i, n in enumerate(own)
            ]
        names += own
    values = [part.data for part in parts]
    factors = [isinstance(v, Factor) and not v.is_text for v in values]
    if not all(factors):
        values = [
            v.float_codes() + 1 if is_factor else v
            for v, is_factor in zip(values, factors, strict=True)
        ]
    data = combine(values)
    if factors and all(factors) and isinstance(data, Factor):
        data = replace(
            data, is_text=False, ordered=all(v.ordered and v.levels == data.levels for v in values)
        )
    return Array(data, (pd.Index(names, dtype=object) if any(names) else None,))


@define("c", "...")
def _concatenate(call: Given) -> Any:
    items = call.values()
    if all(isinstance(item, Array | None) for _, item in items):
        return joined(items) if items else None
    spread = [
        items_of(x) if isinstance(x, Record | pd.DataFrame | Array) and not key else [(key, x)]
        for key, x in items
    ]
    return as_list([each for part in spread for each in part])


define("unlist", "x")(
    lambda call: call["x"] if isinstance(call["x"], Array) else joined([("", call["x"])])
)
define("numeric", "length")(lambda call: np.zeros(check_length(call.number("length", 0))))
define("is.factor", "x")(lambda call: kind_of(call.elements("x").data) == "categories")
define("is.numeric", "x")(lambda call: kind_of(call.elements("x").data) == "numbers")
define("is.null", "x")(lambda call: call.first is None)
define("rev", "x")(lambda call: subset(call["x"], [vector(np.arange(_length(call), 0, -1))]))


@define("length", "x")
def _length(call: Given) -> int:
    return len(call.array("x") if isinstance(call["x"], Array | None) else items_of(call["x"]))


@define("names", "x")
def _names(call: Given) -> Any:
    x = call["x"]
    if isinstance(x, Record):
        return list(x.names)
    labels = x.columns.astype(str) if isinstance(x, pd.DataFrame) else as_array(x).labels
    return None if labels is None else spell_labels(labels)


def new_labels(value: Any, count: int) -> Any:
    if value is None:
        return None
    if len(names := as_array(value).strings) != count:
        raise DataError(f"there are {len(names):,} names for {count:,} elements.")
    return pd.Index(names, dtype=object)


@define("names<- setNames", "x value")
def _set_names(call: Given) -> Any:
    x, value = call["x"], call["value"]
    if isinstance(x, pd.DataFrame):
        return x.set_axis(new_labels(value, x.shape[1]), axis=1)
    if isinstance(x, Record):
        return replace(x, names=tuple(new_labels(value, len(x))))
    if len(x.shape) > 1:
        raise DataError("a matrix has rownames() and colnames().")
    return replace(x, names=(new_labels(value, len(x)),))


@define("unname", "obj")
def _unname(call: Given) -> Array:
    x = call.array("obj")
    return replace(x, names=(None,) * len(x.names))


@define("levels", "x")
def _levels(call: Given) -> Any:
    data = call.array("x").data
    return list(data.levels) if kind_of(data) == "categories" else None


@define("nlevels", "x")
def _count_levels(call: Given) -> int:
    if (levels := _levels(call)) is None:
        raise DataError("nlevels() takes a factor. Use factor() first.")
    return len(levels)


@define("levels<-", "x value")
def _set_levels(call: Given) -> Array:
    x, labels = call.array("x"), call.words("value")
    if kind_of(x.data) != "categories" or len(labels) < len(x.data.levels) or None in labels:
        raise DataError("levels() sets one label for each level of a factor. Use factor() first.")
    return x.holding(replace(x.data.relabelled(labels), contrast=x.data.contrast))


@define("is.na", "x")
def _is_missing(call: Given) -> Array:
    x = call["x"]
    if isinstance(x, pd.DataFrame):
        return as_array(x.isna()).holding(logical(x.isna().to_numpy()))
    return as_array(x).holding(logical(is_missing(x.data)))


def _keys(array: Array) -> Any:
    """Numbers that sort as the elements do."""
    data = array.data
    return as_factor(data).float_codes() if isinstance(data, Factor) else as_numbers(data)


@define("sort", "x decreasing")
def _sort(call: Given) -> Array:
    keys = _keys(x := call.array("x")) * (-1 if call.flag("decreasing") else 1)
    return x.pick(np.argsort(keys, kind="stable")[: np.sum(~np.isnan(keys))])


@define("order", "... decreasing")
def _order(call: Given) -> Any:
    sign = -1 if call.flag("decreasing") else 1
    return np.lexsort([sign * _keys(as_array(x)) for _, x in call.values(named=False)][::-1]) + 1


@define("unique duplicated", "x")
def _unique(call: Given) -> Any:
    x = call["x"]
    is_frame = isinstance(x, pd.DataFrame)
    if not is_frame and len(x.shape) > 1:
        raise DataError(f"{call.name}() takes a vector or a data frame here.")
    seen = (x if is_frame else pd.Series(_keys(x))).duplicated().to_numpy()
    if call.name == "duplicated":
        return seen
    return x[~seen] if is_frame else Array(x.data).pick(np.flatnonzero(~seen))


def _places(x: Array, rows: Any) -> Array:
    return Array(rows + 1.0, x.pick(rows).names)


@define("which", "x")
def _which(call: Given) -> Array:
    if not is_logical((x := call.array("x")).data):
        raise DataError("which() takes a condition.")
    return _places(x, np.flatnonzero(x.data > 0))


@define("which.max which.min", "x")
def _which_extreme(call: Given) -> Array:
    find = np.nanargmax if call.name == "which.max" else np.nanargmin
    return _places(x := call.array("x"), np.array([find(as_numbers(x.data))]))


@define("match", "x table")
def _match(call: Given) -> Any:
    sides = call.elements("x"), call.elements("table")
    if not any(isinstance(side.data, Factor) for side in sides):  # TRUE is then 1
        sides = Array(as_numbers(sides[0].data)), Array(as_numbers(sides[1].data))
    known = {word: i + 1.0 for i, word in reversed(list(enumerate(sides[1].strings)))}
    return [known.get(word, np.nan) for word in sides[0].strings]


@define("diff", "x lag")
def _difference(call: Given) -> Array:
    x, lag = call.array("x"), call.number("lag", 1)
    if len(x.shape) > 1 or lag < 1:
        raise DataError("diff() takes a vector here, and a lag of 1 or more.")
    return x.pick(np.arange(lag, len(x))).holding(x.numbers[lag:] - x.numbers[:-lag])


@define("head tail", "x n")
def _head(call: Given) -> Any:
    x, n = call["x"], call.number("n", 6)
    shape = getattr(x, "shape", ()) or (len(x),)
    rows = np.arange(1, shape[0] + 1)
    rows = rows[:n] if call.name == "head" else rows[::-1][:n][::-1]
    return subset(x, [vector(rows), *[ALL] * (len(shape) - 1)], drop=False)


@define("droplevels", "x")
def _drop_levels(call: Given) -> Any:
    x = call["x"]
    if isinstance(x, pd.DataFrame):
        for name, column in columns_of(x.select_dtypes("category")):
            x = with_member(x, name, call.cell.apply("droplevels", column))
        return x
    return x.holding(replace(x.data, contrast=None).with_levels(x.data.used_levels()))


@define("unclass", "x")
def _unclass(call: Given) -> Array:
    x = call.array("x")
    return x.holding(x.data.float_codes() + 1) if kind_of(x.data) == "categories" else x


@define("p.adjust", "p method")
def _adjust(call: Given) -> Array:
    x, method = call.array("p"), call.choice("method", "holm bonferroni BH fdr none")
    p = as_numbers(x.data)
    if np.isnan(p).any():
        raise DataError("p.adjust() meets missing values. Leave them out with na.omit().")
    order, n = np.argsort(p), len(p)
    if method == "holm":
        p = np.maximum.accumulate(p[order] * np.arange(n, 0, -1))[np.argsort(order)]
    elif method in ("BH", "fdr"):
        falling = (p[order] * n / np.arange(1, n + 1))[::-1]
        p = np.minimum.accumulate(falling)[::-1][np.argsort(order)]
    return x.holding(np.minimum(p * (n if method == "bonferroni" else 1), 1))


@define("lapply sapply", "X FUN ...")
def _for_each(call: Given) -> Any:
    function = call.function("FUN")
    results = [(key, function(x)) for key, x in items_of(call["X"])]
    return as_list(results) if call.name == "lapply" else simplified(results)


def simplified(results: list[tuple[str, Any]]) -> Any:
    """Results of one length as a vector, or as the columns of a matrix."""
    values = [plain(value) for _, value in results]
    if not all(isinstance(v, Array) and len(v) == len(values[0]) for v in values):
        return as_list(results)
    if len(values[0]) == 1:
        return joined(results)
    if any(kind_of(v.data) == "categories" for v in values):
        return as_list(results)
    keys = [key for key, _ in results]
    data = combine([v.data for v in values])
    names = values[0].labels, pd.Index(keys, dtype=object) if any(keys) else None
    return Array(data, names, (len(values[0]), len(values)))


@define("list", "...")
def _list(call: Given) -> Record:
    call.dots()  # which leave out NULL, though a list keeps it
    pairs = zip(call.call.keywords, call.call.arguments, strict=True)
    return as_list([(key, call.cell.run(node)) for key, node in pairs])


@define("grep grepl", "pattern x value fixed")
def _search(call: Given) -> Any:
    pattern, words = call.word("pattern"), call.words("x")
    options = [pattern] if call.flag("fixed") else pattern.split("|")
    if not call.flag("fixed") and not all(re.fullmatch(r"\^?[\w :=<>-]+\$?", o) for o in options):
        raise DataError(f"{call.name}() takes plain words, with ^, $ and |. In Python, use re.")
    pattern = re.escape(pattern) if call.flag("fixed") else pattern
    found = np.array([word is not None and bool(re.search(pattern, word)) for word in words])
    if call.name == "grepl":
        return found
    rows = np.flatnonzero(found)
    return call.array("x").pick(rows) if call.flag("value") else rows + 1


@define("setdiff intersect", "x y")
def _of_sets(call: Given) -> Any:
    x = call.cell.apply("unique", call.cell.apply("as.vector", call["x"]))
    shared = is_in(x.data, call.elements("y").data) > 0
    return x.pick(np.flatnonzero(shared == (call.name == "intersect")))


@define("all.equal", "target current tolerance check.attributes")
def _nearly_equal(call: Given) -> Any:
    a, b = call.array("target"), call.array("current")
    forms = [(x.shape, [None if e is None else spell_labels(e) for e in x.names]) for x in (a, b)]
    if len(a) != len(b) or (call.flag("check.attributes", True) and forms[0] != forms[1]):
        return "The lengths, shapes or names differ"
    x, y = as_numbers(a.data), as_numbers(b.data)
    if (np.isnan(x) != np.isnan(y)).any():
        return "The missing values differ"
    differs, tolerance = (x != y) & ~np.isnan(x), call.number("tolerance", 1.5e-8)
    if not differs.any():
        return True
    gap, size = abs(x - y)[differs].mean(), abs(x[differs]).mean()
    kind, gap = ("relative", gap / size) if tolerance < size < np.inf else ("absolute", gap)
    return bool(gap <= tolerance) or f"Mean {kind} difference: {gap:.7g}"
