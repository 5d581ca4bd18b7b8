"""The log-likelihood of the model that fits every observation exactly.

REML needs its derivatives in log φ and log θ. Where a shape is large, log Γ of it cancels against
other terms to many digits, so those families are written with the remainder of Stirling's formula.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.core.families import Family, Gamma, NegativeBinomial
from nbglm.core.response import Response

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def _stirling_remainder(x: Floats) -> Floats:
    """log Γ(x) − (x − ½)log x + x − log √(2π). From 30 on, the series errs by less than 1e-16."""
    small, inverse = np.minimum(x, 30), 1 / np.maximum(x, 30)
    direct = scipy.special.gammaln(small) - (small - 0.5) * np.log(small) + small - _LOG_ROOT_TWO_PI
    series = inverse * np.polyval([-1 / 1680, 1 / 1260, -1 / 360, 1 / 12], inverse**2)
    return np.where(x < 30, direct, series)


def saturated_loglik(family: Family, response: Response, scale: float) -> float:
    """Return Σ log f(y; μ = y), for a family that has a likelihood and rows of positive weight."""
    y, weights = response.y, response.weights
    if isinstance(family, NegativeBinomial):
        y, weights, theta = y[y > 0], weights[y > 0], family.theta  # A zero is certain.
        poisson = -np.log(y) / 2 - _LOG_ROOT_TWO_PI - _stirling_remainder(y)
        remainders = _stirling_remainder(y + theta) - _stirling_remainder(np.array([theta]))
        return float(weights @ (poisson - np.log1p(y / theta) / 2 + remainders))
    if isinstance(family, Gamma):
        shape = weights / scale
        each = np.log(shape) / 2 - _LOG_ROOT_TWO_PI - _stirling_remainder(shape) - np.log(y)
        return float(each.sum())
    # Any means will do, and unlike y itself these are never at the edge of the range.
    mu = family.start(response)
    value = family.log_density(response, mu, scale).sum()
    return float(value + family.deviance(response, mu) / (2 * scale))
