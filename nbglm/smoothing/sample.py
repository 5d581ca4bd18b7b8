"""Reading the data and the settings of a scatterplot smoother."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats, Ints
from nbglm.errors import ArgumentTypeError, DataError
from nbglm.formula.data import Dataset, is_table, snapshot
from nbglm.formula.frame import ModelFrame, model_frame
from nbglm.formula.rows import PerRow
from nbglm.formula.syntax import Name, error_at
from nbglm.formula.tables import as_series
from nbglm.formula.values import Factor


@dataclass(frozen=True, eq=False)
class Sample:
    """The predictors, response and weights on the rows that are used.

    `centre` holds the predictors' medians in the first sample, which resampling leaves alone.
    """

    X: Floats
    y: Floats
    w: Floats
    labels: tuple[str, ...]
    centre: Floats

    def redrawn(self, rows: Ints | None, y: Floats | None) -> Sample:
        """The sample with a new response, or on resampled rows."""
        new = self if y is None else replace(self, y=y)
        if rows is None:
            return new
        return replace(new, X=new.X[rows], y=new.y[rows], w=new.w[rows])

    def along(self, column: int, grid: Floats) -> Floats:
        """Points that follow `grid` in one predictor, and hold the others at their medians."""
        points = np.tile(self.centre, (len(grid), 1))
        points[:, column] = grid
        return points


def pair_frame(x: Any, y: Any, weights: PerRow = None) -> ModelFrame:
    """Return the frame for two sequences, or for a formula and its data."""
    if isinstance(x, str):
        return model_frame(x, y, weights=weights)
    if isinstance(x, pd.DataFrame) and x.shape[1] == 1:
        x = x.iloc[:, 0]
    columns = as_series(x, "x"), as_series(y, "y")
    if len(columns[0]) != len(columns[1]):
        raise DataError(
            f"x and y must have the same length, but x has {len(columns[0]):,} values and y has "
            f"{len(columns[1]):,}."
        )
    names = [
        column.name if isinstance(column.name, str) and column.name.strip(". ") else default
        for column, default in zip(columns, "xy", strict=True)
    ]
    if names[0] == names[1]:
        names = ["x", "y"]
    # Only a Series that the user made has labels that mean anything.
    given = [
        column if isinstance(source, pd.Series) else column.array
        for column, source in zip(columns, (x, y), strict=True)
    ]
    formula = f"{Name(names[1]).label} ~ {Name(names[0]).label}"
    return model_frame(formula, dict(zip(names, given, strict=True)), weights=weights)


def predictors(variables: Mapping[str, Floats | Factor]) -> tuple[Floats, tuple[str, ...]]:
    """Return numeric variables side by side, with a label for each column."""
    columns, labels = [], []
    for label, values in variables.items():
        if isinstance(values, Factor):
            raise DataError(
                f"{label} holds text, categories or logical values, and a smoother needs numbers. "
                "Convert it, or use gam or backfit, which take factors beside smooth terms."
            )
        columns.append(values)
        name = label.strip("`") if label.count("`") == 2 and label[0] == label[-1] else label
        labels += [name] if values.ndim == 1 else [f"{name}{j + 1}" for j in range(values.shape[1])]
    return np.column_stack(columns).astype(float, copy=False), tuple(labels)


def read_sample(frame: ModelFrame, function: str, most: int) -> Sample:
    """Return a frame's numbers for a smoother that takes up to `most` predictors."""
    if frame.terms.offsets:
        raise error_at(
            frame.terms.offsets[0], f"{function} takes no offset. Subtract it from the response."
        )
    y = frame.response
    if y is None or isinstance(y, Factor) or y.ndim > 1:
        raise DataError(
            f"{function} needs one numeric response, and {frame.response_label} is not one. For "
            'two outcomes or counts of successes, use gam or backfit with family="binomial".'
        )
    X, labels = predictors(frame.variables) if frame.variables else (np.empty((0, 0)), ())
    if not 1 <= len(labels) <= most:
        takes = "one predictor" if most == 1 else f"one to {most} predictors"
        raise DataError(
            f"{function} takes {takes}, and the formula has {len(labels)}. For a sum of smooth "
            "terms, use gam or backfit."
        )
    values = y.astype(float)
    if (size := np.abs(values).max()) and not 1e-140 < size < 1e140:
        raise DataError(
            f"The values of {frame.response_label} are of size {size:.1g}, and their squares "
            "cannot be held. Rescale them."
        )
    w = np.ones(len(y)) if frame.weights is None else frame.weights
    centre = np.median(X, axis=0) if len(labels) > 1 else np.zeros(1)
    return Sample(X, values, w, labels, centre)


def new_data(frame: ModelFrame, new: Any) -> Dataset:
    """Return new rows. Bare values stand for the one column that the predictors are made from."""
    if is_table(new):
        return snapshot(new)
    if len(names := frame.predictors) != 1:
        raise ArgumentTypeError(
            f"Give the new rows as a data frame or a dict with the columns {', '.join(names)}."
        )
    return snapshot({names[0]: as_series(new, "The new values")})


def span_ladder(least: float, own: float) -> list[float]:
    """Return about 40 round spans, falling to `least`, with `own` among them."""
    spans = np.geomspace(max(2, 2 * least), least, 39)
    return sorted({own, *(float(f"{span:.2g}") for span in spans)}, reverse=True)
