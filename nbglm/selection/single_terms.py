"""The effect of dropping or adding each term alone: R's drop1 and add1."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nbglm.contract import Model, Parametric, Termwise, meets
from nbglm.core.arrays import Bools, Floats
from nbglm.core.distributions import chi_square_p, f_p
from nbglm.display.displayed import Result
from nbglm.display.report import Report
from nbglm.display.table import anova_table
from nbglm.errors import ArgumentError, ArgumentTypeError, choose
from nbglm.formula.terms import Term, Terms, expand, update_formula
from nbglm.formula.two_parts import TwoParts, split
from nbglm.inference import submodels
from nbglm.inference.anova import choose_test, is_lm, score_statistic
from nbglm.inference.submodels import Outcome


def read_scope(own: Terms, scope: Any) -> Terms:
    """Interpret a formula, in which a dot is the model's `own` terms, or a list of terms."""
    scope = getattr(scope, "formula", scope)  # a fit stands for its formula
    if isinstance(scope, list | tuple) and all(isinstance(label, str) for label in scope):
        scope = " + ".join(scope) or "1"
    if not isinstance(scope, str):
        raise ArgumentTypeError(
            f'scope must be a formula such as "~ . + x" or a list of terms, not {scope!r}.'
        )
    formula = scope if "~" in scope else f"~ {scope}"
    if isinstance(own, TwoParts) and len(set(split(formula))) > 1:
        raise ArgumentError(
            'A scope has no "|", since a term enters or leaves both parts together. To test one '
            'part alone, write anova(fit.update(". ~ . | . - x"), fit).'
        )
    return expand(update_formula(Terms(own.response, own.intercept, own.terms).formula, formula))


def read_criterion(model: Model, criterion: str | float) -> tuple[str, float]:
    """Return a criterion's name and its penalty for each coefficient."""
    if isinstance(criterion, int | float) and 0 <= criterion < math.inf:
        return "AIC", float(criterion)
    name = choose("criterion", criterion, ["AIC", "BIC"])
    return name, 2.0 if name == "AIC" else math.log(model.n)


def criterion_value(model: Termwise, penalty: float) -> float:
    """Return R's extractAIC, which for an lm leaves out a constant, and for a GLM leaves out θ."""
    if not meets(model, Parametric):
        return -2 * model.loglik + penalty * model.n_parameters
    if is_lm(model):
        return float(_misfit(model, np.array(model.estimate.deviance))) + penalty * model.df
    return -2 * model.loglik + penalty * model.df + 2 * (model.family.fixed_dispersion is None)


def criterion_values(model: Parametric, outcomes: Sequence[Outcome], penalty: float) -> Floats:
    """Return the criterion of other fits. As in R, all but a Gaussian hold the dispersion."""
    deviances = np.array([model.estimate.deviance, *(outcome.deviance for outcome in outcomes)])
    misfit, ranks = _misfit(model, deviances), np.array([outcome.rank for outcome in outcomes])
    with np.errstate(invalid="ignore"):
        change = misfit[1:] - misfit[0] + penalty * (ranks - model.df)
        return criterion_value(model, penalty) + change


def _misfit(model: Parametric, deviances: Floats) -> Floats:
    """Return −2 log-likelihood, up to a constant."""
    family = model.family
    with np.errstate(all="ignore"):
        if family.has_constant_variance and family.has_likelihood and not family.fixed_dispersion:
            return model.n * np.log(deviances / model.n)
        return deviances / model.dispersion


def less(own: Terms, term: Term) -> Terms:
    return own.with_terms(each for each in own.terms if each != term)


def other_columns(model: Parametric, term: Term) -> Bools:
    """Return a mask of the columns that are not a term's."""
    design = model.frame.design
    return design.assign != design.terms.index(term) + 1


def terms_to_drop(own: Terms, scope: Any) -> tuple[Term, ...]:
    """Return the terms that a scope names, or else those inside no interaction."""
    if scope is None:
        return own.droppable()
    return tuple(own.terms[own.find(label)] for label in read_scope(own, scope).labels)


def drop_each(
    model: Termwise, scope: Any, test: str | None, criterion: str | float, warnings: Sequence[str]
) -> Result:
    test, own = read_test(model, test), model.frame.terms
    terms = terms_to_drop(own, scope)
    if not meets(model, Parametric):
        others = [less(own, term) for term in terms]
        return _by_likelihood(model, "deletions", terms, others, test, criterion, warnings)
    masks = [other_columns(model, term) for term in terms]
    outcomes = [submodels.on_columns(model, mask) for mask in masks]
    scores = [submodels.score_between(model, mask, mask | True) for mask in masks if test == "Rao"]
    return _tabulate(model, "deletions", terms, outcomes, scores, test, criterion, warnings)


def add_each(
    model: Termwise, scope: Any, test: str | None, criterion: str | float, warnings: Sequence[str]
) -> Result:
    test, own = read_test(model, test), model.frame.terms
    terms = own.addable(read_scope(own, "~ .^2" if scope is None else scope))
    if not meets(model, Parametric):
        others = [own.with_terms([*own.terms, term]) for term in terms]
        return _by_likelihood(model, "additions", terms, others, test, criterion, warnings)
    outcomes, scores = [], []
    for term in terms:
        larger = model.with_terms(own.with_terms([*own.terms, term]))
        outcomes.append(Outcome.of(larger.estimate))
        if test == "Rao":
            scores.append(score_statistic(model.estimate, larger.problem))
    return _tabulate(model, "additions", terms, outcomes, scores, test, criterion, warnings)


def read_test(model: Model, test: str | None) -> str:
    if isinstance(test, str) and test.casefold() == "wald":
        raise ArgumentError('Wald tests need no refit: use anova(type=2, test="Wald").')
    if not meets(model, Parametric):
        return choose("test", test or "Chisq", ["Chisq", "LRT", "none"])
    if test is not None:
        test = choose("test", test, ["Chisq", "LRT", "F", "Rao", "none"])
    return choose_test(model, test)


def _by_likelihood(
    model: Termwise,
    action: str,
    terms: Sequence[Term],
    others: Sequence[Terms],
    test: str,
    criterion: str | float,
    warnings: Sequence[str],
) -> Result:
    """Tabulate refits to `others`, as R does for a model that is no GLM."""
    name, penalty = read_criterion(model, criterion)
    fits = [Outcome.of_model(model), *(Outcome.of_model(model.with_terms(t)) for t in others)]
    columns = likelihood_columns(fits, test, name, penalty)
    return _report(model, action, terms, fits[1:], columns, name, warnings)


def likelihood_columns(
    fits: Sequence[Outcome], test: str, name: str, penalty: float
) -> dict[str, Floats]:
    """Return the columns that set a fit beside others, each of which is smaller or larger."""
    deviances, ranks = np.array([(fit.deviance, fit.rank) for fit in fits]).T
    df = np.append(np.nan, np.abs(ranks[1:] - ranks[0]))
    columns = {"Df": df, name: deviances + penalty * ranks}
    if test != "none":
        fall = (deviances - deviances[0]) * np.sign(ranks[0] - ranks)
        columns["LRT"] = np.where(df > 0, np.maximum(fall, 0), np.nan)
        columns["Pr(>Chi)"] = chi_square_p(columns["LRT"], df)
    return columns


def _tabulate(
    model: Parametric,
    action: str,
    terms: Sequence[Term],
    outcomes: Sequence[Outcome],
    scores: Sequence[float],
    test: str,
    criterion: str | float,
    warnings: Sequence[str],
) -> Result:
    name, penalty = read_criterion(model, criterion)
    by_squares, sign = is_lm(model), 1 if action == "deletions" else -1
    outcomes = [Outcome.of(model.estimate), *outcomes]
    deviances = np.array([outcome.deviance for outcome in outcomes])
    df = np.array([np.nan, *(abs(outcome.rank - model.df) for outcome in outcomes[1:])])

    def falls(values: Floats) -> Floats:
        return np.where(np.isnan(df), np.nan, np.maximum(sign * (values - values[0]), 0))

    fall, columns = falls(deviances), {"Df": df}
    columns |= {"Sum of Sq": fall, "RSS": deviances} if by_squares else {"Deviance": deviances}
    if model.family.has_likelihood:
        columns[name] = criterion_values(model, outcomes, penalty)
    is_scaled = model.family.fixed_dispersion is None
    with np.errstate(all="ignore"):
        if test == "F":  # the larger model's mean deviance is the error, not Pearson's estimate
            df_error = model.df_residual - (df if sign < 0 else 0)
            ratio = fall / df / ((deviances if sign < 0 else deviances[0]) / df_error)
            ratio[~(df > 0)] = np.nan
            p_values = map(f_p, ratio, df, np.broadcast_to(df_error, df.shape))
            columns |= {"F value": ratio, "Pr(>F)": np.array(list(p_values))}
        elif test != "none":
            if test == "Rao":
                heading = "scaled Rao sc." if is_scaled else "Rao score"
                statistic = np.array([np.nan, *scores]) / model.dispersion
            else:
                heading = "scaled dev." if is_scaled else "LRT"
                statistic = falls(_misfit(model, deviances))
            if not by_squares or test == "Rao":
                columns[heading] = statistic
            columns["Pr(>Chi)"] = chi_square_p(statistic, df)
    return _report(model, action, terms, outcomes[1:], columns, name, warnings)


def _report(
    model: Termwise,
    action: str,
    terms: Sequence[Term],
    outcomes: Sequence[Outcome],
    columns: dict[str, Any],
    name: str,
    warnings: Sequence[str],
) -> Result:
    labels = [term.label for term in terms]
    failures = [label for label, fit in zip(labels, outcomes, strict=True) if not fit.converged]
    table = anova_table(pd.DataFrame(columns, index=["<none>", *labels]))
    notes = [*submodels.theta_notes(model), *criterion_notes(model, name)]
    if not terms and action == "additions":
        notes = ['There is no term to add. Name some in scope=, such as "~ . + x".']
    title = f"Single term {action}"
    return Result(
        Report(
            title,
            code=model.frame.formula,
            tables=[table],
            notes=notes,
            warnings=[*warnings, *submodels.unfinished(failures)],
            text=[title, "", "Model:", model.frame.formula, table],
        )
    )


def criterion_notes(model: Termwise, name: str) -> list[str]:
    """Say what a move is, or that the criterion is not the fit's own, where a reader might err."""
    if isinstance(model.frame.terms, TwoParts):
        return ["A term enters or leaves the count part and the zero part together."]
    if not meets(model, Parametric):
        return []
    counted = model.family.extra_parameters and model.family.has_likelihood
    if is_lm(model) or model.family.estimates_theta or (counted and name == "BIC"):
        return [f"As in R, {name} here differs from the fit's {name.lower()} by a constant."]
    return []
