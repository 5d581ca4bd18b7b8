"""Code in colours that suit a light page and a dark one."""

from __future__ import annotations

from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name


def code_html(source: str, language: str = "ipython3") -> str:
    return highlight(source, get_lexer_by_name(language), HtmlFormatter())


def code_style() -> str:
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
