"""The deviance of a generalized linear mixed model, by Laplace's approximation or quadrature.

At the mode û of the penalised deviance d(η) + u'u, Laplace's approximation is d + û'û + log|A|.
As in lme4, A has the expected information W. The gradient must follow û and W as they move. With s
the rows' scores, h = diag(ZΛA⁻¹Λ'Z'), and W₀ and A₀ from the observed information,

    c = h dW/dη        v = A₀⁻¹Λ'Z'c        t = c − W₀ZΛv − 2s

it is X't in β, and Z't û' + Z's v' + ∂log|A| in Λ.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.families import Family, NegativeBinomial
from nbglm.core.mixed.layout import Layout
from nbglm.core.mixed.search import Point
from nbglm.core.mixed.system import Cross, System
from nbglm.core.negative_binomial import theta_score
from nbglm.core.response import Response

_MOST_STEPS, _MOST_HALVINGS = 100, 30
# Newton's decrement. The step that it measures is still taken, and squares the error.
_NEAR, _SETTLED = 1e-6, 1e-13
_POISSON = 1e-7  # the least share of the variance that θ adds at the mean count


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row's mean, score in η, and expected information; and the deviance of them all."""

    eta: Floats
    mu: Floats
    slope: Floats
    score: Floats
    weights: Floats
    deviance: float


def rows_at(family: Family, response: Response, eta: Floats) -> Rows:
    """Evaluate the rows. The deviance is NaN if a mean is out of range."""
    mu, slope = family.link.mean_and_slope(eta)
    ratio = response.weights * slope / family.variance(mu)
    is_valid = family.link.accepts(eta) and family.accepts(mu)
    deviance = family.deviance(response, mu) if is_valid else math.nan
    return Rows(eta, mu, slope, ratio * (response.y - mu), ratio * slope, deviance)


@dataclass(frozen=True, eq=False)
class Mode:
    """The conditional mode, with the systems of the expected and the observed information."""

    family: Family
    u: Floats
    rows: Rows
    system: System
    observed: System
    observed_weights: Floats


class LaplaceDeviance:
    """A function of the parameters of Λ, then one for θ if it is estimated, and then β.

    It is −2 log-likelihood, less that of the saturated model if θ is not estimated.
    """

    def __init__(
        self,
        layout: Layout,
        X: Floats,
        response: Response,
        family: Family,
        offset: Floats,
        n_nodes: int = 1,
    ) -> None:
        self.layout, self.X, self.response, self.family = layout, X, response, family
        self.offset, self.n_nodes = offset, n_nodes
        self.typical = response.mean or 1.0
        self.count = len(layout.entries)
        self.first_beta = self.count + family.estimates_theta
        self.u: Floats = np.zeros(layout.size)  # the latest mode, from which the next is sought

    def family_at(self, x: Floats) -> Family:
        """1/θ is a variance too, and has the same kind of parameter as the others."""
        if not self.family.estimates_theta:
            return self.family
        theta = self.typical / (math.sinh(x[self.count]) ** 2 + _POISSON)
        return replace(cast(NegativeBinomial, self.family), theta=theta)

    def mode(self, x: Floats) -> Mode | None:
        """Find û by Newton's method, halving any step that does not lower the deviance."""
        layout, family, response = self.layout, self.family_at(x), self.response
        factors = layout.factors(x[: self.count])
        fixed = self.offset + self.X @ x[self.first_beta :]

        def at(u: Floats) -> tuple[Floats, Rows, float]:
            rows = rows_at(family, response, fixed + layout.Z @ layout.times(factors, u))
            return u, rows, rows.deviance + float(u @ u)

        u, rows, value = at(self.u)
        _, _, at_zero = fresh = at(np.zeros(layout.size))
        if not (value < at_zero or math.isnan(at_zero)):
            u, rows, value = fresh
        decrement = math.inf
        for _ in range(_MOST_STEPS if math.isfinite(value) else 0):
            observed, weights = self._newton(family, rows, factors)
            if decrement < _SETTLED:
                self.u, system = u, observed
                if weights is not rows.weights:
                    system = System(Cross(layout, rows.weights), factors)
                return Mode(family, u, rows, system, observed, weights)
            pull = observed.times(layout.Zt @ rows.score, True) - u
            step = observed.solve(pull)
            before, decrement = decrement, float(step @ pull)
            if before / 2 < decrement < _NEAR * 1e-3:  # rounding allows no better
                decrement = 0.0
            for halvings in range(_MOST_HALVINGS):
                trial = at(u + step / 2**halvings)
                if trial[2] <= value or (decrement < _NEAR and math.isfinite(trial[2])):
                    break
            else:
                return None
            u, rows, value = trial
        return None

    def _newton(self, family: Family, rows: Rows, factors: list[Floats]) -> tuple[System, Floats]:
        if not family.is_canonical:
            weights = rows.weights * family.observed_over_expected(self.response.y, rows.eta)
            with suppress(np.linalg.LinAlgError):
                return System(Cross(self.layout, weights), factors), weights
        return System(Cross(self.layout, rows.weights), factors), rows.weights

    def __call__(self, x: Floats) -> Point | None:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            if (mode := self.mode(x)) is not None:
                point = self._point(x, mode)
                if math.isfinite(point.value) and np.isfinite(point.gradient).all():
                    return point
        return None

    def _point(self, x: Floats, mode: Mode) -> Point:
        layout, family, rows, system = self.layout, mode.family, mode.rows, mode.system
        part = self._laplace(mode) if self.n_nodes == 1 else self._quadrature(mode)
        spread = system.row_variances() * rows.weights * part.share
        bend = 2 * family.link.higher_derivatives(rows.eta)[0] / rows.slope
        growth = family.variance_derivatives(rows.mu)[0] * rows.slope / family.variance(rows.mu)
        c = spread * (bend - growth)
        v = mode.observed.solve(system.times(layout.Zt @ c, True) + part.pull)
        moved = layout.Z @ system.times(v)
        t = c - mode.observed_weights * moved
        sums = layout.Zt @ np.column_stack([t, rows.score])
        products = layout.products(sums, np.column_stack([mode.u, v]))
        slopes = [own + product for own, product in zip(part.slopes, products, strict=True)]
        value, by_theta = part.value + system.log_det, []
        if family.estimates_theta:
            theta, z = cast(float, family.shape), x[self.count]
            value -= 2 * float(family.saturated(self.response, 1.0).sum())
            # In log θ, both W and s grow at the rate μ/(μ + θ).
            slope = (spread + moved * rows.score) @ (rows.mu / (rows.mu + theta))
            for response, mu in part.means:
                slope -= 2 * theta * theta_score(theta, response, mu)
            by_theta = [-slope * math.sinh(2 * z) * theta / self.typical]
        by_beta = (t - 2 * part.score) @ self.X
        gradient = np.concatenate([layout.gradient(x[: self.count], slopes), by_theta, by_beta])
        return Point(x, value, gradient)

    def _laplace(self, mode: Mode) -> _Integral:
        rows, u = mode.rows, mode.u
        products = self.layout.products(self.layout.Zt @ rows.score, u)
        slopes = [a - 2 * b for a, b in zip(mode.system.log_det_slopes(), products, strict=True)]
        value = rows.deviance + float(u @ u)
        return _Integral(value, rows.score, slopes, 0.0, 1.0, [(self.response, rows.mu)])

    def _quadrature(self, mode: Mode) -> _Integral:
        """Gauss–Hermite quadrature about each group's mode (Liu and Pierce 1994)."""
        (block,), response, system = self.layout.blocks, self.response, mode.system
        codes, z, m = block.codes, block.Z[0], len(mode.u)
        scale, sd = system.factors[0][0, 0], np.sqrt(system.N[0, 0])
        nodes, masses = np.polynomial.hermite_e.hermegauss(self.n_nodes)
        u = mode.u + nodes[:, None] * sd
        shift = scale * z * sd[codes]
        at = [rows_at(mode.family, response, mode.rows.eta + node * shift) for node in nodes]
        misfits = (response.weights * mode.family.unit_deviance(response.y, r.mu) for r in at)
        deviances = np.array([np.bincount(codes, misfit, m) for misfit in misfits]) + u * u
        logs = (np.log(masses / masses.sum()) + nodes**2 / 2)[:, None] - deviances / 2
        top = logs.max(axis=0)
        shares = np.exp(logs - top)
        value = -2 * float((top + np.log(shares.sum(axis=0))).sum())
        shares /= shares.sum(axis=0)
        sums = np.array([np.bincount(codes, z * rows.score, m) for rows in at])
        pulls = 2 * shares * (u - scale * sums)
        share = 1 - sd * (nodes @ pulls) / 2
        slope = 2 * scale * share @ (system.cross.D[0, 0] * sd**2) - 2 * np.sum(shares * sums * u)
        each = [(own[codes], rows) for own, rows in zip(shares, at, strict=True)]
        score = np.sum([own * rows.score for own, rows in each], axis=0)
        means = [(Response(response.y, response.weights * own), rows.mu) for own, rows in each]
        slopes = [np.array([[slope]])]
        return _Integral(value, score, slopes, pulls.sum(axis=0), share[codes], means)


@dataclass(frozen=True, eq=False)
class _Integral:
    """The deviance less log|A|, and derivatives of the whole at a fixed û and W.

    Attributes
    ----------
    score : the rows' scores, averaged over the nodes
    slopes, pull : the derivatives in Λ, and in û
    share : the derivative in each row's group's log|A|
    means : for each node, the response weighted by that node's share, and the means
    """

    value: float
    score: Floats
    slopes: Sequence[Floats]
    pull: Floats | float
    share: Floats | float
    means: list[tuple[Response, Floats]]
