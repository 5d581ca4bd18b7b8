"""The columns of the data that a model uses, as factors or as numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm.contract import Categorical, Indexed, Linked, Model, Smooth, meets
from nbglm.core.arrays import Floats, Ints
from nbglm.display.chart import Axis, level_axis
from nbglm.errors import ArgumentError, suggestion
from nbglm.formula.design import Variable
from nbglm.formula.parser import parse_formula
from nbglm.formula.syntax import Name, names_in
from nbglm.formula.values import LOGICAL_LEVELS, Factor
from nbglm.formula.wording import listing

_GRID_POINTS = 150


@dataclass(frozen=True, eq=False)
class Predictor:
    """A column on the rows used. For one with `levels`, `values` are their numbers."""

    name: str
    column: pd.Series
    values: Floats
    levels: Sequence[str] | None

    @classmethod
    def of(cls, model: Model, name: str) -> Predictor:
        column = model.frame.data.series(name)
        column = column.iloc[model.frame.rows].reset_index(drop=True)
        found = model.frame.evaluate(Name(name))
        if isinstance(found, Factor):
            if found.codes.min() < 0:  # the formula gives a gap a meaning, as addNA does
                codes = np.where(found.codes < 0, len(found.levels), found.codes)
                found = Factor(codes, (*found.levels, "<NA>"))
            return cls(name, column, found.float_codes(), found.levels)
        values = np.asarray(found, dtype=float)
        if found.dtype == bool:
            return cls(name, column, values, LOGICAL_LEVELS)
        # Numbers that the formula turns into a level each have no meaning in between.
        most = max([2, *(len(variable.levels or ()) for variable in uses(model, name))])
        predictor = cls(name, column, values, None)
        # The column itself tells apart long identifiers that are equal as floats.
        if any(pd.Series(some).nunique() > most for some in (values[:1000], values)):
            return predictor
        codes, distinct = pd.factorize(column, sort=True)
        if len(distinct) > most:
            return predictor
        labels = [spell(value, 15 if column.dtype == float else 7) for value in distinct]
        return cls(name, column, np.where(codes < 0, np.nan, codes), labels)

    def as_number(self, model: Model) -> Predictor | None:
        """Return it without levels, unless it or the formula allows nothing in between them."""
        if self.levels is None:
            return self
        is_number = model.frame.design.memory.kinds[self.name] in ("numbers", "dates")
        if not is_number or any(variable.levels for variable in uses(model, self.name)):
            return None
        values = np.asarray(model.frame.evaluate(Name(self.name)), dtype=float)
        return replace(self, values=values, levels=None)

    def as_classes(self, model: Model) -> Predictor:
        """Give a number the levels of its classes, if the formula uses it only as in cut(x, 3)."""
        found = uses(model, self.name)
        if self.levels is not None or len(found) != 1:
            return self
        classes = model.frame.variables[found[0].node.label]
        if not isinstance(classes, Factor) or model.frame.columns_in([found[0].node])[1:]:
            return self
        return replace(self, values=classes.float_codes(), levels=classes.levels)

    def spell(self, row: Any) -> str:
        if self.levels is not None:
            return self.levels[int(self.values[row])]
        return spell(self.column.iloc[row])

    def rows_at(self, shares: Any) -> Ints:
        """Return rows that hold these quantiles, so that every value is one that occurs."""
        order = np.argsort(self.values)[: np.count_nonzero(~np.isnan(self.values))]
        return order[(np.asarray(shares) * (len(order) - 1)).astype(int)]

    def level_rows(self) -> Ints:
        """Return a row for each level that occurs."""
        first = pd.Series(self.values).dropna().drop_duplicates().sort_values()
        return np.asarray(first.index)

    def typical_row(self, model: Model) -> int:
        """Return a row with the commonest level, or with the median.

        A row counts for as many cases as it has, in a model of categories or of trials.
        """
        has_cases = meets(model, Categorical) or (
            meets(model, Linked) and model.family.takes_trials
        )
        rows = np.flatnonzero(~np.isnan(self.values))
        cases = model.response.weights[rows] if has_cases else np.ones(len(rows))
        if self.levels is not None:
            return int(
                np.argmax(self.values == np.bincount(self.values[rows].astype(int), cases).argmax())
            )
        order = np.argsort(self.values[rows])
        return int(rows[order[np.searchsorted(cases[order].cumsum(), cases.sum() / 2)]])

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


def spell(value: Any, digits: int = 4) -> str:
    """Write a value of a column. A whole number keeps all its digits."""
    if isinstance(value, bool | np.bool_):
        return LOGICAL_LEVELS[int(value)]
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if 10**digits <= abs(float(value)) < 1e15 else f"{value:.{digits}g}"
    return str(value).removesuffix(" 00:00:00")


def mean_label(model: Model) -> str:
    """Say what a model's mean is, for an axis."""
    if meets(model, Indexed):
        return model.mean_label
    label = model.frame.response_label
    return f"Probability of {label}" if meets(model, Categorical) else label


def uses(model: Model, name: str) -> list[Variable]:
    """Return the variables of the formula that are made from a column."""
    return [v for v in model.frame.design.variables.values() if name in names_in(v.node)]


def all_predictors(model: Model) -> dict[str, Predictor]:
    """Return every column that new rows need, those of the offsets too."""
    frame = model.frame
    names = dict.fromkeys([*frame.predictors, *frame.columns_in(frame.design.offsets)])
    return {name: Predictor.of(model, name) for name in names}


def fixed_predictors(model: Model) -> list[str]:
    """Return the names of the predictors, less those that have only random effects."""
    design = model.frame.design
    nodes = [node for term in design.terms for node in term.variables]
    if meets(model, Smooth):
        nodes += [v.node for v in design.variables.values() if not v.accepts_new_levels]
    return model.frame.columns_in(nodes)


def random_predictors(model: Model) -> list[str]:
    """Return the names of the predictors that have only random effects."""
    frame = model.frame
    others = {*fixed_predictors(model), *frame.columns_in(frame.design.offsets)}
    return [name for name in frame.predictors if frame.specials and name not in others]


def leaves_out_random(model: Model) -> bool:
    """Say whether the formula has terms such as (1 | g), which the model matrix lacks."""
    return bool(model.frame.random)


def find_predictor(model: Model, name: Any, known: Sequence[str] | None = None) -> str:
    """Return the column that a name, or a variable such as factor(cyl), stands for."""
    frame = model.frame
    known = fixed_predictors(model) if known is None else known
    variable = frame.design.variables.get(name) if isinstance(name, str) else None
    if name not in known and variable and len(inside := frame.columns_in([variable.node])) == 1:
        name = inside[0]
    if name in known:
        return str(name)
    others = f"Its predictors are {listing(known, 12)}." if known else "It has no predictors."
    in_formula = leaves_out_random(model) and name in names_in(parse_formula(frame.formula).right)
    if in_formula or name in random_predictors(model):
        raise ArgumentError(f'"{name}" has only random effects, which average to zero. {others}')
    raise ArgumentError(
        f'"{name}" is not a predictor of this model.{suggestion(str(name), known)} {others}'
    )
