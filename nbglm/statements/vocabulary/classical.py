"""The classical tests that regression courses apply to residuals, groups and tables."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy

from nbglm.core.arrays import Floats
from nbglm.core.distributions import chi_square_p, f_p, two_sided_p
from nbglm.errors import DataError
from nbglm.fit.fit import Fit
from nbglm.formula.syntax import Formula
from nbglm.formula.values import Factor, as_factor
from nbglm.statements.showing import table, tabled
from nbglm.statements.table import Given, define
from nbglm.statements.values import Array, Rich, columns_of, record, to_r, vector
from nbglm.statements.vocabulary.tests import htest


def _complete(call: Given, *columns: Floats) -> list[Floats]:
    """Columns of one length, without the rows that any of them lacks."""
    if len({len(column) for column in columns}) > 1:
        raise DataError(f"{call.name}() needs two vectors of the same length.")
    known = ~np.isnan(columns).any(axis=0)
    return [column[known] for column in columns]


def _grouped(call: Given) -> list[Array]:
    """A response and its groupings, from a formula, a fit or two vectors; or else nothing."""
    first = call.first
    if isinstance(first, Fit):
        return [x for _, x in columns_of(call.cell.apply("model.frame", first))]
    if not isinstance(first, Formula):
        return [x for name in ("g", "group") if name in call for x in (first, call.array(name))]
    symbols = set(getattr(first.right, "operators", ""))
    if symbols & {"+", ":"} or ("*" in symbols and call.name != "leveneTest"):
        raise DataError(f"{call.name}() takes one grouping. Use interaction(a, b).")
    parts = first.right.children if symbols == {"*"} else [first.right]
    return call.in_data([first.left or first, *parts])


def _samples(call: Given, most: float = 2) -> list[Floats]:
    """The response in each group, or else `x` and `y`."""
    if columns := _grouped(call):
        if len(columns) > 2 and not all(isinstance(x.data, Factor) for x in columns[1:]):
            raise DataError(f"{call.name}() groups by factors alone.")
        groups = as_factor(call.cell.apply("interaction", *columns[1:]).data).float_codes()
        y, groups = _complete(call, columns[0].numbers, groups)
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
@define("bartlett.test", "x g")
def _bartlett(call: Given) -> Rich:
    samples = _samples(call, np.inf)
    statistic, p_value = scipy.stats.bartlett(*samples)
    title, df = "Bartlett's test of equal variances", {"df": len(samples) - 1}
    return htest(call, title, "Bartlett's K-squared", statistic, p_value, df)


def _independent(observed: Floats) -> tuple[Floats, int]:
    """The counts expected if a table's factors are independent, and the test's df."""
    df = observed.size - sum(observed.shape) + observed.ndim - 1
    return scipy.stats.contingency.expected_freq(observed), df


def _spread(expected: Floats) -> Floats:
    shares = [margin / expected.sum() for margin in scipy.stats.contingency.margins(expected)]
    return np.sqrt(expected * math.prod(1 - share for share in shares))


def independence(call: Given, counts: Array) -> Rich:
    if len(counts.shape) < 2:
        raise DataError("summary() of a table tests independence, which needs two factors.")
    expected, df = _independent(counts.numbers)
    statistic = ((counts.numbers - expected) ** 2 / expected).sum()
    title, p = "Test of the independence of all factors", chi_square_p(statistic, df)
    return htest(call, title, "Chisq", statistic, p, {"df": df})


@define("chisq.test", "x y correct p")
def _chi_square(call: Given) -> Rich:
    counts: Array = (
        call.cell.apply("table", call["x"], call["y"]) if "y" in call else call.array("x")
    )
    observed = counts.numbers
    if observed.ndim > 2 or not (observed >= 0).all() or min(observed.shape) < 2:
        raise DataError("chisq.test() takes counts, in a vector or a table of two dimensions.")
    if observed.ndim == 2:
        expected, df = _independent(observed)
    else:
        shares = call.numbers("p", np.full(len(observed), 1 / len(observed)))
        if not np.isclose(shares.sum(), 1, rtol=1e-8, atol=0) or len(shares) != len(observed):
            raise DataError("p must have a probability for each count, and sum to 1.")
        expected, df = observed.sum() * shares, len(observed) - 1
    gap = abs(observed - expected)
    is_corrected = call.flag("correct", True) and observed.shape == (2, 2)
    statistic = ((gap - is_corrected * min(0.5, gap.min())) ** 2 / expected).sum()
    more = {
        "observed": counts,
        "expected": counts.holding(expected),
        "stdres": lambda: counts.holding((observed - expected) / _spread(expected)),
        "residuals": counts.holding((observed - expected) / np.sqrt(expected)),
    }
    title = "Pearson's chi-square test" + ", with Yates's correction" * is_corrected
    return htest(
        call, title, "X-squared", statistic, scipy.stats.chi2.sf(statistic, df), {"df": df}, **more
    )


def _one_way(samples: list[Floats], is_pooled: bool) -> tuple[float, float, float, float]:
    """F for equal means, its two df and its p-value. Unless `is_pooled`, it is Welch's (1951)."""
    n, means, variances = np.array([(len(x), x.mean(), x.var(ddof=1)) for x in samples]).T
    k, df, excess = len(n), n.sum() - len(n), 0.0
    w = n / ((n - 1) @ variances / df if is_pooled else variances)
    if not is_pooled:
        excess = np.sum((1 - w / w.sum()) ** 2 / (n - 1)) / (k**2 - 1)
        df = 1 / (3 * excess)
    ratio = w @ (means - w @ means / w.sum()) ** 2 / (k - 1) / (1 + 2 * (k - 2) * excess)
    return ratio, k - 1, df, f_p(ratio, k - 1, df)


@define("oneway.test", "formula data var.equal", of="formula")
def _equal_means(call: Given) -> Rich:
    ratio, top, bottom, p = _one_way(_samples(call, np.inf), call.flag("var.equal"))
    title = "One-way analysis of means" + ", by Welch's method" * (not call.flag("var.equal"))
    return htest(call, title, "F", ratio, p, {"num df": top, "denom df": bottom})


@define("kruskal.test", "formula data", of="formula")
@define("kruskal.test", "x g")
def _kruskal_wallis(call: Given) -> Rich:
    samples = _samples(call, np.inf)
    statistic, p = scipy.stats.kruskal(*samples)
    name = "Kruskal-Wallis chi-squared"
    return htest(call, "Kruskal-Wallis test", name, statistic, p, {"df": len(samples) - 1})


@define("leveneTest", "y data center", of="formula lm")
@define("leveneTest", "y group center")
def _levene(call: Given) -> Rich:
    centre = call.function("center") if "center" in call else None
    samples = [
        abs(x - (centre(vector(x)).numbers if centre else np.median(x)))
        for x in _samples(call, np.inf)
    ]
    ratio, top, bottom, p = _one_way(samples, True)
    rows = [[top, ratio, p], [bottom, np.nan, np.nan]]
    frame = pd.DataFrame(rows, ["group", " "], ["Df", "F value", "Pr(>F)"])
    return tabled(frame, call.call.label, "Levene's test of equal variances")


@define("pairwise.t.test", "x g p.adjust.method")
def _pairwise(call: Given) -> Rich:
    samples, levels = _samples(call, np.inf), as_factor(call.array("g").data).used_levels()
    n, means, variances = np.array([(len(x), x.mean(), x.var(ddof=1)) for x in samples]).T
    df, (a, b) = n.sum() - len(n), np.tril_indices(len(n), -1)
    t = (means[a] - means[b]) / np.sqrt((n - 1) @ variances / df * (1 / n[a] + 1 / n[b]))
    method = call.choice("p.adjust.method", "holm bonferroni BH fdr none")
    p = np.full((len(n) - 1,) * 2, np.nan)
    p[a - 1, b] = call.cell.apply("p.adjust", vector(two_sided_p(t, df)), vector(method)).data
    frame = pd.DataFrame(p, levels[1:], levels[:-1])
    title, notes = "P-values of pairwise t tests", [f"Pooled variance. Adjustment: {method}."]
    return Rich(
        table(frame, call.call.label, title=title, notes=notes), record({"p.value": to_r(frame)})
    )
