"""A NumPy-style docstring as HTML."""

from __future__ import annotations

import html
import re
from textwrap import dedent

import mistune

from nbglm.notebook.highlighting import code_html

_HEADING = re.compile(r"^(\w[\w ]*)\n-{4,}\n", re.MULTILINE)
# A line at the margin, and the indented lines beneath it.
_ENTRY = re.compile(r"^(\S.*)((?:\n(?: .*)?$)*)", re.MULTILINE)
_FOR_DOCTEST = re.compile(r"<BLANKLINE>| *# doctest:.*")
_markdown = mistune.create_markdown(escape=True, plugins=["table"])


def docstring_html(docstring: str) -> str:
    opening, *rest = _HEADING.split(docstring)
    parts = [_prose(opening)]
    for heading, text in zip(rest[::2], rest[1::2], strict=True):
        is_list = heading in ("Parameters", "Attributes") or re.match(r"\S.*\n +\S", text)
        write = _definitions if is_list and heading != "Examples" else _prose
        parts.append(f"<h4>{html.escape(heading)}</h4>{write(text)}")
    return "".join(parts)


def _prose(text: str) -> str:
    """Paragraphs, of which those that start with a prompt are examples."""
    parts = re.split(r"(?m)^(>>> .*(?:\n.+)*)", text)
    return "".join(
        code_html(_FOR_DOCTEST.sub("", part), "pycon") if number % 2 else str(_markdown(part))
        for number, part in enumerate(parts)
    )


def _definitions(text: str) -> str:
    entries = []
    for line, meaning in _ENTRY.findall(text):
        name, _, kind = map(html.escape, line.partition(" : "))
        kind = re.sub(r"`+([^`]*)`+", r"<code>\1</code>", kind)
        entries.append(
            f"<dt><code>{name}</code> <i>{kind}</i></dt><dd>{_prose(dedent(meaning))}</dd>"
        )
    return f"<dl>{''.join(entries)}</dl>"
