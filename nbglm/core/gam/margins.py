"""Set up one basis from its options and the data, with mgcv's defaults."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nbglm._limits import check_limit
from nbglm.core.arrays import Floats
from nbglm.core.gam import thin_plate
from nbglm.core.gam.bases import (
    Basis,
    CubicSpline,
    PSpline,
    RandomEffect,
    Recombined,
    even_knots,
    null_space_of,
)
from nbglm.errors import ArgumentError, DataError, FitWarning, warn


@dataclass(frozen=True, eq=False)
class Margin:
    """The options for the basis of a smooth, or of one margin of a tensor product."""

    label: str
    kind: str
    dimension: int = 1
    k: int | None = None
    m: tuple[int | None, ...] = ()
    knots: Floats | None = None
    fixed: bool = False
    levels: tuple[int, ...] = ()
    """For a random effect, as in `RandomEffect`."""

    def order(self, position: int, default: int) -> int:
        given = self.m[position] if position < len(self.m) else None
        return default if given is None else given

    def size(self, default: int, least: int) -> int:
        """The number of basis functions, raised to the least that the basis can have."""
        if self.k is not None and self.k < least:
            warn(FitWarning(f"k = {self.k} is too small for {self.label}, so it is now {least}."))
        k = max(default if self.k is None else self.k, least)
        check_limit("columns", k, f"{self.label} asks for {k:,} basis functions", "Lower k.")
        return k

    def need_values(self, k: int, least: int, distinct: int) -> None:
        """Refuse a basis with more functions than the data have distinct values."""
        if distinct >= k:
            return
        mend = (
            f"Set k={distinct} or less in the term"
            if distinct >= least
            else f"No k is small enough (the least is {least}), so leave the smooth out"
        )
        raise DataError(
            f"{self.label} needs at least k = {k} distinct values, but the data have {distinct}. "
            f"{mend}, or enter the variable as a linear term or a factor."
        )


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A basis with its values at some points, each of which stands for `shares` of the rows."""

    basis: Basis
    X: Floats
    shares: Floats
    null_dimension: int
    needs_centring: bool = True

    def recombined(self, transform: Floats, null_dimension: int) -> Evaluated:
        basis = Recombined.of(self.basis, transform)
        X = (transform.T @ self.X.T).T  # column-major, as the design matrix wants it
        return replace(self, basis=basis, X=X, null_dimension=null_dimension)

    def centred(self) -> Evaluated:
        """Keep the functions that sum to zero over the rows."""
        if not self.needs_centring:
            return self
        transform = null_space_of(self.shares @ self.X)
        return self.recombined(transform, max(self.null_dimension - 1, 0))

    def with_penalties(self, penalties: tuple[Floats, ...]) -> Evaluated:
        return replace(self, basis=Recombined.with_penalties(self.basis, penalties))


def _distinct_rows(x: Floats) -> Floats:
    if x.shape[1] == 1:
        return np.unique(x)[:, None]
    ordered = x[np.lexsort(x.T[::-1])]
    return ordered[np.r_[True, (np.diff(ordered, axis=0) != 0).any(axis=1)]]


def _thin_plate(margin: Margin, x: Floats, shares: Floats) -> Evaluated:
    d = margin.dimension
    order = margin.order(0, 0)
    if 2 * order <= d:
        order = thin_plate.default_order(d)
    n_null = thin_plate.null_dimension(d, order)
    k = margin.size(n_null + {1: 8, 2: 27}.get(d, 100), n_null + 1)
    centre = shares @ x
    knots = _distinct_rows((x if margin.knots is None else margin.knots) - centre)
    if margin.knots is None:
        margin.need_values(k, n_null + 1, len(knots))
        knots = thin_plate.choose_knots(knots)
    if len(knots) < k:
        raise ArgumentError(
            f"{margin.label} has k = {k} but only {len(knots)} distinct knots. Lower k, or give "
            "more knots."
        )
    if not np.ptp(knots, axis=0).all():
        raise DataError(f"A variable of {margin.label} is constant. Take it out of the term.")
    basis = thin_plate.ThinPlate.on(knots, centre, k, order)
    X = basis(x)
    # Each function is scaled to a mean square of one.
    transform = np.diag(np.einsum("i,ij,ij->j", shares, X, X) ** -0.5)
    if margin.order(1, 1):
        return Evaluated(basis, X, shares, n_null).recombined(transform, n_null)
    # m = c(2, 0) drops the polynomials, and centres the rest by way of the constant.
    transform = transform[:, :-n_null]
    transform[-n_null] = -shares @ X @ transform
    return Evaluated(basis, X, shares, 0, needs_centring=False).recombined(transform, 0)


def _given_knots(margin: Margin, wanted: int, or_ends: bool) -> Floats:
    assert margin.knots is not None
    knots = np.sort(margin.knots[:, 0])
    if (np.diff(knots) == 0).any():
        raise ArgumentError(f"The knots of {margin.label} must all differ.")
    if knots.size != wanted and not (or_ends and knots.size == 2):
        ends = ", or just the two ends" if or_ends else ""
        raise ArgumentError(
            f"{margin.label} needs {wanted} knots{ends}, but has {knots.size}. Change k or knots."
        )
    return knots


def _cubic(margin: Margin, x: Floats, shares: Floats) -> Evaluated:
    cyclic = margin.kind == "cc"
    k = margin.size(10, 3 + cyclic)
    knots = np.empty(0) if margin.knots is None else _given_knots(margin, k, or_ends=cyclic)
    if knots.size != k:
        values = np.unique(np.r_[x[:, 0], knots])
        margin.need_values(k, 3 + cyclic, values.size)
        knots = even_knots(values, k)
    basis = CubicSpline.through(knots, cyclic=cyclic)
    return Evaluated(basis, basis(x), shares, 2 - cyclic)


def _p_spline(margin: Margin, x: Floats, shares: Floats) -> Evaluated:
    order = margin.order(0, 2)
    degree, differences = order + 1, margin.order(1, order if len(margin.m) < 2 else 2)
    k = margin.size(10, max(degree, differences) + 1)
    low, high = float(x.min()), float(x.max())
    if low == high:
        raise DataError(f"The variable of {margin.label} is constant. Take the term out.")
    knots = np.array([low, high])
    if margin.knots is not None:
        knots = _given_knots(margin, k + degree + 1, or_ends=True)
    if knots.size == 2:
        basis = PSpline.over(knots[0], knots[1], k, degree, differences)
    else:
        basis = PSpline(knots, degree, differences)
    if low < basis.knots[degree] or high > basis.knots[k]:
        raise ArgumentError(
            f"The inner knots of {margin.label} run from {basis.knots[degree]:g} to "
            f"{basis.knots[k]:g}, but must span the data, which run from {low:g} to {high:g}. The "
            f"first and last {degree} knots lie outside that span. Spread the knots wider, or "
            "give just the two ends."
        )
    return Evaluated(basis, basis(x), shares, differences)


def random_effect(margin: Margin) -> RandomEffect:
    effect = RandomEffect(margin.levels)
    check_limit("columns", effect.size, f"{margin.label} has {effect.size:,} levels")
    return effect


def _random(margin: Margin, x: Floats, shares: Floats) -> Evaluated:
    """The penalty alone tells a random effect from the intercept, so it is never centred."""
    effect = random_effect(margin)
    return Evaluated(effect, effect(x), shares, 0, needs_centring=False)


def _with_shrinkage(made: Evaluated) -> Evaluated:
    """Penalise the null space a little too, so that a large penalty removes the whole term.

    Its eigenvalues become a tenth of the least positive one, as they are in mgcv's matrices.
    """
    n_null = made.null_dimension
    values, vectors = np.linalg.eigh(made.basis.penalties[0])
    values[:n_null] = values[n_null] / 10
    return replace(made.with_penalties(((vectors * values) @ vectors.T,)), null_dimension=0)


RANDOM = "re"
BUILDERS: dict[str, Callable[[Margin, Floats, Floats], Evaluated]] = {
    "tp": _thin_plate,
    "ts": lambda margin, x, shares: _with_shrinkage(_thin_plate(margin, x, shares)),
    "cr": _cubic,
    "cc": _cubic,
    "ps": _p_spline,
    RANDOM: _random,
}
ISOTROPIC = ("tp", "ts", RANDOM)
"""The bases that take more than one variable."""
BY_VALUES = ("cr", "cc", RANDOM)
"""The bases whose coefficients are values of the function."""
