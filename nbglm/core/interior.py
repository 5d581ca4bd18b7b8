"""Fits under a link that does not keep the means in their range, such as a binomial's logarithm.

The valid linear predictors form an interval, so the valid coefficients form a polyhedron.
`valid_start` finds a point inside it. `interior_fit` goes on to the least deviance, which may lie
on a face, by a barrier method (Nocedal and Wright 2006, chapter 19).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.core.families import Family
from nbglm.core.least_squares import least_squares
from nbglm.core.matrix import Matrix
from nbglm.core.response import Response

_BARRIERS = (1e-1, 1e-3, 1e-5, 1e-7, 1e-9)  # as shares of the mean deviance
_MOST_STEPS = 100
_HALVINGS = 40
_ROWS_A_ROUND = 300
_LEAST_CURVATURE = 1e-3  # of a row, as a share of its expected curvature
_ALIAS_TOL = 1e-11


@dataclass(frozen=True)
class Region:
    """The open interval of valid linear predictors.

    Attributes
    ----------
    level : the linear predictor of a typical response; not finite if the link reaches none
    """

    low: float
    high: float
    level: float

    @classmethod
    def of(cls, family: Family, response: Response) -> Region:
        link = family.link
        low = max(family.mean_range[0], link.mean_range[0])
        high = min(family.mean_range[1], link.mean_range[1])
        means = np.clip(family.start(response), low, high)
        typical = response.weights @ means / response.weights.sum()
        with np.errstate(all="ignore"):
            *ends, level = link(np.array([low, high, typical]))
            if ends[0] == ends[1]:  # the reciprocal of a mean of either sign
                size = np.average(np.abs(response.y), weights=response.weights)
                return cls(-math.inf, math.inf, math.copysign(1 / size, typical))
        return cls(min(ends), max(ends), level if low < typical < high else math.nan)

    @property
    def edges(self) -> list[tuple[float, int]]:
        """Each finite end, with the sign of the direction that leads inside."""
        return [(end, sign) for end, sign in [(self.low, 1), (self.high, -1)] if math.isfinite(end)]

    @property
    def room(self) -> float:
        """The distance from `level` to the nearer end: the scale of the linear predictor."""
        return min(self.level - self.low, self.high - self.level)

    def margins(self, eta: Floats) -> Floats:
        """Return each distance to the nearer end, in units of `room`."""
        return np.minimum(eta - self.low, self.high - eta) / self.room

    def is_at_edge(self, eta: Floats) -> bool:
        """Say whether a row is so near an end that its expected information misleads."""
        return bool(self.edges and self.margins(eta).min() < 1e-3)


def valid_start(
    X: Matrix, response: Response, family: Family, offset: Floats | None = None
) -> Floats | None:
    """Return coefficients that keep every mean in range and near the typical one, if any do."""
    region, n = Region.of(family, response), X.shape[0]
    if not math.isfinite(region.level):
        return None
    shift = np.zeros(n) if offset is None else offset
    flat = least_squares(X, region.level - shift, response.weights, tol=_ALIAS_TOL)
    eta = X @ flat.beta + shift
    if not region.edges or (margins := region.margins(eta)).min() > 0.1:
        return flat.beta
    # In these coordinates the solver's tolerances mean the same whatever the data's units.
    basis = flat.root * math.sqrt(response.weights.sum()) * region.room
    move, widest = _widest_margin(X, basis, eta, region)
    if not widest > 1e-9:
        return None
    # Margins are concave, so this share of the move leaves each at least half of the widest.
    short = margins[margins < widest / 2]
    return flat.beta + np.max((widest / 2 - short) / (widest - short), initial=0) * move


def _widest_margin(X: Matrix, basis: Floats, eta: Floats, region: Region) -> tuple[Floats, float]:
    """Return the shortest move of β that maximises the least margin, up to 1, and that margin.

    Few rows bind, so the linear program takes them a round at a time, the most violated first.
    """
    k = basis.shape[1]
    active, margins = np.zeros(len(eta), dtype=bool), region.margins(eta)
    waiting = np.arange(len(eta))
    while waiting.size:
        active[waiting[np.argsort(margins[waiting])[:_ROWS_A_ROUND]]] = True
        A = X.take_rows(active).to_array() @ basis / region.room
        distances = [sign * (eta[active] - end) for end, sign in region.edges]
        # The unknowns are the move's positive and negative parts, and the margin.
        result = scipy.optimize.linprog(
            np.append(np.full(2 * k, 1e-6), -1),
            np.vstack([np.c_[-sign * A, sign * A, np.ones(len(A))] for _, sign in region.edges]),
            np.concatenate(distances) / region.room,
            bounds=[(0, None)] * (2 * k) + [(None, 1)],
        )
        if not result.success:
            return np.zeros(len(basis)), 0.0
        move = basis @ (result.x[:k] - result.x[k:-1])
        margins = region.margins(eta + X @ move)
        waiting = np.flatnonzero((margins < result.x[-1] - 1e-6) & ~active)
    return move, float(margins.min())


def interior_fit(
    X: Matrix, response: Response, family: Family, offset: Floats | None = None
) -> tuple[Floats, bool] | None:
    """Return the valid coefficients of least deviance, and whether the search settled."""
    beta = valid_start(X, response, family, offset)
    if beta is None:
        return None
    barrier = _Barrier(X, response, family, offset, Region.of(family, response))
    settled = False
    with np.errstate(all="ignore"):
        for share in _BARRIERS:
            deviance = barrier.value(barrier.eta(beta), 0)
            if not math.isfinite(deviance):
                return None
            beta, settled = barrier.descend(beta, share * max(deviance, 0) / response.n_used)
    return beta, settled


@dataclass(frozen=True, eq=False)
class _Barrier:
    """The deviance plus 2τ Σ log(1 + room/d), d being a row's distance to an edge.

    Unlike −log d, that fades far from the edge, so it cannot drive a fit to infinity.
    """

    X: Matrix
    response: Response
    family: Family
    offset: Floats | None
    region: Region

    def eta(self, beta: Floats) -> Floats:
        return self.X @ beta + (0 if self.offset is None else self.offset)

    def value(self, eta: Floats, tau: float) -> float:
        family, region = self.family, self.region
        mu = family.link.inverse(eta)
        if not (family.link.accepts(eta) and family.accepts(mu)):
            return math.inf
        walls = sum(np.log1p(region.room / np.abs(eta - end)).sum() for end, _ in region.edges)
        return family.deviance(self.response, mu) + 2 * tau * float(walls)

    def newton(self, eta: Floats, tau: float) -> tuple[Floats, float]:
        """Return Newton's step, and the fall that it promises."""
        family, y, room = self.family, self.response.y, self.region.room
        mu, slope = family.link.mean_and_slope(eta)
        pull = self.response.weights * slope / family.variance(mu)
        score = pull * (y - mu)
        w = pull * slope * np.maximum(family.observed_over_expected(y, eta), _LEAST_CURVATURE)
        for end, sign in self.region.edges:
            distance = sign * (eta - end)
            push = room / (distance * (distance + room))
            score += sign * tau * push
            w += tau * push * (1 / distance + 1 / (distance + room))
        solution = least_squares(self.X, np.where(w > 0, score / w, 0), w, tol=_ALIAS_TOL)
        return solution.beta, float(solution.effects @ solution.effects)

    def descend(self, beta: Floats, tau: float) -> tuple[Floats, bool]:
        eta = self.eta(beta)
        value = self.value(eta, tau)
        for _ in range(_MOST_STEPS):
            step, promised = self.newton(eta, tau)
            if promised <= 0.01 * tau + 1e-14 * value:
                return beta, True
            move = self.X @ step
            nearing = [np.max(move / (end - eta)) for end, _ in self.region.edges]
            length = 0.99 / max([0.99, *nearing])
            for _ in range(_HALVINGS):
                trial = self.eta(beta + length * step)
                if (lower := self.value(trial, tau)) < value - 0.1 * length * promised:
                    break
                length /= 2
            else:
                return beta, promised <= 1e-9 * value  # what is left is rounding error
            beta, eta, value = beta + length * step, trial, lower
        return beta, False
