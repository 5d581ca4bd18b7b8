"""How much each observation matters, from the leverages and without an n × n matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nbglm._limits import check_limit
from nbglm.contract import Linear
from nbglm.core.arguments import whole_number
from nbglm.core.arrays import Floats
from nbglm.core.distributions import two_sided_p
from nbglm.display.displayed import Result
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, DataError


def free_share(model: Linear) -> Floats:
    """Return 1 − h, or NaN for a row that fits itself exactly or has no weight."""
    return np.where((model.hat < 1) & (model.response.weights > 0), 1 - model.hat, np.nan)


def standardized(model: Linear, residuals: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return residuals / np.sqrt(model.dispersion * free_share(model))


def deletion_sigma(model: Linear) -> Floats:
    """Return the residual standard deviation without each row in turn."""
    squares = model.residuals("deviance") ** 2
    left = squares.sum() - np.nan_to_num(squares / free_share(model))
    if model.df_residual <= 1:
        return np.full_like(squares, np.nan)
    return np.sqrt(np.where(left >= 0, left, np.nan) / (model.df_residual - 1))


def cooks_distance(model: Linear) -> Floats:
    with np.errstate(all="ignore"):
        squares = standardized(model, model.residuals("pearson")) ** 2
        return squares * model.hat / (free_share(model) * model.df)


def studentized(model: Linear) -> Floats:
    """Return each residual against the fit without its row; for a GLM, Williams's (1987) form."""
    deviance, pearson = model.residuals("deviance"), model.residuals("pearson")
    residuals = np.sign(deviance) * np.sqrt(
        deviance**2 + model.hat * pearson**2 / free_share(model)
    )
    # R scales a negative binomial's as if its dispersion were estimated.
    if math.isinf(model.df_dispersion) and model.family.shape is None:
        return residuals / math.sqrt(model.dispersion)
    return _per_deletion_sigma(model, residuals)


def _per_deletion_sigma(model: Linear, values: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return values / deletion_sigma(model)


def dffits(model: Linear) -> Floats:
    shift = model.residuals("deviance") * np.sqrt(model.hat) / free_share(model)
    return _per_deletion_sigma(model, shift)


def dfbetas(model: Linear) -> Floats:
    """Return (X'WX)⁻¹x √w d/(1 − h) for each row, in standard errors estimated without that row."""
    n, p = model.scores()[0].shape
    check_limit("cells", n * p, f"DFBETAS has {n:,} × {p:,} numbers")
    root = model.hat_root
    lengths = np.where(model.aliased, np.nan, np.linalg.norm(root, axis=1))
    shift = np.sqrt(model.estimate.weights) * model.residuals("deviance") / free_share(model)
    scale, inverse = _per_deletion_sigma(model, shift), root @ root.T / lengths
    with np.errstate(all="ignore"):
        blocks = model.problem.X.map_blocks(lambda rows, block: block @ inverse * scale[rows, None])
        return np.concatenate(list(blocks))


def press(model: Linear) -> float:
    """Return the weighted sum of squared leave-one-out errors, NaN if a row has leverage 1."""
    errors = model.residuals("pearson") / free_share(model)
    return float(np.sum(errors[model.response.weights > 0] ** 2))


def outlier_test(model: Linear, cutoff: float, most: int, warnings: Sequence[str]) -> Result:
    """Test the largest studentized residuals, multiplying each p-value by the number of rows."""
    if isinstance(cutoff, str) or not 0 < cutoff <= 1:
        raise ArgumentError(f"cutoff must be a probability, such as 0.05, not {cutoff!r}.")
    most = whole_number("max_rows", most)
    residuals = studentized(model)
    rows = np.flatnonzero(~np.isnan(residuals))
    if not rows.size:
        raise DataError("The fit leaves too few residual degrees of freedom to test for outliers.")
    order = rows[np.argsort(-np.abs(residuals[rows]), kind="stable")]
    is_t = not model.is_asymptotic and model.family.is_linear
    df = model.df_dispersion - 1 if is_t else math.inf
    if model.family.estimates_theta:
        df = model.df_residual - 1  # as in car, to go with the estimated scale
    p_values = two_sided_p(residuals[order], df)
    adjusted = np.minimum(p_values * rows.size, 1)
    found = int(np.sum(adjusted <= cutoff))
    shown = slice(min(max(found, 1), most))
    columns = [
        Column("rstudent", residuals[order[shown]], heading="Studentized residual"),
        Column("p_value", p_values[shown], "p_value", heading="p-value"),
        Column("bonferroni_p", adjusted[shown], "p_value", heading="Bonferroni p-value"),
    ]
    verdict = f"Rows with a Bonferroni p-value under {cutoff:g}: {found:,} of {rows.size:,}."
    if not found:
        verdict = f"No row has a Bonferroni p-value under {cutoff:g}. This is the most extreme."
    return Result(
        Report(
            "Outlier test",
            code=model.frame.formula,
            tables=[Table(columns, model.frame.index[order[shown]], stub="Row", stars=False)],
            notes=[verdict],
            warnings=warnings,
        )
    )
