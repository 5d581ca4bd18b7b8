"""Choosing the table among an R file's objects, and taking out its columns."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from nbglm.data.r_objects import RValue, load
from nbglm.data.source import chosen_part
from nbglm.data.stored import DAY, Stored, Variable, instants
from nbglm.errors import DataError
from nbglm.formula.wording import listing


def read_r(
    name: str, content: bytes, sheet: str | int | None, encoding: str | None, notes: list[str]
) -> Stored:
    objects = load(name, content, encoding, notes)
    tables = _tables(objects)
    if not tables:
        found = f", only {listing(list(objects))}" if any(objects) else ""
        raise DataError(f"{name} holds no data frame, matrix or vectors{found}.")
    titles = list(tables)
    if sheet is not None:
        title = titles[chosen_part(sheet, titles, "table")]
    else:
        stem = re.split(r"(?i)\.rd", name.rpartition("/")[2])[0]
        title = max(titles, key=lambda one: (tables[one].inherits("data.frame"), one == stem))
        if len(titles) > 1:
            notes.append(
                f'There are the tables {listing(titles)}, and "{title}" was read. Choose one with '
                "sheet=, or --sheet in %%glm."
            )
    stored = _stored(tables[title], notes)
    if not stored.variables:
        raise DataError(f"{name} is empty.")
    return stored


def _tables(objects: dict[str, RValue], title: str = "") -> dict[str, RValue]:
    """Frames and arrays, also inside plain lists. Loose vectors together make one more table."""
    tables, vectors = {}, {}
    for name, value in objects.items():
        path = "$".join(filter(None, (title, name)))
        is_vector = isinstance(value.data, np.ndarray)
        if name.startswith("."):
            continue  # Hidden, as .Random.seed is.
        if value.inherits("data.frame") or (is_vector and (value.get("dim") or value.get("tsp"))):
            tables[path or "data"] = value
        elif is_vector:
            vectors[name or "x"] = value
        elif value.data and value.get("class") in ([], ["list"]):
            tables |= _tables(dict(zip(_names(value), value.data, strict=True)), path)
    length = max((len(vector.data) for vector in vectors.values()), default=0)
    columns = {name: one for name, one in vectors.items() if len(one.data) == length}
    # A matrix of predictors is often saved beside its response.
    matrices = {
        name: one
        for name, one in objects.items()
        if one.get("dim")[:-1] == [length] and isinstance(one.data, np.ndarray)
    }
    if length > 1 and (len(columns) + len(matrices) > 1 or not tables):
        joined = {name: one for name, one in objects.items() if name in columns | matrices}
        joined = joined or columns
        names = RValue(np.array(list(joined), object))
        together = RValue(list(joined.values()), {"names": names})
        tables = {title or ", ".join(joined): together} | {
            path: one for path, one in tables.items() if path.rpartition("$")[2] not in matrices
        }
    return tables


def _names(value: RValue) -> list[str]:
    given = value.get("names") or [""] * len(value.data)
    return [name or f"V{number}" for number, name in enumerate(given, 1)]


def _dimnames(value: RValue, axis: int) -> list[Any]:
    given = value.get("dimnames")
    return [] if not given or given[axis].data is None else given[axis].data.tolist()


def _stored(value: RValue, notes: list[str]) -> Stored:
    shape = value.get("dim")
    if value.inherits("table") or len(shape) > 2:
        return Stored(list(_cross_classified(value)))
    variables = list(_variables("", value, notes))
    if period := value.get("tsp"):
        start, _, frequency = period
        times = start + np.arange(len(variables[0].values)) / frequency
        variables.insert(0, Variable("time", times))
    row_names = _dimnames(value, 0) if shape else value.get("row.names")
    # R writes the row names 1 to n as (NA, ±n).
    return Stored(variables, row_names if row_names and row_names[0] is not None else None)


def _cross_classified(value: RValue) -> Iterator[Variable]:
    """A row for each cell, as R's as.data.frame gives for a table."""
    shape = value.get("dim")
    margins = value.attributes.get("dimnames", RValue()).get("names") or [""] * len(shape)
    positions = np.unravel_index(np.arange(len(value.data)), shape, order="F")
    for axis, codes in enumerate(positions):
        levels = _dimnames(value, axis) or [str(i + 1) for i in range(shape[axis])]
        yield Variable(margins[axis] or f"Var{axis + 1}", _factor(codes + 1, levels))
    yield Variable("Freq", _plain(value.data))


def _variables(name: str, value: RValue, notes: list[str]) -> Iterator[Variable]:
    """A vector's one column, or the several of a frame or matrix, named as write.csv does."""
    prefix = f"{name}." if name else ""
    shape = value.get("dim")
    if isinstance(value.data, list) and (not name or value.inherits("data.frame")):
        for inner, column in zip(_names(value), value.data, strict=True):
            yield from _variables(prefix + inner, column, notes)
    elif not isinstance(value.data, np.ndarray) or len(shape) > 2:
        notes.append(f'Left out the column "{name}", which does not have one value in each row.')
    elif len(shape) == 2 and (shape[1] != 1 or not name):
        given = _dimnames(value, 1) or [""] * shape[1]
        for j, column in enumerate(value.data.reshape(shape[::-1])):
            inner = given[j] or f"{'' if name else 'V'}{j + 1}"
            yield Variable(prefix + inner, _plain(column))
    else:
        # These attributes are haven's, on data that came from Stata, SPSS or SAS.
        codes = value.attributes.get("labels", RValue())
        labels = dict(zip(value.get("labels"), codes.get("names"), strict=False))
        missing = [(code, code) for code in value.get("na_values")]
        missing += [(span[0], span[1])] if (span := value.get("na_range")) else []
        description = next((text for text in value.get("label") if isinstance(text, str)), None)
        yield Variable(name or "x", _typed(value), description, labels, missing)


def _typed(value: RValue) -> Any:
    if value.inherits("factor"):
        return _factor(value.data, value.get("levels"), value.inherits("ordered"))
    if value.inherits("integer64"):
        # The bits of each double are an integer, the lowest of which is NA.
        whole = value.data.view(np.int64)
        gaps = whole == np.iinfo(np.int64).min
        return pd.arrays.IntegerArray(whole, gaps) if gaps.any() else whole
    values = _plain(value.data)
    if value.inherits("Date"):
        return instants(values.astype(float) * DAY, "1970-01-01")
    if value.inherits("POSIXct"):
        times = pd.DatetimeIndex(instants(values.astype(float), "1970-01-01"), tz="UTC")
        with contextlib.suppress(LookupError, ValueError):  # No zone, or an unknown one.
            times = times.tz_convert(value.get("tzone")[0] or "UTC")
        return times.array
    return values


def _plain(data: Any) -> Any:
    gaps, values = np.ma.getmaskarray(data), np.ma.getdata(data)
    if values.dtype.kind == "b" and gaps.any():
        return pd.arrays.BooleanArray(values, gaps)
    if values.dtype.kind == "i":
        return np.where(gaps, np.nan, values) if gaps.any() else values.astype(np.int64)
    if values.dtype.kind == "f":
        # R's NA is a signalling NaN, on which NumPy's arithmetic warns.
        return np.where(np.isnan(values), np.nan, values)
    return values


def _factor(codes: Any, levels: list[Any], ordered: bool = False) -> Any:
    # addNA() makes a level of NA, and old factors may repeat a level.
    spelt = np.array(["NA" if level is None else str(level) for level in levels], object)
    positions, distinct = pd.factorize(spelt)
    codes = np.ma.filled(np.ma.masked_invalid(codes), 0).astype(np.intp)
    return pd.Categorical.from_codes(np.r_[-1, positions][codes], list(distinct), ordered)
