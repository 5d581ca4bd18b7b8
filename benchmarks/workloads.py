"""The workloads: what each contestant runs, and the ratios that nbglm aims for.

A contestant goes from a data frame to estimates with their standard errors, and returns numbers
by which its answer is compared with nbglm's. A string is R code, with the frame as `d` and the
number of threads that nbglm may use as `threads`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import nbglm
from benchmarks import data

Contestant = Callable[[Any], Any] | str


@dataclass(frozen=True)
class Peer:
    """A contestant beside nbglm.

    Attributes
    ----------
    target : the peer's time over nbglm's
    tolerance : relative to the largest number; None if the peer does another job, as a yardstick
    prepare : turns the frame into what the peer takes, before the clock starts
    rows : its number of rows, if that is not the workload's
    """

    name: str
    run: Contestant
    target: float | None = None
    tolerance: float | None = 1e-4
    prepare: Callable[[pd.DataFrame], Any] | None = None
    rows: int | None = None


@dataclass(frozen=True)
class Workload:
    """A job and its peers.

    Attributes
    ----------
    scales : whether nbglm is also timed at ten times the rows
    growth : the most that its time should then grow
    prepare : turns the frame into what nbglm takes, before the clock starts
    """

    title: str
    data: Callable[[int], pd.DataFrame]
    rows: int
    ours: Callable[[Any], Any]
    peers: list[Peer] = field(default_factory=list)
    scales: bool = False
    growth: float | None = None
    prepare: Callable[[pd.DataFrame], Any] | None = None


def sum_of(count: int, pattern: str = "x{}") -> str:
    return " + ".join(pattern.format(j) for j in range(1, count + 1))


SMALL = "y ~ gre + gpa + factor(rank)"
WIDE = f"y ~ {sum_of(20)}"
COUNTS = f"y ~ {sum_of(5)} + g"
SMOOTHS = f"y ~ {sum_of(4, 's(x{})')}"


def our_glm(formula: str, family: str, d: pd.DataFrame) -> Any:
    fit = nbglm.glm(formula, d, family)
    return fit.coef, fit.se


def our_summary(d: pd.DataFrame) -> Any:
    table = nbglm.glm(SMALL, d, "binomial").summary().to_frame().to_numpy()
    return table[:, 0], table[:, 1]


def r_glm(formula: str, family: str) -> str:
    return f"coef(summary(glm({formula}, {family}, d)))[, 1:2]"


def glum(formula: str, family: str, d: pd.DataFrame) -> Any:
    from glum import GeneralizedLinearRegressor

    plain = {"drop_first": True, "robust": False, "expected_information": True}
    fit = GeneralizedLinearRegressor(family=family, alpha=0, formula=formula, **plain)
    # Asking afterwards would build the model matrix twice. This way it estimates the dispersion,
    # which is within a few thousandths of 1.
    fit.fit(d, store_covariance_matrix=True)
    return [fit.intercept_, *fit.coef_], np.sqrt(np.diag(fit.covariance_matrix_))


def statsmodels(formula: str, d: pd.DataFrame) -> Any:
    import statsmodels.api as sm

    fit = sm.GLM.from_formula(formula, d, family=sm.families.Binomial()).fit()
    # Its factors come first.
    order = sorted(fit.params.index, key=lambda name: name.startswith("C("))
    if len(d) < 1000:
        fit.summary()
    return fit.params[order], fit.bse[order]


def to_polars(d: pd.DataFrame) -> Any:
    import polars

    return polars.from_pandas(d)


def rustystats(d: Any) -> Any:
    import rustystats

    terms = {name: {"type": "linear"} for name in d.columns if name != "y"}
    fit = rustystats.glm_dict("y", terms, d, family="binomial").fit()
    return fit.params, fit.bse()


def floor_inputs(d: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the fit's dense model matrix, its linear predictor and its number of iterations."""
    fit = nbglm.glm(WIDE, d, "binomial")
    X = np.asfortranarray(np.column_stack([np.ones(len(d)), d.drop(columns="y")]))
    return X, X @ fit.coef.to_numpy(), fit.iterations


def floor(inputs: tuple[np.ndarray, np.ndarray, int]) -> Any:
    """Do what no Newton fit can avoid, with BLAS on all of its threads, and nothing else."""
    X, eta, iterations = inputs
    for _ in range(iterations):
        X.T @ X
        np.exp(eta)
    return []


def our_gam(d: pd.DataFrame, discrete: bool = False) -> Any:
    fit = nbglm.gam(SMOOTHS, d, "binomial", method="REML", discrete=discrete)
    assert fit.se.notna().all()
    return fit.fitted.to_numpy()[:200]


def r_gam(call: str, method: str) -> str:
    return f"fitted(mgcv::{call}({SMOOTHS}, binomial, d, {method}))[1:200]"


def mgcv_rust(d: pd.DataFrame) -> Any:
    from mgcv_rust import Gam

    names = ["x1", "x2", "x3", "x4"]
    fit = Gam(predictors=names, family="binomial", method="REML")
    fit.fit(d[names], d["y"].astype(float))
    fit.get_vcov()
    return fit.predict(d[names].head(200))


def our_loess(d: pd.DataFrame) -> Any:
    fit = nbglm.loess("y ~ x", d)
    assert fit.sigma > 0  # R's fit includes this, and the trace of the smoother that it needs
    return fit.fitted.to_numpy()[:200]


def our_bootstrap(fit: Callable[[pd.DataFrame], Any], B: int, d: pd.DataFrame) -> Any:
    result = fit(d).bootstrap("pairs", B=B, seed=1)
    return result.se / result.estimate.abs()


def explore(smoother: Callable[..., Any], d: pd.DataFrame) -> Any:
    smoother(d["x"], d["y"]).explore()
    return []


def to_csv(d: pd.DataFrame) -> Path:
    """Write a file in the contestant's own folder, which is removed when it ends."""
    path = Path("table.csv")
    d.to_csv(path, index=False)
    return path


def read(reader: Callable[[Path], pd.DataFrame], path: Path) -> Any:
    return reader(path).tail(100).select_dtypes("number")


def r_bootstrap(fit: str, B: int) -> str:
    return f"b <- car::Boot({fit}, R = {B}); apply(b$t, 2, sd) / abs(b$t0)"


_MGCV = r_gam("gam", "method = 'REML'")
# mgcv-rust has cubic, not thin plate, splines, so its curves are near mgcv's but not the same.
_MGCV_RUST = Peer("mgcv-rust", mgcv_rust, tolerance=0.05)
_MONTE_CARLO = 0.1

WORKLOADS = {
    "small": Workload(
        "Logistic, 400 rows, 6 coefficients, with summary",
        data.admissions,
        400,
        our_summary,
        [
            Peer("R", r_glm(SMALL, "binomial"), 1, 1e-9),
            Peer("statsmodels", partial(statsmodels, SMALL.replace("factor", "C"))),
        ],
    ),
    "logistic": Workload(
        "Logistic, 1,000,000 × 20",
        data.logistic,
        1_000_000,
        partial(our_glm, WIDE, "binomial"),
        [
            Peer("glum", partial(glum, WIDE, "binomial"), 4, 1e-3),
            Peer("rustystats", rustystats, 2, prepare=to_polars),
            Peer("bare `X.T @ X` and `exp`", floor, 1 / 1.5, None, floor_inputs),
            Peer("R", r_glm(WIDE, "binomial"), tolerance=1e-9),
            Peer("statsmodels", partial(statsmodels, WIDE)),
        ],
        scales=True,
    ),
    "poisson": Workload(
        "Poisson, 500,000 rows, 5 numeric and a 200-level factor",
        data.poisson,
        500_000,
        partial(our_glm, COUNTS, "poisson"),
        [
            Peer("glum", partial(glum, COUNTS, "poisson"), 6, 1e-3),
            Peer("R", r_glm(COUNTS, "poisson"), tolerance=1e-9),
        ],
        scales=True,
    ),
    "gam": Workload(
        "Logistic GAM, four smooths, REML, 2,000 rows",
        data.additive,
        2_000,
        our_gam,
        [Peer("mgcv gam", _MGCV, 10), _MGCV_RUST],
    ),
    "gam-large": Workload(
        "Logistic GAM, 100,000 rows",
        data.additive,
        100_000,
        our_gam,
        [Peer("mgcv gam", _MGCV, 15), _MGCV_RUST],
        scales=True,
    ),
    "gam-discrete": Workload(
        "The same, with discrete=True",
        data.additive,
        100_000,
        partial(our_gam, discrete=True),
        # Each rounds the predictors in its own way.
        [Peer("mgcv bam", r_gam("bam", "discrete = TRUE, nthreads = threads"), 1, 0.01)],
        scales=True,
    ),
    "spline": Workload(
        "Smoothing spline by GCV, 100,000 points",
        data.curve,
        100_000,
        lambda d: nbglm.smooth_spline(d["x"], d["y"]).predict(np.arange(1, 10)),
        [Peer("R", "predict(smooth.spline(d$x, d$y), 1:9)$y", 5, 1e-3)],
        scales=True,
    ),
    "loess": Workload(
        "loess, 10,000 points",
        data.curve,
        10_000,
        our_loess,
        [Peer("R", "fitted(loess(y ~ x, d))[1:200]", 2)],
        scales=True,
    ),
    "boot-glm": Workload(
        "Pairs bootstrap, logistic, 400 rows, B = 2,000",
        data.admissions,
        400,
        partial(our_bootstrap, lambda d: nbglm.glm(SMALL, d, "binomial"), 2000),
        [Peer("car::Boot", r_bootstrap(f"glm({SMALL}, binomial, d)", 2000), 60, _MONTE_CARLO)],
    ),
    "boot-lm": Workload(
        "Pairs bootstrap, lm, 50 rows, B = 1,000",
        data.curve,
        50,
        partial(our_bootstrap, lambda d: nbglm.lm("y ~ x", d), 1000),
        [Peer("car::Boot", r_bootstrap("lm(y ~ x, d)", 1000), 100, _MONTE_CARLO)],
    ),
    "boot-glm-large": Workload(
        "Pairs bootstrap, logistic, 20,000 rows, B = 200",
        data.admissions,
        20_000,
        partial(our_bootstrap, lambda d: nbglm.glm(SMALL, d, "binomial"), 200),
        scales=True,
        growth=11,
    ),
    "boot-lm-large": Workload(
        "Pairs bootstrap, lm, 20,000 rows, B = 1,000",
        data.curve,
        20_000,
        partial(our_bootstrap, lambda d: nbglm.lm("y ~ x", d), 1000),
        scales=True,
        growth=11,
    ),
    "lowess-explore": Workload(
        "`lowess(...).explore()`, 200,000 points",
        data.curve,
        200_000,
        partial(explore, nbglm.lowess),
        [
            Peer(
                "our spline's, on 1,000,000",
                partial(explore, nbglm.smooth_spline),
                1,
                None,
                rows=10**6,
            )
        ],
    ),
    "csv": Workload(
        "`read_table`, a clean CSV of 1,000,000 × 8",
        data.records,
        1_000_000,
        partial(read, nbglm.read_table),
        [Peer("`pandas.read_csv`", partial(read, pd.read_csv), 1, 1e-12, to_csv)],
        prepare=to_csv,
    ),
    "subsets": Workload(
        "Best subsets, 30 correlated predictors, 500 rows",
        data.correlated,
        500,
        lambda d: nbglm.best_subsets("y ~ .", d).to_frame()["rss"],
        [Peer("leaps", "summary(leaps::regsubsets(y ~ ., d, nvmax = 30))$rss", 1 / 20, 1e-9)],
    ),
}
