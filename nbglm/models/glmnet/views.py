"""The summary, the coefficient paths and the error curve, as tables, charts and an explorer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats, Ints
from nbglm.core.elastic_net.validation import Validated
from nbglm.display.chart import Axis, Band, Chart, Layer, Line, Points, Rule
from nbglm.display.displayed import Plotted
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.formula.wording import listing
from nbglm.inference.naming import outline
from nbglm.inference.summary import observations_fact, response_notes
from nbglm.models.glmnet.model import PenalisedModel
from nbglm.widgets.scene import Frame, Scene, Track

_NAMED = 6
_MOST_LINES = 60
_MOST_AT_ZERO = 12
_LAM_AXIS = Axis("λ", log=True)


def _error_name(model: PenalisedModel) -> str:
    return "Mean squared error" if model.family.is_linear else "Mean deviance"


def _folds_title(found: Validated) -> str:
    return f"{found.n_folds:,}-fold cross-validation"


class _AlongPath(Plotted):
    def __init__(self, model: PenalisedModel, warnings: Sequence[str]) -> None:
        self._model, self._warnings, self._found = model, warnings, model.search.validated
        self._lams = self._found.path.lams
        self._standardised = model.standardise(self._found.beta[:, int(model.search.intercept) :])
        self._nonzero = np.count_nonzero(self._standardised, axis=1)

    def _report(self, title: str, columns: list[Column], facts: Sequence[Fact] = ()) -> Report:
        first = [
            Column("lam", self._lams, heading="λ"),
            Column("nonzero", self._nonzero, "count", heading="Nonzero"),
        ]
        marked = np.flatnonzero(self._lams == self._model.lam).tolist()
        table = Table([*first, *columns], highlight=marked, max_rows=100)
        code = self._model.frame.formula
        return Report(title, code=code, tables=[table], facts=facts, warnings=self._warnings)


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

    def _ranked(self) -> Ints:
        """The columns that are ever active, the most prominent first."""
        size = np.abs(self._standardised).sum(axis=0)
        return np.argsort(-size, kind="stable")[: np.count_nonzero(size)]

    def _lines(self) -> Chart:
        values, ranked = self._standardised, self._ranked()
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
        return Chart(layers, x=_LAM_AXIS, y=y, title="Coefficient paths", subtitle=cut)

    def _chart(self) -> Chart:
        chart, lam = self._lines(), self._model.lam
        own = [Rule(x=[lam], color="ink", label="This fit")] if lam else []  # a log axis has no 0
        return replace(chart, layers=[*chart.layers, *own])


class ErrorCurve(_AlongPath):
    """The cross-validated error at each λ, with its standard error, as `cv.glmnet` gives them."""

    def _describe(self) -> Report:
        found = self._found
        columns = [
            Column("error", found.error, "estimate", heading=_error_name(self._model)),
            Column("std_error", found.se, "estimate", heading="Std. Error"),
        ]
        facts = [
            Fact("lam_min", self._lams[found.best], digits=4),
            Fact("lam_1se", self._lams[found.within_one_se], digits=4),
        ]
        return self._report(_folds_title(found), columns, facts)

    def _chart(self) -> Chart:
        found, lams, label = self._found, self._lams, "Error ± 1 SE"
        layers: list[Layer] = [
            Band(lams, found.error - found.se, found.error + found.se, label=label),
            Line(lams, found.error, label=label),
            Rule(x=[lams[found.best]], color="truth", label="lam_min"),
            Rule(x=[lams[found.within_one_se]], color="accent", label="lam_1se"),
        ]
        return Chart(layers, x=_LAM_AXIS, y=_error_name(self._model), title=_folds_title(found))


def tidy(model: PenalisedModel) -> pd.DataFrame:
    scaled = np.append([np.nan] * model.search.intercept, model.standardise(model.slopes))
    return pd.DataFrame({"term": model.names, "estimate": model.beta, "standardised": scaled})


def describe(model: PenalisedModel, warnings: Sequence[str]) -> Report:
    """List the coefficients that are not zero, and any choice of λ."""
    rows, family, alpha = tidy(model), model.family, model.search.alpha
    is_kept = (rows["estimate"] != 0) | rows["standardised"].isna()
    kept, dropped = rows[is_kept], rows["term"][~is_kept].tolist()
    columns = [Column("Estimate", kept["estimate"]), Column("Standardised", kept["standardised"])]
    table = Table(columns, kept["term"].tolist(), stub="Term", missing="", outline=outline(model))
    notes = response_notes(model)
    if dropped:
        notes.append(f"At zero: {listing(dropped, _MOST_AT_ZERO, quoted=False)}.")
    notes.append(
        "A standardised estimate is for one standard deviation of its column. The penalty "
        "biases the estimates, so they have no standard errors or p-values."
    )
    facts = [
        Fact("λ", model.lam, f"lam_{model.rule}" if model.rule else "", digits=4),
        Fact("Nonzero slopes", model.n_nonzero, f"of {len(model.slopes):,}"),
        Fact("Effective df", model.df, digits=4),
        Fact("Deviance explained", model.deviance_explained, kind="percent"),
        observations_fact(model),
    ]
    mix = f", α = {alpha:g}" if 0 < alpha < 1 else ""
    return Report(
        model.penalty_name,
        subtitle=f"{family.name} family, {family.link.name} link{mix}",
        code=model.frame.formula,
        tables=[table, _choices_table(model)] if model.rule else [table],
        facts=facts,
        notes=notes,
        warnings=warnings,
    )


def _choices_table(model: PenalisedModel) -> Table:
    """Describe the two choices of λ, as R prints a `cv.glmnet` object."""
    found = model.search.validated
    rows = [found.best, found.within_one_se]
    nonzero = np.count_nonzero(found.beta[rows, int(model.search.intercept) :], axis=1)
    columns = [
        Column("Lambda", found.path.lams[rows], heading="λ"),
        Column(_error_name(model), found.error[rows], "estimate"),
        Column("Std. Error", found.se[rows], "estimate"),
        Column("Nonzero", nonzero, "count"),
    ]
    caption, marked = _folds_title(found), [int(model.rule == "1se")]
    return Table(columns, ["lam_min", "lam_1se"], caption=caption, stub="Choice", highlight=marked)


def penalty_scene(model: PenalisedModel, fit_at: Callable[[float], Any]) -> Scene:
    """Slide λ along the paths and the error curve. The fit's own λ is among the stops."""
    paths, found = CoefficientPath(model, ()), model.search.validated
    left, right, lams = paths._lines(), ErrorCurve(model, ())._chart(), found.path.lams
    named = paths._ranked()[:_NAMED]
    heights = paths._standardised[:, named]

    def frame(lam: float, at: Floats, nonzero: int, explained: float, error: float) -> Frame:
        rule = Rule(x=[lam], color="ink", dashed=False, label="This λ")
        dots = [Points([lam], [value], color=k, size=1.2) for k, value in enumerate(at) if value]
        here = Points([lam], [error], color="ink", size=1.4)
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
        at, nonzero = model.standardise(model.slopes)[named], model.n_nonzero
        frames[model.lam] = frame(model.lam, at, nonzero, model.deviance_explained, error)
    values = sorted(frames)
    track = Track(
        [frames[value] for value in values],
        start=values.index(model.lam) if model.lam else 0,
        home=values.index(lams[found.best]),
        result=lambda position: fit_at(values[position]),
    )
    return Scene("Penalty", slider="Penalty λ", button="Least error", track=lambda: track)
