"""Stepwise selection of terms by AIC or BIC, making the moves that R's step makes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import numpy as np
import pandas as pd

from nbglm.contract import Parametric, Termwise, meets
from nbglm.display.displayed import Displayed
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, DataError, FitError, UndefinedError, choose
from nbglm.formula.terms import Term, Terms
from nbglm.inference import submodels
from nbglm.inference.anova import is_lm
from nbglm.inference.submodels import Outcome, unfinished
from nbglm.selection.single_terms import (
    criterion_notes,
    criterion_value,
    criterion_values,
    less,
    other_columns,
    read_scope,
)

_DIRECTIONS = ("both", "backward", "forward")
_GAIN = 1e-7  # a smaller model is taken even if its criterion is higher by this much

F = TypeVar("F")


@dataclass(frozen=True)
class _Move:
    """The dropping or adding of a term, and the `terms` that it leaves."""

    term: Term
    is_drop: bool
    terms: Terms

    @property
    def label(self) -> str:
        return f"{'-' if self.is_drop else '+'} {self.term.label}"


@dataclass(frozen=True)
class Stage:
    """A model on the path, and the change that led to it."""

    change: str
    terms: Terms
    deviance: float
    df_residual: float
    criterion: float


@dataclass(frozen=True)
class Search:
    """The range of models to search, and the penalty for each coefficient."""

    direction: str
    lower: Terms | None
    upper: Terms
    penalty: float

    @classmethod
    def of(cls, model: Termwise, scope: Any, direction: str | None, penalty: float) -> Search:
        if isinstance(scope, str) and scope in _DIRECTIONS and scope not in model.frame.data:
            raise ArgumentError(f'The scope comes first. Write direction="{scope}".')
        if direction is None:
            direction = "backward" if scope is None else "both"
        direction = choose("direction", direction, _DIRECTIONS)
        own, given = model.frame.terms, scope if isinstance(scope, Mapping) else {"upper": scope}
        ends = {
            choose("A key of scope", key, ["lower", "upper"]): read_scope(own, end)
            for key, end in given.items()
            if end is not None
        }
        lower, upper = ends.get("lower"), ends.get("upper", own)
        if lower and (absent := [term.label for term in lower.terms if term not in own.terms]):
            raise ArgumentError(
                f"The lower scope has {absent[0]}, which the starting model lacks. Add it first."
            )
        if direction == "forward" and not own.addable(upper):
            raise ArgumentError(
                'A forward search needs terms to add. Name them, as in scope="~ . + x + z", where '
                "the dot stands for the terms that the model has now."
            )
        return cls(direction, lower, own.with_terms([*upper.terms, *own.terms]), penalty)


def walk(model: Termwise, search: Search) -> tuple[list[Stage], list[str]]:
    """Return the path of the search, and the moves whose fits did not converge."""
    if meets(model, Parametric) and (model.is_bias_reduced or not model.family.has_likelihood):
        what = "Firth's method" if model.is_bias_reduced else f"The {model.family.name} family"
        raise ArgumentError(
            f"{what} does not maximise a likelihood, so there is no AIC to step by. Test terms "
            "with anova(type=2), or select with an ordinary fit."
        )
    path = [_stage("", model, search)]
    if not math.isfinite(path[0].criterion):
        raise DataError(
            "The starting model's AIC is not finite, as happens when it fits exactly or its counts "
            "are not whole. Start from a smaller model, or mend the response."
        )
    failures: dict[str, None] = {}
    while move := _best_move(model, search, failures):
        model = _afresh(model, move.terms)
        stage = _stage(move.label, model, search)
        # A move that was judged at a held dispersion may prove no better.
        is_tidier = move.is_drop and stage.criterion < path[-1].criterion + _GAIN
        if not (is_tidier or stage.criterion < path[-1].criterion):
            break
        path.append(stage)
    return path, list(failures)


def _afresh(model: Termwise, terms: Terms) -> Termwise:
    """Fit other terms, estimating any θ again."""
    if meets(model, Parametric):
        return cast(Termwise, model.with_terms(terms, hold_theta=False))
    return model.with_terms(terms)


def _stage(change: str, model: Termwise, search: Search) -> Stage:
    deviance, value = Outcome.of_model(model).deviance, criterion_value(model, search.penalty)
    return Stage(change, model.frame.terms, deviance, model.df_residual, value)


def _best_move(model: Termwise, search: Search, failures: dict[str, None]) -> _Move | None:
    """Return the dropping of a redundant term, or else the move that most lowers the criterion."""
    own = model.frame.terms
    drops = () if search.direction == "forward" else own.droppable(search.lower)
    adds = () if search.direction == "backward" else own.addable(search.upper)
    moves = [_Move(term, True, less(own, term)) for term in drops]
    moves += [_Move(term, False, own.with_terms([*own.terms, term])) for term in adds]
    best, lowest, redundant = None, criterion_value(model, search.penalty), None
    rank = Outcome.of_model(model).rank
    for move in moves:
        try:
            outcome, value = _try(model, move, search.penalty)
        except FitError:  # no coefficients for these terms give valid means
            failures[move.label] = None
            continue
        if not outcome.converged:
            failures[move.label] = None
        if outcome.rank == rank:
            redundant = move if move.is_drop else redundant
        elif value < lowest and np.isfinite(value):
            best, lowest = move, value
    return redundant or best


def _try(model: Termwise, move: _Move, penalty: float) -> tuple[Outcome, float]:
    if not meets(model, Parametric) or model.family.estimates_theta:
        other = _afresh(model, move.terms)  # as in MASS::stepAIC, each candidate has its own θ
        return Outcome.of_model(other), criterion_value(other, penalty)
    if move.is_drop and model.frame.design.intercept:
        outcome = submodels.on_columns(model, other_columns(model, move.term))
    else:
        outcome = Outcome.of(model.with_terms(move.terms).estimate)
    return outcome, float(criterion_values(model, [outcome], penalty)[0])


class Steps(Displayed, Generic[F]):
    """The path of a stepwise search. `to_frame()` has the columns of R's ``step(...)$anova``."""

    def __init__(
        self, model: Termwise, search: Search, name: str, refit: Callable[[Terms], F]
    ) -> None:
        """`refit` makes the user's fit to the terms that are chosen."""
        self._path, failures = walk(model, search)
        self._model, self._name, self._direction = model, name, search.direction
        self._warnings = unfinished(failures)
        self._fit: Any = refit(self._path[-1].terms)

    @property
    def fit(self) -> F:
        """The model that was chosen, fitted to the same rows as the first."""
        return self._fit

    if not TYPE_CHECKING:  # which would take any name for an attribute

        def __getattr__(self, name: str) -> Any:
            raise UndefinedError(f'A search has no "{name}". The model that it chose is its .fit.')

    def _describe(self) -> Report:
        path, model = self._path, self._model
        df = np.array([stage.df_residual for stage in path])
        deviances = np.array([stage.deviance for stage in path])
        headings = ("Sum of Sq", "RSS") if is_lm(model) else (None, None)
        columns = [
            Column("Step", [stage.change or "<start>" for stage in path], "text"),
            Column("Df", np.diff(df, prepend=np.nan), "count"),
            Column(
                "Deviance", abs(np.diff(deviances, prepend=np.nan)), heading=headings[0], digits=3
            ),
            Column("Resid. Df", df, "count"),
            Column("Resid. Dev", deviances, heading=headings[1]),
            Column(self._name, [stage.criterion for stage in path], decimals=2),
        ]
        notes = criterion_notes(model, self._name)
        if len(path) > 1:
            notes.append("The chosen model's p-values take no account of the search.")
        else:
            notes.append(f"No move lowered {self._name}, so the model stays as it was.")
        direction = "in both directions" if self._direction == "both" else self._direction
        return Report(
            "Stepwise selection",
            subtitle=f"{direction}, by {self._name}",
            code=[f"Start:  {path[0].terms.formula}", f"Chosen: {path[-1].terms.formula}"],
            tables=[Table(columns, pd.RangeIndex(len(path)), digits=5, missing="")],
            notes=notes,
            warnings=[*self._warnings, *self._fit.warnings],
        )
