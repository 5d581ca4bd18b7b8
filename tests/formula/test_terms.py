import pytest

from nbglm.errors import ArgumentError, FormulaError
from nbglm.formula.terms import expand, update_formula
from tests.support import answers


@pytest.mark.parametrize(("old", "new", "want"), answers("formula")["updates"])
def test_update_agrees_with_r(old, new, want):
    assert update_formula(old, new) == want


def test_update_expands_an_old_dot_and_can_remove_an_offset():
    assert update_formula("y ~ .", "~ . - b", ["y", "a", "b"]) == "y ~ a"
    assert update_formula("y ~ a + offset(z)", "~ . - offset(z)") == "y ~ a"


def test_only_terms_marginal_to_no_other_may_be_dropped():
    terms = expand("y ~ a * b + c + d")
    assert [term.label for term in terms.droppable()] == ["c", "d", "a:b"]
    assert [term.label for term in terms.droppable(expand("~ d + b:a"))] == ["c"]


def test_an_interaction_may_be_added_only_after_its_margins():
    terms = expand("y ~ b + a")
    assert [term.label for term in terms.addable(expand("~ a * b * c"))] == ["c", "a:b"]


def test_a_term_is_found_however_it_is_spelt():
    terms = expand("y ~ a * ns(x, df=2)")
    assert terms.find("ns(x,df=2):a") == 2
    with pytest.raises(ArgumentError, match="no term"):
        terms.find("b")


def test_labels_parse_back_to_the_same_terms():
    terms = expand("y ~ (x > 1) * `a b` + I(-z):f(g, 'q\"') + offset(w) - 1")
    assert expand(terms.formula) == terms


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("y ~ x + 1 | g", "go in brackets"),
        ("y ~ 2 * x", r"I\(2 \* x\)"),
        ("y ~ 1 / x", r"I\(1/x\)"),
        ("y ~ x^0.5", r"I\(x\^0.5\)"),
        ("y ~ 'x'", "backticks"),
        ("y ~ x - offset(z)", "only be added"),
        ("y ~ x:offset(z)", "only be added"),
    ],
)
def test_what_cannot_be_a_term_is_refused(text, words):
    with pytest.raises(FormulaError, match=words):
        expand(text)
