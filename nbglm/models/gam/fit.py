"""A fitted generalized additive model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats, Ints
from nbglm.core.matrix import Matrix
from nbglm.core.randomness import Seed, generator
from nbglm.display.chart import Chart
from nbglm.display.report import Report
from nbglm.errors import ArgumentError, FitError, NbglmWarning
from nbglm.inference.result import Result
from nbglm.models.fits.additive import AdditiveFit
from nbglm.models.fits.smoother import Curve, SmoothnessPath
from nbglm.models.gam import curves, tables
from nbglm.models.gam.design import SmoothTerm
from nbglm.models.gam.model import GamModel
from nbglm.models.gam.new_levels import warn_of_new_levels
from nbglm.models.gam.troubles import gam_troubles

if TYPE_CHECKING:
    from typing_extensions import Self

    from nbglm.formula.design import Encoded
    from nbglm.models.parts.prediction import Predicted


class GamFit(AdditiveFit):
    """A generalized additive model, as `gam` returns it.

    Its `coef` has the parametric coefficients and then those of each smooth's basis. `se` and
    `vcov` are Bayesian, as in mgcv, and `df_residual` is n less the total edf.
    """

    _model: GamModel
    _term_test = "Wald"

    @property
    def edf(self) -> pd.Series:
        """Each smooth's effective degrees of freedom: 1 for a straight line, more as it bends."""
        labels = [term.label for term in self._model.design.terms]
        return pd.Series(self._model.term_edf, labels, name="edf", copy=True)

    @property
    def sp(self) -> pd.Series:
        """The smoothing parameters, chosen or fixed, on mgcv's scale: its `full.sp`."""
        model = self._model
        return pd.Series(model.penalised.sp, model.design.penalty_names, name="sp", copy=True)

    @property
    def method(self) -> str:
        """The criterion that chose the smoothness: "GCV", "UBRE", "REML" or "ML"."""
        return self._model.selection.method

    @property
    def score(self) -> float:
        """The criterion's value. For REML and ML it is minus the log-likelihood."""
        return self._model.penalised.score

    @property
    def adj_r_squared(self) -> float:
        """The share of the response's variance explained, adjusted for the edf used."""
        return self._model.adj_r_squared

    @property
    def deviance_explained(self) -> float:
        """The share of the null deviance explained."""
        return self._model.deviance_explained

    def summary(self) -> Result:
        """Return mgcv's summary: parametric coefficients, a test of each smooth, and the fit.

        Examples
        --------
        >>> from nbglm import datasets, gam
        >>> print(gam("accel ~ s(times)", datasets.load("mcycle")).summary())  # doctest: +ELLIPSIS
        <BLANKLINE>
        Family: gaussian
        ...
                   edf Ref.df     F p-value
        s(times) 8.693  8.972 53.52  <2e-16 ***
        ...
        """
        return Result(tables.summary(self._model, self.tidy(parametric=True), self._warnings))

    def k_check(self, *, seed: Seed = None) -> Result:
        """Check whether each smooth's basis is large enough, as mgcv's `k.check` does.

        Parameters
        ----------
        seed : int or Generator, optional
            For the 400 shuffles of the residuals that give each p-value.

        Examples
        --------
        >>> from nbglm import datasets, gam
        >>> fit = gam("accel ~ s(times, k=4)", datasets.load("mcycle"))
        >>> fit.k_check(seed=1).to_frame().round(2)
                  k'   edf  k-index  p-value
        s(times)   3  2.98      0.4      0.0
        """
        self._need_smooths("check")
        return Result(tables.basis_check(self._model, generator(seed)))

    def tidy(
        self, *, parametric: bool = False, conf_int: bool = False, level: float = 0.95
    ) -> pd.DataFrame:
        """Return a row for each smooth: `term`, `edf`, `ref_df`, `statistic` and `p_value`.

        Parameters
        ----------
        parametric : bool
            Return the parametric coefficients instead, with the columns that `glm` gives.
        conf_int, level
            For those, whether to add `conf_low` and `conf_high`, and at what level.

        Examples
        --------
        >>> from nbglm import datasets, gam
        >>> gam("accel ~ s(times)", datasets.load("mcycle")).tidy().round(2)
               term   edf  ref_df  statistic  p_value
        0  s(times)  8.69    8.97      53.52      0.0
        """
        if parametric:
            return super().tidy(conf_int=conf_int, level=level)[: self._model.design.n_parametric]
        if conf_int:
            raise ArgumentError(
                "A smooth has a band, not an interval: see plot(). For the intervals of the other "
                "coefficients, add parametric=True."
            )
        return tables.smooth_frame(self._model)

    def _term_tests(self) -> Report:
        return tables.term_tests(self._model, self._warnings)

    def _term_charts(
        self, name: str | None, residuals: bool, rug: bool, level: float | None
    ) -> list[Chart]:
        model = self._model
        terms = model.design.terms if name is None else model.design.find(name)
        return [curves.chart(model, t, residuals=residuals, rug=rug, level=level) for t in terms]

    def _troubles(self) -> list[NbglmWarning]:
        return gam_troubles(self._model)

    def _describe(self) -> Report:
        return tables.brief(self._model, self._warnings)

    @cached_property
    def _names(self) -> pd.Index:
        return pd.Index([*self._model.frame.design.names, *self._model.design.names])

    @property
    def _n_parameters(self) -> float:
        return self._model.n_parameters

    @property
    def _anova_df_residual(self) -> float:
        """mgcv's: by the reference edf, less any allowance for the choice of smoothness."""
        model, found = self._model, self._model.penalised
        return model.n - float(found.reference_edf.sum()) - (found.corrected_edf - model.df)

    def _glance(self) -> dict[str, float]:
        return {
            "df": self._model.df,
            "adj_r_squared": self.adj_r_squared,
            "deviance_explained": self.deviance_explained,
            "score": self.score,
            **super()._glance(),
        }

    def _matrix(self, new: Encoded | None) -> Matrix:
        model = self._model
        if new is None:
            return model.problem.X
        warn_of_new_levels(model.frame, new.variables)
        return model.design.matrix(new.X, new.variables)

    def _predict_terms(self, new: Encoded | None, with_se: bool) -> dict[str, Predicted]:
        """As in mgcv, parametric terms are not centred, so all add up to η less the intercept."""
        model, X = self._model, self._matrix(new)
        design = model.frame.design
        spans = {
            t.label: np.flatnonzero(design.assign == j + 1) for j, t in enumerate(design.terms)
        }
        spans |= {term.label: np.r_[term.columns] for term in model.design.terms}
        shares: dict[str, Predicted] = {}
        for label, span in spans.items():
            own = X.take_columns(span)
            se = None
            if with_se:
                se = np.sqrt(own.row_norms(model.root[span])) * math.sqrt(model.dispersion)
            shares[label] = (own @ model.estimate.beta[span], se)
        return shares

    # What the bootstrap and the explorers ask of a smoother.

    def _term(self, label: str) -> SmoothTerm:
        return self._model.design.find(label)[0]

    def _curves(self) -> list[Curve]:
        model = self._model
        return [
            curves.curve(model, t) for t in model.design.terms if not t.request.has_random_margin
        ]

    def _curve_values(self, drawn: Sequence[Curve]) -> Floats:
        model, values = self._model, [np.empty(0)]
        for each in drawn:
            term = self._term(each.term)
            values.append(curves.along(model, term, each.grid) @ model.estimate.beta[term.columns])
        return np.concatenate(values)

    def _refit(
        self, *, rows: Ints | None = None, y: Floats | None = None, reselect: bool = False
    ) -> Self:
        """The bases stay as they are, so coefficients and centring compare between refits."""
        model, problem = self._model, self._model.problem
        if rows is not None:
            problem = problem.with_rows(rows)
        if y is not None:
            problem = replace(problem, response=replace(problem.response, y=y))
        sp = model.given_sp if reselect else model.penalised.sp
        refitted = GamModel.fit(
            model.frame, problem, model.design, model.selection, sp, with_score=False
        )
        if refitted.penalised.kept.size < model.penalised.kept.size:
            raise FitError("The resample cannot determine every coefficient.")
        return type(self)(refitted, self._call)

    def _smoothness_path(self, term: str) -> SmoothnessPath:
        def as_fit(model: GamModel) -> GamFit:
            if model is self._model:
                return self
            options = {**self._call.options, "sp": model.penalised.sp.tolist()}
            return GamFit(model, replace(self._call, options=options))

        return curves.smoothness_path(self._model, self._term(term), as_fit)
