import pickle

import numpy as np
import pandas as pd
import pytest

from nbglm.errors import ArgumentError, DataError, DataWarning
from nbglm.formula.contrasts import Contrast
from nbglm.formula.frame import model_frame
from tests.support import answers, assert_close

R = answers("formula")
quietly = pytest.mark.filterwarnings("ignore::nbglm.errors.DataWarning")


def assert_matrix(frame, want):
    assert list(frame.design.names) == want["names"]
    assert_close(frame.X.to_array().T, want["values"], rtol=1e-10, atol=1e-12)


@quietly
@pytest.mark.parametrize("right", R["models"])
def test_the_matrix_is_that_of_r(right, data, new):
    want = R["models"][right]
    frame = model_frame(f"y ~ {right}", data)
    assert_matrix(frame, want)
    assert frame.design.assign.tolist() == want["assign"]
    assert (frame.rows + 1).tolist() == want["rows"]
    if "new" in want:
        assert_close(frame.design.encode(new).X.to_array().T, want["new"], rtol=1e-9, atol=1e-11)


@quietly
@pytest.mark.parametrize("right", [right for right in R["models"] if "rank" not in right])
def test_a_row_is_encoded_the_same_whatever_rows_come_with_it(right, data):
    frame = model_frame(f"y ~ {right}", data)
    design = pickle.loads(pickle.dumps(frame)).design
    plain = data.drop(columns="y").astype({"f": object, "o": object})
    for picks in ([0], [-1, 2], []):
        encoded = design.encode(plain.iloc[frame.rows[picks]])
        assert encoded.X.shape == (len(picks), frame.X.shape[1])
        assert_close(encoded.X.to_array(), frame.X.to_array()[picks])


@pytest.mark.parametrize("subset", R["subsets"])
def test_knots_come_from_all_rows_and_levels_from_the_subset(subset, data):
    frame = model_frame("y ~ ns(z, 2) + poly(x, 2) + g", data, subset=subset)
    assert_matrix(frame, R["subsets"][subset])


@pytest.mark.parametrize("name", R["contrasts"])
def test_named_contrasts(name, data):
    contrasts = {"g": name, "h": name.removeprefix("contr.")}
    assert_matrix(model_frame("y ~ g * h", data, contrasts=contrasts), R["contrasts"][name])


def test_polynomial_contrasts_of_many_levels():
    matrix, _ = Contrast("poly").code(tuple("abcdefghi"), "g")
    assert_close(matrix.T, R["polynomial_contrasts"])


def test_a_frame_of_contrasts_is_matched_to_the_levels_by_label(data):
    table = pd.DataFrame({"hi": [2, -1, -1], "mid": [0, 1, -1]}, index=["hi", "mid", "lo"])
    frame = model_frame("y ~ f", data, contrasts={"f": table})
    assert frame.design.names == ("(Intercept)", "fhi", "fmid")
    assert_close(frame.X.to_array()[:, 1:], table.loc[data["f"]])


@pytest.mark.parametrize(
    ("contrasts", "words"),
    [
        ({"g": "summ"}, 'Did you mean "sum"'),
        ({"g": np.eye(2)}, "each of its 3 levels"),
        ({"g": [1, 1, 1]}, "constant"),
        ({"x": "sum"}, "holds numbers"),
        ({"k": "sum"}, r'Did you mean "factor\(k\)"'),
        ({"gg": "sum"}, 'Did you mean "g"'),
    ],
)
def test_unusable_contrasts_are_refused(contrasts, words, data):
    with pytest.raises(ArgumentError, match=words):
        model_frame("y ~ g + x + factor(k)", data, contrasts=contrasts)


def test_contrasts_may_name_a_column_that_an_update_dropped(data):
    assert model_frame("y ~ x", data, contrasts={"g": "sum"}).X.shape == (18, 2)
    assert model_frame("y ~ k", data, contrasts={"factor(k)": "sum"}).X.shape == (18, 2)


@pytest.mark.parametrize(
    "right", ["g", "factor(g)", "relevel(g, 'b')", "as.numeric(factor(g))", "I(ordered(g) > 'A')"]
)
def test_an_unseen_level_is_named(right, data):
    with pytest.raises(DataError, match=r'"zebra".*"<5"'):
        model_frame(f"y ~ {right}", data).design.encode({"g": ["A", "zebra"]})


@pytest.mark.parametrize("right", ["rank(x)", "I(x * 1:18)", "cumsum(x)", "v", "I(x + v)"])
def test_what_belongs_to_the_fitted_rows_is_not_reused_for_as_many_new_ones(right, data):
    design = model_frame(f"y ~ {right}", data, env={"v": np.arange(18)}).design
    with pytest.raises(DataError, match="belongs to the rows of the fit"):
        design.encode(data[::-1])


def test_a_new_column_replaces_a_vector_from_env_but_not_a_constant(data):
    design = model_frame("y ~ 0 + I(v * a * pi)", data, env={"v": np.arange(18), "a": 2}).design
    assert_close(design.encode({"v": [5], "a": [9], "pi": [0]}).X.to_array(), 10 * np.pi)


@pytest.mark.parametrize(
    ("right", "given"),
    [("x", {"x": ["1"]}), ("I(x > 0)", {"x": ["1"]}), ("g", {"g": [1]}), ("b", {"b": [2.0]})],
)
def test_a_column_cannot_change_its_type(right, given, data):
    with pytest.raises(DataError, match="at the fit, but holds"):
        model_frame(f"y ~ {right}", data).design.encode(given)


def test_a_level_is_recognised_in_any_type():
    data = pd.DataFrame({"y": [1.0, 2, 3], "k": [5, 100000, 5]})
    for right, table in (("factor(k)", data), ("k", data.astype({"k": "category"}))):
        design = model_frame(f"y ~ {right}", table).design
        for given in ([100000], [1e5], ["100000"], pd.Categorical([1e5])):
            assert_close(design.encode({"k": given}).X.to_array(), [1, 1])


def test_text_that_returns_as_categories_is_still_read_by_its_spelling():
    design = model_frame("y ~ 0 + as.numeric(s)", {"y": [1, 2], "s": ["10", "20"]}).design
    assert_close(design.encode({"s": pd.Categorical(["20"])}).X.to_array(), 20)


def test_a_series_is_one_row_or_one_column_of_new_data(data):
    frame = model_frame("y ~ x + g + f + b + day", data)
    assert_close(frame.design.encode(data.iloc[4]).X.to_array(), frame.X.to_array()[4])
    design = model_frame("y ~ 0 + x", data).design
    assert_close(design.encode(data["x"]).X.to_array(), data["x"])


def test_a_fixed_test_picks_a_whole_column_however_many_rows_it_has(data):
    design = model_frame("y ~ 0 + ifelse(TRUE, x, z)", data).design
    for rows in (data[:0], data[:3]):
        assert_close(design.encode(rows).X.to_array(), rows["x"])


def test_a_missing_column_is_named(data):
    with pytest.raises(DataError, match=r'no column "x".*Did you mean "X"'):
        model_frame("y ~ x", data).design.encode({"X": [1]})


def test_rows_with_gaps_are_marked(data):
    design = model_frame("y ~ cut(x, 2) + g", data).design
    with pytest.warns(DataWarning, match="no value in 1 row, where x is 99"):
        encoded = design.encode({"x": [0, None, 99, 0], "g": ["A", "A", "A", None]})
    assert encoded.complete.tolist() == [True, False, False, False]
    assert encoded.X.shape[0] == 1


def test_offsets_follow_the_new_data(data):
    design = model_frame("y ~ x + offset(log(z))", data, offset="2 * k").design
    assert_close(design.encode({"x": 0, "z": [1, np.e], "k": [3, 4]}).offset, [6, 9])


def test_an_array_offset_must_be_given_again(data):
    design = model_frame("y ~ x + offset(z)", data, offset=data["k"]).design
    with pytest.raises(ArgumentError, match="cannot follow new data"):
        design.encode(data)
    assert_close(design.encode({"x": 0, "z": [1, 2]}, offset=[10, 20]).offset, [11, 22])


def test_factors_stay_as_codes_in_a_large_design():
    rng = np.random.default_rng(1)
    data = {name: rng.integers(20, size=3000) for name in "yab"} | {"x": rng.normal(size=3000)}
    frame = model_frame("y ~ factor(a) * factor(b) + x:factor(a)", data)
    assert len(frame.X._parts) == 5
    column = frame.design.names.index("factor(a)3:factor(b)7")
    assert_close(frame.X.to_array()[:, column], (data["a"] == 3) & (data["b"] == 7))
