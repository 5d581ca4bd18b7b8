"""Telling a student whether an answer is right, without giving it away."""

from __future__ import annotations

import base64
import json
import math
import numbers
import zlib
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from nbglm.display.displayed import Displayed
from nbglm.display.html import verdict_html
from nbglm.display.report import Report
from nbglm.errors import ArgumentError, ArgumentTypeError

RIGHT = "Right."
_TITLES = {True: RIGHT, False: "Not yet.", None: "Not answered yet."}
# Python drops the zeros of 2.50, and 2.5 give or take 0.05 would pass wrong answers.
_FEWEST_DIGITS = 3
# Keys are stored in students' notebooks. A new layout takes a new prefix, and this one stays.
_PREFIX = "nbglm1:"


def check_answer(
    answer: Any, expected: Any, *, hint: str = "", tolerance: float | None = None
) -> Verdict:
    """Say whether the answer to an exercise is right, and give a hint if it is not.

    Parameters
    ----------
    answer
        A number, or a list, array or Series of them. `...` or None means not answered yet.
    expected
        The right number or numbers, or the key in which `nbglm course` has sealed them. An answer
        must agree to the digits written here, and to three significant digits at least: 2.05 takes
        2.045 to 2.055, 0.05 is read as 0.0500, and 4582 takes 4581.5 to 4582.5.
    hint
        What to tell a student whose answer is wrong.
    tolerance
        How far an answer may be from `expected`, in place of the rule of digits. Give it for an
        answer that is found by simulation.

    Returns
    -------
    A verdict, which never shows the expected value. Its `correct` is True, False, or None if there
    is no answer yet. A wrong answer raises no error.

    Examples
    --------
    >>> check_answer(2.0536, 2.05).correct
    True
    >>> check_answer(0.72, 2.05, hint="A coefficient is a log odds ratio.")
    Not yet. Hint: A coefficient is a log odds ratio.
    """
    if not (isinstance(expected, str) and expected.startswith("nbglm")):
        return Key.of(expected, hint=hint, tolerance=tolerance).judge(answer)
    if hint or tolerance is not None:
        raise ArgumentError("A sealed key holds its own hint and tolerance. Leave them out.")
    return Key.unsealed(expected).judge(answer)


class Verdict(Displayed):
    """Whether an answer is right. It is true in a condition only if so.

    Attributes
    ----------
    correct
        True or False, or None if there is no answer yet.
    """

    def __init__(self, correct: bool | None, advice: str = "") -> None:
        self.correct, self._advice = correct, advice

    def __bool__(self) -> bool:
        return bool(self.correct)

    def _describe(self) -> Report:
        title = _TITLES[self.correct]
        notes = [self._advice] if self._advice else []
        return Report(title, notes=notes, text=[" ".join([title, *notes])])

    def _repr_html_(self) -> str:
        return verdict_html(self.correct, _TITLES[self.correct], self._advice)


@dataclass(frozen=True)
class Key:
    """The right numbers, how far from each an answer may be, and the hint."""

    values: list[float]
    margins: list[float]
    hint: str

    @classmethod
    def of(cls, expected: Any, *, hint: str = "", tolerance: float | None = None) -> Key:
        values = _entries(expected)
        if not values or not all(_is_number(value) and math.isfinite(value) for value in values):
            raise ArgumentError("expected must be a finite number, or a list of them.")
        if not isinstance(hint, str):
            raise ArgumentTypeError(f"hint must be text, not {hint!r}.")
        if tolerance is not None and not (_is_number(tolerance) and 0 <= tolerance < math.inf):
            raise ArgumentError(f"tolerance must be one number, 0 or more, not {tolerance!r}.")
        margins = [_margin(value) if tolerance is None else float(tolerance) for value in values]
        return cls([float(value) for value in values], margins, hint)

    def sealed(self) -> str:
        """Text that hides the key from a glance. It is no cipher."""
        content = json.dumps([self.values, self.margins, self.hint], separators=(",", ":"))
        return _PREFIX + base64.urlsafe_b64encode(zlib.compress(content.encode())).decode()

    @classmethod
    def unsealed(cls, text: str) -> Key:
        version, _, content = text.partition(":")
        if f"{version}:" != _PREFIX and version.removeprefix("nbglm").isdigit():
            raise ArgumentError("This key was sealed by a later version of nbglm. Upgrade nbglm.")
        try:
            return cls(*json.loads(zlib.decompress(base64.urlsafe_b64decode(content))))
        except (ValueError, TypeError, zlib.error):
            raise ArgumentError(
                "This key is damaged. Undo the change to it, or copy it from a fresh notebook."
            ) from None

    def judge(self, answer: Any) -> Verdict:
        given, count = _entries(answer), len(self.values)
        wanted = "one number" if count == 1 else f"a list of {count} numbers"
        if any(entry is ... or entry is None for entry in given):
            return Verdict(None, f"Put your answer, {wanted}, in place of the three dots.")
        if not all(map(_is_number, given)):
            kind = type(next(entry for entry in given if not _is_number(entry))).__name__
            advice = f"The answer is {wanted}, and yours is of type {kind}."
        elif len(given) != count:
            advice = f"The answer is {wanted}, and you gave {len(given)}."
        else:
            right = list(map(_agrees, given, self.values, self.margins))
            if all(right):
                return Verdict(True)
            advice = f"Right so far: {sum(right)} of the {count} numbers." if any(right) else ""
            if all(map(_is_rounded, given, self.values, self.margins)):
                return Verdict(False, "That is close. Give more digits.")
        return Verdict(False, f"{advice} {self.hint and 'Hint: '}{self.hint}".strip())


def _entries(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return [entry for part in value for entry in _entries(part)]
    return np.asarray(value).ravel().tolist() if hasattr(value, "__array__") else [value]


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)


def _margin(value: float, fewest: int = _FEWEST_DIGITS) -> float:
    """Half a unit in the last digit of a number as it is written."""
    written = Decimal(value) if isinstance(value, int) else Decimal(repr(float(value))).normalize()
    last = min(int(written.as_tuple().exponent), written.adjusted() + 1 - fewest)
    return float(Decimal(5).scaleb(last - 1))


def _agrees(given: float, value: float, margin: float) -> bool:
    # The ends belong to the range, however they round in binary.
    slack = margin + 1e-12 * max(abs(value), margin)
    return value - slack <= given <= value + slack


def _is_rounded(given: float, value: float, margin: float) -> bool:
    """Whether an answer is right, or is the right one cut to two or more significant digits."""
    if _agrees(given, value, margin):
        return True
    return _agrees(given, value, abs(value) / 10) and _agrees(given, value, _margin(given, 2))
