import numpy as np
import pytest

from nbglm import anova, backfit, datasets, glm, lm
from nbglm.errors import ArgumentTypeError, DataError, FitWarning
from nbglm.inference.anova import nested
from tests.support import answers, assert_close

R = answers("glm")


@pytest.mark.parametrize("test", ["F", "Chisq", "Cp"])
def test_nested(test, sim):
    small = glm("over ~ x", sim, "quasipoisson")
    fits = [small, small.update("~ . + g")][:: -1 if test == "Chisq" else 1]
    assert_close(anova(*fits, test=test).to_frame(), R["nested"][test])


def test_score_tests(sim):
    small = glm("over ~ x", sim, "quasipoisson")
    table = anova(small, small.update("~ . + g"), test="Rao").to_frame()
    assert_close(table, R["nested"]["Rao"], rtol=1e-6)
    probit = glm("b ~ x + g", sim, "binomial", link="probit")
    assert_close(probit.anova("Rao").to_frame(), R["rao"], rtol=1e-6)


def test_three_linear_models(sim):
    fits = [lm(f"y ~ {terms}", sim, weights="e") for terms in ("1", "x", "x + g")]
    assert_close(anova(*fits).to_frame(), R["nested"]["lm"])


def test_the_default_test_suits_the_family(sim):
    assert anova(glm("k ~ x", sim, "poisson")).to_frame().columns[-1] == "Pr(>Chi)"
    assert anova(glm("k ~ x", sim, "quasipoisson")).to_frame().columns[-1] == "Pr(>F)"
    with pytest.warns(FitWarning, match="known dispersion"):
        glm("k ~ x", sim, "poisson").anova("F")


@pytest.mark.parametrize(
    ("small", "large"), [("x", "poly(x, 2)"), ("offset(2 * x)", "x"), ("I(g == 'a')", "g")]
)
def test_nesting_goes_by_the_columns_not_their_names(small, large, sim):
    table = anova(lm(f"y ~ {small}", sim), lm(f"y ~ {large}", sim)).to_frame()
    assert 0 <= table["Pr(>F)"].iloc[1] <= 1


@pytest.mark.parametrize(("small", "large"), [("x", "g"), ("offset(p)", "x")])
def test_fits_that_are_not_nested_get_no_test(small, large, sim):
    with pytest.warns(FitWarning, match="not nested"):
        table = anova(lm(f"y ~ {small}", sim), lm(f"y ~ {large}", sim))
    assert table.to_frame()["Pr(>F)"].isna().all()
    assert "not nested" in table.to_html()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"formula": "~ m"}, r"rows \(40, 38\)"),
        ({"formula": "over ~ ."}, "different responses"),
        ({"weights": "e"}, "different weights"),
        ({"link": "sqrt"}, "family or link"),
    ],
)
def test_fits_of_different_things_are_refused(changes, words, sim):
    fit = glm("k ~ 1", sim, "poisson")
    with pytest.raises(DataError, match=words):
        anova(fit, fit.update(**changes))


def test_as_many_rows_but_other_rows(sim):
    with pytest.raises(DataError, match="different rows"):
        anova(lm("y ~ 1", sim.head(20)), lm("y ~ x", sim.tail(20)))


def test_r_habits_get_directions(sim):
    fit = lm("y ~ x", sim)
    with pytest.raises(ArgumentTypeError, match='test="F"'):
        anova(fit, "F")
    with pytest.raises(ArgumentTypeError, match=r"nbglm\.anova"):
        fit.anova(fit)


def test_a_fit_that_is_better_on_fewer_degrees_of_freedom_has_no_test():
    d = datasets.load("warpbreaks")
    models = [glm(f, d, "negative_binomial")._model for f in ("breaks ~ 1", "breaks ~ tension")]
    assert nested(models, None).to_frame()["Pr(>Chi)"].iloc[1] < 0.01
    # A smoother fit can have these degrees of freedom.
    assert np.isnan(nested(models, None, [50.0, 52.05]).to_frame()["Pr(>Chi)"].iloc[1])


def test_smooths_of_equal_df_get_no_test():
    cars = datasets.load("mtcars")
    fits = [backfit(f"mpg ~ s({name}, 4)", cars) for name in ("qsec", "disp")]
    for pair in (fits, fits[::-1]):
        assert anova(*pair).to_frame().iloc[:, -1].isna().all()
