"""The record of a fitted GAM, from which its tables and plots are made."""

from __future__ import annotations

import math
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.blocks import serial_blas
from nbglm.core.gam.estimate import GamEstimate
from nbglm.core.gam.fitting import Prepared, Selection, fit_prepared, prepare
from nbglm.core.gam.significance import SmoothTest, smooth_test, variance_test
from nbglm.core.irls import Estimate, Problem
from nbglm.formula.frame import ModelFrame
from nbglm.inference.model import Model
from nbglm.models.gam.design import GamDesign

# Below these sizes, waking BLAS's threads for each small product costs more than they save.
_SMALL_ROWS = 60_000
_SMALL_COLUMNS = 400


@dataclass(frozen=True, eq=False, kw_only=True)
class GamModel(Model):
    """A `Model` with smooths. `given_sp` has NaN for the smoothing parameters that were chosen."""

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
    ) -> GamModel:
        n, p = problem.X.shape
        with serial_blas() if n < _SMALL_ROWS and p < _SMALL_COLUMNS else nullcontext():
            prepared = prepared or prepare(problem, design.blocks, sp != 0)
            found = fit_prepared(prepared, selection, sp, with_score=with_score)
        state = found.state
        # This step only says what is aliased. The covariance comes from `known_root`.
        solution = prepared.first_step
        estimate = Estimate(
            found.beta, state.eta, state.mu, max(state.deviance, 0.0), solution, state.w,
            max(len(found.scores), 1), found.converged,
        )  # fmt: skip
        return cls(
            frame, replace(problem, family=found.family), estimate, "additive",
            found.root, float(found.edf.sum()), found.scale,
            design=design, selection=selection, given_sp=sp, prepared=prepared, penalised=found,
        )  # fmt: skip

    @property
    def df_dispersion(self) -> float:
        return self.df_residual if self.selection.scale is None else math.inf

    @cached_property
    def loglik(self) -> float:
        """As in mgcv, at the estimated scale; only a Gaussian fit has its own maximum instead."""
        deviance = self.penalised.likelihood_scale * float(self.response.weights.sum())
        if self.family.has_constant_variance and self.selection.scale is None:
            deviance = self.estimate.deviance
        return self.loglik_at(self.estimate.mu, deviance)

    @property
    def n_parameters(self) -> float:
        """The degrees of freedom that AIC charges for."""
        edf = min(self.penalised.corrected_edf, len(self.estimate.beta))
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
        smooths = list(enumerate((term.smooth for term in self.design.terms), start=1))
        random = [block for block, smooth in smooths if smooth.is_random]
        return [
            smooth_test(self.penalised, block, self.df_dispersion)
            if smooth.null_dimension
            else variance_test(self.penalised, block, random, self.df_dispersion)
            for block, smooth in smooths
        ]

    @property
    def adj_r_squared(self) -> float:
        response = self.response
        used = response.weights > 0
        residual, total = (
            float(np.var((np.sqrt(response.weights) * (response.y - mu))[used]))
            for mu in (self.estimate.mu, response.mean)
        )
        if total <= 0 or self.df_residual <= 0:
            return math.nan
        return 1 - residual / total * (self.n - 1) / self.df_residual

    @property
    def deviance_explained(self) -> float:
        null = self.null_deviance
        return 1 - self.estimate.deviance / null if null > 0 else math.nan
