"""Durbin and Watson's (1950) statistic, d = e'Ae/e'e with A = D'D for the differences D."""

from __future__ import annotations

import math

import numpy as np
import scipy

from nbglm.contract import Parametric
from nbglm.core.arrays import Floats

_EXACT_BELOW = 100  # as in R's lmtest
_ROWS_AT_ONCE = 20_000


def durbin_watson(model: Parametric, e: Floats) -> tuple[float, float]:
    """Return d for the residuals of the rows that have weight, and the chance of one as small."""
    used = np.flatnonzero(model.response.weights)
    d, n, df = float(np.sum(np.diff(e) ** 2) / (e @ e)), len(e), model.df_residual

    def basis(start: int, stop: int) -> Floats:
        """Rows of an orthonormal basis Z for the fit. Those beyond an end repeat the end."""
        rows = used[np.clip(np.arange(start, stop), 0, n - 1)]
        scale = np.sqrt(model.response.weights[rows, None])
        return scale * model.problem.X.take_rows(rows).to_array() @ model.hat_root

    if n < _EXACT_BELOW:
        rest = np.linalg.qr(basis(0, n), mode="complete")[0][:, int(model.df) :]
        return d, _negative_chance(np.linalg.svd(np.diff(rest, axis=0))[1], int(df), d)
    # The mean and variance follow from tr(MA) and tr((MA)²), for M = I − ZZ'.
    ZAZ, squares = np.zeros((int(model.df),) * 2), 0.0
    for start in range(0, n, _ROWS_AT_ONCE):
        Z = basis(start - 1, min(start + _ROWS_AT_ONCE, n) + 1)
        AZ = -np.diff(Z, 2, axis=0)
        ZAZ, squares = ZAZ + Z[1:-1].T @ AZ, squares + float(np.sum(AZ**2))
    first = 2 * (n - 1) - ZAZ.trace()
    second = 6 * n - 8 - 2 * squares + np.sum(ZAZ**2)
    variance = 2 * (second - first**2 / df) / (df * (df + 2))
    return d, float(scipy.special.ndtr((d - first / df) / math.sqrt(variance)))


def _negative_chance(singular: Floats, df: int, d: float) -> float:
    """Return P(Σ (s² − d) z² < 0) for standard normal z, by inverting its generating function M.

    The path of ∫ M(t)/t dt crosses the real line at the saddle, so a tiny chance keeps its digits.
    """
    weights = np.pad(singular**2, (0, df - len(singular))) - d
    if weights.min() > -1e-12 or weights.max() < 1e-12:
        return float(weights.min() <= -1e-12)

    def log_term(t: complex) -> complex:
        return complex(-np.log(1 + 2 * t * weights + 0j).sum() / 2 - np.log(t + 0j))

    pole = -0.5 / weights.min()
    saddle = scipy.optimize.minimize_scalar(
        lambda t: log_term(t).real, bounds=(1e-9 * pole, (1 - 1e-9) * pole), method="bounded"
    )
    c, height = saddle.x, saddle.fun
    area = scipy.integrate.quad(
        lambda u: np.exp(log_term(c * (1 + 1j * u)) - height).real, 0, np.inf, limit=500
    )[0]
    return min(math.exp(height) * c * float(area) / math.pi, 1.0)
