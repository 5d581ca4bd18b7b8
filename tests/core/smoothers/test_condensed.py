"""Lowess on many points works from nodes, and must give what the points themselves give."""

import numpy as np
import pytest

from nbglm.core.smoothers import lowess
from nbglm.core.smoothers.condensed import Condensed
from tests.support import assert_close

N = 10_000
SHAPES = {
    "uniform": lambda rng: rng.random(N),
    "skewed": lambda rng: np.exp(2 * rng.standard_normal(N)),
    "few values": lambda rng: rng.integers(7, size=N).astype(float),
    "mostly zero": lambda rng: rng.random(N) * (rng.random(N) < 0.3),
    "two bunches": lambda rng: rng.random(N) + 300 * (rng.random(N) < 0.4),
    "seconds": lambda rng: 1.7e9 + rng.integers(2001, size=N),
    "constant": lambda rng: np.ones(N),
}


def test_masses_sum_a_polynomial_as_the_points_do():
    rng = np.random.default_rng(0)
    x, v = np.sort(rng.random(20_000)), rng.standard_normal(20_000)
    condensed = Condensed(x, np.array([17, 18, 9000]), 6)
    nodes = slice(*condensed.first_node(np.array([18, 20_000])))
    total = condensed.offsets(nodes, 0.3) ** 5 @ condensed.masses(v)[nodes, 0]
    assert total == pytest.approx((x[18:] - 0.3) ** 5 @ v[18:], rel=1e-10)


@pytest.mark.parametrize("span", [0.0005, 0.02, 2 / 3, 1])
@pytest.mark.parametrize("shape", SHAPES)
def test_nodes_give_the_lines_of_the_points(monkeypatch, shape, span):
    rng = np.random.default_rng(1)
    x = SHAPES[shape](rng)
    rank = x.argsort().argsort() / N
    y = np.sin(6 * rank) + rng.standard_t(3, N) / 5 + 50 * rng.standard_normal(N) * (rank > 0.97)
    by_node = lowess.Lowess(x, 0.5, np.ptp(x) / 100).with_span(span)
    monkeypatch.setattr(lowess, "_MANY_POINTS", N + 1)
    by_point = lowess.Lowess(x, span, np.ptp(x) / 100)
    assert type(by_node._lines) is not type(by_point._lines)
    for ours, theirs in zip(by_node.robust(y, 3), by_point.robust(y, 3), strict=True):
        assert_close(ours, theirs, rtol=1e-7, atol=1e-7)
    assert_close(by_node.hat, by_point.hat, rtol=1e-7, atol=1e-10)
    assert_close(by_node.variance(x), by_point.variance(x), rtol=1e-7)
