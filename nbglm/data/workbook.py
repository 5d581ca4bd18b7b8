"""Choosing a sheet of an Excel or OpenDocument workbook, and taking out its cells."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from typing import Any

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from nbglm.data.grid import Grid, transpose
from nbglm.data.source import chosen_part, damaged
from nbglm.errors import DataError, NbglmError
from nbglm.formula.wording import listing

_UNCALCULATED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
# A formula whose result is the empty string has an empty value too, but has a type.
_TEXT_FORMULA = re.compile(rb't="str"[^>]*><f.*?</c>')
_ERROR_CELL = re.compile(rb'(<(?:\w+:)?c [^>]*)\bt="e"')


def split_workbook(name: str, content: bytes, sheet: str | int | None, notes: list[str]) -> Grid:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(_with_errors_as_text(content, notes)))
        sheets = [one for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
        if not sheets:
            raise DataError(f"{name} has no sheet of cells. Save the table as .xlsx or .csv.")
        if sheet is None:
            visible = [one for one in sheets if one.visible == SheetVisibleEnum.Visible] or sheets
            chosen = _likeliest([book.get_sheet_by_name(one.name) for one in visible], notes)
        else:
            titles = [one.name for one in sheets]
            chosen = book.get_sheet_by_name(titles[chosen_part(sheet, titles, "sheet")])
        rows = _values(chosen)
    except (NbglmError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in calamine's Rust is no Exception.
        if "password" in str(error):
            raise DataError(f"{name} has a password. Save a copy without one.") from None
        raise damaged(name, error) from None
    stored = np.array([[_is_number(value) for value in row] for row in rows], bool)
    columns = transpose([[_spell(value) for value in row] for row in rows])
    widths = np.full(len(rows), len(columns))
    return Grid(columns, np.arange(len(rows)) + 1, widths, stored_numbers=stored).trimmed()


def _with_errors_as_text(content: bytes, notes: list[str]) -> bytes:
    """Calamine gives an empty cell for #DIV/0! and for a formula with no result, unremarked."""
    if not content.startswith(b"PK"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        sheets = {one: archive.read(one) for one in names if re.match(r"xl/worksheets/.*xml$", one)}
        if any(_UNCALCULATED.search(_TEXT_FORMULA.sub(b"", xml)) for xml in sheets.values()):
            notes.append(
                "Some formulas in the workbook have never been calculated, and read as missing. "
                "Open it in a spreadsheet program and save it."
            )
        if not any(b't="e"' in xml for xml in sheets.values()):
            return content
        mended = io.BytesIO()
        with zipfile.ZipFile(mended, "w") as copy:
            for one in names:
                xml = sheets.get(one)
                copy.writestr(
                    one, _ERROR_CELL.sub(rb'\1t="str"', xml) if xml else archive.read(one)
                )
    return mended.getvalue()


def _likeliest(sheets: list[Any], notes: list[str]) -> Any:
    """The first sheet that holds a table, passing over covers and notes."""
    ranks = [_resemblance_to_data(sheet) for sheet in sheets]
    best = [sheet for sheet, rank in zip(sheets, ranks, strict=True) if rank == max(ranks)]
    tables = [sheet for sheet, rank in zip(sheets, ranks, strict=True) if rank >= 2]
    if len(rivals := tables or best) > 1 and max(ranks) > 0:
        notes.append(
            f"There are tables on the sheets {listing([sheet.name for sheet in rivals])}, and "
            f'"{best[0].name}" was read. Choose one with sheet=, or --sheet in %%glm.'
        )
    return best[0]


def _resemblance_to_data(sheet: Any) -> int:
    """0 if empty, 1 for loose lines, 2 for a table of text, 3 for rows of numbers."""
    rows = [[value for value in row if value != ""] for row in sheet.to_python(nrows=200)]
    if sum(any(map(_is_number, row)) for row in rows) >= 3:
        return 3
    return 2 if sum(len(row) > 1 for row in rows) >= 2 else int(any(rows))


def _values(sheet: Any) -> list[list[Any]]:
    rows = sheet.to_python(skip_empty_area=False) or [[""]]
    # A label merged down a column belongs to every row that it covers.
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right and left < len(rows[0]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return rows


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _spell(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value)
