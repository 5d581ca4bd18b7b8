"""The course's notebooks are well formed, and their prose agrees with their code.

A Markdown cell's metadata may hold two lists, which are evaluated after the code above it:

- `figures`, such as "0.35 = np.exp(simple.coef['wantsMoreyes'])". The cell must quote each number,
  in this order, and the expression must round to it.
- `claims`, which are expressions that must be true.

An exercise is a cell tagged `exercise`, then cells tagged `solution`, then any `self-check`. The
names that a solution binds or alters are forgotten when its exercise ends, so a later cell that
would behave differently in the student's copy fails here.
"""

import ast
import re
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from IPython.core.inputtransformer2 import TransformerManager
from IPython.utils.capture import capture_output
from matplotlib import pyplot

import nbglm

FOLDER = Path(__file__).parents[1] / "notebooks"
PATHS = sorted(FOLDER.glob("*.ipynb"))
CHAPTERS = [path for path in PATHS if path.name[0].isdigit()]
ROLES = {"exercise": "E", "solution": "S", "self-check": "C"}
NUMBER = re.compile(r"−?\d+(?:\.\d+)?%?")


@pytest.fixture(params=PATHS, ids=lambda path: path.stem)
def path(request):
    return request.param


@pytest.fixture
def notebook(path):
    return nbformat.read(path, as_version=nbformat.NO_CONVERT)


@pytest.fixture(params=CHAPTERS, ids=lambda path: path.stem)
def chapter(request):
    return nbformat.read(request.param, as_version=nbformat.NO_CONVERT)


def tags(cell):
    return cell.metadata.get("tags", [])


def tagged(notebook, tag):
    return [cell for cell in notebook.cells if tag in tags(cell)]


def role(cell):
    return "".join(ROLES.get(tag, "") for tag in tags(cell)) or "-"


def sources(notebook, kind):
    return [cell.source for cell in notebook.cells if cell.cell_type == kind]


def syntax(source):
    return ast.parse(TransformerManager().transform_cell(source))


def only_displays(source):
    return "%" not in source and all(isinstance(node, ast.Expr) for node in syntax(source).body)


def rounds_to(value, figure):
    digits = figure.replace("−", "-").removesuffix("%")
    scale = 100 if figure.endswith("%") else 1
    half_unit = 0.5 * 10 ** -len(digits.partition(".")[2])
    return abs(scale * value - float(digits)) <= half_unit * (1 + 1e-9)


def test_the_course_is_numbered_and_starts_where_make_lab_opens():
    assert len(CHAPTERS) >= 12
    for number, path in enumerate(CHAPTERS, 1):
        title = nbformat.read(path, as_version=nbformat.NO_CONVERT).cells[0].source
        assert path.name.startswith(f"{number:02}-")
        assert title.startswith(f"# {number}. ")
    assert f"notebooks/{CHAPTERS[0].name}" in (FOLDER.parent / "Makefile").read_text("utf-8")


def test_a_notebook_is_stored_clean(notebook):
    nbformat.validate(notebook)
    assert notebook.metadata.kernelspec.name == "python3"
    assert "widgets" not in notebook.metadata
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.id for cell in code if cell.outputs or cell.execution_count] == []


def test_a_chapter_has_a_question_the_magic_a_picture_and_further_reading(chapter):
    assert "?" in chapter.cells[0].source.split("\n\n")[1]
    assert any(source.startswith("%%glm") for source in sources(chapter, "code"))
    assert [(cell.cell_type, role(cell)) for cell in tagged(chapter, "thumbnail")] == [
        ("code", "-")
    ]
    reading = "\n".join(sources(chapter, "markdown")).partition("## Further reading")[2]
    assert 2 <= len(re.findall(r"^- ", reading, re.MULTILINE)) <= 4


def test_every_exercise_is_numbered_and_has_a_solution(chapter):
    roles = "".join(map(role, chapter.cells))
    assert re.fullmatch(r"-+(E-*S[SC]*){3,}-+", roles)
    assert "## Exercises" in chapter.cells[roles.index("E") - 1].source
    for number, cell in enumerate(tagged(chapter, "exercise"), 1):
        assert cell.source.startswith(f"**{number}.** ")
    cited = re.findall(r"\(exercise (\d+)\)", "\n".join(sources(chapter, "markdown")))
    assert all(int(number) <= roles.count("E") for number in cited)


def test_a_self_check_is_one_call_with_literal_numbers_and_a_hint(chapter):
    assert tagged(chapter, "self-check")
    for cell in tagged(chapter, "self-check"):
        (statement,) = ast.parse(cell.source).body
        call = statement.value
        options = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
        assert ast.unparse(call.func) == "nbglm.check_answer"
        assert np.isfinite(ast.literal_eval(call.args[1])).all()
        assert options["hint"]


def test_an_exercise_says_what_its_self_check_wants(chapter):
    for cell in chapter.cells:
        if role(cell) == "E":
            question = cell.source
        elif role(cell) == "C":
            assert re.search(r"(Check|and check) ", question), question


def test_the_data_are_credited(notebook):
    code = "\n".join(sources(notebook, "code"))
    used = set(re.findall(r'(?:--data |datasets\.load\(")(\w+)', code))
    credit = notebook.cells[-1].source.partition("*Data:")[2]
    assert used
    assert set(re.findall(r"`(\w+)`", credit)) == used


def test_links_lead_to_other_notebooks(notebook):
    targets = re.findall(r"\]\(([^)]+)\)", "\n".join(sources(notebook, "markdown")))
    assert set(targets) <= {path.name for path in PATHS}


def test_only_public_names_are_used(notebook):
    for source in sources(notebook, "code"):
        for node in ast.walk(syntax(source)):
            if isinstance(node, ast.Attribute):
                assert not node.attr.startswith("_")
            if isinstance(node, ast.ImportFrom) and node.module.startswith("nbglm"):
                assert node.module == "nbglm"
                assert {alias.name for alias in node.names} <= set(nbglm.__all__)


def disagreements(cell, shell):
    quoted = iter(NUMBER.findall(cell.source))
    for entry in cell.metadata.get("figures", []):
        figure, expression = entry.split(" = ", 1)
        if figure not in quoted:
            yield f"{cell.id}: the prose no longer quotes {figure}"
        if not rounds_to(value := shell.ev(expression), figure):
            yield f"{cell.id}: the prose has {figure}, but {expression} is {value}"
    for claim in cell.metadata.get("claims", []):
        if not shell.ev(claim):
            yield f"{cell.id}: it is not true that {claim}"


def snapshot(shell):
    """Each name's value, and a copy of any that a solution could alter in place."""
    return {
        name: (value, pd.DataFrame(value).copy() if is_table(value) else None)
        for name, value in shell.user_ns.items()
    }


def is_table(value):
    return isinstance(value, pd.DataFrame | pd.Series | np.ndarray) and value.ndim in (1, 2)


def forget_changes(shell, before):
    for name, value in list(shell.user_ns.items()):
        original, copy = before.get(name, (None, None))
        same = value is original and (copy is None or copy.equals(pd.DataFrame(value)))
        if not same and name not in shell.user_ns_hidden:
            del shell.user_ns[name]


@pytest.mark.slow
def test_the_prose_and_the_solutions_agree_with_the_code(notebook, shell, monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: None)
    assert any("figures" in cell.metadata for cell in notebook.cells)
    found, before = [], None
    for cell in notebook.cells:
        answering = role(cell) in "SC"
        if answering and before is None:
            before = snapshot(shell)
        elif not answering and before is not None:
            forget_changes(shell, before)
            before = None
        if cell.cell_type == "markdown":
            found += disagreements(cell, shell)
        elif role(cell) == "C":
            if not shell.ev(cell.source).correct:
                found.append(f"{cell.id}: the solution fails its self-check")
        elif answering or not only_displays(cell.source):  # Rendering the course runs the others.
            with capture_output():
                result = shell.run_cell(cell.source, silent=True)
            pyplot.close("all")
            result.raise_error()
    assert not found, "\n".join(found)
