"""Code in colours that suit a light page and a dark one."""

from __future__ import annotations

from itertools import chain

import pygments
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name


def code_html(source: str, language: str = "ipython3") -> str:
    """A `%%glm` cell is coloured as R, as the JupyterLab extension colours it."""
    tokens = get_lexer_by_name(language).get_tokens(source)
    if source.startswith("%%glm") and "\n" in source.strip():
        flags, _, body = source.partition("\n")
        tokens = chain(
            get_lexer_by_name(language).get_tokens(flags), get_lexer_by_name("r").get_tokens(body)
        )
    return pygments.format(tokens, HtmlFormatter())


def code_style() -> str:
    light, dark = (
        "".join(HtmlFormatter(style=style).get_token_style_defs(".highlight"))
        for style in ("default", "github-dark")
    )
    # What a lexer cannot read, such as a cell's R, is not for that reason an error.
    return (
        f"<style>@media not (prefers-color-scheme: dark) {{{light}}}"
        f"@media (prefers-color-scheme: dark) {{{dark}}}"
        ".highlight .err {border: 0; color: inherit}</style>"
    )
