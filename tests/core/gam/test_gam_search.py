import numpy as np
import pandas as pd
import pytest
import scipy.stats

from nbglm import gam
from nbglm.core.catalogue import make_family
from nbglm.core.gam.criteria import Criterion
from nbglm.core.gam.trust_region import constrained_step
from nbglm.core.response import Response
from tests.support import answers, assert_close

DATA = pd.DataFrame(answers("gam")["data"])
MIXED = "size ~ s(x2) + te(x0, x1) + s(id, bs='re')"


@pytest.mark.parametrize("hessian", [[[3, 1], [1, 2]], [[1, 2], [2, -1]], [[0, 0], [0, 0]]])
@pytest.mark.parametrize("radius", [0.1, 5])
def test_step_is_the_best_in_the_region(hessian, radius):
    gradient, hessian = np.array([1.0, -2.0]), np.array(hessian, dtype=float)
    step = constrained_step(gradient, hessian, radius)
    grid = np.mgrid[-1:1:201j, -1:1:201j].reshape(2, -1).T
    steps = np.vstack([step, radius * grid[np.hypot(*grid.T) <= 1]])
    values = steps @ gradient + ((steps @ hessian) * steps).sum(axis=1) / 2
    assert np.linalg.norm(step) <= 1.01 * radius
    assert values[0] <= values[1:].min() + 1e-9


@pytest.mark.parametrize(
    ("method", "scale"), [("GCV", None), ("UBRE", 2.0), ("REML", None), ("REML", 2.0), ("ML", None)]
)
def test_a_scan_gives_the_scores_of_refits(method, scale):
    prepared = gam("y ~ s(x2) + te(x0, x1)", DATA)._model.prepared
    rows, penalties = prepared.rows, prepared.penalties
    problem = rows.problem
    criterion = Criterion(rows, penalties, problem.family, problem.response, method, scale, 1.3)
    parameters = np.r_[np.log(prepared.sp), [0.0] * criterion.free_scale]
    point = criterion.at(parameters, prepared.start).with_best_scale()
    for j, members in enumerate(penalties.membership.T > 0):
        logs, heights = point.scan(members)
        changes = np.outer(logs[::5], np.arange(parameters.size) == j)
        scores = np.array([point.moved_to(parameters + c).with_best_scale().score for c in changes])
        gains = (scores - point.score) / point.unit
        if method == "GCV":
            gains = len(DATA) / 2 * np.log(scores / point.score)
        assert_close(heights[::5], gains, atol=1e-6)


@pytest.mark.parametrize(("family", "method"), [("gaussian", "GCV"), ("poisson", "UBRE")])
def test_the_lowest_of_several_minima_is_found(family, method):
    several = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x = rng.random(80)
        data = {"x": x, "y": rng.poisson(np.exp(2 + x + 0.2 * np.sin(25 * x)))}
        fit = gam("y ~ s(x, k = 15)", data, family, method=method)
        scores = np.array([fit.update(sp=[sp]).score for sp in np.exp(np.arange(-14.0, 12))])
        several += (
            np.count_nonzero(np.diff(np.sign(np.diff(np.r_[np.inf, scores, np.inf]))) > 0) > 1
        )
        assert fit.score <= scores.min() + 1e-6
    assert several >= 2


def test_an_infinite_smoothing_parameter_takes_few_steps():
    fit = gam("b ~ s(x1) + s(x2) + s(x3)", DATA, "binomial", method="REML")
    assert fit.edf.min() == pytest.approx(1, abs=1e-4)
    assert fit.iterations <= 7


def test_gcv_stays_short_of_its_pole():
    fit = gam("y ~ s(x0, k = 14) + s(x2, k = 14)", DATA[:30], gamma=2.5)
    assert 2.5 * (30 - fit.df_residual) < 30


@pytest.mark.parametrize("method", ["GCV.Cp", "REML", "ML"])
@pytest.mark.parametrize(
    ("family", "link"), [("gaussian", "identity"), ("Gamma", "inverse"), ("quasipoisson", "log")]
)
def test_fits_follow_the_units_of_the_data(family, link, method):
    fit = gam(MIXED, DATA, family, link=link, method=method)
    for c in (1e-8, 1e8):
        data = DATA.assign(size=DATA["size"] * c, x2=DATA["x2"] / c, x0=DATA["x0"] * c)
        other = fit.update(data=data)
        assert_close(other.fitted / c, fit.fitted, rtol=1e-4)
        assert_close(other.tidy().iloc[:, 1:], fit.tidy().iloc[:, 1:], rtol=1e-3, atol=1e-3)


def test_side_conditions_ignore_the_units_of_a_by_variable():
    fit = gam("y ~ s(x2, by = w) + te(x2, x1, by = w)", DATA, method="REML")
    assert_close(fit.update(data=DATA.assign(w=DATA["w"] * 1e-8)).fitted, fit.fitted, rtol=1e-4)


@pytest.mark.parametrize("method", ["GCV.Cp", "REML"])
@pytest.mark.parametrize("mean", [1e9, 1e12])
def test_a_large_mean_costs_only_its_own_rounding(method, mean):
    far = DATA.assign(y=DATA["y"] + mean, x2=1000 * DATA["x2"] + mean)
    fit = gam("y ~ s(x2) + s(x1)", far, method=method)
    near = fit.update(data=far.assign(y=far["y"] - mean, x2=far["x2"] - mean))
    assert not fit.warnings
    assert_close(fit.fitted - mean, near.fitted, rtol=0, atol=1e-5 + 10 * np.spacing(mean))


@pytest.mark.parametrize(("mean", "theta"), [(1e8, 3e6), (1e12, 1e9), (1e8, 0.5)])
def test_theta_has_no_cap(mean, theta):
    rng = np.random.default_rng(0)
    x = rng.random(400)
    y = rng.poisson(rng.gamma(theta, mean * np.exp(x) / theta))
    fit = gam("y ~ s(x)", {"x": x, "y": y}, "negative_binomial")
    assert fit.theta == pytest.approx(theta, rel=0.2)  # The standard error is 7%.


def test_counts_with_no_extra_variance_give_the_poisson_fit():
    data = DATA.assign(y=np.round(np.exp(3 + np.sin(5 * DATA["x2"]))))
    fit = gam("y ~ s(x2)", data, "negative_binomial")
    plain = gam("y ~ s(x2)", data, "poisson", method="REML")
    assert_close([*fit.edf, fit.score], [*plain.edf, plain.score], rtol=1e-5)


def test_saturated_likelihoods():
    y, weights = np.array([0.0, 1, 7, 29, 31, 400]), np.array([1, 2, 0.5, 1, 3, 1])
    counts = make_family("nb", "log", theta=12.0)
    exact = weights @ scipy.stats.nbinom.logpmf(y, 12, 12 / (12 + y))
    assert_close(counts.saturated(Response(y, weights), 1.0).sum(), exact, rtol=1e-11)
    shape = weights / 0.04
    exact = scipy.stats.gamma.logpdf(y + 1, shape, scale=(y + 1) / shape).sum()
    found = make_family("Gamma", "log").saturated(Response(y + 1, weights), 0.04).sum()
    assert_close(found, exact, rtol=1e-11)


def test_reference_df_does_not_depend_on_the_smoothing_parameter():
    fit = gam("y ~ te(x2, g, bs = c('cr', 're'))", DATA)
    for sp in ([1, 1], [1e14, 1], [1, 1e14]):
        assert fit.update(sp=sp).tidy()["ref_df"].tolist() == [14]


def test_a_valley_that_separates_the_rows_is_passed_over():
    rng = np.random.default_rng(3)
    x, z, u = rng.random((3, 60))
    data = {"x": x, "z": z, "y": u < 1 / (1 + np.exp(-3 * np.sin(6 * x)))}
    fit = gam("y ~ s(x) + s(z)", data, "binomial")
    assert not fit.warnings


@pytest.mark.filterwarnings("ignore::nbglm.errors.NbglmWarning")  # The maximum is at an edge.
def test_a_start_is_found_where_the_constant_fit_is_out_of_range():
    x, drop = np.linspace(0, 1, 120), -30.0 * (np.arange(120) % 10 == 0)
    data = {"x": x, "drop": drop, "y": np.round(4 + 2 * np.sin(5 * x))}
    fit = gam("y ~ s(x, k = 5) + offset(drop)", data, "poisson", link="identity")
    assert fit.fitted.min() > 0
