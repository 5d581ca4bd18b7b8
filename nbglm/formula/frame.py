"""The model frame: a formula's variables on the rows that a fit uses, and their model matrix."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from nbglm._limits import limits
from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.matrix import Matrix
from nbglm.errors import ArgumentTypeError, DataError, DataWarning, FormulaError, NbglmWarning, warn
from nbglm.formula.bars import BAR, split_bars
from nbglm.formula.building import (
    Source,
    plain_value,
    row_fields,
    row_variables,
    term_fields,
    total_offset,
    without_bars,
)
from nbglm.formula.checks import check_finite, identifier_warnings, missing_rows, text_warnings
from nbglm.formula.contrasts import read_contrasts
from nbglm.formula.data import Dataset, labelled, snapshot
from nbglm.formula.design import Design, Encoded
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.groups import groupings
from nbglm.formula.parser import parse_formula
from nbglm.formula.random_terms import RandomTerm
from nbglm.formula.rows import (
    Selection,
    as_expression,
    numeric_argument,
    read_na_action,
    row_argument,
    select_rows,
)
from nbglm.formula.slips import absent_levels, doubled_offset
from nbglm.formula.specials import Special
from nbglm.formula.syntax import Formula, Name, Node, names_in
from nbglm.formula.terms import Terms, expand
from nbglm.formula.values import (
    Factor,
    align_levels,
    as_numbers,
    is_missing,
    take,
)


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """Everything that a fit needs from the formula and the data.

    `rows` and `missing_rows` are positions in `data`; everything else has one entry for each row
    used. `terms` includes the specials and the `random` terms, and `design.terms` does not.
    `variables` holds the values of the predictors by label. `warnings` have been given already.
    """

    formula: str
    terms: Terms
    data: Dataset
    rows: Ints
    index: pd.Index
    missing_rows: Ints
    na_action: str
    response: Floats | Bools | Factor | None
    response_label: str
    weights: Floats | None
    offset: Floats | None
    extras: Mapping[str, Floats]
    X: Matrix
    design: Design
    variables: Mapping[str, Floats | Factor]
    specials: tuple[Special, ...]
    random: tuple[RandomTerm, ...]
    warnings: tuple[NbglmWarning, ...]
    _gaps: Ints = field(repr=False)
    _source: Source = field(repr=False)

    @property
    def n_missing(self) -> int:
        return len(self.missing_rows)

    def reported_rows(self) -> tuple[Ints, Bools | None]:
        """The positions in `data` that per-row results cover, and which of those rows were used.

        Under na_action="exclude" the missing rows are put back. Otherwise there is no mask.
        """
        if self.na_action != "exclude" or not self.n_missing:
            return self.rows, None
        used = np.ones(len(self.rows) + self.n_missing, dtype=bool)
        used[self._gaps] = False
        positions = np.empty(len(used), dtype=np.intp)
        positions[used], positions[~used] = self.rows, self.missing_rows
        return positions, used

    @property
    def written(self) -> str:
        """The formula as R would print it, with any dot written out."""
        has_dot = "." in self.formula and "." in names_in(parse_formula(self.formula))
        return self.terms.formula if has_dot else self.formula

    @property
    def array_offset(self) -> Floats | None:
        """The part of the offset that was given as an array, and so cannot follow new data."""
        if self.offset is None or not self.design.has_array_offset:
            return None
        return self.offset - sum(as_numbers(self._source.value(n)) for n in self.design.offsets)

    def by_row(self, values: Floats | dict[Any, Floats], name: str | None = None) -> Any:
        """Label values for the rows used. Under na_action="exclude", missing rows get NaN."""
        positions, used = self.reported_rows()
        index = self.index if used is None else self.data.index[positions]
        return labelled(values, index, used, name)

    def columns_in(self, nodes: Iterable[Node]) -> list[str]:
        """The columns of the data that some expressions use."""
        names = (name for node in nodes for name in names_in(node))
        return [name for name in dict.fromkeys(names) if name in self.data]

    @property
    def predictors(self) -> list[str]:
        """The columns of the data that the terms use."""
        return self.columns_in(variable.node for variable in self.design.variables.values())

    def encoded(self) -> Encoded:
        """These rows, as the design would encode them."""
        complete = np.ones(len(self.rows), dtype=bool)
        return Encoded(self.X, self.offset, self.index, complete, self.variables)

    def with_response(self, y: Floats) -> ModelFrame:
        """The same rows with another response. Proportions become successes and failures again."""
        if isinstance(self.response, np.ndarray) and self.response.ndim == 2:
            trials = self.response.sum(axis=1)
            y = np.column_stack([y * trials, (1 - y) * trials])
        return replace(self, response=y, warnings=())

    def with_rows(self, chosen: Ints) -> ModelFrame:
        """Some of the rows used, in any order and any number of times, with the same design."""

        def taken(values: Any) -> Any:
            if isinstance(values, Mapping):
                return {name: taken(value) for name, value in values.items()}
            return None if values is None else take(values, chosen)

        rows = self.rows[chosen]
        return replace(
            self,
            rows=rows,
            index=self.index[chosen],
            missing_rows=rows[:0],
            response=taken(self.response),
            weights=taken(self.weights),
            offset=taken(self.offset),
            extras=taken(self.extras),
            X=self.X.take_rows(chosen),
            variables=taken(self.variables),
            random=tuple(term.with_rows(chosen) for term in self.random),
            warnings=(),
            _gaps=rows[:0],
            _source=replace(self._source, rows=rows, values=taken(self._source.values)),
        )

    def on_other_data(self, evaluator: Evaluator, chosen: Selection) -> ModelFrame:
        """The same design on rows chosen from other data, which were evaluated as new."""
        fields = row_fields(self.terms, evaluator.data, chosen, subtracted(self.terms))
        design, response = self.design, chosen.values[self.response_label]
        values = {label: v.conform(chosen.values[label]) for label, v in design.variables.items()}
        if isinstance(response, Factor) and isinstance(self.response, Factor):
            response = align_levels(response, self.response.levels)
        return replace(
            self,
            response=response if isinstance(response, Factor) else plain_value(response),
            X=design.matrix(values, len(fields["rows"])),
            variables=values,
            warnings=tuple(chosen.undefined),
            _source=replace(
                self._source, evaluator=evaluator, rows=chosen.rows, values=chosen.values
            ),
            **fields,
        )

    def evaluate(self, expression: Any, what: str = "The array") -> Floats | Bools | Factor:
        """A column, R expression, or array over all the data's rows, on the rows used.

        Logical values with gaps come back as floats, and dates as days since 1970.
        """
        source = self._source
        if isinstance(expression, Node):
            return plain_value(source.value(expression))
        return plain_value(source.on_rows(row_argument(expression, source.evaluator, what)))

    def groupings(self, given: Any, what: str, used: Bools) -> list[tuple[str, Ints]]:
        """Each way in which an argument such as `cluster=` groups the `used` ones of the rows."""
        return groupings(given, self._source.evaluator, what, self.rows[used], apart=True)

    def with_terms(self, formula: str | Terms) -> ModelFrame:
        """Another right-hand side on the same rows, with the same response, weights and offsets."""
        source = self._source
        terms = formula
        if not isinstance(terms, Terms):
            parsed = parse_formula(terms if "~" in terms else f"~{terms}")
            terms = expand(replace(parsed, left=self.terms.response), self.data.names)
        added = tuple(node for node in terms.offsets if node not in self.terms.offsets)
        terms = replace(terms, response=self.terms.response, offsets=self.terms.offsets + added)
        nodes = [*row_variables(terms, source), *added]
        values = {node.label: source.value(node) for node in nodes}
        missing, suspects = missing_rows(values)
        if missing is not None:
            label = next(label for label, value in values.items() if is_missing(value).any())
            count = int(is_missing(values[label]).sum())
            raise DataError(
                f"{label} is missing in {count:,} of the {len(self.rows):,} rows of the fit, so "
                f"the models would be fitted to different rows ({len(self.rows):,} and "
                f"{len(self.rows) - count:,}). Drop the incomplete rows from the data first."
            )
        for label in suspects:
            check_finite(label, values[label], self.index)
        offset = total_offset([self.offset, *(as_numbers(values[node.label]) for node in added)])
        parts = term_fields(terms, source, len(self.rows))
        return replace(self, formula=terms.formula, terms=terms, offset=offset, **parts)


def model_frame(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
    extras: Mapping[str, Any] | None = None,
    specials: Collection[str] = (),
    needs_response: bool = True,
    drop_unused: bool = True,
    states: Mapping[str, Any] | None = None,
) -> ModelFrame:
    """Evaluate a formula on all rows, then take the subset and drop rows with gaps, as R does.

    `extras` are more numbers for each row, such as mustart. Calls to the functions named in
    `specials` make no columns and are handed back. `BAR` among them admits random terms.
    With `states`, the data are a specimen of others, on which pooling functions gave those.
    """
    if isinstance(data, str) and not isinstance(formula, str):
        raise ArgumentTypeError('The formula comes first and the data second: ("y ~ x", data).')
    parsed = parse_formula(formula)
    data = snapshot(data)
    na_action = read_na_action(na_action)
    terms = _expanded(formula, data.names if "." in formula else (), limits.terms)
    if terms.response is None and needs_response:
        raise FormulaError(
            f"the formula needs a response before the ~, as in y ~ {parsed.right.label}."
        )
    if not len(data):
        raise DataError("The data have no rows.")
    evaluator = Evaluator(data, env)
    evaluator.memory.states.update(states or {})
    offset_node = as_expression(offset, evaluator) if isinstance(offset, str) else None
    has_array_offset = offset is not None and offset_node is None
    source = Source(evaluator, frozenset(specials), drop_unused, offset_node, has_array_offset)
    source.contrasts = read_contrasts(contrasts, without_bars(terms, source), data)

    # A variable that was subtracted, as in ". - id", drops its missing rows and nothing more.
    inner = {n.label for bar in split_bars(terms, BAR in specials)[1] for n in bar.variables}
    unused = subtracted(terms) - inner
    nodes = [*([terms.response] if terms.response else []), *row_variables(terms, source)]
    nodes = [node for node in nodes if node.label not in unused or _is_readable(node, data)]
    values = {node.label: evaluator.variable(node) for node in nodes}
    values |= {node.label: evaluator.variable(node, spread=True) for node in terms.offsets}
    given = {"weights": weights, "offset": offset, **(extras or {})}
    given = {name: argument for name, argument in given.items() if argument is not None}
    values |= {f"{name}=": numeric_argument(given[name], evaluator, name) for name in given}

    chosen = select_rows([*nodes, *terms.offsets], values, subset, evaluator, na_action)
    source.rows, source.values = chosen.rows, chosen.values
    by_row = row_fields(terms, data, chosen, unused)
    if by_row["weights"] is not None and not by_row["weights"].any():
        raise DataError("The weights are all zero, so there is nothing to fit.")
    swept = [
        caution
        for node in (_swept_in(parsed, terms) if states is None else ())
        if node.label not in unused and isinstance(value := chosen.values[node.label], Factor)
        for caution in identifier_warnings(node, value, is_fitted=needs_response)
    ]
    parts = term_fields(terms, source, len(by_row["rows"]))

    cautions = [*map(DataWarning, terms.cautions), *swept, *chosen.warnings]
    cautions += chosen.undefined if states is None else ()
    cautions += [*absent_levels(nodes, data), *doubled_offset(terms, offset_node)]
    grouping = {node for term in parts["random"] for node in term.bar.factors}
    grouping -= {variable.node for variable in parts["design"].variables.values()}
    for node in dict.fromkeys(node for node in nodes if isinstance(node, Name)):
        if node.label not in unused and isinstance(value := chosen.values[node.label], Factor):
            # Groups are meant as categories, even if their names are numbers.
            is_text = value.is_text and node not in grouping
            cautions += text_warnings(node.name, replace(value, is_text=is_text))
    for caution in cautions:
        warn(caution)
    return ModelFrame(
        formula=parsed.label,
        terms=terms,
        na_action=na_action,
        response=plain_value(source.value(terms.response)) if terms.response else None,
        response_label=terms.response.label if terms.response else "",
        warnings=tuple(cautions),
        _source=source,
        **by_row,
        **parts,
    )


@lru_cache(maxsize=128)
def _expanded(formula: str, columns: tuple[str, ...], term_limit: int) -> Terms:
    """The limit is an argument so that a change to it is not hidden by the cache."""
    return expand(formula, columns)


def subtracted(terms: Terms) -> set[str]:
    """The labels of the variables that are in no term, as id is in ". - id"."""
    return {node.label for node in terms.variables}.difference(*(t.key for t in terms.terms))


def _swept_in(formula: Formula, terms: Terms) -> list[Name]:
    """The columns that are among the variables only because a "." stands for them."""
    if "." not in formula.label:
        return []
    named = {node.label for node in expand(formula, ()).variables}
    return [node for node in terms.variables if isinstance(node, Name) and node.label not in named]


def _is_readable(node: Node, data: Dataset) -> bool:
    try:
        if isinstance(node, Name) and node.name in data:
            data.column(node.name)
    except DataError:
        return False
    return True
