"""Widgets as HTML that works with no kernel, made from their saved state or their stills."""

from __future__ import annotations

import html
from collections.abc import Callable, Iterable, Mapping
from importlib.resources import files
from typing import Any

WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"
# In a still's data, its parts. In its metadata, the settings chosen since, by key.
SAVED_VIEW = "application/vnd.nbglm.explorer+json"
EXPLORER_CLASS = "nbglm-explorer"
# Marks the output that holds an explorer's static picture.
STILL_METADATA = "nbglm_still"
# Set in the kernel of a notebook that is being rendered, where no tab will ever be opened.
RENDERING = "NBGLM_RENDERING"

State = Mapping[str, Mapping[str, Any]]
# HTML, an explorer or tabs: see js/src/saved.ts.
Part = Mapping[str, Any]


def static_file(name: str) -> str:
    """One of the files built from `js/`."""
    return (files("nbglm.widgets") / "static" / name).read_text("utf-8")


def view_assets() -> str:
    """The style and script that a page needs once, however many explorers it has."""
    style, script = static_file("explorer.css"), static_file("explorer.js")
    return f'<style>{style}</style><script type="module">{script}</script>'


def saved_html(output: Mapping[str, Any]) -> str:
    """The explorer that a still holds, at the setting last chosen. It needs no widget state."""
    settings = output.get("metadata", {}).get(SAVED_VIEW)
    return parts_html(output["data"][SAVED_VIEW]["parts"], settings)


def parts_html(parts: Iterable[Part], settings: Mapping[str, list[int]] | None = None) -> str:
    """A panel's parts. `settings` overrides their own, by key."""

    def part_html(part: Part) -> str:
        if "html" in part:
            return part["html"]
        setting = (settings or {}).get(part["key"], part["setting"])
        if "scene" in part:
            return _explorer_html(part["scene"], setting)
        pages = [(title, parts_html(inside, settings)) for title, inside in part["tabs"]]
        return _tabs_html(pages, setting[0])

    return "".join(map(part_html, parts))


def _explorer_html(scene: str, setting: Iterable[int]) -> str:
    indices = ",".join(str(int(index)) for index in setting)
    return f'<nbglm-explorer setting="{indices}" scene="{html.escape(scene)}"></nbglm-explorer>'


def _tabs_html(pages: Iterable[tuple[str, str]], chosen: int) -> str:
    sections = "".join(
        f'<section aria-label="{html.escape(title or str(number))}">{page}</section>'
        for number, (title, page) in enumerate(pages, 1)
    )
    return f'<nbglm-tabs open="{int(chosen)}">{sections}</nbglm-tabs>'


def widget_html(
    model_id: str, state: State, output_html: Callable[[Any], str] | None = None
) -> str:
    """Explorers, tabs and HTML, however they are nested. Other controls would need a kernel.

    `output_html` renders one notebook output, for those that an Output widget has captured.
    """

    def find(reference: str) -> Mapping[str, Any]:
        return state.get(reference.removeprefix("IPY_MODEL_"), {}).get("state", {})

    widget = find(model_id)
    kind = widget.get("_model_name", "")
    children = widget.get("children", [])
    if EXPLORER_CLASS in widget.get("_dom_classes", []):
        view = next(find(child) for child in children if "scene" in find(child))
        return _explorer_html(view["scene"], (find(each)["index"] for each in view["controls"]))
    parts = [widget_html(child, state, output_html) for child in children]
    if kind in ("TabModel", "AccordionModel"):
        old = widget.get("_titles", {})  # as ipywidgets 7 keeps them
        titles = [*widget.get("titles", []), *(old.get(str(i), "") for i in range(len(parts)))]
        return _tabs_html(zip(titles, parts, strict=False), widget.get("selected_index") or 0)
    if "children" in widget:
        return f"<div>{''.join(parts)}</div>"
    if kind in ("HTMLModel", "HTMLMathModel"):
        # The rule that hides a static picture is not wanted: these pages have none to hide.
        hidden = find(widget.get("layout", "")).get("display") == "none"
        return "" if hidden else widget["value"]
    if kind == "LabelModel":
        return f"<p>{html.escape(widget['value'])}</p>"
    if kind == "OutputModel" and output_html is not None:
        return "".join(map(output_html, widget.get("outputs", [])))
    name = widget.get("description") or kind.removesuffix("Model") or "A widget"
    return (
        f'<p class="nbglm-absent">{html.escape(name)}: this control needs a running notebook.</p>'
    )
