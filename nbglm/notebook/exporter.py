"""The page of `nbglm render` as an nbconvert format, and so in JupyterLab's Export menu."""

from __future__ import annotations

import importlib.util
from pathlib import Path
from typing import Any

from nbconvert.exporters import Exporter
from traitlets import default

from nbglm.display.page import page_html
from nbglm.errors import NbglmError


class SlidersExporter(Exporter):
    """A notebook's saved outputs as one HTML file, whose explorers work offline."""

    export_from_notebook = "HTML with sliders"
    output_mimetype = "text/html"

    @default("file_extension")
    def _html(self) -> str:
        return ".html"

    def from_notebook_node(self, nb: Any, resources: Any = None, **options: Any) -> tuple[Any, Any]:
        # Jupyter loads every exporter to list them, so a missing package must not fail the import.
        if importlib.util.find_spec("latex2mathml") is None:
            raise NbglmError(
                'HTML with sliders needs the "lab" extra. Run: python -m pip install latex2mathml'
            )
        from nbglm.notebook.export import export

        notebook, resources = super().from_notebook_node(nb, resources, **options)
        about = resources["metadata"]
        path = Path(about.get("path") or ".") / f"{about['name']}.ipynb"
        no_input = self.config.TemplateExporter.get("exclude_input", False)  # as --no-input sets
        article = export(notebook, path, code=not no_input)
        page = page_html(article.title, article.body, article.head)
        return page.encode(errors="xmlcharrefreplace").decode(), resources
