"""What the functions that pool rows, such as scale and ns, would give on all the partitions.

Each is first evaluated on a specimen that holds its argument's extremes, which checks the call and
settles whatever follows from the range. The function here then puts right the rest of its state.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.core.bases import Polynomial, orthonormal_polynomials
from nbglm.errors import FormulaError
from nbglm.formula.calls import Arguments
from nbglm.formula.functions.bases import FittedBasis
from nbglm.formula.values import is_logical
from nbglm.models.partitioned.ranks import Spread, at_ranks, quantiles


@dataclass(frozen=True, eq=False)
class Sample:
    """One column of numbers over all the partitions, without those beyond `low` and `high`."""

    spread: Spread
    low: float = -np.inf
    high: float = np.inf

    def over(self, work: Callable[[Floats], Any], merge: Callable[..., Any] = operator.add) -> Any:
        return self.spread(partial(_between, self.low, self.high, work), merge)

    @cached_property
    def totals(self) -> Any:
        """The count and the sum, in the extended precision that R uses."""
        return self.over(lambda x: np.array([len(x), x.sum(dtype=np.longdouble)], np.longdouble))

    @property
    def n(self) -> int:
        return int(self.totals[0])

    @property
    def mean(self) -> float:
        return float(self.totals[1] / self.totals[0])

    def variance(self, centre: float) -> float:
        return float(self.over(lambda x: np.sum((x - centre) ** 2))) / max(self.n - 1, 1)

    def quantiles(self, shares: Any) -> Floats:
        return quantiles(self.over, self.n, np.asarray(shares))


def _between(low: float, high: float, work: Callable[[Floats], Any], x: Floats) -> Any:
    x = x[(x >= low) & (x <= high)]  # which no NaN is
    return work(x) if len(x) else None


def _spline(call: Arguments, state: FittedBasis, x: Sample) -> FittedBasis:
    spline: Any = state.functions
    if "knots" in call or not len(spline.knots):
        return state
    x = Sample(x.spread, *spline.boundary_knots)
    # NumPy places the knots of data in memory, and so is left to interpolate here.
    places = (x.n - 1) * np.linspace(0, 1, len(spline.knots) + 2)[1:-1]
    ranks = np.column_stack([np.floor(places), np.ceil(places)]).astype(np.intp)
    knots = map(np.quantile, at_ranks(x.over, x.n, ranks), places % 1)
    return replace(state, functions=replace(spline, knots=np.array(list(knots))))


def _polynomials(call: Arguments, state: Any, *columns: Sample) -> Any:
    if isinstance(state, FittedBasis):
        return replace(state, functions=_polynomial(state.functions, columns[0]))
    return list(map(_polynomial, state, columns))


def _polynomial(rough: Any, x: Sample) -> Polynomial:
    """The recurrence needs only moments, so each partition sends a Gauss rule that has its own."""
    if rough.raw:
        return rough
    size, origin = rough.degree + 1, x.mean
    nodes, counts = x.over(
        lambda values: _gauss_rule(size, np.array([values - origin, np.ones(len(values))])),
        lambda a, b: _gauss_rule(size, np.hstack([a, b])),
    )
    _, centres, norms = orthonormal_polynomials(nodes, rough.degree, counts / counts.sum())
    return replace(
        rough, centres=tuple(np.add(centres, origin)), norms=tuple(norms), constant=x.n**-0.5
    )


def _gauss_rule(size: int, points: Floats) -> Floats:
    """Return `size` nodes and counts with the same moments (Golub and Welsch 1969)."""
    nodes, where = np.unique(points[0], return_inverse=True)
    counts = np.bincount(where, points[1])
    if len(nodes) <= size:
        return np.array([nodes, counts])
    _, centres, norms = orthonormal_polynomials(nodes, size, counts / counts.sum())
    nodes, vectors = scipy.linalg.eigh_tridiagonal(centres, norms[:-1])
    return np.array([nodes, counts.sum() * vectors[0] ** 2])


def _scale(call: Arguments, state: tuple[Floats, Floats], *columns: Sample) -> Any:
    centres, spreads = (np.broadcast_to(part, len(columns)) for part in state)

    def is_estimated(name: str) -> bool:
        return name not in call or (is_logical(call[name]) and call.flag(name))

    if is_estimated("center"):
        centres = np.array([x.mean for x in columns])
    if is_estimated("scale"):
        spreads = np.sqrt(list(map(Sample.variance, columns, centres)))
    return centres, spreads


_SUMMARIES: dict[str, Callable[[Sample], Any]] = {
    "mean": lambda x: x.mean,
    "sum": lambda x: x.totals[1],
    "var": lambda x: x.variance(x.mean),
    "sd": lambda x: np.sqrt(x.variance(x.mean)),
    "median": lambda x: x.quantiles([0.5]),
    "IQR": lambda x: np.ptp(x.quantiles([0.25, 0.75])),
}


def _summary(call: Arguments, state: Floats, *columns: Sample) -> Floats:
    x = columns[0]
    if len(columns) > 1 or call.number("trim", 0.0) != 0 or call.number("type", 7.0) != 7:
        raise not_by_partition(call.call.label)
    if call.name == "quantile":
        shares = call.vector("probs") if "probs" in call else np.linspace(0, 1, 5)
        return x.quantiles(np.clip(shares, 0, 1))
    return np.array(_SUMMARIES[call.name](x), dtype=float, ndmin=1)


def not_by_partition(label: str) -> FormulaError:
    return FormulaError(
        f'{label} depends on other rows than its own, in a way that engine="dask" cannot follow '
        "from one partition to the next. Work it out with Dask first, and make it a column."
    )


POOLING: dict[str, Callable[..., Any]] = {"ns": _spline, "bs": _spline, "scale": _scale}
POOLING |= dict.fromkeys(["poly", "polym"], _polynomials)
POOLING |= dict.fromkeys([*_SUMMARIES, "quantile"], _summary)
POOLING |= dict.fromkeys(["min", "max", "range", "cut"], lambda call, state, *columns: state)
"""Each gives the state on all the data, from the call, the specimen's state and its columns."""
