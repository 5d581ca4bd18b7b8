"""Counts whose zeros have a model of their own (Mullahy 1986; Lambert 1992).

The indices of a row are log μ, the logit of the zero part and, for the negative binomial, log θ.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy

from nbglm.core import stirling
from nbglm.core.arrays import Floats
from nbglm.core.likelihood.objective import Derivatives, Index, Objective, coordinates, orthonormal
from nbglm.core.matrix import Matrix
from nbglm.core.response import Response


def _by_count(function: Callable[[Floats], Floats], y: Floats) -> Floats:
    """Evaluate a costly function once for each count, where counts repeat."""
    top = int(y.max(initial=0))
    return function(np.arange(top + 1.0))[..., y.astype(np.intp)] if top < len(y) else function(y)


def log_mass(y: Floats, eta: Floats) -> Derivatives:
    """Return the Poisson or negative binomial ℓ, with u and W zero for the zero part's index."""
    mu, m = np.exp(eta[0]), len(eta)
    u, W = np.zeros((m, len(mu))), np.zeros((m, m, len(mu)))
    if m == 2:
        u[0], W[0, 0] = y - mu, mu
        return y * eta[0] - mu - _by_count(lambda k: scipy.special.gammaln(k + 1), y), u, W
    theta = float(np.exp(np.clip(eta[2, :1].sum(), -200, 200)))

    def gammas(k: Floats) -> Floats:
        """log Γ(k + θ)/(Γ(θ) θᵏ k!) and the gaps in its derivatives, with no loss at a huge θ."""
        rest = stirling.remainder(k + theta) - stirling.remainder(np.array(theta))
        ratio = (k + theta - 0.5) * np.log1p(k / theta) - k + rest - scipy.special.gammaln(k + 1)
        return np.array([ratio, stirling.digamma_gap(theta, k), stirling.trigamma_gap(theta, k)])

    constant, first, second = _by_count(gammas, y)
    total, observed = theta + mu, theta + y
    r, share = (y - mu) / total, theta * mu / total
    u[0], u[2] = theta * r, theta * (first + stirling.log_ratio(observed, total, y - mu) - r)
    W[0, 0], W[2, 0] = share * observed / total, -share * r
    W[2, 2] = theta**2 * (second - r * r / observed) - u[2]
    return constant + y * eta[0] - observed * np.log1p(mu / theta), u, W


def _logistic(z: Floats) -> tuple[Floats, Floats, Floats]:
    """Return p, p(1 − p) and log(1 + eᶻ)."""
    small = np.exp(-np.abs(z))
    large = 1 / (1 + small)
    less = small * large
    return np.where(z > 0, large, less), less * large, np.maximum(z, 0) + np.log1p(small)


def inflated(y: Floats, eta: Floats) -> Derivatives:
    """ℓ = log(π[y = 0] + (1 − π)f(y)), where logit π is the zero part."""
    values, u, W = log_mass(y, eta)
    pi, variance, normaliser = _logistic(eta[1])
    is_zero = y == 0
    # r is the chance that a zero came from the zero part.
    r, spread, gain = (each * is_zero for each in _logistic(eta[1] - values))
    u[1] = -1
    W *= 1 - r
    for j in range(len(u)):
        W[j, : j + 1] -= spread * u[j] * u[: j + 1]
    W[1, 1] += variance
    u *= 1 - r
    u[1] = r - pi
    values = np.where(is_zero & (eta[1] > values), np.logaddexp(eta[1], values), values + gain)
    return values - normaliser, u, W


def hurdle(y: Floats, eta: Floats) -> Derivatives:
    """ℓ = log(1 − p) at zero and log(p f(y)/(1 − f(0))) above, where logit p is the zero part."""
    is_positive, eta = y > 0, eta.copy()
    eta[0, ~is_positive] = 0  # it plays no part there, and might overflow
    (values, u, W), (at_zero, u0, W0) = log_mass(y, eta), log_mass(0 * y, eta)
    odds = 1 / np.expm1(-at_zero)
    W += odds * (W0 - (1 + odds) * u0[:, None] * u0)
    u += odds * u0
    u, W = u * is_positive, W * is_positive
    p, W[1, 1], normaliser = _logistic(eta[1])
    u[1] = is_positive - p
    return is_positive * (values - np.log(-np.expm1(at_zero)) + eta[1]) - normaliser, u, W


def objective(
    is_hurdle: bool,
    has_theta: bool,
    matrices: Sequence[Matrix],
    offsets: Sequence[Floats | None],
    response: Response,
) -> Objective:
    (X, Z), y, w = matrices, response.y, response.weights
    counted = w * (y > 0) if is_hurdle else w
    count = Index(X, orthonormal(X, counted).root, 0, offsets[0])
    zero = Index(Z, orthonormal(Z, w).root, count.span.stop, offsets[1])
    indices = [count, zero]
    if has_theta:
        ones = Matrix(len(y), [np.broadcast_to(1.0, len(y))])
        indices.append(Index(ones, np.eye(1), zero.span.stop))
    log_theta = [0.5] * has_theta
    starts = [np.append(start, log_theta) for start in _starts(is_hurdle, count, zero, y, w)]
    to_parameters = scipy.linalg.block_diag(*(index.root for index in indices))
    return Objective(hurdle if is_hurdle else inflated, y, w, indices, to_parameters, starts)


def _starts(is_hurdle: bool, count: Index, zero: Index, y: Floats, w: Floats) -> list[Floats]:
    """Regress the logs of the positive counts, and let the zero part explain most zeros.

    A mixture may have other peaks, where the predictors explain the zeros or the count part does.
    """

    def toward(index: Index, weights: Floats, target: Floats) -> Floats:
        target = target if index.offset is None else target - index.offset
        return coordinates(index.X, index.root, weights, target)

    share, positive, logs = np.average(y == 0, weights=w), w * (y > 0), np.log(np.maximum(y, 1))
    logits = np.full(len(y), math.log(share / (1 - share)))
    if is_hurdle:
        return [np.append(toward(count, positive, logs), toward(zero, w, -logits))]
    alone = replace(count, root=orthonormal(count.X, positive).root)
    slopes = coordinates(count.X, count.root, w, alone.times(toward(alone, positive, logs)))
    with_zeros = toward(count, w, np.log(y + 0.5))
    lean = ((y == 0) - share) / (share * (1 - share))
    pairs = [
        (slopes, -0.5),
        (slopes, lean),
        (with_zeros, lean - 2),
        (with_zeros, -3),  # hardly any extra zeros
        (slopes, 3 * lean - 4),  # extra zeros in one corner of the predictors
    ]
    return [np.append(first, toward(zero, w, logits + shift)) for first, shift in pairs]
