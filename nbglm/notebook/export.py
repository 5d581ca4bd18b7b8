"""An executed notebook as HTML that carries its own equations, pictures and explorers."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby, zip_longest
from pathlib import Path
from typing import Any

from nbconvert.filters import strip_ansi

from nbglm.display.canvas import adapted
from nbglm.display.png import FIGURE_TEXT
from nbglm.display.text import as_printed
from nbglm.errors import DataError
from nbglm.notebook.handout import SELF_CHECK, role_of, tags_of
from nbglm.notebook.highlighting import code_html, code_style
from nbglm.notebook.outline import Outline
from nbglm.notebook.prose import data_address, prose_html
from nbglm.widgets.standalone import (
    SAVED_VIEW,
    STILL_METADATA,
    WIDGET_VIEW,
    saved_html,
    view_assets,
    widget_html,
)

_WIDGET_STATE = "application/vnd.jupyter.widget-state+json"
_PICTURES = ("image/svg+xml", "image/png", "image/jpeg", "image/gif", "image/webp")
_EMBEDDED = re.compile(r'<img [^>]*?src="(data:[^"]+)"')
_LENGTH = re.compile(r"(\d+(?:\.\d+)?)\s*(%|[a-z]*)")


@dataclass(frozen=True)
class Article:
    """The parts of a page. `title` is plain text, and the other strings are HTML.

    `heading`, `opening` and `picture` stand for it on a title page. `sections` maps anchors to
    headings, and `notebook` is a file to offer for download.
    """

    title: str
    heading: str
    body: str
    head: str = ""
    opening: str = ""
    picture: str = ""
    sections: Mapping[str, str] = field(default_factory=dict)
    notebook: bytes = b""


def export(
    notebook: Any,
    path: Path,
    *,
    code: bool = True,
    links: Mapping[str, str] | None = None,
    anchor: Callable[[str], str] | None = None,
) -> Article:
    """Convert a notebook read from `path`. Its solutions are folded away.

    `links` maps other files' names to their pages. `anchor` names headings, if not as in Jupyter.
    """
    exporter, outline = _Exporter(notebook, path.parent, links or {}), Outline(anchor)
    # A page can check no answer, and a self-check's code would give one away.
    shown = [pair for pair in enumerate(notebook.cells, 1) if role_of(pair[1]) != SELF_CHECK]
    parts = []
    for role, run in groupby(shown, lambda pair: role_of(pair[1])):
        cells = []
        for number, cell in run:
            try:
                text = exporter.cell(cell, code)
            except Exception as error:  # A cell can hold, and display, anything at all.
                raise DataError(
                    f"cell {number} of {path} cannot be put in a page ({type(error).__name__}: "
                    f'{error}). Mend it, or give it the tag "remove-cell".'
                ) from error
            cells.append(outline.read(text) if cell.cell_type == "markdown" and not role else text)
        parts.append(_folded("solution", "Solution", "".join(cells)) if role else "\n".join(cells))
    body = "\n".join(parts)
    return Article(
        title=outline.title or path.stem,
        heading=outline.heading or html.escape(path.stem),
        body=body,
        head=code_style() + (view_assets() if "<nbglm-" in body else ""),
        opening=outline.opening,
        picture=_thumbnail(notebook.cells),
        sections=outline.sections,
    )


def _folded(kind: str, summary: str, content: str) -> str:
    return content and f'<details class="{kind}"><summary>{summary}</summary>{content}</details>'


class _Exporter:
    def __init__(self, notebook: Any, folder: Path, links: Mapping[str, str]) -> None:
        self._folder, self._links = folder, links
        self._widgets = notebook.metadata.get("widgets", {}).get(_WIDGET_STATE, {}).get("state", {})

    def cell(self, cell: Any, code: bool) -> str:
        tags = tags_of(cell)
        if "remove-cell" in tags or cell.cell_type == "raw" or not cell.source.strip():
            return ""
        if cell.cell_type == "markdown":
            return self._markdown(cell.source, cell.get("attachments"))
        parts = []
        if code and "remove-input" not in tags:
            source = code_html(cell.source)
            parts.append(_folded("folded-code", "Code", source) if "hide-input" in tags else source)
        if "remove-output" not in tags:
            outputs = filter(None, self._outputs(_join_streams(cell.outputs)))
            parts += [f'<div class="output">{output}</div>' for output in outputs]
        return "".join(parts)

    def _markdown(self, source: str, attachments: Any = None) -> str:
        return prose_html(source, self._folder, self._links, attachments or {})

    def _outputs(self, outputs: list[Any]) -> Iterator[str]:
        """An explorer comes as a widget and then a still. Without the widget's state, the still."""
        drawn = False
        for output, following in zip_longest(outputs, outputs[1:]):
            view = output.get("data", {}).get(WIDGET_VIEW)
            if _is_still(output):
                # In Colab and VS Code one output is both.
                yield self._output(output) if view or not drawn else ""
                continue
            drawn = view is not None and view["model_id"] in self._widgets
            if drawn or not (view and following and _is_still(following)):
                yield self._output(output)

    def _captured(self, output: Mapping[str, Any]) -> str:
        """An Output widget's outputs are saved with the state, so a still there is not needed."""
        return "" if _is_still(output) else self._output(output)

    def _output(self, output: Mapping[str, Any]) -> str:
        if output["output_type"] == "stream":
            return _preformatted(output["text"], output["name"])
        if output["output_type"] == "error":
            return _preformatted(f"{output['ename']}: {output['evalue']}", "stderr")
        data, metadata = output["data"], output.get("metadata", {})
        if SAVED_VIEW in data:
            return saved_html(output)
        if WIDGET_VIEW in data:
            return widget_html(data[WIDGET_VIEW]["model_id"], self._widgets, self._captured)
        if "text/html" in data:
            return "".join(data["text/html"])
        for kind in ("text/markdown", "text/latex"):
            if kind in data:
                return self._markdown("".join(data[kind]))
        for kind in _PICTURES:
            if kind in data:
                return _picture(kind, data, metadata.get(kind) or {})
        return _preformatted(data.get("text/plain", ""), "stdout")


def _thumbnail(cells: list[Any]) -> str:
    """The plot of the cell tagged for it, or else the first. An explorer gives its still."""
    for cell in sorted(cells, key=lambda cell: "thumbnail" not in tags_of(cell)):
        if role_of(cell) or {"remove-cell", "remove-output"} & set(tags_of(cell)):
            continue
        drawn = []
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            drawn += [_picture(kind, data, {}) for kind in _PICTURES if kind in data]
            drawn.append("".join(data.get("text/html", "")))
        if found := _EMBEDDED.search("".join(drawn)):
            return f'<img src="{found[1]}" alt="">'
    return ""


def _is_still(output: Mapping[str, Any]) -> bool:
    return bool(output.get("metadata", {}).get(STILL_METADATA))


def _join_streams(outputs: list[Any]) -> list[Any]:
    joined: list[Any] = []
    for output in outputs:
        if joined and "name" in output and joined[-1].get("name") == output["name"]:
            joined[-1] = {**output, "text": joined[-1]["text"] + output["text"]}
        else:
            joined.append(output)
    return joined


def _preformatted(text: str, stream: str) -> str:
    text = as_printed(strip_ansi(text))
    return text and f'<pre class="{stream}">{html.escape(text)}</pre>'


def _picture(kind: str, data: Mapping[str, str], details: Mapping[str, Any]) -> str:
    content = "".join(data[kind]).strip()
    if kind == "image/png" and "".join(data.get("text/plain", "")).startswith(FIGURE_TEXT):
        content = base64.b64encode(adapted(base64.b64decode(content))).decode()
    description = html.escape(str(details.get("alt") or data.get("text/plain", "")))
    source = html.escape(data_address(kind, content))
    return f'<img src="{source}"{_size(details)} alt="{description}">'


def _size(details: Mapping[str, Any]) -> str:
    """The width or else the height, which may be pixels or a length such as "50%" or "8cm"."""
    for side in ("width", "height"):
        if length := _LENGTH.fullmatch(str(details.get(side)).strip()):
            number, unit = length[1], length[2] or "px"
            if side == "width" and unit in ("px", "%"):
                return f' width="{number}{unit.removesuffix("px")}"'
            return f' style="{side}:{number}{unit}"'
    return ""
