"""The acceleration of a BCa interval, from the jackknife (Efron 1987)."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from nbglm.core.arrays import Floats, Ints
from nbglm.core.randomness import stream
from nbglm.errors import FitError
from nbglm.resampling.failures import tally
from nbglm.resampling.replicates import Draws, Measure, replicate
from nbglm.resampling.schemes import LeaveOut
from nbglm.resampling.units import Units, grouped

# A group's influence is the sum of its units', so random groups give nearly the same answer.
_GROUPS = 1000
_BATCHED_UNITS = 5000


class Jackknife:
    """Leaves out each unit in turn, the first time that a BCa interval is asked for."""

    def __init__(self, measure: Measure, units: Units, n_jobs: int | None) -> None:
        self.measure, self.units, self.n_jobs = measure, units, n_jobs

    def __getstate__(self) -> dict[str, Any]:
        import joblib

        # The statistic is usually a lambda, which pickle alone refuses.
        measure = joblib.wrap_non_picklable_objects(self.measure, keep_wrapper=False)
        return {**vars(self), "measure": measure}

    @cached_property
    def result(self) -> tuple[Floats, list[str]]:
        """The acceleration of each of the measure's values, and warnings about it."""
        group, stratum = self._groups()
        scheme = LeaveOut(self.units, self.units.by_row(group))
        varying = np.flatnonzero(np.bincount(stratum)[stratum] > 1)
        draws = Draws(scheme, len(varying), given=varying)
        outcome = replicate(self.measure, draws, self.n_jobs, "Jackknife")
        failed = (
            f"{len(outcome.failures):,} of the {draws.count:,} jackknife fits failed "
            f"({tally(outcome.failures.values())})"
        )
        if len(outcome.failures) > draws.count / 2:
            raise FitError(f'{failed}, so there is no BCa interval. Use "percentile".')
        kept = outcome.succeeded
        cautions = [] if kept.all() else [f"{failed}. The BCa interval uses the others."]
        return _acceleration(outcome.values[kept], stratum[varying][kept]), cautions

    def _groups(self) -> tuple[Ints, Ints]:
        """Return each unit's group, and each group's stratum."""
        count, strata = self.units.count, self.units.strata
        if count <= (_BATCHED_UNITS if self.measure.batched else _GROUPS):
            return np.arange(count), strata
        _, starts, sizes = grouped(strata)
        shares = np.minimum(sizes, np.maximum(sizes * _GROUPS // count, 20))
        rank = np.argsort(np.lexsort((stream(0).random(count), strata))) - starts[strata]
        first = np.cumsum(shares) - shares
        return first[strata] + rank % shares[strata], np.repeat(np.arange(len(sizes)), shares)


def _acceleration(values: Floats, strata: Ints) -> Floats:
    """Return ΣU³ / 6(ΣU²)^(3/2), with each influence U centred in its stratum."""
    sizes = np.bincount(strata)[strata, None]
    totals = np.zeros((strata.max() + 1, values.shape[1]))
    values = values - values[0]  # so that a constant has no influence, even from rounding
    np.add.at(totals, strata, values)
    influence = (totals[strata] / sizes - values) * (sizes - 1) / sizes
    largest = np.abs(influence).max(axis=0)
    influence /= np.where(largest > 0, largest, 1)
    return (influence**3).sum(axis=0) / (6 * np.maximum((influence**2).sum(axis=0), 1) ** 1.5)
