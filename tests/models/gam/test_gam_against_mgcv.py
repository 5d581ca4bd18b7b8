import numpy as np
import pandas as pd
import pytest

from nbglm import anova, gam
from nbglm.errors import FitWarning
from tests.support import answers, assert_close

R = answers("gam")
DATA, NEW = pd.DataFrame(R["data"]), pd.DataFrame(R["new"])


def check(case, data, new):
    fit = gam(case["formula"], data, case["family"], method=case["method"], **dict(case["options"]))
    smooths, table = np.array(case["smooths"]), fit.tidy()
    assert table["term"].tolist() == case["terms"]
    assert_close(table[["edf", "ref_df", "statistic"]], smooths[:, :3], rtol=1e-3, atol=1e-3)
    # mgcv's p-values have an absolute error of 2e-5, and those of a vanished term depend on
    # just where the search stopped.
    present = smooths[:, 0] > 0.01
    assert_close(table["p_value"][present], smooths[present, 3], rtol=2e-3, atol=5e-5)
    finite = np.array(case["sp"]) < 100
    assert_close(fit.sp[finite], np.array(case["sp"])[finite], rtol=5e-3)
    assert_close(fit.tidy(parametric=True)["std_error"], case["se"], rtol=1e-4)
    figures = [fit.score, fit.dispersion, fit.deviance, fit.adj_r_squared, fit.deviance_explained]
    assert_close([*figures, fit.df_residual, fit.aic], case["figures"], rtol=2e-5, atol=1e-5)
    predicted = fit.predict(new, se_fit=True)
    assert_close(predicted["fit"], case["fit"], rtol=1e-4, atol=1e-4)
    assert_close(predicted["se_fit"], case["se_fit"], rtol=1e-3)


@pytest.mark.parametrize(
    "case",
    R["models"],
    ids=lambda c: " ".join([c["formula"], c["family"], c["method"], *c["options"]]),
)
def test_fit_matches_mgcv(case):
    check(case, DATA, NEW)


@pytest.mark.parametrize("case", R["large"], ids=lambda case: case["formula"])
def test_knots_are_sampled_as_in_mgcv(case):
    i = np.arange(1.0, 2501)
    data = pd.DataFrame({"x": i * 0.6180339887 % 1, "z": i * 0.7548776662 % 1})
    data["y"] = np.sin(6 * data["x"]) * data["z"] + np.sin(i**2)
    check(case, data, data[:4])


@pytest.mark.parametrize(
    ("name", "formula", "family", "method"),
    [
        ("shown", "y ~ s(x0) + s(x2) + g + x1", "gaussian", "GCV.Cp"),
        ("logistic", "b ~ s(x0) + s(x1) + g", "binomial", "REML"),
    ],
)
def test_text_is_in_mgcvs_layout(name, formula, family, method):
    fit = gam(formula, DATA, family, method=method)
    for result, kind in [(fit, "print"), (fit.summary(), "summary"), (fit.anova(), "anova")]:
        assert str(result).split("\n") == R[name][kind]


def test_smooths_are_tested_with_a_known_dispersion():
    fit = gam('y ~ s(x0) + s(x1) + s(g, bs="re")', DATA, method="REML")
    table = fit.summary(dispersion=60)._describe().tables[1].to_frame()
    due = np.multiply(R["known"]["statistic"], [1, 1, fit.dispersion / 60])
    assert_close(table["Chi.sq"], due, 1e-3)
    assert_close(table["p-value"], R["known"]["p_value"], 1e-3)


@pytest.mark.parametrize("case", R["unseen"], ids=lambda case: case["formula"])
def test_a_new_level_is_predicted_at_the_population_mean(case):
    fit = gam(case["formula"], DATA, method="REML")
    with pytest.warns(FitWarning, match='"new".*"other", so 3 rows .* population mean'):
        predicted = fit.predict(NEW.assign(id=case["id"]), se_fit=True)
    assert_close(predicted["fit"], case["fit"], rtol=1e-4)
    assert_close(predicted["se_fit"], case["se_fit"], rtol=1e-3)


def test_scale_of_sparse_counts():
    fit = gam("y ~ x1", DATA.assign(y=R["sparse"]["y"]), "quasipoisson")
    assert_close(fit.dispersion, R["sparse"]["scale"], rtol=1e-5)


def test_terms_and_leverages():
    fit = gam("y ~ s(x0) + s(x2) + g + x1", DATA)
    shares = fit.predict(NEW, type="terms", se_fit=True)
    assert list(shares["fit"]) == R["shares"]["names"]
    assert_close(shares["fit"], R["shares"]["fit"], rtol=1e-5)
    assert_close(shares["se_fit"], R["shares"]["se"], rtol=1e-5)
    assert_close(fit.hat[:5], R["hat"], rtol=1e-5)


def test_nested_fits():
    small = gam("y ~ s(x1) + s(x2)", DATA, method="REML")
    table = anova(small, small.update(". ~ . + s(x0)")).to_frame()
    assert_close(table.iloc[1], R["nested"], rtol=1e-4, atol=0)


def test_k_check():
    fit = gam("y ~ s(x2, k = 4) + s(x0, x1)", DATA, method="REML")
    assert_close(fit.k_check(seed=1).to_frame().iloc[:, :3], R["k_check"], rtol=1e-4)
