"""Two ways to halve the points of a k-d tree's cell, which differ only where there are ties.

Each returns an order for the values and how many of them go below the cut.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from nbglm.core.arrays import Floats, Ints

Halving: TypeAlias = Callable[[Floats], tuple[Ints, int]]


def keeping_ties(values: Floats) -> tuple[Ints, int]:
    """As R's loess: half, or the nearest count that parts no tie."""
    order = np.argsort(values, kind="stable")
    values, half = values[order], (len(values) + 1) // 2
    fewer = int(values.searchsorted(values[half - 1], "left"))
    more = int(values.searchsorted(values[half - 1], "right"))
    # R looks up, then down, ever further, and gives up at either end of the cell.
    if more - half <= half - fewer:
        return order, more if more < len(values) else half
    return order, fewer or half


def by_selection(values: Floats) -> tuple[Ints, int]:
    """As R's gam package: select the median, and part its ties wherever selection left them."""
    keys, middle = values.tolist(), (len(values) - 1) // 2
    order = _select(keys, middle)
    while middle and keys[order[middle - 1]] == keys[order[middle]]:
        middle -= 1
    return np.array(order), middle + 1


def _select(keys: list[float], rank: int) -> list[int]:
    """An order that puts the key of this rank in its place (Floyd and Rivest 1975).

    NumPy's partition would leave ties in another order, and so give another tree.
    """
    order = list(range(len(keys)))

    def swap(i: int, j: int) -> None:
        order[i], order[j] = order[j], order[i]

    left, right = 0, len(keys) - 1
    while left < right:
        pivot, up, down = keys[order[rank]], left, right
        swap(left, rank)
        if keys[order[right]] > pivot:
            swap(left, right)
        while up < down:
            swap(up, down)
            up, down = up + 1, down - 1
            while keys[order[up]] < pivot:
                up += 1
            while keys[order[down]] > pivot:
                down -= 1
        if keys[order[left]] == pivot:
            swap(left, down)
        else:
            down += 1
            swap(down, right)
        left = down + 1 if down <= rank else left
        right = down - 1 if down >= rank else right
    return order
