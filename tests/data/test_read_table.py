import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nbglm import read_table
from nbglm.errors import ArgumentError, ArgumentTypeError, DataError, DataWarning, NbglmError

XY = {"x": [1, 3, 6], "y": [2, 5, 4]}
ROWS = "1,2\n3,5\n6,4\n"


def read(content, **options):
    """The columns as lists, with None for a missing value."""
    content = content.encode() if isinstance(content, str) else content
    frame = read_table(io.BytesIO(content), **options)
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def column(*cells, sep=",", **options):
    lines = [f"{sep.join([str(i), cell])}\n" for i, cell in enumerate(cells, 7)]
    return read(f"i{sep}v\n" + "".join(lines), **options)["v"]


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n" + ROWS,
        "A study\n\nx,y\n" + ROWS,
        "A study,\n,\nx,y\n" + ROWS + ",\n,\n",
        "Study, wave two\n\nx,y\n" + ROWS,
        "# made today, by a script\n# x,y\n" + ROWS,
        "# made today\n# x y\n1.0e+00 2\n3 5\n6 4",
        "# made today\nx y\n1 2\n# a remark\n3 5\n6 4",
        "Year,2024\nBy,us\n\nx,y\n" + ROWS,
        "sep=;\nx;y\n1;2\n3;5\n6;4",
        "x,y\n1,2,\n3,5,\n6,4,",
        ",,\n,x,y\n,1,2\n,3,5\n,6,4",
        "x,y\n1,2\n3,5\n\ufeffx,y\n6,4\n\x1a",
        "x ,\u00a0y\n 1\u00a0, 2\n  \n3,5\n6,4",
        "```\n| x | y |\n|---|---|\n| 1 | 2 |\n| 3 | 5 |\n| 6 | 4 |\n```",
        "  x    y\n  1\t\t2\n 3 5 \n6     4",
    ],
)
def test_layouts_that_leave_no_doubt(text):
    assert read(text) == XY


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\nkg,cm\n" + ROWS, r'line 2 \("kg, cm"\).*header=2'),
        ("x,y\n-,-\n" + ROWS, "line 2"),
        ("Study, 2024\nx,y\n" + ROWS, "names were taken from line 2"),
        ("A study\nx y\n1 2\n3 5\n6 4", "names were taken from line 2"),
        ("x,y\n" + ROWS + "\nSource: a survey\n", "line 6.*note below"),
        ("x,y\n" + ROWS + "Total,11\n", "line 5.*summary"),
        ("x,y\n" + ROWS + "Total,11\nMean,3.667\n", "line 5.*what follows"),
    ],
)
def test_rows_that_are_left_out_are_named(text, message):
    with pytest.warns(DataWarning, match=message):
        assert read(text) == XY


def test_totals_must_add_up_to_be_left_out():
    with pytest.warns(DataWarning, match="line 6.*summary"):
        assert read("x,y\n" + ROWS + "2,2\n12,13")["x"] == [1, 3, 6, 2]
    assert read("g,y\na,1\nb,4\nc,1\nd,2\nNA,8")["y"] == [1, 4, 1, 2, 8]
    assert read("g,y\nGood,1\nBad,2\nAverage,7")["y"] == [1, 2, 7]
    with pytest.warns(DataWarning, match="Kept line 4"):
        assert read("g,y\na,1\nb,2\nTotal,9")["y"] == [1, 2, 9]


def test_rows_with_gaps_are_kept_wherever_they_are():
    assert read("g,y\na,\nb,2\nNA,NA\nc,3\nd,") == {
        "g": ["a", "b", None, "c", "d"],
        "y": [None, 2, None, 3, None],
    }


def test_a_title_above_a_sparse_table():
    assert read("Results,\nx,y\n1,\n2,\n3,7\n4,") == {"x": [1, 2, 3, 4], "y": [None, None, 7, None]}
    assert read("Results,\ng,h\na,\nb,\nc,d") == {"g": ["a", "b", "c"], "h": [None, None, "d"]}


def test_headers():
    with pytest.warns(DataWarning, match="no header.*header=None"):
        assert read(ROWS) == {"V1": XY["x"], "V2": XY["y"]}
    assert read(ROWS, header=None)["V1"] == XY["x"]
    assert read("a,b\nx,y\n" + ROWS, header=2) == XY
    assert list(read("g,2019,2020\na,1,2\nb,3,4")) == ["g", "2019", "2020"]
    with pytest.warns(DataWarning, match='"x.2"'):
        assert list(read("x,x,,x.1\n1,2,3,4\n5,6,7,9")) == ["x", "x.2", "V3", "x.1"]


@pytest.mark.parametrize(
    "text",
    [
        '"x" "g" "ok"\n"a" 1.5 "say \\"hi\\" now" TRUE\n"b" NA "u v" FALSE\n',
        '"x"\t"g"\t"ok"\n"a"\t1.5\t"say \\"hi\\" now"\tTRUE\n"b"\tNA\t"u v"\tFALSE\n',
        '"","x","g","ok"\n"a",1.5,"say ""hi"" now",TRUE\n"b",NA,"u v",FALSE\n',
        '"";"x";"g";"ok"\n"a";1,5;"say ""hi"" now";TRUE\n"b";NA;"u v";FALSE\n',
    ],
)
def test_files_written_by_r(text):
    expected = {"x": [1.5, np.nan], "g": ['say "hi" now', "u v"], "ok": [True, False]}
    pd.testing.assert_frame_equal(read_table(io.StringIO(text)), pd.DataFrame(expected, ["a", "b"]))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n1,5\n2,25\n3", {"x": [1.5, 2.25, 3]}),
        ("body weight\n1.5\n2", {"body weight": [1.5, 2]}),
        ("city\nNew York\nRome\nSan Jose", {"city": ["New York", "Rome", "San Jose"]}),
        ('"x"\n"a" 1\n"b" 2', {"x": [1, 2]}),
        ('"","x"\n"a",1\n"b",2', {"x": [1, 2]}),
    ],
)
def test_one_column(text, expected):
    assert read(text) == expected


def test_ragged_rows():
    with pytest.raises(DataError, match=r"line 3.*quotation marks"):
        read("x,y\n1,2\n3,5,5\n6,4")
    with pytest.raises(DataError, match=r"line 3.*Write NA"):
        read("x y z\n1 2 3\n4 5\n6 7 8")
    with pytest.warns(DataWarning, match="fewer than 3 values on line 3"):
        assert read("x,y,z\n1,2,3\n4,5\n6,7,8")["z"] == [3, None, 8]
    with pytest.warns(DataWarning, match="row's name"):
        read("x,y\n10,2,5\n20,3,5")


def test_quotation_marks():
    assert column('5" pipe', '"a\nb"', ' "c, d"') == ['5" pipe', "a\nb", "c, d"]
    with pytest.raises(DataError, match="line 2 that is not closed"):
        column('"open', "b", "c")


@pytest.mark.parametrize(
    ("cells", "sep", "expected"),
    [
        (["1.234", "2.500"], ",", [1.234, 2.5]),
        (["1.234", "2.500"], "\t", [1.234, 2.5]),
        (["1,5", "2,250"], ";", [1.5, 2.25]),
        (["1,5", "2,25"], " ", [1.5, 2.25]),
        (['"1,5"', '"2,25"'], ",", [1.5, 2.25]),
        (["1.234,5", "2.000"], ";", [1234.5, 2000]),
        (['"1,234.5"', '"12,34,567"'], ",", [1234.5, 1234567]),
        (["1\u202f234,5", "1\u00a0000"], ";", [1234.5, 1000]),
        (["1'234.5", "7"], ";", [1234.5, 7]),
        (["−3", "１２", "+4", "1e3", "-Inf"], ",", [-3, 12, 4, 1000, -np.inf]),
        (["$1,200.50", "($3.00)", "-$2"], "\t", [1200.5, -3, -2]),
        (["12,50 €", "3 €"], ";", [12.5, 3]),
        (["01", "12"], ",", [1, 12]),
        (["1", "NA", "n/a", "NaN", "null", ".", "#N/A", ""], ",", [1] + [None] * 7),
        (["None", "none", "-", "Na", "NA", '"NA"'], ",", ["None", "none", "-", "Na", None, None]),
        (["1", "2", "3+", "3+", "3+", "1"], ",", ["1", "2", "3+", "3+", "3+", "1"]),
        (["T", "F", "NA"], ",", [True, False, None]),
        (["F", "F"], ",", ["F", "F"]),
        (["e\u0301", "é"], ",", ["é", "é"]),
    ],
)
def test_values_that_leave_no_doubt(cells, sep, expected):
    assert column(*cells, sep=sep) == expected


@pytest.mark.parametrize(
    ("cells", "sep", "expected", "message"),
    [
        (["?", "2", "3"], ",", [None, 2, 3], r'"v", "\?" was read as missing \(line 2\)'),
        (["1", "#DIV/0!", "-"], ",", [1, None, None], "2 cells, the first on line 3"),
        (["1", "2", "<5"], ",", ["1", "2", "<5"], r'"v" looks numeric.*"<5" \(line 4\)'),
        (["None", "2", "3"], ",", ["None", "2", "3"], r'na_values=\["None"\]'),
        (["2.6", "3,4", "2.8"], ";", ["2.6", "3,4", "2.8"], '"3,4"'),
        (["EU", "NA", "AS"], ",", ["EU", None, "AS"], 'text="v"'),
        (["wild", "null"], ",", ["wild", None], 'text="v"'),
        (["12%", "7.5 %"], ",", [0.12, 0.075], "percentages"),
        (["007", "120"], ",", ["007", "120"], "identifier"),
        (["9007199254740993", "1"], ",", ["9007199254740993", "1"], "identifier"),
        (["1,234", "950"], ";", [1.234, 950], "decimal="),
        (['"1,234"', "950"], ",", [1234, 950], "decimal="),
        (["01/02/2024", "02/03/2024"], ",", ["01/02/2024", "02/03/2024"], "order of day"),
    ],
)
def test_doubtful_values_are_named(cells, sep, expected, message):
    with pytest.warns(DataWarning, match=message):
        assert column(*cells, sep=sep) == expected


@pytest.mark.parametrize(
    ("cells", "sep", "with_point", "with_comma"),
    [
        (["1.234", "2.500"], ";", [1.234, 2.5], [1234, 2500]),
        (["1,234", "2,500"], "\t", [1234, 2500], [1.234, 2.5]),
        (["1.200", "950"], "\t", [1.2, 950], [1200, 950]),
    ],
)
def test_an_ambiguous_mark_is_settled_by_decimal(cells, sep, with_point, with_comma):
    with pytest.raises(DataError, match=rf'"{cells[0]}" on line 2.*decimal='):
        column(*cells, sep=sep)
    assert column(*cells, sep=sep, decimal=".") == with_point
    assert column(*cells, sep=sep, decimal=",") == with_comma


def test_other_columns_settle_the_mark():
    assert read("a;b\n1.234;0,5\n2.500;1")["a"] == [1234, 2500]
    assert read("a;b\n1.234;0.5\n2.500;1")["a"] == [1.234, 2.5]


def test_one_mistyped_comma_does_not_make_thousands():
    with pytest.raises(DataError, match=r'"2\.620" on line 2'):
        column("2.620", '"3,44"', "2.875")


def test_options_settle_and_silence():
    assert column("EU", "NA", "", text="v") == ["EU", "NA", None]
    assert column("007", "120", text=["v"]) == ["007", "120"]
    assert column("1", "?", "-99.0", "None", na_values=["?", -99, "None"]) == [1, None, None, None]
    assert read("a b:c\n1 2:3", sep=":") == {"a b": ["1 2"], "c": [3]}


@pytest.mark.parametrize(
    "day", ["2024-01-13", "2024/01/13", "13/01/2024", "1/13/2024", "13.01.2024", "13 Jan 2024"]
)
def test_dates(day):
    assert column(day, "NA") == [pd.Timestamp(2024, 1, 13), None]


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Zürich", "cp1252"),
        ("Нижний Новгород", "cp1251"),
        ("東京都の学生たちです", "cp932"),
    ],
)
def test_code_pages(word, encoding):
    content = f"g,y\n{word},1\nb,2".encode(encoding)
    with pytest.warns(DataWarning, match=f"{encoding}.*line 2.*encoding="):
        assert read(content)["g"] == [word, "b"]
    assert read(content, encoding=encoding)["g"] == [word, "b"]
    with pytest.raises(DataError, match="line 2"):
        read(content, encoding="utf-8")


def test_a_stray_byte_in_utf8_makes_no_new_level():
    with pytest.warns(DataWarning, match="mixed"):
        assert read("g,y\ncafé,1\n".encode() + b"caf\xe9,2")["g"] == ["café", "café"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"header": 0}, "counted from 1"),
        ({"header": 9}, "header=9"),
        ({"sep": "::"}, "one character"),
        ({"decimal": ";"}, "decimal must"),
        ({"encoding": "nope"}, "no encoding"),
        ({"sheet": "a"}, "text file"),
        ({"text": "xx"}, 'Did you mean "x"'),
        ({"na_values": {"x": 1}}, "na_values must"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ArgumentError, ArgumentTypeError), match=message):
        read("x,y\n" + ROWS, **options)


PIECES = [*',;\t "|#\n\n\n-.%', "1", "25", "1.234", "0,5", "x", "y", "NA", "?", "Total", "é", "007"]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join) | st.binary(max_size=30))
def test_any_file_gives_a_table_or_our_error(content):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            columns = read(content)
        except NbglmError:
            return
    assert columns
    assert all(columns.values())
