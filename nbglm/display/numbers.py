"""Numbers written as R writes them."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Iterable

EPSILON = sys.float_info.epsilon
STAR_LEVELS = (("***", 0.001), ("**", 0.01), ("*", 0.05), (".", 0.1))
_SCIENTIFIC = re.compile(r"\b(\d+)e([-+]\d+)\b")
_NEGATIVE = re.compile(r"(?<![^\s(\[=])-(?=\.?\d|Inf\b)")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def format_numbers(values: Iterable[float], digits: int = 7, *, decimals: int = 0) -> list[str]:
    """R's `format(x, digits, nsmall=decimals)`, without the padding to a common width.

    Every number gets the same notation and as many decimals as the neediest one requires to show
    `digits` significant digits. Fixed notation wins unless scientific is narrower.

    >>> format_numbers([1.5, 0.012346, float("nan")], 4)
    ['1.50000', '0.01235', 'NA']
    """
    numbers = [float(value) + 0.0 for value in values]  # Adding zero turns -0.0 into 0.0.
    finite = [number for number in numbers if math.isfinite(number)]
    if not finite:
        return [_non_finite(number) for number in numbers]
    shapes = [_shape(number, digits) for number in finite]
    needed = max(0, *(figures - exponent - 1 for figures, exponent in shapes))
    mantissa = max(figures for figures, _ in shapes) - 1
    fixed_width = max(len(f"{number:.{needed}f}") for number in (min(finite), max(finite)))
    scientific_width = (
        (min(finite) < 0)
        + (mantissa + 2 if mantissa else 1)
        + (5 if any(abs(exponent) >= 100 for _, exponent in shapes) else 4)
    )
    style = f".{max(needed, decimals)}f" if fixed_width <= scientific_width else f".{mantissa}e"
    return [format(n, style) if math.isfinite(n) else _non_finite(n) for n in numbers]


def format_number(value: float, digits: int = 7) -> str:
    """R's `format(x, digits)` for one number.

    >>> format_number(29.91722, 5), format_number(100000)
    ('29.917', '1e+05')
    """
    return format_numbers([value], digits)[0]


def format_general(value: float, digits: int = 4) -> str:
    """R's `formatC(x, digits)`, which is C's `%g`, without padding.

    >>> format_general(0.826785), format_general(123456.0)
    ('0.8268', '1.235e+05')
    """
    return f"{value:.{digits}g}" if math.isfinite(value) else _non_finite(value)


def format_p_values(values: Iterable[float], digits: int = 5, *, eps: float = EPSILON) -> list[str]:
    """R's `format.pval`: moderate, small and negligible values are each formatted as a group.

    >>> format_p_values([0.0312, 4.1e-7, 1e-30], 3)
    ['0.0312', '4.1e-07', '< 2e-16']
    """
    numbers = [float(value) for value in values]
    smallest_fixed = 1e-4 if digits > 1 else 1e-3
    written: dict[float, str] = {}
    for group in (
        [p for p in numbers if p >= eps and p >= smallest_fixed],
        [p for p in numbers if eps <= p < smallest_fixed],
    ):
        written.update(zip(group, format_numbers(group, digits), strict=True))
    # The bound gives up digits, and then its space, to be no wider than its neighbours.
    bound_digits = max(1, digits - 2)
    width = max(map(len, written.values()), default=0)
    if written and bound_digits > 1 and bound_digits + 6 > width:
        bound_digits = max(1, width - 7)
    space = "" if bound_digits == 1 and width <= 6 else " "
    bound = f"<{space}{format_number(eps, bound_digits)}"
    return ["NA" if math.isnan(p) else written.get(p, bound) for p in numbers]


def format_p_value(value: float, digits: int = 4) -> str:
    """R's `format.pval` for one number.

    >>> format_p_value(1e-20)
    '< 2.2e-16'
    """
    return format_p_values([value], digits)[0]


def round_decimals(value: float, decimals: int) -> float:
    """R's `round`: the nearer of the two candidates as doubles, and the even one in a tie."""
    if not math.isfinite(value) or value == 0 or decimals > 308:
        return value
    if decimals + math.log10(abs(value)) > 15:
        return value
    scale = 10.0**decimals
    size = abs(value)
    floor = math.floor(size * scale)
    below, above = floor / scale, math.ceil(size * scale) / scale
    goes_down = size - below < above - size or (size - below == above - size and floor % 2 == 0)
    return math.copysign(below if goes_down else above, value)


def zap_small(values: Iterable[float], digits: int = 7) -> list[float]:
    """R's `zapsmall`: round so that the largest value keeps about `digits` digits.

    >>> zap_small([847.7252, 1e-12], 5)
    [847.73, 0.0]
    """
    numbers = [float(value) for value in values]
    largest = max((abs(number) for number in numbers if not math.isnan(number)), default=0.0)
    decimals = math.floor(max(0.0, digits - math.log10(largest)) + 0.5) if largest else digits
    return [round_decimals(number, decimals) for number in numbers]


def stars(p_value: float) -> str:
    """R's significance mark for a p-value.

    >>> stars(0.004), stars(0.5)
    ('**', '')
    """
    return next((mark for mark, level in STAR_LEVELS if p_value <= level), "")


def _shape(number: float, digits: int) -> tuple[int, int]:
    """The significant figures left when trailing zeros go, and the power of ten."""
    mantissa, exponent = f"{abs(number):.{digits - 1}e}".split("e")
    return max(1, len(mantissa.replace(".", "").rstrip("0"))), int(exponent)


def _non_finite(number: float) -> str:
    return "NA" if math.isnan(number) else "Inf" if number > 0 else "-Inf"


def typeset(text: str) -> str:
    """Text whose numbers have real minus signs and powers of ten. A range keeps its hyphen."""

    def power(found: re.Match[str]) -> str:
        return f"{found[1]}\u200a×\u200a10{str(int(found[2])).translate(_RAISED)}"

    return with_minus(_SCIENTIFIC.sub(power, text))


def with_minus(text: str) -> str:
    """Text whose negative numbers have real minus signs."""
    return _NEGATIVE.sub("−", text)
