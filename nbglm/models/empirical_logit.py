"""Weighted least squares on the logits of grouped proportions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from nbglm.core.catalogue import make_family
from nbglm.core.families import Family, Gaussian
from nbglm.core.irls import Problem, fit_linear
from nbglm.core.links import LINKS
from nbglm.core.response import Response
from nbglm.diagnostics.troubles import troubles
from nbglm.display.report import Fact, Report
from nbglm.errors import DataError
from nbglm.fit.call import read_call
from nbglm.fit.generalized import Generalized
from nbglm.formula.response import code_response
from nbglm.formula.rows import PerRow
from nbglm.formula.wording import counted
from nbglm.inference.covariance import Covariance
from nbglm.models.lm import LM_ALIAS_TOL, LeastSquares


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
    frame, call = read_call(empirical_logit, locals())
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
    model = EmpiricalLogits(frame, problem, fit_linear(problem), int(corrected[trials > 0].sum()))
    return EmpiricalLogitFit(model, call, doubts + troubles(model))


class _KnownScale(Gaussian):
    fixed_dispersion: ClassVar[float | None] = 1.0
    loglik = Family.loglik


@dataclass(frozen=True, eq=False)
class EmpiricalLogits(LeastSquares):
    n_corrected: int
    mean_label = "Empirical logit"


class EmpiricalLogitFit(Generalized, model=EmpiricalLogits):
    """The result of `empirical_logit`."""

    _model: EmpiricalLogits
    _title = "Empirical logit regression"

    def _ratio_name(self) -> str:
        return "Odds ratio"

    def _report(self, covariance: Covariance, in_full: bool) -> Report:
        report = super()._report(covariance, in_full)
        notes = ["Coefficients, fitted values and predictions are on the logit scale."]
        if count := self._model.n_corrected:
            groups = counted(count, "group has", "groups have")
            notes.append(f"{groups} no successes or no failures, so ½ was added to both counts.")
        misfit = Fact("Weighted sum of squares", self.deviance, f"on {self.df_residual:,} df")
        facts = [misfit, replace(report.facts[-1], label="Groups")]
        return replace(report, subtitle="weighted least squares, scale 1", facts=facts, notes=notes)
