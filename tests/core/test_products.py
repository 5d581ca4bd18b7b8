import numpy as np
import pytest
from numpy.testing import assert_allclose

from nbglm.core.matrix import Coded, Matrix
from nbglm.core.products import by_strips, symmetric_product


@pytest.mark.parametrize("product", [by_strips, symmetric_product])
@pytest.mark.parametrize("p", [1, 2, 9, 10, 22, 130])
@pytest.mark.parametrize("n", [1488, 2001])
def test_a_product_by_strips_is_the_plain_one(product, p, n):
    rng = np.random.default_rng(p)
    X, w = rng.normal(size=(p, n)), rng.normal(size=n)
    for left, right in (X, X), (X * w, X), (np.asfortranarray(X * w), X):
        assert_allclose(product(left, right), left @ right.T, rtol=0, atol=1e-10)


@pytest.mark.parametrize("lowest_weight", [0, -1])
@pytest.mark.parametrize("n_numeric", [0, 3])
def test_wide_factors_are_crossed_as_if_they_were_dense(lowest_weight, n_numeric):
    rng, n = np.random.default_rng(1), 70_001
    codes, others = rng.integers(0, 12, n).astype(np.int8), rng.integers(0, 9, n)
    coding = rng.normal(size=(12, 11))
    factors = [
        Coded(codes, coding),
        Coded(codes, coding, rng.normal(size=n)),
        Coded(others, np.eye(9), rng.normal(size=n)),
    ]
    X = Matrix(n, [factors[0], *rng.normal(size=(n_numeric, n)), *factors[1:]])
    w, dense = rng.uniform(lowest_weight, 1, n) * (rng.random(n) > 0.1), X.to_array()
    assert_allclose(X.gram(w), (dense.T * w) @ dense, rtol=0, atol=1e-7)
