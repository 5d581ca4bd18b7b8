import numpy as np
import pandas as pd
import pytest

import nbglm
from nbglm import datasets
from nbglm.errors import ArgumentError
from tests.support import assert_close


def readout(explorer):
    frame = explorer._track.frames[explorer.slider.index]
    return {fact.label: fact.value for fact in frame.readout}


@pytest.fixture(scope="module")
def logistic():
    return datasets.load("sim_logistic")


def test_a_spline_runs_from_a_line_to_rough_and_its_result_is_a_real_fit():
    data = datasets.load("mcycle")
    fit = nbglm.smooth_spline(data["times"], data["accel"])
    explorer = fit.explore()
    assert explorer.result.df == fit.df
    explorer.slider.value = 0
    assert explorer.result.df < 2.1
    explorer.slider.value = 30
    again = nbglm.smooth_spline(data["times"], data["accel"], lam=readout(explorer)["λ"])
    assert_close(explorer.result.fitted, again.fitted, rtol=1e-6)
    explorer.button.click()
    assert_close(explorer.result.df, fit.df, rtol=1e-3)


def test_other_smooths_of_a_gam_keep_their_smoothing_parameters(logistic):
    fit = nbglm.gam("y ~ s(x1) + s(x2)", logistic, "binomial")
    tabs = fit.explore()
    tabs.selectors["Term"].value = "s(x2)"
    assert tabs.result.deviance == fit.deviance
    tabs.slider.value = 4
    before, after = np.asarray(fit.sp), np.asarray(tabs.result.sp)
    assert after[0] == pytest.approx(before[0])
    assert after[1] < before[1]
    assert_close(tabs.result.tidy()["edf"].iloc[1], tabs.slider.value)


@pytest.mark.parametrize(
    ("function", "formula"), [("loess", "accel ~ times"), ("backfit", "accel ~ s(times, 5)")]
)
def test_rougher_settings_fit_more_closely(function, formula):
    explorer = getattr(nbglm, function)(formula, datasets.load("mcycle")).explore()
    explorer.slider.index = 0
    smooth = explorer.result.deviance
    explorer.slider.index = len(explorer.slider.options) - 1
    assert explorer.result.deviance < smooth / 3


def test_a_basis_keeps_its_own_knots_at_its_own_df():
    x = np.arange(30.0)
    explorer = nbglm.bs(x, knots=[3], degree=2).explore()
    assert explorer.result.knots.tolist() == [3]
    assert '<nbglm-explorer setting="1,0"' in explorer.to_html()
    explorer.slider.value = 6
    assert_close(explorer.result, nbglm.bs(x, 6, degree=2))
    with pytest.raises(ArgumentError, match="knots"):
        nbglm.poly(x, 2).explore()


@pytest.mark.filterwarnings("ignore:B is too small")
def test_the_first_replicates_are_the_shorter_run():
    fit = nbglm.lm("dist ~ speed", datasets.load("cars"))
    explorer = fit.bootstrap(seed=3).explore()
    explorer.selectors["Interval"].value = "BCa"
    explorer.slider.value = 200
    shorter = fit.bootstrap(B=200, seed=3)
    pd.testing.assert_frame_equal(explorer.result.replicates, shorter.replicates)
    ends = shorter.confint("bca").loc["speed"]
    assert_close([readout(explorer)["Lower end"], readout(explorer)["Upper end"]], ends)
    assert_close(explorer.result.confint(explorer.selectors["Interval"].value).loc["speed"], ends)


def test_bins_start_at_the_default_and_follow_the_selector(logistic):
    fit = nbglm.glm("y ~ x1 + x2", logistic, "binomial")
    explorer = fit.binned_residuals().explore()
    assert explorer.slider.value == fit.binned_residuals().bins
    assert explorer.selectors["Against"].options[1:] == ("Linear predictor", "x1", "x2")
    explorer.selectors["Against"].value = "x2"
    explorer.slider.value = 7
    wanted = fit.binned_residuals(by="x2", bins=7)
    pd.testing.assert_frame_equal(explorer.result.to_frame(), wanted.to_frame())
    assert readout(explorer)["Inside the bounds"] == wanted.share_inside


@pytest.mark.parametrize("rows", [2, 3, 11])
def test_a_few_rows_can_be_explored(rows):
    binned = nbglm.binned_residuals(np.arange(rows), np.cos(np.arange(rows)))
    assert binned.explore().result.bins == binned.bins


def test_a_fit_has_the_tabs_that_apply():
    cars = datasets.load("cars")
    plain = nbglm.lm("dist ~ speed", cars).explore()
    titles = [plain.tab.get_title(i) for i in range(len(plain.tab.children))]
    assert titles == ["Summary", "Anova", "Binned residuals", "Bootstrap"]
    spline = nbglm.lm("dist ~ ns(speed, 3)", cars).explore()
    assert spline["Spline basis"].result.shape == (50, 3)
