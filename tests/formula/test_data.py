import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from nbglm.errors import ArgumentTypeError, DataError, DataWarning, FormulaError
from nbglm.formula.frame import model_frame
from tests.support import assert_close

DAYS = [datetime.date(1970, 1, 1) + datetime.timedelta(n) for n in (100, 120)]


def column(values, right="0 + v"):
    frame = model_frame(f"y ~ {right}", {"y": np.arange(len(values)), "v": values})
    return frame.design.names, frame.X.to_array()


@pytest.mark.parametrize(
    "values",
    [
        *(
            pd.array([100, None, 120], dtype)
            for dtype in ("Int8", "UInt8", "Float32", "int8[pyarrow]")
        ),
        *(np.array([100, 120], dtype) for dtype in ("int8", "uint8", "uint64", "float16", ">f8")),
        pd.Series([Decimal(100), pd.NA, 120.0], dtype=object),
        pd.array([Decimal(100), None, Decimal(120)], pd.ArrowDtype(pa.decimal128(5))),
        pd.arrays.SparseArray([100, np.nan, 120]),
        np.ma.array([100, 7, 120], mask=[0, 1, 0]),
        pl.Series([100, None, 120], dtype=pl.Int8),
        [DAYS[0], None, DAYS[1]],
        pd.to_datetime([*DAYS, None], utc=True).tz_convert("Asia/Tokyo"),
        pd.array([*DAYS, None], "date32[pyarrow]"),
        pd.to_timedelta([100, None, 120], unit="D"),
    ],
)
def test_numbers_of_any_type_do_not_overflow(values):
    assert_close(column(values, "0 + I(v * v)")[1], [10000, 14400])


@pytest.mark.parametrize(
    "values",
    [
        np.array([True, False]),
        [True, None, False],
        pd.array([True, None, False], "boolean"),
        pd.array([True, None, False], "bool[pyarrow]"),
        pd.Categorical([True, False]),
    ],
)
def test_logical_values(values):
    names, X = column(values, "v")
    assert (names[1], X[:, 1].tolist()) == ("vTRUE", [1, 0])


@pytest.mark.parametrize(
    "values",
    [
        np.array(["B", "a"]),
        pd.Series(["B", np.nan, "a"], dtype=object),
        pd.array(["B", None, "a"], "string"),
        pd.array(["B", None, "a"], pd.ArrowDtype(pa.string())),
        pd.arrays.ArrowExtensionArray(pa.array(["B", None, "a"]).dictionary_encode()),
        pl.Series(["B", None, "a"], dtype=pl.Categorical),
        pl.Series(["B", None, "a"], dtype=pl.Enum(["a", "c", "B"])),
        [b"B", b"a"],
    ],
)
def test_text(values):
    names, X = column(values, "v")
    assert (names[1:], X[:, 1].tolist()) == (("vB",), [1, 0])


@pytest.mark.skipif(not hasattr(pa, "string_view"), reason="needs a newer pyarrow")
def test_categories_that_polars_exports_to_arrow():
    table = pa.table(pl.DataFrame({"v": ["B", None, "a"]}, {"v": pl.Categorical}))
    assert column(table["v"])[0] == ("va", "vB")


def test_labels_of_categories_and_mixed_objects():
    assert column(pd.Categorical([2.0, 0.5]))[0] == ("v0.5", "v2")
    assert column(pd.cut([1, 15], [0, 10, 20]))[0] == ("v(0, 10]", "v(10, 20]")
    assert column([1.0, "a", "b"])[0] == ("v1", "va", "vb")
    assert column(DAYS, "0 + factor(v)")[0][0] == "factor(v)1970-04-11"
    assert len(column([2**60, 2**60 + 1], "0 + factor(v)")[0]) == 2


@pytest.mark.parametrize("convert", [pl.DataFrame, pl.LazyFrame, pa.table, dict])
def test_other_frames(convert):
    frame = model_frame("y ~ .", convert({"y": [1, 2, 4, 8], "g": ["b", None, "a", "b"]}))
    assert (frame.design.names, frame.index.tolist()) == (("(Intercept)", "gb"), [0, 2, 3])


def test_later_edits_never_reach_the_frame():
    x, weights = np.arange(200_000.0), np.ones(200_000)
    table = pd.DataFrame({"y": x, "x": x, "z": x})
    frames = [model_frame("y ~ x", d, weights=weights) for d in (table, {"y": x, "x": x, "z": x})]
    table.iloc[0, :] = x[0] = weights[0] = -5
    for frame in frames:
        handed_out = frame.data.to_frame()
        handed_out.iloc[0, :] = -5
        first = frame.response[0], frame.X.to_array()[0, 1], frame.evaluate("z")[0]
        assert (*first, frame.weights[0]) == (0, 0, 0, 1)


def test_odd_column_names_and_indexes():
    table = pd.DataFrame(np.arange(12.0).reshape(3, 4), ["a", "a", "b"], [0, "a b", "z", "z"])
    frame = model_frame("`0` ~ `a b`", table, weights="a b", offset=table[0])
    assert (frame.design.names[1], frame.index.tolist()) == ("`a b`", ["a", "a", "b"])
    with pytest.raises(DataError, match='2 columns named "z"'):
        model_frame("`0` ~ .", table)
    with pytest.raises(FormulaError, match="reset_index"):
        model_frame("`0` ~ id", table.rename_axis("id"))


@pytest.mark.parametrize(
    ("data", "error", "words"),
    [
        ("data.csv", ArgumentTypeError, "read_table"),
        (np.eye(2), ArgumentTypeError, "not ndarray"),
        ({"y": [], "x": []}, DataError, "no rows"),
        ({"y": [1, 2], "x": [1, 2, 3]}, DataError, "y has 2, x has 3"),
        ({"y": [1, 2], "x": [[1], [2]]}, DataError, "lists"),
        ({"y": [1, 2], "x": [1j, 2]}, DataError, "complex"),
        ({"y": pd.Series([1, 2]), "x": pd.Series([1, 2], [1, 0])}, DataError, "different indexes"),
    ],
)
def test_unusable_data_are_refused(data, error, words):
    with pytest.raises(error, match=words):
        model_frame("y ~ x", data)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (["1.5", "2.25", "?", "3"], r'"v" looks numeric but is stored as text.*"\?"'),
        ([1.5, 2.25, "n/a", 3], '"n/a"'),
        (["1", "2", "?", "?"], r'"\?"'),
        (["10", "20", "20", "1O"], '"1O"'),
        (["1,5", "2,25", "3"], "decimal comma"),
        ([str(n) for n in range(30)], "to_numeric"),
        (["yes", "no", "Yes"], 'case, padding.*"yes", "Yes"'),
        (["low", "high", "low.", "ｌｏｗ"], '"low", "low.", "ｌｏｗ"'),
        (pd.Categorical(["a", "b", "a "]), '"a", "a "'),
    ],
)
def test_text_that_was_probably_not_meant_gets_a_warning(values, words):
    with pytest.warns(DataWarning, match=words):
        names, _ = column(values)
    assert len(column(values, "0 + factor(v)")[0]) == len(names)


@pytest.mark.parametrize(
    "values", [["4", "6", "8"], ["1", "2", "3+", "3+"], ["<25", "25-29", "30-39"], ["1", "2", "3+"]]
)
def test_codes_of_categories_get_no_warning(values):
    assert len(column(values)[0]) == 3
