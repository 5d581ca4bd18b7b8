"""Cross-validation of a fit: deal the folds, predict each from the others, and score them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nbglm.contract import (
    LOST_LEVEL,
    Categorical,
    Failed,
    Linked,
    Parametric,
    Penalised,
    Refitting,
    Smooth,
    Variant,
    meets,
)
from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.least_squares import least_squares
from nbglm.core.randomness import Seed, entropy_of, stream
from nbglm.display.displayed import Displayed
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, DataError, FitError, FitWarning, NbglmError, choose, warn
from nbglm.formula.values import Factor
from nbglm.inference.tabulated import counted_rows
from nbglm.listening import listening
from nbglm.resampling.failures import reason_for, tally, trouble_in
from nbglm.resampling.replicated import Heading
from nbglm.resampling.replicates import Draws, replicate
from nbglm.resampling.running import check_count, run
from nbglm.resampling.schemes import LeaveOut
from nbglm.resampling.subject import Coefficients, Plan, Subject
from nbglm.resampling.units import Units

_MANY_FOLDS = 50
_ToRows: TypeAlias = Callable[[Ints], Refitting]
LOSS_NAMES = {
    "squared": "Mean squared error",
    "absolute": "Mean absolute error",
    "deviance": "Mean deviance",
    "misclassification": "Misclassification rate",
    "own": "Mean loss",
}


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
    _predictions: Any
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
    def predictions(self) -> Any:
        """Each row's mean, or probability of each category, as predicted without its fold.

        It is NaN for a row that could not be predicted.
        """
        return self._predictions.copy()

    @property
    def folds(self) -> pd.Series:
        """Each row's fold, counted from 0."""
        return self._folds.copy()

    def _describe(self) -> Report:
        heading, scores = self._heading, self._scores
        names = LOSS_NAMES | ({"squared": "Brier score"} if self._predictions.ndim == 2 else {})
        table = Table(
            [
                Column("Cross-validated", [score.error for score in scores.values()], "estimate"),
                Column("Std. Error", [score.se for score in scores.values()], "estimate"),
                Column("Training", [score.training for score in scores.values()], "estimate"),
            ],
            [names[name] for name in scores],
            stub="Loss",
            digits=3,
            highlight=[list(scores).index(self._loss)],
        )
        return Report(
            heading.title,
            subtitle=heading.subtitle,
            code=heading.code,
            tables=[table],
            facts=[Fact("Rows predicted", len(self._predictions.dropna()))],
            notes=heading.notes,
            warnings=heading.warnings,
        )


def cross_validate(
    subject: Subject, to_rows: _ToRows, k: int | str, loss: Any, folds: Any, plan: Plan
) -> CrossValidation:
    """Do the work of a fit's `cross_validate`. `to_rows` fits some rows from the start."""
    model, losses = subject.model, subject.model.losses()
    if callable(loss):
        losses, loss = {"own": partial(_own_loss, loss), **losses}, "own"
    else:
        loss = choose("loss", loss, losses)
    if meets(model, Linked) and model.family.is_linear and loss != "deviance":
        del losses["deviance"]  # it is the squared error
    y, weights = subject.response.y, subject.response.weights
    units = subject.units(plan.strata, plan.cluster)
    fold = _deal(units, k, plan.seed) if folds is None else _given(subject, units, folds)
    with np.errstate(all="ignore"):
        training = {name: function(y, subject.mu) for name, function in losses.items()}
        mu, troubles = _held_out(subject, to_rows, units, fold, plan.n_jobs)
        known = np.isfinite(mu.reshape(len(mu), -1).sum(axis=1))
        warnings = _warnings(known, troubles)
        warnings += counted_rows(model, "cross-validation")
        scores = {
            name: Score.of(
                function(y[known], mu[known]), training[name][known], weights[known], fold[known]
            )
            for name, function in losses.items()
        }
    for text in warnings:
        warn(FitWarning(text))
    count = int(fold.max()) + 1
    title = "Leave-one-out" if count == units.count else f"{count:,}-fold"
    notes = ["Losses are averaged with the rows' weights."] if np.ptp(weights) else []
    heading = Heading(
        f"{title} cross-validation", units.description, subject.formula, notes, warnings
    )
    numbers, means = np.full(len(model.mu), np.nan), np.full(model.mu.shape, np.nan)
    numbers[subject.used], means[subject.used] = fold, mu
    labels = model.frame.by_row(numbers, "fold").astype("Int64")
    columns = (
        dict(zip(model.categories, means.T, strict=True)) if meets(model, Categorical) else means
    )
    predictions = model.frame.by_row(columns, "prediction")
    return CrossValidation(heading, scores, loss, predictions, labels)


def _own_loss(function: Callable[[Any, Any], Any], y: Floats, mu: Floats) -> Floats:
    values = np.asarray(function(y.copy(), mu.copy()), dtype=float)
    if values.shape != (len(y),):
        raise ArgumentError(
            "loss must return a value for each row, as lambda y, mu: abs(y - mu) does, not their "
            "mean."
        )
    return values


def _deal(units: Units, k: int | str, seed: Seed) -> Ints:
    if isinstance(k, str):
        choose("k", k, ["loo"])
    elif (k := check_count("k", k)) > units.count:
        raise ArgumentError(f'k is {k:,}, but there are only {units.description}. Use k="loo".')
    if isinstance(k, str) or k == units.count:
        return units.by_row(np.arange(units.count))
    return units.by_row(units.deal(k, stream(entropy_of(seed))))


def _given(subject: Subject, units: Units, folds: Any) -> Ints:
    if units.cluster is not None or units.stratum is not None:
        raise ArgumentError("folds= settles every row's fold, so leave out strata= and cluster=.")
    fold = subject.groups(folds, "folds")
    if not fold.any():
        raise DataError("folds has the same value in every row. For a number of folds, use k=.")
    return fold


def _warnings(known: Bools, troubles: list[tuple[str, str]]) -> list[str]:
    """`troubles` holds, for each fold fitted singly, why rows went unpredicted and any doubt."""
    lost = tally(reason for reason, _ in troubles if reason) or "a prediction that is not finite"
    if not known.any():
        raise FitError(f"No row could be predicted from the other folds: {lost}.")
    found = []
    if not known.all():
        found.append(
            f"{np.sum(~known):,} of {len(known):,} rows could not be predicted from the other "
            f"folds, and are left out: {lost}. The error is not comparable with that of a model "
            "that predicts every row. Merge rare levels, or spread them out with strata=."
        )
    if doubts := [doubt for _, doubt in troubles if doubt]:
        found.append(
            f"There was {tally(doubts)} in the fits for {len(doubts):,} of the folds. Their "
            "predictions are kept, and may be extreme."
        )
    return found


def _held_out(
    subject: Subject, to_rows: _ToRows, units: Units, fold: Ints, n_jobs: int | None
) -> tuple[Floats, list[tuple[str, str]]]:
    """Return each row's mean as predicted without its fold, and the folds' troubles."""
    mu = np.full(subject.mu.shape, np.nan)
    # Without knots, centres or smoothness to choose again, the model matrix serves every fold.
    fixed = not meets(subject.model, Smooth) and not subject.model.frame.design.memory.states
    if fixed and meets(subject.model, Parametric):
        mu = _by_shortcut(subject, subject.model, units, fold, n_jobs)
    left = np.unique(fold[np.isnan(mu).reshape(len(mu), -1).any(axis=1)])
    if len(left) > 1:
        check_count("The number of folds to fit", len(left))
    predict = _from_matrix if fixed else partial(_from_data, to_rows)
    work = partial(_predict_folds, subject, predict, fold, left)
    troubles = []
    for piece in run(work, len(left), 1, n_jobs, "Cross-validation"):
        for rows, values, trouble in piece:
            mu[rows] = values
            troubles.append(trouble)
    return mu, troubles


def _by_shortcut(
    subject: Subject, model: Parametric, units: Units, fold: Ints, n_jobs: int | None
) -> Floats:
    """Predict by the leverages or in batches where that is possible, and give NaN elsewhere."""
    count = int(fold.max()) + 1
    if model.family.is_linear and count == len(fold):
        y, hat = subject.response.y, model.hat[subject.used]
        return y - (y - subject.mu) / np.where(hat < 1 - 1e-8, 1 - hat, np.nan)
    if (
        count >= _MANY_FOLDS
        and not subject.model.fault
        and (measure := Coefficients(subject)).batched
    ):
        draws = Draws(LeaveOut(units, fold), count, given=np.arange(count))
        beta = replicate(measure, draws, n_jobs, "Cross-validation").values[fold, : len(model.beta)]
        problem = model.problem.with_rows(subject.used)
        eta = np.einsum("ij,ij->i", problem.X.to_array(), np.where(model.aliased, 0, beta))
        offset = problem.offset
        return model.family.link.inverse(eta if offset is None else eta + offset)
    return np.full(len(fold), np.nan)


def _predict_folds(
    subject: Subject,
    predict: Callable[[Subject, Ints, Ints], tuple[Floats, str]],
    fold: Ints,
    numbers: Ints,
    positions: range,
) -> list[tuple[Ints, Floats, tuple[str, str]]]:
    found: list[tuple[Ints, Floats, tuple[str, str]]] = []
    for number in numbers[positions]:
        train, test = np.flatnonzero(fold != number), np.flatnonzero(fold == number)
        with listening() as heard:
            possible = _predictable(subject, subject.used[train], subject.used[test])
            test, doubt = test[possible], ""
            lost = "" if possible.all() else LOST_LEVEL
            values = np.full(subject.mu[test].shape, np.nan)
            try:
                values, doubt = predict(subject, train, test) if len(test) else (values, "")
            except NbglmError as error:
                lost = reason_for(error)
        found.append((test, values, (lost, doubt or trouble_in(heard))))
    return found


def _predictable(subject: Subject, train: Ints, test: Ints) -> Bools:
    """Say which held-out rows have levels, and combinations of them, that the others show."""
    frame = subject.model.frame
    directions: Floats = np.empty((0, 0))
    if not meets(subject.model, Penalised):
        X = frame.X.take_rows(train)
        directions = least_squares(X, np.zeros(len(train)), np.ones(len(train))).null_space
    possible = np.ones(len(test), dtype=bool)
    if directions.size:
        held_out = frame.X.take_rows(test)
        lengths = np.sqrt(frame.X.gram(np.ones(len(frame.rows))).diagonal())
        for direction in directions.T:
            possible &= np.abs(held_out @ direction) <= 1e-7 * (lengths @ np.abs(direction))
    for label, values in frame.variables.items():
        if isinstance(values, Factor) and not frame.design.variables[label].accepts_new_levels:
            possible &= np.isin(values.codes[test], values.codes[train])
    return possible


def _from_matrix(subject: Subject, train: Ints, test: Ints) -> tuple[Floats, str]:
    model, fault = subject.refit(Variant(rows=train))
    held_out = subject.model.frame.with_rows(subject.used[test]).encoded()
    return model.mean(held_out), "" if fault == LOST_LEVEL else fault


def _from_data(to_rows: _ToRows, subject: Subject, train: Ints, test: Ints) -> tuple[Floats, str]:
    frame, model = subject.model.frame, to_rows(subject.used[train])
    y = model.response.y
    if y.shape[1:] != subject.response.y.shape[1:]:
        raise Failed(LOST_LEVEL)
    if len(y) != len(train) or not np.allclose(y, subject.response.y[train], 1e-10, 0):
        raise DataError("The response depends on the other rows, so compute it as a column first.")
    offset = None if frame.array_offset is None else frame.array_offset[subject.used[test]]
    new = model.encode(frame.data.take(subject.rows[test]), offset)
    mu = np.full(subject.mu[test].shape, np.nan)
    mu[new.complete] = model.mean(new)
    return mu, ""
