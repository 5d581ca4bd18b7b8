"""Building the frame, without any rows of totals at its foot."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from nbglm.core.arrays import Bools
from nbglm.data.columns import Conventions, typed_columns
from nbglm.data.grid import Grid, all_match, holds, is_text, joined, matches
from nbglm.data.layout import Layout

_TOTAL = r"(?i:(?:grand |sub-?)?totals?|totale|totaal|sum|summe|gesamt|итого|合計|合计):?"
_SUMMARY = re.compile(rf"{_TOTAL}|(?i:total .*|all|overall|mean|average|median|sd|min|max|n):?")


def build_frame(layout: Layout, given: Conventions, notes: list[str]) -> pd.DataFrame:
    body = layout.body
    end = len(body)
    while end > max(2, len(body) - 8) and _SUMMARY.fullmatch(_label(body, end - 1)):
        end -= 1
    remarks: list[str] = []
    if end < len(body):
        # A label in a numeric column would turn it into text.
        unlabelled = [_without_labels(column, end) for column in body.columns]
        trial = _frame(layout, replace(body, columns=unlabelled), given, [])
        if not any(_agreement(trial, end, row).any() for row in range(end, len(body))):
            end = len(body)
    frame = _frame(layout, body.take(slice(end)), given, remarks)
    if end == len(body) and _ends_in_bare_totals(frame):
        end, remarks = end - 1, []
        frame = _frame(layout, body.take(slice(end)), given, remarks)
    if end < len(body):
        more = " and what follows" if end + 1 < len(body) else ""
        notes.append(f"Left out {body.quote(end)}{more}, as a summary of the rows above.")
    notes += remarks + _other_totals(layout, frame, given)
    return frame


def _frame(layout: Layout, body: Grid, given: Conventions, notes: list[str]) -> pd.DataFrame:
    columns = typed_columns(body, layout.positions, given, notes)
    # Copying gathers the columns into blocks, and pandas complains of a frame with very many.
    frame = pd.DataFrame(columns, copy=len(columns) > 50)
    if layout.row_names is not None:
        labels = body.columns[layout.row_names]
        if all_match(labels, r"0|[1-9]\d{0,17}"):
            labels = labels.cast(pa.int64())
        frame.index = pd.Index(labels.to_pandas())
    return frame


def _label(body: Grid, row: int) -> str:
    cells = (column[row].as_py() for column in body.columns if is_text(column))
    return next(filter(None, cells), "")


def _without_labels(column: pa.Array, start: int) -> pa.Array:
    if not is_text(column):
        return column
    cells = ["" if _SUMMARY.fullmatch(cell) else cell for cell in column[start:].to_pylist()]
    return pa.concat_arrays([column[:start], pa.array(cells, pa.string())])


@np.errstate(over="ignore", invalid="ignore")
def _agreement(frame: pd.DataFrame, end: int, row: int, *, means: bool = True) -> Bools:
    """For each number in `row`, whether it is the sum or mean of its column up to `end`."""
    agrees = []
    for _, column in frame.select_dtypes("number").items():
        values = column.to_numpy()
        stated, is_finite = values[row], np.isfinite(values[:end])
        above = values[:end] if is_finite.all() else values[:end][is_finite]
        if np.isfinite(stated) and len(above):
            is_sum = np.isclose(
                stated, above.sum(dtype=float), rtol=1e-3 if means else 1e-6, atol=0
            )
            is_mean = means and np.isclose(stated, above.mean(), rtol=5e-3, atol=0)
            # A sum of one value, or the mean of a constant, is no evidence.
            agrees.append(bool(is_sum or is_mean) and stated not in above)
    return np.array(agrees, bool)


def _ends_in_bare_totals(frame: pd.DataFrame) -> bool:
    """A last row with no label counts as totals only if it holds nothing but sums."""
    last = len(frame) - 1
    numeric = [j for j, dtype in enumerate(frame.dtypes) if dtype.kind in "if"]
    if last < 4 or not _agreement(frame.iloc[:, numeric[:2]], last, last).any():
        return False
    agrees = _agreement(frame, last, last, means=False)
    # In a short table, one column adds up by chance too often.
    is_enough = len(agrees) >= 2 or last >= 10
    return bool(agrees.all() and is_enough and len(agrees) == frame.iloc[last].notna().sum())


def _other_totals(layout: Layout, frame: pd.DataFrame, given: Conventions) -> list[str]:
    for (name, j), dtype in zip(layout.positions.items(), frame.dtypes, strict=True):
        if dtype.kind in "biufM" or name in given.text:
            continue
        cells = layout.body.columns[j][: len(frame)]
        if holds(joined(cells), _TOTAL, pa.large_string()) and matches(cells, _TOTAL).any():
            row = layout.body.quote(int(matches(cells, _TOTAL).argmax()))
            return [
                f"Kept {row} as data, though it may be a total of other rows. Remove it, or pass "
                f'text="{name}" if it belongs.'
            ]
    return []
