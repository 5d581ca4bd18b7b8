"""Make a statement's formula, whose parts may be any values, into one that a fit can take."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from nbglm.errors import DataError, FormulaError
from nbglm.fit.fit import Fit
from nbglm.formula.calls import FUNCTIONS
from nbglm.formula.parser import parse_formula
from nbglm.formula.syntax import Call, Chain, Formula, Name, Node, names_in, substitute
from nbglm.formula.values import Factor
from nbglm.statements.boundary import SMOOTHS, check
from nbglm.statements.operators import as_formula_value
from nbglm.statements.parser import Form, parse_statement
from nbglm.statements.table import Environment
from nbglm.statements.values import (
    Array,
    Record,
    Rich,
    as_array,
    as_column,
    data_of,
    is_matrix_column,
    kind_of,
)


def as_formula(value: Any) -> Formula:
    """A formula, or that of a fit, or one spelt in a string."""
    if isinstance(value, Fit):
        value = parse_formula(value.formula)
    elif isinstance(value, Array) and isinstance(value.data, Factor) and len(value) == 1:
        check(value := parse_statement(value.strings[0]))
    if not isinstance(value, Formula):
        raise FormulaError(f"a formula such as y ~ x is needed here, not a {kind_of(value)}.")
    return value


class Variables:
    """Gathers what formulas name beyond the columns of their `data`."""

    def __init__(self, cell: Environment, data: pd.DataFrame | None) -> None:
        self.cell, self.data = cell, data
        self.mask = pd.DataFrame() if data is None else data
        self.matrices = [name for name, x in self.mask.items() if is_matrix_column(x)]
        if self.matrices:  # which a fit takes through `env`
            self.data = self.mask.drop(columns=self.matrices)
        self.found: dict[str, Array] = {}

    def text(self, node: Node) -> str:
        """Spell an expression, with each part such as d$x or fitted(m) made a variable."""
        if isinstance(node, Formula):
            left, right = (set(names_in(x)) if x else set() for x in (node.left, node.right))
            for name in self.matrices:
                if name in right or ("." in right and not left & {name, "."}):
                    raise DataError(f"the column {name} is a matrix, which can only be a response.")
        with self.cell.inside(self.mask):
            node = substitute(node, self._worked_out)
            for name in names_in(node):
                if name not in self.found and (self.data is None or name not in self.data):
                    self._look_up(name)
        return node.label

    def _look_up(self, name: str) -> None:
        value = self.cell.find(name)
        if isinstance(value, Array):
            self.found[name] = value

    def _worked_out(self, node: Node) -> Node | None:
        is_call = isinstance(node, Call) and node.function not in (*FUNCTIONS, *SMOOTHS)
        if isinstance(node, Form) and node.function == "[" and not any(node.keywords):
            # Of a column, as in x[-1], a formula can make this itself, and so for new data too.
            is_call = self.data is None or node.arguments[0].label not in self.data
        if is_call or (isinstance(node, Chain) and "%*%" in node.operators):
            value = self.cell.run(node)
            if isinstance(value, Record | Rich):
                raise DataError(f"{node.label} is not a vector or a matrix.")
            self.found[node.label] = as_array(value)
            return Name(node.label)
        return None

    def keep(self, name: str, value: Array) -> str:
        self.found[name] = value
        return Name(name).label

    def arguments(self) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The data and `env` for a fit. Without data, the longest vectors are its columns."""
        data = self.data
        if data is None:
            heights = {name: (x.shape or (len(x),))[0] for name, x in self.found.items()}
            if not heights:
                raise DataError("none of the formula's variables was found. Give data = d.")
            height = max(heights.values())
            whole = [key for key, x in self.found.items() if len(x.shape) < 2 and len(x) == height]
            columns = {key: as_column(self.found[key]) for key in whole}
            data = pd.DataFrame(columns, pd.RangeIndex(height))
        return data, {name: _for_env(x) for name, x in self.found.items() if name not in data}


def _for_env(array: Array) -> Any:
    return as_formula_value(array) if len(array.shape) == 2 else as_column(array)


def with_variables(
    cell: Environment, fit: Any, formulas: Sequence[Formula]
) -> tuple[Any, list[str]]:
    """A fit whose data have whatever else some formulas name, and the text of those formulas."""
    data = data_of(fit)
    variables = Variables(cell, data)
    texts = [variables.text(formula) for formula in formulas]
    env = dict(fit._call.options.get("env", {}))
    if more := {key: value for key, value in variables.arguments()[1].items() if key not in env}:
        fit = fit.update(env=env | more)
    return fit, texts
