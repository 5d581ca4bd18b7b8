"""Analysis of variance by strata, which aov() makes of a formula with Error()."""

from __future__ import annotations

from dataclasses import replace
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats, Ints
from nbglm.core.distributions import f_p
from nbglm.errors import DataError, NbglmWarning
from nbglm.formula.syntax import Call, Constant, Formula, Node, substitute, walk
from nbglm.statements.formulas import as_formula
from nbglm.statements.showing import tabled
from nbglm.statements.table import Given, define
from nbglm.statements.values import Record, Rich, record


def error_terms(formula: Formula) -> list[Call]:
    return [part for part in walk(formula) if isinstance(part, Call) and part.function == "Error"]


def _orthonormal(X: Floats, owners: Ints, sizes: Floats) -> tuple[Floats, Ints]:
    """A basis made from left to right, and the term that each of its columns comes from."""
    Q, kept = np.empty((len(X), 0)), []
    for j, x in enumerate(X.T):
        for _ in range(2):  # the second pass removes the first one's rounding
            x = x - Q @ (x @ Q)
        if (size := np.linalg.norm(x)) > 1e-7 * sizes[j]:
            Q = np.column_stack([Q, x / size])
            kept.append(j)
    return Q, owners[kept]


def by_stratum(call: Given) -> Rich:
    """Project the response and the terms on each stratum, and take the terms there in turn."""
    formula = as_formula(call["formula"])
    (error, *others), data = error_terms(formula), call.passed("data")

    def model(right: Node) -> Any:
        with catch_warnings():  # of the aliased columns, which nested strata always have
            simplefilter("ignore", NbglmWarning)
            return call.cell.apply("lm", replace(formula, right=right), **data)._model

    fixed = model(substitute(formula.right, lambda x: Constant(1.0, "1") if x == error else None))
    strata = model(error.arguments[0])
    is_centred = fixed.frame.design.intercept and strata.frame.design.intercept
    if (
        others
        or not is_centred
        or fixed.frame.offset is not None
        or not fixed.frame.index.equals(strata.frame.index)
    ):
        raise DataError("aov() takes one Error(), an intercept, no offset and no missing values.")
    X, Z = fixed.frame.X.to_array(), strata.frame.X.to_array()
    both, sizes = np.column_stack([fixed.response.y, X]), np.linalg.norm(X, axis=0)
    Q, levels = _orthonormal(Z, strata.frame.design.assign, np.linalg.norm(Z, axis=0))
    parts = [
        (term.label, both.T @ Q[:, levels == i + 1], np.sum(levels == i + 1))
        for i, term in enumerate(strata.frame.design.terms)
    ]
    parts.append(("Within", (both - Q @ (Q.T @ both)).T, len(Q) - len(levels)))
    tables = {
        f"Error: {name}": _table(name, part[0], part[1:].T, df, fixed.frame.design, sizes)
        for name, part, df in parts
        if df
    }
    return Rich(record(tables, ordered=True), kind="aovlist")


def _table(name: str, y: Floats, X: Floats, df: int, design: Any, sizes: Floats) -> Rich:
    Q, owners = _orthonormal(X, design.assign, sizes)
    rows = {
        design.terms[i - 1].label: [np.sum(owners == i), np.sum((y @ Q[:, owners == i]) ** 2)]
        for i in np.unique(owners)
    }
    if left := df - len(owners):
        rows["Residuals"] = [left, np.sum((y - Q @ (y @ Q)) ** 2)]
    frame = pd.DataFrame(list(rows.values()), list(rows), ["Df", "Sum Sq"])
    frame["Mean Sq"] = frame["Sum Sq"] / frame["Df"]
    if left:
        frame["F value"] = frame["Mean Sq"].iloc[:-1] / frame["Mean Sq"].iloc[-1]
        frame["Pr(>F)"] = f_p(frame["F value"], frame["Df"], left)
    shown = tabled(frame, "", f"Error: {name}")
    return Rich(shown.shown, Record(("",), (shown,)))


define("summary", "object", of="aovlist")(lambda call: call.first.shown)
