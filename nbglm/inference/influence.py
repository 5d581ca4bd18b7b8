"""How much each observation matters, from the leverages and without an n × n matrix."""

from __future__ import annotations

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.inference.model import Model
from nbglm.inference.residuals import deviance_residuals, pearson_residuals


def free_share(model: Model) -> Floats:
    """Return 1 − h, or NaN for a row that fits itself exactly or has no weight."""
    return np.where((model.hat < 1) & (model.response.weights > 0), 1 - model.hat, np.nan)


def standardized(model: Model, residuals: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return residuals / np.sqrt(model.dispersion * free_share(model))


def deletion_sigma(model: Model) -> Floats:
    """Return the residual standard deviation without each row in turn."""
    squares = deviance_residuals(model) ** 2
    left = squares.sum() - np.nan_to_num(squares / free_share(model))
    if model.df_residual <= 1:
        return np.full_like(squares, np.nan)
    return np.sqrt(np.where(left >= 0, left, np.nan) / (model.df_residual - 1))


def cooks_distance(model: Model) -> Floats:
    with np.errstate(all="ignore"):
        squares = standardized(model, pearson_residuals(model)) ** 2
        return squares * model.hat / (free_share(model) * model.df)
