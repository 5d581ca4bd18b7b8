"""Spline bases of one variable, each with its roughness penalty (Wood 2017, chapter 5)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.core.matrix import Coded, Matrix


class Basis(Protocol):
    """Functions of one or more variables, and quadratic penalties on their coefficients."""

    @property
    def penalties(self) -> tuple[Floats, ...]:
        """The matrices S for which β'Sβ measures roughness."""

    def __call__(self, x: Floats) -> Floats:
        """The functions (columns) at the points `x` (rows; one column a variable)."""


def even_knots(distinct: Floats, k: int) -> Floats:
    """`k` knots spread evenly through some sorted, distinct values."""
    return np.interp(np.linspace(0, distinct.size - 1, k), np.arange(distinct.size), distinct)


@dataclass(frozen=True)
class CubicSpline:
    """A natural or cyclic cubic spline whose coefficients are its values at the knots."""

    knots: Floats
    cyclic: bool
    values: Floats
    """Maps coefficients to values at the knots; a cyclic spline's last repeats its first."""
    curvatures: Floats
    """Maps coefficients to second derivatives at the knots."""
    penalties: tuple[Floats, ...]

    @classmethod
    def through(cls, knots: Floats, *, cyclic: bool = False) -> CubicSpline:
        """The spline with these knots. Its penalty is ∫f″²."""
        k = knots.size
        h = np.diff(knots)
        values = np.eye(k - cyclic)[np.arange(k) % (k - cyclic)]
        free = values if cyclic else values[:, 1:-1]
        # A continuous slope ties second derivatives δ to values β by Bδ = Dβ.
        difference = np.diff(np.eye(k), axis=0)
        D = -free.T @ difference.T @ (difference / h[:, None]) @ values
        overlap = np.diag(np.r_[h, 0] + np.r_[0, h]) / 3 + (np.diag(h, 1) + np.diag(h, -1)) / 6
        solved = np.linalg.solve(free.T @ overlap @ free, D)
        return cls(knots, cyclic, values, free @ solved, (D.T @ solved,))

    def __call__(self, x: Floats) -> Floats:
        knots, at = self.knots, x[:, 0]
        if self.cyclic:
            at = knots[0] + (at - knots[0]) % (knots[-1] - knots[0])
        inside = np.clip(at, knots[0], knots[-1])
        left = np.clip(np.searchsorted(knots, inside) - 1, 0, knots.size - 2)
        h = np.diff(knots)[left]
        b = (inside - knots[left]) / h
        a = 1 - b
        beyond = (at - inside) / h  # A natural spline goes on in a straight line.
        weights = np.zeros((at.size, 2 * knots.size))
        rows = np.arange(at.size)
        weights[rows, left] = a - beyond
        weights[rows, left + 1] = b + beyond
        weights[rows, left + knots.size] = (a * (a * a - 1) - beyond * (3 * a * a - 1)) * h * h / 6
        weights[rows, left + knots.size + 1] = (
            (b * (b * b - 1) + beyond * (3 * b * b - 1)) * h * h / 6
        )
        return weights @ np.vstack([self.values, self.curvatures])


@dataclass(frozen=True)
class PSpline:
    """B-splines with a penalty on differences of coefficients (Eilers and Marx 1996)."""

    knots: Floats
    degree: int
    differences: int

    @classmethod
    def over(cls, low: float, high: float, k: int, degree: int, differences: int) -> PSpline:
        """`k` B-splines on evenly spaced knots. As in mgcv, the range is widened by 0.1%."""
        margin = (high - low) * 0.001
        spacing = (high - low + 2 * margin) / (k - degree)
        return cls(low - margin + spacing * np.arange(-degree, k + 1), degree, differences)

    @property
    def penalties(self) -> tuple[Floats, ...]:
        root = np.diff(np.eye(self.knots.size - self.degree - 1), self.differences, axis=0)
        return (root.T @ root,)

    def __call__(self, x: Floats) -> Floats:
        k = self.knots.size - self.degree - 1
        splines = scipy.interpolate.BSpline(self.knots, np.eye(k), self.degree)
        inside = np.clip(x[:, 0], self.knots[self.degree], self.knots[k])
        columns = splines(inside)
        beyond = np.flatnonzero(inside != x[:, 0])
        if self.degree:
            columns[beyond] += (x[beyond, 0] - inside[beyond])[:, None] * splines(inside[beyond], 1)
        return columns


@dataclass(frozen=True)
class Recombined:
    """Linear combinations of another basis's functions, with penalties of their own."""

    inner: Basis
    transform: Floats | None
    penalties: tuple[Floats, ...]

    @classmethod
    def of(cls, basis: Basis, transform: Floats) -> Recombined:
        """Change the coefficients and keep the meaning of the penalties."""
        penalties = tuple(transform.T @ S @ transform for S in basis.penalties)
        return cls(basis, transform, penalties)

    @classmethod
    def with_penalties(cls, basis: Basis, penalties: tuple[Floats, ...]) -> Recombined:
        """Keep the functions and change the penalties."""
        return cls(basis, None, penalties)

    def __call__(self, x: Floats) -> Floats:
        return self.inner(x) if self.transform is None else self.inner(x) @ self.transform


@dataclass(frozen=True)
class Tensor:
    """All products of one function from each margin, the last margin changing fastest."""

    margins: tuple[Basis, ...]
    variables: tuple[slice, ...]
    penalties: tuple[Floats, ...]

    def __call__(self, x: Floats) -> Floats:
        columns = np.ones((len(x), 1))
        for margin, variables in zip(self.margins, self.variables, strict=True):
            products = columns[:, :, None] * margin(x[:, variables])[:, None, :]
            columns = products.reshape(len(x), products.shape[1] * products.shape[2])
        return columns


@dataclass(frozen=True)
class RandomEffect:
    """The interaction of some variables, with no contrasts and a ridge penalty."""

    levels: tuple[int, ...]
    """For each variable, its number of levels (it comes as codes), or 0 if it is numeric.

    A code beyond them is a new level, whose effect is zero.
    """

    @property
    def size(self) -> int:
        return math.prod(filter(None, self.levels))

    @property
    def penalties(self) -> tuple[Floats, ...]:
        return (np.eye(self.size),)

    def coded(self, x: Floats) -> Coded:
        codes, scale = np.zeros(len(x), dtype=np.intp), np.ones(len(x))
        for values, levels in zip(x.T[::-1], self.levels[::-1], strict=True):
            if levels:
                known = values < levels
                codes, scale = codes * levels + values.astype(np.intp) * known, scale * known
            else:
                scale = scale * values
        return Coded(codes, np.eye(self.size), scale)

    def __call__(self, x: Floats) -> Floats:
        return Matrix(len(x), [self.coded(x)]).to_array()


def complete_basis(columns: Floats) -> Floats:
    """The square Q of a tall matrix's QR decomposition, in a fifth of NumPy's time."""
    packed, scales = scipy.linalg.lapack.dgeqrf(columns)[:2]
    square = np.zeros((len(columns), len(columns)), order="F")
    square[:, : columns.shape[1]] = packed
    return scipy.linalg.lapack.dorgqr(square, scales, overwrite_a=True)[0]


def null_space_of(row: Floats) -> Floats:
    """An orthonormal basis of the coefficients β with row·β = 0, by one Householder reflection."""
    return complete_basis(row[:, None])[:, 1:]
