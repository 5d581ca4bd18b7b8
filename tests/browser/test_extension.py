"""The JupyterLab extension, installed from the wheel, and JupyterLab without it."""

import base64
import gzip
import json
from pathlib import Path

import nbformat

from nbglm.widgets.standalone import SAVED_VIEW
from tests.browser.lab import evaluate, expect, start_lab, write_notebook

SETUP = "import ipywidgets, nbglm\ncars = nbglm.datasets.load('cars')\nnbglm.__file__"
BASIS = "nbglm.ns(range(20), df=3).explore()"
OWN = """
def fit(k, y):
    return nbglm.lm(f"{y} ~ poly(speed, {k})", cars)

nbglm.explore(fit, k=[1, 2], y=["dist", "log(dist)"])
"""


def figure(view, label):
    return view.locator(f".nbglm-readout div:has(> span:text-is('{label}')) b:visible")


def save(notebook, written):
    """Save once the outputs hold this many settings."""
    notebook.page.wait_for_function(
        """([kind, count]) => jupyterapp.shell.currentWidget.model.toJSON().cells
            .flatMap((cell) => cell.outputs).filter((o) => o.metadata?.[kind]).length >= count""",
        arg=[SAVED_VIEW, written],
    )
    notebook.command("docmanager:save")


def test_a_reopened_explorer_works_with_no_kernel_from_its_last_setting(lab, page, installed):
    box = f"ipywidgets.VBox([ipywidgets.Label('Mine'), {BASIS}])"
    tabs = "nbglm.lm('dist ~ speed', cars).explore(B=20, seed=1)"
    notebook = lab.open(page, [SETUP, BASIS, box, OWN, tabs])
    notebook.run_all()
    expect(notebook.output(0)).to_contain_text(str(installed))
    for number, key, df in ((1, "ArrowRight", "4"), (2, "ArrowLeft", "2")):
        view = notebook.output(number)
        expect(figure(view, "df")).to_have_text("3")
        view.get_by_role("slider").press(key)
        expect(figure(view, "df")).to_have_text(df)
    notebook.output(3).get_by_role("combobox").select_option(index=1)
    notebook.output(4).get_by_role("tab", name="Bootstrap").click()
    expect(figure(notebook.output(4), "B")).to_have_text("20")
    notebook.wait_for_widgets()
    save(notebook, 3)

    notebook = notebook.reopen()
    for number, df in ((1, "4"), (2, "2")):
        view = notebook.output(number)
        expect(figure(view, "df")).to_have_text(df)
        view.get_by_role("slider").press("ArrowRight")
        expect(figure(view, "df")).to_have_text(str(int(df) + 1))
        assert "widget" not in view.inner_text()
    expect(notebook.output(3)).to_contain_text("log(dist) ~ poly(speed, 1)")
    expect(figure(notebook.output(4), "B")).to_have_text("20")
    notebook.output(4).get_by_role("tab", name="Anova").click()
    expect(notebook.output(4).get_by_role("tabpanel")).to_contain_text("kernel running")
    assert page.evaluate("jupyterapp.shell.currentWidget.sessionContext.session") is None


def test_an_untrusted_notebook_has_its_slider_and_runs_no_script(lab, page):
    notebook = lab.open(page, [SETUP, OWN])
    notebook.run_all()
    expect(notebook.output(1).locator(".widget-readout")).to_have_text("1")
    expect(notebook.output(1).locator(".nbglm-readout")).to_have_count(0)
    notebook.command("docmanager:save")
    saved = nbformat.read(lab.folder / notebook.name, as_version=4)
    parts = saved.cells[1].outputs[-1].data[SAVED_VIEW]["parts"]
    markup = '<img src="data:," onerror="window.ran = true"><b>edited</b>'
    scene = json.loads(gzip.decompress(base64.b64decode(parts[0]["scene"])))
    scene["tracks"][0]["frames"][1] |= {"html": markup, "note": markup}
    parts[0]["scene"] = base64.b64encode(gzip.compress(json.dumps(scene).encode())).decode()
    parts.append({"html": markup})
    nbformat.write(saved, lab.folder / "edited.ipynb")

    view = notebook.reopen("edited.ipynb").output(1)
    view.get_by_role("slider").press("ArrowRight")
    expect(view.locator(".nbglm-slider")).to_have_text("k2")
    expect(view.locator("b:text-is('edited')")).to_have_count(2)
    expect(view.get_by_role("status")).to_have_text(markup)
    assert view.locator("[onerror]").count() == 0
    assert page.evaluate("window.ran") is None


def test_running_a_cell_again_closes_its_widgets(lab, page):
    count = "from ipywidgets.widgets import widget\n"
    count += "len(getattr(widget, '_instances', None) or widget.Widget.widgets)"
    notebook = lab.open(page, [SETUP, f"explorer = {BASIS}\nexplorer", count])
    notebook.run_all()
    before = notebook.output(2).locator("pre").inner_text()
    expect(figure(notebook.run(1), "df")).to_have_text("3")
    expect(notebook.run(2).locator("pre")).to_have_text(before)


def test_a_glm_cell_is_highlighted_as_r_for_as_long_as_it_is_one(lab, page):
    body = "fit <- y ~ poly(x, raw = TRUE) + lambda"
    lab.open(page, [f"%%glm --data cars\n{body}", body])
    magic, plain = (page.locator(".jp-Notebook .cm-content").nth(i) for i in range(2))
    expect(magic).to_have_attribute("data-language", "r")
    expect(magic.locator("span:text-is('TRUE')")).to_be_visible()
    expect(plain).to_have_attribute("data-language", "python")
    magic.press("Control+Home")
    magic.press("#")
    expect(magic).to_have_attribute("data-language", "python")
    magic.press("Backspace")
    expect(magic).to_have_attribute("data-language", "r")


def test_the_launcher_card_opens_the_course_and_keeps_a_students_work(lab, page):
    names = sorted(path.name for path in (Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
    folder = lab.folder / "nbglm-course"

    def click_the_card():
        lab.visit(page)
        page.locator(".jp-LauncherCard", has_text="nbglm Course").click()
        return page.locator(".jp-Notebook")

    expect(click_the_card().locator("h1")).to_contain_text("1. ")
    assert sorted(path.name for path in folder.glob("*.ipynb")) == names
    assert not any('"solution"' in (folder / name).read_text("utf-8") for name in names)
    evaluate(page, "() => jupyterapp.shell.currentWidget.dispose()")
    write_notebook(folder / names[0], ["my_answer = 42"])
    (folder / names[1]).unlink()
    expect(click_the_card()).to_contain_text("my_answer")
    assert (folder / names[1]).exists()


def test_without_the_extension_an_explorer_works_and_leaves_its_picture(installed, page, tmp_path):
    with start_lab(tmp_path, installed, extension=False) as lab:
        notebook = lab.open(page, [SETUP, f"ipywidgets.VBox([{BASIS}])"])
        notebook.run_all()
        view = notebook.output(1)
        view.get_by_role("slider").press("ArrowRight")
        expect(figure(view, "df")).to_have_text("4")
        expect(view.locator("img")).to_be_attached()
        expect(view.locator("img")).to_be_hidden()
        notebook.command("docmanager:save")
        expect(notebook.reopen().output(1).locator("img")).to_be_visible()


def test_our_pictures_and_no_others_are_lightened_in_the_dark(lab, page, tmp_path):
    heat_map = "from matplotlib import pyplot\npyplot.imshow([[0, 1]]);"
    notebook = lab.open(page, [SETUP, "nbglm.ns(range(20), df=3).plot()", heat_map])
    notebook.run_all()

    def filtered(pictures):
        expect(pictures).to_have_count(2)
        return pictures.evaluate_all("all => all.map((e) => getComputedStyle(e).filter != 'none')")

    pictures = page.locator(".jp-OutputArea img")
    assert filtered(pictures) == [False, False]
    notebook.set_theme("Dark")
    in_the_dark = filtered(pictures)
    notebook.set_theme("Light")
    assert in_the_dark == [True, False]

    notebook.command("docmanager:save")
    address = f"http://127.0.0.1:{lab.port}/nbconvert/html_with_sliders/{notebook.name}"
    (tmp_path / "page.html").write_bytes(page.request.get(f"{address}?token={lab.token}").body())
    page.goto((tmp_path / "page.html").as_uri())
    assert filtered(page.locator("img")) == [False, False]
    page.emulate_media(color_scheme="dark")
    assert filtered(page.locator("img")) == [True, False]
