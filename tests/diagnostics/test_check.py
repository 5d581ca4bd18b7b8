import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import nbglm
from benchmarks.checks import FAULTS, flags
from nbglm import datasets, glm, lm
from nbglm.diagnostics.check.distribution import random_effects
from nbglm.errors import DataError, SeparationWarning
from nbglm.models.lm import LmFit
from tests.support import answers, assert_close

DATA = pd.DataFrame(answers("checks")["data"])
MEAN, SHAPE, ROWS = "Shape of the mean", "Shape of the predictors", "Unusual rows"
CONTINUOUS = [MEAN, SHAPE, "Spread", "Distribution", ROWS]
COUNTS = [MEAN, SHAPE, "Dispersion", "Rootogram", ROWS]


def findings(fit):
    return fit.check(seed=1).to_frame()["finding"]


@pytest.mark.filterwarnings("ignore::nbglm.errors.NbglmWarning")
@pytest.mark.parametrize(
    ("kind", "formula", "options", "panels"),
    [
        ("lm", "y ~ x + z", {"weights": "w - 1"}, [*CONTINUOUS, "Collinearity"]),
        ("rlm", "y ~ x", {}, CONTINUOUS),
        ("gls", "y ~ x", {"covariance": np.eye(240) + 0.1}, CONTINUOUS),
        ("gam", "y ~ s(x)", {}, CONTINUOUS),
        ("loess", "y ~ x", {}, CONTINUOUS),
        ("lmer", "y ~ x + (1 | g)", {}, CONTINUOUS),
        ("glm", "y ~ x", {"family": "inverse.gaussian", "link": "log"}, CONTINUOUS),
        ("glm", "k ~ x + offset(o)", {"family": "poisson"}, COUNTS),
        ("glm", "k / w ~ x", {"family": "poisson", "weights": "w"}, COUNTS),
        ("glm", "k ~ x", {"family": "quasipoisson"}, [MEAN, SHAPE, "Spread", ROWS]),
        ("glmer", "k ~ x + (1 | g)", {"family": "poisson"}, COUNTS),
        ("zeroinfl", "k ~ x | 1", {"weights": "w"}, COUNTS),
        ("glmnet", "k ~ x + z", {"family": "poisson", "lam": 0.1}, COUNTS),
        ("hurdle", "k ~ x", {}, COUNTS),
        ("glm", "yes ~ x", {"family": "binomial", "weights": "o"}, ["Calibration", SHAPE, ROWS]),
        ("glm", "cbind(s, w - s) ~ g", {"family": "binomial"}, ["Calibration", "Dispersion", ROWS]),
        ("multinom", "g ~ x + z", {}, ["Calibration", SHAPE, "Collinearity"]),
        ("polr", "w ~ x", {}, ["Calibration", SHAPE]),
    ],
)
def test_the_page_suits_the_model(kind, formula, options, panels):
    page = getattr(nbglm, kind)(formula, DATA, **options).check(seed=1)
    assert [name for name in page.to_frame().index if "Random effects" not in name] == panels
    assert page.to_frame()["p_value"].dropna().between(0, 1).all()
    assert "nan" not in str(page)
    assert len(page.plot().axes) == len(page.to_frame())


@pytest.mark.parametrize("case", ["lm", "logistic", "poisson"])
def test_a_true_model_is_seldom_flagged(case):
    assert sum(map(bool, flags(case, 100, "", 40))) <= 5


@pytest.mark.parametrize(
    ("case", "fault"),
    [
        ("lm", "square"),
        ("logistic", "square"),
        ("poisson", "overdispersion"),
        ("binomial", "overdispersion"),
        ("lm", "outlier"),
        ("poisson", "outlier"),
    ],
)
def test_a_fault_is_flagged(case, fault):
    assert all(FAULTS[fault] in found for found in flags(case, 500, fault, 4))


def test_the_advice_mends_the_fit():
    fit = glm("switch ~ distance + arsenic", datasets.load("wells"), "binomial")
    assert "try log(arsenic)" in findings(fit)[SHAPE]
    assert SHAPE not in fit.update("~ distance + ns(log(arsenic), 3)").check().flagged
    counts = glm("art ~ fem + kid5 + log(ment + 1)", datasets.load("biochemists"), "poisson")
    assert {"Dispersion", "Rootogram"} <= set(counts.check(seed=1).flagged)
    assert "Dispersion" not in counts.update(family="negative_binomial").check(seed=1).flagged


def test_a_fan_is_not_taken_for_a_bend():
    rng = np.random.default_rng(1)
    x = rng.uniform(1, 5, 400)
    flagged = lm("y ~ x", {"x": x, "y": x + x**2 * rng.normal(size=400)}).check().flagged
    assert "Spread" in flagged
    assert not {MEAN, SHAPE} & set(flagged)


def test_shrinkage_is_taken_for_neither_a_bend_nor_a_fan():
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(500, 3)), columns=["x", "z", "e"])
    assert not nbglm.glmnet("I(3 * x + z + e) ~ x + z", data, alpha=0, lam=5).check().flagged


def test_an_outlier_is_found_among_all_the_rows_of_a_large_fit():
    rng = np.random.default_rng(2)
    data = pd.DataFrame(rng.normal(size=(60_000, 2)), columns=["x", "y"]).rename(index="r{}".format)
    data.loc["r777", "y"] = 9
    fit = lm("y ~ x", data)
    assert findings(fit)[ROWS].startswith("Row r777 lies")
    assert "10,000 of the 60,000" in str(fit.check())


def test_the_outlier_test_and_the_inflation_are_those_of_the_fit():
    fit = lm("mpg ~ wt + hp + disp + qsec", datasets.load("mtcars").assign(mpg=lambda d: d.mpg**3))
    page = fit.check()
    assert_close(page.to_frame()["p_value"][ROWS], fit.outlier_test().to_frame().iloc[0, -1])
    drawn = page._findings[-1].chart.layers[1].x1
    assert_close(drawn, fit.vif().to_frame()["GVIF"].sort_values(ascending=False))
    assert "Collinearity" not in lm("y ~ (o + I(o^2)) * g", DATA).check().flagged


def test_a_table_of_frequencies_is_checked_as_its_rows():
    weighted = glm("k ~ x", DATA, "poisson", weights="w", tol=1e-12)
    repeated = glm("k ~ x", DATA.loc[DATA.index.repeat(DATA["w"])], "poisson", tol=1e-12)
    assert_close(*(f.check(seed=3).to_frame()["p_value"] for f in (weighted, repeated)), rtol=1e-5)


def test_a_seed_repeats_the_page():
    fit = glm("k ~ x", DATA, "negative_binomial")
    assert fit.check(seed=5).to_frame().equals(fit.check(seed=5).to_frame())


def test_a_broken_fit_gets_no_clean_bill():
    with pytest.warns(SeparationWarning):
        fit = glm("I(x > 0) ~ x", DATA, "binomial")
    assert str(fit.check()).startswith("Mend the fit first, which shows separation")
    assert len(fit.plot().axes) == 4
    with pytest.raises(DataError, match="no residuals"):
        lm("y ~ x", DATA[:3]).check()


def test_a_kind_adds_a_panel(monkeypatch):
    own = random_effects("g", np.exp(2 * DATA["x"].to_numpy()))
    monkeypatch.setattr(LmFit, "_checks", lambda fit: [own])
    assert "skewed to the right" in findings(lm("y ~ x", DATA))["Random effects: g"]


@pytest.mark.parametrize("formula", ["b ~ x + z", "b ~ g", "b ~ 1"])
def test_plot_of_zeros_and_ones_keeps_four_panels_and_its_arguments(formula):
    fit = glm(formula, DATA, "binomial")
    axes = pyplot.subplots(2, 2)[1]
    assert fit.plot(ax=axes) is axes
    assert "Calibration" in axes[0, 0].get_title()
    assert fit.plot("qq").axes[0].get_title("left") == "Normal Q-Q"


def test_a_p_value_that_seems_to_contradict_its_flag_is_explained():
    page = lm("mpg ~ hp", datasets.load("mtcars")).check()
    assert "Unusual rows" in page.flagged
    assert np.isnan(page.to_frame().loc["Unusual rows", "p_value"])
    assert "A flag needs p below 0.01" in str(page)


def test_the_rootogram_expects_the_exact_number_of_zeros_and_can_be_drawn_alone():
    fit = glm("art ~ ment", datasets.load("biochemists"), "poisson")
    expected = np.exp(-fit.fitted).sum()
    for seed in (1, 3):
        page = fit.check(seed=seed)
        assert f"expects {expected:.0f};" in page.to_frame()["finding"]["Rootogram"]
    (panel,) = page.plot("rootogram").axes
    assert panel.get_xlabel().endswith("or more")
    with pytest.raises(ValueError, match='Did you mean "Rootogram"'):
        page.plot("Rootgram")


def test_a_theta_that_was_given_is_the_first_suspect():
    fit = glm("art ~ ment", datasets.load("biochemists"), "negative_binomial", theta=50)
    assert "leave theta= out" in fit.check(seed=1).to_frame()["finding"]["Rootogram"]
