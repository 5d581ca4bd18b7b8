"""A snapshot of the user's data, and the reading of its columns as R values."""

from __future__ import annotations

import datetime
import decimal
import numbers
import os
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Bools, Ints
from nbglm.errors import ArgumentTypeError, DataError
from nbglm.formula.syntax import spell_number
from nbglm.formula.values import Columns, Factor, Value, as_factor, as_text, logical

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
    marks = ("columns", "schema", "collect_schema")
    return isinstance(data, Dataset | Mapping) or any(hasattr(type(data), m) for m in marks)


def snapshot(data: Any) -> Dataset:
    """Freeze a pandas, polars or Arrow frame, or a dict of columns."""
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
        return Dataset(pd.DataFrame(data), has_labels=False)
    return Dataset(_from_foreign(data), has_labels=False)


def _column_name(key: object) -> str:
    return "_".join(str(part) for part in key if part != "") if isinstance(key, tuple) else str(key)


def _from_mapping(data: Mapping[Any, Any]) -> Dataset:
    indexes = [column.index for column in data.values() if isinstance(column, pd.Series)]
    if any(len(index) == len(indexes[0]) and not index.equals(indexes[0]) for index in indexes):
        raise DataError(
            "The Series in the data have different indexes, so their rows may not correspond. "
            "Put them in a DataFrame to pair them by label, or pass .to_numpy() to pair by order."
        )
    columns = {key: as_series(column, f'The column "{key}"') for key, column in data.items()}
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


def _from_foreign(data: Any) -> pd.DataFrame:
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        is_path = isinstance(data, str | os.PathLike)
        raise ArgumentTypeError(
            "The data must be a pandas or polars DataFrame or a dict of columns, not "
            f"{type(data).__name__}.{' Read a file with read_table(path).' if is_path else ''}"
        )
    converted = frame.to_pandas()
    for name, dtype in frame.schema.items():
        if dtype == narwhals.Enum:
            converted[name] = converted[name].cat.as_unordered()
        elif dtype == narwhals.Categorical and not converted[name].cat.ordered:
            # These categories are in order of appearance, which should not pick the baseline.
            converted[name] = converted[name].astype(object)
    return converted.copy()


def as_series(values: Any, what: str) -> pd.Series:
    """Any one-dimensional collection, or a single value, as a Series."""
    if isinstance(values, pd.Series):
        return values
    if hasattr(values, "to_frame") and hasattr(values, "to_arrow"):
        return _from_foreign(values.to_frame()).iloc[:, 0]
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.ravel().tolist())
    if hasattr(values, "__array__") and not hasattr(getattr(values, "dtype", None), "na_value"):
        values = values if isinstance(values, pd.Index) else np.atleast_1d(np.asarray(values))
        if values.ndim > 1:
            if values.size != len(values):
                raise DataError(
                    f"{what} must be one column of values; its shape is {values.shape}."
                )
            values = values.ravel()
    if isinstance(values, set | frozenset | Mapping):
        raise ArgumentTypeError(f"{what} must be a list or an array, not {type(values).__name__}.")
    return pd.Series(values if pd.api.types.is_list_like(values) else [values], copy=False)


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


def from_python(values: Any, what: str) -> Value:
    """A private copy of a number, string, list, array, Series or matrix, as an R value."""
    if isinstance(values, Factor | Columns):
        return values
    if getattr(values, "ndim", None) == 2 or hasattr(values, "boundary_knots"):
        try:
            matrix = np.array(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise DataError(f"{what} is a table, so it must hold numbers only.") from error
        if isinstance(values, pd.DataFrame):
            return Columns(matrix, tuple(map(_column_name, values.columns)))
        return Columns.numbered(matrix)
    return _from_series(as_series(values, what).copy(), what)


def _from_series(column: pd.Series, what: str) -> Value:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        labels = as_text(_from_series(pd.Series(dtype.categories), what))
        factor = Factor(column.array.codes.astype(np.intp), (), bool(dtype.ordered))
        return factor.relabelled([labels.levels[code] for code in labels.codes.tolist()])
    if isinstance(dtype, pd.SparseDtype):
        return _from_series(column.sparse.to_dense(), what)
    plain = isinstance(dtype, np.dtype)
    if dtype.kind == "b":
        if plain:
            return column.to_numpy().astype(np.int8)
        return logical(column.to_numpy(dtype=bool, na_value=False), column.isna().to_numpy())
    if dtype.kind in "iu" and (plain or not column.hasnans):
        fits = dtype.kind == "i" or not len(column) or column.max() < 2**63
        return column.to_numpy(dtype=np.int64 if fits else float)
    if dtype.kind in "iuf":
        if plain:
            return column.to_numpy().astype(float, copy=False)
        return column.to_numpy(dtype=float, na_value=np.nan)
    if dtype.kind == "M":
        stamps = column if plain else pd.to_datetime(column.astype(object))
        return stamps.dt.tz_localize(None).to_numpy().astype("datetime64[us]")
    if dtype.kind == "m":
        return pd.to_timedelta(column).to_numpy() / np.timedelta64(1, "D")
    return _from_objects(column, what)


def _from_objects(column: pd.Series, what: str) -> Value:
    """Strings, or Python objects whose distinct values show what the column holds."""
    try:
        codes, uniques = pd.factorize(column.array if column.dtype != object else column.to_numpy())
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
        return coded.lookup([float(number) for number in distinct], np.nan)
    if all_are(numbers.Number):
        raise DataError(f"{what} holds complex numbers. Use their real part or modulus.")
    if all_are(datetime.date, np.datetime64):
        stamps = [pd.Timestamp(date).tz_localize(None).to_datetime64() for date in distinct]
        return coded.lookup(np.array(stamps, "datetime64[us]"), np.datetime64("NaT", "us"))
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
