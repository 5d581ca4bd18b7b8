"""Labels in scripts other than English's."""

import io
import shutil
import subprocess
import warnings

import pytest
from bs4 import BeautifulSoup
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, pyplot

from nbglm import lm
from nbglm.display import fonts
from nbglm.display.chart import Axis, Chart, ChartGrid, Line
from nbglm.display.direction import RIGHT_TO_LEFT
from nbglm.display.figure import draw
from nbglm.display.tex_letters import escape
from nbglm.display.text import display_width
from nbglm.errors import NbglmWarning

SETTABLE = {
    "NO₃⁻": "NO$_3$$^-$",
    "xᵢ′": r"x\textsubscript{i}$'$",
    "Dębica Łódź": r"D\UseTextAccent{T1}{\k}{e}bica Łódź",
    "e\u0301": "é",
    "«a": r"\UseTextSymbol{T1}{\guillemotleft}a",
    "β̂ x̄": r"$\hat{\beta}$ \={x}",
    "Αθή": r"$\mathrm{A}$$\theta$$\acute{\eta}$",
    "2⅓ ㎡": r"2$\frac{1}{3}$ m$^2$",
    "a---b": "a-{}-{}-b",
}


def summary_of(levels):
    groups = ["!", *levels] * 2
    return lm("y ~ g", {"g": groups, "y": [i**2 % 7 + i for i in range(len(groups))]}).summary()


@pytest.mark.parametrize(("label", "latex"), SETTABLE.items())
def test_latex_spells_out_what_pdflatex_lacks(label, latex):
    assert escape(label) == latex


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["pdflatex", "xelatex"])
def test_what_needs_no_warning_compiles(engine, tmp_path):
    if shutil.which(engine) is None:
        pytest.skip(f"needs {engine}")
    table = summary_of(SETTABLE).to_latex()
    document = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{table}"
    (tmp_path / "a.tex").write_text(document + r"\end{document}", "utf-8")
    subprocess.run([engine, "-interaction=batchmode", "a.tex"], cwd=tmp_path, check=True)
    assert b"Missing character" not in (tmp_path / "a.log").read_bytes()


def test_latex_says_once_what_other_scripts_need():
    with pytest.warns(NbglmWarning, match="XeLaTeX") as said:
        latex = summary_of(["Москва", "体重", "Việt", "תל אביב"]).to_latex()
    (warning,) = said
    assert all(name in str(warning.message) for name in ("Cyrillic", "CJK", "Hebrew", "ệ"))
    assert r"\quad Москва &" in latex
    assert r"\beginR תל אביב\endR" in latex


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("משקל ~ poly(גיל_2, 3) + I(وزن/طول)", ["משקל", "גיל_2", "وزن", "طول"]),
        ("תל אביב-יפו  1.5 0.2", ["תל אביב-יפו"]),
        ("גיל (שנים) = 3", ["גיל (שנים)"]),
    ],
)
def test_a_right_to_left_name_ends_at_an_operator(text, names):
    assert RIGHT_TO_LEFT.findall(text) == names


def test_right_to_left_names_keep_their_places():
    summary = lm("משקל ~ גיל", {"משקל": [2, 1, 4, 3], "גיל": [1, 2, 3, 4]}).summary()
    code = BeautifulSoup(summary.to_html(), "html.parser").code
    assert code.get_text() == "משקל ~ גיל"
    assert [name.string for name in code.select("[dir=rtl]")] == ["משקל", "גיל"]
    assert "`משקל\u200e ~ גיל\u200e`" in summary.to_markdown()
    assert "\nגיל\u200e  " in str(summary)


@pytest.mark.parametrize(
    ("text", "width"),
    [
        ("体重", 4),
        ("e\u0323\u0302", 1),
        ("น้ำหนัก", 5),
        ("कुल", 2),
        ("\u1112\u1161\u11ab", 2),
        ("می\u200cرود", 5),
        ("👩🏽\u200d🔬", 2),
        ("❤\ufe0f", 2),
    ],
)
def test_display_width(text, width):
    assert display_width(text) == width


@pytest.fixture
def installed(monkeypatch):
    """The system's font files, on a machine where matplotlib knows only its own."""
    manager, paths = font_manager.fontManager, []
    own = [entry for entry in manager.ttflist if "mpl-data" in entry.fname]
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    yield paths
    manager._findfont_cached.cache_clear()
    pyplot.close("all")


def make_font(path, letters):
    font = FontBuilder(1000, isTTF=True)
    font.setupGlyphOrder([".notdef", "a"])
    font.setupCharacterMap(dict.fromkeys(map(ord, letters), "a"))
    font.setupGlyf({name: TTGlyphPen(None).glyph() for name in (".notdef", "a")})
    font.setupHorizontalMetrics({".notdef": (1000, 0), "a": (1000, 0)})
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Stand In", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    return str(path)


def warnings_from_plotting(label):
    line = Line([0, 1], [0, 1], label=label)
    chart = Chart([line], x=Axis(label, ticks=[label, "b"]), y=label, subtitle=label)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        figure = draw(ChartGrid([chart, chart]))
        figure.savefig(io.BytesIO())
    return figure, [str(each.message) for each in said if issubclass(each.category, UserWarning)]


def test_a_plot_asks_once_for_a_font_and_uses_it_once_it_is_installed(installed, tmp_path):
    (message,) = warnings_from_plotting("体重")[1]
    assert "CJK (体 重)" in message
    installed.append(make_font(tmp_path / "a.ttf", "体重"))
    figure, said = warnings_from_plotting("体重")
    assert said == []
    assert figure.axes[0].get_xticklabels()[0].get_fontfamily()[-1] == "Stand In"


def test_a_plot_keeps_a_formula_in_order_or_asks_for_a_newer_matplotlib(installed, monkeypatch):
    monkeypatch.setattr(fonts, "_SHAPES", True)
    assert fonts.literal("משקל") == "משקל"
    assert fonts.literal("א ~ ב") == "\u200eא\u200e ~ ב\u200e"
    monkeypatch.setattr(fonts, "_SHAPES", False)
    (message,) = warnings_from_plotting("משקל 体重")[1]
    assert "matplotlib 3.11" in message
