"""The description of a table, and builders for R's usual ones."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nbglm.display.outline import Outline

Kind = Literal["number", "estimate", "statistic", "zapped", "p_value", "count", "percent", "text"]


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table.

    Attributes
    ----------
    name
        The heading, and the column's name in `to_frame()`.
    values
        One value a row. NaN and None are missing.
    kind
        How the values are written. "number" is R's `format`. All "estimate" columns of a table
        share their decimals. "statistic" is rounded like a t value, and "zapped" like a sum of
        squares. "p_value" brings significance marks. "count" is never in scientific notation.
        "percent" writes 0.95 as 95.0%. "text" is set flush left.
    digits
        Significant digits, if not the table's.
    decimals
        A fixed number of decimals, in place of significant digits.
    heading
        A heading for HTML, LaTeX and Markdown, if `name` is too terse. Beneath one, booleans read
        "yes" or are blank.
    group
        A heading above this column and its neighbours in the same group. Not in text.
    below
        Values to set in brackets beneath each value, such as standard errors.
    marks
        P-values whose significance marks follow each value.
    """

    name: str
    values: ArrayLike | Sequence[Any]
    kind: Kind = "number"
    _: KW_ONLY
    digits: int | None = None
    decimals: int | None = None
    heading: str | None = None
    group: str = ""
    below: ArrayLike | None = None
    marks: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, with optional row labels.

    Attributes
    ----------
    columns
        The columns, left to right.
    index
        Row labels, which `to_frame()` keeps as its index. None for a table without them.
    caption
        A heading above the table.
    stub
        The heading above the row labels. Not in text, as in R.
    digits
        Significant digits. R uses 4 for coefficients and 5 for an analysis of variance.
    missing
        What stands for a missing value.
    stars
        Whether "p_value" columns get significance marks.
    legend
        Whether text explains the marks beneath this table.
    eps
        P-values below this are written as a bound in text.
    highlight
        Positions of rows to stress, such as the best model.
    footer
        Rows beneath a rule: a label, and one number or string for each column.
    notes
        Sentences beneath the table.
    max_rows
        Beyond this many rows, a display leaves out the middle. Exports never do.
    outline
        Headings over the rows, and what to call each beneath its heading. Not in text or the frame.
    """

    columns: Sequence[Column]
    index: Sequence[Any] | pd.Index | None = None
    _: KW_ONLY
    caption: str = ""
    stub: str = ""
    digits: int = 4
    missing: str = "NA"
    stars: bool = True
    legend: bool = True
    eps: float = float(np.finfo(float).eps)
    highlight: Collection[int] = ()
    footer: Sequence[tuple[str, Sequence[float | str | None]]] = ()
    notes: Sequence[str] = ()
    max_rows: int = 60
    outline: Outline = field(default_factory=dict)

    @property
    def n_rows(self) -> int:
        if self.index is not None:
            return len(self.index)
        return len(np.asarray(self.columns[0].values)) if self.columns else 0

    def to_frame(self) -> pd.DataFrame:
        """A copy of the unrounded values."""
        names = _labels(tuple(column.name for column in self.columns)).view()
        given: list[Any] = [column.values for column in self.columns]
        if given and all(getattr(values, "dtype", None) is np.dtype(float) for values in given):
            block = np.array([np.asarray(values) for values in given]).T
            index = _labels(self.index).view() if isinstance(self.index, tuple) else self.index
            return pd.DataFrame(block, index, names, copy=False)
        arrays = {position: pd.Series(values).array for position, values in enumerate(given)}
        frame = pd.DataFrame(arrays, index=self.index, copy=True)
        frame.columns = names
        return frame


@dataclass(frozen=True, eq=False)
class NamedVector:
    """Numbers beneath their names, wrapped as R prints a named vector. For `Report.text`.

    `gap` is 2 for the coefficients of a printed fit, and 1 for the quantiles of its residuals.
    """

    names: Sequence[str] | pd.Index
    values: ArrayLike
    _: KW_ONLY
    digits: int = 4
    gap: int = 1


_P_VALUE = re.compile(r"Pr?\(|p[-_. ]value", re.IGNORECASE)


@lru_cache(maxsize=64)
def _labels(names: tuple[str, ...]) -> pd.Index:
    """pandas takes longer over an index of strings than over the rest of a small frame."""
    return pd.Index(names)


def frame_table(
    frame: pd.DataFrame,
    *,
    kinds: Mapping[str, Kind] | None = None,
    caption: str = "",
    stub: str = "",
    digits: int = 4,
    missing: str = "NA",
    index: bool = True,
) -> Table:
    """Describe any frame. Columns not named in `kinds` get a kind from their type and name.

    Use `dataclasses.replace` to set the table's other attributes.
    """
    chosen = kinds or {}
    columns = [
        Column(str(name), values, chosen.get(str(name)) or _usual_kind(str(name), values))
        for name, values in frame.items()
    ]
    labels = frame.index if index else None
    return Table(columns, labels, caption=caption, stub=stub, digits=digits, missing=missing)


def coefficient_table(frame: pd.DataFrame, *, caption: str = "", digits: int = 4) -> Table:
    """Describe a frame as R's `printCoefmat` prints it.

    The columns are any number of estimates, then a test statistic, then perhaps a p-value.
    Coefficients are seldom too many to read, so up to 200 are all shown.
    """
    names = [str(name) for name in frame.columns]
    tests: list[Kind] = ["statistic", "p_value"] if _P_VALUE.match(names[-1]) else ["statistic"]
    estimates: list[Kind] = ["estimate"] * (len(names) - len(tests))
    columns = [
        Column(name, frame[name], kind) for name, kind in zip(names, estimates + tests, strict=True)
    ]
    return Table(columns, frame.index, caption=caption, stub="Term", digits=digits, max_rows=200)


def anova_table(
    frame: pd.DataFrame, *, caption: str = "", stub: str = "Term", digits: int = 5
) -> Table:
    """Describe a frame as R prints an `anova` object, which goes by the columns' names."""
    kinds: dict[str, Kind] = {}
    for name, values in frame.items():
        if name[1:] == " value" or name in ("F", "Cp", "Chisq"):
            kinds[name] = "statistic"
        elif _usual_kind(name, values) == "number" and not name.endswith("Df"):
            kinds[name] = "zapped"
    return frame_table(frame, kinds=kinds, caption=caption, stub=stub, digits=digits, missing="")


def _usual_kind(name: str, values: pd.Series) -> Kind:
    if pd.api.types.is_bool_dtype(values) or not pd.api.types.is_numeric_dtype(values):
        return "text"
    if _P_VALUE.match(name):
        return "p_value"
    return "count" if pd.api.types.is_integer_dtype(values) else "number"
