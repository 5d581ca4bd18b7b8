"""How far a band must reach from a rough curve, each of whose points rests on a few rows.

Under the wild and pairs schemes the standard error at a point comes from the handful of residuals
there, and somewhere along a curve those are sure to be small by chance. So it is not let fall below
the level of its neighbourhood, and quantiles are those of t for the rows in that neighbourhood.
"""

from __future__ import annotations

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.core.randomness import stream

_WINDOW = 10  # the standard deviation, in rows, of the kernel that pools variances
_WINDOW_DF = 30  # it weighs 2√π × 10 = 35 rows equally, and the fit has used up some of them
_NORMAL_CURVES = 4000


def variance_df(rows: int, units: int, fit_df: float) -> float:
    """Return the degrees of freedom of a pooled variance. The `units` are rows or clusters."""
    return max(min(max(_WINDOW_DF, rows / fit_df), rows - fit_df, units - 1), 1)


def winsorised(replicates: Floats) -> Floats:
    """Pull in each column's wildest values: beyond 3.3 standard deviations, if it is normal.

    A resample that loses the few rows at some point can extrapolate without bound there.
    """
    low, high = np.quantile(replicates, [0.05, 0.95], axis=0)
    return np.clip(replicates, low - (high - low) / 2, high + (high - low) / 2)


class Spread:
    """The spread of one curve's replicates, given as `deviations` from it along its `grid`.

    `model_se` supplies the part of the standard error's shape that is known, such as its rise at
    the ends of the data `x`. Only the ratio to it is pooled.
    """

    def __init__(
        self, deviations: Floats, grid: Floats, model_se: Floats, x: Floats, df: float
    ) -> None:
        deviations = winsorised(deviations)
        own = deviations.std(axis=0, ddof=1)
        # Where a curve is pinned, as at a factor's baseline, only rounding error varies.
        varies = own > 1e-10 * own.max()
        self._standardised = deviations / np.where(varies, own, np.inf)
        self._df = df
        self.pooled = _pooled(own, grid, np.where(varies & (model_se > 0), model_se, 0), x)
        self.se = np.maximum(own, self.pooled)

    def pointwise(self, level: float) -> Floats:
        """Return the least reach of a pointwise band."""
        return float(scipy.special.stdtrit(self._df, (1 + level) / 2)) * self.pooled

    def multiple(self, level: float) -> float:
        """Return how many times `se` holds the share `level` of curves whole.

        The curves are normal, with the replicates' correlations. The replicates themselves would
        not do: a sum of a few random signs has no tails.
        """
        root = np.linalg.qr(self._standardised, mode="r") / np.sqrt(len(self._standardised) - 1)
        curves = stream(0).standard_normal((_NORMAL_CURVES, len(root))) @ root
        z = np.quantile(np.abs(curves).max(axis=1), level)
        return float(-scipy.special.stdtrit(self._df, scipy.special.ndtr(-z)))


def _pooled(se: Floats, grid: Floats, shape: Floats, x: Floats) -> Floats:
    """Return `shape` times the root mean square of se/shape over the nearby rows."""
    values, counts = np.unique(x, return_counts=True)
    rank = np.interp(grid, values, np.cumsum(counts) - counts / 2)
    kernel = np.exp(-0.5 * ((rank[:, None] - rank) / _WINDOW) ** 2)
    kernel *= np.gradient(rank) * (shape > 0)
    squares = (se / np.where(shape > 0, shape, np.inf)) ** 2
    totals = kernel.sum(axis=1)
    return shape * np.sqrt(kernel @ squares / np.where(totals > 0, totals, 1))
