import math

import numpy as np
import pandas as pd
import pytest
import scipy

from nbglm import bias_variance, datasets, smooth_spline
from nbglm.errors import ArgumentError, DataError, FitError, FitWarning, LimitError, NbglmError
from tests.support import answers, assert_close

R = answers("smoothers")
D = pd.DataFrame(R["data"])


@pytest.mark.parametrize("case", R["splines"], ids=lambda c: f"{c['x']} {c['options']}")
def test_agrees_with_r(case):
    fit = smooth_spline(f"y ~ {case['x']}", D, **dict(case["options"]))
    assert len(fit.knots) == case["knots"]
    if case["x"] == "c" and not case["options"]:
        # GCV is flat to rounding error here, so rounding decides where, within its tolerance of
        # 1e-4 in spar, the search stops. The rest is compared at R's λ.
        chosen, fit = fit, fit.update(lam=case["lam"])
        assert_close(chosen.score, case["score"], 2e-5, 0)
        assert_close(chosen.spar, fit.spar, 0, 1e-4)
    assert_close([fit.df, fit.lam, fit.score], [case[k] for k in ("df", "lam", "score")], 2e-5, 0)
    assert_close(fit.fitted[R["rows"]], case["fitted"], 0, 1e-5)
    assert_close(fit.hat[R["rows"]], case["hat"], 2e-5)
    for order, values in enumerate(case["at"]):
        assert_close(fit.predict(R["at"], deriv=order), values, 2e-5, 2e-5)


def test_text_is_rs():
    cars = datasets.load("cars")
    lines = str(smooth_spline(cars["speed"], cars["dist"], df=4)).splitlines()
    assert lines[2:] == R["spline_text"][2:]


def test_is_the_penalised_natural_spline():
    x = np.linspace(0, 1, 30) ** 2
    y = np.sin(7 * x) + np.cos(90 * x) / 5
    exact = scipy.interpolate.make_smoothing_spline(x, y, lam=1e-4)
    assert_close(smooth_spline(x, y, lam=1e-4).fitted, exact(x), 0, 1e-4)


@pytest.mark.parametrize(("basis", "tolerance"), [("bspline", 1e-9), ("natural", 1e-3)])
def test_matrices_make_the_fit(basis, tolerance):
    fit = smooth_spline("y ~ tied", D, weights="w", df=5)
    parts = fit.matrices(basis)
    N, omega, S = (m.to_numpy() for m in (parts.basis, parts.penalty, parts.smoother))
    weighted = N.T * (D["w"] / D["w"].mean()).to_numpy()
    assert_close(N @ np.linalg.solve(weighted @ N + fit.lam * omega, weighted), S, 0, tolerance)
    assert_close(np.trace(S), fit.df)
    assert_close(S @ D["y"], fit.fitted)
    assert "Penalty Ω" in parts._repr_html_()


def test_a_huge_smoother_matrix_is_refused():
    x = np.arange(40_000.0)
    with pytest.raises(LimitError, match="hat"):
        smooth_spline(x, np.sin(x), df=4).matrices()


def test_bayesian_errors_follow_the_leverages():
    fit = smooth_spline("y ~ a", D, weights="w")
    assert_close(fit.predict(se_fit=True)["se_fit"], fit.sigma * np.sqrt(fit.hat / D["w"]))


def test_a_stiff_spline_is_the_least_squares_line_with_its_errors():
    line, covariance = np.polyfit(D["a"], D["y"], 1, cov=True)
    for fit in (smooth_spline("y ~ a", D, df=2), smooth_spline("y ~ a", D, lam=1e30)):
        assert fit.df == 2
        assert_close(fit.predict([-5, 20]), np.polyval(line, [-5, 20]), 1e-6)
        slope = fit.predict([3], deriv=1, se_fit=True)
        assert_close(slope, [line[0], covariance[0, 0] ** 0.5], 1e-5)


def test_cv_is_leaving_each_row_out():
    d = datasets.load("sim_curve")
    fit = smooth_spline("y ~ x", d, lam=1e-3, criterion="cv")
    errors = []
    for i in range(len(d)):
        weights = (np.arange(len(d)) != i).astype(float)
        errors.append(d["y"][i] - fit.update(weights=weights).fitted[i])
    assert_close(fit.score, np.mean(np.square(errors)), 1e-6)


@pytest.mark.parametrize("criterion", ["gcv", "cv", "aic", "cp"])
def test_each_criterion_is_at_its_minimum(criterion):
    fit = smooth_spline("y ~ a", D, criterion=criterion)
    table = fit.criteria().to_frame().query("df < 30")
    assert_close(table.loc[table[criterion].idxmin(), "df"], fit.df)


def test_all_knots_on_many_points_finds_the_smooth_fit():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=30_000)
    y = np.sin(8 * x) + rng.normal(size=len(x))
    few, every = smooth_spline(x, y), smooth_spline(x, y, all_knots=True)
    assert_close(every.df, few.df, 2e-3)
    assert_close(every.fitted, few.fitted, 0, 1e-3)
    assert_close(smooth_spline(x, y, df=4, all_knots=True).df, 4, 1e-5)


def test_df_is_met_when_knots_are_skewed():
    x = np.random.default_rng(1).lognormal(sigma=2, size=3000)
    assert_close(smooth_spline(x, np.log(x), df=3.5).df, 3.5, 1e-3)


def test_a_line_or_a_constant_gets_two_df():
    assert smooth_spline(D["a"], 3 * D["a"] + 1).df == 2
    assert_close(smooth_spline(D["a"], np.full(len(D), 7.0)).fitted, np.full(len(D), 7))


def test_four_points_can_be_interpolated():
    assert_close(smooth_spline([1, 2, 4, 7], [1, 3, 2, 5], df=4).fitted, [1, 3, 2, 5], 0, 5e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"df": 1.5}, "at least a line"), ({"df": 80}, "all_knots")],
)
def test_a_df_out_of_reach_is_said(options, words):
    with pytest.warns(FitWarning, match=words):
        smooth_spline("y ~ a", D, **options)


def test_doubtful_choices_are_said():
    with pytest.warns(FitWarning, match="ties"):
        smooth_spline("y ~ tied", D, criterion="cv")
    with pytest.warns(FitWarning, match="follows any noise"):
        smooth_spline(np.arange(12), np.sin(np.arange(12)))


@pytest.mark.parametrize(
    ("x", "y", "options", "error", "words"),
    [
        ([1, 2, 3, 3], [1, 2, 3, 4], {}, DataError, "four distinct"),
        ([1, 2, 3, 4], [1, 2, 3], {}, DataError, "same length"),
        ([1, 2, 3, np.inf], [1, 2, 3, 4], {}, DataError, "nfinite"),
        (list("abcd"), [1, 2, 3, 4], {}, DataError, "needs numbers"),
        (D["a"], D["y"], {"df": 4, "spar": 1}, ArgumentError, "only one"),
        (D["tied"], D["y"], {"df": 15}, ArgumentError, "14 distinct"),
        (D["a"], D["y"], {"lam": -1}, ArgumentError, "above 0"),
        (D["a"], D["y"], {"criterion": "bic"}, ArgumentError, "choices"),
        (D["a"], D["y"], {"weights": -D["w"]}, DataError, "negative"),
        (D["tied"], D["y"], {"lam": 1e-60}, FitError, "too small"),
        (D["tied"], D["y"], {"spar": -900}, FitError, "too small"),
    ],
)
def test_bad_input(x, y, options, error, words):
    with pytest.raises(error, match=words):
        smooth_spline(x, y, **options)


def test_bias_and_variance_match_the_smoother_matrix():
    x = np.linspace(0, 6, 40)
    study = bias_variance(np.sin, x, sigma=0.5, df=[3, 6, 20], repeats=4000, seed=2)
    table = study.to_frame()
    for row in table.itertuples():
        S = smooth_spline(x, np.sin(x), lam=row.lam).matrices().smoother.to_numpy()
        assert_close(row.variance, 0.25 * np.sum(S**2) / len(x), 0.04)
        assert_close(row.squared_bias, np.mean((S @ np.sin(x) - np.sin(x)) ** 2), 0.02, 2e-4)
    assert_close(table["mse"], table["squared_bias"] + table["variance"])
    assert_close(study.best_df, 6)


def test_the_true_curve_may_be_given_several_ways():
    x = np.linspace(0, 6, 20)
    truths = np.sin, np.sin(x), "sin(x)", math.sin
    first, *others = (bias_variance(f, x, repeats=5, seed=1).to_frame() for f in truths)
    for other in others:
        assert_close(other, first)
    with pytest.raises(NbglmError, match="from 2 to 20"):
        bias_variance(np.sin, x, df=[30])


def test_aic_with_no_useful_minimum_says_so():
    with pytest.warns(FitWarning, match="AIC chose 12.5 df"):
        fit = smooth_spline("y ~ x", datasets.load("sim_curve"), criterion="aic")
    assert fit.score < fit.update(df=2.1, criterion="aic").score
