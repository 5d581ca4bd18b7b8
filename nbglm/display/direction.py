"""Right-to-left names inside text that runs from left to right.

Left to itself, a browser or a plot takes the operators and numbers between two Hebrew or Arabic
names as part of one phrase, and shows `y ~ x` as `x ~ y`, or a row's numbers in reverse.
"""

from __future__ import annotations

import re

_LETTERS = "\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\U00010800-\U00010fff\U0001e800-\U0001efff"
_WORD = rf"[{_LETTERS}](?:[_.'\"\u200c\u200d-]*[{_LETTERS}\d\u0300-\u036f])*"
_WORDS = rf"{_WORD}(?: {_WORD}| \d(?:[.-]?\d)*\+?%?)*"
# One name or level: words with single spaces between them, and perhaps a unit in brackets.
RIGHT_TO_LEFT = re.compile(rf"{_WORDS}(?: \({_WORDS}\))?")
_MARK = "\u200e"


def fenced(text: str) -> str:
    """Text with an invisible left-to-right mark after each right-to-left name."""
    return (
        text
        if text.isascii()
        else RIGHT_TO_LEFT.sub(rf"\g<0>{_MARK}", text).replace(2 * _MARK, _MARK)
    )


def fenced_lines(text: str) -> str:
    """Text for a renderer that would take a line's direction from its first letter."""
    return "\n".join(
        _MARK + fenced(line)
        if RIGHT_TO_LEFT.search(line) and not RIGHT_TO_LEFT.fullmatch(line)
        else line
        for line in text.split("\n")
    )
