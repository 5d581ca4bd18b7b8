"""The explorers of bias and variance, of a fit's iterations, and of a smooth's bands."""

import numpy as np
import pytest

import nbglm
from nbglm import datasets, glm
from nbglm.errors import ArgumentError
from tests.support import assert_close


def frame(explorer):
    return explorer._track.frames[explorer.slider.index]


def readout(explorer):
    return {fact.label: fact.value for fact in frame(explorer).readout}


def layer(explorer, label):
    return next(each for each in frame(explorer).charts[0].layers if each.label == label)


def test_the_curves_drawn_are_those_behind_the_bias_and_variance():
    x = np.linspace(10, 0, 40)
    study = nbglm.bias_variance(lambda x: 50 + np.sin(x), x, df=[3, 8, 20], repeats=15, seed=1)
    explorer = study.explore()
    assert explorer.slider.value == study.best_df
    explorer.slider.value = 3
    row = study.to_frame().iloc[0]
    fits = layer(explorer, "Fits to 15 samples").y.reshape(15, -1)[:, :-1]
    mean, truth = layer(explorer, "Mean of all fits"), layer(explorer, "Truth")
    assert_close(truth.y, 50 + np.sin(truth.x))
    assert_close(fits.mean(axis=0), mean.y)
    assert_close(fits.var(axis=0).mean(), row["variance"])
    assert_close(np.mean((mean.y - truth.y) ** 2), readout(explorer)["Squared bias"])
    assert_close(explorer.result.to_frame().iloc[0], row)
    sample = layer(explorer, "One sample")
    own = nbglm.smooth_spline(sample.x, sample.y, lam=row["lam"])
    assert_close(own.fitted[::-1], fits[0], rtol=1e-6)


def test_the_steps_are_the_traces_and_each_goes_to_the_quadratics_peak():
    fit = glm("am ~ wt", datasets.load("mtcars"), "binomial", start=[0, 0])
    trace, explorer = fit.trace().to_frame(), fit.trace().explore()
    centre = np.average(datasets.load("mtcars")["wt"], weights=fit.fitted * (1 - fit.fitted))
    assert explorer.selectors["Axes"].value == f"wt against η at wt = {centre:.4g}"
    explorer.selectors["Axes"].value = "wt against (Intercept)"
    assert explorer.result.tolist() == [0, 0]
    assert_close(readout(explorer)["Deviance"], 64 * np.log(2))
    for number, row in trace.iterrows():
        peak = layer(explorer, "Its peak")
        assert_close([*peak.x, *peak.y], row.iloc[:2])
        explorer.slider.value = number
        assert_close(explorer.result, row.iloc[:2])
        assert_close(readout(explorer)["Deviance"], row["Deviance"])
    assert_close(explorer.result, fit.coef)


@pytest.mark.parametrize("others", ["", "+ Start"])
def test_the_region_is_the_likelihood_ratios(others):
    data = datasets.load("kyphosis")
    fit = glm(f"Kyphosis ~ Number {others}", data, "binomial")
    explorer = fit.explore()["Iterations"]
    explorer.selectors["Axes"].value = "Number against (Intercept)"
    region = layer(explorer, "95% region")
    for a, b in zip(region.x[:-1:12], region.y[:-1:12], strict=True):
        held = glm(f"Kyphosis ~ 0 {others}", data, "binomial", offset=a + b * data["Number"])
        # With other coefficients the contour is a first-order profile, so it lies a little inside.
        assert held.deviance - fit.deviance == pytest.approx(5.991, rel=0.1 if others else 0.01)


@pytest.mark.filterwarnings("ignore::nbglm.errors.NbglmWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("dist ~ 1", {"family": "poisson"}),
        ("dist ~ speed", {}),
        ("I(2 * speed) ~ speed", {}),
        ("dist ~ speed + I(2 * speed) + I(speed^2)", {"family": "Gamma"}),
        ("dist ~ speed", {"family": "poisson", "link": "identity", "method": "newton"}),
        ("dist ~ speed", {"family": "negative_binomial"}),
        ("dist ~ speed", {"family": "poisson", "max_iter": 1, "offset": "log(speed)"}),
        ("dist ~ factor(speed)", {"family": "quasipoisson", "weights": "1 * (speed > 4)"}),
        ("I(speed > 15) ~ speed", {"family": "binomial"}),
        ("I(speed > 15) ~ speed", {"family": "binomial", "method": "firth"}),
    ],
)
def test_any_climb_ends_at_the_estimates(formula, options):
    fit = glm(formula, datasets.load("cars"), **options)
    explorer = fit.trace().explore()
    explorer.button.click()
    assert explorer.result.equals(fit.coef)


def test_a_fit_with_nothing_to_climb_has_no_tab():
    cars = datasets.load("cars")
    with pytest.raises(ArgumentError, match="Iterations"):
        glm("dist ~ speed", cars).explore()["Iterations"]
    with pytest.raises(ArgumentError, match="no coefficients"):
        glm("dist ~ 0", cars, "poisson").trace().explore()


@pytest.mark.filterwarnings("ignore::nbglm.errors.FitWarning")
def test_a_smooths_explorer_draws_the_bands_of_the_shorter_run():
    fit = nbglm.gam("mpg ~ s(wt, k=4) + s(hp, k=4)", datasets.load("mtcars"))
    boot = fit.bootstrap("wild", 60, seed=1)
    explorer = boot.explore(method="normal", level=0.9)
    assert explorer.selectors["Term"].options == ("s(wt)", "s(hp)")
    explorer.selectors["Term"].value = "s(hp)"
    explorer.slider.value = 40
    want = fit.bootstrap("wild", 40, seed=1).bands("normal", level=0.9).query("term == 's(hp)'")
    assert_close(layer(explorer, "90% pointwise").upper, want["upr"])
    assert_close(layer(explorer, "90% simultaneous").y[: len(want)], want["simultaneous_lwr"])
    assert_close(readout(explorer)["Pointwise"], (want["upr"] - want["lwr"]).mean())
    assert boot.explore("s(hp)").selectors["Term"].options == ("s(hp)",)
    point = boot.estimate.index[3]
    assert boot.explore(point).selectors["Term"].options == (f"s(wt) at {point[1]:.6g}",)
    with pytest.raises(ArgumentError, match=r"s\(wt\)"):
        boot.explore("s(weight)")
