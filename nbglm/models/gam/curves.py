"""The smooths of a GAM as curves and charts, and their paths from straight to rough."""

from __future__ import annotations

import math

import numpy as np
import scipy

from nbglm.contract import Curve, Setting, SmoothnessPath
from nbglm.core.arrays import Bools, Floats
from nbglm.core.gam.penalties import inverse_root
from nbglm.display.chart import Chart, Layer, Line, Points
from nbglm.errors import ArgumentError, FitError
from nbglm.formula.values import Factor
from nbglm.models.gam.design import SmoothTerm, points_of
from nbglm.models.gam.record import GamRecord
from nbglm.smoothing.charts import curve_chart, surface_chart, surface_grid
from nbglm.smoothing.terms import grid_over, points_along

_SETTINGS = 40


def _own_rows(model: GamRecord, term: SmoothTerm) -> slice | Bools:
    """The rows that a smooth applies to: those of its level, if it has one."""
    by = term.multiplier(model.frame.variables)
    return slice(None) if term.level is None or by is None else by > 0


def _own_points(model: GamRecord, term: SmoothTerm) -> Floats:
    points = points_of(term.request, model.frame.variables)
    own = points[_own_rows(model, term)]
    return own if np.ptp(own, axis=0).all() else np.vstack([own, points.min(0), points.max(0)])


def along(model: GamRecord, term: SmoothTerm, grid: Floats) -> Floats:
    """A smooth's columns along its first variable, with any others at their medians."""
    if len(term.request.variables) == 1:
        return term.smooth.basis(grid[:, None])
    return term.smooth.basis(points_along(_own_points(model, term), grid))


def _values_and_se(model: GamRecord, term: SmoothTerm, X: Floats) -> tuple[Floats, Floats]:
    se = np.linalg.norm(X @ model.root[term.columns], axis=1) * math.sqrt(model.dispersion)
    return X @ model.beta[term.columns], se


def _edf(model: GamRecord, term: SmoothTerm) -> float:
    return float(model.term_edf[model.design.terms.index(term)])


def curve(model: GamRecord, term: SmoothTerm) -> Curve:
    """A smooth along its first variable, with its partial residuals."""
    variables, rows = model.frame.variables, _own_rows(model, term)
    grid = grid_over(_own_points(model, term)[:, 0])
    values, se = _values_and_se(model, term, along(model, term, grid))
    x = points_of(term.request, variables)[rows, 0]
    # Each working residual is scaled by its precision, so that the points scatter evenly.
    by, precision = term.multiplier(variables), model.estimate.weights
    pull = (np.sqrt(precision) * model.working_residuals * (1 if by is None else np.sign(by)))[rows]
    mean_precision = np.mean((precision * (1 if by is None else by**2))[rows])
    y = along(model, term, x) @ model.beta[term.columns]
    y += pull / math.sqrt(mean_precision or 1)
    return Curve(term.label, term.request.variables[0], term.label, grid, values, se, x, y)


def _group_curves(model: GamRecord, term: SmoothTerm, numeric: Bools, subtitle: str) -> Chart:
    """Each group's curve along the first numeric variable, with any others at their medians."""
    names, points = term.request.variables, _own_points(model, term)
    first, *held = np.flatnonzero(numeric)
    x, beta = grid_over(points[:, first]), model.beta[term.columns]
    grid, lines = points_along(points, x, int(first)), []
    for codes in np.unique(points[:, ~numeric], axis=0):
        grid[:, ~numeric] = codes
        lines.append(Line(x, term.smooth.basis(grid) @ beta, width=0.6))
    groups = ":".join(np.array(names)[~numeric])
    notes = [
        subtitle,
        f"a curve for each {groups}",
        *(f"{names[j]} = {grid[0, j]:.3g}" for j in held),
    ]
    return Chart(lines, x=names[first], y=term.label, subtitle=", ".join(notes))


def chart(
    model: GamRecord, term: SmoothTerm, *, residuals: bool, rug: bool, level: float | None
) -> Chart:
    """A curve, a contour map, a curve for each group, or a random effect's normal quantile plot."""
    subtitle, beta = f"edf {_edf(model, term):.2f}", model.beta[term.columns]
    names = term.request.variables
    numeric = [not isinstance(model.frame.variables[name], Factor) for name in names]
    if term.smooth.is_random or not any(numeric):
        normal = scipy.special.ndtri((np.arange(beta.size) + 0.5) / beta.size)
        line = Line(normal, beta.mean() + beta.std() * normal, dashed=True)
        layers: list[Layer] = [line, Points(normal, np.sort(beta))]
        return Chart(layers, x="Normal quantiles", y=term.label, subtitle=subtitle)
    if not all(numeric):
        return _group_curves(model, term, np.array(numeric), subtitle)
    if len(names) == 1:
        drawn = curve(model, term)
        return curve_chart(drawn, residuals=residuals, rug=rug, level=level, subtitle=subtitle)
    points = _own_points(model, term)
    heights = term.smooth.basis(surface_grid(points)) @ beta
    return surface_chart(points, heights, names, title=term.label, subtitle=subtitle, rug=rug)


def _even_steps(model: GamRecord, penalty: int) -> Floats:
    """Values of one λ that spread a smooth's edf about evenly, from smooth to rough."""
    found, sp = model.penalised, model.penalised.sp.copy()
    sp[penalty] = reference = model.prepared.sp[penalty]
    E = found.penalties.scaled_root(sp)
    factor = inverse_root(found.information + E.T @ E)
    if factor is None:
        raise FitError("The data cannot determine this smooth at other settings. Lower k.")
    mapped = E[found.penalties.membership[:, penalty] > 0] @ factor[0]
    # At λ = t × reference, the direction with eigenvalue s keeps (1 − s)/(1 − s + ts) of its df.
    shares = np.linalg.eigvalsh(mapped @ mapped.T).clip(0, 1)
    logs = np.linspace(25, -20, 400)
    edf = ((1 - shares) / (1 - shares + np.exp(logs)[:, None] * shares)).sum(axis=1)
    targets = np.linspace(edf[0] + 0.01, edf[-1] - 0.05, _SETTINGS)
    return reference * np.exp(np.interp(targets, edf, logs))


def smoothness_path(model: GamRecord, term: SmoothTerm) -> SmoothnessPath:
    """Refit over a range of the term's first smoothing parameter, holding all the others."""
    penalty, sp = model.design.penalties_of(term).start, model.penalised.sp
    if not term.smooth.penalties or sp[penalty] == 0:
        raise ArgumentError(f"{term.label} is unpenalised, so it has no smoothness to vary.")
    drawn, steps = curve(model, term), _even_steps(model, penalty)
    X = along(model, term, drawn.grid)
    current = int(np.argmin(np.abs(np.log(steps / sp[penalty]))))
    steps[current] = sp[penalty]

    def at(position: int) -> GamRecord:
        if position == current:
            return model
        changed = np.where(np.arange(sp.size) == penalty, steps[position], sp)
        return model.fit(
            model.frame, model.problem, model.design, model.selection, changed,
            prepared=model.prepared,
        )  # fmt: skip

    settings = [
        Setting(float(step), _edf(fit, term), fit.penalised.score, *_values_and_se(fit, term, X))
        for step, fit in zip(steps, map(at, range(len(steps))), strict=True)
    ]
    optimum = int(np.argmin([setting.criterion for setting in settings]))
    least, was_chosen = settings[optimum].criterion, np.isnan(model.given_sp[penalty])
    if was_chosen and settings[current].criterion <= least + 1e-6 * abs(least):
        optimum = current
    return SmoothnessPath(drawn, "λ", model.selection.method, settings, current, optimum, at)
