"""A design turns variables into the columns of a model matrix, at the fit and on new data."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nbglm._limits import check_limit
from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.matrix import Coded, Matrix, Part
from nbglm.errors import ArgumentError, DataError, warn
from nbglm.formula.checks import check_finite, missing_rows, undefined_warnings
from nbglm.formula.contrasts import Contrast
from nbglm.formula.data import snapshot
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.functions.bases import FittedBasis
from nbglm.formula.parser import parse_expression
from nbglm.formula.products import multiply
from nbglm.formula.rows import numeric_argument
from nbglm.formula.scope import Memory, unseen_levels
from nbglm.formula.syntax import Node, names_in
from nbglm.formula.terms import Term, Terms
from nbglm.formula.values import (
    LOGICAL_LEVELS,
    Columns,
    Factor,
    Value,
    align_levels,
    as_factor,
    as_numbers,
    as_text,
    as_vector,
    is_logical,
    kind_of,
    take,
)


@dataclass(frozen=True, eq=False)
class Variable:
    """What a predictor was at the fit: a factor with `levels`, or else numeric columns."""

    node: Node
    levels: tuple[str, ...] | None = None
    suffixes: tuple[str, ...] = ("",)
    contrast: Contrast | None = None

    accepts_new_levels = False

    def conform(self, value: Value) -> Floats | Factor:
        """The values as numbers, or as a factor with exactly the fit's levels."""
        label = self.node.label
        if self.levels is None:
            numbers = as_numbers(value, label)
            width = numbers.shape[1] if numbers.ndim == 2 else 1
            if width != len(self.suffixes):
                raise DataError(f"{label} has {width} columns, but had {len(self.suffixes)}.")
            return numbers[:, 0] if numbers.ndim == 2 and width == 1 else numbers
        if is_logical(value):
            value = Factor(np.asarray(value, dtype=np.intp), LOGICAL_LEVELS)
        factor = align_levels(value if isinstance(value, Factor) else as_text(value), self.levels)
        if len(factor.levels) > len(self.levels):
            raise unseen_levels(label, factor.levels[len(self.levels) :], self.levels)
        return factor


@dataclass(frozen=True, eq=False)
class Encoded:
    """New data as a model matrix. All but `index` and `complete` leave out rows with gaps."""

    X: Matrix
    offset: Floats | None
    index: pd.Index
    complete: Bools
    variables: Mapping[str, Floats | Factor]


@dataclass(frozen=True, eq=False)
class Design:
    """The terms that make columns, with the levels, contrasts, knots and scaling of the fit.

    `assign` gives each column's term, counted from 1, with 0 for the intercept. `variables` has
    those of the specials too. `codings` has a matrix for each factor of each term.
    """

    terms: tuple[Term, ...]
    intercept: bool
    names: tuple[str, ...]
    assign: Ints
    variables: Mapping[str, Variable]
    codings: tuple[tuple[Floats | None, ...], ...] = field(repr=False)
    offsets: tuple[Node, ...]
    has_array_offset: bool
    memory: Memory = field(repr=False)

    @property
    def bases(self) -> list[FittedBasis]:
        """The spline and polynomial bases among the predictors."""
        states = (self.memory.states.get(label) for label in self.variables)
        return [state for state in states if isinstance(state, FittedBasis)]

    def basis(self, term: str | None = None) -> FittedBasis:
        """The basis with this label, or the only one of this variable, or the only one."""
        found = self.bases
        if term is not None:
            label = term if term in self.memory.kinds else parse_expression(term).label
            found = [basis for basis in found if basis.label == label] or [
                basis
                for basis in found
                if label in (basis.argument.label, *names_in(basis.argument))
            ]
        if len(found) == 1:
            return found[0]
        if not self.bases:
            raise ArgumentError("The model has no ns(), bs() or poly() term of one variable.")
        listed = ", ".join(f'"{basis.label}"' for basis in self.bases)
        raise ArgumentError(f"Name one basis of the model: {listed}.")

    def matrix(self, values: Mapping[str, Floats | Factor], n_rows: int) -> Matrix:
        """The model matrix for conformed values, by label."""
        parts: list[Part] = [np.ones(n_rows)] if self.intercept else []
        for term, codings in zip(self.terms, self.codings, strict=True):
            members = [values[node.label] for node in term.variables]
            parts += multiply(list(map(_part, members, codings)), term.label)
        return Matrix(n_rows, parts)

    def encode(self, new_data: Any, *, offset: Any = None) -> Encoded:
        """Build the matrix for new data. `offset` replaces one that the fit had as an array."""
        if isinstance(new_data, pd.Series):  # one column, or one row
            is_column = str(new_data.name) in self.memory.kinds
            new_data = new_data.to_frame() if is_column else new_data.to_dict()
        data = snapshot(new_data)
        evaluator = Evaluator(data, memory=self.memory)
        values = {label: evaluator.variable(v.node) for label, v in self.variables.items()}
        offsets = {
            node.label: as_numbers(as_vector(evaluator.variable(node, spread=True)), node.label)
            for node in self.offsets
        }
        if self.has_array_offset and offset is None:
            raise ArgumentError(
                "The offset of the fit was an array, which cannot follow new data. Pass offset= "
                'for the new rows, or fit with an expression such as offset="log(exposure)".'
            )
        if offset is not None:
            if not self.has_array_offset:
                raise ArgumentError(
                    "offset= replaces an offset that the fit was given as an array, and this fit "
                    "has none. Any offset in its formula or as an expression follows the new data."
                )
            offsets["The offset"] = numeric_argument(offset, Evaluator(data), "offset")
        missing, suspects = missing_rows({**values, **offsets})
        complete = np.ones(len(data), dtype=bool) if missing is None else ~missing
        if missing is not None:
            nodes = [*(variable.node for variable in self.variables.values()), *self.offsets]
            for caution in undefined_warnings(nodes, {**values, **offsets}, data, None):
                warn(caution)
            values = {label: take(value, complete) for label, value in values.items()}
            offsets = {label: value[complete] for label, value in offsets.items()}
        for label in suspects:
            check_finite(label, {**values, **offsets}[label], data.index[complete])
        conformed = {label: self.variables[label].conform(v) for label, v in values.items()}
        total = np.sum(list(offsets.values()), axis=0) if offsets else None
        X = self.matrix(conformed, int(complete.sum()))
        return Encoded(X, total, data.index, complete, conformed)


def describe(node: Node, value: Value, contrast: Contrast | None, drop_unused: bool) -> Variable:
    """Settle a variable's levels or columns from its values on the rows used."""
    if isinstance(value, Factor):
        levels = value.used_levels() if drop_unused or value.is_text else value.levels
        check_limit(
            "columns",
            len(levels) - 1,
            f"{node.label} holds {kind_of(value)} with {len(levels):,} different values, "
            "each of which would get a column",
            "If it is an identifier, leave it out; if it should be numeric, convert it.",
        )
        levels = as_factor(value).levels if value.is_text else levels
        default = Contrast("poly" if value.ordered else "treatment")
        return Variable(node, tuple(levels), contrast=contrast or value.contrast or default)
    if is_logical(value):
        return Variable(node, LOGICAL_LEVELS, contrast=contrast or Contrast("treatment"))
    if contrast is not None:
        raise ArgumentError(
            f"Contrasts are for factors, but {node.label} holds {kind_of(value)}. "
            f"Write factor({node.label}) in the formula and in contrasts."
        )
    if isinstance(value, Columns) and len(value.names) > 1:
        return Variable(node, suffixes=value.names)
    return Variable(node)


def make_design(
    terms: Terms,
    variables: Mapping[str, Variable],
    offsets: tuple[Node, ...],
    has_array_offset: bool,
    memory: Memory,
) -> Design:
    """Choose the coding of every factor in every term, and name the columns."""
    in_full = _coded_in_full(terms, variables)
    members = [[variables[node.label] for node in term.variables] for term in terms.terms]
    _check_width(terms, members, in_full)
    names = ["(Intercept)"] if terms.intercept else []
    assign = [0] * terms.intercept
    codings = []
    known: dict[tuple[str, bool], tuple[Floats | None, Sequence[str]]] = {}
    for number, term_variables in enumerate(members):
        labels = [""]
        matrices: list[Floats | None] = []
        for variable in term_variables:
            key = variable.node.label, (number, variable.node.label) in in_full
            if key not in known:
                known[key] = _coding(variable, key[1])
            matrix, suffixes = known[key]
            joint = ":" if matrices else ""
            labels = [f"{left}{joint}{key[0]}{suffix}" for suffix in suffixes for left in labels]
            matrices.append(matrix)
        names += labels
        assign += [number + 1] * len(labels)
        codings.append(tuple(matrices))
    return Design(
        terms.terms,
        terms.intercept,
        tuple(names),
        np.array(assign, dtype=np.intp),
        variables,
        tuple(codings),
        offsets,
        has_array_offset,
        memory,
    )


def _coded_in_full(terms: Terms, variables: Mapping[str, Variable]) -> set[tuple[int, str]]:
    """The factors, by term, that get a column for every level rather than contrasts.

    A factor takes contrasts if the rest of its term lies within an earlier term (Chambers and
    Hastie, 1992, section 2.4.1). Without an intercept, the first factor met stands in for it.
    """
    in_full = set()
    needs_constant = not terms.intercept
    containing: dict[str, set[int]] = {}
    for number, term in enumerate(terms.terms):
        for node in term.variables:
            if variables[node.label].levels is not None:
                rest = [containing.get(label, set()) for label in term.key - {node.label}]
                if needs_constant or (rest and not set.intersection(*rest)):
                    in_full.add((number, node.label))
                needs_constant = False
        for label in term.key:
            containing.setdefault(label, set()).add(number)
    return in_full


def _check_width(
    terms: Terms, members: list[list[Variable]], in_full: set[tuple[int, str]]
) -> None:
    widths = [
        math.prod(
            len(v.suffixes)
            if v.levels is None
            else len(v.levels) - ((i, v.node.label) not in in_full)
            for v in variables
        )
        for i, variables in enumerate(members)
    ]
    if widths:
        total, widest = sum(widths) + terms.intercept, terms.terms[widths.index(max(widths))]
        what = (
            f"The design would have {total:,} columns, {max(widths):,} of them for {widest.label}"
        )
        check_limit("columns", total, what, "Use fewer levels or interactions.")


def _coding(variable: Variable, in_full: bool) -> tuple[Floats | None, Sequence[str]]:
    levels, label = variable.levels, variable.node.label
    if levels is None or variable.contrast is None:
        return None, variable.suffixes
    if len(levels) < 2:
        raise DataError(
            f'{label} has only one level, "{levels[0]}", in the rows used, so it has no effect to '
            "estimate. Leave it out of the formula, or use rows with other levels too."
        )
    return (np.eye(len(levels)), levels) if in_full else variable.contrast.code(levels, label)


def _part(value: Floats | Factor, coding: Floats | None) -> Part:
    if isinstance(value, Factor):
        assert coding is not None
        return Coded(value.codes, coding)
    return value


def matrix_frame(X: Matrix, index: pd.Index, names: Iterable[str]) -> pd.DataFrame:
    """A labelled copy of a model matrix. Adding zero turns the −0.0 of a product into 0.0."""
    return pd.DataFrame(X.to_array() + 0.0, index=index, columns=list(names), copy=False)
