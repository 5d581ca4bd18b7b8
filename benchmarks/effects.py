"""The processor time of `marginal_effects` on a million rows, as a multiple of the fit's.

Run it with ``OPENBLAS_NUM_THREADS=1 python -m benchmarks.effects``.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from nbglm import glm, lm

ROWS = 1_000_000
FORMULAS = (
    "y ~ x0 + x1 + x2 + x3 + x4 + x5 + x6 + x7 + z + five",
    "y ~ ns(x0, 4) + log(z) * five + x1",
    "y ~ x0 + x1 + fifty",
)


def seconds(work: Callable[[], object]) -> float:
    """Return the least of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    rng = np.random.default_rng(0)
    data = pd.DataFrame({f"x{j}": rng.normal(size=ROWS) for j in range(8)})
    data["z"] = rng.lognormal(size=ROWS)
    data["five"] = rng.choice(list("abcde"), ROWS)
    data["fifty"] = pd.Categorical(rng.integers(0, 50, ROWS))
    data["y"] = 1.0 * (rng.logistic(size=ROWS) < data["x0"] + np.log(data["z"]))
    print("| Model | Formula | Fit (s) | Effects (s) | Ratio |\n|---|---|---|---|---|")
    for formula in FORMULAS:
        for name, fit in (
            ("logistic", partial(glm, formula, data, "binomial")),
            ("linear", partial(lm, formula, data)),
        ):
            own, effects = seconds(fit), seconds(fit().marginal_effects)
            print(f"| {name} | `{formula}` | {own:.2f} | {effects:.2f} | {effects / own:.1f} |")


if __name__ == "__main__":
    main()
