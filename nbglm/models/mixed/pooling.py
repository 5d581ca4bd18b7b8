"""The explorer that slides a random term's variance from complete pooling to none."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats
from nbglm.core.mixed.fitting import refit_at
from nbglm.core.mixed.layout import blas_threads
from nbglm.display.chart import Axis, Chart, Layer, Line, Points, Rule, Segments
from nbglm.display.report import Fact
from nbglm.models.mixed.model import MixedModel
from nbglm.widgets.scene import Frame, Scene, Track

# An average group's estimate keeps s²/(1 + s²) of its own data's: from 1% to 99.9%.
_SIZES = np.geomspace(0.1, 32, 26)
_MOST_GROUPS = 20


class _Setting(NamedTuple):
    """A term's variances, with the criterion and the groups' coefficients that follow."""

    variances: Floats
    criterion: float
    coefficients: Floats


def pooling_scene(model: MixedModel) -> Scene:
    effects = {
        f"{name} | {term.bar.group}": (number, column)
        for number, term in enumerate(model.random)
        for column, name in enumerate(term.design.names)
    }
    path = cache(lambda number: _path(model, number))

    def track(label: str) -> Track:
        number, column = effects[label]
        return _track(model, number, column, *path(number))

    return Scene(
        "Pooling", slider=_slider_label(model), button="Estimate", track=track,
        selectors={"Effect": list(effects)},
    )  # fmt: skip


def _slider_label(model: MixedModel) -> str:
    return "Variance ratio" if model.family.is_linear else "Variance"


def _path(model: MixedModel, number: int) -> tuple[int, list[_Setting]]:
    """Scale one term's covariance, holding the others. Return the fit's place, and the settings."""
    mixed, layout, term = model.mixed, model.mixed.layout, model.random[number]
    own, entries = layout.owners == number, np.sinh(mixed.x)
    empty = own & (entries == 0) & np.array([i == j for _, i, j in layout.entries])
    size = float(np.linalg.norm(entries[own])) / math.sqrt(len(term.design.names))
    sizes = np.unique([0, size, *_SIZES, 3 * size])
    fixed = model.names.get_indexer(pd.Index(term.design.names))
    settings = []
    for each in sizes:
        # Beyond the estimate, a direction of no variance opens too, so that all pooling ends.
        scaled = np.where(own, entries * each / (size or 1), entries) + empty * max(each - size, 0)
        x = np.arcsinh(scaled)
        with blas_threads(layout.terms):
            criterion, beta, b = refit_at(mixed, x)
        values = layout.effects(number, b) + np.append(beta, 0)[fixed]
        settings.append(_Setting(np.sum(layout.roots(x)[number] ** 2, axis=1), criterion, values))
    return int(np.searchsorted(sizes, size)), settings


def _track(model: MixedModel, number: int, column: int, home: int, path: list[_Setting]) -> Track:
    term = model.random[number]
    name, group, levels = term.design.names[column], term.bar.group, np.array(term.groups.levels)
    ratios = np.array([each.variances[column] for each in path])
    rises = np.array([each.criterion for each in path]) - path[home].criterion
    values = np.array([each.coefficients[:, column] for each in path])
    picks = np.linspace(0, len(levels) - 1, min(len(levels), _MOST_GROUPS)).round().astype(int)
    order = np.argsort(values[-1], kind="stable")[picks]
    alone, rank = values[-1, order], np.arange(len(order))
    rings = Points(alone, rank, shape="ring", label="No pooling")
    pooled = Rule(x=[values[0, 0]], label="Complete pooling")
    ends = values[:, order].min(), values[:, order].max()
    margin = 0.05 * (ends[1] - ends[0]) or 1.0
    x = Axis(name, limits=(ends[0] - margin, ends[1] + margin))
    y = Axis(group, ticks=levels[order].tolist(), limits=(-0.7, len(order) - 0.3))
    shown = "" if len(order) == len(levels) else f"{len(order)} of {len(levels):,} groups"
    label = _slider_label(model)
    detail = "to residual" * model.family.is_linear
    scaled = "All the term's variances move together" * (len(term.design.names) > 1)
    criterion = "REML criterion" if model.reml else "deviance"
    title = criterion[0].upper() + criterion[1:]
    # Zero has no place on a log axis, and is drawn at its left end.
    along = np.maximum(ratios, ratios[ratios > 0].min() / 2)
    curve, best = Line(along, rises), Rule(x=[along[home]], label="Estimate")
    frames = []
    for position, estimates in enumerate(values):
        now = estimates[order]
        layers: list[Layer] = [
            pooled,
            Segments(alone, rank, now, rank, color="guide", width=0.6),
            rings,
            Points(now, rank, color="fit", label="Partial pooling"),
        ]
        here = Points(along[[position]], rises[[position]], color="accent", size=1.6)
        charts = [
            Chart(layers, x=x, y=y, title=f"{name} in each group", subtitle=shown),
            Chart(
                [best, curve, here], x=Axis(label, log=True), y="Rise", title=title, subtitle=scaled
            ),
        ]
        shrinkage = 1 - estimates.std() / (values[-1].std() or 1)
        readout = [
            Fact(label, ratios[position], detail, digits=3),
            Fact("Shrinkage", shrinkage, kind="percent"),
            Fact(f"Rise in {criterion}", round(rises[position], 2), digits=4),
        ]
        frames.append(Frame(ratios[position], charts, readout))

    def result(position: int) -> pd.DataFrame:
        index = pd.Index(levels, name=group)
        return pd.DataFrame(path[position].coefficients, index, list(term.design.names))

    return Track(frames, start=home, home=home, result=result)
