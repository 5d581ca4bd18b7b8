"""The function `backfit`, and its fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Self

from nbglm.core.arguments import number, whole_number
from nbglm.core.irls import Problem
from nbglm.core.separation import edge_signs
from nbglm.core.smoothers.additive_terms import WeightedLoess
from nbglm.core.smoothers.local import rounding_in
from nbglm.diagnostics.troubles import aliasing, constant_response
from nbglm.display.chart import Chart
from nbglm.display.displayed import Result
from nbglm.display.report import Report
from nbglm.errors import ConvergenceWarning, FitWarning, NbglmWarning, SeparationWarning
from nbglm.fit.additive import AdditiveFit
from nbglm.fit.call import read_call
from nbglm.formula.response import code_response, read_family
from nbglm.formula.rows import PerRow
from nbglm.formula.wording import in_words
from nbglm.models.backfit import curves, tables
from nbglm.models.backfit.design import SPECIALS, with_smooths
from nbglm.models.backfit.model import BackfitModel


def backfit(
    formula: str,
    data: Any,
    family: str = "gaussian",
    *,
    link: str | None = None,
    variance: str | None = None,
    theta: float | None = None,
    weights: PerRow = None,
    subset: PerRow = None,
    offset: PerRow = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    tol: float = 1e-7,
    max_iter: int = 30,
    max_sweeps: int = 200,
    env: Mapping[str, Any] | None = None,
) -> BackfitFit:
    """Fit an additive model by backfitting, inside local scoring, as R's gam package does.

    You set each term's smoothness. To have it chosen from the data, use `gam`.

    Parameters
    ----------
    formula : str
        Ordinary terms, with smoothing splines `s(x, df = 4)`, whose df leave out the constant so
        that 1 is a line, and local regressions `lo(x, ..., span = 0.5, degree = 1)`.
    data, family, link, variance, theta, weights, subset, offset, contrasts, na_action, env
        As for `glm`.
    tol : float
        The relative change, in the smooths and in the deviance, at which to stop.
    max_iter : int
        The most iterations of local scoring.
    max_sweeps : int
        The most sweeps over the terms in each iteration.

    Examples
    --------
    >>> from nbglm import backfit, datasets
    >>> fit = backfit("Kyphosis ~ s(Age, 3) + s(Start, 2)", datasets.load("kyphosis"), "binomial")
    >>> round(fit.df_residual, 2)
    75.0
    """
    distribution = read_family(family, link, variance=variance, theta=theta)
    tol, max_iter = number("tol", tol, 0, 1e-8), whole_number("max_iter", max_iter)
    max_sweeps = whole_number("max_sweeps", max_sweeps, 1)
    frame, call = read_call(backfit, locals(), specials=SPECIALS)
    frame, smooths = with_smooths(frame)
    response, doubts = code_response(frame, distribution)
    problem = Problem(frame.X, response, distribution, frame.offset, tol, max_iter, alias_tol=1e-9)
    terms = [smooth.term(smooth.points(frame.variables)[0], smooths) for smooth in smooths]
    model = BackfitModel.fit(frame, problem, smooths, terms, max_sweeps)
    found = [
        aliasing(model),
        _narrow(model),
        constant_response(model) or _saturated(model) or _separation(model) or _unfinished(model),
    ]
    return BackfitFit(model, call, [*doubts, *filter(None, found)])


def _narrow(model: BackfitModel) -> NbglmWarning | None:
    pairs = zip(model.smooths, model.additive.smoothers, strict=True)
    labels = [s.label for s, each in pairs if isinstance(each, WeightedLoess) and each.singular]
    if not labels:
        return None
    return FitWarning(
        f"Some neighbourhoods of {in_words(labels)} have too few distinct points for their "
        "polynomial, so the fit there rests on a pseudoinverse. Use a larger span."
    )


def _saturated(model: BackfitModel) -> NbglmWarning | None:
    response = model.response
    if model.df_residual > 0.01:
        rounding = response.weights.sum() * (2 * rounding_in(response.y)) ** 2
        if not model.family.is_linear or model.deviance >= rounding:
            return None
        return FitWarning(
            "The fit is essentially perfect, so its standard errors and tests are rounding error. "
            f"Check that no predictor was computed from {model.frame.response_label}."
        )
    return FitWarning(
        f"The terms take {model.df:.3g} df and there are only {model.n} rows, so the standard "
        "errors and tests mean nothing. Use fewer df or larger spans."
    )


def _separation(model: BackfitModel) -> NbglmWarning | None:
    response, estimate = model.response, model.estimate
    at_edge = (edge_signs(model.family, response.y) != 0) & (response.weights > 0)
    # Counts and shares have units of their own, but a quasi family's response may have any.
    unit = 1.0 if model.family.fixed_dispersion else float(np.abs(response.y).max())
    rows = np.flatnonzero(at_edge & (np.abs(response.y - estimate.mu) < 1e-6 * unit))
    if not rows.size:
        return None
    # A steep curve also predicts some rows perfectly, but it does so with a bounded error.
    if not (count := int(np.sum(model.unit_variance()[rows] * unit > 50**2))):
        return None
    return SeparationWarning(
        f"Separation: {count:,} of {model.n:,} rows are predicted perfectly, so some of the fit is "
        "really infinite, and its standard errors and p-values mean nothing. Use fewer df or "
        "larger spans, or merge levels."
    )


def _unfinished(model: BackfitModel) -> NbglmWarning | None:
    if model.converged:
        return None
    if model.additive.sweeps[-1].change >= model.problem.tol:
        return ConvergenceWarning(
            f"Backfitting did not converge in {model.max_sweeps} sweeps, so the separate terms are "
            "not to be trusted. The usual cause is that one smooth can stand in for another. Look "
            "at trace(), then drop a term or raise max_sweeps."
        )
    return ConvergenceWarning(
        f"Local scoring did not converge in {model.problem.max_iter} iterations, so the fit is not "
        "to be trusted. Look at trace(), then use fewer df or raise max_iter."
    )


class BackfitFit(AdditiveFit, model=BackfitModel):
    """An additive model, as `backfit` returns it.

    As in R, `coef`, `se` and `vcov` are for the parametric terms and the linear part of each
    smooth. `df_residual` is n less their number and the smooths' nonlinear df.
    """

    _model: BackfitModel
    _term_test = "Rao"

    @property
    def edf(self) -> pd.Series:
        """Each smooth's degrees of freedom, its linear part included."""
        return pd.Series(self._model.term_df, self._model.labels, name="edf")

    def summary(self) -> Result:  # type: ignore[override]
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

    def _smooth_frame(self) -> pd.DataFrame:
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
        return [curves.chart(model, j, residuals=residuals, rug=rug, level=level) for j in chosen]

    def _describe(self) -> Report:
        return tables.brief(self._model, str(self._call), self.aic, self._warnings)

    def _at_smoothness(self, model: BackfitModel) -> Self:
        for old, new in zip(self._model.smooths, model.smooths, strict=True):
            if old != new:
                setting = f"df = {new.df:g}" if new.span is None else f"span = {new.span:g}"
                term = old.written(setting, *([f"degree = {old.degree}"] if old.degree > 1 else []))
                return self.update(model.frame.terms.formula.replace(old.label, term))
        return self
