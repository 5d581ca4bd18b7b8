"""The description of an explorer: a frame for every setting of its controls."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

from nbglm.display.chart import Chart
from nbglm.display.report import Fact


@dataclass(frozen=True, eq=False)
class Frame:
    """What shows at one value of the slider. The first fact of `readout` states that value.

    The frames of a track have the same panels, whose titles and axes are those of the first. A
    layer that does not change should be the same object in each frame. `html` shows beneath them.
    """

    value: float
    charts: Sequence[Chart]
    readout: Sequence[Fact]
    note: str = ""
    html: str = ""


@dataclass(frozen=True, eq=False)
class Track:
    """The slider's frames for one choice of the selectors.

    Attributes
    ----------
    start
        The frame shown first.
    home
        The frame that the button returns to.
    result
        Gives the real result at a frame.
    """

    frames: Sequence[Frame]
    _: KW_ONLY
    start: int
    home: int
    result: Callable[[int], Any]


@dataclass(frozen=True, eq=False)
class Scene:
    """Everything that an explorer can show.

    Attributes
    ----------
    slider, button
        The labels of the slider and of the button that sends it home.
    selectors
        The options of each selector, under its label. One with a single option is not shown.
    track
        Gives the track for one option of each selector.
    chosen
        The option that each selector starts at, if not its first.
    restarts
        Whether choosing an option sends the slider to the start of the new track.
    bare
        Whether the slider's value shows beside it, in place of a read-out that has nothing more.
    """

    title: str
    _: KW_ONLY
    slider: str
    button: str
    track: Callable[..., Track]
    selectors: Mapping[str, Sequence[str]] = field(default_factory=dict)
    chosen: Mapping[str, str] = field(default_factory=dict)
    restarts: bool = False
    bare: bool = False

    @cached_property
    def tracks(self) -> dict[tuple[str, ...], Track]:
        """Every track, all of one length, since the slider cannot change without a kernel."""
        choices = itertools.product(*self.selectors.values())
        tracks = {choice: self.track(*choice) for choice in choices}
        length = max(len(track.frames) for track in tracks.values())
        return {choice: _stretch(track, length) for choice, track in tracks.items()}


def round_numbers(least: float, most: float) -> list[int]:
    """Values for a slider that spans powers of ten: 10, 12, 15, 20, ..., 90, 100, 120, ..."""
    steps = (10, 12, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90)
    values = (step * 10**power for power in range(9) for step in steps)
    return [value for value in values if least <= value <= most]


def _stretch(track: Track, length: int) -> Track:
    source = [position * len(track.frames) // length for position in range(length)]
    return Track(
        [track.frames[position] for position in source],
        start=source.index(track.start),
        home=source.index(track.home),
        result=lambda position: track.result(source[position]),
    )
