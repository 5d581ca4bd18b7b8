"""Run the statements of a cell. Only the functions in the table are ever called."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

import numpy as np
import pandas as pd

from nbglm.data import datasets
from nbglm.display.displayed import Result
from nbglm.display.report import Report
from nbglm.errors import FormulaError, NbglmError, suggestion
from nbglm.fit.fit import Fit
from nbglm.formula.scope import literal
from nbglm.formula.syntax import Call, Chain, Constant, Name, Node, Unary, error_at, walk
from nbglm.formula.wording import listing
from nbglm.statements import boundary, indexing, operators, vocabulary
from nbglm.statements.parser import Form, parse_statement, spelt
from nbglm.statements.showing import displays
from nbglm.statements.table import VOCABULARY, Environment, Given, Known, Method, Settings
from nbglm.statements.values import (
    Array,
    Record,
    Rich,
    as_array,
    from_notebook,
    kind_of,
    plain,
    python_name,
    to_notebook,
    to_r,
    vector,
)
from nbglm.statements.vocabulary import fields

# Each module of the vocabulary enters its functions in the table as it is imported.
for _module in iter_modules(vocabulary.__path__):
    import_module(f"{vocabulary.__name__}.{_module.name}")

_SETTINGS = "_nbglm_settings"
# These print their value only if the expression inside them would.
_TRANSPARENT = ("with", "suppressMessages", "suppressWarnings", "suppressPackageStartupMessages")
_LETTERS = "abcdefghijklmnopqrstuvwxyz"
_CONSTANTS = {
    "T": True,
    "F": False,
    "pi": np.pi,
    "letters": list(_LETTERS),
    "LETTERS": list(_LETTERS.upper()),
}


def read_statement(text: str) -> Node:
    """Parse a statement, and refuse it if it is beyond the boundary."""
    node = parse_statement(text)
    if not boundary.is_graphics(node):
        boundary.check(node)
    return node


def function_names() -> list[str]:
    return sorted(name for name in VOCABULARY if name[0] != "$" and name[-1] != "-")


def _bundled(name: str) -> pd.DataFrame | None:
    name = name.replace("bioChemists", "biochemists")
    return datasets.load(name) if name in datasets.names() else None


class Session(Environment):
    """One cell's run. `data` is searched as if it were attached."""

    def __init__(
        self,
        namespace: dict[str, Any],
        display: Callable[[Any], None],
        data: pd.DataFrame | None = None,
    ) -> None:
        super().__init__(namespace.setdefault(_SETTINGS, Settings()), self._show)
        self.namespace, self.display, self.data = namespace, display, data
        self.variables: dict[str, Any] = {}
        self._code = ""
        self._quiet = False

    def execute(self, node: Node) -> Any:
        """Run a statement, and display its value if R would print it."""
        self._code = node.span.source
        with np.errstate(all="ignore"):
            value = self._unless_graphics(node)
            if not self._quiet:
                self.show(value)
        return value

    def _unless_graphics(self, node: Node) -> Any:
        if not boundary.is_graphics(node):
            return self.run(node)
        calls = (part.function for part in walk(node) if type(part) is Call)
        self.skipped.append(f"{next(name for name in calls if name != 'with')}()")
        self._quiet = True
        return None

    def finish(self) -> None:
        if self.skipped:
            note = (
                "R's base graphics and settings were skipped: "
                f"{', '.join(dict.fromkeys(self.skipped))}. In "
                "Python, draw with fit.plot_effect(), fit.plot() or matplotlib."
            )
            self.display(Result(Report(notes=[note])))

    def _show(self, value: Any) -> None:
        for each in displays(value, self._code):
            self.display(each)

    def find(self, name: str) -> Any:
        for made in reversed(self.locals):
            if name in made:
                return made[name]
        for mask in reversed(self.masks):
            if name in (mask.names if isinstance(mask, Record) else mask):
                return indexing.member(mask, name)
        if name in self.variables:
            return self.variables[name]
        if (value := from_notebook(self.namespace.get(python_name(name)))) is not None:
            return value
        for frame in (*(frame for _, frame in reversed(self.settings.attached)), self.data):
            if frame is not None and name in frame:
                return vector(frame[name])
        if name in _CONSTANTS:
            return vector(_CONSTANTS[name])
        return _bundled(name)

    def bind(self, name: str, value: Any) -> None:
        if self.locals:
            self.locals[-1][name] = value
            return
        key, result = python_name(name), to_notebook(value)
        if isinstance(result, pd.DataFrame):
            self.settings.frames[key] = result, self._original(key)
        self.variables[name], self.namespace[key] = value, result

    def _original(self, key: str) -> Any:
        """What the notebook had under a name before any cell put a frame there."""
        made, original = self.settings.frames.get(key, (None, None))
        return original if self.namespace.get(key) is made else self.namespace.get(key)

    def reload(self, name: str) -> Any:
        original = from_notebook(self._original(python_name(name)))
        return next((x for x in (original, _bundled(name)) if x is not None), self.find(name))

    def remove(self, name: str) -> None:
        self.variables.pop(name, None)
        self.namespace.pop(python_name(name), None)
        self.settings.frames.pop(python_name(name), None)

    def forget(self, names: Collection[str]) -> None:
        """Leave to the notebook the variables that something else has bound there."""
        self.variables = {k: v for k, v in self.variables.items() if python_name(k) not in names}

    def run(self, node: Node) -> Any:
        try:
            value = self._compute(node)
        except NbglmError as error:
            # The innermost expression that fails is the one to underline.
            if "\n" not in str(error):
                error.args = (f"{error}{node.span.underlined()}",)
            raise
        if not isinstance(node, Call):
            self._quiet = False
        return value

    def _compute(self, node: Node) -> Any:
        match node:
            case Known(value):
                return value
            case Constant(value, text):
                return None if text in ("", "NULL") else Array(literal(value))
            case Name(name):
                return self._variable(name)
            case Unary(operator, operand):
                value = self.run(operand)
                return value if operator == "(" else operators.unary(node, value)
            case Chain(operands, symbols):
                value = self.run(operands[0])
                for symbol, right in zip(symbols, operands[1:], strict=True):
                    value = operators.binary(symbol, value, self.run(right), (operands[0], right))
                return value
            case Form("<-", (target, source)):
                value = self.run(source)
                self._assign(target, value)
                self._quiet = True
                return value
            case Form("{", parts):
                return [self._unless_graphics(part) for part in parts][-1]
            case Form():
                value = self._part(node)
                self._quiet = False
                return value
            case Call():
                return self._call(node)
        return node  # a formula stands for itself

    def _variable(self, name: str) -> Any:
        value = self.find(name)
        if value is not None or name in self.variables:
            return value
        known = [*self.variables, *(key for key in self.namespace if key[0] != "_")]
        known += [str(column) for mask in self.masks for column in getattr(mask, "columns", ())]
        raise FormulaError(
            f'there is no variable "{name}" in the cell, the notebook or the bundled data.'
            f"{suggestion(name, [*known, *datasets.names()])}"
        )

    def _indices(self, node: Call) -> tuple[list[Any], bool | None]:
        indices, drop = [], None
        for keyword, part in zip(node.keywords[1:], node.arguments[1:], strict=True):
            if keyword == "drop":
                drop = bool(as_array(self.run(part)).numbers.all())
            elif keyword:
                raise error_at(part, f'an index has no "{keyword}". To compare, write "==".')
            else:
                indices.append(plain(self.run(part)) if part.label else indexing.ALL)
        return indices or [indexing.ALL], drop

    def _part(self, node: Form) -> Any:
        target = self.run(node.arguments[0])
        target = fields.of_fit(target) if isinstance(target, Fit) else plain(target)
        if node.function == "$":
            return indexing.member(target, spelt(node.arguments[1]))
        indices, drop = self._indices(node)
        if node.function == "[[":
            return indexing.element(target, indices)
        return indexing.subset(target, indices, drop)

    def _assign(self, target: Node, value: Any) -> None:
        if not isinstance(target, Call):
            return self.bind(spelt(target), value)
        inner, *rest = target.arguments
        old = plain(self.run(inner))
        if not isinstance(target, Form):
            arguments = (Known(old, inner), *rest, Known(value))
            setter = Call(f"{target.function}<-", arguments, (*target.keywords, "value"))
            return self._assign(inner, self.run(replace(setter, span=target.span)))
        indices = self._indices(target)[0]
        if target.function != "[" and isinstance(old, Record):
            if not (names := as_array(indices[0]).strings)[0].isdecimal():
                return self._assign(inner, indexing.with_member(old, names[0], value))
        elif target.function == "$":
            return self._assign(inner, indexing.with_member(old, spelt(rest[0]), plain(value)))
        return self._assign(inner, indexing.with_subset(old, indices, plain(value)))

    def _call(self, node: Call) -> Any:
        if node.function not in VOCABULARY:
            boundary.check(node)
        method, node = self._dispatch(node)
        given = Given(self, node, method.parameters)
        try:
            value = method.body(given)
            value = value if isinstance(value, pd.DataFrame) else to_r(value)
        except NbglmError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
            message = f"{node.function}() cannot work with these arguments: {error}"
            raise error_at(node, message.partition("\n")[0]) from error
        given.check_all_read()
        self._quiet = method.quiet or (self._quiet and node.function in _TRANSPARENT)
        return value

    def _dispatch(self, node: Call) -> tuple[Method, Call]:
        """Choose the method by the kind of the first argument, which is evaluated only here."""
        methods = VOCABULARY[node.function]
        if not any(method.kinds for method in methods):
            return methods[0], node
        firsts = {method.parameters[0] for method in methods}
        places = [i for i, key in enumerate(node.keywords) if key in firsts]
        places += [i for i, key in enumerate(node.keywords) if not key]
        if not places:
            raise FormulaError(
                f'{node.function}() needs the argument "{methods[0].parameters[0]}".'
            )
        arguments = list(node.arguments)
        first = arguments[places[0]]
        value = self.run(first)
        arguments[places[0]] = (
            first if isinstance(first, Known) else Known(value, first, span=first.span)
        )
        kinds = [kind_of(value)]
        kinds += ["fit"] if isinstance(value, Fit) else []
        kinds += [kind_of(value.value)] if isinstance(value, Rich) else []
        for kind in (*kinds, None):
            for method in methods:
                if kind in method.kinds or (kind is None and not method.kinds):
                    return method, replace(node, arguments=tuple(arguments))
        offered = listing([kind for method in methods for kind in method.kinds], 20, quoted=False)
        raise FormulaError(
            f"{node.function}() is not available for the kind {kinds[0]}, only for {offered}. In "
            "Python, Tab lists what a fit can do."
        )
