"""Fisher scoring for many variants of one fit at once, each setting out from that fit's answer.

A variant counts each row some number of times, or has another response. The columns are rotated so
that the fit's own information is the identity. Every variant's normal equations are then well
conditioned. Long data are summed in blocks of rows, which serve every variant while in the cache.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.blocks import map_blocks, reuse_temporaries, serial_blas
from nbglm.core.interior import Region
from nbglm.core.irls import Estimate, Problem

_MOST_PRODUCTS = 8_000_000  # of pairs of columns, that are worth keeping
_MOST_CELLS = 16_000_000
_UNCUT_ROWS, _BLOCK_ROWS = 20_000, 8192
_MOST_COLUMNS = 30
_LEAST_PIVOT = 1e-6  # a variant that keeps less of the information in some direction is passed over
_SETTLED = 0.01  # under separation the deviance settles while η still moves by about 1 a step
_MOST_STEPS = 15


@dataclass(frozen=True, eq=False)
class _Variants:
    """How often each variant counts each row, and its response. None leaves them as they were."""

    counts: Floats | None
    y: Floats | None
    chosen: slice | Ints


@dataclass(frozen=True, eq=False)
class Solved:
    """A row for each variant. Those that are not `done` need the ordinary fitter's care.

    Attributes
    ----------
    beta, se : the coefficients and their standard errors, NaN where aliased
    deviance : NaN unless it was asked for
    """

    beta: Floats
    se: Floats
    deviance: Floats
    done: Bools


class BatchSolver:
    """Refits an unpenalised problem whose rows all have weight."""

    @staticmethod
    def suits(problem: Problem, estimate: Estimate) -> bool:
        """Say whether the problem is small enough for batches to be quicker than single fits."""
        n, rank = problem.X.shape[0], estimate.solution.rank
        if Region.of(problem.family, problem.response).is_at_edge(estimate.eta):
            return False  # scoring steps cannot leave an edge
        return 0 < rank <= _MOST_COLUMNS and n * rank <= _MOST_CELLS

    def __init__(self, problem: Problem, estimate: Estimate, dispersion: float) -> None:
        reuse_temporaries()
        self.family, self.response = problem.family, problem.response
        self.eta, self.root = estimate.eta, estimate.solution.root
        self.residuals = estimate.residuals(problem.response)
        if self.family.is_linear:  # fitting the residuals keeps the digits that a large mean takes
            self.eta = np.zeros_like(self.eta)
        self.beta = np.where(self.root.any(axis=1), estimate.beta, np.nan)
        self.max_steps = min(problem.max_iter, _MOST_STEPS)
        # A step's squared length is the fall in deviance that it brings, so this is R's rule.
        self.tolerance = problem.tol * (estimate.deviance + 0.1 * dispersion)
        self.Q = np.concatenate(list(problem.X.map_blocks(lambda _, block: block @ self.root)))
        self.longest_row = np.sqrt((self.Q**2).sum(axis=1).max())
        self.is_unweighted = bool((self.response.weights == 1).all())
        self.constant, self.bend = 1.0, None
        if self.family.is_canonical and not self.family.is_linear:
            link = self.family.link
            mu, slope = link.mean_and_slope(self.eta)
            self.constant = round(float(np.median(slope / self.family.variance(mu))), 6)
            self.bend = link.higher_derivatives(self.eta)[0][:, None] * self.Q / 2
        rank = self.Q.shape[1]
        left, right = np.nonzero(np.tri(rank, dtype=bool))
        keeps_products = len(self.Q) * len(left) <= _MOST_PRODUCTS
        self.products = self.Q[:, left] * self.Q[:, right] if keeps_products else None
        self.unpack = np.empty((rank, rank), dtype=np.intp)
        self.unpack[left, right] = self.unpack[right, left] = np.arange(len(left))

    def solve(self, counts: Floats | None, y: Floats | None, with_deviance: bool = False) -> Solved:
        """Fit the variants that the rows of `counts`, or else of `y`, describe."""
        variants = _Variants(counts, y, slice(None))
        size = max((len(part) for part in (counts, y) if part is not None), default=1)
        with np.errstate(all="ignore"), serial_blas():
            shift, inverse, done = self._iterate(variants, size)
            dispersion: Floats | float | None = self.family.fixed_dispersion
            deviance = np.full(size, np.nan)
            if dispersion is None or with_deviance:
                misfit = partial(self._misfit, variants, shift, with_deviance)
                pearson, deviance, n, strays = self._sum(misfit)
                done &= strays == 0
                if dispersion is None:
                    dispersion = (pearson / (n - len(inverse)))[:, None]
            variances = np.einsum("pjb,pj->bp", np.tensordot(self.root, inverse, 1), self.root)
            se = np.sqrt(dispersion * variances) + 0 * self.beta
            return Solved(self.beta + shift @ self.root.T, se, deviance, done)

    def _iterate(self, variants: _Variants, size: int) -> tuple[Floats, Floats, Bools]:
        """Return each variant's move from the fit, its inverse information, and which are done."""
        family, rank = self.family, self.Q.shape[1]
        shift, inverses = np.zeros((size, rank)), np.zeros((rank, rank, size))
        done, active = np.zeros(size, dtype=bool), np.arange(size)
        for number in range(self.max_steps):
            moved = shift[active] if number else None
            score, information, strays = self._sum(partial(self._scoring, variants, moved))
            inverse, sound = _invert(information)
            step = (inverse * score.T).sum(axis=1).T
            if not number and self.bend is not None:
                # Chebyshev's correction, from the means' curvature, saves a step for little work.
                (curvature,) = self._sum(partial(self._curvature, variants, step))
                step -= (inverse * curvature.T).sum(axis=1).T
            shift[active] += step
            inverses[:, :, active] = inverse
            sound = sound & (strays == 0) & np.isfinite(step).all(axis=1)
            if family.is_linear:
                return shift, inverses, sound
            settled = np.abs((step * score).sum(axis=1)) < self.tolerance
            if family.reaches_edge:
                settled &= np.sqrt((step**2).sum(axis=1)) * self.longest_row < _SETTLED
            done[active] = sound & settled
            going = sound & ~settled
            if not going.any():
                break
            if not going.all():
                active = active[going]
                variants = replace(variants, chosen=active)
        return shift, inverses, done

    def _sum(self, terms: Callable[[slice], tuple[Any, ...]]) -> tuple[Any, ...]:
        """Add up each of ``terms(rows)`` over the blocks of rows."""
        if len(self.Q) <= _UNCUT_ROWS:
            return terms(slice(None))
        return tuple(map(sum, zip(*map_blocks(terms, len(self.Q), _BLOCK_ROWS), strict=True)))

    # On a block of rows, an array that all the variants share has one row, so the first step is
    # nearly free.

    def _prior(self, variants: _Variants, rows: slice, times: float = 1) -> Floats:
        weights = times * self.response.weights[None, rows]
        if variants.counts is None:
            return weights
        counts = variants.counts[variants.chosen, rows]
        return counts if times == 1 and self.is_unweighted else counts * weights

    def _y(self, variants: _Variants, rows: slice) -> Floats:
        observed = self.response.y[None, rows]
        y = observed if variants.y is None else variants.y[variants.chosen, rows]
        return (y - observed) + self.residuals[rows] if self.family.is_linear else y

    def _eta(self, shift: Floats | None, rows: slice) -> Floats:
        if shift is None:
            return self.eta[None, rows]
        eta = shift @ self.Q[rows].T
        eta += self.eta[rows]
        return eta

    def _scoring(
        self, variants: _Variants, shift: Floats | None, rows: slice
    ) -> tuple[Floats, Floats, Bools]:
        """The score, the information, and whether any mean is out of range."""
        family, Q, eta = self.family, self.Q[rows], self._eta(shift, rows)
        mu, slope = family.link.mean_and_slope(eta)
        # For a canonical link, dμ/dη over V(μ) is a constant.
        pull = self._prior(variants, rows, self.constant)
        if not family.is_canonical:
            pull = pull * (slope / family.variance(mu))
        score = (pull * (self._y(variants, rows) - mu)) @ Q
        if self.products is None:
            information = np.stack([(Q.T * w) @ Q for w in pull * slope], axis=-1)
        else:
            information = (self.products[rows].T @ (pull * slope).T)[self.unpack]
        return score, information, ~self._in_range(eta, mu)

    def _curvature(self, variants: _Variants, step: Floats, rows: slice) -> tuple[Floats]:
        assert self.bend is not None
        pull = self._prior(variants, rows, self.constant)
        return ((pull * (step @ self.Q[rows].T) ** 2) @ self.bend[rows],)

    def _misfit(
        self, variants: _Variants, shift: Floats, with_deviance: bool, rows: slice
    ) -> tuple[Floats, Floats, Floats | int, Bools]:
        """Pearson's χ², the deviance, the number of rows, and whether any mean is out of range."""
        family, eta = self.family, self._eta(shift, rows)
        prior, y, mu = (
            self._prior(variants, rows),
            self._y(variants, rows),
            family.link.inverse(eta),
        )
        squares = (y - mu) ** 2
        if not family.is_linear:
            squares /= family.variance(mu)
        deviance = np.full(len(shift), np.nan)
        if with_deviance:
            deviance = (prior * family.unit_deviance(y, mu)).sum(axis=1)
        n = eta.shape[1] if variants.counts is None else variants.counts[:, rows].sum(axis=1)
        return (prior * squares).sum(axis=1), deviance, n, ~self._in_range(eta, mu)

    def _in_range(self, eta: Floats, mu: Floats) -> Bools:
        link, family = self.family.link, self.family
        if link.accepts(eta) and family.accepts(mu):
            return np.ones(len(eta), dtype=bool)
        rows = zip(eta, mu, strict=True)
        return np.array([link.accepts(linear) and family.accepts(mean) for linear, mean in rows])


def _invert(A: Floats) -> tuple[Floats, Bools]:
    """Invert each positive definite ``A[:, :, b]`` by sweeping, and say which are sound.

    LAPACK would take them one at a time, and NumPy would refuse them all for one that is singular.
    """
    floor = _LEAST_PIVOT * np.maximum(np.einsum("jjb->jb", A), 1)
    pivots = np.empty_like(floor)
    for j in range(len(A)):
        pivots[j] = A[j, j]
        row = A[j] / pivots[j]
        A -= A[:, j, None] * row
        A[j] = A[:, j] = row
        A[j, j] = -1 / pivots[j]
    return -A, (pivots > floor).all(axis=0)
