"""A whole HTML page that needs nothing from the network."""

from __future__ import annotations

import html
from importlib.resources import files


def page_html(title: str, body: str, head: str = "") -> str:
    """A page in one readable column, light or dark as the reader's system is."""
    style = (files("nbglm.display") / "page.css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        # An empty icon keeps the browser from asking a server for one.
        '<link rel="icon" href="data:,">\n'
        f"<title>{html.escape(title)}</title>\n<style>{style}</style>\n{head}\n</head>\n"
        f"<body>\n<main>\n{body}\n</main>\n</body>\n</html>\n"
    )
