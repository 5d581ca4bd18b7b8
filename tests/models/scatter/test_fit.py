"""What smooth_spline, loess and lowess have in common."""

import pickle

import numpy as np
import pandas as pd
import pytest

from nbglm import loess, lowess, smooth_spline
from nbglm.errors import ArgumentTypeError, DataError
from tests.support import answers, assert_close, on_path, refit

D = pd.DataFrame(answers("smoothers")["data"]).rename(index=lambda i: f"r{i}")

pytestmark = pytest.mark.parametrize("smoother", [smooth_spline, loess, lowess])


def test_missing_rows_are_dropped_and_labels_kept(smoother):
    fit = smoother("y ~ gappy", D)
    assert list(fit.fitted.index) == list(D.dropna().index)
    assert_close(fit.fitted + fit.residuals(), D.dropna()["y"])
    assert "2 dropped" in fit._repr_html_()
    assert_close(fit.predict(D)[fit.fitted.index], fit.fitted)
    assert fit.predict([50, np.nan]).isna().tolist() == [False, True]
    assert fit.predict([]).empty


@pytest.mark.parametrize(("scale", "shift"), [(2.0**-600, 0), (2.0**600, 0), (1, 2.0**30)])
def test_the_scale_of_x_does_not_matter(smoother, scale, shift):
    d = D.assign(a=np.round(D["a"] * 1024))
    plain, moved = smoother("y ~ a", d), smoother("y ~ a", d.assign(a=d["a"] * scale + shift))
    assert_close(moved.predict(se_fit=True), plain.predict(se_fit=True), 1e-5, 1e-7)


def test_intervals(smoother):
    fit = smoother("y ~ a", D)
    mean, new = (fit.predict([4], se_fit=True, interval=k) for k in ("confidence", "prediction"))
    assert list(mean) == ["fit", "se_fit", "lwr", "upr"]
    multiple = (mean["upr"] - mean["fit"]) / mean["se_fit"]
    assert 1.98 < multiple[0] < 2
    assert_close(new["upr"] - new["fit"], multiple * np.hypot(mean["se_fit"], fit.sigma))


def test_frames(smoother):
    fit = smoother("y ~ a", D)
    assert fit.tidy()[["term", "edf"]].values.tolist() == [["a", fit.df]]
    assert list(fit.glance())[-6:] == ["log_lik", "aic", "bic", "deviance", "df_residual", "nobs"]
    assert_close(fit.augment()["hat"].sum(), fit.df)
    assert_close(fit.augment([3, 4])["fitted"], fit.predict({"a": [3, 4]}))


def test_is_immutable_and_pickles(smoother):
    data = D.copy()
    fit = smoother("y ~ a", data)
    data.loc[:, "y"] = 0.0
    with pytest.raises(AttributeError):
        fit.df = 3
    copy = pickle.loads(pickle.dumps(fit))
    assert_close(copy.predict(se_fit=True), smoother("y ~ a", D).predict(se_fit=True))


def test_update(smoother):
    fit = smoother("y ~ a", D)
    assert_close(fit.update("~ b", data=D[:50]).fitted, smoother("y ~ b", D[:50]).fitted)
    with pytest.raises(ArgumentTypeError, match="smoothness"):
        fit.update(smoothness=1)


def test_plot_draws_the_curve(smoother):
    fit = smoother("y ~ a", D)
    x, y = max(fit.plot().axes[0].lines, key=lambda line: len(line.get_xdata())).get_data()
    assert_close(y, fit.predict(x))


def test_refits_are_real_fits(smoother):
    fit, rows = smoother("y ~ a", D), np.random.default_rng(0).integers(len(D), size=len(D))
    again = refit(fit, rows=rows, reselect=True)
    assert_close(again.fitted, smoother("y ~ a", D.iloc[rows]).fitted)
    assert np.isfinite(again._model.curve_values(fit._model.curves())).all()
    assert_close(refit(fit, y=2 * D["y"].to_numpy()).fitted, 2 * fit.fitted)


def test_smoothness_path(smoother):
    fit = smoother("y ~ a", D)
    path = fit._model.smoothness_path("a")
    assert path.settings[0].df < 3.2
    assert path.settings[-1].df > 15
    assert_close(path.settings[path.current].values, path.curve.values)
    assert_close(on_path(fit, path, 5).update().predict(path.curve.grid), path.settings[5].values)


def test_a_response_too_large_to_square_is_refused(smoother):
    with pytest.raises(DataError, match="Rescale"):
        smoother("I(y * 1e200) ~ a", D)
