"""An executed notebook as HTML that carries its own equations, pictures and explorers."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from bs4 import BeautifulSoup
from nbconvert.filters import strip_ansi
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name

from nbglm.notebook.equations import equation_html
from nbglm.widgets.standalone import STILL_METADATA, WIDGET_VIEW, view_assets, widget_html

_WIDGET_STATE = "application/vnd.jupyter.widget-state+json"
_PICTURES = ("image/svg+xml", "image/png", "image/jpeg", "image/gif")


@dataclass(frozen=True)
class Article:
    """The parts of a page. `opening` is its first paragraph, for an index."""

    title: str
    opening: str
    head: str
    body: str


def export(
    notebook: Any, path: Path, *, code: bool = True, links: Mapping[str, str] | None = None
) -> Article:
    """Convert a notebook read from `path`. `links` maps other notebooks' names to their pages."""
    exporter = _Exporter(notebook, path.parent, links or {})
    cells = [exporter.cell(cell, code) for cell in notebook.cells]
    kinds = [cell.cell_type for cell in notebook.cells]
    prose = "".join(text for text, kind in zip(cells, kinds, strict=True) if kind == "markdown")
    outline = BeautifulSoup(prose, "html.parser")
    heading, opening = outline.find("h1"), outline.find("p")
    body = "\n".join(cells)
    return Article(
        title=heading.get_text().rstrip("¶") if heading else path.stem,
        opening=str(opening or ""),
        head=_code_style() + (view_assets() if "<nbglm-" in body else ""),
        body=body,
    )


class _Prose(IPythonRenderer):
    """nbconvert's Markdown, with MathML in place of TeX left for MathJax."""

    links: Mapping[str, str]

    def inline_math(self, body: str) -> str:
        return equation_html(body, block=False)

    def block_math(self, body: str) -> str:
        return equation_html(body, block=True)

    def latex_environment(self, name: str, body: str) -> str:
        return equation_html(rf"\begin{{{name}}}{body}\end{{{name}}}", block=True)

    def link(self, text: str, url: str, title: str | None = None) -> str:
        name, hash_sign, fragment = url.partition("#")
        if page := self.links.get(unquote(name).removeprefix("./")):
            url = quote(page) + hash_sign + fragment
        return super().link(text, url, title)


class _Exporter:
    def __init__(self, notebook: Any, folder: Path, links: Mapping[str, str]) -> None:
        self._folder, self._links = folder, links
        self._widgets = notebook.metadata.get("widgets", {}).get(_WIDGET_STATE, {}).get("state", {})

    def cell(self, cell: Any, code: bool) -> str:
        tags = cell.metadata.get("tags", [])
        if "remove-cell" in tags or cell.cell_type == "raw" or not cell.source.strip():
            return ""
        if cell.cell_type == "markdown":
            return self._markdown(cell.source, cell.get("attachments"))
        parts = []
        if code and "remove-input" not in tags:
            parts.append(highlight(cell.source, get_lexer_by_name("ipython3"), HtmlFormatter()))
        if "remove-output" not in tags:
            outputs = filter(None, map(self._output, _join_streams(cell.outputs)))
            parts += [f'<div class="output">{output}</div>' for output in outputs]
        return "".join(parts)

    def _markdown(self, source: str, attachments: Any = None) -> str:
        renderer = _Prose(
            escape=False, embed_images=True, path=str(self._folder), attachments=attachments
        )
        renderer.links = self._links
        return MarkdownWithMath(renderer=renderer).render(source)

    def _output(self, output: Mapping[str, Any]) -> str:
        if output["output_type"] == "stream":
            return _preformatted(output["text"], output["name"])
        if output["output_type"] == "error":
            return _preformatted(f"{output['ename']}: {output['evalue']}", "stderr")
        data, metadata = output["data"], output.get("metadata", {})
        if metadata.get(STILL_METADATA):
            return ""
        if WIDGET_VIEW in data:
            return widget_html(data[WIDGET_VIEW]["model_id"], self._widgets, self._output)
        if "text/html" in data:
            return data["text/html"]
        for kind in ("text/markdown", "text/latex"):
            if kind in data:
                return self._markdown(data[kind])
        for kind in _PICTURES:
            if kind in data:
                return _picture(kind, data, metadata.get(kind, {}))
        return _preformatted(data.get("text/plain", ""), "stdout")


def _join_streams(outputs: list[Any]) -> list[Any]:
    joined: list[Any] = []
    for output in outputs:
        if joined and "name" in output and joined[-1].get("name") == output["name"]:
            joined[-1] = {**output, "text": joined[-1]["text"] + output["text"]}
        else:
            joined.append(output)
    return joined


def _preformatted(text: str, stream: str) -> str:
    # A carriage return starts its line again, which is how a progress bar erases itself.
    text = re.sub(r"(?m)^.*\r(?!$)", "", strip_ansi(text)).rstrip()
    return text and f'<pre class="{stream}">{html.escape(text)}</pre>'


def _picture(kind: str, data: Mapping[str, str], details: Mapping[str, Any]) -> str:
    content = (
        base64.b64encode(data[kind].encode()).decode() if "svg" in kind else data[kind].strip()
    )
    width = f' width="{int(details["width"])}"' if "width" in details else ""
    description = html.escape(details.get("alt") or data.get("text/plain", ""))
    return f'<img src="data:{kind};base64,{content}"{width} alt="{description}">'


def _code_style() -> str:
    light, dark = (
        "".join(HtmlFormatter(style=style).get_token_style_defs(".highlight"))
        for style in ("default", "github-dark")
    )
    # R's syntax in a %%glm cell is no error, whatever Python's lexer thinks.
    return (
        f"<style>@media not (prefers-color-scheme: dark) {{{light}}}"
        f"@media (prefers-color-scheme: dark) {{{dark}}}"
        ".highlight .err {border: 0; color: inherit}</style>"
    )
