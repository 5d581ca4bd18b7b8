"""The coefficient paths and the error curve, as tables, charts and an explorer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats, Ints
from nbglm.display.chart import Axis, Band, Chart, Layer, Line, Points, Rule
from nbglm.display.displayed import Plotted
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.models.glmnet.model import PenalisedModel
from nbglm.widgets.scene import Frame, Scene, Track

_NAMED = 6
_MOST_LINES = 60


def error_name(model: PenalisedModel) -> str:
    return "Mean squared error" if model.family.is_linear else "Mean deviance"


class _AlongPath(Plotted):
    def __init__(self, model: PenalisedModel, warnings: Sequence[str]) -> None:
        self._model, self._warnings, self._found = model, warnings, model.search.validated
        self._lams = self._found.path.lams
        self._slopes = self._found.beta[:, int(model.search.intercept) :]
        self._nonzero = np.count_nonzero(self._slopes, axis=1)

    def _report(self, title: str, columns: list[Column], facts: Sequence[Fact] = ()) -> Report:
        first = [
            Column("lam", self._lams, heading="λ"),
            Column("nonzero", self._nonzero, "count", heading="Nonzero"),
        ]
        marked = np.flatnonzero(self._lams == self._model.lam).tolist()
        table = Table([*first, *columns], highlight=marked, max_rows=100)
        code = self._model.frame.formula
        return Report(title, code=code, tables=[table], facts=facts, warnings=self._warnings)

    @property
    def _lam_axis(self) -> Axis:
        return Axis("λ", log=True)

    def _own_lam(self) -> list[Layer]:
        lam = self._model.lam
        return [Rule(x=[lam], color="ink", label="This fit")] if lam else []


class CoefficientPath(_AlongPath):
    """The fits along the path, as R prints a `glmnet` object, and the plot of their slopes."""

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients on the data's scale, with a row for each λ."""
        index = pd.Index(self._lams, name="lam", copy=True)
        return pd.DataFrame(self._found.beta, index, self._model.names, copy=True)

    def _describe(self) -> Report:
        explained = self._found.path.explained
        column = Column("deviance_explained", explained, "percent", heading="Deviance explained")
        return self._report("Coefficient paths", [column])

    def _standardised(self) -> Floats:
        stretch = self._model.stretch
        return self._slopes / np.where(stretch > 0, stretch, 1)

    def _ranked(self) -> Ints:
        """The columns that are ever active, the most prominent first."""
        size = np.abs(self._standardised()).sum(axis=0)
        return np.argsort(-size, kind="stable")[: np.count_nonzero(size)]

    def _lines(self) -> Chart:
        values, ranked = self._standardised(), self._ranked()
        names = self._model.names[int(self._model.search.intercept) :]
        layers: list[Layer] = [Rule(y=[0.0], dashed=False)]
        layers += [
            Line(self._lams, values[:, j], color="guide", width=0.4)
            for j in ranked[_NAMED:_MOST_LINES]
        ]
        layers += [
            Line(self._lams, values[:, j], color=k, label=names[j])
            for k, j in enumerate(ranked[:_NAMED])
        ]
        cut = f"The largest {_MOST_LINES} of {len(ranked):,}" if len(ranked) > _MOST_LINES else ""
        y = "Standardised coefficient"
        return Chart(layers, x=self._lam_axis, y=y, title="Coefficient paths", subtitle=cut)

    def _chart(self) -> Chart:
        chart = self._lines()
        return replace(chart, layers=[*chart.layers, *self._own_lam()])


class ErrorCurve(_AlongPath):
    """The cross-validated error at each λ, with its standard error, as `cv.glmnet` gives them."""

    def _describe(self) -> Report:
        found = self._found
        columns = [
            Column("error", found.error, "estimate", heading=error_name(self._model)),
            Column("std_error", found.se, "estimate", heading="Std. Error"),
        ]
        facts = [
            Fact("lam_min", self._lams[found.best], digits=4),
            Fact("lam_1se", self._lams[found.within_one_se], digits=4),
        ]
        return self._report(f"{found.n_folds:,}-fold cross-validation", columns, facts)

    def _chart(self) -> Chart:
        found, lams, label = self._found, self._lams, "Error ± 1 SE"
        layers: list[Layer] = [
            Band(lams, found.error - found.se, found.error + found.se, label=label),
            Line(lams, found.error, label=label),
            Rule(x=[lams[found.best]], color="truth", label="lam_min"),
            Rule(x=[lams[found.within_one_se]], color="accent", label="lam_1se"),
        ]
        title = f"{found.n_folds:,}-fold cross-validation"
        return Chart(layers, x=self._lam_axis, y=error_name(self._model), title=title)


def choices_table(model: PenalisedModel) -> Table:
    """Describe the two choices of λ, as R prints a `cv.glmnet` object."""
    found = model.search.validated
    rows = [found.best, found.within_one_se]
    nonzero = np.count_nonzero(found.beta[rows, int(model.search.intercept) :], axis=1)
    columns = [
        Column("Lambda", found.path.lams[rows], heading="λ"),
        Column(error_name(model), found.error[rows], "estimate"),
        Column("Std. Error", found.se[rows], "estimate"),
        Column("Nonzero", nonzero, "count"),
    ]
    caption = f"{found.n_folds:,}-fold cross-validation"
    marked = [int(model.rule == "1se")]
    return Table(columns, ["lam_min", "lam_1se"], caption=caption, stub="Choice", highlight=marked)


def penalty_scene(model: PenalisedModel, fit_at: Callable[[float], Any]) -> Scene:
    """Slide λ along the paths and the error curve. The fit's own λ is among the stops."""
    paths, found = CoefficientPath(model, ()), model.search.validated
    left, right, lams = paths._lines(), ErrorCurve(model, ())._chart(), found.path.lams
    named = paths._ranked()[:_NAMED]
    heights = paths._standardised()[:, named]

    def frame(lam: float, at: Floats, nonzero: int, explained: float, error: float) -> Frame:
        rule = Rule(x=[lam], color="ink", dashed=False, label="This λ")
        dots = [Points([lam], [value], color=k, size=1.2) for k, value in enumerate(at) if value]
        here = Points([lam], [error], color="ink", size=1.4, label="This λ")
        charts = [
            replace(left, layers=[*left.layers, rule, *dots]),
            replace(right, layers=[*right.layers, here]),
        ]
        readout = [
            Fact("λ", lam, marks.get(lam, ""), digits=4),
            Fact("Nonzero", int(nonzero)),
            Fact("Deviance explained", explained, kind="percent"),
            Fact("Cross-validated error", error, digits=4),
        ]
        return Frame(lam, charts, readout)

    marks = {lams[found.within_one_se]: "lam_1se", lams[found.best]: "lam_min"}
    stops = zip(lams, heights, paths._nonzero, found.path.explained, found.error, strict=True)
    frames = {float(stop[0]): frame(float(stop[0]), *stop[1:]) for stop in stops}
    if model.lam and model.lam not in frames:
        error = float(np.interp(-model.lam, -lams, found.error, np.nan, np.nan))
        at, nonzero = model.standardised[named], int(np.count_nonzero(model.slopes))
        frames[model.lam] = frame(model.lam, at, nonzero, model.deviance_explained, error)
    values = sorted(frames)
    track = Track(
        [frames[value] for value in values],
        start=values.index(model.lam) if model.lam else 0,
        home=values.index(lams[found.best]),
        result=lambda position: fit_at(values[position]),
    )
    return Scene("Penalty", slider="Penalty λ", button="Least error", track=lambda: track)
