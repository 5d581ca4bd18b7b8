import pickle

import numpy as np
import pandas as pd
import pytest

from nbglm import anova, backfit, datasets, glm, smooth_spline
from nbglm.errors import ConvergenceWarning, FitWarning, FormulaError, NbglmError, SeparationWarning
from tests.support import answers, assert_close, refit

R = answers("smoothers")
D, NEW = pd.DataFrame(R["data"]), pd.DataFrame(R["new"])


@pytest.mark.parametrize("case", R["backfits"], ids=lambda case: case["formula"])
def test_agrees_with_r(case):
    fit, rows = backfit(case["formula"], D, case["family"], weights=case["weights"]), R["rows"]
    assert list(fit.coef.index) == case["names"]
    assert_close(fit.coef, case["coef"], 1e-4, 1e-5)
    assert_close(fit.linear_predictor.iloc[rows], case["eta"], 0, 1e-4)
    assert_close([fit.deviance, fit.df_residual, fit.dispersion], case["figures"], 1e-4)
    if case["aic"]:
        assert_close(fit.aic, case["aic"], 1e-5)
    assert_close(fit.summary().to_frame(), case["parametric"], 1e-3, 1e-6)
    assert_close(fit.tidy()["statistic"], case["tests"], 1e-3)
    assert_close(fit.predict(se_fit=True)["se_fit"].iloc[rows], case["se"], 1e-3)
    terms = fit.predict(type="terms", se_fit=True).iloc[rows]
    assert_close(terms["fit"], case["terms"], 0, 1e-4)
    assert_close(terms["se_fit"], case["terms_se"], 1e-3)
    # R searches for each spline's λ again when it predicts, and lands a little elsewhere.
    assert_close(fit.predict(NEW), case["new"], 0, 5e-4)


def test_summary_text_is_rs():
    fit = backfit("Kyphosis ~ lo(Age) + lo(Start) + Number", datasets.load("kyphosis"), "binomial")

    def body(lines):
        start = next(i for i, line in enumerate(lines) if line.startswith("Deviance Residuals"))
        return [line.rstrip() for line in lines[start:] if "Local Scoring" not in line]

    assert body(str(fit.summary()).splitlines()) == body(R["backfit_text"])


def test_nested_fits_agree_with_r():
    table = anova(backfit("y ~ a + b", D), backfit("y ~ s(a, 6) + s(b)", D)).to_frame()
    assert_close(table.iloc[1], R["backfit_anova"], 1e-3)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_one_df_is_the_glm(family):
    fit, line = backfit("count ~ s(a, 1) + g", D, family), glm("count ~ a + g", D, family)
    assert_close(fit.fitted, line.fitted, 1e-5)
    assert_close(fit.df_residual, line.df_residual)


def test_one_term_is_the_smoothing_spline():
    fit, spline = backfit("y ~ s(a, 6)", D), smooth_spline("y ~ a", D, df=7)
    new = {"a": [-2, 3.3, 12]}
    assert_close(fit.predict(new, se_fit=True), spline.predict(new, se_fit=True), 2e-3)


def test_prediction_at_the_data_repeats_the_fit():
    fit = backfit("count ~ s(a) + lo(b, e) + g + offset(log(w))", D, "poisson")
    assert_close(fit.predict(D, se_fit=True), fit.predict(se_fit=True))
    assert_close(pickle.loads(pickle.dumps(fit)).predict(NEW), fit.predict(NEW))
    assert_close(fit.hat.sum(), len(D) - fit.df_residual)
    assert np.isfinite(fit.predict(NEW.assign(b=90), se_fit=True)).all().all()


def test_trace_ends_at_the_fit():
    fit = backfit("count ~ s(a) + s(b)", D, "poisson")
    last = fit.trace().to_frame().iloc[-1]
    assert last["Iteration"] == fit.iterations
    assert last["Change"] < 1e-7
    assert_close(last["Deviance"], fit.deviance)


def test_plot_has_curves_and_contours():
    fit = backfit("y ~ s(a) + lo(b, e)", D)
    assert [ax.get_xlabel() for ax in fit.plot(residuals=True).axes[:2]] == ["a", "b"]
    assert fit.plot("a").axes[0].get_ylabel() == "s(a)"


def test_refits_are_real_fits_centred_on_the_original_rows():
    fit = backfit("count ~ s(a) + lo(b)", D, "poisson")
    curves, rows = fit._model.curves(), np.random.default_rng(0).integers(len(D), size=len(D))
    assert_close(fit._model.curve_values(curves), [curve.values for curve in curves])
    assert_close(refit(fit, rows=rows).fitted, fit.update(data=D.iloc[rows]).fitted, 1e-3)


@pytest.mark.parametrize("term", ["s(a)", "lo(b)"])
def test_smoothness_path(term):
    fit = backfit("y ~ s(a) + lo(b)", D)
    path = fit._model.smoothness_path(term)
    assert len(path.settings) > 30
    assert_close(path.settings[path.current].values, path.curve.values)
    curve = next(c for c in path.refit(3).curves() if c.x_label == path.curve.x_label)
    assert_close(path.settings[3].values, curve.values, 0, 2e-3)


def test_trouble_is_said():
    with pytest.warns(ConvergenceWarning, match="max_sweeps"):
        assert not backfit("y ~ s(a) + s(b)", D, max_sweeps=2).converged
    with pytest.warns(FitWarning, match="perfect"):
        backfit("I(2 * a) ~ s(a)", D)
    with pytest.warns(SeparationWarning):
        backfit("I(abs(a - 5) < 2) ~ s(a)", D, "binomial")


@pytest.mark.parametrize("term", ["s(a, bs = 'cr')", "s(a, k = 5)", "te(a, b)", "s(a, b)"])
def test_mgcv_terms_are_sent_to_gam(term):
    with pytest.raises(FormulaError, match=r"gam\(\)"):
        backfit(f"y ~ {term}", D)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("s(g)", "not numeric"),
        ("s(a, 0.5)", "at least 1"),
        ("s(tied, 20)", "at most 13"),
        ("s(pmin(tied, 3))", "four distinct"),
        ("s(a, df = 'x')", "one number"),
        ("s()", "one variable"),
        ("lo(a, span = 0.01)", "too small"),
        ("lo(a, degree = 3)", "1 or 2"),
        ("s(a):g", "interaction"),
    ],
)
def test_bad_terms(term, words):
    with pytest.raises(NbglmError, match=words):
        backfit(f"y ~ {term}", D)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_null_model_keeps_the_offset(family):
    cars = datasets.load("mtcars")
    fit = backfit("carb ~ s(hp, 2) + offset(log(cyl))", cars, family)
    assert_close(fit.null_deviance, glm("carb ~ offset(log(cyl))", cars, family).deviance)
