"""Compare fits by partition with fits in memory, on the random cases that are also put to R.

python tests/oracle/compare_partitions.py [CASES] [SEED]
"""

import random
import sys
import warnings
from collections import Counter
from itertools import pairwise

import compare_fits
import compare_formulas
import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from nbglm import glm, lm
from nbglm.errors import NbglmError
from nbglm.models.partitioned import ranks, survey

# So that small data go the way that large data do.
survey._FIRST_ROWS, ranks._MOST_CELLS = 3, 8


def random_case(rng):
    if rng.random() < 0.5:
        case = compare_fits.random_case(rng)
        return case["formula"], case["data"], case["options"]
    case = compare_formulas.random_case(random.Random(int(rng.integers(2**32))))
    data = pd.DataFrame(case["data"])
    data["f"] = pd.Categorical(data["f"], ["lo", "mid", "hi", "unused"])
    data["o"] = pd.Categorical(data["o"], list("SML"), ordered=True)
    return case["formula"], data, {} if case["subset"] == "NULL" else {"subset": case["subset"]}


def attempt(formula, data, options):
    try:
        return (glm if "family" in options else lm)(formula, data, **options)
    except NbglmError as error:
        return str(error).splitlines()[0]


def figures(fit):
    glance = fit.glance().drop(columns="p_value", errors="ignore")
    return np.r_[fit.coef, fit.se, glance.iloc[0], fit.iterations]


def verdict(formula, data, options, rng):
    edges = np.sort(np.r_[0, rng.integers(0, len(data), rng.integers(6)), len(data)])
    parts = [data.iloc[a:b] for a, b in pairwise(edges)]
    frame = dd.from_map(lambda j: parts[j], range(len(parts)), meta=data.iloc[:0])
    want, got = (
        attempt(formula, data, options),
        attempt(formula, frame, options | {"engine": "dask"}),
    )
    if isinstance(got, str):
        refusal = next((s for s in ("other rows", "a condition") if s in got), got[:80])
        return "both refuse" if isinstance(want, str) else f"refused by partition: {refusal}"
    if isinstance(want, str):
        return f"refused only in memory: {want[:60]}"
    if list(got.coef.index) != list(want.coef.index):
        return "OTHER COLUMNS"
    is_troubled = [any("aliased" not in text for text in fit.warnings) for fit in (got, want)]
    if np.allclose(figures(got), figures(want), rtol=1e-6, atol=1e-9, equal_nan=True):
        starts = [[text[:14] for text in fit.warnings] for fit in (got, want)]
        return "same" if starts[0] == starts[1] else f"other warnings: {starts}"
    return "differ, and both warn" if all(is_troubled) else "OTHER NUMBERS"


def main(count=500, seed=1):
    warnings.simplefilter("ignore")
    tally = Counter()
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        formula, data, options = random_case(rng)
        with dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}):
            result = verdict(formula, data, options, rng)
        tally[result] += 1
        if result not in ("same", "both refuse") and tally[result] <= 12:
            print(f"{number}: {formula} {options}\n    {result}", flush=True)
    print(*(f"{times:5} {result}" for result, times in tally.most_common()), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
