import tracemalloc

import numpy as np
import pandas as pd
import pytest

from nbglm import limits
from nbglm.errors import ArgumentError, LimitError
from nbglm.formula.frame import model_frame

MEMORY_CAP = 100_000_000
WIDE = pd.DataFrame(np.eye(61), columns=["y", *(f"x{i}" for i in range(60))])


def assert_refused_within_cap(formula, data, words, error=LimitError):
    tracemalloc.start()
    try:
        with pytest.raises(error, match=words):
            model_frame(formula, data)
        assert tracemalloc.get_traced_memory()[1] < MEMORY_CAP
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("right", "limit"),
    [
        (".^10", "terms"),
        (".^1e300", "terms"),
        (" * ".join(WIDE.columns[1:]), "terms"),
        ("x1 + " * 30_000 + "x1", "formula_length"),
        ("(" * 5000 + "x1" + ")" * 5000, "formula_depth"),
        ("I(" + "-" * 5000 + "x1)", "formula_depth"),
        ("I(x1" + "^2" * 5000 + ")", "formula_depth"),
        ("x1" + "[1]" * 5000, "formula_depth"),
        ("I(1:1e10)", "cells"),
        ("rep(1, 1e10)", "cells"),
        ("seq(0, 1, 1e-10)", "cells"),
        ("cut(x1, 1e9)", "cells"),
        (f"interaction({', '.join(WIDE.columns)})", "cells"),
        ("ns(x1, 1e9)", "columns"),
        ("poly(x1, x2, x3, x4, degree = 90, raw = TRUE)", "columns"),
        (":".join(f"factor(x{i})" for i in range(30)), "columns"),
    ],
    ids=lambda value: value[:20],
)
def test_too_much_is_refused_before_allocating(right, limit):
    assert_refused_within_cap(f"y ~ {right}", WIDE, f"nbglm.limits.{limit}")


@pytest.mark.parametrize("right", ["poly(x1, 1e9, raw = TRUE)", "bs(x1, degree = 1e9)"])
def test_a_huge_degree_is_refused(right):
    assert_refused_within_cap(f"y ~ {right}", WIDE, "from 1 to 100", ArgumentError)


@pytest.mark.parametrize("right", ["id", "factor(y)"])
def test_an_identifier_is_not_made_a_factor(right):
    data = pd.DataFrame({"y": range(200_000), "id": [f"p{i}" for i in range(200_000)]})
    assert_refused_within_cap(f"y ~ {right}", data, "200,000 different values")


def test_nesting_up_to_the_limit_works():
    depth = limits.formula_depth
    frame = model_frame("y ~ " + "abs(0 + " * depth + "x1" + ")" * depth, WIDE)
    assert frame.design.encode({"x1": -3}).X.to_array().tolist() == [[1, 3]]


def test_a_limit_can_be_moved_after_a_formula_was_used(monkeypatch):
    assert model_frame("y ~ .", WIDE).X.shape == (61, 61)
    monkeypatch.setattr(limits, "terms", 10)
    with pytest.raises(LimitError):
        model_frame("y ~ .", WIDE)
