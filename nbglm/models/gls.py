"""Generalized least squares, for errors whose covariance is known up to a constant."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from nbglm.core.arguments import floats_or_empty
from nbglm.core.arrays import Floats
from nbglm.core.catalogue import make_family
from nbglm.core.irls import Estimate, Problem, fit_linear
from nbglm.core.matrix import Matrix
from nbglm.core.refinement import exact_residuals
from nbglm.core.response import Response
from nbglm.errors import ArgumentError
from nbglm.formula.frame import ModelFrame, model_frame
from nbglm.inference.model import Model
from nbglm.models.lm import LM_ALIAS_TOL, LeastSquaresFit
from nbglm.models.parts.call import Call, PerRow
from nbglm.models.parts.families import code_response
from nbglm.models.parts.troubles import troubles


def gls(
    formula: str,
    data: Any,
    *,
    covariance: ArrayLike,
    subset: PerRow = None,
    offset: PerRow = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
) -> GlsFit:
    """Fit a linear model whose errors have covariance σ²V, with V known and σ estimated.

    Parameters
    ----------
    formula, data, subset, offset, contrasts, na_action, env
        As for `lm`.
    covariance : array
        V, with a row and a column for each row of `data`, in the same order.

    Notes
    -----
    Fitted values and response residuals are on the scale of the data. Pearson and deviance
    residuals, leverages and R² are those of the whitened regression, L⁻¹y on L⁻¹X with LL' = V.

    Examples
    --------
    >>> import numpy as np
    >>> from nbglm import datasets, gls
    >>> lag = abs(np.arange(16)[:, None] - np.arange(16))
    >>> fit = gls("Employed ~ GNP", datasets.load("longley"), covariance=0.3**lag)
    >>> round(float(fit.coef["GNP"]), 4)
    0.0347
    """
    options: dict[str, Any] = {
        "subset": subset,
        "offset": offset,
        "contrasts": contrasts,
        "na_action": na_action,
        "env": env,
    }
    frame = model_frame(formula, data, **options)
    family = make_family("gaussian")
    response, doubts = code_response(frame, family)
    factor = _cholesky_factor(covariance, frame)

    def whiten(values: Floats) -> Floats:
        return scipy.linalg.solve_triangular(factor, values, lower=True)

    X = Matrix.from_array(whiten(frame.X.to_array()))
    shift = None if frame.offset is None else whiten(frame.offset)
    whitened = Response(whiten(response.y), response.weights)
    problem = Problem(X, whitened, family, shift, alias_tol=LM_ALIAS_TOL)
    z = response.y if frame.offset is None else response.y - frame.offset

    def fit_columns(columns: range) -> Estimate:
        """Fit, then fit the residuals, which whitening rounds far less than a large response."""
        part = problem.with_columns(columns)
        first = fit_linear(part)
        left = whiten(exact_residuals(frame.X.take_columns(columns), z, first.beta))
        second = fit_linear(replace(part, response=replace(whitened, y=left), offset=None))
        beta, mu = first.beta + second.beta, first.mu
        solution = replace(second.solution, beta=beta)
        return replace(second, beta=beta, eta=mu, mu=mu, solution=solution, path=(beta,))

    null, estimate = fit_columns(range(frame.design.intercept)), fit_columns(range(X.shape[1]))
    model = Model(frame, problem, estimate, "least_squares", known_null_deviance=null.deviance)
    call = Call.of(gls, frame.formula, frame.data, covariance=covariance, **options)
    fit = GlsFit(model, call, doubts + troubles(model))
    vars(fit)["_half_log_determinant"] = float(np.log(factor.diagonal()).sum())
    return fit


def _cholesky_factor(covariance: ArrayLike, frame: ModelFrame) -> Floats:
    n = len(frame.data)
    V = floats_or_empty(covariance)
    if V.shape != (n, n):
        raise ArgumentError(
            f"covariance must be a {n} × {n} matrix of numbers, with a row for each row of the "
            f"data, but its shape is {V.shape}. For independent errors use lm with weights=."
        )
    if isinstance(covariance, pd.DataFrame):
        labels, index = covariance.index, frame.data.index
        if not labels.equals(index) and set(labels) == set(index):
            raise ArgumentError(
                "covariance has the data's row labels in another order. Reorder it with "
                ".loc[data.index, data.index], or pass .to_numpy() to pair rows by position."
            )
    V = V[np.ix_(frame.rows, frame.rows)]
    if not np.isfinite(V).all() or np.abs(V - V.T).max() > 1e-10 * np.abs(V).max():
        raise ArgumentError("covariance must be symmetric, with no missing or infinite entries.")
    try:
        return scipy.linalg.cholesky(V, lower=True)
    except np.linalg.LinAlgError:
        raise ArgumentError(
            "covariance is not positive definite, so it cannot be a covariance matrix. Check "
            "that variances are positive and correlations are inside ±1."
        ) from None


class GlsFit(LeastSquaresFit):
    """The result of `gls`."""

    _title = "Generalized least squares"
    _half_log_determinant: float

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood (not the restricted one)."""
        return self._model.loglik - self._half_log_determinant

    @cached_property
    def _in_sample(self) -> Model:
        model = self._model
        frame = model.frame
        problem = Problem(
            frame.X, code_response(frame, model.family)[0], model.family, frame.offset
        )
        mu = problem.eta(model.estimate.beta)
        estimate = replace(model.estimate, eta=mu, mu=mu, exact_residuals=None)
        return replace(model, problem=problem, estimate=estimate)
