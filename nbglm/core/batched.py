"""Fisher scoring for many variants of one fit at once, each setting out from that fit's answer.

A variant counts each row some number of times, or has another response. The columns are rotated so
that the fit's own information is the identity. Every variant's normal equations are then well
conditioned, and all of them come from one matrix product.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nbglm.core.arrays import Bools, Floats
from nbglm.core.blocks import reuse_temporaries, serial_blas
from nbglm.core.interior import Region
from nbglm.core.irls import Estimate, Problem

_MOST_PRODUCTS = 8_000_000
_MOST_COLUMNS = 30
_LEAST_PIVOT = 1e-6  # a variant that keeps less of the information in some direction is passed over
_SETTLED = 0.01  # under separation the deviance settles while η still moves by about 1 a step
_MOST_STEPS = 15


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
        return 0 < rank <= _MOST_COLUMNS and n * rank * (rank + 1) / 2 <= _MOST_PRODUCTS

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
        self.constant, self.bend = 1.0, None
        if self.family.is_canonical and not self.family.is_linear:
            link = self.family.link
            mu, slope = link.mean_and_slope(self.eta)
            self.constant = round(float(np.median(slope / self.family.variance(mu))), 6)
            self.bend = link.higher_derivatives(self.eta)[0][:, None] * self.Q / 2
        rank = self.Q.shape[1]
        left, right = np.nonzero(np.tri(rank, dtype=bool))
        self.products = self.Q[:, left] * self.Q[:, right]
        self.unpack = np.empty((rank, rank), dtype=np.intp)
        self.unpack[left, right] = self.unpack[right, left] = np.arange(len(left))

    def solve(self, counts: Floats | None, y: Floats | None, with_deviance: bool = False) -> Solved:
        """Fit the variants that the rows of `counts`, or else of `y`, describe."""
        prior = self.response.weights[None] if counts is None else counts * self.response.weights
        y = self.response.y[None] if y is None else y
        if self.family.is_linear:
            y = (y - self.response.y) + self.residuals
        with np.errstate(all="ignore"), serial_blas():
            shift, inverse, done = self._iterate(prior, y)
            dispersion: Floats | float | None = self.family.fixed_dispersion
            deviance = np.full(len(done), np.nan)
            if dispersion is None or with_deviance:
                eta = shift @ self.Q.T + self.eta
                mu = self.family.link.inverse(eta)
                done &= self._in_range(eta, mu)
            if dispersion is None:
                rows = len(self.eta) if counts is None else counts.sum(axis=1)
                squares = (y - mu) ** 2
                if not self.family.is_linear:
                    squares /= self.family.variance(mu)
                pearson = (prior * squares).sum(axis=1)
                dispersion = (pearson / (rows - len(inverse)))[:, None]
            if with_deviance:
                deviance = (prior * self.family.unit_deviance(y, mu)).sum(axis=1)
            variances = np.einsum("pjb,pj->bp", np.tensordot(self.root, inverse, 1), self.root)
            se = np.sqrt(dispersion * variances) + 0 * self.beta
            return Solved(self.beta + shift @ self.root.T, se, deviance, done)

    def _iterate(self, prior: Floats, y: Floats) -> tuple[Floats, Floats, Bools]:
        """Return each variant's move from the fit, its inverse information, and which are done.

        An array that all the variants share has one row, so the first step is nearly free.
        """
        family, Q = self.family, self.Q
        size, rank = max(len(prior), len(y)), Q.shape[1]
        shift, inverses = np.zeros((size, rank)), np.zeros((rank, rank, size))
        done, active = np.zeros(size, dtype=bool), np.arange(size)
        eta = self.eta[None]
        prior = prior if self.constant == 1 else prior * self.constant
        for number in range(self.max_steps):
            mu, slope = family.link.mean_and_slope(eta)
            # For a canonical link, dμ/dη over V(μ) is a constant that `prior` holds already.
            pull = prior if family.is_canonical else prior * (slope / family.variance(mu))
            score = (pull * (y - mu)) @ Q
            inverse, sound = _invert((self.products.T @ (pull * slope).T)[self.unpack])
            step = (inverse * score.T).sum(axis=1).T
            if not number and self.bend is not None:
                # Chebyshev's correction, from the means' curvature, saves a step for little work.
                curvature = (pull * (step @ Q.T) ** 2) @ self.bend
                step -= (inverse * curvature.T).sum(axis=1).T
            shift[active] += step
            inverses[:, :, active] = inverse
            sound = sound & self._in_range(eta, mu) & np.isfinite(step).all(axis=1)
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
                prior, y = (part[going] if len(part) > 1 else part for part in (prior, y))
            eta = shift[active] @ Q.T
            eta += self.eta
        return shift, inverses, done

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
