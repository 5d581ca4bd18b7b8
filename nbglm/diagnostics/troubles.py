"""Statistical trouble in a fit, said plainly."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from nbglm.contract import (
    Ending,
    Estimated,
    Linear,
    Linked,
    Parametric,
    Partitioned,
    census_of,
    meets,
)
from nbglm.core.irls import state_at
from nbglm.core.negative_binomial import theta_range
from nbglm.core.separation import find_separation
from nbglm.errors import ConvergenceWarning, FitWarning, NbglmWarning, SeparationWarning
from nbglm.formula.wording import counted, in_words
from nbglm.inference.anova import is_bias_reduced

INFINITE_THETA = (
    "The counts vary no more than Poisson counts, so the estimate of θ is infinite. "
    'Use family="poisson".'
)


def troubles(model: Parametric) -> list[NbglmWarning]:
    """Return what a reader of this lm or glm fit must be told, causes before symptoms."""
    checks = (constant_response, separation, _unfinished, _boundary, _stalled, _exact_fit)
    gravest = next(filter(None, (check(model) for check in checks)), None)
    return list(filter(None, [aliasing(model), gravest, _no_overdispersion(model)]))


def aliasing(model: Estimated) -> NbglmWarning | None:
    if not model.aliased.any():
        return None
    names = model.names[model.aliased].tolist()
    columns = len(model.aliased)
    if columns > model.n:
        return FitWarning(
            f"The model has more columns ({columns:,}) than rows ({model.n:,}), so "
            f"{in_words(names)} cannot be estimated. Drop terms, merge levels or add data."
        )
    one = len(names) == 1
    return FitWarning(
        f"{in_words(names)} {'is' if one else 'are'} aliased: {'it is' if one else 'each is'} a "
        "linear combination of earlier columns, so its coefficient is NA. Drop the redundant "
        "term, or merge levels that have no rows."
    )


def constant_response(model: Linked) -> NbglmWarning | None:
    least, most = _ending(model).y_range
    at_edge = least in model.family.mean_range
    if least < most or not (at_edge or (model.frame.offset is None and model.n > 1)):
        return None
    return FitWarning(
        f"The response {model.frame.response_label} is constant on the rows used, so there is "
        "nothing to explain and the tests mean nothing. Check the column, and any subset."
    )


def separation(model: Linear) -> NbglmWarning | None:
    count, groups = (0, []) if is_bias_reduced(model) else _ending(model).separated
    if not count:
        return None
    labels = [model.frame.design.terms[group - 1].label for group in groups]
    terms = in_words(labels) or "the intercept"
    if count == model.n:
        what = f"Complete separation by {terms}: every row is predicted perfectly"
    else:
        rows = counted(count, "row is", "rows are")
        what = f"Quasi-complete separation by {terms}: {rows} predicted perfectly"
    mend = "Merge the levels concerned, or drop the term."
    if model.family.allows_firth and not meets(model, Partitioned):
        mend = 'Use method="firth" for finite estimates, or merge levels or drop the term.'
    return SeparationWarning(
        f"{what}, so some estimates are really infinite, and their standard errors and p-values "
        f"mean nothing. {mend}"
    )


def _unfinished(model: Linear) -> NbglmWarning | None:
    estimate = model.estimate
    if not estimate.converged and estimate.halved and meets(model, Partitioned):
        return ConvergenceWarning(
            "The fit did not converge, since its steps were cut short at the boundary of the valid "
            "means, where the maximum may lie. Its numbers are not to be trusted. Use a link that "
            f"cannot reach the boundary, such as {model.family.canonical_link or 'log'}."
        )
    if not estimate.converged:
        first = "Raise" if meets(model, Partitioned) else "Look at trace(), then raise"
        return ConvergenceWarning(
            f"The fit did not converge in {estimate.iterations} iterations, so its numbers are "
            f"not to be trusted. {first} max_iter or give values in start=."
        )
    return None


def _stalled(model: Parametric) -> NbglmWarning | None:
    """Catch a fit whose deviance stopped changing though it is not at the maximum.

    That happens when IRLS overshoots until every mean sits at its limit, or when the response is
    on so small a scale that any change in deviance passes R's test.
    """
    estimate, solution = model.estimate, model.estimate.solution
    if model.family.is_linear or model.is_bias_reduced:
        return None
    # Steps are measured as the fall in deviance that they promise.
    allowed = 1e-3 * model.dispersion + 10 * model.problem.tol * estimate.deviance
    allowed += 1e-20 * float(np.sum(solution.effects**2))
    if len(estimate.path) > 1:
        last_step = solution.R @ (solution.beta - estimate.path[-2])[solution.kept]
        if not last_step @ last_step > allowed:
            return None
    if not _ending(model).promised > allowed:
        return None
    return ConvergenceWarning(
        "The fit did not converge: the deviance stopped changing while the coefficients had not "
        'settled, so its numbers are not to be trusted. Try method="newton", a smaller tol, or '
        "other values in start=."
    )


def _boundary(model: Linear) -> NbglmWarning | None:
    family = model.family
    for edge in family.mean_range if family.reaches_edge else ():
        with np.errstate(all="ignore"):
            reachable = np.isfinite([edge, family.link(np.array([edge]))[0]]).all()
        if not reachable:
            continue
        gap = min(abs(mu - edge) for mu in _ending(model).mu_range)
        if gap < 1e-5 * abs(census_of(model).mean - edge):
            return FitWarning(
                f"The fit stopped at the boundary of the valid range, with a fitted mean of "
                f"{edge:g}, where standard errors and tests do not hold. Use a link that cannot "
                f"reach it, such as {family.canonical_link or 'log'}."
            )
    return None


def _no_overdispersion(model: Linear) -> NbglmWarning | None:
    family = model.family
    if family.estimates_theta and (family.shape or 0) >= theta_range(census_of(model))[1]:
        return FitWarning(INFINITE_THETA)
    return None


def _exact_fit(model: Linear) -> NbglmWarning | None:
    if model.family.fixed_dispersion is not None:
        return None
    if model.df_residual <= 0:
        return FitWarning(
            "The model has as many coefficients as rows, so it fits them exactly and leaves "
            "nothing from which to estimate standard errors. Drop terms or add data."
        )
    if model.family.is_linear and model.estimate.deviance < 1e-29 * _ending(model).squares:
        return FitWarning(
            f"The fit is essentially perfect, so its standard errors are rounding error. Check "
            f"that no predictor was computed from {model.frame.response_label}."
        )
    return None


def _ending(model: Linked) -> Ending:
    return model.ending if meets(model, Partitioned) else _EndingInMemory(model)


@dataclass(frozen=True)
class _EndingInMemory:
    """Each figure takes a pass over the rows, and so is found only when it is asked for."""

    model: Any

    @property
    def y_range(self) -> tuple[float, float]:
        response = self.model.response
        y = response.y if self.model.n == len(response.y) else response.y[response.weights > 0]
        return y.min(), y.max()

    @property
    def mu_range(self) -> tuple[float, float]:
        return self.model.estimate.mu.min(), self.model.estimate.mu.max()

    @property
    def squares(self) -> float:
        response = self.model.problem.response
        return float(response.weights @ response.y**2)

    @property
    def promised(self) -> float:
        model = self.model
        weights = state_at(model.problem, model.beta).w
        step = model.problem.X.transpose_dot(weights * model.working_residuals) @ model.hat_root
        return float(step @ step)

    @property
    def separated(self) -> tuple[int, list[int]]:
        model = self.model
        found = find_separation(model.problem, model.estimate, model.frame.design.assign)
        return (int(found.rows.sum()), found.groups) if found else (0, [])
