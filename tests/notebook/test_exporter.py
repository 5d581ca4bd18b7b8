import subprocess
import sys

import nbformat
import pytest
from nbconvert import get_exporter
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from nbglm.notebook.execution import execute, read_notebook
from nbglm.widgets.standalone import STILL_METADATA, WIDGET_VIEW

CELLS = [
    "import nbglm, ipywidgets\ne = nbglm.ns(range(20), df=3).explore()\ne.slider.index = 4\ne",
    "ipywidgets.VBox([nbglm.bs(range(20), df=4).explore()])",
    "ipywidgets.IntSlider(description='Mine')",
]


def page_of(notebook):
    return get_exporter("html_with_sliders")().from_notebook_node(notebook)[0]


@pytest.mark.slow
def test_each_explorer_shows_once_with_or_without_widget_state(tmp_path):
    path = tmp_path / "lesson.ipynb"
    nbformat.write(new_notebook(cells=[new_code_cell(cell) for cell in CELLS]), path)
    notebook = execute(read_notebook(path), path, None)
    del notebook.metadata["kernelspec"]  # which is left too bare for nbconvert
    with_state = page_of(notebook)
    del notebook.metadata["widgets"]
    for page in (with_state, page_of(notebook)):
        assert page.count("<nbglm-explorer setting=") == 2
        assert '<nbglm-explorer setting="4,' in page
        assert page.count("this control needs a running notebook") == 1
        assert "<img" not in page


def test_an_explorer_that_was_saved_without_its_frames_leaves_its_picture():
    outputs = [
        new_output("display_data", {WIDGET_VIEW: {"model_id": "gone"}}),
        new_output("display_data", {"text/html": "<b>still</b>"}, metadata={STILL_METADATA: True}),
    ]
    page = page_of(new_notebook(cells=[new_code_cell("explorer", outputs=outputs)]))
    assert "<b>still</b>" in page
    assert "needs a running notebook" not in page


def test_nbconvert_runs_nothing_and_finds_pictures_beside_the_notebook(tmp_path):
    (tmp_path / "work").mkdir()
    (tmp_path / "work/dot.png").write_bytes(b"dot")
    saved = new_output("stream", name="stdout", text="as it was saved")
    cells = [new_markdown_cell("![](dot.png)"), new_code_cell("never_defined", outputs=[saved])]
    nbformat.write(new_notebook(cells=cells), tmp_path / "work/a.ipynb")
    command = ["nbconvert", "--to", "html_with_sliders", "--no-input", "work/a.ipynb"]
    subprocess.run([sys.executable, "-m", *command], cwd=tmp_path, check=True)
    page = (tmp_path / "work/a.html").read_text("utf-8")
    assert "as it was saved" in page
    assert "data:image/png;base64,ZG90" in page
    assert "never_defined" not in page
