"""Notebooks as pages that need no kernel and no network."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

from nbformat.v4 import new_raw_cell

from nbglm.errors import ArgumentError, DataError
from nbglm.notebook.course import notebooks_in
from nbglm.notebook.execution import RenderError, execute, read_notebook
from nbglm.notebook.export import export
from nbglm.notebook.handout import SOLUTION, handout, role_of, tags_of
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
    each: Callable[..., Iterable[Any]] = map,
) -> list[Path]:
    """Render a notebook, or a folder of them with a title page. Nothing is written unless all run.

    Only with `force` is a file replaced that nbglm did not write. One notebook may need a file
    from the last, so they run in turn, unless `each` is a pool's `map`.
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
    handouts = {path: _download(notebooks[path], path, solutions) for path in places}
    check_pages(dict.fromkeys(filter(None, [index, *places.values()])), force=force)
    runs = each(lambda path: _executed(notebooks[path], path, timeout, solutions), places)
    articles = {}
    for (path, place), run in zip(places.items(), runs, strict=True):
        article = export(run, path, code=code, links=links)
        articles[place] = replace(article, notebook=handouts[path] if code else b"")
    pages = linked_pages(articles, site)
    if index and site:
        # A notebook named index.ipynb takes the place of the title page.
        pages = {index: title_page(articles, site), **pages}
    check_pages(pages, force=force)  # A notebook may have written a file of the same name.
    write_pages(pages)
    return list(pages)


def _executed(notebook: Any, path: Path, timeout: int | None, solutions: bool) -> Any:
    """A solution can move an earlier slider, or change what a later cell prints.

    So a page without solutions comes from a second run, in which they are blank.
    """
    run = execute(notebook, path, timeout)
    if solutions or SOLUTION not in map(role_of, run.cells):
        return run
    blank = deepcopy(run)
    blank.metadata.pop("widgets", None)
    blank.cells = [new_raw_cell() if role_of(cell) else cell for cell in blank.cells]
    try:
        return execute(blank, path, timeout)
    except RenderError as error:
        raise RenderError(
            f'{error}\nIt ran with the solutions, but not without them. Tag it "{SOLUTION}" too, '
            "or move what it needs out of them."
        ) from None


def _download(notebook: Any, path: Path, solutions: bool) -> bytes:
    """The student's copy, unless it would publish what the author has kept from the page."""
    try:
        copy = handout(notebook, path)
    except DataError as error:
        if not solutions:  # A wrong tag would leave an answer in the page.
            raise
        print(f"nbglm: the page has no download, since {error}", file=sys.stderr)
        return b""
    return b"" if any(map(_is_withheld, notebook.cells)) else copy


def _is_withheld(cell: Any) -> bool:
    removed = cell.cell_type == "raw" or {"remove-cell", "remove-input"} & set(tags_of(cell))
    return bool(removed and cell.source.strip() and not role_of(cell))


def page_name(notebook: Path) -> str:
    return notebook.name.removesuffix(".ipynb") + ".html"


def _place(source: Path, target: Path | None) -> Path:
    page = page_name(source)
    target = source.parent / page if target is None else target
    target = target / page if target.is_dir() else target
    if target.suffix.lower() == ".ipynb" or os.path.realpath(target) == os.path.realpath(source):
        raise ArgumentError(f"{target} would be overwritten by HTML. Name a page, as {page}.")
    return target


def _places_in_folder(source: Path, target: Path) -> dict[Path, Path]:
    notebooks = notebooks_in(source)
    if target.is_file():
        raise ArgumentError(f"{target} is a file. A folder of notebooks needs a folder of pages.")
    return {path: target / page_name(path) for path in notebooks}
