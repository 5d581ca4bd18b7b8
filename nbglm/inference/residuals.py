"""The kinds of residual."""

from __future__ import annotations

import numpy as np
import scipy

from nbglm.core.arrays import EPSILON, Floats
from nbglm.inference.model import Model


def response_residuals(model: Model) -> Floats:
    return model.estimate.residuals(model.response)


def pearson_residuals(model: Model) -> Floats:
    precision = model.response.weights / model.family.variance(model.estimate.mu)
    return response_residuals(model) * np.sqrt(precision)


def deviance_residuals(model: Model) -> Floats:
    response = model.response
    if model.family.is_linear:
        return pearson_residuals(model)
    if model.df_residual <= 0:
        return np.zeros_like(response.y)
    with np.errstate(all="ignore"):
        deviances = response.weights * model.family.unit_deviance(response.y, model.estimate.mu)
    return np.copysign(np.sqrt(np.maximum(deviances, 0)), response_residuals(model))


def quantile_residuals(model: Model, rng: np.random.Generator) -> Floats:
    """Return Dunn and Smyth's (1996) residuals, which are standard normal if the model is right."""
    used = np.flatnonzero(model.response.weights)
    low, high = model.family.cdf(model.response[used], model.estimate.mu[used], model.dispersion)
    residuals = np.full(len(model.response.y), np.nan)
    if model.family.is_linear:  # exact, where the round trip through Φ would saturate
        residuals[used] = pearson_residuals(model)[used] / np.sqrt(model.dispersion)
    else:
        uniform = low + (high - low) * rng.random(len(used))
        residuals[used] = scipy.special.ndtri(np.clip(uniform, 1e-300, 1 - EPSILON / 2))
    return residuals
