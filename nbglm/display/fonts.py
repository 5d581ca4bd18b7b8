"""Fonts for the letters of a chart that matplotlib's own font lacks."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cache

from matplotlib import font_manager, ft2font
from matplotlib.artist import Artist
from matplotlib.text import Text

from nbglm.display.direction import RIGHT_TO_LEFT, fenced_lines
from nbglm.display.scripts import name_letters
from nbglm.errors import NbglmWarning, warn

# From 3.11 matplotlib orders and joins letters, and has a font that draws a box for any of them.
_SHAPES = hasattr(ft2font, "__libraqm_version__")
_BOXES = "Last Resort High-Efficiency"
# The scripts of India, Tibet, Myanmar and Cambodia, whose letters change place and form.
_JOINED = re.compile("[\u0900-\u0dff\u0f00-\u109f\u1780-\u17ff]")


def literal(text: str) -> str:
    """Text that matplotlib will show in order, and not read as mathematics."""
    text = text.replace("$", r"\$").replace("\t", " ").replace("\r", "")
    if text.isascii():
        return text
    if _SHAPES:
        return fenced_lines(text)
    # Older matplotlib would warn of each missing letter, every time that it draws.
    text = unicodedata.normalize("NFC", text)
    absent = [letter for letter, family in _fallbacks(text).items() if family is None]
    return text.translate(dict.fromkeys(map(ord, absent), "\ufffd"))


def supply_fonts(artists: Iterable[Artist], labels: Iterable[str]) -> None:
    """Give the artists' texts fonts for the letters of `labels`, or say once what is needed."""
    written = " ".join(labels)
    if written.isascii():
        return
    fallbacks = _fallbacks(written)
    needs = []
    if absent := [letter for letter, family in fallbacks.items() if family is None]:
        needs.append(
            f"No font that matplotlib can use has this plot's {name_letters(absent)}. Install one "
            "that does, such as Noto Sans for that script or the monochrome Noto Emoji, and plot "
            "again."
        )
    unshaped = "".join(RIGHT_TO_LEFT.findall(written) + _JOINED.findall(written))
    if unshaped and not _SHAPES:
        needs.append(
            f"This matplotlib cannot order or join {name_letters(filter(str.isalpha, unshaped))}. "
            "Install matplotlib 3.11 or later."
        )
    for artist in artists if fallbacks else ():
        for text in artist.findobj(Text):
            found = [fallbacks[letter] for letter in text.get_text() if letter in fallbacks]
            if found:
                boxes = [_BOXES] if None in found and _SHAPES else []
                families = [*text.get_fontfamily(), *filter(None, found), *boxes]
                text.set_fontfamily(list(dict.fromkeys(families)))
    if needs:
        warn(NbglmWarning(" ".join(needs)))


def _fallbacks(text: str) -> dict[str, str | None]:
    """For each letter that the user's fonts lack, the family of another that has it, or None."""
    usual = [_characters(path) for path in _usual_fonts()]
    lacking = [
        letter
        for letter in dict.fromkeys(text)
        if not any(ord(letter) in font for font in usual) and not _is_invisible(letter)
    ]
    found = _search(lacking)
    if len(found) < len(lacking):
        # matplotlib lists the system's fonts once, and never sees those installed later.
        known = {entry.fname for entry in font_manager.fontManager.ttflist}
        for path in sorted(set(font_manager.findSystemFonts()) - known):
            with suppress(Exception):  # It cannot read some, such as those of coloured emoji.
                font_manager.fontManager.addfont(path)
        found = _search(lacking)
    return {letter: found.get(letter) for letter in lacking}


def _is_invisible(letter: str) -> bool:
    return unicodedata.category(letter) in ("Cc", "Cf") or "\ufe00" <= letter <= "\ufe0f"


def _usual_fonts() -> list[str]:
    paths: list[str] = []
    for family in font_manager.FontProperties().get_family():
        with suppress(ValueError):
            wanted = font_manager.FontProperties(family=[family])
            paths.append(font_manager.findfont(wanted, fallback_to_default=False))
    return paths or [font_manager.findfont(font_manager.FontProperties())]


def _search(letters: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for entry in sorted(font_manager.fontManager.ttflist, key=_preference) if letters else ():
        # Some fonts claim every letter, and TeX's keep their symbols under other letters' codes.
        if re.match(r"\.|last ?resort|adobe ?blank|cm[a-z]+10", entry.name, re.IGNORECASE):
            continue
        characters = _characters(entry.fname)
        found = {letter: entry.name for letter in letters if ord(letter) in characters} | found
        if len(found) == len(letters):
            break
    return found


def _preference(entry: font_manager.FontEntry) -> tuple[bool, bool, int, str]:
    """Upright fonts of normal weight first, and sans-serif ones to match the rest of a plot."""
    is_plain = entry.style == "normal" and entry.weight in (400, "normal", "regular")
    return not is_plain, "Sans" not in entry.name, len(entry.name), entry.name


@cache
def _characters(path: str) -> frozenset[int]:
    try:
        font = ft2font.FT2Font(path)
        return frozenset(font.get_charmap() if font.scalable else ())
    except (OSError, RuntimeError):  # The list of fonts outlives their files.
        return frozenset()
