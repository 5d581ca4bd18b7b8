"""Coordinates in which the penalties are diagonal, so that no size of λ costs any accuracy.

Multiplied by 10¹², the rounding error in a penalty's null space would swamp the data. Here that
null space is exact, and Cholesky's method is indifferent to the scale of a diagonal.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from nbglm.core.arrays import EPSILON, Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Block:
    """Adjacent columns of the design with their penalties, and the size of their null space."""

    columns: slice
    penalties: tuple[Floats, ...] = ()
    null_dimension: int | None = None

    @property
    def size(self) -> int:
        return self.columns.stop - self.columns.start

    def keeping(self, kept: Ints) -> Block:
        """The block once the design is cut down to its `kept` columns, the rest being aliased."""
        start, stop = np.searchsorted(kept, [self.columns.start, self.columns.stop])
        own = kept[start:stop] - self.columns.start
        penalties = tuple(S[own][:, own] for S in self.penalties)
        n_null = self.null_dimension if own.size == self.size else None
        return Block(slice(int(start), int(stop)), penalties, n_null)


def split_by_penalty(
    penalties: Sequence[Floats], null_dimension: int | None = None
) -> tuple[Floats, Floats]:
    """Return a basis of the penalised directions, and an orthonormal one of the others.

    The first is scaled so that in it the penalties, each at unit norm, add up to the identity.
    """
    total = sum(S / np.linalg.norm(S) for S in penalties)
    values, vectors = np.linalg.eigh(total)
    if null_dimension is None:
        # A zero eigenvalue comes out near size × ε, or some tens of that after changes of basis.
        null_dimension = int(np.count_nonzero(values < values[-1] * 100 * len(values) * EPSILON))
    lengths = np.sqrt(np.maximum(values[null_dimension:], values[-1] * EPSILON))
    return vectors[:, null_dimension:] / lengths, vectors[:, :null_dimension]


def _diagonalise(
    penalties: Sequence[Floats], null_dimension: int | None
) -> tuple[Floats, list[Floats]]:
    """Return T, penalised columns first, and for each penalty the E with E'E = T'ST."""
    penalised, null = split_by_penalty(penalties, null_dimension)
    norms = [np.linalg.norm(S) for S in penalties]
    rank, size = penalised.shape[1], len(penalised)
    if len(penalties) == 1:
        return np.hstack([penalised, null]), [np.sqrt(norms[0]) * np.eye(rank, size)]
    lengths = np.linalg.norm(penalised, axis=0)
    # Whitening magnifies rounding error by the penalties' condition number.
    noise = min(1e-7, 100 * EPSILON * (lengths.max() / lengths.min()) ** 2)
    shares = [penalised.T @ S @ penalised / norm for S, norm in zip(penalties, norms, strict=True)]
    # Matrices that commute share the eigenvectors of an arbitrary combination. Two shares always
    # do, as do those of a tensor product unless a side condition has cut into it.
    rotation = np.linalg.eigh(sum(np.sqrt(j) * share for j, share in enumerate(shares)))[1]
    roots = []
    for share, norm in zip(shares, norms, strict=True):
        rotated = rotation.T @ share @ rotation
        values, vectors = rotated.diagonal(), np.eye(rank)
        if np.abs(rotated - np.diag(values)).max() > max(1e-8, noise):
            values, vectors = np.linalg.eigh(rotated)
        root = (vectors * np.sqrt(norm * np.abs(values))).T[values > noise]
        roots.append(root @ np.eye(rank, size))
    return np.hstack([penalised @ rotation, null]), roots


@dataclass(frozen=True, eq=False)
class Penalties:
    """The penalties of a model, for working coefficients b with β = Tb.

    Attributes
    ----------
    transform : T
    root : the rows of every penalty's root, so that Sⱼ = EⱼᵀEⱼ for penalty j's rows Eⱼ
    membership : rows × penalties, 1 where the row belongs to the penalty
    owner : the block to which each working coefficient belongs
    """

    transform: Floats
    root: Floats
    membership: Floats
    owner: Ints

    @classmethod
    def of(cls, blocks: Sequence[Block], active: Bools) -> Penalties:
        """Diagonalise each block's penalties. Those not `active` have λ = 0 and get no rows."""
        p = blocks[-1].columns.stop
        transform, rows, members = np.eye(p), [np.empty((0, p))], []
        first = 0
        for block in blocks:
            count, span = len(block.penalties), block.columns
            used = np.flatnonzero(active[first : first + count])
            if used.size:
                null_dimension = block.null_dimension if used.size == count else None
                matrices = [block.penalties[j] for j in used]
                transform[span, span], roots = _diagonalise(matrices, null_dimension)
                for j, root in zip(used, roots, strict=True):
                    rows.append(np.zeros((len(root), p)))
                    rows[-1][:, span] = root
                    members += [first + j] * len(root)
            first += count
        owner = np.repeat(np.arange(len(blocks)), [block.size for block in blocks])
        return cls(transform, np.vstack(rows), np.eye(first)[members], owner)

    @cached_property
    def penalised(self) -> Bools:
        return np.asarray(self.root.any(axis=0))

    @cached_property
    def block_of_penalty(self) -> Ints:
        return self.owner[(self.membership.T @ np.abs(self.root)).argmax(axis=1)]

    def scaled_root(self, sp: Floats) -> Floats:
        """Return the E with E'E = Σ λⱼSⱼ."""
        return self.root * np.sqrt(self.membership @ sp)[:, None]


def inverse_root(matrix: Floats) -> tuple[Floats, float] | None:
    """Return the triangle T with TT' = matrix⁻¹, and log|matrix|; None unless it is positive."""
    if not matrix.size:
        return matrix, 0.0
    factor, failed = scipy.linalg.lapack.dpotrf(matrix)
    if failed or not np.isfinite(factor.diagonal()).all():
        return None
    return scipy.linalg.lapack.dtrtri(factor)[0], 2 * float(np.log(factor.diagonal()).sum())
