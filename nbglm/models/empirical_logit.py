"""Weighted least squares on the logits of grouped proportions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from nbglm.core.catalogue import make_family
from nbglm.core.families import Family, Gaussian
from nbglm.core.irls import Problem, fit_linear
from nbglm.core.links import LINKS
from nbglm.core.response import Response
from nbglm.display.report import Fact, Report
from nbglm.display.table import Table
from nbglm.errors import DataError
from nbglm.formula.frame import model_frame
from nbglm.formula.wording import counted
from nbglm.inference.model import Model
from nbglm.models.fits.parametric import ParametricFit
from nbglm.models.fits.regression import RegressionFit
from nbglm.models.fits.selectable import Selectable
from nbglm.models.lm import LM_ALIAS_TOL
from nbglm.models.parts import reports
from nbglm.models.parts.call import Call, PerRow
from nbglm.models.parts.families import code_response
from nbglm.models.parts.troubles import troubles


def empirical_logit(
    formula: str,
    data: Any,
    *,
    weights: PerRow = None,
    subset: PerRow = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
) -> EmpiricalLogitFit:
    """Regress each group's logit, log(successes/failures), by weighted least squares.

    The weights are n·p(1 − p) and the scale is known to be 1. A group with no successes or no
    failures has ½ added to both counts. Fitted values and predictions are logits.

    Parameters
    ----------
    formula : str
        Its response is ``cbind(successes, failures)``, or a proportion.
    weights : array or str, optional
        The numbers of trials behind a proportion.
    data, subset, contrasts, na_action, env
        As for `lm`.

    Examples
    --------
    >>> from nbglm import datasets, empirical_logit
    >>> fit = empirical_logit("cbind(using, notUsing) ~ wantsMore", datasets.load("cuse"))
    >>> fit.coef.round(2).tolist()
    [-0.15, -1.06]
    """
    options: dict[str, Any] = {
        "weights": weights,
        "subset": subset,
        "contrasts": contrasts,
        "na_action": na_action,
        "env": env,
    }
    frame = model_frame(formula, data, **options)
    counts, doubts = code_response(frame, make_family("binomial"))
    trials = counts.weights
    if trials.max() <= 1:
        raise DataError(
            "Empirical logits need grouped data, and each row here is one trial. Write the "
            'response as cbind(successes, failures), or use glm with family="binomial".'
        )
    corrected = (counts.y == 0) | (counts.y == 1)
    successes = trials * counts.y + corrected / 2
    failures = trials * (1 - counts.y) + corrected / 2
    with np.errstate(all="ignore"):
        logits = np.where(trials > 0, np.log(successes / failures), 0.0)
        precision = np.where(trials > 0, 1 / (1 / successes + 1 / failures), 0.0)
    family = _KnownScale(LINKS["identity"])
    response = Response(logits, precision)
    problem = Problem(frame.X, response, family, frame.offset, alias_tol=LM_ALIAS_TOL)
    model = Model(frame, problem, fit_linear(problem), "least_squares")
    call = Call.of(empirical_logit, frame.formula, frame.data, **options)
    fit = EmpiricalLogitFit(model, call, doubts + troubles(model))
    vars(fit)["_n_corrected"] = int(corrected[trials > 0].sum())
    return fit


class _KnownScale(Gaussian):
    fixed_dispersion: ClassVar[float | None] = 1.0
    loglik = Family.loglik


class EmpiricalLogitFit(ParametricFit, Selectable, RegressionFit):
    """The result of `empirical_logit`."""

    _usual_residuals = "response"
    _n_corrected: int

    def _summary(self, table: Table) -> Report:
        notes = ["Coefficients, fitted values and predictions are on the logit scale."]
        if count := self._n_corrected:
            groups = counted(count, "group has", "groups have")
            notes.append(f"{groups} no successes or no failures, so ½ was added to both counts.")
        misfit = Fact("Weighted sum of squares", self.deviance, f"on {self.df_residual:,} df")
        return Report(
            "Empirical logit regression",
            subtitle="weighted least squares, scale 1",
            code=self.formula,
            tables=[table],
            facts=[misfit, replace(reports.observations_fact(self._model), label="Groups")],
            notes=notes,
            warnings=self._warnings,
        )

    def _describe(self) -> Report:
        return self._summary(self._coefficient_table())
