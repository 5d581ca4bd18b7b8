"""Tables and reports as HTML that needs no script, and reads well even without its style sheet."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.resources import files

from nbglm.display.cells import Cells, Sheet, write_fact, write_sheet
from nbglm.display.direction import RIGHT_TO_LEFT
from nbglm.display.numbers import STAR_LEVELS
from nbglm.display.report import Fact, Report, as_report
from nbglm.display.table import Table

_SCIENTIFIC = re.compile(r"(\d)e-0?(\d+)$")
_WHOLE_PART = re.compile(r"^\(?-?[\d,]+")
# Widths of the characters that are narrower or wider than a digit, in digits.
_WIDTHS = {".": 0.45, "-": 0.6, ")": 0.55, "%": 1.5}


def render_html(description: Table | Report, *, elide: bool = True) -> str:
    """The HTML of a table or report."""
    report = as_report(description)
    sheets = [write_sheet(table, typeset=True, elide=elide) for table in report.tables]
    key = (f"<b>{_mark(mark)}</b>&nbsp;p&nbsp;≤&nbsp;{level}" for mark, level in STAR_LEVELS)
    has_marks = any(sheet.has_marks for sheet in sheets)
    return styled(
        _heading(report)
        + warnings_html(report.warnings)
        + "".join(_table(sheet, report.title) for sheet in sheets)
        + _notes(["Significance: " + " &ensp; ".join(key)] if has_marks else [])
        + _facts(report.facts)
        + _notes(map(escape, report.notes))
    )


def styled(content: str) -> str:
    """Wrap HTML in the element to which the style sheet is confined."""
    classes = "nbglm tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}" dir="ltr"><style>{_style_sheet()}</style>{content}</div>'


def escape(text: str) -> str:
    """Text that shows as typed.

    MathJax finds its delimiters even as entities, but never pairs them across elements.
    """
    escaped = re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text, quote=False))
    return (
        escaped if text.isascii() else RIGHT_TO_LEFT.sub(r'<span dir="rtl">\g<0></span>', escaped)
    )


def warnings_html(warnings: Iterable[str]) -> str:
    """A box for each warning."""
    return "".join(
        f'<p class="nbglm-warning" role="note"><strong>Warning:</strong> {escape(warning)}</p>'
        for warning in warnings
    )


@cache
def _style_sheet() -> str:
    sheet = (files("nbglm.display") / "table.css").read_text("utf-8")
    sheet = re.sub(r"/\*.*?\*/", "", sheet, flags=re.DOTALL)
    return re.sub(r"\s*([{};,])\s*", r"\1", sheet).replace(": ", ":").strip()


def _heading(report: Report) -> str:
    heading = ""
    if report.title or report.subtitle:
        subtitle = f" &ensp;<span>{escape(report.subtitle)}</span>" if report.subtitle else ""
        heading = f'<p class="nbglm-title"><strong>{escape(report.title)}</strong>{subtitle}</p>'
    if report.code_lines:
        lines = "<br>".join(f"<code>{escape(line)}</code>" for line in report.code_lines)
        heading += f'<p class="nbglm-code">{lines}</p>'
    return heading


def _table(sheet: Sheet, title: str) -> str:
    table = sheet.table
    caption = f"<caption>{escape(table.caption)}</caption>" if table.caption else ""
    name = f' aria-label="{html.escape(title)}"' if title and not caption else ""
    columns = [list(_column_cells(cells)) for cells in sheet.columns]
    footer_labels = [label for label, _ in table.footer]
    rows = [
        (f'<th scope="row" align="left">{escape(label)}</th>' if _has_stub(sheet) else "")
        + "".join(column[position] for column in columns)
        for position, label in enumerate((sheet.labels or [""] * len(sheet.rows)) + footer_labels)
    ]
    body = [
        f'<tr class="nbglm-best">{_embolden(row)}</tr>'
        if position in table.highlight
        else f"<tr>{row}</tr>"
        for position, row in zip(sheet.rows, rows, strict=False)
    ]
    notes = [escape(note) for note in table.notes]
    if sheet.gap is not None:
        width = _has_stub(sheet) + sum(map(_span, sheet.columns))
        body.insert(sheet.gap, f'<tr><td class="nbglm-gap" colspan="{width}">⋮</td></tr>')
        notes.insert(0, sheet.size_note)
    footer = "".join(f"<tr>{row}</tr>" for row in rows[len(sheet.rows) :])
    return (
        f'<div class="nbglm-table"><table{name}>{caption}<thead>{_head(sheet)}</thead>'
        f"<tbody>{''.join(body)}</tbody>{footer and f'<tfoot>{footer}</tfoot>'}</table></div>"
        + _notes(notes)
    )


def _has_stub(sheet: Sheet) -> bool:
    return sheet.labels is not None or bool(sheet.table.footer)


def _head(sheet: Sheet) -> str:
    stub = sheet.table.stub
    upper = lower = "<td></td>" if _has_stub(sheet) else ""
    if _has_stub(sheet) and stub:
        lower = f'<th scope="col" align="left">{escape(stub)}</th>'
    for name, run in sheet.groups:
        span = f'colspan="{sum(map(_span, run))}"'
        heading = f'<th scope="colgroup" {span} align="center">{escape(name)}</th>'
        upper += heading if name else f"<td {span}></td>"
    for cells in sheet.columns:
        span = ' colspan="2"' if cells.marks else ""
        align = "center" if cells.below else _align(cells)
        lower += f'<th scope="col"{span} align="{align}">{escape(cells.heading)}</th>'
    return (f"<tr>{upper}</tr>" if sheet.groups else "") + f"<tr>{lower}</tr>"


def _span(cells: Cells) -> int:
    return 2 if cells.marks else 1


def _align(cells: Cells) -> str:
    return "left" if cells.is_flush_left else "right"


def _column_cells(cells: Cells) -> Iterator[str]:
    """The cells of one column, down through the footer."""
    align = _align(cells)
    longest = max(map(_tail, cells.values + cells.below), default=0.0)

    def write(text: str) -> str:
        if cells.column.kind == "p_value":
            return _power_of_ten(text)
        # Padding, not spaces, lines up the decimal points, so a copied number is only a number.
        padding = longest - _tail(text) if align == "right" and _WHOLE_PART.match(text) else 0
        style = f' style="padding-right:{padding:.3g}ch"'
        return f"<span{style}>{escape(text)}</span>" if padding > 0.01 else escape(text)

    for position, value in enumerate(cells.values):
        content = write(value)
        if cells.below and cells.below[position]:
            content += f'<br><span class="nbglm-below">{write(cells.below[position])}</span>'
        kind = ' class="nbglm-text"' if cells.is_text else ""
        marks = _marks_cell(cells.marks[position]) if cells.marks else ""
        yield f'<td align="{align}"{kind}>{content}</td>{marks}'
    for value in cells.footer:
        yield f'<td align="{align}">{escape(value)}</td>' + (_marks_cell("") if cells.marks else "")


def _tail(text: str) -> float:
    """The width of what follows a number's whole part."""
    whole = _WHOLE_PART.match(text)
    return sum(_WIDTHS.get(letter, 1.0) for letter in text[whole.end() :]) if whole else 0.0


def _power_of_ten(p_value: str) -> str:
    return _SCIENTIFIC.sub(r"\1&#8202;×&#8202;10<sup>−\2</sup>", escape(p_value))


def _mark(mark: str) -> str:
    return "·" if mark == "." else mark


def _marks_cell(mark: str) -> str:
    return f'<td class="nbglm-mark" align="left">{_mark(mark)}</td>'


def _embolden(row: str) -> str:
    """Stress a row in its markup, which outlasts a stripped style sheet."""
    return re.sub(r"(<t[dh]\b[^>]*>)(.*?)(</t[dh]>)", r"\1<strong>\2</strong>\3", row)


def _facts(facts: Iterable[Fact]) -> str:
    rows = ""
    for fact in facts:
        value = (_power_of_ten if fact.kind == "p_value" else escape)(write_fact(fact))
        detail = f" <span>{escape(fact.detail)}</span>" if fact.detail else ""
        rows += (
            f'<tr><th scope="row" align="left">{escape(fact.label)}</th>'
            f'<td align="left"><b>{value}</b>{detail}</td></tr>'
        )
    return rows and f'<table class="nbglm-facts"><tbody>{rows}</tbody></table>'


def _notes(notes: Iterable[str]) -> str:
    return "".join(f'<p class="nbglm-note">{note}</p>' for note in notes)
