"""Names for the writing systems that a renderer cannot set."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable


def name_letters(letters: Iterable[str]) -> str:
    """The scripts of some letters with a few examples, as in 'Thai (ก ข) and symbols (☃)'."""
    scripts: dict[str, list[str]] = {}
    for letter in dict.fromkeys(letters):
        script = unicodedata.name(letter, "").partition(" ")[0].partition("-")[0]
        if script == "COMBINING":
            script = "accents"
        elif script and unicodedata.category(letter)[0] in "LM":
            script = script if script == "CJK" else script.title()
        else:
            script = "symbols"
        scripts.setdefault(script, []).append(letter)
    *others, last = (f"{script} ({' '.join(found[:3])})" for script, found in scripts.items())
    return f"{', '.join(others)} and {last}" if others else last
