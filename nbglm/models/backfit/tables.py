"""How a backfit describes itself, with the layout of R's gam package as its text."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nbglm.display.numbers import format_number, format_numbers
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, NamedVector, Table, anova_table
from nbglm.inference import summary as reports
from nbglm.inference.anova import add_f_tests, sums_of_squares
from nbglm.models.backfit.record import BackfitRecord

_PARAMETRIC = "Anova for Parametric Effects"
_NONPARAMETRIC = "Anova for Nonparametric Effects"


def parametric_table(model: BackfitRecord) -> Table:
    """The linear parts in turn, in the last weighted regression."""
    frame = sums_of_squares(model, float(model.estimate.weights @ model.working_residuals**2))
    add_f_tests(frame, frame["Mean Sq"].iloc[-1], model.df_residual)
    return anova_table(frame, caption="Parametric effects: the linear parts, added in turn")


def nonparametric_table(model: BackfitRecord, every_term: bool = False) -> Table:
    """The tests of linearity. R's layout has a blank row for `every_term` that is not smooth."""
    known = math.isinf(model.df_dispersion)
    names = ["Npar Df", *(["Npar Chisq", "P(Chi)"] if known else ["Npar F", "Pr(F)"])]
    values = np.column_stack([model.nonlinear_df, *model.nonlinear_tests])
    frame = pd.DataFrame(values, model.labels, names)
    if every_term:
        intercept = ["(Intercept)"] * model.frame.design.intercept
        frame = frame.reindex([*intercept, *model.frame.terms.labels]).round({"Npar Df": 1})
    columns = [
        Column(names[0], frame[names[0]], "zapped", decimals=None if every_term else 2),
        Column(names[1], frame[names[1]], "statistic"),
        Column(names[2], frame[names[2]], "p_value"),
    ]
    caption = "Nonparametric effects"
    return Table(columns, frame.index, caption=caption, stub="Term", digits=5, missing="")


def _report(
    model: BackfitRecord,
    aic: float,
    tables: Sequence[Table],
    warnings: Sequence[str],
    text: reports.Lines,
) -> Report:
    facts = [
        Fact("Null deviance", model.null_deviance, f"on {model.df_null:,} df"),
        Fact("Residual deviance", model.deviance, f"on {model.df_residual:,.1f} df"),
        *([Fact("AIC", aic)] if model.family.has_likelihood else []),
        *([Fact("Dispersion", model.dispersion)] if math.isfinite(model.df_dispersion) else []),
        *([Fact("θ", theta)] if (theta := model.family.shape) else []),
        reports.observations_fact(model),
    ]
    return Report(
        "Additive model by backfitting",
        subtitle=model.family.description,
        code=model.frame.formula,
        tables=tables,
        facts=facts,
        notes=reports.response_notes(model),
        warnings=warnings,
        text=text,
    )


def _missing_lines(model: BackfitRecord) -> list[str]:
    """The gam package prints glm's line without its brackets."""
    return [line.strip(" ()") for line in reports.missing_lines(model)]


def _effects(model: BackfitRecord) -> list[Table]:
    return [parametric_table(model), *([nonparametric_table(model)] if model.smooths else [])]


def brief(model: BackfitRecord, call: str, aic: float, warnings: Sequence[str]) -> Report:
    """Describe the fit, with the text of R's `print`."""
    text: reports.Lines = [
        *("Call:", call, ""),
        f"Degrees of Freedom: {model.df_null} total; {format_number(model.df_residual)} Residual",
        *_missing_lines(model),
        f"Residual Deviance: {format_number(model.deviance)}",
    ]
    return _report(model, aic, _effects(model), warnings, text)


def summary(model: BackfitRecord, call: str, aic: float, warnings: Sequence[str]) -> Report:
    """Describe the fit, with the text of R's `summary`."""

    def rounded(value: float) -> str:
        return format_number(round(value, 4))

    quartiles = np.quantile(model.residuals("deviance"), [0, 0.25, 0.5, 0.75, 1])
    tables = _effects(model)
    text: reports.Lines = [
        *("", f"Call: {call}", "Deviance Residuals:"),
        NamedVector(["Min", "1Q", "Median", "3Q", "Max"], quartiles),
        "",
        f"(Dispersion Parameter for {model.family.label} family taken to be "
        f"{rounded(model.dispersion)})",
        "",
        f"    Null Deviance: {rounded(model.null_deviance)} on {model.df_null} degrees of freedom",
        f"Residual Deviance: {rounded(model.deviance)} on {rounded(model.df_residual)} "
        "degrees of freedom",
        f"AIC: {rounded(aic)}",
        *_missing_lines(model),
        *("", f"Number of Local Scoring Iterations: {model.estimate.iterations}"),
        *("", _PARAMETRIC, tables[0]),
    ]
    if model.smooths:
        text += ["", _NONPARAMETRIC, nonparametric_table(model, every_term=True)]
    return _report(model, aic, tables, warnings, text)


def term_tests(model: BackfitRecord, warnings: Sequence[str]) -> Report:
    """Describe the tests of linearity, or of the linear terms if there is no smooth."""
    table = _effects(model)[-1]
    text: reports.Lines = [_PARAMETRIC, table]
    if model.smooths:
        text = [_NONPARAMETRIC, nonparametric_table(model, every_term=True)]
    return Report(
        "Analysis of deviance",
        subtitle=model.family.description,
        code=model.frame.formula,
        tables=[table],
        warnings=warnings,
        text=text,
    )


def trace(model: BackfitRecord, warnings: Sequence[str]) -> Report:
    """Describe each sweep over the terms."""
    sweeps = model.additive.sweeps
    columns = [
        Column("Iteration", [sweep.iteration for sweep in sweeps], "count"),
        Column("Sweep", [sweep.sweep for sweep in sweeps], "count"),
        Column("Change", [sweep.change for sweep in sweeps], digits=2),
        Column("Weighted RSS", [sweep.rss for sweep in sweeps], digits=8),
        Column("Deviance", [sweep.deviance for sweep in sweeps], digits=8),
    ]
    return Report(
        "Sweeps of backfitting",
        code=model.frame.formula,
        tables=[Table(columns)],
        notes=[
            "Each iteration of local scoring renews the working response and weights. Each sweep "
            "then smooths every term's partial residuals, until the relative change in the "
            f"smooths is below {format_numbers([model.problem.tol])[0]}."
        ],
        warnings=warnings,
    )
