"""Data for fits by partition, and ways to cut them up."""

from itertools import pairwise

import dask.dataframe as dd
import numpy as np
import pandas as pd

from tests.support import assert_close


def simulated(n=600, seed=1):
    """Sorted by g, so that a partition lacks most of its levels."""
    rng = np.random.default_rng(seed)
    x, w = rng.normal(size=n), rng.uniform(0.5, 2, n)
    trials = np.where(np.arange(n) < n // 2, 1, rng.integers(1, 9, n))
    data = pd.DataFrame(
        {
            "x": x,
            "z": np.where(rng.random(n) < 0.05, np.nan, np.sort(rng.gamma(2, size=n))),
            "year": rng.integers(1990, 2025, n),
            "k": np.sort(rng.choice([2, 10, 30], n))[::-1],
            "g": np.sort(rng.choice(list("dBac"), n)),
            "grade": pd.Categorical(rng.choice(["lo", "mid", "hi"], n), ["lo", "mid", "hi"], True),
            "flag": rng.random(n) < 0.3,
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D"),
            "firm": rng.integers(0, 40, n),
            "w": w,
            "trials": trials,
            "hits": rng.binomial(trials, 1 / (1 + np.exp(-x))),
            "binary": rng.binomial(1, 1 / (1 + np.exp(-x))),
            "count": rng.poisson(w * np.exp(0.4 * x) * rng.gamma(2, size=n)),
            "time": rng.gamma(4, np.exp(0.3 * x)),
            "y": 5 + x + rng.normal(size=n),
        },
        index=pd.RangeIndex(n) + 100,
    )
    return data.assign(answer=np.where(data.binary, "yes", "no"))


DATA = simulated()


def cut(data, *edges):
    """A Dask frame with partitions that end at these rows. By default, some are empty or tiny."""
    edges = [0, *(edges or (0, 1, 230, 230, 410)), len(data)]
    parts = [data.iloc[a:b] for a, b in pairwise(edges)]
    return dd.from_map(lambda number: parts[number], range(len(parts)), meta=data.iloc[:0])


def assert_same(got, want, rtol=1e-6):
    """Compare two frames, series or tables, in their labels too."""
    got, want = (x if isinstance(x, pd.DataFrame) else x.to_frame() for x in (got, want))
    assert (list(got.index), list(got)) == (list(want.index), list(want))
    numeric = want.select_dtypes("number").columns
    assert_close(got[numeric], want[numeric], rtol, 1e-9)
    assert got.drop(columns=numeric).values.tolist() == want.drop(columns=numeric).values.tolist()


def assert_same_fit(got, want, rtol=1e-6):
    assert_same(got.tidy(), want.tidy(), rtol)
    assert_same(got.glance(), want.glance(), rtol)
    assert got.warnings == want.warnings
