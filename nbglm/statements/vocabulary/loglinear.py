"""MASS's loglm: a Poisson model for the cells of a table."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.distributions import chi_square_p
from nbglm.errors import DataError
from nbglm.fit.functions import anova
from nbglm.formula.parser import parse_formula
from nbglm.formula.syntax import Constant, Formula, Name, Node, names_in, substitute
from nbglm.models.glm import glm
from nbglm.statements.showing import table
from nbglm.statements.table import Given, define
from nbglm.statements.values import Array, Rich, record


def _result(fit: Any, counts: Array) -> Rich:
    statistics = {"lrt": fit.deviance, "pearson": (fit.residuals("pearson") ** 2).sum()}
    frame = pd.DataFrame({"X^2": statistics.values()}, ["Likelihood Ratio", "Pearson"])
    frame["df"], frame["p.value"] = fit.df_residual, chi_square_p(frame["X^2"], fit.df_residual)
    items = statistics | {"df": fit.df_residual, "deviance": fit.deviance}
    shown = table(frame, fit.formula, title="Log-linear model")
    return Rich(shown, record(items), "loglm", (fit, counts))


@define("loglm", "formula data fitted param")
def _log_linear(call: Given) -> Rich:
    call.allow("fitted param")  # which only ask R to keep them
    formula, counts = call["formula"], call["data"]
    if isinstance(counts, pd.DataFrame) and formula.left is not None:
        margins = parse_formula("~ " + "+".join(Name(x).label for x in names_in(formula.right)))
        if (call.cell.apply("xtabs", margins, counts).data != 1).any():
            raise DataError("loglm() needs one row for each cell. Make a table with xtabs().")
        counts = call.cell.apply("xtabs", replace(margins, left=formula.left), counts)
    if not isinstance(counts, Array) or not counts.shape:
        raise DataError("loglm() takes a table, or a data frame and a formula with its counts.")
    data = call.cell.apply("as.data.frame.table", counts)

    def margin(node: Node) -> Node | None:
        """A number stands for that dimension of the table."""
        return Name(data.columns[int(node.label) - 1]) if isinstance(node, Constant) else None

    right = formula.right if names_in(formula.right) else substitute(formula.right, margin)
    return _result(glm(Formula(Name("Freq"), right).label, data, "poisson"), counts)


@define("update", "object formula", of="loglm")
def _update(call: Given) -> Rich:
    fit, counts = call.first.subject
    return _result(fit.update(call["formula"].label), counts)


@define("fitted", "object", of="loglm")
@define("residuals resid", "object type", of="loglm")
def _by_cell(call: Given) -> Array:
    fit, counts = call.first.subject
    kind = call.choice("type", "deviance pearson response")
    values = np.asarray(fit.fitted if call.name == "fitted" else fit.residuals(kind))
    return replace(counts, data=values, is_table=False)


@define("anova", "object ...", of="loglm")
def _compare(call: Given) -> Rich:
    fits = [call.first, *(call.cell.run(node) for _, node in call.dots(named=False))]
    if len(fits) == 1:
        return Rich(call.first.shown)
    return Rich(anova(*sorted((x.subject[0] for x in fits), key=lambda fit: -fit.df_residual)))


define("deviance", "object", of="loglm")(lambda call: call["object"]["deviance"])
