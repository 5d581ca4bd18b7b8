"""Profile limits where R has none to compare: checked against their definition."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from nbglm import datasets, glm
from nbglm.errors import ArgumentError, ConvergenceWarning, FitError
from tests.support import answers, assert_close

pytestmark = pytest.mark.filterwarnings("ignore::nbglm.errors.FitWarning")
CUT_OFF = stats.chi2.ppf(0.95, 1)


def objective(beta, X, y, firth):
    eta = X @ beta
    deviance = 2 * np.logaddexp(0, np.where(y, -eta, eta)).sum()
    w = special.expit(eta) * special.expit(-eta)
    return deviance - np.linalg.slogdet((X.T * w) @ X)[1] if firth else deviance


def rise(fit, X, y, j, value, firth=False):
    def held(rest):
        return objective(np.insert(rest, j, value), X, y, firth)

    # The penalised deviance is not convex, so one start is not enough.
    rest = np.delete(fit.coef.to_numpy(), j)
    starts = [0 * rest, rest, rest * value / fit.coef.iloc[j]] if firth else [0 * rest]
    with np.errstate(all="ignore"):
        lowest = np.nanmin([optimize.minimize(held, start).fun for start in starts])
    return lowest - objective(fit.coef.to_numpy(), X, y, firth)


def small_sample(seed):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.normal(size=16), "g": np.arange(16) % 4 == 0})
    d["y"] = rng.random(16) < special.expit(2 * d["x"] + 2 * d["g"])
    return d, np.column_stack([np.ones(16), d["x"], d["g"]]).astype(float), d["y"].to_numpy()


@pytest.mark.parametrize(
    ("method", "seed"), [*(("irls", k) for k in (0, 1, 2, 4, 8)), ("firth", 1), ("firth", 17)]
)
def test_limits_are_where_the_deviance_has_risen_by_the_cut_off(seed, method):
    d, X, y = small_sample(seed)
    fit = glm("y ~ x + g", d, "binomial", method=method)
    limits = fit.confint().to_numpy()
    assert np.isinf(limits).any() == any("separation" in text for text in fit.warnings)
    for (j, _), limit in np.ndenumerate(limits):
        got = rise(fit, X, y, j, np.clip(limit, -200, 200), method == "firth")
        assert got < 0.1 if np.isinf(limit) else abs(got - CUT_OFF) < 1e-3


def test_complete_separation_leaves_one_side_open():
    fit = glm("y ~ x", {"x": [1, 2, 3, 4, 5, 6], "y": [0, 0, 0, 1, 1, 1]}, "binomial")
    assert np.isinf(fit.confint()).to_numpy().tolist() == [[True, False], [False, True]]
    assert fit.odds_ratios().to_frame().loc["x", "conf_high"] == np.inf
    assert np.isfinite(fit.odds_ratios().plot().axes[0].get_xlim()).all()


def test_a_level_with_no_counts():
    fit = glm("y ~ 0 + g", {"g": list("aaabb"), "y": [0, 0, 0, 3, 5]}, "poisson")
    assert_close(fit.confint("ga"), [-np.inf, np.log(CUT_OFF / 6)], rtol=1e-6)


def test_units_aliases_zero_weights_and_method_change_nothing():
    d = datasets.load("mtcars")
    want = glm("am ~ wt", d[2:], "binomial", link="probit").confint().to_numpy()
    weights = np.arange(32) > 1
    fit = glm("am ~ I(wt*1e8) + wt", d, "binomial", link="probit", weights=weights * 1.0)
    assert_close(fit.confint()[:2], want / [[1], [1e8]], rtol=1e-4, atol=0)
    assert fit.confint("wt").isna().all(axis=None)
    newton = glm("am ~ wt", d[2:], "binomial", link="probit", method="newton")
    assert_close(newton.confint(), want, rtol=1e-4)


@pytest.mark.parametrize("start", [[-1, 0.1], None])
def test_limits_of_a_fit_on_the_boundary_are_at_the_cut_off(start):
    d = answers("inference")["data"]
    fit = glm("yes ~ x", d, "binomial", link="log", start=start)
    x, y = np.array(d["x"]), np.array(d["yes"])

    def deviance(a, b):
        return -2 * np.sum(y * (a + b * x) + (1 - y) * np.log1p(-np.exp(a + b * x)))

    def least(function, low, high):
        options = {"xatol": 1e-12}
        return optimize.minimize_scalar(function, bounds=(low, high), options=options).fun

    intercepts, slopes = fit.confint().to_numpy()
    found = [least(lambda b, a=a: deviance(a, b), 0, -a / x.max()) for a in intercepts]
    found += [least(lambda a, b=b: deviance(a, b), -9, -b * x.max()) for b in slopes]
    assert_close(np.subtract(found, fit.deviance), [CUT_OFF] * 4, rtol=1e-4)
    assert slopes[0] == pytest.approx(0.1996, abs=1e-4)


def test_a_limit_beyond_the_valid_means_is_missing_not_guessed():
    # The intercept is the mean at x = 0, and the deviance has hardly risen when it reaches 0.
    d = {"x": [0, 1, 2, 3, 4, 5], "k": [0, 3, 2, 4, 3, 6]}
    fit = glm("k ~ x", d, "poisson", link="identity", max_iter=500)
    with pytest.warns(ConvergenceWarning, match="could not be followed"):
        limits = fit.confint()
    assert limits.isna().to_numpy().tolist() == [[True, False], [False, False]]


def test_refusals():
    d = datasets.load("mtcars")
    with pytest.raises(FitError, match="did not converge"):
        glm("am ~ wt", d, "binomial", max_iter=2).confint()
    with pytest.raises(ArgumentError, match="maximises nothing"):
        glm("am ~ wt", d, "binomial", link="probit", method="firth").confint(method="profile")
    fit = glm("am ~ wt", d, "binomial")
    with pytest.raises(ArgumentError, match="from a covariance matrix"):
        fit.confint(method="profile", vcov="HC0")
    with pytest.raises(ArgumentError, match=r"level=0\.9"):
        fit.confint(0.9)


def test_the_open_sides_of_long_separated_data_are_found_from_few_rows(monkeypatch):
    x = np.random.default_rng(3).normal(size=20_000)
    fit = glm("y ~ x", {"x": x, "y": x > 0.3}, "binomial")
    sizes, solve = [], optimize.linprog

    def counted(costs, A, *more, **options):
        sizes.append(len(A))
        return solve(costs, A, *more, **options)

    monkeypatch.setattr(optimize, "linprog", counted)
    limits = fit.confint().to_numpy()
    assert np.isinf(limits).tolist() == [[True, False], [False, True]]
    assert max(sizes) < 2000
