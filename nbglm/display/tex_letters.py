"""Text as LaTeX that both pdfLaTeX and XeLaTeX set, with no package loaded."""

from __future__ import annotations

import re
import unicodedata

from nbglm.display.direction import RIGHT_TO_LEFT

# What both engines take as it is, as compiling each character shows.
_NATIVE = frozenset(
    "¡¢£¤¥¦§¨©ª¬®¯°±´µ¶·¸º¼½¾¿ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖ×ØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõö÷øùúûüýÿ"
    "ĀāĂăĆćĈĉĊċČčĎďĒēĔĕĖėĚěĜĝĞğĠġĢģĤĥĨĩĪīĬĭİıĲĳĴĵĶķĹĺĻļĽľŁłŃńŅņŇňŌōŎŏŐőŒœŔŕŖŗŘřŚśŜŝŞşŠšŢţŤť"
    "ŨũŪūŬŭŮůŰűŴŵŶŷŸŹźŻżŽžȘșȚț‐‑–—‖‘’“”†‡•…‰‱₡₤₦₩₫€₱℃№™←↑→↓"
)
# Letters of LaTeX's T1 encoding, which is always there to borrow from.
_BORROWED = {
    **{"«": "guillemotleft", "»": "guillemotright", "‹": "guilsinglleft", "›": "guilsinglright"},
    **{"„": "quotedblbase", "‚": "quotesinglbase"},
    **{"Ð": "DH", "ð": "dh", "Þ": "TH", "þ": "th", "Đ": "DJ", "đ": "dj", "Ŋ": "NG", "ŋ": "ng"},
}
_TEXT = {
    **{letter: "\\" + letter for letter in "&%$#_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},  # After \\ these would be read as options.
    **{letter: rf"\UseTextSymbol{{T1}}{{\{name}}}" for letter, name in _BORROWED.items()},
    **dict.fromkeys("\t\n\r\v\f\u2028\u2029", " "),
    **dict.fromkeys("\xad\u200b\u200e\u200f\u2060\ufeff\ufe0e\ufe0f", ""),
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"},
    **{"\xa0": "~", "⁄": "/", "∕": "/", "ʼ": "’", "ʻ": "‘", "‒": "–", "―": "—"},
}
_SYMBOLS = (
    "≤le ≥ge ≈approx ≠ne √surd ∞infty ∼sim ≃simeq ≅cong ≡equiv ∝propto ≪ll ≫gg ∓mp ⋅cdot ∙bullet "
    "∗ast ∘circ ∑sum ∏prod ∫int ∂partial ∇nabla ∆Delta ∈in ∉notin ⊂subset ⊃supset ⊆subseteq ∩cap "
    "∪cup ∧wedge ∨vee ∅emptyset ∀forall ∃exists ⊥perp ∥parallel ∣mid ⊗otimes ⊕oplus ℓell ⩽le ⩾ge "
    "↔leftrightarrow ⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow ⟨langle ⟩rangle ⋮vdots ⋯cdots ★star "
    "ςvarsigma ϑvartheta ϕphi ϵepsilon ϖvarpi ϱvarrho"
)
_MATHS = {
    **{"−": "-", "′": "'", "″": "''", "‴": "'''", "ο": "o"},
    **{symbol[0]: "\\" + symbol[1:] for symbol in _SYMBOLS.split()},
    **{g: rf"\mathrm{{{a}}}" for g, a in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΥΧ", "ABEZHIKMNOPTYX", strict=True)},
}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].replace("LAMDA", "LAMBDA")
    _MATHS[_letter] = "\\" + (_name.lower() if _letter.islower() else _name.title())
# A combining mark's command in text, and in mathematics.
_ACCENTS = {
    "\u0300": (r"\`", r"\grave"),
    "\u0301": (r"\'", r"\acute"),
    "\u0302": (r"\^", r"\hat"),
    "\u0303": (r"\~", r"\tilde"),
    "\u0304": (r"\=", r"\bar"),
    "\u0305": (r"\=", r"\bar"),
    "\u0306": (r"\u", r"\breve"),
    "\u0307": (r"\.", r"\dot"),
    "\u0308": (r"\"", r"\ddot"),
    "\u030a": (r"\r", r"\mathring"),
    "\u030b": (r"\H", ""),
    "\u030c": (r"\v", r"\check"),
    "\u0323": (r"\d", ""),
    "\u0327": (r"\c", ""),
    "\u0328": (r"\UseTextAccent{T1}{\k}", ""),
    "\u0331": (r"\b", ""),
}
_BENEATH = "\u0323\u0327\u0328\u0331"
_CLUSTER = re.compile(".[\u0300-\u036f]*", re.DOTALL)


def escape(text: str) -> str:
    """Text that LaTeX sets as typed. What it has no way to write is left for `unsettable`."""
    parts = re.split(f"({RIGHT_TO_LEFT.pattern})", text)
    return "".join(
        _leftwards(part) if position % 2 else _escape_letters(part)
        for position, part in enumerate(parts)
    )


def _leftwards(name: str) -> str:
    """XeTeX orders the letters within a right-to-left word, but not the words unless told to."""
    written = _escape_letters(name)
    if name.isalpha():
        return written
    return rf"\mbox{{\TeXXeTstate=1 \beginR {written}\endR}}"


def _escape_letters(text: str) -> str:
    clusters = _CLUSTER.findall(unicodedata.normalize("NFC", text))
    return re.sub("-(?=-)", "-{}", "".join(map(_escape_cluster, clusters)))


def unsettable(latex: str) -> list[str]:
    """The characters of escaped text that would stop pdfLaTeX."""
    return [letter for letter in latex if not letter.isascii() and letter not in _NATIVE]


def _escape_cluster(cluster: str) -> str:
    """One character with its accents."""
    if cluster in _TEXT:
        return _TEXT[cluster]
    if cluster in _MATHS:
        return f"${_MATHS[cluster]}$"
    if cluster in _NATIVE or (cluster.isascii() and cluster.isprintable()):
        return cluster
    if unicodedata.category(cluster[0]) == "Cc":
        return ""
    base, *marks = list(unicodedata.normalize("NFD", cluster))
    if marks:
        return _accented(base, marks) or _TEXT.get(cluster[0], cluster[0]) + cluster[1:]
    kind, *codes = unicodedata.decomposition(cluster).split(" ")
    plain = "".join(chr(int(code, 16)) for code in codes)
    if not plain or unsettable(written := _escape_letters(plain)):
        return cluster
    if kind == "<fraction>":
        return r"$\frac{{{}}}{{{}}}$".format(*plain.split("⁄"))
    sign = {"<super>": "^", "<sub>": "_"}.get(kind)
    if sign is None:  # a ligature, a unit, a wide letter or the like
        return written
    if plain in _MATHS or plain in "0123456789+=()":
        return f"${sign}{_MATHS.get(plain, plain)}$"
    return rf"\text{'super' if sign == '^' else 'sub'}script{{{written}}}"


def _accented(base: str, marks: list[str]) -> str | None:
    """A Latin or Greek letter with one accent. Text cannot stack two, as Vietnamese does."""
    if len(marks) > 1 or marks[0] not in _ACCENTS:
        return None
    in_text, in_maths = _ACCENTS[marks[0]]
    if base in _MATHS and in_maths:
        return f"${in_maths}{{{_MATHS[base]}}}$"
    if not (base.isascii() and base.isalpha()):
        return None
    dotless = "\\" if base in "ij" and marks[0] not in _BENEATH else ""
    return f"{in_text}{{{dotless}{base}}}"
