"""A histogram of replicates that a few wild ones cannot flatten."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.display.chart import Axis, Bars, Chart, Layer, Rule


def histogram(
    values: Floats, marks: Sequence[Rule], label: str, *, title: str = "", subtitle: str = ""
) -> Chart:
    """Chart the values under some upright rules. The axis says how many lie off its ends."""
    low, high = np.quantile(values, [0.02, 0.98])
    shown = values[np.abs(values - (low + high) / 2) <= 2 * (high - low)] if high > low else values
    if beyond := len(values) - len(shown):
        label += f" ({beyond:,} far out, not drawn)"
    bins = min(max(round(1.2 * math.sqrt(len(shown))), 8), 50)
    first, last = shown.min(), shown.max()
    margin = 0 if last - first > 1e-10 * abs(last) else 0.05 * (abs(last) or 1)
    counts, edges = np.histogram(shown, bins, (first - margin, last + margin))
    layers: list[Layer] = [Bars(edges[:-1], edges[1:], counts), *marks]
    return Chart(
        layers, x=label, y=Axis("Replicates", integer=True), title=title, subtitle=subtitle
    )
