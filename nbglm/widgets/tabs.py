"""Tables and explorers on tabs, each computed when it is first opened."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets

from nbglm.display.displayed import Displayed
from nbglm.display.html import styled, warnings_html
from nbglm.errors import ArgumentError, ArgumentTypeError, NbglmWarning, choose
from nbglm.listening import listening
from nbglm.widgets.explorer import Explorer
from nbglm.widgets.lifetime import request
from nbglm.widgets.panel import Panel, error_html, new_key
from nbglm.widgets.scene import Scene
from nbglm.widgets.standalone import RENDERING, Part
from nbglm.widgets.still import Markup, Still, table_still

_UNOPENED = "This tab is computed when it is first opened with the kernel running."


class Tabs(Panel):
    """A fit's tables and explorers. `tabs["Bootstrap"]` is the explorer or table on that tab.

    `slider`, `selectors` and `result` are those of the explorer on the open tab or, while a table
    is open, of the first explorer.

    Attributes
    ----------
    tab : ipywidgets.Tab
        The tabs themselves. Set `selected_index` to open one.
    """

    def __init__(
        self,
        title: str,
        *,
        tables: Mapping[str, Callable[[], Displayed]],
        scenes: Mapping[str, Callable[[], Scene]],
        first: str,
    ) -> None:
        self._builders: dict[str, Callable[[], Displayed | Scene]] = {**tables, **scenes}
        self._explorers = list(scenes)
        self._contents: dict[str, Displayed | Explorer | Exception] = {}
        self._texts = {name: ipywidgets.HTML(_UNOPENED) for name in self._builders}
        self._pages = {name: ipywidgets.VBox([text]) for name, text in self._texts.items()}
        self.tab = ipywidgets.Tab(list(self._pages.values()))
        for position, name in enumerate(self._pages):
            self.tab.set_title(position, name)
        self.tab.selected_index = list(self._pages).index(first)
        super().__init__(title, [self.tab], new_key())
        self._fill(first)
        self.tab.observe(self._turn, "selected_index")
        # A client that takes no input, such as nbconvert, has nobody to open a tab.
        if os.environ.get(RENDERING) or request().get("content", {}).get("allow_stdin") is False:
            self._complete()

    def __getitem__(self, name: str) -> Any:
        if not isinstance(name, str):
            raise ArgumentTypeError(f'A tab goes by its title, as in tabs["{self._open}"].')
        name = choose("The tab", name, self._pages)
        if name not in self._contents:
            self._fill(name)
            self._republish()
        content = self._contents[name]
        if isinstance(content, Exception):
            raise content
        return content

    @property
    def slider(self) -> ipywidgets.SelectionSlider:
        """The present explorer's slider."""
        return self._explorer.slider

    @property
    def selectors(self) -> Mapping[str, ipywidgets.Dropdown]:
        """The present explorer's selectors, by label."""
        return self._explorer.selectors

    @property
    def result(self) -> Any:
        """The real fit, bootstrap or table at the present explorer's setting."""
        return self._explorer.result

    @property
    def _open(self) -> str:
        return list(self._pages)[self.tab.selected_index or 0]

    @property
    def _explorer(self) -> Explorer:
        if not self._explorers:
            raise ArgumentError("These tabs hold only tables: no explorer applies to this fit.")
        return self[self._open if self._open in self._explorers else self._explorers[0]]

    def _turn(self, _: object) -> None:
        self._fill(self._open)
        self._republish()

    def _fill(self, name: str) -> Displayed | Explorer | Exception:
        if name in self._contents:
            return self._contents[name]
        content: Displayed | Explorer | Exception
        text = self._texts[name]
        text.value = "Computing…"
        # What is raised or warned of in a widget's callback is otherwise never seen.
        with listening() as heard:
            try:
                built = self._builders[name]()
                content = Explorer(built) if isinstance(built, Scene) else built
                shown = "" if isinstance(content, Explorer) else content._repr_html_()
            except Exception as error:
                content, shown = error, error_html(error)
        messages = dict.fromkeys(str(each) for each in heard if isinstance(each, NbglmWarning))
        text.value = (styled(warnings_html(messages)) if messages else "") + shown
        if isinstance(content, Explorer):
            self._pages[name].children = [text, content]
        self._contents[name] = content
        return content

    def _complete(self) -> None:
        for name in self._pages:
            self._fill(name)

    def _parts(self) -> list[Part]:
        pages = []
        for name, page in self._pages.items():
            text, *explorers = page.children
            parts = [part for explorer in explorers for part in explorer._parts()]
            pages.append([name, [{"html": text.value}, *parts]])
        return [{"key": self._key, "setting": [self.tab.selected_index or 0], "tabs": pages}]

    def _still(self) -> Still:
        content = self._fill(self._open)
        if isinstance(content, Exception):
            return Markup(error_html(content))
        return content._still() if isinstance(content, Explorer) else table_still(content)
