"""Widgets as HTML that works with no kernel, made from their saved state."""

from __future__ import annotations

import html
from collections.abc import Callable, Mapping
from importlib.resources import files
from typing import Any

WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"
EXPLORER_CLASS = "nbglm-explorer"
# Marks the output that holds an explorer's static picture.
STILL_METADATA = "nbglm_still"
# Set in the kernel of a notebook that is being rendered, where no tab will ever be opened.
RENDERING = "NBGLM_RENDERING"

State = Mapping[str, Mapping[str, Any]]


def static_file(name: str) -> str:
    """One of the files built from `js/`."""
    return (files("nbglm.widgets") / "static" / name).read_text("utf-8")


def view_assets() -> str:
    """The style and script that a page needs once, however many explorers it has."""
    style, script = static_file("explorer.css"), static_file("explorer.js")
    return f'<style>{style}</style><script type="module">{script}</script>'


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
        setting = ",".join(str(find(control)["index"]) for control in view["controls"])
        return f'<nbglm-explorer setting="{setting}" scene="{view["scene"]}"></nbglm-explorer>'
    parts = [widget_html(child, state, output_html) for child in children]
    if kind in ("TabModel", "AccordionModel"):
        titles = [*widget.get("titles", []), *[""] * len(parts)]
        pages = "".join(
            f'<section aria-label="{html.escape(title or str(number))}">{part}</section>'
            for number, (part, title) in enumerate(zip(parts, titles, strict=False), 1)
        )
        return f'<nbglm-tabs open="{widget.get("selected_index") or 0}">{pages}</nbglm-tabs>'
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
