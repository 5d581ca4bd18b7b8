"""The data, models and resamples of tests/oracle/resampling.R."""

import numpy as np
import pandas as pd

from nbglm import gam, glm, lm
from tests.support import answers, assert_close

R = answers("resampling")
DATA = pd.DataFrame(R["data"])
INTERVALS = ["percentile", "pivotal", "studentized", "normal", "bca"]

MODELS = {
    "weighted": lambda d: lm("y ~ x + g + offset(z)", d, weights="w"),
    "logit": lambda d: glm("hit ~ x + z", d, "binomial"),
    "grouped": lambda d: glm("cbind(k, size - k) ~ x + g", d, "binomial", link="probit"),
    "rate": lambda d: glm("count ~ x", d, "poisson", offset=np.log(d["size"].to_numpy())),
    "quasi": lambda d: glm("count ~ x + g", d, "quasipoisson", weights="w"),
    "gamma": lambda d: glm("time ~ x", d, "Gamma"),
    "gamma_log": lambda d: glm("time ~ x + z", d, "Gamma", link="log", weights="w", tol=1e-12),
    "negative_binomial": lambda d: glm("count ~ x + offset(log(size))", d, "negative_binomial"),
    "firth": lambda d: glm("hit ~ x + g", d, "binomial", method="firth"),
    "spline": lambda d: lm("y ~ ns(x, df = 4) + scale(z)", d, weights=d["w"].to_numpy()),
    "gam": lambda d: gam("y ~ s(x) + g", d, method="REML"),
}


def resamples(n, count=199):
    state, rows = 1, []
    for _ in range(n * count):
        state = state * 48271 % 2147483647
        rows.append(state % n)
    return np.reshape(rows, (count, n))


def assert_as_boot(boot, want, atol=1e-9):
    for method in INTERVALS:
        # Like R's by default, a GLM's standard errors come from the step before its last.
        slack = 5 if method == "studentized" else 1
        assert_close(boot.confint(method, level=0.9), want[method], atol=slack * atol)
    for name in ("se", "bias", "vcov"):
        assert_close(getattr(boot, name), want[name], atol=atol)
