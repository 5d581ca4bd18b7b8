"""Charts of the fitted mean against one predictor, with the others held fixed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm.contract import Differentiable, Indexed, Smooth, meets
from nbglm.core.arrays import Floats
from nbglm.display.chart import (
    Band,
    Chart,
    ChartGrid,
    Color,
    Layer,
    Line,
    Points,
    Segments,
    check_panels,
    jitter,
    panel_grid,
)
from nbglm.effects.estimates import MOST_COLORS, one_legend, wald_numbers
from nbglm.effects.prediction import predict
from nbglm.effects.predictors import (
    Predictor,
    all_predictors,
    find_predictor,
    fixed_predictors,
    mean_label,
)
from nbglm.effects.scales import limits_on
from nbglm.effects.surface import Explained, categories_of
from nbglm.errors import ArgumentError
from nbglm.inference.covariance import read_covariance

_SHARE_BINS = 10
_SUBTITLE_WIDTH = 75


def effect_charts(
    model: Explained, chosen: str | Sequence[str] | None, by: str | None, level: float, points: bool
) -> ChartGrid:
    if by is not None and not isinstance(by, str):
        raise ArgumentError('by takes the name of one predictor, as in by="g".')
    known = model.frame.predictors if meets(model, Smooth) else fixed_predictors(model)
    by = None if by is None else find_predictor(model, by, known)
    if chosen is None:
        names = [name for name in known if name != by]
    else:
        names = [find_predictor(model, name, known) for name in np.ravel(chosen).tolist()]
    check_panels(len(names), "predictors")
    if by in names:
        raise ArgumentError(f"by must be another predictor than {by}, which is on the x axis.")
    predictors = all_predictors(model)
    categories = categories_of(model)
    panels: list[int | None] = [None]
    if categories and (by or len(categories) > MOST_COLORS):  # the colours cannot serve for them
        panels = list(range(len(categories)))
        check_panels(len(names) * len(panels), "predictors")
    charts = [
        _effect_chart(model, dict(predictors), name, by, level, points, category)
        for name in names
        for category in panels
    ]
    if len(charts) == 1:
        return ChartGrid(charts)
    what = "probabilities" if categories else "mean"
    title = f"Fitted {what} and {100 * level:.6g}% confidence limits, other predictors held fixed"
    if categories:
        charts, title = one_legend(charts), title + "; rings are observed" * points
    return panel_grid([replace(chart, subtitle="") for chart in charts], title, share_y=True)


def _effect_chart(
    model: Explained,
    others: dict[str, Predictor],
    name: str,
    by: str | None,
    level: float,
    points: bool,
    category: int | None,
) -> Chart:
    """Chart the fitted mean, or one category's, with other predictors held at typical values."""
    own_offset = model.frame.array_offset
    x = others.pop(name)
    groups: list[tuple[str, dict[str, pd.Series], Any]]
    groups = _groups(others.pop(by)) if by else [("", {}, slice(None))]
    categories = categories_of(model)
    columns = [category or 0] * len(groups)
    legend = by or ""
    if categories and category is None:
        groups = [(label, {}, slice(None)) for label in categories]
        columns, legend = list(range(len(groups))), model.frame.response_label
    rows = {key: other.typical_row(model) for key, other in others.items()}
    held = {key: others[key].column.iloc[[row]] for key, row in rows.items()}
    remarks = [f"{key} = {others[key].spell(row)}" for key, row in rows.items()]
    y_label = mean_label(model)
    if category is not None:
        y_label = f"Probability of {categories[category]}"
    marks: list[Layer] = []
    curves: list[Layer] = []
    for number, (label, setting, members) in enumerate(groups):
        at, along = x.grid(members)
        offset = None if own_offset is None else np.full(len(at), np.median(own_offset))
        fixed = {key: value.repeat(len(at)) for key, value in {**held, **setting}.items()}
        new = {key: value.reset_index(drop=True) for key, value in {name: along, **fixed}.items()}
        mean, low, high = _band(model, new, offset, level, columns[number])
        color: Color = number if legend else "fit"
        shift = 0.0 if x.levels is None else 0.6 * ((number + 0.5) / len(groups) - 0.5)
        if points and categories:
            across, y = _observed_shares(model, x, members, columns[number])
            marks.append(Points(across + shift, y, color=color, shape="ring", size=0.9))
        elif points:
            data_x, data_y = observed(model, x)
            across = data_x[members] + shift
            if x.levels is not None:
                across += jitter(len(across), 0.2 / len(groups), 1)
            y = data_y[members] * rescaling(model, name, new, offset, members)
            # A crowd of points would hide the curve, and a handful must not be lost in its band.
            size = float(np.interp(len(data_y), [20, 150], [1.1, 0.7]))
            marks.append(Points(across, y, color=number if by else "data", size=size))
        if x.levels is None:
            marks.insert(0, Band(at, low, high, color=color))
            curves.append(Line(at, mean, color=color, label=label))
        else:
            curves.append(Segments(at + shift, low, at + shift, high, color=color))
            curves.append(
                Points(at + shift, mean, color=color, label=label, shape="diamond", size=1.4)
            )
    subtitle = _subtitle(level, remarks, bool(categories), points)
    if points and is_rescaled(model, name):
        y_label += " at that exposure" if remarks else " at the median exposure"
    axis = x.axis()
    if legend and x.levels is not None:  # room for the legend
        axis = replace(axis, limits=(-0.5, 1.25 * len(x.levels) - 0.5))
    return Chart(marks + curves, x=axis, y=y_label, subtitle=subtitle, legend_title=legend)


def _subtitle(level: float, remarks: Sequence[str], has_categories: bool, points: bool) -> str:
    """Say at what values the other predictors are held, if there is room."""
    start = f"{100 * level:.6g}% confidence"
    end = "; rings are observed shares" if has_categories and points else ""
    held = f", at {', '.join(remarks)}" if remarks else ""
    if len(start + held) > _SUBTITLE_WIDTH - 25 * bool(end):
        where = "held fixed" if has_categories else "at their median or commonest level"
        held = f", others {where}"
    return start + held + end


def _band(model: Explained, new: Any, offset: Floats | None, level: float, column: int) -> Floats:
    """Return the mean and its limits, which keep inside the range that a mean can have."""
    if meets(model, Indexed):
        band = predict(model, new, "response", False, "confidence", level, offset, None, None)
        return band[["fit", "lwr", "upr"]].to_numpy().T
    assert meets(model, Differentiable)
    encoded = model.encode(new, offset)
    mean, gradient = (values[:, column] for values in model.mean_gradient(encoded))
    errors = wald_numbers(np.column_stack([mean, gradient]), read_covariance(model), level, None)
    scale = "logit" if categories_of(model) else "log" if min(mean) > 0 else "identity"
    band = np.full((3, len(encoded.complete)), np.nan)
    band[:, encoded.complete] = mean, *limits_on(scale, mean, errors.high - mean)
    return band


def _groups(by: Predictor) -> list[tuple[str, dict[str, pd.Series], Any]]:
    """Return each curve's label, its value of `by`, and the rows that take its colour."""
    distinct = np.sort(pd.unique(by.values[~np.isnan(by.values)]))
    if len(distinct) > MOST_COLORS and by.levels is not None:
        raise ArgumentError(
            f"{by.name} has {len(distinct):,} levels, and only {MOST_COLORS} curves can be told "
            "apart. Put it on the x axis instead."
        )
    rows = by.level_rows()
    if len(distinct) > 5 and by.levels is None:
        rows = by.rows_at([0.1, 0.5, 0.9])
        rows = rows[np.unique(by.values[rows], return_index=True)[1]]
    nearest = np.abs(by.values[:, None] - by.values[rows]).argmin(axis=1)
    return [
        (by.spell(row), {by.name: by.column.iloc[[row]]}, nearest == number)
        for number, row in enumerate(rows)
    ]


def is_rescaled(model: Explained, name: str) -> bool:
    """Say whether the data are rates times an exposure, which the curve holds at one value."""
    is_log = meets(model, Indexed) and model.family.link.name == "log"
    has_exposure = is_log and model.frame.offset is not None
    return has_exposure and name not in model.frame.columns_in(model.frame.design.offsets)


def rescaling(model: Explained, name: str, new: Any, offset: Floats | None, members: Any) -> Any:
    """Return the factors that take some rows' counts to the exposure of the `new` rows."""
    own = model.frame.offset
    held = model.encode(new, offset).offset
    if own is None or held is None or not is_rescaled(model, name):
        return 1.0
    return np.exp(held[0] - own[members])


def observed(model: Explained, x: Predictor) -> tuple[Floats, Floats]:
    """Return the data, jittered where they would hide each other."""
    response = model.response
    y = np.where(response.weights > 0, response.y, np.nan)
    if meets(model, Indexed) and model.family.takes_trials:
        is_binary = not (response.y * (1 - response.y)).any()
        y = y + jitter(len(y), 0.03 * is_binary)
    distinct = np.sort(pd.unique(x.values[~np.isnan(x.values)]))
    if x.levels is None and len(distinct) <= min(len(y) / 3, 50):
        return x.values + jitter(len(y), 0.15 * np.diff(distinct).min(), 1), y
    return x.values, y


def _observed_shares(
    model: Explained, x: Predictor, members: Any, column: int
) -> tuple[Floats, Floats]:
    """Return a category's share of the data at each level, or in bins of near-equal count."""
    weights = np.where(np.isnan(x.values), 0, model.response.weights)[members]
    along, y = x.values[members][weights > 0], model.response.y[members, column][weights > 0]
    weights, edges = weights[weights > 0], np.unique(along)
    if x.levels is None and len(edges) > _SHARE_BINS:
        edges = np.quantile(along, np.linspace(0, 1, min(_SHARE_BINS, len(along) // 8 + 1) + 1)[1:])
    bins = np.unique(np.searchsorted(edges, along), return_inverse=True)[1]
    totals = np.bincount(bins, weights)
    return np.bincount(bins, weights * along) / totals, np.bincount(bins, weights * y) / totals
