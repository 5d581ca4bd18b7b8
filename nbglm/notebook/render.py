"""Notebooks as pages that need no kernel and no network."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from nbglm.errors import ArgumentError
from nbglm.notebook.course import notebooks_in
from nbglm.notebook.execution import execute, read_notebook
from nbglm.notebook.export import export
from nbglm.notebook.handout import handout, role_of, tags_of
from nbglm.notebook.pages import check_pages, write_pages
from nbglm.notebook.site.layout import Site, linked_pages, title_page


def render(
    source: Path,
    target: Path | None = None,
    *,
    code: bool = True,
    solutions: bool = True,
    site: Site | None = None,
    timeout: int | None = None,
    force: bool = False,
) -> list[Path]:
    """Render a notebook, or a folder of them with a title page. Nothing is written unless all run.

    Only with `force` is a file replaced that nbglm did not write.
    """
    index, links = None, {}
    if source.is_dir():
        places = _places_in_folder(source, target or source)
        index = (target or source) / "index.html"
        links = {path.name: place.name for path, place in places.items()}
        site = site or Site(source.resolve().name)
    elif site:
        raise ArgumentError(f"--title is for a folder. {source} takes its first heading as title.")
    else:
        places = {source: _place(source, target)}
    notebooks = {path: read_notebook(path) for path in places}
    handouts = {path: handout(notebook, path) for path, notebook in notebooks.items()}
    check_pages(dict.fromkeys(filter(None, [index, *places.values()])), force=force)
    articles = {}
    for path, notebook in notebooks.items():
        run = execute(notebook, path, timeout)
        article = export(run, path, code=code, solutions=solutions, links=links)
        offered = code and not _withholds_text(notebook)
        articles[places[path]] = replace(article, notebook=handouts[path] if offered else b"")
    pages = linked_pages(articles, site)
    if index and site:
        # A notebook named index.ipynb takes the place of the title page.
        pages = {index: title_page(articles, site), **pages}
    check_pages(pages, force=force)  # A notebook may have written a file of the same name.
    write_pages(pages)
    return list(pages)


def _withholds_text(notebook: Any) -> bool:
    """Whether a download would publish what the author has removed from the page."""
    kept = (cell for cell in notebook.cells if not role_of(cell))
    return any({"remove-cell", "remove-input"} & set(tags_of(cell)) for cell in kept)


def _place(source: Path, target: Path | None) -> Path:
    page = source.name.removesuffix(".ipynb") + ".html"
    target = source.parent / page if target is None else target
    target = target / page if target.is_dir() else target
    if target.suffix.lower() == ".ipynb" or os.path.realpath(target) == os.path.realpath(source):
        raise ArgumentError(f"{target} would be overwritten by HTML. Name a page, as {page}.")
    return target


def _places_in_folder(source: Path, target: Path) -> dict[Path, Path]:
    notebooks = notebooks_in(source)
    if target.is_file():
        raise ArgumentError(f"{target} is a file. A folder of notebooks needs a folder of pages.")
    return {path: target / f"{path.stem}.html" for path in notebooks}
