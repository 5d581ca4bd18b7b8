"""The design matrix of a formula, as a data frame."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from nbglm.formula.frame import model_frame


def model_matrix(
    formula: str,
    data: Any,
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
    # Adding zero makes a private copy, and turns the -0.0 of a product into 0.0.
    values = frame.X.to_array() + 0.0
    return pd.DataFrame(values, index=frame.index, columns=list(frame.design.names), copy=False)
