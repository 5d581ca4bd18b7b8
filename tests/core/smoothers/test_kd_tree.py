import math

import numpy as np
import pandas as pd
import pytest

from nbglm import backfit
from nbglm.core.smoothers.kd_tree import build_tree
from tests.support import answers, assert_close

R = answers("loess_tree")


@pytest.mark.parametrize("case", R["trees"])
def test_the_tree_is_the_one_that_r_reports(case):
    X = np.array(case["X"], float)
    tree = build_tree(X, math.floor(len(X) * case["cell"]), list(range(X.shape[1])))
    assert_close(tree.vertices[tree.corners[0, [0, -1]]].ravel(), case["bounds"])
    assert_close(np.sort(tree.cuts[tree.children > 0]), case["cuts"])
    assert (len(tree.vertices), len(tree.cuts)) == (case["vertices"], case["cells"])


@pytest.mark.filterwarnings("ignore:Some neighbourhoods")
@pytest.mark.parametrize("case", R["surfaces"])
def test_a_tied_surface_is_as_near_to_r_as_r_is_to_itself_on_shuffled_rows(case):
    data = pd.DataFrame(case["data"])
    fitted = backfit("y ~ lo(a, b)", data).fitted
    assert np.sqrt(np.mean((fitted - case["fitted"]) ** 2)) <= 1.001 * case["moved"]
    assert_close(backfit("y ~ lo(a, b)", data[::-1]).fitted[::-1], fitted, 1e-6)
