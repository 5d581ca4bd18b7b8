"""Tests of a mixed model's fixed terms, and of one model against another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from nbglm.contract import Approximated, Indexed, Likelihood, Parametric, meets
from nbglm.core.arrays import Floats, Ints
from nbglm.core.distributions import chi_square_p, f_p
from nbglm.core.least_squares import least_squares
from nbglm.core.matrix import Matrix
from nbglm.display.report import Report
from nbglm.display.table import anova_table
from nbglm.errors import ArgumentError, DataError
from nbglm.formula.contrasts import Contrast
from nbglm.formula.design import make_design
from nbglm.formula.terms import Term
from nbglm.inference.anova import check_same_rows
from nbglm.inference.hypothesis import Hypothesis
from nbglm.inference.nesting import is_special_case, spans
from nbglm.inference.submodels import Outcome
from nbglm.inference.wald import wald_statistic
from nbglm.models.mixed.model import MixedModel
from nbglm.selection.single_terms import (
    less,
    likelihood_columns,
    read_criterion,
    read_test,
    terms_to_drop,
)

_REFITTED = "REML fits were refitted by maximum likelihood."


def term_tests(model: MixedModel, kind: int, warnings: Sequence[str]) -> Report:
    """Test each fixed term by Wald's method, with the hypotheses of lmerTest."""
    design, root = model.frame.design, model.root * math.sqrt(model.dispersion)
    hypotheses = _third_type(model) if kind == 3 else _in_order(model, kind)
    rows = np.full((len(hypotheses), 3), np.nan)
    for row, L in zip(rows, hypotheses, strict=True):
        if len(L):
            row[:2] = wald_statistic(model, root, Hypothesis(L, np.zeros(len(L))))
            row[2] = model.joint_df(L) if meets(model, Approximated) else math.inf
    (chi_square, df, df_residual), title = rows.T, f"Type {'I' * kind} Analysis of "
    if model.family.is_linear:
        title += "Variance Table with Satterthwaite's method"
        F, squares = chi_square / df, chi_square * model.dispersion
        columns = {"Sum Sq": squares, "Mean Sq": squares / df, "NumDF": df, "DenDF": df_residual}
        columns |= {"F value": F, "Pr(>F)": np.array(list(map(f_p, F, df, df_residual)), float)}
    else:
        title += "Deviance Table with Wald chi-square tests"
        columns = {"Chisq": chi_square, "Df": df, "Pr(>Chisq)": chi_square_p(chi_square, df)}
    table = anova_table(pd.DataFrame(columns, [term.label for term in design.terms]))
    return Report(
        title, code=model.frame.formula, tables=[table], warnings=warnings, text=[title, table]
    )


def _triangle(model: MixedModel, X: Matrix) -> Floats:
    """Return R with R'R = X'X over the rows that have weight, and a column for each of X's."""
    return least_squares(X, np.zeros(X.shape[0]), 1.0 * (model.response.weights > 0)).wide_triangle


def _after(R: Floats, before: Ints, own: Ints) -> Floats:
    """Return the hypothesis that some columns add nothing to those before, a row for each."""
    order = np.concatenate([before, own])
    ones = np.ones(len(R))
    kept = order[least_squares(Matrix.from_array(R[:, order]), ones, ones).kept]
    Q, triangle = np.linalg.qr(R[:, kept])
    return (Q.T @ R / triangle.diagonal()[:, None])[np.isin(kept, own)]


def _in_order(model: MixedModel, kind: int) -> list[Floats]:
    """Take each term after the earlier ones (type 1), or all that do not contain it (type 2)."""
    design, R = model.frame.design, _triangle(model, model.problem.X)

    def contains(outer: Term, inner: Term) -> bool:
        added = outer.key - inner.key
        return inner.key < outer.key and all(design.variables[v].levels for v in added)

    found = []
    for number, term in enumerate(design.terms, start=1):
        others = list(range(number))
        if kind == 2:
            numbered = enumerate(design.terms, start=1)
            others = [0] + [i for i, t in numbered if t != term and not contains(t, term)]
        before = np.flatnonzero(np.isin(design.assign, others))
        own = np.flatnonzero(design.assign == number)
        L = _after(R, before, own)
        if kind == 2 and len(others) == len(design.terms) and len(L) == len(own):
            L = np.linalg.solve(L[:, own], L)  # lmerTest's basis, on which the df depend a little
        found.append(L)
    return found


def _third_type(model: MixedModel) -> list[Floats]:
    """Take each term last, with factors coded to sum to zero, whatever the fit's own contrasts."""
    frame, own = model.frame, model.frame.design
    variables = {
        label: replace(v, contrast=Contrast("sum")) if v.levels else v
        for label, v in own.variables.items()
    }
    design = make_design(replace(frame.terms, terms=own.terms), variables, (), False, own.memory)
    if len(design.names) != len(own.names) or not any(len(t.variables) > 1 for t in own.terms):
        design = own  # some contrasts are not complete, or the coding cannot matter
    X, p = design.matrix(frame.variables, len(frame.rows)), len(own.names)
    R = _triangle(model, X.beside(model.problem.X))
    found = []
    for number in range(1, len(own.terms) + 1):
        mine = design.assign == number
        L = _after(R, np.flatnonzero(~mine), np.flatnonzero(mine))[:, p:]
        if len(L) == mine.sum() and np.linalg.matrix_rank(L[:, mine]) == len(L):
            L = np.linalg.solve(L[:, mine], L)  # Satterthwaite's df depend a little on the basis
        elif len(own.terms) > 1 and any(own.terms[number - 1].key < t.key for t in own.terms):
            raise DataError(
                f"Type 3 has no test of {own.terms[number - 1].label}, since some combinations of "
                "levels have no rows. Use type=2, or merge levels."
            )
        found.append(L)
    return found


def drop_each(
    model: MixedModel,
    scope: Any,
    test: str | None,
    criterion: str | float,
    warnings: Sequence[str],
) -> Report:
    """Refit by maximum likelihood without each fixed term in turn."""
    test, (name, penalty) = read_test(model, test), read_criterion(model, criterion)
    full, terms = model.by_likelihood, model.frame.terms
    chosen = terms_to_drop(terms.with_terms(model.frame.design.terms), scope)
    models = [full, *(full.with_fixed_terms(less(terms, term)) for term in chosen)]
    columns = likelihood_columns(list(map(Outcome.of_model, models)), test, name, penalty)
    frame = pd.DataFrame(columns, ["<none>", *(term.label for term in chosen)])
    table = anova_table(frame.rename(columns={"Df": "npar"}))
    notes, title = [_REFITTED] * model.reml, "Single term deletions"
    return Report(
        title,
        code=model.frame.formula,
        tables=[table],
        notes=notes,
        warnings=[*warnings, *_unconverged(models)],
        text=[title, "", "Model:", model.frame.formula, table, *notes],
    )


def nested(given: Sequence[Any], names: Sequence[str] | None) -> Report:
    """Test each model against the next smaller by the likelihood ratio, as lme4's anova does."""
    if not all(isinstance(m, MixedModel) or meets(m, Parametric) for m in given):
        raise ArgumentError("anova compares a mixed model with another, or with an lm or glm fit.")
    labels = names or [str(number + 1) for number in range(len(given))]
    order = sorted(range(len(given)), key=lambda number: given[number].n_parameters)
    models: list[Any] = [getattr(given[i], "by_likelihood", given[i]) for i in order]
    notes = [_REFITTED] * any(getattr(model, "reml", False) for model in given)
    warnings = _unconverged(models)
    for small, large in pairwise(models):
        _check_comparable(small, large)
    is_inside = [_is_inside(small, large) for small, large in pairwise(models)]
    if not all(is_inside):
        warnings.append("Some of the models are not nested, and have no test. Compare their AIC.")
    if any(_adds_variance(*pair) for pair in pairwise(models)) and any(is_inside):
        notes.append(
            "A variance of zero is on the boundary, where the chi-square test is conservative: its "
            "p-value may be twice too large. bootstrap_test allows for that."
        )
    loglik, count = np.array([(model.loglik, model.n_parameters) for model in models]).T
    ratio, df = np.maximum(2 * np.diff(loglik, prepend=np.nan), 0), np.diff(count, prepend=np.nan)
    frame = pd.DataFrame(
        {
            "npar": count.astype(int),
            "AIC": 2 * (count - loglik),
            "BIC": math.log(models[0].n) * count - 2 * loglik,
            "logLik": loglik,
            "deviance": -2 * loglik,
            "Chisq": ratio,
            "Df": df,
            "Pr(>Chisq)": np.where([False, *is_inside], chi_square_p(ratio, df), np.nan),
        },
        [labels[i] for i in order],
    )
    table = anova_table(frame, stub="Model")
    code = [f"{labels[i]}: {given[i].frame.formula}" for i in order]
    return Report(
        "Likelihood-ratio tests",
        code=code,
        tables=[table],
        notes=notes,
        warnings=warnings,
        text=["Models:", *code, table, *notes],
    )


def _unconverged(models: Sequence[Likelihood]) -> list[str]:
    failed = [model.frame.formula for model in models if not model.converged]
    return [
        f"The fit of {formula} did not converge, so its test may be wrong." for formula in failed
    ]


def _check_comparable(a: Any, b: Any) -> None:
    kinds = [model.family.description for model in (a, b)]
    if a.is_discrete and b.is_discrete:
        kinds = ["", ""]  # their likelihoods are comparable, though perhaps not nested
    check_same_rows([a, b], kinds, [a.response.y, b.response.y])
    if len({model.n_agq for model in (a, b) if isinstance(model, MixedModel)}) > 1:
        raise ArgumentError("The models approximate the likelihood differently. Use one n_agq.")


def _is_inside(small: Indexed, large: Indexed) -> bool:
    has_effects = large.contains(small) if isinstance(large, MixedModel) else not small.frame.random
    return has_effects and is_special_case(small.family, large.family) and spans(large, small)


def _adds_variance(small: Indexed, large: Indexed) -> bool:
    counts = [sum(term.Z.shape[1] for term in model.frame.random) for model in (small, large)]
    return counts[0] < counts[1] or small.family.name != large.family.name
