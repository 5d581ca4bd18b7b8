"""Confidence intervals for coefficients."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import pandas as pd

from nbglm.contract import Estimated, Parametric, Partitioned, Profiled, Smooth, meets
from nbglm.core.arrays import Floats, Ints
from nbglm.core.distributions import check_level, critical_value
from nbglm.errors import ArgumentError, choose
from nbglm.inference.covariance import Covariance
from nbglm.inference.profile import profile_limits
from nbglm.inference.wald import estimates


class Accustomed(Protocol):
    """A model that names the method of its intervals in R, which is the default."""

    @property
    def usual_interval(self) -> str: ...


def limit_headings(level: float) -> list[str]:
    """Return the names that R gives an interval's limits, such as "2.5 %" and "97.5 %"."""
    return [f"{100 * tail:.6g} %" for tail in ((1 - level) / 2, (1 + level) / 2)]


@dataclass(frozen=True, eq=False)
class Intervals:
    """Two limits for each of some coefficients, and the method that gave them."""

    names: Sequence[str]
    limits: Floats
    level: float
    method: str

    @property
    def headings(self) -> list[str]:
        return limit_headings(self.level)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.limits, self.names, self.headings)


def intervals(
    model: Estimated, columns: Ints, level: float, method: str | None, covariance: Covariance
) -> Intervals:
    """Return profile-likelihood intervals where they are defined, unless `method` says "wald"."""
    level, obstacle = check_level(level), _obstacle_to_profile(model, covariance)
    if method is None:
        usual = model.usual_interval if meets(model, Accustomed) else "profile"
        method = "wald" if obstacle else usual
    method = choose("method", method, ["profile", "wald"])
    if method == "profile" and obstacle:
        raise ArgumentError(f'There is no profile interval {obstacle}. Use method="wald".')
    if method == "profile" and meets(model, Profiled):
        limits = model.profile_limits(columns, level)
    elif method == "profile" and meets(model, Parametric) and not model.family.is_linear:
        limits = profile_limits(model, columns, level)
    else:
        df = math.inf if model.is_asymptotic else covariance.coefficient_df
        reach = (critical_value(level, df) * covariance.se)[columns, None]
        limits = estimates(model)[columns, None] + reach * [-1, 1]
        method = "wald"
    return Intervals(model.names[columns].tolist(), limits, level, method)


def _obstacle_to_profile(model: Estimated, covariance: Covariance) -> str:
    if covariance.label:
        return "from a covariance matrix"
    if meets(type(model), Profiled):
        return ""
    if meets(model, Partitioned) and not model.family.is_linear:
        return 'with engine="dask", since each limit would take many fits'
    if not meets(model, Parametric):
        return "for a model with smooths" if meets(model, Smooth) else "for this kind of model"
    if model.is_bias_reduced and not model.family.is_canonical:
        return f"for Firth's method with the {model.family.link.name} link, which maximises nothing"
    return ""
