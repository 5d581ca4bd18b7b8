"""The function `gam`, and its fit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from typing_extensions import Self

from nbglm.core.blocks import reuse_temporaries, serial_blas
from nbglm.core.families import Family
from nbglm.core.gam.fitting import Selection
from nbglm.core.irls import Problem
from nbglm.core.randomness import Seed, generator
from nbglm.display.chart import Chart
from nbglm.display.displayed import Result
from nbglm.display.report import Report
from nbglm.errors import ArgumentError, FormulaError, choose
from nbglm.fit.additive import AdditiveFit
from nbglm.fit.call import read_call
from nbglm.fit.members import figure
from nbglm.formula.response import code_response, read_family
from nbglm.formula.rows import PerRow
from nbglm.inference.covariance import read_covariance
from nbglm.models.gam import curves, tables
from nbglm.models.gam.design import admit_new_levels, build_design
from nbglm.models.gam.model import GamModel, gam_troubles
from nbglm.models.gam.reading import SPECIALS, read_smooths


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
        smoothness on each working model, as ``bam(discrete=TRUE)`` does. The scale, θ and the
        null deviance are still those of `gam`.
    data, weights, subset, offset, contrasts, na_action, env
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
    frame, call = read_call(gam, locals(), specials=SPECIALS)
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
    call = replace(call, formula=frame.terms.formula)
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
    known = family.fixed_dispersion
    if scale:
        known = float(scale) if scale > 0 else None
    uses_likelihood = family.estimates_theta or method != "GCV.Cp"
    if uses_likelihood and family.fixed_dispersion not in (None, known):
        raise ArgumentError(
            f"The likelihood of the {family.name} family has no scale to set. Drop scale=, or use "
            "a quasi family."
        )
    if method == "GCV.Cp":
        method = "REML" if family.estimates_theta else "GCV" if known is None else "UBRE"
    return Selection(method, known, float(gamma), on_working_model=bool(discrete))


class GamFit(AdditiveFit, model=GamModel):
    """A generalized additive model, as `gam` returns it.

    Its `coef` has the parametric coefficients and then those of each smooth's basis. `se` and
    `vcov` are Bayesian, as in mgcv, and `df_residual` is n less the total edf.
    """

    _model: GamModel
    _term_test = "Wald"

    method: str = figure("selection.method", "What chose the smoothness: GCV, UBRE, REML or ML.")
    score: float = figure("penalised.score", "The value of `method`'s criterion; lower is better.")
    adj_r_squared: float = figure("adj_r_squared", "The share of variance explained, adjusted.")

    @property
    def edf(self) -> pd.Series:
        """Each smooth's effective degrees of freedom: 1 for a straight line, more as it bends."""
        return pd.Series(self._model.term_edf, self._model.design.labels, name="edf", copy=True)

    @property
    def sp(self) -> pd.Series:
        """The smoothing parameters, chosen or fixed, on mgcv's scale: its `full.sp`."""
        model = self._model
        return pd.Series(model.penalised.sp, model.design.penalty_names, name="sp", copy=True)

    def summary(
        self, *, vcov: str | ArrayLike | None = None, dispersion: float | None = None
    ) -> Result:
        """Return mgcv's summary: parametric coefficients, a test of each smooth, and the fit.

        Parameters
        ----------
        vcov : str or matrix, optional
            A name such as "HC3", or a matrix such as `robust_vcov` gives, for the standard errors
            and for the tests of the smooths that have an unpenalised part.
        dispersion : float, optional
            A known dispersion, in place of the fit's. The tests are then z and χ² tests.

        Examples
        --------
        >>> from nbglm import datasets, gam
        >>> print(gam("accel ~ s(times)", datasets.load("mcycle")).summary())  # doctest: +ELLIPSIS
        <BLANKLINE>
        Family: gaussian
        ...
                   edf Ref.df     F p-value
        s(times) 8.693  8.972 53.52  <2e-16 ***
        ...
        """
        covariance = read_covariance(self._model, vcov, dispersion)
        return Result(tables.summary(self._model, covariance, self._warnings))

    def k_check(self, *, seed: Seed = None) -> Result:
        """Check whether each smooth's basis is large enough, as mgcv's `k.check` does.

        Parameters
        ----------
        seed : int or Generator, optional
            For the 400 shuffles of the residuals that give each p-value.

        Examples
        --------
        >>> from nbglm import datasets, gam
        >>> fit = gam("accel ~ s(times, k=4)", datasets.load("mcycle"))
        >>> fit.k_check(seed=1).to_frame().round(2)
                  k'   edf  k-index  p-value
        s(times)   3  2.98      0.4      0.0
        """
        self._need_smooths("check")
        return Result(tables.basis_check(self._model, generator(seed)))

    def _smooth_frame(self) -> pd.DataFrame:
        return tables.smooth_frame(self._model)

    def _term_tests(self) -> Report:
        return tables.term_tests(self._model, self._warnings)

    def _term_charts(
        self, name: str | None, residuals: bool, rug: bool, level: float | None
    ) -> list[Chart]:
        model = self._model
        terms = model.design.terms if name is None else model.design.find(name)
        return [curves.chart(model, t, residuals=residuals, rug=rug, level=level) for t in terms]

    def _describe(self) -> Report:
        return tables.brief(self._model, self._warnings)

    @property
    def _anova_df_residual(self) -> float:
        """mgcv's: by the reference edf, less any allowance for the choice of smoothness."""
        model, found = self._model, self._model.penalised
        return model.n - float(found.reference_edf.sum()) - (found.corrected_edf - model.df)

    def _glance(self) -> dict[str, float]:
        figures = super()._glance()
        return {
            "df": figures.pop("df"),
            "adj_r_squared": self.adj_r_squared,
            "deviance_explained": self.deviance_explained,
            "score": self.score,
            **figures,
        }

    def _at_smoothness(self, model: GamModel) -> Self:
        options = {**self._call.options, "sp": model.penalised.sp.tolist()}
        call = replace(self._call, options=options)
        return self if model is self._model else type(self)(model, call)
