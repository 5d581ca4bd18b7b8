"""The simulated data of each workload. Every function takes the number of rows."""

from __future__ import annotations

import numpy as np
import pandas as pd


def _predictors(values: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({f"x{j}": column for j, column in enumerate(values, start=1)})


def _coin(rng: np.random.Generator, eta: np.ndarray) -> np.ndarray:
    return rng.binomial(1, 1 / (1 + np.exp(-eta)))


def admissions(n: int) -> pd.DataFrame:
    """Two scores and a rank of four levels: six coefficients."""
    rng = np.random.default_rng(1)
    gre, gpa, rank = rng.normal(590, 115, n), rng.normal(3.4, 0.38, n), rng.integers(1, 5, n)
    y = _coin(rng, -3.4 + 0.0023 * gre + 0.8 * gpa - 0.55 * rank)
    return pd.DataFrame({"y": y, "gre": gre.round(-1), "gpa": gpa.round(2), "rank": rank})


def logistic(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(2)
    X = rng.standard_normal((20, n))
    return _predictors(X).assign(y=_coin(rng, rng.normal(0, 0.3, 20) @ X))


def poisson(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(3)
    X, level = rng.standard_normal((5, n)), rng.integers(0, 200, n)
    eta = 0.3 + rng.normal(0, 0.2, 5) @ X + rng.normal(0, 0.3, 200)[level]
    g = pd.Categorical.from_codes(level, [f"g{code:03}" for code in range(200)])
    return _predictors(X).assign(g=g, y=rng.poisson(np.exp(eta)))


def additive(n: int) -> pd.DataFrame:
    """Gu and Wahba's four test functions, of which the last is zero."""
    rng = np.random.default_rng(4)
    a, b, c, _ = X = rng.random((4, n))
    bumps = 0.2 * c**11 * (10 * (1 - c)) ** 6 + 10 * (10 * c) ** 3 * (1 - c) ** 10
    return _predictors(X).assign(
        y=_coin(rng, (2 * np.sin(np.pi * a) + np.exp(2 * b) + bumps - 8) / 3)
    )


def curve(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(5)
    x = rng.uniform(0, 10, n)
    return pd.DataFrame({"x": x, "y": np.sin(x) + x / 5 + rng.normal(0, 0.5, n)})


def correlated(n: int) -> pd.DataFrame:
    """Thirty predictors with correlation 0.5 between each pair, of which ten matter."""
    rng = np.random.default_rng(6)
    X = (rng.standard_normal((30, n)) + rng.standard_normal(n)) / np.sqrt(2)
    return _predictors(X).assign(y=rng.normal(0, 0.5, 10) @ X[::3] + rng.standard_normal(n))


def records(n: int) -> pd.DataFrame:
    """Five measurements to four decimals, two whole numbers and a label."""
    rng = np.random.default_rng(8)
    return _predictors(rng.normal(50, 10, (5, n)).round(4)).assign(
        id=np.arange(n), count=rng.poisson(3, n), region=rng.choice(["north", "east", "west"], n)
    )
