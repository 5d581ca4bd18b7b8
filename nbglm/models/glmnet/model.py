"""A penalised model at one λ, and the search along the path that may have chosen it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from typing_extensions import Self

from nbglm.contract import NO_CONVERGENCE, Alias, Predicted, Variant
from nbglm.core import observations
from nbglm.core.arrays import Floats, Ints
from nbglm.core.elastic_net.path import fit_at
from nbglm.core.elastic_net.sample import Sample, Standardised
from nbglm.core.elastic_net.validation import Validated, validate
from nbglm.core.families import Family
from nbglm.core.irls import Problem
from nbglm.core.randomness import generator
from nbglm.core.response import Response
from nbglm.errors import ArgumentError, DataError
from nbglm.formula.design import Encoded
from nbglm.formula.frame import ModelFrame
from nbglm.linear import FamilyModel, GeneralizedLinear


@dataclass(frozen=True, eq=False)
class Search:
    """A problem with its mix of penalties, each row's fold, and any values of λ to try."""

    problem: Problem
    intercept: bool
    alpha: float
    fold: Ints
    lams: Floats | None = None

    def standardised(self) -> Standardised:
        """Return a dense copy of the data, which is too large to keep."""
        return Standardised(self.problem, self.intercept)

    @cached_property
    def validated(self) -> Validated:
        data = self.standardised()
        fold = self.fold[data.used]
        if not np.ptp(fold):
            raise DataError("The rows are all in one fold. Use more folds, or a number as lam=.")
        return validate(data, self.alpha, self.lams, fold)

    def chosen(self, rule: str) -> float:
        """Return the λ of least error for "min", or the largest that is close to it for "1se"."""
        found = self.validated
        return float(found.path.lams[found.best if rule == "min" else found.within_one_se])


@dataclass(frozen=True, eq=False)
class PenalisedModel(FamilyModel):
    """It is `Linked`, `Refitting` and `Simulating`, and has no covariance.

    Attributes
    ----------
    rule : "min" or "1se" if cross-validation chose λ, and otherwise ""
    stretch : for each column but the intercept, 1 over its standard deviation, or 0 if constant
    ridge : the multiple of ½‖b‖² in the objective, for the standardised slopes b
    """

    search: Search
    lam: float
    rule: str
    beta: Floats
    stretch: Floats
    ridge: float
    converged: bool

    residual_kinds: ClassVar = GeneralizedLinear.residual_kinds

    family = Alias[Family]("search.problem.family")
    response = Alias[Response]("search.problem.response")

    @classmethod
    def fit(cls, frame: ModelFrame, search: Search, lam: float | str) -> Self:
        """Fit at a value of λ, or at the one that a rule chooses."""
        rule, value = (lam, search.chosen(lam)) if isinstance(lam, str) else ("", float(lam))
        beta, stretch, unit, converged = fit_at(search.standardised(), search.alpha, value)
        ridge = value * (1 - search.alpha) / unit
        return cls(frame, search, value, rule, beta, stretch, ridge, converged)

    @cached_property
    def names(self) -> pd.Index:
        return pd.Index(self.frame.design.names)

    @property
    def penalty_name(self) -> str:
        names = {0.0: "Ridge regression", 1.0: "Lasso"}
        return names.get(self.search.alpha, "Elastic net")

    @property
    def slopes(self) -> Floats:
        return self.beta[int(self.search.intercept) :]

    @property
    def n_nonzero(self) -> int:
        return int(np.count_nonzero(self.slopes))

    def standardise(self, slopes: Floats) -> Floats:
        """Multiply each slope by its column's standard deviation."""
        return slopes / np.where(self.stretch > 0, self.stretch, 1)

    @cached_property
    def eta(self) -> Floats:
        eta, offset = self.link_scale(None, False)[0], self.frame.offset
        return eta if offset is None else eta + offset

    @cached_property
    def mu(self) -> Floats:
        return self.family.link.inverse(self.eta)

    @cached_property
    def deviance(self) -> float:
        used = np.flatnonzero(self.response.weights)
        return self.family.deviance(self.response[used], self.mu[used])

    @cached_property
    def null_deviance(self) -> float:
        """That of the intercept and offset alone, which is the fit at an infinite λ."""
        problem, intercept = self.search.problem, self.search.intercept
        bare = replace(problem, X=problem.X.take_columns(np.arange(int(intercept))))
        data = Standardised(bare, intercept)
        mu = self.family.link.inverse(Sample(data, np.arange(0)).start + data.offset)
        return float(self.response.weights[data.used] @ self.family.unit_deviance(data.y, mu))

    @property
    def deviance_explained(self) -> float:
        return 1 - self.deviance / self.null_deviance if self.null_deviance else math.nan

    @cached_property
    def hat(self) -> Floats:
        """The leverages ∂μᵢ/∂yᵢ, which are those of a ridge fit to the columns that are active."""
        active, intercept = np.flatnonzero(self.slopes), self.search.intercept
        prior = self.response.weights
        h = prior * self.family.variance(self.mu) / prior.sum()
        Z = self.search.problem.X.take_columns(active + intercept).block(slice(0, len(h)))
        Z -= intercept * (h @ Z) / h.sum()
        Z *= self.stretch[active]
        Z *= np.sqrt(h[:, None])
        is_wide = len(active) > len(h)
        values, vectors = np.linalg.eigh(Z @ Z.T if is_wide else Z.T @ Z)
        kept = values > 1e-12 * values.max(initial=0)
        values, vectors = values[kept], vectors[:, kept]
        scores = vectors * np.sqrt(values) if is_wide else Z @ vectors
        hat = intercept * h / h.sum() + np.square(scores, out=scores) @ (1 / (values + self.ridge))
        return np.where(hat > 1 - 1e-10, 1.0, hat)

    @cached_property
    def df(self) -> float:
        """The trace of the hat matrix. For the lasso that is the rank of the active columns."""
        trace = float(self.hat.sum())
        return trace if self.ridge else round(trace)

    @property
    def dispersion(self) -> float:
        if self.family.fixed_dispersion is not None:
            return self.family.fixed_dispersion
        return self.deviance / self.df_residual if self.df_residual > 0 else math.nan

    def residuals(self, kind: str, rng: np.random.Generator | None = None) -> Floats:
        family, response, mu = self.family, self.response, self.mu
        if kind == "deviance":
            return observations.deviance_residuals(family, response, mu)
        if kind == "quantile":
            return observations.quantile_residuals(
                family, response, mu, self.dispersion, generator(rng)
            )
        if kind == "pearson":
            return (response.y - mu) * np.sqrt(response.weights / family.variance(mu))
        return (response.y - mu) / (family.variance(mu) if kind == "working" else 1)

    def link_scale(self, new: Encoded | None, with_se: bool) -> Predicted:
        if with_se:
            raise ArgumentError(
                "A penalised fit has no standard errors, since it is biased on purpose. See how a "
                "prediction varies with bootstrap(statistic=lambda refit: refit.predict(new))."
            )
        return (self.search.problem.X if new is None else new.X) @ self.beta, None

    def mean(self, new: Encoded) -> Floats:
        eta = new.X @ self.beta
        return self.family.link.inverse(eta if new.offset is None else eta + new.offset)

    def draw(self, rows: Ints, weights: Floats, rng: np.random.Generator, size: int) -> Floats:
        return observations.draw_responses(
            self.family, self.mu[rows], weights, self.dispersion, rng, size
        )

    @property
    def fault(self) -> str:
        return "" if self.converged else NO_CONVERGENCE

    def refit(self, variant: Variant, reselect: bool = False) -> tuple[Self, str]:
        """A row keeps its fold, so no copy of it helps to predict it when λ is chosen again."""
        old = self.search
        fold = old.fold if variant.rows is None else old.fold[variant.rows]
        search = replace(old, problem=variant.problem(old.problem), fold=fold)
        lam = self.rule if reselect and self.rule else self.lam
        new = self.fit(variant.frame(self.frame), search, lam)
        return new, new.fault
