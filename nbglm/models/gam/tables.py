"""The tables of a GAM, in mgcv's layout as text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nbglm.core.distributions import f_p
from nbglm.core.gam.k_index import k_index
from nbglm.display.numbers import format_general, format_number, format_numbers
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table, coefficient_table
from nbglm.inference.covariance import Covariance, read_covariance
from nbglm.inference.naming import outline
from nbglm.inference.summary import coefficients, observations_fact, response_notes
from nbglm.inference.wald import estimates, zero_statistic
from nbglm.models.gam.design import points_of
from nbglm.models.gam.record import GamRecord

_TITLE = "Generalized additive model"
_SMOOTHS = "Approximate significance of smooth terms"
_APPROXIMATE = "The p-values of smooths take the smoothing parameters as known."
_CHECK_ROWS = 5000
_SHUFFLES = 400


def smooth_frame(model: GamRecord, covariance: Covariance | None = None) -> pd.DataFrame:
    """A row for each smooth. The statistic is an F ratio if the scale is estimated."""
    covariance = covariance or read_covariance(model)
    if covariance.label:
        tests = model.tests_with(covariance.root, covariance.dispersion)
    else:
        tests = model.tests
    df, statistic, p_value = (
        np.array([getattr(test, name) for test in tests], dtype=float)
        for name in ("df", "statistic", "p_value")
    )
    if math.isfinite(covariance.df):
        statistic = np.divide(statistic, df, out=np.zeros_like(df), where=df > 0)
    labels = pd.Index(model.design.labels, dtype=str)
    columns = {"edf": model.term_edf, "ref_df": df, "statistic": statistic, "p_value": p_value}
    return pd.DataFrame({"term": labels, **columns})


def _statistic_name(df_dispersion: float) -> str:
    return "F" if math.isfinite(df_dispersion) else "Chi.sq"


def _smooth_table(model: GamRecord, covariance: Covariance) -> Table:
    names = ["edf", "Ref.df", _statistic_name(covariance.df), "p-value"]
    frame = smooth_frame(model, covariance).set_index("term").set_axis(names, axis=1)
    return coefficient_table(frame.rename_axis(None), caption=_SMOOTHS)


def _family_label(model: GamRecord) -> str:
    family = model.family
    if family.estimates_theta:
        return f"Negative Binomial({round(family.shape or 0, 3):.10g})"
    return family.label


def _heading(model: GamRecord) -> list[str]:
    family = f"Family: {_family_label(model)} ", f"Link function: {model.family.link.name} "
    return ["", *family, "", "Formula:", model.frame.formula]


def _rank(model: GamRecord) -> str:
    rank, columns = model.penalised.kept.size, len(model.beta)
    return f"{rank}/{columns}" if rank < columns else ""


def _score_name(model: GamRecord) -> str:
    method = model.selection.method
    return f"-{method}" if method.endswith("ML") else method


def _facts(model: GamRecord) -> list[Fact]:
    known = "fixed" if model.selection.scale else ""
    return [
        Fact("Adjusted R²", model.adj_r_squared, digits=3),
        Fact("Deviance explained", model.deviance_explained, kind="percent"),
        Fact(f"{model.selection.method} score", model.penalised.score),
        Fact("Scale", model.dispersion, known),
        observations_fact(model),
    ]


def _report(
    model: GamRecord, tables: Sequence[Table], text: Sequence[str | Table], warnings: Sequence[str]
) -> Report:
    return Report(
        _TITLE,
        subtitle=f"{_family_label(model)} family, {model.family.link.name} link",
        code=model.frame.formula,
        tables=tables,
        facts=_facts(model),
        notes=response_notes(model),
        warnings=warnings,
        text=[*_heading(model), *text],
    )


def brief(model: GamRecord, warnings: Sequence[str]) -> Report:
    """What a fit shows by itself: how much of its basis each smooth uses."""
    terms, total = model.design.terms, model.df
    if terms:
        numbers = format_numbers(np.round(model.term_edf, 4), 3)
        width = max(map(len, numbers))
        rows = [numbers[start : start + 7] for start in range(0, len(numbers), 7)]
        lines = [" ".join(number.rjust(width) for number in row) for row in rows]
        lines[-1] += f"  total = {format_number(round(total, 2))} "
        lines = ["", "Estimated degrees of freedom:", *lines]
        columns = [
            Column("edf", model.term_edf, decimals=2),
            Column("k'", [term.smooth.size for term in terms], "count", heading="Most possible"),
        ]
        table = Table(
            columns, model.design.labels, caption="Smooth terms", stub="Term",
            footer=[("Whole model", [f"{total:.2f}", str(model.penalised.kept.size)])],
        )  # fmt: skip
    else:
        lines = [f"Total model degrees of freedom {format_number(total)} "]
        columns = [Column("Estimate", estimates(model))]
        table = Table(columns, model.frame.design.names, stub="Term", outline=outline(model))
    rank = _rank(model) and f"rank: {_rank(model)}"
    score = f"{model.selection.method} score: {format_number(model.penalised.score)}     {rank}"
    return _report(model, [table], [*lines, "", score], warnings)


def summary(model: GamRecord, covariance: Covariance, warnings: Sequence[str]) -> Report:
    """mgcv's summary, with these standard errors."""
    tables: list[Table] = []
    text: list[str | Table] = []
    if model.design.n_parametric:
        tables.append(coefficients(model, covariance, "Parametric coefficients"))
        text += ["", "Parametric coefficients:", tables[-1]]
    text.append("")
    notes, scale = [_APPROXIMATE], covariance.dispersion or model.dispersion
    is_other = covariance.label and not covariance.dispersion
    if is_other and not all(term.smooth.null_dimension for term in model.design.terms):
        notes.append("A term that can be penalised away entirely keeps the model's own test.")
    if model.design.terms:
        tables.append(replace(_smooth_table(model, covariance), notes=notes))
        text += [f"{_SMOOTHS}:", tables[-1]]
    text += ["", f"Rank: {_rank(model)}"] if _rank(model) else [""]
    text += [
        f"R-sq.(adj) =  {format_general(model.adj_r_squared, 3):>5}   "
        f"Deviance explained = {format_general(100 * model.deviance_explained, 3):>4}%",
        f"{_score_name(model)} = {format_general(model.penalised.score, 5):>6}  "
        f"Scale est. = {format_general(scale, 5):<8}  n = {model.n}",
        *covariance.notes,
    ]
    return _report(model, tables, text, warnings)


def _parametric_terms(model: GamRecord) -> Table:
    """A Wald test of each parametric term, given all the others."""
    terms = model.term_columns
    squares, df = np.array([zero_statistic(model, model.root, own) for own in terms.values()]).T
    with np.errstate(all="ignore"):
        ratio = squares / model.dispersion / df
    statistic = ratio if math.isfinite(model.df_dispersion) else ratio * df
    columns = [
        Column("df", df.astype(int), "count"),
        Column(_statistic_name(model.df_dispersion), statistic, "statistic"),
        Column("p-value", f_p(ratio, df, model.df_dispersion), "p_value"),
    ]
    return Table(columns, list(terms), caption="Parametric terms", stub="Term", stars=False)


def term_tests(model: GamRecord, warnings: Sequence[str]) -> Report:
    """mgcv's `anova` of one fit."""
    tables: list[Table] = []
    text: list[str | Table] = []
    if model.frame.design.terms:
        tables.append(_parametric_terms(model))
        text += ["", "Parametric Terms:", tables[-1]]
    if model.design.terms:
        tables.append(replace(_smooth_table(model, read_covariance(model)), stars=False))
        text += ["", f"{_SMOOTHS}:", tables[-1]]
    notes = ["Each term is tested given all the others.", _APPROXIMATE]
    report = _report(model, tables, text, warnings)
    return replace(report, title="Tests of terms", facts=(), notes=notes)


def basis_check(model: GamRecord, rng: np.random.Generator) -> Report:
    """mgcv's `k.check`, with advice on any smooth whose basis looks too small."""
    residuals, used = model.residuals("deviance"), np.flatnonzero(model.response.weights)
    if used.size > _CHECK_ROWS:
        used = rng.choice(used, _CHECK_ROWS, replace=False)
    terms, results = model.design.terms, []
    for term in terms:
        x = points_of(term.request, model.frame.variables)[used]
        if term.request.call.function != "s":  # a tensor product's variables share no unit
            x = x / np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1)
        no_neighbours = term.smooth.is_random or term.request.has_factor
        results.append(
            (np.nan, np.nan) if no_neighbours else k_index(x, residuals[used], _SHUFFLES, rng)
        )
    index, p_value = np.array(results).T
    sizes = np.array([term.smooth.size for term in terms])
    columns = [
        Column("k'", sizes, "count"),
        Column("edf", model.term_edf, decimals=2),
        Column("k-index", index, decimals=2),
        Column("p-value", p_value, decimals=3, marks=p_value),
    ]
    labels = model.design.labels
    tight = np.flatnonzero((p_value < 0.05) & (model.term_edf > 0.7 * sizes)).tolist()
    table = Table(columns, labels, stub="Term", highlight=tight)
    notes = [
        "A k-index below 1 with a small p-value means that neighbouring residuals are alike. If "
        "the edf is also near k', the most that the basis allows, k may be too small."
    ]
    if tight:
        notes.append(
            f"Double k for {', '.join(labels[j] for j in tight)} and see if the edf grows."
        )
    text: list[str | Table] = [table, "", *textwrap.wrap(" ".join(notes), 80)]
    title = "Check of basis dimensions"
    return Report(title, code=model.frame.formula, tables=[table], notes=notes, text=text)
