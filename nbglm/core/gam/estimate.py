"""A fitted penalised GLM, and its degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.families import Family
from nbglm.core.gam.likelihood import Rows
from nbglm.core.gam.penalties import Penalties
from nbglm.core.irls import Working


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What REML or ML knows about the error in the smoothing parameters that it chose.

    Attributes
    ----------
    free : which smoothing parameters were chosen
    hessian : of the criterion in their logs, then in log θ or log φ if that was chosen too
    slopes : the derivatives of the working coefficients in the same parameters, but for log φ
    """

    free: Bools
    hessian: Floats
    slopes: Floats


@dataclass(frozen=True, eq=False)
class GamEstimate:
    """Where the fit of a GAM ended. Matrices are for the working coefficients of `Penalties`.

    Attributes
    ----------
    kept : the columns of the design that are not aliased
    transform : maps working coefficients to those of the design
    working_root : T with TT' = (X'WX + S)⁻¹
    information : X'WX, with the expected information in W
    likelihood_scale : the φ that maximises the criterion, if it has one, or else `scale`
    scores : the criterion after each step of the search
    """

    rows: Rows
    penalties: Penalties
    kept: Ints
    transform: Floats
    working_beta: Floats
    working_root: Floats
    information: Floats
    state: Working
    sp: Floats
    score: float
    scale: float
    likelihood_scale: float
    uncertainty: Uncertainty | None
    scores: tuple[float, ...]
    converged: bool

    @property
    def family(self) -> Family:
        return self.rows.problem.family

    @cached_property
    def beta(self) -> Floats:
        """The design's coefficients, 0 where aliased."""
        return self.transform @ self.working_beta

    @cached_property
    def root(self) -> Floats:
        """T such that φTT' is the Bayesian covariance of `beta`."""
        return self.transform @ self.working_root

    @cached_property
    def penalty_root(self) -> Floats:
        return self.penalties.scaled_root(self.sp)

    @cached_property
    def _shrinkage(self) -> Floats:
        """I − F, where F = (X'WX + S)⁻¹X'WX maps unpenalised estimates to penalised ones."""
        return self.working_root @ (self.penalty_root @ self.working_root).T @ self.penalty_root

    @cached_property
    def edf(self) -> Floats:
        """Each working coefficient's effective degrees of freedom: the diagonal of F."""
        return np.maximum(1 - self._shrinkage.diagonal(), 0)

    @cached_property
    def reference_edf(self) -> Floats:
        """The diagonal of 2F − F², which allows for smoothing bias and suits tests."""
        return np.maximum(1 - np.einsum("ij,ji->i", self._shrinkage, self._shrinkage), 0)

    @cached_property
    def corrected_edf(self) -> float:
        """The total edf, allowing for the choice of smoothness (Wood, Pya and Säfken 2016).

        It is tr(V X'WX)/φ, where V adds to the covariance the variance that uncertain ρ = log λ
        gives to the coefficients and to their covariance's Cholesky factor.
        """
        edf, known = float(self.edf.sum()), self.uncertainty
        if known is None or not self.scale > 0:
            return edf
        values, vectors = np.linalg.eigh(known.hessian)
        positive = values > 0
        spread = (
            known.slopes @ (vectors[:, positive] / np.sqrt(values[positive]))[: len(known.slopes.T)]
        )
        through_beta = np.sum(spread * (self.information @ spread)) / self.scale
        # A weak prior on ρ keeps the second part finite where the criterion is flat. Its variance,
        # 10, is the one that gives mgcv's AIC.
        vectors = vectors[: np.count_nonzero(known.free)]
        covariance = (vectors / (np.maximum(values, 0) + 0.1)) @ vectors.T
        through_factor = np.sum(covariance * self._factor_products(known.free))
        return min(edf + float(through_beta + through_factor), float(self.reference_edf.sum()))

    def _factor_products(self, free: Bools) -> Floats:
        """tr(UⱼUₖ'X'WX), where U is the design's upper triangle with UU' = (X'WX + S)⁻¹."""
        U = self.working_root @ scipy.linalg.rq(self.root[self.kept])[1].T
        mapped, changes = self.penalty_root @ U, []
        for members in self.penalties.membership.T[free] > 0:
            change = np.triu(mapped[members].T @ mapped[members])
            changes.append(change - np.diag(change.diagonal()) / 2)  # Uⱼ = −U · change
        stacked = np.array(changes)
        weighted = U.T @ self.information @ U @ stacked
        return stacked.reshape(len(changes), -1) @ weighted.reshape(len(changes), -1).T
