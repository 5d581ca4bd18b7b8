"""Joint maximum likelihood for a negative binomial model's coefficients and its shape θ."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.core.census import Census
from nbglm.core.families import NegativeBinomial, Poisson
from nbglm.core.irls import Estimate, Problem, fit_irls, off_the_edge
from nbglm.core.newton import newton_step
from nbglm.core.response import Response
from nbglm.core.stirling import digamma_gap, log_ratio, trigamma_gap

_NEGLIGIBLE = 1e-6
_LARGE_THETA = 100.0  # from here on, the terms of the score nearly cancel


def theta_range(census: Census) -> tuple[float, float]:
    """Return the least and greatest θ worth trying for some counts.

    The variance is μ(1 + μ/θ), so at the greatest it is Poisson's for even the largest count. The
    most likely θ is seldom far below the share of counts that are not zero.
    """
    share = census.positive_weight / census.weight or 1.0
    return _NEGLIGIBLE * share, max(census.most, 1.0) / _NEGLIGIBLE


def theta_score(theta: float, response: Response, mu: Floats) -> float:
    """Return the derivative of the log-likelihood in θ."""
    y = response.y
    u = (y - mu) / (mu + theta)
    misfit = np.log((y + theta) / (mu + theta)) - u  # which is log(1 + u) − u
    if theta > _LARGE_THETA:
        series = u * u * (-1 / 2 + u * (1 / 3 + u * (-1 / 4 + u / 5)))
        misfit = np.where(np.abs(u) < 1e-3, series, log_ratio(y + theta, mu + theta, y - mu) - u)
    return float(response.weights @ (digamma_gap(theta, y) + misfit))


def theta_information(theta: float, response: Response, mu: Floats) -> float:
    """Return the observed information in θ, the means being held fixed."""
    y = response.y
    terms = trigamma_gap(theta, y) - ((y - mu) / (mu + theta)) ** 2 / (y + theta)
    return float(response.weights @ terms)


def best_theta(response: Response, mu: Floats, near: float = 1.0) -> float:
    """Return the most likely θ for fixed means, within `theta_range`."""

    def score(log_theta: float) -> float:
        return theta_score(math.exp(log_theta), response, mu)

    here = math.log(near)
    rising = score(here) > 0
    end = theta_range(Census.of(response))[rising]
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
    unit = 1 / max(response.mean, 1)
    for rounds in range(4 * problem.max_iter):
        problem = replace(problem, family=NegativeBinomial(link, theta, estimated=True))
        # Scoring can swing about the maximum for hundreds of rounds, as with the identity link.
        step = newton_step if rounds >= problem.max_iter else None
        before, estimate = estimate, fit_irls(problem, start=estimate.beta, step=step)
        estimate = off_the_edge(problem, estimate)
        previous, theta = theta, best_theta(response, estimate.mu, theta)
        # The variance is μ²(1/μ + 1/θ), and 1/θ stays well determined as θ grows.
        settled = abs(1 / theta - 1 / previous) < problem.tol * (unit + 1 / theta)
        if settled and estimate.converged and estimate.iterations == 1:
            # The step before tells a separated fit from a finished one.
            return problem, replace(estimate, path=(before.beta, estimate.beta))
    return problem, replace(estimate, converged=False)
