"""How an lm or glm fit describes itself: a structured report, with R's layout as its text."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.display.numbers import format_number, format_numbers, zap_small
from nbglm.display.report import Fact
from nbglm.display.table import Column, NamedVector, Table
from nbglm.inference.model import Model
from nbglm.inference.residuals import deviance_residuals
from nbglm.models.parts.families import success_level

Lines: TypeAlias = list[str | Table | NamedVector]

_QUARTILES = ["Min", "1Q", "Median", "3Q", "Max"]
_TITLES = {
    ("binomial", "logit"): "Logistic regression",
    ("binomial", "probit"): "Probit regression",
    ("poisson", "log"): "Poisson regression",
    ("negative_binomial", "log"): "Negative binomial regression",
}


def glm_title(model: Model) -> str:
    return _TITLES.get((model.family.name, model.family.link.name), "Generalized linear model")


def coefficients(
    model: Model, names: Sequence[str], columns: Sequence[Floats], letter: str = ""
) -> Table:
    """Describe estimates, standard errors, test statistics and p-values."""
    letter = letter or ("z" if math.isinf(model.df_dispersion) else "t")
    estimate, se, statistic, p_value = columns
    return Table(
        [
            Column("Estimate", estimate, "estimate"),
            Column("Std. Error", se, "estimate"),
            Column(f"{letter} value", statistic, "statistic"),
            Column(f"Pr(>|{letter}|)", p_value, "p_value"),
        ],
        names,
        caption="Coefficients",
        stub="Term",
        max_rows=200,
    )


def coefficient_lines(model: Model, table: Table) -> Lines:
    if not table.n_rows:
        return ["No Coefficients"]
    aliased = int(model.aliased.sum())
    remark = f" ({aliased} not defined because of singularities)" if aliased else ""
    return [f"Coefficients:{remark}", table]


def estimate_lines(model: Model) -> Lines:
    """Return the bare coefficients, as R prints a fit."""
    if not len(model.coef):
        return ["No coefficients"]
    return ["Coefficients:", NamedVector(model.frame.design.names, model.coef, gap=2)]


def residual_summary(model: Model, heading: str) -> tuple[Fact, Lines]:
    """Describe the residuals: their quartiles, or each of them where there are few."""
    residuals = deviance_residuals(model)
    places = np.arange(5) / 4 * (len(residuals) - 1)
    quartiles = zap_small(np.interp(places, np.arange(len(residuals)), np.sort(residuals)), 5)
    low, _, median, _, high = (
        f"{value:#.3g}".rstrip(".") if abs(value) < 999 else f"{value:,.0f}" for value in quartiles
    )
    fact = Fact(heading.capitalize(), f"{low} to {high}", f"median {median}")
    is_lm = model.method == "least_squares"
    lines: Lines = [f"{heading}:"]
    if model.df_residual > 5:
        lines.append(NamedVector(_QUARTILES, quartiles, gap=1 if is_lm else 2))
    elif model.df_residual or not is_lm:
        values = residuals if is_lm else zap_small(residuals.tolist(), 5)
        lines.append(NamedVector(model.frame.index.astype(str), values, gap=1 if is_lm else 2))
    else:
        lines.append(f"ALL {model.n} residuals are 0: no residual degrees of freedom!")
    return fact, [*lines, ""]


def missing_lines(model: Model) -> list[str]:
    count = model.frame.n_missing
    noun = "observation" if count == 1 else "observations"
    return [f"  ({count} {noun} deleted due to missingness)"] if count else []


def observations_fact(model: Model) -> Fact:
    return rows_fact(model.n, model.frame.n_missing)


def rows_fact(used: int, missing: int) -> Fact:
    return Fact("Observations", used, f"{missing:,} dropped as missing" if missing else "")


def response_notes(model: Model) -> list[str]:
    success = success_level(model.frame)
    return [f"The model is for the probability that {success}."] if success else []


def deviance_facts(model: Model) -> list[Fact]:
    return [
        Fact("Null deviance", model.null_deviance, f"on {model.df_null:,} df"),
        Fact("Residual deviance", model.estimate.deviance, f"on {model.df_residual:,} df"),
    ]


def deviance_lines(model: Model) -> list[str]:
    """Return the two deviances as R's summary gives them."""
    texts = format_numbers([model.null_deviance, model.estimate.deviance], 5)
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
