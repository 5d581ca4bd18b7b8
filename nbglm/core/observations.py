"""Observations beside their fitted means: residuals, losses, the likelihood, and new draws."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy

from nbglm.core.arrays import EPSILON, Floats
from nbglm.core.families import Family
from nbglm.core.response import Response
from nbglm.errors import ArgumentError, FitError

Loss: TypeAlias = Callable[[Floats, Floats], Any]


def deviance_residuals(family: Family, response: Response, mu: Floats) -> Floats:
    with np.errstate(all="ignore"):
        deviances = response.weights * family.unit_deviance(response.y, mu)
    return np.copysign(np.sqrt(np.maximum(deviances, 0)), response.y - mu)


def quantile_residuals(
    family: Family, response: Response, mu: Floats, dispersion: float, rng: np.random.Generator
) -> Floats:
    """Return Dunn and Smyth's (1996) residuals, which are standard normal if the model is right."""
    used, residuals = np.flatnonzero(response.weights), np.full(len(mu), np.nan)
    low, high = family.cdf(response[used], mu[used], dispersion)
    uniform = low + (high - low) * rng.random(len(used))
    residuals[used] = scipy.special.ndtri(np.clip(uniform, 1e-300, 1 - EPSILON / 2))
    return residuals


def log_likelihood(family: Family, response: Response, mu: Floats, deviance: float) -> float:
    """Return the log-likelihood of the rows that have weight."""
    if response.n_used < len(mu):
        used = np.flatnonzero(response.weights)
        response, mu = response[used], mu[used]
    with np.errstate(all="ignore"):
        return family.loglik(response, mu, deviance)


def draw_responses(
    family: Family,
    mu: Floats,
    weights: Floats,
    dispersion: float,
    rng: np.random.Generator,
    size: int,
) -> Floats:
    """Draw `size` responses for each mean, with variance φV(μ)/w."""
    is_rate = family.is_discrete and not family.takes_trials and bool((weights != 1).any())
    if not family.has_likelihood:
        raise ArgumentError(
            f"The {family.name} family states a mean and a variance but no distribution, so "
            'nothing can be simulated from it. Bootstrap it with the "pairs" scheme, or fit '
            "a family that has a distribution, such as negative_binomial."
        )
    if is_rate and not family.takes_exposures:
        raise ArgumentError(
            f"A weighted {family.name} fit has no distribution to simulate from. If the "
            "weights are frequencies, repeat each row that often; or bootstrap it with the "
            '"pairs" scheme.'
        )
    if not np.isfinite(dispersion):
        raise FitError(
            "The model fits its rows exactly, so there is no estimate of the dispersion to "
            "simulate with. Drop terms or add data."
        )
    # A Poisson response of weight w is a rate: a count of mean wμ, over w.
    exposure = weights if is_rate else 1.0
    means = np.broadcast_to(mu * exposure, (size, len(mu)))
    return family.simulate(Response(mu, weights), means, dispersion, rng) / exposure


def family_losses(family: Family) -> dict[str, Loss]:
    """Return the losses that suit a family, each a function of responses and predicted means."""

    def deviance(y: Floats, mu: Floats) -> Floats:
        low, high = family.mean_range
        return np.where((mu > low) & (mu < high), family.unit_deviance(y, mu), np.inf)

    losses: dict[str, Loss] = {
        "squared": lambda y, mu: (y - mu) ** 2,
        "absolute": lambda y, mu: np.abs(y - mu),
        "deviance": deviance,
    }
    if family.mean_range == (0, 1):
        losses["misclassification"] = lambda y, mu: np.where(mu > 0.5, 1 - y, y)
    return losses
