import contextlib
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nbglm.errors import ArgumentTypeError, FormulaError
from nbglm.formula.collation import collate
from nbglm.formula.parser import parse_expression, parse_formula
from nbglm.formula.syntax import Name, quote_name
from nbglm.formula.terms import expand
from tests.support import answers

R = answers("formula")
PIECES = [*"ab.~+-*/:^()[],=!&|<>`'\"$%\\#\n 012", "%in%", "f(", "offset(", "::", "1e", "L", "NA"]
seeded = settings(max_examples=250, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize("text", R["deparsed"])
def test_expressions_are_spelt_as_in_r_and_parse_back(text):
    node = parse_expression(text)
    assert node.label == R["deparsed"][text]
    assert parse_expression(node.label).label == node.label


@seeded
@given(st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_string_parses_or_raises_a_formula_error(text):
    for candidate in (text, f"y ~ {text}"):
        with contextlib.suppress(FormulaError):
            terms = expand(parse_formula(candidate), ["y", "a", "b"])
            assert set(expand(terms.formula, []).terms) == set(terms.terms)


@seeded
@given(st.text(min_size=1, max_size=10))
def test_any_column_name_can_be_written(name):
    assert parse_expression(quote_name(name)) == Name(name)


def test_a_long_sum_is_not_deep():
    names = [f"x{i}" for i in range(2000)]
    terms = expand(f"y ~ {' + '.join(names)} + I({' - '.join(names)})")
    assert len(pickle.loads(pickle.dumps(terms)).terms) == 2001


def test_formulas_may_span_lines_and_carry_comments():
    assert parse_formula("y ~ a +  # first\n  b").label == "y ~ a + b"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("y + x", 'needs a "~"'),
        ("y = x", 'follow a response with "~"'),
        ("y ~ x +", "ends where"),
        ("y ~ log(x + z", "never closed"),
        ("log(y ~ x", "never closed"),
        ("y ~ x)", "brackets"),
        ("y ~ d$x", "name alone"),
        ("y ~ dose mg", "backticks"),
        ("y ~ 2nd", "backticks"),
        ("y ~ a, b", "not by commas"),
        ("y ~ I(a and b)", '"&"'),
        ("y ~ I(1 < x < 2)", "do not chain"),
        ("y ~ I(x<-1)", "< -"),
        ("y ~ I(g == “a”)", "curly"),
        ("y ~ ns(x, knots=[1, 2])", r"c\(1, 2\)"),
        ("y ~ x ~ z", "only stand once"),
    ],
)
def test_slips_are_explained(text, words):
    with pytest.raises(FormulaError, match=words):
        parse_formula(text)


def test_an_error_underlines_its_cause_on_its_own_line():
    with pytest.raises(FormulaError) as caught:
        parse_formula("y ~ a +\n  d$x + b")
    assert str(caught.value).splitlines()[1:] == ["    d$x + b", "     ^"]


def test_a_formula_is_a_string():
    with pytest.raises(ArgumentTypeError, match="must be a string"):
        parse_formula(None)


def test_text_is_ordered_as_in_r():
    assert collate(sorted(R["sorted"])) == R["sorted"]
    plain = [word for word in R["sorted"] if word.isascii()]
    assert collate(sorted(plain)) == plain
