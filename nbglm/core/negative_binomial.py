"""Joint maximum likelihood for a negative binomial model's coefficients and its shape θ."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.core.families import NegativeBinomial, Poisson
from nbglm.core.irls import Estimate, Problem, fit_irls
from nbglm.core.response import Response

THETA_RANGE = (1e-6, 1e6)


def theta_score(theta: float, response: Response, mu: Floats) -> float:
    """Return the derivative of the log-likelihood in θ."""
    y, digamma = response.y, scipy.special.digamma
    terms = digamma(theta + y) - digamma(theta) - np.log1p(mu / theta) + (mu - y) / (mu + theta)
    return float(response.weights @ terms)


def theta_standard_error(theta: float, response: Response, mu: Floats) -> float:
    """Return θ's standard error from its observed information, the means being held fixed."""
    y, zeta = response.y, scipy.special.zeta  # ζ(2, x) is the trigamma function
    terms = zeta(2, theta) - zeta(2, theta + y) - mu / (theta * (mu + theta))
    information = float(response.weights @ (terms + (mu - y) / (mu + theta) ** 2))
    return 1 / math.sqrt(information) if information > 0 else math.nan


def best_theta(response: Response, mu: Floats, near: float = 1.0) -> float:
    """Return the most likely θ for fixed means, within `THETA_RANGE`."""

    def score(log_theta: float) -> float:
        return theta_score(math.exp(log_theta), response, mu)

    here = math.log(near)
    rising = score(here) > 0
    end = THETA_RANGE[rising]
    while here != math.log(end):
        ahead = min(here + 1, math.log(end)) if rising else max(here - 1, math.log(end))
        if (score(ahead) > 0) != rising:
            return math.exp(scipy.optimize.brentq(score, here, ahead, xtol=1e-10))
        here = ahead
    return end


def fit_negative_binomial(
    problem: Problem, *, start: Floats | None = None, eta_start: Floats | None = None
) -> tuple[Problem, Estimate]:
    """Alternate between β and θ, from a Poisson fit. Return the problem with its θ, and the fit."""
    link, response = problem.family.link, problem.response
    poisson = replace(problem, family=Poisson(link))
    estimate = fit_irls(poisson, start=start, eta_start=eta_start)
    theta = best_theta(response, estimate.mu)
    for _ in range(4 * problem.max_iter):
        problem = replace(problem, family=NegativeBinomial(link, theta, estimated=True))
        before, estimate = estimate, fit_irls(problem, start=estimate.beta)
        previous, theta = theta, best_theta(response, estimate.mu, theta)
        # 1/θ is what enters the variance, and it stays well determined as θ grows.
        settled = abs(1 / theta - 1 / previous) < problem.tol * (1 + 1 / theta)
        if settled and estimate.converged and estimate.iterations == 1:
            # The step before tells a separated fit from a finished one.
            return problem, replace(estimate, path=(before.beta, estimate.beta))
    return problem, replace(estimate, converged=False)
