"""Whether residuals still vary with a smooth's variables, as when its basis is too small."""

from __future__ import annotations

import numpy as np
import scipy

from nbglm.core.arrays import Floats

_NEIGHBOURS = 3


def k_index(
    x: Floats, residuals: Floats, shuffles: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the k-index of Wood (2017, section 5.9) and its permutation p-value.

    The index is the variance estimated from differences between neighbouring residuals, over
    their mean square. A pattern makes neighbours alike, and the index less than 1.
    """
    if len(x) <= _NEIGHBOURS or not residuals.any():
        return np.nan, np.nan
    if x.shape[1] == 1:
        order = np.argsort(x[:, 0], kind="stable")
        first, second = order[:-1], order[1:]
    else:
        nearest = scipy.spatial.KDTree(x).query(x, _NEIGHBOURS + 1)[1]
        first, second = np.repeat(np.arange(len(x)), _NEIGHBOURS + 1), nearest.ravel()
        first, second = first[first != second], second[first != second]

    def variance(values: Floats) -> float:
        return float(np.mean((values[first] - values[second]) ** 2)) / 2

    observed = variance(residuals)
    lower = sum(variance(rng.permutation(residuals)) < observed for _ in range(shuffles))
    return observed / float(np.mean(residuals**2)), lower / shuffles
