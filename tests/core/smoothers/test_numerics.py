import numpy as np
import pytest
import scipy

from nbglm.core.smoothers.bands import band_to_array, inverse_band, roughness, spline_rows
from nbglm.core.smoothers.kd_tree import build_tree
from nbglm.core.smoothers.spline import knot_count
from tests.support import answers, assert_close

KNOTS = np.array([0, 0.05, 0.2, 0.21, 0.6, 0.9, 1])
T = np.linspace(0, 0.999, 23)


@pytest.mark.parametrize("derivative", range(4))
def test_b_splines_are_scipys(derivative):
    splines = scipy.interpolate.BSpline(np.pad(KNOTS, 3, "edge"), np.eye(len(KNOTS) + 2), 3)
    assert_close(spline_rows(KNOTS, T, derivative).to_array(), splines(T, derivative), atol=1e-8)


def test_the_band_of_the_inverse():
    band = spline_rows(KNOTS, T).gram(1 + T) + 1e-4 * roughness(KNOTS)
    full = np.linalg.inv(band_to_array(band))
    factor = scipy.linalg.cholesky_banded(band, lower=True)
    assert_close(band_to_array(inverse_band(factor)), np.triu(np.tril(full, 3), -3))


def test_knot_counts_are_rs():
    for distinct, count in answers("smoothers")["knot_counts"]:
        assert knot_count(distinct) == count


def test_a_surface_has_no_seams_between_cells():
    rng = np.random.default_rng(0)
    tree = build_tree(rng.uniform(size=(100, 2)), 9, [0, 1])
    at_vertices = rng.normal(size=3 * len(tree.vertices))
    for cell in np.flatnonzero(tree.children):
        below = rng.uniform(*tree.vertices[tree.corners[cell, [0, -1]]], size=(5, 2))
        below[:, tree.axes[cell]] = tree.cuts[cell]
        above = below + 1e-12 * np.eye(2)[tree.axes[cell]]
        assert_close(*(tree.blend(side).dot(at_vertices) for side in (below, above)), atol=1e-8)
