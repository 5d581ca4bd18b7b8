"""Charts of what one predictor does: the fitted mean against it, and its partial residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats, Ints
from nbglm.display.chart import Axis, Band, Chart, ChartGrid, Color, Layer, Line, Points, Segments
from nbglm.errors import ArgumentError, suggestion
from nbglm.formula.syntax import Name, Node, names_in
from nbglm.formula.terms import Term
from nbglm.formula.values import LOGICAL_LEVELS, Factor
from nbglm.formula.wording import listing
from nbglm.inference.diagnostic_charts import added_variable, trend
from nbglm.inference.hypothesis import chosen_columns
from nbglm.inference.model import Model
from nbglm.models.parts.families import success_level

if TYPE_CHECKING:
    from nbglm.models.fits.fit import Fit

_GRID_POINTS = 150
_MOST_CURVES = 8  # the colours that can be told apart
_MOST_TICKS = 30
_MOST_PANELS = 24
_SUBTITLE_WIDTH = 75


@dataclass(frozen=True, eq=False)
class _Predictor:
    """A column on the rows used. For one with `levels`, `values` are their numbers."""

    name: str
    column: pd.Series
    values: Floats
    levels: Sequence[str] | None

    @classmethod
    def of(cls, model: Model, name: str) -> _Predictor:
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
            return _level_axis(self.name, self.levels)
        if pd.api.types.is_numeric_dtype(self.column):
            return Axis(self.name)
        rows = self.rows_at([0, 0.5, 1])
        return Axis(self.name, ticks={self.values[row]: self.spell(row) for row in rows})


def _level_axis(name: str, levels: Sequence[str]) -> Axis:
    step = 1 + (len(levels) - 1) // _MOST_TICKS
    ticks = {float(code): levels[code] for code in range(0, len(levels), step)}
    return Axis(name, ticks=ticks, limits=(-0.5, len(levels) - 0.5))


def _columns_in(model: Model, nodes: Sequence[Node]) -> list[str]:
    names = (name for node in nodes for name in names_in(node))
    return [name for name in dict.fromkeys(names) if name in model.frame.data]


def predictor_names(model: Model) -> list[str]:
    """Return the columns of the data that the terms use."""
    return _columns_in(model, [variable.node for variable in model.frame.design.variables.values()])


def _find_predictor(model: Model, name: Any) -> str:
    known = predictor_names(model)
    variable = model.frame.design.variables.get(name) if isinstance(name, str) else None
    if name not in known and variable and len(inside := _columns_in(model, [variable.node])) == 1:
        return inside[0]
    if name not in known:
        raise ArgumentError(
            f'"{name}" is not a predictor of this model.{suggestion(str(name), known)} '
            f"Its predictors are {listing(known, 12)}."
        )
    return name


def _jitter(count: int, width: float, seed: int = 0) -> Floats:
    """The seed is fixed, so that the same data always give the same picture."""
    return np.random.default_rng(seed).uniform(-width, width, count)


def _check_panels(count: int, what: str) -> None:
    if not count:
        raise ArgumentError(f"There are no {what} to plot.")
    if count > _MOST_PANELS:
        raise ArgumentError(f"That would be {count:,} panels. Name the {what} that you want.")


def _grid(charts: list[Chart], title: str, share_y: bool = False) -> ChartGrid:
    return ChartGrid(charts, columns=3 if len(charts) == 3 else None, title=title, share_y=share_y)


def effect_charts(
    fit: Fit, chosen: str | Sequence[str] | None, by: str | None, level: float, points: bool
) -> ChartGrid:
    model = fit._in_sample
    if by is not None and not isinstance(by, str):
        raise ArgumentError('by takes the name of one predictor, as in by="g".')
    by = None if by is None else _find_predictor(model, by)
    if chosen is None:
        names = [name for name in predictor_names(model) if name != by]
    else:
        names = [_find_predictor(model, name) for name in np.ravel(chosen).tolist()]
    _check_panels(len(names), "predictors")
    if by in names:
        raise ArgumentError(f"by must be another predictor than {by}, which is on the x axis.")
    needed = [*predictor_names(model), *_columns_in(model, model.frame.design.offsets)]
    predictors = {name: _Predictor.of(model, name) for name in needed}
    charts = [_effect_chart(fit, dict(predictors), name, by, level, points) for name in names]
    if len(charts) == 1:
        return ChartGrid(charts)
    title = f"Fitted mean and {100 * level:.6g}% confidence limits, other predictors held fixed"
    return _grid([replace(chart, subtitle="") for chart in charts], title, share_y=True)


def _effect_chart(
    fit: Fit, others: dict[str, _Predictor], name: str, by: str | None, level: float, points: bool
) -> Chart:
    """Chart the fitted mean against a predictor, with the others held at typical values."""
    model = fit._in_sample
    design = model.frame.design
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
        offset = np.full(len(at), _array_offset(fit)) if design.has_array_offset else None
        columns = {key: value.repeat(len(at)) for key, value in {**held, **setting}.items()}
        new = {key: value.reset_index(drop=True) for key, value in {name: along, **columns}.items()}
        band = fit.predict(new, "response", interval="confidence", level=level, offset=offset)
        mean, low, high = band[["fit", "lwr", "upr"]].to_numpy().T
        color: Color = number if by else "fit"
        shift = 0.0 if x.levels is None else 0.6 * ((number + 0.5) / len(groups) - 0.5)
        if points:
            across = data_x[members] + shift
            if x.levels is not None:
                across += _jitter(len(across), 0.2 / len(groups), 1)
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


def _array_offset(fit: Fit) -> float:
    """Return the median of the offset that was given as an array."""
    offset = fit._model.frame.evaluate(fit._call.options["offset"], "offset")
    return float(np.median(np.asarray(offset, dtype=float)))


def _is_rescaled(model: Model, name: str) -> bool:
    """Say whether the data are rates times an exposure, which the curve holds at one value."""
    has_exposure = model.problem.offset is not None and model.family.link.name == "log"
    return has_exposure and name not in _columns_in(model, model.frame.design.offsets)


def _rescaling(model: Model, name: str, new: Any, offset: Floats | None, members: Any) -> Any:
    own = model.problem.offset
    held = model.frame.design.encode(new, offset=offset).offset
    if own is None or held is None or not _is_rescaled(model, name):
        return 1.0
    return np.exp(held[0] - own[members])


def _observed(model: Model, x: _Predictor) -> tuple[Floats, Floats, str]:
    """Return the data, jittered where they would hide each other, and the response's label."""
    response, label = model.response, model.frame.response_label
    y = np.where(response.weights > 0, response.y, np.nan)
    if model.family.takes_trials:
        is_binary = not (response.y * (1 - response.y)).any()
        y = y + _jitter(len(y), 0.03 * is_binary)
        success = success_level(model.frame)
        label = f"Probability that {success}" if success else f"Probability of {label}"
        label = label if is_binary else "Proportion of successes"
    elif model.is_of_logits:
        label = "Empirical logit"
    distinct = np.sort(pd.unique(x.values[~np.isnan(x.values)]))
    if x.levels is None and len(distinct) <= min(len(y) / 3, 50):
        return x.values + _jitter(len(y), 0.15 * np.diff(distinct).min(), 1), y, label
    return x.values, y, label


def added_variable_charts(fit: Fit, chosen: str | Sequence[str] | None) -> ChartGrid:
    model = fit._model
    columns: Ints = np.flatnonzero(model.frame.design.assign)
    if chosen is not None:
        columns = chosen_columns(model, list(fit._names), chosen)
    columns = columns[~model.aliased[columns]]
    _check_panels(len(columns), "coefficients")
    return _grid([added_variable(model, j) for j in columns], "Added-variable plots")


def partial_residual_charts(fit: Fit, chosen: str | Sequence[str] | None) -> ChartGrid:
    terms = fit._model.frame.terms
    alone = [term for term in terms.droppable() if len(term.variables) == 1]
    wanted = alone
    if chosen is not None:
        wanted = [terms.terms[terms.find(str(label))] for label in np.ravel(chosen)]
    if terms.terms and (not alone or any(term not in alone for term in wanted)):
        raise ArgumentError(
            "A term in an interaction has no one curve, and so no partial residuals. Use "
            'plot_effect("x", by="g") or plot_added_variable().'
        )
    _check_panels(len(wanted), "terms")
    shares = fit._predict_terms(None, False)
    charts = [_partial_residual_chart(fit, term, shares[term.label][0]) for term in wanted]
    return _grid(charts, "Partial residuals")


def _partial_residual_chart(fit: Fit, term: Term, share: Floats) -> Chart:
    """Chart a term's centred `share` of the linear predictor, plus the working residuals."""
    model, node = fit._in_sample, term.variables[0]
    y = np.where(model.response.weights > 0, share + model.working_residuals, np.nan)
    values, label = model.frame.variables[node.label], node.label
    if isinstance(values, Factor):
        codes, rows = np.unique(values.codes, return_index=True)
        layers: list[Layer] = [
            Points(values.codes + _jitter(len(y), 0.2), y),
            Segments(codes - 0.3, share[rows], codes + 0.3, share[rows]),
        ]
        return Chart(layers, x=_level_axis(label, values.levels), y="Partial residual")
    if values.ndim > 1:  # a basis is drawn against its variable, if it has just one
        inside = _columns_in(model, [node])
        source = model.frame.evaluate(Name(inside[0])) if len(inside) == 1 else None
        is_numeric = isinstance(source, np.ndarray)
        values, label = (
            (np.asarray(source), inside[0]) if is_numeric else (share, f"Fitted {label}")
        )
    order = np.argsort(values)
    layers = [Points(values, y), Line(values[order], share[order], label="Fit")]
    layers += trend(model, values, y, "Lowess")
    return Chart(layers, x=label, y="Partial residual")
