"""A snapshot of the user's data, and the reading of its columns as R values."""

from __future__ import annotations

import datetime
import decimal
import numbers
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.errors import DataError
from nbglm.formula.numbers import LONG, as_printed, exact
from nbglm.formula.syntax import spell_number
from nbglm.formula.tables import as_column, foreign_frame
from nbglm.formula.tables import as_series as as_series
from nbglm.formula.times import Zoned, read_times
from nbglm.formula.values import (
    Coding,
    Columns,
    Factor,
    Value,
    as_factor,
    as_text,
    logical,
    take,
    text,
)

_PANDAS_3 = int(pd.__version__.partition(".")[0]) >= 3


class Dataset:
    """A frame that nobody else can change. Columns are converted when they are first used."""

    def __init__(self, frame: pd.DataFrame, *, has_labels: bool = True) -> None:
        self._frame = frame
        self._keys = {_column_name(key): key for key in frame.columns.tolist()}
        self._values: dict[str, Value] = {}
        self.has_labels = has_labels
        self.index: pd.Index = frame.index
        self.n_rows = len(self.index)
        self.names = tuple(self._keys)

    def __len__(self) -> int:
        return self.n_rows

    def __contains__(self, name: object) -> bool:
        return name in self._keys

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_values": {}}

    @cached_property
    def widths(self) -> dict[str, np.dtype[Any]]:
        """The type of each column of floats that are narrower than doubles."""
        found = zip(
            self._frame.columns.tolist(), map(_width, self._frame.dtypes.tolist()), strict=True
        )
        return {_column_name(key): width for key, width in found if width is not None}

    def series(self, name: str) -> pd.Series:
        """A column as it was given."""
        if len(self.names) < self._frame.shape[1]:
            count = Counter(map(_column_name, self._frame.columns))[name]
            if count > 1:
                raise DataError(f'The data have {count} columns named "{name}". Rename them.')
        return self._frame[self._keys[name]]

    def column(self, name: str) -> Value:
        if name not in self._values:
            self._values[name] = _from_series(self.series(name), f'The column "{name}"')
        return self._values[name]

    def take(self, rows: Ints | Bools) -> Dataset:
        """The rows at these positions, or where a mask is true."""
        return Dataset(self._frame.iloc[rows], has_labels=self.has_labels)

    def to_frame(self) -> pd.DataFrame:
        """A frame that the caller may change."""
        return self._frame.copy(deep=not _PANDAS_3)


def is_table(data: Any) -> bool:
    """Whether something has named columns, and so is for `snapshot`, or holds bare values."""
    if isinstance(data, np.ndarray):
        return bool(data.dtype.names)
    if isinstance(data, list | tuple):
        return bool(data) and all(isinstance(row, Mapping) for row in data)
    # Asking the class runs no query, and finds no column that happens to have such a name.
    is_frame = any(hasattr(type(data), mark) for mark in ("columns", "schema", "collect_schema"))
    return isinstance(data, Dataset | Mapping) or (is_frame and type(data).__name__ != "Series")


def snapshot(data: Any) -> Dataset:
    """Freeze any library's table, a dict of columns, a list of dicts or a record array."""
    if isinstance(data, Dataset):
        return data
    if isinstance(data, pd.DataFrame):
        # Under copy-on-write a later edit copies the user's side, so sharing memory is safe.
        return Dataset(data.copy(deep=not _PANDAS_3))
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _from_mapping({name: data[name] for name in data.dtype.names})
    if isinstance(data, list | tuple) and is_table(data):
        names = dict.fromkeys(name for row in data for name in row)
        columns = {name: as_column([row.get(name) for row in data]) for name in names}
        return Dataset(pd.DataFrame(columns, pd.RangeIndex(len(data))), has_labels=False)
    return Dataset(foreign_frame(data), has_labels=False)


def _column_name(key: object) -> str:
    return "_".join(str(part) for part in key if part != "") if isinstance(key, tuple) else str(key)


def _from_mapping(data: Mapping[Any, Any]) -> Dataset:
    indexes = [column.index for column in data.values() if isinstance(column, pd.Series)]
    if any(len(index) == len(indexes[0]) and not index.equals(indexes[0]) for index in indexes):
        raise DataError(
            "The Series in the data have different indexes, so their rows may not correspond. "
            "Put them in a DataFrame to pair them by label, or pass .to_numpy() to pair by order."
        )
    columns = {key: as_column(column) for key, column in data.items()}
    lengths = {key: len(column) for key, column in columns.items()}
    n_rows = next((length for length in lengths.values() if length != 1), min(len(columns), 1))
    if any(length not in (1, n_rows) for length in lengths.values()):
        listed = ", ".join(f"{key} has {length:,}" for key, length in list(lengths.items())[:10])
        raise DataError(f"The columns of the data must have one length, but {listed}.")
    arrays = {
        key: (column if len(column) == n_rows else column.repeat(n_rows)).reset_index(drop=True)
        for key, column in columns.items()
    }
    frame = pd.DataFrame(arrays, copy=True)
    labelled = [index for index in indexes if len(index) == n_rows]
    if labelled:
        frame.index = labelled[0]
    return Dataset(frame, has_labels=bool(labelled))


def in_row_order(values: Any, data: Dataset, what: str) -> Any:
    """Pair a pandas object with the rows by label, or refuse where labels leave it in doubt."""
    if not isinstance(values, pd.Series | pd.DataFrame) or values.index.equals(data.index):
        return values
    # pd.Series(array) has labels 0, 1, ... that were never meant to name rows.
    unlabelled = getattr(values, "name", "") is None and isinstance(values.index, pd.RangeIndex)
    if data.has_labels and values.index.is_unique and not (unlabelled and len(values) == len(data)):
        positions = values.index.get_indexer(data.index)
        if (positions >= 0).all():
            return values.iloc[positions]
        # Results on a fit's rows lack those that it dropped. Labels 0, 1, ... suggest a reset.
        is_part = data.index.is_unique and (positions >= 0).sum() == len(values)
        if is_part and not values.index.equals(pd.RangeIndex(len(values))):
            return values.reindex(data.index)
    if len(values) != len(data):
        raise DataError(
            f"{what} has {len(values):,} values, but the data have {len(data):,} rows, and the "
            "labels do not say which rows they belong to. Give a value for every row."
        )
    raise DataError(
        f"The index of {what} differs from the data's, so it is unclear which value belongs to "
        "which row. Pass .to_numpy() to pair them by order, or .loc[data.index] to pair by label."
    )


def from_python(values: Any, what: str, *, printed: bool = False) -> Value:
    """A private copy of a number, string, list, array, Series or matrix, as an R value.

    With `printed`, a narrow float is the decimal that it prints as.
    """
    if isinstance(values, Factor | Columns | Zoned):
        return values
    if getattr(values, "ndim", None) == 2 or hasattr(values, "boundary_knots"):
        try:
            matrix = np.array(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise DataError(f"{what} is a table, so it must hold numbers only.") from error
        if isinstance(values, pd.DataFrame):
            return Columns(matrix, tuple(map(_column_name, values.columns)))
        return Columns.numbered(matrix)
    return _from_series(as_series(values, what).copy(), what, printed)


def _width(dtype: Any) -> np.dtype[Any] | None:
    if dtype.kind != "f":
        return None
    dtype = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    return np.dtype(f"f{dtype.itemsize}") if dtype.itemsize < 8 else None


def _from_series(column: pd.Series, what: str, printed: bool = False) -> Value:
    dtype = column.dtype
    if printed and (width := _width(dtype)) is not None:
        return as_printed(np.asarray(_from_series(column, what)), [width])
    if isinstance(dtype, pd.CategoricalDtype):
        values = _from_series(pd.Series(dtype.categories), what, printed=True)
        # A label is all that is kept of a category, so an instant's has its offset.
        labels = text(map(str, values.stamps)) if isinstance(values, Zoned) else as_text(values)
        factor = Factor(column.array.codes.astype(np.intp), (), bool(dtype.ordered))
        factor = factor.relabelled([labels.levels[code] for code in labels.codes.tolist()])
        name = dtype.categories.name
        return replace(factor, contrast=name.contrast) if isinstance(name, Coding) else factor
    if isinstance(dtype, pd.SparseDtype):
        return _from_series(column.sparse.to_dense(), what)
    plain = isinstance(dtype, np.dtype)
    if dtype.kind == "b":
        if plain:
            return column.to_numpy().astype(np.int8)
        return logical(column.to_numpy(dtype=bool, na_value=False), column.isna().to_numpy())
    if dtype.kind in "iu":
        if (plain or not column.hasnans) and (dtype.kind == "i" or not (column >= 2**63).any()):
            return column.to_numpy(dtype=np.int64)
        if (np.abs(column.to_numpy(dtype=float, na_value=0)) >= LONG).any():
            return _from_objects(column, what)
    if dtype.kind in "iuf":
        if plain:
            return column.to_numpy().astype(float, copy=False)
        return column.to_numpy(dtype=float, na_value=np.nan)
    if dtype.kind == "M":
        return read_times(column.astype(object) if isinstance(dtype, pd.ArrowDtype) else column)
    if dtype.kind == "m":
        return pd.to_timedelta(column).to_numpy() / np.timedelta64(1, "D")
    return _from_objects(column, what)


def _from_objects(column: pd.Series, what: str) -> Value:
    """Strings, or Python objects whose distinct values show what the column holds."""
    try:
        codes, uniques = pd.factorize(column.to_numpy() if column.dtype == object else column.array)
    except (TypeError, NotImplementedError) as error:
        raise DataError(f"{what} holds lists or other containers, not single values.") from error
    distinct = uniques.tolist()
    types = set(map(type, distinct))
    coded = Factor(codes, tuple(distinct), is_text=True)

    def all_are(*wanted: type) -> bool:
        return all(issubclass(found, wanted) for found in types)

    if not distinct:
        return np.full(len(codes), np.nan)
    if types == {str}:
        return coded
    if all_are(bool, np.bool_):
        return coded.lookup(distinct, -1).astype(np.int8)
    if all_are(numbers.Real, decimal.Decimal, np.bool_):
        if all_are(float, np.floating):
            return coded.lookup([float(str(number)) for number in distinct], np.nan)
        return exact([*distinct, np.nan] if codes.min() < 0 else distinct)[codes]
    if all_are(numbers.Number):
        raise DataError(f"{what} holds complex numbers. Use their real part or modulus.")
    if all_are(datetime.date, np.datetime64):
        stamps = [pd.Timestamp(date) for date in distinct]
        zones = {str(stamp.tz) for stamp in stamps}
        if len(zones) > 1 and "None" in zones:
            raise DataError(f"{what} has times with a zone and times without. Give them all one.")
        times = [stamp.tz_convert("UTC") for stamp in stamps] if len(zones) > 1 else stamps
        return take(read_times([*times, pd.NaT]), codes)
    if all_are(datetime.timedelta):
        return coded.lookup([span / datetime.timedelta(days=1) for span in distinct], np.nan)
    coded = coded.relabelled(map(_spell, distinct))
    if all_are(pd.Period, pd.Interval):
        order = sorted(distinct)
        return as_factor(coded).with_levels(tuple(dict.fromkeys(map(_spell, order))))
    return coded


def _spell(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return spell_number(value) if isinstance(value, float) else str(value)


def labelled(
    values: Floats | dict[Any, Floats], index: pd.Index, complete: Bools | None, name: str | None
) -> Any:
    """Return a Series, or a frame for a dict, with NaN in the rows that are not `complete`."""

    def spread(column: Floats) -> Floats:
        full = np.full(len(index), np.nan)
        full[slice(None) if complete is None else complete] = column
        return full

    if isinstance(values, dict):
        return pd.DataFrame({key: spread(column) for key, column in values.items()}, index.copy())
    return pd.Series(spread(values), index.copy(), name=name, copy=False)
