import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from nbglm import datasets, gam, glm
from nbglm.errors import (
    ArgumentError,
    ArgumentTypeError,
    DataError,
    FitWarning,
    FormulaError,
    LimitError,
    SeparationWarning,
)
from tests.support import answers, assert_close, on_path, refit

DATA = pd.DataFrame(answers("gam")["data"])
FOUR = "y ~ s(x0) + s(x1) + s(x2) + s(x3)"


def logistic_data(n):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.random((n, 4)), columns=["x0", "x1", "x2", "x3"])
    eta = np.sin(3 * data["x0"]) + data["x1"] ** 2 + np.sin(7 * data["x2"]) - 1
    return data.assign(y=rng.binomial(1, 1 / (1 + np.exp(-eta))))


@pytest.mark.slow
def test_null_smooth_is_rejected_about_one_time_in_twenty():
    rng = np.random.default_rng(2013)
    x, z = rng.random((2, 200))
    responses = rng.normal(np.sin(5 * x), size=(400, 200))
    fit = gam("y ~ s(x, k = 6) + s(z)", {"x": x, "z": z, "y": responses[0]}, method="REML")
    p_values = np.array([refit(fit, y=y, reselect=True).tidy()["p_value"][1] for y in responses])
    # The Monte Carlo standard errors are 0.011 and 0.025.
    assert np.mean(p_values < 0.05) == pytest.approx(0.05, abs=0.025)
    assert np.mean(p_values < 0.5) == pytest.approx(0.5, abs=0.06)


@pytest.mark.slow
def test_large_fit_is_small_in_memory_and_discrete_agrees():
    data = logistic_data(100_000)
    tracemalloc.start()
    fit = gam(FOUR, data, "binomial", method="REML")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6
    rounded = fit.update(discrete=True)
    assert_close(rounded.edf, fit.edf, rtol=0, atol=0.05)
    assert_close(rounded.predict(data[:200]), fit.predict(data[:200]), rtol=0, atol=2e-3)


def test_without_smooths_it_is_a_glm():
    fit, plain = gam("b ~ x1 + g", DATA, "binomial"), glm("b ~ x1 + g", DATA, "binomial", tol=1e-12)
    assert_close(fit.coef, plain.coef, rtol=1e-6)
    assert_close([*fit.se, fit.aic], [*plain.se, plain.aic], rtol=1e-5)
    assert fit.tidy().empty
    assert "Total model degrees of freedom 4" in str(fit)


def test_extreme_smoothing_parameters_give_the_limiting_models():
    assert_close(gam("y ~ s(x2)", DATA, sp=[1e30]).fitted, glm("y ~ x2", DATA).fitted)
    assert_close(gam("y ~ s(x2)", DATA, sp=[0]).fitted, gam("y ~ s(x2, fx=TRUE)", DATA).fitted)
    plane = gam("y ~ te(x1, x2)", DATA, sp=[1e25, 1e12])
    assert_close(plane.fitted, glm("y ~ x1 * x2", DATA).fitted, rtol=1e-6)


def test_chosen_smoothing_parameters_can_be_fixed():
    fit = gam("y ~ s(x0) + te(x1, x2)", DATA, method="REML")
    assert fit.sp.index.tolist() == ["s(x0)", "te(x1,x2)1", "te(x1,x2)2"]
    assert_close(fit.update(sp=fit.sp).coef, fit.coef, rtol=1e-6)
    assert fit.update(sp={"s(x0)": 3}).sp["s(x0)"] == 3


@pytest.mark.parametrize("method", ["GCV.Cp", "REML"])
def test_units_do_not_matter(method):
    edf = gam("y ~ s(x2) + s(x0)", DATA, method=method).edf
    for y in ("y * 1e-8", "y * 1e8", "y + 1e8"):
        fit = gam(f"I({y}) ~ s(I(x2 * 1e9)) + s(I(x0 * 1e-6 + 1))", DATA, method=method)
        assert_close(fit.edf, edf, rtol=5e-3)


def test_rows_of_zero_weight_do_not_count():
    kept = (DATA.index % 3 > 0).astype(float)
    knots = {"x2": np.linspace(0, 1, 10)}
    fit = gam("y ~ s(x2, bs='cr')", DATA, weights=kept, knots=knots, method="REML")
    fewer = fit.update(data=DATA[kept > 0], weights=None)
    assert_close([fit.dispersion, fit.aic], [fewer.dispersion, fewer.aic], rtol=1e-4)


def test_select_shrinks_an_idle_term_away():
    assert gam(FOUR, logistic_data(500), "binomial", method="REML", select=True).edf["s(x3)"] < 0.5


def test_a_cycle_wraps_round():
    fit = gam("y ~ s(x2, bs='cc')", DATA, knots={"x2": [0, 1]})
    assert_close(fit.predict({"x2": [0, 0.3]}), fit.predict({"x2": [1, -1.7]}))


def test_terms_add_up_to_the_prediction():
    fit = gam("b ~ g + s(x2, by=g) + te(x0, x1) + s(id, bs='re')", DATA, "binomial", method="REML")
    total = fit.predict(DATA, type="terms").sum(axis=1) + fit.coef["(Intercept)"]
    assert_close(total, fit.linear_predictor, atol=1e-8)
    assert_close(pickle.loads(pickle.dumps(fit)).predict(DATA), total, atol=1e-8)
    assert fit.predict(DATA[:0], se_fit=True).empty


def test_aliased_columns_are_named_and_change_no_prediction():
    plain = gam("y ~ x1 + s(x2)", DATA, method="REML")
    with pytest.warns(FitWarning, match=r"I\(2 \* x1\) cannot be told apart"):
        doubled = plain.update(". ~ . + I(2 * x1)")
    with pytest.warns(FitWarning, match="straight line"):
        repeated = plain.update(". ~ . + x2")
    for fit in (doubled, repeated):
        assert fit.coef.isna().sum() == 1
        assert_close(fit.predict(DATA, se_fit=True), plain.predict(se_fit=True), 1e-3, 1e-3)
        assert "Rank: 11/12" in str(fit.summary())


@pytest.mark.parametrize(
    ("formula", "family", "kind", "words"),
    [
        ("I(x1 > 0.5) ~ s(x1)", "binomial", SeparationWarning, "predicted perfectly"),
        ("I(b * (g != 'a')) ~ g + s(x2)", "binomial", SeparationWarning, "predicted perfectly"),
        ("I(0 * y + 1) ~ s(x2)", "gaussian", FitWarning, "constant"),
        ("I(2 * x2) ~ s(x2)", "gaussian", FitWarning, "almost exactly"),
        ("y ~ s(x1, k = 80) + s(x2, k = 80)", "gaussian", FitWarning, "more coefficients"),
        ("y ~ s(x2, k = 2)", "gaussian", FitWarning, "now 3"),
    ],
)
def test_trouble_is_reported(formula, family, kind, words):
    with pytest.warns(kind, match=words):
        fit = gam(formula, DATA, family)
    assert "R-sq" in str(fit.summary())


@pytest.mark.parametrize(
    ("terms", "options", "kind", "words"),
    [
        ("s(x0, df = 4)", {}, FormulaError, "backfit"),
        ("s(x0, 4)", {}, FormulaError, "backfit"),
        ("lo(x0)", {}, FormulaError, "backfit"),
        ("t2(x0, x1)", {}, FormulaError, "Use te"),
        ("s(g)", {}, FormulaError, "needs numbers"),
        ("te(g, x0, bs = c('cr', 're'))", {}, FormulaError, "needs numbers"),
        ("s(x0, x0)", {}, FormulaError, "twice"),
        ("s(x0, bs = 'fs')", {}, FormulaError, 'no basis "fs"'),
        ("s(x0, x1, bs = 'cr')", {}, FormulaError, "one variable"),
        ("s(x0, k = 2.5)", {}, FormulaError, "whole number"),
        ("te(x0, x1, k = c(3, 4, 5))", {}, FormulaError, "each of the 2 margins"),
        ("te(x0, x1, sp = 1)", {}, FormulaError, "needs 2 values"),
        ("s(x0) + s(x0, k = 5)", {}, FormulaError, "adds nothing"),
        ("s(k)", {}, DataError, r"s\(k\) needs at least k = 10 .* k=7"),
        ("s(x0, k = 1e9)", {}, LimitError, "Lower k"),
        ("s(x0)", {"sp": [1, 2]}, ArgumentError, "one for each"),
        ("s(x0)", {"sp": "much"}, ArgumentTypeError, "list of numbers"),
        ("s(x0)", {"method": "RELM"}, ArgumentError, 'Did you mean "REML"'),
        ("s(x0)", {"gamma": 0}, ArgumentError, "positive"),
        ("s(x0)", {"knots": {"x00": [0, 1]}}, ArgumentError, 'Did you mean "x0"'),
        ("s(x0, bs = 'cr')", {"knots": {"x0": [0, 1]}}, ArgumentError, "needs 10 knots"),
        ("s(x0, bs = 'ps')", {"knots": {"x0": [0.4, 1]}}, ArgumentError, "span the data"),
    ],
)
def test_bad_input_names_the_mend(terms, options, kind, words):
    with pytest.raises(kind, match=words):
        gam(f"y ~ {terms}", DATA, **options)


def test_k_check_points_to_a_basis_that_is_too_small():
    fit = gam("accel ~ s(times, k = 4)", datasets.load("mcycle"))
    assert "Double k for s(times)" in " ".join(str(fit.k_check(seed=1)).split())
    assert "Double" not in str(fit.update(". ~ s(times, k = 20)").k_check(seed=1))


def test_k_check_p_value_is_the_share_of_shuffles_with_closer_neighbours():
    fit = gam("y ~ s(x0, k = 5)", DATA)
    ordered = fit.residuals().to_numpy()[np.argsort(DATA["x0"].to_numpy(), kind="stable")]
    shuffled = np.random.default_rng(0).permuted(np.tile(ordered, (20_000, 1)), axis=1)
    share = np.mean(np.sum(np.diff(shuffled) ** 2, axis=1) < np.sum(np.diff(ordered) ** 2))
    assert 0.1 < share < 0.9  # Nearer an end, the comparison would say little.
    p_values = [fit.k_check(seed=seed).to_frame()["p-value"].iloc[0] for seed in range(5)]
    assert np.mean(p_values) == pytest.approx(share, abs=0.04)  # The standard error is 0.012.


@pytest.mark.parametrize(
    "terms",
    [
        "s(g, bs='re', by=id)",
        "s(factor(id), bs='re')",
        "s(id, bs='re') + s(x3, by=id, k=3, m=1)",
        "ti(x3, id, bs=c('cr', 're'))",
    ],
)
def test_every_random_term_is_zero_at_a_new_level(terms):
    fit = pickle.loads(pickle.dumps(gam(f"y ~ s(x2) + {terms}", DATA, method="REML")))
    with pytest.warns(FitWarning, match="population mean"):
        shares = fit.predict(DATA[:3].assign(id=["new", "new", DATA["id"][2]]), type="terms")
    assert not shares.iloc[:2, 1:].to_numpy().any()
    assert_close(shares.iloc[2], fit.predict(type="terms").iloc[2], atol=1e-9)


@pytest.mark.parametrize("terms", ["g + s(x3, g, bs='re')", "s(x3, by=g) + s(g, bs='re')"])
def test_a_new_level_of_a_fixed_effect_is_refused(terms):
    with pytest.raises(DataError, match="did not see"):
        gam(f"y ~ {terms}", DATA).predict({"x3": [0.5], "g": ["new"]})


def test_a_random_margin_is_drawn_as_a_curve_for_each_level():
    fit = gam("y ~ te(g, x3, bs=c('re', 'cr'))", DATA, method="REML")
    ax = fit.plot(ax=pyplot.subplots()[1])
    at_ends = fit.predict({"g": [*"abc"], "x3": [DATA["x3"].max()] * 3}, type="terms")
    assert_close([line.get_ydata()[-1] for line in ax.lines], at_ends.iloc[:, 0])
    assert fit.k_check(seed=1).to_frame()["k-index"].isna().all()
    pyplot.close("all")


def test_plot_has_a_panel_for_each_smooth():
    fit = gam("y ~ g + s(x3, by=g) + te(x0, x2) + s(id, bs='re')", DATA, method="REML")
    figure = fit.plot(residuals=True)
    labels = [ax.get_ylabel() for ax in figure.axes if ax.get_xlabel()]
    assert labels == ["s(x3):ga", "s(x3):gb", "s(x3):gc", "x2", "s(id)"]
    ax = pyplot.subplots()[1]
    assert fit.plot("s(x3):gb", ax=ax) is ax
    pyplot.close("all")
    with pytest.raises(ArgumentError, match="no smooth"):
        fit.plot("x1")


def test_smoothness_path_runs_from_a_line_to_the_whole_basis():
    fit = gam("b ~ s(x1) + s(x2)", DATA, "binomial", method="REML")
    path = fit._model.smoothness_path("s(x2)")
    df = [setting.df for setting in path.settings]
    assert df == sorted(df)
    assert (df[0], df[-1]) == pytest.approx((1, 9), abs=0.15)
    assert path.optimum == path.current
    assert_close(path.settings[path.current].values, path.curve.values)
    assert_close(on_path(fit, path, 5).update().edf["s(x2)"], df[5], rtol=1e-5)


def test_refits_keep_or_choose_the_smoothness():
    fit = gam("y ~ s(x0) + s(x2)", DATA, method="REML")
    curves, rows = fit._model.curves(), np.arange(len(DATA))
    same = refit(fit, rows=rows[::-1])._model.curve_values(curves)
    assert_close(same, np.concatenate([curve.values for curve in curves]), atol=1e-8)
    other = DATA["size"].to_numpy()
    assert_close(refit(fit, y=other).sp, fit.sp)
    assert_close(refit(fit, y=other, reselect=True).edf, fit.update("size ~ .").edf, rtol=1e-6)


def test_cross_validation_predicts_held_out_groups_at_the_population_mean():
    fit = gam("y ~ s(x2) + s(id, bs='re')", DATA)
    assert fit.cross_validate(k=5, cluster="id", seed=1).predictions.count() == len(DATA)


def test_a_summary_is_built_from_the_covariance_given():
    fit = gam("y ~ s(x2) + x0", DATA, method="REML")
    robust = fit.robust_vcov("HC1")
    errors = fit.summary(vcov="HC1").to_frame()["Std. Error"]
    assert_close(errors, np.sqrt(np.diag(robust))[:2])
    own, doubled = (fit.summary(vcov=k * fit.vcov)._describe().tables[1] for k in (1, 2))
    assert_close(own.to_frame()["F"], fit.tidy()["statistic"])
    assert_close(doubled.to_frame()["F"], fit.tidy()["statistic"] / 2)
