"""The function `gam`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from numpy.typing import ArrayLike

from nbglm.core.blocks import reuse_temporaries, serial_blas
from nbglm.core.families import Family
from nbglm.core.gam.fitting import Selection
from nbglm.core.irls import Problem
from nbglm.errors import ArgumentError, FormulaError, choose
from nbglm.formula.frame import model_frame
from nbglm.models.gam.design import build_design
from nbglm.models.gam.fit import GamFit
from nbglm.models.gam.model import GamModel
from nbglm.models.gam.new_levels import admit_new_levels
from nbglm.models.gam.reading import SPECIALS, read_smooths
from nbglm.models.gam.troubles import gam_troubles
from nbglm.models.parts.call import Call, PerRow
from nbglm.models.parts.families import code_response, read_family


def gam(
    formula: str,
    data: Any,
    family: str = "gaussian",
    *,
    method: str = "GCV.Cp",
    sp: ArrayLike | Mapping[str, float] | None = None,
    select: bool = False,
    gamma: float = 1.0,
    scale: float | None = None,
    knots: Mapping[str, ArrayLike] | None = None,
    discrete: bool = False,
    link: str | None = None,
    variance: str | None = None,
    theta: float | None = None,
    weights: PerRow = None,
    subset: PerRow = None,
    offset: PerRow = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
) -> GamFit:
    """Fit a generalized additive model and choose its smoothness, as mgcv's `gam` does.

    Parameters
    ----------
    formula : str
        An R formula that may have the smooths ``s()``, ``te()`` and ``ti()``. They take `k`, `m`,
        `by`, `fx`, `sp`, and `bs`: "tp", "ts", "cr", "cc", "ps" or "re".
    data : data frame or dict
        The variables.
    family, link, variance, theta
        As for `glm`. "negative_binomial" without `theta` estimates it, by REML unless `method` is
        "ML".
    method : {"GCV.Cp", "REML", "ML"}
        What the smoothing parameters minimise. "GCV.Cp" is GCV, or UBRE if the scale is known.
        REML and ML overfit less often.
    sp : list or dict, optional
        Fixed smoothing parameters on mgcv's scale: one for each penalty, negative for any that is
        to be chosen, or a dict by the names of a fit's `sp`.
    select : bool
        Penalise each smooth's straight-line part too, so that the term can shrink to nothing.
    gamma : float
        The cost of a degree of freedom. Above 1 it gives smoother fits; 1.4 is common.
    scale : float, optional
        A known dispersion, or a negative number to estimate one that the family would fix.
    knots : dict, optional
        Knots by variable. For "cc" and "ps" two values give the ends, such as a cycle's.
    discrete : bool
        For large data: round each variable that is smoothed alone to 1,000 values, and choose
        smoothness on each working model, as ``bam(discrete=TRUE)`` does.
    weights, subset, offset, contrasts, na_action, env
        As for `glm`.

    Examples
    --------
    >>> from nbglm import datasets, gam
    >>> fit = gam("y ~ s(x1) + s(x2)", datasets.load("sim_logistic"), "binomial")
    >>> fit.edf.round(2).to_dict(), round(fit.score, 5)
    ({'s(x1)': 1.87, 's(x2)': 1.0}, -0.12392)
    """
    chosen = read_family(family, link, variance=variance, theta=theta)
    selection = _read_selection(chosen, method, scale, gamma, discrete)
    frame = model_frame(
        formula, data, weights=weights, offset=offset, subset=subset, contrasts=contrasts,
        na_action=na_action, env=env, specials=SPECIALS,
    )  # fmt: skip
    requests = read_smooths(frame.specials, knots, frame.data.names)
    response, doubts = code_response(frame, chosen)
    if not requests and not frame.X.shape[1]:
        raise FormulaError("The formula has no terms. Add an intercept or a smooth, such as s(x).")
    reuse_temporaries()
    with serial_blas():  # the products here are long and thin, and gain nothing from threads
        design, X = build_design(frame, requests, select=select, discrete=discrete)
    frame = admit_new_levels(frame, design)
    problem = Problem(X, response, chosen, frame.offset)
    model = GamModel.fit(frame, problem, design, selection, design.smoothing_parameters(sp))
    call = Call.of(
        gam, frame.terms.formula, frame.data, family=family, method=method, sp=sp, select=select,
        gamma=gamma, scale=scale, knots=knots, discrete=discrete, link=link, variance=variance,
        theta=theta, weights=weights, subset=subset, offset=offset, contrasts=contrasts,
        na_action=na_action, env=env,
    )  # fmt: skip
    return GamFit(model, call, [*doubts, *gam_troubles(model)])


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _read_selection(
    family: Family, method: str, scale: float | None, gamma: float, discrete: bool
) -> Selection:
    spellings = {"gcv": "GCV.Cp", "ubre": "GCV.Cp", "freml": "REML"}
    method = choose("method", spellings.get(str(method).lower(), method), ["GCV.Cp", "REML", "ML"])
    if not (_is_number(gamma) and gamma > 0):
        raise ArgumentError(f"gamma must be a positive number, such as 1.4, not {gamma!r}.")
    if scale is not None and not _is_number(scale):
        raise ArgumentError(f"scale must be a number, negative to estimate it, not {scale!r}.")
    known = family.fixed_dispersion if not scale else float(scale) if scale > 0 else None
    uses_likelihood = family.estimates_theta or method != "GCV.Cp"
    if uses_likelihood and family.fixed_dispersion not in (None, known):
        raise ArgumentError(
            f"The likelihood of the {family.name} family has no scale to set. Drop scale=, or use "
            "a quasi family."
        )
    if method == "GCV.Cp":
        method = "REML" if family.estimates_theta else "GCV" if known is None else "UBRE"
    return Selection(method, known, float(gamma), on_working_model=bool(discrete))
