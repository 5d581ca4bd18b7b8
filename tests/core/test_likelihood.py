"""The shared maximiser, and every kind's derivatives against finite differences."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nbglm
from nbglm.core.likelihood import counts
from nbglm.core.likelihood.maximiser import Point, maximise
from tests.support import assert_close

LINKS = ["logit", "probit", "cloglog", "loglog", "cauchit"]
KINDS = [
    ("multinom", "o ~ x + g + offset(e)", {}),
    *(("polr", "o ~ x + g + offset(e)", {"link": link}) for link in LINKS),
    *(
        (kind, "k ~ x + g + offset(e) | x + offset(e/2)", {"family": family})
        for kind in ("zeroinfl", "hurdle")
        for family in ("poisson", "negative_binomial")
    ),
]


def sample(n):
    rng = np.random.default_rng(3)
    x = rng.normal(size=n)
    k = rng.poisson(np.exp(1 + x / 3) * rng.gamma(2, 0.5, n)) * (rng.logistic(size=n) < 1 + x)
    o = np.searchsorted([-1, 0, 1], x + rng.logistic(size=n))
    columns = {"g": rng.choice(list("abc"), n), "e": rng.random(n), "w": rng.integers(0, 4, n)}
    return pd.DataFrame({"x": x, "k": k, "o": o, **columns})


@pytest.fixture(params=KINDS, ids=lambda kind: "-".join([kind[0], *kind[2].values()]))
def make(request):
    kind, formula, options = request.param
    return lambda data, **more: getattr(nbglm, kind)(formula, data, **options, **more)


def differences(function, at, h=1e-5):
    steps = h * np.eye(len(at))
    return np.stack([(function(at + s) - function(at - s)) / (2 * h) for s in steps], axis=-1)


def test_the_score_and_information_are_exact(make):
    model = make(sample(300), weights="w")._model
    objective, best = model.objective, model.maximum.point.at
    at = best + np.random.default_rng(0).normal(0, 0.1, len(best))
    point = objective.point(at)
    assert_close(point.gradient, differences(lambda g: objective.point(g).value, at), atol=1e-8)
    hessian = differences(lambda g: objective.point(g).gradient, at)
    assert_close(point.information, -hessian, atol=1e-7)
    assert_close(objective.scores(at).sum(axis=0) / objective.total, point.gradient)


def test_the_means_derivatives_are_exact(make):
    model = make(sample(300))._model
    rows = model.encode(sample(7))

    def mean(beta):
        moved = replace(model)
        vars(moved)["beta"] = beta
        return moved.mean(rows)

    values, gradient = model.mean_gradient(rows)
    assert_close(values, model.mean(rows))
    assert_close(gradient, differences(mean, model.beta), 1e-6, 1e-8)


def test_a_weight_is_that_many_rows_however_they_are_blocked(make):
    data = sample(300)
    short = make(data, weights=40 * data["w"])
    long = make(data.loc[data.index.repeat(40 * data["w"])])
    assert len(long._model.objective.y) > long._model.objective._block_rows
    assert_close(short.loglik, long.loglik, 1e-10)
    assert_close(short.coef, long.coef, 1e-6, 1e-7)
    assert_close(short.vcov, long.vcov, 1e-5)


def test_units_and_origin_change_nothing(make):
    data = sample(300)
    fit, moved = make(data), make(data.assign(x=1e-6 * (data["x"] + 1e5)))
    assert_close(moved.fitted, fit.fitted, 1e-6)
    slopes = [name for name in fit.coef.index if name.endswith("x")]
    assert_close(moved.se[slopes], 1e6 * fit.se[slopes], 1e-5)


def test_a_profile_limit_is_where_the_deviance_has_risen_enough():
    data = sample(100)
    fit = nbglm.zeroinfl("k ~ x | x", data)
    for limit in fit.confint("zero_x", method="profile").iloc[0]:
        held = nbglm.zeroinfl("k ~ x | offset(b * x)", data, env={"b": limit})
        assert_close(held.deviance - fit.deviance, stats.chi2.ppf(0.95, 1), 1e-6)


@pytest.mark.parametrize("theta", [0.01, 3, 500, 1e12])
def test_the_negative_binomial_keeps_its_digits(theta):
    y, eta = np.arange(6.0), np.tile([[1.0], [0], [np.log(theta)]], 6)
    exact = stats.poisson(np.e) if theta > 1e9 else stats.nbinom(theta, theta / (theta + np.e))
    assert_close(counts.log_mass(y, eta)[0], exact.logpmf(y), 1e-10)


class Well:
    """−(x² − 1)², which is convex about 0, beside −exp(−y), which has no maximum."""

    def point(self, at):
        (x, y), tail = at, np.exp(-at[1])
        gradient = np.array([-4 * x * (x * x - 1), tail])
        return Point(
            at, -((x * x - 1) ** 2) - np.exp(-y), gradient, np.diag([12 * x * x - 4, tail])
        )

    def safe_share(self, at, step):
        return 1.0


def test_the_maximiser_leaves_a_trough_and_names_a_direction_with_no_top():
    found = maximise(Well(), Well().point(np.array([0.01, 0])))
    assert found.converged
    assert_close(found.point.at[0], 1)
    assert_close(np.abs(found.flat), [0, 1])
