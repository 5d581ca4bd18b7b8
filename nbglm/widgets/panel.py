"""What explorers and tabs share: a still that outlives them, and a page of their own."""

from __future__ import annotations

import os
import secrets
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import ipywidgets
from IPython import get_ipython
from IPython.display import publish_display_data

from nbglm.display.html import escape, styled
from nbglm.display.page import page_html
from nbglm.widgets import lifetime
from nbglm.widgets.standalone import (
    SAVED_VIEW,
    STILL_METADATA,
    WIDGET_VIEW,
    Part,
    parts_html,
    view_assets,
)
from nbglm.widgets.still import Still, hiding_rule


class Panel(ipywidgets.VBox, lifetime.Closable):
    """A widget that still shows something when it is dead.

    A notebook that is reopened, untrusted or converted has no live widgets. So a second output
    holds a picture, and every frame for the JupyterLab extension to draw. The widget, while it
    lives, holds the rule that hides that output.
    """

    def __init__(self, title: str, children: Iterable[ipywidgets.Widget], key: str) -> None:
        self._title, self._key = title, key
        self._published = False
        hider = ipywidgets.HTML(hiding_rule(key), layout={"display": "none"})
        super().__init__([*children, hider], layout={"max_width": "960px"})
        if shell := get_ipython():
            formatter = shell.display_formatter.ipython_display_formatter
            formatter.for_type(ipywidgets.Widget, _display_widget)
            lifetime.note(self)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return a self-contained page in which the controls work with no kernel and no network.

        Parameters
        ----------
        path
            A file to write the page to as well.
        """
        self._complete()
        body = f"{parts_html(self._parts())}<noscript>{self._still().html}</noscript>"
        page = page_html(self._title, body, view_assets())
        if path is not None:
            Path(path).write_text(page, "utf-8")
        return page

    def _still(self) -> Still:
        """What stands in for the widget where no script runs."""
        raise NotImplementedError

    def _parts(self) -> list[Part]:
        """All that the browser needs to draw this without ipywidgets."""
        raise NotImplementedError

    def _complete(self) -> None:
        """Compute whatever has been put off."""

    def __repr__(self) -> str:
        return f"<{self._title}: run this cell in Jupyter for the live explorer>"

    def _mime_(self) -> tuple[str, str]:
        """The display in marimo, which has no ipywidgets but runs a page in a frame."""
        return "text/html", sys.modules["marimo"].iframe(self.to_html(), height="560px").text

    def _ipython_display_(self) -> None:
        _display_widget(self)

    def _publish(self, view: dict[str, Any] | None = None, *, update: bool = False) -> None:
        data, metadata = self._still().bundle(self._key)
        saved = {"key": self._key, "parts": self._parts()}
        publish_display_data(
            {"text/plain": repr(self), **data, SAVED_VIEW: saved, **(view or {})},
            metadata={**metadata, STILL_METADATA: True},
            transient={"display_id": self._key},
            update=update,
        )
        self._published |= not view

    def _republish(self) -> None:
        """Bring the still up to date wherever it has been shown."""
        if self._published:
            self._publish(update=True)


def _display_widget(widget: ipywidgets.Widget) -> None:
    """IPython's display of any widget: a still follows it for each panel that it holds."""
    lifetime.note(widget)
    panels = _panels_in(widget)
    if not panels:
        if not hasattr(widget, "_ipython_display_"):  # which ipywidgets 7 has, and 8 has not
            raise NotImplementedError  # IPython goes on to its usual display
        widget._ipython_display_()
        return
    if widget.comm is not None:
        view = {WIDGET_VIEW: {"version_major": 2, "version_minor": 0, "model_id": widget.model_id}}
        if _isolates_outputs():
            panels[0]._publish(view)
            return
        publish_display_data({**view, "text/plain": ""})
    for panel in panels:
        panel._publish()


def _panels_in(widget: ipywidgets.Widget) -> list[Panel]:
    if isinstance(widget, Panel):
        return [widget]
    children = widget.children if isinstance(widget, ipywidgets.Box) else ()
    return [panel for child in children for panel in _panels_in(child)]


def _isolates_outputs() -> bool:
    """Whether this is Colab or VS Code, where a widget cannot hide another output."""
    names = getattr(get_ipython(), "user_ns", ())
    return "google.colab" in sys.modules or "__vsc_ipynb_file__" in names


def new_key() -> str:
    """A name, unique in the page, from which a panel makes its CSS classes."""
    return f"nbglm-{secrets.token_hex(6)}"


def error_html(error: Exception) -> str:
    """An error as it shows in a widget, where a traceback would otherwise vanish."""
    heading = f"<strong>{type(error).__name__}:</strong>"
    return styled(f'<div class="nbglm-warning" role="alert">{heading} {escape(str(error))}</div>')
