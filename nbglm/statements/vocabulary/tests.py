"""Tests of a model's assumptions, and the classical tests."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from nbglm.display.displayed import Result
from nbglm.display.report import Fact, Report
from nbglm.errors import DataError, FormulaError
from nbglm.formula.syntax import Formula
from nbglm.statements.indexing import locate
from nbglm.statements.table import Given, define
from nbglm.statements.values import Array, Rich, are_row_numbers, record, vector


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


def _least_squares(call: Given) -> Any:
    fit = call.first
    if isinstance(fit, Formula):
        fit = call.cell.apply("lm", fit, **({"data": call["data"]} if "data" in call else {}))
    call.allow("data")  # a fit has its own
    if fit._model.frame.weights is not None:
        raise DataError(
            f"{call.name}() takes a fit without weights here. In Python, use fit.residual_tests()."
        )
    return fit


def _row(fit: Any, name: str) -> Any:
    frame = fit.residual_tests().to_frame()
    if name not in frame.index:
        raise DataError(f"this fit has no {name} test. In Python, fit.residual_tests() says why.")
    return frame.loc[name]


@define("bptest", "formula varformula studentize data", of="lm formula")
def _breusch_pagan(call: Given) -> Rich:
    fit = _least_squares(call)
    squares, columns = (
        fit.residuals().dropna().to_numpy() ** 2,
        fit.model_matrix().dropna(how="all").to_numpy(),
    )
    if "varformula" in call:
        data = {"data": call["data"]} if "data" in call else {}
        columns = call.cell.apply("model.matrix", call["varformula"], **data).numbers
    if len(columns) != len(squares):
        raise DataError("varformula has other rows than the fit. Use na.omit() on the data.")
    excess = squares / squares.mean() - 1
    beta, _, rank, _ = np.linalg.lstsq(
        columns / np.linalg.norm(columns, axis=0), excess, rcond=1e-10
    )
    explained = (((columns / np.linalg.norm(columns, axis=0)) @ beta) ** 2).sum()
    studentized = call.flag("studentize", True)
    statistic = explained / (np.mean(excess**2) if studentized else 2)
    p_value = scipy.stats.chi2.sf(statistic, rank - 1)
    title = "Studentized " * studentized + "Breusch-Pagan test"
    return htest(
        call,
        title,
        "BP",
        statistic,
        p_value,
        {"df": int(rank) - 1},
        **{"p.value": vector(p_value, ["BP"])},
    )


@define("ncvTest", "model", of="lm")
def _non_constant_variance(call: Given) -> Rich:
    fit = _least_squares(call)
    squares = fit.residuals().dropna() ** 2
    scaled = squares / squares.mean()
    score = scaled.corr(fit.fitted.dropna()) ** 2 * ((scaled - 1) ** 2).sum() / 2
    p_value = scipy.stats.chi2.sf(score, 1)
    shown = htest(
        call, "Score test of constant variance", "Chisquare", score, p_value, {"Df": 1}
    ).shown
    return Rich(shown, record({"ChiSquare": score, "Df": 1, "p": p_value}))


@define("dwtest", "formula order.by alternative data", of="lm formula")
def _durbin_watson(call: Given) -> Rich:
    row = _row(_least_squares(call), "Durbin-Watson")
    p = row["p_value"]
    tails = {"greater": p, "two.sided": 2 * min(p, 1 - p), "less": 1 - p}
    return htest(
        call,
        "Durbin-Watson test",
        "DW",
        row["statistic"],
        tails[call.choice("alternative", " ".join(tails))],
    )


@define("resettest reset", "formula power type data", of="lm formula")
def _reset(call: Given) -> Rich:
    call.only("type", "fitted")
    if "power" in call and list(call.numbers("power")) != [2, 3]:
        raise FormulaError("resettest() takes the powers 2:3 here.")
    row = _row(fit := _least_squares(call), "RESET")
    df = {"df1": int(row["df"]), "df2": int(fit.df_residual - row["df"])}
    return htest(call, "RESET test", "RESET", row["statistic"], row["p_value"], df)


@define("shapiro.test", "x")
def _shapiro(call: Given) -> Rich:
    x = call.numbers("x").ravel()
    if not 3 <= len(x := x[~np.isnan(x)]) <= 5000 or not np.ptp(x):
        raise DataError("shapiro.test() takes 3 to 5,000 values that are not all the same.")
    return htest(call, "Shapiro-Wilk test of normality", "W", *scipy.stats.shapiro(x))


@define("chisq.test", "x y correct p")
def _chi_square(call: Given) -> Rich:
    counts: Array = (
        call.cell.apply("table", call["x"], call["y"]) if "y" in call else call.array("x")
    )
    observed = counts.numbers
    if observed.ndim > 2 or not (observed >= 0).all() or min(observed.shape) < 2:
        raise DataError("chisq.test() takes counts, in a vector or a table of two dimensions.")
    if observed.ndim == 2:
        expected, df = (
            scipy.stats.contingency.expected_freq(observed),
            int(np.prod(np.subtract(observed.shape, 1))),
        )
    else:
        shares = call.numbers("p") if "p" in call else np.full(len(observed), 1 / len(observed))
        if not np.isclose(shares.sum(), 1, rtol=1e-8, atol=0) or len(shares) != len(observed):
            raise DataError("p must have a probability for each count, and sum to 1.")
        expected, df = observed.sum() * shares, len(observed) - 1
    gap = abs(observed - expected)
    is_corrected = call.flag("correct", True) and observed.shape == (2, 2)
    statistic = ((gap - is_corrected * min(0.5, gap.min())) ** 2 / expected).sum()
    more = {
        "observed": counts,
        "expected": counts.holding(expected),
        "residuals": counts.holding((observed - expected) / np.sqrt(expected)),
    }
    title = "Pearson's chi-square test" + ", with Yates's correction" * is_corrected
    return htest(
        call, title, "X-squared", statistic, scipy.stats.chi2.sf(statistic, df), {"df": df}, **more
    )


def counted_from_one(fit: Any) -> Any:
    """The fit with R's names for its rows, for a result that names some of them."""
    data = fit._model.frame.data.to_frame()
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
    rows = (
        np.eye(len(b))[locate(call["Terms"], len(b), None)]
        if "Terms" in call
        else np.atleast_2d(call.numbers("L"))
    )
    gap = rows @ b - (call.numbers("H0") if "H0" in call else 0)
    statistic = gap @ np.linalg.solve(rows @ sigma @ rows.T, gap)
    p_value = scipy.stats.chi2.sf(statistic, len(gap))
    shown = htest(call, "Wald test", "X2", statistic, p_value, {"df": len(gap)}).shown
    return Rich(
        shown,
        record(
            {
                "result": record(
                    {"chi2": vector([statistic, len(gap), p_value], ["chi2", "df", "P"])}
                )
            }
        ),
    )
