import base64
import gzip
import json
import re

import numpy as np
import pytest
from bs4 import BeautifulSoup

from nbglm.display.chart import Axis, Chart, Line, Points
from nbglm.display.displayed import Result
from nbglm.display.report import Fact, Report
from nbglm.errors import ArgumentError, FitError, FitWarning, warn
from nbglm.widgets.explorer import Explorer
from nbglm.widgets.payload import pack
from nbglm.widgets.scene import Frame, Scene, Track
from nbglm.widgets.tabs import Tabs

SLOPES = {"gentle": [0.1, 0.2, 0.3, 0.4], "</script>": [10.0, 20.0]}


def scene(*, restarts=True, rows=50):
    x = np.random.default_rng(0).normal(size=rows)
    data = Points(x, x[::-1])

    def track(name):
        frames = [
            Frame(b, [Chart([data, Line([0, 1, 2], [0, b, np.nan])])], [Fact("Slope", b)])
            for b in SLOPES[name]
        ]
        return Track(frames, start=1, home=0, result=lambda i: (name, SLOPES[name][i]))

    selectors = {"Kind": list(SLOPES)}
    return Scene(
        "Lines", slider="Slope", button="Home", selectors=selectors, track=track, restarts=restarts
    )


def unpack(packed):
    return json.loads(gzip.decompress(base64.b64decode(packed)))


def test_the_result_follows_the_slider_and_the_button():
    explorer = Explorer(scene())
    assert explorer.result == ("gentle", 0.2)
    explorer.slider.value = 0.33
    assert (explorer.slider.value, explorer.result) == (0.3, ("gentle", 0.3))
    explorer.slider.set_state({"index": 3})  # as the browser does
    assert explorer.result is explorer.result
    assert explorer.result == ("gentle", 0.4)
    explorer.button.click()
    assert explorer.result == ("gentle", 0.1)


@pytest.mark.parametrize("value", ["big", np.nan])
def test_the_slider_takes_only_numbers(value):
    with pytest.raises(ArgumentError, match="finite number"):
        Explorer(scene()).slider.value = value


@pytest.mark.parametrize(("restarts", "slope"), [(True, 20), (False, 10)])
def test_a_selector_changes_the_sliders_values_but_not_its_length(restarts, slope):
    explorer = Explorer(scene(restarts=restarts))
    explorer.selectors["Kind"].value = "</script>"
    assert len(explorer.slider.options) == 4
    assert (explorer.slider.value, explorer.result) == (slope, ("</script>", slope))


def test_shared_layers_are_sent_once_and_axes_take_in_every_frame():
    content = unpack(pack(scene()))
    assert [layer["kind"] for layer in content["layers"]].count("points") == 1
    low, high = content["tracks"][1]["panels"][0]["y"]["limits"]
    assert low < -2 < 20 < high
    assert [0, 20, None] in content["arrays"]


def test_a_million_points_are_thinned():
    assert len(pack(scene(rows=1_000_000))) < 50_000


def test_rounding_keeps_narrow_and_wide_ranges_apart():
    years, doses = 2000 + np.arange(6) / 1000, 10.0 ** np.arange(-3, 3) * 1.234
    frame = Frame(1, [Chart([Line(years, doses)], y=Axis(log=True))], [Fact("n", 1)])
    track = Track([frame], start=0, home=0, result=int)
    x, y = unpack(pack(Scene("", slider="", button="", track=lambda: track)))["arrays"]
    np.testing.assert_allclose(x, years, rtol=1e-10)
    np.testing.assert_allclose(y, doses, rtol=1e-3)


def test_a_page_starts_at_the_present_setting_and_needs_no_network(tmp_path):
    explorer = Explorer(scene())
    explorer.selectors["Kind"].index = 1
    explorer.slider.index = 3
    html = explorer.to_html(tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text("utf-8") == html
    assert BeautifulSoup(html, "html.parser").find("nbglm-explorer")["setting"] == "3,1"
    assert html.count("</script>") == 1
    assert not re.search(r"""(src|href)=["'](?!data:)""", html)


def tabs(calls):
    def lines():
        calls.append("lines")
        warn(FitWarning("Mind the gap."))
        return scene()

    def broken():
        raise FitError("No <luck>.")

    tables = {"Table": lambda: Result(Report("Hello"))}
    return Tabs("Fit", tables=tables, scenes={"Lines": lines, "Broken": broken}, first="Table")


def test_a_tab_is_computed_once_when_opened_and_shows_its_warnings():
    calls = []
    widget = tabs(calls)
    assert calls == []
    for index in (1, 0, 1):
        widget.tab.selected_index = index
    assert calls == ["lines"]
    assert "Mind the gap." in widget.tab.children[1].children[0].value
    widget.slider.value = 0.4
    assert widget.result == widget["lines"].result == ("gentle", 0.4)


def test_an_error_shows_on_its_tab_and_is_raised_for_python():
    widget = tabs([])
    widget.tab.selected_index = 2
    assert "No &lt;luck&gt;." in widget.tab.children[2].children[0].value
    with pytest.raises(FitError):
        _ = widget.result
    with pytest.raises(ArgumentError, match='Did you mean "Lines"'):
        widget["Line"]


def test_a_page_holds_the_tabs_that_were_never_opened():
    page = BeautifulSoup(tabs([]).to_html(), "html.parser")
    assert [s["aria-label"] for s in page.select("nbglm-tabs > section")] == [
        "Table",
        "Lines",
        "Broken",
    ]
    assert len(page.select("nbglm-explorer")) == 1


def test_the_readout_is_typeset_as_a_table_is():
    chart = Chart([Line([0, 1], [0, 1])], subtitle="x = -2")
    facts = [Fact("Slope", -0.5, detail="from -1"), Fact("Step", -2e-9), Fact("Age", "25-29")]
    track = Track([Frame(-0.5, [chart], facts)], start=0, home=0, result=float)
    content = unpack(pack(Scene("Line", slider="Slope", button="Home", track=lambda: track)))
    (frame,) = content["tracks"][0]["frames"]
    values = [value.replace("\u200a", "") for _, value, _ in frame["readout"]]
    assert values == ["−0.50000", "−2.0000×10⁻⁹", "25-29"]
    assert (frame["readout"][0][2], frame["subtitles"]) == ("from −1", ["x = −2"])
