"""TeX as MathML, which browsers set without a script or a font from the network."""

from __future__ import annotations

import html
import re
import sys
import unicodedata
from itertools import pairwise
from xml.etree.ElementTree import Element, tostring

from latex2mathml.converter import convert_to_element

# The converter aligns only some environments, and numbers equations that Jupyter does not.
_ALIGNED = re.compile(r"\\(begin|end)\{(?:align|aligned|gather|gathered|split)\*?\}")
_UPRIGHT_WORD = re.compile(r"\\mathrm\{([A-Za-z]+)\}")
_PRIMED_SUBSCRIPT = re.compile(r"(_(?:\w|\\[A-Za-z]+|\{[^{}]*\}))('+)")
# Browsers style letters only through Unicode's mathematical alphabets, named thus.
_ALPHABETS = {
    "bold": "MATHEMATICAL BOLD",
    "bold-italic": "MATHEMATICAL BOLD ITALIC",
    "double-struck": "MATHEMATICAL DOUBLE-STRUCK",
    "fraktur": "MATHEMATICAL FRAKTUR",
    "sans-serif": "MATHEMATICAL SANS-SERIF",
    "script": "MATHEMATICAL SCRIPT",
}
_OPERATORS = {"~": "∼", "±": "±", "∓": "∓"}
_THIN_SPACE = "0.167em"


def equation_html(tex: str, *, block: bool) -> str:
    """An equation as MathML or, with a warning, as its TeX if that cannot be read."""
    source = _UPRIGHT_WORD.sub(r"\\text{\1}", _ALIGNED.sub(r"\\\1{align*}", tex.strip()))
    # After a subscript the converter raises only the first of two primes.
    source = _PRIMED_SUBSCRIPT.sub(
        lambda m: m[1] + "{" + "′″‴"[min(len(m[2]), 3) - 1] + "}", source
    )
    try:
        root = convert_to_element(source, display="block" if block else "inline")
    except Exception:  # The converter's errors have no common base.
        print(f"nbglm: this equation cannot be read, and is left as TeX: {tex}", file=sys.stderr)
        return f"<code>{html.escape(tex)}</code>"
    for element in root.iter():
        _mend_letters(element)
    for element in list(root.iter()):
        _mend_spacing(element)
    return tostring(root, encoding="unicode", short_empty_elements=False)


def _mend_letters(element: Element) -> None:
    text = html.unescape(element.text or "")
    text = "arg" if text == r"\arg" else text
    if element.tag == "mi" and text.startswith("\\") and text[1:].isalpha():
        print(f"nbglm: the TeX command {text} is unknown, and is left as typed.", file=sys.stderr)
    if alphabet := _ALPHABETS.get(element.get("mathvariant", "")):
        text = "".join(_styled(letter, alphabet) for letter in text)
    element.text = text
    if element.tag == "mover" and element[-1].tag == "mo":
        element.set("accent", "true")
        # Chromium draws nothing for a macron that is told to stretch.
        if html.unescape(element[-1].text or "") in ("¯", "―", "‾"):
            _overline(element)
        elif element[-1].get("stretchy") != "true" and len(list(element[0].iter("mi"))) == 1:
            accent = html.unescape(element[-1].text or "")
            element[-1].text = {"^": "ˆ", "~": "˜"}.get(accent, accent)
            element[-1].set("stretchy", "false")
    elif element.tag == "mi" and text in _OPERATORS:
        element.tag, element.text = "mo", _OPERATORS[text]
    elif element.tag == "mi" and len(text) == 1 and "Α" <= text <= "Ω":
        element.set("mathvariant", "normal")
    elif element.tag == "msup" and html.unescape(element[1].text or "") in ("′", "″", "‴"):
        element.tag = "mrow"  # A prime is already raised and small.


def _overline(element: Element) -> None:
    element.remove(element[-1])
    element.tag = "mrow"
    element.attrib = {"class": "overline"}


def _styled(letter: str, alphabet: str) -> str:
    name = re.sub("LATIN |GREEK |LETTER ", "", unicodedata.name(letter, ""))
    # A few letters, such as the R of the real numbers, were in Unicode before the alphabets.
    for prefix in (alphabet, alphabet.removeprefix("MATHEMATICAL ")):
        try:
            return unicodedata.lookup(f"{prefix} {name}")
        except KeyError:
            continue
    return letter


def _mend_spacing(element: Element) -> None:
    """Space named functions as TeX does: log x and 2 log(x), not logx and 2log (x)."""
    if element.tag not in ("mrow", "mtd", "mstyle"):
        return
    for before, after in pairwise(list(element)):
        if after.text == "−" and before.tag == "mo" and before.text in tuple("=([,<>≤≥≈∼"):
            after.attrib.update(lspace="0", rspace="0")  # a sign, not a subtraction
        if (_is_function(before) and after.tag != "mo") or (
            _is_function(after) and (before.tag != "mo" or before.text in (")", "]"))
        ):
            element.insert(list(element).index(after), Element("mspace", width=_THIN_SPACE))
    for child in element:
        if child.tag == "mo" and (_is_function(child) or child.text in ("/", "|", "‖", "′")):
            child.attrib.update(lspace="0", rspace="0")


def _is_function(element: Element) -> bool:
    if element.tag in ("msub", "msup", "msubsup", "munder"):
        element = element[0]
    return element.tag in ("mi", "mo") and bool(re.fullmatch("[A-Za-z]{2,}", element.text or ""))
