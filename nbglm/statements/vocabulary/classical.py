"""The tests of one or two samples that regression courses apply to residuals and to groups."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.errors import DataError
from nbglm.formula.syntax import Formula
from nbglm.formula.values import as_factor
from nbglm.statements.table import Given, define
from nbglm.statements.values import Rich
from nbglm.statements.vocabulary.tests import htest


def _complete(call: Given, *columns: Floats) -> list[Floats]:
    """Columns of one length, without the rows that any of them lacks."""
    if len({len(column) for column in columns}) > 1:
        raise DataError(f"{call.name}() needs two vectors of the same length.")
    known = ~np.isnan(columns).any(axis=0)
    return [column[known] for column in columns]


def _samples(call: Given, most: float = 2) -> list[Floats]:
    """The response of `y ~ g` in each group, or else `x` and `y`."""
    if isinstance(formula := call.first, Formula):
        with call.cell.inside(call.frame("data") if "data" in call else {}):
            y = call.cell.apply("as.numeric", call.cell.run(formula.left or formula)).data
            if getattr(formula.right, "operators", ("",))[0] in ("+", "*", ":"):
                raise DataError(f"{call.name}() takes one grouping. Use interaction(a, b).")
            groups = as_factor(call.cell.run(formula.right).data).float_codes()
        y, groups = _complete(call, y, groups)
        samples = [y[groups == code] for code in np.unique(groups)]
        if not 2 <= len(samples) <= most:
            raise DataError(f"{call.name}() cannot compare {len(samples)} groups.")
    else:
        samples = [_complete(call, call.numbers(k).ravel())[0] for k in "xy" if k in call]
    if min(map(len, samples)) < 2 or not any(map(np.ptp, samples)):
        raise DataError(f"{call.name}() needs at least two values in each sample, which vary.")
    return samples


def _tails(call: Given) -> Any:
    return call.choice("alternative", "two.sided less greater").replace(".", "-")


@define("t.test", "formula data alternative mu var.equal conf.level", of="formula")
@define("t.test", "x y alternative mu paired var.equal conf.level")
def _t_test(call: Given) -> Rich:
    is_paired, is_pooled, mu = call.flag("paired"), call.flag("var.equal"), call.number("mu", 0)
    x, *others = _samples(call)
    if is_paired:
        x, others = np.subtract(*_complete(call, call.numbers("x"), call.numbers("y"))), []
    if others:
        title = "Two-sample t test" if is_pooled else "Welch's t test"
        test = scipy.stats.ttest_ind(x - mu, *others, equal_var=is_pooled, alternative=_tails(call))
    else:
        title = "Paired t test" if is_paired else "One-sample t test"
        test = scipy.stats.ttest_1samp(x - mu, 0, alternative=_tails(call))
    limits = np.add(test.confidence_interval(call.number("conf.level", 0.95)), mu)
    shown = {"estimate": [each.mean() for each in (x, *others)], "conf.int": limits}
    return htest(call, title, "t", test.statistic, test.pvalue, {"df": float(test.df)}, shown)


@define("cor.test", "x y alternative method conf.level")
def _correlation_test(call: Given) -> Rich:
    call.choice("method", "pearson")
    x, y = _complete(call, call.numbers("x").ravel(), call.numbers("y").ravel())
    if len(x) < 4 or not (np.ptp(x) and np.ptp(y)):
        raise DataError("cor.test() needs at least four complete pairs, in which both vary.")
    test, df = scipy.stats.pearsonr(x, y, alternative=_tails(call)), len(x) - 2
    r, limits = test.statistic, test.confidence_interval(call.number("conf.level", 0.95))
    t, shown = r * np.sqrt(df / (1 - r**2)), {"estimate": [r], "conf.int": list(limits)}
    return htest(call, "Test of Pearson's correlation", "t", t, test.pvalue, {"df": df}, shown)


@define("var.test", "formula data conf.level", of="formula")
@define("var.test", "x y conf.level")
def _variance_test(call: Given) -> Rich:
    if len(samples := _samples(call)) != 2:
        raise DataError("var.test() needs two samples.")
    x, y = samples
    ratio, df = x.var(ddof=1) / y.var(ddof=1), {"num df": len(x) - 1, "denom df": len(y) - 1}
    law = scipy.stats.f(*df.values())
    limits = ratio / np.flip(law.interval(call.number("conf.level", 0.95)))
    p_value, shown = 2 * min(law.cdf(ratio), law.sf(ratio)), {"conf.int": limits}
    return htest(call, "F test of equal variances", "F", ratio, p_value, df, shown)


@define("bartlett.test", "formula data", of="formula")
def _bartlett(call: Given) -> Rich:
    samples = _samples(call, np.inf)
    statistic, p_value = scipy.stats.bartlett(*samples)
    title, df = "Bartlett's test of equal variances", {"df": len(samples) - 1}
    return htest(call, title, "Bartlett's K-squared", statistic, p_value, df)
