"""Binned residuals in few bins and in many."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nbglm.display.report import Fact
from nbglm.formula.syntax import names_in
from nbglm.inference.binned import default_count
from nbglm.models.binned import BinnedResiduals, bin_fit
from nbglm.widgets.scene import Frame, Scene, Track, round_numbers

_EVERY_COUNT_UP_TO = 60
_MOST_VARIABLES = 20
# Bins in all the frames together, which keeps the payload under a megabyte.
_MOST_BINS = 45_000


def bins_scene(own: BinnedResiduals) -> Scene:
    """A track for the result's own x variable, and for the others that its fit offers."""
    rows = len(own._pairs.x) if own._fit is None else own._fit.nobs
    usual = default_count(rows)
    start = own._asked or usual
    most = min(max(3 * usual, 40), usual + 500, rows // 2)
    every = range(2, min(most, _EVERY_COUNT_UP_TO) + 1) if usual <= _EVERY_COUNT_UP_TO else ()
    counts = sorted({*every, *round_numbers(10, most), usual, start})
    results = {own._pairs.label: own}
    room = min(_MOST_VARIABLES, _MOST_BINS // sum(counts))
    for by in _variables(own):
        if len(results) < room and own._fit is not None:
            other = bin_fit(own._fit, by, None)
            results.setdefault(other._pairs.label, other)
    return Scene(
        "Binned residuals",
        slider="Bins",
        button="Default",
        selectors={"Against": list(results)},
        track=lambda label: _track(results[label], counts, start, usual),
    )


def _variables(own: BinnedResiduals) -> list[str | None]:
    """The fitted values, the linear predictor and each numeric column among the predictors."""
    if own._fit is None:
        return []
    frame = own._fit._model.frame
    names = (
        name for variable in frame.design.variables.values() for name in names_in(variable.node)
    )
    columns = {name: frame.data.column(name) for name in names if name in frame.data}
    numeric = [
        name
        for name, values in columns.items()
        if isinstance(values, np.ndarray)
        and values.dtype.kind in "fi"
        and not np.isinf(values).any()
    ]
    return [None, *["linear_predictor"] * (own._fit.link != "identity"), *numeric]


def _track(binned: BinnedResiduals, counts: list[int], start: int, usual: int) -> Track:
    is_factor, rows = binned._pairs.levels is not None, len(binned._pairs.x)
    note = f"{binned._pairs.label} is a factor, so its levels are the bins." if is_factor else ""
    results = [binned if is_factor else binned._rebinned(min(count, rows)) for count in counts]
    frames = []
    for count, result in zip(counts, results, strict=True):
        inside, judged = result._tally
        fewer = f"of {count:,} asked" if result.bins != count and not is_factor else ""
        readout = [
            Fact("Bins", result.bins, fewer),
            Fact("Rows in a bin", rows / result.bins, "on average", digits=3),
            Fact("Inside the bounds", result.share_inside, f"{inside} of {judged}", kind="percent"),
        ]
        frames.append(Frame(count, [replace(result._chart(), subtitle="")], readout, note))
    return Track(
        frames, start=counts.index(start), home=counts.index(usual), result=results.__getitem__
    )
