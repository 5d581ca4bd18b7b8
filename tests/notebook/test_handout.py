import base64
import json

import nbformat
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

import nbglm
from nbglm.notebook import course
from nbglm.notebook.cli import main
from tests.browser.lab import write_notebook

CHECK = 'nbglm.check_answer(secret, 42.7, hint="Whisper.")  # secret'


def code(source, *tags, **parts):
    return new_code_cell(source, metadata={"tags": list(tags)}, **parts)


def prose(source, *tags, **metadata):
    return new_markdown_cell(source, metadata={"tags": list(tags), **metadata})


def lesson(folder, check=CHECK):
    folder.mkdir(exist_ok=True)
    cells = [
        code("import nbglm", outputs=[new_output("stream", text="secret")], execution_count=1),
        prose("**1.** How much?", "exercise", claims=["secret > 1"], figures=["42.7 = secret"]),
        prose("## The secret", "solution"),
        code("secret = 42.7\nprint('secret', secret)", "solution"),
        code(check, "self-check"),
        prose("**2.** Why?", "exercise"),
        prose("A secret.", "solution"),
        code("print('drawn')", "hide-input"),
    ]
    return write_notebook(folder / "a.ipynb", cells)


def hand_out(source, folder, *flags):
    return main(["course", str(folder), "--from", str(source), "--no-open", *flags])


def gives_nothing_away(text):
    return not any(word in text for word in ("secret", "42.7", "Whisper"))


def test_the_students_copy_has_blanks_and_a_working_check(tmp_path):
    assert hand_out(lesson(tmp_path), tmp_path / "out") == 0
    text = (tmp_path / "out/a.ipynb").read_text("utf-8")
    nbformat.validate(json.loads(text))
    assert gives_nothing_away(text)
    cells = nbformat.reads(text, as_version=4).cells
    assert "".join(cell.cell_type[0] for cell in cells) == "cmccmmc"
    assert (cells[2].source, cells[5].source) == ("# Your answer\n", "*Your answer*")
    checks = [cells[3].source.replace("...", answer) for answer in ("...", "42.71", "1")]
    blank, right, wrong = (eval(check, {"nbglm": nbglm}) for check in checks)
    assert (blank.correct, right.correct, wrong.correct) == (None, True, False)
    assert "Whisper." in str(wrong)


def test_a_tolerance_and_named_arguments_are_sealed(tmp_path):
    lesson(tmp_path, "check_answer(expected=[1, -2], answer=x, tolerance=0.5)")
    assert hand_out(tmp_path, tmp_path / "out") == 0
    check = nbformat.read(tmp_path / "out/a.ipynb", 4).cells[3].source
    assert eval(check.replace("..., ...", "1.4, -2.4"), {"check_answer": nbglm.check_answer})


def test_the_lecturers_copy_is_the_source_and_has_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["course", "--solutions", "--no-open"]) == 0
    for source in course.notebooks_in(course._bundled()):
        assert (tmp_path / "nbglm-solutions" / source.name).read_bytes() == source.read_bytes()


def test_the_course_is_handed_out_but_never_over_a_students_work(tmp_path, capsys):
    first, *others = (tmp_path / path.name for path in course.notebooks_in(course._bundled()))
    first.write_text("edited")
    assert main(["course", str(tmp_path), "--no-open"]) == 0
    assert f"{len(others)} copied, 1 kept" in capsys.readouterr().out
    assert first.read_text() == "edited"
    for path in others:
        copy = json.loads(path.read_text("utf-8"))
        nbformat.validate(copy)
        for cell in copy["cells"]:
            assert set(cell["metadata"]) <= {"tags"}
            assert "solution" not in cell["metadata"].get("tags", [])


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        (code("x = 1\ncheck_answer(x, 1)", "self-check"), "one call and no more"),
        (code("%time check_answer(x, 1)", "self-check"), "one call and no more"),
        (code("print(x, 1)", "self-check"), "one call and no more"),
        (prose("check_answer(x, 1)", "self-check"), "a code cell"),
        (code("check_answer(x)", "self-check"), "takes an answer"),
        (code("check_answer(x, 1, 'hint')", "self-check"), "takes an answer"),
        (code("check_answer(x, 1, hnit='')", "self-check"), "takes an answer"),
        (code("check_answer(x, np.exp(1))", "self-check"), "expected is np.exp(1)"),
        (code("check_answer(x, 1, hint=f'{x}')", "self-check"), "Write out its value"),
        (code("check_answer(x, 'one')", "self-check"), "finite number"),
        (code("x = 1", "Solutions"), 'Write "solution"'),
        (code("check_answer(x, 1)", "self_check"), 'Write "self-check"'),
    ],
)
def test_a_cell_that_cannot_be_handed_out_is_named(tmp_path, capsys, cell, words):
    lesson(tmp_path)
    write_notebook(tmp_path / "b.ipynb", ["1", cell])
    assert hand_out(tmp_path, tmp_path / "out") == 1
    message = capsys.readouterr().err
    assert f"cell 2 of {tmp_path / 'b.ipynb'}" in message
    assert words in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("source", "folder", "words"),
    [
        ("absent", "out", "no notebooks"),
        ("notes.txt", "out", "not a Jupyter notebook"),
        ("a.ipynb", ".", "holds the originals"),
        ("a.ipynb", "notes.txt", "is a file"),
    ],
)
def test_bad_places_get_one_clear_line(tmp_path, capsys, source, folder, words):
    nbformat.write(new_notebook(), tmp_path / "a.ipynb")
    (tmp_path / "notes.txt").write_text("[]")
    assert hand_out(tmp_path / source, tmp_path / folder) == 1
    assert words in capsys.readouterr().err


def rendered(source, *flags):
    assert main(["render", str(source), *flags]) == 0
    return BeautifulSoup(source.with_suffix(".html").read_text("utf-8"), "html.parser")


def download(page):
    return base64.b64decode(page.select_one("a[download]")["href"].partition(",")[2]).decode()


@pytest.mark.slow
def test_a_page_folds_solutions_and_code(tmp_path):
    page = rendered(lesson(tmp_path))
    assert page.select_one(".folded-code + .output").get_text() == "drawn"
    assert page.select("details[open]") == []
    first, second = (fold.extract().get_text() for fold in page.select("details.solution"))
    assert "secret 42.7" in first
    assert "A secret." in second
    assert gives_nothing_away(page.get_text())
    assert gives_nothing_away(download(page))
    nbformat.validate(json.loads(download(page)))


@pytest.mark.slow
def test_a_page_without_solutions_holds_nothing_of_them(tmp_path):
    page = rendered(lesson(tmp_path), "--no-solutions")
    assert "How much?" in page.get_text()
    assert gives_nothing_away(str(page) + download(page))


@pytest.mark.slow
def test_what_is_removed_from_a_page_is_not_offered_for_download(tmp_path):
    source = write_notebook(tmp_path / "a.ipynb", [code("secret = 1", "remove-input"), "2"])
    assert rendered(source).select("a[download]") == []
    assert rendered(lesson(tmp_path), "--no-input").select("a[download]") == []


@pytest.mark.slow
def test_a_self_check_that_refuses_its_solution_fails_the_render(tmp_path, capsys):
    source = lesson(tmp_path, "nbglm.check_answer(secret, 43.7)")
    assert main(["render", str(source), "--no-solutions"]) == 1
    message = capsys.readouterr().err
    assert "cell 5" in message
    assert "it says: Not yet." in message
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.slow
def test_a_page_without_solutions_shows_none_of_their_effects(tmp_path):
    cells = [
        "import ipywidgets\nsaid = 'blank'\nlabel = ipywidgets.Label(said)\nlabel",
        code("said = label.value = 'secret'", "solution"),
        "print(said)",
    ]
    page = rendered(write_notebook(tmp_path / "a.ipynb", cells), "--no-solutions")
    assert [output.get_text() for output in page.select(".output")] == ["blank", "blank"]
    assert gives_nothing_away(str(page))


@pytest.mark.slow
def test_a_cell_that_needs_a_solution_is_named(tmp_path, capsys):
    source = write_notebook(tmp_path / "a.ipynb", [code("x = 1", "solution"), "x"])
    assert main(["render", str(source), "--no-solutions"]) == 1
    message = capsys.readouterr().err
    assert "cell 2" in message
    assert "but not without them" in message


@pytest.mark.slow
def test_a_misspelt_tag_stops_only_a_page_without_solutions(tmp_path, capsys):
    source = write_notebook(tmp_path / "a.ipynb", [prose("Shown.", "Solutions")])
    assert main(["render", str(source), "--no-solutions"]) == 1
    assert rendered(source).select("a[download]") == []
    assert capsys.readouterr().err.count('Write "solution"') == 2


@pytest.mark.slow
def test_a_raw_cell_is_not_published_by_the_download(tmp_path):
    source = write_notebook(tmp_path / "a.ipynb", [nbformat.v4.new_raw_cell("secret"), "1"])
    assert rendered(source).select("a[download]") == []


def test_a_picture_that_the_text_no_longer_shows_is_not_handed_out(tmp_path):
    cell = prose("![](attachment:the%20data.png)")
    cell.attachments = {name: {"image/png": "AAAA"} for name in ("the data.png", "secret.png")}
    assert hand_out(write_notebook(tmp_path / "a.ipynb", [cell]), tmp_path / "out") == 0
    assert list(nbformat.read(tmp_path / "out/a.ipynb", 4).cells[0].attachments) == ["the data.png"]


@pytest.mark.filterwarnings("default::nbglm.errors.DataWarning")
def test_a_forgotten_tag_and_a_stale_copy_are_told(tmp_path, capsys):
    assert hand_out(lesson(tmp_path), tmp_path / "out") == 0
    assert hand_out(lesson(tmp_path, CHECK.replace("42.7", "[1, 2]")), tmp_path / "out") == 0
    assert "1 differ from a fresh copy" in capsys.readouterr().out
    assert hand_out(tmp_path / "a.ipynb", tmp_path / "fresh") == 0
    assert "[..., ...]" in (tmp_path / "fresh/a.ipynb").read_text("utf-8")
    assert hand_out(write_notebook(tmp_path / "b.ipynb", [code(CHECK)]), tmp_path / "out") == 0
    assert 'shows its answer. Tag it "self-check".' in capsys.readouterr().err


def test_week_2_comes_before_week_10(tmp_path):
    for name in ("week 10", "week 2"):
        write_notebook(tmp_path / f"{name}.ipynb", [prose(name)])
    assert [path.stem for path in course.notebooks_in(tmp_path)] == ["week 2", "week 10"]
