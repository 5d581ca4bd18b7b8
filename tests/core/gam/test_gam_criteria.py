import numpy as np
import pytest

from nbglm.core.catalogue import make_family
from nbglm.core.gam.criteria import Criterion
from nbglm.core.gam.fitting import prepare
from nbglm.core.gam.margins import Margin
from nbglm.core.gam.penalties import Block
from nbglm.core.gam.smooths import spline_smooth
from nbglm.core.irls import Problem
from nbglm.core.matrix import Matrix
from nbglm.core.response import Response
from tests.support import assert_close

FAMILIES = [("poisson", "log"), ("poisson", "sqrt"), ("Gamma", "log"), ("quasipoisson", "log")]
CASES = [(*family, method) for family in FAMILIES for method in ("REML", "ML", "GCV")]
CASES += [("poisson", "sqrt", "UBRE"), ("nb", "log", "REML"), ("nb", "sqrt", "ML")]


@pytest.mark.parametrize(("name", "link", "method"), CASES)
def test_derivatives_match_finite_differences(name, link, method):
    rng, n = np.random.default_rng(0), 80
    x = rng.random((n, 3))
    y = 1.0 + rng.negative_binomial(4, 4 / (4 + np.exp(2 + np.sin(5 * x[:, 0]) * x[:, 1])))
    curve, first = spline_smooth("s", ("a",), [Margin("s", "tp", k=6)], x[:, :1])
    surface, second = spline_smooth("te", ("b", "c"), [Margin("te", "cr", k=3)] * 2, x[:, 1:])
    blocks = [
        Block(slice(0, 1)),
        Block(slice(1, 6), curve.penalties),
        Block(slice(6, 14), surface.penalties),
    ]
    family, response = make_family(name, link), Response(y, rng.uniform(0.5, 2, n))
    problem = Problem(Matrix(n, [np.ones(n), first, second]), response, family)
    prepared = prepare(problem, blocks, np.ones(3, dtype=bool))
    scale = None if method == "GCV" else family.fixed_dispersion
    criterion = Criterion(prepared.rows, prepared.penalties, family, response, method, scale, 1.2)
    parameters = np.r_[np.log(prepared.sp), [0.5] * (name == "nb" or criterion.free_scale)]

    def at(step):
        # Fitting twice takes the coefficients to full precision.
        near = criterion.at(parameters + step, prepared.start)
        return criterion.at(parameters + step, near.mode.beta)

    gradient, hessian = at(0).derivatives
    pairs = [(at(step), at(-step)) for step in 1e-3 * np.eye(parameters.size)]
    slopes = [(high.score - low.score) / 2e-3 for high, low in pairs]
    curvatures = [(high.derivatives[0] - low.derivatives[0]) / 2e-3 for high, low in pairs]
    assert_close(gradient, slopes, rtol=1e-5, atol=1e-6 * np.abs(gradient).max())
    assert_close(hessian, curvatures, rtol=1e-4, atol=1e-5 * np.abs(hessian).max())
