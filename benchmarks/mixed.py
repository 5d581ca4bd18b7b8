"""Mixed models, beside lme4. Its own data sets are read from the installed package."""

from __future__ import annotations

import io
import subprocess
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import nbglm
from benchmarks.workloads import Peer, Workload


def from_lme4(name: str, numbers: list[str], factors: list[str], rows: int) -> pd.DataFrame:
    """Read some columns in a shuffled order, so that the first rows make a sound warm-up."""
    columns = ", ".join(f"'{column}'" for column in numbers + factors)
    code = f"write.csv(data.matrix(lme4::{name}[c({columns})]), row.names = FALSE)"
    frame = pd.read_csv(io.BytesIO(subprocess.check_output(["Rscript", "-e", code])))
    for column in factors:
        frame[column] = pd.Categorical(frame[column]).rename_categories(str)
    return frame.sample(rows, random_state=1, ignore_index=True)


def verbal_aggression(rows: int) -> pd.DataFrame:
    frame = from_lme4("VerbAgg", ["r2", "Anger"], ["Gender", "btype", "situ", "id", "item"], rows)
    return frame.assign(r2=frame["r2"] - 1)


def growth(rows: int) -> pd.DataFrame:
    """Twenty rows a group, each group with its own intercept and slope."""
    rng, group = np.random.default_rng(1), np.arange(rows) // 20
    x, (a, b) = rng.normal(size=rows), rng.normal(size=(2, group[-1] + 1))[:, group]
    y = 1 + a + (0.5 + 0.2 * a + 0.4 * b) * x + rng.normal(size=rows)
    return pd.DataFrame({"y": y, "x": x, "g": pd.Categorical(group).rename_categories(str)})


def ours(function: Any, formula: str, d: pd.DataFrame) -> Any:
    table = function(formula, d).summary().to_frame().to_numpy()
    return table[:, 0], table[:, 1]


def workload(
    title: str, data: Any, rows: int, formula: str, target: float, family: str = "", **more: Any
) -> Workload:
    function = partial(nbglm.glmer, family=family) if family else nbglm.lmer
    call = f"glmer({formula}, d, {family})" if family else f"lmer({formula}, d)"
    peer = Peer("lme4", f"coef(summary(lme4::{call}))[, 1:2]", target, 2e-3)
    return Workload(title, data, rows, partial(ours, function, formula), [peer], **more)


WORKLOADS = {
    "lmer-small": workload(
        "lmer, sleepstudy, random slope, with summary",
        lambda rows: nbglm.datasets.load("sleepstudy"),
        180,
        "Reaction ~ Days + (Days | Subject)",
        1,
    ),
    "lmer-crossed": workload(
        "lmer, InstEval, 73,421 rows, 2,972 × 1,128 crossed groups",
        partial(from_lme4, "InstEval", ["y"], ["service", "dept", "s", "d"]),
        73_421,
        "y ~ service * dept + (1 | s) + (1 | d)",
        3,
    ),
    "glmer": workload(
        "glmer, VerbAgg, 7,584 binary rows, 316 × 24 crossed groups",
        verbal_aggression,
        7_584,
        "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)",
        5,
        "binomial",
    ),
    "lmer-large": workload(
        "lmer, 1,000,000 rows in 50,000 groups, random slope",
        growth,
        1_000_000,
        "y ~ x + (x | g)",
        5,
        scales=True,
    ),
}
