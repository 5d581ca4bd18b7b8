import numpy as np
import pandas as pd
import pytest

from nbglm.display.numbers import format_numbers, format_p_values, round_decimals, stars
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, NamedVector, Table, anova_table, coefficient_table
from nbglm.display.text import render_text, table_lines, vector_lines
from tests.support import answers


def floats(values):
    return np.array(values, dtype=float)


def test_numbers_are_formatted_as_in_r():
    for case in answers("display")["format"]:
        assert format_numbers(floats(case["x"]), case["digits"]) == case["text"]


def test_p_values_are_formatted_as_in_r():
    for case in answers("display")["p_values"]:
        assert format_p_values(floats(case["x"]), case["digits"]) == case["text"]


def test_named_vectors_wrap_as_in_r():
    for case in answers("display")["vectors"]:
        vector = NamedVector(case["names"], case["x"], digits=case["digits"], gap=case["gap"])
        assert vector_lines(vector) == case["text"]


@pytest.mark.parametrize(
    ("name", "build"), [("coefficients", coefficient_table), ("anova", anova_table)]
)
def test_tables_print_as_in_r(name, build):
    for case in answers("display")[name]:
        frame = pd.DataFrame(floats(case["values"]), case["rows"], case["columns"])
        assert table_lines(build(frame, digits=case["digits"])) == case["text"]


def test_rounding_and_stars_at_their_edges_follow_r():
    assert [round_decimals(x, 1) for x in (0.15, 0.25, 0.35, 0.45)] == [0.1, 0.2, 0.3, 0.4]
    assert [stars(p) for p in (0, 0.001, 0.05, 0.1, 0.11, np.nan)] == [
        "***",
        "***",
        "*",
        ".",
        "",
        "",
    ]
    assert format_numbers([np.inf, -np.inf, -0.0]) == ["Inf", "-Inf", "0"]


def test_a_report_without_its_own_text_is_laid_out_in_paragraphs():
    table = Table(
        [Column("A", [1.234, np.nan], below=[0.12, np.nan], marks=[0.03, np.nan])],
        ["x", "年齢"],
        caption="Estimates",
        missing="",
        legend=False,
        footer=[("n", [32])],
    )
    report = Report(
        "Fits",
        code="y ~ x",
        tables=[table],
        facts=[Fact("Deviance", 29.91722, "on 10 df")],
        warnings=["Take care."],
    )
    assert [line.rstrip() for line in render_text(report).splitlines()] == [
        *["Fits", "", "y ~ x", "", "Estimates:"],
        "           A",
        "x      1.234 *",
        "     (0.120)",
        "年齢",
        "",
        "--------------",
        "n         32",
        *["", "Deviance: 29.917 on 10 df", "", "Warning: Take care."],
    ]
