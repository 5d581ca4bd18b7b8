"""The order of text: Unicode's root collation, which R uses in English and most other locales.

Letters are compared first, then accents, then case with lower case first. Spaces come before
punctuation, then symbols, digits and letters. The user's locale plays no part.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Collection
from functools import cache

_MARKS = "\t\n\v\f\r _-‐‒–—,;:!¡?¿.·'‘’‚‹›\"“”„«»()[]{}§¶@*/\\&#%‰†‡•`´¨^¯°©®←→↑↓+±÷×<=>¬|¦~−⁄√∞≈≤≥"
_MARKS += "¤¢$£¥€"
_ACCENTS = "\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307\u0338\u0327\u0328\u0304"
# Letters that Unicode does not decompose, but collates as variants of others.
_VARIANTS = {"ß": "s\u036fs", "æ": "a\u036fe", "œ": "o\u036fe", "ø": "o\u0338", "ł": "l\u0335"}
_VARIANTS |= {"đ": "d\u0335", "ð": "d\u036f", "ħ": "h\u0335", "ı": "i\U0010ffff", "ς": "σ"}
_VARIANTS |= {"й": "и\U0010ffff"}
_FIRST_LETTER = 0x100


@cache
def _weight(character: str) -> str:
    """One character whose code point gives the rank of a lower-case one."""
    if character in _MARKS:
        return chr(1 + _MARKS.index(character))
    if character.isdecimal():
        return chr(_FIRST_LETTER - 10 + int(character))
    if unicodedata.category(character)[0] in "PS":
        return chr(_MARKS.index("¤")) + character
    return chr(min(_FIRST_LETTER + ord(character), 0x10FFFF))


def _key(text: str) -> str:
    """A string that sorts by code point as `text` collates."""
    letters, accents = [], []
    for typed in unicodedata.normalize("NFC", text).lower():
        for character in _VARIANTS.get(typed) or unicodedata.normalize("NFKD", typed).lower():
            if unicodedata.combining(character):
                rank = _ACCENTS.find(character)
                accents.append(chr(2 + rank) if rank >= 0 else character)
            else:
                letters.append(_weight(character))
                accents.append("\1")
    accented = "".join(accents).rstrip("\1")
    return f"{''.join(letters)}\0{accented}\0{unicodedata.normalize('NFD', text).swapcase()}"


_ASCII_ORDER = sorted({chr(code).lower() for code in range(128)}, key=_weight)
_ASCII_RANKS = bytes(1 + _ASCII_ORDER.index(chr(code % 128).lower()) for code in range(256))


def collate(strings: Collection[str]) -> list[str]:
    """Sort text.

    >>> collate(["B", "é", "a", "_z", "A", "10", "f"])
    ['_z', '10', 'a', 'A', 'B', 'é', 'f']
    """
    if not all(map(str.isascii, strings)):
        return sorted(strings, key=_key)
    # The same order, several times faster.
    encoded = list(map(str.encode, strings))
    encoded.sort(key=lambda word: word.translate(_ASCII_RANKS) + b"\0" + word.swapcase())
    return list(map(bytes.decode, encoded))
