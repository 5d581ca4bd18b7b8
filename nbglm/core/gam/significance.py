"""Tests that a smooth is zero."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from nbglm.core.arrays import EPSILON, Bools, Floats
from nbglm.core.distributions import f_p
from nbglm.core.gam.estimate import GamEstimate


@dataclass(frozen=True)
class SmoothTest:
    """A Wald statistic on the chi-square scale, its reference degrees of freedom and p-value."""

    statistic: float
    df: float
    p_value: float


def chi_square_sum_p(statistic: float, weights: Floats, df_residual: float = math.inf) -> float:
    """Return P(Σ wᵢχ²₁ > statistic · χ²_d/d), for positive weights and d = `df_residual`.

    This inverts the moment generating function M by integrating M(s)/s along a hyperbola through
    its saddle point. Nothing cancels there, so even tiny probabilities keep their digits.
    """
    if math.isnan(statistic):
        return math.nan
    q, weights = statistic / weights.max(), weights / weights.max()
    # Below, the lower tail is under √q, or 1e-12. Above, even on 1 df the upper is near 1e-50.
    if not 1e-25 < q < 1e100:
        return float(q < 1)
    d = min(df_residual, 1e20)  # χ²_d/d is then 1 to ten digits

    def slope(s: float) -> float:
        return float(np.sum(weights / (1 - 2 * weights * s))) - q / (1 + 2 * q * s / d) - 1 / s

    # Left of the pole at zero, the integral is minus the lower tail.
    lower = bool(q < weights.sum())
    ends = (-min(weights.size + 2, d / 2.000001) / q, -1e-12) if lower else (1e-12, 0.5 - 1e-12)
    if slope(ends[1]) < 0:
        return 0.0
    saddle = scipy.optimize.brentq(slope, *ends, xtol=1e-14, maxiter=500)
    curvature = 2 * np.sum((weights / (1 - 2 * weights * saddle)) ** 2) + saddle**-2
    width = (curvature + 2 / d * (q / (1 + 2 * q * saddle / d)) ** 2) ** -0.5
    # The trapezium rule errs by about exp(−1/step) here, and the integrand falls at least as fast
    # as exp(−u/2). With many weights, a path that leans less keeps clear of their branch points.
    step, lean = 0.05, min(0.5, 2 / math.sqrt(weights.size))
    u = np.arange(step / 2, 45, step)
    s = saddle + width * (lean * (np.cosh(u) - 1) + 1j * np.sinh(u))
    log_m = -np.log(1 - 2 * np.outer(s, weights)).sum(axis=1) / 2
    log_m -= d / 2 * scipy.special.log1p(2 * q * s / d)
    with np.errstate(under="ignore"):
        integrand = np.exp(log_m) / s * width * (lean * np.sinh(u) + 1j * np.cosh(u))
    return float(np.clip(lower + integrand.imag.sum() * step / math.pi, 0, 1))


def _whole(df_residual: float) -> float:
    """mgcv rounds the residual degrees of freedom for a sum of chi-squares."""
    return df_residual if math.isinf(df_residual) else max(1, round(df_residual))


def _symmetric_root(matrix: Floats) -> Floats:
    """A matrix R with R'R = `matrix`, which may be singular. Scaling keeps a large λ harmless."""
    sizes = _sizes(matrix)
    values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
    return (vectors * np.sqrt(np.maximum(values, 0))).T * sizes


def _sizes(matrix: Floats) -> Floats:
    """The lengths of the columns whose cross-product is `matrix`, or 1 for an empty column."""
    return np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))


def _elimination(H: Floats, own: Bools, others: Bools) -> Floats:
    """The columns that move the `own` coefficients while the `others` stay at their optimum."""
    columns = np.eye(len(H))[:, own]
    if others.any():
        factor = scipy.linalg.cho_factor(H[others][:, others])
        columns[others] = -scipy.linalg.cho_solve(factor, H[others][:, own])
    return columns


def _testable(estimate: GamEstimate, own: Bools) -> int:
    """How many directions of a term the data can move: the rank of its sampling covariance.

    That is the rank of its columns less what the other terms fit of them. Counted so, it does not
    depend on the term's own λ, and so not on how far towards infinity the search took that.
    """
    G, E = estimate.information, estimate.penalty_root
    columns = _elimination(G + E.T @ E, own, ~own) / _sizes(G)[own]
    values = np.linalg.eigvalsh(columns.T @ G @ columns)
    # Each entry is a sum of terms that cancel, and errs by a few ε of their size.
    noise = 10 * EPSILON * np.sum((_sizes(G) @ np.abs(columns)) ** 2)
    return int(np.count_nonzero(values > noise))


def smooth_test(estimate: GamEstimate, block: int, df_residual: float) -> SmoothTest:
    """Wood's (2013, Biometrika 100, 221) test for a smooth with an unpenalised part.

    The statistic is f'V⁻f for the fitted values f, with a pseudo-inverse whose fractional rank is
    the smooth's reference degrees of freedom. `df_residual` is infinite if the scale is known.
    """
    own = estimate.penalties.owner == block
    if not own.any() or not estimate.scale > 0:
        return SmoothTest(math.nan, float(estimate.reference_edf[own].sum()), math.nan)
    R = _symmetric_root(estimate.information[own][:, own])
    vectors, lengths, _ = np.linalg.svd(R @ estimate.working_root[own], full_matrices=False)
    # The statistic depends on the signs of two vectors. mgcv takes them from the first column.
    first = R @ np.linalg.inv(estimate.rows.transform[own][:, own])[:, 0]
    vectors = vectors * np.copysign(1, first @ vectors)
    # R is the root of a matrix whose eigenvalues err by its size times ε, so a length below the
    # root of that may be a zero, which the pseudo-inverse must not divide by.
    usable = int(np.count_nonzero(lengths > lengths[0] * math.sqrt(len(R) * EPSILON)))
    rank = min(float(estimate.reference_edf[own].sum()), usable)
    if not usable:
        return SmoothTest(0.0, rank, 1.0)
    whole, fraction = int(rank), rank % 1
    kept = max(math.ceil(rank), 1)
    z = (R @ estimate.working_beta[own]) @ vectors[:, :kept] / lengths[:kept]
    z /= math.sqrt(estimate.scale)
    if whole == 0 or fraction == 0:
        statistic = float(z @ z)
        return SmoothTest(statistic, rank, float(f_p(statistic / kept, kept, df_residual)))
    base = float(z[:-1] @ z[:-1] + fraction * z[-1] ** 2)
    cross = 2 * math.sqrt(fraction * (1 - fraction) / 2) * z[-2] * z[-1]
    # The last two directions enter by [[1, ρ], [ρ, ν]], with ν the fraction and ρ² = ν(1 − ν)/2,
    # which gives the mean r and variance 2r of a χ² on r df. These are its eigenvalues.
    weights = np.ones(kept)
    weights[-2] = (1 + fraction + math.sqrt(1 - fraction**2)) / 2
    weights[-1] = 1 + fraction - weights[-2]
    # Neither choice of the signs is the better, so the p-value is the mean of the two.
    both = [chi_square_sum_p(base + c, weights, _whole(df_residual)) for c in (cross, -cross)]
    return SmoothTest(base + cross, rank, sum(both) / 2)


def variance_test(
    estimate: GamEstimate, block: int, random: Sequence[int], df_residual: float
) -> SmoothTest:
    """Wood's (2013, Biometrika 100, 1005) test for a term that can be penalised away entirely.

    The other `random` blocks are treated as random effects, which add to the data's variance.
    """
    owner, G, E = estimate.penalties.owner, estimate.information, estimate.penalty_root
    own = owner == block
    if not estimate.scale > 0:
        return SmoothTest(math.nan, float(own.sum()), math.nan)
    S = E.T @ E
    effects = np.isin(owner, random) & ~own & estimate.penalties.penalised
    G = G + G[:, effects] @ np.linalg.solve(S[effects][:, effects], G[effects])
    H = G + S
    R = _symmetric_root(H[own] @ _elimination(H, own, ~own & ~effects))
    statistic = float(np.sum((R @ estimate.working_beta[own]) ** 2)) / estimate.scale
    mapped = R @ estimate.working_root[own] @ estimate.working_root.T
    # Under the null the statistic is a sum of χ²₁ with these weights. Tiny ones do no harm.
    rank = _testable(estimate, own)
    weights = np.linalg.eigvalsh(mapped @ G @ mapped.T)[::-1][:rank]
    weights = weights[weights > 0]
    if not weights.size:
        return SmoothTest(0.0, 0.0, 1.0)
    p_value = chi_square_sum_p(statistic, weights, _whole(df_residual))
    return SmoothTest(statistic, float(rank), p_value)
