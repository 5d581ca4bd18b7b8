"""Win back the digits that a least-squares solution loses to cancellation and collinearity.

Residuals and X'Wr are found beyond double precision by splitting each factor into leading bits,
whose products add up without error, and a small remainder (Ozaki, Ogita, Oishi and Rump 2012).
Iterative refinement (Björck 1967) then corrects the coefficients.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy

from nbglm.core.arrays import Floats, Ints
from nbglm.core.least_squares import Solution
from nbglm.core.matrix import Matrix

# How many times over rounding error may be magnified before it is worth more passes over the rows.
_LOSS = 5.0
_MOST_ROUNDS = 3


def refine(X: Matrix, z: Floats, w: Floats, solution: Solution) -> tuple[Solution, Floats, Floats]:
    """Return an unpenalised solution made accurate, with its Xβ and its residuals z − Xβ."""
    fitted: Floats = X @ solution.beta
    residuals: Floats = z - fitted
    if not solution.rank:
        return solution, fitted, residuals
    with np.errstate(all="ignore"):
        lengths = np.hypot.reduce(solution.R, axis=0)
        inflation = _inflation(solution)
        size = float(np.linalg.norm(lengths * solution.beta[solution.kept]))
        spread = math.sqrt(w @ residuals**2)
        is_sound = size <= 4 * _LOSS * spread and inflation.max() <= _LOSS
        if is_sound or not 1e-140 < size + spread < 1e140:
            return solution, fitted, residuals
        if (inflation > _LOSS).any():
            solution = _sharpened(X, w, solution, np.flatnonzero(inflation > _LOSS / 2))
        beta, root = solution.beta, solution.root
        for _ in range(_MOST_ROUNDS):
            fitted, residuals, score = _residuals_and_score(X, z, w, beta)
            effects = root.T @ score
            change: Floats = root @ effects
            beta = beta + change
            if np.linalg.norm(effects) <= 1e-7 * spread:
                break
        moved = X @ change
    return replace(solution, beta=beta), fitted + moved, residuals - moved


def exact_residuals(X: Matrix, z: Floats, beta: Floats) -> Floats:
    """Return z − Xβ, keeping the digits that cancel."""
    return _residuals_and_score(X, z, np.ones_like(z), beta)[1]


def leverages(X: Matrix, w: Floats, solution: Solution) -> Floats:
    """Return the diagonal of an unpenalised fit's hat matrix."""
    if not (X.is_small and solution.rank and _inflation(solution).max() > _LOSS):
        return w * X.row_norms(solution.root)
    # Rounding the root leaves these columns not quite orthonormal.
    columns = np.add(*_SplitBlock(X.to_array()).times(solution.root)) * np.sqrt(w)[:, None]
    return np.sum(np.linalg.qr(columns)[0] ** 2, axis=1) * (w > 0)


def _inflation(solution: Solution) -> Floats:
    """Return how many times over rounding error is magnified in making each column orthonormal."""
    lengths = np.hypot.reduce(solution.R, axis=0)
    return np.linalg.norm(solution.root[solution.kept] * lengths[:, None], axis=0)


def _split(values: Floats, bits: int, largest: Floats | float) -> tuple[Floats, Floats]:
    """Return values rounded to so many bits of the `largest`, and what the rounding leaves."""
    shift = np.ldexp(1.5, np.frexp(largest)[1] + 52 - bits)
    leading = values + shift
    leading -= shift
    return leading, values - leading


class _SplitBlock:
    """Some rows of X. Each product comes as an exact leading part and a small remainder."""

    def __init__(self, block: Floats) -> None:
        self.bits = (53 - max(block.shape).bit_length()) // 2
        largest = np.maximum(block.max(axis=0), -block.min(axis=0))
        # A column of zeros takes no part, however large its coefficient.
        self.units = np.ldexp(1.0, np.frexp(largest)[1]) * (largest > 0)
        self.leading, self.rest = _split(block, self.bits, largest)

    def times(self, B: Floats) -> tuple[Floats, Floats]:
        units = np.where(self.units > 0, self.units, 1.0)[:, None]
        scaled = B * self.units[:, None]
        leading, rest = _split(scaled, self.bits, np.abs(scaled).max(axis=0))
        return self.leading @ (leading / units), self.leading @ (rest / units) + self.rest @ B

    def transpose_times(self, v: Floats) -> tuple[Floats, Floats]:
        leading, rest = _split(v, self.bits, np.abs(v).max())
        return leading @ self.leading, rest @ self.leading + v @ self.rest


def _residuals_and_score(
    X: Matrix, z: Floats, w: Floats, beta: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return Xβ, r = z − Xβ and X'Wr."""
    fitted, residuals = np.empty_like(z), np.empty_like(z)

    def of_block(rows: slice, block: Floats) -> tuple[Floats, Floats]:
        split = _SplitBlock(block)
        leading, rest = (part[:, 0] for part in split.times(beta[:, None]))
        fitted[rows], residuals[rows] = leading + rest, (z[rows] - leading) - rest
        return split.transpose_times(w[rows] * residuals[rows])

    if not len(beta):
        return np.zeros_like(z), z, beta
    parts = np.concatenate(list(X.map_blocks(of_block)))
    return fitted, residuals, np.array([math.fsum(column) for column in parts.T])


def _sharpened(X: Matrix, w: Floats, solution: Solution, poor: Ints) -> Solution:
    """Factor again, with each `poor` column replaced by what the columns before it leave of it.

    With M that change of columns, XM is well conditioned, and R is its triangle times M⁻¹.
    """
    kept, R, directions = solution.kept, solution.R, solution.root[:, poor]

    def of_block(rows: slice, block: Floats) -> Floats:
        new = np.add(*_SplitBlock(block).times(directions)) if X.is_small else block @ directions
        weighted = new.T * w[rows]
        products = (weighted @ block)[:, kept]
        products[:, poor] = weighted @ new
        return products

    lengths = np.hypot.reduce(R, axis=0)
    gram = (R / lengths).T @ (R / lengths)
    lengths[poor] = 1
    gram[poor] = sum(X.map_blocks(of_block)) / lengths
    gram[:, poor] = gram[poor].T
    factor, failed = scipy.linalg.lapack.dpotrf(gram)
    if failed or not np.isfinite(factor).all():
        return solution
    change = np.diag(1 / lengths)
    change[:, poor] = directions[kept]
    better = scipy.linalg.solve_triangular(change, factor.T, trans="T").T
    # The rows keep their signs, which `aliases` shares.
    return replace(solution, R=better * np.sign(better.diagonal() * R.diagonal())[:, None])
