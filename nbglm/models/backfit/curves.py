"""The smooth terms of a backfit, as curves and surfaces."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nbglm.contract import Curve, Predicted
from nbglm.core.arrays import Floats
from nbglm.core.smoothers.additive_terms import polynomial
from nbglm.core.smoothers.backfitting import Start
from nbglm.display.chart import Chart
from nbglm.errors import FormulaError, NbglmError
from nbglm.formula.parser import parse_expression
from nbglm.models.backfit.design import Smooth
from nbglm.models.backfit.record import BackfitRecord
from nbglm.smoothing.charts import curve_chart, surface_chart, surface_grid
from nbglm.smoothing.sample import span_ladder
from nbglm.smoothing.terms import grid_over, no_such_smooth, points_along


def find(model: BackfitRecord, name: str) -> int:
    """Return the number of the smooth with this label, or of the first with this variable."""
    labels, spelt = model.labels, str(name)
    with contextlib.suppress(FormulaError):
        spelt = parse_expression(spelt).label
    if spelt in labels:
        return labels.index(spelt)
    for j, smooth in enumerate(model.smooths):
        if spelt in (smooth.written(), *smooth.variables):
            return j
    raise no_such_smooth(spelt, labels)


def term_at(model: BackfitRecord, j: int, points: Floats, with_se: bool = False) -> Predicted:
    """Return a whole smooth term, its polynomial part centred on the fitted rows as in R."""
    degree, columns = model.smooths[j].degree, model.columns(j)
    X = polynomial(points, degree)
    if model.frame.design.intercept:
        X = X - polynomial(model.points(j), degree).mean(axis=0)
    se = np.sqrt(model.dispersion * np.sum((X @ model.root[columns]) ** 2, 1)) if with_se else None
    return model.with_nonlinear((X @ model.beta[columns], se), {j: points})


def curve(model: BackfitRecord, j: int) -> Curve:
    """Return a smooth on a grid, with its partial residuals."""
    smooth, points = model.smooths[j], model.points(j)
    grid = grid_over(points[:, 0])
    values, se = term_at(model, j, points_along(points, grid), with_se=True)
    assert se is not None
    partial = term_at(model, j, points)[0] + model.working_residuals
    name = smooth.points(model.frame.variables)[1][0]
    return Curve(smooth.label, name, smooth.label, grid, values, se, points[:, 0], partial)


def chart(
    model: BackfitRecord, j: int, *, residuals: bool, rug: bool, level: float | None
) -> Chart:
    """Return a curve, or contours for a smooth of several variables."""
    smooth, points, subtitle = model.smooths[j], model.points(j), f"{model.term_df[j]:.3g} df"
    if points.shape[1] == 1:
        drawn = curve(model, j)
        return curve_chart(drawn, residuals=residuals, rug=rug, level=level, subtitle=subtitle)
    heights = term_at(model, j, surface_grid(points))[0]
    names = smooth.points(model.frame.variables)[1]
    return surface_chart(points, heights, names, title=smooth.label, subtitle=subtitle, rug=rug)


def alternatives(model: BackfitRecord, j: int) -> list[Smooth]:
    """Return a smooth at up to 40 settings of rising df, its own among them."""
    smooth, points = model.smooths[j], model.points(j)
    if smooth.span is not None:
        terms = polynomial(points[:1], smooth.degree).shape[1] + 1
        spans = span_ladder(
            max((2 * terms + 2) / len(np.unique(points, axis=0)), 0.08), smooth.span
        )
        return [smooth if span == smooth.span else replace(smooth, span=span) for span in spans]
    own = smooth.df or float(model.term_df[j])
    top = min(max(20, 2 * own), len(np.unique(points)) - 1.5, model.df_residual / 2 + own)
    others = {
        float(f"{df:.2g}") for df in np.geomspace(1, top, 39 if model.family.is_linear else 24)
    }
    return [smooth if df == own else replace(smooth, df=df) for df in sorted({own, *others})]


def refit_each(model: BackfitRecord, j: int, smooths: Sequence[Smooth]) -> list[BackfitRecord]:
    """Fit the model with each of `smooths` as term j, out to the first that cannot be fitted.

    Each fit starts from its neighbour, and stops at the precision of a picture. One that
    needs many iterations from there is heading for separation.
    """
    problem, own = replace(model.problem, tol=1e-3, max_iter=6), smooths.index(model.smooths[j])
    terms = [smoother.term for smoother in model.additive.smoothers]
    fits = {own: model}
    for positions in (range(own - 1, -1, -1), range(own + 1, len(smooths))):
        last = model.additive
        for position in positions:
            chosen = [*model.smooths[:j], smooths[position], *model.smooths[j + 1 :]]
            start = Start(last.estimate.eta, last.parts, last.smoothers)
            with contextlib.suppress(NbglmError):
                terms[j] = smooths[position].term(model.points(j), chosen)
                fit = model.fit(model.frame, problem, chosen, terms, model.max_sweeps, start)
                if fit.estimate.converged and fit.df_residual > 1:
                    fits[position], last = fit, fit.additive
            if position not in fits:
                break
    return [fits[position] for position in sorted(fits)]
