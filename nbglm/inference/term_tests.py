"""Type II and III tests, laid out as R's car::Anova lays them out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nbglm.contract import Estimated, Parametric
from nbglm.core.arrays import Bools
from nbglm.core.distributions import chi_square_p, f_p
from nbglm.display.displayed import Result
from nbglm.display.report import Report
from nbglm.display.table import anova_table
from nbglm.errors import ArgumentError, choose
from nbglm.inference import submodels
from nbglm.inference.anova import choose_test, is_lm
from nbglm.inference.covariance import Covariance
from nbglm.inference.wald import zero_statistic

_Pairs = dict[str, tuple[Bools, Bools]]
"""For each term, the columns of the smaller and of the larger model that test it."""

_CAPTIONS = {2: "Each term after those not containing it", 3: "Each term after all the others"}
_TYPES = {"1": 1, "I": 1, "2": 2, "II": 2, "3": 3, "III": 3}


def read_type(type: int | str, test: str | None, vcov: object) -> int:
    """Return the type of an analysis of variance, if it suits the other arguments."""
    if (kind := _TYPES.get(str(type))) is None:
        raise ArgumentError(f"type must be 1, 2 or 3, not {type!r}.")
    if kind == 1 and (vcov is not None or str(test).casefold() == "wald"):
        raise ArgumentError("Wald tests take each term last, not in turn. Add type=2.")
    return kind


def marginal(
    model: Parametric, kind: int, test: str | None, covariance: Covariance, warnings: Sequence[str]
) -> Result:
    test, by_squares = _choose(model, test, covariance), is_lm(model)
    pairs = _pairs(model, kind, with_intercept=kind == 3 and (by_squares or test == "Wald"))
    notes = [*covariance.notes, *submodels.theta_notes(model)]
    if test == "Wald":
        frame = wald_frame(model, pairs, covariance)
    else:
        frame, failures = _deviance_frame(model, pairs, test)
        warnings = [*warnings, *submodels.unfinished(failures)]
    return report(model, frame, kind, test, notes, warnings)


def report(
    model: Estimated,
    frame: pd.DataFrame,
    kind: int,
    test: str,
    notes: Sequence[str],
    warnings: Sequence[str],
) -> Result:
    by_squares, notes = is_lm(model), list(notes)
    if kind == 3 and any(len(term.variables) > 1 for term in model.frame.terms.terms):
        notes.append(
            "A term inside an interaction is tested where the other variables are coded zero, so "
            'its test depends on the contrasts. "sum" contrasts give the usual ones.'
        )
    numeral = "I" * kind
    table = anova_table(frame, caption=_CAPTIONS[kind])
    title = "Anova Table" if by_squares else "Analysis of Deviance Table"
    heading = [f"{title} (Type {numeral} tests)", "", f"Response: {model.frame.response_label}"]
    if test == "F" and not by_squares:
        heading += ["Error estimate based on Pearson residuals", ""]
    name = {"LRT": "likelihood-ratio", "Rao": "score"}.get(test, test)
    return Result(
        Report(
            f"Analysis of {'variance' if by_squares else 'deviance'}",
            subtitle=f"type {numeral} {name} tests",
            code=model.frame.formula,
            tables=[table],
            notes=notes,
            warnings=warnings,
            text=[*heading, table, *notes],
        )
    )


def _choose(model: Parametric, test: str | None, covariance: Covariance) -> str:
    if test is None:
        if covariance.label or model.is_bias_reduced:
            return "Wald"
        return "F" if is_lm(model) else "LRT"
    test = choose("test", test, ["LRT", "LR", "Chisq", "F", "Rao", "Wald"])
    if test == "Wald":
        return test
    check_covariance(test, covariance)
    test = choose_test(model, "LRT" if test == "LR" else test)
    return "LRT" if test == "Chisq" else test


def check_covariance(test: str, covariance: Covariance) -> None:
    if covariance.label and test != "Wald":
        raise ArgumentError('Only a Wald test can use vcov=. Write test="Wald", or drop vcov=.')


def _pairs(model: Parametric, kind: int, with_intercept: bool) -> _Pairs:
    design = model.frame.design
    pairs = {}
    if with_intercept and design.intercept:
        pairs["(Intercept)"] = design.assign > 0, design.assign >= 0
    for number, term in enumerate(design.terms, start=1):
        above = [i for i, other in enumerate(design.terms, 1) if term.is_marginal_to(other)]
        larger = ~np.isin(design.assign, above if kind == 2 else [])
        pairs[term.label] = larger & (design.assign != number), larger
    return pairs


def wald_frame(model: Estimated, pairs: _Pairs, covariance: Covariance) -> pd.DataFrame:
    """Test a term with those that contain it, and take away the statistic for those alone."""
    masks = [mask for pair in pairs.values() for mask in pair]
    tests = [zero_statistic(model, covariance.root, np.flatnonzero(~mask)) for mask in masks]
    both = np.reshape(tests, (-1, 2))
    statistic, df = (both[::2] - both[1::2]).T
    statistic = np.where(df > 0, np.maximum(statistic, 0), np.nan)
    frame = pd.DataFrame({"Df": df.astype(int)}, index=list(pairs))
    if is_lm(model):
        frame["F"] = statistic / np.maximum(df, 1)
        frame["Pr(>F)"] = f_p(frame["F"].to_numpy(), df, model.df_residual)
    else:
        frame["Chisq"], frame["Pr(>Chisq)"] = statistic, chi_square_p(statistic, df)
    return frame


def _deviance_frame(model: Parametric, pairs: _Pairs, test: str) -> tuple[pd.DataFrame, list[str]]:
    falls, counts, failures = [], [], []
    for label, (smaller, larger) in pairs.items():
        small, large = submodels.on_columns(model, smaller), submodels.on_columns(model, larger)
        counts.append(large.rank - small.rank)
        if test == "Rao":
            falls.append(submodels.score_between(model, smaller, larger))
        else:
            falls.append(max(small.deviance - large.deviance, 0))
        if not (small.converged and large.converged):
            failures.append(label)
    df = np.array(counts, dtype=int)
    fall = np.where(df > 0, falls, np.nan)
    with np.errstate(all="ignore"):
        if test != "F":
            statistic = fall / model.dispersion
            name = "Rao" if test == "Rao" else "LR Chisq"
            columns = {name: statistic, "Df": df, "Pr(>Chisq)": chi_square_p(statistic, df)}
            return pd.DataFrame(columns, index=list(pairs)), failures
        error = model.pearson_statistic
        ratio = np.append(fall / df / (error / model.df_residual), np.nan)
    df = np.append(df, model.df_residual)
    columns = {
        "Sum Sq": np.append(fall, error),
        "Df": df,
        "F value": ratio,
        "Pr(>F)": f_p(ratio, df, model.df_residual),
    }
    return pd.DataFrame(columns, index=[*pairs, "Residuals"]), failures
