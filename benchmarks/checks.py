"""How often `check()` flags a true model, and how often it finds a planted fault.

Run ``python -m benchmarks.checks [--repeats N] [CASE ...]``.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import nbglm

SHAPE, ROWS = "Shape of the predictors", "Unusual rows"
FAULTS = {"square": SHAPE, "overdispersion": "Dispersion", "outlier": ROWS}


def _normal(eta: Any, rng: np.random.Generator, fault: str) -> Any:
    y = eta + rng.normal(size=len(eta))
    y[0] = eta[0] + 6 if fault == "outlier" else y[0]
    return y


def _counts(eta: Any, rng: np.random.Generator, fault: str, theta: float | None = None) -> Any:
    mu = np.exp(1 + eta / 2)
    theta = 3 if fault == "overdispersion" else theta
    y = rng.poisson(mu if theta is None else rng.gamma(theta, mu / theta))
    y[0] = round(5 * mu[0] + 10 + 20 * bool(theta)) if fault == "outlier" else y[0]
    return y


def _shares(eta: Any, rng: np.random.Generator, fault: str, trials: int = 1) -> Any:
    eta = eta + rng.normal(0, 0.7, len(eta)) * (fault == "overdispersion")
    return rng.binomial(trials, 1 / (1 + np.exp(-eta)))


def _gamma(eta: Any, rng: np.random.Generator, fault: str) -> Any:
    y = rng.gamma(5, np.exp(eta / 2) / 5)
    y[0] = 8 * np.exp(eta[0] / 2) if fault == "outlier" else y[0]
    return y


def _in_groups(draw: Callable[..., Any]) -> Callable[..., Any]:
    return lambda eta, rng, fault: draw(eta + np.resize(rng.normal(size=10), len(eta)), rng, fault)


def _inflated(eta: Any, rng: np.random.Generator, fault: str) -> Any:
    kept = rng.random(len(eta)) > 0.3
    kept[0] |= fault == "outlier"
    return _counts(eta, rng, fault) * kept


def _ordered(eta: Any, rng: np.random.Generator, fault: str) -> Any:
    return np.digitize(eta + rng.logistic(size=len(eta)), [-0.7, 0.7])


def _fitter(name: str, formula: str = "y ~ x + z", **options: Any) -> Callable[[Any], Any]:
    return lambda data: getattr(nbglm, name)(formula, data, **options)


# A way to draw the response, a way to fit it, and the faults that it can have.
CASES: dict[str, tuple[Callable[..., Any], Callable[[Any], Any], str]] = {
    "lm": (_normal, _fitter("lm"), "square outlier"),
    "rlm": (_normal, _fitter("rlm"), "square"),
    "gam": (_normal, _fitter("gam", "y ~ x + s(z)"), "square outlier"),
    "logistic": (_shares, _fitter("glm", family="binomial"), "square"),
    "binomial": (
        lambda *given: _shares(*given, trials=10),
        _fitter("glm", "cbind(y, 10 - y) ~ x + z", family="binomial"),
        "square overdispersion",
    ),
    "poisson": (_counts, _fitter("glm", family="poisson"), "square overdispersion outlier"),
    "negative_binomial": (
        lambda *given: _counts(*given, theta=3),
        _fitter("glm", family="negative_binomial"),
        "square outlier",
    ),
    "Gamma": (_gamma, _fitter("glm", family="Gamma", link="log"), "square outlier"),
    "zeroinfl": (_inflated, _fitter("zeroinfl", "y ~ x + z | 1"), "square overdispersion outlier"),
    "polr": (_ordered, _fitter("polr"), "square"),
    "lmer": (_in_groups(_normal), _fitter("lmer", "y ~ x + z + (1 | g)"), "square outlier"),
    "glmer": (
        _in_groups(_counts),
        _fitter("glmer", "y ~ x + z + (1 | g)", family="poisson"),
        "square overdispersion outlier",
    ),
}


def flags(case: str, n: int, fault: str, repeats: int) -> list[list[str]]:
    """Return the flagged panels of each simulated data set. `fault` is '' for a true model."""
    draw, fit, _ = CASES[case]
    found = []
    for seed in range(repeats):
        rng = np.random.default_rng([seed, n])
        data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
        data["g"] = np.arange(n) % 10
        eta = 0.7 * data["x"] + 0.5 * data["z"] + 0.5 * (data["x"] ** 2 - 1) * (fault == "square")
        data["y"] = draw(eta.to_numpy(), rng, fault)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", nbglm.errors.NbglmWarning)
            found.append(fit(data).check(seed=seed).flagged)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--repeats", type=int, default=200)
    options = parser.parse_args()
    print("| Model | Rows | True model: any flag | Missing square | Overdispersion | Outlier |")
    print("|---|--:|--:|--:|--:|--:|")
    for case in options.cases:
        for n in (50, 500):
            cells = [f"{np.mean([bool(f) for f in flags(case, n, '', options.repeats)]):.0%}"]
            for fault, panel in FAULTS.items():
                runs = (
                    flags(case, n, fault, options.repeats // 2) if fault in CASES[case][2] else []
                )
                cells.append(f"{np.mean([panel in f for f in runs]):.0%}" if runs else "")
            print(f"| {case} | {n} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
