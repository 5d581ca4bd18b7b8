"""Notebooks as pages that need no kernel and no network."""

from __future__ import annotations

import os
from pathlib import Path
from urllib.parse import quote

from nbglm.display.page import page_html
from nbglm.errors import ArgumentError, MissingFileError
from nbglm.notebook.execution import execute, read_notebook
from nbglm.notebook.export import Article, export
from nbglm.notebook.pages import check_pages, write_pages


def render(
    source: Path,
    target: Path | None = None,
    *,
    code: bool = True,
    timeout: int | None = None,
    force: bool = False,
) -> list[Path]:
    """Render a notebook, or a folder of them with an index. Nothing is written unless all run.

    Only with `force` is a file replaced that nbglm did not write.
    """
    index, links = None, {}
    if source.is_dir():
        places = _places_in_folder(source, target or source)
        index = (target or source) / "index.html"
        links = {path.name: place.name for path, place in places.items()}
    else:
        places = {source: _place(source, target)}
    notebooks = {path: read_notebook(path) for path in places}
    check_pages(dict.fromkeys(filter(None, [index, *places.values()])), force=force)
    articles = {
        places[path]: export(execute(notebook, path, timeout), path, code=code, links=links)
        for path, notebook in notebooks.items()
    }
    if index is None:
        pages = {place: page_html(a.title, a.body, a.head) for place, a in articles.items()}
    else:
        # A notebook named index.ipynb takes the place of the list.
        pages = {index: _index(articles), **_linked_pages(articles)}
    check_pages(pages, force=force)  # A notebook may have written a file of the same name.
    write_pages(pages)
    return list(pages)


def _place(source: Path, target: Path | None) -> Path:
    page = source.name.removesuffix(".ipynb") + ".html"
    target = source.parent / page if target is None else target
    target = target / page if target.is_dir() else target
    if target.suffix.lower() == ".ipynb" or os.path.realpath(target) == os.path.realpath(source):
        raise ArgumentError(f"{target} would be overwritten by HTML. Name a page, as {page}.")
    return target


def _places_in_folder(source: Path, target: Path) -> dict[Path, Path]:
    notebooks = sorted(path for path in source.glob("[!.]*.ipynb") if not path.is_dir())
    if not notebooks:
        raise MissingFileError(f"There are no notebooks in {source}.")
    if target.is_file():
        raise ArgumentError(f"{target} is a file. A folder of notebooks needs a folder of pages.")
    return {path: target / f"{path.stem}.html" for path in notebooks}


def _linked_pages(articles: dict[Path, Article]) -> dict[Path, str]:
    pages, places = {}, list(articles)
    for position, (place, article) in enumerate(articles.items()):
        steps = [_link(p.name, f"← {articles[p].heading}") for p in places[:position][-1:]]
        steps.append(_link("index.html", "Contents"))
        steps += [_link(p.name, f"{articles[p].heading} →") for p in places[position + 1 :][:1]]
        navigation = f"<nav>{''.join(steps)}</nav>"
        body = navigation + article.body + navigation
        pages[place] = page_html(article.title, body, article.head)
    return pages


def _index(articles: dict[Path, Article]) -> str:
    entries = "".join(
        f"<h3>{_link(place.name, article.heading)}</h3>{article.opening}"
        for place, article in articles.items()
    )
    return page_html("Contents", f"<h1>Contents</h1>{entries}")


def _link(name: str, content: str) -> str:
    return f'<a href="{quote(os.fsencode(name))}">{content}</a>'
