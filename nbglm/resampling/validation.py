"""The result of cross-validation, and the losses that it reports."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats, Ints
from nbglm.core.families import Family
from nbglm.display.displayed import Displayed
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.resampling.replicated import Heading

LOSS_NAMES = {
    "squared": "Mean squared error",
    "absolute": "Mean absolute error",
    "deviance": "Mean deviance",
    "misclassification": "Misclassification rate",
    "own": "Mean loss",
}


def losses_for(family: Family) -> dict[str, Callable[[Floats, Floats], Any]]:
    """Return the losses that suit a family, each a function of responses and predicted means."""

    def deviance(y: Floats, mu: Floats) -> Floats:
        low, high = family.mean_range
        return np.where((mu > low) & (mu < high), family.unit_deviance(y, mu), np.inf)

    losses: dict[str, Callable[[Floats, Floats], Any]] = {
        "squared": lambda y, mu: (y - mu) ** 2,
        "absolute": lambda y, mu: np.abs(y - mu),
        "deviance": deviance,
    }
    if family.mean_range == (0, 1):
        losses["misclassification"] = lambda y, mu: np.where(mu > 0.5, 1 - y, y)
    return losses


@dataclass(frozen=True, eq=False)
class Score:
    """One loss: its mean on held-out rows, that mean's standard error, and its mean in the fit."""

    error: float
    se: float
    training: float

    @classmethod
    def of(cls, held_out: Floats, training: Floats, weights: Floats, fold: Ints) -> Score:
        """The standard error is that of a weighted mean of the folds' own means."""
        error = float(np.average(held_out, weights=weights))
        deviations = np.bincount(fold, weights * (held_out - error))[np.bincount(fold) > 0]
        k = len(deviations)
        se = np.sqrt(k / (k - 1) * deviations @ deviations) / weights.sum() if k > 1 else np.nan
        return cls(error, float(se), float(np.average(training, weights=weights)))


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Displayed):
    """The error of predicting rows that a fit has not seen."""

    _heading: Heading
    _scores: Mapping[str, Score]
    _loss: str
    _predictions: pd.Series
    _folds: pd.Series

    @property
    def error(self) -> float:
        """The chosen loss on held-out rows, averaged with the fit's weights."""
        return self._scores[self._loss].error

    @property
    def se(self) -> float:
        """The standard error of `error`, from its spread between the folds."""
        return self._scores[self._loss].se

    @property
    def predictions(self) -> pd.Series:
        """Each row's mean as predicted without its fold, or NaN if it could not be."""
        return self._predictions.copy()

    @property
    def folds(self) -> pd.Series:
        """Each row's fold, counted from 0."""
        return self._folds.copy()

    def _describe(self) -> Report:
        heading, scores = self._heading, self._scores
        table = Table(
            [
                Column("Cross-validated", [score.error for score in scores.values()], "estimate"),
                Column("Std. Error", [score.se for score in scores.values()], "estimate"),
                Column("Training", [score.training for score in scores.values()], "estimate"),
            ],
            [LOSS_NAMES[name] for name in scores],
            stub="Loss",
            digits=3,
            highlight=[list(scores).index(self._loss)],
        )
        return Report(
            heading.title,
            subtitle=heading.subtitle,
            code=heading.code,
            tables=[table],
            facts=[Fact("Rows predicted", int(self._predictions.count()))],
            notes=heading.notes,
            warnings=heading.warnings,
        )
