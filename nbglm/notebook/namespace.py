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


def find_data(name: str, namespace: Mapping[str, Any]) -> Dataset:
    """Return the variable of this name, else the bundled data set, else the file."""
    if name in namespace:
        value = namespace[name]
        return snapshot(read_table(value) if isinstance(value, str | os.PathLike) else value)
    if name in datasets.names():
        return snapshot(datasets.load(name))
    if re.split(r"[.\[]", name)[0] in namespace and name.endswith((")", "]")):
        raise ArgumentError(f"--data takes a name, not code. Assign {name} to a variable first.")
    if not name.isidentifier() or os.path.isfile(name):
        return snapshot(read_table(name))
    hint = suggestion(name, [*frame_names(namespace), *datasets.names()])
    raise ArgumentError(
        f'There is no variable, bundled data set or file called "{name}".{hint} Run the cell that '
        f"makes it first, or choose from {', '.join(datasets.names())}."
    )


def named_values(names: Iterable[str], namespace: Mapping[str, Any]) -> dict[str, Any]:
    """Return the notebook's numbers, strings and arrays of these names. Never its functions."""
    found = {name: namespace[name] for name in names if name in namespace}
    return {
        name: value
        for name, value in found.items()
        if isinstance(value, numbers.Real | str | list | tuple | range)
        or hasattr(type(value), "__array__")
    }
