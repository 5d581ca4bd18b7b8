"""What a reader of a mixed model must be told."""

from __future__ import annotations

import numpy as np

from nbglm.diagnostics.troubles import aliasing, constant_response
from nbglm.errors import ConvergenceWarning, FitWarning, NbglmWarning, SeparationWarning
from nbglm.formula.wording import in_words
from nbglm.models.mixed.model import MixedModel

_FLAT = 1e-4  # a well-determined parameter has a curvature near 1 for each group
_NO_OVERDISPERSION = 1e-6


def troubles(model: MixedModel) -> list[NbglmWarning | None]:
    """Return the warnings, leaving out the symptoms of a graver cause."""
    grave = constant_response(model) or _separation(model) or _unanimous(model)
    grave = grave or _unfinished(model)
    if grave:
        return [grave, aliasing(model)]
    return [_singular(model) or _unidentified(model), _poisson(model), aliasing(model)]


def _separation(model: MixedModel) -> NbglmWarning | None:
    if model.separation is None:
        return None
    labels = [model.frame.design.terms[group - 1].label for group in model.separation.groups]
    return SeparationWarning(
        f"Separation by {in_words(labels) or 'the intercept'}: some rows are predicted perfectly, "
        "so some estimates are really infinite, and their standard errors and p-values mean "
        "nothing. Merge the levels concerned, or drop the term."
    )


def _unanimous(model: MixedModel) -> NbglmWarning | None:
    y, weights = model.response.y, model.response.weights
    for term in model.random if model.family.takes_trials else ():
        successes, failures = (np.bincount(term.groups.codes, weights * v) for v in (y, 1 - y))
        if (successes + failures).max() > 1 and not (successes * failures).any():
            return SeparationWarning(
                f"Separation by {term.bar.group}: every group has only successes or only failures, "
                "so the variance between them is really infinite. Fit glm to one row for each."
            )
    return None


def _unfinished(model: MixedModel) -> NbglmWarning | None:
    if model.converged:
        return None
    return ConvergenceWarning(
        "The fit did not converge: its gradient says that the deviance could fall by another "
        f"{model.mixed.minimum.left:.2g}. Simplify the random terms, or check whether the groups "
        "alone predict the response exactly."
    )


def _singular(model: MixedModel) -> NbglmWarning | None:
    causes = []
    for number, term in enumerate(model.random):
        if not model.mixed.is_singular(number):
            continue
        what = "effects that are perfectly correlated, or one of no variance"
        if not model.covariances[number].any():
            what = "a variance of zero"
        causes.append(f"{term.bar.label} has {what}")
    if not causes:
        return None
    return FitWarning(
        f"The fit is singular: {'; '.join(causes)}. The data show no more variation between groups "
        "than that. The estimates are valid, but a simpler random part may fit as well: drop the "
        "term or a slope from it, or write || for | to drop its correlations."
    )


def _unidentified(model: MixedModel) -> NbglmWarning | None:
    layout = model.mixed.layout
    owners = layout.owners
    scale = np.sqrt([term.count for term in layout.terms])[owners]
    hessian = model.mixed.minimum.hessian[: len(owners), : len(owners)]
    values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    if values[0] > _FLAT or values[0] * scale.min() ** 2 > 0.01:
        return None
    labels = [layout.terms[i].label for i in np.unique(owners[np.abs(vectors[:, 0]) > 0.1])]
    return FitWarning(
        f"The data do not determine the variances of {in_words(labels)}: other values fit as well. "
        "The usual causes are an effect that is in two terms, groups that are also a fixed term, "
        "and a slope for a predictor that is constant within groups. Drop the redundant part."
    )


def _poisson(model: MixedModel) -> NbglmWarning | None:
    family = model.family
    if family.estimates_theta and model.response.mean < _NO_OVERDISPERSION * (family.shape or 0):
        return FitWarning(
            "The random effects leave no overdispersion, so θ is really infinite. Use the poisson "
            "family."
        )
    return None
