"""The code in the README and the manual runs, and their links lead somewhere."""

import re
from pathlib import Path

import pytest
from IPython.utils.capture import capture_output
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", list(filter(code_blocks, PAGES)), ids=lambda page: page.name)
@pytest.mark.filterwarnings("default::nbglm.errors.NbglmWarning")
def test_code_runs(page, shell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in code_blocks(page):
        with capture_output():
            result = shell.run_cell(block)
        pyplot.close("all")
        assert result.success, f"{block}\n{result.error_before_exec or result.error_in_exec!r}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
