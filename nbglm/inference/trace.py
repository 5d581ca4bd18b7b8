"""The iterations of a fit, as a table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nbglm.core.irls import state_at
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.inference.model import Model
from nbglm.inference.result import Result

_NAMES = {"newton": "Newton's method", "firth": "Firth's method"}


def trace_table(model: Model, warnings: Sequence[str]) -> Result:
    problem, path = model.problem, model.estimate.path
    deviances, scores = [], []
    for beta in path:
        state = state_at(problem, beta)
        deviances.append(state.deviance)
        scores.append(problem.X.transpose_dot(state.w * (state.z - problem.X @ beta)))
    names = model.frame.design.names
    coefficients = np.where(model.aliased, np.nan, np.array(path))
    columns = [
        Column(name, values, group="Coefficients")
        for name, values in zip(names, coefficients.T, strict=True)
    ]
    columns.append(Column("Deviance", deviances, digits=9))
    columns += [
        Column(f"Score {name}", values, digits=2, heading=name, group="Score")
        for name, values in zip(names, np.array(scores).T, strict=True)
    ]
    table = Table(
        columns, pd.RangeIndex(1, len(path) + 1, name="Iteration"), stub="Iteration", digits=5
    )
    notes = ["The score is the gradient of the log-likelihood at dispersion 1."]
    if model.method == "firth":
        notes.append("Firth's method takes an adjusted score to zero, not this one.")
    if model.estimate.halved:
        notes.append("Some steps were halved to keep the means in their range.")
    return Result(
        Report(
            f"Iterations of {_NAMES.get(model.method, 'Fisher scoring')}",
            code=model.frame.formula,
            tables=[table],
            notes=notes,
            warnings=warnings,
        )
    )
