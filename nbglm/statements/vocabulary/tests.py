"""Tests of a model's assumptions."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import scipy

from nbglm.core.distributions import chi_square_p
from nbglm.core.least_squares import least_squares
from nbglm.core.matrix import Matrix
from nbglm.diagnostics.roc import Roc
from nbglm.display.displayed import Result
from nbglm.display.report import Fact, Report
from nbglm.errors import DataError, FormulaError
from nbglm.formula.parser import parse_formula
from nbglm.formula.syntax import Formula
from nbglm.formula.values import as_factor
from nbglm.models.lm import lm
from nbglm.statements.indexing import locate
from nbglm.statements.showing import table
from nbglm.statements.table import Given, define
from nbglm.statements.values import Array, Rich, are_row_numbers, data_of, record, vector


def htest(
    call: Given,
    title: str,
    name: str,
    statistic: float,
    p_value: float,
    df: Any = None,
    shown: Any = None,
    **more: Any,
) -> Rich:
    """R's kind of result for a test. The `shown` items are displayed, and the others only kept."""
    facts = [Fact(name, float(statistic)), *(Fact(key, value) for key, value in (df or {}).items())]
    facts.append(Fact("p-value", float(p_value), kind="p_value"))
    for key, values in (shown or {}).items():
        text = (" to " if key == "conf.int" else " and ").join(f"{x:.5g}" for x in values)
        facts.append(Fact("Confidence interval" if key == "conf.int" else "Estimate", text))
    items = {"statistic": vector(statistic, [name]), "p.value": p_value, **(shown or {}), **more}
    items |= {"parameter": vector(list(df.values()), list(df))} if df else {}
    return Rich(Result(Report(title, code=call.call.label, facts=facts)), record(items))


def unweighted(call: Given) -> Any:
    """The call's fit, or that of its formula by least squares."""
    fit = call.first
    if isinstance(fit, Formula):
        fit = call.cell.apply("lm", fit, **call.passed("data"))
    call.allow("data")  # a fit has its own
    if fit._model.frame.weights is not None:
        raise DataError(
            f"{call.name}() takes a fit without weights here. In Python, fit.residual_tests() and "
            "fit.box_cox() allow for them."
        )
    return fit


def _row(fit: Any, name: str) -> Any:
    frame = fit.residual_tests().to_frame()
    if name not in frame.index:
        raise DataError(f"this fit has no {name} test. In Python, fit.residual_tests() says why.")
    return frame.loc[name]


def _variance_score(call: Given, fit: Any, name: str, usual: Any) -> tuple[float, float, int]:
    """The score for a variance that changes with some columns, Koenker's form of it, and its df."""
    columns = usual
    if name in call:
        data = call["data"] if "data" in call else data_of(fit)
        columns = call.cell.apply("model.matrix", call[name], data).numbers
    squares = fit._model.residuals("pearson") ** 2
    if len(columns) != len(squares):
        raise DataError(f"{name} has other rows than the fit. Use na.omit() on the data.")
    excess, ones = squares / squares.mean() - 1, np.ones(len(squares))
    solution = least_squares(Matrix(len(ones), [ones, *columns.T]), excess, ones)
    explained = float(solution.effects @ solution.effects)
    return explained / 2, explained / np.mean(excess**2), solution.rank - 1


@define("bptest", "formula varformula studentize data", of="lm formula")
def _breusch_pagan(call: Given) -> Rich:
    fit, studentized = unweighted(call), call.flag("studentize", True)
    *scores, df = _variance_score(call, fit, "varformula", fit._model.frame.X.to_array())
    title = "Studentized " * studentized + "Breusch-Pagan test"
    p = chi_square_p(scores[studentized], df)
    more = {"p.value": vector(p, ["BP"])}
    return htest(call, title, "BP", scores[studentized], p, {"df": df}, **more)


@define("ncvTest", "model var.formula data", of="lm")
def _non_constant_variance(call: Given) -> Rich:
    fit = call.first
    if not fit._model.response.weights.all():
        raise DataError("ncvTest() takes no rows of zero weight. Leave them out with subset.")
    score, _, df = _variance_score(call, fit, "var.formula", fit._model.mu[:, None])
    p = chi_square_p(score, df)
    shown = htest(call, "Score test of constant variance", "Chisquare", score, p, {"Df": df}).shown
    return Rich(shown, record({"ChiSquare": score, "Df": df, "p": p}))


@define("dispersiontest", "object trafo", of="glm")
def _overdispersion(call: Given) -> Rich:
    """Cameron and Trivedi's (1990) regression for α, in Var(y) = μ + αμ^trafo."""
    model = call.first._model
    if model.family.name != "poisson" or model.frame.weights is not None:
        raise DataError("dispersiontest() takes a Poisson fit without weights.")
    y, mu = model.response.y, model.mu
    excess, x = ((y - mu) ** 2 - y) / mu, mu ** (call.number("trafo", 1) - 1)
    alpha = x @ excess / (x @ x)
    z = alpha / np.sqrt(np.sum((excess - alpha * x) ** 2) / (len(y) - 1) / (x @ x))
    shown = {"estimate": [alpha + ("trafo" not in call)]}
    return htest(call, "Test of overdispersion", "z", z, scipy.special.ndtr(-z), None, shown)


@define("dwtest", "formula order.by alternative data", of="lm formula")
def _durbin_watson(call: Given) -> Rich:
    row = _row(unweighted(call), "Durbin-Watson")
    p = row["p_value"]
    tails = {"greater": p, "two.sided": 2 * min(p, 1 - p), "less": 1 - p}
    tail = tails[call.choice("alternative", " ".join(tails))]
    return htest(call, "Durbin-Watson test", "DW", row["statistic"], tail)


@define("durbinWatsonTest dwt", "model", of="lm")
def _serial_correlation(call: Given) -> Rich:
    test, e = (
        call.cell.apply("dwtest", call.first, alternative=vector("two")),
        call.first._model.errors,
    )
    items = {"r": e[1:] @ e[:-1] / (e @ e), "dw": test.value["statistic"]}
    heads = ["Autocorrelation", "D-W Statistic", "p.value"]
    frame = pd.DataFrame([[*items.values(), test.value["p.value"]]], ["Lag 1"], heads)
    note = "The p-value is exact. car estimates it from random draws, so its own will vary."
    return Rich(
        table(frame, call.call.label, title="Durbin-Watson test", notes=[note]), record(items)
    )


@define("resettest reset", "formula power type data", of="lm formula")
def _reset(call: Given) -> Rich:
    call.only("type", "fitted")
    if "power" in call and list(call.numbers("power")) != [2, 3]:
        raise FormulaError("resettest() takes the powers 2:3 here.")
    row = _row(fit := unweighted(call), "RESET")
    df = {"df1": int(row["df"]), "df2": int(fit.df_residual - row["df"])}
    return htest(call, "RESET test", "RESET", row["statistic"], row["p_value"], df)


@define("shapiro.test", "x")
def _shapiro(call: Given) -> Rich:
    x = call.numbers("x").ravel()
    if not 3 <= len(x := x[~np.isnan(x)]) <= 5000 or not np.ptp(x):
        raise DataError("shapiro.test() takes 3 to 5,000 values that are not all the same.")
    return htest(call, "Shapiro-Wilk test of normality", "W", *scipy.stats.shapiro(x))


def counted_from_one(fit: Any) -> Any:
    """The fit with R's names for its rows, for a result that names some of them."""
    data = data_of(fit)
    if not are_row_numbers(data.index):
        return fit
    return fit.update(data=data.set_axis(data.index + 1))


@define("outlierTest", "model cutoff n.max", of="lm glm")
def _outliers(call: Given) -> Rich:
    result = counted_from_one(call.first).outlier_test(
        cutoff=call.number("cutoff", 0.05), max_rows=call.number("n.max", 10)
    )
    frame = result.to_frame().rename(index=str)
    bound = frame["bonferroni_p"]
    items = {"rstudent": frame["rstudent"], "p": frame["p_value"], "bonf.p": bound.where(bound < 1)}
    return Rich(result, record(items))


define("k.check", "b", of="gam")(
    lambda call: Rich(call.first.k_check(seed=call.cell.settings.seed))
)


@define("wald.test", "Sigma b Terms L H0")
def _wald_by_hand(call: Given) -> Rich:
    b, sigma = call.numbers("b"), call.numbers("Sigma")
    if "Terms" in call:
        rows = np.eye(len(b))[locate(call["Terms"], len(b), None)]
    else:
        rows = np.atleast_2d(call.numbers("L"))
    gap = rows @ b - (call.numbers("H0", 0))
    statistic = gap @ np.linalg.solve(rows @ sigma @ rows.T, gap)
    p_value = scipy.stats.chi2.sf(statistic, len(gap))
    shown = htest(call, "Wald test", "X2", statistic, p_value, {"df": len(gap)}).shown
    values = vector([statistic, len(gap), p_value], ["chi2", "df", "P"])
    return Rich(shown, record({"result": record({"chi2": values})}))


@define("pR2", "object", of="glm multinom polr")
def _pseudo_r_squared(call: Given) -> Array:
    fit = call.first
    if (fit._model.response.weights != 1).any():
        raise DataError("pR2() takes a fit without weights. In Python, use fit.pseudo_r_squared().")
    own, null = fit.loglik, call.cell.apply("update", fit, parse_formula(". ~ 1"))
    if null.nobs != fit.nobs:
        raise DataError("missing values would change the rows. Leave them out with na.omit().")
    share, most = -np.expm1(2 * np.array([null.loglik - own, null.loglik]) / fit.nobs)
    values = [own, null.loglik, 2 * (own - null.loglik), 1 - own / null.loglik, share, share / most]
    return vector(values, ["llh", "llhNull", "G2", "McFadden", "r2ML", "r2CU"])


@define("vuong", "m1 m2", of="glm zeros")
def _vuong(call: Given) -> Rich:
    fits = call.first, call["m2"]
    y, other = (fit._model.response.y for fit in fits)
    if not np.array_equal(y, other) or any((f._model.response.weights != 1).any() for f in fits):
        raise DataError("vuong() takes two fits to the same counts, without weights.")
    rows, n = (np.arange(len(y)), y.astype(int)), len(y)
    gaps = np.subtract(*(np.log(call.cell.apply("predprob", fit).numbers[rows]) for fit in fits))
    penalties = np.array([0, 1, np.log(n) / 2]) * (len(fits[0].coef) - len(fits[1].coef))
    z = (gaps.sum() - penalties) / (np.sqrt(n) * gaps.std(ddof=1))
    favoured = np.where(z > 0, "model1 > model2", "model2 > model1")
    columns = {"z": z, "Alternative": favoured, "p.value": scipy.special.ndtr(-abs(z))}
    frame = pd.DataFrame(columns, ["Raw", "AIC-corrected", "BIC-corrected"])
    return Rich(table(frame, call.call.label, title="Vuong's test of models that are not nested"))


@define("roc", "formula data quiet plot", of="formula")
@define("roc", "response predictor quiet plot")
def _roc(call: Given) -> Rich:
    call.allow("quiet plot")  # the result is shown as its plot
    if isinstance(formula := call.first, Formula):
        nodes = [formula.left or formula, formula.right]
        y, x = call.in_data(nodes)
    else:
        nodes = [call.source("response"), call.source("predictor")]
        y, x = call.array("response"), call.array("predictor")
    outcome, scores = as_factor(y.data), x.numbers.ravel()
    if len(outcome.levels) != 2 or len(scores) != len(outcome):
        raise DataError("roc() takes a response of two levels, and a number for each of its rows.")
    codes = outcome.float_codes()
    if np.nanmedian(scores[codes == 0]) > np.nanmedian(scores[codes == 1]):
        raise DataError("the cases score below the controls. Give minus the predictor.")
    names = [node.label.replace("`", "") for node in nodes]
    model = lm("`{}` ~ `{}`".format(*names), dict(zip(names, (codes, scores), strict=True)))._model
    curve = Roc(model, scores, np.column_stack([1 - codes, codes]), 0.95, "given rows")
    return Rich(curve, record({"auc": curve.auc}), "roc")


define("auc", "roc", of="roc")(lambda call: call["roc"]["auc"])
define("auc", "response predictor")(
    lambda call: call.cell.apply("roc", **call.passed("response predictor")).value["auc"]
)


@define("odTest", "glmobj", of="glm")
def _against_poisson(call: Given) -> Rich:
    if not (fit := call.first)._model.family.estimates_theta:
        raise DataError("odTest() takes a fit by glm.nb().")
    ratio = 2 * (fit.loglik - fit.update(family="poisson", link=fit.link).loglik)
    title = "Likelihood ratio test of Poisson against negative binomial"
    return Rich(htest(call, title, "Chisq", ratio, chi_square_p(ratio, 1) / 2).shown)
