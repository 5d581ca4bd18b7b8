"""What a user's function gives at each setting, and the explorer that shows it."""

from __future__ import annotations

import base64
import struct
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from IPython.utils.capture import capture_output
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from nbglm.display.canvas import adapted, sharp_png, stacked
from nbglm.display.chart import Chart, ChartGrid
from nbglm.display.displayed import Displayed, Plotted, Result
from nbglm.display.figure import picture
from nbglm.display.html import escape, render_html, styled
from nbglm.display.latex import notebook_latex
from nbglm.display.numbers import with_minus
from nbglm.display.png import FIGURE_TEXT
from nbglm.display.report import Fact, Report, as_report
from nbglm.display.table import frame_table
from nbglm.display.text import as_printed
from nbglm.listening import listening
from nbglm.widgets.explorer import Explorer
from nbglm.widgets.panel import error_html
from nbglm.widgets.scene import Frame, Scene, Track
from nbglm.widgets.still import Markup, Picture, Still, table_still


@dataclass(frozen=True)
class Outcome:
    """One call: what it returned or raised, and what shows for it."""

    value: Any
    error: Exception | None
    shown: Sequence[Still]


class FunctionExplorer(Explorer):
    """An explorer over a function. Its controls hold the arguments' own values."""

    def __init__(
        self,
        title: str,
        options: Mapping[str, Mapping[str, Any]],
        outcomes: Mapping[tuple[str, ...], Outcome],
        defaults: Mapping[str, str],
    ) -> None:
        """`options` has the slider's argument first. `outcomes` and `defaults` go by the labels."""
        slider, *selectors = options
        self._outcomes = outcomes
        self._values = {name: _control_values(values) for name, values in options.items()}

        def track(*chosen: str) -> Track:
            row = [outcomes[(label, *chosen)] for label in options[slider]]
            frames = [
                Frame(i, [], [Fact(slider, label)], html="".join(s.html for s in row[i].shown))
                for i, label in enumerate(options[slider])
            ]
            start = next((i for i, outcome in enumerate(row) if outcome.error is None), 0)
            if slider in defaults:
                start = list(options[slider]).index(defaults[slider])
            return Track(frames, start=start, home=start, result=lambda i: _returned(row[i]))

        labels = {name: list(options[name]) for name in selectors}
        chosen = {name: defaults[name] for name in selectors if name in defaults}
        scene = Scene(
            title, slider=slider, button="Reset", track=track, selectors=labels, chosen=chosen,
            bare=True,
        )  # fmt: skip
        super().__init__(scene)

    def _options(self) -> list[tuple[str, Any]]:
        return self._values[self._scene.slider]

    def _selector_options(self, label: str) -> Sequence[Any]:
        return self._values[label]

    def _still(self) -> Still:
        labels = tuple(control.label for control in self._controls)
        shown = self._outcomes[labels].shown
        setting = with_minus(", ".join(map(" = ".join, zip(self._values, labels, strict=True))))
        if pictures := [each for each in shown if isinstance(each, Picture)]:
            png, width = stacked(setting, [(each.png, each.width) for each in pictures])
            return Picture(png, width, f"{pictures[0].description}, at {setting}")
        others = [each.others for each in shown if isinstance(each, Markup)]
        texts = {"text/plain": "\n\n".join([setting, *(o.get("text/plain", "") for o in others)])}
        if others and all("text/latex" in each for each in others):
            parts = [notebook_latex(Report(notes=[setting])), *(o["text/latex"] for o in others)]
            texts["text/latex"] = "\n\n".join(parts)
        html = styled(f"<div>{escape(setting)}</div>") + "".join(each.html for each in shown)
        return Markup(html, texts)


def _control_values(options: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """A control compares its values, so anything but distinct plain values goes by its label."""
    values = list(options.values())
    plain = all(v is None or (isinstance(v, str | Real) and v == v) for v in values)
    distinct = plain and len(set(values)) == len(values)
    return list(options.items()) if distinct else [(label, label) for label in options]


def _returned(outcome: Outcome) -> Any:
    if outcome.error is not None:
        raise outcome.error
    return outcome.value


def outcome_of(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Outcome:
    """Call the function, and catch all that it would have shown in a cell of its own."""
    from matplotlib import pyplot

    value, error, shown = None, None, []
    said: set[str] = set()
    open_before = set(pyplot.get_fignums())
    # A function that calls pyplot.plot() must not draw on a figure that was open already.
    current = pyplot.gcf() if open_before else None
    if current is not None:
        pyplot.figure()
    with (
        listening() as heard,
        capture_output() as captured,
        np.errstate(all="warn", under="ignore"),
    ):
        try:
            value = function(**arguments)
            drawn = [pyplot.figure(n) for n in pyplot.get_fignums() if n not in open_before]
            things: list[Any] = [*_things(value), *(figure for figure in drawn if figure.axes)]
            for thing in {id(thing): thing for thing in things}.values():
                shown += _plot_stills(thing) if _shows_as_plot(thing) else [_still_of(thing)]
                if isinstance(thing, Displayed):
                    said.update(as_report(thing._describe()).warnings)
        except Exception as raised:
            error, shown = raised, [Markup(error_html(raised), {"text/plain": repr(raised)})]
        finally:
            for number in set(pyplot.get_fignums()) - open_before:
                pyplot.close(number)
            if current is not None and pyplot.fignum_exists(current.number):
                pyplot.figure(current.number)
    # A table shows its own warnings, and libraries' deprecations are not for the reader.
    texts = (str(each) for each in heard if isinstance(each, UserWarning | RuntimeWarning))
    warned = [t for t in dict.fromkeys(texts) if t not in said and "non-interactive" not in t]
    before = [table_still(Result(Report(warnings=warned)))] if warned else []
    printed = as_printed(captured.stdout + captured.stderr)
    displayed = [_bundle_still(output.data, output.metadata) for output in captured.outputs]
    return Outcome(
        value, error, [*before, *([_text(printed)] if printed else []), *displayed, *shown]
    )


def _things(value: Any) -> Iterator[Any]:
    """Each thing to show in a returned value. Any part of a figure stands for the figure."""
    if isinstance(value, list | tuple) and not all(isinstance(v, str | Real) for v in value):
        for item in value:
            yield from _things(item)
    elif isinstance(value, np.ndarray) and value.size and isinstance(value.flat[0], Artist):
        yield from _things(list(value.flat))
    elif isinstance(value, Artist):
        yield value.figure.figure if value.figure else value  # past any subfigure
    elif "seaborn" in sys.modules and type(value).__module__ == "seaborn.axisgrid":
        yield value.figure
    elif value is not None:
        yield value


def _shows_as_plot(thing: Any) -> bool:
    return getattr(type(thing), "_repr_html_", None) is Plotted._repr_html_


def _plot_stills(result: Plotted) -> list[Still]:
    report = as_report(result._describe())
    beneath = Report(facts=report.facts, warnings=report.warnings)
    return [_still_of(result._chart()), Markup(render_html(beneath))]


def _still_of(thing: Any) -> Still:
    if isinstance(thing, Figure):
        return Picture(*sharp_png(thing), str(thing.get_label()) or "Figure")
    if isinstance(thing, Chart | ChartGrid):
        return Picture(*picture(thing), thing.description)
    if isinstance(thing, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(thing)
        plain = frame.size and frame.index.nlevels == frame.columns.nlevels == 1
        labelled = not isinstance(frame.index, pd.RangeIndex)
        thing = Result(frame_table(frame, index=labelled)) if plain else frame
    if isinstance(thing, Displayed):
        return table_still(thing)
    if html := getattr(thing, "_repr_html_", lambda: None)():
        return Markup(html, {"text/plain": str(thing)})
    return _text(str(thing))


def _bundle_still(data: Mapping[str, Any], metadata: Mapping[str, Any]) -> Still:
    """What the function showed with `display` or `pyplot.show`."""
    text = data.get("text/plain", "")
    if png := data.get("image/png"):
        png = base64.b64decode(png) if isinstance(png, str) else png
        details = (metadata or {}).get("image/png", {})
        width = details.get("width") or struct.unpack(">I", png[16:20])[0]
        png = adapted(png) if text.startswith(FIGURE_TEXT) else png
        return Picture(png, width, details.get("alt", "Figure"))
    return Markup(data["text/html"], {"text/plain": text}) if "text/html" in data else _text(text)


def _text(text: str) -> Markup:
    return Markup(styled(f"<pre>{escape(text)}</pre>"), {"text/plain": text})
