"""What is drawn: rows or whole clusters, from one pool or within strata."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nbglm.core.arrays import Ints
from nbglm.errors import ArgumentError, DataError
from nbglm.formula.data import Dataset
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.groups import crossed, groupings


@dataclass(frozen=True, eq=False)
class Units:
    """The independent units among `n` rows.

    Attributes
    ----------
    cluster : each row's unit, or None if each row is one
    stratum : each unit's stratum, or None if there is one pool
    """

    n: int
    cluster: Ints | None = None
    stratum: Ints | None = None

    @classmethod
    def read(cls, n: int, strata: Any, cluster: Any, codes_of: Callable[[Any, str], Ints]) -> Units:
        """Read a user's arguments. ``codes_of(argument, name)`` numbers each row's group."""
        if n < 2:
            raise DataError(f"Resampling needs at least 2 rows, and the data have {n}.")
        units = None if cluster is None else codes_of(cluster, "cluster")
        pools = None if strata is None else codes_of(strata, "strata")
        if units is not None and not units.any():
            raise DataError("cluster has the same value in every row. It needs at least 2 values.")
        if units is not None and pools is not None:
            by_row, pools = pools, pools[np.unique(units, return_index=True)[1]]
            if (pools[units] != by_row).any():
                raise DataError(
                    "Some clusters have rows in more than one stratum. If the clusters are "
                    'numbered afresh in each stratum, write cluster="interaction(stratum, id)".'
                )
        if pools is not None and pools.max() + 1 == len(pools):
            raise DataError(
                "Every stratum has a single member, so nothing would vary. Give strata a column "
                "with a few levels."
            )
        return cls(n, units, pools)

    @cached_property
    def count(self) -> int:
        return self.n if self.cluster is None else int(self.cluster.max()) + 1

    @property
    def strata(self) -> Ints:
        """Each unit's stratum, which is 0 for all if there are none."""
        return np.zeros(self.count, dtype=np.intp) if self.stratum is None else self.stratum

    @property
    def description(self) -> str:
        """The units in words, such as "12 clusters within 3 strata"."""
        what = f"{self.count:,} {'rows' if self.cluster is None else 'clusters'}"
        return what if self.stratum is None else f"{what} within {self.stratum.max() + 1:,} strata"

    def by_row(self, values: Any) -> Any:
        """Spread values for each unit, along the last axis, over the units' rows."""
        return values if self.cluster is None else values[..., self.cluster]

    def rows_of(self, chosen: Ints) -> Ints:
        """Return the rows of some units, in their order and as often as they are chosen."""
        if self.cluster is None:
            return chosen
        order, starts, sizes = self._members
        lengths = sizes[chosen]
        shifts = np.repeat(starts[chosen] - (np.cumsum(lengths) - lengths), lengths)
        return order[shifts + np.arange(len(shifts))]

    @cached_property
    def _members(self) -> tuple[Ints, Ints, Ints]:
        assert self.cluster is not None
        return grouped(self.cluster)

    def deal(self, groups: int, rng: np.random.Generator) -> Ints:
        """Deal the units at random into groups, as evenly as can be within each stratum."""
        dealt = np.empty(self.count, dtype=np.intp)
        dealt[np.lexsort((rng.random(self.count), self.strata))] = np.arange(self.count) % groups
        return dealt


def grouped(codes: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the positions sorted by code, and each code's start and length among them."""
    sizes = np.bincount(codes)
    return np.argsort(codes, kind="stable"), np.cumsum(sizes) - sizes, sizes


def group_codes(data: Dataset, argument: Any, name: str, rows: Ints | None = None) -> Ints:
    """Number the groups as they appear in `rows`. Strata of several variables are their cells."""
    labels, ways = zip(*groupings(argument, Evaluator(data), name, rows), strict=True)
    if len(ways) > 1 and name != "strata":
        listed = ", ".join(labels) if all(labels) else "a, b"
        robust = " For multi-way clustered errors, use robust_vcov." if name == "cluster" else ""
        raise ArgumentError(
            f"{name} has {len(ways)} variables, but resampling can group the rows in only one way. "
            f'Choose one, or write "interaction({listed})" for their combinations.{robust}'
        )
    return crossed(ways)
