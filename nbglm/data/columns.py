"""Giving each column its type, and marking its missing values."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nbglm.core.arrays import Bools, Floats
from nbglm.data.dates import read_dates
from nbglm.data.decimal_mark import decimal_marks
from nbglm.data.grid import Grid, all_match, blanked, flags, is_filled, is_text, joined, matches
from nbglm.data.numbers import Numerals, looks_numeric, numerals
from nbglm.formula.wording import listing

_MISSING = {"", "NA", "N/A", "n/a", "#N/A", "#NA", "NaN", "nan", "<NA>", "NaT", "NULL", "\\N"}
_SPREADSHEET_ERRORS = {"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!"}
# Among numbers these can mean nothing else. Among words they could be levels.
_LIKELY_MISSING = {".", "na", "n.a.", "N.A.", "null", "Null", "N/a", "NAN"}
_MISSING_NUMBER = _LIKELY_MISSING | {"Na", "Nan", "-nan", "missing", "Missing", "MISSING"}
# A dash may be an accountant's zero.
_DOUBTFUL_NUMBER = _SPREADSHEET_ERRORS | {"?", "??", "-", "--", "---", "–", "—", "*", "..", "..."}
SURE_GAPS = frozenset(_MISSING | _MISSING_NUMBER)
GAPS = SURE_GAPS | _DOUBTFUL_NUMBER


@dataclass(frozen=True)
class Conventions:
    """What the caller has said about the values."""

    decimal: str | None
    na_values: Collection[str]
    text: Collection[str]


def typed_columns(
    grid: Grid, positions: Mapping[str, int], given: Conventions, notes: list[str]
) -> dict[str, Any]:
    columns = {name: _Column(name, grid, j, given, notes) for name, j in positions.items()}
    # Spaces round numbers show that the file is laid out for the eye. Otherwise they are data.
    if not any(one.numerals and grid.is_padded(positions[name]) for name, one in columns.items()):
        for name, column in columns.items():
            column.as_written = grid.padded.get(positions[name], column.cells)
    written = {name: one.numerals for name, one in columns.items() if one.numerals is not None}
    if given.decimal:
        marks = dict.fromkeys(written, given.decimal)
    else:
        marks = decimal_marks(written, grid, notes)
    return {name: column.values(marks.get(name, ".")) for name, column in columns.items()}


class _Column:
    def __init__(self, name: str, grid: Grid, j: int, given: Conventions, notes: list[str]) -> None:
        self.name, self.grid, self.given, self.notes = name, grid, given, notes
        self.cells = self.as_written = grid.columns[j]
        self.stored = None if grid.stored_numbers is None else grid.stored_numbers[:, j]
        self.numerals: Numerals | None = None
        if name in given.text or not is_text(self.cells):
            return
        is_gap = self._among(GAPS | set(given.na_values))
        self.gaps = (
            set(self.cells.filter(pa.array(is_gap)).unique().to_pylist()) if is_gap.any() else set()
        )
        self.present = blanked(self.cells, is_gap)
        if self.stored is not None:
            self.stored = self.stored & ~is_gap
            self.numerals = numerals(blanked(self.present, self.stored))
        elif not is_gap.all() or self.gaps <= SURE_GAPS | set(given.na_values):
            self.numerals = numerals(self.present)

    def values(self, decimal: str) -> Any:
        if self.name in self.given.text:
            return blanked(self.as_written, self._is_stated_gap()).to_pandas()
        if not is_text(self.cells):
            return self._finish(self.cells.to_numpy(zero_copy_only=False))
        values = self._numbers(decimal)
        if values is None and self.present.null_count < len(self.present):
            values = self._logicals()
            if values is None:
                values = read_dates(self.name, self.present, self.notes)
        if values is None:
            return self._text()
        self._note_gaps(_DOUBTFUL_NUMBER)
        return values

    def _is_stated_gap(self) -> Bools:
        return self._among(self.given.na_values) | ~is_filled(self.as_written)

    def _numbers(self, decimal: str) -> Any:
        if self.numerals is None:
            if self.stored is not None and self.stored.any():
                self._note_strays(flags(self.present.is_valid()) & ~self.stored)
            return None
        values, strays = self.numerals.read(decimal)
        if strays.any():
            self._note_strays(strays)
            return None
        if self.stored is not None:
            stored = blanked(self.cells, ~self.stored).cast(pa.float64())
            values = np.where(self.stored, stored.to_numpy(zero_copy_only=False), values)
        if self.numerals.percent:
            row = int(flags(self.numerals.cells.is_valid()).argmax())
            self.notes.append(
                f'The column "{self.name}" holds percentages: {self._quote(row)} was read as '
                f'{values[row]:g}. Pass text="{self.name}" to keep them as labels.'
            )
        return (
            None if self._holds_identifiers(values, self.numerals.cells) else self._finish(values)
        )

    def _finish(self, values: Floats) -> Any:
        # -99 is also written -99.0 and -99,00.
        if codes := numeric_codes(self.given.na_values):
            values = np.where(np.isin(values, codes), np.nan, values)
        is_whole = _are_whole(values[:100]) and _are_whole(values)
        if is_whole and max(values.max(), -values.min()) <= 2.0**53:
            return values.astype(np.int64, copy=not values.flags.writeable)
        return np.require(values, requirements="W")  # Arrow lends its memory only for reading.

    def _holds_identifiers(self, values: Floats, cells: pa.Array) -> bool:
        is_huge = np.abs(values) >= 2.0**53
        if is_huge.any():
            is_whole = matches(cells, r"[-+]?\d+(\.0)?")
        else:
            is_whole = flags(pc.ascii_is_decimal(cells))
        if is_whole.sum() + cells.null_count < len(cells):
            return False
        # 01 to 12 are months or hours. Doubles cannot tell apart whole numbers beyond 2⁵³.
        is_long = flags(pc.greater(pc.binary_length(cells), 2))
        is_code = (is_long & flags(pc.starts_with(cells, "0"))) | is_huge
        if is_code.any():
            self.notes.append(
                f'The column "{self.name}" is kept as text, because '
                f"{self._quote(int(is_code.argmax()))} looks like an identifier. Pass "
                f'text="{self.name}" to confirm it; pd.to_numeric() turns it into numbers.'
            )
        return bool(is_code.any())

    def _logicals(self) -> Any:
        if not matches(self.present[:100].drop_null(), "(?i:true|false)|T|F").all():
            return None
        found = set(pc.ascii_upper(self.present.unique().drop_null()).to_pylist())
        # A column of nothing but F is more likely to be sex.
        if not (found <= {"TRUE", "FALSE"} or found == {"T", "F"}):
            return None
        truth = flags(pc.starts_with(self.present, "T")) | flags(pc.starts_with(self.present, "t"))
        gaps = flags(self.present.is_null())
        return pd.arrays.BooleanArray(truth, gaps, copy=True) if gaps.any() else truth

    def _text(self) -> Any:
        doubtful = _SPREADSHEET_ERRORS | _LIKELY_MISSING
        # NA is also Namibia and North America.
        if "NA" in self.gaps and all_match(self.present, "[A-Z]{2}"):
            doubtful = doubtful | {"NA"}
        self._note_gaps(doubtful)
        missing = self.gaps & {*_MISSING, *doubtful, *self.given.na_values}
        gaps = flags(self.present.is_null()) if missing == self.gaps else self._among(missing)
        return _to_text(blanked(self.as_written, gaps))

    def _note_gaps(self, doubtful: set[str]) -> None:
        if found := sorted(self.gaps & doubtful - set(self.given.na_values)):
            rows = self._among(found)
            self.notes.append(
                f'In the column "{self.name}", {listing(found)} was read as missing '
                f"({_count(rows, self.grid)}). Pass na_values={_spell(found)} to confirm it, or "
                f'text="{self.name}" to keep the column as it is written.'
            )

    def _note_strays(self, strays: Bools) -> None:
        counts = self.cells.filter(pa.array(strays)).value_counts()
        found = counts.field("values").to_pylist()
        n_present = len(strays) - self.present.null_count
        # In "1", "2", "3+" the odd value is a category, which shows in how often it comes.
        if strays.sum() > max(2, n_present / 5) and not all(map(looks_numeric, found[:100])):
            return
        self.notes.append(
            f'The column "{self.name}" looks numeric, but is left as text because of '
            f"{listing(found)} ({_count(strays, self.grid)}). Correct the file, or pass "
            f'na_values={_spell(found[:3])} for missing values or text="{self.name}" for labels.'
        )

    def _among(self, words: Iterable[str]) -> Bools:
        return flags(pc.is_in(self.cells, pa.array(list(words), pa.string())))

    def _quote(self, row: int) -> str:
        return f'"{self.cells[row]}" on {self.grid.place(row)}'


def _are_whole(values: Floats) -> bool:
    return bool((np.floor(values) == values).all())


def _to_text(cells: pa.Array) -> Any:
    # macOS writes é as e and an accent, which would make a second level that looks the same.
    if not unicodedata.is_normalized("NFC", str(joined(cells), "utf-8")):
        coded = cells.dictionary_encode()
        levels = [unicodedata.normalize("NFC", level) for level in coded.dictionary.to_pylist()]
        cells = pa.array(levels, pa.string()).take(coded.indices)
    return cells.to_pandas()


def _count(rows: Bools, grid: Grid) -> str:
    first = grid.place(int(rows.argmax()))
    return first if rows.sum() == 1 else f"{rows.sum():,} cells, the first on {first}"


def _spell(words: list[str]) -> str:
    return f"[{listing(words)}]"


def numeric_codes(words: Iterable[str]) -> list[float]:
    return [float(word) for word in words if re.fullmatch(r"-?(\d+\.?\d*|\.\d+)", word, re.ASCII)]
