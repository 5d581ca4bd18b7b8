"""Setting articles in the templates of this folder."""

from __future__ import annotations

import base64
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from nbglm.display.page import document_html
from nbglm.notebook.export import Article

_TEMPLATES = Environment(
    loader=PackageLoader("nbglm.notebook.site", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["address"] = lambda place: quote(os.fsencode(place.name))
_TEMPLATES.filters["base64"] = lambda content: base64.b64encode(content).decode()


@dataclass(frozen=True)
class Site:
    """What pages share. `menu` maps words to addresses, from the folder of the title page.

    `introduction` and `closing` are HTML, for above and below the chapters on that page.
    """

    title: str
    menu: Mapping[str, str] = field(default_factory=lambda: {"Contents": "index.html"})
    introduction: str = ""
    closing: str = ""


def title_page(articles: Mapping[Path, Article], site: Site) -> str:
    """A card for each article, with its opening and its picture."""
    return _page("title.html", site.title, "", articles=articles, site=site, root="")


def linked_pages(
    articles: Mapping[Path, Article], site: Site | None, root: str = ""
) -> dict[Path, str]:
    """The pages of one folder, each leading to the next. `root` is the way to the title page."""
    entries = list(articles.items())
    return {
        place: _page(
            "article.html",
            article.title,
            article.head,
            article=article,
            place=place,
            previous=before,
            next=after,
            site=site,
            root=root,
        )
        for before, (place, article), after in zip(
            [None, *entries], entries, [*entries[1:], None], strict=False
        )
    }


def _page(template: str, title: str, head: str, **values: Any) -> str:
    style = (files("nbglm.notebook.site") / "site.css").read_text("utf-8")
    body = _TEMPLATES.get_template(template).render(values)
    return document_html(title, body, f"<style>{style}</style>{head}")
