from dataclasses import replace

import numpy as np
import pytest

from nbglm import datasets, glm, lm
from nbglm.core.batched import BatchSolver
from nbglm.core.irls import fit_irls
from nbglm.inference.covariance import read_covariance
from tests.support import assert_close

TREES = datasets.load("trees").assign(count=lambda d: d["Volume"].round())


def solve_pairs(model, rows):
    counts = np.array([np.bincount(row, minlength=model.n) for row in rows], dtype=float)
    return BatchSolver(model.problem, model.estimate, model.dispersion).solve(counts, None, True)


@pytest.mark.parametrize(
    "family",
    ["gaussian", "gaussian(log)", "poisson", "poisson(sqrt)", "Gamma", "Gamma(identity)",
     "inverse.gaussian(log)", "negative_binomial(3)"],
)  # fmt: skip
@pytest.mark.parametrize("scale", [1, 1e-6])
def test_a_batch_is_its_single_fits(family, scale):
    response = "count" if family[0] in "pn" else "Volume"
    model = glm(f"{response} ~ I(Girth * {scale}) + Height", TREES, family)._model
    rows = np.random.default_rng(1).integers(31, size=(30, 31))
    solved = solve_pairs(model, rows)
    assert solved.done.mean() > 0.5  # a step out of the inverse link's range is handed back
    for b in np.flatnonzero(solved.done):
        problem = replace(model.problem.with_rows(rows[b]), tol=1e-30, alias_tol=1e-9)
        single = replace(model, problem=problem, estimate=fit_irls(problem, start=model.beta))
        se = read_covariance(single).se
        assert_close((solved.beta[b] - single.beta) / se, np.zeros(3), atol=1e-3)
        assert_close(solved.se[b] / se, np.ones(3), rtol=2e-3)
        assert solved.deviance[b] / single.estimate.deviance == pytest.approx(1, rel=1e-6)


def test_collinear_columns_cost_no_accuracy():
    longley = datasets.load("longley")
    rows = np.hstack([np.tile(np.arange(12), (9, 1)), np.arange(36).reshape(9, 4) % 7 + 9])
    solved = solve_pairs(lm("Employed ~ .", longley)._model, rows)
    assert solved.done.all()
    singles = [lm("Employed ~ .", longley.iloc[row]).coef for row in rows]
    assert_close(solved.beta, singles, rtol=1e-7)


def test_separated_and_singular_variants_are_handed_back():
    data = {"x": [1, 2, 3, 4, 5, 6], "y": [0, 0, 1, 0, 1, 1]}
    rows = [[0, 1, 2, 3, 4, 4], [0, 1, 1, 4, 5, 5], [2, 2, 2, 2, 2, 2]]
    assert solve_pairs(glm("y ~ x", data, "binomial")._model, rows).done.tolist() == [1, 0, 0]
