"""Linear hypotheses Lβ = c, read from names, terms, equations or a matrix."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn, Protocol

import numpy as np
import pandas as pd

from nbglm.contract import Estimated, meets
from nbglm.core.arguments import floats_or_empty
from nbglm.core.arrays import Floats, Ints
from nbglm.errors import ArgumentError, FormulaError, suggestion
from nbglm.formula.wording import listing

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """The constraints ``matrix @ beta == values``."""

    matrix: Floats
    values: Floats

    def labels(self, names: Sequence[str]) -> list[str]:
        """Write each constraint as an equation."""
        equations = []
        for row, value in zip(self.matrix, self.values, strict=True):
            left = "".join(
                f" {'-' if row[j] < 0 else '+'} "
                + ("" if abs(row[j]) == 1 else f"{abs(row[j]):.6g}*")
                + names[j]
                for j in np.flatnonzero(row).tolist()
            )
            sign = "-" if left.startswith(" -") else ""
            equations.append(f"{sign}{left[3:]} = {value + 0:.6g}")  # adding 0 turns −0 into 0
        return equations


class Selective(Estimated, Protocol):
    """A model that gives intervals and ratios for only some coefficients, unless asked."""

    @property
    def usual_columns(self) -> Ints: ...


def term_columns(model: Estimated, label: str) -> Ints | None:
    """Return the columns of the term with this label, or None if there is no such term."""
    terms = model.frame.terms
    term = None
    with suppress(ArgumentError, FormulaError):
        # A formula would read "a - b" as the term a.
        if label in terms.labels or not re.search(r"[-+*/=]", re.sub(r"\(.*\)|`.*`", "", label)):
            term = terms.terms[terms.find(label)]
    if term is None:
        return None
    if term.label not in model.term_columns:
        raise ArgumentError(
            f"{term.label} is a smooth, whose coefficients mean nothing one by one. summary() "
            "tests it, and plot() draws it with its band."
        )
    return model.term_columns[term.label]


def chosen_columns(model: Estimated, chosen: str | Sequence[str] | None) -> Ints:
    """Return the positions of the named coefficients, a term standing for all of its own."""
    if chosen is None:
        return model.usual_columns if meets(model, Selective) else model.plain_columns
    names = list(model.names)
    labels = [chosen] if isinstance(chosen, str) or not np.iterable(chosen) else list(chosen)
    columns: list[int] = []
    for label in labels:
        if not isinstance(label, str):
            raise ArgumentError(
                f"Name coefficients or terms, not {label!r}. Other arguments go by name, as in "
                "level=0.9."
            )
        is_name = label in names and not _is_smooth(model, label)
        found = [names.index(label)] if is_name else term_columns(model, label)
        if found is None:
            _unknown(label, model, names)
        columns.extend(found)
    return np.array(columns, dtype=np.intp)


def _is_smooth(model: Estimated, label: str) -> bool:
    return label in model.frame.terms.labels and label not in model.term_columns


def _unknown(word: str, model: Estimated, names: Sequence[str]) -> NoReturn:
    raise ArgumentError(
        f'The fit has no coefficient or term "{word}".'
        f"{suggestion(word, [*names, *model.frame.terms.labels])} "
        f"Its coefficients are {listing(names, 12)}."
    )


def read_hypothesis(model: Estimated, given: Any, values: Any) -> Hypothesis:
    """Interpret the arguments of `wald_test`."""
    names = list(model.names)
    if given is None:
        slopes = np.concatenate([np.arange(0), *model.term_columns.values()])
        rows = _unit_rows(slopes[~model.aliased[slopes]], len(names))
    elif isinstance(given, str):
        rows = _text_rows(model, names, given)
    elif not isinstance(given, pd.DataFrame | pd.Series | dict) and _is_text(given):
        rows = np.vstack([_text_rows(model, names, text) for text in given])
    else:
        rows = _matrix_rows(model, names, given)
    matrix, constants = rows[:, :-1], -rows[:, -1]
    if not len(matrix) or not matrix.any(axis=1).all():
        raise ArgumentError(
            "There is nothing to test: each constraint needs a coefficient that the fit estimates, "
            'as in wald_test("x1 = 2*x2").'
        )
    if (aliased := np.flatnonzero(matrix.any(axis=0) & model.aliased)).size:
        raise ArgumentError(
            f"{names[aliased[0]]} is aliased, so it has no estimate to test. Drop the redundant "
            "term, or leave it out of the hypothesis."
        )
    if values is not None:
        if constants.any():
            raise ArgumentError("The equations have their own right-hand sides. Drop rhs=.")
        constants = _numbers(values).ravel()
        if len(constants) not in (1, len(matrix)):
            raise ArgumentError(
                f"rhs must be a number, or one for each of {len(matrix)} constraints."
            )
    return Hypothesis(matrix, np.broadcast_to(constants, len(matrix)))


def _is_text(items: Any) -> bool:
    return (
        isinstance(items, Collection) and len(items) > 0 and all(isinstance(i, str) for i in items)
    )


def _numbers(given: Any) -> Floats:
    """Return finite numbers, or an empty array for anything else."""
    numbers = floats_or_empty(given)
    return numbers if np.isfinite(numbers).all() else np.empty(0)


def _unit_rows(columns: Sequence[int] | Ints, width: int) -> Floats:
    """A row holds a multiplier for each coefficient, then a constant; their sum is to be zero."""
    rows = np.zeros((len(columns), width + 1))
    rows[np.arange(len(columns)), columns] = 1
    return rows


def _matrix_rows(model: Estimated, names: Sequence[str], given: Any) -> Floats:
    if isinstance(given, dict | pd.Series):
        given = pd.DataFrame([given])
    if isinstance(given, pd.DataFrame) and given.columns.inferred_type == "string":
        for label in given.columns.difference(names):
            _unknown(label, model, names)
        given = given.reindex(columns=names, fill_value=0)
    matrix = np.atleast_2d(_numbers(given))
    if matrix.ndim != 2 or matrix.shape[1] != len(names):
        raise ArgumentError(
            'A hypothesis is the names of coefficients or terms, equations such as "x1 = 2*x2", or '
            f"a matrix with a column for each of the {len(names)} coefficients."
        )
    return np.column_stack([matrix, np.zeros(len(matrix))])


def _text_rows(model: Estimated, names: Sequence[str], text: str) -> Floats:
    text = text.strip()
    is_name = text in names and not _is_smooth(model, text)
    if not is_name and (columns := term_columns(model, text)) is not None:
        return _unit_rows(columns[~model.aliased[columns]], len(names))
    return _Equations(model, names, text).rows()


class _Equations:
    """A reader of linear equations.

    R's grammar will not serve, since names such as ``age30-39`` and ``factor(rank)2`` are not
    expressions. The longest name that fits is taken first.
    """

    def __init__(self, model: Estimated, names: Sequence[str], text: str) -> None:
        self.names, self.text = names, text
        known = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
        pattern = (
            rf"\s*(?:({known})(?![\w.])|`({known})`|({_NUMBER}|==|[-+*/()=,;])|([^\s=+*/,;]+))"
        )
        self.tokens: list[int | str] = []
        for bare, quoted, symbol, unknown in re.findall(pattern, text):
            if unknown in model.frame.terms.labels:
                self.fail(f"{unknown} is a term, and an equation takes coefficients")
            if unknown:
                _unknown(unknown, model, names)
            self.tokens.append(symbol or names.index(bare or quoted))
        if self.tokens.count("(") > 100:
            self.fail("it has too many brackets")
        self.tokens.reverse()

    def fail(self, reason: str) -> NoReturn:
        raise ArgumentError(
            f'The hypothesis "{self.text}" cannot be read: {reason}. Write a linear equation in '
            'the coefficients, such as "x1 = 2*x2" or "x1 + x2 = 1".'
        )

    def take(self, *symbols: str) -> int | str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in symbols else None

    def rows(self) -> Floats:
        rows: list[Floats] = []
        while not rows or self.take(",", ";"):
            sides = [self.sum()]
            while self.take("=", "=="):
                sides.append(self.sum())
            rows += [side - sides[-1] for side in sides[:-1]] or sides
        if self.tokens:
            self.fail("an operator is missing, or a bracket is not matched")
        if not np.isfinite(rows).all():
            self.fail("its numbers are too large")
        return np.array(rows)

    def sum(self) -> Floats:
        total = self.product()
        while sign := self.take("+", "-"):
            total = total + self.product() * (1 if sign == "+" else -1)
        return total

    def product(self) -> Floats:
        left = self.factor()
        # A number may stand directly before a name, as in car's "2 x1".
        while (operator := self.take("*", "/")) or (
            self.tokens and isinstance(self.tokens[-1], int) and not left[:-1].any()
        ):
            right = self.factor()
            if right[:-1].any() and (operator == "/" or left[:-1].any()):
                self.fail("it is not linear")
            if operator == "/" and not right[-1]:
                self.fail("it divides by zero")
            if right[:-1].any():
                left, right = right, left
            left = left / right[-1] if operator == "/" else left * right[-1]
        return left

    def factor(self) -> Floats:
        sign = 1
        while symbol := self.take("+", "-"):
            sign *= 1 if symbol == "+" else -1
        token = self.tokens.pop() if self.tokens else ""
        row: Floats = np.zeros(len(self.names) + 1)
        if isinstance(token, int):
            row[token] = 1
        elif re.fullmatch(_NUMBER, token):
            row[-1] = float(token)
        elif token == "(":
            row = self.sum()
            if not self.take(")"):
                self.fail("a bracket is not closed")
        else:
            self.fail("a name or a number is missing")
        return sign * row
