"""Fits to some of a model's columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nbglm.contract import Likelihood, Model, Parametric, meets
from nbglm.core.arrays import Bools
from nbglm.core.irls import Estimate
from nbglm.core.least_squares import least_squares
from nbglm.core.matrix import Matrix
from nbglm.errors import ConvergenceWarning, warn
from nbglm.formula.wording import listing
from nbglm.inference.anova import score_statistic


@dataclass(frozen=True)
class Outcome:
    """All that a comparison needs of a fit."""

    deviance: float
    rank: int
    converged: bool = True

    @classmethod
    def of(cls, estimate: Estimate) -> Outcome:
        return cls(estimate.deviance, estimate.solution.rank, estimate.converged)

    @classmethod
    def of_model(cls, model: Likelihood) -> Outcome:
        """A model that is no GLM has −2 log-likelihood as its deviance."""
        if meets(model, Parametric):
            return cls.of(model.estimate)
        return cls(-2 * model.loglik, round(model.n_parameters), model.converged)


def on_columns(model: Parametric, columns: Bools) -> Outcome:
    """Fit some of the model's columns, holding any θ."""
    if columns.all():
        return Outcome.of(model.estimate)
    if not model.family.is_linear:
        return Outcome.of(model.solve(model.problem.with_columns(columns)))
    # The triangle and Q'y stand for all the rows.
    solution = model.estimate.solution
    if not solution.rank:
        return Outcome.of(model.estimate)
    triangle = solution.wide_triangle
    # Only the dropped columns' share of Q'y can be lost, and the rest may dwarf it.
    X = Matrix.from_array(triangle[:, columns])
    effects = triangle[:, ~columns] @ solution.beta[~columns]
    part = least_squares(X, effects, np.ones(solution.rank), tol=model.problem.alias_tol or 1e-11)
    lost = float(np.sum((effects - X @ part.beta) ** 2)) if part.rank < solution.rank else 0.0
    return Outcome(model.estimate.deviance + lost, part.rank)


def score_between(model: Parametric, smaller: Bools, larger: Bools) -> float:
    """Return Rao's statistic, times the dispersion, for the step between two sets of columns."""
    problem = model.problem
    return score_statistic(model.solve(problem.with_columns(smaller)), problem.with_columns(larger))


def theta_notes(model: Model) -> list[str]:
    is_held = meets(model, Parametric) and model.family.estimates_theta
    return ["θ is held at this fit's estimate, as in R."] if is_held else []


def unfinished(labels: Sequence[str]) -> list[str]:
    """Warn of the rows of a table whose fits did not converge, and return the warning."""
    if not labels:
        return []
    message = (
        f"The fits for {listing(labels)} did not converge, so their figures are unreliable. "
        "Check for separation, and for a glm raise max_iter."
    )
    warn(ConvergenceWarning(message))
    return [message]
