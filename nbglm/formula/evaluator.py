"""Evaluate R expressions over a data set. Importing the functions' modules fills their table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nbglm.errors import FormulaError, NbglmError
from nbglm.formula import operators
from nbglm.formula.calls import FUNCTIONS, Arguments, unknown_function
from nbglm.formula.data import from_python
from nbglm.formula.functions import bases, factors, maths, summaries, vectors  # noqa: F401
from nbglm.formula.numbers import as_printed
from nbglm.formula.scope import BUILT_IN, Scope, literal
from nbglm.formula.syntax import (
    Call,
    Chain,
    Constant,
    Index,
    Name,
    Node,
    Unary,
    error_at,
    names_in,
    walk,
)
from nbglm.formula.values import Factor, Value, align_levels, take, to_python
from nbglm.formula.wording import counted

_PACKAGES = ("", "base", "stats", "splines")
_SMOOTH = {*"+-*/^(", "I", "offset", "log", "log2", "log10", "log1p", "exp", "sqrt"}
_SMOOTH |= {"scale", "poly", "ns", "bs"}


class Evaluator(Scope):
    """Walks an expression, and hands each part to its operator or function."""

    def variable(self, node: Node, *, spread: bool = False) -> Value:
        """Evaluate to one value for each row. With `spread`, a single value serves for all."""
        value = self.whole(node)
        if spread and len(value) == 1:
            return take(value, np.zeros(self.data.n_rows, dtype=np.intp))
        if self.is_new and not self.varies(node):
            raise self._not_for_new_data(node)
        if len(value) != self.data.n_rows:
            raise error_at(
                node,
                f"{node.label} has {counted(len(value), 'value')}, "
                f"but the data have {self.data.n_rows:,} rows.",
            )
        return value

    def whole(self, node: Node) -> Value:
        """Evaluate an expression that is no part of another."""
        if isinstance(node, Name):
            return self.within(node).evaluate(node)
        with np.errstate(all="ignore"):
            return self.within(node).evaluate(node)

    def within(self, node: Node) -> Evaluator:
        """Return what evaluates the parts of a whole expression.

        Where it may compare, cut or label narrow floats, they are the decimals that they print as.
        Elsewhere their last digits cannot matter, and finding them would slow a large fit.
        """
        now, before = self.data.widths, self.memory.widths
        if not (now or before) or _is_smooth(node):
            return self
        evaluator = Evaluator(self.data, self.env, self.memory)
        evaluator.is_new = self.is_new
        evaluator._printed = {w[n] for n in names_in(node) for w in (now, before) if n in w}
        return evaluator

    def evaluate(self, node: Node, *, any_type: bool = False) -> Value:
        try:
            value = self._name(node, any_type) if isinstance(node, Name) else self._compute(node)
        except NbglmError as error:
            # The innermost expression that fails is the one to underline.
            if "\n" not in str(error):
                error.args = (f"{error}{node.span.underlined()}",)
            raise
        if self._printed and not node.children and getattr(value, "dtype", None) == np.float64:
            value = as_printed(np.asarray(value), self._printed)
        if not self.is_new:
            if isinstance(value, Factor) and not value.is_text:
                self.memory.levels[node.label] = value.levels, value.ordered
        elif isinstance(value, Factor) and node.label in self.memory.levels:
            levels, ordered = self.memory.levels[node.label]
            value = replace(align_levels(value, levels), ordered=ordered, is_text=False)
        return value

    def varies(self, node: Node) -> bool:
        """Whether an expression follows the data row by row."""
        match node:
            case Name(name):
                if self.is_new and (name in self.memory.env or name in BUILT_IN):
                    return name in self.memory.kinds and name in self.data
                return name in self.data or name in self.memory.kinds
            case Call() | Index() | Chain() if self._pools(node):
                return False
        return any([self.varies(child) for child in node.children])  # noqa: C419 (a flatter stack)

    def _pools(self, node: Node) -> bool:
        match node:
            case Call("c", (_,)):
                return False
            case Call(name) if name in FUNCTIONS and not self.own_function(node):
                return FUNCTIONS[name].pools
            case Chain(_, symbols):
                return symbols[0] == ":"
            case Index(target, indices):
                return bool(indices and indices[0].label) and self.varies(target)
        return False

    def _compute(self, node: Node) -> Value:
        if isinstance(node, Constant):
            return literal(node.value)
        if self._pools(node):
            return self.remember(node, lambda: self._apply(node))
        return self._apply(node)

    def _apply(self, node: Node) -> Value:
        match node:
            case Call(name, _, _, package):
                if own := self.own_function(node):
                    return self._call_python(own, node)
                if name not in FUNCTIONS or package not in _PACKAGES:
                    raise error_at(node, unknown_function(node, self.data.names))
                return FUNCTIONS[name].body(Arguments(self, node, FUNCTIONS[name].parameters))
            case Chain():
                return operators.chain(self, node)
            case Unary():
                return operators.unary(self, node)
            case Index():
                return operators.index(self, node)
        raise FormulaError("a formula cannot stand inside another.")

    def own_function(self, node: Call) -> Callable[..., Any] | None:
        """Return the function from `env` that a call names, if there is one."""
        found = self.memory.env.get(node.function, self.env.get(node.function))
        if not callable(found) or node.package:
            return None
        # With env=globals(), nbglm's own ns, bs and poly must not displace the stateful ones.
        if node.function in FUNCTIONS and str(getattr(found, "__module__", "")).startswith(
            "nbglm."
        ):
            return None
        self.memory.env[node.function] = found
        return found

    def _call_python(self, own: Callable[..., Any], node: Call) -> Value:
        positional, named = [], {}
        for keyword, argument in zip(node.keywords, node.arguments, strict=True):
            given: Any = to_python(self.evaluate(argument)).copy()
            if given.size == 1 and not self.varies(argument):
                given = given.item()
                given = int(given) if isinstance(given, float) and given.is_integer() else given
            if keyword:
                named[keyword] = given
            else:
                positional.append(given)
        try:
            result = own(*positional, **named)
        except Exception as error:
            message = f"{node.function}() from env failed: {type(error).__name__}: {error}"
            raise error_at(node, message) from error
        return from_python(result, f"The result of {node.function}()")


def _is_smooth(node: Node) -> bool:
    """Whether an expression has no step, and no fraction that a value might just miss."""
    for part in walk(node):
        match part:
            case Call(name) | Unary(name) if name not in _SMOOTH:
                return False
            case Chain(_, symbols) if not _SMOOTH.issuperset(symbols):
                return False
            case Constant(float(number)) if not number.is_integer():
                return False
    return True
