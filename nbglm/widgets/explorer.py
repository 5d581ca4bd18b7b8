"""A slider, and perhaps selectors, over frames that the browser already holds."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from types import MappingProxyType
from typing import Any

import anywidget
import ipywidgets
import traitlets

from nbglm.display.cells import write_fact
from nbglm.display.chart import ChartGrid
from nbglm.display.figure import picture
from nbglm.display.numbers import with_minus
from nbglm.errors import ArgumentError
from nbglm.widgets.panel import Panel, new_key
from nbglm.widgets.payload import pack, steady_charts
from nbglm.widgets.scene import Scene, Track
from nbglm.widgets.standalone import EXPLORER_CLASS, Part, static_file
from nbglm.widgets.still import Picture, Still

_LONGEST_TITLE = 60


class Explorer(Panel):
    """A chart that follows a slider, in the notebook and in exported pages.

    Attributes
    ----------
    slider : ipywidgets.SelectionSlider
        The main control. Setting its `value` moves it to the nearest of its `options`.
    selectors : mapping of str to ipywidgets.Dropdown
        The other controls, by label.
    button : ipywidgets.Button
        Sends the slider back to the optimum or the default.
    """

    def __init__(self, scene: Scene) -> None:
        key = new_key()
        self._scene = scene
        self._latest: tuple[tuple[Track, int], Any] | None = None
        self.selectors: Mapping[str, ipywidgets.Dropdown] = MappingProxyType(
            {label: self._selector(label) for label in scene.selectors}
        )
        self.slider = _NearestSlider(
            options=self._options(),
            index=self._track.start,
            description=scene.slider,
            readout=scene.bare,
            style=ipywidgets.SliderStyle(description_width="initial", handle_color="#2f86c5"),
            layout={"flex": "1 1 260px", "width": "auto", "margin": "2px 14px 2px 2px"},
        ).add_class(f"{key}-slider")
        self.button = ipywidgets.Button(description=scene.button, layout={"width": "auto"})
        self.button.add_class(f"{key}-button").on_click(self._go_home)
        for selector in self.selectors.values():
            selector.observe(self._change_track, "index")
        self._controls = [self.slider, *self.selectors.values()]
        controls = [control.model_id for control in self._controls]
        self._view = _View(scene=pack(scene), key=key, controls=controls)
        row = ipywidgets.HBox(
            [*self.selectors.values(), self.slider, self.button], layout={"flex_flow": "row wrap"}
        )
        super().__init__(scene.title, [row, self._view], key)
        self.add_class(EXPLORER_CLASS)

    @property
    def result(self) -> Any:
        """The real fit, bootstrap or table at the present setting, computed when asked for."""
        setting = track, position = self._track, self.slider.index
        if self._latest is None or self._latest[0] != setting:
            self._latest = (setting, track.result(position))
        return self._latest[1]

    @property
    def _track(self) -> Track:
        return self._scene.tracks[self._chosen]

    @property
    def _chosen(self) -> tuple[str, ...]:
        options = self._scene.selectors
        return tuple(options[name][control.index] for name, control in self.selectors.items())

    def _options(self) -> list[tuple[str, Any]]:
        return [(write_fact(frame.readout[0]), frame.value) for frame in self._track.frames]

    def _selector_options(self, label: str) -> Sequence[Any]:
        return self._scene.selectors[label]

    def _selector(self, label: str) -> ipywidgets.Dropdown:
        options = list(self._scene.selectors[label])
        return ipywidgets.Dropdown(
            options=self._selector_options(label),
            index=options.index(self._scene.chosen.get(label, options[0])),
            description=label,
            style={"description_width": "initial"},
            layout={
                "width": "auto",
                "max_width": "100%",
                "margin": "2px 14px 2px 2px",
                "display": None if len(options) > 1 else "none",
            },
        )

    def _go_home(self, _: object) -> None:
        self.slider.index = self._track.home

    def _change_track(self, _: object) -> None:
        position = self._track.start if self._scene.restarts else self.slider.index
        # New options send a slider to its first one, which the browser should not see.
        with self.slider.hold_sync():
            if list(self.slider.options) != self._options():
                self.slider.options = self._options()
            self.slider.index = position

    def _parts(self) -> list[Part]:
        setting = [control.index for control in self._controls]
        return [{"key": self._key, "setting": setting, "scene": self._view.scene}]

    def _still(self) -> Still:
        """The charts, under as much of the setting and the read-out as fits on a line."""
        track, position = self._track, self.slider.index
        readout = track.frames[position].readout
        facts = [f"{fact.label}: {with_minus(write_fact(fact))}" for fact in readout]
        options = zip(self._chosen, self._scene.selectors.values(), strict=True)
        title = ",  ".join([*(choice for choice, among in options if len(among) > 1), facts[0]])
        for fact in facts[1:]:
            if len(longer := f"{title},  {fact}") > _LONGEST_TITLE:
                break
            title = longer
        charts = steady_charts(track, position)
        if len(charts) == 3:
            # Tall, since a legend goes beneath so narrow a panel.
            grid = ChartGrid([replace(c, size=(3.3, 4.2)) for c in charts], columns=3, title=title)
        else:
            grid = ChartGrid(charts, title=title)
        return Picture(*picture(grid), grid.description)


class _NearestSlider(ipywidgets.SelectionSlider):
    @traitlets.validate("value")
    def _validate_value(self, proposal: Any) -> Any:
        wanted, values = proposal.value, [value for _, value in self.options]
        if isinstance(wanted, str | Real | None) and wanted in values:
            return values[values.index(wanted)]
        if not all(isinstance(value, Real) for value in values):
            raise ArgumentError(f"The slider's value must be one of {values}, not {wanted!r}.")
        if not isinstance(wanted, Real) or not math.isfinite(wanted):
            raise ArgumentError(f"The slider's value must be a finite number, not {wanted!r}.")
        return min(values, key=lambda value: abs(value - wanted))


class _View(anywidget.AnyWidget):
    """The drawing. It reads the controls' models in the browser, so it never asks the kernel."""

    _esm = static_file("explorer.js")
    _css = static_file("explorer.css")
    scene = traitlets.Unicode().tag(sync=True)
    key = traitlets.Unicode().tag(sync=True)
    controls = traitlets.List(traitlets.Unicode()).tag(sync=True)
