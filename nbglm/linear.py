"""Models whose link is linear in a `Problem`'s columns: what most kinds of model build on.

Each class adds to the one before, and meets more of the contract.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from typing_extensions import Self

from nbglm.contract import (
    LOST_LEVEL,
    NO_CONVERGENCE,
    SEPARATION,
    Alias,
    Predicted,
    Variant,
    census_of,
)
from nbglm.core import observations
from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.batched import BatchSolver
from nbglm.core.blocks import sum_blocks
from nbglm.core.families import Family
from nbglm.core.irls import Estimate, Problem, fit_irls, off_the_edge, state_at
from nbglm.core.matrix import Matrix
from nbglm.core.negative_binomial import fit_negative_binomial
from nbglm.core.randomness import generator
from nbglm.core.refinement import leverages
from nbglm.core.response import Response
from nbglm.core.separation import find_separation
from nbglm.errors import FitWarning, NbglmWarning, warn
from nbglm.formula.design import Encoded
from nbglm.formula.frame import ModelFrame
from nbglm.formula.response import success_level
from nbglm.formula.terms import Terms

_QUICK_STEPS = 6


@dataclass(frozen=True, eq=False)
class FamilyModel(ABC):
    """What follows from a response, its family and the degrees of freedom that a model uses."""

    frame: ModelFrame

    @property
    @abstractmethod
    def family(self) -> Family: ...
    @property
    @abstractmethod
    def response(self) -> Response: ...
    @property
    @abstractmethod
    def df(self) -> float: ...

    @cached_property
    def n(self) -> int:
        return self.response.n_used

    @property
    def df_residual(self) -> float:
        return self.n - self.df

    @property
    def df_dispersion(self) -> float:
        return self.df_residual if self.family.fixed_dispersion is None else math.inf

    def losses(self) -> dict[str, observations.Loss]:
        return observations.family_losses(self.family)

    def encode(self, new: Any, offset: Any = None) -> Encoded:
        return self.frame.design.encode(new, offset=offset)

    @property
    def is_discrete(self) -> bool:
        return self.family.is_discrete

    @property
    def n_parameters(self) -> float:
        return self.df + self.family.extra_parameters


@dataclass(frozen=True, eq=False)
class LinearPredictor(FamilyModel):
    """The data, the problem made from them and its answer. It is `Indexed`."""

    problem: Problem
    estimate: Estimate

    residual_kinds: ClassVar[tuple[str, ...]] = ("response", "working", "pearson")
    is_asymptotic: ClassVar[bool] = False

    family = Alias[Family]("problem.family")
    response = Alias[Response]("problem.response")
    mu = Alias[Floats]("estimate.mu")
    beta = Alias[Floats]("estimate.beta")
    deviance = Alias[float]("estimate.deviance")

    @property
    def converged(self) -> bool:
        return bool(self.estimate.converged)

    @property
    def eta(self) -> Floats:
        return self.estimate.eta

    @property
    def df(self) -> float:
        return self.estimate.solution.rank

    @property
    def hat_root(self) -> Floats:
        return self.estimate.solution.root

    @property
    def root(self) -> Floats:
        return self.hat_root

    @cached_property
    def names(self) -> pd.Index:
        return _index(self.frame.design.names).view()

    @cached_property
    def term_columns(self) -> Mapping[str, Ints]:
        design, smooths = self.frame.design, [special.label for special in self.frame.specials]
        return {
            term.label: np.flatnonzero(design.assign == number)
            for number, term in enumerate(design.terms, start=1)
            if term.label not in smooths
        }

    @property
    def plain_columns(self) -> Ints:
        intercept = np.arange(int(self.frame.design.intercept))
        return np.concatenate([intercept, *self.term_columns.values()])

    @cached_property
    def aliased(self) -> Bools:
        mask = np.ones(len(self.beta), dtype=bool)
        mask[self.estimate.solution.kept] = False
        return mask

    @cached_property
    def hat(self) -> Floats:
        hat = leverages(self.problem.X, self.estimate.weights, self.estimate.solution)
        return snapped_to_one(hat)

    @cached_property
    def working_residuals(self) -> Floats:
        slope = self.family.link.mean_and_slope(self.estimate.eta)[1]
        return self.estimate.residuals(self.problem.response) / slope

    @cached_property
    def dispersion(self) -> float:
        """The family's fixed value, or Pearson's estimate with the last step's weights, as in R."""
        if self.family.fixed_dispersion is not None:
            return self.family.fixed_dispersion
        if self.df_residual <= 0:
            return math.nan
        if self.family.is_linear:
            return self.deviance / self.df_residual
        return float(self.estimate.weights @ self.working_residuals**2) / self.df_residual

    @property
    def errors(self) -> Floats:
        """y − μ, on the scale of the data."""
        return self.estimate.residuals(self.response)

    def residuals(self, kind: str, rng: np.random.Generator | None = None) -> Floats:
        """The response and working kinds are on the data's scale; the rest, on the problem's."""
        if kind in ("response", "working"):
            slope = self.family.link.mean_and_slope(self.eta)[1] if kind == "working" else 1
            return self.errors / slope
        family, response, mu = self.family, self.problem.response, self.estimate.mu
        errors = self.estimate.residuals(response)
        if kind == "quantile" and not family.is_linear:
            return observations.quantile_residuals(
                family, response, mu, self.dispersion, generator(rng)
            )
        if kind == "deviance" and not family.is_linear:
            return (
                observations.deviance_residuals(family, response, mu)
                if self.df_residual > 0
                else 0 * mu
            )
        pearson = errors * np.sqrt(response.weights / family.variance(mu))
        if kind == "quantile":  # exact, where the round trip through Φ would saturate
            return np.where(response.weights > 0, pearson / np.sqrt(self.dispersion), np.nan)
        return pearson

    @property
    def mean_label(self) -> str:
        label, success = self.frame.response_label, success_level(self.frame)
        if not self.family.takes_trials:
            return label
        if census_of(self).is_fractional:
            return "Proportion of successes"
        return f"Probability that {success}" if success else f"Probability of {label}"

    def matrix(self, new: Encoded | None) -> Matrix:
        return self.problem.X if new is None else new.X

    def mean(self, new: Encoded) -> Floats:
        eta = self.link_scale(new, False)[0]
        return self.family.link.inverse(eta if new.offset is None else eta + new.offset)

    def link_scale(self, new: Encoded | None, with_se: bool) -> Predicted:
        X = self.matrix(new)
        if new is not None:
            check_estimable(X, self.estimate.solution.null_space)
        return X @ self.beta, np.sqrt(self.dispersion * X.row_norms(self.root)) if with_se else None

    @property
    def column_means(self) -> Floats:
        return self.matrix(None).transpose_dot(np.full(len(self.mu), 1 / len(self.mu)))

    def term_shares(self, new: Encoded | None, with_se: bool) -> dict[str, Predicted]:
        """The terms are centred on the fitted rows, if there is an intercept."""
        design, X = self.frame.design, self.matrix(new)
        centre = self.column_means * design.intercept
        shares: dict[str, Predicted] = {}
        for number, term in enumerate(design.terms, start=1):
            if not (columns := np.flatnonzero(design.assign == number)).size:
                continue
            part, beta, root = X.take_columns(columns), self.beta[columns], self.root[columns]
            se = None
            if with_se:
                centred = np.vstack([root, -centre[columns] @ root])
                se = np.sqrt(self.dispersion * part.beside(np.ones(X.shape[0])).row_norms(centred))
            shares[term.label] = part @ beta - centre[columns] @ beta, se
        return shares


@lru_cache(maxsize=32)
def _index(names: tuple[str, ...]) -> pd.Index:
    """pandas takes a twentieth of a small fit's time to make an index of text."""
    return pd.Index(names)


def snapped_to_one(hat: Floats) -> Floats:
    """Return leverages in which a row that fits itself has exactly 1."""
    return np.where(hat > 1 - 1e-12, 1.0, hat)


def check_estimable(X: Matrix, directions: Floats) -> None:
    """Warn of rows whose prediction hangs on which of the aliased columns was dropped."""
    if not directions.size:
        return

    def count(rows: slice, block: Floats) -> int:
        size = np.abs(block) @ np.abs(directions) + np.abs(directions).max(axis=0) * 1e-3
        return int((np.abs(block @ directions) > 1e-6 * size).any(axis=1).sum())

    if doubtful := sum(X.map_blocks(count)):
        warn(
            FitWarning(
                f"The fit has aliased columns, and {doubtful:,} of the new rows combine values in "
                "a way that its data never did. Their predictions are arbitrary. Drop the aliased "
                "terms, or predict only for combinations that were observed."
            )
        )


class GeneralizedLinear(LinearPredictor):
    """A linear predictor whose family is its distribution. It is `Linear` and `Simulating`."""

    residual_kinds = ("deviance", "pearson", "response", "working", "quantile")

    @property
    def df_null(self) -> int:
        return self.n - self.frame.design.intercept

    @cached_property
    def null_mu(self) -> Floats:
        """The means of the model that has only the intercept and offset, where there are any."""
        problem, n_rows = self.problem, len(self.response.y)
        intercept = self.frame.design.intercept
        if intercept and problem.offset is None:
            return np.full(n_rows, self.response.mean)
        null = replace(problem, X=Matrix(n_rows, [np.ones(n_rows)] * intercept))
        if intercept:
            return off_the_edge(null, fit_irls(null, eta_start=self.estimate.eta)).mu
        return state_at(null, np.empty(0)).mu

    @cached_property
    def null_deviance(self) -> float:
        response, mu = self.response, self.null_mu
        if self.frame.design.intercept and (response.y == mu).all():
            return 0.0
        if self.family.is_linear and self.frame.design.intercept:
            left, weights = response.y - mu, response.weights
            left -= np.average(left, weights=weights)  # what rounding the mean left over
            return float(np.sum(weights * left**2))
        total = sum_blocks(lambda rows: self.family.deviance(response[rows], mu[rows]), len(mu))
        # With no intercept, the null model can put its means on the very edge of their range.
        return math.inf if math.isnan(total) and self.family.reaches_edge else float(total)

    @cached_property
    def loglik(self) -> float:
        response, mu, exact = self.problem.response, self.estimate.mu, self.estimate.exact_residuals
        if exact is not None:
            response, mu = replace(response, y=exact), 0 * mu
        return observations.log_likelihood(self.family, response, mu, self.deviance)

    @property
    def null_loglik(self) -> float:
        """The null model has a θ of its own, where θ is estimated."""
        if not self.family.estimates_theta:
            return observations.log_likelihood(
                self.family, self.response, self.null_mu, self.null_deviance
            )
        constant = Matrix(len(self.mu), [np.ones(len(self.mu))] * self.frame.design.intercept)
        problem, null = fit_negative_binomial(replace(self.problem, X=constant))
        return observations.log_likelihood(problem.family, self.response, null.mu, null.deviance)

    def scores(self) -> tuple[Matrix, Floats]:
        return self.problem.X, self.estimate.weights * self.working_residuals

    def draw(self, rows: Ints, weights: Floats, rng: np.random.Generator, size: int) -> Floats:
        return observations.draw_responses(
            self.family, self.mu[rows], weights, self.dispersion, rng, size
        )


class Unpenalised(GeneralizedLinear):
    """A model that `solve` fits to any columns. It is `Parametric` and `Refitting`."""

    is_least_squares: ClassVar[bool] = False
    is_bias_reduced: ClassVar[bool] = False

    def solve(self, problem: Problem) -> Estimate:
        raise NotImplementedError

    @property
    def pearson_statistic(self) -> float:
        return float(np.sum(self.residuals("pearson") ** 2))

    def fitted_to(self, frame: ModelFrame, problem: Problem) -> Self:
        """Fit another problem in full, as the model itself was."""
        return replace(self, frame=frame, problem=problem, estimate=self.solve(problem))

    def with_terms(self, terms: Terms, *, hold_theta: bool = True) -> Self:
        frame = self.frame.with_terms(terms)
        problem = replace(self.problem, X=frame.X, offset=frame.offset)
        if self.family.estimates_theta and not hold_theta:
            return self.fitted_to(frame, problem)
        return replace(self, frame=frame, problem=problem, estimate=self.solve(problem))

    @property
    def fault(self) -> str:
        return self.fault_beside(None)

    def fault_beside(self, original: Unpenalised | None) -> str:
        """Return the reason that this fit, or this refit of `original`, cannot be used, or ''."""
        problem, estimate = self.problem, self.estimate
        if not self.is_bias_reduced and not self.family.is_linear:
            # IRLS can overshoot until every mean sits at its limit, where the deviance stops
            # changing. A maximum is never worse than another point of the model.
            other = state_at(problem, original.beta).deviance if original else None
            if other is None and estimate.iterations > _QUICK_STEPS:
                other = self.null_deviance
            slack = 1e-6 * np.fmin((original or self).dispersion, 1)
            if other is not None and estimate.deviance > other * (1 + 1e-6) + slack:
                return NO_CONVERGENCE
            if find_separation(problem, estimate, np.zeros(problem.X.shape[1], dtype=np.intp)):
                return SEPARATION
        if original is not None and (self.aliased != original.aliased).any():
            return LOST_LEVEL
        return "" if estimate.converged else NO_CONVERGENCE

    def refit(self, variant: Variant, reselect: bool = False) -> tuple[Self, str]:
        new = self.fitted_to(variant.frame(self.frame), variant.problem(self.problem))
        return new, new.fault_beside(self)

    def batch_solver(self) -> BatchSolver | None:
        problem, estimate = self.problem, self.estimate
        if self.n < len(self.mu):
            used = np.flatnonzero(self.response.weights)
            names = ("eta", "mu", "weights", "exact_residuals")
            kept = {k: v[used] for k, v in vars(estimate).items() if k in names and v is not None}
            problem, estimate = problem.with_rows(used), replace(estimate, **kept)
        suits = BatchSolver.suits(problem, estimate)
        return BatchSolver(problem, estimate, self.dispersion) if suits else None


class WithSmooths(GeneralizedLinear):
    """A model with smooth terms. With the methods for its curves, it is `Smooth`."""

    def separation(self) -> NbglmWarning | None:
        """Return a warning if some of the fit is really infinite."""
        raise NotImplementedError

    @property
    def fault(self) -> str:
        may_be_separated = self.family.reaches_edge and np.abs(self.errors).min() < 1e-3
        if may_be_separated and self.separation():
            return SEPARATION
        return "" if self.converged else NO_CONVERGENCE

    @property
    def deviance_explained(self) -> float:
        null = self.null_deviance
        return 1 - self.estimate.deviance / null if null > 0 else math.nan

    def screened(self) -> Self:
        return self
