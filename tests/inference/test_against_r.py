"""Each kind of fit, through each method, against stats, MASS, car and sandwich."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from nbglm import anova, gam, glm, lm
from nbglm.errors import ArgumentError
from tests.support import answers, assert_close

R = answers("inference")
DATA = pd.DataFrame(R["data"])
each_model = pytest.mark.parametrize("name", R["models"])
# An F test of a known dispersion warns, as it does in R.
known_dispersion = pytest.mark.filterwarnings("ignore:.*has a known dispersion")


@cache
def case(name):
    want = R["models"][name]
    return (glm if "family" in want["spec"] else lm)(data=DATA, **want["spec"]), want


def assert_table(result, want):
    frame = result.to_frame()
    assert (list(frame.columns), list(frame.index)) == (want["columns"], want["index"])
    assert_close(frame, want["values"], rtol=2e-4, atol=1e-7)


@each_model
def test_influence(name):
    fit, want = case(name)
    measures = [fit.rstandard(), fit.rstudent(), fit.cooks_distance(), fit.dffits(), fit.dfbetas()]
    assert_close(pd.concat(measures, axis=1)[:3], want["influence"], rtol=1e-4, atol=1e-7)
    assert_close(fit.outlier_test().to_frame().iloc[0, :2], want["outlier"], rtol=1e-4)
    assert_close(fit.vif().to_frame()["GVIF"], want["gvif"], rtol=1e-4)


@each_model
def test_intervals(name):
    fit, want = case(name)
    limits = fit.confint(level=0.9)
    assert list(limits) == ["5 %", "95 %"]
    assert_close(limits, want["confint"], rtol=1e-4, atol=1e-5)
    assert_close(fit.confint(method="wald"), want["wald"], rtol=1e-4)
    assert_close(fit.tidy(conf_int=True, level=0.9)[["conf_low", "conf_high"]], limits)


@each_model
def test_sandwiches(name):
    fit, want = case(name)
    for kind, row in want["robust"].items():
        assert_close(fit.robust_vcov(kind).iloc[1], row, rtol=1e-4, atol=1e-7)
    for kind, row in want["clustered"].items():
        got = fit.robust_vcov(None if kind == "default" else kind, cluster="site")
        assert_close(got.iloc[1], row, rtol=1e-4, atol=1e-7)


@each_model
def test_wald(name):
    fit, want = case(name)
    a, b = want["hypothesis"]["names"]
    test = fit.wald_test([f"{a} - 2*{b} = 0.5", fit.coef.index[0]], vcov="HC1")
    assert_close([test.statistic, test.p_value], want["hypothesis"]["answer"], rtol=1e-4)


@each_model
@known_dispersion
def test_single_terms(name):
    fit, want = case(name)
    for test in want["drop1"]:
        assert_table(fit.drop1(test=test), want["drop1"][test])
    for test in want["add1"]:
        assert_table(fit.add1("~ . + site + x:site + t", test=test), want["add1"][test])


@each_model
@known_dispersion
@pytest.mark.parametrize("kind", [2, 3])
def test_marginal_anova(name, kind):
    fit, want = case(name)
    for test, table in want["anova"][kind - 2].items():
        assert_table(fit.anova(test, type=kind), table)


def test_score_test_for_an_added_term_allows_for_the_offset():
    fit = case("poisson")[0]
    nested = anova(fit, fit.update("~ . + site"), test="Rao").to_frame()["Rao"]
    assert_close(fit.add1("site", test="Rao").to_frame().loc["site", "Rao score"], nested[2])


@each_model
def test_step(name):
    fit, want = case(name)
    if name == "quasipoisson":
        with pytest.raises(ArgumentError, match="no AIC"):
            fit.step()
        return
    steps = fit.step("~ (. + q + site + h)^2")
    assert steps.fit.terms == want["step"]["terms"]
    assert_close(steps.to_frame()["AIC"], want["step"]["aic"], rtol=1e-6)


@pytest.mark.parametrize("kind", ["HC2", "HC3"])
def test_leverage_adjusted_clusters(kind):
    got = lm("y ~ x + z", DATA).robust_vcov(kind, cluster=DATA["site"])
    assert_close(got, R["bell_mccaffrey"][kind])


def test_clustered_hc3_is_the_jackknife_under_weights():
    fit = lm("y ~ x + z", DATA, weights="w")
    shifts = np.array([fit.update(subset=f"site != {k}").coef - fit.coef for k in range(1, 13)])
    assert_close(fit.robust_vcov("HC3", cluster="site"), shifts.T @ shifts)


def test_gamma_dispersion():
    assert_close(case("gamma")[0].dispersion_mle, R["gamma_dispersion"], rtol=1e-6)


def test_gam():
    fit = gam("count ~ g + s(x)", DATA, "poisson", method="REML")
    assert_close(np.diag(fit.robust_vcov("HC1"))[:3], R["gam_sandwich"], rtol=1e-3)
    assert_close(fit.cooks_distance()[:3], R["gam_cooks"], rtol=1e-3)


def test_text_has_the_layout_of_r():
    fit = lm("y ~ x + z", DATA)
    for result, lines in [(fit.drop1(), "drop1"), (fit.anova(type=2), "anova")]:
        want = [line.rstrip() for line in R["printed"][lines]]
        assert [line.rstrip() for line in str(result).splitlines()] == want
