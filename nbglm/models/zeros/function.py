"""The functions `zeroinfl` and `hurdle`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from nbglm.core.arguments import r_names
from nbglm.core.families import Family
from nbglm.core.irls import unlogged_offset
from nbglm.core.likelihood.objective import orthonormal
from nbglm.diagnostics.troubles import INFINITE_THETA
from nbglm.errors import ArgumentError, DataWarning, FitWarning, NbglmWarning
from nbglm.fit.call import read_call
from nbglm.fit.maximised import troubles
from nbglm.formula.data import snapshot
from nbglm.formula.outcomes import code_counts
from nbglm.formula.parser import parse_formula
from nbglm.formula.response import read_family
from nbglm.formula.rows import PerRow
from nbglm.formula.two_parts import read_parts
from nbglm.models.zeros.fit import ZerosFit
from nbglm.models.zeros.model import PARTS, ZerosModel, with_zero_offsets

_R_NAMES = {"dist": "family=", "link": "nothing: the zero part's link is the logit"}


@r_names(**_R_NAMES)
def zeroinfl(
    formula: str,
    data: Any,
    family: str = "poisson",
    *,
    weights: PerRow = None,
    subset: PerRow = None,
    offset: PerRow = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
) -> ZerosFit:
    """Fit counts mixed with extra zeros, as pscl's `zeroinfl` does.

    The count part models the log of a mean, and the zero part the log odds of an extra zero.

    Parameters
    ----------
    formula : str
        ``"y ~ count terms | zero terms"``. With no bar, both parts have the same terms, any
        ``offset()`` among them included.
    family : {"poisson", "negative_binomial"}
        The distribution of the count part.
    offset : array or str, optional
        It is for the count part alone.
    data, weights, subset, contrasts, na_action, env
        As for `glm`.

    Examples
    --------
    >>> from nbglm import zeroinfl
    >>> zeroinfl("y ~ 1", {"y": [0, 0, 0, 0, 2, 3, 4, 5]}).coef.round(2).to_dict()
    {'count_(Intercept)': 1.22, 'zero_(Intercept)': -0.07}
    """
    return _fit(zeroinfl, locals())


@r_names(**_R_NAMES, zero_dist="nothing: the zero part is binomial")
def hurdle(
    formula: str,
    data: Any,
    family: str = "poisson",
    *,
    weights: PerRow = None,
    subset: PerRow = None,
    offset: PerRow = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
) -> ZerosFit:
    """Fit whether a count is positive and, if so, how large, as pscl's `hurdle` does.

    The count part is a distribution truncated at zero. The zero part models the log odds of a
    positive count, so its signs are opposite to those of `zeroinfl`.

    Parameters
    ----------
    formula, data, family, weights, subset, offset, contrasts, na_action, env
        As for `zeroinfl`.

    Examples
    --------
    >>> from nbglm import hurdle
    >>> hurdle("y ~ 1", {"y": [0, 0, 0, 2, 3, 4, 5]}).coef.round(2).to_dict()
    {'count_(Intercept)': 1.22, 'zero_(Intercept)': 0.29}
    """
    return _fit(hurdle, locals())


def _fit(function: Callable[..., Any], given: Mapping[str, Any]) -> ZerosFit:
    family = _read_family(given["family"])
    formula = parse_formula(given["formula"]).label
    data = snapshot(given["data"])
    terms, whole = read_parts(given["formula"], data.names)
    extras = {node.label: node.label for node in terms.parts[1].offsets}
    frame, call = read_call(function, {**given, "formula": whole, "data": data}, extras=extras)
    frame = replace(with_zero_offsets(frame, terms), formula=formula)
    model = ZerosModel(frame, code_counts(frame), function is hurdle, family.name)
    doubts = [*troubles(model, _cause(model)), _unbounded_theta(model)]
    doubts += [_unseen_counts(model), *_empty_parts(model)]
    if advice := unlogged_offset(frame.offset, family):
        doubts.insert(0, DataWarning(advice))
    return ZerosFit(model, replace(call, formula=formula), doubts)


def _read_family(name: Any) -> Family:
    with suppress(ArgumentError):  # which would offer every family of glm
        family = read_family(name)
        if (family.name == "poisson" or family.estimates_theta) and family.link.name == "log":
            return family
    raise ArgumentError(
        f'family must be "poisson" or "negative_binomial", not {name!r}. The count part has a log '
        "link, and θ is estimated."
    )


def _empty_parts(model: ZerosModel) -> list[NbglmWarning]:
    """`| 0` looks as if it removed the zero part, and instead fixes its log odds at 0."""
    predictors = model.predictors(model.frame.encoded())
    parts = zip(PARTS, predictors, ("mean 1", "probability ½"), strict=True)
    return [
        FitWarning(
            f"The {name} part has no intercept, terms or offset, so every row has {value} there. "
            "Write 1 for a constant that is estimated, or use glm for a model of one part."
        )
        for name, part, value in parts
        if not len(part.columns) and part.offset is None
    ]


def _unseen_counts(model: ZerosModel) -> NbglmWarning | None:
    """Say if a hurdle's count columns are aliased among the positive counts alone."""
    count = model.predictors(model.frame.encoded())[0]
    kept = np.count_nonzero(~model.aliased[count.columns])
    if kept == len(count.columns) or kept >= orthonormal(count.X, model.response.weights).rank:
        return None
    return FitWarning(
        "The count part is fitted to the positive counts, and some level or combination has none. "
        "The fitted means of its rows are arbitrary, unless the zero part makes them 0. Merge the "
        "levels concerned, or drop the term from the count part."
    )


def _cause(model: ZerosModel) -> str:
    """Say why some coefficients are infinite, if any are."""
    if not model.runs_off[model.usual_columns].any():
        return ""
    if model.has_theta and model.runs_off[-1] and model.theta < 1:
        return 'They run off with θ. Use family="poisson", or zeroinfl.'
    chances = np.exp(model.log_value(model.frame.encoded(), "logistic")[0])
    if not model.is_hurdle and chances[model.response.weights > 0].max() < 1e-6:
        return "There are no more zeros than the count part expects. Use glm."
    ones = "only ones above zero" if model.is_hurdle else "no excess of zeros"
    return (
        f"The cause is separation: the predictors pick out rows with only zeros, no zeros or "
        f"{ones}. Merge the levels concerned, or drop the term from that part."
    )


def _unbounded_theta(model: ZerosModel) -> NbglmWarning | None:
    if not (model.has_theta and model.runs_off[-1]):
        return None
    if model.theta < 1:
        return FitWarning(
            "The estimate of θ is zero: the positive counts have a longer tail than any truncated "
            "negative binomial. Look for outliers, or for a missing predictor."
        )
    return FitWarning(INFINITE_THETA)
