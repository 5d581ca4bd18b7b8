"""The pieces of a fit's summary, as tables and facts and as the lines of R's layout."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
import pandas as pd

from nbglm.contract import Categorical, Estimated, Linear, Model, Partitioned, meets
from nbglm.display.numbers import format_number, format_numbers, zap_small
from nbglm.display.report import Fact
from nbglm.display.table import Column, NamedVector, Table
from nbglm.formula.response import success_level
from nbglm.inference.covariance import Covariance
from nbglm.inference.intervals import intervals
from nbglm.inference.naming import outline
from nbglm.inference.wald import estimates, wald_columns

Lines: TypeAlias = list[str | Table | NamedVector]

_QUARTILES = ["Min", "1Q", "Median", "3Q", "Max"]


def coefficients(model: Estimated, covariance: Covariance, caption: str = "Coefficients") -> Table:
    """Describe the estimates, with the errors, statistics and p-values that a covariance gives."""
    shown = model.plain_columns
    letter = "z" if math.isinf(covariance.df) else "t"
    estimate, se, statistic, p_value = (v[shown] for v in wald_columns(model, covariance))
    columns = [
        Column("Estimate", estimate, "estimate"),
        Column("Std. Error", se, "estimate"),
        Column(f"{letter} value", statistic, "statistic"),
        Column(f"Pr(>|{letter}|)", p_value, "p_value"),
    ]
    if covariance.approximated:
        columns.insert(2, Column("df", covariance.coefficient_df[shown], digits=5))
    if covariance.label:
        caption += f"; standard errors are {covariance.label}"
    names = model.names if shown.tolist() == list(range(len(model.names))) else model.names[shown]
    return Table(columns, names, caption=caption, stub="Term", max_rows=200, outline=outline(model))


def coefficient_lines(model: Estimated, table: Table) -> Lines:
    if not table.n_rows:
        return ["No Coefficients"]
    aliased = int(model.aliased.sum())
    remark = f" ({aliased} not defined because of singularities)" if aliased else ""
    return [f"Coefficients:{remark}", table]


def estimate_lines(model: Estimated) -> Lines:
    """Return the bare coefficients, as R prints a fit."""
    if not len(model.beta):
        return ["No coefficients"]
    return ["Coefficients:", NamedVector(model.names, estimates(model), gap=2)]


def residual_summary(model: Model, heading: str, is_lm: bool) -> tuple[Fact, Lines]:
    """Describe the residuals: their quartiles, or each of them where there are few."""
    kind, shares = "pearson" if is_lm else "deviance", np.arange(5) / 4
    if meets(model, Partitioned):
        residuals, quantiles = None, model.residual_quantiles(kind, shares)
    else:
        residuals = model.residuals(kind)
        ranks = np.arange(len(residuals))
        quantiles = np.interp(shares * ranks[-1], ranks, np.sort(residuals))
    quartiles = zap_small(quantiles, 5)
    low, _, median, _, high = (
        f"{value:#.3g}".rstrip(".") if abs(value) < 999 else f"{value:,.0f}" for value in quartiles
    )
    fact = Fact(heading.capitalize(), f"{low} to {high}", f"median {median}")
    lines: Lines = [f"{heading}:"]
    if residuals is None or model.df_residual > 5:
        lines.append(NamedVector(_QUARTILES, quartiles, gap=1 if is_lm else 2))
    elif model.df_residual or not is_lm:
        values = residuals if is_lm else zap_small(residuals.tolist(), 5)
        lines.append(NamedVector(model.frame.index.astype(str), values, gap=1 if is_lm else 2))
    else:
        lines.append(f"ALL {model.n} residuals are 0: no residual degrees of freedom!")
    return fact, [*lines, ""]


def _n_missing(model: Model) -> int:
    return model.census.missing if meets(model, Partitioned) else model.frame.n_missing


def missing_lines(model: Model) -> list[str]:
    count = _n_missing(model)
    noun = "observation" if count == 1 else "observations"
    return [f"  ({count} {noun} deleted due to missingness)"] if count else []


def observations_fact(model: Model) -> Fact:
    missing = _n_missing(model)
    return Fact("Observations", model.n, f"{missing:,} dropped as missing" if missing else "")


def response_notes(model: Model) -> list[str]:
    if meets(model, Categorical):
        return []
    success = success_level(model.frame)
    return [f"The model is for the probability that {success}."] if success else []


def deviance_facts(model: Linear) -> list[Fact]:
    return [
        Fact("Null deviance", model.null_deviance, f"on {model.df_null:,} df"),
        Fact("Residual deviance", model.deviance, f"on {model.df_residual:,} df"),
    ]


def deviance_lines(model: Linear) -> list[str]:
    """Return the two deviances as R's summary gives them."""
    texts = format_numbers([model.null_deviance, model.deviance], 5)
    deviances = _padded([text.replace("NA", "NaN") for text in texts])
    df = _padded([str(model.df_null), str(model.df_residual)])
    return [
        f"{label:>8} deviance: {deviance}  on {count}  degrees of freedom"
        for label, deviance, count in zip(["Null", "Residual"], deviances, df, strict=True)
    ]


def significant(value: float, digits: int = 4) -> str:
    """Return R's ``format(signif(value, digits))``."""
    return format_number(float(f"{value:.{digits}g}"))


def _padded(texts: list[str]) -> list[str]:
    return [text.rjust(max(map(len, texts))) for text in texts]


def tidy(
    model: Estimated, covariance: Covariance, level: float | None, exponentiate: bool
) -> pd.DataFrame:
    """Return broom's frame of coefficients, with intervals if there is a `level`."""
    names = ["estimate", "std_error", "statistic", "p_value"]
    columns = dict(zip(names, wald_columns(model, covariance), strict=True))
    if covariance.approximated:
        columns |= {"df": covariance.coefficient_df, "p_value": columns.pop("p_value")}
    if level is not None:
        limits = intervals(model, np.arange(len(model.names)), level, None, covariance).limits
        columns["conf_low"], columns["conf_high"] = limits.T
    with np.errstate(over="ignore"):
        for name in columns.keys() & {"estimate", "conf_low", "conf_high"} if exponentiate else ():
            columns[name] = np.exp(columns[name])
    return pd.DataFrame({"term": model.names, **columns})
