"""The smoothers that take two vectors."""

from __future__ import annotations

from typing import Any

import pandas as pd

from nbglm.errors import DataError
from nbglm.formula.syntax import Formula
from nbglm.models.scatter.lowess import lowess
from nbglm.models.scatter.spline import smooth_spline
from nbglm.statements.table import Given, define
from nbglm.statements.values import Rich, record


def _pairs(call: Given) -> tuple[Any, ...]:
    x = call["x"]
    if "y" not in call and isinstance(x, pd.DataFrame) and x.shape[1] == 2:
        return x.iloc[:, 0], x.iloc[:, 1]
    if isinstance(x, Formula) and x.left is not None:
        return tuple(side.numbers for side in call.in_data([x.right, x.left]))
    if len(call.array("x").shape) > 1:
        raise DataError(f"{call.name}() takes two vectors here.")
    return call.numbers("x"), call.numbers("y")


@define("smooth.spline", "x y w df spar lambda cv all.knots nknots")
def _smooth_spline(call: Given) -> Any:
    x, y = _pairs(call)
    return smooth_spline(
        x,
        y,
        weights=call.numbers("w", None),
        df=call.number("df"),
        spar=call.number("spar"),
        lam=call.number("lambda"),
        criterion="cv" if call.flag("cv") else "gcv",
        all_knots=call.flag("all.knots"),
        n_knots=call.number("nknots"),
    )


@define("lowess", "x y f iter delta")
def _lowess(call: Given) -> Rich:
    x, y = _pairs(call)
    f, iterations = call.number("f", 2 / 3), call.number("iter", 3)
    fit = lowess(x, y, f=f, iterations=iterations, delta=call.number("delta"))
    order = pd.Series(x).to_numpy().argsort(kind="stable")
    items = {"x": pd.Series(x).to_numpy()[order], "y": fit.fitted.to_numpy()[order]}
    return Rich(fit, record(items, ordered=True), "lowess", fit)
