"""What explorers leave in a notebook, and which of them stay open, with a real kernel."""

import base64
import io
import json
import re
import shutil

import nbformat
import pytest
from bs4 import BeautifulSoup
from jupyter_client.manager import run_kernel
from nbclient import NotebookClient
from nbconvert import HTMLExporter, LatexExporter, PDFExporter
from PIL import Image

from nbglm.widgets.standalone import SAVED_VIEW, WIDGET_VIEW, saved_html

pytestmark = pytest.mark.slow

SETUP = "import ipywidgets, nbglm\nmake = nbglm.ns(range(20), df=3).explore"
CELLS = [
    SETUP,
    "make()",
    "ipywidgets.VBox([ipywidgets.Label('Mine'), make()])",
    "from matplotlib import pyplot\n"
    "def draw(k):\n    pyplot.plot([0, k])\n    pyplot.show()\n"
    "nbglm.explore(draw, k=[1, 2])",
    "nbglm.lm('dist ~ speed', nbglm.datasets.load('cars')).explore(B=20, seed=1)",
    "ipywidgets.IntSlider()",
    "nbglm.explore(lambda k: nbglm.datasets.load('cars').head(k), k=[1, 2])",
]


@pytest.fixture(scope="module")
def executed():
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, CELLS)])
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND", raising=False)
        return NotebookClient(notebook).execute()


@pytest.fixture(params=["with widget state", "without"])
def notebook(request, executed):
    copy = nbformat.from_dict(json.loads(json.dumps(executed)))
    if request.param == "without":
        del copy.metadata["widgets"]
    return copy


def displays(cell):
    return [output for output in cell.outputs if "data" in output]


def test_sanitised_html_shows_each_picture(notebook):
    pytest.importorskip("nbconvert", "7.18", reason="its sanitiser prints the tbody that it adds")
    html = HTMLExporter(sanitize_html=True).from_notebook_node(notebook)[0]
    page = BeautifulSoup(html, "html.parser")
    assert len(page.select("img[src^='data:image/png']")) == 3
    assert "k = 1" in page.body.get_text()
    assert not re.search("base64|</[a-z]", page.body.get_text())


def test_a_figure_that_a_function_shows_takes_the_pages_ground(executed):
    png = base64.b64decode(displays(executed.cells[3])[-1].data["image/png"])
    assert Image.open(io.BytesIO(png)).getpixel((0, 100))[3] == 0


def test_latex_has_each_picture(notebook):
    latex, resources = LatexExporter().from_notebook_node(notebook)
    assert latex.count("\\adjustimage{") == len(resources["outputs"]) == 3
    for png in resources["outputs"].values():
        Image.open(io.BytesIO(png)).verify()


@pytest.mark.skipif(not shutil.which("xelatex"), reason="needs XeLaTeX")
def test_a_pdf_compiles_with_the_pictures(executed):
    assert PDFExporter().from_notebook_node(executed)[0].count(b"/Image") >= 3


def test_every_tab_is_computed_when_nobody_can_open_one(executed):
    text = json.dumps([executed.metadata, executed.cells[4].outputs], ensure_ascii=False)
    assert "Computing…" not in text
    assert "first opened" not in text
    page = BeautifulSoup(saved_html(displays(executed.cells[4])[1]), "html.parser")
    assert page.select("section[aria-label=Bootstrap] nbglm-explorer")


def test_a_still_gives_a_page_at_the_setting_that_the_browser_saved(notebook):
    still = displays(notebook.cells[1])[1]
    still.metadata[SAVED_VIEW] = {still.data[SAVED_VIEW]["key"]: [7]}
    assert 'setting="7"' in saved_html(still)
    assert base64.b64decode(still.data["image/png"]).startswith(b"\x89PNG")


def test_other_widgets_show_as_they_did(executed):
    (output,) = executed.cells[5].outputs
    assert set(output.data) == {WIDGET_VIEW, "text/plain"}


@pytest.fixture(scope="module")
def client():
    with run_kernel() as client:
        yield client


@pytest.fixture
def run(client, request):
    """Run code as a front end runs a cell. Give the ids of the widgets left open, and outputs."""
    alive = set()

    def run(cell, code):
        content = {"code": code, "silent": False, "store_history": True, "allow_stdin": True}
        details = {"cellId": f"{request.node.name}-{cell}"}
        client.shell_channel.send(client.session.msg("execute_request", content, metadata=details))
        shown, started = [], False
        while True:
            message = client.get_iopub_msg(timeout=120)
            kind, content = message["msg_type"], message["content"]
            assert kind != "error", content
            assert "Error" not in content.get("text", ""), content
            started |= kind == "execute_input"
            if kind == "comm_open":
                alive.add(content["comm_id"])
            elif kind == "comm_close":
                alive.discard(content["comm_id"])
            elif kind == "display_data":
                shown.append(content["data"])
            elif started and content.get("execution_state") == "idle":
                return set(alive), shown

    run("setup", SETUP)
    return run


@pytest.mark.parametrize(
    "code",
    [
        "make()",
        "explorer = make()",
        "tabs = nbglm.lm('dist ~ speed', nbglm.datasets.load('cars')).explore(B=20)\n"
        "tabs['Bootstrap']\ntabs",
    ],
)
def test_a_cell_closes_the_widgets_of_its_last_run(run, code):
    first, second = run(1, code)[0], run(1, code)[0]
    assert len(first) == len(second) > 10
    assert not first & second
    assert run(1, "explorer = tabs = None")[0] == set()


def test_the_users_box_is_closed_with_its_explorer(run):
    _, shown = run(1, "ipywidgets.VBox([make()])")
    alive, _ = run(1, "None")
    assert shown[0][WIDGET_VIEW]["model_id"] not in alive
    assert len(alive) == 1  # its layout, which may be shared


@pytest.mark.parametrize(
    "holder", ["a", "a.slider", "ipywidgets.HBox([a])", "kept = a", "kept = {'one': [a]}"]
)
def test_an_explorer_lives_while_another_output_or_variable_has_it(run, holder):
    first, _ = run(1, "a = make()\na")
    run(2, holder)
    assert first <= run(1, "a = make()\na")[0]
    assert not first & run(2, "kept = None")[0]


def test_a_closed_explorer_shows_as_its_still(run):
    run(1, "make()")
    run(1, "pass")
    (shown,) = run(2, "Out[max(Out)]")[1]
    assert {"image/png", SAVED_VIEW} <= set(shown)


def test_vs_code_and_colab_get_one_output(run):
    (shown,) = run(1, "__vsc_ipynb_file__ = ''\ndisplay(make())\ndel __vsc_ipynb_file__")[1]
    assert {WIDGET_VIEW, "image/png"} <= set(shown)
