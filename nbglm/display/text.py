"""Tables and reports as plain text, in R's layout."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Iterator

import numpy as np

from nbglm.display.cells import Cells, Sheet, write_detail, write_fact, write_sheet
from nbglm.display.direction import fenced
from nbglm.display.numbers import format_numbers
from nbglm.display.report import Report, as_report
from nbglm.display.table import NamedVector, Table

WIDTH = 80
LEGEND = "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"
# What joins the character before it: a further part of an emoji, its skin tone, or the vowel and
# final consonant of a Korean syllable. Then a symbol that is asked to show as an emoji.
_JOINED = re.compile(
    "\u200d[\u2600-\u27bf\U0001f300-\U0001faff]\ufe0f?|[\U0001f3fb-\U0001f3ff\u1160-\u11ff]"
)
_AS_EMOJI = re.compile(".\ufe0f")


def render_text(description: Table | Report) -> str:
    """The text of a table or report."""
    report = as_report(description)
    lines: list[str] = []
    for part in report.lines or _default_layout(report):
        if isinstance(part, Table):
            lines += table_lines(part)
        elif isinstance(part, NamedVector):
            lines += vector_lines(part)
        else:
            lines.append(part)
    for warning in report.warnings:
        if lines and lines[-1]:
            lines.append("")
        lines += textwrap.wrap(f"Warning: {warning}", WIDTH)
    return "\n".join(lines)


def table_lines(table: Table) -> list[str]:
    """A table as R prints a matrix: columns that pass the right margin continue beneath."""
    sheet = write_sheet(table, typeset=False, elide=True)
    footer = [label for label, _ in table.footer]
    labels = _stack(sheet, "", sheet.labels or [""] * len(sheet.rows), [], footer)
    stub = pad(labels, left=True)
    blocks = [stub]
    for strip in (strip for cells in sheet.columns for strip in _strips(sheet, cells)):
        if blocks[-1] is not stub and display_width(blocks[-1][0] + strip[0]) + 1 >= WIDTH:
            blocks.append(stub)
        blocks[-1] = [f"{line} {cell}" for line, cell in zip(blocks[-1], strip, strict=True)]
    lines = []
    for block in blocks:
        body = len(block) - len(footer)
        rule = ["-" * display_width(block[0])] if footer else []
        lines += [*block[:body], *rule, *block[body:]]
    if sheet.gap is not None:
        lines.append(f"[{sheet.size_note}]")
    if sheet.has_marks and table.legend:
        lines += ["---", LEGEND]
    return lines


def vector_lines(vector: NamedVector) -> list[str]:
    """Names above values, all in fields of one width."""
    values = format_numbers(np.asarray(vector.values, dtype=float), vector.digits)
    if not values:
        return []
    fields = [field + " " * vector.gap for field in pad([*map(str, vector.names), *values])]
    names, values = fields[: len(values)], fields[len(values) :]
    per_line = max(1, WIDTH // display_width(fields[0]))
    return [
        "".join(row[start : start + per_line])
        for start in range(0, len(values), per_line)
        for row in (names, values)
    ]


def as_printed(text: str) -> str:
    """A carriage return starts its line again, which is how a progress bar erases itself."""
    return re.sub(r"(?m)^.*\r(?!$)", "", text).rstrip()


def display_width(text: str) -> int:
    """The columns that text takes in a terminal: two for an ideograph, none for an accent."""
    if text.isascii():
        return len(text)
    return sum(
        1 + (unicodedata.east_asian_width(letter) in ("W", "F"))
        for letter in _AS_EMOJI.sub("\u3000", _JOINED.sub("", text))
        if unicodedata.category(letter) not in ("Mn", "Me", "Cf") or letter == "\xad"
    )


def _default_layout(report: Report) -> Iterator[str | Table]:
    title = ": ".join(part for part in (report.title, report.subtitle) if part)
    paragraphs: list[list[str | Table]] = [[title] if title else [], [*report.code_lines]]
    for table in report.tables:
        caption = [f"{table.caption}:"] if table.caption else []
        paragraphs.append([*caption, table, *_wrapped(*table.notes)])
    paragraphs.append([f"{f.label}: {write_fact(f)}{write_detail(f)}" for f in report.facts])
    paragraphs.append([*_wrapped(*report.notes)])
    for position, paragraph in enumerate(filter(None, paragraphs)):
        if position:
            yield ""
        yield from paragraph


def _wrapped(*sentences: str) -> list[str]:
    return [line for sentence in sentences for line in textwrap.wrap(sentence, WIDTH)]


def _strips(sheet: Sheet, cells: Cells) -> Iterator[list[str]]:
    """A column from heading to footer, and then its marks."""
    strip = _stack(sheet, cells.column.name, cells.values, cells.below, cells.footer)
    yield pad(strip, left=cells.is_text)
    if cells.marks:
        blank = [""] * len(cells.footer)
        yield pad(_stack(sheet, "", cells.marks, [], blank, ellipsis=""), left=True)


def _stack(
    sheet: Sheet,
    heading: str,
    values: list[str],
    below: list[str],
    footer: list[str],
    ellipsis: str = "...",
) -> list[str]:
    strip = [heading]
    for position, value in enumerate(values):
        if position == sheet.gap:
            strip.append(ellipsis)
        strip.append(value)
        if sheet.has_below:
            strip.append(below[position] if below else "")
    return strip + footer


def pad(strip: list[str], *, left: bool = False) -> list[str]:
    """Strings brought to one width, flush right or flush left."""
    strip = [fenced(cell) for cell in strip]
    width = max(map(display_width, strip))
    spaces = [" " * (width - display_width(cell)) for cell in strip]
    return [c + s if left else s + c for c, s in zip(strip, spaces, strict=True)]
