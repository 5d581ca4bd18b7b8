"""summary() of a fit, and the items that `$` picks from it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from nbglm.display.displayed import Result
from nbglm.display.report import Fact, as_report
from nbglm.display.table import frame_table
from nbglm.errors import FormulaError
from nbglm.statements.table import Given, define
from nbglm.statements.values import (
    Array,
    Record,
    Rich,
    kind_of,
    record,
    to_notebook,
    to_r,
    vector,
)
from nbglm.statements.vocabulary.fields import (
    GLM,
    THETA,
    Items,
    by_category,
    coefficients,
    family_of,
    group_counts,
    of_part,
    origin,
    picked,
    rank,
    unpadded,
    variance_components,
)
from nbglm.statements.vocabulary.models import is_aov


def _criteria(fit: Any) -> Array:
    if fit._model.reml:
        return vector(fit.deviance, ["REML"])
    values = [fit.aic, fit.bic, fit.loglik, -2 * fit.loglik, fit.df_residual]
    return vector(values, ["AIC", "BIC", "logLik", "deviance", "df.resid"])


def _unscaled(fit: Any) -> Array:
    kept = fit.coef.notna()
    return to_r(fit.vcov.loc[kept, kept] / fit.dispersion)


def _f_statistic(fit: Any) -> Array:
    df = fit.df_null - fit.df_residual
    value = (fit.null_deviance - fit.deviance) / df / fit.dispersion
    return vector([value, df, fit.df_residual], ["value", "numdf", "dendf"])


def _degrees(fit: Any) -> list[float]:
    return [rank(fit), fit.df_residual, len(fit.coef)]


def _smooths(fit: Any) -> Array:
    smooths = fit.tidy().set_index("term")[["edf", "ref_df", "statistic", "p_value"]]
    statistic = "F" if "t value" in fit.summary().to_frame() else "Chi.sq"
    return to_r(smooths.set_axis(["edf", "Ref.df", statistic, "p-value"], axis=1))


def _table(fit: Any, count: int = 5, first: str = "Estimate") -> Array:
    """The first columns of the coefficients' table, under R's names for them."""
    frame = fit.summary().to_frame().dropna(how="all")
    frame = frame.drop(columns="df", errors="ignore") if count == 3 else frame
    frame = frame.iloc[:, :count].rename(columns={"Estimate": first})
    return to_r(frame.rename(columns={"z value": "t value"}) if first == "Value" else frame)


def _parts(fit: Any) -> Record:
    frame = fit.summary().to_frame()
    parts = {part: of_part(frame, part) for part in ("count", "zero")}
    if fit.theta is not None:
        estimate, error = np.log(fit.theta), fit.theta_se / fit.theta
        tail = 2 * scipy.stats.norm.sf(abs(estimate / error))
        parts["count"].loc["Log(theta)"] = [estimate, error, estimate / error, tail]
    return record({part: to_r(rows) for part, rows in parts.items()}, ordered=True)


_DEVIANCES: Items = {
    key: GLM[key] for key in ("deviance", "aic", "df.residual", "null.deviance", "df.null")
}
_MIXED: Items = {
    "call": origin,
    "vcov": lambda fit: to_r(fit.vcov),
    "logLik": "loglik",
    "varcor": variance_components,
    "ngrps": group_counts,
    "AICtab": _criteria,
    "residuals": unpadded(lambda fit: fit.residuals("pearson") / np.sqrt(fit.dispersion)),
}
SUMMARIES: dict[str, Items] = {
    "lm": {
        "call": origin,
        "coefficients": _table,
        "residuals": unpadded(lambda fit: fit.residuals("pearson")),
        "sigma": "sigma",
        "df": _degrees,
        "r.squared": "r_squared",
        "adj.r.squared": "adj_r_squared",
        "fstatistic": _f_statistic,
        "cov.unscaled": _unscaled,
    },
    "glm": _DEVIANCES
    | {
        "coefficients": _table,
        "deviance.resid": unpadded(lambda fit: fit.residuals("deviance")),
        "call": origin,
        "dispersion": "dispersion",
        "df": _degrees,
        "iter": "iterations",
        "family": family_of,
        **THETA,
        "cov.unscaled": _unscaled,
        "cov.scaled": lambda fit: _unscaled(fit).holding(_unscaled(fit).numbers * fit.dispersion),
    },
    "rlm": {"coefficients": partial(_table, count=3, first="Value"), "sigma": "sigma"},
    "gam": {
        "p.table": _table,
        "p.coeff": lambda fit: fit.summary().to_frame()["Estimate"],
        "s.table": _smooths,
        "s.pv": lambda fit: fit.tidy()["p_value"].to_numpy(),
        "edf": lambda fit: fit.edf.to_numpy(),
        "r.sq": "adj_r_squared",
        "dev.expl": "deviance_explained",
        "scale": "dispersion",
        "dispersion": "dispersion",
        "sp.criterion": "score",
        "residual.df": "df_residual",
        "n": "nobs",
    },
    "multinom": {
        "coefficients": coefficients,
        "Wald.ratios": lambda fit: by_category(fit, fit.coef / fit.se),
        "standard.errors": lambda fit: by_category(fit, fit.se),
        "deviance": "deviance",
        "AIC": "aic",
    },
    "polr": {
        "coefficients": partial(_table, count=3, first="Value"),
        "zeta": "thresholds",
        "deviance": "deviance",
    },
    "zeros": {"coefficients": _parts, "loglik": "loglik"},
    "lmer": _MIXED | {"coefficients": partial(_table, count=3), "sigma": "sigma"},
    "glmer": _MIXED | {"coefficients": _table},
}


@define(
    "summary summary.lm summary.aov", "object dispersion correlation digits Wald.ratios", of="fit"
)
@define("S", "object digits", of="lm glm multinom polr lmer glmer")
def _summary(call: Given) -> Rich:
    call.skip("digits")
    fit, kind = call.first, kind_of(call.first)
    if "." in call.name and kind != "lm":
        raise FormulaError(f"{call.name}() takes a fit by lm() or aov().")
    if call.name == "summary.aov" or (call.name == "summary" and is_aov(fit)):
        shown = fit.anova()
        return Rich(shown, Record(("",), (Rich(shown, shown.to_frame()),)))
    if kind == "multinom":
        call.allow("Wald.ratios")  # which our table always has
    if kind == "glm" and "dispersion" in call:
        shown = fit.summary(dispersion=call.number("dispersion"))
        items = {"coefficients": to_r(shown.to_frame().dropna(how="all"))}
        return Rich(shown, record(items | call.passed("dispersion")), "summary")
    table = SUMMARIES.get(kind)
    if kind == "lmer" and "lmerTest" in call.cell.settings.packages:
        table = SUMMARIES[kind] | {"coefficients": _table}
    if call.flag("correlation"):
        if kind not in ("lm", "glm"):
            raise FormulaError("correlation = TRUE is for lm and glm. Use cov2cor(vcov(fit)).")
        correlation = call.cell.apply("cov2cor", _unscaled(fit))
        report = as_report(fit.summary()._describe())
        extra = frame_table(
            to_notebook(correlation), caption="Correlation of coefficients", digits=2
        )
        shown = Result(replace(report, tables=[*report.tables, extra], text=None))
        return Rich(
            shown, picked(fit, SUMMARIES[kind] | {"correlation": lambda _: correlation}), "summary"
        )
    return Rich(fit.summary(), None if table is None else picked(fit, table), "summary")


@define("sumary display brief", "object digits detail dispersion", of="lm glm lmer glmer polr")
def _short_summary(call: Given) -> Rich:
    """The coefficients and a few figures, as Faraway's and Gelman and Hill's books print them."""
    fit = call.first
    scaled = kind_of(fit) == "glm" and "dispersion" in call
    summary = fit.summary(dispersion=call.number("dispersion")) if scaled else fit.summary()
    report = as_report(summary._describe())
    if kind_of(fit) in ("lm", "glm"):
        facts = [Fact("n", fit.nobs), Fact("Coefficients", rank(fit))]
        if kind_of(fit) == "lm":
            facts += [Fact("Residual standard error", fit.sigma), Fact("R²", fit.r_squared)]
        else:
            facts += [
                Fact("Residual deviance", fit.deviance),
                Fact("Null deviance", fit.null_deviance),
            ]
        report = replace(report, facts=facts, text=None)
    call.skip("digits detail")
    return Rich(Result(report))
