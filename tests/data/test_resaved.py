"""A table reads the same however it was saved, and however long it is."""

import csv
import io
import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

from nbglm import datasets, glm, read_table
from nbglm.data import formats, shortcut
from nbglm.errors import DataError, DataWarning

DIALECTS = [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (" ", "."), ("|", ".")]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]


def assert_same(frame, expected):
    frame = frame.reset_index(drop=True)
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("name", ["cuse", "longley"])
@pytest.mark.parametrize(("sep", "decimal"), DIALECTS)
def test_saved_forms(name, sep, decimal):
    data = datasets.load(name)
    storage = zip(itertools.cycle(ENCODINGS), itertools.cycle(["\n", "\r\n", "\r"]))
    quotings = itertools.cycle([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    titles = ["", "Survey of 1975, second wave, all regions, as revised\n\n"]
    row_names = [{"index": False}, {"index_label": False}] + [{}] * (sep != " ")
    for title, index in itertools.product(titles, row_names):
        (encoding, line_end), quoting = next(storage), next(quotings)
        saved = data.set_axis(data.index + 1).to_csv(
            sep=sep, decimal=decimal, quoting=quoting, lineterminator="\n", **index
        )
        content = (title + saved).replace("\n", line_end).encode(encoding)
        assert_same(read_table(io.BytesIO(content)), data)


def test_the_fit_is_the_clean_one():
    cuse = datasets.load("cuse")
    text = "Fiji\n\n" + cuse.to_csv(sep=";", index=False).replace(";", " ; ")
    formula = "cbind(using, notUsing) ~ age + education + wantsMore"
    fit = glm(formula, read_table(io.BytesIO(text.encode("utf-16"))), family="binomial")
    pd.testing.assert_series_equal(fit.coef, glm(formula, cuse, family="binomial").coef)


@pytest.fixture(scope="module")
def large():
    rng = np.random.default_rng(1)
    n = 8000
    data = {
        "x": rng.normal(size=n),
        "k": rng.integers(0, 999, n),
        "g": rng.choice(["a", "None"], n),
    }
    frame = pd.DataFrame({**data, "ok": rng.random(n) < 0.5})
    frame.loc[::70, "x"] = np.nan
    return frame


def with_line(frame, line):
    lines = frame.to_csv(index=False).splitlines()
    return io.StringIO("\n".join([*lines[:5000], line, *lines[5000:]]))


@pytest.mark.parametrize(("sep", "decimal"), DIALECTS)
@pytest.mark.parametrize("title", ["", "Measurements\n\n"])
def test_large_files(large, sep, decimal, title):
    text = title + large.to_csv(sep=sep, decimal=decimal, na_rep="NA", index=False)
    frame = read_table(io.StringIO(text))
    assert_same(frame, large)
    assert frame["k"].dtype == np.int64


@pytest.mark.parametrize("line", ["", ",,,", "   ", "x,k,g,ok"])
def test_litter_deep_in_a_large_file(large, line):
    assert_same(read_table(with_line(large, line)), large)


def test_trouble_deep_in_a_large_file_has_its_line(large):
    with pytest.warns(DataWarning, match=r'"k", "\?".*line 5,001'):
        assert read_table(with_line(large, "1,?,a,True"))["k"].isna().sum() == 1
    with pytest.raises(DataError, match="line 5,001"):
        read_table(with_line(large, "1,5,2,a,True"))
    with pytest.warns(DataWarning, match="line 5,001.*identifier"):
        read_table(with_line(large, "1,9007199254740993,a,True"))
    assert read_table(with_line(large, '1,2.5,"a\nb",True')).loc[4999, "g"] == "a\nb"


@pytest.mark.parametrize("footer", ["\nSource: a survey\n", ",{},Total,\n"])
def test_the_foot_of_a_large_file(large, footer):
    text = large.to_csv(index=False) + footer.format(large["k"].sum())
    with pytest.warns(DataWarning, match="Left out line 8,00[23]"):
        assert_same(read_table(io.StringIO(text)), large)


def read_and_listen(text):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        return read_table(io.StringIO(text)), [str(each.message) for each in heard]


@pytest.mark.parametrize("cell", ["007", '"007"', "0x1F", "05", "+5", "+nan", "-inf", " 3", "NA"])
@pytest.mark.parametrize("line", ["{},1,a,True", "1.5,{},a,True", "1.5,1,{},True"])
def test_a_large_file_reads_as_a_small_one_would(large, monkeypatch, line, cell):
    text = with_line(large, line.format(cell)).getvalue()
    frame, said = read_and_listen(text)
    monkeypatch.setattr(formats, "find_clean_table", lambda *_: None)
    expected, due = read_and_listen(text)
    pd.testing.assert_frame_equal(frame, expected, check_exact=True)
    assert said == due


@pytest.mark.parametrize("into_block", [-3, -2, -1, 0, 1])
def test_a_code_deep_in_a_large_file_keeps_its_zeros(large, monkeypatch, into_block):
    at = with_line(large, "1,007,a,True").getvalue().index(",007,")
    monkeypatch.setattr(shortcut, "_BLOCK", at - into_block)
    with pytest.warns(DataWarning, match='"007" on line 5,001.*identifier'):
        assert read_table(with_line(large, "1,007,a,True")).loc[4999, "k"] == "007"


@pytest.mark.parametrize("rows", [5, None])
def test_what_was_read_can_be_changed(large, rows):
    text = large.assign(z=large["k"] / 7, day="2020-01-31")[:rows].to_csv(index=False)
    frame = read_table(io.StringIO(text))
    for name in frame:
        frame.loc[1, name] = frame.loc[2, name]
    assert frame.loc[1].equals(frame.loc[2])
