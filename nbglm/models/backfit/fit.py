"""The result of `backfit`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats, Ints
from nbglm.core.smoothers.backfitting import Start
from nbglm.display.chart import Chart
from nbglm.display.report import Report
from nbglm.errors import ArgumentError, FitError, NbglmWarning
from nbglm.inference.result import Result
from nbglm.models.backfit import curves, tables
from nbglm.models.backfit.model import BackfitModel
from nbglm.models.fits.additive import AdditiveFit
from nbglm.models.fits.smoother import Curve, Setting, SmoothnessPath
from nbglm.models.parts.prediction import Predicted
from nbglm.models.parts.troubles import separation

if TYPE_CHECKING:
    from typing_extensions import Self

    from nbglm.formula.design import Encoded


class BackfitFit(AdditiveFit):
    """An additive model, as `backfit` returns it.

    As in R, `coef`, `se` and `vcov` are for the parametric terms and the linear part of each
    smooth. `df_residual` is n less their number and the smooths' nonlinear df.
    """

    _model: BackfitModel
    _term_test = "Rao"
    _origin: BackfitModel | None = None
    """The model that this one was refitted from, whose centring its curves keep."""

    @property
    def edf(self) -> pd.Series:
        """Each smooth's degrees of freedom, its linear part included."""
        labels = [smooth.label for smooth in self._model.smooths]
        return pd.Series(self._model.term_df, labels, name="edf")

    @property
    def deviance_explained(self) -> float:
        """The share of the null deviance explained."""
        return 1 - self.deviance / self.null_deviance if self.null_deviance > 0 else math.nan

    def summary(self) -> Result:
        """Return the tables of parametric and nonparametric effects. `str` is R's layout.

        Examples
        --------
        >>> from nbglm import backfit, datasets
        >>> fit = backfit("mpg ~ s(wt, 3) + hp", datasets.load("mtcars"))
        >>> fit.summary().to_frame()["Df"].round(2).tolist()
        [1.0, 1.0, 27.0]
        """
        return Result(tables.summary(self._model, str(self._call), self.aic, self._warnings))

    def trace(self) -> Result:
        """Return a row for each sweep over the terms, to watch the fit converge.

        Examples
        --------
        >>> from nbglm import backfit, datasets
        >>> fit = backfit("mpg ~ s(wt) + s(hp)", datasets.load("mtcars"))
        >>> list(fit.trace().to_frame())
        ['Iteration', 'Sweep', 'Change', 'Weighted RSS', 'Deviance']
        """
        return Result(tables.trace(self._model, self._warnings))

    def tidy(
        self, *, parametric: bool = False, conf_int: bool = False, level: float = 0.95
    ) -> pd.DataFrame:
        """Return a row for each smooth, or if `parametric`, for each coefficient as `glm` does.

        A smooth's `statistic` and `p_value` test its nonlinear part, which has `npar_df` of its
        `edf`. The statistic is χ², or F if the dispersion is estimated.

        Examples
        --------
        >>> from nbglm import backfit, datasets
        >>> list(backfit("mpg ~ s(wt)", datasets.load("mtcars")).tidy())
        ['term', 'edf', 'npar_df', 'statistic', 'p_value']
        """
        if parametric:
            return super().tidy(conf_int=conf_int, level=level)
        if conf_int:
            raise ArgumentError("conf_int is for coefficients: add parametric=True, or use plot().")
        model = self._model
        columns = [self.edf.index.astype(str), model.term_df, model.nonlinear_df]
        names = ["term", "edf", "npar_df", "statistic", "p_value"]
        return pd.DataFrame(dict(zip(names, [*columns, *model.nonlinear_tests], strict=True)))

    def _term_tests(self) -> Report:
        return tables.term_tests(self._model, self._warnings)

    def _term_charts(
        self, name: str | None, residuals: bool, rug: bool, level: float | None
    ) -> list[Chart]:
        model = self._model
        chosen = range(len(model.smooths)) if name is None else [curves.find(model, name)]
        return [curves.chart(model, j, residuals, rug, level) for j in chosen]

    def _troubles(self) -> list[NbglmWarning]:
        return list(filter(None, [separation(self._model)]))

    def _describe(self) -> Report:
        return tables.brief(self._model, str(self._call), self.aic, self._warnings)

    def _glance(self) -> dict[str, float]:
        return {"df": self._model.df, **super()._glance()}

    def _predict_link(self, new: Encoded | None, with_se: bool) -> Predicted:
        which = range(len(self._model.smooths))
        return self._with_nonlinear(super()._predict_link(new, with_se), which, new)

    def _predict_terms(self, new: Encoded | None, with_se: bool) -> dict[str, Predicted]:
        shares = super()._predict_terms(new, with_se)
        for j, smooth in enumerate(self._model.smooths):
            shares[smooth.label] = self._with_nonlinear(shares[smooth.label], [j], new)
        return shares

    def _with_nonlinear(
        self, linear: Predicted, which: Sequence[int], new: Encoded | None
    ) -> Predicted:
        model = self._model
        points = None if new is None else [model.points(j, new.variables) for j in which]
        return model.with_nonlinear(linear, which, points)

    # What the bootstrap and the explorers ask of a smoother.

    def _curves(self) -> list[Curve]:
        return [curves.curve(self._model, j) for j in range(len(self._model.smooths))]

    def _curve_values(self, drawn: Sequence[Curve]) -> Floats:
        model, origin = self._model, self._origin or self._model
        values = [np.empty(0)]
        for each in drawn:
            j = curves.find(origin, each.term)
            points = np.vstack([curves.along(origin, j, each.grid), origin.points(j)])
            on_grid, on_rows = np.split(curves.term_at(model, j, points)[0], [len(each.grid)])
            level = np.mean(each.y - origin.working_residuals)
            values.append(on_grid - on_rows.mean() + level)
        return np.concatenate(values)

    def _refit(
        self, *, rows: Ints | None = None, y: Floats | None = None, reselect: bool = False
    ) -> Self:
        """Each term keeps its df or span, since the user chose them."""
        model, frame, last = self._model, self._model.frame, self._model.additive
        problem = replace(model.problem, tol=max(model.problem.tol, 1e-4))
        terms = [smoother.term for smoother in last.smoothers]
        start = Start(last.estimate.eta, last.parts, last.smoothers)
        if y is not None:
            problem = replace(problem, response=replace(problem.response, y=y))
        if rows is not None:
            problem = problem.with_rows(rows)
            frame = replace(frame, rows=frame.rows[rows], index=frame.index[rows], na_action="omit")
            terms = [
                s.term(model.points(j)[rows], model.smooths) for j, s in enumerate(model.smooths)
            ]
            start = Start(start.eta[rows], start.parts[:, rows], start.smoothers)
        refitted = BackfitModel.fit(frame, problem, model.smooths, terms, model.max_sweeps, start)
        if refitted.estimate.solution.rank < model.estimate.solution.rank:
            raise FitError("The resample cannot determine every coefficient.")
        fit = type(self)(refitted, self._call)
        vars(fit)["_origin"] = model
        return fit

    def _smoothness_path(self, term: str) -> SmoothnessPath:
        model = self._model
        j = curves.find(model, term)
        drawn, name = curves.curve(model, j), "df" if model.smooths[j].span is None else "span"
        points = curves.along(model, j, drawn.grid)
        models = curves.refit_each(model, j, curves.alternatives(model, j))
        settings = []
        for each in models:
            values, se = curves.term_at(each, j, points, with_se=True)
            assert se is not None
            df = float(each.term_df[j])
            parameter = getattr(each.smooths[j], name) or df
            settings.append(Setting(parameter, df, _criterion(each), values, se))
        current = [each is model for each in models].index(True)

        def refit(position: int) -> BackfitFit:
            if position == current:
                return self
            old = model.smooths[j]
            rest = f", degree = {old.degree}" if old.degree > 1 else ""
            inside = f"{', '.join(old.variables)}, {name} = {settings[position].parameter:g}{rest}"
            new = f"{old.label.partition('(')[0]}({inside})"
            return self.update(model.frame.terms.formula.replace(old.label, new))

        best = int(np.argmin([setting.criterion for setting in settings]))
        criterion = "UBRE" if math.isinf(model.df_dispersion) else "GCV"
        return SmoothnessPath(drawn, name, criterion, settings, current, best, refit)


def _criterion(model: BackfitModel) -> float:
    """UBRE where the dispersion is known and GCV otherwise, on the scales that `gam` uses."""
    n, deviance = model.n, model.estimate.deviance
    if math.isinf(model.df_dispersion):
        return deviance / n + model.dispersion * (2 * model.df / n - 1)
    return n * deviance / model.df_residual**2 if model.df_residual > 0 else math.inf
