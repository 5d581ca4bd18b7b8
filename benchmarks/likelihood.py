"""The workloads for ordinal, multinomial and zero-inflated regression."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import nbglm
from benchmarks.workloads import Peer, Workload, sum_of

FORMULA = f"y ~ {sum_of(10)}"


def _frame(X: np.ndarray, y: Any) -> pd.DataFrame:
    return pd.DataFrame({f"x{j}": column for j, column in enumerate(X, start=1)} | {"y": y})


def _levels(codes: np.ndarray) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(list("abcde")), ordered=True)


def ordered(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(11)
    X = rng.standard_normal((10, n))
    latent = rng.normal(0, 0.4, 10) @ X + rng.logistic(size=n)
    return _frame(X, _levels(np.searchsorted([-1.5, -0.5, 0.5, 1.5], latent)))


def unordered(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(12)
    X = rng.standard_normal((10, n))
    utility = rng.normal(0, 0.3, (5, 10)) @ X + rng.gumbel(size=(5, n))
    return _frame(X, _levels(utility.argmax(axis=0)))


def inflated(n: int) -> pd.DataFrame:
    """Negative binomial counts with θ = 2, and extra zeros in about three rows of ten."""
    rng = np.random.default_rng(13)
    X = rng.standard_normal((10, n))
    counts = rng.poisson(np.exp(1 + rng.normal(0, 0.15, 10) @ X) * rng.gamma(2, 1 / 2, n))
    return _frame(X, counts * (rng.normal(0, 0.3, 10) @ X + rng.logistic(size=n) < 1))


def _answer(fit: Any) -> Any:
    table = fit.tidy().query("term != 'Log(theta)'")  # which pscl reports apart
    return table["estimate"], table["std_error"]


# R's optimisers stop at a relative change of 1e-8 in the likelihood, which leaves about 3 digits.
_LOOSE = 2e-3

WORKLOADS = {
    "polr": Workload(
        "`polr`, 100,000 × 10, five levels",
        ordered,
        100_000,
        lambda d: _answer(nbglm.polr(FORMULA, d)),
        [Peer("MASS", f"coef(summary(MASS::polr({FORMULA}, d, Hess = TRUE)))[, 1:2]", 15, _LOOSE)],
    ),
    "multinom": Workload(
        "`multinom`, 100,000 × 10, five levels",
        unordered,
        100_000,
        lambda d: _answer(nbglm.multinom(FORMULA, d)),
        [
            Peer(
                "nnet",
                f"m <- nnet::multinom({FORMULA}, d, Hess = TRUE, trace = FALSE); "
                "c(t(coef(m)), sqrt(diag(vcov(m))))",
                15,
                _LOOSE,
            )
        ],
    ),
    "zeroinfl": Workload(
        "`zeroinfl`, negative binomial, 100,000 × 10",
        inflated,
        100_000,
        lambda d: _answer(nbglm.zeroinfl(FORMULA, d, "negative_binomial")),
        [
            Peer(
                "pscl",
                f'm <- pscl::zeroinfl({FORMULA}, d, dist = "negbin"); '
                "c(coef(m), sqrt(diag(vcov(m))))",
                10,
                _LOOSE,
            )
        ],
    ),
}
