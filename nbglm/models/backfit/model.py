"""A backfitted model as the contract sees it: its predictions, its curves and its refits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from typing_extensions import Self

from nbglm.contract import Curve, Predicted, Setting, SmoothnessPath, Variant
from nbglm.core.arrays import Floats
from nbglm.core.matrix import Matrix
from nbglm.core.smoothers.backfitting import Start
from nbglm.diagnostics.troubles import separation
from nbglm.errors import ArgumentError, FitError, NbglmWarning
from nbglm.formula.design import Encoded
from nbglm.models.backfit import curves
from nbglm.models.backfit.record import BackfitRecord
from nbglm.smoothing.terms import points_along


class BackfitModel(BackfitRecord):
    def separation(self) -> NbglmWarning | None:
        return separation(self)

    def scores(self) -> tuple[Matrix, Floats]:
        if self.smooths:  # the matrix holds only the straight part of each
            raise ArgumentError(
                "A backfitted smooth has no model matrix, so this fit has no robust standard "
                "errors or DFBETAS. Fit the model with gam(), or use bootstrap()."
            )
        return super().scores()

    def link_scale(self, new: Encoded | None, with_se: bool) -> Predicted:
        return self.with_nonlinear(super().link_scale(new, with_se), self._points_of(new))

    def term_shares(self, new: Encoded | None, with_se: bool) -> dict[str, Predicted]:
        shares, points = super().term_shares(new, with_se), self._points_of(new)
        for j, label in enumerate(self.labels):
            shares[label] = self.with_nonlinear(shares[label], {j: points[j]})
        return shares

    def _points_of(self, new: Encoded | None) -> dict[int, Floats | None]:
        return {
            j: None if new is None else smooth.points(new.variables)[0]
            for j, smooth in enumerate(self.smooths)
        }

    def curves(self) -> list[Curve]:
        return [curves.curve(self, j) for j in range(len(self.smooths))]

    def curve_values(self, drawn: Sequence[Curve]) -> Floats:
        origin = self.origin or self
        values = [np.empty(0)]
        for each in drawn:
            j = curves.find(origin, each.term)
            points = np.vstack([points_along(origin.points(j), each.grid), origin.points(j)])
            on_grid, on_rows = np.split(curves.term_at(self, j, points)[0], [len(each.grid)])
            level = np.mean(each.y - origin.working_residuals)
            values.append(on_grid - on_rows.mean() + level)
        return np.concatenate(values)

    def refit(self, variant: Variant, reselect: bool = False) -> tuple[Self, str]:
        """Each term keeps its df or span, since the user chose them."""
        last, rows = self.additive, variant.rows
        problem = variant.problem(replace(self.problem, tol=max(self.problem.tol, 1e-4)))
        terms = [smoother.term for smoother in last.smoothers]
        start = Start(last.estimate.eta, last.parts, last.smoothers)
        if rows is not None:
            terms = [s.term(self.points(j)[rows], self.smooths) for j, s in enumerate(self.smooths)]
            start = Start(start.eta[rows], start.parts[:, rows], start.smoothers)
        frame = variant.frame(self.frame)
        new = self.fit(frame, problem, self.smooths, terms, self.max_sweeps, start)
        if new.estimate.solution.rank < self.estimate.solution.rank:
            raise FitError("The resample cannot determine every coefficient.")
        return replace(new, origin=self), new.fault

    def with_more_room(self, path: SmoothnessPath) -> Self:
        return path.refit(len(path.settings) - 1)

    def smoothness_path(self, term: str) -> SmoothnessPath:
        j = curves.find(self, term)
        drawn, name = curves.curve(self, j), "df" if self.smooths[j].span is None else "span"
        points = points_along(self.points(j), drawn.grid)
        models = curves.refit_each(self, j, curves.alternatives(self, j))
        settings = []
        for each in models:
            values, se = curves.term_at(each, j, points, with_se=True)
            assert se is not None
            df = float(each.term_df[j])
            parameter = getattr(each.smooths[j], name) or df
            settings.append(Setting(parameter, df, _criterion(each), values, se))
        current = [each is self for each in models].index(True)

        def refit(position: int) -> BackfitModel:
            if position == current:
                return self
            smooths = models[position].smooths
            terms = [smooth.term(self.points(i), smooths) for i, smooth in enumerate(smooths)]
            return self.fit(self.frame, self.problem, smooths, terms, self.max_sweeps)

        best = int(np.argmin([setting.criterion for setting in settings]))
        criterion = "UBRE" if math.isinf(self.df_dispersion) else "GCV"
        return SmoothnessPath(drawn, name, criterion, settings, current, best, refit)


def _criterion(model: BackfitRecord) -> float:
    """UBRE where the dispersion is known and GCV otherwise, on the scales that `gam` uses."""
    n, deviance = model.n, model.deviance
    if math.isinf(model.df_dispersion):
        return deviance / n + model.dispersion * (2 * model.df / n - 1)
    return n * deviance / model.df_residual**2 if model.df_residual > 0 else math.inf
