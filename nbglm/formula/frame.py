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
from nbglm.formula.bars import BAR, Bar, split_bars
from nbglm.formula.checks import check_finite, identifier_warnings, missing_rows, text_warnings
from nbglm.formula.contrasts import Contrast, read_contrasts
from nbglm.formula.data import Dataset, labelled, snapshot
from nbglm.formula.design import Design, Encoded, describe, make_design
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.groups import groupings
from nbglm.formula.parser import parse_formula
from nbglm.formula.random_terms import RandomTerm
from nbglm.formula.rows import (
    Selection,
    as_expression,
    check_weights,
    numeric_argument,
    read_na_action,
    row_argument,
    select_rows,
)
from nbglm.formula.slips import absent_levels, doubled_offset
from nbglm.formula.specials import Special, row_arguments, split_specials
from nbglm.formula.syntax import Formula, Name, Node, names_in
from nbglm.formula.terms import Terms, expand
from nbglm.formula.values import (
    Factor,
    Value,
    align_levels,
    as_factor,
    as_numbers,
    as_vector,
    is_logical,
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
    _source: _Source = field(repr=False)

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
        fields = _row_fields(self.terms, evaluator.data, chosen, subtracted(self.terms))
        design, response = self.design, chosen.values[self.response_label]
        values = {label: v.conform(chosen.values[label]) for label, v in design.variables.items()}
        if isinstance(response, Factor) and isinstance(self.response, Factor):
            response = align_levels(response, self.response.levels)
        return replace(
            self,
            response=response if isinstance(response, Factor) else _plain(response),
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
            return _plain(source.value(expression))
        return _plain(source.on_rows(row_argument(expression, source.evaluator, what)))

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
        nodes = [*_predictors(terms, source), *added]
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
        offset = _total([self.offset, *(as_numbers(values[node.label]) for node in added)])
        parts = _build(terms, source, len(self.rows))
        return replace(self, formula=terms.formula, terms=terms, offset=offset, **parts)


@dataclass
class _Source:
    """What it takes to evaluate more variables on the rows of a frame."""

    evaluator: Evaluator
    specials: frozenset[str]
    drop_unused: bool
    offset: Node | None
    has_array_offset: bool
    contrasts: Mapping[str, Contrast] = field(default_factory=dict)
    rows: Ints | None = None
    values: dict[str, Value] = field(default_factory=dict)

    def on_rows(self, value: Value) -> Value:
        return value if self.rows is None else take(value, self.rows)

    def value(self, node: Node) -> Value:
        if node.label not in self.values:
            self.values[node.label] = self.on_rows(self.evaluator.variable(node))
        return self.values[node.label]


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
    source = _Source(evaluator, frozenset(specials), drop_unused, offset_node, has_array_offset)
    source.contrasts = read_contrasts(contrasts, _without_bars(terms, source), data)

    # A variable that was subtracted, as in ". - id", drops its missing rows and nothing more.
    inner = {n.label for bar in split_bars(terms, BAR in specials)[1] for n in bar.variables}
    unused = subtracted(terms) - inner
    nodes = [*([terms.response] if terms.response else []), *_predictors(terms, source)]
    nodes = [node for node in nodes if node.label not in unused or _is_readable(node, data)]
    values = {node.label: evaluator.variable(node) for node in nodes}
    values |= {node.label: evaluator.variable(node, spread=True) for node in terms.offsets}
    given = {"weights": weights, "offset": offset, **(extras or {})}
    given = {name: argument for name, argument in given.items() if argument is not None}
    values |= {f"{name}=": numeric_argument(given[name], evaluator, name) for name in given}

    chosen = select_rows([*nodes, *terms.offsets], values, subset, evaluator, na_action)
    source.rows, source.values = chosen.rows, chosen.values
    by_row = _row_fields(terms, data, chosen, unused)
    if by_row["weights"] is not None and not by_row["weights"].any():
        raise DataError("The weights are all zero, so there is nothing to fit.")
    swept = [
        caution
        for node in (_swept_in(parsed, terms) if states is None else ())
        if node.label not in unused and isinstance(value := chosen.values[node.label], Factor)
        for caution in identifier_warnings(node, value, is_fitted=needs_response)
    ]
    parts = _build(terms, source, len(by_row["rows"]))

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
        response=_plain(source.value(terms.response)) if terms.response else None,
        response_label=terms.response.label if terms.response else "",
        warnings=tuple(cautions),
        _source=source,
        **by_row,
        **parts,
    )


def _row_fields(
    terms: Terms, data: Dataset, chosen: Selection, unused: Collection[str]
) -> dict[str, Any]:
    """The fields of a frame that do not depend on its design, once they are checked."""
    rows = np.arange(len(data)) if chosen.rows is None else chosen.rows
    index = data.index if chosen.rows is None else data.index[rows]
    for label in chosen.suspects:
        if label not in unused:
            check_finite(label, chosen.values[label], index)
    numbers = {key[:-1]: as_numbers(v) for key, v in chosen.values.items() if key.endswith("=")}
    check_weights(numbers.get("weights"), index)
    offsets = [as_numbers(chosen.values[node.label]) for node in terms.offsets]
    return {
        "data": data,
        "rows": rows,
        "index": index,
        "missing_rows": chosen.dropped,
        "weights": numbers.pop("weights", None),
        "offset": _total([numbers.pop("offset", None), *offsets]),
        "extras": numbers,
        "_gaps": chosen.gaps,
    }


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


def _without_bars(terms: Terms, source: _Source) -> Terms:
    """The fixed terms. Their `variables` include those of the random ones."""
    fixed, bars = split_bars(terms, BAR in source.specials)
    inner = [node for bar in bars for node in bar.variables]
    return replace(fixed, variables=(*fixed.variables, *inner)) if bars else terms


def _predictors(terms: Terms, source: _Source) -> list[Node]:
    """The variables to evaluate: a special stands for those of its arguments that are data."""
    plain, calls = split_specials(_without_bars(terms, source), source.specials)
    inner = [node for call in calls for node in row_arguments(call, source.evaluator)]
    return [*plain.variables, *inner]


def _build(terms: Terms, source: _Source, n_rows: int) -> dict[str, Any]:
    """The fields of a frame that depend on the right-hand side."""
    terms, bars = split_bars(terms, BAR in source.specials)
    plain, calls = split_specials(terms, source.specials)
    inner = [row_arguments(call, source.evaluator) for call in calls]
    groups = [term.variables for term in plain.terms] + inner
    nodes = {node.label: node for group in groups for node in group}
    variables = {
        label: describe(node, source.value(node), source.contrasts.get(label), source.drop_unused)
        for label, node in nodes.items()
    }
    offsets = terms.offsets + ((source.offset,) if source.offset else ())
    design = make_design(
        plain, variables, offsets, source.has_array_offset, source.evaluator.memory
    )
    values = {label: variables[label].conform(source.value(node)) for label, node in nodes.items()}
    specials = tuple(
        Special(call, {node.label: values[node.label] for node in own}, source.evaluator)
        for call, own in zip(calls, inner, strict=True)
    )
    X = design.matrix(values, n_rows)
    random = tuple(_random_term(bar, source, n_rows) for bar in bars)
    return {"design": design, "X": X, "variables": values, "specials": specials, "random": random}


def _random_term(bar: Bar, source: _Source, n_rows: int) -> RandomTerm:
    parts = _build(bar.terms, replace(source, offset=None, has_array_offset=False), n_rows)
    groups = [source.value(node) for node in bar.factors]
    return RandomTerm.of(bar, parts["design"], parts["X"].to_array(), groups)


def _total(offsets: list[Floats | None]) -> Floats | None:
    present = [offset for offset in offsets if offset is not None]
    return sum(present[1:], present[0]) if present else None


def _plain(value: Value) -> Floats | Bools | Factor:
    if isinstance(value, Factor):
        return as_factor(value) if value.is_text else value.with_levels(value.used_levels())
    if is_logical(value) and not is_missing(value).any():
        return np.asarray(value, dtype=bool)
    numbers = as_numbers(value)
    return as_numbers(as_vector(value)) if numbers.shape[1:] == (1,) else numbers
