"""Build the site in site/, or in the folder that is named."""

from __future__ import annotations

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from nbglm.errors import NbglmError
from nbglm.notebook.pages import check_pages, write_pages
from nbglm.notebook.render import render
from nbglm.notebook.site.layout import Site, linked_pages
from website.manual import FOLDER, Manual
from website.reference import reference
from website.templates import fill

_MOST_KERNELS = 4
MENU = {
    "Course": "index.html",
    "Manual": f"{FOLDER}/index.html",
    "Reference": f"{FOLDER}/reference.html",
}


def build(root: Path, target: Path) -> list[Path]:
    """Run the notebooks and the manual of the checkout at `root`, and write their pages."""
    manual = Manual(root)
    site = Site("nbglm", MENU, fill("introduction.html"), fill("closing.html", manual=manual))
    # No page needs another's files, and each has its own kernel, so several can run at once.
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_KERNELS)) as pool:
        guides = manual.articles(pool.map)
        written = render(root / "notebooks", target, site=site, each=pool.map)
    # The pages in reading order lead to one another. A source file stands alone.
    pages: dict[Path, str] = {}
    for articles in (guides | {"reference.html": reference()}, *manual.sources()):
        places = {target / FOLDER / name: article for name, article in articles.items()}
        pages |= linked_pages(places, site, root="../")
    check_pages(pages, force=False)
    write_pages(pages)
    return [*written, *pages]


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The kernels fill the cores already.
    checkout = Path(__file__).resolve().parents[1]
    try:
        paths = build(checkout, Path(sys.argv[1]) if sys.argv[1:] else checkout / "site")
    except NbglmError as error:
        sys.exit(f"website: {error}")
    print(f"Wrote {len(paths)} pages. Open {paths[0]}")
