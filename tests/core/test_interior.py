"""Fits from which R cannot start, against a general constrained optimiser."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from nbglm import backfit, glm
from nbglm.contract import Variant
from nbglm.core import firth, irls
from nbglm.core.interior import Region
from nbglm.errors import FitError
from tests.support import assert_close

pytestmark = pytest.mark.filterwarnings("ignore:The fit stopped at the boundary")
KINDS = [
    ("binomial", "log"),
    ("binomial", "identity"),
    ("poisson", "identity"),
    ("poisson", "sqrt"),
    ("quasipoisson", "identity"),
    ("negative_binomial", "identity"),
    ("Gamma", "inverse"),
    ("inverse.gaussian", "1/mu^2"),
    ("gaussian", "log"),
    ("gaussian", "inverse"),
]


def sample(family, seed=0, n=80):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.uniform(size=n), "z": rng.normal(size=n), "one": 1.0})
    mu = np.exp(-2.5 + 5 * d["x"])
    draws = {
        "binomial": rng.binomial(1, np.minimum(mu / 5, 0.97)),
        "Gamma": rng.gamma(1, mu),
        "inverse.gaussian": rng.wald(mu, 1),
        "gaussian": np.round(mu + rng.normal(size=n)),
        "negative_binomial": rng.poisson(rng.gamma(2, mu)),
    }
    return d.assign(y=draws.get(family, rng.poisson(mu)), o=rng.uniform(0, 0.3, n))


def hard_sample(family, link, formula):
    """Return the first sample on which R's start fails."""
    for seed in range(50):
        d = sample(family, seed)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(irls, "interior_fit", lambda *_: None)
            try:
                glm(formula, d, family, link=link, max_iter=500)
            except FitError:
                return d
    raise AssertionError("every sample could be started")


def least_deviance(fit):
    problem = fit._model.problem
    region, family = Region.of(problem.family, problem.response), problem.family

    def deviance(beta):
        eta = np.clip(problem.eta(beta), region.low + 1e-12, region.high - 1e-12)
        return family.deviance(problem.response, family.link.inverse(eta))

    walls = [
        {"type": "ineq", "fun": lambda beta, end=end, sign=sign: sign * (problem.eta(beta) - end)}
        for end, sign in region.edges
    ]
    with np.errstate(all="ignore"):
        return optimize.minimize(deviance, fit.coef, constraints=walls, tol=1e-10).fun


@pytest.mark.filterwarnings("ignore::nbglm.errors.NbglmWarning")
@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ 0 + x + z + one + offset(o)"])
@pytest.mark.parametrize(("family", "link"), KINDS)
def test_a_start_is_found_and_the_maximum_reached(family, link, formula):
    fit = glm(formula, hard_sample(family, link, formula), family, link=link)
    assert fit.converged
    assert fit.deviance < least_deviance(fit) + 1e-5


def test_every_refit_finds_a_start():
    d = hard_sample("binomial", "log", "y ~ x + z")

    def fitted(formula, rows=d, **options):
        return glm(formula, rows, "binomial", link="log", **options)

    full, less = fitted("y ~ x + z", start=[-1, 0, 0], max_iter=500), fitted("y ~ x")
    assert_close(full.update("~ . - z").deviance, less.deviance)
    assert_close(full.drop1().to_frame().loc["z", "Deviance"], less.deviance)
    assert_close(full.anova().to_frame().loc["x", "Resid. Dev"], less.deviance)
    assert_close(less.add1("~ . + z").to_frame().loc["z", "Deviance"], fitted("y ~ x + z").deviance)
    assert full.step(criterion=20).fit.terms == ["x"]
    assert_close(fitted("y ~ x", method="newton").coef, less.coef)


def test_firths_method_finds_a_start():
    d = {"x": [0, 1, 2, 3, 4, 5, 6, 7], "y": [2, 0, 1, 0, 6, 9, 14, 12]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(firth, "valid_start", lambda *_: None)
        with pytest.raises(FitError):
            glm("y ~ x", d, "poisson", link="identity", method="firth")
    # The identity link has no curvature, so the adjustment is zero.
    fit = glm("y ~ x", d, "poisson", link="identity", method="firth")
    assert_close(fit.coef, glm("y ~ x", d, "poisson", link="identity").coef, 1e-5)


def test_backfitting_starts_from_a_response_that_the_link_cannot_take():
    d = sample("gaussian")
    assert_close(backfit("y ~ x", d, link="log").coef, glm("y ~ x", d, link="log").coef, 1e-4)


def test_resamples_of_a_fit_on_the_boundary_leave_it():

    d = hard_sample("binomial", "log", "y ~ x")
    fit = glm("y ~ x", d, "binomial", link="log")
    assert fit.fitted.max() > 1 - 1e-6
    assert fit._model.batch_solver() is None
    rows = np.flatnonzero(d["x"] < 0.8)
    again = fit._model.refit(Variant(rows=rows))[0]
    assert_close(again.estimate.deviance, fit.update(data=d.iloc[rows]).deviance, 1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_start_does_not_depend_on_units(unit):
    d = hard_sample("Gamma", "inverse", "y ~ x")
    scaled = glm("y ~ x", d.assign(y=d["y"] * unit), "Gamma")
    assert_close(scaled.coef * unit, glm("y ~ x", d, "Gamma").coef, 1e-6)


def test_a_model_with_no_valid_coefficients_is_refused():
    with pytest.raises(FitError, match="add an intercept"):
        glm("y ~ 0 + z", sample("poisson"), "poisson", link="identity")
    with pytest.raises(FitError, match="No valid coefficients"):
        glm("I(-1 - y) ~ x", sample("poisson"), link="log")
    with pytest.raises(FitError, match="starting values give means outside"):
        glm("y ~ x", sample("binomial"), "binomial", link="log", start=[1, 1])
