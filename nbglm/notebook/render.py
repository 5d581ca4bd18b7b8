"""Running notebooks and writing them as pages that need no kernel and no network."""

from __future__ import annotations

import html
import os
from pathlib import Path
from typing import Any
from urllib.parse import quote

import nbformat
from jupyter_client.kernelspec import find_kernel_specs
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbconvert.filters import strip_ansi

from nbglm.display.page import page_html
from nbglm.errors import ArgumentError, DataError, MissingFileError, NbglmError
from nbglm.notebook.export import Article, export
from nbglm.widgets.standalone import RENDERING


class RenderError(NbglmError, RuntimeError):
    """A notebook cannot be run to its end."""


def render(
    source: Path, target: Path | None = None, *, code: bool = True, timeout: int | None = None
) -> list[Path]:
    """Render a notebook, or a folder of them with an index. Nothing is written unless all run."""
    if source.is_dir():
        pages = _render_folder(source, target or source, code, timeout)
    else:
        page = source.name.removesuffix(".ipynb") + ".html"
        target = source.parent / page if target is None else target
        target = target / page if target.is_dir() else target
        if target.suffix == ".ipynb" or target.resolve() == source.resolve():
            raise ArgumentError(f"{target} would be overwritten by HTML. Name a page, as {page}.")
        article = export(_execute(source, timeout), source, code=code)
        pages = {target: page_html(article.title, article.body, article.head)}
    for path, content in pages.items():
        _write_whole(path, content)
    return list(pages)


def _render_folder(source: Path, target: Path, code: bool, timeout: int | None) -> dict[Path, str]:
    notebooks = sorted(source.glob("[!.]*.ipynb"))
    if not notebooks:
        raise MissingFileError(f"There are no notebooks in {source}.")
    if target.is_file():
        raise ArgumentError(f"{target} is a file. A folder of notebooks needs a folder of pages.")
    links = {path.name: f"{path.stem}.html" for path in notebooks}
    articles = {
        links[path.name]: export(_execute(path, timeout), path, code=code, links=links)
        for path in notebooks
    }
    # A notebook named index.ipynb takes the place of this list.
    pages = {target / "index.html": _index(articles)}
    names = list(articles)
    for position, (name, article) in enumerate(articles.items()):
        steps = [_link(n, f"← {articles[n].title}") for n in names[:position][-1:]]
        steps.append(_link("index.html", "Contents"))
        steps += [_link(n, f"{articles[n].title} →") for n in names[position + 1 :][:1]]
        navigation = f"<nav>{''.join(steps)}</nav>"
        body = navigation + article.body + navigation
        pages[target / name] = page_html(article.title, body, article.head)
    return pages


def _index(articles: dict[str, Article]) -> str:
    entries = "".join(
        f"<h3>{_link(name, article.title)}</h3>{article.opening}"
        for name, article in articles.items()
    )
    return page_html("Contents", f"<h1>Contents</h1>{entries}")


def _link(name: str, text: str) -> str:
    return f'<a href="{quote(name)}">{html.escape(text)}</a>'


def _read(path: Path) -> Any:
    if not path.exists():
        raise MissingFileError(f"There is no notebook at {path}.")
    try:
        return nbformat.reads(path.read_text("utf-8-sig"), as_version=4)
    except (ValueError, AttributeError, TypeError, nbformat.ValidationError) as error:
        raise DataError(f"{path} is not a Jupyter notebook: {str(error)[:200]}") from None


def _execute(path: Path, timeout: int | None) -> Any:
    """The notebook with fresh outputs, run in its own folder. The file is left as it is."""
    notebook = _read(path)
    notebook.metadata.pop("widgets", None)
    # A notebook often names a kernel that only its author's machine has.
    kernel = notebook.metadata.get("kernelspec", {}).get("name")
    started: list[int] = []
    client = NotebookClient(
        notebook,
        kernel_name=kernel if kernel in find_kernel_specs() else "python3",
        timeout=timeout,
        resources={"metadata": {"path": str(path.parent)}},
        extra_arguments=["--log-level=ERROR"],
        on_cell_execute=lambda cell, cell_index: started.append(cell_index),
    )
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    try:
        return client.execute(env=environment | {RENDERING: "1"})
    except CellExecutionError as error:
        cause = f"{error.ename}: {strip_ansi(error.evalue)}"
    except CellTimeoutError:
        cause = f"It ran for more than {timeout} s. Raise --timeout."
    except DeadKernelError:
        cause = "The kernel died, perhaps for want of memory."
    code = "\n".join(f"    {line}" for line in notebook.cells[started[-1]].source.splitlines())
    raise RenderError(
        f"cell {started[-1] + 1} of {path} failed, so no page was written.\n\n{code}\n\n{cause}"
    )


def _write_whole(path: Path, content: str) -> None:
    """Write a file so that it is never seen half written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(content, "utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
