"""Reading a large, clean file quickly.

The careful reader holds every cell as text. When a file's first and last lines give it nothing to
remark on, Arrow can turn the numeric columns straight into floats. Anything unexpected on the way
sends the file back to the careful reader.
"""

from __future__ import annotations

import io
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from nbglm.data.columns import SURE_GAPS, Conventions
from nbglm.data.delimited import head_of, split_regular, split_text
from nbglm.data.grid import Grid, holds, is_filled, is_text, joined, matches
from nbglm.data.header import SAMPLE
from nbglm.data.layout import Header, Layout, find_table
from nbglm.data.numbers import EITHER_WAY, looks_numeric, other_mark
from nbglm.errors import NbglmError

_LARGE = 200_000  # Bytes.
_BLOCK = 2**16


def find_clean_table(
    name: str, content: bytes, sep: str | None, header: Header, given: Conventions
) -> Layout | None:
    if len(content) < _LARGE:
        return None
    n_lines = min(max(content.count(b"\n", 0, _LARGE // 2), 20), SAMPLE)
    head = list(io.BytesIO(head_of(content, n_lines)))
    tail = content[max(sum(map(len, head)), len(content) - 2 * _LARGE) :].split(b"\n")[1:][-30:]
    notes: list[str] = []
    try:
        grid = split_text(name, b"".join(head) + b"\n".join(tail), sep, notes)
        layout = find_table(name, grid, header, notes)
    except NbglmError:
        return None
    sample = layout.body
    if notes or sample.sep is None or sample.lines[0] > len(head):
        return None

    decimal, plain = _plain_columns(layout, given)
    whole = [j for j in plain if not matches(sample.columns[j], r".*\d[.,eE].*").any()]
    if whole and _may_hold_codes(content, sample.sep):
        plain = [j for j in plain if j not in whole]
    # A header that comes again will stop Arrow, but only if it has a word above some numbers.
    gaps = [*SURE_GAPS, *given.na_values]
    names = (name for name, j in layout.positions.items() if j in plain)
    if all(looks_numeric(name) or name in gaps for name in names):
        return None
    above = int(sample.lines[0]) - 1
    width = int(sample.widths[0])
    # Until the decimal mark is known, only whole numbers are safe.
    types = dict.fromkeys(plain, pa.float64() if decimal else pa.int64())
    start = sum(map(len, head[:above]))
    columns = split_regular(content, start, sample.sep, width, types, gaps, decimal or ".")
    if columns is None or width != len(sample.columns):
        return None
    n_rows = len(columns[0])
    body = Grid(columns, np.arange(n_rows) + above + 1, np.full(n_rows, width), sample.sep)
    body = replace(body, decimal=decimal)
    # Padding is kept or not by rules that need the whole file as text.
    body = body.trimmed(remember=True)
    if body.padded:
        return None
    # Where the file has both marks, 1.234 is in doubt, unless commas separate the values.
    is_settled = given.decimal or (decimal, sample.sep) == (".", ",")
    if decimal and not is_settled and _has_mark(body, other_mark(decimal)):
        return None
    return replace(layout, body=body) if _is_as_expected(body, layout, plain) else None


def _plain_columns(layout: Layout, given: Conventions) -> tuple[str | None, list[int]]:
    """The decimal mark, if the sample proves it, and the columns of plain numbers."""
    gaps = {*SURE_GAPS, *given.na_values}
    samples = {
        j: set(layout.body.columns[j].to_pylist()) - gaps
        for name, j in layout.positions.items()
        if name not in given.text
    }

    def written_with(mark: str) -> list[int]:
        number = re.compile(rf"-?(?!0\d\d)\d+(?:[{mark}]\d+)?(?:[eE][-+]?\d+)?", re.ASCII)
        return [j for j, cells in samples.items() if cells and all(map(number.fullmatch, cells))]

    for mark in given.decimal or ".,":
        plain = written_with(mark)
        marked = (cell for j in plain for cell in samples[j] if mark in cell)
        if given.decimal or any(not re.fullmatch(EITHER_WAY, cell) for cell in marked):
            return mark, plain
    return None, [j for j in plain if not re.search("[,eE]", "".join(samples[j]))]


def _may_hold_codes(content: bytes, sep: str) -> bool:
    """Whether a cell begins as 007 or 0x1F does, which Arrow would take for a whole number."""
    codes, mark = np.frombuffer(content, np.uint8), sep.encode()[0]
    for start in range(0, len(codes), _BLOCK):
        block = codes[start : start + _BLOCK + 3]
        is_bound = (block == mark) | (block <= ord('"'))
        goes_on = (block >= ord("0")) > is_bound
        if (is_bound[:-3] & (block[1:-2] == ord("0")) & goes_on[2:-1] & goes_on[3:]).any():
            return True
    return False


def _has_mark(body: Grid, mark: str) -> bool:
    """Whether a column that is still text may have numbers with this decimal mark."""
    return any(holds(joined(one), rf"[{mark}]\d") for one in body.columns if is_text(one))


def _is_as_expected(body: Grid, layout: Layout, plain: list[int]) -> bool:
    """Whether there is no empty row, no value in a nameless column and no strange number."""
    nameless = set(range(len(body.columns))) - {*layout.positions.values(), layout.row_names}
    return (
        len(body.without_empty_rows()) == len(body)
        and not any(is_filled(body.columns[j]).any() for j in nameless)
        and all(_is_ordinary(piece) for j in plain for piece in body.columns[j].chunks)
    )


def _is_ordinary(numbers: pa.Array) -> bool:
    """Whether none is a rounded identifier, or a NaN that was not spelt as a gap is."""
    values = numbers.to_numpy(zero_copy_only=False)
    n_ordinary = np.count_nonzero((values < 2**53) & (values > -(2**53)))
    return bool(n_ordinary + numbers.null_count == len(values))
