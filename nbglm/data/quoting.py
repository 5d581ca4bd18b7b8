"""Quotation marks: which convention a file follows, and the cells that it then has."""

from __future__ import annotations

import re
from collections.abc import Iterator

from nbglm.data.grid import WHITESPACE, Record, holds
from nbglm.errors import DataError

QUOTED = r'"[^"]*(?:""[^"]*)*"'
# R's write.table escapes only the quotation mark, so a backslash may also stand for itself.
_ESCAPED = r'"(?:\\"|[^"])*"'


def _conforms(content: bytes, pattern: str) -> bool:
    return holds(content, f"^(?:{pattern})$")


def is_strict(content: bytes, sep: str, quoted: str = QUOTED) -> bool:
    """Whether quotation marks enclose whole cells and stand nowhere else, as in RFC 4180."""
    cell = rf'(?:{quoted}|[^"{_ends(sep)}]*)'
    return b'"' not in content or _conforms(content, rf"{cell}(?:[{_ends(sep)}]{cell})*")


def _is_readable(content: bytes, sep: str, quoted: str) -> bool:
    """The same, allowing spaces round a quoted cell, and marks inside a bare one (5" pipe)."""
    cell = rf'(?: *{quoted} *| *(?:[^" {_ends(sep)}][^{_ends(sep)}]*)?)'
    return _conforms(content, rf"{cell}(?:[{_ends(sep)}]{cell})*")


def _ends(sep: str) -> str:
    return r" \t\n" if sep == WHITESPACE else "".join(rf"\x{b:02x}" for b in sep.encode()) + r"\n"


def with_doubled_quotes(content: bytes, sep: str, notes: list[str]) -> bytes:
    """Turn \\" into "", but only if the file cannot be read as it stands."""
    if b"\\" not in content or b'\\"' not in content or is_strict(content, sep):
        return content
    if not is_strict(content, sep, _ESCAPED) and (
        _is_readable(content, sep, QUOTED) or not _is_readable(content, sep, _ESCAPED)
    ):
        return content
    # With spaces and tabs, this is write.table's own format and no guess.
    if sep not in (WHITESPACE, "\t"):
        line = content.count(b"\n", 0, content.index(b'\\"')) + 1
        notes.append(
            f'The file is not standard CSV, so \\" (first on line {line:,}) was read as a '
            'quotation mark. The standard way to write one is "".'
        )
    # Other programs escape the backslash too, and then a cell may end in two.
    if b"\\\\" in content and is_strict(content, sep, r'"(?:\\[\\"]|[^"\\])*"'):
        quoted, escape = rb'"((?:\\.|[^"\\])*)"', rb'\\([\\"])'
    else:
        quoted, escape = rb'"((?:\\"|[^"])*)"', rb'\\(")'
    ends = _ends(sep).encode()
    return re.sub(
        rb"(?<![^ %b])%b(?= *(?:[%b]|$))" % (ends, quoted, ends),
        lambda cell: b'"%b"' % re.sub(escape, rb"\1", cell[1]).replace(b'"', b'""'),
        content,
    )


def records(name: str, text: str, sep: str, notes: list[str]) -> Iterator[Record]:
    """Each row's cells. Unlike the csv module, this has no limit on the length of a cell."""
    mark = re.escape(sep)
    cell = re.compile(rf"(?: *({QUOTED}) *|([^{mark}\n]*))({mark}|\n|\Z)")
    strays: list[tuple[int, str]] = []
    start, line = 0, 1
    while start <= len(text):
        stop = text.find("\n", start)
        stop = len(text) if stop < 0 else stop
        if text.find('"', start, stop) < 0:
            yield line, text[start:stop].split(sep)
            start, line = stop + 1, line + 1
            continue
        cells, first = [], line
        for found in cell.finditer(text, start):
            quoted, bare, end = found.groups()
            if quoted:
                line += quoted.count("\n")
            elif bare.lstrip().startswith('"'):
                if bare.count('"') % 2:
                    raise DataError(
                        f"{name} has a quotation mark on line {line:,} that is not closed: "
                        f"{bare[:60]}. Close it or remove it."
                    )
                strays.append((line, bare))
            cells.append(quoted[1:-1].replace('""', '"') if quoted else bare)
            if end != sep:
                break
        stop = found.start(3)
        if line > first and _are_rows(text[start:stop].split("\n"), sep, len(cells)):
            notes.append(
                f"Quotation marks join lines {first:,} to {line:,} into one row. If they are "
                "separate rows, remove the marks."
            )
        yield first, cells
        start, line = stop + 1, line + 1
    if strays:
        notes.append(
            f"The quotation marks in {strays[0][1][:60]} on line {strays[0][0]:,} do not enclose "
            "the whole cell, and were kept as part of it."
        )


def _are_rows(lines: list[str], sep: str, width: int) -> bool:
    """A cell may hold a line break, but a stray quotation mark swallows rows in the same way."""
    shapes = {
        tuple(bool(re.fullmatch(r"[-\d.]+", cell)) for cell in line.split(sep)) for line in lines
    }
    return len(shapes) == 1 and len(shape := shapes.pop()) == width > 1 and any(shape)
