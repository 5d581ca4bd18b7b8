"""A GAM as the contract sees it: its predictions, its curves, its refits and its troubles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from typing_extensions import Self

from nbglm.contract import Curve, Predicted, SmoothnessPath, Variant
from nbglm.core.arrays import EPSILON, Floats
from nbglm.core.matrix import Matrix
from nbglm.core.separation import edge_signs
from nbglm.diagnostics.troubles import constant_response
from nbglm.errors import ConvergenceWarning, FitError, FitWarning, NbglmWarning, SeparationWarning
from nbglm.formula.design import Encoded
from nbglm.formula.wording import in_words
from nbglm.models.gam import curves
from nbglm.models.gam.design import build_design, warn_of_new_levels
from nbglm.models.gam.record import GamRecord

_UNBOUNDED_SE = 100


class GamModel(GamRecord):
    def separation(self) -> NbglmWarning | None:
        return None if constant_response(self) else _separation(self)

    def matrix(self, new: Encoded | None) -> Matrix:
        if new is None:
            return self.problem.X
        warn_of_new_levels(self.frame, new.variables)
        return self.design.matrix(new.X, new.variables)

    def term_shares(self, new: Encoded | None, with_se: bool) -> dict[str, Predicted]:
        """As in mgcv, parametric terms are not centred, so all add up to η less the intercept."""
        X, sigma = self.matrix(new), math.sqrt(self.dispersion)
        spans = dict(self.term_columns)
        spans |= {term.label: np.r_[term.columns] for term in self.design.terms}
        shares: dict[str, Predicted] = {}
        for label, span in spans.items():
            own = X.take_columns(span)
            se = np.sqrt(own.row_norms(self.root[span])) * sigma if with_se else None
            shares[label] = (own @ self.beta[span], se)
        return shares

    def curves(self) -> list[Curve]:
        return [curves.curve(self, t) for t in self.design.terms if not t.request.has_random_margin]

    def curve_values(self, drawn: Sequence[Curve]) -> Floats:
        values = [np.empty(0)]
        for each in drawn:
            term = self.design.find(each.term)[0]
            values.append(curves.along(self, term, each.grid) @ self.beta[term.columns])
        return np.concatenate(values)

    def refit(self, variant: Variant, reselect: bool = False) -> tuple[Self, str]:
        """The bases stay as they are, so coefficients and centring compare between refits."""
        frame, problem = variant.frame(self.frame), variant.problem(self.problem)
        sp = self.given_sp if reselect else self.penalised.sp
        new = self.fit(frame, problem, self.design, self.selection, sp, with_score=False)
        if new.penalised.kept.size < self.penalised.kept.size:
            raise FitError("The resample cannot determine every coefficient.")
        return new, new.fault

    def smoothness_path(self, term: str) -> SmoothnessPath:
        return curves.smoothness_path(self, self.design.find(term)[0])

    def with_more_room(self, path: SmoothnessPath) -> Self:
        """Double the smooth's basis, and choose all smoothness again."""
        term = self.design.find(path.curve.term)[0]
        if (old := term.request).call.function != "s":
            return self
        size = min(2 * term.smooth.size + 2, len(set(path.curve.x)))
        larger = replace(old, margins=(replace(old.margins[0], k=size),), sp=None)
        requests = [larger if t.request is old else t.request for t in self.design.terms]
        design, X = build_design(
            self.frame, list(dict.fromkeys(requests)),
            select=self.design.select, discrete=self.selection.on_working_model,
        )  # fmt: skip
        sp = design.smoothing_parameters(None)
        return self.fit(self.frame, replace(self.problem, X=X), design, self.selection, sp)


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
    names = model.names[model.aliased].tolist()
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
    response, mu = model.response, model.mu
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
    if model.df_residual > 0.5 and model.deviance > w @ nil:
        return None
    return FitWarning(
        "The fit passes through the data almost exactly, which leaves nothing from which to "
        'estimate standard errors. Lower k or use method="REML", and check that no predictor '
        f"was computed from {model.frame.response_label}."
    )


def _unfinished(model: GamModel) -> NbglmWarning | None:
    if model.converged:
        return None
    return ConvergenceWarning(
        "The search for smoothing parameters did not converge, so the fit is not to be trusted. "
        'Try method="REML", a smaller k, or a link that keeps the mean in range.'
    )
