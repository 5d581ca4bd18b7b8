"""What stands in for an explorer where no script runs: on GitHub, in a PDF, in sanitised HTML."""

from __future__ import annotations

import base64
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from nbglm.display.displayed import Displayed
from nbglm.display.latex import notebook_latex
from nbglm.display.png import image_html, selector, signed

Bundle = tuple[dict[str, Any], dict[str, Any]]  # an output's data and metadata


@dataclass(frozen=True)
class Picture:
    """A PNG, with its width on the page in pixels."""

    png: bytes
    width: int
    description: str

    @property
    def html(self) -> str:
        return f"<div>{image_html(self.png, self.width, self.description)}</div>"

    def bundle(self, key: str) -> Bundle:
        """An output with no HTML, which nbconvert would prefer and its sanitiser would spoil."""
        details = {"width": self.width, "alt": self.description}
        content = base64.b64encode(signed(self.png, key)).decode()
        return {"image/png": content}, {"image/png": details}


@dataclass(frozen=True)
class Markup:
    """HTML, and the same in other formats by MIME type."""

    html: str
    others: Mapping[str, str] = field(default_factory=dict)

    def bundle(self, key: str) -> Bundle:
        return {**self.others, "text/html": f'<div class="{key}-still">{self.html}</div>'}, {}


Still = Picture | Markup


def table_still(result: Displayed) -> Markup:
    """A result as it shows in a cell of its own."""
    others = {"text/plain": str(result), "text/latex": notebook_latex(result._describe())}
    return Markup(result._repr_html_(), others)


def hiding_rule(key: str) -> str:
    """The style that hides a panel's still, and in JupyterLab the row that holds it."""
    still = f".{key}-still,{selector(key)}"
    row = f".jp-OutputArea-child:has(>*>:is({still}))"
    return f"<style>{still}{{display:none!important}}{row}{{display:none}}</style>"
