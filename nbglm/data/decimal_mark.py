"""Deciding whether 1.234 and 1,234 are a little over one, or over a thousand."""

from __future__ import annotations

from collections.abc import Mapping

import pyarrow as pa

from nbglm.core.arrays import Bools
from nbglm.data.grid import Grid, all_match, matches
from nbglm.data.numbers import Numerals, other_mark
from nbglm.errors import DataError

_ADVICE = 'Pass decimal="." or decimal="," to say which is the decimal mark.'


def decimal_marks(columns: Mapping[str, Numerals], grid: Grid, notes: list[str]) -> dict[str, str]:
    """Each column's mark: by its own values, else by the other columns, else by the separator."""
    shown = {name: column.decimal_marks() for name, column in columns.items()}
    in_file = {mark for marks in shown.values() if len(marks) == 1 for mark in marks}
    in_file |= {grid.decimal} if grid.decimal else set()
    chosen = {}
    for name, column in columns.items():
        if len(shown[name]) == 2:
            chosen[name] = min(".,", key=lambda mark: int(column.read(mark)[1].sum()))
        elif shown[name]:
            (chosen[name],) = shown[name]
            _check_own_mark(name, column, chosen[name], in_file, grid, notes)
        else:
            chosen[name] = _borrow_mark(name, column, in_file, grid, notes)
    return chosen


def _check_own_mark(
    name: str, column: Numerals, mark: str, in_file: set[str], grid: Grid, notes: list[str]
) -> None:
    if column.plain is not None:
        return
    # Among 2.620 and 2.875, a lone 3,44 is more likely a slip than proof that they are thousands.
    grouped = column.either_way() & ~matches(column.cells, rf".*\{mark}.*")
    if grouped.any() and not column.has_both_marks():
        row = int(grouped.argmax())
        raise DataError(
            f'The column "{name}" has "{mark}" as a decimal mark, but also '
            f'"{column.cells[row]}" on {grid.place(row)}, which may be a whole number or a '
            f"fraction. {_ADVICE}"
        )
    if mark == "," and len(in_file) == 2:
        row = int(matches(column.cells, ".*,.*").argmax())
        notes.append(
            f'In the column "{name}", "{column.cells[row]}" on {grid.place(row)} was read with a '
            f'decimal comma, though other columns have points. Pass text="{name}" if it is a list.'
        )


def _borrow_mark(
    name: str, column: Numerals, in_file: set[str], grid: Grid, notes: list[str]
) -> str:
    if column.plain is not None and in_file == {"."}:
        return "."
    doubtful = column.either_way()
    if not doubtful.any():
        return "."
    row = int(doubtful.argmax())
    value = column.cells[row].as_py()
    mark = value[-4]
    doubt = (
        f'In the column "{name}", "{value}" on {grid.place(row)} may mean '
        f"{value.replace(mark, '')} or {value.replace(mark, '.')}"
    )
    if not all_match(column.cells.filter(pa.array(doubtful)), rf".*\{mark}.*"):
        raise DataError(f"{doubt}, and other values have the other mark. {_ADVICE}")
    if mark == "." and grid.sep == ",":
        if in_file != {","}:
            return "."
    elif len(in_file) == 1:
        return next(iter(in_file))
    elif not in_file and mark == "." and grid.sep != ";":
        if not _looks_grouped(column, doubtful):
            return "."
    elif not in_file and mark == "," and grid.sep in (",", ";"):
        # Semicolons are used where the comma is taken for decimals, and commas where it is not.
        guess = mark if grid.sep == ";" else other_mark(mark)
        taken = "second" if guess == mark else "first"
        notes.append(f"{doubt}, and was read as the {taken}. {_ADVICE}")
        return guess
    raise DataError(f"{doubt}, and the rest of the file does not settle it. {_ADVICE}")


def _looks_grouped(column: Numerals, doubtful: Bools) -> bool:
    """No program that writes 950 without decimals writes 1.2 as 1.200."""
    whole = matches(column.cells, r"-?[1-9]\d{0,2}")
    return bool(whole.any() and (doubtful & matches(column.cells, ".*0")).any())
