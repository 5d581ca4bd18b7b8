"""Choosing a sheet of an Excel workbook, and taking out its cells."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

import numpy as np
import openpyxl

from nbglm.data.grid import Grid, transpose
from nbglm.data.source import damaged
from nbglm.errors import ArgumentError, choose
from nbglm.formula.wording import listing

_UNCALCULATED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")


def split_workbook(name: str, content: bytes, sheet: str | int | None, notes: list[str]) -> Grid:
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.simplefilter("ignore")
        try:
            book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
        except Exception as error:  # Each of its parsers has errors of its own.
            raise damaged(name, error) from None
    chosen = _likeliest(book.worksheets, notes) if sheet is None else _named(book.worksheets, sheet)
    rows = _values(chosen)
    if _has_uncalculated_formulas(content):
        notes.append(
            "Some formulas in the workbook have never been calculated, and read as missing. "
            "Open it in a spreadsheet program and save it."
        )
    stored = np.array([[_is_number(value) for value in row] for row in rows], bool)
    columns = transpose([[_spell(value) for value in row] for row in rows])
    widths = np.full(len(rows), len(columns))
    return Grid(columns, np.arange(len(rows)) + 1, widths, stored_numbers=stored)


def _named(sheets: list[Any], sheet: str | int) -> Any:
    titles = [one.title for one in sheets]
    if isinstance(sheet, str):
        return sheets[titles.index(choose("sheet", sheet, titles))]
    if not 1 <= sheet <= len(sheets):
        raise ArgumentError(
            f"sheet must be a name or a number from 1 to {len(sheets)}, not {sheet}. "
            f"The sheets are {listing(titles)}."
        )
    return sheets[sheet - 1]


def _likeliest(sheets: list[Any], notes: list[str]) -> Any:
    """The first visible sheet that holds a table, passing over covers and notes."""
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    ranks = [_resemblance_to_data(sheet) for sheet in visible]
    best = [sheet for sheet, rank in zip(visible, ranks, strict=True) if rank == max(ranks)]
    tables = [sheet for sheet, rank in zip(visible, ranks, strict=True) if rank >= 2]
    if len(rivals := tables or best) > 1 and max(ranks) > 0:
        notes.append(
            f"There are tables on the sheets {listing([sheet.title for sheet in rivals])}, and "
            f'"{best[0].title}" was read. Choose one with sheet=.'
        )
    return best[0]


def _resemblance_to_data(sheet: Any) -> int:
    """0 if empty, 1 for loose lines, 2 for a table of text, 3 for rows of numbers."""
    top = sheet.iter_rows(max_row=min(sheet.max_row, 200), values_only=True)
    rows = [[value for value in row if value is not None] for row in top]
    if sum(any(map(_is_number, row)) for row in rows) >= 3:
        return 3
    return 2 if sum(len(row) > 1 for row in rows) >= 2 else int(any(rows))


def _values(sheet: Any) -> list[list[Any]]:
    # Formatting can stretch a sheet to a million rows, and iterating would create them all.
    used = [place for place, cell in sheet._cells.items() if cell.value is not None]
    used += [(area.max_row, area.min_col) for area in sheet.merged_cells.ranges]
    height, width = np.max(used, axis=0).tolist() if used else (1, 1)
    rows = [list(row) for row in sheet.iter_rows(max_row=height, max_col=width, values_only=True)]
    # A label merged down a column belongs to every row that it covers.
    for area in sheet.merged_cells.ranges:
        if area.min_col == area.max_col:
            for row in rows[area.min_row : area.max_row]:
                row[area.min_col - 1] = rows[area.min_row - 1][area.min_col - 1]
    return rows


def _has_uncalculated_formulas(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [part for part in archive.namelist() if part.startswith("xl/worksheets/sheet")]
        # A formula whose result is the empty string has an empty value too, but has a type.
        calculated = re.compile(rb't="str"[^>]*><f.*?</c>')
        return any(_UNCALCULATED.search(calculated.sub(b"", archive.read(part))) for part in parts)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _spell(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)
