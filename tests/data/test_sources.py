"""Paths, addresses, archives, workbooks and Parquet."""

import bz2
import datetime
import functools
import gzip
import http.server
import lzma
import threading
import zipfile

import openpyxl
import pandas as pd
import pytest

from nbglm import datasets, read_table
from nbglm.errors import ArgumentError, ArgumentTypeError, DataError, DataWarning, MissingFileError

CUSE = datasets.load("cuse")
CSV = CUSE.to_csv(index=False).encode()
TABLE = [["g", "y"], ["a", 1.234], ["b", 2.5], ["None", 4]]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "data.csv"


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


def save(file, merge=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
    book.save(file)
    return file


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed(file, pack):
    file.write_bytes(pack(CSV))
    pd.testing.assert_frame_equal(read_table(file), CUSE)
    file.write_bytes(pack(CSV)[:-20])
    with pytest.raises(DataError, match="damaged"):
        read_table(file)


def test_zip(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("a.csv", CSV)
        archive.writestr("__MACOSX/._a.csv", "")
    pd.testing.assert_frame_equal(read_table(file), CUSE)
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("b.csv", CSV)
    with pytest.raises(DataError, match=r"a\.csv, b\.csv"):
        read_table(file)


def test_the_contents_decide_the_format(file):
    CUSE.to_parquet(file)
    pd.testing.assert_frame_equal(read_table(file), CUSE)
    with pytest.raises(ArgumentError, match="Parquet"):
        read_table(file, sep=";")
    save(file, Data=[list(CUSE), *CUSE.to_numpy().tolist()])
    pd.testing.assert_frame_equal(read_table(file), CUSE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\n,,\n", "is empty"),
        (b"x,y\n", "no rows of data"),
        (b"\n<!DOCTYPE html>\n<html>", "web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "damaged"),
        (gzip.compress(b"X\n\x00\x00\x00\x03"), "damaged"),
        (b"<stata_dta><header><release>118", "damaged"),
        (b"$FL2@(#) SPSS DATA FILE", "damaged"),
        (b"**COMPRESSED** **COMPRESSED** **COMPRESSED**", "CPORT"),
        (b'[{"x": 1}]', "JSON"),
        (bytes(range(256)), "not text"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1\x15\x04 cut short", "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_are_not_tables(file, content, message):
    file.write_bytes(content)
    with pytest.raises(DataError, match=message):
        read_table(file)


def test_paths_that_are_not_files(file):
    file.write_bytes(CSV)
    for name in ["dtaa.csv", "data", "data.xlsx"]:
        with pytest.raises(MissingFileError, match=r'Did you mean "data\.csv"'):
            read_table(file.with_name(name))
    with pytest.raises(MissingFileError, match="no folder"):
        read_table(file.parent / "away" / "data.csv")
    with pytest.raises(MissingFileError, match="StringIO"):
        read_table("x,y\n1,2")
    with pytest.raises(DataError, match="folder"):
        read_table(file.parent)
    with pytest.raises(ArgumentTypeError, match="DataFrame"):
        read_table(CUSE)


def test_addresses(server, tmp_path):
    (tmp_path / "my données.csv").write_bytes(CSV)
    for name in ["my données.csv", "my%20donn%C3%A9es.csv?raw=1"]:
        pd.testing.assert_frame_equal(read_table(f"{server}/{name}"), CUSE)
    with pytest.raises(MissingFileError, match="404"):
        read_table(f"{server}/other.csv")
    with pytest.raises(DataError, match="web page"):
        read_table(server)


def test_sheets(file):
    save(file, Notes=[["About"], ["Collected in May"]], Data=[["A title"], [], *TABLE])
    assert read_table(file).to_dict("list") == {"g": ["a", "b", "None"], "y": [1.234, 2.5, 4]}
    save(file, First=TABLE, Second=TABLE[:3])
    with pytest.warns(DataWarning, match='"First", "Second".*sheet='):
        assert len(read_table(file)) == 3
    assert len(read_table(file, sheet="Second")) == len(read_table(file, sheet=2)) == 2
    with pytest.raises(ArgumentError, match='Did you mean "Second"'):
        read_table(file, sheet="Secnod")
    with pytest.raises(ArgumentError, match="from 1 to 2"):
        read_table(file, sheet=0)


def test_numbers_stored_as_text_do_not_change_real_numbers(file):
    save(file, Data=[*TABLE, ["c", "12,5"], ["d", " 7 "]])
    assert read_table(file)["y"].tolist() == [1.234, 2.5, 4, 12.5, 7]


@pytest.mark.parametrize(
    ("cell", "message"), [("#DIV/0!", r"#DIV/0!.*row 5"), ("=B2*2", "never been calculated")]
)
def test_cells_without_a_value(file, cell, message):
    with pytest.warns(DataWarning, match=message):
        frame = read_table(save(file, Data=[*TABLE, ["c", cell]]))
    assert frame["y"].isna().tolist() == [False, False, False, True]


def test_merged_labels_dates_and_logicals(file):
    day = datetime.datetime(2024, 2, 1)
    rows = [["g", "day", "ok", "y"], ["a", day, True, 1], [None, day, False, 2]]
    frame = read_table(save(file, merge="A2:A3", Data=rows))
    expected = {"g": ["a", "a"], "day": [day, day], "ok": [True, False], "y": [1, 2]}
    assert frame.to_dict("list") == expected
