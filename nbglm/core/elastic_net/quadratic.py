"""The exact minimum of ½b'Hb − c'b + l₁‖b‖₁ + ½l₂‖b‖², by an active-set method.

While the coefficients keep their signs s, the penalty is smooth and the minimum solves
(H + l₂I)b = c − l₁s on the active columns. Columns enter many at a time, and leave when they reach
zero. Every move lowers the objective, so no set of signs comes twice.
"""

from __future__ import annotations

import numpy as np
import scipy

from nbglm.core.arrays import EPSILON, Floats, Ints

# Where H is singular, this damping sends a step far along the flat direction, until a coefficient
# reaches zero. It slows the steps and does not move their limit.
_DAMPING = 1e-11
_FEWEST_ENTRANTS = 10
_MOST_ROUNDS = 200


class Quadratic:
    """H, given as itself or else as a wide `root` R with H = R'R. `size` is a typical Hⱼⱼ.

    It keeps its last Cholesky factor, which serves until the active set or l₂ changes.
    """

    def __init__(self, size: float, gram: Floats | None = None, root: Floats | None = None) -> None:
        self.size, self.gram = size, gram
        self.root = np.empty((0, 0)) if root is None else root
        self._active: Ints = np.arange(0)
        self._ridge = np.nan
        self._block: Floats = np.empty((0, 0))
        self._factor: Floats = self._block
        self._kernel: Floats = np.zeros((len(self.root),) * 2)
        self._in_kernel = np.zeros(self.root.shape[1], dtype=bool)

    def times(self, b: Floats) -> Floats:
        return (self.root @ b) @ self.root if self.gram is None else self.gram @ b

    def minimise(
        self, c: Floats, start: Floats, l1: float, l2: float, tol: float
    ) -> tuple[Floats, bool]:
        """Return the minimum, and whether its optimality conditions hold to within `tol`."""
        b, tol = start.copy(), tol + 50 * EPSILON * np.abs(c).max(initial=0)
        for _ in range(_MOST_ROUNDS):
            slope = c - self.times(b) - l2 * b
            signs = np.sign(b)
            excess = np.where(signs, np.abs(slope - l1 * signs), np.abs(slope) - l1)
            if excess.max(initial=0) <= tol:
                return b, True
            if not l1:
                b += self._solve(np.arange(len(b)), slope, l2)
                continue
            entrants = np.flatnonzero((excess > tol) & (signs == 0))
            room = max(_FEWEST_ENTRANTS, int(np.count_nonzero(signs)))
            if len(entrants) > room:
                entrants = entrants[np.argsort(-excess[entrants], kind="stable")[:room]]
            signs[entrants] = np.sign(slope[entrants])
            self._descend(b, signs, slope - l1 * signs, l2)
        return b, False

    def _descend(self, b: Floats, signs: Floats, slope: Floats, l2: float) -> None:
        """Move `b` to the minimum for these signs, less the columns that will not keep theirs."""
        while (active := np.flatnonzero(signs)).size:
            old, step = b[active], self._solve(active, slope[active], l2)
            crosses = (old + step) * signs[active] < 0
            if not crosses.any():
                b[active] += step
                return
            if (refused := crosses & (old == 0)).any():
                signs[active[refused]] = 0
                continue
            # Stopping every crosser at zero drops many at once. If that is no descent, go only
            # as far as the first.
            move = np.zeros(len(b))
            move[active] = np.where(crosses, -old, step)
            change = self.times(move) + l2 * move
            if crosses.sum() == 1 or move @ (slope - change / 2) <= 0:
                shares = -old[crosses] / step[crosses]
                move[active] = shares.min() * step
                first = active[crosses][shares.argmin()]
                move[first] = -b[first]
                change = self.times(move) + l2 * move
            b += move
            slope -= change
            left = b * signs <= 0
            b[left] = signs[left] = 0

    def _solve(self, active: Ints, r: Floats, l2: float) -> Floats:
        """Return (H + l₂I)⁻¹r on the active columns."""
        is_wide = self.gram is None and len(active) > 2 * len(self.root)
        if not np.array_equal(active, self._active):
            self._active, self._ridge = active, np.nan
            if self.gram is None:  # a part of H itself is too cheap to be worth its memory
                self._block = self._kernel_of(active) if is_wide else self._gram_of(active)
        ridge = max(l2, _DAMPING * self.size)
        if ridge != self._ridge:
            block = self._block if self.gram is None else self._gram_of(active)
            self._ridge, self._factor = ridge, _cholesky(block, ridge)
        solve = scipy.linalg.lapack.dpotrs
        if not is_wide:
            return solve(self._factor, r, lower=1)[0]
        # Woodbury: (R'R + l₂I)⁻¹ = (I − R'(RR' + l₂I)⁻¹R)/l₂.
        padded = np.zeros(self.root.shape[1])
        padded[active] = r
        inner = solve(self._factor, self.root @ padded, lower=1)[0]
        return (r - (inner @ self.root)[active]) / ridge

    def _gram_of(self, active: Ints) -> Floats:
        if self.gram is None:
            R = self.root[:, active]
            return R.T @ R
        return self.gram if len(active) == len(self.gram) else self.gram[active][:, active]

    def _kernel_of(self, active: Ints) -> Floats:
        """Return RR' for the active columns, from that of the last ones."""
        wanted = np.zeros_like(self._in_kernel)
        wanted[active] = True
        come, gone = self.root[:, wanted > self._in_kernel], self.root[:, wanted < self._in_kernel]
        self._kernel, self._in_kernel = self._kernel + come @ come.T - gone @ gone.T, wanted
        return self._kernel


def _cholesky(block: Floats, ridge: float) -> Floats:
    """Factorise block + ridge × I, with more of a ridge if rounding has left it indefinite."""
    while True:
        shifted = block.copy()
        shifted.flat[:: len(block) + 1] += ridge
        factor, failed = scipy.linalg.lapack.dpotrf(shifted.T, lower=1, clean=0, overwrite_a=1)
        if not failed or not 0 < ridge < np.inf:
            return factor
        ridge *= 100
