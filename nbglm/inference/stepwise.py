"""Stepwise selection of terms by AIC or BIC, making the moves that R's step makes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nbglm.errors import ArgumentError, DataError, FitError, choose
from nbglm.formula.terms import Term, Terms
from nbglm.inference import submodels
from nbglm.inference.model import Model
from nbglm.inference.single_terms import criterion_value, criterion_values, read_scope, without
from nbglm.inference.submodels import Outcome

_GAIN = 1e-7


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
    def of(cls, model: Model, scope: Any, direction: str | None, penalty: float) -> Search:
        if direction is None:
            direction = "backward" if scope is None else "both"
        direction = choose("direction", direction, ["both", "backward", "forward"])
        given = scope if isinstance(scope, Mapping) else {"upper": scope}
        ends = {
            choose("A key of scope", key, ["lower", "upper"]): read_scope(model, end)
            for key, end in given.items()
            if end is not None
        }
        own = model.frame.terms
        lower, upper = ends.get("lower"), ends.get("upper", own)
        if absent := [
            term.label for term in (lower.terms if lower else ()) if term not in own.terms
        ]:
            raise ArgumentError(
                f"The lower scope has {absent[0]}, which the starting model lacks. Add it first."
            )
        if direction == "forward" and not own.addable(upper):
            raise ArgumentError(
                'A forward search needs terms to add. Name them, as in scope="~ . + x + z", where '
                "the dot stands for the terms that the model has now."
            )
        return cls(direction, lower, own.with_terms([*upper.terms, *own.terms]), penalty)


def walk(model: Model, search: Search) -> tuple[list[Stage], list[str]]:
    """Return the path of the search, and the moves whose fits did not converge."""
    if model.method == "firth" or not model.family.has_likelihood:
        what = "Firth's method" if model.method == "firth" else f"The {model.family.name} family"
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
        model = submodels.with_terms(model, move[1], hold_theta=False)
        stage = _stage(move[0], model, search)
        # A move that was judged at a held dispersion may prove no better.
        is_tidier = move[0].startswith("-") and stage.criterion < path[-1].criterion + _GAIN
        if not (is_tidier or stage.criterion < path[-1].criterion):
            break
        path.append(stage)
    return path, list(failures)


def _stage(change: str, model: Model, search: Search) -> Stage:
    value = criterion_value(model, search.penalty)
    return Stage(change, model.frame.terms, model.estimate.deviance, model.df_residual, value)


def _best_move(model: Model, search: Search, failures: dict[str, None]) -> tuple[str, Terms] | None:
    own = model.frame.terms
    drops = () if search.direction == "forward" else own.droppable(search.lower)
    adds = () if search.direction == "backward" else own.addable(search.upper)
    best, lowest, redundant = None, criterion_value(model, search.penalty), None
    for term in (*drops, *adds):
        is_drop = term in drops
        kept = [other for other in own.terms if other != term] if is_drop else [*own.terms, term]
        move = f"{'-' if is_drop else '+'} {term.label}", own.with_terms(kept)
        try:
            outcome, value = _try(model, move[1], term if is_drop else None, search.penalty)
        except FitError:  # no coefficients for these terms give valid means
            failures[move[0]] = None
            continue
        if not outcome.converged:
            failures[move[0]] = None
        if outcome.rank == model.df:
            redundant = move if is_drop else redundant
        elif value < lowest and np.isfinite(value):
            best, lowest = move, value
    return redundant or best


def _try(model: Model, terms: Terms, dropped: Term | None, penalty: float) -> tuple[Outcome, float]:
    if model.family.estimates_theta:  # as in MASS::stepAIC, each candidate has its own θ
        other = submodels.with_terms(model, terms, hold_theta=False)
        return Outcome.of(other.estimate), criterion_value(other, penalty)
    if dropped is not None and model.frame.design.intercept:
        outcome = submodels.on_columns(model, without(model, dropped))
    else:
        outcome = Outcome.of(submodels.with_terms(model, terms).estimate)
    return outcome, float(criterion_values(model, [outcome], penalty)[0])
