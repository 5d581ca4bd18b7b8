"""Tables and reports as HTML that needs no script, and reads well even without its styles.

nbconvert's sanitiser prints as text every element but a few: div, span, code, b, strong, i, table,
tr and td. It drops every attribute but class, colspan too. A notebook's tables keep within that.
"""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from nbglm.display.cells import Cells, Sheet, write_fact, write_sheet
from nbglm.display.direction import RIGHT_TO_LEFT
from nbglm.display.numbers import STAR_LEVELS, typeset
from nbglm.display.outline import Entry
from nbglm.display.report import Fact, Report, as_report
from nbglm.display.table import Table

_WHOLE_PART = re.compile(r"^\(?−?[\d,]+")
# Widths of the characters that are narrower or wider than a digit, in digits.
_WIDTHS = {".": 0.45, ")": 0.55, "%": 1.5, "\u200a": 0.15, **dict.fromkeys("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", 0.65)}
_CLASSED = re.compile(r'(<\w+ class="(nbglm[\w -]*)")(?! style=)')
_ROLES = {"col": "columnheader", "row": "rowheader"}


def render_html(
    description: Table | Report, *, elide: bool = True, key: bool = True, semantic: bool = False
) -> str:
    """The HTML of a table or report, with the `key` to any significance marks.

    `semantic` uses th, thead and caption, for a page that no sanitiser will see.
    """
    report = as_report(description)
    sheets = [write_sheet(table, typeset=True, elide=elide) for table in report.tables]
    levels = (f"<b>{_mark(mark)}</b>&nbsp;p&nbsp;≤&nbsp;{level}" for mark, level in STAR_LEVELS)
    has_key = key and any(sheet.has_marks for sheet in sheets)
    return styled(
        _heading(report)
        + warnings_html(report.warnings)
        + "".join(_Grid(sheet, semantic).html(report.title) for sheet in sheets)
        + _notes(["Significance: " + " &ensp; ".join(levels)] if has_key else [])
        + _facts(report.facts)
        + _notes(map(escape, report.notes))
    )


def styled(content: str) -> str:
    """Wrap HTML in our own element, and give each element the styles of its classes."""
    whole = f'<div class="nbglm tex2jax_ignore mathjax_ignore" dir="ltr">{content}</div>'
    return _CLASSED.sub(lambda found: f'{found[1]} style="{_style(found[2])}"', whole)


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
    texts = (f"<strong>Warning:</strong> {escape(warning)}" for warning in warnings)
    return "".join(_tag("div", "warning", text, ' role="note"') for text in texts)


def verdict_html(correct: bool | None, title: str, advice: str) -> str:
    """A box that says whether an answer is right, wrong or, for None, not given."""
    tone = {True: "verdict passed", False: "verdict failed", None: "verdict"}[correct]
    return styled(_tag("div", tone, f"{_bold(escape(title))} {escape(advice)}", ' role="status"'))


@cache
def _style(classes: str) -> str:
    """The declarations of table.css for these classes. Later rules win, as in a style sheet."""
    sheet = (files("nbglm.display") / "table.css").read_text("utf-8")
    sheet = re.sub(r"/\*.*?\*/", "", sheet, flags=re.DOTALL)
    found: dict[str, str] = {}
    for selectors, body in re.findall(r"([^{}]+)\{([^}]*)\}", sheet):
        if set(re.findall(r"[\w-]+", selectors)) & set(classes.split()):
            found.update(re.findall(r"([\w-]+): ([^;]+);", body))
    return ";".join(f"{name}:{value.replace(', ', ',')}" for name, value in found.items())


def _tag(name: str, classes: str, content: str, attributes: str = "") -> str:
    names = " ".join(f"nbglm-{each}" for each in classes.split())
    return f'<{name} class="{names}"{attributes}>{content}</{name}>'


def _heading(report: Report) -> str:
    heading = ""
    if report.title or report.subtitle:
        subtitle = report.subtitle and " &ensp;" + _tag("span", "quiet", escape(report.subtitle))
        heading = f"<div>{_tag('strong', 'title', escape(report.title))}{subtitle}</div>"
    lines = (_tag("code", "code", escape(line)) for line in report.code_lines)
    return heading + "".join(_tag("div", "formula", line) for line in lines)


@dataclass(frozen=True)
class _Grid:
    """The markup of one table."""

    sheet: Sheet
    semantic: bool

    def html(self, title: str) -> str:
        sheet, table = self.sheet, self.sheet.table
        parts = {"thead": self._head(), "tbody": self._body(), "tfoot": self._foot()}
        rows = {part: "".join(lines) for part, lines in parts.items()}
        caption = table.caption and _tag(
            "caption" if self.semantic else "div", "caption", _bold(escape(table.caption))
        )
        name = table.caption or title
        label = name and f' aria-label="{html.escape(name)}"'
        if self.semantic:
            inner = "".join(f"<{part}>{text}</{part}>" for part, text in rows.items() if text)
            grid = _tag("table", "sheet", caption + inner, label)
        else:
            grid = caption + _tag("table", "sheet", "".join(rows.values()), label)
        return _tag("div", "table", grid) + _notes(map(escape, sheet.notes))

    def _cell(self, content: str, align: str, classes: str = "", scope: str = "") -> str:
        name, attributes = "td", f' align="{align}"'
        if scope and self.semantic:
            name, attributes = "th", f'{attributes} scope="{scope}"'
        elif scope:
            attributes += f' role="{_ROLES[scope]}"'
        return _tag(name, f"cell {align} {classes}", content, attributes)

    def _stub(self, content: str, classes: str = "", scope: str = "row") -> str:
        if not self.sheet.has_stub:
            return ""
        return self._cell(content, "left", classes, scope if content else "")

    def _head(self) -> Iterator[str]:
        sheet = self.sheet
        if sheet.groups:
            upper = "".join(self._over(name, run) for name, run in sheet.groups)
            yield _tag("tr", "row", self._stub("") + upper)
        row = self._stub(_bold(escape(sheet.table.stub)), "head", "col")
        for cells in sheet.columns:
            row += self._cell(_bold(escape(cells.heading)), _align(cells), "head", "col")
            row += "<td></td>" * bool(cells.marks)
        yield _tag("tr", "row", row)

    def _over(self, name: str, run: list[Cells]) -> str:
        """A heading over columns. Without colspan, it starts in the first and spills over."""
        span = sum(2 if cells.marks else 1 for cells in run)
        if not name:
            return "<td></td>" * span
        text = _bold(escape(name))
        if self.semantic:
            attributes = f' scope="colgroup" colspan="{span}" align="center"'
            return _tag("th", "cell center over first last", _tag("div", "brace", text), attributes)
        room = sum(max(map(len, [cells.heading, *cells.values])) + 2 for cells in run) - 3
        texts = [_tag("div", "spill", text) if len(name) <= room else text, *[""] * (span - 1)]
        edges = [f"over {'first' * (k == 0)} {'last' * (k == span - 1)}" for k in range(span)]
        return "".join(
            self._cell(_tag("div", "brace", text), "left", edge, "col" if text else "")
            for text, edge in zip(texts, edges, strict=True)
        )

    def _body(self) -> Iterator[str]:
        sheet = self.sheet
        columns = [list(_figures(cells)) for cells in sheet.columns]
        for position, entry in enumerate(sheet.entries):
            row = entry.row
            if position == sheet.gap:
                yield self._row("ruled", "⋮", ["⋮"] * len(columns))
            classes = "section" if not position else "" if entry.is_indented else "ruled"
            classes = "section block" if entry.kind == "block" else classes
            label = self._label(entry)
            if row is None:
                words = sheet.words(entry)
                texts = [word and _tag("i", "remark", word) for word in words]
            else:
                texts = [column[row] for column in columns]
            if row is not None and sheet.rows[row] in sheet.table.highlight:
                classes += " best"
                label, *texts = (f"<strong>{text}</strong>" for text in (label, *texts))
            yield self._row(classes, label, texts, row)

    def _label(self, entry: Entry) -> str:
        label = escape(entry.label)
        if entry.is_indented:
            return f"&emsp;{label}"
        # Bold type sets terms apart from levels even where indents are lost.
        label = _bold(label) if self.sheet.has_headings else label
        remark = entry.remark and " " + _tag("span", "remark", f"({escape(entry.remark)})")
        return f"<i>{label}</i>" if entry.kind == "block" else label + remark

    def _foot(self) -> Iterator[str]:
        for position, (label, _) in enumerate(self.sheet.table.footer):
            texts = [escape(typeset(cells.footer[position])) for cells in self.sheet.columns]
            yield self._row("ruled" if position else "section", escape(label), texts)

    def _row(self, classes: str, label: str, texts: list[str], row: int | None = None) -> str:
        content = self._stub(label)
        for cells, text in zip(self.sheet.columns, texts, strict=True):
            kind = "text" if cells.is_text else ""
            content += self._cell(text, _align(cells), kind) if text else "<td></td>"
            if cells.marks:
                mark = "" if row is None else _mark(cells.marks[row])
                content += self._cell(mark, "left", "mark") if mark else "<td></td>"
        return _tag("tr", f"row {classes}", content)


def _bold(content: str) -> str:
    return content and _tag("b", "strong", content)


def _align(cells: Cells) -> str:
    return "left" if cells.is_flush_left else "right"


def _figures(cells: Cells) -> Iterator[str]:
    """The contents of one column's cells."""
    if cells.is_flush_left:
        yield from map(escape, cells.values if cells.is_text else map(typeset, cells.values))
        return
    values, below = ([typeset(text) for text in texts] for texts in (cells.values, cells.below))
    longest = max(map(_tail, values + below), default=0.0)

    def write(text: str) -> str:
        # Padding, not spaces, lines up the decimal points, so a copied number is only a number.
        padding = longest - _tail(text) if _WHOLE_PART.match(text) else 0
        style = f' style="padding-right:{padding:.3g}ch"'
        return f"<span{style}>{escape(text)}</span>" if padding > 0.01 else escape(text)

    for position, value in enumerate(values):
        beneath = below and below[position]
        yield write(value) + (_tag("div", "quiet", write(beneath)) if beneath else "")


def _tail(text: str) -> float:
    """The width of what follows a number's whole part."""
    whole = _WHOLE_PART.match(text)
    return sum(_WIDTHS.get(letter, 1.0) for letter in text[whole.end() :]) if whole else 0.0


def _mark(mark: str) -> str:
    return "·" if mark == "." else mark


def _facts(facts: Iterable[Fact]) -> str:
    rows = ""
    for fact in facts:
        detail = fact.detail and " " + _tag("span", "remark", escape(typeset(fact.detail)))
        value = _bold(escape(typeset(write_fact(fact)))) + detail
        label = _tag(
            "td", "figure left remark", escape(fact.label), ' align="left" role="rowheader"'
        )
        rows += _tag("tr", "row fact", label + _tag("td", "figure left", value, ' align="left"'))
    return rows and _tag("table", "facts", rows)


def _notes(notes: Iterable[str]) -> str:
    return "".join(_tag("div", "note", note) for note in notes)
