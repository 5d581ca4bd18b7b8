"""Least squares on hard data, against exact rational arithmetic and NIST's certified values."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from nbglm import anova, best_subsets, datasets, glm, gls, lm
from nbglm.core.batched import BatchSolver
from tests.support import assert_close

exact = np.vectorize(Fraction, otypes=[object])


def solve_exactly(X, y, w):
    """Return β, the diagonal of (X'WX)⁻¹, the residuals and the leverages, as fractions."""
    X, y, w = exact(X), exact(y), exact(w)
    p = X.shape[1]
    A = np.hstack([(X.T * w) @ X, exact(np.eye(p))])
    for j in range(p):
        row = A[j] / A[j, j]
        A -= np.outer(A[:, j], row)
        A[j] = row
    inverse = A[:, p:]
    beta = inverse @ ((X.T * w) @ y)
    return beta, inverse.diagonal(), y - X @ beta, w * ((X @ inverse) * X).sum(axis=1)


def longley():
    """In NIST's units."""
    d = datasets.load("longley").reset_index(drop=True) * [1, 1000, 10, 10, 1000, 1, 1000]
    return d.round(1).set_axis([*"abcdef", "y"], axis=1)


def wampler():
    x = np.arange(21.0)
    d = pd.DataFrame({f"x{k}": x**k for k in range(1, 6)})
    return d.assign(y=1 + d.sum(axis=1) + 2048 * (-1) ** x)


def powers():
    x = np.linspace(-8.8, -3.1, 40)
    return pd.DataFrame({f"x{k}": x**k for k in range(1, 8)}).assign(y=np.tanh(x + 6))


def years():
    x = np.arange(30.0)
    return pd.DataFrame({"year": 1990 + x, "z": np.cos(x), "y": 0.3 * x + np.sin(x * x)})


def smls(lead):
    """NIST's SmLs03, 06 and 09, for which F is 2001."""
    digits = [[mid] + [mid - 1, mid + 1] * 1000 for mid in [4, 3, 5, 3, 5, 3, 5, 3, 5]]
    y = [float(f"{lead}.{digit}") for group in digits for digit in group]
    return pd.DataFrame({"g": np.repeat(list("abcdefghi"), 2001), "y": y})


def test_longley_has_the_certified_values():
    fit = lm("y ~ .", longley())
    assert_close(fit.coef.iloc[:2], [-3482258.63459582, 15.0618722713733], 1e-13, 0)
    assert_close(fit.se.iloc[:2], [890420.383607373, 84.9149257747669], 1e-13, 0)


@pytest.mark.parametrize("copies", [1, 2500], ids=["small", "in blocks"])
@pytest.mark.parametrize("function", [lm, glm])
@pytest.mark.parametrize("make", [longley, wampler, powers, years])
def test_hard_problems_keep_their_digits(make, function, copies):
    d = make()
    n, w = len(d), 1.0 + np.arange(len(d)) % 3
    X = np.column_stack([np.ones(n), d.drop(columns="y")])
    beta, unscaled, residuals, hat = solve_exactly(X, d["y"].to_numpy(), w)
    rss = exact(w) @ residuals**2
    fit = function("y ~ .", pd.concat([d] * copies, ignore_index=True), weights=np.tile(w, copies))
    loose = 1e4 if make is powers and copies > 1 else 1
    assert_close(fit.coef, beta, 1e-11, 0)
    assert_close(fit.deviance, rss * copies, 1e-13, 0)
    assert_close(fit.se**2, unscaled * rss / fit.df_residual, 2e-12 * loose, 0)
    assert_close(fit.residuals("response")[:n], residuals, 1e-11, 0)
    assert_close(fit.hat[:n], hat / copies, (1e-13 if copies == 1 else 1e-10) * loose, 0)


@pytest.mark.parametrize("lead", [10**6, 10**12])
def test_a_large_mean_costs_no_digits(lead):
    d = smls(lead)
    d["x"] = np.cos(np.arange(len(d)))
    small = d.assign(y=d["y"] - lead)  # the subtraction is exact

    def figures(d):
        fit, wider = lm("y ~ g", d), lm("y ~ g + x", d)
        return [
            fit.anova().to_frame()["F value"].iloc[0],
            fit.drop1().to_frame()["F value"].iloc[1],
            anova(lm("y ~ 1", d), fit).to_frame()["F"].iloc[1],
            glm("y ~ g", d).anova().to_frame()["F"].iloc[1],
            *(fit.r_squared, fit.null_deviance, fit.aic, lm("y ~ 0 + g", d).sigma),
            *fit.se,
            *fit.residuals()[1:4],
            *wider.cooks_distance()[1:4],
            *best_subsets("y ~ g", d, max_size=2).to_frame()["r_squared"],
        ]

    assert figures(d)[0] == pytest.approx(2001, rel=1e-4)  # as near as the doubles are to the data
    assert_close(figures(d), figures(small), 1e-8, 0)


@pytest.mark.parametrize("formula", ["y ~ g + x", "y ~ 0 + g + x", "y ~ 0 + g"])
def test_a_factor_kept_as_codes_loses_no_digits(formula):
    rng = np.random.default_rng(0)
    g, x = rng.integers(0, 20, 9000), rng.integers(0, 30, 9000)
    d = pd.DataFrame({"g": pd.Categorical(g), "x": x + 1e5, "y": 1e12 + g + rng.normal(x)})
    fit, plain = lm(formula, d), lm(formula, d.assign(x=x, y=d["y"] - 1e12))
    assert fit._model.problem.X.wide_factors.any()
    assert_close(fit.residuals(), plain.residuals(), 0, 1e-8)
    assert_close(fit.se.iloc[-1], plain.se.iloc[-1], 1e-10, 0)


def test_a_large_mean_costs_gls_and_batches_no_digits():
    d = years().assign(y=lambda d: d["y"] + 1e12)
    small = d.assign(y=d["y"] - 1e12)
    V = 0.5 ** abs(np.arange(30)[:, None] - np.arange(30))
    counts = np.random.default_rng(0).poisson(1, (4, 30)).astype(float)

    def figures(d):
        fit, model = gls("y ~ .", d, covariance=V), lm("y ~ .", d)._model
        solved = BatchSolver(model.problem, model.estimate, model.dispersion).solve(counts, None)
        slopes = solved.beta[:, 1:].ravel()
        return [*fit.coef[1:], *fit.se, fit.r_squared, fit.loglik, *slopes, *solved.se.ravel()]

    assert_close(figures(d), figures(small), 1e-8, 0)
