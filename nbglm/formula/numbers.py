"""Numbers that double precision would change: long whole numbers, and floats of fewer bits."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nbglm.core.arrays import Floats

# From here on, the 15 digits that a double is spelt with no longer tell whole numbers apart.
LONG = 10**15
_BLOCK = 16_000  # the work on this many numbers stays in the processor's cache


def exact(numbers: Iterable[Any]) -> NDArray[Any]:
    """Floats if those will do. Otherwise int64, or Python's own numbers with NaN for a gap."""
    listed = list(numbers)
    floats = np.array(listed, dtype=float)
    if not (np.isfinite(floats) & (np.abs(floats) >= LONG)).any():
        return floats
    finite = np.isfinite(floats).tolist()
    kept = [
        int(n) if ok and n == int(n) else float(n) for n, ok in zip(listed, finite, strict=True)
    ]
    fits = all(isinstance(n, int) and abs(n) < 2**63 for n in kept)
    return np.array(kept, dtype=np.int64 if fits else object)


def is_long(value: object) -> bool:
    """Whether a value is a vector that holds long whole numbers exactly."""
    if not isinstance(value, np.ndarray) or value.dtype not in (np.int64, object):
        return False
    return value.dtype == object or not -LONG < value.min(initial=0) <= value.max(initial=0) < LONG


def as_printed(x: Floats, widths: Iterable[np.dtype[Any]]) -> Floats:
    """Give each fraction that a narrow float holds the value that it prints as.

    The float32 nearest to 0.2 is 0.2000000030 as a double, and becomes 0.2.
    """
    for width in sorted(widths, key=lambda width: width.itemsize):
        codes, distinct = pd.factorize(x, use_na_sentinel=False) if _repeats(x) else (None, x)
        with np.errstate(all="ignore"):
            blocks = np.array_split(distinct, 1 + len(distinct) // _BLOCK)
            decimals = np.concatenate([_shortest(block, width) for block in blocks])
        x = decimals if codes is None else decimals[codes]
    return x


def _repeats(x: Floats) -> bool:
    sample = x[:: 1 + len(x) // 1000]
    return len(pd.unique(sample)) < len(sample) / 2


def _shortest(x: Floats, width: np.dtype[Any]) -> Floats:
    """Round to ever more digits, from those that the width always keeps, until it rounds back."""
    result = x.copy()
    left = np.flatnonzero((x.astype(width) == x) & (x != np.rint(x)))
    x = x[left]
    places = np.finfo(width).precision - 1 - np.floor(np.log10(np.abs(x)))
    # Powers of ten are exact up to 10²², so that one division rounds correctly. Subnormal
    # numbers keep fewer digits. NumPy's slow printing serves for both.
    tiny = (places > 19) | (np.abs(x) < np.finfo(width).smallest_normal)
    result[left[tiny]] = x[tiny].astype(width).astype(str).astype(float)
    left, x, scale = left[~tiny], x[~tiny], 10.0 ** np.maximum(places[~tiny], 0)
    for _ in range(4):
        rounded = np.rint(x * scale) / scale
        result[left] = rounded
        more = np.flatnonzero(rounded.astype(width) != x)
        left, x, scale = left[more], x[more], scale[more] * 10
    return result
