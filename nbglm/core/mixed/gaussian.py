"""The deviance of a linear mixed model, with β and σ profiled out (Bates and others, section 3.4).

With V = W⁻¹ + ZΛΛ'Z', all that depends on the data is log|A| and Q = [X y]'V⁻¹[X y]. For any K, the
derivative of tr(KQ) in Λ is −2 Z'V⁻¹[X y] K U', where U = A⁻¹Λ'Z'W[X y].
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.mixed.layout import Layout
from nbglm.core.mixed.search import Point
from nbglm.core.mixed.system import Cross, System

_LOST_DIGITS = 1e-4


@dataclass(frozen=True, eq=False)
class Solved:
    """The system at some parameters, with Q, U and the `scores` Z'V⁻¹[X y]."""

    system: System
    Q: Floats
    U: Floats
    scores: Floats

    def regression(self) -> tuple[Floats, Floats, float]:
        """Return β, the inverse of X'V⁻¹X, and the penalised sum of squares."""
        inverse = np.linalg.inv(self.Q[:-1, :-1])
        beta = inverse @ self.Q[:-1, -1]
        return beta, inverse, float(self.Q[-1, -1] - beta @ self.Q[:-1, -1])


class GaussianDeviance:
    """−2 log-likelihood, or the REML criterion. `columns` is [X y], best with X orthonormal."""

    def __init__(self, layout: Layout, columns: Floats, weights: Floats, reml: bool) -> None:
        self.layout, self.columns, self.weights, self.reml = layout, columns, weights, reml
        self.cross = Cross(layout, weights)
        weighted = columns * weights[:, None]
        self.gram, self.sums = columns.T @ weighted, layout.Zt @ weighted
        self.n = int(np.count_nonzero(weights))
        self.df = self.n - reml * (columns.shape[1] - 1)
        self.constant = -float(np.log(weights[weights > 0]).sum())

    def solve(self, x: Floats) -> Solved:
        system = System(self.cross, self.layout.factors(x))
        right = system.times(self.sums, True)
        U = system.solve(right)
        Q, B = self.gram - right.T @ U, system.times(U)
        if (Q.diagonal() > _LOST_DIGITS * self.gram.diagonal()).all():
            return Solved(system, Q, U, self.sums - self.cross.times(B))
        # The groups explain nearly all of some column, so the difference has few digits left.
        left = self.columns - self.layout.Z @ B
        weighted = left * self.weights[:, None]
        return Solved(system, left.T @ weighted + U.T @ U, U, self.layout.Zt @ weighted)

    def __call__(self, x: Floats) -> Point | None:
        try:
            return self.point(x, self.solve(x))
        except np.linalg.LinAlgError:
            return None

    def point(self, x: Floats, solved: Solved) -> Point | None:
        """Evaluate the profiled criterion. It carries β's covariance."""
        beta, inverse, squares = solved.regression()
        if not squares > 0:
            return None
        variance, errors = squares / self.df, np.append(-beta, 1)
        value = self.df * (1 + math.log(2 * math.pi * variance))
        K = np.outer(errors, errors) / variance
        if self.reml:
            value -= np.linalg.slogdet(inverse)[1]
            K[:-1, :-1] += inverse
        value += solved.system.log_det + self.constant
        return Point(x, value, self._gradient(x, solved, K), variance * inverse)

    def in_full(self, parameters: Floats) -> Point | None:
        """Evaluate −2 log-likelihood at the parameters of Λ, followed by log σ and β."""
        count = len(self.layout.entries)
        x, log_sigma, beta = parameters[:count], parameters[count], parameters[count + 1 :]
        try:
            solved = self.solve(x)
        except np.linalg.LinAlgError:
            return None
        errors, variance = np.append(-beta, 1), math.exp(2 * log_sigma)
        pulls = solved.Q @ errors / variance
        squares = float(errors @ pulls)
        value = solved.system.log_det + self.n * math.log(2 * math.pi * variance) + squares
        slopes = self._gradient(x, solved, np.outer(errors, errors) / variance)
        gradient = np.concatenate([slopes, [2 * (self.n - squares)], -2 * pulls[:-1]])
        return Point(parameters, value + self.constant, gradient)

    def _gradient(self, x: Floats, solved: Solved, K: Floats) -> Floats:
        """Return the derivatives of log|A| + tr(KQ)."""
        products = self.layout.products(solved.scores @ K, solved.U)
        slopes = zip(solved.system.log_det_slopes(), products, strict=True)
        return self.layout.gradient(x, [own - 2 * product for own, product in slopes])
