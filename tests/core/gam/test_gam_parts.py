import numpy as np
import pytest
import scipy.interpolate
import scipy.stats

from nbglm.core.gam import thin_plate
from nbglm.core.gam.bases import CubicSpline
from nbglm.core.gam.r_sample import r_sample
from nbglm.core.gam.significance import chi_square_sum_p
from tests.support import answers, assert_close


def test_sample_is_rs():
    assert (r_sample(100_000, 2000)[[0, 1, 2, -1]] + 1).tolist() == answers("gam")["sample"]


@pytest.mark.parametrize("cyclic", [False, True])
def test_cubic_basis_interpolates_and_its_penalty_is_the_roughness(cyclic):
    knots, values = np.array([0, 0.1, 0.5, 0.6, 1]), np.array([1, -1, 2, 0.5, 1])
    exact = scipy.interpolate.CubicSpline(
        knots, values, bc_type="periodic" if cyclic else "natural"
    )
    basis, beta = CubicSpline.through(knots, cyclic=cyclic), values[: 5 - cyclic]
    x = np.arange(0.5, 10_000) / 10_000
    assert_close(basis(x[:, None]) @ beta, exact(x))
    assert_close(beta @ basis.penalties[0] @ beta, np.mean(exact(x, 2) ** 2), rtol=1e-5)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_running_sums_give_the_dense_thin_plate_answers(order):
    knots = np.sort(np.random.default_rng(0).standard_normal(300))[:, None]
    basis = thin_plate.ThinPlate.on(knots, np.zeros(1), 10, order)
    x = np.linspace(-5, 5, 50)[:, None]
    dense = thin_plate._kernel(x / basis.unit, basis.knots, order) @ basis.radial
    assert_close(basis(x)[:, :-order], dense, rtol=1e-6, atol=1e-12)
    values = np.linalg.eigvalsh(thin_plate._kernel(knots, knots, order))
    largest = np.sort(values[np.argsort(-np.abs(values))[:10]])[::-1]
    assert_close(thin_plate._leading_eigenpairs(knots, order, 10)[0], largest)


def test_a_large_thin_plate_basis_keeps_orthogonal_eigenvectors():
    knots = np.sort(np.random.default_rng(0).random(700))[:, None]
    values, vectors = thin_plate._leading_eigenpairs(knots, 2, 150)
    assert_close(vectors.T @ vectors, np.eye(150))
    assert_close(thin_plate._kernel(knots, knots, 2) @ vectors, vectors * values, atol=1e-12)


@pytest.mark.parametrize("k", [1, 2, 9, 500])
@pytest.mark.parametrize("ratio", [1e-6, 0.3, 1, 2])
def test_equal_weights_give_chi_square_and_f(k, ratio):
    weights = np.full(k, 0.4)
    statistic = ratio * weights.sum()
    assert_close(chi_square_sum_p(statistic, weights), scipy.stats.chi2.sf(ratio * k, k), 1e-6, 0)
    assert_close(chi_square_sum_p(statistic, weights, 7), scipy.stats.f.sf(ratio, k, 7), 1e-6, 0)


@pytest.mark.parametrize("statistic", [0.1, 3, 200])
def test_unequal_weights_give_the_sum_of_two_exponentials(statistic):
    exact = (2 * np.exp(-statistic / 2) - 0.5 * np.exp(-statistic / 0.5)) / 1.5
    assert_close(chi_square_sum_p(statistic, np.array([1, 1, 0.25, 0.25])), exact, 1e-8, 0)
