"""What must hold for any data, tried on data that Hypothesis draws from a fixed seed."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nbglm import glm, model_matrix
from nbglm.core.catalogue import FAMILIES, make_family
from nbglm.core.links import LINKS, power_link
from nbglm.core.quasi import VARIANCES
from nbglm.core.response import Response
from tests.support import assert_close

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32 - 1)
MODELS = [
    ("y", "gaussian"),
    *[("binary", f"binomial({link})") for link in ("logit", "probit", "cloglog")],
    *[("count", family) for family in ("poisson", "poisson(sqrt)", "quasipoisson")],
    ("count", "negative_binomial(3)"),
    *[("size", family) for family in ("Gamma", "Gamma(log)", "inverse.gaussian(log)")],
]
models = st.sampled_from(MODELS)


def make_data(seed, n=120):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    return pd.DataFrame(
        {
            "x": x,
            "g": rng.permutation(np.resize(list("abc"), n)),
            "w": rng.integers(1, 4, n),
            "y": x + rng.normal(size=n),
            "binary": rng.binomial(1, 1 / (1 + np.exp(-x))),
            "count": rng.poisson(np.exp(2 + x / 2)),
            "size": rng.gamma(10, np.exp(x / 3)),
        }
    )


def fit(model, data, **options):
    return glm(f"{model[0]} ~ x + g", data, model[1], tol=1e-14, max_iter=100, **options)


@quick
@given(seeds, models, st.sampled_from(["irls", "newton"]))
def test_the_score_is_zero_at_the_estimate(seed, model, method):
    data = make_data(seed)
    result = fit(model, data, method=method)
    family = result._model.family
    mu, slope = family.link.mean_and_slope(result.linear_predictor.to_numpy())
    score = model_matrix("~ x + g", data).T @ ((data[model[0]] - mu) * slope / family.variance(mu))
    assert_close(score * result.se / result.dispersion, np.zeros(4), atol=1e-5)


@quick
@given(seeds, models, st.integers(-12, 12))
def test_row_order_and_units_do_not_matter(seed, model, power):
    data = make_data(seed)
    changed = data.sample(frac=1, random_state=0).assign(x=lambda d: d["x"] * 10.0**power)
    a, b = fit(model, data), fit(model, changed)
    assert_close(b.fitted.sort_index(), a.fitted, rtol=1e-6)
    assert_close(b.tidy()["statistic"], a.tidy()["statistic"], rtol=1e-5, atol=1e-6)
    assert_close(b.aic, a.aic)


@quick
@given(seeds, st.sampled_from(["logit", "probit", "cloglog", "cauchit"]))
def test_grouped_and_ungrouped_binomial_fits_agree(seed, link):
    data = make_data(seed).assign(x=lambda d: d["x"].round())
    groups = data.groupby(["x", "g"])["binary"].agg(s="sum", n="size").reset_index()
    family = f"binomial({link})"
    rows = fit(("binary", family), data)
    for other in (
        fit(("cbind(s, n - s)", family), groups),
        fit(("s/n", family), groups, weights="n"),
    ):
        assert_close(other.coef, rows.coef, rtol=1e-5, atol=1e-6)
        assert_close(other.se, rows.se, rtol=1e-5)
        assert_close(other.null_deviance - other.deviance, rows.null_deviance - rows.deviance)


@quick
@given(seeds, models)
def test_weights_agree_with_repeated_rows(seed, model):
    data = make_data(seed)
    a, b = fit(model, data, weights="w"), fit(model, data.loc[data.index.repeat(data["w"])])
    assert_close(a.coef, b.coef, rtol=1e-5, atol=1e-6)
    assert_close(a.deviance, b.deviance)
    assert_close(a.vcov / a.dispersion, b.vcov / b.dispersion, rtol=1e-5, atol=1e-8)


@quick
@given(seeds, models, st.sampled_from(["ns(x, 3)", "poly(x, 2) * g", "scale(x) + offset(w/1000)"]))
def test_predicting_the_training_rows_gives_the_fitted_values(seed, model, terms):
    data = make_data(seed)
    result = glm(f"{model[0]} ~ {terms}", data, model[1])
    assert_close(result.predict(data.iloc[::7], "response"), result.fitted.iloc[::7])


def slope_of(function, at, step=1e-6):
    return (function(at + step) - function(at - step)) / (2 * step)


@pytest.mark.parametrize("link", [*LINKS.values(), power_link(1 / 3)], ids=lambda link: link.name)
@quick
@given(st.floats(0.1, 0.9))
def test_link_derivatives_match_finite_differences(link, mu):
    def ladder(eta):
        return np.array([*link.mean_and_slope(eta), *link.higher_derivatives(eta)])

    eta = link(np.array([mu]))
    assert_close(link.inverse(eta), mu)
    assert_close(slope_of(ladder, eta)[:-1], ladder(eta)[1:], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    "family",
    [*map(make_family, FAMILIES), *(make_family("quasi", variance=name) for name in VARIANCES)],
    ids=lambda family: type(family).__name__,
)
@quick
@given(st.floats(0.1, 0.9))
def test_family_derivatives_match_finite_differences(family, mean):
    def ladder(mu):
        return np.array([family.variance(mu), *family.variance_derivatives(mu)])

    mu, y = np.array([mean]), np.array([1.0])
    assert_close(slope_of(ladder, mu)[:-1], ladder(mu)[1:], rtol=1e-6, atol=1e-8)
    score = (y - mu) / family.variance(mu)
    assert_close(slope_of(lambda m: family.unit_deviance(y, m), mu), -2 * score, rtol=1e-6)
    if family.has_likelihood:
        response = Response(y, np.array([3.0]))
        slope = slope_of(lambda m: family.log_density(response, m, 1.0), mu)
        assert_close(slope, 3 * score, rtol=1e-6)
