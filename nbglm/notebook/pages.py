"""Writing pages, and never over a file that is someone else's."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path

from nbglm.display.page import is_own_page
from nbglm.errors import ArgumentError


def check_pages(paths: Iterable[Path], *, force: bool) -> None:
    """Refuse paths that cannot be written or, short of `force`, that hold another's file."""
    foreign = []
    for path in paths:
        folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
        if not folder.is_dir():
            raise ArgumentError(f"{path} cannot be written, because {folder} is not a folder.")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise ArgumentError(f"You may not write in {folder}. Name another place with -o.")
        if path.exists() and not path.is_file():
            raise ArgumentError(f"{path} is not an ordinary file. Name another place with -o.")
        if os.path.lexists(path) and not force and not is_own_page(path):
            foreign.append(str(path))
    if foreign:
        them = "it" if len(foreign) == 1 else "them"
        raise ArgumentError(
            f"{', '.join(foreign)} would be overwritten, and nbglm did not write {them}. "
            f"Name another place with -o, or add --force to replace {them}."
        )


def write_pages(pages: Mapping[Path, str]) -> None:
    """Write every page in full before any takes its place, so that none is seen half written."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in pages.items():
            # A link to one of our pages stays a link. What any other link points to is spared.
            place = path.resolve() if is_own_page(path) else path
            place.parent.mkdir(parents=True, exist_ok=True)
            draft = place.with_name(f".nbglm-{secrets.token_hex(8)}")
            drafts[draft] = place
            draft.write_text(content, "utf-8", errors="xmlcharrefreplace")
        for draft, place in drafts.items():
            draft.replace(place)
    except OSError as error:
        raise ArgumentError(f"{place} cannot be written: {error.strerror}.") from None
    finally:
        for draft in filter(os.path.exists, drafts):
            draft.unlink()
