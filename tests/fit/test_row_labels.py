"""Per-row results stay with their own rows, in whatever order a subset puts them."""

import numpy as np
import pytest

from nbglm import datasets, lm, loess
from tests.support import assert_close


@pytest.fixture
def cars():
    cars = datasets.load("cars").astype(float)
    cars.loc[10, "dist"] = np.nan
    return cars


@pytest.mark.parametrize("function", [lm, loess])
@pytest.mark.parametrize(
    "rows",
    [range(49, -1, -1), range(49, 11, -1), [*range(50), 10, 3]],
    ids=["all", "some", "twice"],
)
def test_exclude_with_rows_in_any_order(function, rows, cars):
    fit = function("dist ~ speed", cars, subset=np.array(rows), na_action="exclude")
    assert list(fit.fitted.index) == list(rows)
    assert_close(fit.fitted + fit.residuals(), cars["dist"].iloc[list(rows)])
    assert_close(fit.augment().eval("fitted + resid"), fit.augment()["dist"])


@pytest.mark.parametrize("formula", ["dist ~ speed", "speed ~ 1"])
def test_exclude_puts_back_rows_whose_condition_is_missing(formula, cars):
    cars["keep"] = np.where(cars.index % 7 == 3, np.nan, cars.index % 5 != 1)
    fit = lm(formula, cars, subset="keep == 1", na_action="exclude")
    expected = cars[formula.split()[0]].where(cars["keep"] == 1)[cars["keep"] != 0]
    assert list(fit.fitted.index) == list(expected.index)
    assert_close(fit.fitted + fit.residuals(), expected)


@pytest.mark.parametrize("function", [lm, loess])
def test_the_weights_of_new_rows_see_env(function, cars):
    fit = function("dist ~ speed", cars, weights="k / speed", env={"k": 10})
    new = {"speed": [10.0, 20.0]}
    assert_close(
        fit.predict(new, interval="prediction", weights="k / speed"),
        fit.predict(new, interval="prediction", weights=[1, 0.5]),
    )
