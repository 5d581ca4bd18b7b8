"""Arguments that group the rows in several ways, against sandwich::vcovCL."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import polars as pl
import pytest

from nbglm import bootstrap, glm, lm
from nbglm.errors import ArgumentError, DataWarning, FitWarning, FormulaError
from tests.support import answers, assert_close

R = answers("clusters")
DATA = pd.DataFrame(R["data"])
FITS = {
    "lm": lm("y ~ x", DATA),
    "weighted": lm("y ~ x", DATA, weights="w"),
    "poisson": glm("k ~ x", DATA, "poisson", weights="w"),
    "gaussian": glm("y ~ x", DATA),
}
FIT = FITS["lm"]
BOTH = DATA[["firm", "year"]]
TWO_WAYS = [
    "~ firm + year",
    "firm + year",
    "~ factor(firm) + I(year + 1)",
    ["firm", "year"],
    ("firm", DATA["year"]),
    BOTH.columns,
    BOTH[::-1],
    BOTH.to_numpy() + 2**62,
    BOTH.to_dict("list"),
    pl.from_pandas(BOTH),
]


@pytest.mark.parametrize("case", R["cases"], ids=lambda c: c["model"] + c["type"] + c["cluster"])
def test_multi_way_clusters(case):
    is_indefinite = np.linalg.eigvalsh(case["vcov"]).min() < 0
    with pytest.warns(FitWarning, match="semi-definite") if is_indefinite else nullcontext():
        got = FITS[case["model"]].robust_vcov(case["type"], cluster=case["cluster"])
    assert_close(got, case["vcov"], rtol=1e-8)


@pytest.mark.parametrize("given", TWO_WAYS)
def test_two_ways_are_kept_apart_crossed_or_refused(given):
    assert_close(FIT.robust_vcov("HC0", cluster=given), R["cases"][0]["vcov"])
    cells = FIT.bootstrap(B=20, strata="interaction(firm, year)", seed=1)
    assert_close(FIT.bootstrap(B=20, strata=given, seed=1).se, cells.se)
    for resample in (
        lambda: FIT.bootstrap(cluster=given),
        lambda: FIT.cross_validate(cluster=given),
        lambda: FIT.cross_validate(folds=given),
        lambda: bootstrap(DATA, len, cluster=given),
    ):
        with pytest.raises(ArgumentError, match="only one way"):
            resample()


@pytest.mark.parametrize("by", ["~ firm + year", ["firm", "year"], BOTH])
def test_plots_take_one_variable(by):
    with pytest.raises(ArgumentError, match="one variable"):
        FIT.binned_residuals(by=by)
    with pytest.raises(ArgumentError, match="predictor"):
        FIT.plot_effect("x", by=by)


def test_combinations():
    for cells in ("interaction(firm, year)", "firm:year", "100 * firm + year"):
        assert_close(FIT.robust_vcov(cluster=cells), R["cells"])
    with pytest.warns(DataWarning, match=r"interaction\(firm, year\)"):
        assert_close(FIT.robust_vcov(cluster="~ firm:year"), R["colon"])
    with pytest.raises(FormulaError, match="inside I"):
        FIT.robust_vcov(cluster="~ firm - year")


def test_an_indefinite_estimate_warns_and_can_be_used_or_fixed():
    fit = lm("y ~ x + factor(year)", DATA)
    with pytest.warns(FitWarning, match="fix=True"):
        matrix = fit.robust_vcov(cluster="~ firm + year")
    assert_close(matrix, R["indefinite"])
    summary = fit.summary(vcov=matrix)
    variances = np.diag(R["indefinite"])
    errors = np.sqrt(np.where(variances < 0, np.nan, variances))
    assert_close(summary.to_frame()["Std. Error"], errors)
    assert "negative eigenvalues" in str(summary)
    fixed = fit.robust_vcov(cluster="~ firm + year", fix=True)
    assert_close(fixed, R["fixed"])
    assert_close(fit.wald_test("x", vcov=matrix).statistic, fit.coef["x"] ** 2 / fixed.iloc[1, 1])
