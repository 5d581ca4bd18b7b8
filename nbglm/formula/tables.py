"""Other libraries' tables and columns as pandas objects, with no value changed on the way.

No column is refused here for what it holds, since the formula may never use it.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from nbglm.errors import ArgumentTypeError, DataError, LimitError
from nbglm.formula.numbers import LONG


def as_series(values: Any, what: str) -> pd.Series:
    """Any one-dimensional collection, or a single value, as a Series."""
    if isinstance(values, pd.Series):
        return values
    if _library(values) == "polars" and hasattr(values, "to_frame"):
        return _from_polars(values).rename(values.name)
    if _library(values) == "pyarrow" and hasattr(values, "null_count"):
        return _from_arrow(values)
    if isinstance(values, np.ma.MaskedArray):
        if values.dtype.kind == "f":
            return pd.Series(values.filled(np.nan).ravel())
        return _from_list(values.ravel().tolist())
    if hasattr(values, "__array__") and not hasattr(getattr(values, "dtype", None), "na_value"):
        values = values if isinstance(values, pd.Index) else np.atleast_1d(np.asarray(values))
        if values.ndim > 1:
            if values.size != len(values):
                raise DataError(
                    f"{what} must be one column of values; its shape is {values.shape}."
                )
            values = values.ravel()
        if isinstance(values, np.ndarray) and not values.dtype.isnative:
            values = values.astype(values.dtype.newbyteorder("="))
    if isinstance(values, set | frozenset | Mapping):
        raise ArgumentTypeError(f"{what} must be a list or an array, not {type(values).__name__}.")
    if isinstance(values, list | tuple):
        return _from_list(values)
    return pd.Series(values if pd.api.types.is_list_like(values) else [values], copy=False)


def as_column(values: Any) -> pd.Series:
    """A table's column. One that is not of single values becomes objects, to be refused if used."""
    try:
        if not (isinstance(values, np.ndarray) and values.dtype.kind == "V"):
            return as_series(values, "")
    except (TypeError, ValueError):
        pass
    has_rows = isinstance(values, pd.DataFrame) or np.ndim(values)
    return _objects([[row] for row in (np.asarray(values) if has_rows else [values])])


def foreign_frame(data: Any) -> pd.DataFrame:
    """A polars, Arrow, Dask or DuckDB table, or any other that narwhals knows."""
    if is_dask(data) and isinstance(computed := _collected(data), pd.DataFrame):
        return computed.copy()
    if type(data).__name__ == "DuckDBPyRelation" and hasattr(type(data), "to_arrow_table"):
        data = data.to_arrow_table()
    if _library(data) == "pyarrow" and hasattr(data, "column_names"):
        # narwhals refuses repeated names. A table made from pandas may hold its index as columns.
        stored = (data.schema.pandas_metadata or {}).get("index_columns", [])
        index = [name for name in stored if name in data.schema.names]
        kept = [j for j, name in enumerate(data.schema.names) if name not in index]
        frame = _frame([data.schema.names[j] for j in kept], [_from_arrow(data[j]) for j in kept])
        return frame.set_axis(data.select(index).to_pandas().index) if stored and kept else frame

    import narwhals

    table = narwhals.from_native(data, pass_through=True)
    if isinstance(table, narwhals.LazyFrame):
        table = table.collect()
    if not isinstance(table, narwhals.DataFrame):
        advice = ""
        if isinstance(data, str | os.PathLike):
            advice = (
                ' Read a file with read_table(path), or give lm or glm engine="dask" for Parquet.'
            )
        raise ArgumentTypeError(
            "The data must be a pandas or polars DataFrame or a dict of columns, not "
            f"{type(data).__name__}.{advice}"
        )
    native = table.to_native()
    if isinstance(native, pd.DataFrame):
        return native.copy()
    if _library(native) == "polars":
        return _frame(native.columns, [_from_polars(column) for column in native])
    return foreign_frame(table.to_arrow())


def is_dask(data: Any) -> bool:
    return _library(data) == "dask"


def _collected(data: Any) -> Any:
    """Compute a Dask collection, unless three of a frame's partitions show that it cannot fit."""
    mend = 'Give lm or glm engine="dask" to fit it a partition at a time, or take a sample of it.'
    if hasattr(type(data), "memory_usage_per_partition") and (count := data.npartitions) > 3:
        sizes = data.partitions[[0, count // 2, count - 1]].memory_usage_per_partition(deep=True)
        if (size := sizes.compute().median() * count) > (memory := _memory()):
            raise LimitError(
                f"This Dask frame would take about {size / 1e9:,.3g} GB, and there are "
                f"{memory / 1e9:,.3g} GB of memory. {mend}"
            )
    try:
        return data.compute()
    except MemoryError as error:
        raise LimitError(f"This Dask frame does not fit in memory. {mend}") from error


def _memory() -> float:
    """The bytes that this process may use. Dask's own count allows for containers and ulimit."""
    with suppress(ImportError):
        from distributed.system import memory_limit

        return memory_limit()
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return np.inf


def _library(thing: object) -> str:
    """The package whose class this is, or is derived from, found without importing it."""
    return type(thing).__mro__[-2:][0].__module__.partition(".")[0]


def _frame(names: Sequence[str], columns: Sequence[pd.Series]) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(columns)), copy=True).set_axis(names, axis="columns")


def _objects(values: Sequence[Any]) -> pd.Series:
    return pd.Series(np.fromiter(values, object, len(values)), dtype=object)


def _is_rounded(column: pd.Series) -> bool:
    """Whether whole numbers may have lost digits, as pandas makes floats of them beside a gap."""
    return column.dtype == float and bool((np.abs(column.to_numpy()) >= LONG).any())


def _from_list(values: Sequence[Any]) -> pd.Series:
    column = pd.Series(values)
    is_rounded = _is_rounded(column) and any(isinstance(v, int | np.integer) for v in values)
    return _objects(values) if is_rounded else column


def _from_polars(column: Any) -> pd.Series:
    kind = str(column.dtype.base_type())
    if kind in ("Int128", "UInt128", "Object"):  # Arrow has no such types
        return _from_list(column.to_list())
    if kind == "Enum":
        codes = column.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, column.dtype.categories.to_list()))
    try:
        array = column.to_arrow()
    except ValueError:  # one of those types inside a list or a struct
        return _objects(column.to_list())
    return _from_arrow(array)


def _from_arrow(array: Any) -> pd.Series:
    import pyarrow as pa

    if pa.types.is_dictionary(array.type) and not array.type.ordered:
        # These categories are in order of appearance, which should not pick the baseline.
        try:
            array = array.cast(array.type.value_type)
        except pa.ArrowException:  # as for the string views that polars exports
            return _from_list(array.to_pylist())
    try:
        column = array.to_pandas().rename(None)
        if not (pa.types.is_integer(array.type) and _is_rounded(column)):
            return column
    except (pa.ArrowException, ValueError, OverflowError):
        pass
    return pd.Series(pd.arrays.ArrowExtensionArray(array))
