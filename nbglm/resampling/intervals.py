"""The five bootstrap intervals, as Davison and Hinkley (1997, chapter 5) define them.

Arrays of replicates have a row for each replicate and a column for each value of the statistic.
Intervals have a row for each end.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from nbglm.core.arrays import Floats

NAMES = {
    "percentile": "percentile",
    "pivotal": "pivotal",
    "studentized": "studentized",
    "normal": "normal",
    "bca": "BCa",
}


@dataclass(frozen=True, eq=False)
class Interval:
    """The ends of an interval for each value, and their Monte Carlo standard errors.

    `tail` is the smallest tail area at which the replicates were read, or ½ if they were not.
    """

    ends: Floats
    error: Floats
    tail: float = 0.5


def quantiles(ordered: Floats, shares: Floats) -> Floats:
    """Return order statistic (B + 1)α of sorted columns, interpolated on the normal scale."""
    count, ndtri = len(ordered), scipy.special.ndtri
    shares = np.broadcast_to(shares, (len(shares), ordered.shape[1]))
    rank = np.clip(np.nan_to_num(shares) * (count + 1), 1, count)
    below = np.floor(rank + 1e-9).astype(np.intp)
    above = np.minimum(below + 1, count)
    low, high = (np.take_along_axis(ordered, k - 1, axis=0) for k in (below, above))
    start, here, stop = (ndtri(k / (count + 1)) for k in (below, rank, above))
    with np.errstate(all="ignore"):
        fraction = (here - start) / (stop - start)
        between = low + fraction * (high - low)
    between = np.where(np.isinf(low), low, between)
    return np.where(np.isnan(shares), np.nan, np.where(rank - below < 1e-9, low, between))


def spread(replicates: Floats) -> tuple[Floats, Floats]:
    """Return the standard deviation, and its Monte Carlo error from the replicates' kurtosis."""
    shifted = replicates - replicates[0]
    se = shifted.std(axis=0, ddof=1)
    squares = ((shifted - shifted.mean(axis=0)) / np.where(se > 0, se, 1)) ** 2
    return se, se * squares.std(axis=0) / (2 * np.sqrt(len(replicates)))


def percentile(replicates: Floats, level: float) -> Interval:
    return _read_at(replicates, _tails(level))


def pivotal(estimate: Floats, replicates: Floats, level: float) -> Interval:
    read = _read_at(replicates, _tails(level)[::-1])
    return Interval(2 * estimate - read.ends, read.error, read.tail)


def studentized(
    estimate: Floats, se: Floats, replicates: Floats, replicate_se: Floats, level: float
) -> Interval:
    deviations = replicates - estimate
    with np.errstate(all="ignore"):
        pivots = np.where(deviations == 0, 0, deviations / replicate_se)
        read = _read_at(pivots, _tails(level)[::-1])
        return Interval(estimate - se * read.ends, se * read.error, read.tail)


def normal(estimate: Floats, replicates: Floats, level: float) -> Interval:
    se, se_error = spread(replicates)
    z = scipy.special.ndtri(_tails(level))
    error = np.hypot(se / np.sqrt(len(replicates)), z * se_error)
    return Interval(2 * estimate - replicates.mean(axis=0) + z * se, error)


def bca(estimate: Floats, replicates: Floats, acceleration: Floats, level: float) -> Interval:
    """The ends are NaN where every replicate lies on one side of the estimate."""
    special, count = scipy.special, len(replicates)
    below = (replicates < estimate).mean(axis=0)
    below[(replicates == estimate).all(axis=0)] = 0.5
    with np.errstate(all="ignore"):
        bias = special.ndtri(np.where((below > 0) & (below < 1), below, np.nan))
        z = bias + special.ndtri(_tails(level))
        # Past its pole the formula would send an end to the other tail.
        adjusted = bias + z / np.maximum(1 - acceleration * z, 1e-12)
        # The error in the bias correction moves an end's tail area about twice over.
        drift = 2 * np.exp((bias**2 - adjusted**2) / 2) * np.sqrt(below * (1 - below) / count)
    return _read_at(replicates, special.ndtr(adjusted), drift)


def _tails(level: float) -> Floats:
    return np.array([[1 - level], [1 + level]]) / 2


def _read_at(replicates: Floats, shares: Floats, drift: Floats | float = 0.0) -> Interval:
    """Read quantiles. Their error is how far they move with the binomial error of their shares."""
    ordered = np.sort(replicates, axis=0)
    reach = np.hypot(np.sqrt(shares * (1 - shares) / len(ordered)), drift)
    read = quantiles(ordered, np.concatenate([shares, shares - reach, shares + reach]))
    with np.errstate(invalid="ignore"):
        error = (read[4:] - read[2:4]) / 2
    tails = np.minimum(shares, 1 - shares)
    return Interval(read[:2], error, float(tails[~np.isnan(tails)].min(initial=0.5)))
