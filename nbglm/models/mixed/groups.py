"""A panel for each group: its data, its own fitted curve, and that of a typical group."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nbglm.core.arrays import Floats, Ints
from nbglm.display.chart import Axis, Chart, ChartGrid, Layer, Line, Points, check_panels
from nbglm.effects.charts import is_rescaled, observed, rescaling
from nbglm.effects.predictors import Predictor, all_predictors, find_predictor, fixed_predictors
from nbglm.errors import ArgumentError, choose
from nbglm.formula.data import snapshot
from nbglm.formula.random_terms import RandomTerm
from nbglm.formula.wording import listing
from nbglm.models.mixed.model import MixedModel
from nbglm.widgets.payload import padded

_USUAL_GROUPS, _COLUMNS = 20, 5


def group_charts(
    model: MixedModel,
    name: str | None,
    by: str | None,
    groups: Sequence[Any] | str | None,
) -> ChartGrid:
    """Do the work of a fit's `plot_groups`."""
    terms = {term.bar.group: term for term in model.random}
    term = terms[next(iter(terms)) if by is None else choose("by", by, terms)]
    slopes = (node for each in model.random for t in each.design.terms for node in t.variables)
    known = list(dict.fromkeys([*model.frame.columns_in(slopes), *fixed_predictors(model)]))
    if not known:
        raise ArgumentError("The model has no predictor to draw along. See ranef for its groups.")
    in_bars = model.frame.columns_in(node for each in model.random for node in each.bar.variables)
    others = {name: Predictor.of(model, name) for name in in_bars} | all_predictors(model)
    x = others.pop(known[0] if name is None else find_predictor(model, name, known))
    across, y = observed(model, x)
    axis, own_offset, charts = _shared_axis(x), model.frame.array_offset, []
    codes = _chosen(term, groups)
    columns = min(len(codes), _COLUMNS)
    size = (max(2.0, 7.5 / columns), 1.8 if columns > 3 else 2.8)
    for code in codes:
        members = np.flatnonzero(term.groups.codes == code)
        at, along = x.grid(members)
        new = {x.name: along.reset_index(drop=True), **_held(model, others, members, len(at))}
        offset = None if own_offset is None else np.full(len(at), np.median(own_offset[members]))
        typical, own = _curves(model, new, offset, members)
        layers: list[Layer] = [
            Line(at, typical, color="guide", dashed=True),
            Line(at, own),
            Points(across[members], y[members] * rescaling(model, x.name, new, offset, members)),
        ]
        title = f"{term.bar.group} {term.groups.levels[code]}"
        charts.append(Chart(layers, x=axis, subtitle=title, size=size))
    label = model.mean_label + " at its median exposure" * is_rescaled(model, x.name)
    title = f"{label}; a typical group is dashed"
    if groups is None and len(codes) < len(term.groups.levels):
        title += f" ({len(codes)} of {len(term.groups.levels):,})"
    return ChartGrid(charts, columns=columns, title=title, share_y=True)


def _curves(
    model: MixedModel, new: Any, offset: Floats | None, members: Ints
) -> tuple[Floats, Floats]:
    """Return the means without any effects, and with those that all a group's rows share."""
    data = snapshot(new)
    rows = model.encode(data, offset)
    typical = own = rows.X @ model.beta + (0 if rows.offset is None else rows.offset)
    for number, term in enumerate(model.random):
        if not np.ptp(codes := term.groups.codes[members]):
            own = own + term.encode(data)[0] @ model.mixed.effects(number)[codes[0]]
    return model.family.link.inverse(typical), model.family.link.inverse(own)


def _chosen(term: RandomTerm, groups: Any) -> list[int]:
    """Return the groups that are named, or else all of them or an even sample."""
    levels = list(term.groups.levels)
    if groups is None:
        places = np.linspace(0, len(levels) - 1, min(len(levels), _USUAL_GROUPS))
        return [round(place) for place in places]
    names = [str(group) for group in np.ravel(groups)]
    check_panels(len(names), "groups")
    if absent := [name for name in names if name not in levels]:
        raise ArgumentError(
            f'{term.bar.group} has no level "{absent[0]}". Its levels are {listing(levels)}.'
        )
    return [levels.index(name) for name in names]


def _held(
    model: MixedModel, predictors: Mapping[str, Predictor], members: Ints, count: int
) -> dict[str, Any]:
    """Repeat each predictor's median or commonest level within a group."""
    held = {}
    for name, each in predictors.items():
        within = np.full_like(each.values, np.nan)
        within[members] = each.values[members]
        row = replace(each, values=within).typical_row(model)
        held[name] = each.column.iloc[[row] * count].reset_index(drop=True)
    return held


def _shared_axis(x: Predictor) -> Axis:
    axis = x.axis()
    return replace(axis, limits=axis.limits or padded(x.values))
