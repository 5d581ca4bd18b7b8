"""The values of statements, and their passage to and from the notebook.

A value is an `Array`, a `Record` (R's list), a pandas frame, a formula's tree, a fit, a `Rich`
result, or None for NULL. Labels that are integers are pandas' row numbers: R's name for i is i + 1.
"""

from __future__ import annotations

import keyword
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm._limits import check_limit
from nbglm.core.arrays import Floats
from nbglm.display.displayed import Displayed
from nbglm.display.report import Report
from nbglm.display.table import Table
from nbglm.errors import DataError, FormulaError, suggestion
from nbglm.fit.fit import Fit
from nbglm.formula.data import from_python, is_table, snapshot
from nbglm.formula.operators import blank
from nbglm.formula.syntax import Formula
from nbglm.formula.values import Coding, Factor, as_numbers, as_text, is_logical, take, to_python
from nbglm.formula.wording import listing

_KINDS = {"Lm": "lm", "Glm": "glm", "Backfit": "Gam", "Spline": "smooth.spline"}


@dataclass(frozen=True, eq=False)
class Array:
    """A vector, or with a `shape` a matrix or table, whose `data` run down the columns."""

    data: Any
    names: tuple[Any, ...] = (None,)
    shape: tuple[int, ...] = ()
    is_table: bool = False

    def __len__(self) -> int:
        return len(self.data)

    @property
    def numbers(self) -> Floats:
        return as_numbers(self.data).reshape(self.shape or -1, order="F")

    @property
    def strings(self) -> list[Any]:
        return list(to_python(as_text(self.data)))

    @property
    def labels(self) -> Any:
        """The names of the elements, which a matrix lacks."""
        return self.names[0] if len(self.shape) < 2 else None

    def holding(self, values: Any) -> Array:
        """Other values in the same shape, under the same names."""
        return replace(self, data=np.ravel(values, "F") if np.ndim(values) > 1 else values)

    def pick(self, rows: Any) -> Array:
        """The elements at some positions, with NA for a negative one."""
        data = take(self.data, rows)
        data = blank(data, rows < 0) if (rows < 0).any() else data
        return Array(data, (pick_labels(self.labels, rows),))


@dataclass(frozen=True, eq=False)
class Record:
    """R's list. An item that is a function is worked out when it is asked for."""

    names: tuple[str, ...]
    items: tuple[Any, ...]
    ordered: bool = True  # whether the items are all of R's, in R's order

    def __len__(self) -> int:
        return len(self.items)

    def at(self, position: int) -> Any:
        item = self.items[position]
        item = item() if callable(item) else item
        return item if isinstance(item, pd.DataFrame) else to_r(item)

    def __getitem__(self, name: str) -> Any:
        return to_notebook(self.at(find_name(name, self.names)))

    def __repr__(self) -> str:
        return f"<R list of {listing(self.names, 30)}>"


@dataclass(frozen=True, eq=False, repr=False)
class Rich(Displayed):
    """A result that is `shown` as ours, and taken apart as R's `value`, if it has one."""

    shown: Any
    value: Any = None
    kind: str = "result"
    subject: Any = None

    def _describe(self) -> Table | Report:
        if not isinstance(self.shown, Displayed):
            return Report(notes=[str(self.shown)])
        description: Table | Report = self.shown._describe()
        return description


def record(items: dict[str, Any], *, ordered: bool = False) -> Record:
    return Record(tuple(items), tuple(items.values()), ordered)


def data_of(fit: Any) -> pd.DataFrame:
    frame: pd.DataFrame = fit._model.frame.data.to_frame()
    return frame


def is_matrix_column(values: Any) -> bool:
    """After d$Y <- cbind(a, b), each element of the column Y is a dict of that row's numbers."""
    is_objects = isinstance(values, pd.Series) and values.dtype == object and len(values) > 0
    return is_objects and isinstance(values.iloc[0], dict)


def vector(values: Any, names: Any = None) -> Array:
    if is_matrix_column(values):
        rows = pd.DataFrame(values.tolist())
        return matrix(rows, None, None if rows.columns.dtype.kind == "i" else rows.columns)
    return Array(from_python(values, "A value"), (_index(names),))


def matrix(values: Any, rows: Any = None, columns: Any = None) -> Array:
    return shaped(np.asarray(values, dtype=float), [rows, columns])


def shaped(values: Any, names: Iterable[Any], is_table: bool = False) -> Array:
    """A NumPy array of any dimensions, with the names along each."""
    return Array(values.ravel("F"), tuple(map(_index, names)), values.shape, is_table)


def _index(names: Any) -> Any:
    return names if names is None or isinstance(names, pd.Index) else pd.Index(names, dtype=object)


def are_row_numbers(labels: Any) -> bool:
    """An index that has a name, such as year, holds values of its own."""
    return labels.dtype.kind in "iu" and labels.name is None


def spell_labels(labels: Any) -> list[str]:
    """R's names for pandas' labels."""
    return [str(label) for label in (labels + 1 if are_row_numbers(labels) else labels)]


def names_or_blanks(labels: Any, count: int) -> list[str]:
    return [""] * count if labels is None else spell_labels(labels)


def pick_labels(labels: Any, rows: Any) -> Any:
    if labels is None or (rows >= 0).all():
        return None if labels is None else labels[rows]
    return pd.Index(np.where(rows < 0, "NA", np.array(spell_labels(labels))[rows]), dtype=object)


def find_name(name: str, names: Sequence[str], *, partial: bool = False) -> int:
    """The position of a name, or with `partial` of the only one that it begins."""
    found = [i for i, each in enumerate(names) if each == name][:1]
    if partial and not found:
        found = [i for i, each in enumerate(names) if each.startswith(name)]
    if len(found) != 1:
        raise FormulaError(
            f'there is no "{name}" here.{suggestion(name, names[:1000])} '
            f"The names are {listing(names, 30) if any(names) else 'missing'}."
        )
    return found[0]


def check_size(shape: Iterable[float]) -> None:
    sizes = [float(each) for each in shape]
    if min(sizes, default=0) < 0:
        raise DataError("a size cannot be negative.")
    cells = math.prod(sizes)
    check_limit("cells", 10 * cells, f"A result of {cells:.3g} values counts as ten times that")


def kind_of(value: Any) -> str:
    """The word by which a function chooses its method, as R does by class."""
    if isinstance(value, Rich):
        return value.kind
    if isinstance(value, Fit):
        name = type(value).__name__.removesuffix("Fit")
        return _KINDS.get(name, name.lower())
    kinds = {Array: "vector", Record: "list", Formula: "formula", pd.DataFrame: "data.frame"}
    return kinds.get(type(value), "NULL" if value is None else type(value).__name__)


def plain(value: Any) -> Any:
    """A result as the value that R would have."""
    if not isinstance(value, Rich):
        return value
    if value.value is None:
        raise FormulaError(
            "this result is laid out differently from R's, so it can be shown but not taken "
            "apart. Assign it to a name, and call its to_frame() in Python."
        )
    return value.value


def as_array(value: Any) -> Array:
    """A vector or matrix, or a frame of numbers as a matrix."""
    value = plain(value)
    if isinstance(value, Array):
        return value
    if isinstance(value, pd.DataFrame):
        parts = [as_numbers(each.data, name) for name, each in columns_of(value)]
        rows = None if isinstance(value.index, pd.RangeIndex) else value.index
        return matrix(np.column_stack(parts), rows, list(map(str, value.columns)))
    if value is None:
        return Array(np.empty(0))
    raise DataError(f"a vector or matrix is needed here, not a value of the kind {kind_of(value)}.")


def as_elements(value: Any) -> Array:
    """A vector or matrix, where R would take a data frame as a list of its columns."""
    if isinstance(plain(value), pd.DataFrame):
        raise DataError("a vector is needed here, not a data frame. Pick a column, as in d$x.")
    return as_array(value)


def spread(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame with each column of a matrix apart, as R prints it."""
    parts = [
        pd.DataFrame(x.tolist(), x.index).add_prefix(f"{name}.") if is_matrix_column(x) else x
        for name, x in frame.items()
    ]
    return pd.concat(parts, axis=1) if any(part.ndim == 2 for part in parts) else frame


def columns_of(frame: pd.DataFrame) -> list[tuple[str, Array]]:
    for name, column in frame.items():
        if is_matrix_column(column):
            raise DataError(f"the column {name} is a matrix, which serves only as a response here.")
    return [(str(name), vector(column)) for name, column in frame.items()]


def as_column(array: Array) -> Any:
    """The elements, in a form that pandas keeps."""
    data = array.data
    if isinstance(data, Factor) and not data.is_text:
        levels = pd.Index(data.levels, name=data.contrast and Coding(data.contrast))
        return pd.Categorical.from_codes(data.codes, levels, data.ordered)
    if is_logical(data) and (data < 0).any():
        return pd.arrays.BooleanArray(data > 0, data < 0)
    return np.array(to_python(data))


def to_r(value: Any) -> Any:
    """What our own functions return: a Series is a named vector, and a frame is a matrix."""
    if isinstance(value, pd.Series):
        return vector(value, _unquoted(value.index))
    if isinstance(value, pd.DataFrame):
        return matrix(value, _unquoted(value.index), _unquoted(value.columns.astype(str)))
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return matrix(value)
    if isinstance(value, numbers.Real | str | list | tuple | range | np.ndarray | np.generic):
        return vector(value)
    return value


def _unquoted(labels: pd.Index) -> pd.Index:
    """A formula's d$x was fitted as a column of that name, which R does not put in backticks."""
    if labels.dtype.kind in "iu":
        return pd.Index(labels.to_numpy(), name=labels.name)
    return pd.Index([re.sub(r"`([\w.]+[$(\[][^`]*)`", r"\1", str(x)) for x in labels], dtype=object)


def python_name(name: str) -> str:
    """The notebook's name for R's: my.fit is my_fit, and lambda is lambda_."""
    return name.replace(".", "_") + "_" * keyword.iskeyword(name)


def from_notebook(value: Any) -> Any:
    """A notebook's variable as a value, or None if it is none, as a function or a module is."""
    if isinstance(value, Array | Record | Rich | Formula | Fit):
        return value
    if isinstance(value, pd.Series | pd.DataFrame):
        names = tuple(None if isinstance(axis, pd.RangeIndex) else axis for axis in value.axes)
        kind = value.attrs.get("R")
        if isinstance(value, pd.Series):
            shape = value.shape if kind == "table" else ()
            return Array(from_python(value, "A Series"), names, shape, kind == "table")
        if kind is None:
            return value
        data = from_python(value.to_numpy().ravel("F"), "A matrix")
        return Array(data, names, value.shape, kind == "table")
    if callable(value):
        return None
    if isinstance(value, dict):
        return record({str(key): from_notebook(item) for key, item in value.items()}, ordered=True)
    if is_table(value):
        return snapshot(value).to_frame()
    value = to_r(np.asarray(value) if hasattr(type(value), "__array__") else value)
    return value if isinstance(value, Array) else None


def to_notebook(value: Any) -> Any:
    """One element is a number or a string, a vector is a Series, and a matrix is a frame."""
    if isinstance(value, Rich) and value.kind == "logLik":
        value = value.value
    if isinstance(value, pd.DataFrame):
        return value.copy()
    if not isinstance(value, Array) or len(value.shape) > 2:
        return value
    column = as_column(value)
    result: Any
    if len(value.shape) == 2:
        result = pd.DataFrame(np.reshape(np.asarray(column), value.shape, order="F"), *value.names)
    elif len(value) == 1 and isinstance(column, np.ndarray) and column.dtype.kind != "M":
        item = column.item()
        is_whole = isinstance(item, float) and item.is_integer() and abs(item) < 2**53
        return int(item) if is_whole else item
    else:
        result = pd.Series(column, value.labels)
    if value.shape:
        result.attrs["R"] = "table" if value.is_table else "matrix"
    return result
