"""Models fitted by maximising a likelihood in several linear predictors.

A kind gives its `objective`, its names, and its means with their derivatives. It is fitted when
first asked for a figure, so `dataclasses.replace` makes a refit.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from typing_extensions import Self

from nbglm.contract import LOST_LEVEL, NO_CONVERGENCE, SEPARATION, Failed, Variant, fault_of
from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.blocks import own_threads, reuse_temporaries
from nbglm.core.distributions import critical_value
from nbglm.core.likelihood import profile
from nbglm.core.likelihood.maximiser import Maximum
from nbglm.core.likelihood.objective import Objective, orthonormal
from nbglm.core.matrix import Matrix
from nbglm.core.observations import Loss
from nbglm.core.response import Response
from nbglm.errors import ArgumentError, ConvergenceWarning, warn
from nbglm.formula.design import Design, Encoded
from nbglm.formula.frame import ModelFrame
from nbglm.formula.terms import Terms
from nbglm.formula.wording import listing
from nbglm.linear import check_estimable


@dataclass(frozen=True, eq=False)
class Predictor:
    """One linear predictor of some rows. `X` multiplies the coefficients at `columns`."""

    design: Design
    X: Matrix
    columns: Ints
    offset: Floats | None

    @property
    def n_absorbed(self) -> int:
        """1 if thresholds stand for the design's intercept, which `X` then lacks, and else 0."""
        return len(self.design.names) - len(self.columns)

    @property
    def spanned(self) -> tuple[Matrix, Floats | None]:
        """The matrix with any absorbed intercept, and the offset."""
        return self.X.beside(np.ones((self.X.shape[0], self.n_absorbed))), self.offset

    def at(self, beta: Floats) -> Floats:
        eta = self.X @ beta[self.columns]
        return eta if self.offset is None else eta + self.offset


@dataclass(frozen=True, eq=False)
class Maximised(ABC):
    """A model whose `beta` has every parameter: its coefficients, then any thresholds or log θ."""

    frame: ModelFrame
    response: Response

    residual_kinds: ClassVar[tuple[str, ...]]
    usual_interval: ClassVar[str] = "wald"
    dispersion: ClassVar[float] = 1.0
    df_dispersion: ClassVar[float] = math.inf
    is_asymptotic: ClassVar[bool] = True
    is_discrete: ClassVar[bool] = True

    @cached_property
    @abstractmethod
    def objective(self) -> Objective:
        """The likelihood of `objective_rows`."""

    @cached_property
    @abstractmethod
    def names(self) -> pd.Index: ...
    @property
    @abstractmethod
    def description(self) -> str:
        """The distribution and link, which nested models must share."""

    @abstractmethod
    def predictors(self, new: Encoded) -> list[Predictor]: ...
    @abstractmethod
    def mean(self, new: Encoded) -> Floats: ...
    @abstractmethod
    def mean_gradient(self, new: Encoded) -> tuple[Floats, Floats]: ...
    @abstractmethod
    def residuals(self, kind: str, rng: np.random.Generator | None = None) -> Floats: ...
    @abstractmethod
    def losses(self) -> dict[str, Loss]: ...
    @abstractmethod
    def check_response(self) -> None:
        """Raise `Failed` if the response of a refit lacks some kind of outcome."""

    @property
    def objective_rows(self) -> Ints:
        """The row of the frame behind each row of the objective."""
        return np.flatnonzero(self.response.weights)

    def objective_data(self) -> tuple[Encoded, Response]:
        rows = self.objective_rows
        if len(rows) == self.response.n_used == len(self.frame.rows):
            return self.frame.encoded(), self.response
        return self.frame.with_rows(rows).encoded(), self.response[rows]

    @cached_property
    def maximum(self) -> Maximum:
        reuse_temporaries()
        with own_threads(len(self.frame.rows)):
            return self.objective.maximum()

    @cached_property
    def beta(self) -> Floats:
        return self.maximum.point.at @ self.objective.to_parameters.T

    @cached_property
    def root(self) -> Floats:
        return self.objective.to_parameters @ self.maximum.root / math.sqrt(self.objective.total)

    @cached_property
    def runs_off(self) -> Bools:
        """Which parameters have no finite estimate."""
        rows = self.objective.to_parameters
        along_flat = np.linalg.norm(rows @ self.maximum.flat, axis=1)
        return along_flat > 1e-4 * np.linalg.norm(rows, axis=1)

    @property
    def aliased(self) -> Bools:
        return np.count_nonzero(self.objective.to_parameters, axis=1) == 0

    @property
    def plain_columns(self) -> Ints:
        return np.arange(len(self.names))

    @property
    def usual_columns(self) -> Ints:
        """The coefficients proper, which multiply columns."""
        return np.concatenate([each.columns for each in self.predictors(self.frame.encoded())])

    @cached_property
    def term_columns(self) -> Mapping[str, Ints]:
        """A term's coefficients in every linear predictor that has it."""
        found: dict[Any, list[int]] = {term: [] for term in self.frame.terms.terms}
        for predictor in self.predictors(self.frame.encoded()):
            assign = predictor.design.assign[predictor.n_absorbed :]
            for number, term in enumerate(predictor.design.terms, start=1):
                found[term] += predictor.columns[assign == number].tolist()
        return {term.label: np.array(columns, dtype=np.intp) for term, columns in found.items()}

    @cached_property
    def mu(self) -> Floats:
        return self.mean(self.frame.encoded())

    @cached_property
    def n(self) -> int:
        return self.response.n_used

    @property
    def loglik(self) -> float:
        return self.maximum.point.value * self.objective.total

    @property
    def deviance(self) -> float:
        return -2 * self.loglik

    @property
    def n_parameters(self) -> float:
        return self.objective.to_parameters.shape[1]

    @property
    def df_residual(self) -> float:
        return self.n - self.n_parameters

    @property
    def converged(self) -> bool:
        return self.maximum.converged

    @property
    def fault(self) -> str:
        if self.runs_off.any():
            return SEPARATION
        return "" if self.converged else NO_CONVERGENCE

    def encode(self, new: Any, offset: Any = None) -> Encoded:
        rows = self.frame.design.encode(new, offset=offset)
        if self.aliased.any():
            self.check_estimable(rows)
        return rows

    def check_estimable(self, new: Encoded) -> None:
        check_estimable(new.X, orthonormal(self.frame.X, self.response.weights).null_space)

    def chain_rule(self, new: Encoded, slopes: Sequence[Floats]) -> Floats:
        """Return n × K × p derivatives in β, from n × K derivatives in each linear predictor."""
        gradient = np.zeros((*slopes[0].shape, len(self.names)))
        for predictor, slope in zip(self.predictors(new), slopes, strict=True):
            gradient[:, :, predictor.columns] = slope[:, :, None] * predictor.X.to_array()[:, None]
        return gradient

    def scores(self) -> tuple[Matrix, Floats]:
        kept, scores = np.flatnonzero(~self.aliased), self.objective.scores(self.maximum.point.at)
        to_beta = self.objective.to_parameters[kept]
        by_row = np.zeros((len(self.frame.rows), len(self.names)))
        np.add.at(by_row, np.ix_(self.objective_rows, kept), np.linalg.solve(to_beta.T, scores.T).T)
        return Matrix.from_array(by_row), np.ones(len(by_row))

    def with_terms(self, terms: Terms) -> Self:
        return replace(self, frame=self.frame.with_terms(terms))

    def loglik_without(self, columns: Ints) -> float:
        rows = self.objective.to_parameters[columns[~self.aliased[columns]]]
        if not len(rows):
            return self.loglik
        return profile.with_zeros(self.objective, rows).point.value * self.objective.total

    def refit(self, variant: Variant, reselect: bool = False) -> tuple[Self, str]:
        frame = self.frame if variant.y is None else replace(self.frame, response=variant.y)
        frame = replace(Variant(variant.rows).frame(frame), warnings=())
        new = replace(self, frame=frame, response=variant.response(self.response))
        new.check_response()
        return new, fault_of(new, self)

    def profile_limits(self, columns: Ints, level: float) -> Floats:
        z, limits = critical_value(level), np.full((len(columns), 2), np.nan)
        for place, j in enumerate(columns):
            if not self.aliased[j]:
                row, runs_off = self.objective.to_parameters[j], bool(self.runs_off[j])
                limit = partial(profile.limit, self.objective, self.maximum, row)
                limits[place] = limit(-z, runs_off), limit(z, runs_off)
        lost = columns[np.isnan(limits).any(axis=1) & ~self.aliased[columns]]
        if lost.size:
            warn(
                ConvergenceWarning(
                    f"The profile of {listing(self.names[lost].tolist())} could not be followed to "
                    'its limit, which is NaN. Use method="wald", or bootstrap().'
                )
            )
        return limits


@dataclass(frozen=True, eq=False)
class OfCategories(Maximised):
    """A model for categories. Whole weights count cases, as in R."""

    categories: tuple[str, ...]

    residual_kinds = ("response", "pearson", "deviance")

    @cached_property
    def n(self) -> int:
        weights = self.response.weights
        return round(weights.sum()) if _are_whole(weights) else self.response.n_used

    def check_response(self) -> None:
        if not (self.response.weights @ self.response.y).all():
            raise Failed(LOST_LEVEL)

    def residuals(self, kind: str, rng: np.random.Generator | None = None) -> Floats:
        """A deviance residual is one number for a row, with no sign. The others are K numbers."""
        y, w, mu = self.response.y, self.response.weights, self.mu
        if kind == "deviance":
            return np.sqrt(w * np.maximum(_log_loss(y, mu) - _log_loss(y, y), 0))
        if kind == "pearson":
            return (y - mu) * np.sqrt(w[:, None] / np.maximum(mu, 1e-300))
        return y - mu

    def losses(self) -> dict[str, Loss]:
        return {"squared": _brier, "deviance": _log_loss, "misclassification": _misclassified}

    def draw(self, rows: Ints, weights: Floats, rng: np.random.Generator, size: int) -> Floats:
        """Each draw is the shares of the categories among a row's `weights` cases."""
        if not _are_whole(weights):
            raise ArgumentError(
                "The weights are not whole numbers of cases, so there is no distribution to "
                'simulate from. Bootstrap the fit with the "pairs" scheme.'
            )
        cases, mu = np.rint(weights).astype(np.int64), self.mu[rows]
        counts = rng.multinomial(cases, mu / mu.sum(axis=1, keepdims=True), (size, len(rows)))
        return counts / cases[:, None]


def _are_whole(weights: Floats) -> bool:
    return bool((np.abs(weights - np.rint(weights)) <= 1e-9 * weights).all())


def _brier(y: Floats, mu: Floats) -> Floats:
    """The mean over a row's cases of the squared distance from the outcome to the probabilities."""
    return 1 + np.sum(mu * (mu - 2 * y), axis=1)


def _log_loss(y: Floats, mu: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return -2 * np.sum(y * np.log(np.where(y > 0, mu, 1)), axis=1)


def _misclassified(y: Floats, mu: Floats) -> Floats:
    return 1 - y[np.arange(len(y)), mu.argmax(axis=1)]
