"""The key to an exercise: which answers are right, and how that is hidden in a notebook.

The wheel's build seals keys, so this needs only the standard library.
"""

from __future__ import annotations

import base64
import json
import math
import numbers
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import permutations
from typing import Any

from nbglm.errors import ArgumentError, ArgumentTypeError

# Python drops the zeros of 2.50, and 2.5 give or take 0.05 would pass wrong answers.
_FEWEST_DIGITS = 3
_MOST_SHUFFLED = 6
# Keys are stored in students' notebooks. A new layout takes a new prefix, and this one stays.
_PREFIX = "nbglm1:"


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

    def judge(self, answer: Any) -> tuple[bool | None, str]:
        """Whether the answer is right, or None if it is blank, and what to tell the student."""
        given, count = _entries(answer), len(self.values)
        wanted = _counted(count)
        if any(entry is ... or entry is None for entry in given):
            return None, f"Put your answer, {wanted}, in place of the three dots."
        if not all(map(_is_number, given)):
            kind = type(next(entry for entry in given if not _is_number(entry))).__name__
            advice = f"The answer is {wanted}, but yours is of type {kind}."
        elif count == 1 and given and all(self._is_right([each]) for each in given):
            return True, ""  # such as a ratio that is the same for every coefficient
        elif len(given) != count:
            advice = f"The answer is {wanted}, but you gave {_counted(len(given))}."
        else:
            right = list(map(_agrees, given, self.values, self.margins))
            if all(right):
                return True, ""
            if count <= _MOST_SHUFFLED and any(map(self._is_right, permutations(given))):
                return False, "Those are the right numbers, in another order."
            if any(self._is_right(given, unit) for unit in (100, 0.01)):
                return False, "That is out by a factor of 100. Is a percentage wanted?"
            advice = f"Right so far: {sum(right)} of the {count} numbers." if any(right) else ""
            if all(map(_is_rounded, given, self.values, self.margins)):
                return False, "That is close. Give more digits."
        return False, f"{advice} {self.hint and 'Hint: '}{self.hint}".strip()

    def _is_right(self, given: Sequence[float], unit: float = 1) -> bool:
        wanted = zip(given, self.values, self.margins, strict=True)
        return all(_agrees(each, value * unit, margin * unit) for each, value, margin in wanted)


def _counted(count: int) -> str:
    return "one number" if count == 1 else f"a list of {count} numbers"


def _entries(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return [entry for part in value for entry in _entries(part)]
    return value.__array__().ravel().tolist() if hasattr(value, "__array__") else [value]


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
