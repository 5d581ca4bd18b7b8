"""Draw replicates in fixed blocks, and measure a statistic on each."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nbglm._limits import check_limit
from nbglm.contract import Variant
from nbglm.core.arrays import Bools, Floats
from nbglm.core.blocks import map_blocks
from nbglm.core.randomness import Seed, entropy_of, stream
from nbglm.errors import ArgumentError
from nbglm.listening import listening
from nbglm.resampling.failures import reason_for, trouble_in
from nbglm.resampling.running import check_count, run
from nbglm.resampling.schemes import Scheme

USUAL_B = 999
_BLOCK_CELLS = 100_000  # enough to hide the cost of NumPy's calls, and small enough for the cache
_BLOCK_SIZES = (500, 250, 100, 50, 20, 10, 5, 2)
_BATCH_CELLS = 4_000_000
_SLOW_STEP = 5


def _most_within(limit: int) -> int:
    return next((size for size in _BLOCK_SIZES if size <= limit), 1)


class Draws:
    """The draws for `count` replicates: those `given`, or else made from `entropy`.

    Each block of replicates has a stream of its own and is drawn whole. Its size depends on the
    number of rows alone, so a replicate is the same whatever the count, statistic or worker. Long
    data have blocks too small to be worth a pass over the rows, so a batch holds several.
    """

    def __init__(self, scheme: Scheme, count: int, *, entropy: int = 0, given: Any = None) -> None:
        self.scheme, self.count, self.entropy, self.given = scheme, count, entropy, given
        n = scheme.units.n
        self.block_size = self.batch_size = _most_within(_BLOCK_CELLS // n)
        if self.block_size < _SLOW_STEP:
            self.batch_size = _most_within(min(_BATCH_CELLS // n, 10))
        self._latest: tuple[int, Any] = (-1, None)

    @classmethod
    def read(cls, scheme: Scheme, B: int, seed: Seed, indices: Any) -> Draws:
        """Make the draws that a user's arguments ask for."""
        if indices is None:
            return cls(scheme, check_count("B", B), entropy=entropy_of(seed))
        given = scheme.read_indices(indices)
        if B not in (USUAL_B, len(given)):
            raise ArgumentError(f"B is {B}, but indices has {len(given):,} rows. Leave B out.")
        return cls(scheme, check_count("The number of rows of indices", len(given)), given=given)

    def block(self, number: int) -> Any:
        if self.given is not None:
            return self.given[number * self.block_size : (number + 1) * self.block_size]
        latest = self._latest
        if latest[0] != number:
            drawn = self.scheme.draw(stream(self.entropy, number), self.block_size)
            latest = self._latest = number, drawn
        return latest[1]

    def batch(self, start: int) -> tuple[Floats | None, Floats | None]:
        """Return the counts and the responses of the batch that begins with this replicate.

        Even one that is only partly wanted is made whole, so that it rounds the same.
        """
        scheme, first = self.scheme, start // self.block_size
        size = self.batch_size if self.given is None else min(self.batch_size, self.count - start)
        if size <= self.block_size:
            block = self.block(first)
            return scheme.counts(block), scheme.responses(block)
        n, batch = scheme.units.n, np.empty((size, scheme.units.n))

        def fill(cells: slice) -> bool:
            block = self.block(first + cells.start // n // self.block_size)
            counts = scheme.counts(block)
            batch[cells.start // n : cells.stop // n] = (
                scheme.responses(block) if counts is None else counts
            )
            return counts is not None

        are_counts = list(map_blocks(fill, size * n, self.block_size * n))
        return (batch, None) if all(are_counts) else (None, batch)

    def variant(self, position: int) -> Variant:
        number, within = divmod(position, self.block_size)
        return self.scheme.variant(self.block(number)[within])


@dataclass(frozen=True, eq=False)
class Outcome:
    """A row of values for each replicate, NaN where it failed.

    `failures` gives reasons by position. `doubts` does so for replicates that were kept.
    """

    values: Floats
    failures: Mapping[int, str]
    doubts: Mapping[int, str]

    @property
    def succeeded(self) -> Bools:
        mask = np.ones(len(self.values), dtype=bool)
        mask[list(self.failures)] = False
        return mask

    def first(self, count: int) -> Outcome:
        failures, doubts = (
            {position: reason for position, reason in reasons.items() if position < count}
            for reasons in (self.failures, self.doubts)
        )
        return Outcome(self.values[:count], failures, doubts)


class Measure(ABC):
    """Computes `width` numbers from each variant of the data."""

    width: int
    batched = False

    @abstractmethod
    def one(self, variant: Variant) -> tuple[Floats, str]:
        """Return the numbers, and any doubt about them. An error fails the replicate."""

    def many(self, counts: Floats | None, y: Floats | None) -> tuple[Floats, Bools]:
        """If `batched`, return a block's numbers and which are done. `one` gets the others."""
        raise NotImplementedError


def replicate(measure: Measure, draws: Draws, n_jobs: int | None, label: str) -> Outcome:
    """Measure every replicate."""
    count, width = draws.count, measure.width
    what = f"{count:,} replicates of {width:,} values need {count * width:,} numbers"
    check_limit("cells", count * width, what)
    step = draws.batch_size if measure.batched else min(draws.block_size, _SLOW_STEP)
    pieces = run(partial(_measure_piece, measure, draws), count, step, n_jobs, label)
    return Outcome(
        np.concatenate([piece.values for piece in pieces]),
        {position: reason for piece in pieces for position, reason in piece.failures.items()},
        {position: reason for piece in pieces for position, reason in piece.doubts.items()},
    )


def _measure_piece(measure: Measure, draws: Draws, positions: range) -> Outcome:
    size = len(positions)
    values: Floats = np.empty((size, measure.width))
    done: Bools = np.zeros(size, dtype=bool)
    if measure.batched:
        solved, settled = measure.many(*draws.batch(positions.start))
        values, done = solved[:size], settled[:size]
    failures: dict[int, str] = {}
    doubts: dict[int, str] = {}
    if done.all():
        return Outcome(values, failures, doubts)
    with listening() as heard:
        for row in np.flatnonzero(~done).tolist():
            position = positions[row]
            variant = draws.variant(position)
            heard.clear()
            try:
                values[row], doubt = measure.one(variant)
                failure = trouble_in(heard)
            except Exception as error:  # a user's statistic may raise anything
                failure, doubt = reason_for(error), ""
            if failure:
                values[row], failures[position] = np.nan, failure
            elif doubt:
                doubts[position] = doubt
    return Outcome(values, failures, doubts)
