import base64
import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from bs4 import BeautifulSoup
from matplotlib.figure import Figure
from matplotlib.image import imread
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from nbglm.notebook.cli import main
from nbglm.notebook.equations import equation_html
from nbglm.notebook.export import export
from tests.browser.lab import write_notebook

EXPLORER = "import nbglm\nnbglm.ns(range(20), df=3).explore()"
R_KERNEL = {"name": "absent", "display_name": "R", "language": "R"}
# How version 0.1.0 began a page.
UNSIGNED_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>Contents</title>
<style>:root { color-scheme: light dark; --ink: #1d232a; --paper: #fff; --link: #0065a0; }
"""


def exported(*cells, folder=Path()):
    article = export(new_notebook(cells=list(cells)), folder / "a.ipynb")
    return article, BeautifulSoup(article.body, "html.parser")


def read(path):
    return BeautifulSoup(path.read_text("utf-8"), "html.parser")


@pytest.mark.slow
def test_a_folder_becomes_linked_pages_with_an_index(tmp_path):
    (tmp_path / "dot.png").write_bytes(b"picture")
    prose = "# One & only\n\nAbout $a<b$.\n\n![dot](dot.png) [Next](2%20b.ipynb#top)"
    source = write_notebook(tmp_path / "1.ipynb", [new_markdown_cell(prose), "print('<hi>')"])
    write_notebook(tmp_path / "2 b.ipynb", ["6 * 7"])
    before = source.read_bytes()
    assert main(["render", str(tmp_path), "-o", str(tmp_path / "site"), "--no-input"]) == 0
    page = read(tmp_path / "site/1.html")
    assert page.title.string == "One & only"
    assert page.math.get_text() == "a<b"
    assert page.img["src"].endswith(base64.b64encode(b"picture").decode())
    assert page.find("a", string="Next")["href"] == "2%20b.html#top"
    assert [pre.get_text() for pre in page.select("pre")] == ["<hi>"]
    links = read(tmp_path / "site/index.html").select("h3 a")
    assert [(a["href"], a.string) for a in links] == [
        ("1.html", "One & only"),
        ("2%20b.html", "2 b"),
    ]
    assert source.read_bytes() == before


@pytest.mark.slow
def test_a_final_slash_names_a_folder_that_is_yet_to_be_made(tmp_path):
    source = write_notebook(tmp_path / "a.ipynb", ["6 * 7"])
    assert main(["render", str(source), "-o", f"{tmp_path}/new/"]) == 0
    assert read(tmp_path / "new/a.html").select_one(".output").get_text() == "42"


@pytest.mark.slow
def test_a_failing_cell_is_named_and_the_old_page_is_left(tmp_path, capsys):
    notebook = write_notebook(tmp_path / "bad.ipynb", ["x = 0", "1 / x"])
    page = tmp_path / "bad.html"
    page.write_text("old")
    assert main(["render", str(notebook), "--force"]) == 1
    message = capsys.readouterr().err
    assert "cell 2" in message
    assert "1 / x" in message
    assert "ZeroDivisionError" in message
    assert page.read_text() == "old"
    assert sorted(tmp_path.iterdir()) == [page, notebook]


@pytest.mark.parametrize(
    ("content", "output", "words"),
    [
        (None, "a.html", "no notebook"),
        ("a,b\n1,2", "a.html", "not a Jupyter notebook"),
        ("[1]", "a.html", "not a Jupyter notebook"),
        ("{}", "a.html", "not a Jupyter notebook"),
        ("{}", "a.ipynb", "overwritten"),
        ('{"nbformat": 4, "metadata": {}, "cells": [3]}', "a.html", "not a Jupyter notebook"),
        ('{"nbformat": 4, "metadata": {}, "cells": []}', "a.ipynb/a.html", "not a folder"),
        (json.dumps(new_notebook(metadata={"kernelspec": R_KERNEL})), "a.html", "the R kernel"),
    ],
)
def test_bad_arguments_get_one_clear_line(tmp_path, capsys, content, output, words):
    if content is not None:
        (tmp_path / "a.ipynb").write_text(content)
    assert main(["render", str(tmp_path / "a.ipynb"), "-o", str(tmp_path / output)]) == 1
    assert words in capsys.readouterr().err


@pytest.mark.slow
def test_plain_nbconvert_shows_a_picture_with_or_without_widget_state(tmp_path):
    from nbconvert import HTMLExporter

    path = write_notebook(tmp_path / "plain.ipynb", [EXPLORER])
    command = [sys.executable, "-m", "nbconvert", "--to=notebook", "--execute", "--inplace", path]
    subprocess.run(command, check=True, capture_output=True)
    notebook = nbformat.read(path, as_version=4)
    with_state = HTMLExporter().from_notebook_node(notebook)[0]
    del notebook.metadata["widgets"]
    for html in (with_state, HTMLExporter().from_notebook_node(notebook)[0]):
        assert len(BeautifulSoup(html, "html.parser").select("img[src^='data:image/png']")) == 1
    # nbconvert's template leaves out a picture's description, but the notebook keeps it.
    assert "spline basis" in notebook.cells[0].outputs[-1].metadata["image/png"]["alt"]


@pytest.mark.parametrize(
    ("mine", "arguments"),
    [("data.csv", ["a.ipynb", "-o", "data.csv"]), ("a.html", ["a.ipynb"]), ("index.html", ["."])],
)
def test_anothers_file_is_refused_before_anything_runs(
    tmp_path, monkeypatch, capsys, mine, arguments
):
    monkeypatch.chdir(tmp_path)
    write_notebook(tmp_path / "a.ipynb", ["open('ran', 'w').close()"])
    Path(mine).write_text("<!doctype html><p>Made with nbglm</p>")
    assert main(["render", *arguments]) == 1
    assert f"{mine} would be overwritten" in capsys.readouterr().err
    assert Path(mine).read_text() == "<!doctype html><p>Made with nbglm</p>"
    assert set(os.listdir()) == {"a.ipynb", mine}


@pytest.mark.slow
def test_our_own_pages_are_replaced_and_others_only_by_force(tmp_path):
    heading = r"# <em>Fit</em> of $\beta_1^2$ [here](b.html)"
    write_notebook(tmp_path / "a.ipynb", [new_markdown_cell(heading)])
    index, page = tmp_path / "index.html", tmp_path / "a.html"
    page.write_text("mine")
    assert main(["render", str(tmp_path), "--force"]) == 0
    index.write_bytes(UNSIGNED_PAGE.replace("\n", "\r\n").encode())
    assert main(["render", str(tmp_path)]) == 0
    (link,) = read(index).select("h3 a")
    assert (link.em.string, link.msubsup.get_text()) == ("Fit", "β12")
    assert read(page).title.string == "Fit of β₁² here"


@pytest.mark.slow
def test_a_file_that_the_notebook_itself_writes_is_kept(tmp_path):
    notebook = write_notebook(tmp_path / "a.ipynb", ["print('mine', file=open('a.html', 'w'))"])
    assert main(["render", str(notebook)]) == 1
    assert (tmp_path / "a.html").read_text() == "mine\n"


@pytest.mark.slow
@pytest.mark.parametrize("argv", [["no-such-program"], [sys.executable, "-c", "import absent"]])
def test_a_kernel_that_does_not_start_is_named(tmp_path, monkeypatch, capfd, argv):
    (tmp_path / "kernels/broken").mkdir(parents=True)
    kernel = {"name": "broken", "display_name": "Broken", "language": "python"}
    (tmp_path / "kernels/broken/kernel.json").write_text(json.dumps({**kernel, "argv": argv}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    nbformat.write(new_notebook(metadata={"kernelspec": kernel}), tmp_path / "a.ipynb")
    assert main(["render", str(tmp_path / "a.ipynb")]) == 1
    message = capfd.readouterr().err
    assert 'kernel "broken" did not start' in message
    assert "Traceback" not in message


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_an_interrupt_ends_the_command_and_its_kernel(tmp_path):
    cell = "import os, time\nos.mkdir(f'pid-{os.getpid()}')\ntime.sleep(600)"
    notebook = write_notebook(tmp_path / "a.ipynb", [cell])
    with subprocess.Popen(
        [sys.executable, "-m", "nbglm", "render", notebook],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        while command.poll() is None and not list(tmp_path.glob("pid-*")):
            time.sleep(0.05)
        command.send_signal(signal.SIGINT)
        assert command.communicate(timeout=60)[1] == "nbglm: interrupted.\n"
    assert command.returncode == 130
    with pytest.raises(ProcessLookupError):
        os.kill(int(next(tmp_path.glob("pid-*")).name[4:]), 0)


def test_headings_and_prose_keep_their_maths_and_tags():
    source = r"# CO<sub>2</sub>&nbsp;and<br>$\hat\beta / \frac{a+b}{c}$" + "\n\n## A b\n\n<b>x</b>"
    article, body = exported(new_markdown_cell(source))
    assert (body.h1.sub.string, body.p.b.string, body.h2["id"]) == ("2", "x", "A-b")
    assert body.h1.math.mfrac.get_text() == "a+bc"
    assert article.title == "CO₂ and β̂/(a+b)/c"


def test_a_bar_in_a_tables_code_loses_its_backslash():
    _, body = exported(new_markdown_cell("| Term |\n|---|\n| `(1 \\| g)` |"))
    assert body.td.get_text() == "(1 | g)"


def test_the_body_of_a_glm_cell_is_coloured_as_r():
    source = "%%glm -d cars\nis.na(d$x) | TRUE  # why\n"
    _, body = exported(new_code_cell(source))
    assert body.pre.get_text() == source
    assert (body.select_one(".kc").string, body.select_one(".c1").string) == ("TRUE", "# why")


def test_a_tag_left_open_ends_with_its_cell():
    _, body = exported(new_markdown_cell("<div>\n\n# A <b>b"), new_markdown_cell("Next"))
    assert body.div.get_text().strip() == "A b"


def test_pictures_are_embedded_or_named_as_missing(tmp_path, capsys):
    (tmp_path / "é 1.png").write_bytes(b"abc")
    (tmp_path / "folder").mkdir()
    source = (
        '![](<é 1.png>) <img width=9 src="attachment:a b.png"> ![](attachment:a%20b.png) '
        "![](attachment:gone.png) ![](folder) ![](a%00b)"
    )
    cell = new_markdown_cell(source, attachments={"a b.png": {"image/png": "YWJj"}})
    sources = [image["src"] for image in exported(cell, folder=tmp_path)[1].select("img")]
    assert sources[:3] == ["data:image/png;base64,YWJj"] * 3
    message = capsys.readouterr().err
    assert message.count("is left out") == 3
    assert "gone.png" in message


@pytest.mark.parametrize(
    ("size", "attributes"),
    [
        ({"width": "50%"}, {"width": "50%"}),
        ({"width": "300px"}, {"width": "300"}),
        ({"width": "8cm"}, {"style": "width:8cm"}),
        ({"width": None, "height": 20}, {"style": "height:20px"}),
        ({"width": '"auto'}, {}),
    ],
)
def test_a_picture_takes_any_size(size, attributes):
    output = new_output("display_data", {"image/png": "YWJj"}, metadata={"image/png": size})
    image = exported(new_code_cell("picture", outputs=[output]))[1].img
    assert image.attrs == {"src": "data:image/png;base64,YWJj", "alt": "", **attributes}


def test_equations_are_mended_for_browsers(capsys):
    def convert(tex):
        return BeautifulSoup(equation_html(tex, block=True), "html.parser")

    assert len(convert(r"\begin{aligned} a &= b \\ c &= d \end{aligned}").select("mtd")) == 4
    assert convert(r"\boldsymbol\beta \mathbb R \text{<b>}").get_text() == "𝜷ℝ<b>"
    assert len(convert(r"2 \log x + \log(x)").select("mspace")) == 2
    assert convert("x^").code.string == "x^"
    assert "left as TeX" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("paragraph", "opening"),
    [
        ("Is $x$ [big](b.ipynb)? We *see*. Why?", "Is x big?"),
        ("Wells differ. Who switched? We look.", "Wells differ."),
        ("Dr. Snow counted 1.5 `a. B` cases. Then *he* left.", "Dr. Snow counted 1.5 a. B cases."),
        ("![](data:,)\n\nNo full stop", "No full stop"),
    ],
)
def test_an_opening_is_the_first_sentence(paragraph, opening):
    article, _ = exported(new_markdown_cell(f"# A\n\n{paragraph}"))
    assert BeautifulSoup(article.opening, "html.parser").get_text() == opening
    assert "<a" not in article.opening


def test_sections_of_one_name_get_an_anchor_each():
    article, body = exported(*map(new_markdown_cell, ["# T\n## A b", "### C\n## A b"]))
    assert article.sections == {"A-b": "A b", "A-b-1": "A b"}
    assert [heading["id"] for heading in body.select("h2")] == list(article.sections)


@pytest.mark.parametrize(
    ("tags", "chosen"), [([], "AAAA"), (["thumbnail"], "BBBB"), (["thumbnail", "solution"], "AAAA")]
)
def test_the_picture_is_the_tagged_one_or_the_first(tags, chosen):
    def drawing(data, tags):
        outputs = [new_output("display_data", {"image/png": data})]
        return new_code_cell("plot", outputs=outputs, metadata={"tags": tags})

    cells = [drawing("CCCC", ["remove-output"]), drawing("AAAA", []), drawing("BBBB", tags)]
    assert f"base64,{chosen}" in exported(*cells)[0].picture


@pytest.mark.parametrize(
    ("draw", "clear"),
    [
        (lambda ax: ax.plot([0, 1], "o-"), True),
        (lambda ax: ax.hist([0, 1, 1]), True),
        (lambda ax: ax.imshow([[0, 1]]), False),
        (lambda ax: ax.figure.set_facecolor("ivory"), False),
    ],
)
def test_a_readers_figure_takes_the_pages_ground_unless_its_shades_matter(draw, clear):
    draw((figure := Figure()).subplots())
    figure.savefig(png := io.BytesIO(), format="png")
    data = {"image/png": base64.b64encode(png.getvalue()).decode(), "text/plain": repr(figure)}
    _, page = exported(new_code_cell("figure", outputs=[new_output("display_data", data)]))
    shown = base64.b64decode(page.img["src"].partition(",")[2])
    assert (imread(io.BytesIO(shown))[0, 0, 3] == 0, shown != png.getvalue()) == (clear, clear)
