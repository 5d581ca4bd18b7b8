"""One who asks a result for a number in the wrong way is told where it is."""

import pytest

from nbglm import anova, backfit, datasets, glm, lm
from nbglm.errors import ArgumentError, ArgumentTypeError
from tests.support import assert_close

CARS = datasets.load("cars")
LINE = lm("dist ~ speed", CARS)


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda: LINE.anova()["Pr(>F)"], ArgumentTypeError, "to_frame"),
        (lambda: LINE.summary().r_squared, AttributeError, "the fit itself"),
        (lambda: LINE.params, AttributeError, "called coef"),
        (lambda: LINE.nonsense, AttributeError, "no attribute 'nonsense'"),
        (lambda: glm("dist ~ speed", CARS, "poisson").press, AttributeError, "cross_validate"),
        (lambda: LINE.step().summary(), AttributeError, r"\.fit"),
        (lambda: anova(LINE.step(), LINE), ArgumentTypeError, r"\.fit"),
        (lambda: LINE.bootstrap(B=99, seed=1).confint("speed"), ArgumentError, 'terms="speed"'),
    ],
)
def test_pointer(ask, error, message):
    with pytest.raises(error, match=message):
        ask()


def test_a_bootstrap_gives_the_intervals_of_some_terms():
    boot = LINE.bootstrap(B=99, seed=1)
    assert boot.confint(terms="speed").equals(boot.confint().loc[["speed"]])


def test_backfit_explains_deviance_as_lm_does():
    assert_close(backfit("dist ~ speed", CARS).deviance_explained, LINE.r_squared)
