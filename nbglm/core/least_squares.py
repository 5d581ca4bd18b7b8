"""The weighted least-squares step that every fit goes through.

A large, well-conditioned problem is solved from X'WX by Cholesky. Any other is solved by
Householder QR, which also decides which columns are aliased.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from nbglm.core.arrays import Floats, Ints
from nbglm.core.matrix import Matrix
from nbglm.errors import FitError

# Forming X'WX loses a digit for each power of ten in its condition number.
_CHOLESKY_CONDITION = 1e7
_REFINE_CONDITION = 1e4


@dataclass(frozen=True, eq=False)
class Solution:
    """The minimiser of Σ w(z − Xβ)² + ‖Eβ‖².

    Attributes
    ----------
    beta : one coefficient for each column, 0 where the column is aliased
    kept : the columns that are not aliased, in order
    R : upper triangular, with R'R = X'WX + E'E on the kept columns
    """

    beta: Floats
    kept: Ints
    R: Floats

    @property
    def rank(self) -> int:
        return len(self.kept)

    @property
    def effects(self) -> Floats:
        """Q'z: each square is the fall in the sum of squares as its column enters."""
        return self.R @ self.beta[self.kept]

    @cached_property
    def root(self) -> Floats:
        """The p × rank matrix T, with zero rows for aliased columns, such that TT' = (R'R)⁻¹."""
        root = np.zeros((len(self.beta), self.rank))
        if self.rank:
            root[self.kept] = scipy.linalg.lapack.dtrtri(self.R)[0]
        return root


def least_squares(
    X: Matrix, z: Floats, w: Floats, penalty_root: Floats | None = None, *, tol: float = 1e-7
) -> Solution:
    """Regress `z` on `X` with weights `w` ≥ 0 and the penalty ‖Eβ‖², E being `penalty_root`.

    As in R, a column is aliased when the columns kept before it explain all but `tol` of its
    length.
    """
    if X.shape[1] == 0:
        return Solution(np.empty(0), np.empty(0, dtype=np.intp), np.empty((0, 0)))
    if not X.is_small and (solution := _by_cholesky(X, z, w, penalty_root)):
        return solution
    return _by_qr(X, z, w, penalty_root, tol)


def _by_cholesky(X: Matrix, z: Floats, w: Floats, E: Floats | None) -> Solution | None:
    lapack = scipy.linalg.lapack
    bordered = X.beside(z).gram(w)
    gram, score = bordered[:-1, :-1], bordered[:-1, -1]
    if E is not None:
        gram = gram + E.T @ E
    lengths = np.sqrt(np.diag(gram))
    if not (np.isfinite(bordered).all() and (lengths > 1e-140).all()):
        return None
    scaled = gram / np.outer(lengths, lengths)
    factor, failed = lapack.dpotrf(scaled)
    if failed:
        return None
    reciprocal_condition = lapack.dpocon(factor, np.abs(scaled).sum(axis=0).max())[0]
    if reciprocal_condition < 1 / _CHOLESKY_CONDITION:
        return None
    R = factor * lengths
    beta = lapack.dpotrs(R, score)[0]
    if reciprocal_condition < 1 / _REFINE_CONDITION:
        remainder = X.transpose_dot(w * (z - X @ beta))
        if E is not None:
            remainder -= E.T @ (E @ beta)
        beta += lapack.dpotrs(R, remainder)[0]
    return Solution(beta, np.arange(len(beta)), R)


def _triangle(A: Floats) -> Floats:
    """Return the R of A's QR decomposition, overwriting A."""
    p = A.shape[1]
    packed = scipy.linalg.lapack.dgeqrf(A, lwork=32 * p, overwrite_a=True)[0]
    return np.triu(packed[:p])


def _by_qr(X: Matrix, z: Floats, w: Floats, E: Floats | None, tol: float) -> Solution:
    n, p = X.shape
    root_w = np.sqrt(w)
    if X.is_small:
        A = np.empty((p + 1, n))
        np.multiply(X.to_array().T, root_w, out=A[:p])
        np.multiply(z, root_w, out=A[p])
        R = _triangle(A.T)
    else:
        # The R of stacked triangles is the R of the whole, so no dense copy of X is needed.
        R = np.empty((0, p + 1))
        for piece in X.beside(z).map_blocks(lambda rows, A: _triangle(A * root_w[rows, None])):
            R = _triangle(np.vstack([R, piece]))
    if E is not None:
        R = _triangle(np.vstack([R, np.column_stack([E, np.zeros(len(E))])]))
    if not np.isfinite(R).all():
        raise FitError(
            "The least-squares step met numbers too large to hold. Rescale the largest "
            "variables, or give starting values nearer the answer."
        )
    kept, R = _drop_aliased(R, tol)
    beta = np.zeros(p)
    if len(kept):
        beta[kept] = scipy.linalg.lapack.dtrtrs(R[:, :-1], R[:, -1])[0]
    return Solution(beta, kept, R[:, :-1])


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
        if length <= floor[j]:
            continue
        if len(remainder) > 1:
            # A reflection folds what the dropped columns left below the diagonal back into it.
            normal = remainder / length
            normal[0] += np.copysign(1.0, normal[0])
            R[rows, j:] -= np.outer(normal, normal @ R[rows, j:] / abs(normal[0]))
        kept.append(j)
    return np.array(kept, dtype=np.intp), np.triu(R[: len(kept)][:, [*kept, p]])
