import base64
import subprocess
import sys

import nbformat
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_markdown_cell

from nbglm.notebook import course
from nbglm.notebook.cli import main
from nbglm.notebook.equations import equation_html
from tests.browser.lab import write_notebook

EXPLORER = "import nbglm\nnbglm.ns(range(20), df=3).explore()"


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
def test_a_failing_cell_is_named_and_the_old_page_is_left(tmp_path, capsys):
    notebook = write_notebook(tmp_path / "bad.ipynb", ["x = 0", "1 / x"])
    page = tmp_path / "bad.html"
    page.write_text("old")
    assert main(["render", str(notebook)]) == 1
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
        (picture,) = BeautifulSoup(html, "html.parser").select("img[src^='data:image/png']")
        assert "spline basis" in picture["alt"]


def test_equations_are_mended_for_browsers(capsys):
    def convert(tex):
        return BeautifulSoup(equation_html(tex, block=True), "html.parser")

    assert len(convert(r"\begin{aligned} a &= b \\ c &= d \end{aligned}").select("mtd")) == 4
    assert convert(r"\boldsymbol\beta \mathbb R \text{<b>}").get_text() == "𝜷ℝ<b>"
    assert len(convert(r"2 \log x + \log(x)").select("mspace")) == 2
    assert convert("x^").code.string == "x^"
    assert "left as TeX" in capsys.readouterr().err


def test_the_course_is_copied_but_never_over_a_students_work(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(course, "_SOURCES", (tmp_path / "absent", tmp_path))
    for name in ("1.ipynb", "2.ipynb"):
        (tmp_path / name).write_text("fresh")
    folder = tmp_path / "mine"
    folder.mkdir()
    (folder / "1.ipynb").write_text("edited")
    assert main(["course", str(folder), "--no-open"]) == 0
    assert [path.read_text() for path in sorted(folder.iterdir())] == ["edited", "fresh"]
    assert "1 copied, 1 kept" in capsys.readouterr().out
