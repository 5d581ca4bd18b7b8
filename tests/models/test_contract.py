"""What every regression fit promises, whichever function made it."""

import pickle

import numpy as np
import pandas as pd
import pytest

from nbglm import backfit, datasets, empirical_logit, gam, glm, gls, lm
from nbglm.errors import ArgumentError, ArgumentTypeError
from tests.support import assert_close

MAKERS = {
    "lm": lambda d, **more: lm("y ~ m + g", d, **more),
    "glm": lambda d, **more: glm("k ~ m + g + offset(log(e))", d, "poisson", **more),
    "gls": lambda d, **more: gls("y ~ m + g", d, covariance=np.eye(40) + 0.5, **more),
    "empirical_logit": lambda d, **more: empirical_logit("cbind(s, e) ~ m + g", d, **more),
    "gam": lambda d, **more: gam("over ~ s(m, k=5) + g", d, "poisson", **more),
    "backfit": lambda d, **more: backfit("over ~ s(m, 3) + g", d, "poisson", **more),
}


@pytest.fixture(params=MAKERS)
def make(request):
    return MAKERS[request.param]


def test_brooms_three_frames(make, sim):
    fit = make(sim)
    assert {"term", "statistic", "p_value"} <= set(fit.tidy())
    glance = fit.glance()
    assert list(glance)[-6:] == ["log_lik", "aic", "bic", "deviance", "df_residual", "nobs"]
    assert glance["nobs"].tolist() == [38]
    added = ["fitted", "resid", "hat", "sigma", "cooksd", "std_resid"]
    assert list(fit.augment()) == [*sim, *added]
    assert list(fit.augment(sim.head())) == [*sim, "fitted"]


def test_values_are_on_the_datas_own_index(make, sim):
    sim.index = [f"row {i % 7}" for i in range(40)]
    fit = make(sim)
    for values in (fit.fitted, fit.linear_predictor, fit.hat, fit.residuals(), fit.augment()):
        assert list(values.index) == list(sim.dropna().index)


def test_exclude_puts_missing_rows_back(make, sim):
    fit = make(sim, na_action="exclude")
    for values in (fit.fitted, fit.residuals(), fit.predict(), fit.augment()["hat"]):
        assert values.isna().tolist() == sim["m"].isna().tolist()


def test_predicting_the_data_gives_the_fitted_values(make, sim):
    fit = make(sim)
    assert_close(fit.predict(sim, "response").dropna(), fit.fitted, rtol=1e-6)
    assert list(fit.predict(sim, se_fit=True, interval="confidence")) == [
        "fit",
        "se_fit",
        "lwr",
        "upr",
    ]
    assert fit.predict(sim, "terms").shape == (40, len(fit.terms))
    assert fit.predict(sim[sim["m"].isna()]).isna().all()


def test_a_fit_is_immutable_and_apart_from_the_data(make, sim):
    fit = make(sim)
    before = fit.augment().copy()
    sim.loc[:, "m"] = 0.0
    fitted, coef = fit.fitted, fit.coef
    fitted.iloc[0] = coef.iloc[0] = 99.0
    with pytest.raises(AttributeError, match="update"):
        fit.coef = coef
    pd.testing.assert_frame_equal(fit.augment(), before)
    assert_close(fit.update().coef, fit.coef)


def test_a_fit_pickles(make, sim):
    fit = make(sim)
    copy = pickle.loads(pickle.dumps(fit))
    assert str(copy.summary()) == str(fit.summary())
    assert_close(copy.predict(sim), fit.predict(sim))


def test_update(make, sim):
    fit = make(sim)
    assert "g" not in fit.update("~ . - g").terms
    assert fit.update(subset="year > 1990").nobs == 30
    with pytest.raises(ArgumentTypeError, match='Did you mean "subset"'):
        fit.update(subst="year > 1990")


def test_a_default_display_runs_no_script_and_exports(make, sim):
    fit = make(sim)
    for result in (fit, fit.summary()):
        assert "<table" in result._repr_html_()
        assert "<script" not in result._repr_html_()
        assert "tabular" in result.to_latex()
        assert "|" in result.to_markdown()
    assert "2 dropped as missing" in fit.summary().to_markdown()


def test_anova_of_two_fits_is_a_function_and_not_a_method(make, sim):
    fit = make(sim)
    with pytest.raises(ArgumentTypeError, match=r"nbglm.anova\(small, large\)"):
        fit.anova(fit)


@pytest.mark.parametrize("function", [glm, gam, backfit])
def test_theta_is_none_where_the_family_has_none(function, sim):
    assert function("over ~ x", sim, "poisson").theta is None
    assert function("over ~ x", sim, "negative_binomial", theta=2).theta == 2


@pytest.mark.parametrize(("function", "test"), [(gam, "Wald"), (backfit, "Rao")])
def test_additive_fits_take_the_same_arguments(function, test):
    fit = function("mpg ~ s(wt) + s(hp)", datasets.load("mtcars"))
    assert str(fit.anova(test)) == str(fit.anova())
    with pytest.raises(ArgumentError, match=f"get {test} tests"):
        fit.anova("F")
    assert [axes.get_xlabel() for axes in fit.plot(["s(hp)", "s(wt)"]).axes] == ["hp", "wt"]
    assert len(fit.plot("s(hp)").axes) == 1
