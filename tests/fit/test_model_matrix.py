import pandas as pd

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
