"""Finding the separator of a text file, and splitting its lines into cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from nbglm.data.grid import WHITESPACE, Grid, transpose, trim
from nbglm.data.numbers import looks_numeric
from nbglm.errors import DataError

_HEAD = 200  # Lines that decide the separator, and within which any title must end.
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

    records: list[Record] = []
    bulk = None
    if len(head) < len(content) and head.count(b'"') % 2 == 0:
        records = list(_records(name, head.decode(), sep, []))
        bulk = _split_regular(content, len(head), sep, records)
    if bulk is None:
        records = list(_records(name, content.decode(), sep, notes))
    columns = transpose([cells for _, cells in records])
    lines = np.array([line for line, _ in records], np.intp)
    widths = np.array([len(cells) for _, cells in records], np.intp)
    if bulk is not None:
        blank = pa.repeat("", len(bulk))
        rest = [trim(column).chunks for column in bulk.columns]
        rest += [[blank]] * (len(columns) - len(rest))
        columns = [pa.concat_arrays([top, *more]) for top, more in zip(columns, rest, strict=True)]
        lines = np.append(lines, np.arange(len(bulk)) + _HEAD + 1)
        widths = np.append(widths, np.full(len(bulk), bulk.num_columns))
    return Grid(columns, lines, widths, sep, quotes_first)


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
    leftover = re.compile(r"[\t;,|]|\d +-?\d")
    clean = sum(not leftover.search(cell) or looks_numeric(cell) for cell in cells) / len(cells)
    wordy = {len(row) for row in rows[:30] if not any(map(looks_numeric, row))}
    header = 0.5 if width in wordy else 0.4 if width > 2 and width - 1 in wordy else 0.0
    # Spaces turn up in titles and labels, so they must win clearly.
    return count / len(rows) + clean + header - 0.15 * (sep == WHITESPACE)


def _records(name: str, text: str, sep: str, notes: list[str]) -> Iterator[Record]:
    lines = text.split("\n")
    if sep == WHITESPACE:
        for number, line in enumerate(lines, 1):
            if not _DECORATION.fullmatch(line):
                yield number, _words(line.removeprefix("# "))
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


def _split_regular(content: bytes, start: int, sep: str, head: list[Record]) -> pa.Table | None:
    """Split the rest of a long file with Arrow, provided that each line is one full row."""
    widths = Counter(len(cells) for _, cells in head if cells)
    if not widths or not sep.isascii():
        return None
    if sep == WHITESPACE:
        irregular = [b"  ", b"\t", b"\n ", b" \n", b"'"]
    else:
        irregular = [sep.encode() + b' "', b'\n "'] if b'"' in content and b" " in content else []
    if any(content.find(mark, start - 1) >= 0 for mark in irregular):
        return None
    names = [str(column) for column in range(widths.most_common(1)[0][0])]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[start:]),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=sep, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    n_lines = content.count(b"\n", start) + (not content.endswith(b"\n"))
    return table if len(table) == n_lines else None
