"""The README and docs/ as pages. Each is run as a notebook, so its examples show their results."""

from __future__ import annotations

import html
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from nbglm.errors import MissingFileError
from nbglm.notebook.execution import execute
from nbglm.notebook.export import Article, export
from nbglm.notebook.highlighting import code_html, code_style
from website.templates import style

FOLDER = "manual"
_CELL = re.compile(r"^```python\n(.*?)\n^```$", re.MULTILINE | re.DOTALL)
_CODE = re.compile(r"```.*?```|`[^`\n]*`", re.DOTALL)
_LOCAL_LINK = re.compile(r"(?<!!)\[[^\]]*\]\((?!\w+:)([^)#]+)")
_ENTRY = re.compile(r"^\| \[(.*?)\]\((.*?)\)", re.MULTILINE)


class Manual:
    """The pages that docs/README.md lists, in its order and under its headings."""

    def __init__(self, root: Path) -> None:
        self._root, contents = root, root / "docs" / "README.md"
        parts = re.split(r"(?m)^## (.*)", contents.read_text("utf-8"))
        self.groups = {
            heading: {words: contents.parent / name for words, name in _ENTRY.findall(table)}
            for heading, table in zip(parts[1::2], parts[2::2], strict=True)
        }
        listed = [page for group in self.groups.values() for page in group.values()]
        self._pages = [root / "README.md", contents, *listed]

    def name(self, path: Path) -> str:
        """The address, from the manual's folder, of what shows a file of the checkout."""
        inside = path.relative_to(self._root)
        if path in self._pages:
            names = {"README.md": "overview", "docs/README.md": "index"}
            return f"{names.get(inside.as_posix(), path.stem)}.html"
        if inside.parts[0] == "notebooks":
            return f"../{path.stem if path.is_file() else 'index'}.html"
        return f"source-{'-'.join(inside.parts)}.html"

    def articles(self, each: Callable[..., Iterable[Article]]) -> dict[str, Article]:
        """Run every page, by `map` or its like."""
        return dict(zip(map(self.name, self._pages), each(self._article, self._pages), strict=True))

    def sources(self) -> Iterator[dict[str, Article]]:
        """An article for each source file that a page links to. A folder lists its files."""
        for path in {path for page in self._pages for path in _links(page).values()}:
            if (name := self.name(path)).startswith("source-"):
                title = path.relative_to(self._root).as_posix()
                listing = (f"{each.name}\n" for each in sorted(path.glob("[!._]*")))
                text = path.read_text("utf-8") if path.is_file() else "".join(listing)
                code = code_html(text, "python" if path.suffix == ".py" else "text")
                heading = html.escape(title)
                yield {name: Article(title, heading, f"<h1>{heading}</h1>{code}", code_style())}

    def _article(self, page: Path) -> Article:
        notebook = _as_notebook(page)
        if any(cell.cell_type == "code" for cell in notebook.cells):
            with TemporaryDirectory() as scratch:  # for the files that examples write
                notebook = execute(notebook, Path(scratch, page.name), None)
        links = {link: self.name(path) for link, path in _links(page).items()}
        article = export(notebook, page, links=links, anchor=_github_anchor)
        return replace(article, head=article.head + style("manual.css"))


def _as_notebook(page: Path) -> Any:
    parts = _CELL.split(page.read_text("utf-8"))
    cells = [(new_code_cell if n % 2 else new_markdown_cell)(part) for n, part in enumerate(parts)]
    if "%%" in "".join(parts[1::2]) and "%load_ext" not in "".join(parts[1::2]):
        cells.insert(0, new_code_cell("%load_ext nbglm", metadata={"tags": ["remove-cell"]}))
    kernel = {"name": "python3", "display_name": "Python 3"}
    return new_notebook(cells=cells, metadata={"kernelspec": kernel})


def _links(page: Path) -> dict[str, Path]:
    """The files that a page links to, by the addresses that it writes."""
    addresses = _LOCAL_LINK.findall(_CODE.sub("", page.read_text("utf-8")))
    links = {address.removeprefix("./"): (page.parent / address).resolve() for address in addresses}
    for address, path in links.items():
        if not path.exists():
            raise MissingFileError(f"{page} links to {address}, which does not exist.")
    return links


def _github_anchor(heading: str) -> str:
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
