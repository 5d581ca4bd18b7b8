"""One panel of the page."""

from __future__ import annotations

import math
from dataclasses import dataclass

from nbglm.display.chart import Chart, Color

ALPHA = 0.01
"""The chance that a panel's test flags a true model. A page has up to five tests."""


@dataclass(frozen=True, eq=False)
class Finding:
    """A chart, and a sentence on what it shows for this fit and, if `flagged`, what to try.

    The page gives the chart its title and subtitle.
    """

    name: str
    sentence: str
    chart: Chart
    flagged: bool = False
    p_value: float = math.nan


def panel_color(flagged: bool) -> Color:
    return "alert" if flagged else "fit"
