"""The string argument of one of our functions that the cursor is in, and the data it is about.

The code is unfinished, so no parser would take it, and none of it is run.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import pandas as pd

import nbglm
from nbglm.data import datasets
from nbglm.fit.fit import Fit
from nbglm.formula.data import Dataset
from nbglm.notebook.namespace import frame_names

_TOKEN = re.compile(
    r"""\#.*
    | (?P<long>'{3}|"{3}) (?:\\.|[\s\S])*? (?:(?P=long)|\Z)
    | (?P<short>['"]) (?:\\.|[^\\\n])*? (?:(?P=short)|$)
    | (?:(?<![\w.])[\w.]+)? \( | [\[\]{}),]""",
    re.VERBOSE | re.MULTILINE,
)
_CURSOR = "\0"
_ARGUMENT = re.compile(r"\s*(?:(\w+)\s*=(?!=)\s*)?(.*)", re.DOTALL)
_STRING = re.compile(r"""[rRfF]{0,2}('{3}|"{3}|'|")(.*)""", re.DOTALL)
_LOADED = r"""(?:\w+\.)*load\(\s*['"](\w+)"""
# The parameters that take a formula, a column or an R expression.
_ABOUT_COLUMNS = {
    *("formula", "scope", "weights", "subset", "offset", "etastart", "mustart"),
    *("by", "cluster", "strata", "folds", "keep"),
}


@dataclass(frozen=True)
class Argument:
    """A string that is being typed. `data` is the code of the call's data, if it has any yet."""

    function: Any
    parameter: str
    typed: str
    data: str

    def columns(self, namespace: Mapping[str, Any]) -> list[str]:
        """Return the columns that could be meant here."""
        if self.parameter not in _ABOUT_COLUMNS and "~" not in self.typed:
            return []
        if inspect.ismethod(self.function) and isinstance(self.function.__self__, Fit):
            return list(self.function.__self__._model.frame.data.names)
        if (loaded := re.match(_LOADED, self.data)) and loaded[1] in datasets.names():
            return _columns(datasets.load(loaded[1]))
        # Code such as d[d.x > 0] or d.dropna() is taken to have the columns of d.
        if named := _columns(namespace.get(re.split(r"\W", self.data)[0])):
            return named
        # Of the notebook's frames, those that have the most of the names typed already.
        frames = [_columns(namespace[name]) for name in frame_names(namespace)]
        words = {word.strip("`") for word in re.findall(r"`.*?`|[\w.]+", self.typed)}
        most = max((len(words.intersection(names)) for names in frames), default=0)
        likely = (names for names in frames if len(words.intersection(names)) == most)
        return list(dict.fromkeys(name for names in likely for name in names))


@dataclass
class _Brackets:
    function: str
    start: int
    arguments: list[str] = field(default_factory=list)


def argument_at(cell: str, cursor: int, namespace: Mapping[str, Any]) -> Argument | None:
    """Return the argument at an offset in a cell, if it is a string and the function is ours."""
    before, after = cell[:cursor], cell[cursor:]
    for ending in ("", '"', "'"):  # the string may still be open, as in lm("y ~ |, cars)
        call, closed = _call_at(before + _CURSOR + ending + after)
        if closed:
            break
    else:
        call, _ = _call_at(before + _CURSOR + after)
    function = _find(call.function, namespace) if call else None
    if call is None or function is None:
        return None
    parameters = list(inspect.signature(function).parameters)
    given = {}
    for position, text in enumerate(call.arguments):
        keyword, code = _ARGUMENT.findall(text)[0]
        given[keyword or "".join(parameters[position : position + 1])] = code
    for parameter, code in given.items():
        typed, has_cursor, _ = code.partition(_CURSOR)
        if has_cursor and (string := _STRING.match(typed)) and string[1] not in string[2]:
            data = given.get("data", given.get("y", "")).strip()
            # The line that loads the data may be just above, and not yet run.
            if loads := re.findall(rf"(?m)^{re.escape(data)} *= *({_LOADED})", before):
                data = loads[-1][0]
            return Argument(function, parameter, string[2], data)
    return None


def _call_at(code: str) -> tuple[_Brackets | None, bool]:
    """Return the innermost call that holds the cursor, and whether its bracket is closed."""
    stack: list[_Brackets] = []
    for token in _TOKEN.finditer(code):
        text = token[0]
        if text[0] in "#'\"":
            if text[0] == "#":  # blanked in the arguments; the search goes on in the original
                code = code[: token.start()] + " " * len(text) + code[token.end() :]
        elif text[-1] in "([{":
            stack.append(_Brackets(text[:-1], token.end()))
        elif stack:
            stack[-1].arguments.append(code[stack[-1].start : token.start()])
            stack[-1].start = token.end()
            if text != "," and (call := stack.pop()).function and _has_cursor(call):
                return call, True
    for call in reversed(stack):
        call.arguments.append(code[call.start :])
        if call.function and _has_cursor(call):
            return call, False
    return None, False


def _has_cursor(call: _Brackets) -> bool:
    return any(_CURSOR in argument for argument in call.arguments)


def _find(name: str, namespace: Mapping[str, Any]) -> Any:
    """Return our function or method of this dotted name. Its import may not have run yet."""
    first, *rest = name.split(".")
    found = namespace.get(first, nbglm if first == "nbglm" else None)
    if first not in namespace and first in nbglm.__all__:
        found = getattr(nbglm, first)
    for part in rest:
        is_method = isinstance(found, Fit) and inspect.isfunction(getattr(type(found), part, None))
        is_ours = isinstance(found, ModuleType) and found.__name__.split(".")[0] == "nbglm"
        found = getattr(found, part, None) if is_method or is_ours else None
    is_function = inspect.isfunction(found) or inspect.ismethod(found)
    return found if is_function and str(found.__module__).startswith("nbglm.") else None


def _columns(table: Any) -> list[str]:
    """Name a table's columns without reading its rows."""
    if isinstance(table, pd.DataFrame):
        return list(Dataset(table).names)
    if isinstance(table, Mapping):
        return [str(name) for name in table]
    try:
        if hasattr(type(table), "collect_schema"):
            return list(table.collect_schema())
        marks = [mark for mark in ("column_names", "columns") if hasattr(type(table), mark)]
        return [name for name in getattr(table, marks[0]) if isinstance(name, str)] if marks else []
    except Exception:  # Anything in a notebook may have "columns", and Tab must not fail.
        return []
