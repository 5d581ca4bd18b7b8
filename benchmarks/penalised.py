"""Ten-fold cross-validation of the lasso's path, on the same folds as `cv.glmnet`."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import nbglm
from benchmarks.workloads import Peer, Workload


def sparse(family: str, n: int) -> pd.DataFrame:
    """Two hundred predictors with correlation 0.2 between each pair, of which twenty matter."""
    rng = np.random.default_rng(7)
    X = (2 * rng.standard_normal((200, n)) + rng.standard_normal(n)) / np.sqrt(5)
    eta = rng.normal(0, 0.4, 20) @ X[::10]
    y = rng.normal(eta) if family == "gaussian" else rng.binomial(1, 1 / (1 + np.exp(-eta)))
    return pd.DataFrame({**{f"x{j}": column for j, column in enumerate(X, start=1)}, "y": y})


def ours(family: str, d: pd.DataFrame) -> Any:
    fit = nbglm.glmnet("y ~ .", d, family, folds=np.arange(len(d)) % 10)
    return [fit.lam_min, fit.lam_1se, *fit.coef]


def workload(family: str, target: float) -> Workload:
    code = f"""
        m <- glmnet::cv.glmnet(as.matrix(d[names(d) != "y"]), d$y, family = "{family}",
                               foldid = rep_len(1:10, nrow(d)))
        c(m$lambda.min, m$lambda.1se, as.numeric(coef(m)))"""
    title = f"Ten-fold lasso path, {family}, 10,000 × 200"
    peer = Peer("R `cv.glmnet`", code, target, tolerance=1e-3)  # glmnet stops at about 1e-4
    return Workload(title, partial(sparse, family), 10_000, partial(ours, family), [peer])


WORKLOADS = {"lasso": workload("gaussian", 2), "lasso-binomial": workload("binomial", 1)}
