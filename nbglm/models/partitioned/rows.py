"""The rows of a fit: each partition as a frame and a problem under one design."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from nbglm.core.arrays import Bools, Ints
from nbglm.core.census import Census
from nbglm.core.families import Family
from nbglm.core.irls import Problem
from nbglm.errors import ArgumentError, DataError, FormulaError, NbglmWarning
from nbglm.formula.building import row_fields
from nbglm.formula.data import Dataset
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.frame import ModelFrame, model_frame, subtracted
from nbglm.formula.response import code_some_rows
from nbglm.formula.rows import (
    Selection,
    as_expression,
    numeric_argument,
    read_na_action,
    select_rows,
)
from nbglm.formula.scope import Memory
from nbglm.formula.syntax import Node, names_in
from nbglm.formula.terms import Terms, expand
from nbglm.formula.values import Factor, Value, as_numbers, is_logical, take
from nbglm.listening import listening
from nbglm.models.partitioned.source import Source
from nbglm.models.partitioned.survey import Survey, each_value, spanning

T = TypeVar("T")

_BY_ROW = ("weights", "offset", "subset")


@dataclass(frozen=True, eq=False)
class Recipe:
    """What a call says of its rows. It holds no data, and travels to each partition."""

    terms: Terms
    given: Mapping[str, str]
    na_action: str

    @property
    def variables(self) -> list[Node]:
        return [*([self.terms.response] if self.terms.response else []), *self.terms.variables]

    def select(self, memory: Memory, part: pd.DataFrame) -> tuple[Evaluator, Selection]:
        scope, offsets = Evaluator(Dataset(part), memory=memory), self.terms.offsets
        values = {node.label: scope.variable(node) for node in self.variables}
        values |= {node.label: scope.variable(node, spread=True) for node in offsets}
        for name in self.given.keys() - {"subset"}:
            values[f"{name}="] = numeric_argument(self.given[name], scope, name)
        nodes, subset = [*self.variables, *offsets], self.given.get("subset")
        return scope, select_rows(nodes, values, subset, scope, self.na_action, is_part=True)

    def witnesses(self, memory: Memory, part: pd.DataFrame) -> Ints:
        """Return rows in use that have each level, and some that have weight."""
        _, chosen = self.select(memory, part)
        rows = np.arange(len(part)) if chosen.rows is None else chosen.rows
        keys: list[Value] = [*self.factors(chosen), _has_weight(chosen, len(rows))]
        return rows[np.concatenate([each_value(key) for key in keys])]

    def factors(self, chosen: Selection) -> list[Factor]:
        unused = subtracted(self.terms)
        return [
            v for key, v in chosen.values.items() if isinstance(v, Factor) and key not in unused
        ]


@dataclass(frozen=True, eq=False)
class Reader:
    """Makes a partition into a frame and a problem, with the design of the `specimen`."""

    recipe: Recipe
    specimen: ModelFrame
    family: Family

    def frame(self, part: pd.DataFrame) -> ModelFrame:
        return self.specimen.on_other_data(*self.recipe.select(self.specimen.design.memory, part))

    def problem(self, frame: ModelFrame) -> tuple[Problem, list[NbglmWarning]]:
        """`frame` must have some rows."""
        response, doubts = code_some_rows(frame, self.family)
        return Problem(frame.X, response, self.family, frame.offset), doubts


@dataclass(frozen=True)
class _Tally:
    """What a pass found: its own result, the rows' census, and a warning of each kind."""

    result: Any
    census: Census
    doubts: Mapping[str, NbglmWarning]


@dataclass(eq=False)
class Rows:
    """The data of a fit. The first pass takes their `census`, and each later one checks it."""

    survey: Survey
    reader: Reader
    make_frame: Callable[..., ModelFrame]
    census: Census = field(default_factory=Census)
    doubts: Sequence[NbglmWarning] = ()

    @classmethod
    def of(cls, source: Source, formula: str, family: Family, options: Mapping[str, Any]) -> Rows:
        given: dict[str, Any] = {
            name: options[name] for name in _BY_ROW if options[name] is not None
        }
        for name, value in given.items():
            if not isinstance(value, str):
                raise ArgumentError(
                    f'With engine="dask", {name} must be the name of a column, or an R expression '
                    f"over the columns. Add the values with data.assign(), and name their column."
                )
        terms, env = expand(formula, source.columns.names), options["env"]
        recipe = Recipe(terms, given, read_na_action(options["na_action"]))
        extras = {name: as_expression(given[name], Evaluator(source.columns)) for name in given}
        roots = [*recipe.variables, *terms.offsets, *extras.values()]
        with listening():  # the frame that is made at the end gives the warnings
            survey = _with_used_levels(Survey.of(source, roots, env), recipe, roots)
            _check_specimen(survey, recipe, roots)
        make_frame: Callable[..., ModelFrame] = partial(
            model_frame, formula, **given, contrasts=options["contrasts"],
            na_action=recipe.na_action, states=survey.states,
        )  # fmt: skip
        frame = make_frame(survey.data, env=env)
        survey = replace(survey, env={**(env or {}), **frame.design.memory.env})
        return cls(survey, Reader(recipe, frame, family), make_frame)

    def __getstate__(self) -> dict[str, Any]:
        # As in any fit, the entries in use are kept, since env=globals() cannot be pickled.
        return {**vars(self), "survey": replace(self.survey, env=self.frame.design.memory.env)}

    @property
    def frame(self) -> ModelFrame:
        return self.reader.specimen

    def reduce(
        self,
        work: Callable[[ModelFrame, Problem], T],
        merge: Callable[[T, T], T] = operator.add,
        also: Collection[str] = (),
    ) -> T:
        """Make one pass over the partitions that have rows in use, reading `also` those columns."""
        names, tally = {*self.survey.names, *also}, partial(_tally, self.reader, work)
        found = self.survey.source.reduce(names, tally, partial(_merge, merge))
        if found and not self.census.rows:
            self.census, self.doubts = found.census, list(found.doubts.values())
        if not (found and found.census.matches(self.census)):
            raise DataError(
                "The data have changed since they were first read. A fit by partition reads them "
                "again for each pass, so leave its files as they are, give any random step a seed, "
                "or persist() the frame. Then fit again."
            )
        return found.result

    def check(self) -> None:
        """Make a pass only to see that the data have not changed."""
        self.reduce(lambda frame, problem: None)

    @cached_property
    def for_grids(self) -> tuple[ModelFrame, dict[str, float]]:
        """A frame that also shows the values of each column, and the means of the numeric ones."""
        frame = self.frame
        names = frame.columns_in(
            [*(v.node for v in frame.design.variables.values()), *frame.design.offsets]
        )
        most = max([2, *(len(v.levels or ()) for v in frame.design.variables.values())]) + 1
        survey = self.survey.with_witnesses(partial(_showing, self.reader, names, most))
        totals = self.reduce(partial(_totals, names))
        with listening():
            means = dict(zip([*names, ""], (totals[0] / totals[1]).tolist(), strict=True))
            return self.make_frame(survey.data, env=survey.env), means


def _with_used_levels(survey: Survey, recipe: Recipe, roots: Sequence[Node]) -> Survey:
    """Add rows that have each level among those in use, unless the specimen has no need of them."""
    names = {name for root in roots for name in names_in(root)} - set(survey.names)
    arrays = [name for name in names if np.size((survey.env or {}).get(name, 0)) > 1]
    try:
        memory = survey.memory(roots)
        if "subset" in recipe.given and not is_logical(survey.evaluator().whole(roots[-1])):
            raise ArgumentError(
                'With engine="dask", subset must be a condition, such as "year > 2000", since the '
                "rows have no positions."
            )
        _, chosen = recipe.select(memory, survey.specimen)
    except (DataError, FormulaError) as error:
        if arrays and any(name in str(error) for name in arrays):
            raise ArgumentError(
                f'With engine="dask", {arrays[0]} in env cannot give a value for each row. Make it '
                "a column of the data."
            ) from error
        raise
    used = len(survey.specimen if chosen.rows is None else chosen.rows)
    if _has_weight(chosen, used).any() and not recipe.factors(chosen):
        return survey
    survey = survey.with_witnesses(partial(recipe.witnesses, memory))
    if (rows := recipe.select(memory, survey.specimen)[1].rows) is not None and not rows.size:
        raise DataError(
            "No row is left once the subset is taken and rows with missing values are dropped. "
            "Check the subset, and leave out the variables with most gaps."
        )
    return survey


def _check_specimen(survey: Survey, recipe: Recipe, roots: Sequence[Node]) -> None:
    """Raise any error that counts faulty rows here, where it can say what it has counted."""
    scope, chosen = recipe.select(survey.memory(roots), survey.specimen)
    try:
        row_fields(recipe.terms, scope.data, chosen, subtracted(recipe.terms))
    except DataError as error:
        raise DataError(f"In {len(scope.data):,} rows that were read first: {error}") from None


def _has_weight(chosen: Selection, n_rows: int) -> Bools:
    return as_numbers(chosen.values.get("weights=", np.ones(n_rows))) > 0


def _tally(
    reader: Reader, work: Callable[[ModelFrame, Problem], Any], part: pd.DataFrame
) -> _Tally:
    frame = reader.frame(part)
    result, census = None, Census(missing=frame.n_missing)
    doubts = [type(w)(f"In one partition, and perhaps in more, {w}") for w in frame.warnings]
    if len(frame.rows):
        problem, more = reader.problem(frame)
        result, census = work(frame, problem), Census.of(problem.response, frame.n_missing)
        doubts += more
    # Two partitions' warnings of one kind differ only from their first figure on.
    return _Tally(result, census, {_kind(doubt): doubt for doubt in doubts})


def _kind(doubt: NbglmWarning) -> str:
    return re.split(r" (?:in|to) \d", str(doubt))[0]


def _merge(merge: Callable[[Any, Any], Any], a: _Tally, b: _Tally) -> _Tally:
    results = [result for result in (a.result, b.result) if result is not None]
    result = merge(*results) if results[1:] else next(iter(results), None)
    return _Tally(result, a.census + b.census, {**b.doubts, **a.doubts})


def _showing(reader: Reader, names: Sequence[str], most: int, part: pd.DataFrame) -> Ints:
    frame = reader.frame(part)
    if not (names and len(frame.rows)):
        return frame.rows[:0]
    values = [take(frame.data.column(name), frame.rows) for name in names]
    found = [
        each_value(v) if isinstance(v, Factor) else spanning(as_numbers(v), most) for v in values
    ]
    return frame.rows[np.concatenate(found)]


def _totals(names: Sequence[str], frame: ModelFrame, problem: Problem) -> Any:
    """Return the sum and the count of each column's numbers, and then of the offset's."""
    values = [*(take(frame.data.column(name), frame.rows) for name in names), frame.offset]
    numbers = [np.empty(0) if v is None or isinstance(v, Factor) else as_numbers(v) for v in values]
    return np.array([(np.nansum(x), np.sum(~np.isnan(x))) for x in numbers]).T
