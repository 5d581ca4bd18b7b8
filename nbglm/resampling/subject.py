"""A model as a resampling scheme sees it: its observations, and refits to variants of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, cast

import numpy as np
from typing_extensions import Self

from nbglm._limits import check_limit
from nbglm.contract import Failed, Linked, Parametric, Refitting, Simulating, Variant, meets
from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.batched import BatchSolver
from nbglm.core.randomness import Seed, entropy_of, generator
from nbglm.errors import ArgumentError
from nbglm.inference.covariance import read_covariance
from nbglm.inference.wald import estimates
from nbglm.resampling import schemes
from nbglm.resampling.replicates import USUAL_B, Measure
from nbglm.resampling.running import check_count
from nbglm.resampling.schemes import Scheme
from nbglm.resampling.units import Units, group_codes


class Grouped(Refitting, Protocol):
    """A model whose rows are correlated within groups, and so can only be drawn in whole sets."""

    @property
    def clusters(self) -> Ints:
        """Each row's set of linked rows. The sets are independent; crossed factors make one."""

    @property
    def by_likelihood(self) -> Self:
        """This model, or if it was fitted by REML, its refit by maximum likelihood."""

    def contains(self, other: Any) -> bool:
        """Say whether another model's random effects, if it has any, are all among these."""


@dataclass(eq=False)
class Subject:
    """A model's rows that have weight. A variant's rows and response refer to those alone.

    Attributes
    ----------
    present : makes what a user's statistic is given, from the model or from its refit to a variant
    used : their positions among the model's rows
    rows : their positions in the data
    """

    model: Refitting
    formula: str = ""
    warnings: Sequence[str] = ()
    present: Any = None
    reselect: bool = False

    def __post_init__(self) -> None:
        self.used = np.flatnonzero(self.model.response.weights)
        self.rows = self.model.frame.rows[self.used]
        self.response, self.mu = self.model.response[self.used], self.model.mu[self.used]

    def groups(self, argument: Any, name: str) -> Ints:
        """Number the rows' groups, from an expression or an array over all the data."""
        codes = group_codes(self.model.frame.data, argument, name, self.rows)
        if name != "strata" and meets(self.model, Grouped):
            own = self.own_clusters()
            if (codes[np.unique(own, return_index=True)[1]][own] != codes).any():
                raise ArgumentError(
                    f"{name} splits some of the model's groups, whose rows are not independent. "
                    f"Leave {name}= out to keep the groups whole."
                )
        return codes

    def own_clusters(self) -> Ints:
        """Number a `Grouped` model's independent sets of rows, of which there must be several."""
        codes = np.unique(cast(Grouped, self.model).clusters[self.used], return_inverse=True)[1]
        if not codes.any():
            raise ArgumentError(
                "The grouping factors are crossed, so no set of rows is independent of the rest, "
                'and none can be drawn or held out. Use bootstrap("parametric"), or compare fits '
                "by anova."
            )
        return codes

    def own_clusters_in_data(self) -> Ints:
        """Return those numbers as a `cluster` argument, with a value for each row of the data."""
        codes = np.zeros(len(self.model.frame.data), dtype=np.intp)
        codes[self.rows] = self.own_clusters()
        return codes

    def units(self, strata: Any = None, cluster: Any = None) -> Units:
        return Units.read(len(self.used), strata, cluster, self.groups)

    def whole_groups(self, strata: Any = None, cluster: Any = None) -> Units:
        """Return units that by default are a `Grouped` model's own sets of rows."""
        if cluster is None and meets(self.model, Grouped):
            cluster = self.own_clusters_in_data()
        return self.units(strata, cluster)

    def scheme(self, method: str, units: Units, errors_from: Subject | None = None) -> Scheme:
        """Make a scheme about this model's means, with its own residuals or another's."""
        model, donor = self.model, errors_from or self
        if meets(model, Grouped) or meets(donor.model, Grouped):
            _check_grouped(method, units)
        schemes.check_scheme(method, model, units)
        if method == "pairs":
            return schemes.Pairs(units)
        if method == "parametric":
            return schemes.Simulated(units, cast(Simulating, model))
        hat = cast(Linked, donor.model).hat[donor.used]
        residuals = schemes.leverage_corrected(donor.response.y, donor.mu, hat)
        if method == "residual":
            return schemes.Residual(units, self.mu, residuals, self.response.weights)
        return schemes.Wild(units, self.mu, residuals)

    def refit(self, variant: Variant) -> tuple[Any, str]:
        """Return the model fitted to a variant, and what is amiss with it."""
        y = None
        if variant.y is not None:
            y = self.model.response.y.copy()
            y[self.used] = variant.y
        rows = None if variant.rows is None else self.used[variant.rows]
        return self.model.refit(Variant(rows, y), self.reselect)

    def sound_model(self, variant: Variant) -> Any:
        """Return the refit to a variant, failing the replicate if anything is amiss."""
        model, fault = self.refit(variant)
        if fault:
            raise Failed(fault)
        return model

    def sound_fit(self, variant: Variant) -> Any:
        return self.present(self.sound_model(variant), variant)

    def batch_solver(self) -> BatchSolver | None:
        return self.model.batch_solver() if meets(self.model, Parametric) else None


def _check_grouped(method: str, units: Units) -> None:
    if method in ("residual", "wild"):
        raise ArgumentError(
            f"The {method} scheme holds the random effects fixed, and would understate the error. "
            'Use "parametric", which draws them afresh.'
        )
    if method == "parametric" and units.cluster is not None:
        raise ArgumentError("The parametric scheme draws the groups' effects. Leave cluster= out.")


class Coefficients(Measure):
    """A model's coefficients, followed by their standard errors."""

    def __init__(self, subject: Subject) -> None:
        self.subject, self.solver = subject, subject.batch_solver()
        self.batched = self.solver is not None
        self.width = 2 * len(cast(Any, subject.model).beta)

    def one(self, variant: Variant) -> tuple[Floats, str]:
        new = self.subject.sound_model(variant)
        return np.concatenate([estimates(new), read_covariance(new).se]), ""

    def many(self, counts: Floats | None, y: Floats | None) -> tuple[Floats, Bools]:
        assert self.solver is not None
        solved = self.solver.solve(counts, y)
        return np.concatenate([solved.beta, solved.se], axis=1), solved.done


def simulate(model: Simulating, nsim: int, seed: Seed) -> Any:
    """Return the frame that a fit's `simulate` gives."""
    response, nsim = model.response, check_count("nsim", nsim, least=1)
    n, used = len(response.y), np.flatnonzero(response.weights)
    check_limit("cells", n * nsim, f"{nsim:,} simulations of {n:,} rows need {n * nsim:,} numbers")
    sizes = (response.weights if response.trials is None else response.trials)[used]
    rng = generator(entropy_of(seed))
    values = np.full((nsim, n), np.nan)
    for row in values:  # one at a time, so that a longer run begins with the shorter
        row[used] = model.draw(used, sizes, rng, 1)[0]
    if response.trials is not None:
        values = np.rint(values * response.trials)
    return model.frame.by_row({f"sim_{number}": row for number, row in enumerate(values, start=1)})


@dataclass(frozen=True, eq=False)
class Plan:
    """How a user asks for the rows to be drawn or dealt, and on how many workers."""

    seed: Seed
    strata: Any
    cluster: Any
    n_jobs: int | None
    B: int = USUAL_B
    indices: Any = None
