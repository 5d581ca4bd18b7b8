"""Finding the separator of a text file from its first lines."""

from __future__ import annotations

import re
from collections import Counter

from nbglm.data.grid import DECORATION, WHITESPACE
from nbglm.data.numbers import looks_numeric
from nbglm.data.quoting import QUOTED, is_strict
from nbglm.data.spaced import spaced_records

_MARKS = ("\t", ";", ",", "|")
_QUOTED = re.compile(rf"(?<![^\s,;|]){QUOTED}")
_LEFTOVER = re.compile(r"[\t;,|]|\d +-?\d")


def find_separator(text: str, notes: list[str]) -> str:
    every = _QUOTED.sub("q", text).rstrip("\n").split("\n")
    lines = [line for line in every if line.strip() and not DECORATION.fullmatch(line)]
    if not lines:
        return ","
    exact = [sep for sep in _MARKS if _is_table(text, lines, sep)]
    lines = [line for line in lines if not line.startswith("# ")] or lines
    if "\t" in text and set(exact) <= {"\t"} and _is_spaced(text, lines, bool(exact), notes):
        return WHITESPACE
    if len(lines) > 1 and not re.search("[,;\t|]", lines[0]):
        # One column of numbers, whose commas are then decimal.
        one_number = re.compile(r"\s*-?\d+(,\d+)?\s*|NA")
        if all(map(one_number.fullmatch, lines[1:])) and not looks_numeric(lines[0]):
            return "\t"
    # A comment after a row's values says nothing about the separator.
    bare = [re.sub(r"\s#.*", "", line) for line in lines]
    scores = {sep: _score(lines, sep) for sep in exact or _MARKS}
    if not exact:
        scores[WHITESPACE] = max(_score(lines, WHITESPACE), _score(bare, WHITESPACE))
    best = max(scores, key=scores.__getitem__)
    if len(exact) > 1 and "," in exact and best != ",":
        notes.append(f"Both {best!r} and ',' make a table, and {best!r} was used. Pass sep=.")
    return "," if not exact and _is_one_column(text, every, best, scores[best]) else best


def _is_table(text: str, lines: list[str], sep: str) -> bool:
    """Whether the strict reading gives a row of names, and rows as wide below it."""
    n_marks = lines[0].count(sep)
    if not n_marks or len(lines) < 2 or any(line.count(sep) != n_marks for line in lines):
        return False
    has_numbers = re.search(r"(?<![^\s,;|])-?[\d.]+\s+-?\d|\d,\d", lines[0].replace("\t", ";"))
    return not has_numbers and is_strict(text.encode(), sep)


def _is_one_column(text: str, lines: list[str], rival: str, score: float) -> bool:
    """Whether this is a CSV file of one column, whose cells happen to hold another separator."""
    if any("," in line for line in lines) or not is_strict(text.encode(), ","):
        return False
    if not score or not is_strict(text.encode(), rival):
        return True
    if len(lines) < 2 or re.search(r"[\t;|]", lines[0]) or not lines[1].strip():
        return False
    rows = [line.split(None if rival == WHITESPACE else rival) for line in lines[1:]]
    width, count = Counter(map(len, rows)).most_common(1)[0]
    if " " in lines[0]:  # It may be a title, or several names.
        return width < 2
    has_numbers = 2 * sum(any(map(looks_numeric, row)) for row in rows) >= len(rows)
    return width < 2 or count < 0.8 * len(rows) or (rival == WHITESPACE and not has_numbers)


def _is_spaced(text: str, lines: list[str], tabs_fit: bool, notes: list[str]) -> bool:
    """Whether a file with tabs is a table only, or a better one, if spaces separate too."""
    rows = [words for _, words in spaced_records(text, []) if words]
    if len(rows) < 2 or len({len(row) for row in rows}) > 1 or len(rows[0]) < 2:
        return False
    if any(re.search(r"\S[;,|]\s*[^\d\s]|\s[;|]\s", line) for line in lines[:1]):
        return False
    names = lines[0].split("\t")
    if tabs_fit and all(map(str.strip, names)):
        return bool(re.search(r"(?m)(^|\t)[-\d.]+ +(#|-?[\d.]+(\t|$))", text)) and (
            len(rows[0]) > len(names) or "#" in text
        )
    if rows[1][0] == "1" and {line.count("\t") for line in lines[1:]} == {len(names)}:
        notes.append(
            "A space in the header was taken to separate two names, as the tabs do. If it is part "
            'of a name, and the first column holds row names, pass sep="\\t".'
        )
    return True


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
    clean = sum(not _LEFTOVER.search(cell) or looks_numeric(cell) for cell in cells) / len(cells)
    wordy = {len(row) for row in rows[:30] if not any(map(looks_numeric, row))}
    header = 0.5 if width in wordy else 0.4 if width > 2 and width - 1 in wordy else 0.0
    # Spaces turn up in titles and labels, so they must win clearly.
    return count / len(rows) + clean + header - 0.15 * (sep == WHITESPACE)
