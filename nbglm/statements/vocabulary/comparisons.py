"""Analyses of variance and deviance, robust covariances, and tests of coefficients."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.distributions import chi_square_p, critical_value, f_p, two_sided_p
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
from nbglm.statements.indexing import ALL, subset
from nbglm.statements.showing import tabled
from nbglm.statements.table import VOCABULARY, Given, define
from nbglm.statements.values import Array, Rich, as_array, as_column, kind_of, to_r, vector
from nbglm.statements.vocabulary.accessors import parameter_count
from nbglm.statements.vocabulary.dispersion import with_dispersion
from nbglm.statements.vocabulary.fields import is_negative_binomial

_HC = "HC3 HC0 HC1 HC2 HC"


def as_in_r(result: Any) -> Rich:
    """A table whose rows and columns are R's, so that it can be taken apart."""
    frame = result.to_frame()
    return Rich(result, frame.set_axis(frame.index.astype(str)))


def _as_in_mass(result: Any, fits: list[Any]) -> Rich:
    """MASS and nnet number the models and their tests in columns, and pad some headings."""
    padded = {"Df": "   Df"}
    if is_negative_binomial(fits[0]):
        padded = {"Resid. Df": "Resid. df", "2 x log-lik.": "   2 x log-lik.", "Df": "   df"}
    frame = as_in_r(result).value.rename(columns=padded | {"Pr(>Chi)": "Pr(Chi)"})
    frame.insert(0, "Model", [fit.formula.partition("~")[2].strip() for fit in fits])
    tests = ["", *(f"{i} vs {i + 1}" for i in range(1, len(fits)))]
    frame.insert(frame.shape[1] - 3, "Test", tests)
    return Rich(result, frame)


@define("anova", "object ... test dispersion", of="lm glm gam Gam loess multinom polr")
def _anova(call: Given) -> Rich:
    fits, kind = call.fits(), kind_of(call.first)
    is_mass = kind in ("multinom", "polr") or is_negative_binomial(fits[0])
    # R's tables of a GLM have no test unless one is asked for.
    is_bare = (kind == "glm" and not is_mass) or (kind == "gam" and len(fits) > 1)
    usual = "none" if is_bare else "Chisq" if kind == "Gam" and len(fits) > 1 else None
    test = call.choice("test", "Chisq LRT F Rao Cp" + " none" * is_mass, usual)
    if kind == "lm" and len(fits) == 1 and test not in (None, "F"):
        raise FormulaError("R's anova() of one lm has F tests, whatever is asked. Leave test out.")
    if not is_mass:
        fits = [with_dispersion(call, fit=fit) for fit in fits]
    elif len(fits) > 1:
        fits.sort(key=parameter_count)
        return Rich(anova(*fits)) if test == "none" else _as_in_mass(anova(*fits, test=test), fits)
    result = anova(*fits, test=test) if len(fits) > 1 else fits[0].anova(test)
    is_rs = kind in ("lm", "glm") or (kind in ("gam", "Gam") and len(fits) > 1)
    return as_in_r(result) if is_rs else Rich(result)


@define("anova", "object ... test type refit", of="lmer glmer")
def _anova_of_mixed(call: Given) -> Rich:
    fits, has_tests = call.fits(), "lmerTest" in call.cell.settings.packages
    if len(fits) > 1:
        call.choice("test", "Chisq LRT")
        call.only("refit", 1)
        names = call.labels()
        order = np.argsort(list(map(parameter_count, fits)), kind="stable")
        result: Any = anova(*(fits[i] for i in order))
        return Rich(result, result.to_frame().set_axis([names[i] for i in order]))
    if kind_of(fits[0]) == "glmer":
        raise FormulaError("lme4's table for one glmer has no tests. Use Anova(), or compare two.")
    result = fits[0].anova(type=_type(call, 3 if has_tests else 1))
    return as_in_r(result) if has_tests else Rich(result)


def _type(call: Given, usual: int) -> int:
    word = call.word("type", str(usual))
    return {"I": 1, "II": 2, "III": 3}.get(word) or int(word)


@define("Anova", "mod type test.statistic white.adjust vcov.", of="lm glm multinom polr lmer glmer")
def _type_two(call: Given) -> Rich:
    fit, kind = call.first, kind_of(call.first)
    options: dict[str, Any] = {"type": _type(call, 2)}
    if kind == "glm":
        options["test"] = call.choice("test.statistic", "LR Wald F").replace("LR", "LRT")
    elif kind == "lm":
        call.choice("test.statistic", "F")
    elif kind in ("lmer", "glmer"):
        call.choice("test.statistic", "Chisq")
    if kind == "lmer":
        if options["type"] != 2:
            raise FormulaError("Anova() of lmer is of type 2 here. lmerTest's anova() has type 3.")
        rows = fit.anova(type=2).to_frame()
        frame = pd.DataFrame({"Chisq": rows["F value"] * rows["NumDF"], "Df": rows["NumDF"]})
        frame["Pr(>Chisq)"] = chi_square_p(frame["Chisq"], frame["Df"])
        return tabled(frame, fit.formula, "Type II Wald chi-square tests")
    if kind == "lm" and (vcov := _robust(call, fit)) is not None:
        result = fit.anova(**options, vcov=vcov)
        frame = result.to_frame().set_axis(["Df", "F", "Pr(>F)"], axis=1)
        frame.loc["Residuals"] = [fit.df_residual, np.nan, np.nan]
        return Rich(result, frame)
    return as_in_r(fit.anova(**options))


def _robust(call: Given, fit: Any) -> Any:
    """The covariance that car's white.adjust or vcov. asks for, or None."""
    if (word := call.word("white.adjust", "FALSE")) != "FALSE":
        return word.replace("TRUE", "hc3").upper()
    return covariance(call, "vcov.", fit) if "vcov." in call else None


@define("vcovHC", "x type", of="lm glm")
def _heteroscedastic(call: Given) -> Any:
    kind = call.choice("type", f"{_HC} const" if kind_of(call.first) == "lm" else _HC)
    return to_r(call.first.vcov if kind == "const" else call.first.robust_vcov(kind.ljust(3, "0")))


define("hccm", "model type", of="lm")(
    lambda call: to_r(call.first.robust_vcov(call.choice("type", "hc3 hc0 hc1 hc2").upper()))
)
define("sandwich", "x", of="lm glm zeros")(lambda call: to_r(call.first.robust_vcov("HC0")))


@define("vcovCL", "x cluster type fix", of="lm glm")
def _clustered(call: Given) -> Any:
    cluster = call["cluster"]
    cluster = cluster.label if isinstance(cluster, Formula) else as_column(as_array(cluster))
    kind = call.choice("type", "HC0 HC1", None)
    return to_r(call.first.robust_vcov(kind, cluster=cluster, fix=call.flag("fix")))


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


@define("coeftest", "x vcov. df ...", of="lm glm rlm multinom polr zeros")
@define("coefci", "x parm level vcov. df ...", of="lm glm rlm multinom polr zeros")
def _coefficient_tests(call: Given) -> Any:
    fit, kind = call.first, kind_of(call.first)
    # lmtest leaves out the thresholds of polr, and AER, whose book has this call, keeps them.
    has_zeta = kind == "polr" and "AER" in call.cell.settings.packages
    estimates = pd.concat([fit.coef, fit.thresholds]) if has_zeta else fit.coef
    errors = np.sqrt(np.diag(covariance(call, "vcov.", fit, with_dots=True)))
    names = fit.vcov.index if len(errors) == len(fit.vcov) else estimates.dropna().index
    errors = pd.Series(errors, names).reindex(estimates.index)
    # lmtest has z tests for every GLM, even one whose dispersion is estimated.
    is_t = kind in ("lm", "zeros", "polr") and not has_zeta
    df = call.number("df", fit.df_residual if is_t else np.inf) or np.inf
    if call.name == "coefci":
        level = call.number("level", 0.95)
        limits = [estimates + sign * critical_value(level, df) * errors for sign in (-1, 1)]
        frame = pd.concat(limits, axis=1, keys=limit_headings(level))
        return subset(to_r(frame), [call.get("parm", ALL), ALL], drop=False)
    letter, ratios = "t" if df < np.inf else "z", estimates / errors
    frame = pd.DataFrame({"Estimate": estimates, "Std. Error": errors, f"{letter} value": ratios})
    frame[f"Pr(>|{letter}|)"] = two_sided_p(ratios, df)
    title = f"{letter} tests of the coefficients"
    report = Report(title, code=fit.formula, tables=[coefficient_table(frame)])
    return Rich(Result(report), to_r(frame))


@define(
    "linearHypothesis lht", "model hypothesis.matrix rhs test vcov. white.adjust", of="lm glm zeros"
)
def _linear_hypothesis(call: Given) -> Rich:
    fit, given = call.first, call.array("hypothesis.matrix")
    test = call.choice("test", "F Chisq" if kind_of(fit) == "lm" else "Chisq F")
    vcov = _robust(call, fit)
    hypothesis = given.strings if isinstance(given.data, Factor) else np.atleast_2d(given.numbers)
    result = fit.wald_test(hypothesis, call.numbers("rhs", None), test=test, vcov=vcov)
    columns: dict[str, Any] = {"Res.Df": [fit.df_residual + result.df, fit.df_residual]}
    changes = {"Df": result.df}
    if kind_of(fit) == "lm" and vcov is None:
        changes["Sum of Sq"] = result.statistic * fit.dispersion * (result.df if test == "F" else 1)
        columns["RSS"] = [fit.deviance + changes["Sum of Sq"], fit.deviance]
    changes |= {test: result.statistic, f"Pr(>{test})": result.p_value}
    return Rich(result, pd.DataFrame(columns | {key: [np.nan, x] for key, x in changes.items()}))


def _comparison(title: str, fits: list[Any], rows: list[Any], heads: list[str]) -> Rich:
    if len({fit.nobs for fit in fits}) > 1:
        raise DataError("the fits have different numbers of rows, so they cannot be compared.")
    frame = pd.DataFrame(rows, [str(i + 1) for i in range(len(rows))], heads)
    code = "\n".join(f"Model {i + 1}: {fit.formula}" for i, fit in enumerate(fits))
    return tabled(frame, code, title)


def terms_named(fit: Any, given: Array) -> list[str]:
    """Terms that are given by label or by position."""
    return [fit.terms[int(word) - 1] if word.isdecimal() else word for word in given.strings]


def _with_null(call: Given) -> list[Any]:
    """The fits to compare. As in lmtest, a formula changes the one before, and terms leave it."""
    fits = [call.first]
    for _, given in call.values(named=False) or [("", parse_formula(". ~ 1"))]:
        if isinstance(given, Array):
            given = parse_formula(f". ~ . - {' - '.join(terms_named(fits[-1], given))}")
        fits.append(given if isinstance(given, Fit) else call.cell.apply("update", fits[-1], given))
    return fits


@define("lrtest", "object ...", of="lm glm multinom polr zeros lmer glmer")
def _likelihood_ratio(call: Given) -> Rich:
    fits = _with_null(call)
    rows = [[parameter_count(fits[0]), fits[0].loglik, np.nan, np.nan, np.nan]]
    for before, fit in pairwise(fits):
        count, change = parameter_count(fit), 2 * abs(fit.loglik - before.loglik)
        df = count - parameter_count(before)
        rows.append([count, fit.loglik, df, change, chi_square_p(change, abs(df))])
    return _comparison(
        "Likelihood ratio test", fits, rows, ["#Df", "LogLik", "Df", "Chisq", "Pr(>Chisq)"]
    )


@define("waldtest", "object ... vcov test", of="lm glm zeros")
def _wald(call: Given) -> Rich:
    fits = _with_null(call)
    test = call.choice("test", "Chisq F" if kind_of(fits[0]) == "zeros" else "F Chisq")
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
        is_f = test == "F"
        p_value = f_p(result.statistic, result.df, large.df_residual) if is_f else result.p_value
        rows.append(
            [fit.df_residual, before.df_residual - fit.df_residual, result.statistic, p_value]
        )
    return _comparison("Wald test", fits, rows, ["Res.Df", "Df", test, f"Pr(>{test})"])


@define("Confint", "object parm level vcov. exponentiate", of="lm glm")
def _estimates_and_limits(call: Given) -> Any:
    fit, options = call.first, {"level": vector(call.number("level", 0.95))}
    if "vcov." in call:
        options["vcov."] = to_r(covariance(call, "vcov.", fit))
    limits = call.cell.apply("coefci" if "vcov." in call else "confint", fit, **options)
    both = call.cell.apply("cbind", limits, Estimate=to_r(fit.coef))
    both = subset(both, [call.get("parm", ALL), vector([3, 1, 2])], drop=False)
    return call.cell.apply("exp", both) if call.flag("exponentiate") else both


@define("LRstats", "object ...", of="glm")
def _lack_of_fit(call: Given) -> Rich:
    rows = [(fit.aic, fit.bic, fit.deviance, fit.df_residual) for fit in call.fits()]
    frame = pd.DataFrame(rows, call.labels(), ["AIC", "BIC", "LR Chisq", "Df"])
    frame["Pr(>Chisq)"] = chi_square_p(frame["LR Chisq"], frame["Df"])
    return tabled(frame, "", "Each fit beside the saturated model")
