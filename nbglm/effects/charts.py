"""Charts of the fitted mean against one predictor, with the others held fixed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nbglm.contract import Indexed
from nbglm.core.arrays import Floats, Ints
from nbglm.display.chart import (
    Axis,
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
    level_axis,
    panel_grid,
)
from nbglm.effects.prediction import predict
from nbglm.errors import ArgumentError, suggestion
from nbglm.formula.syntax import Name, names_in
from nbglm.formula.values import LOGICAL_LEVELS, Factor
from nbglm.formula.wording import listing

_GRID_POINTS = 150
_MOST_CURVES = 8  # the colours that can be told apart
_SUBTITLE_WIDTH = 75


@dataclass(frozen=True, eq=False)
class _Predictor:
    """A column on the rows used. For one with `levels`, `values` are their numbers."""

    name: str
    column: pd.Series
    values: Floats
    levels: Sequence[str] | None

    @classmethod
    def of(cls, model: Indexed, name: str) -> _Predictor:
        column = model.frame.data.series(name).iloc[model.frame.rows]
        found = model.frame.evaluate(Name(name))
        if isinstance(found, Factor):
            return cls(name, column, found.float_codes(), found.levels)
        values = np.asarray(found, dtype=float)
        if found.dtype == bool:
            return cls(name, column, values, LOGICAL_LEVELS)
        # Numbers that the formula turns into a level each have no meaning in between.
        counts = [
            len(variable.levels)
            for variable in model.frame.design.variables.values()
            if variable.levels is not None and name in names_in(variable.node)
        ]
        predictor = cls(name, column, values, None)
        # The column itself tells apart long identifiers that are equal as floats.
        if len(pd.unique(values[~np.isnan(values)])) > max([2, *counts]):
            return predictor
        codes, distinct = pd.factorize(column.to_numpy(dtype=object), sort=True)
        if len(distinct) > max([2, *counts]):
            return predictor
        labels = [predictor.spell(np.argmax(codes == code)) for code in range(len(distinct))]
        return cls(name, column, np.where(codes < 0, np.nan, codes), labels)

    def spell(self, row: Any) -> str:
        if self.levels is not None:
            return self.levels[int(self.values[row])]
        value = self.column.iloc[row]
        return f"{value:.4g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")

    def rows_at(self, shares: Any) -> Ints:
        """Return rows that hold these quantiles, so that every value is one that occurs."""
        order = np.argsort(self.values)[: np.count_nonzero(~np.isnan(self.values))]
        return order[(np.asarray(shares) * (len(order) - 1)).astype(int)]

    def level_rows(self) -> Ints:
        """Return a row for each level that occurs."""
        codes, rows = np.unique(self.values, return_index=True)
        return rows[~np.isnan(codes)]

    @cached_property
    def typical_row(self) -> int:
        """Return a row with the commonest level, or with the median."""
        if self.levels is None:
            return int(self.rows_at(0.5))
        commonest = np.bincount(self.values[~np.isnan(self.values)].astype(int)).argmax()
        return int(np.argmax(self.values == commonest))

    def grid(self, members: Any) -> tuple[Floats, pd.Series]:
        """Return positions along the axis, and the column's values there.

        A numeric grid spans only the rows of `members`, so that no curve runs far beyond its data.
        """
        if self.levels is not None:
            rows = self.level_rows()
        elif pd.api.types.is_numeric_dtype(self.column):
            own = self.values[members]
            own = own if np.nanmax(own) > np.nanmin(own) else self.values
            x = np.linspace(np.nanmin(own), np.nanmax(own), _GRID_POINTS)
            return x, pd.Series(x)
        else:
            rows = self.rows_at(np.linspace(0, 1, _GRID_POINTS))
        return self.values[rows], self.column.iloc[rows]

    def axis(self) -> Axis:
        if self.levels is not None:
            return level_axis(self.name, self.levels)
        if pd.api.types.is_numeric_dtype(self.column):
            return Axis(self.name)
        rows = self.rows_at([0, 0.5, 1])
        return Axis(self.name, ticks={self.values[row]: self.spell(row) for row in rows})


def _find_predictor(model: Indexed, name: Any) -> str:
    known = model.frame.predictors
    variable = model.frame.design.variables.get(name) if isinstance(name, str) else None
    if (
        name not in known
        and variable
        and len(inside := model.frame.columns_in([variable.node])) == 1
    ):
        return inside[0]
    if name not in known:
        raise ArgumentError(
            f'"{name}" is not a predictor of this model.{suggestion(str(name), known)} '
            f"Its predictors are {listing(known, 12)}."
        )
    return name


def effect_charts(
    model: Indexed, chosen: str | Sequence[str] | None, by: str | None, level: float, points: bool
) -> ChartGrid:
    if by is not None and not isinstance(by, str):
        raise ArgumentError('by takes the name of one predictor, as in by="g".')
    by = None if by is None else _find_predictor(model, by)
    if chosen is None:
        names = [name for name in model.frame.predictors if name != by]
    else:
        names = [_find_predictor(model, name) for name in np.ravel(chosen).tolist()]
    check_panels(len(names), "predictors")
    if by in names:
        raise ArgumentError(f"by must be another predictor than {by}, which is on the x axis.")
    needed = [*model.frame.predictors, *model.frame.columns_in(model.frame.design.offsets)]
    predictors = {name: _Predictor.of(model, name) for name in needed}
    charts = [_effect_chart(model, dict(predictors), name, by, level, points) for name in names]
    if len(charts) == 1:
        return ChartGrid(charts)
    title = f"Fitted mean and {100 * level:.6g}% confidence limits, other predictors held fixed"
    return panel_grid([replace(chart, subtitle="") for chart in charts], title, share_y=True)


def _effect_chart(
    model: Indexed,
    others: dict[str, _Predictor],
    name: str,
    by: str | None,
    level: float,
    points: bool,
) -> Chart:
    """Chart the fitted mean against a predictor, with the others held at typical values."""
    own_offset = model.frame.array_offset
    x = others.pop(name)
    groups = _groups(others.pop(by)) if by else [("", {}, slice(None))]
    rows = {key: other.typical_row for key, other in others.items()}
    held = {key: others[key].column.iloc[[row]] for key, row in rows.items()}
    remarks = [f"{key} = {others[key].spell(row)}" for key, row in rows.items()]
    data_x, data_y, y_label = _observed(model, x)
    marks: list[Layer] = []
    curves: list[Layer] = []
    for number, (label, setting, members) in enumerate(groups):
        at, along = x.grid(members)
        offset = None if own_offset is None else np.full(len(at), np.median(own_offset))
        columns = {key: value.repeat(len(at)) for key, value in {**held, **setting}.items()}
        new = {key: value.reset_index(drop=True) for key, value in {name: along, **columns}.items()}
        band = predict(model, new, "response", False, "confidence", level, offset, None, None)
        mean, low, high = band[["fit", "lwr", "upr"]].to_numpy().T
        color: Color = number if by else "fit"
        shift = 0.0 if x.levels is None else 0.6 * ((number + 0.5) / len(groups) - 0.5)
        if points:
            across = data_x[members] + shift
            if x.levels is not None:
                across += jitter(len(across), 0.2 / len(groups), 1)
            y = data_y[members] * _rescaling(model, name, new, offset, members)
            marks.append(Points(across, y, color=number if by else "data", size=0.7))
        if x.levels is None:
            marks.insert(0, Band(at, low, high, color=color))
            curves.append(Line(at, mean, color=color, label=label))
        else:
            curves.append(Segments(at + shift, low, at + shift, high, color=color))
            curves.append(
                Points(at + shift, mean, color=color, label=label, shape="diamond", size=1.4)
            )
    subtitle = f"{100 * level:.6g}% confidence"
    if remarks:
        subtitle += f", at {', '.join(remarks)}"
    if len(subtitle) > _SUBTITLE_WIDTH:
        subtitle = f"{100 * level:.6g}% confidence, others at their median or commonest level"
    if points and _is_rescaled(model, name):
        y_label += " at that exposure" if remarks else " at the median exposure"
    axis = x.axis()
    if by and x.levels is not None:  # room for the legend
        axis = replace(axis, limits=(-0.5, 1.25 * len(x.levels) - 0.5))
    return Chart(marks + curves, x=axis, y=y_label, subtitle=subtitle, legend_title=by or "")


def _groups(by: _Predictor) -> list[tuple[str, dict[str, pd.Series], Any]]:
    """Return each curve's label, its value of `by`, and the rows that take its colour."""
    distinct = np.sort(pd.unique(by.values[~np.isnan(by.values)]))
    if len(distinct) > _MOST_CURVES and by.levels is not None:
        raise ArgumentError(
            f"{by.name} has {len(distinct):,} levels, and only {_MOST_CURVES} curves can be told "
            f"apart. Put it on the x axis instead."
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


def _is_rescaled(model: Indexed, name: str) -> bool:
    """Say whether the data are rates times an exposure, which the curve holds at one value."""
    has_exposure = model.frame.offset is not None and model.family.link.name == "log"
    return has_exposure and name not in model.frame.columns_in(model.frame.design.offsets)


def _rescaling(model: Indexed, name: str, new: Any, offset: Floats | None, members: Any) -> Any:
    own = model.frame.offset
    held = model.encode(new, offset).offset
    if own is None or held is None or not _is_rescaled(model, name):
        return 1.0
    return np.exp(held[0] - own[members])


def _observed(model: Indexed, x: _Predictor) -> tuple[Floats, Floats, str]:
    """Return the data, jittered where they would hide each other, and the response's label."""
    response, label = model.response, model.mean_label
    y = np.where(response.weights > 0, response.y, np.nan)
    if model.family.takes_trials:
        is_binary = not (response.y * (1 - response.y)).any()
        y = y + jitter(len(y), 0.03 * is_binary)
    distinct = np.sort(pd.unique(x.values[~np.isnan(x.values)]))
    if x.levels is None and len(distinct) <= min(len(y) / 3, 50):
        return x.values + jitter(len(y), 0.15 * np.diff(distinct).min(), 1), y, label
    return x.values, y, label
