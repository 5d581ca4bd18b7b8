"""A Markdown cell as HTML that carries its own equations and pictures."""

from __future__ import annotations

import base64
import html
import mimetypes
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from bs4 import BeautifulSoup, Tag
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

from nbglm.notebook.equations import equation_html

_REMOTE = re.compile(r"//|[a-z][a-z0-9+.-]+:", re.IGNORECASE)
# A flag or tag, such as --no-input, which a browser would break at a hyphen.
_WORD = re.compile(r"(?=.*-)[\w-]{,24}")
_SIGNS = "0123456789+−"
_SCRIPTS = {"_": "₀₁₂₃₄₅₆₇₈₉₊₋", "^": "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"}
_ACCENTS = {"ˆ": "\u0302", "^": "\u0302", "˜": "\u0303", "~": "\u0303", "˙": "\u0307"}


def prose_html(
    source: str, folder: Path, links: Mapping[str, str], attachments: Mapping[str, Any]
) -> str:
    """Convert Markdown whose pictures are in `folder`. `links` maps notebooks to their pages."""
    # nbconvert's own embedding closes each inline tag as soon as it opens.
    renderer = _Prose(escape=False, embed_images=False)
    renderer.links = links
    # Parsing also closes any tag left open, which would otherwise run on into the next cells.
    cell = BeautifulSoup(MarkdownWithMath(renderer=renderer).render(source), "html.parser")
    for image in cell.select("img[src]"):
        image["src"] = _embedded(str(image["src"]), folder, attachments)
    for table in cell.select("table"):
        table.wrap(cell.new_tag("div", attrs={"class": "scrolls"}))
        # A table needs the bar of (1 | g) escaped, and mistune leaves the backslash in code.
        for code in table.select("code"):
            if code.string:
                code.string = code.string.replace("\\|", "|")
    return str(cell)


def plain_text(node: Any) -> str:
    """Parsed HTML as text, with its equations written on one line, as in β₁² or (a+b)/c."""
    if not isinstance(node, Tag):
        return node.get_text()
    if node.name in ("msub", "msup", "msubsup", "mfrac", "mover"):
        base, *rest = (plain_text(child) for child in node.children)
        if node.name == "mfrac":
            return "/".join(map(_bracketed, [base, *rest]))
        if node.name == "mover":
            return base + "".join(_ACCENTS.get(mark, mark) for mark in rest)
        return base + "".join(map(_script, "^" if node.name == "msup" else "_^", rest))
    text = "".join(map(plain_text, node.children))
    if node.name in ("sub", "sup"):
        return _script("_" if node.name == "sub" else "^", text) if text.isdigit() else text
    if node.name == "mrow" and node.has_attr("class"):  # an overline
        return text + "\u0304"
    return {"msqrt": f"√{_bracketed(text)}", "br": " ", "mspace": " "}.get(node.name, text)


def _bracketed(text: str) -> str:
    return text if text.isalnum() else f"({text})"


def _script(sign: str, text: str) -> str:
    if set(text) <= set(_SIGNS):
        return text.translate(str.maketrans(_SIGNS, _SCRIPTS[sign]))
    return sign + _bracketed(text)


class _Prose(IPythonRenderer):
    """nbconvert's Markdown, with MathML in place of TeX left for MathJax."""

    links: Mapping[str, str]

    def inline_math(self, body: str) -> str:
        return equation_html(body, block=False)

    def block_math(self, body: str) -> str:
        return equation_html(body, block=True)

    def latex_environment(self, name: str, body: str) -> str:
        return equation_html(rf"\begin{{{name}}}{body}\end{{{name}}}", block=True)

    def heading(self, text: str, level: int, **attrs: Any) -> str:
        # nbconvert passes a heading through an XML parser, which spoils MathML and HTML alike.
        words = BeautifulSoup(f"<p>{text}</p>", "html.parser").get_text()
        name = quote(words.replace(" ", "-"), safe="?/:@!$&'()*+,;=", errors="replace")
        return f'<h{level} id="{html.escape(name)}">{text}</h{level}>\n'

    def codespan(self, text: str) -> str:
        code = super().codespan(text)
        return code.replace("<code>", '<code class="whole">', 1) if _WORD.fullmatch(text) else code

    def image(self, text: str, url: str, title: str | None = None) -> str:
        return super(IPythonRenderer, self).image(text, url, title)  # `_embedded` finds the picture

    def link(self, text: str, url: str, title: str | None = None) -> str:
        name, hash_sign, fragment = url.partition("#")
        if page := self.links.get(unquote(name).removeprefix("./")):
            url = quote(page) + hash_sign + fragment
        return super().link(text, url, title)


def _embedded(source: str, folder: Path, attachments: Mapping[str, Any]) -> str:
    """A picture's address as a data URI or, with a warning, as it was."""
    if source.startswith("attachment:"):
        address = _attached(source.removeprefix("attachment:"), attachments)
    elif source and not _REMOTE.match(source):
        address = _on_disk(source, folder)
    else:
        return source
    if address is None:
        reason = "it is neither attached to its cell nor a file within the notebook's folder"
        print(f"nbglm: the picture {unquote(source)} is left out: {reason}.", file=sys.stderr)
    return address or source


def _attached(name: str, attachments: Mapping[str, Any]) -> str | None:
    forms = attachments.get(name) or attachments.get(unquote(name)) or {}
    kind = next((k for k in ("image/svg+xml", "image/png", *forms) if k in forms), None)
    return kind and data_address(kind, "".join(forms[kind]))


def data_address(kind: str, content: str) -> str:
    """The data URI of a picture as a notebook keeps it."""
    if content.lstrip().startswith("<"):  # SVG may be kept as text
        content = base64.b64encode(content.encode()).decode()
    return f"data:{kind};base64,{content}"


def _on_disk(source: str, folder: Path) -> str | None:
    for name in (source, unquote(re.split("[?#]", source)[0])):
        path, kind = folder / name, mimetypes.guess_type(name)[0] or ""
        try:
            # As in nbconvert, a page publishes nothing from outside the notebook's folder.
            if _is_inside(path, folder) and path.is_file():
                return f"data:{kind};base64,{base64.b64encode(path.read_bytes()).decode()}"
        except (OSError, ValueError):
            continue
    return None


def _is_inside(path: Path, folder: Path) -> bool:
    return Path(os.path.abspath(path)).is_relative_to(os.path.abspath(folder))
