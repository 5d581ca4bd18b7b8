"""Splitting a text file into cells: by Arrow where its rows are regular, else line by line."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from nbglm.data.grid import DECORATION, WHITESPACE, Grid, Record, is_text, transpose
from nbglm.data.quoting import is_strict, records, with_doubled_quotes
from nbglm.data.separator import find_separator
from nbglm.data.spaced import aligned_records, fixed_records, spaced_records
from nbglm.errors import DataError

_HEAD = 200  # Lines that decide the separator, and within which any title must end.
_TAIL = 30  # Lines within which any footer must begin.


def split_text(name: str, content: bytes, sep: str | None, notes: list[str]) -> Grid:
    if declared := re.match(rb'(?i)"?sep=([ -~\t])"?[,;\t]*(?=\n)', content):
        sep = sep or declared[1].decode()
        content = content[declared.end() :]
    is_stated = sep is not None
    sep = sep or find_separator(head_of(content, _HEAD).decode(), notes)
    content = with_doubled_quotes(content, sep, notes)
    head = head_of(content, _HEAD)
    grid = _split_long(name, content, len(head), sep) or _split(name, content, sep, notes)
    widths = grid.widths[grid.widths > 0]
    is_ragged = sep == WHITESPACE and len(widths) and widths.min() < widths.max()
    # Words alone give no sign of a separator, but for the wide gaps between their names.
    is_unsplit = len(grid.columns) == 1 and re.match(rb".*\S  +\S", head)
    if (
        not is_stated
        and (is_ragged or is_unsplit)
        and (aligned := aligned_records(content.decode(), notes))
    ):
        return _grid(aligned, WHITESPACE).trimmed()
    quotes_first = head.rstrip().rpartition(b"\n")[2].startswith(b'"')
    # Spaces beside tabs line the columns up, unless the file quotes what it means to keep.
    is_exact = sep not in (WHITESPACE, "\t") or b'"' in content
    return replace(grid, quotes_first=quotes_first).trimmed(remember=is_exact)


def split_fixed(content: bytes, widths: Sequence[int]) -> Grid:
    return _grid(fixed_records(content.decode(), widths), WHITESPACE).trimmed()


def head_of(content: bytes, n_lines: int) -> bytes:
    """The first lines, and as many more as close a quoted cell."""
    stop = 0
    for _ in range(n_lines):
        stop = content.find(b"\n", stop) + 1 or len(content)
    end, is_open = stop, content.count(b'"', 0, stop) % 2
    for _ in range(100 * n_lines):
        if not is_open or end == len(content):
            break
        start, end = end, content.find(b"\n", end) + 1 or len(content)
        is_open ^= content.count(b'"', start, end) % 2
    return content[: stop if is_open else end]


def _split(name: str, content: bytes, sep: str, notes: list[str]) -> Grid:
    text = content.decode()
    if sep == WHITESPACE:
        return _grid(spaced_records(text, notes), sep)
    rows = list(records(name, text, sep, notes))
    if sep == "|" or any(len(cells) > 1 for _, cells in rows):
        rows = [row for row in rows if not _is_decoration(row[1], sep)]
    return _grid(rows, sep)


def _is_decoration(cells: list[str], sep: str) -> bool:
    return (sep == "|" or len(cells) == 1) and bool(DECORATION.fullmatch(sep.join(cells)))


def _grid(found: Iterable[Record], sep: str) -> Grid:
    rows = [(line, [] if cells == [""] else cells) for line, cells in found]
    lines = np.array([line for line, _ in rows], np.intp)
    widths = np.array([len(cells) for _, cells in rows], np.intp)
    return Grid(transpose([cells for _, cells in rows]), lines, widths, sep)


def _split_long(name: str, content: bytes, start: int, sep: str) -> Grid | None:
    """Titles and footers are ragged, but Arrow can split the regular rows between them."""
    stop = len(content)
    for _ in range(_TAIL):
        stop = max(content.rfind(b"\n", 0, stop - 1) + 1, 1)
    top, bottom = content[:start], content[stop:]
    if stop <= start or top.count(b'"') % 2 or bottom.count(b'"') % 2:
        return None
    notes: list[str] = []
    try:
        ends = _split(name, top + bottom, sep, notes)
    except DataError:
        return None
    width = int(np.bincount(ends.widths[ends.widths > 0], minlength=1).argmax())
    middle = None if notes or not width else split_regular(content[:stop], start, sep, width)
    if middle is None:
        return None
    below = top.count(b"\n") + 1
    n_rows, at = len(middle[0]), int(np.searchsorted(ends.lines, below))
    middle += [pa.repeat("", n_rows)] * (len(ends.columns) - width)
    pairs = zip(ends.columns, middle, strict=True)
    columns = [pa.concat_arrays([cells[:at], between, cells[at:]]) for cells, between in pairs]
    lines = np.r_[ends.lines[:at], np.arange(n_rows) + below, ends.lines[at:] + n_rows]
    return Grid(columns, lines, np.insert(ends.widths, at, np.full(n_rows, width)), sep)


def split_regular(
    content: bytes,
    start: int,
    sep: str,
    width: int,
    types: Mapping[int, pa.DataType] | None = None,
    gaps: Sequence[str] = (),
    decimal: str = ".",
) -> list[pa.Array] | None:
    """The columns from byte `start` on, provided that each line is one full row.

    Those in `types` are read as numbers, in which `gaps` are missing. The rest stay text.
    """
    irregular = [b"  ", b"\t", b"\n ", b" \n", b"'", b"#"] if sep == WHITESPACE else []
    # Searching for one byte is much the quickest, and usually rules a mark out.
    irregular = [mark for mark in irregular if all(byte in content for byte in mark)]
    if not sep.isascii() or any(content.find(mark, max(start - 1, 0)) >= 0 for mark in irregular):
        return None
    # Arrow passes over misplaced quotation marks without a word.
    if b'"' in content and not is_strict(content[start:], sep):
        return None
    stop = len(content)
    while stop > start and content[stop - 1 : stop] == b"\n" and types:
        stop -= 1
    schema = {str(j): (types or {}).get(j, pa.string()) for j in range(width)}
    data = pa.py_buffer(content)[start:stop]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=list(schema), block_size=2**22),
            pyarrow.csv.ParseOptions(delimiter=sep, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=schema, null_values=gaps, decimal_point=decimal, check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    # Only quotation marks can make one row of several lines.
    if b'"' in content and len(table) != _count_lines(data):
        return None
    # Numbers stay in pieces, since NumPy will want a copy of its own.
    return [one.combine_chunks() if is_text(one) else one for one in table.columns]


def _count_lines(data: pa.Buffer) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8)[:-1] == ord("\n"))) + 1
