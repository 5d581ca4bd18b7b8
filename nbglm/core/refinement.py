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
_FACTOR_LOSS = 100.0  # a factor's products are tallies, which have little error to magnify
_PLAIN_LOSS = 50.0  # up to this, a large fit is refined in plain arithmetic
_MOST_ROUNDS = 3
_FEW_COLUMNS = 8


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
        loss = max(size / spread / 4 if spread else math.inf, inflation.max())
        # The normal equations of a large fit square the loss.
        if (
            loss <= (_LOSS if X.is_small else math.sqrt(_LOSS))
            or not 1e-140 < size + spread < 1e140
        ):
            return solution, fitted, residuals
        excess = inflation / np.where(X.wide_factors[solution.kept], _FACTOR_LOSS, _LOSS)
        if excess.max() > 1:
            solution = _sharpened(X, w, solution, np.flatnonzero(excess > 0.5))
        beta, root = solution.beta, solution.root
        for _ in range(_MOST_ROUNDS):
            if X.is_small or loss > _PLAIN_LOSS:
                fitted, residuals, score = _residuals_and_score(X, z, w, beta)
            else:
                score = X.transpose_dot(w * residuals)
            effects = root.T @ score
            change: Floats = root @ effects
            beta = beta + change
            moved = X @ change
            fitted, residuals = fitted + moved, residuals - moved
            if np.linalg.norm(effects) <= 1e-7 * spread:
                break
    return replace(solution, beta=beta), fitted, residuals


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
        leading, rest = _split(scaled, self.bits, np.abs(scaled).max(axis=0, initial=0))
        return self.leading @ (leading / units), self.leading @ (rest / units) + self.rest @ B

    def transpose_times(self, v: Floats) -> tuple[Floats, Floats]:
        leading, rest = _split(v, self.bits, np.abs(v).max())
        return leading @ self.leading, rest @ self.leading + v @ self.rest


def _residuals_and_score(
    X: Matrix, z: Floats, w: Floats, beta: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return Xβ, r = z − Xβ and X'Wr."""
    if not len(beta):
        return np.zeros_like(z), z, beta
    wide = X.wide_factors
    narrow, factors = (X.take_columns(~wide), X.take_columns(wide)) if wide.any() else (X, None)
    levels = None if factors is None else factors @ beta[wide]
    fitted, residuals = np.empty_like(z), np.empty_like(z)

    def of_block(rows: slice, block: Floats) -> tuple[Floats, Floats]:
        split = _SplitBlock(block)
        leading, rest = (part[:, 0] for part in split.times(beta[~wide, None]))
        if levels is not None:  # Knuth's two-sum keeps what the addition rounds off
            total = leading + levels[rows]
            added = total - leading
            rest += (leading - (total - added)) + (levels[rows] - added)
            leading = total
        fitted[rows], residuals[rows] = leading + rest, (z[rows] - leading) - rest
        return split.transpose_times(w[rows] * residuals[rows])

    score = np.empty_like(beta)
    score[~wide] = list(map(math.fsum, np.concatenate(list(narrow.map_blocks(of_block))).T))
    if factors is not None:
        score[wide] = factors.transpose_dot(w * residuals)
    return fitted, residuals, score


def _crossed(X: Matrix, w: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """Return U'WX and U'WU for the columns U = X `directions`."""
    if not X.is_small and directions.shape[1] <= _FEW_COLUMNS and X.wide_factors.any():
        new = np.array([X @ direction for direction in directions.T])
        return np.array([X.transpose_dot(w * column) for column in new]), (new * w) @ new.T

    def of_block(rows: slice, block: Floats) -> Floats:
        new = np.add(*_SplitBlock(block).times(directions)) if X.is_small else block @ directions
        weighted = new.T * w[rows]
        return np.hstack([weighted @ block, weighted @ new])

    products = np.asarray(sum(X.map_blocks(of_block)))
    return products[:, : X.shape[1]], products[:, X.shape[1] :]


def _sharpened(X: Matrix, w: Floats, solution: Solution, poor: Ints) -> Solution:
    """Factor again, with each `poor` column replaced by what the columns before it leave of it.

    With M that change of columns, XM is well conditioned, and R is its triangle times M⁻¹.
    """
    kept, R, directions = solution.kept, solution.R, solution.root[:, poor]
    with_old, with_new = _crossed(X, w, directions)
    products = with_old[:, kept]
    products[:, poor] = with_new
    lengths = np.hypot.reduce(R, axis=0)
    gram = (R / lengths).T @ (R / lengths)
    lengths[poor] = 1
    gram[poor] = products / lengths
    gram[:, poor] = gram[poor].T
    factor, failed = scipy.linalg.lapack.dpotrf(gram)
    if failed or not np.isfinite(factor).all():
        return solution
    change = np.diag(1 / lengths)
    change[:, poor] = directions[kept]
    better = scipy.linalg.solve_triangular(change, factor.T, trans="T").T
    # The rows keep their signs, which `aliases` shares.
    return replace(solution, R=better * np.sign(better.diagonal() * R.diagonal())[:, None])
