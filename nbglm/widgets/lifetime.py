"""Closing the widgets of a cell's last run, which ipywidgets would keep for ever."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from types import SimpleNamespace
from typing import Any

import ipywidgets
from IPython import get_ipython

_OUTPUT_HISTORY = re.compile(r"_+|_\d+|_oh|Out")
# How far to look inside a variable. A panel that is missed is closed, and then shows as its still.
_DEPTH, _BREADTH = 3, 200


class Closable:
    """Marks a widget that is ours to close, with all that it holds."""


# For each cell, the request that last ran it, and the widgets that it made or showed.
_runs: dict[str, tuple[str, list[ipywidgets.Widget]]] = {}
# The widgets of earlier runs that something has still needed.
_stale: list[ipywidgets.Widget] = []


def request() -> dict[str, Any]:
    """The message that the kernel is answering, which is empty outside a kernel."""
    return getattr(get_ipython(), "parent_header", None) or {}


def note(widget: ipywidgets.Widget) -> None:
    """Record that the running cell has made or shown a widget."""
    if (shell := get_ipython()) and (widgets := _this_run()) is not None:
        widgets.append(widget)
        if _sweep not in shell.events.callbacks["post_run_cell"]:
            shell.events.register("post_run_cell", _sweep)


def _this_run() -> list[ipywidgets.Widget] | None:
    """The running cell's widgets, or None if the front end does not say which cell it is."""
    message = request()
    details = message.get("metadata") or {}
    cell = details.get("cellId") or details.get("colab", {}).get("cell_id")
    if not cell:
        return None
    run = message["header"]["msg_id"]
    last_run, widgets = _runs.get(cell, ("", []))
    if last_run != run:
        _stale.extend(widget for widget in widgets if _ours_in(widget))
        _runs[cell] = (run, [])
    return _runs[cell][1]


def _sweep(_result: object = None) -> None:
    """Close each stale widget of which no part is in an output or a variable."""
    _this_run()
    if not _stale:
        return
    names = list(get_ipython().user_ns.items())  # type: ignore[union-attr]
    variables = [value for name, value in names if not _OUTPUT_HISTORY.fullmatch(name)]
    roots = [*_widgets_among(variables, _DEPTH), *(w for _, run in _runs.values() for w in run)]
    needed = {part for root in roots for part in _tree(root)}
    panels = {panel for widget in _stale for panel in _ours_in(widget)}
    kept = {panel for panel in panels if not needed.isdisjoint(_tree(panel))}
    needed.update(part for panel in kept for part in _tree(panel))
    # A user's box goes too: left open around a closed child, it could not be restored.
    boxes = {part for widget in _stale for part in _tree(widget) if _ours_in(part)}
    ours = {part for panel in panels for part in _tree(panel)} - needed
    for widget in (boxes - needed) | ours | {each for part in ours for each in _dress(part)}:
        widget.close()
    _stale[:] = [widget for widget in boxes if widget in needed]


def _tree(widget: ipywidgets.Widget) -> Iterator[ipywidgets.Widget]:
    yield widget
    for child in widget.children if isinstance(widget, ipywidgets.Box) else ():
        yield from _tree(child)


def _ours_in(widget: ipywidgets.Widget) -> list[ipywidgets.Widget]:
    return [part for part in _tree(widget) if isinstance(part, Closable)]


def _dress(widget: ipywidgets.Widget) -> list[ipywidgets.Widget]:
    """A widget's layout and style, which are widgets themselves."""
    return [getattr(widget, name) for name in ("layout", "style") if widget.has_trait(name)]


def _widgets_among(values: Iterable[Any], depth: int) -> Iterator[ipywidgets.Widget]:
    for value in values:
        kind = type(value)  # isinstance would run a proxy object's own code
        if issubclass(kind, ipywidgets.Widget):
            yield value
        elif depth and issubclass(kind, list | tuple | set | dict):
            inside = value.values() if issubclass(kind, dict) else value
            yield from _widgets_among(islice(inside, _BREADTH), depth - 1)
        elif depth and (kind is SimpleNamespace or kind.__module__ == "__main__"):
            yield from _widgets_among(getattr(value, "__dict__", {}).values(), depth - 1)
