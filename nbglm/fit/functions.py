"""The functions that take fits of any kind."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbglm.contract import Categorical, Linked, Penalised, Predicting, Refitting, Simulating, meets
from nbglm.core.randomness import Seed
from nbglm.display.displayed import Displayed
from nbglm.errors import ArgumentError, ArgumentTypeError
from nbglm.fit.fit import Fit, without_offset
from nbglm.formula.design import matrix_frame
from nbglm.formula.frame import model_frame
from nbglm.inference.compare import Comparison, Entry
from nbglm.inference.likelihood_ratios import Constrained
from nbglm.resampling.replicates import USUAL_B
from nbglm.resampling.subject import Plan
from nbglm.selection.stepwise import Steps

if TYPE_CHECKING:
    from nbglm.resampling.significance import BootstrapTest


def anova(*fits: Any, test: str | None = None) -> Displayed:
    """Test each fit against the one before it. Given one fit, test its terms.

    The fits must be nested, and made from the same response on the same rows.

    Parameters
    ----------
    *fits
        Results of `lm`, `glm`, `gls`, `gam`, `backfit`, `loess`, `multinom`, `polr`, `zeroinfl`,
        `hurdle`, `lmer` or `glmer`.
    test : {"Chisq", "LRT", "F", "Rao", "Cp", "none"}, optional
        By default "Chisq" (the same as "LRT") where the family fixes the dispersion, and "F"
        where it is estimated.

    Examples
    --------
    >>> from nbglm import anova, datasets, lm
    >>> cars = datasets.load("cars")
    >>> print(anova(lm("dist ~ speed", cars), lm("dist ~ poly(speed, 2)", cars)))
    Analysis of Variance Table
    <BLANKLINE>
    Model 1: dist ~ speed
    Model 2: dist ~ poly(speed, 2)
      Res.Df   RSS Df Sum of Sq     F Pr(>F)
    1     48 11354
    2     47 10825  1    528.81 2.296 0.1364
    """
    strangers = [type(fit).__name__ for fit in fits if not isinstance(fit, Fit)]
    if any(isinstance(fit, Steps) for fit in fits):
        raise ArgumentTypeError("step() returns the search. Its model is step().fit.")
    if strangers or not fits:
        raise ArgumentTypeError(
            f"anova takes fitted models, not {strangers[0] if fits else 'nothing'}. "
            'Write anova(small, large), and name any test: test="F".'
        )
    if len(fits) > 1:
        return fits[0]._anova_with(fits[1:], test, None)
    if not hasattr(fits[0], "anova"):
        raise ArgumentTypeError("This fit has no terms to test. Give anova a second, larger fit.")
    return fits[0].anova(test)


def compare(*fits: Any, names: Sequence[str] | None = None, vcov: Any = None) -> Comparison:
    """Set fits side by side, in one table that exports to HTML, LaTeX, Markdown or a frame.

    The fits need not be nested. To test nested ones, use `anova`.

    Parameters
    ----------
    *fits
        Any fits; or one list of them, or a dict by name. A smoother has figures but no estimates.
    names : list of str, optional
        The columns' headings. By default "Model 1", "Model 2" and so on.
    vcov : str or list, optional
        A name such as "HC3" for every fit's standard errors, or a name, matrix or None for each.

    Examples
    --------
    >>> from nbglm import compare, datasets, lm
    >>> cars = datasets.load("mtcars")
    >>> table = compare(lm("mpg ~ wt", cars), lm("mpg ~ wt + hp", cars))
    >>> table.to_frame().loc[["wt", "se(wt)", "AIC"]].round(2)
            Model 1  Model 2
    wt        -5.34    -3.88
    se(wt)     0.56     0.63
    AIC      166.03   156.65
    """
    if len(fits) == 1 and isinstance(fits[0], Mapping):
        names, fits = list(fits[0]) if names is None else names, tuple(fits[0].values())
    elif len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = tuple(fits[0])
    strangers = [type(fit).__name__ for fit in fits if not isinstance(fit, Fit)]
    if strangers or not fits:
        raise ArgumentTypeError(
            f"compare takes fitted models, not {strangers[0] if fits else 'nothing'}. "
            "Write compare(small, large)."
        )
    if names is None:
        names = [f"Model {number + 1}" for number in range(len(fits))]
    headings = [str(name) for name in np.ravel(names)]
    if not len(headings) == len(set(headings)) == len(fits):
        raise ArgumentError(f"names needs {len(fits)} different headings, one for each fit.")
    each = list(vcov) if isinstance(vcov, list | tuple) else [vcov] * len(fits)
    if len(each) != len(fits):
        raise ArgumentError(f'vcov must be one name such as "HC3", or a list of {len(fits)}.')
    # Minus twice a log-likelihood is on another footing than a GLM's deviance.
    is_mixed = not all(meets(fit._model, Constrained) for fit in fits)
    entries = [_entry(fit, is_mixed) for fit in fits]
    return Comparison(dict(zip(headings, entries, strict=True)), each)


def _entry(fit: Fit, is_mixed: bool) -> Entry:
    model, maker = fit._model, fit._call.function.__name__
    kind = "" if maker in ("lm", "glm", "gam", "backfit") else f"  ({maker})"
    if meets(model, Linked) and not model.family.is_linear:
        kind = f"  ({model.family.name}, {model.family.link.name})"
    if meets(model, Constrained):
        kind = f"  ({model.description})"

    def figure(name: str) -> float:
        is_hidden = name == "deviance" and is_mixed and meets(model, Constrained)
        return math.nan if is_hidden else getattr(fit, name, math.nan)

    if meets(model, Penalised):
        kind = f"  ({model.penalty_name.lower()}, {model.family.name}, λ = {model.lam:.4g})"
    return Entry(model, fit.formula + kind, fit.warnings, figure)


def model_matrix(
    formula: Any,
    data: Any = None,
    *,
    subset: Any = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Build the design matrix of a formula, as R's `model.matrix`.

    As in R, a factor keeps levels that no row has, although `lm` and `glm` drop them.

    Parameters
    ----------
    formula
        An R formula. The response may be left out; if present, its missing values drop rows.
        Or a fit, for its own matrix, or that of new `data`.
    data
        A pandas or polars frame, or a dict of columns.
    subset
        The rows to use: an R condition, booleans, or positions.
    contrasts
        For each factor to recode: "treatment", "sum", "helmert", "poly", "SAS", or a matrix with
        one row for each level.
    na_action
        "omit" drops rows with missing values, and "fail" refuses them.
    env
        More values and functions for the formula, by name.

    Returns
    -------
    One column for each coefficient, under R's names, on the index of the rows used.

    Examples
    --------
    >>> model_matrix("~ g + log(x)", {"g": ["a", "b", "c"], "x": [1, 2, 4]}).round(2)
       (Intercept)   gb   gc  log(x)
    0          1.0  0.0  0.0    0.00
    1          1.0  1.0  0.0    0.69
    2          1.0  0.0  1.0    1.39
    """
    if isinstance(formula, Fit):
        if na_action != "omit" or any(given is not None for given in (subset, contrasts, env)):
            raise ArgumentError(
                "A fit's matrix follows its own arguments. Change them by update()."
            )
        return _matrix_of_fit(formula, data)
    frame = model_frame(
        formula,
        data,
        subset=subset,
        contrasts=contrasts,
        na_action=na_action,
        env=env,
        needs_response=False,
        drop_unused=False,
    )
    return matrix_frame(frame.X, frame.index, frame.design.names)


def _matrix_of_fit(fit: Any, new: Any) -> pd.DataFrame:
    if hasattr(fit, "model_matrix"):
        return fit.model_matrix(new)
    if not (meets(fit._model, Penalised) or meets(fit._model, Categorical)):
        raise ArgumentTypeError(
            f"A {fit._call.function.__name__} fit has no one model matrix. For the columns of some "
            'terms, give a formula: model_matrix("~ x + g", data).'
        )
    frame = fit._model.frame
    if new is None:
        return matrix_frame(frame.X, frame.index, frame.design.names)
    rows = without_offset(fit._as(Predicting), new)
    return matrix_frame(rows.X, rows.index[rows.complete], frame.design.names)


def bootstrap_test(
    null: Any,
    alternative: Any,
    B: int = USUAL_B,
    *,
    method: str | None = None,
    statistic: Callable[[Any, Any], float] | None = None,
    seed: Seed = None,
    indices: Any = None,
    strata: Any = None,
    cluster: Any = None,
    reselect: bool = True,
    n_jobs: int | None = None,
) -> BootstrapTest:
    """Test a model against a larger one, by fitting both to responses drawn under the smaller.

    Parameters
    ----------
    null, alternative : fits
        The smaller and the larger model, fitted to the same response on the same rows.
    B, seed, indices, strata, cluster, n_jobs
        As for a fit's `bootstrap`.
    method : {"residual", "wild", "parametric"}, optional
        By default "residual" for a Gaussian model, which adds the larger model's residuals to the
        smaller one's means, and "parametric" for any other. "wild" allows for unequal variances.
    statistic : function, optional
        ``statistic(null, alternative)``, whose large values count against the null. By default it
        is F for a Gaussian model and the deviance difference for any other, or the likelihood
        ratio where θ is estimated and for mixed, categorical and two-part models.
    reselect : bool
        Whether smoothness that the data chose is chosen again in each replicate, so that the
        replicates are treated as the data were.

    Examples
    --------
    >>> from nbglm import bootstrap_test, datasets, lm
    >>> line = lm("dist ~ speed", datasets.load("cars"))
    >>> test = bootstrap_test(line, line.update("~ . + I(speed^2)"), seed=1)
    >>> round(test.statistic, 3), round(test.p_value, 1)
    (2.296, 0.1)
    """
    for fit in (null, alternative):
        if not (
            isinstance(fit, Fit) and all(meets(fit._model, p) for p in (Refitting, Simulating))
        ):
            raise ArgumentTypeError(
                "bootstrap_test compares two fits that can be simulated and fitted again, not "
                f"{type(fit).__name__}."
            )
    from nbglm.resampling.significance import null_test

    small, large = null._subject(reselect), alternative._subject(reselect)
    plan = Plan(seed, strata, cluster, n_jobs, B, indices)
    return null_test(small, large, method, statistic, plan)
