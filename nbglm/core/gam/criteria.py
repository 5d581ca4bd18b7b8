"""The criteria that smoothing parameters minimise, with their gradients and Hessians.

The parameters are the log smoothing parameters, then log θ if the family's shape is free, then
for REML and ML log φ if the scale is.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nbglm.core.arrays import Bools, Floats
from nbglm.core.families import Family
from nbglm.core.gam.likelihood import Likelihood, Mode, Rows
from nbglm.core.gam.lines import Line
from nbglm.core.gam.penalties import Penalties, inverse_root
from nbglm.core.gam.sensitivity import STEP, HessianChange, Sensitivity, differences, reshaped
from nbglm.core.response import Response

# Where only a penalty tells columns apart, a small λ turns the score to noise, in which a search
# would find false minima. This keeps the noise near 1e-5.
_MOST_INFLATION = 1e11


@dataclass(frozen=True, eq=False)
class Criterion:
    """What is to be minimised.

    Attributes
    ----------
    method : "GCV", "UBRE", "REML" or "ML"
    scale : φ, or None where it is unknown
    gamma : the cost of a degree of freedom; above 1 it gives smoother fits
    """

    likelihood: Likelihood
    penalties: Penalties
    family: Family
    response: Response
    method: str
    scale: float | None
    gamma: float

    @property
    def is_likelihood(self) -> bool:
        return self.method in ("REML", "ML")

    @property
    def free_scale(self) -> bool:
        return self.is_likelihood and self.scale is None

    @cached_property
    def n(self) -> int:
        return self.response.n_used

    @cached_property
    def _weighted(self) -> Response:
        if self.n == len(self.response.y):
            return self.response
        return self.response[np.flatnonzero(self.response.weights)]

    def saturated(self, family: Family, scale: float) -> float:
        """The log-likelihood of the model that fits every observation exactly."""
        response, fixed = self._weighted, family.fixed_dispersion
        if family.has_likelihood and (fixed is None or self.scale == fixed):
            value = float(family.saturated(response, scale).sum())
            if math.isfinite(value):
                return value
        return float(np.log(response.weights).sum() - self.n * math.log(scale)) / 2

    @cached_property
    def fixed_saturated(self) -> float:
        assert self.scale is not None
        return self.saturated(self.family, self.scale)

    def at(self, parameters: Floats, start: Floats, near: Mode | None = None) -> Point | None:
        """Fit the model from the coefficients `start` and score it. None if there is no fit."""
        count = self.penalties.membership.shape[1]
        E = self.penalties.scaled_root(np.exp(parameters[:count]))
        family, likelihood = self.family, self.likelihood
        if family.estimates_theta and isinstance(likelihood, Rows):
            family = reshaped(family, float(parameters[count]))
            likelihood = likelihood.with_family(family)
        mode = likelihood.mode(E, start, near)
        if mode is None:
            return None
        kind = _Marginal if self.is_likelihood else _Prediction
        point = kind(self, parameters, family, likelihood, E, mode)
        return point if np.isfinite(point.score) else None


@dataclass(frozen=True, eq=False)
class Point(ABC):
    """A criterion at one value of its parameters."""

    criterion: Criterion
    parameters: Floats
    family: Family
    likelihood: Likelihood
    E: Floats
    mode: Mode

    @property
    @abstractmethod
    def score(self) -> float: ...

    @property
    @abstractmethod
    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient and the Hessian of the score."""

    @property
    @abstractmethod
    def unit(self) -> float:
        """The change in the score that is worth one unit of log-likelihood."""

    @abstractmethod
    def _heights(self, line: Line) -> Floats:
        """The change in the score along a line, in units of log-likelihood."""

    @property
    def is_overspent(self) -> bool:
        """Whether the fit is past GCV's pole, where the score falls again but means nothing."""
        return False

    def with_best_scale(self) -> Point:
        """The same fit with log φ, if that is a parameter, at or near its optimum."""
        return self

    def scan(self, rows: Bools) -> tuple[Floats, Floats]:
        """Changes in log λ for the penalty with these `rows` of E, and the heights there."""
        line = Line(self.mode, self.E[rows])
        return line.logs, self._heights(line)

    @cached_property
    def change(self) -> Sensitivity:
        membership = self.criterion.penalties.membership
        free_shape = self.family.estimates_theta and isinstance(self.likelihood, Rows)
        return Sensitivity(self.likelihood, self.mode, self.E, membership, free_shape)

    @cached_property
    def _inflation(self) -> float:
        """The largest HᵢᵢH⁻¹ᵢᵢ. Rounding errs in the edf and in log|H| by about ε times this."""
        diagonal = self.mode.information.diagonal() + (self.E**2).sum(axis=0)
        return float(np.max(diagonal * (self.mode.root**2).sum(axis=1), initial=1))

    def moved_to(self, parameters: Floats) -> Point | None:
        """Refit at other parameters, setting out from where the coefficients should be.

        Return None if there is no fit there, or if its score would mean less than this one.
        """
        beta, slopes = self.mode.beta, self.change.beta
        step = (parameters - self.parameters)[: slopes.shape[1]]
        # A coefficient shrinks like 1/λ, so its change saturates as λ grows or falls far.
        guess = beta + slopes @ (2 * np.tanh(step / 2))
        at = self.criterion.at
        moved = at(parameters, guess, self.mode) or at(parameters, beta)
        if moved is None or moved.is_overspent > self.is_overspent:
            return None
        return moved if moved._inflation < max(_MOST_INFLATION, 2 * self._inflation) else None


class _Marginal(Point):
    """Minus the log of the Laplace approximation to the restricted or marginal likelihood.

    With P = L + β'Sβ/2 it is (P/φ − saturated)/γ + (log|H| − log|S|₊)/2. REML integrates out the
    unpenalised coefficients too; ML leaves them out of H.
    """

    @property
    def scale(self) -> float:
        return self.criterion.scale or math.exp(self.parameters[-1])

    @property
    def unit(self) -> float:
        return 1.0

    @property
    def _df_scale(self) -> float:
        """For a Gaussian, the score has φ in P/(γφ) + df·log(φ)/(2γ). This is that df."""
        return max(self.criterion.n - self.criterion.gamma * self._n_integrated, 1)

    def with_best_scale(self) -> Point:
        if not (self.criterion.free_scale and self._objective > 0):
            return self
        best = math.log(2 * self._objective / self._df_scale)
        return replace(self, parameters=np.append(self.parameters[:-1], best))

    def _heights(self, line: Line) -> Floats:
        change = line.penalised_deviance_change / 2
        if self.criterion.free_scale:
            fit = self._df_scale / 2 * np.log1p(change / self._objective)
        else:
            fit = change / self.scale
        volume = line.log_det_change(self._posterior[0]) - line.log_det_change(self._prior[0])
        return fit / self.criterion.gamma + volume / 2

    @cached_property
    def _objective(self) -> float:
        return (self.mode.deviance + float(np.sum((self.E @ self.mode.beta) ** 2))) / 2

    @cached_property
    def _n_integrated(self) -> int:
        """How many unpenalised coefficients are integrated out."""
        restricted = self.criterion.method == "REML"
        return restricted * int(np.count_nonzero(~self.criterion.penalties.penalised))

    def _on_penalised(self, matrix: Floats) -> tuple[Floats, float]:
        penalised = self.criterion.penalties.penalised
        root = np.zeros((penalised.size, np.count_nonzero(penalised)))
        factor = inverse_root(matrix[penalised][:, penalised])
        if factor is None:
            return root, math.nan
        root[penalised] = factor[0]
        return root, factor[1]

    @cached_property
    def _prior(self) -> tuple[Floats, float]:
        return self._on_penalised(self.E.T @ self.E)

    @cached_property
    def _posterior(self) -> tuple[Floats, float]:
        if self.criterion.method == "REML":
            return self.mode.root, self.mode.log_det
        return self._on_penalised(self.mode.information + self.E.T @ self.E)

    @cached_property
    def _saturated(self) -> float:
        if self.criterion.free_scale or self.family.estimates_theta:
            return self.criterion.saturated(self.family, self.scale)
        return self.criterion.fixed_saturated

    @cached_property
    def score(self) -> float:
        gamma = self.criterion.gamma
        return (
            (self._objective / self.scale - self._saturated) / gamma
            + (self._posterior[1] - self._prior[1]) / 2
            - self._n_integrated * math.log(2 * math.pi * self.scale / gamma) / 2
        )

    def _saturated_derivatives(self, *, in_shape: bool) -> tuple[Floats, Floats]:
        low, high = (
            self.criterion.saturated(reshaped(self.family, step), self.scale)
            if in_shape
            else self.criterion.saturated(self.family, self.scale * math.exp(step))
            for step in (-STEP, STEP)
        )
        return differences(*np.array([low, self._saturated, high]))

    @cached_property
    def derivatives(self) -> tuple[Floats, Floats]:
        change, gamma = self.change, self.criterion.gamma
        weight = 1 / (self.scale * gamma)
        slope = self.mode.beta @ change.pulls / 2
        curvature = np.diag(slope) - change.curvature
        if change.shape:
            slope[-1] = change.shape.half_deviance[0]
            curvature[-1, -1] += change.shape.half_deviance[1]
        gradient, hessian = weight * slope, weight * curvature
        for sign, matrix in (
            (0.5, change.hessian_change(self._posterior[0])),
            (-0.5, HessianChange(change, self._prior[0])),
        ):
            first, second = matrix.traces()
            gradient += sign * first
            hessian += sign * (second - matrix.products())
        if change.shape:
            first, second = self._saturated_derivatives(in_shape=True)
            gradient[-1] -= first / gamma
            hessian[-1, -1] -= second / gamma
        if self.criterion.free_scale:
            first, second = self._saturated_derivatives(in_shape=False)
            fit = weight * self._objective
            gradient = np.append(gradient, -fit - first / gamma - self._n_integrated / 2)
            border = np.append(-weight * slope, fit - second / gamma)
            hessian = np.vstack([np.column_stack([hessian, border[:-1]]), border])
        return gradient, hessian


class _Prediction(Point):
    """GCV, nD/(n − γτ)², or UBRE, D/n + 2γφτ/n − φ, where τ is the effective degrees of freedom."""

    @cached_property
    def _root(self) -> Floats:
        """The root of K = (X'WX + S)⁻¹ with the expected information, which τ is defined by."""
        if not isinstance(self.likelihood, Rows) or self.family.is_canonical:
            return self.mode.root
        assert self.mode.state
        factor = inverse_root(self.likelihood.gram(self.mode.state.w) + self.E.T @ self.E)
        return factor[0] if factor else self.mode.root

    @cached_property
    def _edf(self) -> float:
        return len(self._root) - float(np.sum((self.E @ self._root) ** 2))

    @property
    def unit(self) -> float:
        """n·log(GCV)/2 and n·UBRE/(2φ) are each about half of AIC."""
        return 2 * (self.criterion.scale or self.score or 1) / self.criterion.n

    @property
    def is_overspent(self) -> bool:
        return self.criterion.scale is None and self.criterion.gamma * self._edf >= self.criterion.n

    def _heights(self, line: Line) -> Floats:
        n, scale, gamma = self.criterion.n, self.criterion.scale, self.criterion.gamma
        change = line.deviance_change(self.E.T @ (self.E @ self.mode.beta))
        cost = gamma * line.edf_change
        if scale is not None:
            return change / (2 * scale) + cost
        left = n - gamma * self._edf
        return n * (np.log1p(change / self.mode.deviance) / 2 - np.log1p(-cost / left))

    @cached_property
    def score(self) -> float:
        n, scale, cost = self.criterion.n, self.criterion.scale, self.criterion.gamma * self._edf
        if scale is not None:
            return (self.mode.deviance + 2 * scale * cost) / n - scale
        return n * self.mode.deviance / (n - cost) ** 2 if cost != n else math.inf

    def _edf_derivatives(self) -> tuple[Floats, Floats]:
        """τ = p − tr(KS), so τⱼ = tr(KSK Hⱼ) − tr(KSⱼ)."""
        matrix = self.change.hessian_change(self._root, expected=True)
        KSK = matrix.mapped.T
        direct = matrix.penalty_traces()
        first, second = matrix.traces(KSK)
        cross = matrix.products(penalty_last=True) - matrix.products(KSK)
        return first - direct, second - np.diag(direct) + cross + cross.T

    @cached_property
    def derivatives(self) -> tuple[Floats, Floats]:
        change, criterion, D = self.change, self.criterion, self.mode.deviance
        slope = -change.pulls.sum(axis=1)  # L′ = −Sβ at the mode
        D1 = 2 * slope @ change.beta
        D2 = 2 * (change.beta.T @ self.mode.information @ change.beta + change.along(slope))
        cost1, cost2 = (criterion.gamma * each for each in self._edf_derivatives())
        n, scale = criterion.n, criterion.scale
        if scale is not None:
            return (D1 + 2 * scale * cost1) / n, (D2 + 2 * scale * cost2) / n
        left = n - criterion.gamma * self._edf
        cross = np.outer(D1, cost1)
        hessian = D2 + 2 * (cross + cross.T + D * cost2) / left
        hessian += 6 * D * np.outer(cost1, cost1) / left**2
        return n * (D1 + 2 * D * cost1 / left) / left**2, n * hessian / left**2
