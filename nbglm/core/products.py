"""Products of long, thin arrays that are known to be symmetric.

Given a few long rows, BLAS spends longer packing them than multiplying them. OpenBLAS on AVX-512
does not pack a small product, so there it pays to cut a long one into many, each a strip of the
lower triangle over a short run of the data.
"""

from __future__ import annotations

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.threads import blas_skips_packing

_RUN = 496  # whole vectors, and with _STRIP and _MOST_ROWS within what OpenBLAS counts as small
_STRIP = 8
_MOST_ROWS = 128
_FEW_ROWS = 10  # up to here strips gain with any BLAS


def symmetric_product(left: Floats, right: Floats) -> Floats:
    """Return ``left @ right.T`` for two p × n arrays, which may be the same one."""
    p, n = left.shape
    if n >= 3 * _RUN and (0 < p <= _FEW_ROWS or (0 < p <= _MOST_ROWS and blas_skips_packing())):
        return by_strips(left, right)
    return np.dot(left, right.T)  # np.dot, unlike @, always lets other threads run


def by_strips(left: Floats, right: Floats) -> Floats:
    p, n = left.shape
    runs, over = divmod(n, _RUN)
    out = np.dot(left[:, :over], right[:, :over].T)
    lefts = left[:, over:].reshape(p, runs, _RUN).transpose(1, 0, 2)
    rights = right[:, over:].reshape(p, runs, _RUN).transpose(1, 2, 0)
    # The first row goes apart, since NumPy hands an array times itself to a routine that packs.
    out[0, 0] += np.dot(left[0, over:], right[0, over:])
    for start in range(1, p, _STRIP):
        stop = start + _STRIP
        out[start:stop, :stop] += (lefts[:, start:stop] @ rights[:, :, :stop]).sum(axis=0)
    order = np.arange(p)
    return np.where(order[:, None] >= order, out, out.T)
