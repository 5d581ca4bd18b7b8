"""What a result hands to a notebook: an output for each picture, and one for its tables."""

from __future__ import annotations

import base64
import sys
from collections.abc import Mapping

from nbglm.display.cells import has_marks
from nbglm.display.html import render_html
from nbglm.display.latex import notebook_latex
from nbglm.display.report import Report

_KEY_GIVEN = "_nbglm_key_given"


def table_bundle(report: Report) -> dict[str, str]:
    """HTML for the screen and LaTeX for PDF export. A cell gives the significance key once."""
    key = any(map(has_marks, report.tables)) and _owes_key()
    return {
        "text/html": render_html(report, key=key),
        "text/latex": notebook_latex(report, key=key),
    }


def publish_picture(png: bytes, width: int, description: str, text: str = "") -> None:
    """Show a picture as an output with no HTML, which every kind of export keeps."""
    data = {"image/png": base64.b64encode(png).decode(), "text/plain": text or f"<{description}>"}
    publish(data, {"image/png": {"width": width, "alt": description}})


def publish(data: dict[str, str], metadata: Mapping[str, object] | None = None) -> None:
    from IPython.display import publish_display_data

    publish_display_data(data, metadata=metadata)


def _owes_key() -> bool:
    """Whether this is the first to ask in the running cell, or else no cell is running."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    run = getattr(getattr(shell, "displayhook", None), "exec_result", None)
    if run is None:
        return True
    given = hasattr(run, _KEY_GIVEN)
    setattr(run, _KEY_GIVEN, True)
    return not given
