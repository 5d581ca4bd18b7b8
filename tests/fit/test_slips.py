"""Slips that R lets pass, and R's habits typed in Python."""

import numpy as np
import pandas as pd
import pytest

from nbglm import best_subsets, bootstrap, datasets, glm, lm, smooth_spline
from nbglm.errors import ArgumentError, DataError, DataWarning, FitWarning, NbglmError
from tests.support import assert_close


@pytest.mark.parametrize("subset", [None, "year > 1981"])
def test_a_stepped_fit_keeps_its_rows_when_the_data_are_reordered(subset, sim):
    chosen = lm("p ~ m + e", sim, subset=subset).step(criterion=99).fit
    assert chosen.terms == []
    again = chosen.update(data=sim.sort_values("y"))
    assert again.nobs == chosen.nobs == 38 - bool(subset)
    assert_close(again.coef, chosen.coef)


def test_a_fit_or_its_formula_is_a_scope():
    cars = datasets.load("mtcars")
    full, null = lm("mpg ~ .", cars), lm("mpg ~ 1", cars)
    for scope in (full, full.formula, {"upper": full}):
        assert null.step(scope).fit.formula == "mpg ~ wt + cyl + hp"


def test_array_weights_do_not_follow_other_rows(sim):
    fit = lm("y ~ x", sim, weights=sim["e"].to_numpy())
    shuffled = sim.sample(frac=1, random_state=1)
    for data in (shuffled, shuffled.reset_index(drop=True)):
        with pytest.raises(ArgumentError, match="old rows"):
            fit.update(data=data)
    assert_close(fit.update(data=sim.assign(y=2 * sim["y"])).coef, 2 * fit.coef)
    assert_close(fit.update(weights=sim["e"]).update(data=shuffled).coef, fit.coef)


def test_a_fits_own_values_pair_with_its_rows_by_label(sim):
    fit = lm("p ~ m", sim)
    want = lm("p ~ m", sim.dropna(), weights=1 / fit.fitted.to_numpy() ** 2)
    assert_close(fit.update(weights=1 / fit.fitted**2).coef, want.coef)
    assert fit.update(subset=fit.hat < fit.hat.max()).nobs == 37
    assert_close(fit.binned_residuals(fit.fitted).to_frame(), fit.binned_residuals().to_frame())
    with pytest.raises(DataError, match="labels do not say"):
        fit.update(weights=fit.fitted.reset_index(drop=True))


def test_a_subset_that_splits_a_factor_predicts_from_the_original_columns(sim):
    sim["y"] += 5 * (sim["g"] == "c")
    chosen = best_subsets("y ~ x + g + offset(p)", sim).choose(2)
    assert list(chosen.coef.index) == ["(Intercept)", "x", "gc"]
    assert_close(chosen.predict(sim.head()), chosen.fitted.head())


def test_a_known_dispersion(sim):
    table = glm("over ~ x", sim, "quasipoisson").summary(dispersion=1)
    assert_close(table.to_frame(), glm("over ~ x", sim, "poisson").summary().to_frame())
    assert "taken to be 1)" in str(table)


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda d: lm("y ~ x", d, subset="g != 'A'"), 'never has that value. Did you mean "a"'),
        (lambda d: lm("y ~ I(g %in% c('a', 'z'))", d), '"z", but g never'),
        (lambda d: lm("y ~ log(p) + x", d).update("~ . - p"), "no term p to remove"),
        (lambda d: glm("k ~ offset(log(e))", d, "poisson", offset="log(e)"), "counts twice"),
        (lambda d: glm("cbind(s, e - s) ~ x", d, "binomial", weights="e"), "Drop weights="),
        (lambda d: glm("k ~ offset(30 * b)", d, "poisson", max_iter=99), r"log\(exposure\)"),
    ],
)
def test_a_valid_call_that_is_seldom_meant_gets_a_warning(slip, words, sim):
    with pytest.warns(DataWarning, match=words):
        slip(sim)


@pytest.mark.parametrize(
    "task",
    [
        lambda fit: fit.bootstrap(B=99, seed=1),
        lambda fit: fit.cross_validate(4, seed=1),
        lambda fit: fit.binned_residuals(),
    ],
)
def test_rows_of_a_contingency_table_are_not_single_observations(task, sim):
    with pytest.warns(FitWarning, match="repeat each row"):
        task(glm("b ~ x", sim, "binomial", weights="e"))


def test_a_statistic_that_ignores_its_argument(sim):
    with pytest.warns(FitWarning, match="Every replicate equals"):
        bootstrap(sim, lambda d: sim["y"].mean(), 99)


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda d: lm("y ~ x", d).predict(newdata=d), "Write new="),
        (lambda d: lm("y ~ x", d).predict(interval="pred"), 'Did you mean "prediction"'),
        (lambda d: lm("y ~ x", d).step(k=np.log(40)), 'criterion="bic"'),
        (lambda d: lm("y ~ x", d).step("forward"), 'direction="forward"'),
        (lambda d: lm("y ~ x", d).bootstrap(R=99), "Write B="),
        (lambda d: lm("b ~ x", d, family="binomial"), "Write glm"),
        (lambda d: lm("y ~ x", d, subset="e"), "must be a condition"),
        (lambda d: lm("y ~ x", d, subset=d["e"]), "not a condition"),
        (lambda d: lm("y ~ x", d, subset="g == 'A'"), 'picks none.*Did you mean "a"'),
        (lambda d: glm("b ~ x", "binomial", d), "data come before the family"),
        (lambda d: glm("b ~ x", d, maxit=50), "max_iter="),
        (lambda d: glm("k ~ x + offset(100 * e)", d, "poisson"), r"log\(exposure\)"),
        (lambda d: smooth_spline(d["x"], d["y"], cv=True), 'criterion="cv"'),
        (
            lambda d: bootstrap(d, lambda d, i: pd.Series.mean(d["y"][i])),
            "not the data and indices",
        ),
    ],
)
def test_an_r_habit_gets_directions(slip, words, sim):
    with pytest.raises(NbglmError, match=words):
        slip(sim)
