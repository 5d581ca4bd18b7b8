"""Cross-validation of a fit: deal the folds, predict each from the others, and score them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.least_squares import least_squares
from nbglm.core.randomness import Seed
from nbglm.errors import ArgumentError, DataError, FitError, FitWarning, NbglmError, choose, warn
from nbglm.formula.values import Factor
from nbglm.inference.counted_rows import counted_rows
from nbglm.models.fits.fit import Fit
from nbglm.models.resampling.subject import Subject
from nbglm.resampling import refits
from nbglm.resampling.failures import LOST_LEVEL, listening, reason_for, tally, trouble_in
from nbglm.resampling.replicated import Heading
from nbglm.resampling.replicates import Draws, replicate
from nbglm.resampling.running import check_count, run
from nbglm.resampling.schemes import LeaveOut, Variant
from nbglm.resampling.seeds import entropy_of, stream
from nbglm.resampling.units import Units
from nbglm.resampling.validation import CrossValidation, Score, losses_for

_PER_ROW = ("weights", "offset", "etastart", "mustart")
_MANY_FOLDS = 50


def cross_validate(
    fit: Fit,
    k: int | str,
    loss: str | Callable[[Any, Any], Any],
    seed: Seed,
    folds: Any,
    strata: Any,
    cluster: Any,
    n_jobs: int | None,
) -> CrossValidation:
    """Do the work of a fit's `cross_validate` method."""
    subject = Subject(fit)
    losses = losses_for(subject.family)
    if callable(loss):
        losses, loss = {"own": partial(_own_loss, loss), **losses}, "own"
    else:
        loss = choose("loss", loss, losses)
    if subject.family.is_linear and loss != "deviance":
        del losses["deviance"]  # it is the squared error
    y, weights = subject.response.y, subject.response.weights
    units = subject.units(strata, cluster)
    fold = _deal(units, k, seed) if folds is None else _given(subject, units, folds)
    with np.errstate(all="ignore"):
        training = {name: function(y, subject.mu) for name, function in losses.items()}
        mu, troubles = _held_out(subject, units, fold, n_jobs)
        known = np.isfinite(mu)
        warnings = _warnings(known, troubles)
        warnings += counted_rows(subject.family, subject.response, "cross-validation")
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
    heading = Heading(f"{title} cross-validation", units.description, fit.formula, notes, warnings)
    by_row = np.full((2, len(subject.frame.rows)), np.nan)
    by_row[:, subject.used] = mu, fold
    labels = fit._by_row(by_row[1], "fold").astype("Int64")
    return CrossValidation(heading, scores, loss, fit._by_row(by_row[0], "prediction"), labels)


def _own_loss(function: Callable[[Any, Any], Any], y: Floats, mu: Floats) -> Floats:
    values = np.asarray(function(y.copy(), mu.copy()), dtype=float)
    if values.shape != y.shape:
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
    subject: Subject, units: Units, fold: Ints, n_jobs: int | None
) -> tuple[Floats, list[tuple[str, str]]]:
    """Return each row's mean as predicted without its fold, and the folds' troubles."""
    mu = np.full(len(fold), np.nan)
    # Without knots, centres or smoothness to choose again, the model matrix serves every fold.
    fixed = not subject.is_smoother and not subject.frame.design.memory.states
    if fixed:
        mu = _by_shortcut(subject, units, fold, n_jobs)
    left = np.unique(fold[np.isnan(mu)])
    if len(left) > 1:
        check_count("The number of folds to fit", len(left))
    work = partial(_predict_folds, subject, _from_matrix if fixed else _from_data, fold, left)
    troubles = []
    for piece in run(work, len(left), 1, n_jobs, "Cross-validation"):
        for rows, values, trouble in piece:
            mu[rows] = values
            troubles.append(trouble)
    return mu, troubles


def _by_shortcut(subject: Subject, units: Units, fold: Ints, n_jobs: int | None) -> Floats:
    """Predict by the leverages or in batches where that is possible, and give NaN elsewhere."""
    model, count = refits.weighted_part(subject.fit._model), int(fold.max()) + 1
    if model.family.is_linear and count == len(fold):
        y = model.response.y
        return y - (y - subject.mu) / np.where(model.hat < 1 - 1e-8, 1 - model.hat, np.nan)
    if (
        count >= _MANY_FOLDS
        and not subject.fault
        and (measure := refits.Coefficients(model)).batched
    ):
        draws = Draws(LeaveOut(units, fold), count, given=np.arange(count))
        beta = replicate(measure, draws, n_jobs, "Cross-validation").values[fold, : len(model.coef)]
        eta = np.einsum("ij,ij->i", model.problem.X.to_array(), np.where(model.aliased, 0, beta))
        offset = model.problem.offset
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
            try:
                values, doubt = predict(subject, train, test) if len(test) else (np.empty(0), "")
            except NbglmError as error:
                values, lost = np.full(len(test), np.nan), reason_for(error)
        found.append((test, values, (lost, doubt or trouble_in(heard))))
    return found


def _predictable(subject: Subject, train: Ints, test: Ints) -> Bools:
    """Say which held-out rows have levels, and combinations of them, that the others show."""
    frame = subject.frame
    X = frame.X.take_rows(train)
    directions = least_squares(X, np.zeros(len(train)), np.ones(len(train))).null_space
    possible = np.ones(len(test), dtype=bool)
    if directions.size:
        held_out = frame.X.take_rows(test)
        lengths = np.sqrt(frame.X.gram(np.ones(len(frame.rows))).diagonal())
        for direction in directions.T:
            possible &= np.abs(held_out @ direction) <= 1e-7 * (lengths @ np.abs(direction))
    for values in frame.variables.values():
        if isinstance(values, Factor):
            possible &= np.isin(values.codes[test], values.codes[train])
    return possible


def _from_matrix(subject: Subject, train: Ints, test: Ints) -> tuple[Floats, str]:
    whole = subject.fit._model
    model, fault = refits.refit(whole, Variant(rows=subject.used[train]))
    eta = whole.problem.with_rows(subject.used[test]).eta(model.estimate.beta)
    return whole.family.link.inverse(eta), "" if fault == LOST_LEVEL else fault


def _from_data(subject: Subject, train: Ints, test: Ints) -> tuple[Floats, str]:
    frame, call = subject.frame, subject.fit._call
    arrays = {
        name: np.asarray(frame.evaluate(value), dtype=float)[subject.used]
        for name, value in call.options.items()
        if name in _PER_ROW and not isinstance(value, str)
    }
    changes = {name: values[train] for name, values in arrays.items()}
    fit = subject.fit.update(data=frame.data.take(subject.rows[train]), subset=None, **changes)
    y = fit._model.response.y
    if len(y) != len(train) or not np.allclose(y, subject.response.y[train], 1e-10, 0):
        raise DataError("The response depends on the other rows, so compute it as a column first.")
    offset = arrays["offset"][test] if "offset" in arrays else None
    new = frame.data.take(subject.rows[test])
    return fit.predict(new, "response", offset=offset).to_numpy(), ""
