"""A fitted additive model: its terms as functions, their variances and their tests."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from typing_extensions import Self

from nbglm.contract import Predicted
from nbglm.core.arrays import Floats, Ints
from nbglm.core.distributions import chi_square_p, f_p
from nbglm.core.families import NegativeBinomial, Poisson
from nbglm.core.irls import Problem
from nbglm.core.negative_binomial import best_theta
from nbglm.core.smoothers.additive_terms import NonlinearPart, Term
from nbglm.core.smoothers.backfitting import Additive, Start, fit_additive
from nbglm.formula.frame import ModelFrame
from nbglm.linear import WithSmooths
from nbglm.models.backfit.design import Smooth


@dataclass(frozen=True, eq=False)
class BackfitRecord(WithSmooths):
    """A model whose `estimate` holds the parametric part, and `additive` the rest."""

    smooths: Sequence[Smooth]
    additive: Additive
    max_sweeps: int
    origin: BackfitRecord | None = None
    """The model that this one was refitted from, whose centring its curves keep."""

    @classmethod
    def fit(
        cls,
        frame: ModelFrame,
        problem: Problem,
        smooths: Sequence[Smooth],
        terms: Sequence[Term],
        max_sweeps: int,
        start: Start | None = None,
    ) -> Self:
        """Fit by local scoring, with θ too if the family asks for it."""
        if problem.family.estimates_theta:
            problem, additive = _fit_with_theta(problem, terms, max_sweeps, start)
        else:
            additive = fit_additive(problem, terms, max_sweeps, start=start)
        return cls(frame, problem, additive.estimate, smooths, additive, max_sweeps)

    @property
    def labels(self) -> list[str]:
        return [smooth.label for smooth in self.smooths]

    @property
    def df(self) -> float:
        return self.estimate.solution.rank + sum(each.df for each in self.additive.smoothers)

    @property
    def nonlinear_df(self) -> Floats:
        """Each smooth's degrees of freedom beyond its polynomial part."""
        return np.array([smoother.df for smoother in self.additive.smoothers])

    @property
    def term_df(self) -> Floats:
        """Each smooth's degrees of freedom in all."""
        kept = [np.sum(~self.aliased[self.columns(j)]) for j in range(len(self.smooths))]
        return self.nonlinear_df + kept

    @cached_property
    def hat(self) -> Floats:
        """The parametric leverage plus each smooth's own, which ignores their overlap."""
        return np.minimum(self.estimate.weights * self.unit_variance(), 1)

    def unit_variance(self) -> Floats:
        """The variance of η in each row, for dispersion 1."""
        nonlinear = sum(self.nonlinear_variance(j, None) for j in range(len(self.smooths)))
        return self.problem.X.row_norms(self.root) + nonlinear

    @cached_property
    def functions(self) -> list[NonlinearPart]:
        """The nonlinear part of each smooth."""
        pairs = zip(self.additive.smoothers, self.additive.smoothed, strict=True)
        return [smoother.function(y) for smoother, y in pairs]

    def columns(self, j: int) -> Ints:
        """The columns of a smooth's polynomial part."""
        number = self.frame.terms.labels.index(self.smooths[j].label) + 1
        return np.flatnonzero(self.frame.design.assign == number)

    def points(self, j: int) -> Floats:
        """A smooth's predictors, as they were fitted."""
        return self.additive.smoothers[j].term.X

    def nonlinear_variance(self, j: int, points: Floats | None) -> Floats:
        """The variance of a smooth's nonlinear part, for dispersion 1."""
        return self.additive.smoothers[j].variance(self.points(j) if points is None else points)

    def with_nonlinear(self, linear: Predicted, points: Mapping[int, Floats | None]) -> Predicted:
        """Add to a linear part each numbered smooth's nonlinear one, at its points or the data."""
        values, se = linear
        variance = np.zeros_like(values)
        for j, at in points.items():
            values = values + (self.additive.parts[j] if at is None else self.functions[j](at))
            if se is not None:
                variance += self.nonlinear_variance(j, at)
        if se is None:
            return values, None
        return values, np.sqrt(np.maximum(se**2 + self.dispersion * variance, 0))

    @cached_property
    def nonlinear_tests(self) -> tuple[Floats, Floats]:
        """The statistics, χ² or F, and p-values of Hastie's (1992) score tests of linearity.

        Each is the rise in the weighted sum of squares when a nonlinear part is dropped and the
        parametric part refitted.
        """
        w, X = self.estimate.weights, self.problem.X
        left = [part - X @ self.problem.solve(part, w).beta for part in self.additive.parts]
        rises = np.array([w @ (part * (part + 2 * self.working_residuals)) for part in left])
        df = np.where(self.nonlinear_df > 1e-3, self.nonlinear_df, np.nan)
        with np.errstate(all="ignore"):
            statistic = np.where(np.isnan(df), np.nan, rises / self.dispersion)
        if math.isinf(self.df_dispersion):
            return statistic, chi_square_p(statistic, df)
        return statistic / df, f_p(statistic / df, df, self.df_residual)


def _fit_with_theta(
    problem: Problem, terms: Sequence[Term], max_sweeps: int, start: Start | None
) -> tuple[Problem, Additive]:
    link, theta = problem.family.link, 1.0
    additive = fit_additive(replace(problem, family=Poisson(link)), terms, max_sweeps, start=start)
    for _ in range(problem.max_iter):
        previous, theta = theta, best_theta(problem.response, additive.estimate.mu, theta)
        problem = replace(problem, family=NegativeBinomial(link, theta, estimated=True))
        start = Start(additive.estimate.eta, additive.parts, additive.smoothers)
        additive = fit_additive(problem, terms, max_sweeps, start=start)
        # The variance is μ²(1/μ + 1/θ), so large counts need 1/θ more closely.
        scale = 1 / max(problem.response.mean, 1) + 1 / theta
        if abs(1 / theta - 1 / previous) < 100 * problem.tol * scale:
            return problem, additive
    return problem, replace(additive, estimate=replace(additive.estimate, converged=False))
