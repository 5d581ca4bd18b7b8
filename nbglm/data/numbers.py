"""Numbers as people write them: with either decimal mark, in groups, as money or percentages."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nbglm.core.arrays import Bools, Floats
from nbglm.data.grid import all_match, blanked, flags, matches

_CURRENCY = "(?:R\\$|US\\$|[$€£¥₹₩₽])"
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_PLAIN = rf"[-+]?(?:(?:\d+\.?\d*|\.\d+){_EXPONENT}|(?i:inf|infinity))"
_LOOSE = re.compile(
    rf"[-+(]?{_CURRENCY}? ?[-+(]?(\d+((,\d\d)*[ '.,]\d{{3}})*([.,]\d*)?|[.,]\d+)"
    rf"{_EXPONENT}\)? ?(%|{_CURRENCY})?\)?|{_PLAIN}"
)
_TO_ASCII = str.maketrans(
    "０１２３４５６７８９．，％−–－\u00a0\u202f\u2009’", "0123456789.,%---   '"
)
# 1.234 and 1,234 are numbers under both conventions, a thousand times apart.
EITHER_WAY = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"


def looks_numeric(cell: str) -> bool:
    return bool(_LOOSE.fullmatch(cell.strip().translate(_TO_ASCII)))


def other_mark(decimal: str) -> str:
    return "," if decimal == "." else "."


@dataclass(frozen=True)
class Numerals:
    """A column's cells, stripped of units, and what they say about the decimal mark."""

    cells: pa.Array
    percent: bool = False
    plain: Floats | None = None  # The values, if Python would read every cell as it stands.

    def read(self, decimal: str) -> tuple[Floats, Bools]:
        """The values, and which cells are neither missing nor numbers."""
        if self.plain is not None and (decimal == "." or not self._has(".").any()):
            return self.plain, np.zeros(len(self.cells), bool)
        valid = matches(self.cells, _pattern(decimal))
        digits = blanked(self.cells, ~valid)
        for mark in (other_mark(decimal), " ", "'"):
            digits = pc.replace_substring(digits, mark, "")
        values = _to_floats(pc.replace_substring(digits, ",", "."))
        return values / 100 if self.percent else values, ~valid & flags(self.cells.is_valid())

    def decimal_marks(self) -> set[str]:
        """The decimal marks that some cell cannot be read without."""
        if self.plain is not None:
            return set() if all_match(self.cells, rf"{EITHER_WAY}|[^.]*") else {"."}
        point, comma = (matches(self.cells, _pattern(mark)) for mark in ".,")
        return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}

    def either_way(self) -> Bools:
        """The cells whose value depends on which mark is the decimal one."""
        if self.plain is not None:
            return self._has(".")
        return matches(self.cells, EITHER_WAY)

    def has_both_marks(self) -> bool:
        return bool(matches(self.cells, ".*[.,].*[.,].*").any())

    def _has(self, mark: str) -> Bools:
        return flags(pc.match_substring(self.cells, mark))


def numerals(cells: pa.Array) -> Numerals | None:
    """Prepare cells to be read as numbers, unless they are plainly something else."""
    step = (len(cells) - cells.null_count) // 200 + 1
    sample = cells.take(np.flatnonzero(flags(cells.is_valid()))[::step].copy())
    # Arrow is slow to fail, so it is tried only where it is likely to succeed.
    if matches(sample, _PLAIN).all():
        try:
            return Numerals(cells, plain=_to_floats(cells))
        except pa.ArrowInvalid:
            pass
    if 2 * sum(map(looks_numeric, sample.to_pylist())) < len(sample):
        return None
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        spelt = [cell and cell.translate(_TO_ASCII) for cell in cells.to_pylist()]
        cells = pa.array(spelt, pa.string())
    if all_match(cells, ".*%|0"):
        return Numerals(pc.replace_substring_regex(cells, " ?%$", ""), percent=True)
    symbols = pc.extract_regex(cells, f"(?P<symbol>{_CURRENCY})").drop_null().field(0).unique()
    if len(symbols) == 1:
        cells = pc.replace_substring_regex(cells, rf"^([-+(]?){_CURRENCY} *| ?{_CURRENCY}$", r"\1")
        # Accountants put losses in brackets.
        cells = pc.replace_substring_regex(cells, r"^\((.*)\)$", r"-\1")
    return Numerals(cells)


def _pattern(decimal: str) -> str:
    point, group = re.escape(decimal), re.escape(other_mark(decimal))
    grouped = [rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (group, " ", "'")]
    if decimal == ".":
        grouped.append(r"[1-9]\d?(?:,\d\d)+,\d{3}")  # Lakhs and crores.
    whole = "|".join([r"\d+", *grouped])
    return rf"[-+]?(?:(?:(?:{whole})(?:{point}\d*)?|{point}\d+){_EXPONENT}|(?i:inf|infinity))"


def _to_floats(cells: pa.Array) -> Floats:
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
