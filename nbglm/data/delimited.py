"""Finding the separator of a text file, and splitting its lines into cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from nbglm.data.grid import WHITESPACE, Grid, is_text, transpose, trim
from nbglm.data.numbers import looks_numeric
from nbglm.errors import DataError

_HEAD = 200  # Lines that decide the separator, and within which any title must end.
_TAIL = 30  # Lines within which any footer must begin.
_QUOTED = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*"')
_WORD = re.compile(r""""((?:[^"]|"")*)"(?!\S)|'([^']*)'(?!\S)|([^ \t]+)""")
# Code fences, and the rules of Markdown and of database consoles.
_DECORATION = re.compile(r"\s*(```\w*|[-=+|: ]*[-=]{3}[-=+|: ]*)\s*")

Record = tuple[int, list[str]]


def split_text(name: str, content: bytes, sep: str | None, notes: list[str]) -> Grid:
    if declared := re.match(rb'(?i)"?sep=([ -~\t])"?[,;\t]*(?=\n)', content):
        sep = sep or declared[1].decode()
        content = content[declared.end() :]
    head = b"".join(islice(io.BytesIO(content), _HEAD))
    sep = sep or _find_separator(head.decode())
    # write.table escapes a quotation mark with a backslash, where everything else doubles it.
    if b"\\" in content and re.search(rb'\\"(?![,;|\t\n]|$)', content):
        content = content.replace(b'\\"', b'""')
    quotes_first = head.rstrip().rpartition(b"\n")[2].startswith(b'"')

    grid = _split_long(name, content, len(head), sep) or _split(name, content, sep, notes)
    return replace(grid, quotes_first=quotes_first)


def _split(name: str, content: bytes, sep: str, notes: list[str]) -> Grid:
    records = list(_records(name, content.decode(), sep, notes))
    lines = np.array([line for line, _ in records], np.intp)
    widths = np.array([len(cells) for _, cells in records], np.intp)
    return Grid(transpose([cells for _, cells in records]), lines, widths, sep)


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
    n_rows, at = len(middle[0]), int(np.searchsorted(ends.lines, _HEAD + 1))
    middle += [pa.repeat("", n_rows)] * (len(ends.columns) - width)
    pairs = zip(ends.columns, middle, strict=True)
    columns = [pa.concat_arrays([cells[:at], between, cells[at:]]) for cells, between in pairs]
    lines = np.r_[ends.lines[:at], np.arange(n_rows) + _HEAD + 1, ends.lines[at:] + n_rows]
    return Grid(columns, lines, np.insert(ends.widths, at, np.full(n_rows, width)), sep)


def _find_separator(text: str) -> str:
    lines = [line for line in _QUOTED.sub("q", text).split("\n") if line.strip()]
    lines = [line for line in lines if not _DECORATION.fullmatch(line)]
    lines = [line for line in lines if not line.startswith("# ")] or lines
    # One column of numbers, whose commas are then decimal.
    if len(lines) > 1 and not re.search("[,;\t|]", lines[0]):
        one_number = re.compile(r"\s*-?\d+(,\d+)?\s*|NA")
        if all(map(one_number.fullmatch, lines[1:])) and not looks_numeric(lines[0]):
            return "\t"
    scores = {sep: _score(lines, sep) for sep in ("\t", ";", ",", "|", WHITESPACE)}
    return max(scores, key=scores.__getitem__)


def _score(lines: list[str], sep: str) -> float:
    """The right separator gives rows of one width, a header as wide, and cells free of others."""
    rows = [line.split(None if sep == WHITESPACE else sep) for line in lines]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    least = max(2, len(rows) / 2) if sep == WHITESPACE else 2
    if widths.total() < min(least, len(rows)) or not widths:
        return 0.0
    width, count = widths.most_common(1)[0]
    cells = [cell.strip() for row in rows if len(row) == width for cell in row[:50]]
    is_prose = "q" not in cells and not any(map(looks_numeric, cells))
    if sep == WHITESPACE and is_prose and count < 0.9 * len(rows):
        return 0.0
    leftover = re.compile(r"[\t;,|]|\d +-?\d")
    clean = sum(not leftover.search(cell) or looks_numeric(cell) for cell in cells) / len(cells)
    wordy = {len(row) for row in rows[:30] if not any(map(looks_numeric, row))}
    header = 0.5 if width in wordy else 0.4 if width > 2 and width - 1 in wordy else 0.0
    # Spaces turn up in titles and labels, so they must win clearly.
    return count / len(rows) + clean + header - 0.15 * (sep == WHITESPACE)


def _records(name: str, text: str, sep: str, notes: list[str]) -> Iterator[Record]:
    lines = text.split("\n")
    if sep == WHITESPACE:
        yield from _spaced_records(lines)
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=sep, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            if reader.line_num > done + 1:
                _check_quotes(lines[done : reader.line_num], done + 1, sep, len(cells), notes)
            if not _DECORATION.fullmatch(lines[done]):
                yield done + 1, cells
            done = reader.line_num
    except csv.Error:
        raise DataError(
            f"{name} has a quotation mark on line {done + 1:,} that is not closed: "
            f"{lines[done][:60]}. Close it or remove it."
        ) from None


def _spaced_records(lines: list[str]) -> Iterator[Record]:
    first = next((i for i, line in enumerate(lines) if line.strip() and line[0] != "#"), 0)
    for i, line in enumerate(lines):
        if i < first or line.startswith("# "):
            # A comment, unless it is the header as numpy.savetxt writes it.
            names, below = _words(line.lstrip("#")), _words(lines[first])
            if i == first - 1 and len(names) == len(below) and any(map(looks_numeric, below)):
                yield i + 1, names
        elif not _DECORATION.fullmatch(line):
            yield i + 1, _words(line)


def _words(line: str) -> list[str]:
    if line.isascii() and '"' not in line and "'" not in line:
        return line.split()
    return [
        double.replace('""', '"') or single or bare for double, single, bare in _WORD.findall(line)
    ]


def _check_quotes(lines: list[str], first: int, sep: str, width: int, notes: list[str]) -> None:
    """A cell may hold a line break, but a stray quotation mark swallows rows in the same way."""
    text = re.sub(f'" +(?={re.escape(sep)}|$)', '"', "\n".join(lines))
    list(csv.reader([text], delimiter=sep, skipinitialspace=True, strict=True))
    if width > 1 and all(line.count(sep) == width - 1 for line in lines):
        notes.append(
            f"Quotation marks join lines {first:,} to {first + len(lines) - 1:,} into one row. "
            "If they are separate rows, remove the marks."
        )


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
    if sep == WHITESPACE:
        irregular = [b"  ", b"\t", b"\n ", b" \n", b"'", b"#", b'\\"']
    else:
        irregular = [sep.encode() + b' "', b'\n "', b'\\"'] if b'"' in content else []
    # Searching for one byte is much the quickest, and usually rules a mark out.
    irregular = [mark for mark in irregular if all(byte in content for byte in mark)]
    if not sep.isascii() or any(content.find(mark, max(start - 1, 0)) >= 0 for mark in irregular):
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
    if b'"' in content and len(table) != content.count(b"\n", start, stop - 1) + 1:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    return [trim(column) if is_text(column) else column for column in columns]
