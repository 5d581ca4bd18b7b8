"""Functions that build, convert and choose between vectors."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from nbglm._limits import check_limit
from nbglm.errors import DataError, FormulaError
from nbglm.formula.calls import Arguments, function
from nbglm.formula.numbers import exact, is_long
from nbglm.formula.operators import blank, check_length, count_from
from nbglm.formula.syntax import Name
from nbglm.formula.times import Zoned
from nbglm.formula.values import (
    Columns,
    Factor,
    Value,
    as_dates,
    as_exact,
    as_keys,
    as_logical,
    as_numbers,
    as_text,
    as_vector,
    is_missing,
    kind_of,
    logical,
    on_one_clock,
    parse_numbers,
    take,
    to_python,
)
from nbglm.formula.wording import listing

_TIDYING: dict[str, Callable[[str], str]] = {
    "tolower": str.lower,
    "toupper": str.upper,
    "trimws": str.strip,
}
_TRUTH = dict.fromkeys(["TRUE", "true", "True", "T"], 1)
_TRUTH |= dict.fromkeys(["FALSE", "false", "False", "F"], 0)


def combine(values: Sequence[Value]) -> Value:
    """R's c(): one vector of the most general type."""
    values = [v.values.ravel("F") if isinstance(v, Columns) else v for v in values]
    if len(values) == 1:
        return values[0]
    if any(isinstance(value, Factor) for value in values):
        parts = [as_text(value) for value in values]
        levels = tuple(dict.fromkeys(level for part in parts for level in part.levels))
        codes = np.concatenate([part.with_levels(levels).codes for part in parts])
        return Factor(codes, levels, is_text=True)
    if {kind_of(value) for value in values} in ({"logical values"}, {"dates"}):
        first, *_ = values = on_one_clock(values)
        joined = np.concatenate([as_keys(value) for value in values])
        return Zoned(joined, first.zone) if isinstance(first, Zoned) else joined
    if any(map(is_long, values)):
        return exact(np.concatenate([as_exact(value) for value in values]))
    return np.concatenate([np.empty(0), *map(as_numbers, values)])


@function("I identity", "x")
def _identity(call: Arguments) -> Value:
    return call["x"]


@function("offset", "object")
def _offset(call: Arguments) -> Value:
    return call.vector("object")


@function("as.vector drop", "x")
def _as_vector(call: Arguments) -> Value:
    value = call["x"]
    return as_text(value) if isinstance(value, Factor) else as_vector(value)


@function("as.numeric as.double as.integer", "x")
def _as_numeric(call: Arguments) -> Value:
    value = as_vector(call["x"])
    if call.name == "as.integer" and is_long(value):
        return exact(x if isinstance(x, int) else np.trunc(x) for x in as_exact(value))
    if not isinstance(value, Factor):
        numbers = as_numbers(value)
    elif value.is_text:
        table = parse_numbers(value.levels)
        odd = [value.levels[i] for i in np.flatnonzero(np.isnan(table) & (value.counts() > 0))]
        if odd and len(odd) == len(value.used_levels()) and not call.scope.is_new:
            raise DataError(
                f"{call.node('x').label} holds text that is not numbers: {listing(odd)}. "
                "For the numbers of its levels, use as.numeric(factor(...))."
            )
        numbers = value.lookup(table, np.nan)
    else:
        call.scope.check_known(call.node("x"), value)
        numbers = value.lookup(np.arange(1.0, len(value.levels) + 1), np.nan)
    return np.trunc(numbers) if call.name == "as.integer" else numbers


@function("as.character", "x")
def _as_character(call: Arguments) -> Value:
    return as_text(call.categories("x"))


@function("as.logical", "x")
def _as_logical(call: Arguments) -> Value:
    value = call["x"]
    if isinstance(value, Factor):
        return value.lookup([_TRUTH.get(level, -1) for level in value.levels], -1).astype(np.int8)
    return as_logical(value)


@function("as.Date", "x format")
def _as_date(call: Arguments) -> Value:
    value = as_vector(call["x"])
    if isinstance(value, Factor):
        value = as_dates(value, call.word("format", "ISO8601"))
    if kind_of(value) != "dates":
        raise DataError('as.Date() takes dates, or text such as "2024-01-31".')
    return to_python(value).astype("datetime64[D]")


@function("format months weekdays", "x format")
def _format_dates(call: Arguments) -> Value:
    if kind_of(dates := call["x"]) != "dates":
        raise DataError(f"{call.name}() takes dates here, but was given {kind_of(dates)}.")
    layout = {"months": "%B", "weekdays": "%A"}.get(call.name) or call.word("format", "%Y-%m-%d")
    codes, distinct = pd.factorize(as_keys(dates))
    stamps = Zoned(distinct, dates.zone).stamps if isinstance(dates, Zoned) else pd.Index(distinct)
    return Factor(codes, (), is_text=True).relabelled(pd.DatetimeIndex(stamps).strftime(layout))


@function("is.na", "x")
def _is_na(call: Arguments) -> Value:
    return logical(is_missing(call.categories("x")))


@function("is.finite", "x")
def _is_finite(call: Arguments) -> Value:
    return logical(np.isfinite(call.vector("x")))


@function("complete.cases", "...")
def _complete_cases(call: Arguments) -> Value:
    values = call.scope.together(call.unnamed_dots())
    return logical(~np.any(np.broadcast_arrays(*map(is_missing, values)), axis=0))


@function("xor", "x y")
def _xor(call: Arguments) -> Value:
    x, y = map(as_logical, call.scope.together([call.node("x"), call.node("y")]))
    return logical(x != y, (x < 0) | (y < 0))


@function("ifelse", "test yes no")
def _ifelse(call: Arguments) -> Value:
    nodes = [call.node(name) for name in ("test", "yes", "no")]
    test, yes, no = map(as_vector, call.scope.together(nodes))
    truth = as_logical(test, nodes[0].label)
    rows = np.arange(next((len(value) for value in (truth, yes, no) if len(value) != 1), 1))
    picks = np.where(truth > 0, rows % len(yes), len(yes) + rows % len(no)) if rows.size else rows
    return blank(take(combine([yes, no]), picks), np.broadcast_to(truth < 0, rows.shape))


@function("cbind", "...")
def _cbind(call: Arguments) -> Value:
    if not call.dots:
        raise FormulaError("cbind() needs columns, as in cbind(successes, failures).")
    values = call.scope.together(call.dots)
    n_rows = next((len(value) for value in values if len(value) != 1), 1)
    cells = n_rows * sum(len(v.names) if isinstance(v, Columns) else 1 for v in values)
    check_limit("cells", cells, f"cbind() would hold {cells:,} numbers")
    names: list[str] = []
    parts = []
    for keyword, node, value in zip(call.dot_names, call.dots, values, strict=True):
        own = [keyword or (node.name if isinstance(node, Name) else "")]
        names += value.names if isinstance(value, Columns) else own
        numbers = as_numbers(value, node.label)
        parts.append(np.broadcast_to(numbers, (n_rows, *numbers.shape[1:])))
    matrix = np.column_stack(parts)
    return Columns(matrix, tuple(names)) if any(names) else Columns.numbered(matrix)


@function("paste paste0", "... sep")
def _paste(call: Arguments) -> Value:
    separator = call.word("sep", " " if call.name == "paste" else "")
    parts = [as_text(value) for value in call.scope.together(call.unnamed_dots())]
    codes, labels = np.zeros(1, dtype=np.intp), [""]
    for number, part in enumerate(parts):
        words = ("NA", *part.levels)
        codes, pairs = pd.factorize(codes * len(words) + part.codes + 1)
        joint = separator if number else ""
        labels = [labels[p // len(words)] + joint + words[p % len(words)] for p in pairs.tolist()]
    return Factor(codes, (), is_text=True).relabelled(labels)


@function("tolower toupper trimws", "x")
def _tidy_text(call: Arguments) -> Value:
    value = as_text(call["x"])
    return value.relabelled(map(_TIDYING[call.name], value.levels))


@function("substr substring", "x start stop")
def _substring(call: Arguments) -> Value:
    value = as_text(call["x"])
    start, stop = np.clip([call.number("start", 1), call.number("stop", 1e6)], 0, 1e6).astype(int)
    return value.relabelled(level[max(start - 1, 0) : stop] for level in value.levels)


@function("nchar", "x")
def _count_characters(call: Arguments) -> Value:
    value = as_text(call["x"])
    return value.lookup([float(len(level)) for level in value.levels], np.nan)


@function("seq seq.int", "from to by length.out", pools=True)
def _sequence(call: Arguments) -> Value:
    if call.nodes.keys() == {"from"}:
        only = call.vector("from")
        return count_from(1, only[0] if len(only) == 1 else len(only))
    start, stop, step = (call.number(name, None) for name in ("from", "to", "by"))
    if "length.out" in call:
        length = check_length(np.ceil(call.number("length.out", 0)))
        if start is not None and stop is not None:
            if step is not None:
                raise FormulaError("seq() takes by or length.out, not both.")
            return np.linspace(start, stop, length)
        steps = np.arange(length) * (1.0 if step is None else step)
        return (1 if start is None else start) + steps if stop is None else stop - steps[::-1]
    start, stop = (1.0 if end is None else end for end in (start, stop))
    if step is None or start == stop:
        return count_from(start, stop)
    if not (stop - start) * step > 0:
        raise FormulaError(f"seq() cannot go from {start:g} to {stop:g} by {step:g}.")
    values = start + np.arange(check_length((stop - start) / step + 1 + 1e-10)) * step
    return np.minimum(values, stop) if step > 0 else np.maximum(values, stop)


@function("seq_len", "length.out", pools=True)
def _seq_len(call: Arguments) -> Value:
    return np.arange(1.0, check_length(call.number("length.out", np.nan)) + 1)


@function("rep", "x times length.out each", pools=True)
def _repeat(call: Arguments) -> Value:
    value = as_vector(call["x"])
    each = check_length(call.number("each", 1))
    rows = np.arange(check_length(len(value) * each)) // max(each, 1)
    if "length.out" in call and rows.size:
        return take(value, np.resize(rows, check_length(call.number("length.out", 0))))
    times = np.trunc(call.vector("times")) if "times" in call else np.ones(1)
    if len(times) not in (1, len(rows)) or not (times >= 0).all():
        raise FormulaError("times must be one count, or one for each element.")
    if len(times) == 1:
        return take(value, np.resize(rows, check_length(times[0] * len(rows))))
    check_length(times.sum())
    return take(value, np.repeat(rows, times.astype(np.intp)))
