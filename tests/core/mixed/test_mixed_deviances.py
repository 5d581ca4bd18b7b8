"""The mixed models' criteria, against dense algebra, exact integrals and finite differences."""

import numpy as np
import pytest
import scipy

from nbglm.core.catalogue import make_family
from nbglm.core.mixed import system as systems
from nbglm.core.mixed.gaussian import GaussianDeviance
from nbglm.core.mixed.laplace import LaplaceDeviance
from nbglm.core.mixed.layout import Effects, Layout
from nbglm.core.mixed.search import Point, curvature, minimise
from nbglm.core.response import Response
from tests.support import assert_close

N = 360


def design(kind):
    rng = np.random.default_rng(1)
    x, one = rng.normal(size=(N, 1)), np.ones((N, 1))
    both, row = np.hstack([one, x]), np.arange(N)
    uneven = np.minimum(row // 6, 50 + row // 40)
    terms = {
        "scalar": [(row % 20, one)],
        "slope": [(row % 20, np.hstack([both, x**2]))],
        "crossed": [(row % 20, both), (row % 7, both), (row % 3, one)],
        "sparse": [(row // 3, one), (rng.permutation(row) % 60, one)],
        "nested": [(row // 4, both), (row // 12, both), (row // 36, one)],
        "uneven": [(row // 2, one), (np.unique(uneven, return_inverse=True)[1], both)],
    }[kind]
    effects = [Effects("", str(i), c, c.max() + 1, Z) for i, (c, Z) in enumerate(terms)]
    weights = rng.integers(1, 4, N).astype(float)
    layout = Layout(effects, weights)
    return layout, both, weights, rng.normal(0.5, 0.5, len(layout.entries)), rng


KINDS = ["scalar", "slope", "crossed", "sparse", "nested", "uneven"]


def assert_gradient(criterion, x):
    steps = 1e-5 * np.eye(len(x))
    slopes = [(criterion(x + h).value - criterion(x - h).value) / 2e-5 for h in steps]
    assert_close(criterion(x).gradient, slopes, 1e-6, 1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_system_is_the_dense_one(kind, monkeypatch):
    monkeypatch.setattr(systems, "_CHUNK_CELLS", 1000)
    layout, _, weights, x, rng = design(kind)
    system = systems.System(systems.Cross(layout, weights), layout.factors(x))
    Lambda = system.times(np.eye(layout.size))
    ZL = layout.Z @ Lambda
    A = ZL.T @ (ZL * weights[:, None]) + np.eye(layout.size)
    right, inverse = rng.normal(size=(layout.size, 2)), np.linalg.inv(A)
    assert_close(system.log_det, np.linalg.slogdet(A)[1])
    assert_close(system.solve(right), inverse @ right)
    assert_close(system.row_variances(), np.diag(ZL @ inverse @ ZL.T))
    for number, block in enumerate(layout.blocks):
        whole = Lambda @ inverse @ Lambda.T
        assert_close(system.covariances(number), whole[block.slots[:, None], block.slots[None]])


def test_nested_groups_need_no_large_matrix():
    layout = design("nested")[0]
    assert (layout.n_bins, layout.width) == (10, 7)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_the_gaussian_criterion_and_its_gradient(kind, reml):
    layout, X, weights, x, rng = design(kind)
    y = rng.normal(size=N)
    deviance = GaussianDeviance(layout, np.column_stack([X, y]), weights, reml)
    ZL = layout.Z @ layout.times(layout.factors(x), np.eye(layout.size))
    V = ZL @ ZL.T + np.diag(1 / weights)
    information = X.T @ np.linalg.solve(V, X)
    errors = y - X @ np.linalg.solve(information, X.T @ np.linalg.solve(V, y))
    df = N - 2 * reml
    want = np.linalg.slogdet(V)[1] + reml * np.linalg.slogdet(information)[1]
    want += df * (1 + np.log(2 * np.pi * errors @ np.linalg.solve(V, errors) / df))
    assert_close(deviance(x).value, want)
    assert_gradient(deviance, x)
    assert_gradient(deviance.in_full, np.r_[x, 0.1, 0.2, -0.3])


FAMILIES = [
    *[("binomial", link) for link in ("logit", "probit", "cloglog", "cauchit")],
    ("poisson", "log"),
    ("negative_binomial", "log"),
]


def generalized(kind, name, link, nodes):
    layout, X, weights, x, rng = design(kind)
    family = make_family(name, link)
    y = (
        rng.binomial(weights.astype(int), 0.4) / weights
        if name == "binomial"
        else rng.poisson(2, N)
    )
    deviance = LaplaceDeviance(layout, X, Response(1.0 * y, weights), family, X[:, 1] / 9, nodes)
    return deviance, np.r_[x, [0.7] * family.estimates_theta, 0.2, -0.1]


@pytest.mark.parametrize(("name", "link"), FAMILIES)
@pytest.mark.parametrize(("kind", "nodes"), [("crossed", 1), ("nested", 1), ("scalar", 4)])
def test_the_gradient_follows_the_mode(kind, nodes, name, link):
    assert_gradient(*generalized(kind, name, link, nodes))


def test_quadrature_reaches_the_integral():
    deviance, x = generalized("scalar", "binomial", "logit", 25)
    (block,), total = deviance.layout.blocks, 0
    fixed, u = deviance.offset + deviance.X @ x[1:], np.linspace(-9, 9, 601)
    for group in range(20):
        rows = block.codes == group
        means = scipy.special.expit(fixed[rows] + np.outer(u, np.sinh(x[0]) * block.Z[0, rows]))
        misfits = np.array([deviance.family.deviance(deviance.response[rows], mu) for mu in means])
        total -= 2 * np.log(np.exp(-(misfits + u * u) / 2).sum() * 0.03 / np.sqrt(2 * np.pi))
    assert_close(deviance(x).value, total, 1e-9)


def test_the_search_leaves_a_saddle():
    def criterion(x):
        return Point(
            x, (x[0] ** 2 - 1) ** 2 + x[1] ** 2, np.array([4 * x[0] ** 3 - 4 * x[0], 2 * x[1]])
        )

    start = criterion(np.zeros(2))
    assert not curvature(criterion, start).converged
    minimum = minimise(criterion, start, np.eye(2))
    assert minimum.converged
    assert_close(np.abs(minimum.point.x), [1, 0], atol=1e-4)
