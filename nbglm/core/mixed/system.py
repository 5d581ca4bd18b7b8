"""The penalised system A = Λ'Z'WZΛ + I: its determinant, its solutions and parts of its inverse.

Subscript 1 is the leading block and 2 the rest. With D = Z₁'WZ₁ and C = Z₁'WZ₂,

    N = (I + Λ₁'DΛ₁)⁻¹    E = Λ₁NΛ₁'    M = Z₂'WZ₂ − C'EC    S = I + Λ₂'MΛ₂    P = Λ₂S⁻¹Λ₂'

D, N and E have a k × k matrix for each of m groups, and are held as k × k × m. M, S and P have a
square matrix for each bin, and are held with the bins one above another.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.core.mixed.layout import Layout

_DENSE_SHARE = 0.1  # with this share of C filled, BLAS beats sparse products
_CHUNK_CELLS = 250_000


class Cross:
    """Z'WZ for some weights, in parts. `cells` has C's entries, a row for each column of Z₁."""

    def __init__(self, layout: Layout, weights: Floats) -> None:
        self.layout = layout
        lead = layout.blocks[0]
        (k, m), weighted = lead.slots.shape, lead.Z * weights
        self.D = np.empty((k, k, m))
        for i, j in zip(*np.tril_indices(k), strict=True):
            self.D[i, j] = self.D[j, i] = np.bincount(lead.codes, weighted[i] * lead.Z[j], m)
        if not layout.n_rest:
            return
        rest, width = layout.rest, layout.width
        self.cells: Floats = np.array(
            [np.bincount(rest.cell.ravel(), (z * rest.Z).ravel()) for z in weighted]
        )
        self.is_dense = layout.n_bins == 1 and len(rest.slot) > _DENSE_SHARE * m * width
        self.C = self.spread(self.cells, layout.n_rest)
        self.Ct = self.C.T
        self.inner = np.zeros(layout.n_rest * width)
        for slots, z in zip(rest.slots, rest.Z * weights, strict=True):
            places = (slots * width + rest.local).ravel()
            self.inner += np.bincount(places, (z * rest.Z).ravel(), len(self.inner))

    def times(self, B: Floats) -> Floats:
        """Return Z'WZB."""
        layout = self.layout
        lead, rest = B[: layout.n_lead], B[layout.n_lead :]
        top = np.einsum("abm,bmp->amp", self.D, lead.reshape(*self.D.shape[1:], -1))
        if not layout.n_rest:
            return top.reshape(B.shape)
        bins = layout.n_bins, layout.width, -1
        bottom = (self.inner.reshape(bins) @ rest.reshape(bins)).reshape(rest.shape)
        return np.vstack([top.reshape(lead.shape) + self.C @ rest, bottom + self.Ct @ lead])

    def spread(self, cells: Floats, width: int) -> Any:
        """Return a matrix with C's pattern: as wide as all the bins, or with them overlaid."""
        rest, (k, m) = self.layout.rest, self.layout.blocks[0].slots.shape
        if self.is_dense:
            dense = np.zeros((k, m * width))
            dense[:, rest.level * width + rest.slot] = cells
            return dense.reshape(k * m, width)
        starts = np.append(0, np.tile(np.bincount(rest.level, minlength=m), k).cumsum())
        parts = cells.ravel(), np.tile(rest.slot % width, k), starts
        return scipy.sparse.csr_matrix(parts, shape=(k * m, width))

    def sampled(self, P: Floats) -> Floats:
        """Return CP at the cells."""
        rest, (k, m) = self.layout.rest, self.layout.blocks[0].slots.shape
        width, step = self.layout.width, max(_CHUNK_CELLS // self.layout.width, 1)
        places = ((np.arange(k)[:, None] * m + rest.level) * width + rest.slot % width).ravel()
        if step >= k * m:
            return (self.C @ P).take(places).reshape(k, -1)
        parts = []
        for first in range(0, k * m, step):
            low, high = np.searchsorted(places, [first * width, (first + step) * width])
            parts.append((self.C[first : first + step] @ P).take(places[low:high] - first * width))
        return np.concatenate(parts).reshape(k, -1)


class System:
    """A, factorised. It raises `LinAlgError` if negative weights leave A indefinite."""

    def __init__(self, cross: Cross, factors: Sequence[Floats]) -> None:
        self.cross, self.factors, self.layout = cross, factors, cross.layout
        layout, L = self.layout, factors[0]
        self.N, self.log_det = _invert(_between(L.T, cross.D) + np.eye(len(L))[:, :, None])
        self.E = _between(L, self.N)
        if not layout.n_rest:
            return
        width = layout.width
        EC = np.einsum("abc,bc->ac", self.E[:, :, layout.rest.level], cross.cells)
        M = cross.Ct @ cross.spread(EC, width)
        M = cross.inner.reshape(-1, width) - (M if cross.is_dense else M.toarray())
        self.ML = self._flip(self._rest_times(M, True))
        S = self._rest_times(self.ML, True).reshape(-1, width, width)
        S.reshape(len(S), -1)[:, :: width + 1] += 1
        if len(S) > 1:
            self.root = np.linalg.cholesky(S)
        else:
            root, failed = scipy.linalg.lapack.dpotrf(S[0].T, lower=True, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError
            self.root = root[None]
        self.log_det += 2 * float(np.log(self.root.diagonal(axis1=1, axis2=2)).sum())

    def times(self, u: Floats, transposed: bool = False) -> Floats:
        """Return Λu or Λ'u, for a vector or for columns."""
        return self.layout.times(self.factors, u, transposed)

    def solve(self, right: Floats) -> Floats:
        """Return A⁻¹ times a vector or columns."""
        layout, L, n_lead = self.layout, self.factors[0], self.layout.n_lead
        columns = right.reshape(layout.size, -1)
        shape = (*self.N.shape[1:], columns.shape[1])
        u = np.einsum("abm,bmp->amp", self.N, columns[:n_lead].reshape(shape))
        if not layout.n_rest:
            return u.reshape(right.shape)
        passed = self.cross.Ct @ (L @ u.reshape(len(L), -1)).reshape(n_lead, -1)
        rest: Floats = columns[n_lead:] - self._rest_times(passed, True)
        if layout.n_bins == 1:
            rest = scipy.linalg.lapack.dpotrs(self.root[0], rest, lower=True)[0]
        else:
            bins = layout.n_bins, layout.width, -1
            rest = (self._inverse.reshape(bins) @ rest.reshape(bins)).reshape(rest.shape)
        back = L.T @ (self.cross.C @ self._rest_times(rest, False)).reshape(len(L), -1)
        u -= np.einsum("abm,bmp->amp", self.N, back.reshape(shape))
        return np.concatenate([u.reshape(n_lead, -1), rest]).reshape(right.shape)

    def log_det_slopes(self) -> list[Floats]:
        """Return the derivatives of log|A| in each block's part of Λ: those of 2Z'WZΛA⁻¹."""
        layout = self.layout
        left: Floats = self.cross.D
        if layout.n_rest:
            left = left - self._CPC + _product(_product(left, self.E), self._CPC)
        slopes = [2 * np.einsum("abm,bcm->ac", left, np.tensordot(self.factors[0], self.N, 1))]
        for block in layout.blocks[1:]:
            slots = block.slots - layout.n_lead
            left, right = (each[slots].reshape(len(slots), -1) for each in (self.ML, self._inverse))
            slopes.append(2 * left @ right.T)
        return slopes

    def covariances(self, block: int) -> Floats:
        """Return the k × k × m diagonal blocks of ΛA⁻¹Λ', each group's conditional covariance."""
        layout = self.layout
        if block:
            slots = layout.blocks[block].slots - layout.n_lead
            return self._P[slots[:, None], slots[None] % layout.width]
        return self.E + _product(_product(self.E, self._CPC), self.E) if layout.n_rest else self.E

    def row_variances(self) -> Floats:
        """Return the diagonal of ZΛA⁻¹Λ'Z'."""
        lead = self.layout.blocks[0]
        total = np.einsum("an,abn,bn->n", lead.Z, self.covariances(0)[:, :, lead.codes], lead.Z)
        if self.layout.n_rest:
            rest = self.layout.rest
            Ez = np.einsum("abn,bn->an", self.E[:, :, lead.codes], lead.Z)
            total -= 2 * np.einsum("an,arn,rn->n", Ez, self._CP[:, rest.cell], rest.Z)
            for slots, z in zip(rest.slots, rest.Z, strict=True):
                total += z * np.einsum("rn,rn->n", self._P[slots, rest.local], rest.Z)
        return total

    @cached_property
    def _inverse(self) -> Floats:
        if len(self.root) > 1:
            half = np.linalg.inv(self.root)
            return (half.swapaxes(1, 2) @ half).reshape(-1, self.layout.width)
        lower = scipy.linalg.lapack.dpotri(self.root[0], lower=True)[0]
        inverse = np.add(lower, lower.T, order="C")
        np.fill_diagonal(inverse, lower.diagonal())
        return inverse

    @cached_property
    def _P(self) -> Floats:
        return self._rest_times(self._flip(self._rest_times(self._inverse, False)), False)

    @cached_property
    def _CP(self) -> Floats:
        return self.cross.sampled(self._P)

    @cached_property
    def _CPC(self) -> Floats:
        level, m = self.layout.rest.level, self.N.shape[2]
        return np.array(
            [[np.bincount(level, a * b, m) for b in self.cross.cells] for a in self._CP]
        )

    def _flip(self, stacked: Floats) -> Floats:
        """Transpose each bin."""
        width = self.layout.width
        return stacked.reshape(-1, width, width).swapaxes(1, 2).reshape(-1, width)

    def _rest_times(self, u: Floats, transposed: bool) -> Floats:
        return self.layout.rest_times(self.factors, u, transposed)


def _product(a: Floats, b: Floats) -> Floats:
    return np.einsum("abm,bcm->acm", a, b)


def _between(L: Floats, each: Floats) -> Floats:
    """Return LAL' for each group's A."""
    return L @ (L @ each.reshape(len(L), -1)).reshape(each.shape)


def _invert(each: Floats) -> tuple[Floats, float]:
    """Invert every group's positive definite matrix by sweeping, and add their log determinants."""
    log_det = 0.0
    for j in range(len(each)):
        row = each[j].copy()
        if not row[j].min() > 0:
            raise np.linalg.LinAlgError
        log_det += float(np.log(row[j]).sum())
        scaled = row / row[j]
        each -= scaled[:, None] * row
        each[j] = each[:, j] = scaled
        each[j, j] = -1 / row[j]
    return -each, log_det
