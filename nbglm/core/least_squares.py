"""The weighted least-squares step that every fit goes through.

A large, well-conditioned problem is solved from X'WX by Cholesky. Any other is solved by
Householder QR, which also decides which columns are aliased.
"""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy

from nbglm.core.arrays import Floats, Ints
from nbglm.core.blocks import serial_blas
from nbglm.core.matrix import Matrix
from nbglm.errors import FitError

# Forming X'WX loses a digit for each power of ten in its condition number.
_CHOLESKY_CONDITION = 1e7
_REFINE_CONDITION = 1e5
_ALIAS_HINT = 1e-10
# Ranks at which inverting R would wake BLAS's threads for no gain. They then spin for a while.
_NEEDLESS_THREADS = range(16, 500)


@dataclass(frozen=True, eq=False)
class Solution:
    """The minimiser of Σ w(z − Xβ)² + ‖Eβ‖².

    Attributes
    ----------
    beta : one coefficient for each column, 0 where the column is aliased
    kept : the columns that are not aliased, in order
    R : upper triangular, with R'R = X'WX + E'E on the kept columns
    aliases : the same rows of R for the aliased columns, if there are any
    """

    beta: Floats
    kept: Ints
    R: Floats
    aliases: Floats | None = None

    @property
    def rank(self) -> int:
        return len(self.kept)

    @property
    def effects(self) -> Floats:
        """Q'z: each square is the fall in the sum of squares as its column enters."""
        return self.R @ self.beta[self.kept]

    @property
    def wide_triangle(self) -> Floats:
        """R with a column for each of X's, the aliased ones too."""
        R = np.zeros((self.rank, len(self.beta)))
        R[:, self.kept] = self.R
        if self.aliases is not None:
            R[:, np.delete(np.arange(len(self.beta)), self.kept)] = self.aliases
        return R

    @cached_property
    def root(self) -> Floats:
        """The p × rank matrix T, with zero rows for aliased columns, such that TT' = (R'R)⁻¹."""
        root = np.zeros((len(self.beta), self.rank))
        if self.rank:
            # Solving RT = I, unlike inverting R, keeps XT orthonormal to rounding error.
            with serial_blas() if self.rank in _NEEDLESS_THREADS else nullcontext():
                root[self.kept] = scipy.linalg.blas.dtrsm(1.0, self.R, np.eye(self.rank))
        return root

    @cached_property
    def null_space(self) -> Floats:
        """For each aliased column, a direction d of β with Xd = 0 on the rows that have weight."""
        p = len(self.beta)
        directions = np.zeros((p, p - self.rank))
        directions[np.delete(np.arange(p), self.kept), np.arange(p - self.rank)] = 1
        if self.rank and self.aliases is not None:
            directions[self.kept] = -scipy.linalg.solve_triangular(self.R, self.aliases)
        return directions


def least_squares(
    X: Matrix, z: Floats, w: Floats, penalty_root: Floats | None = None, *, tol: float = 1e-7
) -> Solution:
    """Regress `z` on `X` with weights `w` ≥ 0 and the penalty ‖Eβ‖², E being `penalty_root`.

    As in R, a column is aliased when the columns kept before it explain all but `tol` of its
    length.
    """
    if X.shape[1] == 0:
        return Solution(np.empty(0), np.empty(0, dtype=np.intp), np.empty((0, 0)))
    if not X.is_small and (solution := _by_cholesky(X, z, w, penalty_root, tol)):
        return solution
    R = bordered_triangle(X, z, w)
    if penalty_root is not None:
        R = stacked(R, np.column_stack([penalty_root, np.zeros(len(penalty_root))]))
    return solve_triangle(R, tol)


def _by_cholesky(X: Matrix, z: Floats, w: Floats, E: Floats | None, tol: float) -> Solution | None:
    bordered = X.beside(z).gram(w)
    if E is not None:
        bordered[:-1, :-1] += E.T @ E
    solution, reciprocal_condition = solve_gram(bordered)
    if solution is None:
        return None
    beta, kept, lengths = solution.beta, solution.kept, np.sqrt(np.diag(bordered)[:-1])
    # X'WX only hints that a column is aliased; the rows themselves must bear it out.
    for direction, length in zip(solution.null_space.T, np.delete(lengths, kept), strict=True):
        leftover = w @ (X @ direction) ** 2 + (0 if E is None else np.sum((E @ direction) ** 2))
        if leftover > (tol * length) ** 2:
            return None
    if reciprocal_condition < 1 / _REFINE_CONDITION:
        remainder = X.transpose_dot(w * (z - X @ beta))
        if E is not None:
            remainder -= E.T @ (E @ beta)
        beta[kept] += scipy.linalg.lapack.dpotrs(solution.R, remainder[kept])[0]
    return solution


def solve_gram(bordered: Floats) -> tuple[Solution | None, float]:
    """Solve from [X z]'W[X z], unless it is ill-conditioned. Give 1/its condition number too."""
    lapack = scipy.linalg.lapack
    if len(bordered) < 2 or not np.isfinite(bordered).all():
        return None, 0.0
    gram, score = bordered[:-1, :-1], bordered[:-1, -1]
    lengths = np.sqrt(np.diag(gram))
    units = np.where(lengths > 1e-140, lengths, 1.0)
    scaled = gram / np.outer(units, units)
    kept, factor = _cholesky(scaled)
    if not len(kept):
        return None, 0.0
    size = np.abs(scaled).sum(axis=0).max()
    reciprocal_condition = lapack.dpocon(factor[:, kept], size)[0]
    if reciprocal_condition < 1 / _CHOLESKY_CONDITION:
        return None, reciprocal_condition
    solution = _solution(np.zeros(len(gram)), kept, factor * units)
    solution.beta[kept] = lapack.dpotrs(solution.R, score[kept])[0]
    return solution, reciprocal_condition


def _cholesky(scaled: Floats) -> tuple[Ints, Floats]:
    """Factor a matrix of unit diagonal, passing over the columns that look aliased."""
    factor, failed = scipy.linalg.lapack.dpotrf(scaled)
    if not failed and (factor.diagonal() ** 2 > _ALIAS_HINT).all():
        return np.arange(len(scaled)), factor
    factor = np.zeros_like(scaled)
    kept: list[int] = []
    for j in range(len(scaled)):
        above = factor[: len(kept)]
        row = scaled[j, j:] - above[:, j] @ above[:, j:]
        if row[0] > _ALIAS_HINT:
            factor[len(kept), j:] = row / np.sqrt(row[0])
            kept.append(j)
    return np.array(kept, dtype=np.intp), factor[: len(kept)]


def _solution(beta: Floats, kept: Ints, R: Floats) -> Solution:
    """Split the rank × p triangle between the kept and the aliased columns."""
    if len(kept) == len(beta):
        return Solution(beta, kept, R)
    return Solution(beta, kept, R[:, kept], np.delete(R, kept, axis=1))


def _triangle(A: Floats) -> Floats:
    """Return the R of A's QR decomposition, overwriting A."""
    p = A.shape[1]
    packed = scipy.linalg.lapack.dgeqrf(A, lwork=32 * p, overwrite_a=True)[0]
    R = packed[:p]
    return np.where(np.arange(len(R))[:, None] <= np.arange(p), R, 0.0)  # np.triu, but quicker


def stacked(upper: Floats, lower: Floats) -> Floats:
    """Return the triangle of two sets of rows together, given them or their own triangles."""
    return _triangle(np.vstack([upper, lower]))


def bordered_triangle(X: Matrix, z: Floats, w: Floats) -> Floats:
    """Return the R of the QR decomposition of √W [X z]."""
    n, p = X.shape
    root_w = np.sqrt(w)
    if not X.is_small:  # by blocks, so that no dense copy of X is needed
        pieces = X.beside(z).map_blocks(lambda rows, A: _triangle(A * root_w[rows, None]))
        return reduce(stacked, pieces)
    A = np.empty((p + 1, n))
    np.multiply(X.to_array().T, root_w, out=A[:p])
    np.multiply(z, root_w, out=A[p])
    return _triangle(A.T)


def solve_triangle(R: Floats, tol: float) -> Solution:
    """Solve from the triangle of √W [X z], which is overwritten."""
    if not np.isfinite(R).all():
        raise FitError(
            "The least-squares step met numbers too large to hold. Rescale the largest "
            "variables, or give starting values nearer the answer."
        )
    kept, R = _drop_aliased(R, tol)
    solution = _solution(np.zeros(R.shape[1] - 1), kept, R[:, :-1])
    if len(kept):
        solution.beta[kept] = scipy.linalg.lapack.dtrtrs(solution.R, R[:, -1])[0]
    return solution


def _drop_aliased(R: Floats, tol: float) -> tuple[Ints, Floats]:
    """From the triangle of [X z], return X's independent columns and their rows of [R Q'z]."""
    p = R.shape[1] - 1
    floor = tol * np.hypot.reduce(R[:, :p], axis=0)
    if len(R) >= p and (np.abs(R.diagonal()[:p]) > floor).all():
        return np.arange(p), R[:p]
    kept: list[int] = []
    for j in range(p):
        rows = slice(len(kept), j + 1)
        remainder = R[rows, j]
        length = np.hypot.reduce(remainder, initial=0.0)
        aliased = length <= floor[j]
        if not aliased and len(remainder) > 1:
            # A reflection folds what the dropped columns left below the diagonal back into it.
            normal = remainder / length
            normal[0] += np.copysign(1.0, normal[0])
            R[rows, j:] -= np.outer(normal, normal @ R[rows, j:] / abs(normal[0]))
        if not aliased:
            kept.append(j)
        R[len(kept) :, j] = 0
    return np.array(kept, dtype=np.intp), R[: len(kept)]
