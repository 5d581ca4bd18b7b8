"""A table's values turned into strings, which every renderer lays out in its own way."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from nbglm.display import numbers
from nbglm.display.outline import Entry, entries
from nbglm.display.report import Fact
from nbglm.display.table import Column, Table

# How many rows stay at each end of a table that is too long to display.
_END_ROWS = 5


@dataclass(frozen=True)
class Cells:
    """One column, written out. `below` and `marks` are empty when the column has none."""

    column: Column
    values: list[str]
    below: list[str]
    marks: list[str]
    footer: list[str]

    @property
    def heading(self) -> str:
        return self.column.name if self.column.heading is None else self.column.heading

    @property
    def is_text(self) -> bool:
        return self.column.kind == "text"

    @property
    def is_flush_left(self) -> bool:
        # Every p-value has one digit before its point, so flush left lines the points up.
        return self.column.kind in ("text", "p_value")


@dataclass(frozen=True)
class Sheet:
    """A table, written out.

    `rows` are the positions of the rows kept; others were left out before the `gap`-th of them.
    """

    table: Table
    rows: Sequence[int]
    gap: int | None
    labels: list[str] | None
    columns: list[Cells]

    @cached_property
    def entries(self) -> list[Entry]:
        """The lines of the body. A table with rows left out keeps its plain labels."""
        outline = self.table.outline if self.gap is None else {}
        return list(entries(self.labels or [""] * len(self.rows), outline))

    @cached_property
    def has_headings(self) -> bool:
        return len(self.entries) > len(self.rows)

    def words(self, entry: Entry) -> list[str]:
        """What each column says on a line that has no figures.

        Columns with values below them are each a model, which may lack the term.
        """
        first = next((cells for cells in self.columns if not cells.is_text), None)
        said = (
            any(cells.values[row] for row in entry.rows) if cells.below else cells is first
            for cells in self.columns
        )
        return ["reference" if says and entry.kind == "reference" else "" for says in said]

    @property
    def has_stub(self) -> bool:
        return self.labels is not None or bool(self.table.footer)

    @property
    def has_marks(self) -> bool:
        return any(cells.marks for cells in self.columns)

    @property
    def has_below(self) -> bool:
        return any(cells.below for cells in self.columns)

    @property
    def size_note(self) -> str:
        return f"{self.table.n_rows:,} rows in all; to_frame() has every one."

    @property
    def notes(self) -> list[str]:
        return [*[self.size_note] * (self.gap is not None), *self.table.notes]

    @property
    def groups(self) -> list[tuple[str, list[Cells]]]:
        """Runs of columns under one upper heading, or nothing if no column has one."""
        runs = groupby(self.columns, key=lambda cells: cells.column.group)
        grouped = [(name, list(run)) for name, run in runs]
        return grouped if any(name for name, _ in grouped) else []


def write_sheet(table: Table, *, typeset: bool, elide: bool) -> Sheet:
    """Write out a table with R's digits.

    With `typeset`, one extreme estimate does not force the others into scientific notation.
    """
    n = table.n_rows
    gap = _END_ROWS if elide and n > max(table.max_rows, 2 * _END_ROWS) else None
    rows = list(range(n)) if gap is None else [*range(gap), *range(n - gap, n)]
    labels = None
    if table.index is not None:
        index = table.index if isinstance(table.index, pd.Index) else pd.Index(list(table.index))
        labels = [_label(label) for label in index[rows]]
    columns = []
    for position, column in enumerate(table.columns):
        values, below = _write_column(table, column, rows, typeset)
        footer = [_write_scalar(row[position]) for _, row in table.footer]
        columns.append(Cells(column, values, below, _marks(table, column, rows), footer))
    return Sheet(table, rows, gap, labels, columns)


def has_marks(table: Table) -> bool:
    """Whether any row has a significance mark."""
    return any(_marks(table, column, list(range(table.n_rows))) for column in table.columns)


def write_fact(fact: Fact) -> str:
    """A fact's value."""
    if isinstance(fact.value, str) or fact.kind not in ("p_value", "percent"):
        return _write_scalar(fact.value, fact.digits)
    if math.isnan(fact.value):
        return "NA"
    return _typeset_p_value(fact.value) if fact.kind == "p_value" else f"{fact.value:.1%}"


def write_detail(fact: Fact) -> str:
    """What follows a fact's value where there is no lighter type to set it apart."""
    runs_on = fact.detail.startswith(("on ", "of ", "("))
    return fact.detail and (f" {fact.detail}" if runs_on else f" ({fact.detail})")


def _write_column(
    table: Table, column: Column, rows: list[int], typeset: bool
) -> tuple[list[str], list[str]]:
    """The column's values, and the bracketed values beneath them."""
    if column.kind == "text":
        items = pd.Series(column.values).iloc[rows]
        if typeset and column.heading and items.dtype == bool:
            return ["yes" if item else "" for item in items], []
        return [table.missing if _is_missing(item) else _label(item) for item in items], []
    values = _floats(column.values, rows)
    digits = column.digits or table.digits
    if column.below is not None:
        pairs = [
            _write_pair(pair, column.decimals, digits)
            for pair in zip(values, _floats(column.below, rows), strict=True)
        ]
        return [top or table.missing for top, _ in pairs], [bottom for _, bottom in pairs]
    if column.kind == "percent":
        decimals = 1 if column.decimals is None else column.decimals
        written = [f"{value:.{decimals}%}" for value in values]
    elif column.decimals is not None:
        written = [_fixed(value, column.decimals) for value in values]
    elif column.kind == "count":
        written = [_write_scalar(value, digits, grouped=False) for value in values]
    elif column.kind == "p_value" and typeset:
        written = [_typeset_p_value(value) for value in values]
    elif column.kind == "p_value":
        written = numbers.format_p_values(values, _test_digits(digits), eps=table.eps)
    else:
        written = _write_like_r(table, column, rows, digits)
        if typeset:
            written = [text.strip() for text in written]
        if typeset and any("e" in text for text in written):
            singly = [_significant(value, digits) for value in values]
            # Estimates are read one at a time; other columns are read down, in one notation.
            if column.kind != "number" or not any("e" in text for text in singly):
                written = singly
    missing = [math.isnan(value) for value in values]
    return [
        table.missing if gone else text for gone, text in zip(missing, written, strict=True)
    ], []


def _write_like_r(table: Table, column: Column, rows: list[int], digits: int) -> list[str]:
    """R's `printCoefmat`: estimates share their decimals and width, and so do test statistics."""
    values = _floats(column.values, rows)
    together = list(values)
    for other in table.columns:
        if other.kind == column.kind and other.kind in ("estimate", "statistic"):
            together += _floats(other.values, rows)
    if column.kind == "zapped":
        together = numbers.zap_small(together, digits)
    elif column.kind == "statistic":
        together = [numbers.round_decimals(value, _test_digits(digits)) for value in together]
    elif column.kind == "estimate":
        # The smallest estimate or standard error sets the decimals for them all.
        sizes = [abs(value) for value in together if math.isfinite(value) and value != 0]
        decimals = max(1, digits - 1 - math.floor(math.log10(min(sizes, default=1.0))))
        together = [numbers.round_decimals(value, decimals) for value in together]
    written = numbers.format_numbers(together, digits)
    width = max(map(len, written), default=0)
    return [text.rjust(width) for text in written[: len(values)]]


def _write_pair(pair: tuple[float, float], decimals: int | None, digits: int) -> tuple[str, str]:
    """An estimate and its standard error, to the decimals that give the error `digits` - 1."""
    top, bottom = pair
    guide = next((abs(x) for x in (bottom, top) if math.isfinite(x) and x != 0), 1.0)
    if decimals is None and not 1e-6 <= guide < 1e9:
        first, second = _significant(top, digits), _significant(bottom, max(1, digits - 1))
    else:
        if decimals is None:
            decimals = max(0, digits - 2 - math.floor(math.log10(guide)))
        first, second = _fixed(top, decimals), _fixed(bottom, decimals)
    return "" if math.isnan(top) else first, "" if math.isnan(bottom) else f"({second})"


def _marks(table: Table, column: Column, rows: list[int]) -> list[str]:
    source = column.values if column.kind == "p_value" and table.stars else column.marks
    p_values = [] if source is None else _floats(source, rows)
    return [numbers.stars(p) for p in p_values] if any(p < 0.1 for p in p_values) else []


def _test_digits(digits: int) -> int:
    return max(1, min(5, digits - 1))


def _typeset_p_value(p: float) -> str:
    if p < numbers.EPSILON:
        return "< 2e-16"
    if p < 0.0001:
        return f"{p:.1e}"
    return f"{p:.5f}" if p < 0.001 else f"{p:.4f}"


def _fixed(value: float, decimals: int) -> str:
    if not math.isfinite(value):
        return numbers.format_number(value)
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def _significant(value: float, digits: int) -> str:
    """One number to `digits` digits, in fixed notation unless it is extreme."""
    if value == 0 or not math.isfinite(value):
        return numbers.format_number(value)
    scientific = f"{value:.{digits - 1}e}"
    exponent = int(scientific.split("e")[1])
    return _fixed(value, max(0, digits - 1 - exponent)) if -5 <= exponent < 9 else scientific


def _write_scalar(value: float | str | None, digits: int = 5, *, grouped: bool = True) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, Integral) or (abs(value) < 1e9 and value == round(value)):
        return format(int(value), "," if grouped else "")
    return _significant(float(value), digits)


def _floats(values: Any, rows: list[int]) -> list[float]:
    return pd.Series(values).iloc[rows].to_numpy(dtype=float, na_value=np.nan).tolist()


def _is_missing(item: object) -> bool:
    return bool(pd.api.types.is_scalar(item) and pd.isna(item))


def _label(item: object) -> str:
    if isinstance(item, tuple):
        return ", ".join(map(_label, item))
    if isinstance(item, float):
        return numbers.format_number(item)
    return str(item).replace("\n", "\\n").replace("\r", "\\r").replace("\t", "\\t")
