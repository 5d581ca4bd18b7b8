"""Telling the header from titles, rows of units and data."""

from __future__ import annotations

import re
from itertools import chain, pairwise

import numpy as np

from nbglm.data.columns import GAPS
from nbglm.data.grid import WHITESPACE, Grid
from nbglm.data.numbers import looks_numeric

Row = list[str]

SAMPLE = 200
_MEASUREMENT = re.compile(r"[<>~≤≥]?\s*-?[.,]?\d")
_UNIT = "[kmµ]?g|[kcmµ]?m|[md]?[lL]|m?s|sec|min|hr?|yrs?|years|days|ft|in|lbs?|mph|USD|EUR|count"
_NAME = re.compile(rf"(?!(?:{_UNIT})$)[^\W\d][\w.]*")


class Sample:
    """The first rows, and what the columns seem to hold."""

    def __init__(self, grid: Grid, start: int) -> None:
        self.rows = grid.rows(0, start + max(20, min(SAMPLE, 50_000 // len(grid.columns))))
        # The later rows are the surest to be data, so long as they are as full as most.
        later = self.rows[start:][len(self.rows[start:]) // 3 :]
        self.n_filled = float(np.median([n_filled(row) for row in later]))
        self.used = [j for j, cells in enumerate(zip(*self.rows, strict=True)) if any(cells)]
        self.numeric = []
        for j, cells in enumerate(zip(*filter(self.is_wide, later), strict=True)):
            present = [cell for cell in cells if cell not in GAPS]
            if present and 2 * sum(map(looks_numeric, present)) >= len(present):
                self.numeric.append(j)

    def _values(self, row: Row) -> list[str]:
        return [row[j] for j in self.numeric if row[j] not in GAPS]

    def is_data(self, row: Row) -> bool:
        values = self._values(row)
        return 2 * sum(map(looks_numeric, values)) > len(values) and self.is_wide(row)

    def is_wide(self, row: Row) -> bool:
        return 2 * n_filled(row) > self.n_filled

    def n_words(self, row: Row) -> int:
        """How many of the numeric columns have something here that is no kind of number."""
        values = self._values(row)
        return sum(not (looks_numeric(cell) or _MEASUREMENT.match(cell)) for cell in values)

    def n_names(self, row: Row) -> int:
        return len({row[j] for j in self.used} - {""})


def find_header(grid: Grid, sample: Sample, notes: list[str]) -> int | None:
    """The row of names, unless what it holds turns up again as data below it."""
    at = _likeliest_header(grid, sample, notes)
    if at is None or grid.widths[at] < np.median(grid.widths[at : at + SAMPLE]):
        return at
    if [row[0] for row in sample.rows[at : at + 3]] in (["", "0", "1"], ["", "1", "2"]):
        return at  # The empty corner above row names.
    row, below = sample.rows[at], sample.rows[at + 1 :]
    others = [other for other in below if other != row]
    named = [j for j in sample.used if row[j]]
    recurring = [j for j in named if _belongs(row[j], [other[j] for other in others])]
    if 2 * len(recurring) > len(named) and not sample.n_words(row) and len(named) > 1:
        notes.append(_no_header(grid, at, "holds values like those below it"))
        return None
    # A column may well be named after one of its levels, if the numeric ones have names too.
    is_repeated = len(others) < len(below) and not sample.numeric
    if (recurring or is_repeated) and not sample.n_words(row):
        notes.append(
            f"The names were taken from {grid.quote(at)}, though there are values like them below. "
            f"Pass header={grid.lines[at]} to confirm it, or header=None if that row is data."
        )
    return at


def _belongs(cell: str, column: list[str]) -> bool:
    """Whether a would-be name is one of its column's values, or a code or date of their shape."""
    if cell.isdecimal() and len(cell) <= 4:
        # Years above years, and 0, 1, 2 above small codes. Above other numbers they are names.
        like = r"1[89]\d\d|2[01]\d\d" if len(cell) == 4 else r"\d"
        return bool(column) and all(other in GAPS or re.fullmatch(like, other) for other in column)
    if cell in column:
        return True
    if not re.search(r"\d", cell):
        return False
    shape = re.sub(r"\d+", "0", cell)
    return 2 * sum(re.sub(r"\d+", "0", other) == shape for other in column) > len(column)


def _no_header(grid: Grid, at: int, reason: str) -> str:
    return (
        f"There seems to be no header, since {grid.quote(at)} {reason}, so the columns are "
        f"named V1, V2 and so on. Pass header=None to confirm it, or header={grid.lines[at]}."
    )


def _likeliest_header(grid: Grid, sample: Sample, notes: list[str]) -> int | None:
    rows = sample.rows
    if _heads_one_column(grid, sample):
        return 0
    if not sample.numeric:
        return _header_of_words(grid, sample, notes)
    # One row with a number may be a detail such as "Year, 2024". Two in a row are data.
    is_data = chain(map(sample.is_data, rows), [True])
    first = next((i for i, pair in enumerate(pairwise(is_data)) if all(pair)), len(rows) - 1)
    candidates = [i for i in range(first + 1) if sample.n_words(rows[i])]
    candidates = [i for i in candidates if i < first or not any(map(sample.is_wide, rows[:i]))]
    candidates = [i for i in candidates if sample.is_wide(rows[i]) or _fits(grid, i)]
    if not candidates:
        return _header_of_numbers(grid, sample, notes)

    usual = np.bincount(grid.widths[first : first + SAMPLE]).argmax()

    def merit(i: int) -> tuple[int, ...]:
        is_comment = rows[i][0].startswith("#") and i != candidates[-1]
        fits = grid.sep != WHITESPACE or grid.widths[i] in (usual, usual - 1)
        # The header of a table with row names is one name short, and none the worse for it.
        has_corner = not rows[i][0] and n_filled(rows[i]) == usual - 1
        n_names = sample.n_names(rows[i]) + has_corner
        if grid.sep == WHITESPACE and i == candidates[-1] and grid.widths[i] == usual - 1:
            n_names += 1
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
            notes.append(_passed_over(grid, at, i))
            break
    return at


def _header_of_words(grid: Grid, sample: Sample, notes: list[str]) -> int:
    """With no numbers to go by, the header is the first row that is not plainly a title."""
    least = min(2, len(sample.used))
    rows = enumerate(sample.rows)
    at = next((i for i, row in rows if sample.is_wide(row) and n_filled(row) >= least), 0)
    if grid.sep == WHITESPACE and list(np.diff(grid.lines[at : at + 3]) > 1) == [True, False]:
        notes.append(_passed_over(grid, at + 1, at))
        return at + 1
    return at


def _passed_over(grid: Grid, header: int, other: int) -> str:
    return (
        f"The names were taken from {grid.quote(header)}, leaving out what is above it, such as "
        f"{grid.quote(other)}. Pass header= with the line of the names to settle it."
    )


def _heads_one_column(grid: Grid, sample: Sample) -> bool:
    """R writes a single column with row names under a header of a single name."""
    if len(grid) < 2 or len(grid.columns) != 2 or n_filled(sample.rows[0]) != 1:
        return False
    is_adjacent = grid.lines[1] == grid.lines[0] + 1
    has_corner = not sample.rows[0][0] or (grid.quotes_first and grid.widths[0] == 1)
    return is_adjacent and has_corner and not sample.n_words(sample.rows[1])


def _fits(grid: Grid, i: int) -> bool:
    """Whether a row with few names is followed at once by rows of its own width."""
    return i == 0 and n_filled(grid.rows(0, 1)[0]) > 1 and grid.widths[0] == grid.widths[-1]


def _is_like_data(sample: Sample, i: int) -> bool:
    row, below = sample.rows[i], sample.rows[i + 1 :]
    labels = [j for j in sample.used if j not in sample.numeric and row[j]]
    return any(other[j] == row[j] and other != row for j in labels for other in below)


def first_row(grid: Grid, sample: Sample) -> int:
    """Where a table with no header begins. Sparse rows that adjoin it are data too."""
    at = _first_wide(sample)
    while at and grid.widths[at - 1] == grid.widths[at] and not sample.n_words(sample.rows[at - 1]):
        if grid.lines[at] > grid.lines[at - 1] + 1:
            break
        at -= 1
    return at


def _first_wide(sample: Sample) -> int:
    return next((i for i, row in enumerate(sample.rows) if sample.is_wide(row)), 0)


def _header_of_numbers(grid: Grid, sample: Sample, notes: list[str]) -> int | None:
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
    notes.append(_no_header(grid, at, "holds numbers"))
    return None


def skip_units(grid: Grid, sample: Sample, start: int, notes: list[str]) -> int:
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


def n_filled(row: Row) -> int:
    return len(row) - row.count("")
