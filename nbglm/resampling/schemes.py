"""The ways to make a variant of the data: other rows, or another response."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from nbglm.contract import Linked, Model, Simulating, Variant, meets
from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.errors import ArgumentError, FitError
from nbglm.resampling.units import Units, grouped

METHODS = ("pairs", "residual", "wild", "parametric")


@dataclass(frozen=True, eq=False)
class Scheme(ABC):
    """Turns random draws into variants. An array of draws has a row for each replicate."""

    units: Units
    name: ClassVar[str]

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Any:
        """Make the draws for `size` replicates."""

    def counts(self, draws: Any) -> Floats | None:
        """Return how often each replicate holds each row, or None if it is always once."""
        return None

    def responses(self, draws: Any) -> Floats | None:
        """Return each replicate's response, or None if it is the observed one."""
        return None

    def variant(self, draw: Any) -> Variant:
        y = self.responses(draw[None])
        assert y is not None, "a scheme that keeps the response chooses rows instead"
        return Variant(y=y[0])

    def read_indices(self, indices: Any) -> Ints:
        """Check a user's own draws."""
        raise ArgumentError(
            f"indices= lists rows to draw, and the {self.name} scheme draws none. Give seed= "
            "instead, or use the pairs or residual scheme."
        )


class _WithReplacement(Scheme):
    """Fills each unit's place with a unit drawn from its stratum."""

    @property
    def eligible(self) -> Bools:
        return np.ones(self.units.count, dtype=bool)

    @cached_property
    def _pools(self) -> tuple[Ints, Ints, Ints] | None:
        """The eligible units by stratum, and where each unit's pool starts and how long it is."""
        eligible, strata = self.eligible, self.units.strata
        if self.units.stratum is None and eligible.all():
            return None
        order, starts, sizes = grouped(strata[eligible])
        return np.flatnonzero(eligible)[order], starts[strata], sizes[strata]

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        shape = size, self.units.count
        if self._pools is None:
            return rng.integers(shape[1], size=shape)
        members, starts, sizes = self._pools
        return members[starts + rng.integers(sizes, size=shape)]

    def read_indices(self, indices: Any) -> Ints:
        count, strata = self.units.count, self.units.stratum
        unit = "rows used" if self.units.cluster is None else "clusters"
        try:
            given = np.array(indices)
        except ValueError:
            given = np.empty(0)
        if given.ndim != 2 or given.shape[1] != count:
            raise ArgumentError(
                f"indices needs a row for each replicate and a column for each of the {count:,} "
                f"{unit}, but its shape is {given.shape}."
            )
        if given.dtype.kind not in "iuf" or not np.isin(given, np.arange(count)).all():
            raise ArgumentError(
                f"indices must be whole numbers from 0 to {count - 1:,}, which are positions among "
                f"the {unit}. Subtract 1 from indices that were made in R."
            )
        given = given.astype(np.intp, copy=False)
        if strata is not None and (np.sort(strata[given]) != np.sort(strata)).any():
            raise ArgumentError(
                "Some rows of indices do not draw each stratum's own number of members. Draw "
                "within strata, or leave strata= out."
            )
        if not self.eligible[given].all():
            raise ArgumentError(
                "indices draws a row of leverage 1, which has no residual to give. Use seed= "
                "instead, which passes over such rows."
            )
        return given


class Pairs(_WithReplacement):
    """Draws rows, or whole clusters."""

    name = "pairs"

    def counts(self, draws: Ints) -> Floats:
        size, count = draws.shape
        cells = (draws + count * np.arange(size)[:, None] if size > 1 else draws).ravel()
        counts = np.bincount(cells, minlength=size * count).reshape(size, count)
        return self.units.by_row(counts.astype(float))

    def variant(self, draw: Ints) -> Variant:
        return Variant(rows=self.units.rows_of(draw))


@dataclass(frozen=True, eq=False)
class LeaveOut(Scheme):
    """Leaves out one group of rows at a time. Its draws are the groups' numbers, in order."""

    group: Ints
    name = "jackknife"

    def draw(self, rng: np.random.Generator, size: int) -> Any:
        raise NotImplementedError("the groups are taken in turn")

    def counts(self, draws: Ints) -> Floats:
        return (self.group != draws[:, None]).astype(float)

    def variant(self, draw: int) -> Variant:
        return Variant(rows=np.flatnonzero(self.group != draw))


def leverage_corrected(y: Floats, mu: Floats, hat: Floats) -> Floats:
    """Return e/√(1 − h), or NaN for a row that fits itself exactly."""
    return (y - mu) / np.sqrt(np.where(hat < 1 - 1e-10, 1 - hat, np.nan))


@dataclass(frozen=True, eq=False)
class Residual(_WithReplacement):
    """Adds to each mean a residual drawn from all of them, rescaled for the row's weight."""

    mu: Floats
    residuals: Floats
    weights: Floats
    name = "residual"

    def __post_init__(self) -> None:
        if not np.bincount(self.units.strata, self.eligible).all():
            raise FitError(
                "There are no residuals to draw, in all the data or in one stratum: the model fits "
                "those rows exactly. Drop terms, or merge strata."
            )

    @property
    def eligible(self) -> Bools:
        return ~np.isnan(self.residuals)

    @cached_property
    def _centred(self) -> Floats:
        pool, strata = np.nan_to_num(self.residuals) * np.sqrt(self.weights), self.units.strata
        return pool - (np.bincount(strata, pool) / np.bincount(strata, self.eligible))[strata]

    @cached_property
    def _root_weights(self) -> Floats:
        return np.sqrt(self.weights)

    def responses(self, draws: Ints) -> Floats:
        y = self._centred.take(draws)
        y /= self._root_weights
        y += self.mu
        return y


@dataclass(frozen=True, eq=False)
class Wild(Scheme):
    """Adds to each mean its own residual, with a random sign for each row or cluster."""

    mu: Floats
    residuals: Floats
    name = "wild"

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return np.copysign(1.0, rng.random((size, self.units.count)) - 0.5)

    @cached_property
    def _errors(self) -> Floats:
        return np.nan_to_num(self.residuals)

    def responses(self, draws: Floats) -> Floats:
        return self.mu + self.units.by_row(draws) * self._errors


@dataclass(frozen=True, eq=False)
class Simulated(Scheme):
    """Draws the response of each row that has weight from the fitted distribution."""

    model: Simulating
    name = "parametric"

    def __post_init__(self) -> None:
        self.draw(np.random.default_rng(0), 0)  # so that any refusal comes before the work

    @cached_property
    def _used(self) -> tuple[Ints, Floats]:
        weights = self.model.response.weights
        return np.flatnonzero(weights), weights[weights > 0]

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return self.model.draw(*self._used, rng, size)

    def responses(self, draws: Floats) -> Floats:
        return draws


def check_scheme(method: str, model: Model, units: Units) -> None:
    """Refuse a scheme that does not suit the model, the strata or the clusters."""
    family = model.family if meets(model, Linked) else None
    adds_errors = family is not None and family.has_constant_variance
    if method == "parametric" and not meets(model, Simulating):
        raise ArgumentError('This kind of fit has no distribution to draw from. Use "pairs".')
    if method in ("residual", "wild") and not adds_errors:
        instead = '"pairs"' if family and not family.has_likelihood else '"parametric" or "pairs"'
        raise ArgumentError(
            f"The {method} scheme adds residuals to the fitted means, which suits a Gaussian "
            f"model only: a {family.name if family else 'discrete'} response has a limited range, "
            f"and a variance that changes with its mean. Use the {instead} scheme."
        )
    if units.cluster is not None and method in ("residual", "parametric"):
        instead = '"pairs" or "wild"' if adds_errors else '"pairs"'
        raise ArgumentError(
            f"The {method} scheme makes the rows independent, so it cannot keep clusters. Use the "
            f"{instead} scheme with cluster=."
        )
    if units.stratum is not None and method in ("wild", "parametric"):
        raise ArgumentError(
            f"The {method} scheme keeps every row in its place, so strata would change nothing. "
            'Leave strata= out, or use the "pairs" scheme.'
        )
