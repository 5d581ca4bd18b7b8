"""Splitting lines at white space, as R's read.table does, or by position, as read.fwf does."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from nbglm.data.columns import GAPS
from nbglm.data.grid import DECORATION, Record
from nbglm.data.numbers import looks_numeric
from nbglm.data.quoting import QUOTED

_WORD = re.compile(rf"""({QUOTED})(?![^\s#])|'([^'\n]*)'(?![^\s#])|([^ \t\n]+)|\n|\Z""")
_MOST_TITLES = 30  # Lines.

Span = tuple[int, int]
Line = tuple[int, list[str], list[str] | None]  # Its number, its words, and those before any #.


def spaced_records(text: str, notes: list[str]) -> Iterator[Record]:
    lines = list(_lines(text))
    plain = [words for _, words, before in lines if words and before is None]
    # A table may have # in a label on every row, or a comment after every row.
    usual = _commonest([len(words) for words in plain or [one[2] or one[1] for one in lines]])
    first = next((line for line in lines if line[1] and line[2] != []), (0, [], None))
    tagged = [words for _, words, before in lines if before == [] and words[0] != "#"]
    are_labels = len(plain) == 1 < len(tagged) and all(len(words) == usual for words in tagged)
    dropped = []
    for line, words, before in lines:
        if before is None:
            yield line, words
        elif before:
            is_label = len(words) == usual and not (len(before) == usual and _is_value(before[-1]))
            yield line, words if is_label else before
        elif words[0] in GAPS or (are_labels and words[0] != "#"):
            yield line, words
        elif line == first[0] - 1:
            # A comment, unless it is the header as numpy.savetxt writes it.
            names = list(filter(None, [words[0].lstrip("#"), *words[1:]]))
            below = first[2] or first[1]
            if len(names) == len(below) and any(map(looks_numeric, below)):
                yield line, names
        elif len(words) == usual and words[0] != "#" and line > first[0]:
            dropped.append(line)
    if dropped:
        more = f" and {len(dropped) - 1:,} more" if len(dropped) > 1 else ""
        notes.append(f"Left out line {dropped[0]:,}{more} as a comment, since it begins with #.")


def _is_value(word: str) -> bool:
    return word in GAPS or looks_numeric(word)


def _commonest(counts: list[int]) -> int:
    return max(Counter(filter(None, reversed(counts))).items(), key=lambda c: c[1], default=[0])[0]


def _lines(text: str) -> Iterator[Line]:
    start, line = 0, 1
    while start <= len(text):
        stop = text.find("\n", start)
        stop = len(text) if stop < 0 else stop
        row = text[start:stop]
        if row.isascii() and not re.search("[\"'#]", row):
            if not DECORATION.fullmatch(row):
                yield line, row.split(), None
        else:
            words: list[str] = []
            before = None
            for found in _WORD.finditer(text, start):
                double, single, bare = found.groups()
                # Inside a comment, a quotation mark does not reach to the next line.
                if found[0] in ("\n", "") or (before is not None and "\n" in found[0]):
                    break
                if bare and "#" in bare and before is None and not (words and bare in GAPS):
                    before = [*words, *filter(None, [bare.partition("#")[0]])]
                words.append(double[1:-1].replace('""', '"') if double else bare or single)
            stop = found.start() + max(found[0].find("\n"), 0)
            yield line, words, before
            line += text.count("\n", start, stop)
        start, line = stop + 1, line + 1


def fixed_records(text: str, widths: Sequence[int]) -> Iterator[Record]:
    """Cut each line into fields of these widths, passing over the negative ones."""
    edges = pairwise(accumulate(map(abs, widths), initial=0))
    spans = [span for span, width in zip(edges, widths, strict=True) if width > 0]
    is_first = True
    for number, line in _filled_lines(text):
        cells = [line[start:stop] for start, stop in spans]
        # Names are often wider than their fields, and are then separated in some other way.
        names = re.split(r"[\s,;]+", line.strip())
        if is_first and len(names) == len(spans) and not any(map(_is_value, [*names, *cells])):
            is_cut = any(re.fullmatch(r"\w\w", line[stop - 1 : stop + 1]) for _, stop in spans)
            cells = names if is_cut or len(line) > spans[-1][1] or "\t" in line else cells
        is_first = False
        yield number, cells


def _filled_lines(text: str) -> list[tuple[int, str]]:
    return [
        (number, line.rstrip())
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.startswith("# ") and not DECORATION.fullmatch(line)
    ]


def aligned_records(text: str, notes: list[str]) -> list[Record] | None:
    """The rows of a table whose columns line up, if splitting at spaces would leave it ragged."""
    if "  " not in text or "\t" in text or '"' in text:
        return None
    lines = _filled_lines(re.sub(r"(?<=\S) +# .*", "", text))
    # A few lines set apart at the end are notes.
    apart = [i for i in range(1, len(lines)) if lines[i][0] > lines[i - 1][0] + 1]
    end = next((i for i in apart if i >= max(len(lines) - 5, 0.6 * len(lines), 4)), len(lines))
    rows = [line for _, line in lines[:end]]
    if len(rows) < 3 or len(rows) * max(map(len, rows)) > 20 * len(text):
        return None
    characters = np.array(rows).view(np.uint32).reshape(len(rows), -1)
    ink = characters > ord(" ")
    letters = 4 * (characters[1:] >= ord("A")).sum(axis=0) > ink[1:].sum(axis=0)
    below = _runs(ink[min(len(rows) // 2, _MOST_TITLES) :].any(axis=0))
    for top in range(min(len(rows) // 2, _MOST_TITLES) + 1):
        counts = Counter(len(row.split()) for row in rows[top + 1 :])
        spans = _columns(ink[top], ink[top + 1 :].any(axis=0), letters, below)
        table = [[row[start:stop].strip() for start, stop in spans] for row in rows[top:]]
        if len(spans) < 2 or any(map(_are_numbers, (cell for row in table for cell in row))):
            continue
        n_names = len(rows[top].split()) + (not table[0][0])
        if counts.keys() == {n_names}:
            return None
        edges = [0, *(stop for _, stop in spans)]
        widths = [stop - start for start, stop in pairwise(edges)]
        skipped = f", from line {lines[top][0]:,} on" if top else ""
        notes.append(
            f"The lines have different numbers of words, so they were cut where the columns line "
            f"up{skipped}. Check the result, or pass widths=, such as {widths}."
        )
        footer = [(number, [line]) for number, line in lines[end:]]
        return [(lines[top + i][0], row) for i, row in enumerate(table)] + footer
    return None


def _are_numbers(cell: str) -> bool:
    return " " in cell and all(map(looks_numeric, cell.split())) and not looks_numeric(cell)


def _runs(ink: Any) -> list[Span]:
    edges = np.flatnonzero(np.diff(ink, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _columns(header: Any, body: Any, letters: Any, below: list[Span]) -> list[Span]:
    """The stretches between blank margins, or none if the first line is no header for them."""
    spans: list[Span] = []
    runs = _runs(header | body)
    for i, (start, stop) in enumerate(runs):
        # One space may be inside a name or a label, if it leaves a name or values alone.
        if spans and start - spans[-1][1] == 1:
            left, right = slice(*spans[-1]), slice(start, stop)
            is_whole = [header[piece].any() and body[piece].any() for piece in (left, right)]
            # But a named column of numbers takes no words that can belong elsewhere.
            are_row_names = len(spans) == 1 and is_whole[1] and not letters[right].any()
            leads_on = i + 1 < len(runs) and runs[i + 1][0] == stop + 1 and letters[right].any()
            leans_right = leads_on and is_whole[0] and not letters[left].any()
            if not (all(is_whole) or (are_row_names and body[left].any()) or leans_right):
                start = spans.pop()[0]
        spans.append((start, stop))
    gaps = [(left, right) for (_, left), (right, _) in pairwise(below) if right - left > 1]
    is_title = not all(header[start:stop].any() for start, stop in spans[1:]) or any(
        start < left and right < stop for start, stop in spans for left, right in gaps
    )
    return [] if is_title or not all(body[start:stop].any() for start, stop in spans) else spans
