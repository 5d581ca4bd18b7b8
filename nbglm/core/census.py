"""A few figures that stand for a response, and that can be joined over its parts."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from operator import add, attrgetter
from typing import Any, TypeVar

import numpy as np

from nbglm.core.response import Response

T = TypeVar("T")


def joined(a: T, b: T, **ways: Callable[[Any, Any], Any]) -> T:
    """Return the record for two parts together. A field is added, unless `ways` says how else."""
    return type(a)(
        **{name: ways.get(name, add)(v, getattr(b, name)) for name, v in vars(a).items()}
    )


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
        used = y if n == len(y) else y[w > 0]
        with np.errstate(over="ignore"):
            weighted = w * y
            return cls(
                rows=len(y),
                missing=missing,
                n=n,
                weight=float(w.sum()),
                positive_weight=float(w @ (y > 0)),
                total=float(weighted.sum()),
                squares=float(weighted @ y),
                least=float(used.min(initial=math.inf)),
                lightest=float(w.min()),
                most=float(used.max(initial=-math.inf)),
                heaviest=float(w.max()),
                most_trials=0.0 if response.trials is None else float(response.trials.max()),
                is_fractional=bool(((y != 0) & (y != 1)).any()),
            )

    def __add__(self, other: Census) -> Census:
        return joined(
            self,
            other,
            least=min,
            lightest=min,
            most=max,
            heaviest=max,
            most_trials=max,
            is_fractional=max,
        )

    @property
    def mean(self) -> float:
        return self.total / self.weight

    def matches(self, other: Census) -> bool:
        """Say whether the two may be of the same rows, in any order."""
        figures = attrgetter("n", "weight", "squares", "least", "most")
        # The total may cancel to nothing, but it is at most √(weight × squares).
        slack = 1e-12 * math.sqrt(self.weight * self.squares)
        is_near = np.allclose(figures(self), figures(other), rtol=1e-12, atol=0)
        return is_near and not abs(self.total - other.total) > slack
