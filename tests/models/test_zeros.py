"""zeroinfl and hurdle, against R and on awkward data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nbglm
from nbglm import anova, compare, datasets, glm, hurdle, zeroinfl
from nbglm.errors import ArgumentError, DataError, FitWarning, FormulaError, SeparationWarning
from nbglm.inference.anova import check_same_observations
from tests.oracle.compare_likelihoods import make_case
from tests.support import answers, assert_close

both = pytest.mark.parametrize("function", [zeroinfl, hurdle])


@pytest.fixture
def students():
    return datasets.load("biochemists")


@pytest.mark.parametrize("case", answers("likelihood")["zeros"], ids=lambda case: case["kind"])
def test_fits_are_pscls(students, case):
    fit = getattr(nbglm, case["kind"])(case["formula"], students, case["family"])
    count, rows = len(fit.coef), [0, 499, 914]
    assert_close(fit.coef, case["estimate"], 1e-4, 1e-6)
    assert_close(fit.vcov.iloc[:count, :count], case["vcov"], 2e-3, 1e-6)  # R's are differences
    assert_close([fit.loglik, fit.aic, fit.bic], [case["loglik"], case["aic"], case["bic"]])
    assert_close(fit.residuals()[rows], case["pearson"], 1e-4)
    for kind, want in case["predict"].items():
        at = {"at": range(4)} if kind == "prob" else {}
        assert_close(fit.predict(students.iloc[rows], kind, **at), want, 1e-3, 1e-8)
    if case["family"] == "poisson":
        assert fit.theta is None
        assert_close(fit.robust_vcov("HC0"), case["sandwich"], 5e-3, 1e-6)
    else:
        assert_close(fit.theta, case["theta"], 1e-4)
        assert fit.tidy()["term"].tolist() == [*fit.coef.index, "Log(theta)"]


def test_the_error_of_a_hurdles_mean_allows_for_theta(students):
    # With only intercepts the fitted mean is the sample mean, whose error the sandwich must give.
    fit, y = hurdle("art ~ 1", students, "negative_binomial"), students["art"]
    mean, gradient = (each[0, 0] for each in fit._model.mean_gradient(fit._model.frame.encoded()))
    assert_close(mean, y.mean())
    assert_close(gradient @ fit.robust_vcov("HC0") @ gradient, y.var(ddof=0) / len(y), 1e-6)
    assert_close(fit.predict(se_fit=True)["se_fit"][0] ** 2, gradient @ fit.vcov @ gradient)


def test_a_hurdles_zero_part_is_logistic_regression(students):
    fit = hurdle("art ~ kid5 | fem * ment", students)
    binary = glm("I(art > 0) ~ fem * ment", students, "binomial")
    assert_close(fit.coef[2:], binary.coef, 1e-6)
    assert_close(1 - fit.predict(type="prob", at=[0]), binary.fitted, 1e-6)


@both
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_draws_and_quantile_residuals_follow_the_probabilities(function, family, students):
    fit = function("art ~ ment", students, family)
    draws, chances = fit.simulate(20, seed=1), fit.predict(type="prob", at=range(200))
    assert_close(chances @ np.arange(200), fit.fitted, 1e-6)
    assert_close([(draws == k).to_numpy().mean() for k in range(4)], chances.mean()[:4], 0, 0.012)
    again = fit.update(data=students.assign(art=draws["sim_1"]))
    assert stats.kstest(again.residuals("quantile", seed=2), "norm").pvalue > 0.01


def test_update_takes_two_parts(students):
    fit = hurdle("art ~ fem + ment | ment + offset(log(phd))", students)
    assert fit.update(". ~ . + kid5 | 1").formula == "art ~ fem + ment + kid5 | 1"
    assert fit.update("~ . - ment").formula == "art ~ fem | offset(log(phd))"
    assert hurdle("art ~ fem", students).update("~ . | . + mar").formula == "art ~ fem | fem + mar"
    assert hurdle("art ~ . | 1", students[["art", "phd"]]).formula == "art ~ phd | 1"
    assert fit.update(family="negative_binomial").formula == fit.formula
    with pytest.raises(FormulaError, match="count terms"):
        hurdle("art ~ fem | mar | phd", students)


@both
def test_a_term_moves_in_both_parts(function, students):
    fit = function("art ~ fem + phd + ment | ment + offset(kid5/4)", students)
    table = fit.drop1().to_frame()
    assert table["Df"].tolist()[1:] == [1, 1, 2]
    assert_close(table["AIC"][1:], [fit.update(f"~ . - {term}").aic for term in fit.terms])
    assert_close(fit.add1("~ . + mar").to_frame()["AIC"]["mar"], fit.update("~ . + mar").aic)
    assert fit.wald_test("ment").df == 2
    steps = fit.step("~ . + kid5")
    assert steps.fit.formula == "art ~ fem + ment + kid5 | ment + kid5 + offset(kid5/4)"
    assert_close(steps.fit.aic, steps.to_frame()["AIC"].iloc[-1])
    with pytest.raises(ArgumentError, match="both parts"):
        fit.add1("~ . | mar")


@both
def test_nesting_is_checked_in_each_part(function, students):
    fit = function("art ~ fem | ment", students)
    assert anova(fit.update("~ . | 1"), fit).to_frame()["Pr(Chi)"].count() == 1
    with pytest.warns(FitWarning, match="not nested"):
        anova(function("art ~ ment | 1", students), fit)
    table = compare(glm("art ~ fem", students, "poisson"), fit).to_frame()
    assert table.loc["Deviance"].isna().tolist() == [False, True]


def test_fits_in_one_cell_are_checked_like_any_others(students):
    models = [function("art ~ fem", students)._model for function in (hurdle, hurdle, zeroinfl)]
    check_same_observations(models[:2])
    with pytest.raises(DataError, match="Poisson hurdle; Poisson with zero inflation"):
        check_same_observations(models)


@both
def test_rows_missing_in_either_part_leave_both(function, students):
    students.loc[5, "phd"] = students.loc[6, "ment"] = np.nan
    fit = function("art ~ fem | ment + offset(log(phd))", students, na_action="exclude")
    fit = pickle.loads(pickle.dumps(fit))
    assert fit.nobs == 913
    assert_close(fit.predict(students), fit.fitted)
    folds = np.arange(915) % 2
    want = fit.update(data=students[folds == 1]).predict(students[folds == 0])
    assert_close(fit.cross_validate(folds=folds).predictions[folds == 0], want, 1e-6)


@both
def test_a_response_that_does_not_suit_is_named(function, students):
    for response, words in {
        "I(art + 1)": "no zeros.*glm",
        "I(0 * art)": "no count above zero",
        "phd": "not whole",
        "fem": "text or categories",
    }.items():
        with pytest.raises(DataError, match=words):
            function(f"{response} ~ ment", students)
    with pytest.raises(ArgumentError, match="negative_binomial"):
        function("art ~ ment", students, "binomial")


@both
def test_separation_is_named(function, students):
    with pytest.warns(SeparationWarning, match="no finite estimate of zero_femWomen:"):
        function("art ~ ment | fem", students, subset="art > 0 | fem == 'Men'")


def test_parameters_that_run_off_are_named(students):
    with pytest.warns(SeparationWarning, match=r"zero_\(Intercept\).*no more zeros"):
        fit = zeroinfl("art ~ fem | 1", students, "negative_binomial")
    assert_close(fit.loglik, glm("art ~ fem", students, "negative_binomial").loglik)
    narrow = pd.DataFrame({"y": [0, 2, 3, 4] * 10})
    for function in (zeroinfl, hurdle):
        with pytest.warns(FitWarning, match="θ is infinite"):
            fit = function("y ~ 1", narrow, "negative_binomial")
        assert fit.theta == np.inf
        assert_close(fit.se, function("y ~ 1", narrow).se, 1e-6)
    with pytest.warns(FitWarning) as heard:
        fit = hurdle("y ~ 1", {"y": [0] * 9 + [1] * 30 + [2, 400]}, "negative_binomial")
    assert fit.theta == 0
    assert "θ is zero" in str(heard[-1].message)


def test_a_peak_with_hardly_any_extra_zeros_is_found():
    case = make_case(294)
    with pytest.warns(SeparationWarning):
        fit = zeroinfl(case["formula"], case["data"], weights="w")
    assert fit.loglik > -56.043  # pscl's; the next peak is lower by 1


@both
def test_an_empty_part_is_named(students, function):
    with pytest.warns(FitWarning, match=r"zero part has no intercept.*probability ½"):
        function("art ~ ment | 0", students)
    with pytest.warns(FitWarning, match="count part has no intercept"):
        function("art ~ 0 | 1", {"art": [0, 0, 0, 0, 1, 2]})
    assert not function("art ~ 0 + offset(log(phd)) | 1", students).warnings


@both
def test_an_unknown_family_is_offered_only_those_that_fit(students, function):
    with pytest.raises(ArgumentError, match='must be "poisson" or "negative_binomial"'):
        function("art ~ ment", students, "geometric")


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_a_hurdle_whose_count_mean_underflows_predicts_ones(students, family):
    fit, far = hurdle("art ~ ment | 1", students, family), {"ment": [-1e3, -1e6]}
    share = (students["art"] > 0).mean()
    found = fit.predict(far, se_fit=True)
    assert_close(found["fit"], [share] * 2)
    assert_close(found["se_fit"], [np.sqrt(share * (1 - share) / len(students))] * 2, 1e-4)
    assert_close(fit.predict(far, "prob", at=[0, 1]), [[1 - share, share]] * 2)


@both
def test_a_summary_can_be_pickled(students, function):
    summary = function("art ~ ment", students).summary(vcov="HC1")
    assert str(pickle.loads(pickle.dumps(summary))) == str(summary)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("order", ["abc", "bca"])
def test_a_hurdle_has_no_count_mean_for_a_level_of_zeros(students, family, order):
    g = np.array(list("abc"))[np.arange(len(students)) % 3]
    data = students.assign(g=pd.Categorical(g, list(order)), art=students["art"] * (g != "a"))
    with pytest.warns(FitWarning) as heard:
        fit = hurdle("art ~ g + ment | ment", data, family)
    assert any("some level or combination has none" in str(each.message) for each in heard)
    means = fit.marginal_means("~ g").to_frame().set_index("g")["estimate"]
    assert np.isnan(means["a"])
    seen = fit.predict({"g": ["b", "c"], "ment": [data["ment"].mean()] * 2})
    assert_close(means[["b", "c"]], seen)
    slopes = fit.marginal_effects("ment", by="g").to_frame().set_index("g")["estimate"]
    assert slopes.isna().to_dict() == {"a": True, "b": False, "c": False}
    with pytest.warns(FitWarning, match="1 of the new rows"):
        fit.predict({"g": list("abc"), "ment": [1, 1, 1]})


def test_zero_parts_of_opposite_meaning_are_compared_with_a_note():
    data = datasets.load("biochemists")
    table = compare(zeroinfl("art ~ kid5 | ment", data), hurdle("art ~ kid5 + ment", data))
    text = table.to_markdown()
    assert text.index("Zero part***") < text.index("0.1672") < text.index("0.1431")
    assert 'an extra zero" in Model 1; "Zero part: the odds of a positive count" in Model 2' in text
