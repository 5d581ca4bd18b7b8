import numpy as np
import pandas as pd
import pytest

from benchmarks.bands import CURVES, FORMULAS, trial
from nbglm import datasets, gam, loess, lowess, smooth_spline
from nbglm.errors import FitWarning
from nbglm.resampling.band_width import Spread
from tests.support import assert_close


def peaked(n=200):
    rng = np.random.default_rng(1)
    x = rng.random(n)
    return pd.DataFrame({"x": x, "y": CURVES["peak"](x) + 0.3 * rng.standard_normal(n)})


def test_bands_cover_a_peak():
    trials = pd.DataFrame(
        trial("peak", "smooth_spline", "wild", seed, 200, 59) for seed in range(40)
    )
    assert trials["pointwise"].mean() > 93
    assert trials["simultaneous"].mean() > 85
    assert trials["width"].mean() < 2 * 0.3  # within ± the sd of one observation


@pytest.mark.parametrize("smoother", FORMULAS)
def test_a_default_fit_that_misses_the_peak_has_bands_that_do_not(smoother):
    trials = pd.DataFrame(trial("peak", smoother, "residual", seed, 200, 59) for seed in range(3))
    assert trials["pointwise"].mean() > 88
    assert trials["width"].mean() < 2 * 0.3
    assert not trials["labelled"].any()


def test_a_band_that_cannot_allow_for_bias_says_so():
    boot = gam("y ~ s(x, k = 4, fx = TRUE)", peaked()).bootstrap("wild", 59, seed=1)
    with pytest.warns(FitWarning, match="variance only"):
        boot.bands()
    assert "variance only" in str(boot)
    assert "Variance only" in boot._chart().subtitle


def test_only_the_curve_that_cannot_be_roughened_keeps_a_band_about_its_own_fit():
    data = peaked().assign(z=np.arange(200.0))
    boot = gam("y ~ s(x) + s(z, k = 4, fx = TRUE)", data).bootstrap("wild", 59, seed=1)
    with pytest.warns(FitWarning, match=r"for s\(z\) show variance only"):
        bands = boot.bands("normal").set_index("term")
    shift = ((bands["lwr"] + bands["upr"]) / 2 - bands["fit"]).abs()
    assert shift["s(z)"].max() < 0.01
    assert shift["s(x)"].max() > 0.2


def test_outliers_do_not_move_a_robust_fits_band():
    data = peaked()
    dirty = data.assign(y=data["y"] + 30 * (data.index % 40 == 0))
    clean, spoilt = (lowess("y ~ x", d).bootstrap("wild", 59, seed=1) for d in (data, dirty))
    assert np.abs(clean.confint() - spoilt.confint()).to_numpy().max() < 0.4


def test_wild_extrapolation_in_a_few_resamples_does_not_widen_the_band():
    fit = loess("accel ~ times", datasets.load("mcycle"), span=0.3)
    bands = fit.bootstrap("pairs", 199, seed=1).bands()
    assert (bands["simultaneous_upr"] - bands["simultaneous_lwr"]).median() < 100


def test_the_first_replicates_give_the_bands_of_a_shorter_run():
    fit = smooth_spline("y ~ x", peaked())
    explorer = fit.bootstrap("wild", 200, seed=1).explore()
    explorer.slider.value = 100
    assert_close(explorer.result.confint(), fit.bootstrap("wild", 100, seed=1).confint())


def test_the_multiple_for_independent_points_is_sidaks():
    grid = np.arange(10.0)
    noise = np.random.default_rng(1).standard_normal((2000, 10))
    spread = Spread(noise, grid, np.ones(10), grid, df=1e6)
    assert spread.multiple(0.95) == pytest.approx(2.800, abs=0.05)
