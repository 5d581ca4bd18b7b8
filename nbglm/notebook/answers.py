"""Telling a student whether an answer is right, without giving it away."""

from __future__ import annotations

from typing import Any

from nbglm.display.displayed import Displayed
from nbglm.display.html import verdict_html
from nbglm.display.report import Report
from nbglm.errors import ArgumentError
from nbglm.notebook.keys import Key

RIGHT = "Right."
_TITLES = {True: RIGHT, False: "Not yet.", None: "Not answered yet."}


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
        return Verdict(*Key.of(expected, hint=hint, tolerance=tolerance).judge(answer))
    if hint or tolerance is not None:
        raise ArgumentError("A sealed key holds its own hint and tolerance. Leave them out.")
    return Verdict(*Key.unsealed(expected).judge(answer))


class Verdict(Displayed):
    """Whether an answer is right. It is true in a condition only if so.

    Attributes
    ----------
    correct
        True or False, or None if there is no answer yet.
    """

    def __init__(self, correct: bool | None, advice: str) -> None:
        self.correct, self._advice = correct, advice

    def __bool__(self) -> bool:
        return bool(self.correct)

    def _describe(self) -> Report:
        title = _TITLES[self.correct]
        notes = [self._advice] if self._advice else []
        return Report(title, notes=notes, text=[" ".join([title, *notes])])

    def _repr_html_(self) -> str:
        return verdict_html(self.correct, _TITLES[self.correct], self._advice)
