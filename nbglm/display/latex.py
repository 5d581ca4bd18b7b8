"""Tables and reports as LaTeX. The only package needed is booktabs."""

from __future__ import annotations

import re

from nbglm.display.cells import Cells, Sheet, write_detail, write_fact, write_sheet
from nbglm.display.numbers import STAR_LEVELS
from nbglm.display.report import Report, as_report
from nbglm.display.scripts import name_letters
from nbglm.display.table import Table
from nbglm.display.tex_letters import escape, unsettable
from nbglm.errors import NbglmWarning, warn

_NUMBER = re.compile(r"(< )?(\(?-?[\d.]+)(?:e([-+]\d+))?(%?\)?)")


def render_latex(description: Table | Report) -> str:
    """A `table` environment holding a table or report."""
    report = as_report(description)
    sheets = [write_sheet(table, typeset=True, elide=False) for table in report.tables]
    title = ": ".join(part for part in (report.title, report.subtitle) if part)
    parts = [rf"\texttt{{{escape(line)}}}\par" for line in report.code_lines]
    notes = [rf"\textbf{{Warning:}} {escape(warning)}" for warning in report.warnings]
    for sheet in sheets:
        if sheet.table.caption and not title and len(sheets) == 1:
            title = sheet.table.caption
        elif sheet.table.caption:
            parts.append(rf"\medskip\textbf{{{escape(sheet.table.caption)}}}\par")
        parts.append(_tabular(sheet))
        notes += map(escape, sheet.table.notes)
    if report.facts:
        rows = [
            _row([escape(fact.label), _number(write_fact(fact)) + escape(write_detail(fact))])
            for fact in report.facts
        ]
        parts.append(_environment("ll", rows))
    if any(sheet.has_marks for sheet in sheets):
        key = (rf"{_mark(mark)}~$p \le {level}$" for mark, level in STAR_LEVELS)
        notes.append("Significance: " + r"\quad ".join(key))
    parts += [rf"{{\footnotesize {note}\par}}" for note in [*notes, *map(escape, report.notes)]]
    caption = [rf"\caption{{{escape(title)}}}"] if title else []
    latex = "\n".join([r"\begin{table}[htbp]", r"\centering", *caption, *parts, r"\end{table}", ""])
    _warn_of_letters(latex)
    return latex


def _warn_of_letters(latex: str) -> None:
    if letters := unsettable(latex):
        warn(
            NbglmWarning(
                f"pdfLaTeX cannot set this table's {name_letters(letters)}. Compile with XeLaTeX "
                r"and a font that has them: \usepackage{fontspec} and \setmainfont{...}, with "
                r"\setmonofont{...} for a formula."
            )
        )


def _number(text: str) -> str:
    match = _NUMBER.fullmatch(text)
    if match is None:
        return {"Inf": r"$\infty$", "-Inf": r"$-\infty$"}.get(text, escape(text))
    bound, mantissa, exponent, end = match.groups()
    power = rf" \times 10^{{{int(exponent)}}}" if exponent else ""
    return f"${bound or ''}{mantissa}{power}{escape(end)}$"


def _mark(mark: str) -> str:
    return mark and "$^{" + mark.replace(".", r"\cdot") + "}$"


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _environment(alignment: str, rows: list[str]) -> str:
    begin = rf"\smallskip\begin{{tabular}}{{{alignment}}}"
    return "\n".join([begin, *rows, r"\end{tabular}\par\smallskip"])


def _tabular(sheet: Sheet) -> str:
    table = sheet.table
    has_stub = sheet.labels is not None or bool(table.footer)

    def row(label: str, values: list[str], marks: list[str] | None = None) -> str:
        written = [label] if has_stub else []
        for position, cells in enumerate(sheet.columns):
            written.append(values[position])
            if cells.marks:
                written.append(marks[position] if marks else "")
        return _row(written)

    def write(cells: Cells, text: str) -> str:
        return escape(text) if cells.is_text else _number(text)

    lines = [r"\toprule", *_group_rows(sheet, has_stub)]
    lines += [row(escape(table.stub), [escape(c.heading) for c in sheet.columns]), r"\midrule"]
    for i in sheet.rows:
        values = [escape(sheet.labels[i] if sheet.labels else "")]
        values += [write(cells, cells.values[i]) for cells in sheet.columns]
        if i in table.highlight:
            values = [rf"{{\bfseries\boldmath {value}}}" for value in values]
        marks = [_mark(cells.marks[i]) if cells.marks else "" for cells in sheet.columns]
        lines.append(row(values[0], values[1:], marks))
        if sheet.has_below:
            lines.append(row("", [_number(c.below[i]) if c.below else "" for c in sheet.columns]))
    if table.footer:
        lines.append(r"\midrule")
    for i, (label, _) in enumerate(table.footer):
        lines.append(row(escape(label), [write(c, c.footer[i]) for c in sheet.columns]))
    alignment = "l" * has_stub + "".join(
        ("l" if cells.is_flush_left else "r") + (r"@{\,}l" if cells.marks else "")
        for cells in sheet.columns
    )
    return _environment(alignment, [*lines, r"\bottomrule"])


def _group_rows(sheet: Sheet, has_stub: bool) -> list[str]:
    headings, rules, first = [""] * has_stub, "", 1 + has_stub
    for name, run in sheet.groups:
        span = sum(2 if cells.marks else 1 for cells in run)
        headings.append(rf"\multicolumn{{{span}}}{{c}}{{{escape(name)}}}")
        rules += rf"\cmidrule(lr){{{first}-{first + span - 1}}}" if name else ""
        first += span
    return [_row(headings), rules] if sheet.groups else []
