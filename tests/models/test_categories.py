"""multinom and polr, against R and on awkward data."""

import pickle

import numpy as np
import pandas as pd
import pytest

from nbglm import anova, bootstrap_test, compare, datasets, glm, multinom, polr
from nbglm.errors import (
    ArgumentError,
    DataError,
    DataWarning,
    FitWarning,
    FormulaError,
    SeparationWarning,
)
from tests.support import answers, assert_close

R = answers("likelihood")
LINKS = ["logit", "probit", "cloglog", "loglog", "cauchit"]
both = pytest.mark.parametrize("function", [multinom, polr])


@pytest.fixture
def housing():
    return datasets.load("housing").assign(shift=np.linspace(-1, 1, 72))


@pytest.fixture
def tenants(housing):
    return housing.loc[housing.index.repeat(housing["Freq"])].reset_index(drop=True)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    y = np.searchsorted([-1, 1], x + rng.logistic(size=200))
    return pd.DataFrame({"x": x, "g": rng.choice(list("abc"), 200), "y": y})


def assert_like_r(fit, want):
    assert_close(fit.tidy()["estimate"], want["estimate"], 1e-5, 1e-6)
    assert_close(fit.vcov, want["vcov"], 1e-4, 1e-7)
    assert_close([fit.loglik, fit.aic], [want["loglik"], want["aic"]], 1e-9)


def test_multinom_is_nnets(housing):
    fit, want = multinom("Sat ~ Infl * Cont + Type", housing, weights="Freq"), R["multinom"]
    assert_like_r(fit, want)
    assert_close(fit.bic, want["bic"])
    assert_close(fit.fitted, want["fitted"], 1e-5)
    assert fit.predict().tolist() == want["class"]
    for kind in (2, 3):
        assert_close(fit.anova(type=kind).to_frame(), want[f"type{kind}"], 1e-5)
    assert_close(anova(fit.update("~ Infl"), fit).to_frame().iloc[:, :2], want["nested"])


def test_multinom_takes_a_matrix_of_counts():
    fit = multinom("cbind(notUsing, using, n = 3 * using %% 7) ~ education", datasets.load("cuse"))
    assert fit.categories == ["notUsing", "using", "n"]
    assert_like_r(fit, R["counted"])


@pytest.mark.parametrize("link", R["polr"])
def test_polr_is_masss(housing, link):
    fit = polr("Sat ~ Infl + Type + offset(shift)", housing, link=link, weights="Freq")
    assert_like_r(fit, R["polr"][link])
    assert_close(fit.bic, R["polr"][link]["bic"])
    assert_close(fit.predict(housing, "probs"), R["polr"][link]["fitted"], 1e-5)
    assert list(fit.vcov) == [*fit.coef.index, *fit.thresholds.index]


def test_polrs_intervals_tests_and_search_are_rs(housing):
    fit, want = polr("Sat ~ Infl * Cont + Type", housing, weights="Freq"), R["proportional"]
    assert_close(fit.confint(), want["confint"], 0, 1e-4)  # R interpolates its profile
    assert_close(fit.drop1().to_frame(), want["drop1"], 1e-5)
    assert_close(fit.add1().to_frame(), want["add1"], 1e-5)
    assert_close(fit.anova(type=2).to_frame(), want["type2"], 1e-5)
    steps = fit.step("~ .^2")
    assert_close(steps.to_frame()["AIC"], want["step"])
    assert_close(steps.fit.aic, want["step"][-1])
    assert_close(
        fit.anova().to_frame()["Deviance"].sum(), fit.update("~ 1").deviance - fit.deviance
    )


def test_polr_prints_as_in_r(housing):
    def words(text):
        return text[text.index("Coefficients:") :].split()

    fit = polr("Sat ~ Infl + Cont", housing, weights="Freq")
    assert words(str(fit.summary())) == words("\n".join(R["proportional"]["printed"]))
    assert "Thresholds" in fit.summary().to_html()


def test_robust_errors_are_sandwichs(tenants, housing):
    fit, want = polr("Sat ~ Infl + Cont", tenants), R["proportional"]
    assert_close(fit.robust_vcov("HC0"), want["sandwich"], 1e-4, 1e-7)
    assert_close(fit.robust_vcov(cluster=np.arange(1681) % 40), want["clustered"], 1e-4, 1e-7)
    with pytest.warns(FitWarning, match="count as its weight"):
        polr("Sat ~ Infl", housing, weights="Freq").robust_vcov()


@both
def test_two_categories_are_logistic_regression(function, data):
    fit, binary = function("I(y > 0) ~ x + g", data), glm("I(y > 0) ~ x + g", data, "binomial")
    assert_close(fit.coef[-3:], binary.coef[1:], 1e-6)
    assert_close(fit.aic, binary.aic)
    band = fit.predict(data, interval="confidence").xs("TRUE", axis=1, level=1)
    assert_close(band, binary.predict(data, "response", interval="confidence"), 1e-4)
    ours, theirs = (f.cross_validate(loss="deviance", seed=1).error for f in (fit, binary))
    assert_close(ours, theirs, 1e-6)


@both
def test_counts_in_columns_are_weighted_rows(function, housing):
    wide = housing.pivot_table("Freq", ["Infl", "Type"], "Sat", "sum", observed=True).reset_index()
    fit = function("cbind(Low, Medium, High) ~ Infl + Type", wide)
    assert_close(fit.vcov, function("Sat ~ Infl + Type", housing, weights="Freq").vcov, 1e-6)
    assert fit.nobs == 1681
    assert_close(fit.simulate(seed=1)["sim_1"].sum(axis=1), wide[fit.categories].sum(axis=1))


def test_brants_test_is_the_wald_test_of_equal_slopes_where_each_split_is_saturated(housing):
    # With one binary predictor, the slopes are log odds ratios of the collapsed 2 × 3 table.
    table = housing.pivot_table("Freq", "Cont", "Sat", "sum", observed=True).to_numpy(float)
    n, F = table.sum(axis=1), table.cumsum(axis=1)[:, :2] / table.sum(axis=1, keepdims=True)
    gap = np.diff(np.diff(np.log(F / (1 - F))), axis=0).item()
    variance = np.sum(((1 / (F * (1 - F))).sum(axis=1) - 2 / ((1 - F[:, 0]) * F[:, 1])) / n)
    test = polr("Sat ~ Cont", housing, weights="Freq").proportional_odds_test().to_frame()
    assert_close(test.loc["Omnibus"][:2], [gap**2 / variance, 1], 1e-6)


@both
def test_simulation_and_the_bootstrap(function, housing, data):
    fit = function("Sat ~ Infl", housing, weights="Freq")
    se = fit.bootstrap("parametric", B=150, seed=1).se
    assert_close(se, fit.tidy()["std_error"], 0.25)
    fit = function("y ~ x", data)
    draws = fit.simulate(100, seed=1)
    assert_close([(draws == k).to_numpy().mean() for k in "012"], fit.fitted.mean(), 0.05)
    small = fit.update("~ 1")
    test = bootstrap_test(small, fit, B=19, seed=1)
    assert_close([test.statistic, test.p_value], [small.deviance - fit.deviance, 0])


@both
def test_cross_validation_predicts_each_fold_from_the_others(function, data):
    folds = np.arange(200) % 3
    for formula in ("y ~ x + g", "y ~ ns(x, 2)"):
        held_out = function(formula, data).cross_validate(folds=folds).predictions
        want = function(formula, data[folds > 0]).predict(data[folds == 0], "response")
        assert_close(held_out[folds == 0], want, 1e-6)
    data.loc[0, "y"] = 3
    with pytest.warns(FitWarning, match="lost level"):
        function("y ~ 1", data).cross_validate(folds=folds)


@both
def test_missing_rows_and_pickling(function, data):
    data.loc[3, "x"] = np.nan
    fit = pickle.loads(pickle.dumps(function("y ~ x", data, na_action="exclude")))
    for values in (fit.predict(), fit.predict(data), fit.simulate()["sim_1"], fit.augment().resid):
        assert list(values.index[values.isna()]) == [3]
    assert_close(np.nansum(fit.residuals("deviance") ** 2), fit.deviance)


@pytest.mark.parametrize("link", LINKS)
def test_polr_names_separation_and_leaves_the_interval_open(data, link):
    with pytest.warns(SeparationWarning, match="no finite estimate of gc:"):
        fit = polr("ifelse(g == 'c', 2, y) ~ x + g", data, link=link)
    low, high = fit.confint("gc").iloc[0]
    assert 0 < low < high == np.inf
    with pytest.warns(SeparationWarning, match=r"x, 0\|1 and 1\|2"):
        polr("I((x > 0) + (x > 1)) ~ x", data, link=link)


def test_multinom_names_separation(data):
    with pytest.warns(SeparationWarning, match="no finite estimate of 1:gc:"):
        multinom("y ~ x + g", data, subset="!(g == 'c' & y == 1)")


@both
def test_one_wild_value_is_not_separation(function, data):
    row = data["y"].idxmax()
    without = function("y ~ x", data.drop(row))
    data.loc[row, "x"] = 999_999
    fit = function("y ~ x", data)
    assert fit.warnings == []
    assert_close(fit.coef, without.coef, 1e-5)


@both
def test_an_empty_category_and_an_aliased_column_are_named(function, housing, data):
    with pytest.warns(DataWarning, match='no cases of "Medium"'):
        fit = function("Sat ~ Infl", housing, weights="Freq * (Sat != 'Medium')")
    assert fit.categories == ["Low", "High"]
    with pytest.warns(FitWarning, match="aliased"):
        fit = function("y ~ x + I(2 * x)", data)
    assert_close(fit.se.dropna(), function("y ~ x", data).se, 1e-6)
    with pytest.raises(DataError, match="only the category"):
        function("y ~ x", data, subset="y == 1")
    with pytest.raises(DataError, match="looks like a measurement"):
        function("x ~ g", data)


def test_polr_asks_for_an_order(data):
    with pytest.raises(DataError, match=r"no order.*ordered\(g, levels"):
        polr("g ~ x", data)
    with pytest.warns(DataWarning, match="alphabetically"):
        polr("factor(g) ~ x", data)
    assert polr('ordered(g, levels = c("b", "a", "c")) ~ x', data).categories == list("bac")
    with pytest.raises(FormulaError, match="thresholds"):
        polr("y ~ x - 1", data)


def test_anova_refuses_what_is_not_nested(data):
    fit = polr("y ~ x", data)
    with pytest.warns(FitWarning, match="not nested"):
        assert anova(fit, polr("y ~ g", data)).to_frame()["Pr(Chi)"].isna().all()
    assert anova(fit, polr("y ~ poly(x, 2)", data)).to_frame()["Pr(Chi)"].count() == 1
    with pytest.raises(DataError, match="link"):
        anova(fit, polr("y ~ x + g", data, link="probit"))
    with pytest.raises(ArgumentError, match="compare"):
        anova(fit, multinom("y ~ x", data))
    assert "cumulative logit" in str(compare(fit, multinom("y ~ x", data)))


def test_a_profile_that_is_lost_says_so(monkeypatch):
    monkeypatch.setattr("nbglm.core.likelihood.profile._MOST_TRIALS", 0)
    with pytest.warns(UserWarning, match='profile of "mpg" could not be followed'):
        limits = polr("gear ~ mpg", datasets.load("mtcars")).confint("mpg")
    assert limits.isna().all(axis=None)


def test_fits_with_other_baselines_are_comparable_but_their_rows_differ():
    data = datasets.load("mtcars")
    fits = [multinom(f'relevel(factor(gear), "{base}") ~ qsec', data) for base in "34"]
    text = compare(fits).to_markdown()
    assert "cannot be compared" not in text
    assert "5 against 3, or 5 against 4" in text
