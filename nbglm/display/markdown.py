"""Tables and reports as Markdown, with pipe tables."""

from __future__ import annotations

import re

from nbglm.display.cells import Cells, Sheet, write_detail, write_fact, write_sheet
from nbglm.display.direction import fenced
from nbglm.display.numbers import STAR_LEVELS, typeset
from nbglm.display.outline import Entry
from nbglm.display.report import Report, as_report
from nbglm.display.table import Table
from nbglm.display.text import pad


def render_markdown(description: Table | Report) -> str:
    """The Markdown of a table or report."""
    report = as_report(description)
    sheets = [write_sheet(table, typeset=True, elide=False) for table in report.tables]
    title = f"**{escape(report.title)}**" if report.title else ""
    parts = [": ".join(filter(None, (title, escape(report.subtitle))))]
    parts += map(_code, report.code_lines)
    parts += [f"> **Warning:** {escape(warning)}" for warning in report.warnings]
    for sheet in sheets:
        caption = sheet.table.caption and f"*{escape(sheet.table.caption)}*"
        parts += [caption, _pipe_table(sheet), *map(escape, sheet.table.notes)]
    facts = (f"{f.label}: {typeset(write_fact(f) + write_detail(f))}" for f in report.facts)
    parts.append("\n".join(f"- {escape(fact)}" for fact in facts))
    if any(sheet.has_marks for sheet in sheets):
        key = ", ".join(f"{mark} p ≤ {level}" for mark, level in STAR_LEVELS)
        parts.append(escape(f"Significance: {key}"))
    parts += map(escape, report.notes)
    return fenced("\n\n".join(filter(None, parts))) + "\n"


def escape(text: str) -> str:
    """Text that shows as typed in Jupyter, on GitHub and through Pandoc.

    A backslash keeps a dollar sign from Markdown, and a span then keeps it from MathJax.
    """
    text = re.sub(r"[`*_\[\]|~^]", r"\\\g<0>", text.replace("\\", "\0"))
    text = text.replace("&", "&amp;").replace("<", "&lt;")
    return text.replace("$", r"<span>\$</span>").replace("\0", r"<span>\\</span>")


def _code(line: str) -> str:
    fence = "`" * (1 + max(map(len, re.findall("`+", line)), default=0))
    space = " " if "`" in line else ""
    return f"{fence}{space}{line}{space}{fence}"


def _pipe_table(sheet: Sheet) -> str:
    table = sheet.table
    strips: list[tuple[list[str], bool]] = []
    if sheet.has_stub:
        labels = [_label(sheet, entry) for entry in sheet.entries]
        footer = [label for label, _ in table.footer]
        strips.append((_strip(sheet, table.stub, labels, [], footer), True))
    for position, cells in enumerate(sheet.columns):
        values = [
            _italic(sheet.words(entry)[position])
            if entry.row is None
            else escape((str if cells.is_text else typeset)(cells.values[entry.row]))
            for entry in sheet.entries
        ]
        footer = [typeset(text) for text in cells.footer]
        strips.append((_strip(sheet, _heading(cells), values, cells.below, footer), cells.is_text))
        if cells.marks:
            marks = ["" if e.row is None else escape(cells.marks[e.row]) for e in sheet.entries]
            strips.append((_strip(sheet, "", marks, [], [""] * len(footer)), True))
    columns = []
    for strip, left in strips:
        heading, rule, *rest = pad([strip[0], "---", *strip[1:]], left=left)
        dashes = "-" * (len(rule) - 1)
        columns.append([heading, f":{dashes}" if left else f"{dashes}:", *rest])
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))


def _heading(cells: Cells) -> str:
    return ": ".join(filter(None, (cells.column.group, cells.heading)))


def _italic(text: str) -> str:
    return text and f"*{text}*"


def _label(sheet: Sheet, entry: Entry) -> str:
    label = escape(entry.label)
    if entry.is_indented:
        return f"&emsp;{label}"
    if sheet.has_headings and entry.row not in sheet.table.highlight:
        label = f"**{label}**"
    remark = entry.remark and f" ({escape(entry.remark)})"
    return _italic(label) if entry.kind == "block" else label + remark


def _strip(
    sheet: Sheet, heading: str, values: list[str], below: list[str], footer: list[str]
) -> list[str]:
    """A column from heading to footer. `values` are Markdown already, one for each entry."""
    strip = [escape(heading)]
    for entry, value in zip(sheet.entries, values, strict=True):
        strip.append(f"**{value}**" if value and entry.row in sheet.table.highlight else value)
        if sheet.has_below and entry.row is not None:
            strip.append(typeset(below[entry.row]) if below else "")
    return strip + [escape(value) for value in footer]
