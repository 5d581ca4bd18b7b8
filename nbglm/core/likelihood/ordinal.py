"""The cumulative link model: P(Y ≤ k) = F(ζₖ − x'β) (McCullagh 1980)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import scipy

from nbglm.core.arrays import Floats, Ints
from nbglm.core.likelihood.objective import Derivatives, Index, Objective, coordinates, orthonormal
from nbglm.core.links import LINKS
from nbglm.core.matrix import Coded, Matrix

Tails: TypeAlias = tuple[Floats, Floats, Floats, Floats]
"""F, 1 − F, the density f, and f′/f. Unlike a GLM's links, both tails keep their digits."""


def _logistic(x: Floats) -> Tails:
    odds = np.exp(np.clip(x, -700, 700))
    above = 1 / (1 + odds)
    below = odds * above
    return below, above, below * above, above - below


def _normal(x: Floats) -> Tails:
    density = np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
    return scipy.special.ndtr(x), scipy.special.ndtr(-x), density, -x


def _least_extreme(x: Floats) -> Tails:
    rate = np.exp(np.minimum(x, 700))
    above = np.exp(-rate)
    return -np.expm1(-rate), above, rate * above, 1 - rate


def _greatest_extreme(x: Floats) -> Tails:
    above, below, density, slope = _least_extreme(-x)
    return below, above, density, -slope


def _cauchy(x: Floats) -> Tails:
    u = 1 / (1 + x * x)
    return np.arctan2(1, -x) / np.pi, np.arctan2(1, x) / np.pi, u / np.pi, -2 * x * u


DISTRIBUTIONS: dict[str, Callable[[Floats], Tails]] = {
    "logit": _logistic,
    "probit": _normal,
    "cloglog": _least_extreme,
    "loglog": _greatest_extreme,
    "cauchit": _cauchy,
}


def probabilities(link: str, thresholds: Floats, eta: Floats) -> tuple[Floats, Floats]:
    """Return the n × K probabilities, and the density at each of the K − 1 thresholds."""
    below, above, density, _ = DISTRIBUTIONS[link](thresholds - eta[:, None])
    from_below = np.diff(below, prepend=0.0, append=1.0)
    from_above = -np.diff(above, prepend=1.0, append=0.0)
    is_high = np.column_stack([np.zeros(len(eta), dtype=bool), below > 0.5])
    return np.where(is_high, from_above, from_below), density


def kernel(link: str, last: int, y: Floats, eta: Floats) -> Derivatives:
    """ℓ = log(F(a) − F(b)). The indices are x'β and the thresholds above and below the category."""
    below_a, above_a, density_a, slope_a = DISTRIBUTIONS[link](eta[1] - eta[0])
    below_b, above_b, density_b, slope_b = DISTRIBUTIONS[link](eta[2] - eta[0])
    has_a, has_b = y < last, y > 0
    below_b *= has_b
    p = np.where(has_a & (below_b < 0.5), below_a - below_b, above_b - above_a * has_a)
    A, B = density_a * has_a / p, density_b * has_b / p
    W = np.empty((3, 3, len(y)))
    W[1, 1], W[2, 2], W[2, 1] = A * (A - slope_a), B * (B + slope_b), -A * B
    W[1, 0], W[2, 0] = -W[1, 1] - W[2, 1], -W[2, 2] - W[2, 1]
    W[0, 0] = -W[1, 0] - W[2, 0]
    return np.log(p), np.array([B - A, A, -B]), W


def objective(link: str, X: Matrix, offset: Floats | None, codes: Ints, w: Floats) -> Objective:
    """X starts with an intercept, which centres the other columns and has no parameter."""
    root, last = orthonormal(X, w).root[:, 1:], int(codes.max())
    rank, identity = root.shape[1], np.eye(last + 1)
    indices = [Index(X, root, 0, offset)]
    for coding in (identity[:, :-1], identity[:, 1:]):
        indices.append(Index(Matrix(len(w), [Coded(codes, coding)]), np.eye(last), rank))
    to_parameters = scipy.linalg.block_diag(root, np.eye(last))[1:]
    to_parameters[-last:, :rank] = -root[0]  # the thresholds take back what centring added
    shares = np.cumsum(np.bincount(codes, w))[:-1] / w.sum()
    cuts = -LINKS["cloglog"](1 - shares) if link == "loglog" else LINKS[link](shares)
    start = np.append(np.zeros(rank), cuts)
    if offset is not None:
        start = np.append(coordinates(X, root, w, -offset), cuts + np.average(offset, weights=w))
    return Objective(partial(kernel, link, last), codes, w, indices, to_parameters, [start])  # type: ignore[arg-type]
