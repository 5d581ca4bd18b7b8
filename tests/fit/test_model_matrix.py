import pandas as pd
import pytest

import nbglm
from nbglm.errors import ArgumentTypeError
from nbglm.fit.functions import model_matrix
from tests.support import answers, assert_close


def test_unused_levels_keep_their_columns_as_in_r():
    R = answers("formula")
    matrix = model_matrix(
        "~ f", {"f": pd.Categorical(R["data"]["f"], ["lo", "mid", "hi", "unused"])}
    )
    assert list(matrix.columns) == R["unused"]["names"]
    assert_close(matrix.T, R["unused"]["values"])


def test_the_matrix_is_a_private_copy_on_the_rows_used():
    data = pd.DataFrame({"y": [1, None, 3], "x": [4.0, 5, 6]}, index=list("abc"))
    matrix = model_matrix("y ~ 0 + x", data)
    assert matrix["x"].to_dict() == {"a": 4, "c": 6}
    matrix.iloc[0, 0] = 0
    assert data.loc["a", "x"] == 4


@pytest.mark.parametrize("kind", ["glmnet", "multinom", "polr"])
def test_a_fit_with_one_design_gives_its_columns(kind):
    cars, formula = nbglm.datasets.load("mtcars"), "carb ~ poly(wt, 2) + factor(am)"
    cars = cars.assign(carb=cars["carb"].clip(upper=2)).iloc[1:]
    options = {"offset": 0.1 * cars["drat"].to_numpy()}
    fit, plain = getattr(nbglm, kind)(formula, cars, **options), nbglm.lm(formula, cars)
    new = pd.DataFrame({"wt": [2, None, 4], "am": 1}, index=list("abc"))
    pd.testing.assert_frame_equal(model_matrix(fit), plain.model_matrix())
    pd.testing.assert_frame_equal(model_matrix(fit, new), plain.model_matrix(new))


@pytest.mark.parametrize("kind", ["zeroinfl", "hurdle", "loess"])
def test_a_fit_with_no_one_design_says_so(kind):
    fit = getattr(nbglm, kind)("art ~ ment", nbglm.datasets.load("biochemists"))
    with pytest.raises(ArgumentTypeError, match=f"A {kind} fit has no one model matrix"):
        model_matrix(fit)
