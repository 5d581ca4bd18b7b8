"""The inner problem of a GAM: the coefficients that are best for given smoothing parameters.

Here L is half the deviance, H = L″ + S its penalised Hessian, and coefficients are the working
ones of `Penalties`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from nbglm.core.arrays import EPSILON, Floats
from nbglm.core.families import Family
from nbglm.core.gam.penalties import inverse_root
from nbglm.core.irls import Problem, Working, state_at
from nbglm.core.links import Three
from nbglm.core.response import Response

# The gain of a step, relative to the objective, at which it is the last. That step is still taken,
# so the error left is of second order. Rounding hides gains about a thousand times smaller.
_TOLERANCE = 1e-12
_MOST_STEPS = 100


@dataclass(frozen=True, eq=False)
class Mode:
    """The minimum of the penalised deviance.

    Attributes
    ----------
    information : L″
    root, log_det : T with TT' = H⁻¹, and log|H|
    state : the rows' means and weights; None where the deviance is quadratic
    """

    beta: Floats
    deviance: float
    information: Floats
    root: Floats
    log_det: float
    state: Working | None = None
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A weighted sum of squares, reduced once to p × p so that each later fit is free of n.

    It is expanded about coefficients near the answer, where little cancels.
    """

    gram: Floats
    about: Floats
    score: Floats
    deviance: float
    floor: float
    """The sum of squares that rounding error alone would give."""

    @classmethod
    def at(cls, problem: Problem, transform: Floats, beta: Floats, state: Working) -> Quadratic:
        """The working least-squares problem of IRLS at `state`, about the coefficients `beta`."""
        X, w = problem.X, state.w
        residuals = state.z - X @ (transform @ beta)
        gram = transform.T @ X.gram(w) @ transform
        score = X.transpose_dot(w * residuals) @ transform
        floor = max(EPSILON**2 * float(w @ state.z**2), 1e-300)
        return cls(gram, beta, score, float(w @ residuals**2), floor)

    def mode(self, E: Floats, start: Floats, near: Mode | None = None) -> Mode | None:
        """Minimise the deviance plus ‖Eβ‖², or return None where that has no one minimum."""
        factor = inverse_root(self.gram + E.T @ E)
        if factor is None:
            return None
        root = factor[0]
        step = root @ (root.T @ (self.score - E.T @ (E @ self.about)))
        deviance = self.deviance + step @ (self.gram @ step - 2 * self.score)
        return Mode(self.about + step, max(float(deviance), self.floor), self.gram, *factor)


@dataclass(frozen=True, eq=False)
class Rows:
    """The deviance of any family, minimised by Newton's method (penalised IRLS)."""

    problem: Problem
    transform: Floats

    def with_family(self, family: Family) -> Rows:
        return Rows(replace(self.problem, family=family), self.transform)

    def gram(self, w: Floats) -> Floats:
        return self.transform.T @ self.problem.X.gram(w) @ self.transform

    def transpose_dot(self, v: Floats) -> Floats:
        return self.problem.X.transpose_dot(v) @ self.transform

    def dot(self, beta: Floats) -> Floats:
        return self.problem.X @ (self.transform @ beta)

    def state(self, beta: Floats) -> Working:
        return state_at(self.problem, self.transform @ beta)

    def mode(self, E: Floats, start: Floats, near: Mode | None = None) -> Mode | None:
        """Minimise the deviance plus ‖Eβ‖² from `start`, or return None if that fails.

        The first step borrows the information of a mode `near` by, which saves forming X'WX.
        """
        S, beta, state = E.T @ E, start, self.state(start)
        objective = state.deviance + float(beta @ S @ beta)
        if not np.isfinite(objective):
            return None
        enough = _TOLERANCE * (objective + self._resolution(state))
        if near and (factor := inverse_root(near.information + S)):
            rotated = (self._score(state) - S @ beta) @ factor[0]
            if rotated @ rotated > enough:
                moved = self._descend(beta, factor[0] @ rotated, S, objective, tries=1)
                beta, state, objective = moved or (beta, state, objective)
        for steps in range(_MOST_STEPS + 1):
            if (curvature := self._curvature(state, S)) is None:
                return None
            information, root, log_det = curvature
            score = self._score(state)
            rotated = (score - S @ beta) @ root
            step, gain = root @ rotated, rotated @ rotated
            if gain < _TOLERANCE * (objective + self._resolution(state)):
                deviance = max(state.deviance - 2 * float(score @ step), 0.0)
                return Mode(beta + step, deviance, information, root, log_det, state)
            moved = self._descend(beta, step, S, objective) if steps < _MOST_STEPS else None
            # Steps that gain nothing are pressing against the edge of the mean's range.
            if moved is None or objective - moved[2] < 1e-6 * gain:
                break
            beta, state, objective = moved
        converged = bool(gain < 1e-7 * objective)
        return Mode(beta, state.deviance, information, root, log_det, state, converged)

    def _score(self, state: Working) -> Floats:
        """−L′."""
        residuals = state.z - state.eta
        if self.problem.offset is not None:
            residuals += self.problem.offset
        return self.transpose_dot(state.w * residuals)

    def _resolution(self, state: Working) -> float:
        """A deviance too small to matter, so that a perfect fit stops too."""
        if self.problem.family.fixed_dispersion is not None:
            return 1.0  # the deviance that one row is expected to add
        return EPSILON * float(state.w @ state.z**2)

    def _curvature(self, state: Working, S: Floats) -> tuple[Floats, Floats, float] | None:
        """Factor H with the observed information, or with the expected if H is not positive."""
        family, choices = self.problem.family, [state.w]
        if not family.is_canonical:
            ratio = family.observed_over_expected(self.problem.response.y, state.eta)
            choices.insert(0, state.w * ratio)
        for w in choices:
            information = self.gram(w)
            if factor := inverse_root(information + S):
                return information, *factor
        return None

    def _descend(
        self, beta: Floats, step: Floats, S: Floats, objective: float, tries: int = 30
    ) -> tuple[Floats, Working, float] | None:
        for halvings in range(tries):
            trial = beta + step / 2**halvings
            state = self.state(trial)
            value = state.deviance + trial @ S @ trial
            if value <= objective:
                return trial, state, value
        return None


Likelihood: TypeAlias = Quadratic | Rows


def weight_derivatives(
    family: Family, response: Response, eta: Floats, *, expected: bool = False
) -> Three:
    """Return each row's observed or expected information, and two derivatives of it in η.

    With q = μ′/V, L′ = −(y − μ)q. The expected information is μ′q.
    """
    mu, m1 = family.link.mean_and_slope(eta)
    m2, m3, m4 = family.link.higher_derivatives(eta)
    V, prior = family.variance(mu), response.weights
    q = m1 / V
    if family.is_canonical:
        q = q * prior
        return m1 * q, m2 * q, m3 * q
    V1, V2, V3 = family.variance_derivatives(mu)
    # The derivatives of V in η, and then those of q by Leibniz's rule on qV = μ′.
    v1, v2, v3 = V1 * m1, V2 * m1**2 + V1 * m2, V3 * m1**3 + 3 * V2 * m1 * m2 + V1 * m3
    q1 = (m2 - q * v1) / V
    q2 = (m3 - 2 * q1 * v1 - q * v2) / V
    w, w1, w2 = m1 * q, m2 * q + m1 * q1, m3 * q + 2 * m2 * q1 + m1 * q2
    if not expected:
        q3 = (m4 - 3 * q2 * v1 - 3 * q1 * v2 - q * v3) / V
        r = response.y - mu
        w, w1, w2 = w - r * q1, w1 + m1 * q1 - r * q2, w2 + m2 * q1 + 2 * m1 * q2 - r * q3
    return prior * w, prior * w1, prior * w2
