import pickle

import numpy as np
import pytest

from nbglm import backfit, glm, lm
from nbglm.errors import ArgumentError, DataError, FitError, FitWarning
from tests.resampling.shared import DATA, MODELS, R
from tests.support import assert_close


@pytest.mark.parametrize("name", R["validation"])
def test_held_out_predictions_match_r(name):
    fit, want = MODELS[name](DATA), R["validation"][name]
    tolerance = 2e-3 if name == "gam" else 1e-4
    assert_close(fit.cross_validate(folds="fold").predictions, want["folds"], tolerance, tolerance)
    assert_close(fit.cross_validate("loo").predictions, want["loo"], tolerance, tolerance)


def test_the_error_is_cv_glms():
    assert_close(MODELS["logit"](DATA).cross_validate(70).error, R["cv_glm"], 1e-6)


def test_losses_are_weighted_means():
    fit = MODELS["grouped"](DATA)
    result = fit.cross_validate(5, loss="misclassification", seed=1)
    wrong = np.where(result.predictions > 0.5, DATA["size"] - DATA["k"], DATA["k"])
    assert result.error == pytest.approx(wrong.sum() / DATA["size"].sum())
    table = pickle.loads(pickle.dumps(result)).to_frame()
    assert table["Training"]["Mean deviance"] == pytest.approx(fit.deviance / DATA["size"].sum())
    own = fit.cross_validate(5, loss=lambda y, mu: abs(y - mu), seed=1)
    assert own.error == table["Cross-validated"]["Mean absolute error"]


def test_the_standard_error_is_that_of_the_fold_means():
    result = lm("y ~ x", DATA).cross_validate(7, seed=1)
    by_fold = ((DATA["y"] - result.predictions) ** 2).groupby(result.folds).mean()
    assert result.se == pytest.approx(by_fold.sem())


def test_folds_are_seeded_even_and_respect_groups():
    line, plane = lm("y ~ x", DATA), backfit("y ~ s(x) + z", DATA)
    folds = line.cross_validate(4, seed=1).folds
    assert folds.equals(plane.cross_validate(4, seed=1).folds)
    assert not folds.equals(line.cross_validate(4, seed=2).folds)
    assert set(folds.value_counts()) == {17, 18}
    spread = line.cross_validate(4, strata="g", seed=1).folds.groupby(DATA["g"]).value_counts()
    assert set(spread) == {5, 6}
    for k in (4, "loo"):
        together = line.cross_validate(k, cluster="id", seed=1).folds
        assert together.groupby(DATA["id"]).nunique().eq(1).all()


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ ns(x, 3)"])
@pytest.mark.parametrize("k", [5, "loo"])
def test_rows_left_out_of_the_fit_take_no_part(formula, k):
    data = DATA.assign(w=DATA["w"] * (DATA["fold"] != 2), x=DATA["x"].mask(DATA["id"] == 3))
    clean = data.query("w > 0 and z < 0.9").dropna()
    fit = lm(formula, data, weights=data["w"], offset=data["z"], subset="z < 0.9")
    result = fit.cross_validate(k, seed=1)
    want = lm(formula, clean, weights="w", offset="z").cross_validate(k, seed=1)
    assert_close(result.predictions.dropna(), want.predictions)
    assert result.error == pytest.approx(want.error)


@pytest.mark.parametrize("formula", ["time ~ x + g", "time ~ poly(x, 2) + g"])
@pytest.mark.parametrize("family", ["gaussian", "Gamma(log)"])
@pytest.mark.parametrize("k", [5, "loo"])
def test_an_unseen_level_is_reported_and_not_guessed(formula, family, k):
    fit = glm(formula, DATA.assign(g=["_first", *DATA["g"][1:]]), family)
    with pytest.warns(FitWarning, match="1 of 70 rows could not be predicted.*lost level"):
        result = fit.cross_validate(k, seed=1)
    assert result.predictions.isna().tolist() == [True] + [False] * 69
    assert np.isfinite(result.error)


def test_an_unseen_combination_is_not_guessed():
    data = DATA.assign(h=(DATA["g"] != "a") & (DATA["z"] > 0.5) | (DATA.index == 0))
    with pytest.warns(FitWarning, match="1 of 70 rows"):
        assert np.isnan(lm("y ~ g * h", data).cross_validate(5, seed=1).predictions[0])


def test_a_separated_fold_is_kept_and_reported():
    data = {"x": np.arange(10), "y": [0, 0, 0, 0, 1, 0, 1, 1, 1, 1]}
    with pytest.warns(FitWarning, match="separation in the fits for 2 of the folds"):
        assert glm("y ~ x", data, "binomial").cross_validate("loo").predictions.count() == 10


def test_a_response_that_depends_on_the_fold_is_refused():
    with pytest.raises(FitError, match="response depends on the other rows"):
        lm("scale(y) ~ x", DATA).cross_validate(seed=1)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"k": 1}, ArgumentError, "2 or more"),
        ({"k": 71}, ArgumentError, "loo"),
        ({"k": "all"}, ArgumentError, "loo"),
        ({"loss": "misclassification"}, ArgumentError, "squared"),
        ({"loss": lambda y, mu: 1.0}, ArgumentError, "each row"),
        ({"folds": np.ones(70)}, DataError, "same value"),
        ({"folds": "fold", "strata": "g"}, ArgumentError, "leave out"),
    ],
)
def test_bad_arguments_are_refused(options, error, words):
    with pytest.raises(error, match=words):
        lm("y ~ x", DATA).cross_validate(**options)
