"""Two ways to halve a k-d tree's cell at its median, which differ only where that is tied.

Each takes the cell's sorted values, and returns how many go below the cut. The cut is at the last
of those. Cleveland and Grosse (1991) say nothing of ties, so both rules are read from R's answers,
which tests/oracle/loess_tree.R records.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from nbglm.core.arrays import Floats

Halving: TypeAlias = Callable[[Floats], int]


def keeping_ties(values: Floats) -> int:
    """For loess: the count nearest to half that parts no tie, the larger if two are as near.

    If that would leave one side empty, the tie is parted at half.
    """
    half = (len(values) + 1) // 2
    fewer = int(values.searchsorted(values[half - 1], "left"))
    more = int(values.searchsorted(values[half - 1], "right"))
    count = more if more - half <= half - fewer else fewer
    return count if 0 < count < len(values) else half


def ties_above(values: Floats) -> int:
    """For lo(): cut at the median itself, with one row of that value below and the others above."""
    return int(values.searchsorted(values[(len(values) - 1) // 2], "left")) + 1
