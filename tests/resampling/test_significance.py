import pickle

import numpy as np
import pytest
import scipy.stats

import nbglm
from nbglm import backfit, bootstrap_test, datasets, gam, glm, lm, smooth_spline
from nbglm.errors import ArgumentError, ArgumentTypeError, DataError
from tests.resampling.shared import DATA, MODELS, R, resamples
from tests.support import assert_close

LINE = lm("y ~ x", DATA)


def test_the_residual_test_matches_r():
    large = MODELS["weighted"](DATA)
    test = bootstrap_test(large.update("~ . - g"), large, indices=resamples(70))
    test = pickle.loads(pickle.dumps(test))
    assert_close(test.statistic, R["test"]["statistic"])
    assert_close(test.replicates, R["test"]["replicates"])
    as_large = np.sum(np.array(R["test"]["replicates"]) >= R["test"]["statistic"])
    assert (test.p_value, test.p_value_plus_one) == (as_large / 199, (as_large + 1) / 200)


def test_a_p_value_of_zero_is_shown_as_a_bound():
    test = bootstrap_test(LINE.update("~ 1"), LINE, 199, seed=1)
    assert "< 1/199" in str(test)
    assert test.to_frame()["p-value"][0] == 0


def test_the_parametric_f_is_fishers():
    test = bootstrap_test(LINE, LINE.update("~ . + z"), 20000, method="parametric", seed=1)
    assert test.p_value == pytest.approx(scipy.stats.f.sf(test.statistic, 1, 67), abs=0.01)


def test_the_deviance_difference_is_near_chi_square():
    large = MODELS["grouped"](DATA)
    small = large.update("~ x")
    test = bootstrap_test(small, large, 3000, seed=1)
    assert test.statistic == pytest.approx(small.deviance - large.deviance)
    assert test.p_value == pytest.approx(scipy.stats.chi2.sf(test.statistic, 2), abs=0.03)
    own = bootstrap_test(small, large, 9, seed=1, statistic=lambda a, b: a.deviance - b.deviance)
    assert_close(own.replicates, test.replicates[:9], atol=1e-6)


def test_ties_and_separated_replicates_count():
    data = {"g": list("aaaabbbb"), "y": [0, 0, 0, 1, 0, 1, 1, 1]}
    test = bootstrap_test(
        glm("y ~ 1", data, "binomial"), glm("y ~ g", data, "binomial"), 300, seed=1
    )
    assert test.failures.empty
    assert test.p_value == (test.replicates > test.statistic - 1e-4).mean()
    assert "separation" in str(test)


def test_overdispersion_is_tested_by_the_likelihood_ratio():
    large = MODELS["negative_binomial"](DATA)
    small = large.update(family="poisson")
    test = bootstrap_test(small, large, 40, seed=1)
    assert test.statistic == pytest.approx(2 * (large.loglik - small.loglik))
    assert test.p_value == 0
    assert 0.3 < (test.replicates < 1e-3).mean() < 0.85


def test_a_given_theta_lies_within_an_estimated_one():
    large = MODELS["negative_binomial"](DATA)
    small = large.update(theta=10 * large.theta)
    test = bootstrap_test(small, large, 9, seed=1)
    assert test.statistic == pytest.approx(2 * (large.loglik - small.loglik))
    with pytest.raises(DataError, match="differ in family"):
        bootstrap_test(large.update("~ 1"), small, 9)


@pytest.mark.parametrize(
    "smooth",
    [
        lambda d: gam("accel ~ s(times)", d),
        lambda d: backfit("accel ~ s(times, 6)", d),
        lambda d: smooth_spline(d["times"], d["accel"]),
    ],
)
def test_a_curve_is_tested_against_a_line(smooth):
    data = datasets.load("mcycle")
    line, curve = lm("accel ~ times", data), smooth(data)
    test = bootstrap_test(line, curve, 19, seed=1)
    fall = (line.deviance - curve.deviance) / (line.df_residual - curve.df_residual)
    assert test.statistic == pytest.approx(fall / curve.deviance * curve.df_residual)
    assert test.p_value == 0
    assert len(test.plot().axes) == 1


def test_the_wild_test_keeps_its_level_under_unequal_variances():
    rng, rejected = np.random.default_rng(1), {"residual": 0, "wild": 0}
    for seed in range(150):
        x = rng.normal(size=40)
        large = lm("y ~ x", {"x": x, "y": x * rng.normal(size=40)})
        for method in rejected:
            test = bootstrap_test(large.update("~ 1"), large, 99, method=method, seed=seed)
            rejected[method] += test.p_value_plus_one <= 0.05
    assert rejected["wild"] < 16 < 25 < rejected["residual"]


@pytest.mark.parametrize(
    ("alternative", "options", "error", "words"),
    [
        (lm("y ~ 1", DATA), {}, ArgumentError, "larger model"),
        (lm("y ~ z + g", DATA), {}, DataError, "special case"),
        (lm("y ~ x + z", DATA[1:]), {}, DataError, "70 and 69"),
        (lm("time ~ x + z", DATA), {}, DataError, "different responses"),
        (lm("y ~ x + z", DATA), {"method": "pairs"}, ArgumentError, "null model true"),
        (lm("y ~ x + z", DATA), {"statistic": lambda a, b: b.coef}, ArgumentError, "one number"),
        (glm("y ~ x + z", DATA, "quasi"), {}, DataError, "family or link"),
        ("y ~ x + z", {}, ArgumentTypeError, "two fits"),
    ],
)
def test_models_that_cannot_be_compared_are_refused(alternative, options, error, words):
    with pytest.raises(error, match=words):
        bootstrap_test(LINE, alternative, **options)


@pytest.mark.parametrize("name", ["multinom", "polr"])
def test_models_of_categories_are_tested_by_their_likelihoods(name):
    small = getattr(nbglm, name)("Sat ~ Infl", datasets.load("housing"), weights="Freq")
    large = small.update("~ . + Cont")
    test = bootstrap_test(small, large, 200, seed=1)
    assert_close(test.statistic, 2 * (large.loglik - small.loglik))
    assert_close(test.replicates.mean(), len(large.coef) - len(small.coef), 0.3)
    with pytest.raises(DataError, match="special case"):
        bootstrap_test(small, small.update("~ Type + Cont"))
    with pytest.raises(ArgumentError, match="parametric"):
        bootstrap_test(small, large, method="wild")


def test_extra_zeros_are_tested_against_a_glm():
    data = datasets.load("biochemists")
    small, large = glm("art ~ ment", data, "poisson"), nbglm.zeroinfl("art ~ ment | 1", data)
    test = bootstrap_test(small, large, 20, seed=1)
    assert_close([test.statistic, test.p_value], [2 * (large.loglik - small.loglik), 0])
    assert test.replicates.min() == 0
