import numpy as np
import pytest

from nbglm import anova, datasets, lm, rlm
from nbglm.errors import ArgumentError, ArgumentTypeError, FitError, FitWarning
from tests.support import answers, assert_close

CARS = datasets.load("mtcars")


@pytest.mark.parametrize("case", answers("rlm")["cases"], ids=lambda case: case["formula"])
def test_against_mass(case):
    fit = rlm(case["formula"], CARS, psi=case["psi"], weights=case.get("weights"))
    for name in ("coef", "vcov", "sigma", "robustness"):
        assert_close(getattr(fit, name), case[name], 1e-6)


def test_a_wild_response_hardly_moves_the_bisquare():
    spoilt = CARS.assign(mpg=CARS["mpg"].mask(CARS.index == 3, 1e6))
    fit = rlm("mpg ~ wt", spoilt, psi="bisquare")
    assert fit.robustness[3] == 0
    assert_close(fit.coef, lm("mpg ~ wt", CARS).coef, 0.05)


@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_units_and_origin_change_nothing(unit, origin):
    fit, moved = (rlm("y ~ wt", CARS.assign(y=y)) for y in (CARS.mpg, CARS.mpg * unit + origin))
    assert_close(moved.coef["wt"] / unit, fit.coef["wt"], 1e-5)
    assert_close(moved.se / unit, fit.se, 1e-5)


def test_rows_of_no_weight_are_not_observations():
    fit, fewer = rlm("mpg ~ wt", CARS, weights="am"), rlm("mpg ~ wt", CARS, subset="am == 1")
    assert_close(fit.vcov, fewer.vcov)


def test_trouble_is_named():
    with pytest.raises(FitError, match="half of the rows exactly"):
        rlm("I(2 * wt) ~ wt", CARS)
    with pytest.warns(FitWarning, match="aliased"):
        assert np.isnan(rlm("mpg ~ wt + I(2 * wt)", CARS).coef.iloc[2])
    with pytest.raises(ArgumentError, match="bisquare"):
        rlm("mpg ~ wt", CARS, psi="tukey")


def test_what_needs_a_likelihood_is_refused():
    fit = rlm("mpg ~ wt", CARS)
    with pytest.raises(AttributeError, match="a model with a likelihood"):
        _ = fit.aic
    with pytest.raises(ArgumentError, match="no distribution"):
        fit.bootstrap("parametric")
    with pytest.raises(ArgumentError, match="no sandwich"):
        fit.summary(vcov="HC3")
    with pytest.raises(ArgumentTypeError, match="compare"):
        anova(fit.update("~ 1"), fit)
