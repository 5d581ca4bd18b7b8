"""The record of a fitted GAM, from which its tables and plots are made."""

from __future__ import annotations

import copy
import math
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from typing_extensions import Self

from nbglm.core.arrays import Floats
from nbglm.core.blocks import serial_blas
from nbglm.core.gam.estimate import GamEstimate
from nbglm.core.gam.fitting import Prepared, Selection, fit_prepared, prepare
from nbglm.core.gam.significance import SmoothTest, smooth_test, variance_test
from nbglm.core.irls import Estimate, Problem
from nbglm.core.observations import log_likelihood
from nbglm.formula.frame import ModelFrame
from nbglm.linear import WithSmooths, snapped_to_one
from nbglm.models.gam.design import GamDesign

# Below this width BLAS's threads cost more than they save: they take cores from the blocks of rows.
_SMALL_COLUMNS = 400


@dataclass(frozen=True, eq=False, kw_only=True)
class GamRecord(WithSmooths):
    """A model with smooths. `given_sp` has NaN for the smoothing parameters that were chosen."""

    design: GamDesign
    selection: Selection
    given_sp: Floats
    prepared: Prepared
    penalised: GamEstimate

    @classmethod
    def fit(
        cls,
        frame: ModelFrame,
        problem: Problem,
        design: GamDesign,
        selection: Selection,
        sp: Floats,
        *,
        prepared: Prepared | None = None,
        with_score: bool = True,
    ) -> Self:
        with serial_blas() if problem.X.shape[1] < _SMALL_COLUMNS else nullcontext():
            prepared = prepared or prepare(problem, design.blocks, sp != 0)
            found = fit_prepared(prepared, selection, sp, with_score=with_score)
        state = found.state
        # This step only says what is aliased. The covariance comes from `root`.
        solution = prepared.first_step
        estimate = Estimate(
            found.beta, state.eta, state.mu, max(state.deviance, 0.0), solution, state.w,
            max(len(found.scores), 1), found.converged,
        )  # fmt: skip
        return cls(
            frame, replace(problem, family=found.family), estimate,
            design=design, selection=selection, given_sp=sp, prepared=prepared, penalised=found,
        )  # fmt: skip

    @cached_property
    def names(self) -> pd.Index:
        return pd.Index([*self.frame.design.names, *self.design.names])

    @property
    def hat_root(self) -> Floats:
        return self.penalised.root

    @cached_property
    def hat(self) -> Floats:
        hat = self.estimate.weights * self.problem.X.row_norms(self.root)
        return snapped_to_one(hat)

    @cached_property
    def df(self) -> float:
        return float(self.penalised.edf.sum())

    @cached_property
    def dispersion(self) -> float:
        return self.penalised.scale

    @property
    def df_dispersion(self) -> float:
        return self.df_residual if self.selection.scale is None else math.inf

    @cached_property
    def loglik(self) -> float:
        """As in mgcv, at the estimated scale; only a Gaussian fit has its own maximum instead."""
        deviance = self.penalised.likelihood_scale * float(self.response.weights.sum())
        if self.family.has_constant_variance and self.selection.scale is None:
            deviance = self.deviance
        return log_likelihood(self.family, self.response, self.mu, deviance)

    @property
    def n_parameters(self) -> float:
        """The degrees of freedom that AIC charges for."""
        edf = min(self.penalised.corrected_edf, len(self.beta))
        return edf + (self.selection.scale is None) + self.family.estimates_theta

    @cached_property
    def term_edf(self) -> Floats:
        """Each smooth's effective degrees of freedom."""
        found = self.penalised
        totals = np.bincount(found.penalties.owner, found.edf, len(self.design.blocks))
        return totals[1:].astype(float)

    @cached_property
    def tests(self) -> list[SmoothTest]:
        """For each smooth, the test that it is zero."""
        return self.tests_with()

    def tests_with(
        self, root: Floats | None = None, scale: float | None = None
    ) -> list[SmoothTest]:
        """The tests for a known `scale`, or with another covariance.

        That is TT' for T = `root`, and serves only the smooths that have a straight part.
        """
        found, df = self.penalised, self.df_dispersion
        other = copy.copy(found)  # which keeps the degrees of freedom that it has cached
        if scale is not None:
            vars(other).update(scale=scale)
            found, df = other, math.inf
        elif root is not None:
            working = np.linalg.solve(found.transform[found.kept], root[found.kept])
            vars(other).update(
                reference_edf=found.reference_edf, working_root=working / math.sqrt(found.scale)
            )
        smooths = list(enumerate((term.smooth for term in self.design.terms), start=1))
        random = [block for block, smooth in smooths if smooth.is_random]
        return [
            smooth_test(other, block, df)
            if smooth.null_dimension
            else variance_test(found, block, random, self.df_dispersion)  # as mgcv, at any scale
            for block, smooth in smooths
        ]

    @property
    def adj_r_squared(self) -> float:
        response = self.response
        used = response.weights > 0
        residual, total = (
            float(np.var((np.sqrt(response.weights) * (response.y - mu))[used]))
            for mu in (self.mu, response.mean)
        )
        if total <= 0 or self.df_residual <= 0:
            return math.nan
        return 1 - residual / total * (self.n - 1) / self.df_residual
