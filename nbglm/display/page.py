"""A whole HTML page that needs nothing from the network."""

from __future__ import annotations

import html
import re
from importlib.resources import files
from pathlib import Path

_OPENING = (
    '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
    '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    # An empty icon keeps the browser from asking a server for one.
    '<link rel="icon" href="data:,">\n'
)
_SIGNATURE = '<meta name="generator" content="nbglm">\n'
# Version 0.1.0 did not sign its pages, which are known by the start of their style sheet.
_UNSIGNED = re.compile(
    r"<title>[^<]*</title>\n<style>:root \{ color-scheme: light dark; "
    r"--ink: #1d232a; --paper: #fff; --link: #0065a0; \}"
)


def page_html(title: str, body: str, head: str = "") -> str:
    """A page in one readable column, light or dark as the reader's system is."""
    return document_html(title, f"<main>\n{body}\n</main>", head)


def document_html(title: str, body: str, head: str = "") -> str:
    """A page in the same style, whose `body` lays itself out."""
    style = (files("nbglm.display") / "page.css").read_text("utf-8")
    return (
        f"{_OPENING}{_SIGNATURE}"
        f"<title>{html.escape(title)}</title>\n<style>{style}</style>\n{head}\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )


def is_own_page(path: Path) -> bool:
    """Whether the file is a page that this module made, in this version or an earlier one."""
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            opening, rest = file.read(len(_OPENING)), file.read(20_000)
    except OSError:
        return False
    return opening == _OPENING and (rest.startswith(_SIGNATURE) or bool(_UNSIGNED.match(rest)))
