"""Levels of a random effect that the fit did not see, which get the population's mean of zero."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.errors import FitWarning, suggestion, warn
from nbglm.formula.design import Variable
from nbglm.formula.frame import ModelFrame
from nbglm.formula.values import Factor, Value, align_levels, as_text, is_logical
from nbglm.formula.wording import listing
from nbglm.models.gam.design import GamDesign


@dataclass(frozen=True, eq=False)
class Grouping(Variable):
    """A factor whose levels are a sample. New ones are coded after those of the fit."""

    accepts_new_levels = True

    def conform(self, value: Value) -> Floats | Factor:
        if is_logical(value):
            return super().conform(value)
        return align_levels(
            value if isinstance(value, Factor) else as_text(value), self.levels or ()
        )


def admit_new_levels(frame: ModelFrame, design: GamDesign) -> ModelFrame:
    """Let new data bring new levels of each factor that has only random effects.

    A parametric term, or the unpenalised part of a smooth, has no prior mean to fall back on.
    """
    random: set[str | None] = set()
    fixed: set[str | None] = {label for term in frame.design.terms for label in term.key}
    for term in design.terms:
        used = {*term.request.variables, term.request.by}
        if term.smooth.null_dimension:
            fixed |= used
        elif term.request.has_random_margin:
            random |= used
    variables = {
        label: Grouping(**vars(v)) if v.levels and label in random - fixed else v
        for label, v in frame.design.variables.items()
    }
    return replace(frame, design=replace(frame.design, variables=variables))


def warn_of_new_levels(frame: ModelFrame, new: Mapping[str, Floats | Factor]) -> None:
    for label, values in new.items():
        known = frame.design.variables[label].levels or ()
        if isinstance(values, Factor) and (unseen := values.levels[len(known) :]):
            count = np.count_nonzero(values.codes >= len(known))
            rows = "1 row is" if count == 1 else f"{count:,} rows are"
            warn(
                FitWarning(
                    f"{label} has the new {'levels' if unseen[1:] else 'level'} {listing(unseen)}, "
                    f"so {rows} predicted at the population mean, with a random effect of zero. "
                    "Standard errors and intervals leave out the variation between groups."
                    f"{suggestion(unseen[0], known[:1000])}"
                )
            )
