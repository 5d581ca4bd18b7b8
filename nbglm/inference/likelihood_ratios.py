"""Tests of terms and of nested fits, for a model that has a likelihood but no GLM's deviance."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import pandas as pd

from nbglm.contract import Termwise
from nbglm.core.arrays import Ints
from nbglm.core.distributions import chi_square_p
from nbglm.display.displayed import Result
from nbglm.display.report import Report
from nbglm.display.table import anova_table
from nbglm.errors import choose
from nbglm.formula.design import Encoded
from nbglm.inference import term_tests
from nbglm.inference.anova import (
    Described,
    check_same_observations,
    falls,
    lies_within,
    nested_table,
    withhold_unnested,
)
from nbglm.inference.covariance import Covariance
from nbglm.inference.submodels import Outcome, unfinished


class Constrained(Termwise, Described, Protocol):
    """A model of several linear predictors, whose coefficients can be held at zero."""

    def predictors(self, new: Encoded) -> Sequence[Any]:
        """Return each linear predictor, whose `spanned` is its matrix and its offset."""

    def loglik_without(self, columns: Ints) -> float: ...


def _wants_test(test: str | None) -> bool:
    return test is None or choose("test", test, ["Chisq", "LRT", "none"]) != "none"


def sequential(model: Termwise, test: str | None, warnings: Sequence[str]) -> Result:
    """Test each term in turn, given those before it."""
    wants_test, own = _wants_test(test), model.frame.terms
    fits = [
        Outcome.of_model(model.with_terms(own.with_terms(own.terms[:count])))
        for count in range(len(own.terms))
    ]
    fits.append(Outcome.of_model(model))
    labels, deviances = ["NULL", *own.labels], [fit.deviance for fit in fits]
    df_residual = [model.df_residual + model.n_parameters - fit.rank for fit in fits]
    df, fall = falls(df_residual), np.maximum(falls(deviances), 0)
    frame = pd.DataFrame(
        {"Df": df, "Deviance": fall, "Resid. Df": df_residual, "Resid. Dev": deviances}, labels
    )
    if wants_test:
        frame["Pr(>Chi)"] = chi_square_p(np.where(df > 0, fall, np.nan), df)
    failures = [label for label, fit in zip(labels, fits, strict=True) if not fit.converged]
    order = "Terms added sequentially (first to last)"
    table = anova_table(frame, caption=order)
    heading = ["Analysis of Deviance Table", "", f"Response: {model.frame.response_label}"]
    return Result(
        Report(
            "Analysis of deviance",
            code=model.frame.formula,
            tables=[table],
            warnings=[*warnings, *unfinished(failures)],
            text=[*heading, "", order, "", table],
        )
    )


def marginal(
    model: Constrained, kind: int, test: str | None, covariance: Covariance, warnings: Sequence[str]
) -> Result:
    """Test each term after those that do not contain it, or for kind 3 after all the others."""
    usual = "Wald" if covariance.label else "LRT"
    test = (
        "Wald" if choose("test", test or usual, ["LRT", "LR", "Chisq", "Wald"]) == "Wald" else "LRT"
    )
    term_tests.check_covariance(test, covariance)
    own, pairs = model.frame.terms, {}
    for term in own.terms:
        larger = np.ones(len(model.names), dtype=bool)
        for other in own.terms if kind == 2 else ():
            larger[model.term_columns[other.label]] &= not term.is_marginal_to(other)
        smaller = larger.copy()
        smaller[model.term_columns[term.label]] = False
        pairs[term.label] = smaller, larger
    if test == "Wald":
        frame = term_tests.wald_frame(model, pairs, covariance)
        return term_tests.report(model, frame, kind, test, covariance.notes, warnings)
    rows: list[tuple[float, float]] = []
    failures = []
    for term, (smaller, _) in zip(own.terms, pairs.values(), strict=True):
        above = [other for other in own.terms if term.is_marginal_to(other)]
        if above and kind == 3:  # the formula without the term would code its columns elsewhere
            fall = model.loglik - model.loglik_without(np.flatnonzero(~smaller))
            rows.append((2 * fall, int(np.sum(~smaller & ~model.aliased))))
            continue
        kept = [other for other in own.terms if other not in above]
        large = model.with_terms(own.with_terms(kept)) if above else model
        small = model.with_terms(own.with_terms(other for other in kept if other != term))
        rows.append((2 * (large.loglik - small.loglik), large.n_parameters - small.n_parameters))
        failures += [] if small.converged and large.converged else [term.label]
    statistic, df = np.array(rows, dtype=float).reshape(-1, 2).T
    statistic = np.where(df > 0, np.maximum(statistic, 0), np.nan)
    columns = {
        "LR Chisq": statistic,
        "Df": df.astype(int),
        "Pr(>Chisq)": chi_square_p(statistic, df),
    }
    frame = pd.DataFrame(columns, list(pairs))
    return term_tests.report(model, frame, kind, test, [], [*warnings, *unfinished(failures)])


def nested(
    models: Sequence[Constrained],
    test: str | None,
    df_residual: Sequence[float],
    names: Sequence[str] | None,
    warnings: Sequence[str],
) -> Result:
    """Test each fit against the one before."""
    wants_test = _wants_test(test)
    check_same_observations(models)
    deviances = [-2 * model.loglik for model in models]
    df, ratio = falls(df_residual), falls(deviances)
    columns = {"Resid. df": df_residual, "Resid. Dev": deviances, "Df": df, "LR stat.": ratio}
    if wants_test:
        gain = np.where(df != 0, np.maximum(ratio * np.sign(df), 0), np.nan)
        columns["Pr(Chi)"] = chi_square_p(gain, abs(df))
    frame = pd.DataFrame(columns, pd.RangeIndex(1, len(models) + 1))
    warnings = [
        *warnings,
        *withhold_unnested(frame, [is_nested(*pair) for pair in pairwise(models)]),
    ]
    formulas, table = nested_table(frame, models, names)
    title, subtitle = "Likelihood ratio tests", models[0].description
    return Result(
        Report(
            title,
            subtitle=subtitle,
            code=formulas,
            tables=[table],
            warnings=warnings,
            text=[f"{title}: {subtitle}", "", *formulas, table],
        )
    )


def is_nested(a: Constrained, b: Constrained) -> bool:
    """Say whether each linear predictor of the smaller model is a special case of the larger's."""
    small, large = sorted((a, b), key=lambda model: model.n_parameters)
    pairs = zip(*(model.predictors(model.frame.encoded()) for model in (small, large)), strict=True)
    return all(
        lies_within(inner.spanned, outer.spanned, a.response.weights) for inner, outer in pairs
    )
