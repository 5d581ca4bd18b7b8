"""Fit an lm or glm again to variants of its data: in batches where it can be, or one at a time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nbglm.core.arrays import Bools, Floats
from nbglm.core.batched import BatchSolver
from nbglm.core.irls import Problem, off_the_edge, state_at
from nbglm.core.negative_binomial import fit_negative_binomial
from nbglm.core.separation import find_separation
from nbglm.errors import FitError
from nbglm.inference.model import Method, Model, fit_by, with_observed_information
from nbglm.resampling.failures import LOST_LEVEL, NO_CONVERGENCE, SEPARATION, Failed
from nbglm.resampling.replicates import Measure
from nbglm.resampling.schemes import Variant

_QUICK_STEPS = 6


def weighted_part(model: Model) -> Model:
    """Return the model on its rows that have weight. Its frame still has them all."""
    if model.n == len(model.response.y):
        return model
    used, old = np.flatnonzero(model.response.weights), model.estimate
    exact = None if old.exact_residuals is None else old.exact_residuals[used]
    estimate = replace(
        old, eta=old.eta[used], mu=old.mu[used], weights=old.weights[used], exact_residuals=exact
    )
    return replace(model, problem=model.problem.with_rows(used), estimate=estimate)


def refit(model: Model, variant: Variant) -> tuple[Model, str]:
    """Fit a variant by the model's method. Return it, with the old frame, and what is amiss."""
    problem = model.problem
    if variant.rows is not None:
        problem = problem.with_rows(variant.rows)
    if variant.y is not None:
        problem = replace(problem, response=replace(problem.response, y=variant.y))
    warm, failed = model.estimate.beta, None
    attempts: list[tuple[Method, Floats | None]] = [(model.method, warm), (model.method, None)]
    if model.method == "irls" and not model.family.estimates_theta:
        attempts.insert(1, ("newton", warm))  # which never lets the deviance rise
    for method, start in attempts:
        try:
            new = _fit(model, problem, method, start)
        except FitError:
            continue
        if (fault := fault_of(new, model)) != NO_CONVERGENCE:
            return new, fault
        failed = new
    if failed is None:
        raise Failed("means outside the family's range")
    return failed, NO_CONVERGENCE


def _fit(model: Model, problem: Problem, method: Method, start: Floats | None) -> Model:
    if model.family.estimates_theta:
        return Model(model.frame, *fit_negative_binomial(problem, start=start))
    estimate = fit_by(method, problem, start=start)
    if method != "firth":
        estimate = off_the_edge(problem, estimate)
    if model.method != "newton":
        return Model(model.frame, problem, estimate, model.method)
    new = with_observed_information(model.frame, problem, estimate)
    if new.known_root is None:
        return replace(new, estimate=replace(new.estimate, converged=False))
    return new


def fault_of(model: Model, original: Model | None = None) -> str:
    """Return the reason that a fit, or a refit of `original`, cannot be used, or ''."""
    problem, estimate = model.problem, model.estimate
    if model.method != "firth" and not model.family.is_linear:
        # IRLS can overshoot until every mean sits at its limit, where the deviance stops changing.
        # A maximum is never worse than another point of the model.
        other = state_at(problem, original.estimate.beta).deviance if original else None
        if other is None and estimate.iterations > _QUICK_STEPS:
            other = model.null_deviance
        slack = 1e-6 * np.fmin((original or model).dispersion, 1)
        if other is not None and estimate.deviance > other * (1 + 1e-6) + slack:
            return NO_CONVERGENCE
        if find_separation(problem, estimate, np.zeros(problem.X.shape[1], dtype=np.intp)):
            return SEPARATION
    if original is not None and (model.aliased != original.aliased).any():
        return LOST_LEVEL
    return "" if estimate.converged else NO_CONVERGENCE


def batch_solver(model: Model) -> BatchSolver | None:
    """Return the solver for a model whose rows all have weight, unless its method is unusual."""
    scoring = model.method in ("least_squares", "irls")
    plain = scoring or (model.method == "newton" and model.family.is_canonical)
    if not plain or model.family.estimates_theta:
        return None
    if not BatchSolver.suits(model.problem, model.estimate):
        return None
    return BatchSolver(model.problem, model.estimate, model.dispersion)


class Coefficients(Measure):
    """A model's coefficients, followed by their standard errors."""

    def __init__(self, model: Model) -> None:
        self.model = weighted_part(model)
        self.solver = batch_solver(self.model)
        self.batched = self.solver is not None
        self.width = 2 * len(model.estimate.beta)

    def one(self, variant: Variant) -> tuple[Floats, str]:
        new, fault = refit(self.model, variant)
        if fault:
            raise Failed(fault)
        return np.concatenate([new.coef, new.se]), ""

    def many(self, counts: Floats | None, y: Floats | None) -> tuple[Floats, Bools]:
        assert self.solver is not None
        solved = self.solver.solve(counts, y)
        return np.concatenate([solved.beta, solved.se], axis=1), solved.done
