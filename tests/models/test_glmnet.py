"""Penalised fits: R's answers, the optimality conditions, and what a user does with them."""

import numpy as np
import pandas as pd
import pytest

from nbglm import compare, datasets, glm, glmnet
from nbglm.errors import (
    ArgumentError,
    ArgumentTypeError,
    DataError,
    DataWarning,
    FitError,
    FitWarning,
    FormulaError,
    UndefinedError,
)
from tests.support import answers, assert_close, refit

FAMILIES = ["gaussian", "binomial", "poisson"]


@pytest.fixture
def cars():
    return datasets.load("mtcars")


def simulated(family, n, p):
    rng = np.random.default_rng(n + p)
    X = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    eta = (X[:, 0] - X[:, 1]) / 2
    draws = {
        "gaussian": rng.normal(5 * eta),
        "binomial": 1 * (rng.logistic(eta) > 0),
        "poisson": rng.poisson(np.exp(eta)),
    }
    return pd.DataFrame(X * rng.uniform(0.1, 10, p) + 3).add_prefix("x").assign(y=draws[family])


def violation(fit, beta, lam):
    """How far some coefficients are from the Karush–Kuhn–Tucker conditions."""
    model = fit._model
    X, y = model.frame.X.to_array(), model.response.y
    w = model.response.weights / model.response.weights.sum()
    offset = 0 if model.frame.offset is None else model.frame.offset
    left = w * (y - model.family.link.inverse(X @ beta + offset))
    centred = (X - w @ X)[:, 1:]
    sd = np.sqrt(w @ centred**2)
    unit = np.sqrt(np.cov(y - offset, aweights=w, ddof=0)) if fit.family == "gaussian" else 1
    b, l1 = beta[1:] * sd, lam * fit.alpha
    slope = left @ centred / sd - lam * (1 - fit.alpha) * b / unit
    excess = np.where(b != 0, np.abs(slope - l1 * np.sign(b)), np.abs(slope) - l1)
    return max(abs(left.sum()), excess.max()) / unit


@pytest.mark.parametrize("r", answers("glmnet")["cases"], ids=lambda r: r["formula"])
def test_the_path_and_its_error_are_rs(r):
    data = datasets.load(r["data"])
    options = {"alpha": r["alpha"], "weights": r.get("weights")}
    folds = np.arange(len(data)) % r["folds"]
    fit = glmnet(r["formula"], data, r["family"], lam="min", folds=folds, **options)
    curve = fit.error_curve.to_frame()
    assert_close(curve["lam"], r["lam"], 1e-7)
    assert_close(curve["error"], r["error"], 1e-4)
    assert_close(curve["std_error"], r["se"], 1e-3)
    assert_close([fit.lam_min, fit.lam_1se], r["chosen"], 1e-7)
    assert_close(fit.coef, r["coef"], 1e-4, 1e-7)
    assert_close(
        [fit.null_deviance, fit.deviance_explained], [r["null_deviance"], r["explained"]], 1e-6
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("alpha", [1, 0.05, 0])
@pytest.mark.parametrize(("n", "p"), [(120, 15), (30, 45), (24, 300)])
def test_every_fit_is_optimal(family, alpha, n, p):
    rows = np.arange(n)
    options = {"weights": rows % 4, "offset": np.sin(rows) / 3, "folds": rows % 3}
    fit = glmnet("y ~ .", simulated(family, n, p), family, alpha=alpha, **options)
    path = fit.path.coef
    assert (
        max(violation(fit, beta.to_numpy(), lam) for lam, beta in path.iloc[::9].iterrows()) < 1e-4
    )
    far = fit.at(path.index[-1] / 10)
    assert far.converged
    assert violation(far, far.coef.to_numpy(), far.lam) < 1e-8


@pytest.mark.parametrize("family", FAMILIES)
def test_copies_of_a_column_share_its_coefficient(family):
    data = simulated(family, 60, 4)
    fit = glmnet("y ~ .", data.assign(copy=-2 * data["x0"], flat=0.1), family, lam=0.01)
    plain = glmnet("y ~ .", data, family, lam=0.01)
    assert_close(fit.fitted, plain.fitted, 1e-7)
    assert (fit.coef["flat"], fit.df) == (0, plain.df)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_penalty_is_glm(family):
    data = simulated(family, 80, 5)
    fit, plain = glmnet("y ~ .", data, family, lam=0), glm("y ~ .", data, family)
    assert_close(fit.coef, plain.coef, 1e-6)
    assert_close(fit.hat, plain.hat, 1e-3)
    assert_close(fit.null_deviance, plain.null_deviance)
    for kind in ("deviance", "pearson", "working", "response"):
        assert_close(fit.residuals(kind), plain.residuals(kind), 1e-5)


@pytest.mark.parametrize(("family", "p"), [("poisson", 5), ("binomial", 60)])
def test_leverage_is_the_slope_of_a_mean_in_its_own_response(family, p):
    fit = glmnet("y ~ .", simulated(family, 30, p), family, alpha=0.02, lam=0.2)
    y = fit._model.response.y.copy()
    row = int(np.argmin(y))
    y[row] += 1e-4
    assert_close((refit(fit, y=y).fitted - fit.fitted)[row] / 1e-4, fit.hat[row], 1e-3)


def test_units_and_origins_do_not_matter(cars):
    fit = glmnet("mpg ~ wt + hp + qsec", cars, alpha=0.5, seed=1)
    moved = fit.update("I(1e6 * mpg + 1e12) ~ I(wt / 1e9) + I(hp + 1e9) + qsec")
    assert_close(moved.lam, 1e6 * fit.lam)
    assert_close(moved.coef.iloc[1:], fit.coef.iloc[1:] * [1e15, 1e6, 1e6], 1e-6)


def test_a_fold_may_hold_a_wild_value_or_all_of_a_level(cars):
    cars.loc[cars.index[0], "hp"] = 1e9
    formula, folds, lams = "mpg ~ hp + wt + I(carb == 8)", np.arange(32) % 4, [2, 1, 0.5]
    curve = glmnet(formula, cars, lam=[*lams, 1e-9], folds=folds).error_curve.to_frame()
    for lam, error in zip(lams, curve["error"], strict=False):
        by_hand = [
            glmnet(formula, cars[folds != k], lam=lam).predict(cars[folds == k])
            - cars["mpg"][folds == k]
            for k in range(4)
        ]
        assert_close(error, np.mean(np.square(by_hand)), 1e-6)


def test_weights_count_rows(cars):
    repeated = cars.iloc[np.repeat(np.arange(32), cars["carb"] - 1)]
    fit = glmnet("vs ~ wt + hp", cars, "binomial", alpha=0.5, lam=0.05, weights="carb - 1")
    assert_close(fit.coef, glmnet("vs ~ wt + hp", repeated, "binomial", alpha=0.5, lam=0.05).coef)


def test_update_keeps_the_folds_and_the_rule(cars):
    fit = glmnet("mpg ~ .", cars)
    assert (
        fit.lam
        == fit.lam_1se
        == fit.update().lam
        == glmnet("mpg ~ .", cars, seed=fit._call.options["seed"]).lam
    )
    assert fit.update(lam="lambda.min").lam == fit.at("min").update().lam == fit.lam_min
    assert fit.at(0.3).update("~ . - wt").lam == 0.3


def test_a_given_lam_fits_no_path_until_one_is_asked_for(cars):
    fit = glmnet("mpg ~ .", cars, lam=0.5, seed=2)
    assert "cross-validation" not in str(fit)
    assert "validated" not in vars(fit._model.search)
    assert fit.lam_min == glmnet("mpg ~ .", cars, seed=2).lam_min


def test_a_dot_that_sweeps_in_the_folds_is_named(cars):
    with pytest.warns(DataWarning, match="is also a predictor"):
        glmnet("mpg ~ .", cars, lam=1, folds="gear")


def test_a_list_that_ends_too_soon_is_named(cars):
    with pytest.warns(FitWarning, match="Add smaller values"):
        assert glmnet("mpg ~ .", cars, lam=[3, 5, 4], seed=1).lam_min == 3


@pytest.mark.parametrize("formula", ["mpg ~ wt + hp + qsec", "mpg ~ poly(wt, 2) + hp"])
def test_cross_validate_chooses_lam_again_without_each_fold(cars, formula):
    outer, inner = np.arange(32) % 2, np.arange(32) % 5
    held_out = glmnet(formula, cars, folds=inner).cross_validate(folds=outer).predictions
    half = glmnet(formula, cars[outer == 1], folds=inner[outer == 1])
    assert_close(held_out[outer == 0], half.predict(cars[outer == 0]))


def test_cross_validate_predicts_with_more_columns_than_rows():
    data, folds = simulated("gaussian", 24, 60), np.arange(24) % 3
    held_out = glmnet("y ~ .", data, lam=0.5).cross_validate(folds=folds).predictions
    by_hand = glmnet("y ~ .", data[folds > 0], lam=0.5).predict(data[folds == 0])
    assert_close(held_out[folds == 0], by_hand)


def test_compare_shows_the_estimates_and_the_penalty(cars):
    fit = glmnet("mpg ~ wt + gear", cars, lam=1)
    table = compare(glm("mpg ~ wt + gear", cars), fit)
    assert_close(table.to_frame().iloc[:, 1][fit.coef.index], fit.coef)
    assert "(lasso, gaussian, λ = 1)" in str(table)
    assert "Smooths" not in str(table)


def test_the_bootstrap_holds_lam_and_says_what_it_is_not(cars):
    fit, rows = glmnet("mpg ~ wt + hp", cars, seed=1), np.arange(128).reshape(4, 32) ** 2 % 31
    boot = fit.bootstrap(indices=rows)
    by_hand = [glmnet("mpg ~ wt + hp", cars.iloc[chosen], lam=fit.lam).coef for chosen in rows]
    assert_close(boot.se, np.std(by_hand, axis=0, ddof=1))
    assert "They are not confidence intervals" in " ".join(str(boot).split())
    for method in ("residual", "wild", "parametric"):
        assert (fit.bootstrap(method, 5, seed=1).se > 0).all()


def test_the_summary_lists_what_is_kept_and_has_no_tests(cars):
    fit = glmnet("mpg ~ .", cars, lam=2)
    assert list(fit.summary().to_frame().index) == list(fit.coef.index[fit.coef != 0])
    assert "At zero: disp" in str(fit)
    assert not {"se", "vcov", "confint", "aic"} & set(dir(fit))
    assert_close(fit.tidy()["standardised"][5], fit.coef["wt"] * cars["wt"].std(ddof=0))
    assert fit.glance()[["nonzero", "df"]].to_numpy().tolist() == [[3, 4]]


def test_the_explorer_starts_at_the_fit_and_goes_home_to_the_least_error(cars):
    fit = glmnet("mpg ~ .", cars, lam=0.123, seed=1)
    explorer = fit.explore()
    assert explorer.result is fit
    explorer.button.click()
    assert_close(explorer.result.coef, fit.path.coef.loc[fit.lam_min], 1e-6)
    assert [axes.get_xscale() for axes in fit.plot().axes] == ["log", "log"]


@pytest.mark.parametrize(
    ("formula", "options", "error", "words"),
    [
        ("mpg ~ wt", {"alpha": 2}, ArgumentError, "weight is lam="),
        ("mpg ~ wt", {"lam": -1}, ArgumentError, "0 or more"),
        ("mpg ~ wt", {"lam": "best"}, ArgumentError, "1se"),
        ("mpg ~ wt", {"lam": [1, np.nan]}, ArgumentError, "positive numbers"),
        ("mpg ~ wt", {"folds": 33}, ArgumentError, "from 3 to 32"),
        ("mpg ~ wt", {"folds": "am"}, DataError, "at least 3 folds"),
        ("mpg ~ wt", {"nfolds": 5}, ArgumentTypeError, "Write folds="),
        ("mpg ~ wt", {"family": "Gamma"}, ArgumentError, "use glm"),
        ("am ~ wt", {"family": "binomial(probit)"}, ArgumentError, "probit link"),
        ("mpg ~ 1", {}, FormulaError, "no predictor"),
        ("mpg ~ I(0 * wt)", {}, FitError, "predictors that vary"),
        ("I(0 * mpg + 0.1) ~ wt", {}, FitError, "is constant"),
        ("I(carb == 8) ~ wt", {"family": "binomial"}, FitError, "one of the folds"),
        ("mpg ~ .^2", {"lam": 0}, FitError, "no one answer"),
        ("I(wt > 3) ~ wt", {"family": "binomial", "lam": 0}, FitError, "separated"),
    ],
)
def test_bad_input_is_named(cars, formula, options, error, words):
    with pytest.raises(error, match=words):
        glmnet(formula, cars, **options)


def test_an_unknown_family_is_offered_only_those_that_fit(cars):
    with pytest.raises(ArgumentError, match=r"binomial and poisson families.*not 'multinomial'"):
        glmnet("gear ~ wt + hp", cars, "multinomial")


@pytest.mark.parametrize("name", ["se", "confint", "anova", "marginal_effects"])
def test_what_needs_standard_errors_says_why_it_is_missing(cars, name):
    with pytest.raises(UndefinedError, match="no standard errors"):
        getattr(glmnet("mpg ~ wt + hp", cars, lam=1), name)


def test_a_rule_keeps_the_users_values_of_lambda():
    fit = glmnet("mpg ~ .", datasets.load("mtcars"), lam=[4, 2, 0.7, 0.01], seed=1).at("min")
    assert fit.update().lam == fit.lam == 0.7
