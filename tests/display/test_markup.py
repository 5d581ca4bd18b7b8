import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from nbconvert.filters import clean_html, markdown2html_mistune

from nbglm.display.displayed import Displayed
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table, coefficient_table, frame_table

AWKWARD = ["$10-$20", "<b>x</b>", "a_b & c", r"\(x\) | *y*", "[1]"]


class Shown(Displayed):
    def __init__(self, description):
        self.description = description

    def _describe(self):
        return self.description


@pytest.fixture
def summary():
    frame = pd.DataFrame(
        {
            "Estimate": [-0.8082, 0.3894, 12.5, np.nan, 1.0],
            "Std. Error": [0.159, 0.1759, 1.0, np.nan, 2.0],
            "z value": [-5.083, 2.214, 12.5, np.nan, 0.5],
            "Pr(>|z|)": [3.71e-7, 0.02681, 1e-35, np.nan, 0.617],
        },
        index=AWKWARD,
    )
    return Shown(
        Report(
            "Fit of λ",
            code="y ~ `a b` + x^2",
            tables=[coefficient_table(frame, caption="Coefficients")],
            facts=[Fact("Residual deviance", 29.91722, "on 10 df")],
            warnings=["<i>Careful</i>"],
        )
    )


def soup(html):
    return BeautifulSoup(html, "html.parser")


def texts(page, selector):
    return [element.get_text() for element in page.select(selector)]


def test_html_is_a_real_table_with_everything_as_typed(summary):
    html = summary.to_html()
    page = soup(html)
    assert texts(page, "caption") == ["Coefficients"]
    assert texts(page, "th[scope=col]") == ["Term", "Estimate", "Std. Error", "z value", "Pr(>|z|)"]
    assert texts(page, ".nbglm-table th[scope=row]") == AWKWARD
    assert texts(page, "tbody tr:nth-child(2) td") == ["0.3894", "0.1759", "2.214", "0.0268", "*"]
    assert "29.917" in html
    assert "Warning: <i>Careful</i>" in page.get_text()
    assert "Significance" in page.get_text()
    assert not page.select("script, svg, [hidden]")


def test_no_text_node_holds_a_pair_of_mathjax_delimiters(summary):
    page = soup(summary._repr_html_())
    assert all(text in ("$", "\\") or not set(text) & set("$\\") for text in page.strings)


def test_a_sanitiser_changes_no_word_of_a_notebooks_table(summary):
    pytest.importorskip("nbconvert", "7.18", reason="its sanitiser prints the tbody that it adds")
    html = summary._repr_html_()
    assert soup(clean_html(html)).get_text() == soup(html).get_text()
    assert texts(soup(html), ".nbglm-sheet [role=rowheader]") == AWKWARD


def test_columns_stay_in_line_when_a_sanitiser_drops_their_spans():
    columns = [Column(name, [1.5], group="Interval", marks=[0.01]) for name in ("Lower", "Upper")]
    html = Shown(
        Table([Column("b", [2]), *columns], ["a"], footer=[("n", [1, 2, 3])])
    )._repr_html_()
    assert [texts(row, "td") for row in soup(clean_html(html)).select("tr")] == [
        ["", "", "Interval", "", "", ""],
        ["", "b", "Lower", "", "Upper", ""],
        ["a", "2", "1.5", "**", "1.5", "**"],
        ["n", "1", "2", "", "3", ""],
    ]


def test_numbers_have_real_minus_signs_and_labels_keep_their_hyphens():
    table = Table([Column("b", [-1.5], below=[0.25])], ["-1"], footer=[("l", ["-1,234.5"])])
    shown = Shown(Report(tables=[table], facts=[Fact("Range", "-2 to -1", "ages 25-29, at -3")]))
    for text in (soup(shown._repr_html_()).get_text(), shown.to_markdown()):
        for part in ("-1", "−1.5", "−1,234.5", "−2 to −1", "ages 25-29, at −3"):
            assert part in text
    assert "$-$1,234.5" in shown.to_latex()
    assert "$-$2 to $-$1 (ages 25-29, at $-$3)" in shown.to_latex()
    assert "−" not in str(shown)


def test_one_extreme_value_leaves_the_others_readable():
    page = soup(Shown(Table([Column("b", [-3482.26, 0.015062, 3.2e-12], "estimate")])).to_html())
    assert texts(page, "tbody td") == ["−3482", "0.01506", "3.200\u200a×\u200a10⁻¹²"]


def test_latex_escapes_labels_and_sets_numbers_as_mathematics(summary):
    latex = summary.to_latex()
    assert r"\caption{Fit of $\lambda$}" in latex
    assert r"\$10-\$20 & $-0.8082$ & $0.1590$ & $-5.083$ & $3.7 \times 10^{-7}$ & $^{***}$" in latex
    assert r"\textless{}b\textgreater{}x\textless{}/b\textgreater{} &" in latex
    assert r"a\_b \& c &" in latex
    assert "\n{[}1{]} &" in latex


def test_markdown_renders_labels_as_typed(summary):
    page = soup(markdown2html_mistune(summary.to_markdown()))
    assert texts(page, "tbody td:first-child") == AWKWARD
    assert texts(page, "code") == ["y ~ `a b` + x^2"]


def test_a_long_table_is_elided_in_displays_but_not_in_exports():
    frame = pd.DataFrame({"x": np.arange(100) / 2, "g": pd.Categorical(["a", None] * 50)})
    shown = Shown(frame_table(frame))
    assert len(soup(shown._repr_html_()).select("tr")) == 12
    assert "100 rows" in str(shown)
    assert len(soup(shown.to_html()).select("tbody tr")) == 100
    assert len(shown.to_markdown().splitlines()) == 102
    pd.testing.assert_frame_equal(shown.to_frame(), frame)


def test_editing_the_frame_leaves_the_result_alone():
    shown = Shown(Table([Column("x", np.ones(2))], ["a", "b"]))
    frame = shown.to_frame()
    frame.iloc[0, 0] = 5
    assert shown.to_frame()["x"].tolist() == [1, 1]


def test_groups_highlights_and_footers_reach_every_format():
    columns = [Column(name, [1.5, 2.5], group="Interval") for name in ("Lower", "Upper")]
    shown = Shown(Table(columns, ["a", "b"], highlight=[1], footer=[("n", [30, 32])]))
    page = soup(shown.to_html())
    assert page.select_one("th[scope=colgroup]")["colspan"] == "2"
    assert texts(page, "tbody strong") == ["b", "2.5", "2.5"]
    assert texts(page, "tfoot tr > *") == ["n", "30", "32"]
    assert r"\cmidrule(lr){2-3}" in shown.to_latex()
    assert "**b**" in shown.to_markdown()


@pytest.mark.parametrize("index", [None, []])
def test_an_empty_table_still_has_its_headings(index):
    shown = Shown(Table([Column("Cook", []), Column("p", [], "p_value")], index))
    for text in (str(shown), shown.to_html(), shown.to_latex(), shown.to_markdown()):
        assert "Cook" in text
