import numpy as np
import pandas as pd
import pytest

from nbglm import gam, glm, gls, lm
from nbglm.errors import ArgumentError
from tests.support import answers, assert_close

R = answers("checks")
DATA = pd.DataFrame(R["data"])


@pytest.mark.parametrize("case", [case for case in R["least_squares"] if "lam" in case])
def test_the_profile_is_rs(case):
    found = lm(case["formula"], DATA[: case["rows"]], weights=case["weights"]).box_cox(level=0.9)
    assert_close([found.lam, *found.interval], [case["lam"], *case["interval"]], atol=1e-5)
    profile = found.to_frame().set_index("lam")["loglik"]
    assert_close(profile.max() - profile.loc[[-2, -1, 0, 1, 2]], case["falls"])


def test_the_profile_at_one_is_the_fits_likelihood():
    fit = lm("y ~ x", DATA, weights="w - 1")
    assert_close(fit.box_cox().to_frame().set_index("lam")["loglik"][1.0], fit.loglik)


def test_units_do_not_matter_and_a_power_divides_lambda():
    lam = lm("y ~ x", DATA).box_cox().lam
    assert_close(lm("I(y * 1e80) ~ I(x + 1e5)", DATA).box_cox().lam, lam, atol=1e-5)
    assert_close(lm("I(y^30) ~ x", DATA).box_cox().lam, lam / 30, atol=1e-6)


def test_a_flat_profile_has_no_limits():
    found = lm("I(y + 1e5) ~ x", DATA).box_cox()
    assert found.interval == (-np.inf, np.inf)
    assert "almost nothing" in str(found)


@pytest.mark.parametrize(("lam", "response"), [(0, "log(y)"), (1, "y"), (-0.3, "I(y^-0.3)")])
def test_the_explorer_refits(lam, response):
    explorer = lm("y ~ x + g", DATA).box_cox().explore()
    explorer.slider.value = lam
    assert_close(explorer.result.coef, lm(f"{response} ~ x + g", DATA).coef)


def test_fits_that_cannot_have_it_say_why():
    for fit, words in [
        (gam("y ~ s(x)", DATA), "with lm"),
        (glm("k ~ x", DATA, "poisson"), "link"),
        (gls("y ~ x", DATA, covariance=np.eye(len(DATA))), "independent"),
        (lm("k ~ x", DATA), r"I\(k \+ 1\)"),
        (lm("y ~ x + offset(o)", DATA), "offset"),
    ]:
        assert "box_cox" not in dir(fit)
        with pytest.raises(ArgumentError, match=words):
            fit.box_cox()
