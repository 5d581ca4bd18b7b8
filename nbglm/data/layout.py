"""Finding the table among a file's rows: its header, row names and footer."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Literal

import numpy as np
import pyarrow.compute as pc

from nbglm.data.columns import GAPS
from nbglm.data.grid import WHITESPACE, Grid, flags, is_filled
from nbglm.data.numbers import looks_numeric
from nbglm.errors import ArgumentError, DataError

Header = int | Literal["auto"] | None
Row = list[str]

_SAMPLE = 200
_MEASUREMENT = re.compile(r"[<>~≤≥]?\s*-?[.,]?\d")
_UNIT = "[kmµ]?g|[kcmµ]?m|[md]?[lL]|m?s|sec|min|hr?|yrs?|years|days|ft|in|lbs?|mph|USD|EUR|count"
_NAME = re.compile(rf"(?!(?:{_UNIT})$)[^\W\d][\w.]*")


@dataclass(frozen=True)
class Layout:
    body: Grid
    positions: dict[str, int]  # The grid's column for each name.
    row_names: int | None


class _Sample:
    """The first rows, and what the columns seem to hold."""

    def __init__(self, grid: Grid, start: int) -> None:
        self.rows = grid.rows(0, start + max(20, min(_SAMPLE, 50_000 // len(grid.columns))))
        # The later rows are the surest to be data, so long as they are as full as most.
        later = self.rows[start:][len(self.rows[start:]) // 3 :]
        self.n_filled = float(np.median([_n_filled(row) for row in later]))
        later = [row for row in later if 2 * _n_filled(row) > self.n_filled]
        self.used, self.numeric = [], []
        for j, cells in enumerate(zip(*later, strict=True)):
            present = [cell for cell in cells if cell not in GAPS]
            if 2 * _n_filled(list(cells)) > len(cells):
                self.used.append(j)
            if present and 2 * sum(map(looks_numeric, present)) >= len(present):
                self.numeric.append(j)

    def _values(self, row: Row) -> list[str]:
        return [row[j] for j in self.numeric if row[j] not in GAPS]

    def is_data(self, row: Row) -> bool:
        values = self._values(row)
        return 2 * sum(map(looks_numeric, values)) > len(values) and self.is_wide(row)

    def is_wide(self, row: Row) -> bool:
        return 2 * _n_filled(row) > self.n_filled

    def n_words(self, row: Row) -> int:
        """How many of the numeric columns have something here that is no kind of number."""
        values = self._values(row)
        return sum(not (looks_numeric(cell) or _MEASUREMENT.match(cell)) for cell in values)

    def n_names(self, row: Row) -> int:
        return len({row[j] for j in self.used} - {""})


def find_table(name: str, grid: Grid, header: Header, notes: list[str]) -> Layout:
    grid = grid.without_empty_rows()
    if not len(grid):
        raise DataError(f"{name} is empty.")
    at = _stated_header(name, grid, header)
    sample = _Sample(grid, 0 if at is None else at)
    if header == "auto":
        at = _find_header(grid, sample, notes)
    start = _first_wide(sample) if header == "auto" else 0
    if at is not None:
        start = _skip_units(grid, sample, at + 1, notes)
    body = _without_footer(grid.take(slice(start, None)), sample, notes)
    if at is not None and sample.numeric:
        body = _without_repeats(body, sample.rows[at])
    if not len(body):
        raise DataError(f"{name} has no rows of data below {grid.quote(at or 0)}.")

    usual = int(np.bincount(body.widths).argmax())
    names = [""] * usual if at is None else sample.rows[at][: grid.widths[at]]
    if at is not None and usual == len(names) + 1 and is_filled(body.columns[usual - 1]).any():
        _check_row_names(name, body, len(names), notes)
        names = ["", *names]
    _check_widths(name, body, names, notes)
    return _name_columns(body, names, notes)


def _stated_header(name: str, grid: Grid, header: Header) -> int | None:
    if header is True:
        return 0
    if header == "auto" or not header:
        return None
    if header not in grid.lines:
        raise ArgumentError(f"header={header} names a line that is empty or is not in {name}.")
    return int(np.searchsorted(grid.lines, header))


def _find_header(grid: Grid, sample: _Sample, notes: list[str]) -> int | None:
    rows = sample.rows
    if _heads_one_column(grid, sample):
        return 0
    if sample.numeric:
        # One row with a number may be a detail such as "Year, 2024". Two in a row are data.
        is_data = chain(map(sample.is_data, rows), [True])
        first = next((i for i, pair in enumerate(pairwise(is_data)) if all(pair)), len(rows) - 1)
        candidates = [i for i in range(first + 1) if sample.n_words(rows[i])]
        candidates = [i for i in candidates if i < first or not any(map(sample.is_wide, rows[:i]))]
        candidates = [i for i in candidates if sample.is_wide(rows[i]) or _fits(grid, i)]
    else:
        first, candidates = 0, [i for i, row in enumerate(rows) if sample.is_wide(row)][:1]
    if not candidates:
        return _header_of_numbers(grid, sample, notes)

    usual = np.bincount(grid.widths[first : first + _SAMPLE]).argmax()

    def merit(i: int) -> tuple[int, ...]:
        is_comment = rows[i][0].startswith("#") and i != candidates[-1]
        fits = grid.widths[i] in (usual, usual - 1)
        n_names = sample.n_names(rows[i]) + _lacks_corner(grid, sample, i, int(usual))
        names = [cell for cell in rows[i] if cell]
        plain = sum(bool(_NAME.fullmatch(cell)) for cell in names) / len(names)
        # Of equally good rows, titles are those above an empty line, and units the lower ones.
        # Where spaces separate, any title may have the right number of words.
        block, lowness = int(grid.lines[i]) - i, i if grid.sep == WHITESPACE else -i
        is_new = not _is_like_data(sample, i)
        return not is_comment, fits, n_names, is_new, block, plain >= 0.6, lowness

    at = max(candidates, key=merit)
    for i in range(at):
        is_rival = grid.lines[at] - grid.lines[i] == at - i and merit(i)[:3] == merit(at)[:3]
        if is_rival or sample.is_data(rows[i]):
            notes.append(
                f"The names were taken from {grid.quote(at)}, leaving out what is above it, such "
                f"as {grid.quote(i)}. Pass header= with the line of the names to settle it."
            )
            break
    return at


def _heads_one_column(grid: Grid, sample: _Sample) -> bool:
    """R writes a single column with row names under a header of a single name."""
    if len(grid) < 2 or len(grid.columns) != 2 or _n_filled(sample.rows[0]) != 1:
        return False
    is_adjacent = grid.lines[1] == grid.lines[0] + 1
    has_corner = not sample.rows[0][0] or (grid.quotes_first and grid.widths[0] == 1)
    return is_adjacent and has_corner and not sample.n_words(sample.rows[1])


def _fits(grid: Grid, i: int) -> bool:
    """Whether a row with few names is followed at once by rows of its own width."""
    return i == 0 and _n_filled(grid.rows(0, 1)[0]) > 1 and grid.widths[0] == grid.widths[-1]


def _lacks_corner(grid: Grid, sample: _Sample, i: int, usual: int) -> bool:
    """The header of a table with row names is one name short, and none the worse for it."""
    filled = _n_filled(sample.rows[i])
    blank_corner = filled == usual - 1 and not sample.rows[i][0]
    return blank_corner or (filled == grid.widths[i] == usual - 1 and grid.sep != WHITESPACE)


def _is_like_data(sample: _Sample, i: int) -> bool:
    row, below = sample.rows[i], sample.rows[i + 1 :]
    labels = [j for j in sample.used if j not in sample.numeric and row[j]]
    return any(other[j] == row[j] and other != row for j in labels for other in below)


def _first_wide(sample: _Sample) -> int:
    return next((i for i, row in enumerate(sample.rows) if sample.is_wide(row)), 0)


def _header_of_numbers(grid: Grid, sample: _Sample, notes: list[str]) -> int | None:
    """Years, 0, 1, 2 and names like 1st are a header. Other numbers are the first row of data."""
    at = _first_wide(sample)
    cells = [sample.rows[at][j] for j in sample.numeric if sample.rows[at][j]]
    if cells and not any(looks_numeric(cell) or cell in GAPS for cell in cells):
        return at
    if len(cells) > 1 and all(cell.isdecimal() for cell in cells):
        numbers = [int(cell) for cell in cells]
        steps = {after - before for before, after in pairwise(numbers)}
        are_years = min(steps) > 0 and len(steps) == 1 and 1800 <= numbers[0] < numbers[-1] <= 2200
        if are_years or (len(numbers) > 2 and numbers == list(range(len(numbers)))):
            return at
    notes.append(
        f"There seems to be no header, since {grid.quote(at)} holds numbers, so the columns are "
        f"named V1, V2 and so on. Pass header=None to confirm it, or header={grid.lines[at]}."
    )
    return None


def _skip_units(grid: Grid, sample: _Sample, start: int, notes: list[str]) -> int:
    while start < len(sample.rows) - 1:
        row = sample.rows[start]
        words = sample.n_words(row)
        labels = [row[j] for j in sample.used if j not in sample.numeric]
        in_brackets = any(re.fullmatch(r"[(\[].*[)\]]", row[j]) for j in sample.numeric)
        if any(looks_numeric(row[j]) for j in sample.numeric):
            break
        if set(labels) <= {"", "-"}:
            is_units = words > 0 or set(row) - {""} == {"-"}
        else:
            is_units = in_brackets or (words > 1 and not _is_like_data(sample, start))
        if not is_units:
            break
        notes.append(
            f"Left out {grid.quote(start)}, which has none of the numbers of the rows below. "
            f"If those are the names, pass header={grid.lines[start]}."
        )
        start += 1
    return start


def _without_footer(body: Grid, sample: _Sample, notes: list[str]) -> Grid:
    """Drop the notes below a table: last rows that hold no data and are set apart or short."""
    offset = max(len(body) - 30, 1)
    rows = body.rows(offset, len(body))
    usual = np.bincount(body.widths[:_SAMPLE], minlength=1).argmax()
    end = len(body)
    for i in reversed(range(offset, len(body))):
        row = rows[i - offset]
        first = next(j for j, cell in enumerate(row) if cell)
        is_apart = body.lines[i] > body.lines[i - 1] + 1
        if sample.is_data(row) or looks_numeric(row[first]) or len(sample.used) < 2:
            break
        if sample.is_wide(row) and body.widths[i] == usual and not sample.n_words(row):
            break
        is_alone = _n_filled(row) == 1 and row[first] not in GAPS
        is_remark = is_alone and (first in sample.numeric or bool(re.search(r":| .* ", row[first])))
        is_misfit = body.widths[i] != usual and (is_alone or sample.n_words(row) > 0)
        if is_remark or is_misfit or (is_apart and not sample.is_wide(row)):
            end = i
    if end < len(body):
        more = f" and the {len(body) - end - 1} after it" if end + 1 < len(body) else ""
        notes.append(f"Left out {body.quote(end)}{more}, as a note below the table.")
    return body.take(slice(end))


def _without_repeats(body: Grid, names: Row) -> Grid:
    """Files that were joined end to end have their header several times."""
    same = np.ones(len(body), bool)
    for column, name in zip(body.columns, names, strict=True):
        same &= flags(pc.equal(column, name))
        if not same.any():
            break
    return body.take(~same)


def _check_row_names(name: str, body: Grid, n_names: int, notes: list[str]) -> None:
    """R's write.table has no name above the row names. An unquoted separator looks the same."""
    mismatch = f"names {n_names} columns, but {body.quote(0)} has {n_names + 1} values"
    if not _can_name_rows(body, 0):
        raise DataError(f"The header of {name} {mismatch}. {_ragged_advice(body)}")
    counted = body.columns[0][:_SAMPLE].to_pylist()
    if (
        not body.quotes_first
        and body.sep == ","
        and counted != [*map(str, range(1, len(counted) + 1))]
    ):
        notes.append(
            f"The header {mismatch}, so the first was taken as the row's name. If a comma is "
            "part of a value, put that value in quotation marks."
        )


def _can_name_rows(body: Grid, j: int) -> bool:
    return bool(is_filled(body.columns[j]).all()) and len(body.columns[j].unique()) == len(body)


def _check_widths(name: str, body: Grid, names: Row, notes: list[str]) -> None:
    n_named = max((j + 1 for j, cell in enumerate(names) if cell), default=len(names))
    # In a spreadsheet's export every row is as wide as the header, whatever it holds.
    long = np.zeros(len(body), bool)
    for column in body.columns[n_named:]:
        long |= is_filled(column) & (body.widths > len(names))
    short = body.widths < n_named
    wrong = long | short if body.sep == WHITESPACE else long
    if wrong.any():
        row = int(wrong.argmax())
        raise DataError(
            f"{name} has {len(names)} columns, but {body.quote(row)} has {body.widths[row]}. "
            f"{_ragged_advice(body)}"
        )
    if short.any():
        row = int(short.argmax())
        others = f" and {short.sum() - 1:,} more" if short.sum() > 1 else ""
        notes.append(
            f"There are fewer than {n_named} values on {body.quote(row)}{others}. The last "
            "columns were taken to be the missing ones; check that they are."
        )


def _ragged_advice(body: Grid) -> str:
    if body.sep == WHITESPACE:
        mend = "Write NA for a missing value, and quote text that has spaces"
    else:
        mend = f"Put quotation marks around values that contain {body.sep!r}"
    return f"{mend}; or pass sep= or header= if the separator or the header was mistaken."


def _name_columns(body: Grid, names: Row, notes: list[str]) -> Layout:
    names = [unicodedata.normalize("NFC", " ".join(name.split())) for name in names]
    if body.sep and names[0].startswith("# ") and not names[0].startswith("# of "):
        names[0] = names[0][2:]  # As numpy.savetxt writes a header.
    kept = [j for j, name in enumerate(names) if name or is_filled(body.columns[j]).any()]
    row_names = None
    if len(kept) > 1 and not names[kept[0]] and names[kept[1]] and _can_name_rows(body, kept[0]):
        row_names = kept.pop(0)
    positions: dict[str, int] = {}
    copies: Counter[str] = Counter()
    taken = set(names)
    for number, j in enumerate(kept, 1):
        name = stem = names[j] or f"V{number}"
        # As R's make.unique: x, x.1, x.2.
        while name in positions or (name != names[j] and name in taken):
            copies[stem] += 1
            name = f"{stem}.{copies[stem]}"
        if names[j] and name != stem:
            notes.append(f'Another column is also named "{stem}", and is now "{name}".')
        positions[name] = j
    return Layout(body, positions, row_names)


def _n_filled(row: Row) -> int:
    return len(row) - row.count("")
