"""What a `%%glm` cell takes from the notebook: its data, and any other values that it names."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

from nbglm.data import datasets
from nbglm.data.reader import read_table
from nbglm.errors import ArgumentError, suggestion
from nbglm.formula.data import Dataset, snapshot


def frame_names(namespace: Mapping[str, Any]) -> list[str]:
    """List the notebook's data frames."""
    return [
        name
        for name, value in namespace.items()
        if not name.startswith("_") and hasattr(type(value), "columns")
    ]


def find_data(name: str, namespace: Mapping[str, Any], sheet: str | None = None) -> Dataset:
    """Return the variable of this name, else the bundled data set, else the file."""
    if isinstance(namespace.get(name), str | os.PathLike):
        return _read(namespace[name], sheet)
    if name in namespace or name in datasets.names():
        if sheet is not None:
            raise ArgumentError(f'--sheet chooses within a file, and "{name}" is not one.')
        return snapshot(namespace[name] if name in namespace else datasets.load(name))
    if re.split(r"[.\[]", name)[0] in namespace and name.endswith((")", "]")):
        raise ArgumentError(f"--data takes a name, not code. Assign {name} to a variable first.")
    if not name.isidentifier() or os.path.isfile(name):
        return _read(name, sheet)
    hint = suggestion(name, [*frame_names(namespace), *datasets.names()])
    raise ArgumentError(
        f'There is no variable, bundled data set or file called "{name}".{hint} Run the cell that '
        f"makes it first, or choose from {', '.join(datasets.names())}."
    )


def _read(path: str | os.PathLike[str], sheet: str | None) -> Dataset:
    # A longer number, such as 2024, is a sheet's name.
    is_position = sheet is not None and sheet.isdecimal() and len(sheet) < 3
    return snapshot(read_table(path, sheet=int(sheet) if sheet and is_position else sheet))


def named_values(names: Iterable[str], namespace: Mapping[str, Any]) -> dict[str, Any]:
    """Return the notebook's numbers, strings and arrays of these names. Never its functions."""
    found = {name: namespace[name] for name in names if name in namespace}
    return {
        name: value
        for name, value in found.items()
        if isinstance(value, numbers.Real | str | list | tuple | range)
        or hasattr(type(value), "__array__")
    }
