import numpy as np
import pandas as pd
import pytest

from nbglm import anova, datasets, lm, loess, lowess
from nbglm.core import blocks
from nbglm.errors import FitWarning, NbglmError
from tests.support import answers, assert_close

R = answers("smoothers")
D, NEW = pd.DataFrame(R["data"]), pd.DataFrame(R["new"])


@pytest.mark.parametrize("case", R["loesses"], ids=lambda c: f"{c['formula']} {c['options']}")
def test_loess_agrees_with_r(case):
    fit = loess(case["formula"], D, **dict(case["options"]))
    assert_close(fit.fitted.iloc[R["rows"]], case["fitted"])
    assert_close(fit.df, case["trace"])
    # The constants of R's approximation to the deltas were measured, to about four digits.
    figures = [fit.enp, fit.one_delta, fit.two_delta, fit.sigma, fit.df_residual]
    assert_close(figures, case["figures"], 1e-4)
    predicted = fit.predict(NEW, se_fit=True)
    assert_close(predicted["fit"], case["fit"])
    assert_close(predicted["se_fit"] / fit.sigma, np.divide(case["se"], case["figures"][3]))


@pytest.mark.parametrize("case", R["lowesses"], ids=lambda c: f"{c['x']} {c['options']}")
def test_lowess_agrees_with_r(case):
    assert_close(lowess(D[case["x"]], D["y"], **case["options"]).fitted[R["rows"]], case["fitted"])


def test_summary_text_is_rs():
    fit = loess("mpg ~ wt + hp", datasets.load("mtcars"), family="symmetric")
    got = [line.split() for line in str(fit.summary()).splitlines()[2:]]
    want = [line.split() for line in R["loess_text"][2:]]
    assert_close(float(got.pop(3)[-1]), float(want.pop(3)[-1]), 3e-4)
    assert got == want


def test_anova_agrees_with_r():
    table = anova(loess("y ~ a", D, span=0.9), loess("y ~ a", D, span=0.3)).to_frame()
    assert_close(table.iloc[1], R["loess_anova"], 1e-3, 0)


def test_a_larger_loess_that_fits_worse_gets_no_test():
    table = anova(loess("y ~ a", D, span=0.6), loess("y ~ e", D, span=0.2)).to_frame()
    assert table["Pr(>F)"].isna().all()


def test_an_endless_span_is_least_squares():
    fit = loess("y ~ a + b", D, span=1e9, degree=1, statistics="exact", weights="w")
    line = lm("y ~ a + b", D, weights="w")
    assert_close(fit.predict(NEW), line.predict(NEW))
    assert_close(fit.hat, line.hat)


def test_only_a_direct_surface_extrapolates():
    with pytest.warns(FitWarning, match='surface="direct"'):
        assert loess("y ~ a", D).predict([5, 11]).isna().tolist() == [False, True]
    assert_close(loess("I(a^2) ~ a", D, surface="direct").predict([11]), 121)
    with pytest.warns(FitWarning, match="units"):
        assert loess("y ~ a", D, surface="direct").predict([1e200]).isna().all()


def test_lowess_moments_are_those_of_its_matrix():
    x = D["c"][:30]
    fit = lowess(x, D["y"][:30], f=0.4, iterations=0, delta=0.3)
    L = np.column_stack([lowess(x, e, f=0.4, iterations=0, delta=0.3).fitted for e in np.eye(30)])
    assert_close(fit.hat, np.diag(L))
    assert_close(fit.predict(se_fit=True)["se_fit"], fit.sigma * np.linalg.norm(L, axis=1))
    assert_close(fit.df_residual, np.sum((np.eye(30) - L) ** 2))


def test_robust_fits_ignore_an_outlier():
    spoilt = D.assign(y=D["a"] + np.sin(np.arange(len(D))) / 10 + 50 * (D.index == 7))
    for fit in (loess("y ~ a", spoilt, family="symmetric"), lowess("y ~ a", spoilt)):
        assert fit.robustness[7] == 0
        assert_close(fit.fitted, D["a"], 0, 0.1)
        assert fit.sigma < 0.15


def test_too_few_distinct_neighbours_are_said():
    with pytest.warns(FitWarning, match="pseudoinverse"):
        loess("y ~ tied", D, span=0.25)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ a", {"span": 0.02}, "at least 0.05"),
        ("y ~ a", {"span": 0}, "above 0"),
        ("y ~ a", {"degree": 3}, "from 0 to 2"),
        ("y ~ a", {"family": "binomial"}, "symmetric"),
        ("y ~ a + g", {}, "needs numbers"),
        ("g ~ a", {}, "numeric response"),
        ("y ~ 1", {}, "one to 4"),
        ("y ~ a + b + c + e + w", {}, "one to 4"),
        ("y ~ a + I(0 * b)", {}, "constant"),
        ("y ~ a + offset(b)", {}, "no offset"),
        ("y ~ a + b", {"parametric": "z"}, "choices"),
        ("y ~ a + b", {"parametric": ["a", "b"]}, "Use lm"),
        ("y ~ as.numeric(a > 5)", {"span": 0.2}, "larger span"),
    ],
)
def test_bad_input(formula, options, words):
    with pytest.raises(NbglmError, match=words):
        loess(formula, D, **options)


@pytest.mark.parametrize("smoother", [loess, lowess])
def test_spans_shared_among_threads_give_the_same_path(smoother, monkeypatch):
    model = smoother("dist ~ speed", datasets.load("cars"))._model
    alone = model.smoothness_path("speed")
    monkeypatch.setattr(blocks, "_THREADS_FROM_ROWS", 10)
    shared = model.smoothness_path("speed")
    assert (shared.current, shared.optimum) == (alone.current, alone.optimum)
    for ours, due in zip(shared.settings, alone.settings, strict=True):
        assert_close([ours.df, *ours.values, *ours.se], [due.df, *due.values, *due.se])
