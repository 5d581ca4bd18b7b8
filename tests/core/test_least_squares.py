import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from nbglm.core import least_squares as module
from nbglm.core.blocks import sum_blocks
from nbglm.core.least_squares import least_squares
from nbglm.core.matrix import Coded, Matrix
from tests.support import assert_close

SIZES = [300, 70_000]


def mixed(n):
    """A matrix with every kind of part, and its dense form."""
    rng = np.random.default_rng(0)
    wide, other, narrow = (rng.integers(0, levels, n) for levels in (12, 10, 3))
    parts = [
        np.ones(n),
        Coded(wide, np.eye(12)[:, 1:]),
        rng.normal(size=(n, 2)),
        Coded(narrow, rng.normal(size=(3, 2)), rng.normal(size=n)),
        Coded(other, rng.normal(size=(10, 9)), rng.normal(size=n)),
        Coded(wide, np.eye(12), rng.normal(size=n)),
    ]
    dense = [
        part.coding[part.codes] * (1 if part.scale is None else part.scale[:, None])
        if isinstance(part, Coded)
        else part
        for part in parts
    ]
    return Matrix(n, parts), np.column_stack(dense), rng


@pytest.mark.parametrize("n", SIZES)
def test_products_equal_those_of_the_dense_matrix(n):
    X, dense, rng = mixed(n)
    beta, v = rng.normal(size=X.shape[1]), rng.normal(size=n)
    assert_close(X.to_array(), dense)
    assert_close(X @ beta, dense @ beta)
    assert_close(X.transpose_dot(v), v @ dense)
    for w in (v, v * v):
        assert_close(X.gram(w), (dense.T * w) @ dense, atol=1e-8)
    transform = rng.normal(size=(X.shape[1], 3))
    assert_close(X.row_norms(transform), ((dense @ transform) ** 2).sum(axis=1))
    rows, columns = rng.integers(0, n, n), [13, 12, 0, 5, 3, 20, 14, 30]
    assert_close(X.take_rows(rows).take_columns(columns).to_array(), dense[rows][:, columns])


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("penalised", [False, True])
def test_solution(n, penalised):
    X, dense, rng = mixed(n)
    z, w = rng.normal(size=n), rng.random(n)
    E = rng.normal(size=(4, X.shape[1])) if penalised else None
    information = (dense.T * w) @ dense + (E.T @ E if penalised else 0)
    solution = least_squares(X, z, w, E)
    assert_close(solution.beta, np.linalg.solve(information, (w * z) @ dense))
    assert_close(solution.root @ solution.root.T, np.linalg.inv(information))


@pytest.mark.parametrize("n", SIZES)
def test_the_later_of_dependent_columns_is_aliased(n):
    a, b, c, z = np.random.default_rng(1).normal(size=(4, n))
    X = Matrix(n, [np.zeros(n), a, 2 * a, b, a - b, c])
    solution = least_squares(X, z, np.ones(n))
    assert solution.kept.tolist() == [1, 3, 5]
    assert_close(solution.beta[[1, 3, 5]], np.linalg.lstsq(np.c_[a, b, c], z, rcond=None)[0])
    assert_close(X.to_array() @ solution.null_space, np.zeros((n, 3)))


@pytest.mark.parametrize("n", SIZES)
def test_a_quadratic_in_calendar_years_keeps_its_digits(n):
    rng = np.random.default_rng(2)
    t, ones = rng.integers(-10, 10, n).astype(float), np.ones(n)
    z = 3 + t / 2 + t * t / 10 + rng.normal(size=n)
    year = t + 2010
    raw = least_squares(Matrix(n, [ones, year, year**2]), z, ones)
    centred = least_squares(Matrix(n, [ones, t, t**2]), z, ones)
    assert_close(raw.beta[2], centred.beta[2], rtol=1e-9)
    assert_close(abs(raw.root[2]), abs(centred.root[2]), rtol=1e-9)


def test_a_nearly_dependent_column_is_kept_though_the_gram_matrix_cannot_tell():
    a, b = np.random.default_rng(3).normal(size=(2, 70_000))
    X = Matrix(len(a), [a, a + 1e-6 * b])
    assert_close(least_squares(X, b, np.ones(len(a))).beta, [-1e6, 1e6])


def test_a_large_tame_problem_needs_no_qr(monkeypatch):
    X, _, rng = mixed(70_000)
    monkeypatch.delattr(module, "bordered_triangle")
    aliased = X.beside(X.take_columns([3]))
    assert least_squares(aliased, rng.normal(size=70_000), np.ones(70_000)).rank == X.shape[1]


def test_the_number_of_threads_changes_no_bit():
    X, _, rng = mixed(70_000)
    w, grams = rng.random(70_000), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            grams.append(X.gram(w))
    assert np.array_equal(*grams)


def test_work_on_a_block_may_itself_work_in_blocks():
    def count(rows):
        return sum_blocks(lambda inner: inner.stop - inner.start, rows.stop - rows.start, 1000)

    assert sum_blocks(count, 500_000) == 500_000
