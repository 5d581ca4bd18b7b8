"""A smooth does not depend on the origin or the units of its variables."""

import numpy as np
import pandas as pd
import pytest

from nbglm import backfit, loess, lowess, smooth_spline
from nbglm.errors import FitWarning
from tests.support import assert_close

rng = np.random.default_rng(1)
x, z = 10 * rng.random((2, 120))
# Multiples of 2⁻¹⁰, to which 10¹² can be added exactly.
D = pd.DataFrame({"x": x, "z": z, "y": (np.sin(x) + 0.3 * rng.normal(size=120)) / 16})
D = (D * 1024).round() / 1024

SCATTER = {
    "spline": lambda d: smooth_spline("y ~ x", d),
    "loess": lambda d: loess("y ~ x", d, span=0.4),
    "symmetric": lambda d: loess("y ~ x", d, span=0.4, family="symmetric"),
    "direct": lambda d: loess("y ~ x", d, span=0.4, surface="direct"),
    "lowess": lambda d: lowess("y ~ x", d, f=0.3),
}
FITS = SCATTER | {
    "splines": lambda d: backfit("y ~ s(x, 6) + s(z)", d),
    "surface": lambda d: backfit("y ~ lo(x, z)", d),
}


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("mean", [1e9, 1e12])
def test_a_large_mean_of_y_costs_only_its_own_rounding(name, mean):
    moved = FITS[name](D.assign(y=D["y"] + mean))
    assert_close(moved.fitted - mean, FITS[name](D).fitted, 0, 4 * np.spacing(mean))


@pytest.mark.parametrize("name", SCATTER)
def test_a_large_mean_of_x(name):
    moved = FITS[name](D.assign(x=D["x"] + 1e12))
    assert_close(moved.fitted, FITS[name](D).fitted, 0, 1e-5)


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("unit", [1e-40, 1e-8, 1e8])
def test_units(name, unit):
    assert_close(FITS[name](D * unit).fitted / unit, FITS[name](D).fitted, 0, 1e-5)


@pytest.mark.parametrize("family", ["gaussian", "quasipoisson", "inverse_gaussian"])
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_local_scoring_stops_at_the_same_fit_in_any_units(family, unit):
    plain, scaled = (
        backfit("y ~ s(x, 6) + s(z)", D.assign(y=np.exp(16 * D["y"]) * k), family, link="log")
        for k in (1, unit)
    )
    assert_close(scaled.fitted / unit, plain.fitted, 1e-3)


@pytest.mark.parametrize(("function", "formula"), [
    (smooth_spline, "y ~ x"), (loess, "y ~ x"), (backfit, "y ~ s(x)")
])  # fmt: skip
def test_bic_counts_only_rows_with_weight(function, formula):
    row = function(formula, D, weights=1.0 * (D.index % 4 > 0)).glance().iloc[0]
    parameters = row["aic"] / 2 + row["log_lik"]
    assert_close(row["bic"], -2 * row["log_lik"] + np.log(90) * parameters)


def test_no_p_value_without_residual_degrees_of_freedom():
    with pytest.warns(FitWarning, match="only 12 rows"):
        fit = backfit("y ~ s(x, 7) + s(z, 7)", D[:12])
    assert fit.tidy()["p_value"].isna().all()
    assert fit.summary().to_frame()["Pr(>F)"].isna().all()
