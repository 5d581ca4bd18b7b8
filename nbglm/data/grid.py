"""A file's cells as text, before anything is known of headers or types."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nbglm.core.arrays import Bools, Ints

WHITESPACE = " "
# Code fences, and the rules of Markdown and of database consoles.
DECORATION = re.compile(r"\s*(```\w*|(?=.*[-=]{3})[-=+|: ]+)\s*")
_PADDING = " \t\r\n\u00a0\u2007\u2009\u200b\u200e\u200f\u202f\u3000"

_BYTES = pa.large_binary()

Record = tuple[int, list[str]]  # The line on which a row begins, and its cells.


@dataclass(frozen=True)
class Grid:
    # Trimmed text, in which an empty cell is "". In a large clean file, some are numbers already.
    columns: list[pa.Array]
    lines: Ints  # Where each row is in the file, from 1.
    widths: Ints  # How many fields each row had.
    sep: str | None = None  # None in a workbook.
    quotes_first: bool = False  # Whether rows begin with a quotation mark, as R's row names do.
    stored_numbers: Bools | None = None  # Rows × columns: the cells a workbook holds as numbers.
    decimal: str | None = None  # The mark in the columns that are numbers already.
    padded: Mapping[int, pa.Array] = field(default_factory=dict)  # Columns before trimming.

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"{'line' if self.sep else 'row'} {self.lines[row]:,}"

    def last_line(self, row: int) -> int:
        """Where a row ends, which is further down if a cell of a text file holds a line break."""
        cells = (self.padded.get(j, column)[row].as_py() for j, column in enumerate(self.columns))
        return int(self.lines[row]) + sum(str(cell).count("\n") for cell in cells if self.sep)

    def rows(self, start: int, stop: int) -> list[list[str]]:
        pieces = [as_text(column[start:stop]).to_pylist() for column in self.columns]
        return [list(row) for row in zip(*pieces, strict=True)]

    def quote(self, row: int) -> str:
        """A row's place and its first few cells, for a message."""
        text = ", ".join(filter(None, self.rows(row, row + 1)[0]))
        shown = text if len(text) <= 60 else f"{text[:60]}..."
        return f'{self.place(row)} ("{shown}")'

    def take(self, rows: slice | Bools) -> Grid:
        if not isinstance(rows, slice) and rows.all():
            return self

        def part(column: pa.Array) -> pa.Array:
            return column[rows] if isinstance(rows, slice) else column.filter(pa.array(rows))

        stored = None if self.stored_numbers is None else self.stored_numbers[rows]
        return replace(
            self,
            columns=list(map(part, self.columns)),
            padded={j: part(column) for j, column in self.padded.items()},
            lines=self.lines[rows],
            widths=self.widths[rows],
            stored_numbers=stored,
        )

    def trimmed(self, *, remember: bool = False) -> Grid:
        columns = list(map(_trimmed, self.columns))
        pairs = enumerate(zip(self.columns, columns, strict=True))
        padded = {j: old for j, (old, new) in pairs if remember and new is not old and old != new}
        return replace(self, columns=columns, padded=padded)

    def is_padded(self, j: int, rows: slice = slice(None)) -> bool:
        return j in self.padded and not self.padded[j][rows].equals(self.columns[j][rows])

    def without_empty_rows(self) -> Grid:
        filled = np.zeros(len(self), bool)
        for column in self.columns:
            filled |= is_filled(column)
            if filled.all():
                break
        return self.take(filled)


def _trimmed(cells: pa.Array) -> pa.Array:
    if not is_text(cells):
        return cells
    # As signed bytes, the spaces of ASCII and all that is not ASCII come before "!".
    if np.frombuffer(joined(cells), np.int8).min(initial=127) >= ord("!"):
        return cells
    return pc.utf8_trim(cells, _PADDING)


def joined(cells: pa.Array) -> pa.Buffer:
    """The bytes of text cells end to end, uncopied. One search of them can rule out every cell."""
    _, offsets, data = cells.buffers()
    if not len(cells) or data is None:
        return pa.py_buffer(b"")
    ends = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    return data[int(ends[0]) : int(ends[-1])]


def holds(content: bytes | pa.Buffer, pattern: str, kind: pa.DataType = _BYTES) -> bool:
    """Whether the pattern is found. Arrow's engine takes linear time and never backtracks."""
    offsets = pa.array([0, len(content)], pa.int64()).buffers()[1]
    whole = pa.Array.from_buffers(kind, 1, [None, offsets, pa.py_buffer(content)])
    return bool(pc.match_substring_regex(whole, pattern)[0].as_py())


def transpose(rows: Sequence[Sequence[str]]) -> list[pa.Array]:
    return [pa.array(cells, pa.string()) for cells in zip_longest(*rows, fillvalue="")]


def flags(mask: pa.Array) -> Bools:
    """An Arrow mask in NumPy, false where it is null."""
    return (mask.fill_null(False) if mask.null_count else mask).to_numpy(zero_copy_only=False)


def blanked(cells: pa.Array, rows: Bools) -> pa.Array:
    """The cells, with null in these rows."""
    if not rows.any():
        return cells
    # Only the bits that mark nulls are made anew. (if_else, in Arrow 14, garbles a slice of text.)
    valid = np.r_[np.zeros(cells.offset, bool), flags(cells.is_valid()) & ~rows]
    buffers = [pa.py_buffer(np.packbits(valid, bitorder="little")), *cells.buffers()[1:]]
    return pa.Array.from_buffers(cells.type, len(cells), buffers, offset=cells.offset)


def is_text(cells: pa.Array) -> bool:
    return pa.types.is_string(cells.type)


def as_text(cells: pa.Array) -> pa.Array:
    return cells if is_text(cells) else cells.cast(pa.string()).fill_null("")


def is_filled(cells: pa.Array) -> Bools:
    if not is_text(cells):
        return flags(cells.is_valid())
    return pc.binary_length(cells).to_numpy() > 0


def matches(cells: pa.Array, pattern: str) -> Bools:
    return flags(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def all_match(cells: pa.Array, pattern: str) -> bool:
    """Whether every cell that is not null matches. The first few usually settle it."""
    if not matches(cells[:100].drop_null(), pattern).all():
        return False
    return len(cells) <= 100 or bool(matches(cells.unique().drop_null(), pattern).all())
