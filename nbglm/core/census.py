"""A few figures that stand for a response, and that can be joined over its parts."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass

import numpy as np

from nbglm.core.response import Response


@dataclass(frozen=True)
class Census:
    """Totals over some rows, and then their extremes. Rows of no weight add only to `rows`.

    `n` counts the rows that have weight. `total` and `squares` are the weighted sums of y and y².
    """

    rows: int = 0
    missing: int = 0
    n: int = 0
    weight: float = 0.0
    positive_weight: float = 0.0
    total: float = 0.0
    squares: float = 0.0
    least: float = math.inf
    lightest: float = math.inf
    most: float = -math.inf
    heaviest: float = -math.inf
    most_trials: float = 0.0
    is_fractional: bool = False

    @classmethod
    def of(cls, response: Response, missing: int = 0) -> Census:
        y, w, n = response.y, response.weights, response.n_used
        used, weighted = y if n == len(y) else y[w > 0], w * y
        with np.errstate(over="ignore"):
            totals = w.sum(), w @ (y > 0), weighted.sum(), weighted @ y
        lows = used.min(initial=math.inf), w.min()
        trials = 0.0 if response.trials is None else response.trials.max()
        highs = used.max(initial=-math.inf), w.max(), trials
        is_fractional = bool(((y != 0) & (y != 1)).any())
        return cls(len(y), missing, n, *map(float, (*totals, *lows, *highs)), is_fractional)  # type: ignore[arg-type]

    def __add__(self, other: Census) -> Census:
        ways = [sum] * 7 + [min] * 2 + [max] * 4
        pairs = zip(astuple(self), astuple(other), strict=True)
        return Census(*(way(pair) for way, pair in zip(ways, pairs, strict=True)))  # type: ignore[operator]

    @property
    def mean(self) -> float:
        return self.total / self.weight

    def matches(self, other: Census) -> bool:
        """Say whether the two may be of the same rows, in any order."""
        # The total may cancel to nothing, but it is at most this.
        slack = 1e-12 * math.sqrt(self.weight * self.squares)
        sums = [(each.weight, each.squares, each.least, each.most) for each in (self, other)]
        return (
            self.n == other.n
            and abs(self.total - other.total) <= slack
            and np.allclose(*sums, 1e-12, 0)
        )  # type: ignore[arg-type]
