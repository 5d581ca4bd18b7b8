"""The iterations of a fit, as a table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nbglm.contract import Parametric
from nbglm.core.arrays import Floats
from nbglm.core.irls import state_at
from nbglm.diagnostics.climb import climb_scene
from nbglm.display.displayed import Result
from nbglm.display.report import Report, as_report
from nbglm.display.table import Column, Table
from nbglm.widgets.scene import Scene

if TYPE_CHECKING:
    from nbglm.widgets.explorer import Explorer


class Trace(Result):
    """The coefficients, deviance and score at each iteration."""

    def __init__(self, report: Report, scene: Callable[[], Scene]) -> None:
        super().__init__(report)
        self._scene = scene

    def explore(self) -> Explorer:
        """Return a slider over the iterations, showing their path on the likelihood's contours.

        Its `result` is the coefficients at that step. Fit with `start=` for a longer climb.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("am ~ wt", datasets.load("mtcars"), "binomial", start=[0, 0])
        >>> explorer = fit.trace().explore()
        >>> explorer.slider.value = 1
        >>> explorer.result.round(2).tolist()
        [4.17, -1.41]
        """
        from nbglm.widgets.explorer import Explorer

        return Explorer(self._scene())

    def to_frame(self) -> pd.DataFrame:
        """Return the coefficients, the deviance and the score side by side."""
        estimates, score = (table.to_frame() for table in as_report(self._describe()).tables)
        return pd.concat([estimates, score.add_prefix("Score ")], axis=1)


def trace_table(
    model: Parametric, algorithm: str, warnings: Sequence[str], start: Floats | None
) -> Trace:
    problem, path = model.problem, model.estimate.path
    deviances, scores = [], []
    for beta in path:
        state = state_at(problem, beta)
        deviances.append(state.deviance)
        scores.append(problem.X.transpose_dot(state.w * (state.z - problem.X @ beta)))
    names = model.frame.design.names
    coefficients = np.where(model.aliased, np.nan, np.array(path))
    index = pd.RangeIndex(1, len(path) + 1, name="Iteration")
    estimates = [Column(name, values) for name, values in zip(names, coefficients.T, strict=True)]
    gradient = [
        Column(name, values, digits=2)
        for name, values in zip(names, np.array(scores).T, strict=True)
    ]
    estimates.append(Column("Deviance", deviances, digits=9))
    tables = [
        Table(estimates, index, caption="Coefficients and deviance", stub="Iteration", digits=5),
        Table(gradient, index, caption="Score", stub="Iteration"),
    ]
    notes = ["The score is the gradient of the log-likelihood at dispersion 1."]
    if model.is_bias_reduced:
        notes.append("Firth's method takes an adjusted score to zero, not this one.")
    if model.estimate.halved:
        notes.append("Some steps were halved to keep the means in their range.")
    title, code = f"Iterations of {algorithm}", model.frame.formula
    report = Report(title, code=code, tables=tables, notes=notes, warnings=warnings)
    return Trace(report, partial(climb_scene, model, algorithm, start))
