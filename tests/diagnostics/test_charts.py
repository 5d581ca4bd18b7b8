"""Binned residuals, and the numbers that each plot draws."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from nbglm import backfit, binned_residuals, datasets, gam, glm, lm
from nbglm.diagnostics import charts
from nbglm.display.chart import Band, Labels, Line, Points
from nbglm.effects.charts import effect_charts
from nbglm.errors import ArgumentError, DataError
from tests.support import answers, assert_close

R = answers("inference")
DATA = pd.DataFrame(R["data"])
CARS = datasets.load("mtcars")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def layers(chart, kind):
    return [layer for layer in chart.layers if isinstance(layer, kind)]


@pytest.mark.parametrize("want", R["binned"])
def test_bins_agree_with_arm_on_ties(want):
    d = DATA[: want["rows"]]
    frame = binned_residuals((d["z"] * 2).round(), d["y"], want["bins"]).to_frame()
    assert_close(frame.iloc[:, :6], want["values"])


def test_bins_by_a_factor_and_by_a_column_with_gaps():
    fit = glm("yes ~ x", DATA, "binomial")
    means = fit.residuals("response").groupby(DATA["g"]).mean()
    assert fit.binned_residuals("g").to_frame()["residual_mean"].to_dict() == pytest.approx(
        means.to_dict()
    )
    gappy = fit.binned_residuals("gappy")
    assert gappy.to_frame()["n"].sum() == 67
    assert "missing value: 3" in str(gappy)
    by_link = fit.binned_residuals("linear_predictor").to_frame()
    assert_close(by_link["residual_mean"], fit.binned_residuals().to_frame()["residual_mean"])


def test_a_bin_of_one_row_is_not_judged():
    binned = binned_residuals([1, 1, 2, 2, 3], [5, 5.1, -1, 1, 9], bins=5)
    assert binned.to_frame()["outside"].tolist() == [True, False, False]
    assert binned.share_inside == 0.5
    assert "1 of 2 bins (50%)" in binned._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1]), "has 2 values"),
        (([1, 2], [1, 2], 3), "from 1 to"),
        ((["a", "b"], [1, 2]), "numbers"),
        ((CARS["wt"], CARS["mpg"][::-1]), "different indexes"),
    ],
)
def test_bad_bins(arguments, message):
    with pytest.raises(ArgumentError, match=message):
        binned_residuals(*arguments)


def test_panels_draw_the_measures_and_name_rows_by_label():
    fit = glm("mpg ~ wt", CARS.rename(index="car {}".format), "Gamma")
    chart = charts.PANELS["leverage"](fit._model)
    points = layers(chart, Points)[0]
    assert_close([points.x, points.y], [fit.hat, fit.rstandard("pearson")])
    named = ", ".join(layers(chart, Labels)[0].text).split(", ")
    assert set(named) == set(fit.cooks_distance().nlargest(3).index)
    axes = plt.subplots(1, 2)[1]
    assert fit.plot([2, "cooks"], ax=axes) is axes
    assert [ax.get_ylabel() for ax in axes] == ["Std. deviance residual", "Cook's distance"]


def test_added_variable_points_are_residuals_from_the_other_columns():
    chart = charts.added_variable(lm("mpg ~ wt + hp", CARS)._model, 1)
    points = layers(chart, Points)[0]
    assert_close([points.x, points.y], [lm(f"{y} ~ hp", CARS).residuals() for y in ("wt", "mpg")])


def test_partial_residuals_of_a_basis_are_drawn_against_its_variable():
    fit = lm("mpg ~ ns(wt, 3) + hp * am", CARS)
    (chart,) = charts.partial_residual_charts(fit._model, None).charts
    points = layers(chart, Points)[0]
    assert_close([points.x, points.y], [CARS["wt"], fit.residuals("partial")["ns(wt, 3)"]])
    with pytest.raises(ArgumentError, match="interaction"):
        fit.plot_partial_residuals("hp")


@pytest.mark.parametrize("offset", ["log(t)", np.log(DATA["t"])])
def test_effect_curves_hold_the_others_and_rescale_the_counts(offset):
    fit = glm("count ~ x * h + z + g", DATA, "poisson", offset=offset)
    (chart,) = effect_charts(fit._model, "x", "h", 0.9, True).charts
    line, band = layers(chart, Line)[1], layers(chart, Band)[0]
    held = {"z": DATA["z"].quantile(0.5, "lower"), "g": DATA["g"].mode()[0], "h": "v"}
    exposure = DATA["t"].median()
    new = pd.DataFrame({"x": line.x, "t": exposure, **held})
    want = fit.update(offset="log(t)").predict(new, "response", interval="confidence", level=0.9)
    assert line.label == "v"
    assert_close([line.y, band.lower, band.upper], want.T)
    rows = DATA[DATA["h"] == "v"]
    assert_close(layers(chart, Points)[1].y, rows["count"] * exposure / rows["t"])


def test_a_number_used_as_a_factor_is_drawn_at_its_levels():
    ax = lm("mpg ~ factor(cyl) + wt", CARS).plot_effect("factor(cyl)").axes[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["4", "6", "8"]


def test_an_effect_plot_says_which_level_is_a_success():
    ax = glm("h ~ x", DATA, "binomial").plot_effect().axes[0]
    assert ax.get_ylabel() == 'Probability that h is "v"'


def test_calibration_weights_groups_by_their_trials():
    fit = glm("cbind(k, t - k) ~ g", DATA, "binomial")
    points = layers(charts.calibration(fit._model, 20, 0.95), Points)[0]
    totals = DATA.groupby("g")[["k", "t"]].sum()
    assert_close([points.x, points.y], [sorted(totals["k"] / totals["t"])] * 2)


@pytest.mark.parametrize("fitter", [gam, backfit])
def test_additive_fits_have_the_plots(fitter):
    fit = fitter("yes ~ s(x) + g", DATA, "binomial")
    assert {ax.get_xlabel() for ax in fit.plot_effect().axes} == {"x", "g"}
    assert len(fit.plot_diagnostics().axes) == 4


def test_plot_refusals():
    with pytest.raises(ArgumentError, match='Did you mean "wt"'):
        lm("mpg ~ wt", CARS).plot_effect("wtt")
    with pytest.raises(DataError, match="no residuals"):
        glm("breaks ~ wool", datasets.load("warpbreaks")[26:28], "poisson").plot()
