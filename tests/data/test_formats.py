"""Files of R, Stata, SPSS and SAS, and workbooks. tests/oracle/files.* wrote most of them."""

import io
import json
import zipfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest

from nbglm import lm, read_table
from nbglm.errors import ArgumentError, DataError, DataWarning
from nbglm.notebook.namespace import find_data

FILES = Path(__file__).parents[1] / "fixtures/files"
DAYS = ["2024-01-13", None, "1959-12-31", "2000-02-29", "1970-01-01", "2024-12-31"]
TRIAL = {
    "gain": [1.5, None, 3.25, 4, 2.5, 7],
    "count": [1, 2, None, 4, 5, 6],
    "dose": ["low", "high", "mid", None, "low", "high"],
    "town": ["Zürich", "Bern", None, "Genève", "Bern", "Chur"],
    "day": [day and pd.Timestamp(day) for day in DAYS],
}


def cells(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def levels(column):
    return column.cat.categories.tolist()


@pytest.mark.parametrize("file", sorted(FILES.glob("trial*")), ids=lambda file: file.name)
def test_one_table_in_every_format(file):
    if "ascii" in file.name and version("rdata").startswith("0."):
        pytest.skip("before version 1, rdata cannot read NA in R's ASCII format")
    frame = read_table(io.BytesIO(file.read_bytes()))
    assert cells(frame) == TRIAL
    assert levels(frame["dose"]) == ["low", "mid", "high", "unused"]
    assert not frame["dose"].cat.ordered
    assert frame["count"].dtype == float


@pytest.mark.parametrize("release", [6, 7, 10])
def test_old_stata(release):
    file = FILES / f"foreign{release}.dta"
    if release == 6 and version("pandas").startswith("2."):
        with pytest.warns(DataWarning, match="need pandas 3"):
            assert cells(read_table(file))["dose"] == [1, 3, 2, None, 1, 3]
        return
    frame = read_table(file)
    assert cells(frame) == {name: TRIAL[name] for name in ("gain", "count", "dose")}
    assert levels(frame["dose"]) == ["low", "mid", "high", "unused"]


@pytest.mark.parametrize("name", ["sas5.xpt", "sas8.xpt", "sas.sas7bdat"])
def test_sas(name):
    assert cells(read_table(FILES / name)) == {k: v for k, v in TRIAL.items() if k != "dose"}


def test_spss_portable(tmp_path):
    frame = pd.DataFrame({"X": [1.5, np.nan, 3], "G": ["a", "b", "c"]})
    pyreadstat.write_por(frame, str(tmp_path / "a"))
    assert cells(read_table(tmp_path / "a")) == cells(frame)


@pytest.mark.parametrize("release", [114, 117, 118, 119])
def test_stata_from_pandas(tmp_path, release):
    frame = pd.DataFrame(
        {
            "g": pd.Categorical(["b", "a"], ["b", "a"]),
            "x": np.float32([0.2, np.nan]),
            "at": pd.to_datetime(["2024-01-13 10:30:01.5", None]),
        }
    )
    frame.to_stata(tmp_path / "a", version=release, write_index=False)
    read = read_table(tmp_path / "a")
    assert cells(read) == cells(frame)
    assert levels(read["g"]) == ["b", "a"]
    assert read["x"].dtype == np.float32


def test_text_in_no_stated_encoding(tmp_path):
    pd.DataFrame({"town": ["Zürich"]}).to_stata(tmp_path / "a", version=114)
    for file in (tmp_path / "a", FILES / "unmarked.rds"):
        with pytest.warns(DataWarning, match="cp1252.*Zürich.*encoding="):
            assert read_table(file)["town"][0] == "Zürich"
        assert read_table(file, encoding="cp1251")["town"][0] == "Zьrich"


def test_kinds_of_r_column():
    with pytest.warns(DataWarning, match='Left out the column "nested"'):
        frame = read_table(FILES / "kinds.rds")
    times = [pd.Timestamp("2024-07-01 10:00Z"), None, pd.Timestamp("2023-12-31 23:00:30Z")]
    assert cells(frame) == {
        "grade": ["b", "a", None],
        "ok": [True, None, False],
        "falling": [3, 2, 1],
        "spelt": ["1", None, "100000"],
        "rounded": ["0.3", None, "1e+05"],
        "seen": ["x", "NA", "x"],
        "id": [2**53 + 1, None, -(2**53) - 3],
        "when": times,
        "wait": [5, 10, None],
        "m.a": [1, 2, 3],
        "m.b": [4, 5, 6],
        "z": [-1, 0, 1],
    }
    assert frame.index.tolist() == ["p", "q", "r"]
    assert frame["grade"].cat.ordered
    assert str(frame["when"].dt.tz) == "Europe/Paris"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("matrix.rds", {"a": [1, 2, 3], "b": [4, 5, 6]}),
        ("table.rds", {"am": [*"0101"], "vs": [*"0011"], "Freq": [12, 6, 7, 7]}),
        ("series.rds", {"time": [2000, 2000.25, 2000.5], "x": [3, 1, 4]}),
        ("vectors.rda", {"x.1": [1, 2, 3], "x.2": [4, 5, 6], "y": [2, 4, 7]}),
    ],
)
def test_r_objects_that_are_not_frames(name, expected):
    assert cells(read_table(FILES / name)) == expected


def test_choosing_among_r_objects():
    file = FILES / "several.rda"
    with pytest.warns(DataWarning, match='"first", "several", and "several" was read'):
        assert len(read_table(file)) == 54
    assert read_table(file, sheet="first").index.tolist() == [3, 4, 5]
    for sheet in ("first", "1"):
        assert find_data(str(file), {}, sheet).names == ("speed", "dist")
    with pytest.raises(ArgumentError, match="not one"):
        find_data("cars", {}, "first")
    with pytest.raises(ArgumentError, match='Did you mean "first"'):
        read_table(file, sheet="frist")
    with pytest.raises(DataError, match=r'no data frame.*"square"'):
        read_table(FILES / "function.rda")


@pytest.mark.parametrize(("name", "sheet"), [("several.rda", 2), ("warpbreaks.dta", None)])
def test_the_fit_is_rs(name, sheet):
    expected = json.loads(FILES.with_suffix(".json").read_text())["warpbreaks"]
    fit = lm("breaks ~ wool + tension", read_table(FILES / name, sheet=sheet))
    assert fit.coef.to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("name", ["survey.sav", "survey.dta", "survey.rds"])
def test_value_labels(name):
    with pytest.warns(DataWarning) as said:
        frame = read_table(FILES / name)
    shared, partly = (str(warning.message) for warning in said)
    assert 'several codes have the label "other"' in shared
    assert 'in "age", 99 is "refused"' in partly
    assert cells(frame.iloc[:, :4]) == {
        "sex": ["female", "male", "female", "male"],
        "age": [34, 99, 51, 28],
        "job": ["farm", "other (2)", "other (3)", "farm"],
        "vote": ["yes", None, "no", None],
    }
    assert levels(frame["sex"]) == ["male", "female"]
    assert levels(frame["vote"]) == ["yes", "no"]
    assert frame.attrs["labels"] == {"sex": "Sex at birth"}
    if "area" in frame:
        assert frame["area"].tolist() == ["south", "north", "north", "south"]

    codes = cells(read_table(FILES / name, labels=False, na_values="refused"))
    assert (codes["sex"], codes["age"]) == ([2, 1, 2, 1], [34, None, 51, 28])
    factors = read_table(FILES / name, labels=True, na_values=3)
    assert levels(factors["age"]) == ["28", "34", "51", "refused"]
    assert levels(factors["job"]) == ["farm", "other"]


def test_options_that_do_not_apply():
    with pytest.raises(ArgumentError, match="Stata file, so header="):
        read_table(FILES / "survey.dta", header=None)
    with pytest.raises(ArgumentError, match="text file, so labels="):
        read_table(io.StringIO("x\n1"), labels=False)


@pytest.mark.parametrize(
    "name", ["trial-plain.rds", "trial-stata14.dta", "trial-stata8.dta", "trial.sav", "book.xls"]
)
def test_a_file_cut_short(name):
    content = (FILES / name).read_bytes()
    with pytest.raises(DataError, match="damaged"):
        read_table(io.BytesIO(content[: len(content) // 3]))


@pytest.mark.parametrize("name", ["book.xls", "book.ods"])
def test_other_workbooks(name):
    assert cells(read_table(FILES / name)) == {
        "g": ["a", "Zürich", "None"],
        "y": [1.234, None, 4],
        "day": list(pd.to_datetime(["2024-02-01", "1999-12-31", "2024-01-13"])),
        "ok": [True, False, True],
    }


def test_strict_xlsx():
    book, plain, strict = openpyxl.Workbook(iso_dates=True), io.BytesIO(), io.BytesIO()
    day = pd.Timestamp("2024-02-01")
    for row in (["x", "day"], [1.5, day.date()], [3, day.to_pydatetime()]):
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(strict, "w") as copy:
        for name in source.namelist():
            xml = source.read(name)
            for part in (b"spreadsheetml", b"officeDocument"):
                old = b"schemas.openxmlformats.org/" + part + b"/2006"
                xml = xml.replace(old, b"purl.oclc.org/ooxml/" + part)
            copy.writestr(name, xml)
    assert cells(read_table(io.BytesIO(strict.getvalue()))) == {"x": [1.5, 3], "day": [day, day]}


def test_long_identifiers_stay_exact(tmp_path):
    ids = [-(2**53) - 1, None, -(2**53)]
    pyarrow.parquet.write_table(pa.table({"id": ids}), tmp_path / "a")
    assert cells(read_table(tmp_path / "a")) == {"id": ids}
    with pytest.warns(DataWarning, match="identifier"):
        frame = read_table(io.StringIO(f"id,y\n{ids[0]},1\n,2\n{ids[2]},3"))
    assert cells(frame)["id"] == [str(ids[0]), None, str(ids[2])]


def test_an_ascii_rda_file_with_windows_line_ends(tmp_path):
    # What R writes for save(x, ascii = TRUE, version = 2), with x <- c(5, 7).
    words = "RDA2 A 2 262658 131840 1026 1 262153 1 x 14 2 5 7 254 "
    (tmp_path / "x.rda").write_bytes(words.replace(" ", "\r\n").encode())
    assert read_table(tmp_path / "x.rda")["x"].tolist() == [5, 7]
