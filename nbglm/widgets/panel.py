"""What explorers and tabs share: a static picture beside them, and a page of their own."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import ipywidgets
from IPython.display import publish_display_data
from ipywidgets.embed import dependency_state

from nbglm.display.html import escape, styled
from nbglm.display.page import page_html
from nbglm.widgets.standalone import STILL_METADATA, WIDGET_VIEW, view_assets, widget_html


class Panel(ipywidgets.VBox):
    """A widget that still shows something when it is dead.

    A notebook that is reopened, untrusted or converted has no live widgets. So a static picture
    goes out as a second output, and the widget, while it lives, holds the rule that hides it.
    """

    def __init__(self, title: str, children: Iterable[ipywidgets.Widget], key: str) -> None:
        self._title = title
        self._still_class = f"{key}-still"
        still = f".{self._still_class}"
        rules = f"{still}{{display:none}}.jp-OutputArea-child:has({still}){{display:none}}"
        hider = ipywidgets.HTML(f"<style>{rules}</style>", layout={"display": "none"})
        super().__init__([*children, hider], layout={"max_width": "960px"})

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return a self-contained page in which the controls work with no kernel and no network.

        Parameters
        ----------
        path
            A file to write the page to as well.
        """
        self._complete()
        body = widget_html(self.model_id, dependency_state(self, drop_defaults=False))
        page = page_html(self._title, f"{body}<noscript>{self._still()}</noscript>", view_assets())
        if path is not None:
            Path(path).write_text(page, "utf-8")
        return page

    def _still(self) -> str:
        """HTML, with no script, that stands in for the widget."""
        raise NotImplementedError

    def _complete(self) -> None:
        """Compute whatever has been put off."""

    def __repr__(self) -> str:
        return f"<{self._title}: run this cell in Jupyter for the live explorer>"

    def _ipython_display_(self) -> None:
        bundle: dict[str, Any] = self._repr_mimebundle_()
        publish_display_data({WIDGET_VIEW: bundle[WIDGET_VIEW], "text/plain": repr(self)})
        # JupyterLab writes "model not found", as bare text, in place of a dead widget.
        dead = f".jp-OutputArea-child:has(+ * .{self._still_class}) "
        dead += ".jupyter-widgets.jp-OutputArea-output:not(:has(*))"
        advice = 'content:"Run this cell for the live controls.";font-size:12px;opacity:.75'
        rules = f"<style>{dead}{{font-size:0}}{dead}::before{{{advice}}}</style>"
        still = f'<div class="{self._still_class}">{rules}{self._still()}</div>'
        publish_display_data({"text/html": still}, metadata={STILL_METADATA: True})


def new_key() -> str:
    """A name, unique in the page, from which a panel makes its CSS classes."""
    return f"nbglm-{secrets.token_hex(6)}"


def error_html(error: Exception) -> str:
    """An error as it shows in a widget, where a traceback would otherwise vanish."""
    heading = f"<strong>{type(error).__name__}:</strong>"
    return styled(f'<p class="nbglm-warning" role="alert">{heading} {escape(str(error))}</p>')
