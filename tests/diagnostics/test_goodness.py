"""Goodness of fit, pseudo R² and leave-one-out measures, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nbglm import datasets, glm, lm
from nbglm.errors import ArgumentError
from tests.support import assert_close

CARS = datasets.load("mtcars")


@pytest.mark.parametrize("formula", ["switch ~ distance + arsenic", "switch ~ education"])
def test_hosmer_lemeshow_groups_at_the_quantiles(formula):
    wells = datasets.load("wells")
    fit = glm(formula, wells, "binomial")
    fitted = fit.fitted.round(12)
    groups = pd.qcut(fitted, 10, duplicates="drop")
    gap = fit.residuals("response").groupby(groups, observed=True).sum()
    expected = fitted.groupby(groups, observed=True).agg(["sum", "mean"])
    statistic, df = (gap**2 / (expected["sum"] * (1 - expected["mean"]))).sum(), len(gap) - 2
    table = fit.goodness_of_fit().to_frame()
    assert table.loc[["Deviance", "Pearson"], "p_value"].isna().all()
    assert_close(table.loc["Hosmer-Lemeshow"], [statistic, df, stats.chi2.sf(statistic, df)], 1e-6)


def test_the_layout_of_binomial_data_does_not_matter():
    cuse = datasets.load("cuse")
    long = cuse.melt(["age", "wantsMore"], ["using", "notUsing"]).eval("y = variable == 'using'")
    single = glm("y ~ age + wantsMore", long.loc[long.index.repeat(long["value"])], "binomial")
    counted = glm("y ~ age + wantsMore", long, "binomial", weights="value")
    grouped = glm("cbind(using, notUsing) ~ age + wantsMore", cuse, "binomial")
    assert_close(counted.pseudo_r_squared(), single.pseudo_r_squared())
    assert_close(grouped.pseudo_r_squared()[:4], single.pseudo_r_squared()[:4])
    assert_close(*(fit.goodness_of_fit().to_frame().iloc[2] for fit in (counted, single)), 1e-5)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_mcfadden_is_against_the_refitted_null(family):
    fit = glm("hp ~ wt + offset(log(cyl))", CARS, family)
    assert_close(fit.pseudo_r_squared()["McFadden"], 1 - fit.loglik / fit.update("~ . - wt").loglik)


def test_measures_that_a_family_does_not_define():
    fit, quasi = lm("mpg ~ wt", CARS), glm("carb ~ wt", CARS, "quasipoisson")
    assert_close(fit.pseudo_r_squared(), [np.nan, fit.r_squared, np.nan, np.nan, fit.r_squared])
    assert list(quasi.pseudo_r_squared().dropna().index) == ["Deviance"]
    assert not hasattr(quasi, "dispersion_mle")
    with pytest.raises(ArgumentError, match="cross_validate"):
        _ = quasi.press
    with pytest.raises(ArgumentError, match="estimates its dispersion"):
        fit.goodness_of_fit()


def test_small_counts_are_pointed_out():
    assert "p-values are rough" in str(glm("carb ~ wt", CARS, "poisson").goodness_of_fit())


def test_press_and_dfbetas_are_what_refitting_gives():
    fit = lm("mpg ~ wt + hp", CARS, weights="gear")
    without = [fit.update(subset=np.arange(32) != i) for i in range(32)]
    errors = [CARS["mpg"][i] - other.predict(CARS)[i] for i, other in enumerate(without)]
    assert_close(fit.press, CARS["gear"] @ np.square(errors))
    shifts = [(fit.coef - other.coef) / (fit.se * other.sigma / fit.sigma) for other in without]
    assert_close(fit.dfbetas(), shifts)


def test_rows_without_influence_are_missing():
    d = CARS.assign(wt=CARS["wt"].mask(CARS.index == 0), w=(CARS.index != 1) * 1)
    fit = lm("mpg ~ wt + I(carb == 8)", d, weights="w", na_action="exclude")
    for values in (fit.rstudent(), fit.dffits(), fit.cooks_distance(), fit.dfbetas()["wt"]):
        assert values.index[values.isna()].tolist() == [0, 1, 30]
