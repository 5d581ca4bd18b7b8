"""The code in the README and the manual runs and shows its results, and the links are sound."""

import ast
import dataclasses
import re
from pathlib import Path

import pytest
from IPython.utils.capture import capture_output
from matplotlib import pyplot

import nbglm

ROOT = Path(__file__).parents[1]
CONTENTS = ROOT / "docs" / "README.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def code_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def links(page):
    """Each link's page, and its section if it names one."""
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)|src=\"(?!https?:)([^\"]+)\"", text)
    return [(page.parent / (link or src or page.name), section) for link, section, src in found]


def sections(page):
    """The anchors that GitHub gives to the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", list(filter(code_blocks, PAGES)), ids=name_of)
@pytest.mark.filterwarnings("default::nbglm.errors.NbglmWarning")
def test_code_runs(page, shell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in code_blocks(page):
        with capture_output():
            result = shell.run_cell(block)
        pyplot.close("all")
        assert result.success, f"{block}\n{result.error_before_exec or result.error_in_exec!r}"


@pytest.mark.parametrize("page", list(filter(code_blocks, PAGES)), ids=name_of)
def test_no_result_goes_unseen(page):
    """A cell shows the value of its last line alone."""
    cells = [ast.parse(block).body for block in code_blocks(page) if not block.startswith("%")]
    lines = [ast.unparse(node) for cell in cells for node in cell[:-1] if type(node) is ast.Expr]
    assert [line for line in lines if not line.startswith(("display(", "print("))] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, section in links(page):
        assert target.exists()
        assert not section or section in sections(target)


def test_the_contents_list_every_page_once():
    listed = [target for target, _ in links(CONTENTS)]
    assert sorted([*listed, CONTENTS]) == PAGES[1:]


def first_cells(name):
    """The rows of a page's table that start with a name and a number."""
    rows = re.findall(r"^\| `(\w+)` \| ([\d,]+) \|", prose(ROOT / "docs" / name), re.MULTILINE)
    return {label: int(number.replace(",", "")) for label, number in rows}


def test_the_data_sets_and_limits_are_those_of_the_package():
    sizes = {name: len(nbglm.datasets.load(name)) for name in nbglm.datasets.names()}
    assert first_cells("datasets.md") == sizes
    assert first_cells("limits.md") == dataclasses.asdict(nbglm.limits)
