"""Matrices, and linear algebra by hand."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from nbglm.errors import DataError
from nbglm.formula.functions.vectors import combine
from nbglm.formula.values import kind_of, take
from nbglm.statements.indexing import ALL, subset, with_subset
from nbglm.statements.operators import as_matrix, binary, product, recycled
from nbglm.statements.parser import spelt
from nbglm.statements.table import Given, as_typed, define
from nbglm.statements.values import (
    Array,
    as_array,
    check_size,
    matrix,
    names_or_blanks,
    record,
    spell_labels,
    vector,
)
from nbglm.statements.vocabulary.frames import data_frame, stacked
from nbglm.statements.vocabulary.vectors import as_list, items_of, new_labels, simplified


def transposed(x: Array) -> Array:
    x = as_matrix(x)
    order = np.arange(len(x)).reshape(x.shape, order="F").ravel()
    return replace(x, data=take(x.data, order), names=x.names[::-1], shape=x.shape[::-1])


def _with_dimnames(x: Array, value: Any) -> Array:
    items = [("", None)] * len(x.shape) if value is None else items_of(value)
    names = []
    for (key, item), size in zip(items, x.shape, strict=True):
        labels = new_labels(item, size)
        names.append(None if labels is None else labels.rename(key or None))
    return replace(x, names=tuple(names))


@define("matrix", "data nrow ncol byrow dimnames")
def _matrix(call: Given) -> Array:
    x = call.array("data") if "data" in call else vector(np.nan)
    rows, columns = call.number("nrow"), call.number("ncol")
    rows = int(math.ceil(len(x) / (columns or 1)) if rows is None else rows)
    columns = int(math.ceil(len(x) / rows) if columns is None else columns)
    check_size([rows, columns])
    result = Array(recycled(x, rows * columns), (None, None), (rows, columns))
    if call.flag("byrow"):
        result = transposed(replace(result, shape=(columns, rows)))
    return _with_dimnames(result, call.get("dimnames"))


@define("array", "data dim dimnames")
def _array(call: Given) -> Array:
    shape = tuple(int(size) for size in call.numbers("dim"))
    check_size(shape)
    result = Array(recycled(call.array("data"), math.prod(shape)), shape=shape)
    return _with_dimnames(result, call.get("dimnames"))


@define("cbind rbind", "...")
def _bind(call: Given) -> Any:
    items, across, keys = call.named_values(), call.name == "cbind", dict(call.dots())
    if keys.keys() & {"deparse.level", "stringsAsFactors"}:
        call.dots(named=False)
    if any(isinstance(item, pd.DataFrame) for _, item in items):
        given = [(key, item) for (key, _), (_, item) in zip(call.dots(), items, strict=True)]
        typed = [as_typed(node) for _, node in call.dots()]
        return data_frame(given, typed, check_names=False) if across else stacked(given)
    named = [(key, as_array(item)) for key, item in items if item is not None]
    parts = [(key, x if across or len(x.shape) < 2 else transposed(x)) for key, x in named]
    heights = {x.shape[0] for _, x in parts if len(x.shape) > 1}
    if len(heights) > 1:
        raise DataError(f"{call.name}() was given matrices whose sizes do not match.")
    height = heights.pop() if heights else max(len(x) for _, x in parts)
    check_size([height, sum(x.shape[1] if len(x.shape) > 1 else 1 for _, x in parts)])
    values, labels = [], []
    for key, x in parts:
        if len(x.shape) > 1:
            labels += names_or_blanks(x.names[1], x.shape[1])
        else:
            labels.append(key)
        data = x.data if len(x.shape) > 1 else recycled(x, height)
        values.append(data.float_codes() + 1 if kind_of(data) == "categories" else data)
    # A matrix's names for the rows come before a vector's.
    edges = [x.names[0] for _, x in sorted(parts, key=lambda part: len(part[1].shape) < 2)]
    rows = next((edge for edge in edges if edge is not None and len(edge) == height), None)
    rows = rows.rename(None) if rows is not None and rows.dtype == object else rows
    columns = pd.Index(labels, dtype=object) if any(labels) else None
    result = Array(combine(values), (rows, columns), (height, len(labels)))
    return result if across else transposed(result)


define("t", "x")(lambda call: transposed(call.array("x")))
define("as.matrix", "x")(lambda call: as_matrix(call.array("x")))
define("det", "x")(lambda call: np.linalg.det(call.numbers("x")))
define("dim", "x")(lambda call: list(call["x"].shape) or None)
define("dimnames<-", "x value")(lambda call: _with_dimnames(call.array("x"), call["value"]))


@define("drop", "x")
def _drop(call: Given) -> Any:
    x = call.array("x")
    return subset(x, [ALL] * len(x.shape)) if x.shape else x


@define("nrow ncol NROW NCOL", "x")
def _extent(call: Given) -> Any:
    x = call["x"]
    is_column = len(x.shape) < 2 and call.name.isupper()
    shape = (len(x), 1) if is_column else (*x.shape, None, None)
    return shape[call.name.lower() == "ncol"]


@define("rownames row.names colnames", "x")
def _edge(call: Given) -> Any:
    x, axis = call["x"], int(call.name == "colnames")
    if isinstance(x, pd.DataFrame):
        return spell_labels(x.columns.astype(str) if axis else x.index)
    return None if len(x.shape) <= axis or x.names[axis] is None else spell_labels(x.names[axis])


@define("rownames<- row.names<- colnames<-", "x value")
def _set_edge(call: Given) -> Any:
    x, axis = call["x"], int(call.name == "colnames<-")
    labels = new_labels(call["value"], x.shape[axis])
    if isinstance(x, pd.DataFrame):
        return x.set_axis(pd.RangeIndex(x.shape[axis]) if labels is None else labels, axis=axis)
    return replace(x, names=(*x.names[:axis], labels, *x.names[axis + 1 :]))


@define("dimnames", "x")
def _dimnames(call: Given) -> Any:
    x = call["x"]
    edges = x.axes if isinstance(x, pd.DataFrame) else x.names
    return as_list([("", None) if e is None else (e.name or "", spell_labels(e)) for e in edges])


@define("diag", "x nrow")
def _diagonal(call: Given) -> Array:
    x = call.array("x")
    if len(x.shape) == 2:
        rows, columns = x.names
        same = (
            rows is not None and columns is not None and spell_labels(rows) == spell_labels(columns)
        )
        return vector(np.diag(x.numbers), rows if same else None)
    if len(x) == 1 and "nrow" not in call:
        x, size = vector(1.0), int(x.numbers.item())
    else:
        size = call.number("nrow", len(x))
    check_size([size, size])
    return matrix(np.diag(Array(recycled(x, size)).numbers))


@define("diag<-", "x value")
def _set_diagonal(call: Given) -> Any:
    x = call.array("x")
    return with_subset(x, [vector(np.arange(min(x.shape)) * (x.shape[0] + 1) + 1)], call["value"])


@define("solve", "a b")
def _solve(call: Given) -> Array:
    a = as_matrix(call.array("a"))
    if a.shape[0] != a.shape[1] or not np.linalg.cond(a.numbers, 1) < 1 / np.finfo(float).eps:
        raise DataError("solve() needs a square matrix that is not singular.")
    if "b" not in call:
        return matrix(np.linalg.inv(a.numbers), *a.names[::-1])
    b = call.array("b")
    solution = np.linalg.solve(a.numbers, b.numbers)
    if solution.ndim == 2:
        return matrix(solution, a.names[1], b.names[1])
    return vector(solution, a.names[1])


@define("crossprod tcrossprod", "x y")
def _cross_product(call: Given) -> Array:
    x, y = call.array("x"), call.array("y" if "y" in call else "x")
    if call.name == "crossprod":
        return product(transposed(x), y)
    return product(as_matrix(x), transposed(y))


@define("chol", "x")
def _cholesky(call: Given) -> Array:
    return call.array("x").holding(scipy.linalg.cholesky(call.numbers("x")))


@define("eigen", "x symmetric only.values")
def _eigen(call: Given) -> Any:
    x = call.numbers("x")
    call.allow("symmetric only.values")
    if not np.allclose(x, x.T, rtol=1e-10, atol=0):
        raise DataError("eigen() takes a symmetric matrix here. In Python, use np.linalg.eig.")
    return record({"values": np.linalg.eigvalsh(x)[::-1]})  # the vectors' signs would not be R's


@define("outer", "X Y FUN")
def _outer(call: Given) -> Array:
    x, y = call.array("X"), call.array("Y")
    check_size([len(x), len(y)])
    rows, columns = np.indices((len(x), len(y))).reshape(2, -1, order="F")
    symbol = call.choice("FUN", "* + - / ^ == < >")
    result = binary(symbol, x.pick(rows), y.pick(columns), (call.node("X"), call.node("Y")))
    if len(x.shape) > 1 or len(y.shape) > 1:
        raise DataError("outer() takes two vectors here.")
    return Array(result.data, (x.labels, y.labels), (len(x), len(y)))


@define("rowSums rowMeans colSums colMeans", "x na.rm")
def _margins(call: Given) -> Array:
    x, kept = as_matrix(call.array("x")), int(call.name.startswith("col"))
    reduce = getattr(np, "nan" * call.flag("na.rm") + ("sum" if "Sums" in call.name else "mean"))
    return vector(reduce(x.numbers, axis=1 - kept), x.names[kept])


@define("apply", "X MARGIN FUN ...")
def _apply(call: Given) -> Any:
    x, function = call.array("X"), call.function("FUN")
    if len(call.array("MARGIN")) > 1 and spelt(call.source("FUN")) == "sum":
        return call.cell.apply("margin.table", x, call["MARGIN"])
    axis = call.number("MARGIN") - 1
    if axis not in range(len(x.shape)):
        raise DataError("MARGIN is 1 for rows or 2 for columns.")
    keys = names_or_blanks(x.names[axis], x.shape[axis])
    results = []
    for i, key in enumerate(keys):
        part = subset(x, [vector(i + 1) if j == axis else ALL for j in range(len(x.shape))])
        result = as_array(function(part))
        results.append((key, Array(result.data) if len(result) == 1 else result))
    return simplified(results)


@define("sweep", "x MARGIN STATS FUN")
def _sweep(call: Given) -> Any:
    x, stats = call.array("x"), call.array("STATS")
    along = np.indices(x.shape)[call.number("MARGIN") - 1].ravel("F")
    symbol = spelt(call.source("FUN")) if "FUN" in call else "-"
    return binary(
        symbol, x, Array(recycled(stats, along.max() + 1)).pick(along), [call.node("x")] * 2
    )


@define("var cov", "x y na.rm use")
@define("cor", "x y use method")
def _covariance(call: Given) -> Any:
    given = call.array("x"), call.array("y" if "y" in call else "x")
    x, y = map(as_matrix, given)
    both = np.column_stack([x.numbers, y.numbers])
    if call.choice("use", "everything complete.obs") != "everything" or call.flag("na.rm"):
        both = both[~np.isnan(both).any(axis=1)]
    if call.choice("method", "pearson spearman") == "spearman":
        both = pd.DataFrame(both).rank().to_numpy()
    check_size([both.shape[1]] * 2)
    whole = np.atleast_2d(np.corrcoef(both.T) if call.name == "cor" else np.cov(both.T))
    block = whole[: x.shape[1], x.shape[1] :]
    is_matrix = any(len(a.shape) > 1 for a in given)
    return matrix(block, x.names[1], y.names[1]) if is_matrix else block.item()


@define("cov2cor", "V")
def _correlation(call: Given) -> Array:
    spread = np.sqrt(np.diag(call.numbers("V")))
    return call.array("V").holding(call.numbers("V") / np.outer(spread, spread))


@define("row col", "x")
def _position(call: Given) -> Array:
    return matrix(np.indices(call.array("x").shape)[int(call.name == "col")] + 1)


@define("hat", "x intercept")
def _leverage(call: Given) -> Any:
    x = as_matrix(call.array("x")).numbers
    x = np.column_stack([np.ones(len(x)), x]) if call.flag("intercept", True) else x
    return (scipy.linalg.orth(x / np.linalg.norm(x, axis=0)) ** 2).sum(axis=1)


@define("kappa", "z exact", of="vector lm glm")
def _condition_number(call: Given) -> Any:
    if not call.flag("exact"):
        raise DataError("R's kappa() is a rough estimate. Give exact = TRUE for the exact value.")
    z = call.first
    return np.linalg.cond(z.numbers if isinstance(z, Array) else z.model_matrix().to_numpy())
