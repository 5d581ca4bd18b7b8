"""Handing out the course notebooks."""

from __future__ import annotations

from pathlib import Path

from nbglm.errors import ArgumentError, MissingFileError

_PACKAGE = Path(__file__).parent.parent
# A wheel holds the notebooks inside the package, and a checkout beside it.
_SOURCES = (_PACKAGE / "course", _PACKAGE.parent / "notebooks")


def copy_course(folder: Path) -> tuple[list[Path], list[Path]]:
    """Copy the notebooks that `folder` lacks. Return those copied, and those left as they were."""
    sources = next(filter(None, (sorted(source.glob("*.ipynb")) for source in _SOURCES)), None)
    if sources is None:
        raise MissingFileError("This installation has no course notebooks. Install nbglm again.")
    if folder.is_file():
        raise ArgumentError(f"{folder} is a file. Name a folder for the notebooks.")
    folder.mkdir(parents=True, exist_ok=True)
    copied, kept = [], []
    for source in sources:
        target = folder / source.name
        content = source.read_bytes()
        try:
            with target.open("xb") as file:
                file.write(content)
            copied.append(target)
        except FileExistsError:
            kept.append(target)
    return copied, kept
