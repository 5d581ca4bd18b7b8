"""Finding the table among a file's rows: its header, row names and footer."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow.compute as pc

from nbglm.data.columns import GAPS
from nbglm.data.grid import WHITESPACE, Grid, flags, is_filled
from nbglm.data.header import SAMPLE, Row, Sample, find_header, first_row, n_filled, skip_units
from nbglm.data.numbers import looks_numeric
from nbglm.errors import ArgumentError, DataError

_SENTENCE = re.compile(r"^[*†]|^[^\W\d][\w ]*: |^\w\S*( \S+){3}")

Header = int | Literal["auto"] | None


@dataclass(frozen=True)
class Layout:
    body: Grid
    positions: dict[str, int]  # The grid's column for each name.
    row_names: int | None


def find_table(name: str, grid: Grid, header: Header, notes: list[str]) -> Layout:
    grid = grid.without_empty_rows()
    if not len(grid):
        raise DataError(f"{name} is empty.")
    at = _stated_header(name, grid, header)
    sample = Sample(grid, 0 if at is None else at)
    if header == "auto":
        at = find_header(grid, sample, notes)
    start = first_row(grid, sample) if header == "auto" else 0
    if at is not None:
        start = skip_units(grid, sample, at + 1, notes)
        if any(grid.is_padded(j, slice(at, at + 1)) for j in grid.padded):
            grid = replace(grid, padded={})  # The spaces are layout, in the rows too.
    body = _without_footer(grid.take(slice(start, None)), sample, notes)
    body = _without_comments(body, notes)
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
        raise ArgumentError(f"{name} has nothing on line {header}, so header={header} is wrong.")
    return int(np.searchsorted(grid.lines, header))


def _without_footer(body: Grid, sample: Sample, notes: list[str]) -> Grid:
    """Drop the notes below a table: last rows that hold no data and are set apart or short."""
    offset = max(len(body) - 30, 1)
    rows = body.rows(offset, len(body))
    usual = np.bincount(body.widths[:SAMPLE], minlength=1).argmax()
    end = len(body)
    for i in reversed(range(offset, len(body))):
        row = rows[i - offset]
        first = next(j for j, cell in enumerate(row) if cell)
        is_apart = body.lines[i] > body.last_line(i - 1) + 1
        if sample.is_data(row) or looks_numeric(row[first]) or len(sample.used) < 2:
            break
        if sample.is_wide(row) and body.widths[i] == usual and not sample.n_words(row):
            break
        is_alone = n_filled(row) == 1 and row[first] not in GAPS
        is_remark = is_alone and (first in sample.numeric or _is_remark(row, first, sample))
        is_misfit = body.widths[i] != usual and (is_alone or sample.n_words(row) > 0)
        if is_remark or is_misfit or (is_apart and not sample.is_wide(row)):
            end = i
    if end < len(body):
        more = f" and the {len(body) - end - 1} after it" if end + 1 < len(body) else ""
        notes.append(f"Left out {body.quote(end)}{more}, as a note below the table.")
    return body.take(slice(end))


def _is_remark(row: Row, j: int, sample: Sample) -> bool:
    """Whether a cell at the left edge reads as a sentence, in a column whose others do not."""
    above = [other[j] for other in sample.rows[1:] if n_filled(other) > 1]
    is_usual = 4 * sum(bool(_SENTENCE.search(cell)) for cell in above) > len(above)
    return j == sample.used[0] and bool(_SENTENCE.search(row[j])) and not is_usual


def _without_comments(body: Grid, notes: list[str]) -> Grid:
    """Drop lines that begin with # and are too short to be rows."""
    is_short = body.widths < np.bincount(body.widths, minlength=1).argmax()
    if not is_short.any():
        return body
    is_comment = is_short & flags(pc.starts_with(body.columns[0], "#"))
    if is_comment.any():
        more = f" and {is_comment.sum() - 1:,} more" if is_comment.sum() > 1 else ""
        notes.append(f"Left out {body.quote(int(is_comment.argmax()))}{more}, as a comment.")
    return body.take(~is_comment)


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
    mismatch = f"{n_names + 1} values on {body.quote(0)}, one more than the header has names"
    if not _can_name_rows(body, 0):
        raise DataError(f"{name} has {mismatch}. {_ragged_advice(body)}")
    first = body.columns[0][:SAMPLE].to_pylist()
    is_count = any(first == [*map(str, range(one, one + len(first)))] for one in (0, 1))
    is_measured = all(map(looks_numeric, first)) and not all(map(str.isdecimal, first))
    if not is_count and (is_measured or not body.quotes_first):
        notes.append(
            f"There are {mismatch}, so the first was taken as the row's name, as R does. If it is "
            "data, add its name to the header; if a value holds the separator, quote it."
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
            f"{name} has rows of different lengths: {body.widths[row]} on {body.quote(row)}, where "
            f"{len(names)} values are expected. "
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
    unique = unique_names([names[j] for j in kept], notes)
    return Layout(body, dict(zip(unique, kept, strict=True)), row_names)


def unique_names(names: Row, notes: list[str]) -> Row:
    """As R's make.unique: x, x.1, x.2. The third column, if it has no name, is V3."""
    unique: dict[str, None] = {}
    copies: Counter[str] = Counter()
    taken = set(names)
    for number, given in enumerate(names, 1):
        name = stem = given or f"V{number}"
        while name in unique or (name != given and name in taken):
            copies[stem] += 1
            name = f"{stem}.{copies[stem]}"
        if given and name != stem:
            notes.append(f'Another column is also named "{stem}", and is now "{name}".')
        unique[name] = None
    return list(unique)
