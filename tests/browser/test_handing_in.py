"""The page that File > Export > HTML gives, with its "Sanitize" tick left on."""

import re

from tests.browser.lab import expect

CELLS = [
    "%load_ext nbglm",
    "%%glm --data cuse --family binomial\nfit = cbind(using, notUsing) ~ age + wantsMore",
    "fit.binned_residuals()",
    "fit.plot()",
    "fit.bootstrap('parametric', B=99, seed=1)",
]


def test_a_sanitised_export_shows_every_table_and_picture_and_no_markup(lab, page, tmp_path):
    notebook = lab.open(page, CELLS)
    notebook.run_all()
    expect(notebook.output(4)).to_contain_text("Replicates")
    notebook.command("docmanager:save")
    # The exported page would ask the network for MathJax.
    page.context.route(re.compile(r"^https?://(?!127\.0\.0\.1[:/])"), lambda route: route.abort())
    # This is the menu's command, which does not return until its dialog is answered.
    page.evaluate("void jupyterapp.commands.execute('notebook:export-to-format', {format: 'html'})")
    dialog = page.locator(".jp-Dialog")
    expect(dialog.get_by_role("checkbox")).to_be_checked()
    with page.expect_download() as download:
        dialog.locator(".jp-mod-accept").click()
    download.value.save_as(tmp_path / "export.html")
    page.goto((tmp_path / "export.html").as_uri())

    outputs = page.locator(".jp-Cell-outputArea")
    assert outputs.locator("[style]").count() == 0  # so it was sanitised
    text = "\n".join(outputs.all_inner_texts())
    assert not re.search(r"</?[a-z]|[{}]|base64", text)
    widths = outputs.locator("img").evaluate_all("all => all.map((each) => each.naturalWidth)")
    assert [width > 0 for width in widths] == [True, True]
    rows = [row.split() for row in outputs.first.locator("tr").all_inner_texts()]
    start = rows.index(["wantsMore"])
    assert rows[start + 1] == ["no", "reference"]
    assert rows[start + 2][0] == "yes"
    assert rows[start + 2][1].startswith("−0.824")
