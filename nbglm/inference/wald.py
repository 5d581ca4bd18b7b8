"""Wald tests of linear hypotheses."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nbglm.contract import Estimated
from nbglm.core.arrays import Floats, Ints
from nbglm.core.distributions import chi_square_p, f_p, two_sided_p
from nbglm.display.displayed import Displayed
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, DataError, choose
from nbglm.inference.covariance import Covariance
from nbglm.inference.hypothesis import Hypothesis


def wald_statistic(model: Estimated, root: Floats, hypothesis: Hypothesis) -> tuple[float, int]:
    """Return (Lβ − c)'(LVL')⁻¹(Lβ − c) for V = TT', and the number of independent constraints.

    The statistic is NaN where V has too low a rank to test them all.
    """
    L = hypothesis.matrix
    # The model's own root has full rank, so it shows which constraints are redundant.
    own = L @ model.root
    lengths = np.linalg.norm(own, axis=1)
    left, singular, _ = np.linalg.svd(own / lengths[:, None], full_matrices=False)
    df = int(np.sum(singular > 1e-13 * singular[0]))
    left, values = left[:, :df], hypothesis.values / lengths
    if np.linalg.norm(values - left @ (left.T @ values)) > 1e-8 * np.linalg.norm(values):
        raise ArgumentError("The constraints contradict each other. Leave one out.")
    whiten = (left / singular[:df]).T / lengths
    spread = whiten @ L @ root
    if not np.isfinite(spread).all():
        return math.nan, df
    left, singular, _ = np.linalg.svd(spread, full_matrices=False)
    if singular[-1] <= 1e-7 * singular[0]:
        return math.nan, df
    distance = whiten @ (L @ model.beta - hypothesis.values)
    return float(np.sum((left.T @ distance / singular) ** 2)), df


def zero_statistic(model: Estimated, root: Floats, columns: Ints) -> tuple[float, int]:
    """Return the Wald statistic and its df for some coefficients all being zero."""
    columns = columns[~model.aliased[columns]]
    if not columns.size:
        return 0.0, 0
    matrix = (columns[:, None] == np.arange(len(root))).astype(float)
    return wald_statistic(model, root, Hypothesis(matrix, np.zeros(len(columns))))


def estimates(model: Estimated) -> Floats:
    """Return the coefficients, NaN where aliased."""
    return np.where(model.aliased, np.nan, model.beta)


def wald_columns(model: Estimated, covariance: Covariance) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the estimates, their standard errors, the ratios and two-sided p-values."""
    coef, se = estimates(model), covariance.se
    with np.errstate(all="ignore"):
        statistic = coef / se
    return coef, se, statistic, two_sided_p(statistic, covariance.coefficient_df)


class WaldTest(Displayed):
    """A Wald test. `to_frame()` gives its `statistic`, `df` and `p_value` as one row."""

    def __init__(
        self,
        model: Estimated,
        hypothesis: Hypothesis,
        covariance: Covariance,
        test: str | None,
        warnings: Sequence[str],
    ) -> None:
        if test is None:
            test = "Chisq" if model.is_asymptotic or math.isinf(model.df_dispersion) else "F"
        self._test = choose("test", test, ["Chisq", "F"])
        self._chi_square, self._df = wald_statistic(model, covariance.root, hypothesis)
        if math.isnan(self._chi_square):
            raise DataError(
                "The covariance of these estimates is singular, so they cannot be tested together. "
                "An exact fit does this, as do fewer clusters than constraints. Test fewer at once."
            )
        own = covariance.approximated
        self._df_residual = model.df_residual if own is None else own.joint_df(hypothesis.matrix)
        self._formula, self._warnings = model.frame.formula, tuple(warnings)
        self._notes = covariance.notes
        L = hypothesis.matrix
        self._constraints = Table(
            [
                Column("Estimate", L @ model.beta, "estimate", heading="Left side"),
                Column("Std. Error", np.linalg.norm(L @ covariance.root, axis=1), "estimate"),
            ],
            hypothesis.labels(list(model.names)),
            stub="Hypothesis",
        )

    @property
    def statistic(self) -> float:
        """The chi-square statistic, or for an F test that divided by `df`."""
        return self._chi_square / (self._df if self._test == "F" else 1)

    @property
    def df(self) -> int:
        """The number of independent constraints."""
        return self._df

    @property
    def p_value(self) -> float:
        """The chance of a statistic as large, if the hypothesis holds."""
        if self._test == "F":
            return float(f_p(self.statistic, self._df, self._df_residual))
        return float(chi_square_p(self.statistic, self._df))

    def _describe(self) -> Report:
        columns = [
            Column("statistic", [self.statistic], heading="Statistic", digits=5),
            Column("df", [self._df], "count", heading="Df"),
            Column("p_value", [self.p_value], "p_value", heading="p-value"),
        ]
        if self._test == "F":
            columns.insert(2, Column("df_residual", [self._df_residual], heading="Residual df"))
        return Report(
            "Wald test",
            code=self._formula,
            tables=[Table(columns, [self._test], stub="Test"), self._constraints],
            notes=self._notes,
            warnings=self._warnings,
        )
