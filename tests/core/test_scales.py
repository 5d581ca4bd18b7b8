"""Rules and thresholds that must hold whatever the scale of the data."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from nbglm import glm, lm
from nbglm.core.distributions import chi_square_p, f_p, two_sided_p
from nbglm.core.negative_binomial import theta_information, theta_score
from nbglm.core.response import Response
from nbglm.errors import FitWarning
from tests.support import assert_close


def counts(mean, theta, n=400):
    rng = np.random.default_rng(1)
    x = rng.uniform(size=n)
    return pd.DataFrame({"x": x, "y": rng.poisson(rng.gamma(theta, mean * np.exp(x) / theta))})


@pytest.mark.parametrize(("mean", "theta"), [(1e8, 3e6), (1e12, 1e10), (1e12, 2)])
def test_theta_follows_the_size_of_the_counts(mean, theta):
    fit = glm("y ~ x", counts(mean, theta), "negative_binomial")
    assert fit.converged
    assert fit.theta == pytest.approx(theta, rel=0.25)  # its standard error is 7%
    assert fit.theta_se == pytest.approx(fit.theta * math.sqrt(2 / 400), rel=0.15)


@pytest.mark.parametrize("mean", [5, 1e9])
def test_counts_that_vary_too_little_have_the_poisson_likelihood(mean):
    x = np.linspace(0, 1, 30)
    d = {"x": x, "y": np.round(mean * np.exp(x) + 0.5 * math.sqrt(mean) * np.cos(40 * x))}
    with pytest.warns(FitWarning, match="no more than Poisson"):
        fit = glm("y ~ x", d, "negative_binomial")
    assert fit.loglik == pytest.approx(glm("y ~ x", d, "poisson").loglik, abs=1e-3)


@pytest.mark.parametrize("theta", [0.5, 29, 31, 10**4, 10**9])
def test_the_derivatives_in_theta_do_not_cancel(theta):
    y, mu, exact = [7, 9, 9, 12], 9, Fraction(theta)
    ratio = mu / exact
    log = math.log1p(ratio) if ratio > 0.01 else -sum((-ratio) ** k / k for k in range(1, 12))
    score = sum(sum(1 / (exact + j) for j in range(k)) + (mu - k) / (mu + exact) - log for k in y)
    information = sum(
        sum((exact + j) ** -2 for j in range(k))
        - ratio / (mu + exact)
        + (mu - k) / (mu + exact) ** 2
        for k in y
    )
    arguments = float(theta), Response(np.array(y, float), np.ones(4)), np.full(4, float(mu))
    assert_close(theta_score(*arguments), score, 1e-9, 0)
    assert_close(theta_information(*arguments), information, 1e-9, 0)


@pytest.mark.parametrize(("scale", "iterations"), [(1, 3), (0.1, 3), (0.01, 2), (0.001, 2)])
def test_a_small_deviance_stops_the_iterations_when_it_does_in_r(scale, iterations):
    """The counts are R 4.2.2's, and differ if the 0.1 in its rule is 0.01, 1 or 10."""
    y = np.array([1.02, 1.19, 1.52, 1.79, 2.25, 2.69, 3.35, 4.02])
    assert glm("y ~ x", {"x": np.arange(1, 9), "y": y * scale}, link="log").iterations == iterations


@pytest.mark.parametrize("family", ["gaussian", "poisson", "negative_binomial"])
def test_rows_of_zero_weight_do_not_enter_a_criterion(family):
    d = counts(5, 2, 60).assign(w=np.arange(60) % 3)
    whole, part = (glm("y ~ x", rows, family, weights="w") for rows in (d, d[d["w"] > 0]))
    assert_close(whole.bic, part.bic)
    assert_close(*(fit.drop1(criterion="bic").to_frame()["BIC"] for fit in (whole, part)))
    if family == "gaussian":
        assert_close(whole.bic, lm("y ~ x", d, weights="w").bic)


@pytest.mark.parametrize("df", [0, -2.05])
def test_there_is_no_p_value_without_degrees_of_freedom(df):
    found = [chi_square_p(1, df), f_p(1, df, 5), f_p(1, 5, df), f_p(1, df, math.inf)]
    assert np.isnan([*found, two_sided_p(1, df)]).all()


@pytest.mark.parametrize("family", [{"family": "Gamma"}, {"family": "quasi", "variance": "mu^2"}])
def test_gamma_deviance_keeps_its_digits_at_a_large_mean(family):
    y = 1e9 + np.random.default_rng(1).normal(size=50)
    fit = glm("y ~ 1", {"y": y}, link="identity", **family)
    # 2(r − log(1 + r)) is r² to a relative 2r/3, which is 1e-9 here.
    assert_close(fit.deviance / np.sum((y / y.mean() - 1) ** 2), 1, rtol=1e-6)


def test_gamma_likelihood_is_normal_at_a_large_shape():
    data = {"y": 1e9 + np.random.default_rng(1).normal(size=50)}
    assert_close(glm("y ~ 1", data, "Gamma", link="identity").aic, lm("y ~ 1", data).aic, rtol=1e-6)
