"""Analyses of variance and deviance, robust covariances, and tests of coefficients."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import scipy

from nbglm.display.displayed import Result
from nbglm.display.report import Report
from nbglm.display.table import coefficient_table
from nbglm.errors import DataError, FormulaError
from nbglm.fit.fit import Fit
from nbglm.fit.functions import anova
from nbglm.formula.parser import parse_formula
from nbglm.formula.syntax import Formula, Name
from nbglm.formula.values import Factor
from nbglm.inference.intervals import limit_headings
from nbglm.statements.showing import table
from nbglm.statements.table import VOCABULARY, Given, define
from nbglm.statements.values import Array, Rich, as_array, as_column, kind_of, to_r
from nbglm.statements.vocabulary.accessors import parameter_count
from nbglm.statements.vocabulary.fields import is_negative_binomial

_HC = "HC3 HC0 HC1 HC2 HC"


def as_in_r(result: Any, fit: Any) -> Rich:
    """A table that can be taken apart if its rows and columns are R's, as for lm and glm."""
    same = kind_of(fit) in ("lm", "glm") and not is_negative_binomial(fit)
    frame = result.to_frame()
    return Rich(result, frame.set_axis(frame.index.astype(str)) if same else None)


def _fits(call: Given) -> list[Any]:
    fits = [call.first, *(fit for _, fit in call.values(named=False))]
    if not all(isinstance(fit, Fit) for fit in fits):
        raise FormulaError(f"{call.name}() compares fits here. Make each with update() first.")
    return fits


@define("anova", "object ... test", of="lm glm gam Gam loess multinom polr")
def _anova(call: Given) -> Rich:
    fits, kind = _fits(call), kind_of(call.first)
    # R's tables of a GLM have no test unless one is asked for.
    is_bare = (
        kind in ("glm", "gam")
        and not is_negative_binomial(fits[0])
        and (kind == "glm" or len(fits) > 1)
    )
    usual = "none" if is_bare else "Chisq" if kind == "Gam" and len(fits) > 1 else None
    test = call.choice("test", "Chisq LRT F Rao Cp", usual)
    if kind == "lm" and len(fits) == 1 and test not in (None, "F"):
        raise FormulaError(
            "R's anova() of one linear model has F tests, whatever is asked. Leave test out."
        )
    return as_in_r(anova(*fits, test=test) if len(fits) > 1 else fits[0].anova(test), fits[0])


@define("anova", "object ... test type", of="lmer glmer")
def _anova_of_mixed(call: Given) -> Rich:
    fits = _fits(call)
    if len(fits) > 1:
        call.choice("test", "Chisq LRT")
        return Rich(anova(*sorted(fits, key=parameter_count)))
    if kind_of(fits[0]) == "glmer":
        raise FormulaError(
            "lme4's table for one glmer fit has no tests. Use Anova(), or compare two fits."
        )
    return Rich(
        fits[0].anova(type=_type(call, 3 if "lmerTest" in call.cell.settings.packages else 1))
    )


def _type(call: Given, usual: int) -> int:
    word = call.word("type", str(usual))
    return {"I": 1, "II": 2, "III": 3}.get(word) or int(word)


@define("Anova", "mod type test.statistic white.adjust vcov.", of="lm glm multinom polr glmer")
def _type_two(call: Given) -> Rich:
    fit, kind = call.first, kind_of(call.first)
    options: dict[str, Any] = {"type": _type(call, 2)}
    if kind == "glm":
        options["test"] = call.choice("test.statistic", "LR Wald F").replace("LR", "LRT")
    if kind == "lm" and ("vcov." in call or "white.adjust" in call):
        word = call.word("white.adjust", "TRUE").replace("TRUE", "hc3")
        options["vcov"] = (
            covariance(call, "vcov.", fit)
            if "vcov." in call
            else None
            if word == "FALSE"
            else word.upper()
        )
        if options["vcov"] is not None:
            result = fit.anova(**options)
            frame = result.to_frame().set_axis(["Df", "F", "Pr(>F)"], axis=1)
            frame.loc["Residuals"] = [fit.df_residual, np.nan, np.nan]
            return Rich(result, frame)
    return as_in_r(fit.anova(**options), fit)


@define("vcovHC", "x type", of="lm glm")
def _heteroscedastic(call: Given) -> Any:
    kind = call.choice("type", f"{_HC} const" if kind_of(call.first) == "lm" else _HC)
    return to_r(call.first.vcov if kind == "const" else call.first.robust_vcov(kind.ljust(3, "0")))


define("hccm", "model type", of="lm")(
    lambda call: to_r(call.first.robust_vcov(call.choice("type", "hc3 hc0 hc1 hc2").upper()))
)
define("sandwich", "x", of="lm glm")(lambda call: to_r(call.first.robust_vcov("HC0")))


@define("vcovCL", "x cluster type fix", of="lm glm")
def _clustered(call: Given) -> Any:
    cluster = call["cluster"]
    cluster = cluster.label if isinstance(cluster, Formula) else as_column(as_array(cluster))
    return to_r(
        call.first.robust_vcov(
            call.choice("type", "HC0 HC1", None), cluster=cluster, fix=call.flag("fix")
        )
    )


@define("NeweyWest", "x lag prewhite", of="lm glm")
def _newey_west(call: Given) -> Any:
    if call.flag("prewhite", True) or "lag" not in call:
        raise FormulaError("NeweyWest() needs a lag and prewhite = FALSE here.")
    return to_r(call.first.robust_vcov("HAC", lag=call.number("lag")))


def covariance(call: Given, name: str, fit: Any, *, with_dots: bool = False) -> Any:
    """A covariance given as a matrix, or as a function of the fit."""
    if name not in call:
        return fit.vcov.dropna(how="all").dropna(axis=1).to_numpy()
    node = call.source(name)
    if isinstance(node, Name) and node.name in VOCABULARY and call.cell.find(node.name) is None:
        return call.cell.apply(node.name, fit, **dict(call.values() if with_dots else ())).numbers
    return call.numbers(name)


@define("coeftest", "x vcov. df ...", of="lm glm")
@define("coefci", "x parm level vcov. df ...", of="lm glm")
def _coefficient_tests(call: Given) -> Any:
    fit = call.first
    estimates = fit.coef
    errors = np.sqrt(np.diag(covariance(call, "vcov.", fit, with_dots=True)))
    names = estimates.index if len(errors) == len(estimates) else estimates.dropna().index
    errors = pd.Series(errors, names).reindex(estimates.index)
    # lmtest has z tests for every GLM, even one whose dispersion is estimated.
    df = call.number("df", fit.df_residual if kind_of(fit) == "lm" else np.inf)
    letter, law = ("t", scipy.stats.t(df)) if 0 < df < np.inf else ("z", scipy.stats.norm())
    if call.name == "coefci":
        level = call.number("level", 0.95)
        limits = [estimates + quantile * errors for quantile in law.interval(level)]
        return to_r(pd.concat(limits, axis=1, keys=limit_headings(level)))
    ratios = estimates / errors
    frame = pd.DataFrame(
        {
            "Estimate": estimates,
            "Std. Error": errors,
            f"{letter} value": ratios,
            f"Pr(>|{letter}|)": 2 * law.sf(abs(ratios)),
        }
    )
    return Rich(
        Result(
            Report(
                f"{letter} tests of the coefficients",
                code=fit.formula,
                tables=[coefficient_table(frame)],
            )
        ),
        to_r(frame),
    )


@define("linearHypothesis lht", "model hypothesis.matrix rhs test vcov. white.adjust", of="lm glm")
def _linear_hypothesis(call: Given) -> Rich:
    fit, given = call.first, call.array("hypothesis.matrix")
    test = call.choice("test", "F Chisq" if kind_of(fit) == "lm" else "Chisq F")
    vcov = covariance(call, "vcov.", fit) if "vcov." in call else None
    if (word := call.word("white.adjust", "FALSE")) != "FALSE":
        vcov = word.replace("TRUE", "hc3").upper()
    hypothesis = given.strings if isinstance(given.data, Factor) else np.atleast_2d(given.numbers)
    result = fit.wald_test(
        hypothesis, call.numbers("rhs") if "rhs" in call else None, test=test, vcov=vcov
    )
    columns: dict[str, Any] = {
        "Res.Df": [fit.df_residual + result.df, fit.df_residual],
        "Df": [np.nan, result.df],
    }
    if kind_of(fit) == "lm" and vcov is None:
        extra = result.statistic * fit.dispersion * (result.df if test == "F" else 1)
        columns = (
            {"Res.Df": [], "RSS": [fit.deviance + extra, fit.deviance]}
            | columns
            | {"Sum of Sq": [np.nan, extra]}
        )
    columns |= {test: [np.nan, result.statistic], f"Pr(>{test})": [np.nan, result.p_value]}
    return Rich(result, pd.DataFrame(columns))


def _comparison(title: str, fits: list[Any], rows: list[Any], heads: list[str]) -> Rich:
    if len({fit.nobs for fit in fits}) > 1:
        raise DataError("the fits have different numbers of rows, so they cannot be compared.")
    frame = pd.DataFrame(rows, [str(i + 1) for i in range(len(rows))], heads)
    code = "\n".join(f"Model {i + 1}: {fit.formula}" for i, fit in enumerate(fits))
    return Rich(table(frame, code, title=title), frame)


def _with_null(call: Given) -> list[Any]:
    """The fits to compare. As in lmtest, a formula changes the one before, and terms leave it."""
    fits = [call.first]
    for _, given in call.values(named=False) or [("", parse_formula(". ~ 1"))]:
        if isinstance(given, Array):
            terms = [
                fits[-1].terms[int(word) - 1] if word.isdecimal() else word
                for word in given.strings
            ]
            given = parse_formula(f". ~ . - {' - '.join(terms)}")
        fits.append(given if isinstance(given, Fit) else call.cell.apply("update", fits[-1], given))
    return fits


@define("lrtest", "object ...", of="lm glm multinom polr zeros lmer glmer")
def _likelihood_ratio(call: Given) -> Rich:
    fits = _with_null(call)
    rows = [[parameter_count(fits[0]), fits[0].loglik, np.nan, np.nan, np.nan]]
    for before, fit in pairwise(fits):
        df, change = (
            parameter_count(fit) - parameter_count(before),
            2 * abs(fit.loglik - before.loglik),
        )
        rows.append(
            [
                parameter_count(fit),
                fit.loglik,
                df,
                change,
                scipy.stats.chi2.sf(change, abs(df)) if df else np.nan,
            ]
        )
    return _comparison(
        "Likelihood ratio test", fits, rows, ["#Df", "LogLik", "Df", "Chisq", "Pr(>Chisq)"]
    )


@define("waldtest", "object ... vcov test", of="lm glm")
def _wald(call: Given) -> Rich:
    fits, test = _with_null(call), call.choice("test", "F Chisq")
    rows = [[fits[0].df_residual, np.nan, np.nan, np.nan]]
    for before, fit in pairwise(fits):
        small, large = sorted((before, fit), key=lambda each: len(each.coef))
        if not set(small.coef.index) < set(large.coef.index):
            raise DataError(
                "waldtest() needs each model's coefficients to be among the next one's."
            )
        extra = ~large.coef.index.isin(small.coef.index)
        result = large.wald_test(
            np.eye(len(extra))[extra], test=test, vcov=covariance(call, "vcov", large)
        )
        p_value = (
            scipy.stats.f.sf(result.statistic, result.df, large.df_residual)
            if test == "F"
            else result.p_value
        )
        rows.append(
            [fit.df_residual, before.df_residual - fit.df_residual, result.statistic, p_value]
        )
    return _comparison("Wald test", fits, rows, ["Res.Df", "Df", test, f"Pr(>{test})"])
