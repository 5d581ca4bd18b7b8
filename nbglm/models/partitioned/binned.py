"""Binned residuals over partitions, in the very bins that sorting all the rows would give."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats
from nbglm.diagnostics.binned import (
    TIED,
    BinnedResiduals,
    Bins,
    default_count,
    first_ranks,
    read_variable,
)
from nbglm.errors import ArgumentError, FitWarning, warn
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.groups import names_several
from nbglm.formula.rows import as_expression
from nbglm.formula.scope import Memory
from nbglm.formula.syntax import Call, Node
from nbglm.formula.values import LOGICAL_LEVELS, Factor, as_numbers, as_vector, is_logical, take
from nbglm.inference.tabulated import counted_rows
from nbglm.models.partitioned.model import PartitionedModel, Piece, not_in_memory
from nbglm.models.partitioned.ranks import at_ranks
from nbglm.models.partitioned.survey import Survey


class PartitionedBins(BinnedResiduals):
    """Average residuals in bins, with ±2 standard-error bounds. It displays as its plot."""

    def explore(self) -> NoReturn:
        """There is no slider, since each number of bins takes passes over the data."""
        not_in_memory()


def bin_partitions(model: PartitionedModel, by: Any, bins: int | None) -> BinnedResiduals:
    data = model.frame.data
    for text in counted_rows(model, "a binned plot"):
        warn(FitWarning(text))
    if not isinstance(by, str | int | None):
        raise ArgumentError('With engine="dask", by must name a column, or be an R expression.')
    is_own = by in (None, "fitted", "linear_predictor", "link") and by not in data
    if is_own or not isinstance(by, str) or names_several(by, data):
        label = read_variable(model.whole.piece(model.frame), by)[1]  # which refuses the last two
        return PartitionedBins(_Pairs(model, partial(_own, by), label, slack=TIED), bins)
    source, env = model.rows.survey.source, model.rows.survey.env
    node = as_expression(by, Evaluator(data))
    survey = Survey.of(source, [node], env)
    value = as_vector(survey.evaluator().variable(node), "by")
    levels: Sequence[str] | None = LOGICAL_LEVELS if is_logical(value) else None
    if isinstance(value, Factor):
        node = Call("factor", (node,), ("",))
        survey = Survey.of(source, [node], env)
        levels = survey.memory([node]).levels[node.label][0]
    variable = partial(_evaluated, node, survey.memory([node]))
    if isinstance(value, Factor) and levels:  # only those of the rows in use get a place
        used = sorted(model.reduce(partial(_codes, variable), operator.or_, survey.names))
        variable, levels = partial(_renumbered, variable, used), [levels[int(j)] for j in used]
    return PartitionedBins(_Pairs(model, variable, by, levels, survey.names), bins)


def _own(by: object, piece: Piece) -> Floats:
    return piece.mu if by in (None, "fitted") else piece.eta


def _evaluated(node: Node, memory: Memory, piece: Piece) -> Floats:
    scope = Evaluator(piece.frame.data, memory=memory)
    value = take(as_vector(scope.variable(node)), piece.frame.rows)
    if isinstance(value, Factor):
        scope.check_known(node, value)
        return value.float_codes()
    return as_numbers(value)


def _codes(variable: Callable[[Piece], Floats], piece: Piece) -> set[float]:
    return set(pd.Series(variable(piece)).dropna().unique())


def _renumbered(variable: Callable[[Piece], Floats], used: Sequence[float], piece: Piece) -> Floats:
    codes = variable(piece)
    return np.where(np.isnan(codes), np.nan, np.searchsorted(used, codes))


@dataclass(frozen=True, eq=False)
class _Pairs:
    """A fit's residuals beside a `variable`, whose values are tied if within a share `slack`."""

    model: PartitionedModel
    variable: Callable[[Piece], Floats]
    label: str
    levels: Sequence[str] | None = None
    names: Collection[str] = ()
    slack: float = 0.0

    def _reduce(self, work: Callable[[Floats, Floats], Any], *merge: Any) -> Any:
        return self.model.reduce(partial(_on_pairs, self.variable, work), *merge, also=self.names)  # type: ignore[misc]

    @cached_property
    def _counts(self) -> Any:
        return self._reduce(lambda x, residuals: np.array([len(x), np.isinf(x).sum()]))

    def __len__(self) -> int:
        return int(self._counts[0])

    @property
    def n_missing(self) -> int:
        return self.model.n - len(self)

    @property
    def is_finite(self) -> bool:
        return not self._counts[1]

    def binned(self, count: int | None) -> Bins:
        def spread(work: Callable[[Floats], Any], merge: Any) -> Any:
            return self._reduce(lambda x, residuals: work(x), merge)

        if self.levels is None:
            ranks = first_ranks(len(self), default_count(len(self)) if count is None else count)
            edges = at_ranks(spread, len(self), ranks)
            edges -= self.slack * np.abs(edges)
        else:
            edges = np.arange(float(len(self.levels)))
        found = self._reduce(partial(_in_bins, edges), lambda a, b: _pooled(pd.concat([a, b])))
        n, x, total, squares, low, high = (found[name].to_numpy() for name in found)
        return Bins(x / n, total / n, n, low, high, 2 * np.sqrt(squares / np.maximum(n - 1, 1) / n))


def _on_pairs(
    variable: Callable[[Piece], Floats], work: Callable[[Floats, Floats], Any], piece: Piece
) -> Any:
    x = variable(piece)
    used = (piece.response.weights > 0) & ~np.isnan(x)
    return work(x[used], piece.residuals("response")[used])


def _in_bins(edges: Floats, x: Floats, residuals: Floats) -> pd.DataFrame:
    rows = {"n": 1, "x": x, "total": residuals, "squares": 0.0, "low": x, "high": x}
    return _pooled(pd.DataFrame(rows, np.searchsorted(edges, x, side="right")))


def _pooled(parts: pd.DataFrame) -> pd.DataFrame:
    """Join the parts of each bin. `squares` are about a part's own mean, and then the bin's."""
    bins = parts.groupby(level=0)
    shift = parts["total"] / parts["n"] - bins["total"].transform("sum") / bins["n"].transform(
        "sum"
    )
    parts = parts.assign(squares=parts["squares"] + parts["n"] * shift**2)
    ways = dict.fromkeys(parts, "sum") | {"low": "min", "high": "max"}
    return parts.groupby(level=0).agg(ways)
