import pickle

import joblib
import numpy as np
import pytest

from nbglm import backfit, datasets, empirical_logit, gam, glm, lm, loess, smooth_spline
from nbglm.errors import ArgumentError, DataError, FitError, FitWarning, SeparationWarning
from tests.resampling.shared import DATA, MODELS, R, assert_as_boot, resamples
from tests.support import assert_close

ROWS = resamples(70)
NEW = DATA.iloc[:3]


@pytest.mark.parametrize("name", R["pairs"])
def test_pairs_match_r(name):
    boot = MODELS[name](DATA).bootstrap(indices=ROWS)
    assert_as_boot(boot, R["pairs"][name], 1e-9 if name == "weighted" else 3e-5)


def test_weighted_residuals_match_r():
    assert_as_boot(MODELS["weighted"](DATA).bootstrap("residual", indices=ROWS), R["residual"])


def test_clusters_match_r():
    boot = MODELS["weighted"](DATA).bootstrap(cluster="id", indices=resamples(14))
    assert_as_boot(boot, R["clusters"])


@pytest.mark.parametrize("method", ["pairs", "residual", "wild", "parametric"])
def test_a_longer_run_begins_with_the_shorter(method):
    fit = glm("time ~ x + g", DATA, link="log")
    long, short = (fit.bootstrap(method, B, seed=1).replicates for B in (1100, 513))
    assert long[:513].equals(short)


@pytest.mark.parametrize("name", ["weighted", "logit", "grouped", "rate", "gamma_log", "firth"])
@pytest.mark.parametrize("method", ["pairs", "parametric"])
def test_real_refits_agree_with_batches(name, method):
    fit = MODELS[name](DATA)
    whole = fit.bootstrap(method, 12, seed=1, statistic=lambda refit: refit.coef)
    assert_close(whole.replicates, fit.bootstrap(method, 12, seed=1).replicates, atol=1e-4)


@pytest.mark.parametrize("name", ["weighted", "grouped", "rate", "negative_binomial"])
def test_a_refit_is_a_real_fit(name):
    def figures(fit):
        new = fit.predict(NEW, offset=np.zeros(3) if name == "rate" else None)
        smaller = fit.update("~ . - x")
        own = [fit.aic, fit.null_deviance, fit.hat.max(), fit.augment()["x"].sum(), smaller.aic]
        return [*new, *own, *fit.fitted.index[:3], fit.drop1().to_frame().loc["x", "AIC"]]

    boot = MODELS[name](DATA).bootstrap(statistic=figures, indices=ROWS[:3])
    assert_close(boot.replicates, [figures(MODELS[name](DATA.iloc[r])) for r in ROWS[:3]], 1e-4)


def test_updating_a_refit_keeps_its_simulated_response():
    fit = lm("log(time) ~ x + z", DATA)

    def gap(refit):
        y = refit.fitted + refit.residuals()
        return [refit.update("~ 1").coef.iloc[0] - y.mean(), y.mean()]

    boot = fit.bootstrap("wild", 5, statistic=gap, seed=1)
    assert_close(boot.replicates[0], np.zeros(5))
    assert boot.se[1] > 0.01
    with pytest.raises(FitError, match="cannot be updated"):
        fit.bootstrap("wild", 5, statistic=lambda refit: refit.update("y ~ .").coef)


def test_newton_refits_use_the_observed_information():
    def fitted(data):
        return glm("hit ~ x", data, "binomial", link="cloglog", method="newton")

    boot = fitted(DATA).bootstrap(indices=ROWS[:4])
    assert_close(boot._kept[:, 2:], [fitted(DATA.iloc[r]).se for r in ROWS[:4]], 1e-5)


def test_wild_errors_are_the_sandwich():
    fit = lm("y ~ x", DATA, weights="w")
    X = np.column_stack([np.ones(70), DATA["x"]])
    pull = np.linalg.solve(X.T * DATA["w"].to_numpy() @ X, X.T * DATA["w"].to_numpy())
    pull *= (fit.residuals() / np.sqrt(1 - fit.hat)).to_numpy()
    assert_close(fit.bootstrap("wild", 20000, seed=1).se, np.hypot.reduce(pull, 1), 0.02)
    clustered = np.hypot.reduce(pull.reshape(2, 5, 14).sum(axis=1), 1)
    assert_close(fit.bootstrap("wild", 20000, seed=1, cluster="id").se, clustered, 0.02)


@pytest.mark.parametrize(
    "fit",
    [
        *(MODELS[name](DATA) for name in ("weighted", "grouped", "rate", "gamma_log")),
        glm(
            "count / size ~ x",
            DATA.assign(count=DATA["size"] * DATA["k"]),
            "poisson",
            weights="size",
        ),
        glm("cbind(k, size - k) ~ x", DATA, "binomial", weights="fold"),
        glm("time ~ x", DATA, "inverse.gaussian", link="log"),
        empirical_logit("cbind(k, size - k) ~ x", DATA),
    ],
    ids=lambda fit: fit.family,
)
def test_parametric_errors_are_the_models_own(fit):
    assert_close(fit.bootstrap("parametric", 4000, seed=1).se, fit.se, rtol=0.06)


def test_theta_is_estimated_again():
    fit = MODELS["negative_binomial"](DATA)
    boot = fit.bootstrap("parametric", 40, statistic=lambda refit: np.log(refit.theta), seed=1)
    assert 0.15 < boot.se < 0.6


@pytest.mark.parametrize("method", ["pairs", "residual", "wild", "parametric"])
def test_rows_without_weight_or_values_take_no_part(method):
    data = DATA.assign(w=DATA["w"] * (DATA["fold"] != 2), x=DATA["x"].mask(DATA["id"] == 3))
    clean = data[data["w"] > 0].dropna()
    name = {"pairs": "cluster", "residual": "strata", "wild": "cluster"}.get(method)

    def run(rows, **options):
        groups = {name: rows["id"].to_numpy()} if name else {}
        fit = lm("y ~ x", rows, weights="w", na_action="exclude")
        return fit.bootstrap(method, 9, seed=1, **groups, **options).replicates

    assert_close(run(data), run(clean))
    assert_close(run(data, statistic=lambda refit: refit.coef), run(clean))


def test_residuals_stay_in_their_strata():
    data = DATA.assign(y=DATA["z"] * np.where(DATA["g"] == "a", 100, 1))
    boot = lm("y ~ g - 1", data).bootstrap("residual", strata="g", seed=1)
    assert_close(boot.se, data.groupby("g")["y"].sem(), rtol=0.1)
    assert (boot.bias.abs() < 0.15 * boot.se).all()


def test_an_aliased_column_stays_missing():
    with pytest.warns(FitWarning, match="aliased"):
        fit = glm("hit ~ x + I(2 * x) + z", DATA, "binomial")
    boot = fit.bootstrap(indices=ROWS)
    assert boot.failures.empty
    ends = boot.confint("bca", level=0.9)
    assert ends.iloc[2].isna().all()
    assert_close(ends.dropna(), R["pairs"]["logit"]["bca"], atol=3e-5)
    assert len(boot.plot().axes) == 3


@pytest.mark.parametrize("rare", ["_first", "last"])
def test_a_lost_level_fails_its_replicate(rare):
    fit = lm("y ~ x + g", DATA.assign(g=[rare, rare, *DATA["g"][2:]]))
    with pytest.warns(FitWarning, match="lost level"):
        boot = fit.bootstrap(indices=ROWS)
    assert boot.replicates["x"].isna().tolist() == (ROWS > 1).all(axis=1).tolist()
    assert fit.bootstrap(strata="g", seed=1).failures.empty


def test_separated_replicates_are_exactly_those_that_fail():
    cars = datasets.load("mtcars")
    rows = resamples(32)
    with pytest.warns(FitWarning, match="separation"):
        boot = glm("am ~ wt", cars, "binomial").bootstrap(indices=rows)
    wt, manual = cars["wt"].to_numpy()[rows], cars["am"].to_numpy()[rows] == 1
    apart = np.where(manual, wt, 0).max(axis=1) <= np.where(manual, 9, wt).min(axis=1)
    assert boot.replicates["wt"].isna().tolist() == apart.tolist()
    assert boot.failures.to_dict() == {"separation": apart.sum()}


def test_a_replicate_that_overshoots_is_fitted_again():
    cars = datasets.load("mtcars")
    fit = glm("am ~ wt + hp", cars, "binomial")
    with pytest.warns(FitWarning, match="separation"):
        boot = fit.bootstrap(B=299, seed=1)
    assert list(boot.failures.index) == ["separation"]
    assert boot.replicates.abs().max().max() < 1000


def test_a_row_of_leverage_one_gives_no_residual():
    fit = lm("y ~ g - 1", DATA.assign(g=["lone", *DATA["g"][1:]]))
    assert_close(fit.bootstrap("residual", 4000, seed=1).se, fit.se, rtol=0.06)
    with pytest.warns(FitWarning, match="leverage 1"):
        assert fit.bootstrap("wild", seed=1).se["glone"] < 1e-12
    with pytest.raises(ArgumentError, match="leverage 1"):
        fit.bootstrap("residual", indices=ROWS)


@pytest.mark.parametrize(
    ("name", "method", "options", "error", "words"),
    [
        ("logit", "residual", {}, ArgumentError, '"parametric" or "pairs"'),
        ("gamma", "wild", {}, ArgumentError, '"parametric" or "pairs"'),
        ("quasi", "residual", {}, ArgumentError, 'Use the "pairs"'),
        ("quasi", "parametric", {}, ArgumentError, '"pairs"'),
        ("weighted", "residual", {"cluster": "id"}, ArgumentError, '"pairs" or "wild"'),
        ("weighted", "wild", {"strata": "g"}, ArgumentError, "strata"),
        ("weighted", "wild", {"indices": ROWS}, ArgumentError, "draws none"),
        ("weighted", "pairs", {"reselect": True}, ArgumentError, "no smooths"),
        ("weighted", "pairs", {"se": len}, ArgumentError, "statistic="),
        ("weighted", "pairs", {"cluster": [1, 2]}, DataError, "70 rows"),
        ("weighted", "pair", {}, ArgumentError, 'Did you mean "pairs"'),
        ("weighted", 2000, {}, ArgumentError, "B="),
    ],
)
def test_an_unsuitable_scheme_is_refused(name, method, options, error, words):
    with pytest.raises(error, match=words):
        MODELS[name](DATA).bootstrap(method, **options)


def test_a_separated_fit_is_refused():
    with pytest.warns(SeparationWarning):
        fit = glm("I(x > 0) ~ x", DATA, "binomial")
    with pytest.raises(FitError, match="firth"):
        fit.bootstrap()


SMOOTHERS = {
    "smooth_spline": lambda: smooth_spline(DATA["x"], DATA["y"], df=5),
    "loess": lambda: loess("y ~ x", DATA, weights="w"),
    "gam": lambda: gam("y ~ s(x) + s(z) + g", DATA, method="REML"),
    "backfit": lambda: backfit("y ~ s(x, 3) + g", DATA),
}


@pytest.mark.parametrize("name", SMOOTHERS)
@pytest.mark.parametrize("method", ["pairs", "residual", "wild", "parametric"])
def test_a_smoother_gets_bands(name, method):
    fit = SMOOTHERS[name]()
    boot = pickle.loads(pickle.dumps(fit.bootstrap(method, 60, seed=1)))
    bands, curve = boot.bands(level=0.8), fit._model.curves()[0]
    own = bands[bands["term"] == curve.term]
    assert_close(own["fit"], curve.values, atol=1e-8)
    assert 0.5 < np.median(own["se_fit"] / curve.se) < 1.5
    ends = bands[["simultaneous_lwr", "lwr", "upr", "simultaneous_upr"]].to_numpy()
    assert (np.diff(ends) >= 0).all()
    assert_close(boot.confint(level=0.8), ends[:, 1:3])


def test_bands_display_as_a_plot_with_a_table():
    boot = SMOOTHERS["gam"]().bootstrap("wild", 50, seed=1)
    assert "<img" in boot._repr_html_()
    assert "Simultaneous band for s(z)" in str(boot)
    assert len(boot.plot("s(z)").axes) == 1


@pytest.mark.parametrize("method", ["pairs", "residual"])
def test_smoothness_is_chosen_again_only_if_asked(method):
    fit = gam("accel ~ s(times)", datasets.load("mcycle"))
    kept, chosen = (
        fit.bootstrap(method, 5, statistic=lambda refit: refit.sp, reselect=again, seed=1)
        for again in (False, True)
    )
    assert kept.se.iloc[0] < 1e-9 * kept.estimate.iloc[0] < 1e-6 * chosen.se.iloc[0]


@pytest.mark.parametrize("name", SMOOTHERS)
def test_a_smoothers_refit_has_the_resampled_rows(name):
    def figures(refit):
        return [*refit.fitted.index[:3], refit.update().fitted.index[0], len(refit.predict(NEW))]

    replicates = SMOOTHERS[name]().bootstrap(statistic=figures, indices=ROWS[:2]).replicates
    assert_close(replicates, [[*row[:3], row[0], 3] for row in ROWS[:2]])


@pytest.mark.parametrize("function", [gam, backfit])
def test_an_additive_logistic_model_fails_by_separation(function):
    data = DATA.assign(g=np.where(np.arange(70) < 6, "rare", "usual"))
    data.loc[:5, "hit"] = [0, 1, 1, 1, 1, 1]
    with pytest.warns(FitWarning, match="failed"):
        boot = function("hit ~ s(x) + g", data, "binomial").bootstrap(indices=ROWS[:12])
    mixed = (ROWS[:12] == 0).any(axis=1) & np.isin(ROWS[:12], range(1, 6)).any(axis=1)
    assert boot.replicates.iloc[:, 0].notna().tolist() == mixed.tolist()


@pytest.mark.parametrize("n", [21_000, 61_000])
@pytest.mark.parametrize(
    ("family", "method"),
    [
        ("binomial", "pairs"),
        ("binomial", "parametric"),
        ("gaussian", "pairs"),
        ("gaussian", "wild"),
    ],
)
def test_batches_of_long_data_are_their_single_fits(monkeypatch, family, method, n):
    rng = np.random.default_rng(2)
    data = {"x": rng.standard_normal(n), "y": rng.integers(2, size=n)}
    fit = glm("y ~ x", data, family, weights=rng.integers(1, 3, n))
    singles = fit.bootstrap(method, 12, seed=1, statistic=lambda refit: refit.coef).replicates
    batched = fit.bootstrap(method, 12, seed=1).replicates
    assert_close(batched, singles, atol=1e-7)
    with joblib.parallel_config("threading"):
        assert fit.bootstrap(method, 11, seed=1, n_jobs=2).replicates.equals(batched[:11])
    monkeypatch.setattr("nbglm.core.batched._MOST_PRODUCTS", 0)
    assert_close(fit.bootstrap(method, 12, seed=1).replicates, batched, atol=1e-12)
