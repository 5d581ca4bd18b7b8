"""Handing in through JupyterLab's own Export menu, and Tab in its editor."""

import nbformat

from tests.browser.lab import evaluate, expect

CELLS = [
    nbformat.v4.new_markdown_cell("# Homework\n\nThe slope is $\\beta_1$."),
    "import nbglm\nopen('runs.txt', 'a').write('run')\nd = nbglm.datasets.load('mtcars')",
    "fit = nbglm.glm('am ~ wt', d, 'binomial', start=[0, 0])\nfit",
    "fit.binned_residuals()",
    "fit.trace().explore()",
]


def test_the_menu_exports_saved_sliders_that_work_offline(lab, page, tmp_path):
    notebook = lab.open(page, CELLS)
    notebook.run_all()
    expect(notebook.output(4).locator(".nbglm-readout").first).to_contain_text("start")
    notebook.command("docmanager:save")
    assert "widgets" not in nbformat.read(lab.folder / notebook.name, 4).metadata

    # The menu is filled when the server has listed its formats.
    evaluate(page, "() => jupyterapp.serviceManager.nbconvert.getExportFormats(false)")
    page.locator(".lm-MenuBar-itemLabel").get_by_text("File", exact=True).click()
    page.locator(".lm-Menu-itemLabel", has_text="Save and Export Notebook As").click()
    with page.expect_download() as download:
        page.locator(".lm-Menu-itemLabel").get_by_text("HTML with sliders", exact=True).click()
    assert download.value.suggested_filename == notebook.name.replace(".ipynb", ".html")
    download.value.save_as(tmp_path / "page.html")
    assert (lab.folder / "runs.txt").read_text() == "run"

    address = f"http://127.0.0.1:{lab.port}/nbconvert/html_with_sliders/{notebook.name}"
    sanitized = page.request.get(f"{address}?sanitize_html=true&token={lab.token}")
    assert sanitized.text() == (tmp_path / "page.html").read_text("utf-8")

    reader = page.context.new_page()
    page.context.set_offline(True)
    reader.goto((tmp_path / "page.html").as_uri())
    assert reader.title() == "Homework"
    expect(reader.locator("math")).to_be_visible()
    expect(reader.get_by_role("row").filter(has_text="wt").first).to_contain_text("4.02")
    expect(reader.locator("img:visible")).to_have_count(1)
    reader.get_by_role("slider").press("ArrowRight")
    expect(reader.locator(".nbglm-readout")).to_contain_text("25.509")
    assert "running notebook" not in reader.inner_text("body")


def test_tab_completes_a_column_in_the_editor(lab, page):
    notebook = lab.open(
        page, ["%load_ext nbglm\nimport nbglm\nd = nbglm.datasets.load('cars')", ""]
    )
    notebook.run(0)
    editor = page.locator(".jp-Notebook .jp-Cell .cm-content").nth(1)
    editor.click()
    page.keyboard.type('nbglm.lm("dist ~ ')
    page.keyboard.press("Tab")
    page.locator(".jp-Completer-item", has_text="speed").click()
    expect(editor).to_contain_text('nbglm.lm("dist ~ speed')
