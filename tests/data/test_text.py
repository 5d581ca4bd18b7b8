"""Standard CSV is read exactly, and so is what R's read.table and read.fwf read."""

import csv
import io
import json
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nbglm import lm, read_table
from nbglm.errors import ArgumentError, DataError, DataWarning


def read(text, **options):
    frame = read_table(io.BytesIO(text.encode()), **options)
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


PIECES = [*'""\\\\,,;|\t\n\r #\'-:{}', '\\"', "\r\n", "# ", "---", "é", "1", "2.5", " 3 "]
NOISE = st.lists(st.sampled_from(PIECES), max_size=5).map("".join)
# With a letter in it, a cell is neither a number nor a missing value.
WORDS = st.tuples(NOISE, st.sampled_from("uvw"), NOISE).map("".join)
TEXT = WORDS | st.dictionaries(WORDS, WORDS | st.integers(), max_size=2).map(json.dumps)


@st.composite
def tables(draw):
    n = draw(st.integers(1, 7))
    kinds = draw(st.lists(st.booleans(), min_size=1, max_size=4))
    return {
        f"c{j}": draw(st.lists(TEXT, min_size=n, max_size=n))
        if is_text
        else [i * (-1) ** i + 0.25 for i in range(n)]
        for j, is_text in enumerate(kinds)
    }


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(tables(), st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]))
def test_standard_csv_comes_back_exactly(table, quoting):
    saved = io.StringIO()
    csv.writer(saved, quoting=quoting).writerows([table, *zip(*table.values(), strict=True)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        assert read(saved.getvalue()) == table


@pytest.mark.parametrize("n", [3, 300, 9000])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    "cell", [json.dumps({"a": 'say "hi"'}), "C:\\a,b\\", "a\r\nb\n\n# c\n---\nd", " a, b ", "a "]
)
def test_awkward_cells_in_files_of_any_length(n, end, cell):
    table = {"y": [i / 7 for i in range(n)], "t": ["b", cell, cell] * (n // 3), "x": [4] * n}
    assert read(pd.DataFrame(table).to_csv(index=False, lineterminator=end)) == table


@pytest.mark.parametrize("cell", ["a" * 140_000, "a,\n" * 70_000], ids=["bare", "quoted"])
def test_long_cells(cell):
    table = {"id": [1, 2, 3], "t": [cell, "b", "c"], "y": [2, 3, 4]}
    assert read(pd.DataFrame(table).to_csv(index=False)) == table


def test_a_stray_space_is_kept_and_the_fit_says_so():
    frame = read_table(io.StringIO("g,y\nab,1\n ab ,2\ncd,4\ncd,7\nab,3\n"))
    with pytest.warns(DataWarning, match='" ab "'):
        lm("y ~ g", frame)


def test_a_sparse_last_row_is_no_footnote():
    assert read('t,y\na,1\nb,5\n"c\nd",2\ne,\n')["t"] == ["a", "b", "c\nd", "e"]


def test_padding_is_layout_only_if_names_or_numbers_have_it():
    assert read("g,y\na ,1\nb,2")["g"] == ["a ", "b"]
    assert read("g ,y\na ,1\nb,2")["g"] == read("g,y\na , 1\nb,2")["g"] == ["a", "b"]


@pytest.mark.parametrize(
    ("cell", "expected", "message"),
    [
        (r'"say \"hi\", go"', 'say "hi", go', "not standard CSV.*line 2"),
        (r'"a\",b"', 'a",b', "not standard CSV"),
        (r'"\"C:\\"', '"C:\\', "not standard CSV"),
        ('"Big" Joe', '"Big" Joe', "line 2 do not enclose"),
    ],
)
def test_guesses_about_quotation_marks_are_named(cell, expected, message):
    with pytest.warns(DataWarning, match=message):
        assert read(f"t,y\n{cell},1\nb,2")["t"] == [expected, "b"]


@pytest.mark.parametrize(
    "text",
    [
        "x\ty z\n7\t2.5\t3\n4\t5\t6\n",
        "x y z\n7\t2.5\t3\n4\t5\t6\n",
        "x\ty\tz\n7 2.5\t3\n4\t5 6\n",
        "x\ty z\n7\t2.5 3\n4\t5 6\n",
        "x\t\ty\tz\n7\t2.5\t\t3\n4\t\t5\t6\n",
        "\tx\ty\tz\n7\t2.5\t3\t\n4\t5\t6\t\n",
        "x y z\n7 2.5 3 # checked, twice; it's \"fine\n4 5 6#too\n",
        "x y z # names\n7 2.5 3 # a\n4 5 6 # b c\n",
        "x y z\n7 2.5 3 # one, two\n4 5 6 # three, four\n",
        "x\ty\tz\n7\t2.5\t3 # checked\n4\t5\t6\n",
        "x\ty\tz\n7\t2.5\t3\t# checked\n4\t5\t6\n",
        "x y z\n  # indented\n7 2.5 3\n#remark\n4 5 6\n",
        "'x' 'y' 'z'\n7 2.5 3\n\n4 5 6\n",
    ],
)
def test_what_read_table_reads(text):
    assert read(text) == {"x": [7, 4], "y": [2.5, 5], "z": [3, 6]}


def test_a_hash_that_is_no_comment():
    assert read('g y\nC# 1\n"a # b" 2\nc #N/A') == {"g": ["C#", "a # b", "c"], "y": [1, 2, None]}
    assert read("y g\n1 #f00\n2 #0f0")["g"] == read("g y\n#f00 1\n#0f0 2")["g"] == ["#f00", "#0f0"]
    assert read("y\tg\n1\titem #3\n2\titem #4")["g"] == ["item #3", "item #4"]
    for text in ("x y\n1 2\n#3 4\n5 7", "x,y\n1,2\n# remark\n5,7"):
        with pytest.warns(DataWarning, match="line 3.*comment"):
            assert read(text)["y"] == [2, 7]


def test_a_line_break_in_a_cell_of_write_table():
    assert read('"t" "y"\n"1" "a\nb" 2\n"2" "c" 3\n') == {"t": ["a\nb", "c"], "y": [2, 3]}


@pytest.mark.parametrize("title", ["", "Schooling in the second wave\n\n", "Wave 2\n"])
@pytest.mark.parametrize("line", ["{:>5}{:>14}{:>10}\n", "{:<5}{:<14}{:<10}\n"])
@pytest.mark.parametrize(
    "labels", [["12-15 years", "< 12 years", "16+ years"], ["New York", "San Jose", "Old Town"]]
)
def test_aligned_columns(title, line, labels):
    table = {"id": [7, 8, 9, 10, 11, 12], "school": labels * 2, "lap time": [1.5, 2, None] * 2}
    rows = [table, *zip(*table.values(), strict=True)]
    text = "".join(line.format(*(cell or "" for cell in row)) for row in rows)
    with pytest.warns(DataWarning, match="line up.*widths="):
        assert read(title + text) == table


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "           mpg\nMazda RX4 21.0\nValiant   18.1\nFiat 128  32.4",
            {"mpg": [21, 18.1, 32.4]},
        ),
        (
            "mpg      bags\n 25 Two front\n 31      None # old\n 26  Side too",
            {"mpg": [25, 31, 26], "bags": ["Two front", "None", "Side too"]},
        ),
        (
            "name      town\nAnn Lee   Rome\nBo        New York\nCy        Oslo",
            {"name": ["Ann Lee", "Bo", "Cy"], "town": ["Rome", "New York", "Oslo"]},
        ),
    ],
)
def test_tables_as_printed(text, expected):
    with pytest.warns(DataWarning, match="line up"):
        assert read(text) == expected


def test_numbers_that_are_names():
    assert list(read("g,2019,2020\na,1500,1800\nb,3000,2400")) == ["g", "2019", "2020"]
    assert list(read(",0,1,2\n0,5,3,1\n1,2,1,4\n2,7,9,3")) == ["0", "1", "2"]


def test_widths():
    text = "12345a 2.5\n 6789bc 10\n"
    expected = {"V1": [12, 6], "V2": ["a", "bc"], "V3": [2.5, 10]}
    assert read(text, widths=[2, -3, 2, 3], header=None) == expected
    for header in ("id\tgroup\tweight\n", "id group weight\n"):
        assert list(read(header + text, widths=[2, -3, 2, 3])) == ["id", "group", "weight"]
    for options in ({"widths": 3}, {"widths": [1.5]}, {"widths": [1], "sep": ","}):
        with pytest.raises(ArgumentError, match="widths"):
            read(text, **options)


def test_ragged_numbers_are_not_forced_into_line():
    with pytest.raises(DataError, match="different lengths"):
        read("x  y z\n1  22 3\n44 5\n6 7  888\n9 1 2")


@pytest.mark.parametrize(
    "text",
    [
        "low,red,yes\nhigh,blue,no\nlow,blue,yes\nhigh,red,no\n",
        "Ann low yes\nBob high no\nCy low no\nDi high yes\n",
        "2024-01-13,S1\n2024-01-14,S2\n2024-02-01,S3\n2024-02-02,S10\n",
        "0,1,2\n1,1,0\n2,0,2\n0,2,1\n",
        "1990,1995\n1985,1999\n1992,1993\n1970,2001\n",
        "1,,\n2,3,4\n5,6,7\n9,8,1\n",
    ],
)
def test_a_first_row_of_data_is_kept(text):
    with pytest.warns(DataWarning, match="no header"):
        assert len(read(text)["V1"]) == 4
    assert len(next(iter(read("a b\nc d\ne f").values()))) == 2


@pytest.mark.parametrize("text", ["Ann,low\nBob,high\nCy,low", "yes\nno\nyes\nno"])
def test_a_header_that_may_be_data_is_named(text):
    with pytest.warns(DataWarning, match="header=None"):
        read(text)


@pytest.mark.parametrize("sep", [" ", "\t", ";", ","])
@pytest.mark.parametrize("first", [("171.5", "180.2"), ("1950", "1951"), ("New", "Old")])
def test_columns_never_shift_in_silence(sep, first):
    text = f"a b\n{first[0]} 65 23\n{first[1]} 81 31\n".replace(" ", sep)
    with pytest.warns(DataWarning, match="row's name"):
        assert read(text) == {"a": [65, 81], "b": [23, 31]}
