"""The fitted mixed models.

`mu`, `eta` and the residuals include the groups' predicted effects. The model matrix, and all that
is predicted for new rows here, are of the fixed effects alone: for a group whose effects are zero.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from typing_extensions import Self

from nbglm.contract import NO_CONVERGENCE, SEPARATION, Variant, fault_of
from nbglm.core import observations
from nbglm.core.arrays import Floats, Ints
from nbglm.core.catalogue import make_family
from nbglm.core.irls import Problem
from nbglm.core.matrix import Matrix
from nbglm.core.mixed.fitting import MixedEstimate, fit_gaussian, fit_generalized, satterthwaite
from nbglm.core.mixed.layout import Effects, Layout, blas_threads, linked_rows
from nbglm.core.mixed.profile import Profile
from nbglm.core.separation import Separation, find_separation
from nbglm.errors import DataError, FitWarning, warn
from nbglm.formula.frame import ModelFrame
from nbglm.formula.random_terms import RandomTerm
from nbglm.formula.terms import Terms
from nbglm.inference.anova import lies_within
from nbglm.linear import GeneralizedLinear, LinearPredictor

# The variance of the error in a latent variable whose sign is the outcome.
_LATENT_VARIANCES = {"logit": math.pi**2 / 3, "probit": 1.0, "cloglog": math.pi**2 / 6}


@dataclass(frozen=True, eq=False)
class MixedModel(LinearPredictor):
    """Its `estimate` is the pooled fit's, with this model's coefficients and means put in."""

    mixed: MixedEstimate
    reml: bool
    n_agq: int

    @classmethod
    def fit(
        cls,
        frame: ModelFrame,
        problem: Problem,
        reml: bool = False,
        n_agq: int = 1,
        layout: Layout | None = None,
    ) -> Self:
        terms = [
            Effects(t.bar.label, t.bar.group, t.groups.codes, len(t.groups.levels), t.Z)
            for t in _ordered_terms(frame)
        ]
        _check_groups(terms, problem)
        with blas_threads(terms):
            if is_linear := problem.family.is_linear:
                mixed = fit_gaussian(problem, terms, reml, layout)
            else:
                mixed = fit_generalized(problem, terms, n_agq, layout)
        mu = mixed.family.link.inverse(mixed.eta)
        estimate = replace(
            mixed.pooled, beta=mixed.beta, eta=mixed.eta, mu=mu, weights=mixed.weights,
            deviance=mixed.criterion if is_linear else mixed.family.deviance(problem.response, mu),
            iterations=mixed.minimum.steps, converged=mixed.minimum.converged, exact_residuals=None,
        )  # fmt: skip
        return cls(frame, replace(problem, family=mixed.family), estimate, mixed, reml, n_agq)

    @cached_property
    def random(self) -> list[RandomTerm]:
        return _ordered_terms(self.frame)

    @property
    def dispersion(self) -> float:
        return self.mixed.dispersion

    @cached_property
    def root(self) -> Floats:
        values, vectors = np.linalg.eigh(self.mixed.covariance)
        return self.mixed.basis @ (vectors * np.sqrt(np.maximum(values, 0) / self.dispersion))

    @property
    def loglik(self) -> float:
        return -self.mixed.criterion / 2

    @property
    def n_parameters(self) -> float:
        return self.df + len(self.mixed.x) + self.family.extra_parameters

    @property
    def df_residual(self) -> float:
        return self.n - self.n_parameters

    @cached_property
    def covariances(self) -> list[Floats]:
        """Each random term's covariance matrix."""
        return [self.dispersion * root @ root.T for root in self.mixed.layout.roots(self.mixed.x)]

    @cached_property
    def icc(self) -> float:
        """The random effects' share of the variance, on average over the rows (Johnson 2014)."""
        used, family = np.sign(self.response.weights), self.family
        between = sum(
            float(np.sum(covariance * np.einsum("ni,nj,n->ij", term.Z, term.Z, used))) / self.n
            for term, covariance in zip(self.random, self.covariances, strict=True)
        )
        within = self.dispersion if family.is_linear else math.nan
        if family.takes_trials:
            within = _LATENT_VARIANCES.get(family.link.name, math.nan)
        return between / (between + within)

    @cached_property
    def absorbed(self) -> Floats:
        """The q × p modes B that each column of X would have as a response."""
        mixed, X = self.mixed, self.problem.X.to_array()
        sums = mixed.layout.Zt @ (X * mixed.weights[:, None])
        return mixed.system.times(mixed.system.solve(mixed.system.times(sums, True)))

    @cached_property
    def link_variances(self) -> Floats:
        """The variance of each row's error in η, over the dispersion (Henderson 1975)."""
        left = self.problem.X.to_array() - self.mixed.layout.Z @ self.absorbed
        return self.mixed.system.row_variances() + np.sum((left @ self.root) ** 2, axis=1)

    @cached_property
    def hat(self) -> Floats:
        return self.mixed.weights * self.link_variances

    @cached_property
    def by_likelihood(self) -> Self:
        if not self.reml:
            return self
        return self.fit(self.frame, self.problem, layout=self.mixed.layout)

    @cached_property
    def profile(self) -> Profile:
        return Profile.of(self.by_likelihood.mixed)

    def profile_limits(self, columns: Ints, level: float) -> Floats:
        limits = np.full((len(columns), 2), np.nan)
        for row in np.flatnonzero(~self.aliased[columns]):
            limits[row] = self.profile.coefficient(columns[row], level)
        warn_of_lost_limits(limits[~self.aliased[columns]])
        return limits

    def with_fixed_terms(self, terms: Terms) -> Self:
        """Fit other fixed terms, beside the same random ones."""
        frame = self.frame.with_terms(terms)
        problem = replace(self.problem, X=frame.X, offset=frame.offset)
        return self.fit(frame, problem, self.reml, self.n_agq, self.mixed.layout)

    @cached_property
    def clusters(self) -> Ints:
        return linked_rows([term.groups.codes for term in self.random])

    def contains(self, other: Any) -> bool:
        return all(self._has_effects(term) for term in other.frame.random)

    def _has_effects(self, term: RandomTerm) -> bool:
        def has_same_groups(own: RandomTerm) -> bool:
            table = np.zeros(len(own.groups.levels), dtype=np.intp)
            table[own.groups.codes] = term.groups.codes
            same = len(table) == len(term.groups.levels)
            return same and np.array_equal(table[own.groups.codes], term.groups.codes)

        inner, weights = (Matrix.from_array(term.Z), None), self.response.weights
        return any(
            lies_within(inner, (Matrix.from_array(own.Z), None), weights)
            for own in filter(has_same_groups, self.random)
        )

    @cached_property
    def separation(self) -> Separation | None:
        """Any separation by the fixed effects, which the pooled fit shows just as well."""
        problem = self.problem
        if self.family.estimates_theta:
            problem = replace(problem, family=make_family("poisson", self.family.link))
        return find_separation(problem, self.mixed.pooled, np.asarray(self.frame.design.assign))

    @property
    def fault(self) -> str:
        return SEPARATION if self.separation else "" if self.converged else NO_CONVERGENCE

    def refit(self, variant: Variant, reselect: bool = False) -> tuple[Self, str]:
        frame, problem = variant.frame(self.frame), variant.problem(self.problem)
        layout = self.mixed.layout if variant.rows is None else None
        new = self.fit(frame, problem, self.reml, self.n_agq, layout)
        return new, fault_of(new, self)

    def draw(self, rows: Ints, weights: Floats, rng: np.random.Generator, size: int) -> Floats:
        """Draw new effects for the groups, and then responses."""
        mixed, link = self.mixed, self.family.link
        fixed = self.problem.eta(self.beta)
        values = np.empty((size, len(rows)))
        for row in values:
            u = math.sqrt(self.dispersion) * rng.standard_normal(mixed.layout.size)
            eta = (fixed + mixed.layout.Z @ mixed.system.times(u))[rows]
            mu = link.inverse(eta)
            if not (link.accepts(eta) and self.family.accepts(mu)):
                raise DataError(
                    f"With the {link.name} link, new random effects take the mean out of its "
                    "range, so there is nothing to simulate from. Use the family's usual link."
                )
            row[:] = observations.draw_responses(self.family, mu, weights, self.dispersion, rng, 1)
        return values


class LinearMixed(MixedModel):
    """A Gaussian response, whose tests have Satterthwaite's degrees of freedom."""

    residual_kinds = ("response", "pearson", "working", "quantile")

    @cached_property
    def df_dispersion(self) -> float:
        """The fewest that any coefficient has, for uses that can take only one number."""
        df = self.df_of(np.eye(len(self.beta))[~self.aliased])
        return float(df.min(initial=self.n - self.df))

    def df_of(self, contrasts: Floats) -> Floats:
        return satterthwaite(self.mixed, contrasts)

    def joint_df(self, contrasts: Floats) -> float:
        """Match the mean of F to that of its independent squared t's (Fai and Cornelius 1996)."""
        spread = contrasts @ self.root
        left = np.linalg.svd(spread, full_matrices=False)[0]
        rank = int(np.linalg.matrix_rank(spread / np.linalg.norm(spread, axis=1)[:, None], 1e-10))
        df = self.df_of(left[:, :rank].T @ contrasts)
        if np.ptp(df) < 1e-8:
            return float(df[0])
        if df.min() <= 2:
            return 2.0
        mean = float(np.sum(df / (df - 2)))
        return 2 * mean / (mean - rank)


class GeneralizedMixed(MixedModel):
    """A binomial or count response."""

    residual_kinds = GeneralizedLinear.residual_kinds
    is_asymptotic = True


def _ordered_terms(frame: ModelFrame) -> list[RandomTerm]:
    """As in lme4, the terms with most groups come first."""
    return sorted(frame.random, key=lambda term: -len(term.groups.levels))


def warn_of_lost_limits(limits: Floats) -> None:
    if np.isnan(limits).any():
        warn(
            FitWarning(
                "The likelihood could not be profiled as far as some limits, which are NaN. Use "
                "bootstrap(), or simplify the random terms."
            )
        )


def _check_groups(terms: Sequence[Effects], problem: Problem) -> None:
    used, n = problem.response.weights > 0, problem.response.n_used
    for term in terms:
        count, k = np.count_nonzero(np.bincount(term.codes, used)), term.Z.shape[1]
        if count < 2:
            raise DataError(
                f"{term.factor} has only one level in the rows used, so there is no variation "
                f"between groups to estimate. Drop {term.label}, or use rows of other groups too."
            )
        if problem.family.is_linear and count == n:
            raise DataError(
                f"{term.factor} has one row for each of its {n:,} levels, so its variance cannot "
                f"be told from the residual variance. Drop {term.label}, or check that it names "
                "groups and not rows."
            )
        if count * k >= n + (not problem.family.is_linear):
            raise DataError(
                f"{term.label} has {count * k:,} random effects for {n:,} rows, so their variances "
                f"cannot be estimated. Give it fewer columns, as in (1 | {term.factor})."
            )
