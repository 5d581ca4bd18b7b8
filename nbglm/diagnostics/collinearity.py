"""Generalized variance-inflation factors (Fox and Monette 1992)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nbglm.contract import Linear
from nbglm.core.arrays import Bools, Floats
from nbglm.display.displayed import Result
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.errors import DataError
from nbglm.formula.wording import listing


def variance_inflation(model: Linear) -> Result:
    """Return det(V₁₁) det((V⁻¹)₁₁) for each term, V being the covariance of all the slopes."""
    design = model.frame.design
    if model.aliased.any():
        raise DataError(
            f"{listing(model.names[model.aliased].tolist())} is aliased, so "
            "the inflation is infinite. Drop the redundant term first."
        )
    if not design.terms:
        raise DataError("The model has no terms, so there is no variance to inflate.")
    slopes = design.assign > 0
    members = [design.assign[slopes] == number + 1 for number in range(len(design.terms))]
    inflation = inflation_factors(model.root[slopes], members)
    df = np.sum(members, axis=1)
    columns = [
        Column("GVIF", inflation),
        Column("Df", df, "count"),
        Column("GVIF^(1/(2*Df))", inflation ** (1 / (2 * df))),
    ]
    notes = ["The last column is the factor by which collinearity widens a term's intervals."]
    if (df == 1).all():
        notes.append("Each term has one column, so its GVIF is the ordinary VIF.")
    if any(len(term.variables) > 1 for term in design.terms):
        notes.append(
            "Interactions inflate the terms inside them, by an amount that centring changes."
        )
    if not design.intercept:
        notes.append("Without an intercept, the columns' means count as collinearity too.")
    table = Table(columns, [term.label for term in design.terms], stub="Term")
    return Result(
        Report("Variance inflation", code=model.frame.formula, tables=[table], notes=notes)
    )


def inflation_factors(root: Floats, members: Sequence[Bools]) -> Floats:
    """Return the GVIF of each set of slopes, whose covariance is TT' for T = `root`."""
    triangle = np.linalg.qr(root.T)[1]  # V = R'R
    inverse = np.linalg.inv(triangle).T
    return np.exp([_log_volume(triangle[:, m]) + _log_volume(inverse[:, m]) for m in members])


def _log_volume(A: Floats) -> float:
    """Return log det(A'A)."""
    return 2 * float(np.log(np.abs(np.linalg.qr(A)[1].diagonal())).sum())
