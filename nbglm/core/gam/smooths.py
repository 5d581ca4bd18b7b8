"""Smooth terms: a basis, its scaled penalties and the constraints that make it identifiable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate

import numpy as np
import scipy

from nbglm._limits import check_limit
from nbglm.core.arrays import EPSILON, Floats, Ints
from nbglm.core.gam.bases import Basis, RandomEffect, Recombined, Tensor
from nbglm.core.gam.margins import BUILDERS, BY_VALUES, Evaluated, Margin, random_effect
from nbglm.core.gam.penalties import split_by_penalty
from nbglm.core.matrix import Coded, Matrix, Part
from nbglm.errors import FormulaError

GRID_SIZE = 1000


@dataclass(frozen=True, eq=False)
class Smooth:
    """One smooth of a model. A factor `by` variable gives one for each level.

    Attributes
    ----------
    variables : what the smooth is a function of; smooths that share one may be nested
    null_dimension : how many of its functions no penalty touches
    """

    label: str
    variables: tuple[str, ...]
    basis: Basis
    size: int
    null_dimension: int
    is_random: bool = False

    @property
    def penalties(self) -> tuple[Floats, ...]:
        return self.basis.penalties

    def columns(self, x: Floats, by: Floats | None = None) -> Part:
        """The smooth's part of the design matrix at the points `x`."""
        inner = self.basis.inner if isinstance(self.basis, Recombined) else None
        return times(inner.coded(x) if isinstance(inner, RandomEffect) else self.basis(x), by)


def times(part: Part, by: Floats | None) -> Part:
    """Multiply each row by its value of a `by` variable."""
    if by is None:
        return part
    if isinstance(part, Coded):
        return Coded(part.codes, part.coding, part.scaled(by))
    return part * by[:, None]


def _tensor(margins: Sequence[Margin], x: Floats, shares: Floats, interaction: bool) -> Evaluated:
    edges = [0, *accumulate(margin.dimension for margin in margins)]
    spans = tuple(map(slice, edges, edges[1:]))
    made = []
    for margin, span in zip(margins, spans, strict=True):
        one = BUILDERS[margin.kind](margin, x[:, span], shares)
        one = one.centred() if interaction else one
        if margin.dimension == 1 and margin.kind not in BY_VALUES:
            # With values at even steps for coefficients, a penalty is one on slices of the surface.
            steps = np.linspace(x[:, span].min(), x[:, span].max(), one.X.shape[1])
            values = one.basis(steps[:, None])
            if np.linalg.cond(values) < 1e10:  # The inverse then keeps six digits.
                one = one.recombined(np.linalg.inv(values), one.null_dimension)
        made.append(one)
    sizes = [one.X.shape[1] for one in made]
    size, label = math.prod(sizes), margins[0].label
    check_limit("columns", size, f"{label} asks for {size:,} basis functions", "Lower k.")
    check_limit("cells", size * len(x), f"{label} needs {size * len(x):,} numbers", "Lower k.")
    penalties, null_dimension = [], 1
    for j, (margin, one) in enumerate(zip(margins, made, strict=True)):
        null_dimension *= sizes[j] if margin.fixed else one.null_dimension
        if not margin.fixed:
            factors: list[Floats] = [np.eye(k) for k in sizes]
            factors[j] = one.basis.penalties[0] / np.linalg.norm(one.basis.penalties[0], 2)
            penalties.append(reduce(np.kron, factors))
    basis = Tensor(tuple(one.basis for one in made), spans, tuple(penalties))
    centre = not interaction and all(one.needs_centring for one in made)
    return Evaluated(basis, basis(x), shares, null_dimension, centre)


def discretise(x: Floats) -> tuple[Floats, Ints]:
    """Round a variable to at most `GRID_SIZE` values. Return them, and each row's position."""
    if np.unique(x).size <= GRID_SIZE:
        return np.unique(x, return_inverse=True)
    grid = np.linspace(x.min(), x.max(), GRID_SIZE)
    cells = np.rint((x - grid[0]) / (grid[1] - grid[0])).astype(np.intp)
    occupied = np.bincount(cells) > 0
    return grid[occupied], (np.cumsum(occupied) - 1)[cells]


def spline_smooth(
    function: str,
    variables: tuple[str, ...],
    margins: Sequence[Margin],
    x: Floats,
    *,
    centre: bool = True,
    select: bool = False,
    discrete: bool = False,
) -> tuple[Smooth, Part]:
    """Set up the term ``s``, ``te`` or ``ti`` on the points `x`, and return it with its columns.

    `select` adds a penalty on the functions that the others leave alone. `discrete` rounds a
    single variable to a grid, so that its columns need not be stored.
    """
    codes, shares = None, np.full(len(x), 1 / len(x))
    if discrete and x.shape[1] == 1 and not margins[0].levels:
        grid, codes = discretise(x[:, 0])
        x, shares = grid[:, None], np.bincount(codes) / len(x)
    if function == "s":
        made = BUILDERS[margins[0].kind](margins[0], x, shares)
    else:
        made = _tensor(margins, x, shares, interaction=function == "ti")
    fixed = all(margin.fixed for margin in margins)
    # mgcv's scaling, which gives the smoothing parameters their meaning: ‖S‖₁ = ‖X‖∞².
    target = (np.abs(made.X) @ np.ones(made.X.shape[1])).max() ** 2
    scaled = tuple(S * (target / np.linalg.norm(S, 1)) for S in made.basis.penalties)
    made = made.with_penalties(() if fixed else scaled)
    made = made.centred() if centre else made
    size = made.X.shape[1]
    null_dimension = size if fixed else made.null_dimension
    if select and null_dimension and not fixed:
        null = split_by_penalty(made.basis.penalties, null_dimension)[1]
        made, null_dimension = made.with_penalties((*made.basis.penalties, null @ null.T)), 0
    smooth = Smooth(margins[0].label, variables, made.basis, size, null_dimension)
    return smooth, made.X if codes is None else Coded(codes, made.X)


def random_smooth(variables: tuple[str, ...], margin: Margin, x: Floats) -> tuple[Smooth, Part]:
    """Set up ``s(..., bs="re")``: independent normal coefficients with one variance."""
    effect = random_effect(margin)
    part = effect.coded(x)
    target = np.abs(part.scaled(np.ones(len(x)))).max() ** 2 or 1.0
    basis = Recombined.with_penalties(effect, (target * np.eye(effect.size),))
    return Smooth(margin.label, variables, basis, effect.size, 0, is_random=True), part


def _independent_columns(earlier: Floats, later: Floats) -> Ints:
    """The columns of `later` to keep so that none of its functions is in `earlier`'s span."""
    lengths = np.linalg.norm(earlier, axis=0)
    span = scipy.linalg.orth(earlier / np.where(lengths > 0, lengths, 1))
    R, order = scipy.linalg.qr(later - span @ (span.T @ later), mode="r", pivoting=True)
    # The fit works with cross-products, in which a remainder below √ε is lost.
    floor = math.sqrt(EPSILON) * np.linalg.norm(later)
    return np.sort(order[: np.count_nonzero(np.abs(R.diagonal()) > floor)])


def constrain_nested(
    smooths: Sequence[Smooth], parts: Sequence[Part], n_rows: int, has_constant: bool
) -> tuple[list[Smooth], list[Part]]:
    """Drop from each smooth the functions that smooths of fewer of its variables already hold.

    These are mgcv's side conditions, which make ``s(x) + te(x, z)`` identifiable.
    """
    smooths, parts = list(smooths), list(parts)
    order = [j for j, smooth in enumerate(smooths) if not smooth.is_random]
    order.sort(key=lambda j: len(smooths[j].variables))
    for rank, j in enumerate(order):
        smooth = smooths[j]
        nested = [parts[i] for i in order[:rank] if {*smooths[i].variables} & {*smooth.variables}]
        if not nested:
            continue
        earlier = Matrix(n_rows, [np.ones(n_rows)] * has_constant + nested).to_array()
        X = Matrix(n_rows, [parts[j]]).to_array()
        if n_rows < earlier.shape[1] + smooth.size:
            continue  # So few rows make any columns dependent. The penalties identify the model.
        kept = _independent_columns(earlier, X)
        if not kept.size:
            raise FormulaError(f"{smooth.label} adds nothing to the other smooths. Take it out.")
        if kept.size < smooth.size:
            basis = Recombined.of(smooth.basis, np.eye(smooth.size)[:, kept])
            n_null = split_by_penalty(basis.penalties)[1].shape[1] if basis.penalties else kept.size
            smooths[j] = replace(smooth, basis=basis, size=kept.size, null_dimension=n_null)
            parts[j] = X[:, kept]
    return smooths, parts
