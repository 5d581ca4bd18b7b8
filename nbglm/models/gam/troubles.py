"""Statistical trouble in a GAM, said plainly."""

from __future__ import annotations

import numpy as np

from nbglm.core.arrays import EPSILON
from nbglm.core.separation import edge_signs
from nbglm.errors import ConvergenceWarning, FitWarning, NbglmWarning, SeparationWarning
from nbglm.formula.wording import in_words
from nbglm.models.gam.model import GamModel
from nbglm.models.parts.troubles import constant_response

_UNBOUNDED_SE = 100


def gam_troubles(model: GamModel) -> list[NbglmWarning]:
    """Return what a reader of this fit must be told."""
    worst = constant_response(model) or _separation(model) or _exact(model) or _unfinished(model)
    found = (_aliasing(model), worst or _crowded(model))
    return [warning for warning in found if warning is not None]


def _crowded(model: GamModel) -> NbglmWarning | None:
    splines = sum(
        term.smooth.size for term in model.design.terms if not term.request.has_random_margin
    )
    columns = model.design.n_parametric + splines
    if columns <= model.n:
        return None
    return FitWarning(
        f"The model has more coefficients ({columns:,}) than rows ({model.n:,}), so only the "
        "penalties determine it and it may well overfit. Lower k, or drop a smooth."
    )


def _aliasing(model: GamModel) -> NbglmWarning | None:
    if not model.aliased.any():
        return None
    names = [*model.frame.design.names, *model.design.names]
    names = [names[j] for j in np.flatnonzero(model.aliased)]
    directions = np.abs(model.estimate.solution.null_space)
    involved = (directions > 1e-6 * directions.max(axis=0)).any(axis=1)
    mend = "Drop the redundant term."
    if involved[model.design.n_parametric :].any():
        mend = (
            "A smooth includes a straight line, which another term repeats or a level has too few "
            "rows to fix. Drop that term, give the smooth m = 1 so that its line is penalised, or "
            "give it m = c(2, 0) so that it has none."
        )
    return FitWarning(
        f"{in_words(names)} cannot be told apart from the other columns, so "
        f"{'its coefficient is' if len(names) == 1 else 'their coefficients are'} NA. {mend}"
    )


def _separation(model: GamModel) -> NbglmWarning | None:
    """A penalty bounds most estimates, so the sign is a perfect fit whose error has no bound."""
    response, mu = model.response, model.estimate.mu
    perfect = (np.abs(response.y - mu) < 1e-8) & (response.weights > 0)
    if not perfect.any():
        return None
    rows = np.flatnonzero(perfect & (edge_signs(model.family, response.y) != 0))
    if not rows.size:
        return None
    count = np.count_nonzero(
        model.problem.X.take_rows(rows).row_norms(model.root) > _UNBOUNDED_SE**2
    )
    if not count:
        return None
    return SeparationWarning(
        f"Separation: {count:,} of {model.n:,} rows are predicted perfectly, so some estimates are "
        "really infinite, and their standard errors and p-values mean nothing. Merge levels, "
        'lower k, or use method="REML" with select=True.'
    )


def _exact(model: GamModel) -> NbglmWarning | None:
    if model.selection.scale is not None:
        return None
    eta, w = model.estimate.eta, model.estimate.weights
    # Residuals are nil if they are ten digits below the fit's spread, or in the last bits of η.
    nil = (1e-10 * (eta - np.average(eta, weights=w))) ** 2 + (4 * EPSILON * eta) ** 2
    if model.df_residual > 0.5 and model.estimate.deviance > w @ nil:
        return None
    return FitWarning(
        "The fit passes through the data almost exactly, which leaves nothing from which to "
        'estimate standard errors. Lower k or use method="REML", and check that no predictor '
        f"was computed from {model.frame.response_label}."
    )


def _unfinished(model: GamModel) -> NbglmWarning | None:
    if model.estimate.converged:
        return None
    return ConvergenceWarning(
        "The search for smoothing parameters did not converge, so the fit is not to be trusted. "
        'Try method="REML", a smaller k, or a link that keeps the mean in range.'
    )
