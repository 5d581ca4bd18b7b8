"""Robust regression by M-estimation (Huber 1981; Venables and Ripley 2002, section 6.5)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Self

from nbglm.contract import NO_CONVERGENCE, Variant, fault_of
from nbglm.core.arguments import r_names
from nbglm.core.arrays import EPSILON, Floats
from nbglm.core.catalogue import make_family
from nbglm.core.irls import Problem, fit_linear
from nbglm.diagnostics.troubles import aliasing
from nbglm.display.report import Fact
from nbglm.errors import ConvergenceWarning, FitError, choose
from nbglm.fit.call import read_call
from nbglm.fit.members import figure
from nbglm.fit.regression import Regression
from nbglm.formula.frame import ModelFrame
from nbglm.formula.response import code_response
from nbglm.formula.rows import PerRow
from nbglm.linear import LinearPredictor
from nbglm.models.lm import LM_ALIAS_TOL

_MAD_TO_SD = 0.6745
_TOL = 1e-9
_MOST_STEPS = 1000


def _huber(u: Floats) -> tuple[Floats, Floats]:
    return 1.345 / np.maximum(np.abs(u), 1.345), 1.0 * (np.abs(u) <= 1.345)


def _bisquare(u: Floats) -> tuple[Floats, Floats]:
    t = np.minimum(np.abs(u) / 4.685, 1) ** 2
    return (1 - t) ** 2, (1 - t) * (1 - 5 * t)


# Each gives ψ(u)/u and ψ′(u). The constants keep 95% of the efficiency at normal errors.
_PSI = {"huber": _huber, "bisquare": _bisquare}


@r_names(
    method="psi=: only M-estimation is here", maxit="nothing: the fit goes on until it settles"
)
def rlm(
    formula: str,
    data: Any,
    *,
    psi: str = "huber",
    weights: PerRow = None,
    subset: PerRow = None,
    offset: PerRow = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
) -> RlmFit:
    """Fit a linear model that resists outliers in the response, as MASS's `rlm` does.

    Parameters
    ----------
    formula, data
        As for `lm`.
    psi : {"huber", "bisquare"}
        Huber's function caps the pull of a large residual; Tukey's bisquare takes it to zero.
    weights, subset, offset, contrasts, na_action, env
        As for `lm`.

    Examples
    --------
    >>> from nbglm import datasets, rlm
    >>> rlm("dist ~ speed", datasets.load("cars")).coef.round(2).tolist()
    [-16.53, 3.77]
    """
    psi = choose("psi", psi, _PSI)
    frame, call = read_call(rlm, locals())
    family = make_family("gaussian")
    response, doubts = code_response(frame, family)
    problem = Problem(frame.X, response, family, frame.offset, alias_tol=LM_ALIAS_TOL)
    model = RobustModel.fit(frame, problem, psi)
    if not model.converged:
        mend = "lm" if psi == "huber" else 'psi="huber", or lm'
        doubts.append(ConvergenceWarning(f"The fit did not converge. Try {mend}."))
    return RlmFit(model, call, [*doubts, aliasing(model)])


@dataclass(frozen=True, eq=False)
class RobustModel(LinearPredictor):
    """Its `estimate` keeps the least-squares step, whose (X'WX)⁻¹ shapes the covariance."""

    psi: str
    sigma: float

    @classmethod
    def fit(cls, frame: ModelFrame, problem: Problem, psi: str) -> Self:
        """Reweight from least squares, taking the scale from the median residual at each step."""
        start, response = fit_linear(problem), problem.response
        used, root_w = response.weights > 0, np.sqrt(response.weights)
        noise = 100 * EPSILON * float(np.median(np.abs(response.y * root_w)[used]))
        estimate, steps, converged = start, 0, False
        while not converged and steps < _MOST_STEPS:
            errors = estimate.residuals(response) * root_w
            sigma = float(np.median(np.abs(errors[used]))) / _MAD_TO_SD
            if not sigma > noise or response.n_used == start.solution.rank:
                raise FitError(
                    "The model fits at least half of the rows exactly, which leaves no scale by "
                    "which to judge the others. Use lm, or drop terms."
                )
            weights = response.weights * _PSI[psi](errors / sigma)[0]
            steps += 1
            estimate = fit_linear(replace(problem, response=replace(response, weights=weights)))
            change = np.abs(estimate.residuals(response) * root_w - errors).max()
            converged = change < _TOL * sigma + noise
        if estimate.solution.rank < start.solution.rank:
            raise FitError('Every row of some level is an outlier. Use psi="huber", or merge it.')
        deviance = float(response.weights @ estimate.residuals(response) ** 2)
        estimate = replace(
            estimate, solution=start.solution, weights=response.weights, iterations=steps,
            converged=converged, deviance=deviance,
        )  # fmt: skip
        return cls(frame, problem, estimate, psi, sigma)

    @property
    def dispersion(self) -> float:
        return self.sigma**2

    @cached_property
    def root(self) -> Floats:
        """Huber's covariance is κ² Σψ²/(n − p)/mean(ψ′)² times that of least squares."""
        u = self.residuals("pearson")[self.response.weights > 0] / self.sigma
        ratio, slope = _PSI[self.psi](u)
        kappa = 1 + self.df * slope.var(ddof=1) / (self.n * slope.mean() ** 2)
        spread = math.sqrt(np.sum((u * ratio) ** 2) / self.df_residual)
        return self.hat_root * kappa * spread / slope.mean()

    @property
    def fault(self) -> str:
        return "" if self.converged else NO_CONVERGENCE

    def refit(self, variant: Variant, reselect: bool = False) -> tuple[Self, str]:
        new = self.fit(variant.frame(self.frame), variant.problem(self.problem), self.psi)
        return new, fault_of(new, self)


class RlmFit(Regression, model=RobustModel):
    """The result of `rlm`."""

    _model: RobustModel
    _title = "Robust regression"

    sigma: float = figure("sigma", "The residual scale: the median absolute residual over 0.6745.")
    iterations: int = figure("estimate.iterations", "The number of reweightings taken.")

    @property
    def robustness(self) -> pd.Series:
        """The weight that the fit left each row: 1 for full weight, and near 0 for an outlier."""
        model = self._model
        weights = _PSI[model.psi](model.residuals("pearson") / model.sigma)[0]
        return model.frame.by_row(weights, "robustness")

    def _subtitle(self) -> str:
        return {"huber": "Huber's ψ", "bisquare": "Tukey's bisquare ψ"}[self._model.psi]

    def _facts(self) -> list[Fact]:
        return [
            Fact("Residual scale", self.sigma, f"on {self.df_residual:,} df", digits=4),
            Fact("Rows under half weight", int((self.robustness < 0.5).sum())),
        ]

    def _glance(self) -> dict[str, float]:
        return {"sigma": self.sigma}

    def _augment(self) -> dict[str, pd.Series]:
        return {"hat": self.hat, "robustness": self.robustness}
