"""Regression bases as R defines them: B-splines, natural splines and polynomials.

A basis is chosen from one set of x values, and can then be evaluated at any others. A missing x
gives a row of NaN.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy

from nbglm._limits import check_limit
from nbglm.core.arguments import whole_number
from nbglm.core.arrays import Floats
from nbglm.errors import ArgumentError, DataError, DataWarning, warn

# Beyond this a spline or polynomial has no accuracy left in double precision.
HIGHEST_DEGREE = 100


@dataclass(frozen=True, eq=False)
class Spline:
    """B-splines, or with `natural` the cubic ones that are linear beyond the boundary knots."""

    knots: Floats
    boundary_knots: Floats
    degree: int
    intercept: bool
    natural: bool

    @property
    def n_columns(self) -> int:
        return len(self.knots) + self.degree + self.intercept - 2 * self.natural

    def __call__(self, x: Floats) -> Floats:
        return _by_rows(self._evaluate, x, self.n_columns)

    def _evaluate(self, x: Floats) -> Floats:
        inside = np.clip(x, *self.boundary_knots)
        outside = np.flatnonzero(inside != x)
        if not self.natural:
            if outside.size:
                low, high = self.boundary_knots
                warn(
                    DataWarning(
                        f"Some x values lie beyond the boundary knots of bs(), {low:g} and "
                        f"{high:g}, where the curve is unreliable. ns() extends it linearly."
                    )
                )
            return self._curves(x)
        values = self._curves(inside)
        values[outside] += (x - inside)[outside, None] * self._curves(inside[outside], 1)
        return values

    @cached_property
    def _curves(self) -> Callable[..., Floats]:
        low, high = self.boundary_knots
        order = self.degree + 1
        # An interior knot on a boundary adds a B-spline that is zero everywhere. SciPy is given
        # the others, since it cannot extend a polynomial from an interval of no width.
        inner = self.knots[(self.knots > low) & (self.knots < high)]
        knots = np.concatenate([[low] * order, inner, [high] * order])
        mixing = np.eye(len(inner) + order, len(self.knots) + order, np.sum(self.knots == low))
        mixing = mixing[:, 0 if self.intercept else 1 :]
        if self.natural:
            # Keep the combinations whose second derivative is zero at both ends.
            curvature = scipy.interpolate.BSpline(knots, mixing, 3)(self.boundary_knots, 2)
            mixing = mixing @ np.linalg.qr(curvature.T + 0.0, mode="complete")[0][:, 2:]
        return scipy.interpolate.BSpline(knots, mixing, self.degree)


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Powers of x, or polynomials that are orthonormal over the x they were chosen from.

    Those obey ``norms[k] p[k+1] = (x - centres[k]) p[k] - norms[k-1] p[k-1]``, from a constant.
    """

    degree: int
    raw: bool
    centres: tuple[float, ...] = ()
    norms: tuple[float, ...] = ()
    constant: float = 1.0

    @property
    def n_columns(self) -> int:
        return self.degree

    def __call__(self, x: Floats) -> Floats:
        return _by_rows(self._evaluate, x, self.degree)

    def _evaluate(self, x: Floats) -> Floats:
        values = np.empty((self.degree, len(x)))
        previous, current = np.zeros(len(x)), np.full(len(x), self.constant)
        for k in range(self.degree):
            if self.raw:
                values[k] = x ** (k + 1)
            else:
                step = (x - self.centres[k]) * current - self.norms[k - 1] * previous
                values[k] = step / self.norms[k]
                previous, current = current, values[k]
        return values.T


BasisFunctions: TypeAlias = Spline | Polynomial


def choose_spline(
    x: Floats,
    *,
    natural: bool,
    df: float | None = None,
    knots: Floats | None = None,
    boundary_knots: Floats | None = None,
    degree: float = 3,
    intercept: bool = False,
) -> Spline:
    """Place knots as R's ns and bs do: at quantiles of the x within the boundary knots."""
    known = _known(x)
    degree = whole_number("degree", degree, 1, HIGHEST_DEGREE)
    if boundary_knots is None:
        boundary = np.array([known.min(), known.max()])
        if boundary[0] == boundary[1]:
            raise DataError(f"A spline needs x to vary, but every value is {boundary[0]:g}.")
    else:
        boundary = np.sort(boundary_knots)
        if boundary.shape != (2,) or not -np.inf < boundary[0] < boundary[1] < np.inf:
            raise ArgumentError("The boundary knots must be two different finite numbers.")
        known = known[(known >= boundary[0]) & (known <= boundary[1])]
    least = degree + intercept - 2 * natural
    if knots is None:
        df = least if df is None else whole_number("df", df)
        _check_size(len(x), df)
        if df < least:
            warn(DataWarning(f"df = {df} is too small for this spline, so {least} is used."))
        shares = np.linspace(0, 1, max(df - least, 0) + 2)[1:-1]
        if shares.size and not known.size:
            raise DataError("No x lies between the boundary knots, so knots cannot be placed.")
        knots = np.quantile(known, shares) if shares.size else shares
    knots = np.sort(knots)
    _check_size(len(x), len(knots) + least)
    if not ((knots >= boundary[0]) & (knots <= boundary[1])).all():
        raise ArgumentError(
            f"The knots must lie between the boundary knots, {boundary[0]:g} and {boundary[1]:g}. "
            "Move the knots, or give wider boundary knots."
        )
    return Spline(knots, boundary, degree, intercept, natural)


def choose_polynomial(x: Floats, degree: float, *, raw: bool = False) -> Polynomial:
    """Find the recurrence by Stieltjes' procedure."""
    degree = whole_number("degree", degree, 1, HIGHEST_DEGREE)
    _check_size(len(x), degree)
    if raw:
        return Polynomial(degree, raw=True)
    known = _known(x)
    if degree >= len(np.unique(known[:1000])) and degree >= (count := len(np.unique(known))):
        raise DataError(
            f"The degree, {degree}, must be less than the number of distinct values, {count}."
        )
    _, centres, norms = orthonormal_polynomials(known, degree)
    return Polynomial(degree, False, tuple(centres), tuple(norms), len(known) ** -0.5)


def orthonormal_polynomials(
    x: Floats, degree: int, shares: Floats | None = None
) -> tuple[Floats, list[float], list[float]]:
    """The values at x of degrees 1 to `degree`, and the centres and norms of their recurrence.

    `shares` are weights that add to 1, and the values are multiplied by their roots.
    """
    middle = x.mean()
    scale = np.abs(x - middle).max()
    z = (x - middle) / scale
    values = np.full((degree + 1, len(x)), len(x) ** -0.5 if shares is None else np.sqrt(shares))
    centres, norms = [], []
    for k in range(degree):
        step = z * values[k]
        centres.append(float(middle + scale * (step @ values[k])))
        for _ in range(2):  # the second pass removes what rounding left
            step -= (values[: k + 1] @ step) @ values[: k + 1]
        norms.append(float(scale * np.linalg.norm(step)))
        values[k + 1] = step / np.linalg.norm(step)
    return values[1:].T, centres, norms


def _known(x: Floats) -> Floats:
    known = x[np.isfinite(x)]
    if not known.size:
        raise DataError("A basis cannot be chosen, because every x is missing or infinite.")
    if np.isinf(x).any():
        raise DataError("A basis cannot be chosen, because some x values are infinite.")
    return known


def _check_size(n_rows: int, n_columns: int) -> None:
    check_limit("columns", n_columns, f"The basis would have {n_columns:,} columns")
    check_limit("cells", n_rows * n_columns, f"The basis would hold {n_rows * n_columns:,} numbers")


def _by_rows(evaluate: Callable[[Floats], Floats], x: Floats, n_columns: int) -> Floats:
    _check_size(len(x), n_columns)
    if np.isinf(x).any():
        raise DataError("A basis cannot be evaluated at infinite x values.")
    known = ~np.isnan(x)
    with np.errstate(over="ignore", invalid="ignore"):
        if known.all():
            return evaluate(x)
        values = np.full((len(x), n_columns), np.nan)
        values[known] = evaluate(x[known])
    return values
