"""Analysis of variance and of deviance: terms added in turn, and nested fits."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise, starmap
from typing import Any, Protocol

import numpy as np
import pandas as pd

from nbglm.contract import Linear, Linked, Model, Parametric, Partitioned, census_of, meets
from nbglm.core.arrays import Floats
from nbglm.core.distributions import chi_square_p, f_p
from nbglm.core.irls import Estimate, Problem
from nbglm.core.least_squares import least_squares
from nbglm.core.matrix import Matrix
from nbglm.core.quasi import VARIANCES
from nbglm.display.displayed import Result
from nbglm.display.report import Report
from nbglm.display.table import Table, anova_table
from nbglm.errors import ArgumentError, ConvergenceWarning, DataError, FitWarning, choose, warn

_LEAST_DF = 1e-3  # smooths of equal df differ by less than this


class Described(Model, Protocol):
    """A model that names its distribution and link, which nested models must share."""

    @property
    def description(self) -> str: ...


def is_lm(model: Model) -> bool:
    """Say whether R would tabulate a model by sums of squares."""
    return (
        meets(model, Parametric)
        and model.is_least_squares
        and model.family.fixed_dispersion is None
    )


def is_bias_reduced(model: Linear) -> bool:
    return meets(model, Parametric) and model.is_bias_reduced


def choose_test(model: Linear, test: str | None) -> str:
    """Return "Chisq", "F", "Rao", "Cp" or "none"; by default, the test that suits the family."""
    if is_bias_reduced(model):
        raise ArgumentError(
            "Firth's estimates do not minimise the deviance, so differences in deviance are not "
            "tests. Use wald_test() or confint() on this fit."
        )
    if test is None:
        return "Chisq" if math.isinf(model.df_dispersion) else "F"
    test = choose("test", test, ["Chisq", "LRT", "F", "Rao", "Cp", "none"])
    if test == "F" and math.isinf(model.df_dispersion):
        warn(
            FitWarning(
                f"The {model.family.label} family has a known dispersion, so an F test does not "
                'suit it. Use test="LRT", or a quasi family if the data are overdispersed.'
            )
        )
    return "Chisq" if test == "LRT" else test


def score_statistic(smaller: Estimate, larger: Problem) -> float:
    """Return Rao's statistic, times the dispersion, for the step from a fit to a larger problem."""
    slope = larger.family.link.mean_and_slope(smaller.eta)[1]
    residuals = smaller.residuals(larger.response) / slope
    return float(np.sum(larger.solve(residuals, smaller.weights).effects ** 2))


def sequential(model: Parametric, test: str | None) -> Result:
    """Test each term in turn, given those before it."""
    test = choose_test(model, test)
    if model.is_least_squares and test in ("F", "none"):
        return _variance_table(model, test)
    assign = np.asarray(model.frame.design.assign)
    labels = list(model.frame.terms.labels)
    df_residual, deviances, scores, unfinished = [], [], [math.nan], []
    previous = None
    for term in range(len(labels) + 1):
        problem = model.problem.with_columns(assign <= term)
        if term == 0 and test != "Rao":
            df_residual.append(model.df_null)
            deviances.append(model.null_deviance)
            continue
        estimate = model.estimate if term == len(labels) else model.solve(problem)
        if test == "Rao" and previous is not None:
            scores.append(score_statistic(previous, problem))
        if not estimate.converged:
            unfinished.append(["NULL", *labels][term])
        df_residual.append(model.n - estimate.solution.rank)
        deviances.append(estimate.deviance)
        previous = estimate
    frame = pd.DataFrame(
        {
            "Df": falls(df_residual),
            "Deviance": np.maximum(falls(deviances), 0),
            "Resid. Df": df_residual,
            "Resid. Dev": deviances,
        },
        index=["NULL", *labels],
    )
    frame = frame.assign(**_test_columns(frame, test, model, np.array(scores)))
    warnings = []
    if unfinished:
        warnings.append(
            f"The fit up to {', '.join(unfinished)} did not converge, so its row and the next "
            "are unreliable. Raise max_iter."
        )
        warn(ConvergenceWarning(warnings[0]))
    family, order = model.family, "Terms added sequentially (first to last)"
    table = anova_table(frame, caption=order)
    heading = [
        *("Analysis of Deviance Table", ""),
        *(f"Model: {family.label}, link: {family.link.name}", ""),
        *(f"Response: {model.frame.response_label}", "", order, "", ""),
    ]
    return Result(
        Report(
            "Analysis of deviance",
            subtitle=f"{family.label} family, {family.link.name} link",
            code=model.frame.formula,
            tables=[table],
            notes=["θ is held at the full model's estimate."] if family.estimates_theta else [],
            warnings=warnings,
            text=[*heading, table],
        )
    )


def falls(values: Sequence[float]) -> Floats:
    return np.concatenate([[np.nan], -np.diff(values)]) + 0.0


def sums_of_squares(model: Linear, residual: float) -> pd.DataFrame:
    """Share out the last weighted regression among the terms in turn, and then the `residual`."""
    solution, labels = model.estimate.solution, model.frame.terms.labels
    owners, size = np.asarray(model.frame.design.assign, dtype=int)[solution.kept], len(labels) + 1
    df = np.bincount(owners, minlength=size)[1:]
    squares = np.bincount(owners, solution.effects**2, size)[1:]
    frame = pd.DataFrame(
        {"Df": [*df[df > 0], model.df_residual], "Sum Sq": [*squares[df > 0], residual]},
        index=[*(label for label, count in zip(labels, df, strict=True) if count), "Residuals"],
    )
    frame["Mean Sq"] = frame["Sum Sq"] / frame["Df"].where(frame["Df"] > 0)
    return frame


def add_f_tests(frame: pd.DataFrame, dispersion: float, df_residual: float) -> None:
    """Test each term in a table of `sums_of_squares`."""
    frame["F value"] = np.append(frame["Mean Sq"].iloc[:-1] / dispersion, np.nan)
    frame["Pr(>F)"] = f_p(frame["F value"].to_numpy(), frame["Df"].to_numpy(), df_residual)


def _variance_table(model: Linear, test: str) -> Result:
    frame = sums_of_squares(model, model.estimate.deviance)
    if test == "F":
        add_f_tests(frame, model.dispersion, model.df_residual)
    table = anova_table(frame, caption="Terms added sequentially (first to last)")
    heading = ["Analysis of Variance Table", "", f"Response: {model.frame.response_label}"]
    return Result(
        Report(
            "Analysis of variance", code=model.frame.formula, tables=[table], text=[*heading, table]
        )
    )


def _test_columns(
    frame: pd.DataFrame, test: str, largest: Linear, scores: Floats
) -> dict[str, Any]:
    """Return a test's columns for a table of Df, Deviance, Resid. Df and Resid. Dev."""
    df, dispersion = frame["Df"].to_numpy(), largest.dispersion
    if test == "none":
        return {}
    if test == "Cp":
        return {"Cp": frame["Resid. Dev"] + 2 * dispersion * (largest.n - frame["Resid. Df"])}
    change = scores if test == "Rao" else frame["Deviance"].to_numpy()
    with np.errstate(all="ignore"):
        statistic = change * np.sign(df) / dispersion
        statistic[(abs(df) < _LEAST_DF) | (statistic < 0)] = np.nan
        if test == "F":
            ratio = statistic / abs(df)
            known = math.isinf(largest.df_dispersion)
            denominator = math.inf if known else frame["Resid. Df"].min()
            return {"F": ratio, "Pr(>F)": f_p(ratio, abs(df), denominator)}
    p_value = {"Pr(>Chi)": chi_square_p(statistic, abs(df))}
    return {"Rao": scores, **p_value} if test == "Rao" else p_value


def nested(
    models: Sequence[Linear],
    test: str | None,
    df_residual: Sequence[float] | None = None,
    names: Sequence[str] | None = None,
) -> Result:
    """Test each fit against the one before. `df_residual` replaces the fits' own, for smooths."""
    check_same_observations(models)
    df_residual = df_residual or [model.df_residual for model in models]
    largest = models[int(np.argmin(df_residual))]
    test = choose_test(next(filter(is_bias_reduced, models), largest), test)
    deviances = [model.estimate.deviance for model in models]
    frame = pd.DataFrame(
        {
            "Resid. Df": df_residual,
            "Resid. Dev": deviances,
            "Df": falls(df_residual),
            "Deviance": falls(deviances),
        },
        index=pd.RangeIndex(1, len(models) + 1),
    )
    family = largest.family
    kind = "Deviance"
    if family.estimates_theta:
        frame = _likelihood_ratios(frame, models, test)
    else:
        scores = _nested_scores(models) if test == "Rao" else np.empty(0)
        frame = frame.assign(**_test_columns(frame, test, largest, scores))
    if all(map(is_lm, models)):
        kind = "Variance"
        frame = frame.rename(
            columns={"Resid. Df": "Res.Df", "Resid. Dev": "RSS", "Deviance": "Sum of Sq"}
        )
    warnings = withhold_unnested(frame, starmap(is_nested, pairwise(models)))
    formulas, table = nested_table(frame, models, names)
    return Result(
        Report(
            f"Analysis of {kind.lower()}",
            subtitle=family.description if kind == "Deviance" else "",
            code=formulas,
            tables=[table],
            warnings=warnings,
            text=[f"Analysis of {kind} Table", "", *formulas, table],
        )
    )


def titled(texts: Sequence[str], names: Sequence[str] | None) -> list[str]:
    """Put each fit's name, or else its number, before its text."""
    titles = names or [f"Model {number + 1}" for number in range(len(texts))]
    return [f"{title}: {text}" for title, text in zip(titles, texts, strict=True)]


def nested_table(
    frame: pd.DataFrame, models: Sequence[Model], names: Sequence[str] | None
) -> tuple[list[str], Table]:
    """Return the titled formulas of some fits, and the table that has a row for each."""
    frame = frame.set_axis(names) if names else frame
    table = anova_table(frame, stub="Model", caption="Each model against the one above")
    return titled([model.frame.formula for model in models], names), table


def _nested_scores(models: Sequence[Linear]) -> Floats:
    if not all(meets(model, Parametric) for model in models):
        raise ArgumentError('The score test is not defined for smooths. Use test="Chisq" or "F".')
    scores = [
        score_statistic(a.estimate, b.problem)
        if a.df <= b.df
        else -score_statistic(b.estimate, a.problem)
        for a, b in pairwise(models)
    ]
    return np.array([np.nan, *scores])


def _likelihood_ratios(frame: pd.DataFrame, models: Sequence[Linear], test: str) -> pd.DataFrame:
    """Compare likelihoods, since deviances under different values of θ cannot be subtracted."""
    if test not in ("Chisq", "none"):
        raise ArgumentError('Fits that each estimate θ are compared by test="LRT". Drop test=.')
    twice = [2 * model.loglik for model in models]
    ratio, df = -falls(twice), frame["Df"].to_numpy()
    columns = {
        "theta": [model.family.shape or np.nan for model in models],
        "Resid. Df": frame["Resid. Df"],
        "2 x log-lik.": twice,
        "Df": df,
        "LR stat.": ratio,
    }
    if test == "Chisq":
        # A fit that is better on fewer degrees of freedom, as a smoother one can be, has no test.
        gain = ratio * np.sign(df)
        is_backwards = (abs(df) < _LEAST_DF) | (gain < -models[0].problem.tol * np.abs(twice))
        columns["Pr(>Chi)"] = chi_square_p(np.where(is_backwards, np.nan, gain), abs(df))
    return pd.DataFrame(columns, index=frame.index)


def withhold_unnested(frame: pd.DataFrame, are_nested: Iterable[bool]) -> list[str]:
    """Blank the tests between fits that are not nested, and say so."""
    warnings = []
    tested = [name for name in frame if name in ("F", "Rao") or name.startswith("Pr(")]
    for number, is_sound in enumerate(are_nested if tested else (), start=2):
        if not is_sound:
            frame.loc[number, tested] = np.nan
            warnings.append(
                f"Models {number - 1} and {number} are not nested: neither is a special case of "
                "the other, so no test is given. Compare them by AIC with compare()."
            )
            warn(FitWarning(warnings[-1]))
    return warnings


def check_same_observations(models: Sequence[Model]) -> None:
    """Refuse fits whose deviances cannot be subtracted."""
    if any(meets(model, Partitioned) for model in models):
        return _check_same_census(models)
    responses = [(m.problem.response if meets(m, Linear) else m.response).y for m in models]
    check_same_rows(models, list(map(_kind, models)), responses)


def check_same_rows(
    models: Sequence[Model], kinds: Sequence[str], responses: Sequence[Floats]
) -> None:
    """Refuse models that differ in their rows, their weights, or the kinds and responses given."""
    first = models[0]
    _check_alike([len(model.response.y) for model in models], kinds)
    for model, y in zip(models, responses, strict=True):
        labels = first.frame.response_label, model.frame.response_label
        same_rows = len(model.frame.data) != len(first.frame.data) or np.array_equal(
            model.frame.rows, first.frame.rows
        )
        if (
            not same_rows
            or y.shape != responses[0].shape
            or not np.allclose(y, responses[0], 1e-12, 0)
        ):
            cause = "rows" if labels[0] == labels[1] else f"responses ({' and '.join(labels)})"
            raise DataError(
                f"The models were fitted to different {cause}, so they cannot be compared. Fit "
                "each to the same response on the same rows."
            )
        if not np.allclose(model.response.weights, first.response.weights, 1e-12, 0):
            raise DataError(
                "The models have different weights, so they cannot be compared. Fit each with "
                "the same weights."
            )


def _check_same_census(models: Sequence[Model]) -> None:
    if not all(meets(model, Partitioned) for model in models):
        raise ArgumentError("anova compares fits by one engine. Refit with the same engine=.")
    first, *others = censuses = list(map(census_of, models))
    _check_alike([census.rows for census in censuses], list(map(_kind, models)))
    if not all(map(first.matches, others)):
        raise DataError(
            "The models were fitted to different rows, responses or weights, so they cannot be "
            "compared. Fit each to the same response on the same rows."
        )


def _check_alike(counts: Sequence[int], kinds: Sequence[str]) -> None:
    if len(set(counts)) > 1:
        raise DataError(
            f"The models were fitted to different numbers of rows ({', '.join(map(str, counts))}), "
            "so they cannot be compared. Missing values are the usual cause: drop the incomplete "
            "rows first, with data.dropna(subset=[...]), and fit every model to what is left."
        )
    if other := next((kind for kind in kinds if kind != kinds[0]), None):
        raise DataError(
            f"The models differ in family or link ({kinds[0]}; {other}), so neither "
            "is inside the other. Compare them by AIC with compare()."
        )


def _kind(model: Model) -> str:
    if not meets(model, Linked):
        return model.description if meets(model, Described) else "another kind"
    family = model.family
    variances = [name for name, kind in VARIANCES.items() if isinstance(family, kind)]
    variance = f" with variance {variances[0]}" if variances else ""
    label = family.name if family.extra_parameters else family.label
    return f"{label}{variance}, {family.link.name} link"


def is_nested(a: Model, b: Model) -> bool:
    """Say whether the smaller model is a special case of the larger.

    Smooths are taken on trust, since their penalties make nesting approximate at best.
    """
    if not (meets(a, Parametric) and meets(b, Parametric)):
        return True
    small, large = sorted((a, b), key=lambda model: model.df)
    if meets(large, Partitioned):
        return large.contains(small)
    inner, outer = ((model.problem.X, model.problem.offset) for model in (small, large))
    return lies_within(inner, outer, small.estimate.weights, large.problem.alias_tol or 1e-11)


def lies_within(
    inner: tuple[Matrix, Floats | None],
    outer: tuple[Matrix, Floats | None],
    weights: Floats,
    tol: float = 1e-7,
) -> bool:
    """Say whether one matrix and offset can give only linear predictors that another can."""
    # A haphazard point of the smaller model lies in the larger one only if every point does.
    root = least_squares(inner[0], 0 * weights, weights, tol=tol).root
    point = inner[0] @ (root @ np.random.default_rng(0).standard_normal(root.shape[1]))
    offsets = [0.0 if offset is None else offset for _, offset in (inner, outer)]
    for target in (point, np.zeros_like(point) + offsets[0] - offsets[1]):
        if target.any():
            missed = target - outer[0] @ least_squares(outer[0], target, weights, tol=tol).beta
            if weights @ missed**2 > 1e-12 * (weights @ target**2):
                return False
    return True
