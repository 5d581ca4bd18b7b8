"""Hypotheses, and the covariances that tests and summaries may use."""

import numpy as np
import pandas as pd
import pytest

from nbglm import anova, backfit, datasets, empirical_logit, gam, glm, gls, lm
from nbglm.errors import ArgumentError, DataError, FitWarning
from tests.support import assert_close

CARS = datasets.load("mtcars")


@pytest.fixture(scope="module")
def cuse():
    return glm("cbind(using, notUsing) ~ age + wantsMore", datasets.load("cuse"), "binomial")


@pytest.fixture(scope="module")
def fit():
    return lm("mpg ~ wt + hp + factor(cyl)", CARS)


@pytest.mark.parametrize(
    "hypothesis",
    [
        "age40-49 = 2*age25-29",
        "age40-49-age25-29*2",
        "2 age25-29 == `age40-49`",
        "-(age40-49 + 1)/2 = -age25-29 - 5e-1",
        "age40-49 = 2*age25-29; 3*age40-49 = 6*age25-29",
        [0, -2, 0, 1, 0],
        {"age40-49": 1, "age25-29": -2},
        pd.DataFrame({"age40-49": [1], "age25-29": [-2]}),
    ],
)
def test_ways_to_write_one_constraint(cuse, hypothesis):
    row = np.array([0, -2, 0, 1, 0])
    test = cuse.wald_test(hypothesis)
    assert test.df == 1
    assert_close(test.statistic, (row @ cuse.coef) ** 2 / (row @ cuse.vcov @ row))


def test_a_term_stands_for_its_coefficients(cuse):
    chained = cuse.wald_test("age25-29 = age30-39 = age40-49 = 0")
    assert chained.df == 3
    assert_close(cuse.wald_test("age").statistic, chained.statistic)


def test_least_squares_gives_the_f_test_of_nested_models(fit):
    want = anova(lm("mpg ~ hp + offset(-3 * wt)", CARS), fit).to_frame().loc[2]
    test = fit.wald_test(["wt", "factor( cyl )"], [-3, 0, 0])
    assert_close([test.statistic, test.p_value], want[["F", "Pr(>F)"]])
    assert_close(fit.wald_test().statistic, fit.glance()["statistic"])


def test_an_ill_conditioned_term_keeps_its_degrees_of_freedom():
    fit = lm("dist ~ poly(speed + 100, 4, raw = TRUE)", datasets.load("cars"))
    assert_close(fit.wald_test().statistic, fit.glance()["statistic"], rtol=1e-6)


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("wt = hpp", 'Did you mean "hp"'),
        ("wt * hp = 0", "not linear"),
        ("wt / 0", "divides by zero"),
        ("wt hp", "operator is missing"),
        ("(wt = 1", "not closed"),
        ("wt =", "is missing"),
        ("factor(cyl) = 1", "is a term"),
        ("wt = wt", "nothing to test"),
        ("wt = 1, wt = 2", "contradict"),
        ([1, 2], "each of the 5 coefficients"),
    ],
)
def test_bad_hypotheses(fit, hypothesis, message):
    with pytest.raises(ArgumentError, match=message):
        fit.wald_test(hypothesis)


def test_aliased_coefficients():
    with pytest.warns(FitWarning, match="aliased"):
        fit = lm("mpg ~ I(cyl == 8) + factor(cyl)", CARS)
    assert fit.wald_test("factor(cyl)").df == 1
    assert_close(fit.confint(vcov=fit.robust_vcov()), fit.confint(vcov="HC3"))
    with pytest.raises(ArgumentError, match="aliased"):
        fit.wald_test("factor(cyl)8")
    with pytest.raises(DataError, match="aliased"):
        fit.vif()


def test_summary_names_its_errors_and_its_f_test_follows_them(fit):
    summary = fit.summary(vcov="HC3")
    assert_close(summary.to_frame()["Std. Error"], np.sqrt(np.diag(fit.robust_vcov())))
    robust, plain = (f"{fit.wald_test(vcov=v).statistic:.2f}" for v in ("HC3", None))
    for shown in (str(summary), summary.to_html()):
        assert "robust (HC3)" in shown
        assert robust in shown
        assert plain not in shown


def test_fewer_clusters_than_constraints_give_no_joint_test(fit):
    clustered = fit.robust_vcov(cluster="gear")
    text = str(fit.summary(vcov=clustered))
    assert "3 clusters of gear" in text
    assert "F-statistic" not in text
    with pytest.raises(DataError, match="singular"):
        fit.wald_test(vcov=clustered)


def test_a_matrix_is_matched_by_name(fit):
    assert_close(fit.confint(vcov=fit.vcov.iloc[::-1, ::-1]), fit.confint())
    with pytest.raises(ArgumentError, match="another fit"):
        fit.confint(vcov=lm("mpg ~ wt + hp + am + vs", CARS).vcov)
    with pytest.raises(ArgumentError, match="positive semi-definite"):
        fit.confint(vcov=np.eye(5) - 0.5)


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize("cluster", [None, "carb"])
def test_rows_of_no_weight_do_not_count(kind, cluster):
    weighted = lm("mpg ~ wt", CARS, weights="(carb < 6) * 1")
    want = lm("mpg ~ wt", CARS, subset="carb < 6").robust_vcov(kind, cluster=cluster)
    assert_close(weighted.robust_vcov(kind, cluster=cluster), want)


def test_sandwich_refusals(fit):
    with pytest.raises(DataError, match="leverage 1"):
        lm("mpg ~ factor(carb)", CARS).robust_vcov()
    with pytest.raises(DataError, match="one cluster"):
        fit.robust_vcov(cluster="mpg > 0")
    with pytest.raises(DataError, match="missing in 1 "):
        fit.robust_vcov(cluster=[np.nan, *range(31)])


@pytest.mark.parametrize("fitter", [gam, backfit])
def test_additive_fits_serve_their_plain_terms(fitter):
    fit = fitter("mpg ~ s(wt) + hp", CARS)
    assert list(fit.confint().index) == ["(Intercept)", "hp"]
    assert_close(fit.wald_test().statistic, (fit.coef["hp"] / fit.se["hp"]) ** 2)
    with pytest.raises(ArgumentError, match="is a smooth"):
        fit.wald_test("s(wt)")
    if fitter is backfit:
        with pytest.raises(ArgumentError, match="no model matrix"):
            fit.robust_vcov()


def test_gls_tests_its_terms_on_the_whitened_scale():
    fit = gls("mpg ~ wt + hp", CARS, covariance=np.diag(CARS["disp"]))
    want = lm("mpg ~ wt + hp", CARS, weights="1 / disp")
    assert_close(fit.drop1().to_frame(), want.drop1().to_frame())
    assert_close(fit.cooks_distance(), want.cooks_distance())


@pytest.mark.parametrize(
    ("formula", "family", "title"),
    [
        ("am ~ wt", "binomial", "Odds ratios"),
        ("am ~ wt", "binomial(link = cloglog)", "Hazard ratios"),
        ("carb ~ wt", "poisson", "Rate ratios"),
        ("mpg ~ wt", "Gamma(link = log)", "Mean ratios"),
    ],
)
def test_ratios_are_named_by_the_link(formula, family, title):
    fit = glm(formula, CARS, family)
    ratios = fit.odds_ratios()
    assert str(ratios).startswith(title)
    assert_close(ratios.to_frame()[["conf_low", "conf_high"]], np.exp(fit.confint()))
    assert [label.get_text() for label in ratios.plot().axes[0].get_yticklabels()] == ["wt"]


def test_ratios_need_a_link_that_has_them(fit):
    logits = empirical_logit("cbind(using, notUsing) ~ age", datasets.load("cuse"))
    assert_close(logits.odds_ratios().to_frame()["ratio"], np.exp(logits.coef))
    with pytest.raises(ArgumentError, match="identity link"):
        fit.odds_ratios()


def test_tidy_takes_a_covariance():
    fit = lm("dist ~ speed", datasets.load("cars"))
    tidy = fit.tidy(conf_int=True, vcov="HC3")
    assert_close(tidy["std_error"], np.sqrt(np.diag(fit.robust_vcov("HC3"))))
    assert_close(tidy[["conf_low", "conf_high"]], fit.confint(vcov="HC3"))


def test_robust_errors_warn_of_weights_that_count_cases():
    fit = glm("I(Sat == 'High') ~ Infl", datasets.load("housing"), "binomial", weights="Freq")
    with pytest.warns(FitWarning, match="count as its weight"):
        fit.robust_vcov()
