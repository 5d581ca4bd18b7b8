"""A spline basis gaining knots as its df rises."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nbglm.core.bases import Spline
from nbglm.display.chart import Layer, Line, Rug, Rule
from nbglm.display.report import Fact
from nbglm.errors import ArgumentError
from nbglm.models.bases import Basis, bs, ns
from nbglm.widgets.scene import Frame, Scene, Track

_MOST_DF = 20


def basis_scene(bases: Sequence[Basis]) -> Scene:
    """A track for each spline basis."""
    splines = {basis._label: basis for basis in bases if isinstance(basis._functions, Spline)}
    if not splines:
        raise ArgumentError("Only ns() and bs() bases have knots to explore. Try plot().")
    return Scene(
        "Spline basis",
        slider="Degrees of freedom",
        button="Reset",
        selectors={"Term": list(splines)},
        track=lambda term: _track(splines[term]),
        restarts=True,
    )


def _track(own: Basis) -> Track:
    """The basis itself stands at its own df, and knots are at quantiles of x at the others."""
    spline, x = own._functions, own._x.dropna().to_numpy()
    assert isinstance(spline, Spline)
    least = spline.n_columns - len(spline.knots)
    most = min(_MOST_DF, np.unique(x).size - 1)
    sizes = sorted({*range(least, most + 1), spline.n_columns})
    usual = np.array_equal(spline.boundary_knots, [x.min(), x.max()])
    boundary = None if usual else spline.boundary_knots

    def at(df: int) -> Basis:
        if df == spline.n_columns:
            return own
        if spline.natural:
            return ns(own._x, df, boundary_knots=boundary, intercept=spline.intercept)
        return bs(
            own._x, df, degree=spline.degree, boundary_knots=boundary, intercept=spline.intercept
        )

    rug, bases, frames = Rug(x), [], []
    for df in sizes:
        basis = at(df)
        chart = basis._chart()
        knots = [layer for layer in chart.layers if isinstance(layer, Rule)]
        curves = [replace(layer, label="") for layer in chart.layers if isinstance(layer, Line)]
        layers: list[Layer] = [rug, *knots, *curves]
        readout = [
            Fact("df", df),
            Fact("Interior knots", len(basis.knots)),
            Fact("Degree", basis.degree),
        ]
        bases.append(basis)
        frames.append(Frame(df, [replace(chart, layers=layers, subtitle="")], readout))
    start = sizes.index(spline.n_columns)
    return Track(frames, start=start, home=start, result=bases.__getitem__)
