import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

from nbglm.display import chart as c
from nbglm.display.displayed import Plotted
from nbglm.display.figure import draw
from nbglm.display.table import Column, Table
from nbglm.display.thinning import thin
from nbglm.errors import ArgumentError, ArgumentTypeError

X = np.linspace(1, 9, 30)
EVERY_LAYER = c.Chart(
    [
        c.Contours(X, X, np.outer(X, X), label="surface"),
        c.Points(X, X, label="$10-$20"),
        c.Band(X, X - 1, X + 1, label="_fit"),
        c.Line(X, X, label="_fit"),
        c.Bars([1, 2], [2, 3], [4, 5]),
        c.Rule(x=2, y=[3, np.nan]),
        c.Segments([1], [2], [3], [4]),
        c.Rug(X),
        c.Labels([2], [3], [r"$\nonsense$"]),
    ],
    x=c.Axis(r"$\nonsense$", log=True),
    y=c.Axis(ticks=["a", "b"], reverse=True),
    title="Title",
    subtitle="More",
)


@pytest.fixture(autouse=True)
def _no_figures():
    matplotlib.use("agg")
    pyplot.close("all")
    yield
    pyplot.close("all")


def test_every_layer_draws_and_labels_are_not_read_as_mathematics():
    before = dict(matplotlib.rcParams)
    figure = draw(EVERY_LAYER)
    figure.canvas.draw()
    (ax,) = figure.axes
    assert [t.get_text() for t in ax.get_legend().get_texts()] == ["surface", r"\$10-\$20", "_fit"]
    assert ax.get_xscale() == "log"
    assert ax.yaxis_inverted()
    assert dict(matplotlib.rcParams) == before


def test_given_axes_are_used_and_returned():
    figure, axes = pyplot.subplots(1, 2)
    assert draw(EVERY_LAYER, axes[0]) is axes[0]
    assert draw(c.ChartGrid([EVERY_LAYER] * 2), axes) is axes
    assert pyplot.get_fignums() == [figure.number]
    with pytest.raises(ArgumentError, match="2 panels"):
        draw(c.ChartGrid([EVERY_LAYER] * 2), axes[0])
    with pytest.raises(ArgumentTypeError, match="not Figure"):
        draw(EVERY_LAYER, figure)


@pytest.mark.parametrize("side", ["left", "center", "right"])
def test_the_users_title_and_legend_take_over_cleanly(side, monkeypatch):
    monkeypatch.setitem(matplotlib.rcParams, "axes.titlelocation", side)
    ax = draw(EVERY_LAYER, pyplot.subplots()[1])
    (subtitle,) = (text for text in ax.texts if text.get_text() == "More")
    assert subtitle.get_visible()
    ax.set_title("Mine")
    ax.plot([1, 2], label="Truth")
    assert not subtitle.get_visible()
    assert "".join(map(ax.get_title, ["left", "center", "right"])) == "Mine"
    assert {"surface", "Truth"} <= {text.get_text() for text in ax.legend().get_texts()}


def test_the_style_sheet_gives_a_plot_of_ones_own_our_look():
    def look(ax):
        grid, spines = ax.xaxis.get_gridlines()[0], ax.spines.values()
        return (
            [matplotlib.colors.to_hex(line.get_color()) for line in ax.lines],
            (grid.get_visible(), grid.get_color(), grid.get_alpha()),
            [spine.get_edgecolor() for spine in spines if spine.get_visible()],
        )

    ours = draw(c.Chart([c.Line(X, X, color=number) for number in range(9)])).axes[0]
    with pyplot.style.context("nbglm.style"):
        own = pyplot.subplots()[1]
        own.plot(X, np.outer(X, np.ones(9)))
        assert look(own) == look(ours)


def test_a_plotted_result_shows_its_picture_and_leaves_no_figure_open():
    class Result(Plotted):
        def _chart(self):
            return c.Chart([c.Points(X, X)], x="dose", y='"effect"')

        def _describe(self):
            return Table([Column("x", X)])

    html = Result()._repr_html_()
    assert '<img src="data:image/png;base64,' in html
    assert 'alt="&quot;effect&quot; against dose"' in html
    assert "<table" in html
    assert not pyplot.get_fignums()


def test_thinning_keeps_outliers_that_are_extreme_in_neither_direction():
    rng = np.random.default_rng(1)
    x = rng.normal(size=200_000)
    y = x + rng.normal(size=x.size) / 10
    x[7], y[7], y[8] = 2, -2, np.nan
    kept = thin(c.Points(x, y), 2000)
    assert 1500 < len(kept.x) <= 2000
    assert (2, -2) in zip(kept.x, kept.y, strict=True)
    assert (kept.x.min(), kept.y.max()) == (x.min(), np.nanmax(y))


def test_thinning_keeps_the_ends_and_spikes_of_a_line():
    x, y = np.arange(100_001.0), np.zeros(100_001)
    y[54_321] = 9
    kept = thin(c.Line(x, y), 1000)
    assert len(kept.x) <= 1002
    assert (kept.x[0], kept.x[-1], kept.y.max()) == (0, 100_000, 9)
