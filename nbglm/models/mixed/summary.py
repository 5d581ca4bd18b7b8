"""The summary of a mixed model: a rich one, and lme4's printed layout."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from nbglm.display.numbers import format_number
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, NamedVector, Table
from nbglm.inference import summary as reports
from nbglm.inference.covariance import Covariance
from nbglm.inference.wald import estimates
from nbglm.models.mixed import components
from nbglm.models.mixed.model import MixedModel

_MOST_CORRELATED = 12


def describe(
    model: MixedModel, covariance: Covariance, in_full: bool, warnings: Sequence[str]
) -> Report:
    fixed, family = reports.coefficients(model, covariance, "Fixed effects"), model.family
    if model.reml:
        facts = [Fact("REML criterion", model.mixed.criterion)]
    else:
        facts = [Fact("Log-likelihood", model.loglik)]
        facts += [Fact(name, _criteria(model)[name]) for name in ("AIC", "BIC")]
    if family.shape is not None:
        facts.append(Fact("θ", family.shape, "estimated" if family.estimates_theta else "given"))
    facts += [*components.icc_facts(model), reports.observations_fact(model)]
    facts += [Fact(f"Groups of {name}", n) for name, n in components.group_counts(model).items()]
    notes = reports.response_notes(model)
    if covariance.approximated:
        notes.append("Degrees of freedom are Satterthwaite's.")
    if family.is_linear:
        title, subtitle = "Linear mixed model", "REML" if model.reml else "maximum likelihood"
    else:
        how = "Laplace approximation" if model.n_agq == 1 else f"{model.n_agq}-point quadrature"
        title, subtitle = "Generalized linear mixed model", f"{family.description}, {how}"
    text = partial(_summary_lines, model, covariance, fixed) if in_full else partial(_lines, model)
    return Report(
        title,
        subtitle=subtitle,
        code=model.frame.formula,
        tables=[fixed, components.random_table(model)],
        facts=facts,
        notes=notes,
        warnings=warnings,
        text=text,
    )


def _criteria(model: MixedModel) -> dict[str, float]:
    deviance, count = model.mixed.criterion, model.n_parameters
    return {
        "AIC": deviance + 2 * count,
        "BIC": deviance + math.log(model.n) * count,
        "logLik": model.loglik,
        "deviance": deviance,
    }


def _heading(model: MixedModel, remark: str = "") -> list[str]:
    family, formula = model.family, f"Formula: {model.frame.formula}"
    if family.is_linear:
        method = "REML" if model.reml else "maximum likelihood"
        return [f"Linear mixed model fit by {method}{remark}", formula]
    how = "Laplace Approximation"
    if model.n_agq > 1:
        how = f"Adaptive Gauss-Hermite Quadrature, nAGQ = {model.n_agq}"
    return [
        f"Generalized linear mixed model fit by maximum likelihood ({how})",
        f" Family: {family.label}  ( {family.link.name} )",
        formula,
    ]


def _criterion_lines(model: MixedModel, decimals: int) -> list[str]:
    value = model.mixed.criterion
    if model.reml:
        return [f"REML criterion at convergence: {format_number(round(value, decimals))}"]
    texts = {name: f"{each:.{decimals}f}" for name, each in _criteria(model).items()}
    texts["df.resid"] = str(int(model.df_residual))
    width = max(map(len, [*texts, *texts.values()]))
    return [" ".join(text.rjust(width) for text in row) for row in (texts, texts.values())]


def _lines(model: MixedModel) -> reports.Lines:
    lines: reports.Lines = [*_heading(model), *_criterion_lines(model, 4)]
    lines += components.random_lines(model, with_variances=False)
    if not len(model.beta):
        return [*lines, "No fixed effect coefficients"]
    return [*lines, "Fixed Effects:", NamedVector(model.names, estimates(model), gap=2)]


def _summary_lines(model: MixedModel, covariance: Covariance, fixed: Table) -> reports.Lines:
    remark = ". t-tests use Satterthwaite's method" if covariance.approximated else ""
    scaled = model.residuals("pearson")[model.response.weights > 0] / math.sqrt(model.dispersion)
    quartiles = np.quantile(scaled, np.arange(5) / 4).round(4)
    lines: reports.Lines = [*_heading(model, remark), "", *_criterion_lines(model, 1), ""]
    lines += ["Scaled residuals:", NamedVector(["Min", "1Q", "Median", "3Q", "Max"], quartiles), ""]
    lines += [*components.random_lines(model, with_variances=True), *reports.missing_lines(model)]
    if not fixed.n_rows:
        return [*lines, "", "No fixed effect coefficients"]
    lines += ["", "Fixed effects:", fixed, *covariance.notes]
    kept = np.flatnonzero(~model.aliased)
    if 1 < len(kept) <= _MOST_CORRELATED:
        values = components.correlations(covariance.matrix[np.ix_(kept, kept)])
        values[np.triu_indices(len(kept))] = np.nan
        names = model.names[kept]
        columns = [Column(_short(n), values[1:, j], decimals=3) for j, n in enumerate(names[:-1])]
        lines += ["", "Correlation of Fixed Effects:", Table(columns, names[1:], missing="")]
    return lines


def _short(name: str) -> str:
    """Keep the ends of a long name, since its row spells it out."""
    if name == "(Intercept)":
        return "(Intr)"
    return name if len(name) < 9 else f"{name[:4]}.{name[-3:]}"
