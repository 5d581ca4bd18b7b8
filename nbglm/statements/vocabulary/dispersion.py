"""A GLM at a dispersion other than its own, which several of R's functions allow."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any

from nbglm.errors import FormulaError
from nbglm.models.glm import GlmModel, glm
from nbglm.statements.table import Given
from nbglm.statements.values import kind_of


class _Dispersed(GlmModel):
    """A count or binomial model whose dispersion is not 1, and counts for nothing in its AIC."""

    remark = ", dispersion estimated"

    @property
    def df_dispersion(self) -> float:
        return self.df_residual

    @cached_property
    def dispersion(self) -> float:
        return float(self.estimate.weights @ self.working_residuals**2) / self.df_residual


@wraps(glm, assigned=["__name__"])  # a fit's call has that name, and those arguments
def glm_as_in_r(formula: str, data: Any, **options: Any) -> Any:
    """R's glm() estimates a dispersion beside the θ of negative.binomial(θ)."""
    fit = glm(formula, data, **options)
    return fit if options.get("theta") is None else _recast(fit, _Dispersed, function=glm_as_in_r)


def _recast(fit: Any, kind: type[GlmModel], **changes: Any) -> Any:
    new, model = object.__new__(type(fit)), fit._model
    own = kind(model.frame, model.problem, model.estimate)
    vars(new).update(_model=own, _call=replace(fit._call, **changes), _warnings=fit._warnings)
    return new


def with_dispersion(call: Given, name: str = "dispersion", fit: Any = None) -> Any:
    """The call's fit, at the dispersion that one of its arguments gives."""
    fit = fit or call.first
    if name not in call or (name == "scale" and call.number(name) == 0):
        return fit
    if kind_of(fit) != "glm" or (fit._model.family.fixed_dispersion is None and name == "scale"):
        raise call.refusal(name, call.node(name))
    if (value := call.number(name)) <= 0:
        raise FormulaError(f"{name} must be positive.")
    given = {"dispersion": value, "remark": f", dispersion {value:.4g}"}
    # R's F tests take it as known, unless they compare fits and it is not 1.
    if value == 1 or not call.dots():
        given["df_dispersion"] = math.inf
    return _recast(fit, type("Given", (_Dispersed,), given))
