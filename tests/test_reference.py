"""The site's reference page describes what users are promised."""

import pytest
from bs4 import BeautifulSoup

import nbglm
from tests.test_public_surface import members, results
from website.docstrings import docstring_html
from website.reference import anchor_of, reference


@pytest.fixture(scope="module")
def page():
    return BeautifulSoup(reference().body, "html.parser")


def test_every_public_name_is_described(page):
    for name in nbglm.__all__:
        heading = page.find(id=f"nbglm.{name}") or page.find(id=name)
        assert heading.find_next_sibling("div").p.get_text()


def test_every_method_of_every_result_is_listed(page):
    missing = []
    for call, result in results().items():
        heading = page.find(id=anchor_of(type(result)))
        index = heading.find_next_sibling("p").get_text().split() if heading else []
        methods = [member.partition("(")[0] for member in members(result) if "(" in member]
        missing += [f"{call}.{name}" for name in methods if name not in index]
    assert missing == []


def test_a_docstring_keeps_its_parts():
    text = (
        "Is a<b in `x`?\n\nParameters\n----------\na, b : int\n    One\n    two.\n\n    Three.\nc\n"
        "    Four.\n\nExamples\n--------\nSo:\n\n>>> 1 * 2 * 3\n6"
    )
    page = BeautifulSoup(docstring_html(text), "html.parser")
    assert page.p.get_text() == "Is a<b in x?"
    assert [term.get_text().strip() for term in page.select("dt")] == ["a, b int", "c"]
    assert [p.get_text() for p in page.select("dd p")] == ["One\ntwo.", "Three.", "Four."]
    assert page.pre.get_text() == ">>> 1 * 2 * 3\n6\n"
