"""A design matrix that keeps factors as codes and shares its numeric columns with the data."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, TypeAlias, TypeVar

import numpy as np
import scipy

from nbglm._limits import check_limit
from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.blocks import block_rows, for_blocks, map_blocks, sum_blocks
from nbglm.core.products import symmetric_product

T = TypeVar("T")
Rows: TypeAlias = slice | Ints | Bools

_SMALL_CELLS = 100_000  # up to this size one dense array is quickest
_BLOCK_CELLS = 1_000_000
_WIDE_COLUMNS = 8  # from this width, tallying a factor beats expanding it block by block


@dataclass(frozen=True, eq=False)
class Coded:
    """The columns ``coding[codes, :] * scale[:, None]``, not expanded."""

    codes: Ints
    coding: Floats
    scale: Floats | None = None

    def __getitem__(self, rows: Rows) -> Coded:
        scale = None if self.scale is None else self.scale[rows]
        return Coded(self.codes[rows], self.coding, scale)

    def scaled(self, values: Floats) -> Floats:
        return values if self.scale is None else values * self.scale

    def tally(self, values: Floats) -> Floats:
        """Sum ``values * scale`` within each level."""
        totals = np.bincount(self.codes, self.scaled(values), len(self.coding))
        return np.asarray(totals, dtype=float)

    def tallier(self, w: Floats) -> Any:
        """Return the sparse T with ``T @ values == tally(w * values)``, for tallying many."""
        where = self.codes.astype(np.int32), np.arange(len(w), dtype=np.int32)
        return scipy.sparse.coo_matrix((self.scaled(w), where), (len(self.coding), len(w)))

    def cross(self, other: Coded, w: Floats) -> Floats:
        """Return this part's columns crossed with another's, with weights."""
        w = other.scaled(w)
        if other.codes is self.codes:
            return (self.coding.T * self.tally(w)) @ other.coding
        shape = len(self.coding), len(other.coding)
        cells = self.codes.astype(np.intp) * shape[1] + other.codes
        table = np.bincount(cells, self.scaled(w), shape[0] * shape[1]).reshape(shape)
        return self.coding.T @ table @ other.coding


Part: TypeAlias = Floats | Coded


def _width(part: Part) -> int:
    if isinstance(part, Coded):
        return part.coding.shape[1]
    return 1 if part.ndim == 1 else part.shape[1]


class Matrix:
    """An n × p matrix made of parts side by side: columns, 2-D arrays and coded factors."""

    def __init__(self, n_rows: int, columns: Sequence[Part]) -> None:
        self._set_parts(n_rows, [part for part in columns if _width(part)])
        if self.is_small and self._array is None:
            self._set_parts(n_rows, [self.block(slice(0, n_rows))])

    def _set_parts(self, n_rows: int, parts: list[Part]) -> None:
        edges = [0, *accumulate(map(_width, parts))]
        self._parts = parts
        self._spans = list(map(slice, edges, edges[1:]))
        self.shape = (n_rows, edges[-1])
        only = parts[0] if len(parts) == 1 else None
        self._array = only if isinstance(only, np.ndarray) and only.ndim == 2 else None

    @classmethod
    def from_array(cls, X: Floats) -> Matrix:
        return cls(len(X), [np.asarray(X, dtype=float)])

    @property
    def is_small(self) -> bool:
        return self.shape[0] * self.shape[1] <= _SMALL_CELLS

    @property
    def wide_factors(self) -> Bools:
        """Which columns belong to a factor that is too wide to expand cheaply, and has no scale."""
        mask = np.zeros(self.shape[1], dtype=bool)
        for part, span in zip(self._parts, self._spans, strict=True):
            if isinstance(part, Coded) and part.scale is None:
                mask[span] = _width(part) >= _WIDE_COLUMNS
        return mask

    @property
    def _block_rows(self) -> int:
        return min(max(_BLOCK_CELLS // max(self.shape[1], 1), 1024), block_rows(self.shape[0]))

    def block(self, rows: slice, scale: Floats | None = None) -> Floats:
        """Return a new column-major array of some rows, each multiplied by its `scale`."""
        out = np.empty((self.shape[1], len(range(*rows.indices(self.shape[0])))))
        for part, span in zip(self._parts, self._spans, strict=True):
            if isinstance(part, Coded):
                np.take(part.coding.T, part.codes[rows], axis=1, out=out[span], mode="clip")
                if part.scale is not None:
                    out[span] *= part.scale[rows]
                if scale is not None:
                    out[span] *= scale
            elif scale is None:
                out[span] = part[rows].T
            else:
                np.multiply(part[rows].T, scale, out=out[span])
        return out.T

    def map_blocks(self, work: Callable[[slice, Floats], T]) -> Iterator[T]:
        """Yield ``work(rows, dense copy of those rows)`` for each block of rows in order."""
        size = max(self._block_rows, 4 * self.shape[1])
        return map_blocks(lambda rows: work(rows, self.block(rows)), self.shape[0], size)

    def to_array(self) -> Floats:
        """Return the dense matrix, which the caller must not change."""
        if self._array is not None:
            return self._array
        n, p = self.shape
        check_limit("cells", n * p, f"This needs a dense matrix of {n:,} × {p:,} numbers")
        return self.block(slice(0, n))

    def take_rows(self, rows: Rows) -> Matrix:
        n_rows = len(np.empty(self.shape[0], dtype=bool)[rows])
        return Matrix(n_rows, [part[rows] for part in self._parts])

    def take_columns(self, columns: Sequence[int] | Ints | Bools) -> Matrix:
        """Return the chosen columns in the order given."""
        index = np.asarray(columns)
        index = np.flatnonzero(index) if index.dtype == bool else index.astype(np.intp)
        if self._array is not None:
            return Matrix(self.shape[0], [self._array[:, index]])
        owners = np.searchsorted([span.stop for span in self._spans], index, side="right")
        parts: list[Part] = []
        for run in np.split(np.arange(index.size), np.flatnonzero(np.diff(owners)) + 1):
            if not run.size:
                continue
            part = self._parts[owners[run[0]]]
            within = index[run] - self._spans[owners[run[0]]].start
            if isinstance(part, Coded):
                parts.append(Coded(part.codes, part.coding[:, within], part.scale))
            else:
                parts.extend([part] if part.ndim == 1 else [part[:, j] for j in within])
        return Matrix(self.shape[0], parts)

    def beside(self, other: Matrix | Floats) -> Matrix:
        """Return this matrix with more columns on its right."""
        more = other._parts if isinstance(other, Matrix) else [other]
        return Matrix(self.shape[0], [*self._parts, *more])

    def __matmul__(self, beta: Floats) -> Floats:
        if self._array is not None:
            return self._array @ beta
        out = np.zeros(self.shape[0])
        factors = [
            part.coding @ beta[span] if isinstance(part, Coded) else beta[span]
            for part, span in zip(self._parts, self._spans, strict=True)
        ]

        def fill(rows: slice) -> None:
            total = out[rows]
            scratch = np.empty_like(total)
            for part, factor in zip(self._parts, factors, strict=True):
                if isinstance(part, Coded):
                    total += part[rows].scaled(factor.take(part.codes[rows], mode="clip"))
                elif part.ndim == 1:
                    total += np.multiply(part[rows], factor[0], out=scratch)
                else:
                    total += part[rows] @ factor

        for_blocks(fill, self.shape[0])
        return out

    def transpose_dot(self, v: Floats) -> Floats:
        """Return X'v."""
        out = np.empty(self.shape[1])
        for part, span in zip(self._parts, self._spans, strict=True):
            out[span] = part.tally(v) @ part.coding if isinstance(part, Coded) else v @ part
        return out

    def gram(self, w: Floats) -> Floats:
        """Return X'WX for the diagonal weights `w`, which may be negative."""
        n, p = self.shape
        wide: list[tuple[Coded, slice]] = []
        narrow: list[Part] = []
        at: list[int] = []
        for part, span in zip(self._parts, self._spans, strict=True):
            if isinstance(part, Coded) and _width(part) >= _WIDE_COLUMNS:
                wide.append((part, span))
            else:
                narrow.append(part)
                at.extend(range(span.start, span.stop))
        if not wide:
            return sum_blocks(lambda rows: self._crossed(rows, w[rows])[0], n, self._block_rows)
        rest = Matrix(n, narrow)
        factors = [part for part, _ in wide]

        def of_block(rows: slice) -> Floats:
            """The narrow columns' products with themselves, and their sums within each level.

            A last row has each level's product with itself.
            """
            products, block, taken, left = rest._crossed(rows, w[rows])
            sums = [np.vstack([products, np.zeros(len(at))])]
            for factor in factors:
                part = factor[rows]
                tally = part.tallier(left)
                sums.append(np.array([tally @ row for row in [*block, part.scaled(taken)]]))
            return np.hstack(sums)

        edges = list(accumulate([len(at), *(len(factor.coding) for factor in factors)]))
        products, *tallies = np.hsplit(sum_blocks(of_block, n, rest._block_rows), edges[:-1])
        out = np.empty((p, p))
        out[np.ix_(at, at)] = products[:-1]
        for i, (part, span) in enumerate(wide):
            out[at, span] = tallies[i][:-1] @ part.coding
            out[span, span] = (part.coding.T * tallies[i][-1]) @ part.coding
            out[span, at] = out[at, span].T
            for other, other_span in wide[i + 1 :]:
                out[span, other_span] = part.cross(other, w)
                out[other_span, span] = out[span, other_span].T
        return out

    def _crossed(self, rows: slice, w: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return X'WX for some rows, with the (SX)', s and w/s from which it was made."""
        if w.min(initial=0) < 0:
            block = self.block(rows).T
            return symmetric_product(block * w, block), block, np.ones_like(w), w
        root = np.sqrt(w)
        block = self.block(rows, root).T
        return symmetric_product(block, block), block, root, root

    def row_norms(self, transform: Floats) -> Floats:
        """Return the squared length of each row of ``X @ transform``: diag(X T T' X')."""

        def of_block(rows: slice, block: Floats) -> Floats:
            mapped = block @ transform
            return np.einsum("ij,ij->i", mapped, mapped)

        return np.concatenate(list(self.map_blocks(of_block)))
