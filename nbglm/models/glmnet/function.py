"""The function `glmnet`, which reads its arguments and fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nbglm.core.arguments import floats_or_empty, number, r_names, whole_number
from nbglm.core.arrays import Floats, Ints
from nbglm.core.elastic_net.sample import LOSSES
from nbglm.core.families import Family
from nbglm.core.irls import Problem
from nbglm.core.randomness import Seed, entropy_of, generator, stream
from nbglm.errors import ArgumentError, DataError, DataWarning, FormulaError
from nbglm.fit.call import read_call
from nbglm.formula.frame import ModelFrame
from nbglm.formula.response import code_response, read_family
from nbglm.formula.rows import PerRow
from nbglm.models.glmnet.fit import GlmnetFit, PenalisedCall, RuledGrid, fit_with, read_lam
from nbglm.models.glmnet.model import Search
from nbglm.resampling.units import Units, group_codes

_USUAL_FOLDS = 10
_FEWEST_FOLDS = 3


@r_names(nfolds="folds=", foldid="folds=", lambda_="lam=", l1_ratio="alpha=", **{"lambda": "lam="})
def glmnet(
    formula: str,
    data: Any,
    family: str = "gaussian",
    *,
    alpha: float = 1,
    lam: float | str | Sequence[float] | None = None,
    folds: int | PerRow = _USUAL_FOLDS,
    seed: Seed = None,
    weights: PerRow = None,
    subset: PerRow = None,
    offset: PerRow = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
) -> GlmnetFit:
    """Fit the lasso, ridge regression or the elastic net, as R's `glmnet` and `cv.glmnet` do.

    The columns are standardised for the penalty, and the coefficients are on the data's own scale.
    There may be more columns than rows.

    Parameters
    ----------
    formula, data
        As for `glm`.
    family : {"gaussian", "binomial", "poisson"}
        Each has its canonical link.
    alpha : float
        The lasso's share of the penalty: 1 for the lasso, 0 for ridge, or between for a mix.
    lam : float, "1se", "min" or list of float, optional
        The penalty's weight λ, on glmnet's scale. By default it is cross-validation's `lam_1se`;
        "min" takes `lam_min`. A list replaces the values among which it chooses.
    folds : int, array or str
        The number of folds; or each row's fold, as an array, a column's name or an R expression.
    seed : int or Generator, optional
        Deals the folds. `update` keeps the deal, whether or not there was a seed.
    weights, subset, offset, contrasts, na_action, env
        As for `glm`.

    Examples
    --------
    >>> from nbglm import datasets, glmnet
    >>> cars = datasets.load("mtcars")
    >>> glmnet("mpg ~ wt + hp + gear", cars, lam=2).coef.round(2).tolist()
    [30.58, -2.63, -0.01, 0.0]
    >>> fit = glmnet("mpg ~ .", cars, seed=1)
    >>> fit.lam == fit.lam_1se > fit.lam_min
    True
    """
    if not isinstance(seed, int | np.integer):
        seed = entropy_of(seed)  # a number in the call, so that `update` deals the same folds
    generator(seed)  # which refuses a bad seed, even where the folds are given
    frame, call = read_call(glmnet, locals())
    if not 0 <= (alpha := number("alpha", alpha)) <= 1:
        raise ArgumentError(
            f"alpha is the lasso's share of the penalty, from 0 to 1, not {alpha:g}. The "
            "penalty's weight is lam=."
        )
    kind = _read_family(family)
    intercept = bool(frame.design.intercept)
    if frame.X.shape[1] == intercept:
        raise FormulaError("the formula has no predictor to penalise. Add some, as in y ~ x + z.")
    response, doubts = code_response(frame, kind)
    if isinstance(folds, str) and folds in frame.predictors:
        text = f'"{folds}" labels the folds, and is also a predictor. Subtract it from the formula.'
        doubts.append(DataWarning(text))
    fold = _read_folds(frame, response.weights, folds, seed)
    lam, rule = (lam.values, lam.rule) if isinstance(lam, RuledGrid) else (lam, "1se")
    lams = None if lam is None or not np.ndim(lam) else _read_grid(lam)
    search = Search(Problem(frame.X, response, kind, frame.offset), intercept, alpha, fold, lams)
    wanted = read_lam(rule if lam is None or lams is not None else lam)
    if lams is not None and len(lams) == 1:
        search, wanted = replace(search, lams=None), float(lams[0])
    return fit_with(frame, search, wanted, PenalisedCall(**vars(call)), doubts)


def _read_family(name: Any) -> Family:
    offered = "glmnet fits the gaussian, binomial and poisson families with their usual links"
    try:
        kind = read_family(name)
    except ArgumentError:  # which would offer every family of glm
        raise ArgumentError(f"{offered}, not {name!r}. Choose one of them.") from None
    if kind.name not in LOSSES or not kind.is_canonical:
        raise ArgumentError(
            f"{offered}, not the {kind.name} family with the {kind.link.name} link. Choose one, or "
            "use glm."
        )
    return kind


def _read_grid(lam: Any) -> Floats:
    values = floats_or_empty(lam)
    if values.ndim != 1 or not values.size or not (np.isfinite(values) & (values > 0)).all():
        raise ArgumentError("A list for lam must hold positive numbers, such as [1, 0.1, 0.01].")
    return np.unique(values)[::-1]


def _read_folds(frame: ModelFrame, weights: Floats, folds: Any, seed: Seed) -> Ints:
    """Return each row's fold. The same seed deals the same folds as in `cross_validate`."""
    used, fold = np.flatnonzero(weights), np.zeros(len(weights), dtype=np.intp)
    if isinstance(folds, str) or np.ndim(folds):
        fold[used] = group_codes(frame.data, folds, "folds", frame.rows[used])
        if fold.max() + 1 < _FEWEST_FOLDS:
            raise DataError(
                f"folds must label at least {_FEWEST_FOLDS} folds, and has {fold.max() + 1}. Give "
                "more labels, or a number of folds."
            )
        return fold
    count = whole_number("folds", folds, _FEWEST_FOLDS, max(len(used), _USUAL_FOLDS))
    fold[used] = Units(len(used)).deal(count, stream(entropy_of(seed)))
    return fold
