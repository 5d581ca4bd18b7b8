"""Branch and bound, against trying every subset."""

from itertools import combinations

import numpy as np
import pytest

from nbglm.core import subsets


@pytest.mark.parametrize("effect", [0, 0.3, 3])
@pytest.mark.parametrize(
    ("correlation", "forced", "count"), [(0, [], 1), (0.9, [4], 3), (1 - 1e-9, [], 2)]
)
def test_the_search_is_exact(monkeypatch, effect, correlation, forced, count):
    monkeypatch.setattr(subsets, "_SCREENED", 1)
    monkeypatch.setattr(subsets, "_BATCH_CELLS", 500)
    rng, p = np.random.default_rng(1), 10
    X = np.sqrt(correlation) * rng.normal(size=(40, 1))
    X = X + np.sqrt(1 - correlation) * rng.normal(size=(40, p))
    y = effect * X.sum(axis=1) + rng.normal(size=40)

    def rss(columns):
        return np.linalg.lstsq(X[:, columns], y, rcond=None)[1][0]

    want = []
    for size in range(1, 9):
        allowed = [c for c in combinations(range(p), size) if set(forced) <= set(c)]
        want += sorted(allowed, key=rss)[:count]
    Q, R = np.linalg.qr(X)
    assert subsets.best_subsets(R, Q.T @ y, range(1, 9), np.isin(range(p), forced), count) == want
