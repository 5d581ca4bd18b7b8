"""The parts of a model frame, made from its variables' values."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.formula.bars import BAR, Bar, split_bars
from nbglm.formula.checks import check_finite
from nbglm.formula.contrasts import Contrast
from nbglm.formula.data import Dataset
from nbglm.formula.design import describe, make_design
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.random_terms import RandomTerm
from nbglm.formula.rows import (
    Selection,
    check_weights,
)
from nbglm.formula.specials import Special, row_arguments, split_specials
from nbglm.formula.syntax import Node
from nbglm.formula.terms import Terms
from nbglm.formula.values import (
    Factor,
    Value,
    as_factor,
    as_numbers,
    as_vector,
    is_logical,
    is_missing,
    take,
)


@dataclass
class Source:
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


def row_fields(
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
        "offset": total_offset([numbers.pop("offset", None), *offsets]),
        "extras": numbers,
        "_gaps": chosen.gaps,
    }


def without_bars(terms: Terms, source: Source) -> Terms:
    """The fixed terms. Their `variables` include those of the random ones."""
    fixed, bars = split_bars(terms, BAR in source.specials)
    inner = [node for bar in bars for node in bar.variables]
    return replace(fixed, variables=(*fixed.variables, *inner)) if bars else terms


def row_variables(terms: Terms, source: Source) -> list[Node]:
    """The variables to evaluate: a special stands for those of its arguments that are data."""
    plain, calls = split_specials(without_bars(terms, source), source.specials)
    inner = [node for call in calls for node in row_arguments(call, source.evaluator)]
    return [*plain.variables, *inner]


def term_fields(terms: Terms, source: Source, n_rows: int) -> dict[str, Any]:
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


def _random_term(bar: Bar, source: Source, n_rows: int) -> RandomTerm:
    parts = term_fields(bar.terms, replace(source, offset=None, has_array_offset=False), n_rows)
    groups = [source.value(node) for node in bar.factors]
    return RandomTerm.of(bar, parts["design"], parts["X"].to_array(), groups)


def total_offset(offsets: list[Floats | None]) -> Floats | None:
    present = [offset for offset in offsets if offset is not None]
    return sum(present[1:], present[0]) if present else None


def plain_value(value: Value) -> Floats | Bools | Factor:
    if isinstance(value, Factor):
        return as_factor(value) if value.is_text else value.with_levels(value.used_levels())
    if is_logical(value) and not is_missing(value).any():
        return np.asarray(value, dtype=bool)
    numbers = as_numbers(value)
    return as_numbers(as_vector(value)) if numbers.shape[1:] == (1,) else numbers
