"""Tables and reports as LaTeX. The only package needed is booktabs."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

from nbglm.display.cells import Cells, Sheet, write_detail, write_fact, write_sheet
from nbglm.display.numbers import STAR_LEVELS, with_minus
from nbglm.display.outline import Entry
from nbglm.display.report import Report, as_report
from nbglm.display.scripts import name_letters
from nbglm.display.table import Table
from nbglm.display.tex_letters import escape, unsettable
from nbglm.errors import NbglmWarning, warn

_NUMBER = re.compile(r"(< )?(\(?-?[\d.]+)(?:e([-+]\d+))?(%?\)?)")
# A notebook's table of more lines than this may break across pages.
_MOST_UNBROKEN = 36


def render_latex(description: Table | Report) -> str:
    """A `table` environment holding a table or report."""
    report = as_report(description)
    title, parts = _parts(report, _environment, elide=False, key=True)
    caption = [rf"\caption{{{escape(title)}}}"] if title else []
    latex = "\n".join([r"\begin{table}[htbp]", r"\centering", *caption, *parts, r"\end{table}", ""])
    _warn_of_letters(latex)
    return latex


def notebook_latex(description: Table | Report, *, key: bool = True) -> str:
    """A table or report that stays beneath its cell and within the page.

    This needs graphicx and longtable too, which nbconvert's documents load.
    """
    title, parts = _parts(as_report(description), _fitted, elide=True, key=key)
    heading = [rf"\textbf{{{escape(title)}}}\par\nopagebreak"] if title else []
    opening = r"\begingroup\small\raggedright\setlength{\parskip}{2pt}"
    return "\n".join([opening, *heading, *parts, r"\par\endgroup\medskip", ""])


def _parts(
    report: Report, enclose: Callable[[str, list[str]], str], *, elide: bool, key: bool
) -> tuple[str, list[str]]:
    """The title as plain text, and the paragraphs beneath it."""
    sheets = [write_sheet(table, typeset=True, elide=elide) for table in report.tables]
    title = ": ".join(part for part in (report.title, report.subtitle) if part)
    parts = [rf"\texttt{{{escape(line)}}}\par\nopagebreak" for line in report.code_lines]
    notes = [rf"\textbf{{Warning:}} {escape(warning)}" for warning in report.warnings]
    for sheet in sheets:
        if sheet.table.caption and not title and len(sheets) == 1:
            title = sheet.table.caption
        elif sheet.table.caption:
            parts.append(rf"\medskip\textbf{{{escape(sheet.table.caption)}}}\par\nopagebreak")
        parts.append(enclose(*_tabular(sheet)))
        notes += map(escape, sheet.notes)
    if report.facts:
        rows = [
            _row([escape(f.label), _number(write_fact(f)) + escape(with_minus(write_detail(f)))])
            for f in report.facts
        ]
        parts.append(enclose("ll", rows))
    if key and any(sheet.has_marks for sheet in sheets):
        levels = (rf"{_mark(mark)}~$p \le {level}$" for mark, level in STAR_LEVELS)
        notes.append("Significance: " + r"\quad ".join(levels))
    parts += [rf"{{\footnotesize {note}\par}}" for note in [*notes, *map(escape, report.notes)]]
    return title, parts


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
        return {"Inf": r"$\infty$", "-Inf": r"$-\infty$"}.get(text, escape(with_minus(text)))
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


def _fitted(alignment: str, rows: list[str]) -> str:
    """A table that shrinks if it is wider than the page, or else runs on to the next."""
    if len(rows) > _MOST_UNBROKEN and r"\midrule" in rows:
        body = rows.index(r"\midrule") + 1
        begin = rf"\begin{{longtable}}[l]{{{alignment}}}"
        return "\n".join([begin, *rows[:body], r"\endhead", *rows[body:], r"\end{longtable}"])
    width = r"\ifdim\width>\linewidth\linewidth\else\width\fi"
    begin = rf"\smallskip\resizebox{{{width}}}{{!}}{{\begin{{tabular}}{{{alignment}}}"
    return "\n".join([begin, *rows, r"\end{tabular}}\par\smallskip"])


def _tabular(sheet: Sheet) -> tuple[str, list[str]]:
    """The alignment of the columns, and the lines."""
    table = sheet.table
    headings = [escape(cells.heading) for cells in sheet.columns]
    lines = [r"\toprule", *_group_rows(sheet)]
    lines += [_line(sheet, escape(table.stub), headings), r"\midrule", *_body(sheet)]
    if table.footer:
        lines.append(r"\midrule")
    for i, (label, _) in enumerate(table.footer):
        lines.append(_line(sheet, escape(label), [_write(c, c.footer[i]) for c in sheet.columns]))
    alignment = "l" * sheet.has_stub + "".join(
        ("l" if cells.is_flush_left else "r") + (r"@{\,}l" if cells.marks else "")
        for cells in sheet.columns
    )
    return alignment, [*lines, r"\bottomrule"]


def _body(sheet: Sheet) -> Iterator[str]:
    for position, entry in enumerate(sheet.entries):
        if position == sheet.gap:
            yield _line(sheet, r"$\vdots$", [r"$\vdots$"] * len(sheet.columns))
        if position and entry.kind == "block":
            yield r"\addlinespace"
        if (i := entry.row) is None:
            words = [word and rf"\textit{{{word}}}" for word in sheet.words(entry)]
            yield _line(sheet, _label(entry), words)
            continue
        values = [_label(entry), *(_write(cells, cells.values[i]) for cells in sheet.columns)]
        if sheet.rows[i] in sheet.table.highlight:
            values = [rf"{{\bfseries\boldmath {value}}}" for value in values]
        yield _line(sheet, values[0], values[1:], i)
        if sheet.has_below:
            yield _line(sheet, "", [_number(c.below[i]) if c.below else "" for c in sheet.columns])


def _label(entry: Entry) -> str:
    label = escape(entry.label + (entry.remark and f" ({entry.remark})"))
    if entry.kind == "block":
        return rf"\textbf{{{label}}}"
    return rf"\quad {label}" if entry.is_indented else label


def _line(sheet: Sheet, label: str, values: list[str], row: int | None = None) -> str:
    """One line, with the significance marks of a `row` of values."""
    written = [label] if sheet.has_stub else []
    for cells, value in zip(sheet.columns, values, strict=True):
        written.append(value)
        if cells.marks:
            written.append("" if row is None else _mark(cells.marks[row]))
    return _row(written)


def _write(cells: Cells, text: str) -> str:
    return escape(text) if cells.is_text else _number(text)


def _group_rows(sheet: Sheet) -> list[str]:
    headings, rules, first = [""] * sheet.has_stub, "", 1 + sheet.has_stub
    for name, run in sheet.groups:
        span = sum(2 if cells.marks else 1 for cells in run)
        headings.append(rf"\multicolumn{{{span}}}{{c}}{{{escape(name)}}}")
        rules += rf"\cmidrule(lr){{{first}-{first + span - 1}}}" if name else ""
        first += span
    return [_row(headings), rules] if sheet.groups else []
