"""Generalized least squares, for errors whose covariance is known up to a constant."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike
from typing_extensions import Self

from nbglm.contract import Alias
from nbglm.core.arguments import floats_or_empty, r_names
from nbglm.core.arrays import Floats
from nbglm.core.catalogue import make_family
from nbglm.core.irls import Estimate, Problem, fit_linear
from nbglm.core.matrix import Matrix
from nbglm.core.refinement import exact_residuals
from nbglm.core.response import Response
from nbglm.diagnostics.troubles import troubles
from nbglm.errors import ArgumentError
from nbglm.fit.call import read_call
from nbglm.formula.design import Encoded
from nbglm.formula.frame import ModelFrame
from nbglm.formula.response import code_response
from nbglm.formula.rows import PerRow
from nbglm.formula.terms import Terms
from nbglm.models.lm import LM_ALIAS_TOL, LeastSquares, LmFit


@r_names(
    correlation="covariance=, a known matrix",
    weights="covariance=, with 1/weights on its diagonal",
)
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
    formula, data
        As for `lm`.
    covariance : array
        V, with a row and a column for each row of `data`, in the same order.
    subset, offset, contrasts, na_action, env
        As for `lm`.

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
    frame, call = read_call(gls, locals())
    response, doubts = code_response(frame, make_family("gaussian"))
    factor = _cholesky_factor(covariance, frame)
    model = GlsModel(frame, *_fit(frame.X, frame.offset, response, factor), response, factor)
    return GlsFit(model, call, doubts + troubles(model))


def _fit(
    X: Matrix, offset: Floats | None, response: Response, factor: Floats
) -> tuple[Problem, Estimate]:
    """Fit, then fit the residuals, which whitening rounds far less than a large response."""
    whiten = partial(scipy.linalg.solve_triangular, factor, lower=True)
    shift, z = (None, response.y) if offset is None else (whiten(offset), response.y - offset)
    columns = Matrix.from_array(whiten(X.to_array()))
    whitened = replace(response, y=whiten(response.y))
    problem = Problem(columns, whitened, make_family("gaussian"), shift, alias_tol=LM_ALIAS_TOL)
    first = fit_linear(problem)
    left = replace(response, y=whiten(exact_residuals(X, z, first.beta)))
    second = fit_linear(replace(problem, response=left, offset=None))
    beta, mu = first.beta + second.beta, first.mu
    solution = replace(second.solution, beta=beta)
    return problem, replace(second, beta=beta, eta=mu, mu=mu, solution=solution, path=(beta,))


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


@dataclass(frozen=True, eq=False)
class GlsModel(LeastSquares):
    """Its problem is whitened by L = `factor`. Its response and means are on the data's scale."""

    observed: Response
    factor: Floats

    refit = draw = None  # type: ignore[assignment]  # the rows are not independent

    response = Alias[Response]("observed")
    mu = Alias[Floats]("eta")

    @cached_property
    def eta(self) -> Floats:
        return replace(self.problem, X=self.frame.X, offset=self.frame.offset).eta(self.beta)

    @property
    def errors(self) -> Floats:
        return self.observed.y - self.mu

    @cached_property
    def null_deviance(self) -> float:
        constant = self.frame.X.take_columns(range(self.frame.design.intercept))
        return _fit(constant, self.frame.offset, self.observed, self.factor)[1].deviance

    @cached_property
    def loglik(self) -> float:
        """The maximised log-likelihood, not the restricted one."""
        return super().loglik - float(np.log(self.factor.diagonal()).sum())

    def matrix(self, new: Encoded | None) -> Matrix:
        return self.frame.X if new is None else new.X

    def with_terms(self, terms: Terms, *, hold_theta: bool = True) -> Self:
        frame = self.frame.with_terms(terms)
        problem, estimate = _fit(frame.X, frame.offset, self.observed, self.factor)
        return replace(self, frame=frame, problem=problem, estimate=estimate)


class GlsFit(LmFit, model=GlsModel):
    """The result of `gls`."""

    _title = "Generalized least squares"
