import io
import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.image import imread

import nbglm
from nbglm.errors import ArgumentError, ArgumentTypeError, FormulaError, LimitError
from tests.widgets.test_explorer import unpack

CARS = nbglm.datasets.load("cars")


def frames(explorer, track=0):
    content = unpack(explorer._parts()[0]["scene"])
    return [frame["html"] for frame in content["tracks"][track]["frames"]]


def test_each_setting_is_computed_once_and_the_controls_hold_the_values():
    calls = []

    def function(link, k, n):
        calls.append((link, k, n))
        return f"{link} {k} {n}"

    explorer = nbglm.explore(function, link=["logit", "probit"], k=np.array([1, 2, 4]), n=(5, 10))
    explorer.slider.value = 3.7
    explorer.selectors["link"].value = "probit"
    explorer.selectors["n"].value = 10
    assert explorer.result == "probit 4 10"
    assert "probit 4 10" in frames(explorer, 3)[2]
    assert sorted(calls) == list(itertools.product(["logit", "probit"], [1, 2, 4], [5, 10]))
    assert type(calls[0][1]) is int


def test_values_that_are_not_numbers_go_by_their_labels():
    data = {"slow": CARS[:10], "all": CARS}
    explorer = nbglm.explore(lambda d, f: f(d["dist"]), d=data, f=[np.mean, np.median])
    explorer.slider.value = "all"
    explorer.selectors["f"].value = "median"
    assert explorer.result == 36
    with pytest.raises(ArgumentError, match="one of"):
        explorer.slider.value = 1


def on_axes(k):
    axes = pyplot.subplots(1, 2)[1]
    axes[0].plot([0, k])
    return axes


@pytest.mark.parametrize(
    ("function", "pictures", "tables"),
    [
        (lambda k: nbglm.lm(f"dist ~ poly(speed, {k})", CARS), 0, True),
        (lambda k: CARS.head(k), 0, True),
        (lambda k: CARS.groupby(["speed", "dist"]).size().head(k), 0, True),
        (lambda k: nbglm.ns(range(9), k).plot(), 1, False),
        (lambda k: nbglm.binned_residuals(range(40), np.arange(40) % 3, bins=k + 2), 1, True),
        (lambda k: pyplot.plot([0, k]), 1, False),
        (lambda k: pyplot.hist(np.arange(9) ** 2, k) and None, 1, False),
        (lambda k: (on_axes(k), pd.Series([k])), 1, True),
    ],
)
def test_each_kind_of_result_shows_once_and_leaves_no_figure(function, pictures, tables):
    mine = pyplot.figure()
    before = pyplot.get_fignums()
    first, second = frames(nbglm.explore(function, k=[2, 3]))
    assert first != second
    assert (first.count("<img"), "<table" in first) == (pictures, tables)
    assert (pyplot.get_fignums(), pyplot.gcf(), mine.axes) == (before, mine, [])
    pyplot.close(mine)


def test_an_error_a_warning_or_a_print_stays_in_its_frame(capsys):
    def function(k):
        if k == 2:
            warnings.warn("Mind <this>.", stacklevel=1)
            print("printed")
        return nbglm.lm("dist ~ sped" if k == 1 else "dist ~ speed", CARS)

    explorer = nbglm.explore(function, k=[1, 2, 3])
    marks = ["FormulaError", "Mind &lt;this&gt;.", "printed"]
    assert [[mark in frame for mark in marks] for frame in frames(explorer)] == [
        [True, False, False],
        [False, True, True],
        [False, False, False],
    ]
    assert capsys.readouterr().out == ""
    assert explorer.slider.value == 2
    explorer.slider.value = 1
    with pytest.raises(FormulaError):
        _ = explorer.result


def test_a_fits_warning_shows_once():
    data = pd.DataFrame({"x": range(8), "y": [0] * 4 + [1] * 4})
    (frame,) = frames(nbglm.explore(lambda f: nbglm.glm("y ~ x", data, f), f=["binomial"]))
    boxes = [box.partition("</p>")[0] for box in frame.split("<strong>Warning:")[1:]]
    assert len(boxes) == len(set(boxes)) > 0


@pytest.mark.parametrize(
    ("function", "choices", "error", "words"),
    [
        (CARS, {"k": [1]}, ArgumentTypeError, "takes a function"),
        (lambda: 1, {}, ArgumentError, "at least one argument"),
        (lambda k: k, {"j": [1]}, ArgumentError, "cannot be called with j"),
        (lambda k: k, {"k": "logit"}, ArgumentTypeError, "list of values"),
        (lambda k: k, {"k": CARS}, ArgumentTypeError, "list of values"),
        (lambda k: k, {"k": []}, ArgumentError, "no values"),
        (lambda k: k, {"k": [1, 1]}, ArgumentError, "both show"),
        (lambda k: k, {"k": itertools.count()}, LimitError, "limits.settings"),
        (lambda j, k: k, {"j": range(20), "k": range(11)}, LimitError, "220 settings"),
        (lambda k: k / 0, {"k": [1, 2]}, ZeroDivisionError, "zero"),
    ],
)
def test_mistakes_are_named(function, choices, error, words):
    with pytest.raises(error, match=words):
        nbglm.explore(function, **choices)


def test_the_still_has_every_picture_beneath_its_setting():
    def two_figures(k):
        return [pyplot.subplots(figsize=(4, 2))[1] for _ in range(2)]

    one, two = (imread(io.BytesIO(nbglm.explore(two_figures, k=[k])._still().png)) for k in (1, 2))
    caption = len(one) - 2 * 384
    assert 0 < caption < 100
    assert not np.array_equal(one[:caption], two[:caption])
    assert np.array_equal(one[caption:-384], two[-384:])


@pytest.mark.parametrize(("value", "text"), [("word", "word"), (2.5, "2.5"), ([1, 2], "[1, 2]")])
def test_a_plain_value_shows_as_itself(value, text):
    assert f"<pre>{text}</pre>" in frames(nbglm.explore(lambda k: value, k=[1]))[0]


def test_a_carriage_return_erases_only_what_is_written_over():
    explorer = nbglm.explore(lambda k: print("50%\rdone\r\nnext"), k=[1])
    assert frames(explorer)[0].count("<pre>done\r\nnext</pre>") == 1


def test_controls_start_at_the_defaults_of_the_function():
    def power(k=2, unit="cm", other=np.zeros(3)):  # noqa: B008
        return f"{k} {unit}"

    explorer = nbglm.explore(power, k=[1.0, 2.0, 4.0], unit=["m", "cm"], other=[None, 1])
    assert explorer.result == "2.0 cm"
    explorer.slider.value = 4
    explorer.button.click()
    assert explorer.result == "2.0 cm"
    assert nbglm.explore(power, k=[3, 5]).result == "3 cm"
