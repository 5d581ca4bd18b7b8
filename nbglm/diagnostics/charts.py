"""Charts of residuals: R's panels, calibration, added variables and partial residuals."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from nbglm.contract import Linear, Model
from nbglm.core.arrays import Floats, Ints
from nbglm.core.distributions import critical_value
from nbglm.core.smoothers.lowess import Lowess
from nbglm.diagnostics import influence
from nbglm.diagnostics.binned import bin_starts
from nbglm.diagnostics.goodness import in_fitted_order, is_ungrouped
from nbglm.display.chart import (
    Axis,
    Chart,
    ChartGrid,
    Labels,
    Layer,
    Line,
    Points,
    Rug,
    Rule,
    Segments,
    check_panels,
    jitter,
    level_axis,
    panel_grid,
)
from nbglm.display.numbers import format_general
from nbglm.errors import ArgumentError, DataError, choose
from nbglm.formula.syntax import Name
from nbglm.formula.terms import Term
from nbglm.formula.values import Factor
from nbglm.inference.hypothesis import chosen_columns

_SMOOTHED_ROWS = 20_000
_LABELLED = 3
_COOK_LEVELS = (0.5, 1.0)
_TWO_CURVES = "0/1 data always give two curves: see binned_residuals()"


def trend(model: Linear, x: Floats, y: Floats, label: str = "") -> list[Layer]:
    """Return a lowess line. As in R it is robust only for least squares: a rare 1 is no outlier."""
    rows = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if rows.size > _SMOOTHED_ROWS:
        rows = np.random.default_rng(0).choice(rows, _SMOOTHED_ROWS, replace=False)
    if rows.size < 5 or not (width := np.ptp(x[rows])) > 1e-10 * np.abs(x[rows]).max():
        return []
    smooth = Lowess(x[rows], 2 / 3, 0.01 * float(width))
    values = smooth.robust(y[rows], 3 if model.family.is_linear else 0)[0]
    return [Line(smooth.knots, values, color="alert", label=label, width=0.8)]


def normal_quantiles(n: int, shift: float = 0.5) -> Floats:
    return np.asarray(scipy.special.ndtri((np.arange(n) + 1 - shift) / (n + 1 - 2 * shift)))


def wilson_limits(share: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Return Wilson's interval for a proportion, which stays inside 0 and 1. `spread` is z²/n."""
    centre = (share + spread / 2) / (1 + spread)
    reach = np.sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
    return centre - reach, centre + reach


def named_rows(model: Model, x: Floats, y: Floats, extremity: Floats) -> Labels:
    """Label the most extreme rows by the data's index."""
    size = np.where(np.isfinite(x) & np.isfinite(y), np.nan_to_num(np.abs(extremity)), 0)
    count = min(_LABELLED, len(size))
    rows = np.argpartition(size, -count)[-count:]
    rows = rows[np.argsort(-size[rows])][: np.count_nonzero(size)]
    return Labels(x[rows], y[rows], [str(label) for label in model.frame.index[rows]])


def _names(model: Linear) -> tuple[str, str]:
    """Return what to call the linear predictor and a standardized residual."""
    if model.family.is_linear:
        return "Fitted value", "standardized residual"
    return "Linear predictor", "std. Pearson residual"


def _padded(values: Floats) -> tuple[float, float]:
    """Return limits for an axis that the data set, whatever the guide lines do."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = 0.08 * (high - low) or 1.0
    return low - margin, high + margin


def _residuals_panel(model: Linear) -> Chart:
    y = np.where(model.response.weights > 0, model.residuals("pearson"), np.nan)
    label = "Residual" if model.frame.weights is None else "Weighted residual"
    return Chart(
        [
            Rule(y=[0.0]),
            Points(model.eta, y),
            *trend(model, model.eta, y),
            named_rows(model, model.eta, y, y),
        ],
        x=_names(model)[0],
        y=label if model.family.is_linear else "Pearson residual",
        title="Residuals against fitted",
        subtitle=_TWO_CURVES if is_ungrouped(model) else "",
    )


def _normal_panel(model: Linear) -> Chart:
    y = influence.standardized(model, model.residuals("deviance"))
    order = np.argsort(y)[: np.count_nonzero(~np.isnan(y))]
    x = np.full_like(y, np.nan)
    x[order] = normal_quantiles(len(order), 3 / 8 if len(order) <= 10 else 1 / 2)  # R's ppoints
    low, high = np.quantile(y[order], [0.25, 0.75])
    ends = x[order[[0, -1]]]
    label = "Standardized residual" if model.family.is_linear else "Std. deviance residual"
    line = (low + high) / 2 + ends * (high - low) / (2 * scipy.special.ndtri(0.75))
    return Chart(
        [
            Line(ends, line, color="guide", dashed=True, width=0.6),
            Points(x, y),
            named_rows(model, x, y, y),
        ],
        x="Normal quantile",
        y=Axis(label, limits=_padded(y)),
        title="Normal Q-Q",
        subtitle="0/1 data are not expected to follow the line" if is_ungrouped(model) else "",
    )


def _scale_panel(model: Linear) -> Chart:
    y = np.sqrt(np.abs(influence.standardized(model, model.residuals("pearson"))))
    return Chart(
        [Points(model.eta, y), *trend(model, model.eta, y), named_rows(model, model.eta, y, y)],
        x=_names(model)[0],
        y=Axis(f"√|{_names(model)[1]}|", limits=(0, 1.08 * np.nanmax(y) or 1)),
        title="Scale and location",
    )


def _leverage_panel(model: Linear) -> Chart:
    y = influence.standardized(model, model.residuals("pearson"))
    x = np.where(np.isnan(y), np.nan, model.hat)
    right = min(1.08 * np.nanmax(x), 1) or 1
    low, high = _padded(y)
    hat = np.linspace(right / 200, right, 200)
    layers: list[Layer] = [Rule(y=[0.0])]
    drawn = []
    for level in _COOK_LEVELS:
        reach = np.sqrt(level * model.df * (1 - hat) / hat)
        curves = [sign * reach for sign in (-1, 1) if low < sign * reach[-1] < high]
        layers += [Line(hat, curve, color="fit", dashed=True, width=0.6) for curve in curves]
        if curves:
            drawn.append(f"{level:g}")
    distance = influence.cooks_distance(model)
    layers += [Points(x, y), *trend(model, x, y), named_rows(model, x, y, distance)]
    label = _names(model)[1]
    return Chart(
        layers,
        x=Axis(
            f"Leverage (curves: Cook's distance {' and '.join(drawn)})" if drawn else "Leverage",
            limits=(0, right),
        ),
        y=Axis(label[0].upper() + label[1:], limits=(low, high)),
        title="Residuals against leverage",
    )


def _cook_panel(model: Linear) -> Chart:
    y, x = influence.cooks_distance(model), np.arange(len(model.mu), dtype=float)
    layers: list[Layer] = [Points(x, y, size=0.7), named_rows(model, x, y, y)]
    if len(x) <= 1000:
        layers.insert(0, Segments(x, np.zeros_like(x), x, y, color="data", width=0.4))
    return Chart(layers, x=Axis("Position", integer=True), y="Cook's distance", title="Influence")


PANELS: dict[str, Callable[[Linear], Chart]] = {
    "residuals": _residuals_panel,
    "qq": _normal_panel,
    "scale": _scale_panel,
    "cooks": _cook_panel,
    "leverage": _leverage_panel,
}
"""In the order of the numbers that R's plot.lm gives them."""


def panels(model: Linear, which: Any) -> ChartGrid:
    """Return the panels that `which` names or numbers."""
    numbered: dict[Any, str] = dict(enumerate(PANELS, start=1))
    items: Any = [1, 2, 3, 5] if which is None else which
    items = [items] if isinstance(items, str) or not np.iterable(items) else list(items)
    chosen = [choose("which", numbered.get(item, item), PANELS) for item in items]
    if not chosen:
        raise ArgumentError('which names no panel. Give one such as "qq", or leave it out.')
    if np.isnan(influence.standardized(model, model.residuals("pearson"))).all():
        raise DataError("The model fits every row exactly, so it has no residuals to plot.")
    return ChartGrid([PANELS[name](model) for name in chosen])


def calibration(model: Linear, bins: int | None, level: float) -> Chart:
    """Plot the mean response against the mean fitted value, in bins of fitted value."""
    family = model.family
    mu, y, weights = in_fitted_order(model)
    if bins is None:
        size = weights.sum() if family.takes_trials else len(mu)
        bins = min(int(np.clip(math.sqrt(size) / 2, 4, 20)), len(mu))
    starts = bin_starts(mu, bins)
    total = np.add.reduceat(weights, starts)
    fitted, observed, variance = (
        np.add.reduceat(weights * values, starts) / total for values in (mu, y, family.variance(mu))
    )
    spread = critical_value(level) ** 2 * model.dispersion / total
    if family.takes_trials:
        low, high = wilson_limits(observed, spread)
    else:
        low, high = (observed + sign * np.sqrt(spread * variance) for sign in (-1, 1))
    low = np.maximum(low, family.mean_range[0])
    ends = [min(low.min(), mu[0]), max(high.max(), mu[-1])]
    words = ("probability", "proportion") if family.takes_trials else ("mean", "mean")
    return Chart(
        [
            Line(ends, ends, color="guide", dashed=True, width=0.6),
            Segments(fitted, low, fitted, high, width=0.7),
            Points(fitted, observed, color="fit"),
            Rug(mu),
        ],
        x=f"Fitted {words[0]}",
        y=f"Observed {words[1]}",
        title="Calibration",
        subtitle=f"{len(starts):,} bins with {100 * level:.6g}% intervals",
        size=(5.2, 4.6),
    )


def added_variable_charts(model: Linear, chosen: str | Sequence[str] | None) -> ChartGrid:
    columns: Ints = np.flatnonzero(model.frame.design.assign)
    if chosen is not None:
        columns = chosen_columns(model, chosen)
    columns = columns[~model.aliased[columns]]
    check_panels(len(columns), "coefficients")
    return panel_grid([added_variable(model, j) for j in columns], "Added-variable plots")


def partial_residual_charts(model: Linear, chosen: str | Sequence[str] | None) -> ChartGrid:
    terms = model.frame.terms
    alone = [term for term in terms.droppable() if len(term.variables) == 1]
    wanted = alone
    if chosen is not None:
        wanted = [terms.terms[terms.find(str(label))] for label in np.ravel(chosen)]
    if terms.terms and (not alone or any(term not in alone for term in wanted)):
        raise ArgumentError(
            "A term in an interaction has no one curve, and so no partial residuals. Use "
            'plot_effect("x", by="g") or plot_added_variable().'
        )
    check_panels(len(wanted), "terms")
    shares = model.term_shares(None, False)
    charts = [_partial_residual_chart(model, term, shares[term.label][0]) for term in wanted]
    return panel_grid(charts, "Partial residuals")


def _partial_residual_chart(model: Linear, term: Term, share: Floats) -> Chart:
    """Chart a term's centred `share` of the linear predictor, plus the working residuals."""
    node = term.variables[0]
    y = np.where(model.response.weights > 0, share + model.residuals("working"), np.nan)
    values, label = model.frame.variables[node.label], node.label
    if isinstance(values, Factor):
        codes, rows = np.unique(values.codes, return_index=True)
        layers: list[Layer] = [
            Points(values.codes + jitter(len(y), 0.2), y),
            Segments(codes - 0.3, share[rows], codes + 0.3, share[rows]),
        ]
        return Chart(layers, x=level_axis(label, values.levels), y="Partial residual")
    if values.ndim > 1:  # a basis is drawn against its variable, if it has just one
        inside = model.frame.columns_in([node])
        source = model.frame.evaluate(Name(inside[0])) if len(inside) == 1 else None
        if isinstance(source, np.ndarray):
            values, label = source.astype(float), inside[0]
        else:
            values, label = share, f"Fitted {label}"
    order = np.argsort(values)
    layers = [Points(values, y), Line(values[order], share[order], label="Fit")]
    layers += trend(model, values, y, "Lowess")
    return Chart(layers, x=label, y="Partial residual")


def added_variable(model: Linear, column: int) -> Chart:
    """Plot the response against one column, each with the other columns regressed out.

    For a GLM it is the last weighted regression. Both are scaled by the root of the weights, so
    the least-squares slope of the points is the coefficient.
    """
    root, weights = model.estimate.solution.root, model.estimate.weights
    # Xv/v_j is column j's residual, where v is that column of (X'WX)⁻¹.
    v = root @ root[column]
    scale = np.where(weights > 0, np.sqrt(weights), np.nan)
    x = scale * (model.problem.X @ (v / v[column]))
    slope = model.estimate.beta[column]
    residuals = scale * model.working_residuals
    y = residuals + slope * x
    ends = np.array([np.nanmin(x), np.nanmax(x)])
    response = model.frame.response_label if model.family.is_linear else "Working response"
    return Chart(
        [Points(x, y), Line(ends, slope * ends), named_rows(model, x, y, x * residuals)],
        x=f"{model.frame.design.names[column]} | others",
        y=f"{response} | others",
        subtitle=f"slope {format_general(slope, 3).strip()}",
    )
