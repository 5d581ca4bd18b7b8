"""Tables and plots in real JupyterLab."""

from tests.browser.lab import expect

MAGIC = """
%%glm --data cuse --family binomial --show summary anova
additive = cbind(using, notUsing) ~ age + education + wantsMore
full     = cbind(using, notUsing) ~ age * wantsMore + education
"""


def test_the_magic_shows_its_tables(lab, page):
    notebook = lab.open(page, ["%load_ext nbglm", MAGIC, "round(full.deviance, 2)"])
    notebook.run_all()
    deviance = notebook.output(1).get_by_role("row").filter(has_text="Residual deviance").first
    expect(deviance).to_contain_text("29.917")
    expect(notebook.output(2)).to_contain_text("12.63")
    assert notebook.output(1).locator(".jupyter-widgets, script").count() == 0


def test_a_plot_shows_once_wherever_it_is_in_its_cell(lab, page):
    cells = [
        "import nbglm\nbasis = nbglm.ns(range(9), 3)\nbasis.plot()",
        "figure = basis.plot()",
        "basis.plot()\nprint('after')",
        "from matplotlib import pyplot\nbasis.plot(ax=pyplot.subplots()[1])",
        "basis.plot()\npyplot.show()",
        "nbglm.binned_residuals(range(40), range(40))",
        "'done'",
    ]
    notebook = lab.open(page, cells)
    notebook.run_all()
    expect(notebook.output(6)).to_contain_text("done")
    assert [notebook.output(number).locator("img").count() for number in range(6)] == [1] * 6
