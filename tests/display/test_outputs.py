"""What a notebook is given: pictures for either theme, and tables for the screen and for paper."""

import base64
import io
import shutil
import subprocess
from itertools import combinations

import matplotlib
import numpy as np
import pytest
from IPython.utils.capture import capture_output
from matplotlib import pyplot
from matplotlib.image import imread
from matplotlib.text import Text

import nbglm
from nbglm.display.canvas import sharp_png
from nbglm.display.chart import Chart, Labels, Line, Points
from nbglm.display.displayed import Result
from nbglm.display.figure import draw
from nbglm.display.latex import notebook_latex
from nbglm.display.table import Column, Table, frame_table


@pytest.fixture(autouse=True)
def _no_figures():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.fixture
def show(plain_shell):
    shell = plain_shell
    shell.user_ns["fit"] = nbglm.glm("breaks ~ wool", nbglm.datasets.load("warpbreaks"), "poisson")

    def run(cell):
        with capture_output() as captured:
            shell.run_cell(cell).raise_error()
        return [output.data for output in captured.outputs]

    return run


def contrast(first, second):
    """The ratio by which the Web Content Accessibility Guidelines judge two greys."""
    low, high = sorted(((grey + 0.055) / 1.055) ** 2.4 for grey in (first, second))
    return (high + 0.05) / (low + 0.05)


def test_each_cell_gives_the_significance_key_once(show):
    for _ in range(2):
        outputs = show("display(fit.vcov, fit, fit.summary(), fit.anova())")[1:]
        for kind in ("text/html", "text/latex"):
            assert ["Significance" in each[kind] for each in outputs] == [True, False, False]


def test_a_plotted_result_has_a_picture_that_no_html_outranks(show):
    picture, table = show("display(fit.binned_residuals())")
    assert set(picture) == {"image/png", "text/plain"}
    assert base64.b64decode(picture["image/png"]).startswith(b"\x89PNG")
    assert set(table) == {"text/html", "text/latex"}
    assert "<img" not in table["text/html"]
    (ratios,) = show("display(fit.odds_ratios())")
    assert set(ratios) == {"text/html", "text/latex", "text/plain"}


def test_a_shown_figure_reads_on_light_and_dark_and_a_saved_one_is_black_on_white():
    figure = draw(Chart([Line([0, 1], [0, 1])], title="Title"))
    shown = imread(io.BytesIO(sharp_png(figure)[0]))
    assert shown[0, 0, 3] == 0
    title = shown[:60][shown[:60, :, 3] == 1]
    ink = float(np.median(title[:, :3]))
    assert contrast(ink, 1) >= 4.5
    assert contrast(ink, 0x11 / 255) >= 4
    figure.savefig(saved := io.BytesIO(), format="png")
    pixels = imread(io.BytesIO(saved.getvalue()))
    assert (pixels[0, 0].tolist(), pixels[..., :3].max(axis=2).min()) == ([1, 1, 1, 1], 0)


def test_a_background_that_the_user_chose_is_kept():
    figure = draw(Chart([Line([0, 1], [0, 1])]))
    figure.set_facecolor("black")
    assert imread(io.BytesIO(sharp_png(figure)[0]))[0, 0].tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("size", [(6.4, 4), (3.4, 2.8)])
def test_point_labels_keep_clear_of_each_other_and_the_frame(size):
    x, y = [1, 1, 1, 0.99, 0, 0, 0.5, 0.51], [1, 1, 1, 0.99, 0, 0.01, 0.5, 0.5]
    names = [f"Long name {k}" for k in range(8)]
    layers = [Points(x, y), Labels(x[:2], y[:2], names[:2]), Labels(x[2:], y[2:], names[2:])]
    figure = draw(Chart(layers))
    figure.set_size_inches(size)
    figure.canvas.draw()
    (ax,) = figure.axes
    boxes = [Text.get_window_extent(text) for text in ax.texts if text.get_visible()]
    assert len(boxes) == 8
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max) for box in boxes)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdfLaTeX")
def test_a_notebooks_long_and_wide_tables_stay_within_the_page(tmp_path):
    long = Table([Column("x", np.arange(150.0))], range(150), max_rows=200)
    elided = Table([Column("x", np.arange(150.0))], range(150), highlight=[149])
    wide = Table([Column(f"Column {k}", [-1.5]) for k in range(20)], ["a"])
    body = "".join(map(notebook_latex, (long, elided, wide)))
    opening = r"\documentclass{article}\usepackage{booktabs,graphicx,longtable}\begin{document}"
    (tmp_path / "tables.tex").write_text(opening + body + r"\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "tables.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "Overfull" not in log


def test_a_results_booleans_read_yes_or_nothing_and_a_frames_stay_as_they_are():
    result = Result(
        Table([Column("flagged", [True, False], "text", heading="Flagged")], ["a", "b"])
    )
    assert "yes" in result.to_markdown()
    assert "False" not in result.to_markdown() + result.to_latex() + result.to_html()
    assert result.to_frame()["flagged"].tolist() == [True, False]
    assert "False" in Result(frame_table(result.to_frame())).to_markdown()
