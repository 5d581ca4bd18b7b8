"""Handing out the course notebooks, or a lecturer's own."""

from __future__ import annotations

import re
from pathlib import Path

from nbglm.errors import ArgumentError, MissingFileError
from nbglm.notebook.handout import read_handout

_PACKAGE = Path(__file__).parent.parent
# A wheel holds the notebooks inside the package, and a checkout beside it.
_SOURCES = (_PACKAGE / "course", _PACKAGE.parent / "notebooks")


def copy_course(
    folder: Path, source: Path | None = None, *, solutions: bool = False
) -> tuple[list[Path], dict[Path, bool]]:
    """Copy the notebooks that `folder` lacks. Return those, and whether each other one differs.

    They are the student's copies, unless with `solutions`. If one cannot be made, none is written.
    """
    sources = notebooks_in(source or _bundled())
    if folder.is_file():
        raise ArgumentError(f"{folder} is a file. Name a folder for the notebooks.")
    if source and folder.resolve() == sources[0].parent.resolve():
        raise ArgumentError(f"{folder} holds the originals. Name another folder for the copies.")
    read = Path.read_bytes if solutions else read_handout
    contents = {folder / path.name: read(path) for path in sources}
    folder.mkdir(parents=True, exist_ok=True)
    copied, kept = [], {}
    for target, content in contents.items():
        try:
            with target.open("xb") as file:
                file.write(content)
            copied.append(target)
        except FileExistsError:
            kept[target] = not target.is_file() or target.read_bytes() != content
    return copied, kept


def notebooks_in(source: Path) -> list[Path]:
    """The notebooks of a folder in the order of their names, or the one that is named."""
    if source.is_file():
        return [source]
    notebooks = sorted((p for p in source.glob("[!.]*.ipynb") if not p.is_dir()), key=by_name)
    if not notebooks:
        raise MissingFileError(f"There are no notebooks in {source}.")
    return notebooks


def by_name(path: Path) -> str:
    """A key by which week 2 comes before week 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name)


def _bundled() -> Path:
    for folder in _SOURCES:
        if any(folder.glob("*.ipynb")):
            return folder
    raise MissingFileError("This installation has no course notebooks. Install nbglm again.")
