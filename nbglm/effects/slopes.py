"""The slope of a model in one numeric predictor, through all the terms that use it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from nbglm.contract import Indexed, Model, meets
from nbglm.core.arrays import Floats
from nbglm.effects.predictors import Predictor, uses
from nbglm.effects.surface import Rows, Surface
from nbglm.formula.syntax import Call, Chain, Name, Node, names_in, walk

# Near the cube root of the rounding error, which suits a central difference. It is no short
# decimal, since a float32 column takes such a number for one of its own and rounds it.
_STEP = np.pi / 3e5
_ROUNDING = {"cut", "round", "signif", "floor", "ceiling", "trunc", "sign", "findInterval"}
_ROUNDING |= {"as.integer", "factor", "as.factor"}


def average_slope(surface: Surface, x: Predictor, rows: Rows) -> Floats:
    """Average the slope in `x`. The value is NaN if the slope is infinite at any of the rows."""
    low, high = np.nanquantile(x.values[:: 1 + len(x.values) // 10_000], [0.25, 0.75])
    spread = float(high - low or np.nanstd(x.values) or 1)

    def moved(some: Rows, by: Floats | float) -> Rows:
        return some.with_column(x.name, _shifted(some.data[x.name], by))

    if _is_linear(surface.model, x.name):  # so that a difference of any width is exact
        return surface.average_slope(rows, rows, moved(rows, spread), spread)
    # Steps shrink towards zero, where logarithms and roots bend sharply, and they stay inside
    # the data's range, beyond which a term may not be defined.
    start = np.nan_to_num(_numbers(rows.data[x.name], x))
    size = np.abs(start)
    step = _STEP * np.where(size > 0, np.clip(10 * size, 1e-6 * spread, spread), spread)
    step = np.maximum(step, 1e-11 * size)
    least, most = np.nanmin(x.values), np.nanmax(x.values)
    below = np.where((start >= least) & (start - step < least), 0.0, -step)
    above = np.where((start <= most) & (start + step > most) & (below < 0), 0.0, step)
    inward = np.where(above > 0, step, -step) / 100
    if _jumps(surface.model, x.name):
        # Of two short steps beside a row, a jump can be in only one, whose change is the larger.
        a, b, c = (surface.values(moved(rows, k * inward)) for k in (1, 2, 3))
        below = inward * np.where(np.abs(b - a).max(axis=1) <= np.abs(c - b).max(axis=1), 1, 2)
        above = below + inward
    else:  # a one-sided difference needs a shorter step
        below, above = (np.where(below * above == 0, end / 100, end) for end in (below, above))
    width = (start + above) - (start + below)  # rounded as the moved values are
    found = surface.average_slope(rows, moved(rows, below), moved(rows, above), width)
    edge = np.flatnonzero((start == least) | (start == most) | (start == 0))
    if edge.size:
        edge = edge[:: 1 + edge.size // 5000]
        a, b, c = (surface.values(moved(rows[edge], k * inward[edge])) for k in (1, 17, 33))
        # Over equal steps, a finite slope gives equal changes, and sqrt(x) at 0 does not.
        is_steep = np.abs(b - a) > 1.02 * np.abs(c - b) + 1e-11 * (1 + np.abs(a))
        found[rows.groups[edge[is_steep.any(axis=1)]], :, 0] = np.nan
    return found


def notes(model: Model, name: str, found: Floats) -> list[str]:
    """Say what a reader of these slopes must know."""
    said = []
    if _jumps(model, name):
        said.append(
            f"The model jumps at some values of {name}, and its slope leaves those jumps out. "
            "marginal_means() with at= compares values on either side."
        )
    if np.isnan(found[..., 0]).any():
        said.append(
            f"The slope in {name} is infinite at some rows, as a square root's is at 0, so it has "
            "no average. marginal_means() with at= compares chosen values."
        )
    return said


def _jumps(model: Model, name: str) -> bool:
    """Say whether the formula compares, cuts or rounds a number."""
    nodes = [variable.node for variable in uses(model, name)] + list(model.frame.design.offsets)
    parts = (part for node in nodes for part in walk(node) if name in names_in(part))
    return any(map(_is_step, parts))


def _is_step(node: Node) -> bool:
    if isinstance(node, Chain):
        return not set(node.operators) <= set("+-*/^")
    return isinstance(node, Call) and node.function in _ROUNDING


def _is_linear(model: Model, name: str) -> bool:
    frame = model.frame
    others = [*frame.design.offsets, *(special.call for special in frame.specials)]
    return (
        meets(model, Indexed)
        and all(isinstance(variable.node, Name) for variable in uses(model, name))
        and name not in frame.columns_in(others)
    )


def _is_time(column: pd.Series) -> bool:
    inferred = pd.api.types.infer_dtype(column.iloc[:100]) if column.dtype == object else ""
    return column.dtype.kind in "Mm" or inferred.startswith(("date", "timedelta"))


def _numbers(column: pd.Series, x: Predictor) -> Floats:
    """Return values of a predictor in the units of its own, which for dates are days."""
    if not _is_time(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    first = int(np.nanargmin(x.values))
    days = (_shifted(column, 0) - _shifted(x.column.iloc[[first]], 0).iloc[0]) / pd.Timedelta("1D")
    return np.asarray(days, dtype=float) + x.values[first]


def _shifted(column: pd.Series, by: Floats | float) -> pd.Series:
    if not _is_time(column):
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan) + by, copy=False)
    is_span = pd.api.types.infer_dtype(column.iloc[:100]).startswith("timedelta")
    times = pd.to_timedelta(column) if is_span else pd.to_datetime(column)
    return times + np.round(np.multiply(by, 86_400e9)).astype("timedelta64[ns]")
