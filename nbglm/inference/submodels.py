"""Fits to some of a model's columns, or to other terms, on the same rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nbglm.core.arrays import Bools
from nbglm.core.irls import Estimate
from nbglm.core.least_squares import least_squares
from nbglm.core.matrix import Matrix
from nbglm.core.negative_binomial import fit_negative_binomial
from nbglm.errors import ConvergenceWarning, warn
from nbglm.formula.terms import Terms
from nbglm.formula.wording import listing
from nbglm.inference.anova import score_statistic
from nbglm.inference.model import Model


@dataclass(frozen=True)
class Outcome:
    """All that a comparison needs of a fit."""

    deviance: float
    rank: int
    converged: bool = True

    @classmethod
    def of(cls, estimate: Estimate) -> Outcome:
        return cls(estimate.deviance, estimate.solution.rank, estimate.converged)


def on_columns(model: Model, columns: Bools) -> Outcome:
    """Fit some of the model's columns, holding any θ."""
    if columns.all():
        return Outcome.of(model.estimate)
    if not model.family.is_linear:
        return Outcome.of(model.refit(model.problem.with_columns(columns)))
    # The triangle and Q'y stand for all the rows.
    solution = model.estimate.solution
    if not solution.rank:
        return Outcome.of(model.estimate)
    triangle = np.empty((solution.rank, len(columns)))
    triangle[:, solution.kept] = solution.R
    if solution.aliases is not None:
        triangle[:, model.aliased] = solution.aliases
    # Only the dropped columns' share of Q'y can be lost, and the rest may dwarf it.
    X = Matrix.from_array(triangle[:, columns])
    effects = triangle[:, ~columns] @ solution.beta[~columns]
    part = least_squares(X, effects, np.ones(solution.rank), tol=model.problem.alias_tol or 1e-11)
    lost = float(np.sum((effects - X @ part.beta) ** 2)) if part.rank < solution.rank else 0.0
    return Outcome(model.estimate.deviance + lost, part.rank)


def score_between(model: Model, smaller: Bools, larger: Bools) -> float:
    """Return Rao's statistic, times the dispersion, for the step between two sets of columns."""
    problem = model.problem
    return score_statistic(model.refit(problem.with_columns(smaller)), problem.with_columns(larger))


def with_terms(model: Model, terms: Terms, *, hold_theta: bool = True) -> Model:
    """Fit other terms to the same rows by the same method."""
    frame = model.frame.with_terms(terms)
    problem = replace(model.problem, X=frame.X, offset=frame.offset)
    if model.family.estimates_theta and not hold_theta:
        return Model(frame, *fit_negative_binomial(problem))
    return Model(frame, problem, model.refit(problem), model.method)


def theta_notes(model: Model) -> list[str]:
    return ["θ is held at this fit's estimate, as in R."] if model.family.estimates_theta else []


def unfinished(labels: Sequence[str]) -> list[str]:
    """Warn of the rows of a table whose fits did not converge, and return the warning."""
    if not labels:
        return []
    message = (
        f"The fits for {listing(labels)} did not converge, so their figures are unreliable. "
        "Raise max_iter, and check for separation."
    )
    warn(ConvergenceWarning(message))
    return [message]
