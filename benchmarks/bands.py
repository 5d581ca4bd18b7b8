"""Measure the coverage and width of the smoothers' 95% bootstrap bands by seeded simulation.

    python -m benchmarks.bands [--repeats 25] [--B 59] [--rows 200] [--jobs 1]

Every smoother has its default settings. x is uniform, and the noise is normal with sd 0.3.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from itertools import product
from typing import Any

import joblib
import numpy as np
import pandas as pd

import nbglm

CURVES: dict[str, Callable[[Any], Any]] = {
    "peak": lambda x: np.sin(2 * (4 * x - 2)) + 2 * np.exp(-256 * (x - 0.5) ** 2),
    "sine": lambda x: np.sin(2 * np.pi * x),
    "line": lambda x: x,
}
FORMULAS = {
    "smooth_spline": "y ~ x",
    "loess": "y ~ x",
    "lowess": "y ~ x",
    "gam": "y ~ s(x)",
    "backfit": "y ~ s(x)",
}
SCHEMES = ["pairs", "residual", "wild", "parametric"]


def trial(curve: str, smoother: str, scheme: str, seed: int, rows: int, B: int) -> dict[str, Any]:
    """Simulate one data set, and score its bands."""
    rng, truth = np.random.default_rng(seed), CURVES[curve]
    x = rng.random(rows)
    data = {"x": x, "y": truth(x) + 0.3 * rng.standard_normal(rows)}
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        fit = getattr(nbglm, smoother)(FORMULAS[smoother], data)
        bands = fit.bootstrap(scheme, B, seed=rng).bands()
    # A term of an additive model is centred on the rows.
    target = truth(bands["x"]) - (truth(x).mean() if "s(" in FORMULAS[smoother] else 0)
    low, high = bands["simultaneous_lwr"], bands["simultaneous_upr"]
    return {
        "curve": curve,
        "smoother": smoother,
        "scheme": scheme,
        "pointwise": 100 * target.between(bands["lwr"], bands["upr"]).mean(),
        "simultaneous": 100 * target.between(low, high).all(),
        "width": (bands["upr"] - bands["lwr"]).mean(),
        "simultaneous width": (high - low).mean(),
        "fit ± 1.96 se": 100 * ((target - bands["fit"]).abs() < 1.96 * bands["se_fit"]).mean(),
        "labelled": 100 * any("variance only" in str(each.message) for each in heard),
    }


def summarise(trials: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Return each figure's mean and Monte Carlo error."""
    groups = trials.groupby(by, sort=False)
    means, errors = groups.mean(numeric_only=True), groups.sem(numeric_only=True)
    table = {}
    for name in means:
        shown = "{:.3f}" if "width" in name else "{:.1f}"
        table[name] = means[name].map(shown.format) + " ± " + errors[name].map(shown.format)
    return pd.DataFrame(table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"repeats": 25, "B": 59, "rows": 200, "jobs": 1}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    for name, known in {"curves": CURVES, "smoothers": FORMULAS, "schemes": SCHEMES}.items():
        parser.add_argument(f"--{name}", nargs="+", choices=list(known), default=list(known))
    options = parser.parse_args()
    cells = product(options.curves, options.smoothers, options.schemes, range(options.repeats))
    trials = pd.DataFrame(
        joblib.Parallel(options.jobs)(
            joblib.delayed(trial)(*cell[:3], seed, options.rows, options.B)
            for seed, cell in enumerate(cells)
        )
    )
    for by in (["curve", "smoother"], ["curve", "scheme"], ["smoother", "scheme"]):
        print(summarise(trials, by).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
