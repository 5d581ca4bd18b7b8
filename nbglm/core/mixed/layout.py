"""Where each random effect sits in the vector of all of them, and the parameters of their spread.

The effects are b = Λu with u standard normal. Terms that share a grouping factor make one `Block`.
The largest block leads, and its part of the penalised system is block-diagonal. The effects of the
other blocks are packed into bins of equal width that share no rows: a crossed design has one bin,
and a nested design has many small ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from nbglm._limits import check_limit
from nbglm.core.arrays import Floats, Ints
from nbglm.core.blocks import serial_blas
from nbglm.errors import DataError

_DENSE_COPIES = 8  # of the bins, that a search holds at once
_THREADS_FROM = 2500
_ONE_BIN = 24  # so few effects are not worth separating


@dataclass(frozen=True, eq=False)
class Effects:
    """One term: the n × k columns Z, whose coefficients vary together between `count` groups.

    Terms of the same `factor` have the same `codes`.
    """

    label: str
    factor: str
    codes: Ints
    count: int
    Z: Floats


@dataclass(frozen=True, eq=False)
class Block:
    """The terms of one factor. `Z` is k × n, and `slots` gives the k × m effects' places in b."""

    codes: Ints
    Z: Floats
    slots: Ints


@dataclass(frozen=True, eq=False)
class Place:
    """A term's `columns` in its block, which are its own columns times `whitening`."""

    block: int
    columns: slice
    whitening: Floats


def blas_threads(terms: Sequence[Effects]) -> AbstractContextManager[object]:
    """Hold BLAS to one thread, unless the dense matrices may be large enough to share out.

    NumPy and SciPy each have their own threads, which spin between calls and starve the other's.
    """
    sizes = [term.count * term.Z.shape[1] for term in terms]
    return serial_blas() if sum(sizes) - max(sizes) < _THREADS_FROM else nullcontext()


def linked_rows(factors: Sequence[Ints]) -> Ints:
    """Number the sets of rows that are linked, by any chain of shared groups."""
    first, *others = factors
    if not others:
        return first
    starts = np.cumsum([codes.max() + 1 for codes in factors])
    ends = np.concatenate([codes + start for codes, start in zip(others, starts, strict=False)])
    edges = np.ones(len(ends), dtype=bool), (np.tile(first, len(others)), ends)
    graph = scipy.sparse.csr_matrix(edges, shape=(starts[-1],) * 2)
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1][first]


class Layout:
    """The structure of Z, whose columns are scaled so that an average group's Z'WZ is I.

    That makes the search the same whatever the units and the origin of a predictor. A parameter x
    is asinh of an entry of Λ: linear about zero, where a variance may vanish, and then logarithmic.
    `entries` has the block, row and column of each.
    """

    def __init__(self, terms: Sequence[Effects], weights: Floats) -> None:
        self.terms = terms
        by_factor: dict[str, list[Effects]] = {}
        for term in terms:
            by_factor.setdefault(term.factor, []).append(term)
        sets = sorted(by_factor.values(), key=lambda s: -sum(t.count * t.Z.shape[1] for t in s))
        places, columns = {}, []
        for number, members in enumerate(sets):
            parts: list[Floats] = []
            for term in members:
                whitening, start = _whitening(term, weights), sum(map(len, parts))
                places[term] = Place(number, slice(start, start + len(whitening)), whitening)
                parts.append(whitening.T @ term.Z.T)
            columns.append(np.vstack(parts))
        self.places = [places[term] for term in terms]
        firsts = [members[0] for members in sets]
        self.n_lead = len(columns[0]) * firsts[0].count
        slots, self.n_bins, self.width = _pack(firsts, [len(Z) for Z in columns])
        lead = np.arange(self.n_lead).reshape(len(columns[0]), -1)
        slots = [lead, *(each + self.n_lead for each in slots)]
        self.blocks = [Block(t.codes, Z, s) for t, Z, s in zip(firsts, columns, slots, strict=True)]
        self.n_rest = self.n_bins * self.width
        self.size = self.n_lead + self.n_rest
        self.entries = [
            (place.block, place.columns.start + i, place.columns.start + j)
            for place in self.places
            for j in range(len(place.whitening))
            for i in range(j, len(place.whitening))
        ]

    @property
    def owners(self) -> Ints:
        """The term to which each parameter belongs."""
        sizes = [k * (k + 1) // 2 for k in (len(place.whitening) for place in self.places)]
        return np.repeat(np.arange(len(sizes)), sizes)

    def slots(self, term: int) -> Ints:
        """Return the places in b of a term's effects, with a column for each group."""
        place = self.places[term]
        return self.blocks[place.block].slots[place.columns]

    def effects(self, term: int, b: Floats) -> Floats:
        """Return a term's part of b in the units of its own columns, with a row for each group."""
        return (self.places[term].whitening @ b[self.slots(term)]).T

    @cached_property
    def Z(self) -> Any:
        """The sparse n × q matrix."""
        values = np.vstack([block.Z for block in self.blocks]).T
        places = np.vstack([block.slots[:, block.codes] for block in self.blocks]).T
        starts = np.arange(len(values) + 1) * values.shape[1]
        shape = len(values), self.size
        return scipy.sparse.csr_matrix((values.ravel(), places.ravel(), starts), shape=shape)

    @cached_property
    def Zt(self) -> Any:
        return self.Z.T

    @cached_property
    def rest(self) -> Rest:
        lead, *others = self.blocks
        slots = np.vstack([block.slots[:, block.codes] for block in others]) - self.n_lead
        keys, cell = np.unique(lead.codes * np.int64(self.n_rest) + slots, return_inverse=True)
        level, slot = np.divmod(keys, self.n_rest)
        Z = np.vstack([block.Z for block in others])
        return Rest(Z, slots, slots % self.width, cell.reshape(slots.shape), level, slot)

    def factors(self, x: Floats) -> list[Floats]:
        """Return each block's k × k part of Λ."""
        factors: list[Floats] = [np.zeros((len(block.Z),) * 2) for block in self.blocks]
        for (block, i, j), value in zip(self.entries, np.sinh(x), strict=True):
            factors[block][i, j] = value
        return factors

    def times(self, factors: Sequence[Floats], u: Floats, transposed: bool = False) -> Floats:
        """Return Λu or Λ'u, for a vector or for columns."""
        L, lead = factors[0].T if transposed else factors[0], u[: self.n_lead]
        lead = np.dot(L, lead.reshape(len(L), -1)).reshape(lead.shape)
        if not self.n_rest:
            return lead
        return np.concatenate([lead, self.rest_times(factors, u[self.n_lead :], transposed)])

    def rest_times(self, factors: Sequence[Floats], u: Floats, transposed: bool) -> Floats:
        """Do the same for the blocks after the first."""
        diagonal = np.zeros(self.n_rest)
        for block, factor in zip(self.blocks[1:], factors[1:], strict=True):
            diagonal[block.slots - self.n_lead] = factor.diagonal()[:, None]
        out = np.multiply(diagonal.reshape(-1, *[1] * (u.ndim - 1)), u, order="C")
        for number, i, j in self.entries:
            if i != j and number:
                slots = self.blocks[number].slots - self.n_lead
                to, of = (j, i) if transposed else (i, j)
                out[slots[to]] += factors[number][i, j] * u[slots[of]]
        return out

    def gradient(self, x: Floats, by_factor: Sequence[Floats]) -> Floats:
        """Turn derivatives in each block's part of Λ into derivatives in the parameters."""
        return np.array([by_factor[block][i, j] for block, i, j in self.entries]) * np.cosh(x)

    def products(self, left: Floats, right: Floats) -> list[Floats]:
        """Return the derivatives of tr(left' Λ right) in each block's part of Λ."""
        found: list[Floats] = []
        for number, block in enumerate(self.blocks):
            part, k = block.slots if number else slice(self.n_lead), len(block.Z)
            found.append(left[part].reshape(k, -1) @ right[part].reshape(k, -1).T)
        return found

    def roots(self, x: Floats) -> list[Floats]:
        """Return for each term a root of its covariance over σ², in the units of its columns."""
        factors = self.factors(x)
        return [p.whitening @ factors[p.block][p.columns, p.columns] for p in self.places]

    def start(self, residuals: Floats, weights: Floats, dispersion: float | None = None) -> Floats:
        """Guess each variance from a one-way analysis of the residuals, and no correlation."""
        x, n = np.zeros(len(self.entries)), np.count_nonzero(weights)
        total = float(weights @ residuals**2)
        for position, (number, i, j) in enumerate(self.entries):
            if i == j:
                codes, z = self.blocks[number].codes, self.blocks[number].Z[i]
                sums, sizes = (np.bincount(codes, weights * z * v) for v in (residuals, z))
                between = sums[sizes > 0] ** 2 / sizes[sizes > 0]
                df = max(int(n) - len(between), 1)
                within = max(total - float(between.sum()), 1e-12 * total) / df
                ratio = float(between.mean()) / float(dispersion or within)
                x[position] = np.arcsinh(np.sqrt(max(ratio - 1, 0.5)))
        return x


@dataclass(frozen=True, eq=False)
class Rest:
    """The blocks after the first, with a row of `Z` for each of their columns.

    Attributes
    ----------
    slots, local : the place of each entry of `Z` among all the bins, and within its own
    cell : its cell, which is a pair of a leading `level` and a `slot` that some row has
    """

    Z: Floats
    slots: Ints
    local: Ints
    cell: Ints
    level: Ints
    slot: Ints


def _whitening(term: Effects, weights: Floats) -> Floats:
    k = term.Z.shape[1]
    R: Any = np.linalg.qr(term.Z * np.sqrt(weights / term.count)[:, None], mode="r")
    if len(R) < k or (np.abs(R.diagonal()) <= 1e-10 * np.linalg.norm(R, axis=0)).any():
        raise DataError(
            f"A column of {term.label} is zero, or a combination of its others, so the variances "
            "cannot be told apart. Drop the redundant predictor from that term."
        )
    return np.linalg.inv(R * np.sign(R.diagonal())[:, None])


def _pack(factors: Sequence[Effects], widths: Sequence[int]) -> tuple[list[Ints], int, int]:
    """Return the slots of each block but the first, the number of bins and their width."""
    others = list(zip(factors[1:], widths[1:], strict=True))
    if not others:
        return [], 0, 0
    total = sum(factor.count * k for factor, k in others)
    sets = np.zeros(total, dtype=np.intp)
    edges = np.cumsum([factor.count * k for factor, k in others])[:-1]
    if total > _ONE_BIN:
        linked = linked_rows([factor.codes for factor in factors])
        for (factor, k), part in zip(others, np.split(sets, edges), strict=True):
            part.reshape(k, -1)[:, factor.codes] = linked
    sizes = np.bincount(sets)
    width = int(sizes.max()) if 1.5 * sizes.max() < total else total
    starts, end = [], 0
    for size in sizes.tolist():
        if end % width + size > width:
            end += -end % width
        starts.append(end)
        end += size
    n_bins = -(-end // width)
    cells = _DENSE_COPIES * n_bins * width**2
    check_limit(
        "cells",
        cells,
        f"Beside those of {factors[0].factor}, {width:,} random effects are crossed with each "
        f"other. Their dense {width:,} × {width:,} matrices need {cells:,} numbers "
        f"({8 * cells / 1e9:,.1f} GB)",
        f"Drop the term for {others[0][0].factor}, or fit a subset of its groups.",
    )
    slots = np.empty(total, dtype=np.intp)
    shifts = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
    slots[np.argsort(sets, kind="stable")] = np.arange(total) + shifts
    parts = zip(np.split(slots, edges), widths[1:], strict=True)
    return [part.reshape(k, -1) for part, k in parts], n_bins, width
