import pickle

import numpy as np
import pandas as pd
import pytest

from nbglm import datasets, glm, gls, lm, rlm
from nbglm.diagnostics import durbin_watson
from nbglm.errors import ArgumentError, DataError
from nbglm.inference import covariance
from nbglm.inference.covariance import sandwich
from tests.support import answers, assert_close

R = answers("checks")
DATA = pd.DataFrame(R["data"])


def numbers(fit, **options):
    return fit.residual_tests(**options).to_frame()[["statistic", "p_value"]]


@pytest.mark.filterwarnings("ignore::nbglm.errors.FitWarning")
@pytest.mark.parametrize("case", R["least_squares"], ids=lambda case: case["formula"])
def test_least_squares_tests_are_rs(case, monkeypatch):
    monkeypatch.setattr(durbin_watson, "_ROWS_AT_ONCE", 70)
    fit = lm(case["formula"], DATA[: case["rows"]], weights=case["weights"])
    assert_close(numbers(fit)["statistic"], case["statistic"], rtol=1e-6)
    assert_close(numbers(fit)["p_value"], case["p_value"], rtol=1e-4)
    assert_close(numbers(fit, vcov="HC3").loc["RESET"], case["robust_reset"], rtol=1e-6)


def test_rows_of_no_weight_are_absent():
    kept = DATA[DATA["w"] > 1]
    weighted = lm("y ~ x + z", DATA, weights="w - 1")
    assert_close(numbers(weighted), numbers(lm("y ~ x + z", kept, weights="w - 1")))
    assert len(weighted.residual_tests().plot().axes) == 4


def test_gls_is_tested_on_its_whitened_rows():
    V = 0.3 ** np.abs(np.subtract.outer(DATA.index.to_numpy(), DATA.index.to_numpy()))
    assert numbers(lm("log(y) ~ x + z", DATA))["p_value"]["Durbin-Watson"] < 0.001
    assert numbers(gls("log(y) ~ x + z", DATA, covariance=V))["p_value"]["Durbin-Watson"] > 0.1


def test_count_tests_are_the_published_ones():
    dean = numbers(glm("k ~ x + offset(o)", DATA, "poisson", tol=1e-13))
    assert_close(dean["statistic"]["Overdispersion"], R["dean"])
    broek = numbers(glm("k ~ 1", DATA, "poisson", tol=1e-13))
    assert_close(broek["statistic"]["Excess zeros"], R["broek"], rtol=1e-6)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_weights_on_counts_are_frequencies(family):
    weighted = glm("k ~ x", DATA, family, weights="w", tol=1e-12)
    repeated = glm("k ~ x", DATA.loc[DATA.index.repeat(DATA["w"])], family, tol=1e-12)
    assert_close(numbers(weighted), numbers(repeated), rtol=1e-5)
    assert len(weighted.residual_tests().plot().axes) == 2


@pytest.mark.filterwarnings("ignore::nbglm.errors.DataWarning")
def test_weights_on_rates_are_exposures():
    rates = glm("k / w ~ x", DATA, "poisson", weights="w", tol=1e-12)
    counts = glm("k ~ x + offset(log(w))", DATA, "poisson", tol=1e-12)
    assert_close(numbers(rates), numbers(counts), rtol=1e-5)


def test_fits_with_nothing_to_test_say_so():
    for fit in (rlm("y ~ x", DATA), glm("b ~ x", DATA, "binomial"), glm("y ~ x", DATA, "Gamma")):
        assert "residual_tests" not in dir(fit)
        with pytest.raises(ArgumentError, match=r"check\(\)"):
            fit.residual_tests()
    with pytest.raises(DataError, match="too few"):
        lm("y ~ x", DATA[:3]).residual_tests()
    assert numbers(lm("y ~ g", DATA)).loc["RESET"].isna().all()


@pytest.mark.parametrize("case", R["newey_west"], ids=lambda case: case["family"])
def test_newey_west_is_sandwichs(case, monkeypatch):
    monkeypatch.setattr(covariance, "_WINDOWS_AT_ONCE", 50)
    fit = glm(case["formula"], DATA, case["family"], weights=case["weights"], tol=1e-14)
    assert_close(sandwich(fit._model, "HAC", lag=case["lag"]).matrix, case["vcov"], rtol=1e-6)


def test_newey_west_by_name_and_its_errors():
    fit = lm("y ~ x", DATA)
    assert "Newey-West (HAC, lag 4)" in str(fit.summary(vcov="HAC"))
    for options, words in [
        ({"kind": "HC3", "lag": 2}, 'type="HAC"'),
        ({"kind": "HAC", "lag": -1}, "lag"),
        ({"kind": "HAC", "cluster": "g"}, "one or the other"),
    ]:
        with pytest.raises(ArgumentError, match=words):
            sandwich(fit._model, **options)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_result_can_be_pickled(family):
    tests = glm("breaks ~ tension", datasets.load("warpbreaks"), family).residual_tests()
    copy = pickle.loads(pickle.dumps(tests))
    assert str(copy) == str(tests)
    assert len(copy._chart().charts) == len(tests.to_frame())


def test_too_few_expected_zeros_have_a_p_value_and_no_z():
    fit = glm("breaks ~ wool", datasets.load("warpbreaks"), "negative_binomial")
    statistic, p_value = numbers(fit).loc["Excess zeros"]
    assert np.isnan(statistic)
    assert p_value == 1
