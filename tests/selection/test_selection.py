"""step, add1, best_subsets and compare."""

import pickle

import numpy as np
import pandas as pd
import pytest

from nbglm import best_subsets, compare, datasets, gam, glm, limits, lm
from nbglm.errors import ArgumentError, ArgumentTypeError, DataError, FitWarning, LimitError
from tests.support import answers, assert_close

R = answers("inference")
DATA = pd.DataFrame(R["data"])
CARS = datasets.load("mtcars")
RIGHT = "x + z + q + g + h + t + size"


def test_step_keeps_the_rows_that_a_dropped_variable_lost():
    start = lm("y ~ x + gappy + h", DATA, contrasts={"h": "sum"})
    chosen = start.step(criterion=8).fit
    assert chosen.terms == ["x"]
    assert chosen.fitted.index.equals(start.fitted.index)


def test_step_refuses_a_candidate_that_would_lose_rows():
    with pytest.raises(DataError, match="gappy is missing in 3"):
        lm("y ~ x", DATA).step("~ . + gappy")


def test_step_respects_marginality_and_the_lower_scope():
    start = glm("yes ~ x * h + q", DATA, "binomial", start=[0] * 5)
    steps = start.step({"lower": "~ q"}, direction="backward", criterion=100)
    moves = steps.to_frame()["Step"].tolist()
    assert moves.index("- x:h") < min(moves.index("- x"), moves.index("- h"))
    assert pickle.loads(pickle.dumps(steps)).fit.formula == "yes ~ q"


def test_step_drops_an_aliased_term_first():
    with pytest.warns(FitWarning, match="aliased"):
        start = lm("mpg ~ wt + I(2 * wt) + drat", CARS)
    assert start.step().to_frame()["Step"].tolist() == ["<start>", "- I(2 * wt)", "- drat"]


def test_selection_refusals():
    fit = lm("mpg ~ 1", CARS)
    with pytest.raises(ArgumentError, match="needs terms to add"):
        fit.step("~ .", direction="forward")
    with pytest.raises(ArgumentError, match="lower scope has wt"):
        fit.step({"lower": "~ wt"})
    with pytest.raises(ArgumentError, match='no term "hp"'):
        lm("mpg ~ wt", CARS).drop1("hp")


def test_add1_tries_two_way_interactions_by_default():
    fit = glm("count ~ x + h + offset(log(t))", DATA, "poisson")
    assert list(fit.add1().to_frame().index) == ["<none>", "x:h"]


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("plain", f"y ~ {RIGHT}", {}),
        ("two", f"y ~ {RIGHT}", {"n_best": 2}),
        ("weighted", f"y ~ {RIGHT}", {"weights": "w"}),
    ],
)
def test_best_subsets_agree_with_leaps(name, formula, options):
    frame, want = best_subsets(formula, DATA, **options).to_frame(), R["subsets"][name]
    assert_close(frame[["rss", "r_squared", "adj_r_squared", "cp"]], want["values"])
    members = [sorted(text.split(", ")) for text in frame["predictors"]]
    assert members == [np.ravel(names).tolist() for names in want["predictors"]]


@pytest.mark.parametrize("formula", [f"y ~ {RIGHT}", "log(size) ~ 0 + x * g + offset(z)"])
def test_each_subset_can_be_fitted(formula):
    search = best_subsets(formula, DATA, weights="w", keep="x")
    for size, row in search.to_frame().iterrows():
        fit = search.choose(size)
        assert "x" in fit.coef
        want = [fit.deviance, fit.adj_r_squared, fit.aic, fit.bic, fit.press]
        assert_close(row[["rss", "adj_r_squared", "aic", "bic", "press"]], want)
    assert_close(search.choose("press").press, search.to_frame()["press"].min())
    assert len(search.plot().axes) == 6


def test_hopeless_searches_are_refused(monkeypatch):
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.normal(size=(500, 60))).add_prefix("x")
    with pytest.raises(LimitError, match=r"59 candidate.*step\(\)"):
        best_subsets("x0 ~ .", wide)
    with pytest.raises(DataError, match="need more than 10 rows"), pytest.warns(FitWarning):
        best_subsets("mpg ~ .", CARS[:10])
    with pytest.raises(DataError, match="independent columns"), pytest.warns(FitWarning):
        best_subsets("mpg ~ wt + hp + I(wt + hp)", CARS)
    alike = wide.iloc[:, :26].add(wide["x59"], axis=0)
    monkeypatch.setattr(limits, "subset_predictors", 26)
    with pytest.raises(LimitError, match="nearly as good"):
        best_subsets("y ~ .", alike.assign(y=alike.sum(axis=1) + wide["x58"]), n_best=20)


def test_compare_sets_fits_side_by_side():
    small, smooth = lm("mpg ~ wt", CARS), gam("mpg ~ s(wt) + hp", CARS)
    table = compare({"line": small, "curve": smooth}, vcov=["HC3", None])
    frame = table.to_frame()
    assert_close(frame.loc["hp"], [np.nan, smooth.coef["hp"]])
    assert_close(frame.loc["se(wt)", "line"] ** 2, small.robust_vcov().loc["wt", "wt"])
    assert_close(frame.loc["AIC"], [small.aic, smooth.aic])
    for text in (str(table), table.to_html(), table.to_latex(), table.to_markdown()):
        assert "For line they are robust (HC3)" in text
        assert "166.03" in text


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: lm("hp ~ wt", CARS[1:]), "numbers of rows"),
        (lambda: lm("log(hp) ~ wt", CARS), "responses"),
        (lambda: glm("hp ~ wt", CARS, "poisson"), "densities"),
    ],
)
def test_compare_warns_of_likelihoods_that_do_not_compare(other, message):
    with pytest.warns(FitWarning, match=message):
        compare(lm("hp ~ wt", CARS), other())


def test_compare_refusals():
    fit = lm("mpg ~ wt", CARS)
    with pytest.raises(ArgumentTypeError, match="not DataFrame"):
        compare(fit, CARS)
    with pytest.raises(ArgumentError, match="2 different headings"):
        compare(fit, fit, names=["a", "a"])


def test_best_subsets_can_refuse_missing_values():
    data = datasets.load("swiss")
    data.iloc[3, 1] = np.nan
    assert best_subsets("Fertility ~ .", data).choose("bic").nobs == 46
    with pytest.raises(DataError, match="missing"):
        best_subsets("Fertility ~ .", data, na_action="fail")
