"""Weights with an offset, where mgcv's gam, its bam and its sandwich do not all agree."""

import numpy as np
import pandas as pd
import pytest

from nbglm import gam, glm
from tests.support import answers, assert_close

R = answers("bam")
DATA = pd.DataFrame(R["data"])


def discrete(case):
    return gam(case["formula"], DATA, case["family"], weights="w", method="REML", discrete=True)


@pytest.mark.parametrize("case", R["models"], ids=lambda case: case["family"])
def test_a_discrete_fit_estimates_what_mgcvs_gam_does(case):
    fit, want = discrete(case), case["gam"]
    assert_close(fit.null_deviance, want["null_deviance"], rtol=1e-4)
    # Smoothness chosen on the working model is close to REML's, and not the same.
    figures = [fit.deviance, fit.dispersion, fit.se["u"]]
    assert_close(figures, [want["deviance"], want["scale"], want["se"]], rtol=5e-3)


@pytest.mark.parametrize("case", R["models"][:-1], ids=lambda case: case["family"])
def test_bam_differs_only_in_its_scale_and_its_null_model(case):
    fit, want = discrete(case), case["bam"]
    assert_close(fit.deviance, want["deviance"], rtol=1e-4)
    assert_close(fit.se["u"] * np.sqrt(want["scale"] / fit.dispersion), want["se"], rtol=1e-3)
    if want["scale"] != 1:
        pearson = (fit.residuals("pearson") ** 2).sum() / fit.df_residual
        assert_close(pearson, want["scale"], rtol=1e-3)
    no_offset = glm(f"{case['formula'].split()[0]} ~ 1", DATA, case["family"], weights="w")
    assert_close(no_offset.deviance, want["null_deviance"])


def test_a_sandwich_without_smooths_is_that_of_least_squares():
    fit = gam("y ~ u + x + offset(o)", DATA, weights="w")
    assert_close(fit.robust_vcov("HC1"), R["sandwich"])


def test_a_sandwich_does_not_depend_on_the_scale_of_the_weights():
    fit = gam("y ~ u + s(x)", DATA, weights="w", method="REML")
    tenfold = fit.update(weights="10 * w")
    assert_close(np.diag(tenfold.robust_vcov("HC1")), np.diag(fit.robust_vcov("HC1")), rtol=1e-4)
