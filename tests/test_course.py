"""The course's notebooks are well formed, and their prose agrees with their code.

A Markdown cell's metadata may hold two lists, which are evaluated after the code above it:

- `figures`, such as "0.35 = np.exp(simple.coef['wantsMoreyes'])". The cell must quote each number,
  in this order, and the expression must round to it.
- `claims`, which are expressions that must be true.
"""

import ast
import re
from pathlib import Path

import nbformat
import pytest
from IPython.core.inputtransformer2 import TransformerManager
from IPython.utils.capture import capture_output
from matplotlib import pyplot

import nbglm

FOLDER = Path(__file__).parents[1] / "notebooks"
PATHS = sorted(FOLDER.glob("*.ipynb"))
NUMBER = re.compile(r"−?\d+(?:\.\d+)?%?")


@pytest.fixture(params=PATHS, ids=lambda path: path.stem)
def path(request):
    return request.param


@pytest.fixture
def notebook(path):
    return nbformat.read(path, as_version=nbformat.NO_CONVERT)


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
    assert [path.name[:3] for path in PATHS] == [f"{number:02}-" for number in range(1, 9)]
    assert f"notebooks/{PATHS[0].name}" in (FOLDER.parent / "Makefile").read_text("utf-8")


def test_a_notebook_is_stored_clean(notebook):
    nbformat.validate(notebook)
    assert notebook.metadata.kernelspec.name == "python3"
    assert "widgets" not in notebook.metadata
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.id for cell in code if cell.outputs or cell.execution_count] == []


def test_a_notebook_has_a_question_the_magic_and_exercises(path, notebook):
    prose = sources(notebook, "markdown")
    title, opening = prose[0].split("\n\n")[:2]
    assert title.startswith(f"# {int(path.name[:2])}. ")
    assert "?" in opening
    assert any(source.startswith("%%glm") for source in sources(notebook, "code"))
    assert len(re.findall(r"^\d\. ", prose[-1].partition("## Exercises")[2], re.MULTILINE)) >= 3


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


@pytest.mark.slow
def test_the_prose_agrees_with_the_code(notebook, shell, monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: None)
    assert any("figures" in cell.metadata for cell in notebook.cells)
    found = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            found += disagreements(cell, shell)
        elif not only_displays(cell.source):  # Rendering the course runs the others.
            with capture_output():
                result = shell.run_cell(cell.source, silent=True)
            pyplot.close("all")
            result.raise_error()
    assert found == []
