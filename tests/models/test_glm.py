import warnings

import numpy as np
import pandas as pd
import pytest

from nbglm import anova, datasets, empirical_logit, glm, gls, lm
from nbglm.errors import ArgumentError, DataError, FitWarning, NbglmError
from tests.support import answers, assert_close

R = answers("glm")


def squeezed(lines):
    return [" ".join(line.split()) for line in lines if line.strip()]


@pytest.mark.parametrize("case", R["fits"], ids=lambda case: str(case["arguments"].values()))
def test_fit_agrees_with_r(case, sim):
    data = sim if case["data"] == "sim" else datasets.load(case["data"])
    data.index += 1  # R numbers its rows from 1
    is_glm = "family" in case["arguments"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* aliased")
        fit = (glm if is_glm else lm)(data=data, **case["arguments"])
    assert list(fit.coef.index) == case["names"]
    assert_close(fit.coef, case["coef"])
    assert_close(fit.se, case["se"])
    assert_close(fit.fitted, case["fitted"])
    # R's BIC of a glm counts rows of zero weight, each parameter costing log(rows).
    parameters = (fit.aic + 2 * fit.loglik) / 2
    rows = fit.nobs if hasattr(fit, "r_squared") else len(fit.fitted)
    r_bic = fit.bic + parameters * np.log(rows / fit.nobs)
    assert_close([fit.deviance, fit.df_residual, fit.aic, r_bic], case["figures"])
    if is_glm:
        assert_close([fit.null_deviance, fit.dispersion, fit.iterations], case["more"])
    else:
        assert_close([fit.r_squared, fit.adj_r_squared, fit.sigma], case["more"])
    assert_close(fit.predict(data.head(4), "response", se_fit=True), case["predicted"])
    if case["anova"]:
        assert_close(fit.anova().to_frame(), case["anova"], rtol=1e-6)
    want, text = squeezed(case["summary"]), squeezed(str(fit.summary()).splitlines())
    assert text[2 : 2 + len(want)] == want


@pytest.mark.parametrize("kind", R["residuals"])
def test_residuals(kind, sim):
    fit = glm("b ~ x + g", sim, "binomial", link="probit")
    assert_close(fit.residuals(kind), R["residuals"][kind])


def test_terms_and_partial_residuals(sim):
    fit = glm("b ~ x + g", sim, "binomial", link="probit")
    assert_close(fit.residuals("partial"), R["partial"])
    assert_close(fit.predict(sim.head(6), "terms"), R["terms"])
    assert_close(fit.predict(sim.head(6), "terms", se_fit=True)["se_fit"], R["terms_se"])


def test_augment(sim):
    frame = glm("b ~ x + g", sim.assign(hat=1), "binomial", link="probit").augment()
    assert_close(frame.iloc[:, -6:], R["augment"])
    assert (frame["hat_data"] == 1).all()


def test_intervals(sim):
    fit, new = lm("y ~ x + g", sim, weights="e"), sim.head(6)
    assert_close(fit.predict(new, interval="confidence", level=0.9), R["intervals"]["confidence"])
    got = fit.predict(new, interval="prediction", weights="e")
    assert_close(got, R["intervals"]["prediction"])
    assert_close(fit.predict(interval="prediction").head(6), got)
    with pytest.warns(FitWarning, match="weight 1"):
        fit.predict(new, interval="prediction")


def test_interval_for_a_mean_is_made_on_the_link_scale(sim):
    fit = glm("p ~ x", sim, "Gamma")
    link = fit.predict(sim.head(), interval="confidence")
    mean = fit.predict(sim.head(), "response", interval="confidence")
    assert_close(mean[["fit", "lwr", "upr"]], 1 / link[["fit", "upr", "lwr"]])
    with pytest.raises(ArgumentError, match="Gaussian"):
        fit.predict(interval="prediction")


def test_interval_that_crosses_the_pole_of_the_link_is_unbounded(sim):
    fit = glm("p ~ x", sim, "Gamma")
    near_pole = -0.99 * fit.coef.iloc[0] / fit.coef["x"]
    row = fit.predict({"x": [near_pole]}, "response", interval="confidence").iloc[0]
    assert 0 < row["lwr"] < row["fit"] < row["upr"] == np.inf


def test_quantile_residuals_are_seeded_and_normal():
    rng = np.random.default_rng(1)
    x = rng.normal(size=4000)
    mu = np.exp(0.5 * x)
    draws = {
        "poisson": rng.poisson(mu),
        "binomial": rng.binomial(1, mu / (1 + mu)),
        "Gamma(log)": rng.gamma(3, mu / 3),
        "inverse.gaussian(log)": rng.wald(mu, 5),
        "negative_binomial": rng.negative_binomial(2, 2 / (2 + mu)),
    }
    for family, y in draws.items():
        fit = glm("y ~ x", {"x": x, "y": y}, family)
        residuals = fit.residuals("quantile", seed=1)
        assert residuals.equals(fit.residuals("quantile", seed=1))
        assert_close(residuals.quantile([0.1587, 0.5, 0.8413]), [-1, 0, 1], atol=0.08)


def test_newton_uses_the_observed_information(sim):
    fit = glm("b ~ x", sim, "binomial", link="probit", method="newton")
    assert_close(fit.se, R["observed_se"], rtol=1e-5)
    scoring = glm("b ~ x", sim, "binomial", link="probit", tol=1e-14)
    assert_close(fit.coef, scoring.coef, rtol=1e-6)
    assert not np.allclose(fit.se, scoring.se, rtol=1e-3)


def test_newton_is_scoring_for_a_canonical_link(sim):
    newton, scoring = (glm("k ~ x", sim, "poisson", method=m).trace() for m in ("newton", "irls"))
    assert_close(newton.to_frame(), scoring.to_frame(), atol=1e-9)


def test_trace_ends_at_the_estimate_with_zero_score(sim):
    fit = glm("b ~ x", sim, "binomial")
    frame = fit.trace().to_frame()
    assert list(frame.index) == list(range(1, fit.iterations + 1))
    assert_close(frame.iloc[-1], [*fit.coef, fit.deviance, 0, 0], atol=1e-6)
    first = frame.iloc[0]
    mu = 1 / (1 + np.exp(-first["(Intercept)"] - first["x"] * sim["x"]))
    assert_close(first["Score x"], sim["x"] @ (sim["b"] - mu))


def test_negative_binomial(sim):
    fit, want = glm("over ~ x + g", sim, "negative_binomial"), R["negative_binomial"]
    assert_close(fit.coef, want["coef"], rtol=1e-5)
    assert_close(fit.se, want["se"], rtol=1e-5)
    assert_close([fit.theta, fit.theta_se, fit.aic, fit.null_deviance], want["figures"], rtol=1e-4)
    table = anova(fit.update("~ x"), fit).to_frame()
    assert_close(table["LR stat."].iloc[1], want["ratio"], rtol=1e-6)
    known = glm("over ~ x + g", sim, f"negative.binomial({fit.theta})")
    assert_close(known.aic, fit.aic - 2)


@pytest.mark.parametrize(
    ("name", "formula", "family"),
    [
        ("logit", "I(x > 0) ~ x", "binomial"),
        ("probit", "cbind(s, e - s) ~ x", "binomial(probit)"),
        ("poisson", "k ~ g + offset(log(e))", "poisson"),
    ],
)
def test_firth(name, formula, family, sim):
    fit = glm(formula, sim, family, method="firth")
    assert_close([*fit.coef, *fit.se], R["firth"][name], rtol=1e-6)
    with pytest.raises(ArgumentError, match="wald_test"):
        fit.anova()


def test_gls(sim):
    lag = abs(np.arange(40)[:, None] - np.arange(40))
    fit, want = gls("y ~ x + g", sim, covariance=0.4**lag), R["gls"]
    for name in ("coef", "se", "fitted", "loglik"):
        assert_close(getattr(fit, name), want[name])
    assert_close(fit.anova().to_frame()["F value"].dropna(), want["F"])
    assert_close(fit.predict(sim), fit.fitted)
    assert_close(fit.residuals(), sim["y"] - fit.fitted)


def test_gls_with_a_diagonal_covariance_is_weighted_least_squares(sim):
    fit = gls("y ~ m + offset(p)", sim, covariance=np.diag(1 / sim["e"]))
    weighted = lm("y ~ m + offset(p)", sim, weights="e")
    assert_close(fit.glance(), weighted.glance())


@pytest.mark.parametrize("covariance", [np.eye(3), np.ones((40, 40)), np.tri(40), "ar1"])
def test_gls_refuses_what_is_no_covariance(covariance, sim):
    with pytest.raises(ArgumentError, match="covariance"):
        gls("y ~ x", sim, covariance=covariance)


def test_empirical_logit_corrects_only_the_groups_that_need_it():
    data = {"s": [0, 3, 6], "f": [5, 4, 2], "g": list("abc")}
    fit = empirical_logit("cbind(s, f) ~ 0 + g", data)
    assert_close(fit.coef, np.log([0.5 / 5.5, 3 / 4, 6 / 2]))
    assert_close(fit.se**2, [1 / 0.5 + 1 / 5.5, 1 / 3 + 1 / 4, 1 / 6 + 1 / 2])
    assert "1 group has no successes" in str(fit.summary())
    with pytest.raises(DataError, match="grouped"):
        empirical_logit("I(s > 0) ~ 1", data)


def test_r_squared_leaves_the_offset_out(sim):
    fit = lm("y ~ x + offset(p)", sim)
    assert_close(fit.glance(), lm("I(y - p) ~ x", sim).glance())


def test_a_text_response_is_a_factor_and_the_table_says_which_level(sim):
    fit = glm("outcome ~ x", sim.assign(outcome=np.where(sim["b"], "yes", "no")), "binomial")
    assert_close(fit.coef, glm("b ~ x", sim, "binomial").coef)
    assert 'outcome is "yes"' in fit.to_markdown().replace("\\", "")


def test_start_may_be_another_fits_coefficients_in_any_order(sim):
    fit = glm("b ~ x + g", sim, "binomial")
    assert fit.update(start=fit.coef[::-1]).iterations == 1
    with pytest.raises(ArgumentError, match=r"4 coefficients.*\(Intercept\), x"):
        fit.update(start=pd.Series({"x": 1.0}))


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ x", {"family": "binomal"}, 'Did you mean "binomial"'),
        ("y ~ x", {"family": np.exp}, "in quotes"),
        ("y ~ x", {"link": "logitt"}, 'Did you mean "logit"'),
        ("b ~ x", {"family": "binomial(probit)", "link": "logit"}, "at most once"),
        ("k ~ x", {"family": "poisson", "theta": 2}, "negative_binomial"),
        ("k ~ x", {"family": "poisson", "variance": "mu"}, "quasi"),
        ("p ~ x", {"family": "Gamma", "method": "firth"}, "binomial and poisson"),
        ("y ~ x", {"tol": 0}, "tol must"),
        ("y ~ x", {"max_iter": 2.5}, "max_iter must"),
        ("k ~ x", {"family": "binomial"}, "between 0 and 1, but k"),
        ("k ~ x", {"family": "Gamma"}, "positive, but k"),
        ("x ~ y", {"family": "poisson"}, "zero or positive, but x"),
        ("g ~ x", {}, "text or categories"),
        ("cbind(s, e) ~ x", {}, "2 columns"),
        ("cbind(s, s - e) ~ x", {"family": "binomial"}, "negative count"),
        ("~ x", {}, "response"),
    ],
)
def test_bad_calls_name_the_cause(formula, options, words, sim):
    with pytest.raises(NbglmError, match=words):
        glm(formula, sim, **options)


@pytest.mark.filterwarnings("ignore:The response")
def test_firth_solves_its_equations_in_small_awkward_samples():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        X = rng.standard_t(3, size=(int(rng.integers(6, 30)), 3))
        y = 4 * X[:, 0] + rng.logistic(size=len(X)) > 0
        fit = glm("y ~ 0 + .", pd.DataFrame(X).assign(y=y), "binomial", method="firth")
        adjusted = y - fit.fitted + fit.hat * (0.5 - fit.fitted)
        assert_close(adjusted @ X, np.zeros(3), atol=1e-6)
