"""A fit at every size of one smoothing parameter, from a single eigendecomposition.

Multiplying λ by t adds (t − 1)E'E to H, where E is that penalty's root. Let EH⁻¹E' = U diag(s) U'.
By Woodbury's identity H⁻¹ loses A diag(d) A', with A = H⁻¹E'U and d = (t − 1)/(1 − s + ts). This
is exact for a sum of squares. For other families it holds the weights of IRLS still.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.gam.likelihood import Mode

# The narrowest feature of a criterion is one direction's logistic curve, about 4 wide in log t.
_SPACING = 0.5
# This far past the last direction's midpoint, 2% of it is left to change.
_OVERHANG = 4.0
# A share s nearer than this to 0 or 1 is mostly rounding error.
_RESOLVED = 1e-11


class Line:
    """The fits along one penalty, whose rows of the scaled root are `own`.

    Attributes
    ----------
    logs : the values of log t. They include 0, and cover the range in which the fit changes.
    """

    def __init__(self, mode: Mode, own: Floats) -> None:
        self._mode, self._own, self._mapped = mode, own, own @ mode.root
        shares, self._vectors = np.linalg.eigh(self._mapped @ self._mapped.T)
        self._shares = shares.clip(0, 1)
        # A direction is half shrunk at t = (1 − s)/s.
        ends = shares[[-1, 0]].clip(_RESOLVED, 1 - _RESOLVED)
        low, high = (np.log((1 - ends) / ends) + np.array([-_OVERHANG, _OVERHANG])) / _SPACING
        self.logs = _SPACING * np.arange(min(int(low), 0), max(int(high), 0) + 1)
        self._t = np.exp(self.logs)[:, None]
        self._d = (self._t - 1) / (1 - self._shares + self._t * self._shares)
        self._u = (own @ mode.beta) @ self._vectors

    def log_det_change(self, root: Floats) -> Floats:
        """The change in log|M|, for a matrix M that holds the penalty and has TT' = M⁻¹."""
        shares = self._shares
        if root is not self._mode.root:
            mapped = self._own @ root
            shares = np.linalg.eigvalsh(mapped @ mapped.T)
            shares = np.where(shares > 1 - _RESOLVED / 1000, 1, shares.clip(0))
        return np.log(1 - shares + self._t * shares).sum(axis=1)

    @property
    def penalised_deviance_change(self) -> Floats:
        return self._d @ self._u**2

    @cached_property
    def _directions(self) -> tuple[Floats, Floats]:
        """A, and A'X'WXA."""
        A = self._mode.root @ (self._mapped.T @ self._vectors)
        return A, A.T @ self._mode.information @ A

    @property
    def edf_change(self) -> Floats:
        return -self._d @ self._directions[1].diagonal()

    def deviance_change(self, pull: Floats) -> Floats:
        """β moves by −A(d·u), and the deviance's slope is −2Sβ, where Sβ is `pull`."""
        (A, information), moves = self._directions, self._d * self._u
        return 2 * moves @ (pull @ A) + ((moves @ information) * moves).sum(axis=1)
