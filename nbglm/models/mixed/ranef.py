"""The groups' predicted effects, and their plots."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats
from nbglm.core.distributions import critical_value
from nbglm.diagnostics.check.distribution import random_effects
from nbglm.diagnostics.check.finding import Finding
from nbglm.display.chart import (
    Axis,
    Chart,
    ChartGrid,
    Layer,
    Points,
    Rule,
    Segments,
    panel_grid,
)
from nbglm.display.displayed import Plotted
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.errors import choose
from nbglm.models.mixed.model import MixedModel

_MOST_NAMED, _MOST_PANELS = 40, 4


def _by_factor(model: MixedModel, of_term: Callable[[int], Floats]) -> dict[str, pd.DataFrame]:
    """Set side by side the values for the terms of each factor, with a row for each group."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for number, term in enumerate(model.random):
        index = pd.Index(term.groups.levels, name=term.bar.group)
        frame = pd.DataFrame(of_term(number), index, list(term.design.names))
        parts.setdefault(term.bar.group, []).append(frame)
    return {name: pd.concat(frames, axis=1) for name, frames in parts.items()}


class RandomEffects(Plotted):
    """The conditional modes. Index it by a factor's name for a frame with a row for each group."""

    def __init__(self, model: MixedModel) -> None:
        self._model = model

    def __getitem__(self, factor: str) -> pd.DataFrame:
        frames = _by_factor(self._model, self._model.mixed.effects)
        return frames[factor if factor in frames else choose("The grouping factor", factor, frames)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __len__(self) -> int:
        return len(self.keys())

    def keys(self) -> list[str]:
        """Return the names of the grouping factors.

        Examples
        --------
        >>> from nbglm import datasets, lmer
        >>> lmer("Reaction ~ Days + (1 | Subject)", datasets.load("sleepstudy")).ranef.keys()
        ['Subject']
        """
        return list(dict.fromkeys(term.bar.group for term in self._model.random))

    @property
    def se(self) -> dict[str, pd.DataFrame]:
        """The conditional standard deviations, which take the other parameters as known."""
        variances = _by_factor(self._model, self._model.mixed.effect_variances)
        return {factor: frame**0.5 for factor, frame in variances.items()}

    def _columns(self) -> Iterator[tuple[str, str, Any, Floats, Floats]]:
        mixed = self._model.mixed
        for number, term in enumerate(self._model.random):
            values, se = mixed.effects(number), np.sqrt(mixed.effect_variances(number))
            for j, name in enumerate(term.design.names):
                yield term.bar.group, name, np.array(term.groups.levels), values[:, j], se[:, j]

    def _describe(self) -> Report:
        groups, names, levels, values, se = zip(*self._columns(), strict=True)
        counts = list(map(len, levels))
        columns = [
            Column("group", np.repeat(groups, counts), "text", heading="Groups"),
            Column("term", np.repeat(names, counts), "text", heading="Effect"),
            Column("level", np.concatenate(levels), "text", heading="Level"),
            Column("estimate", np.concatenate(values), "estimate", heading="Estimate"),
            Column("std_error", np.concatenate(se), "estimate", heading="Conditional SD"),
        ]
        return Report("Random effects", code=self._model.frame.formula, tables=[Table(columns)])

    def _chart(self) -> Chart | ChartGrid:
        """Draw caterpillars. Where groups are named, each factor's panels share one order."""
        charts, orders = [], {}
        for group, name, levels, values, se in self._columns():
            is_named = len(levels) <= _MOST_NAMED
            if group not in orders or not is_named:
                orders[group] = np.argsort(values, kind="stable")
            order, rank = orders[group], np.arange(len(levels))
            values, reach = values[order], critical_value(0.95) * se[order]
            width = 1.0 if is_named else 0.4
            layers: list[Layer] = [
                Rule(x=[0.0]),
                Segments(values - reach, rank, values + reach, rank, width=width),
                Points(values, rank, color="fit" if is_named else "ink", size=width),
            ]
            y = Axis(f"{group}, by rank")
            if is_named:
                y = Axis(group, ticks=levels[order].tolist(), limits=(-0.7, len(rank) - 0.3))
            size = 4.6, max(3.0, 1.2 + 0.17 * len(rank) * is_named)
            x = "Effect, with 95% conditional interval"
            charts.append(Chart(layers, x=x, y=y, title=f"{name} | {group}", size=size))
        return charts[0] if len(charts) == 1 else panel_grid(charts, "")


def findings(model: MixedModel) -> list[Finding]:
    """Return a panel of `check` for each random effect, or for the first few."""
    columns = islice(RandomEffects(model)._columns(), _MOST_PANELS)
    return [random_effects(f"{name} | {group}", values) for group, name, _, values, _ in columns]
