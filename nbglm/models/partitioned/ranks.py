"""Exact order statistics of values that are spread over partitions, in a few passes.

A float's bits, read as an integer, can be made to sort as the float does. A pass counts the values
that share each run of leading bits, and the next looks closer into the cells that hold a rank.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats, Ints
from nbglm.formula.functions.summaries import usual_quantiles

Spread: TypeAlias = Callable[..., Any]
"""Given what to do with a partition's values, and how to merge two results, make a pass."""

_MOST_CELLS = 2**19
_FIRST_SHIFT = 44  # which leaves the sign, the exponent and eight more bits


def at_ranks(spread: Spread, n: int, ranks: Ints) -> Floats:
    """Return the values that have these ranks, from 0, among n values of which none is NaN."""
    found = np.empty(ranks.size)
    pending, wanted = np.arange(ranks.size), ranks.ravel()
    chosen, before, shift = None, 0, _FIRST_SHIFT
    while pending.size:
        shift = shift if n > _MOST_CELLS else 0
        cells = spread(partial(_count, chosen, before, shift), _merge)
        counts, least, most = (cells[name].to_numpy() for name in ("count", "least", "most"))
        cell = np.searchsorted(counts.cumsum(), wanted, side="right")
        within = wanted - (counts.cumsum() - counts)[cell]
        found[pending] = np.where(within > 0, most[cell], least[cell])
        is_open = (least < most)[cell] & (within > 0) & (within < counts[cell] - 1)
        opened, place = np.unique(cell[is_open], return_inverse=True)
        sizes = counts[opened]
        pending, wanted = pending[is_open], (sizes.cumsum() - sizes)[place] + within[is_open]
        chosen, before, n = cells.index[opened].to_numpy(), shift, sizes.sum()
        shift = max(shift - max((_MOST_CELLS // (len(opened) + 1)).bit_length(), 4), 0)
    return found.reshape(ranks.shape)


def quantiles(spread: Spread, n: int, shares: Floats) -> Floats:
    return usual_quantiles(partial(at_ranks, spread, n), n, shares)


def _leading_bits(x: Floats, shift: int) -> Ints:
    bits = (x + 0.0).view(np.int64)  # adding zero makes −0.0 into 0.0
    return np.where(bits < 0, bits ^ np.iinfo(np.int64).max, bits) >> shift


def _count(chosen: Ints | None, before: int, shift: int, x: Floats) -> pd.DataFrame:
    x = np.sort(x if chosen is None else x[np.isin(_leading_bits(x, before), chosen)])
    cells, first, counts = np.unique(_leading_bits(x, shift), return_index=True, return_counts=True)
    return pd.DataFrame({"count": counts, "least": x[first], "most": x[first + counts - 1]}, cells)


def _merge(a: pd.DataFrame, b: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([a, b]).groupby(level=0).agg({"count": "sum", "least": "min", "most": "max"})
