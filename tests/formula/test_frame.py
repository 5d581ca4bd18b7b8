import pickle

import numpy as np
import pandas as pd
import pytest

from nbglm.errors import ArgumentError, DataError, DataWarning, FormulaError
from nbglm.formula.frame import model_frame
from nbglm.smoothing.bases import ns
from tests.support import assert_close


def test_rows_with_gaps_are_dropped_and_counted(data):
    frame = model_frame("y ~ m", data, weights=[np.nan] + [1] * 17, extras={"mustart": "z"})
    assert frame.missing_rows.tolist() == [0, 1, 10]
    assert frame.index.equals(data.index.delete([0, 1, 10]))
    assert_close(frame.extras["mustart"], data["z"][frame.index])
    with pytest.raises(DataError, match="missing values in m"):
        model_frame("y ~ m", data, na_action="na.fail")


def test_the_kinds_of_response(data):
    assert model_frame("cbind(k, 10 - k) ~ 1", data).response.shape == (18, 2)
    assert model_frame("I(x > 0) ~ 1", data).response.dtype == bool
    assert model_frame("f ~ 1", data).response.levels == ("lo", "mid", "hi")
    assert model_frame("scale(y) ~ 1", data).response.shape == (18,)


@pytest.mark.parametrize(
    ("formula", "error", "words"),
    [
        ("y ~ dya", FormulaError, r'no column "dya". Did you mean "day"\?\n.*\n {8}\^\^\^$'),
        ("y ~ I(f == hi)", FormulaError, 'put it in quotes: "hi"'),
        ("y ~ np.log(x)", FormulaError, r"Write log\("),
        ("y ~ __import__('os')", FormulaError, "no function"),
        ("y ~ s(x)", FormulaError, r"gam\(\) or backfit\(\)"),
        ("y ~ te(x, z)", FormulaError, r"gam\(\)"),
        ("y ~ lo(x)", FormulaError, r"backfit\(\)"),
        ("y ~ C(k)", DataError, r"factor\(k\)"),
        ("y ~ C(g, Treatment('b'))", FormulaError, "relevel"),
        ("y ~ ns(x, dff = 3)", FormulaError, 'Did you mean "df"'),
        ("y ~ bs(x, d = 3)", FormulaError, "df or degree"),
        ("y ~ ns(x, 2, df = 3, df = 4)", FormulaError, "twice"),
        ("y ~ I(g == c('A', 'b'))", FormulaError, "%in%"),
        ("y ~ I(b && b)", FormulaError, 'use "&"'),
        ("y ~ mean(x)", FormulaError, "1 value, but the data have 18 rows"),
        ("~ x", FormulaError, "needs a response"),
        ("y ~ log(g)", DataError, "holds text"),
        ("y ~ I(f > 'lo')", DataError, "no common order"),
        ("y ~ I(x - mean(m))", DataError, "na.rm = TRUE"),
        ("y ~ relevel(f, 'high')", DataError, 'Did you mean "hi"'),
        ("y ~ relevel(factor(k), 10)", FormulaError, 'ref = "10"'),
        ("y ~ log(k - 1)", DataError, r"log\(k - 1\) is infinite in 6 rows \(index 0, 3"),
        ("y ~ I(z * 1e200):I(k * 1e200)", DataError, "infinite"),
        ("y ~ poly(k, 3)", DataError, "distinct values, 3"),
        ("y ~ factor(z > 0)", DataError, "only one level"),
        ("y ~ m + ifelse(is.na(m), 1, NA)", DataError, "No row is complete"),
    ],
)
def test_mistakes_are_explained(formula, error, words, data):
    with pytest.raises(error, match=words):
        model_frame(formula, data)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ x + x**2", r"write I\(x\^2\)"),
        ("y ~ x + y", "response y was dropped"),
        ("y ~ sqrt(k - 2)", "no value in 6 rows, where k is 1"),
        ("y ~ factor(g, c('A', 'b'))", 'where g is "<5"'),
    ],
)
def test_likely_slips_get_a_warning_that_is_kept(formula, words, data):
    with pytest.warns(DataWarning, match=words) as caught:
        frame = model_frame(formula, data)
    assert [warning.message for warning in caught] == list(frame.warnings)


def test_undefined_values_that_are_never_used_are_silent(data):
    frame = model_frame("y ~ ifelse(x > 0, log(x), 0) + sqrt(k - 2)", data, subset="k > 1")
    assert frame.X.shape == (12, 3)


def test_env_supplies_values_and_functions_but_columns_come_first(data):
    env = {"x": 0, "knots": [3, 5], "power": lambda x, p: x**p, "ns": ns, "unused": lambda: 0}
    frame = model_frame("y ~ power(x, p = 3) + ns(z, knots = knots)", data, env=env)
    env["knots"][0] = 4
    assert_close(frame.X.to_array()[:, 1], data["x"] ** 3)
    assert_close(frame.design.encode(data[:2]).X.to_array(), frame.X.to_array()[:2])


def test_a_frame_pickles_without_the_unused_part_of_env(data):
    frame = model_frame("y ~ I(a * x)", data, env={"a": 2, "unused": lambda: 0})
    assert_close(pickle.loads(pickle.dumps(frame)).evaluate("a * z"), 2 * data["z"])


@pytest.mark.parametrize(
    "subset",
    ["k == 2", "seq(2, 18, 3)", np.arange(18) % 3 == 1, range(1, 18, 3), slice(1, None, 3)],
)
def test_the_forms_of_a_subset(subset, data):
    assert model_frame("y ~ x", data, subset=subset).rows.tolist() == [1, 4, 7, 10, 13, 16]


def test_an_index_as_subset_holds_labels(data):
    assert model_frame("y ~ x", data[::-1], subset=data.index[:2]).rows.tolist() == [17, 16]


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"weights": "x"}, DataError, "cannot be negative"),
        ({"weights": len}, TypeError, "an array or an R expression"),
        ({"weights": 0}, DataError, "all zero"),
        ({"weights": [1, 2]}, DataError, "2 values, but the data have 18 rows"),
        ({"weights": "g"}, DataError, "holds text"),
        ({"offset": "log(k - 1)"}, DataError, "infinite"),
        ({"subset": "z > 99"}, DataError, "none of the 18 rows"),
        ({"subset": [True, False]}, DataError, "2 values"),
        ({"subset": [0, 1] * 9}, ArgumentError, "astype"),
        ({"subset": "as.numeric(b)"}, FormulaError, "== 1"),
        ({"subset": [-1]}, ArgumentError, "from 0 to 17"),
        ({"na_action": "drop"}, ArgumentError, "omit"),
    ],
)
def test_unusable_arguments_are_refused(arguments, error, words, data):
    with pytest.raises(error, match=words):
        model_frame("y ~ x", data, **arguments)


def test_a_series_is_paired_by_label_or_refused(data):
    shuffled = data.sort_values("x")
    assert_close(model_frame("y ~ x", shuffled, weights=data["z"]).weights, shuffled["z"])
    assert_close(model_frame("y ~ x", shuffled[:5], offset=data["z"]).offset, shuffled["z"][:5])
    assert model_frame("y ~ x", shuffled, subset=data["k"] == 2).evaluate("k").tolist() == [2] * 6
    for table, weights in [
        (shuffled, pd.Series(shuffled["z"].to_numpy())),
        (data, data["z"].set_axis(range(1, 19))),
        (data.to_dict("list"), shuffled["z"]),
    ]:
        with pytest.raises(DataError, match="unclear which value belongs"):
            model_frame("y ~ x", table, weights=weights)


def test_other_terms_use_the_same_rows_and_offsets(data):
    frame = model_frame("y ~ m + offset(z)", data)
    other = frame.with_terms("~ ns(x, 2) + g")
    assert other.formula == "y ~ ns(x, 2) + g + offset(z)"
    assert_close(other.X.to_array(), model_frame(f"{other.formula} - m", data).X.to_array())
    assert_close(other.offset, frame.offset)
    with pytest.raises(DataError, match="m is missing in 2 of the 18 rows"):
        model_frame("y ~ x", data).with_terms("y ~ x + m")


def test_specials_are_handed_back_and_follow_new_data(data):
    formula = "y ~ x + s(exp(m), by = f, k = c(3, n), bs = 'cr', fx = T)"
    frame = model_frame(formula, data, specials={"s"}, env={"n": 4})
    assert frame.design.names == ("(Intercept)", "x")
    (special,) = frame.specials
    named, (x,) = special.match(["...", "k", "bs", "by", "fx"])
    assert [special.constant(named[key]) for key in ("k", "bs", "fx")] == [(3, 4), "cr", True]
    assert_close(special.variable(x), np.exp(data["m"].dropna()))
    by = frame.design.encode({"x": 0, "m": 0, "f": "hi"}).variables["f"]
    assert (by.levels, by.codes.tolist()) == (("lo", "mid", "hi"), [2])
    with pytest.raises(FormulaError, match="interaction"):
        model_frame("y ~ s(x):g", data, specials={"s"})
