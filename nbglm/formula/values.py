"""The values that R expressions take, and conversions between them.

A vector is a 1-D array: float64 or int64 numbers, datetime64 dates, or int8 for logical values
with -1 for NA. Long whole numbers that int64 cannot hold, or that have gaps, are Python objects.
Text is held as codes, like a factor, so that work is done once for each distinct string.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from decimal import Decimal
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.errors import DataError
from nbglm.formula.collation import collate
from nbglm.formula.numbers import LONG, is_long
from nbglm.formula.syntax import spell_number
from nbglm.formula.times import Zoned, read_times
from nbglm.formula.wording import listing

Vector: TypeAlias = NDArray[Any]
LOGICAL_LEVELS = ("FALSE", "TRUE")
_SCIENTIFIC = re.compile(r"-?[0-9](\.[0-9]+)?e\+[0-9]{2}")
_IDLE_ZEROS = re.compile(r"(?<=-\d\d) 00:00:00(\.0+)?$|(?<=:\d\d)\.0+$|(?<=:\d\d\.\d{3})(000)+$")
_INSTANT = re.compile(r"\d{4}-\d\d-\d\d [\d:.]+[-+]\d\d:\d\d")
_OFFSET = re.compile(r"(.*\d:\d\d[:.\d]*)\s*(?:Z|UTC|[-+]\d\d(?::?\d\d)?)\s*")
_FEW_VALUES = 3000  # counting whole numbers below this beats hashing them
_EPOCH = np.datetime64("1970-01-01")


@dataclass(frozen=True, eq=False)
class Factor:
    """Codes into `levels`, with -1 for a missing value.

    `is_text` marks plain strings, whose levels have no order yet. `contrast` is set by C(), or in
    a cell by contrasts().
    """

    codes: Ints
    levels: tuple[str, ...]
    ordered: bool = False
    is_text: bool = False
    contrast: Any = None

    def __len__(self) -> int:
        return len(self.codes)

    def lookup(self, table: Any, missing: Any) -> Vector:
        """For each row, its level's entry in `table`, or `missing`."""
        return np.append(table, missing)[self.codes]

    def float_codes(self) -> Floats:
        """The codes as numbers, with NaN for a missing value."""
        return np.where(self.codes < 0, np.nan, self.codes)

    def with_levels(self, levels: Sequence[str]) -> Factor:
        """The same values coded by other levels. A value not among them becomes missing."""
        levels = tuple(levels)
        if levels == self.levels:
            return self
        position = {level: code for code, level in enumerate(levels)}
        table = np.array([position.get(level, -1) for level in self.levels], dtype=np.intp)
        return replace(self, codes=self.lookup(table, -1), levels=levels)

    def relabelled(self, labels: Iterable[str]) -> Factor:
        """Give each level a new label; levels given the same label merge."""
        labels = tuple(labels)
        factor = Factor(self.codes, labels, self.ordered, self.is_text)
        return factor if len(set(labels)) == len(labels) else factor.with_levels(_distinct(labels))

    def counts(self) -> Ints:
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]

    def used_levels(self) -> list[str]:
        return list(compress(self.levels, self.counts().tolist()))


@dataclass(frozen=True, eq=False)
class Coding:
    """The name of a pandas column's categories, by which a factor's contrast stays with it."""

    contrast: Any = field(repr=False)


@dataclass(frozen=True, eq=False)
class Columns:
    """A numeric matrix with a name for each column."""

    values: Floats
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def numbered(cls, values: Floats) -> Columns:
        return cls(values, tuple(str(j + 1) for j in range(values.shape[1])))


Value: TypeAlias = Vector | Factor | Columns | Zoned


def _distinct(labels: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(labels))


def kind_of(value: Value) -> str:
    """What a value holds, in words that suit a message."""
    if isinstance(value, Factor):
        return "text" if value.is_text else "categories"
    if isinstance(value, Columns):
        return "numbers"
    if isinstance(value, Zoned):
        return "dates"
    if value.dtype == np.int8:
        return "logical values"
    return "dates" if value.dtype.kind == "M" else "numbers"


def is_logical(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == np.int8


def logical(truth: Any, missing: Any = False) -> Vector:
    return np.where(missing, np.int8(-1), np.asarray(truth, dtype=np.int8))


def text(strings: Iterable[str | None]) -> Factor:
    codes, levels = pd.factorize(np.array(list(strings), dtype=object))
    return Factor(codes, tuple(levels), is_text=True)


def is_missing(value: Value) -> Bools:
    if isinstance(value, Factor):
        return value.codes < 0
    if isinstance(value, Columns):
        return np.asarray(np.isnan(value.values).any(axis=1))
    if isinstance(value, Zoned):
        return np.isnat(value.utc)
    if value.dtype == object:
        return np.asarray(value != value)
    return value < 0 if value.dtype == np.int8 else np.isnan(value)


def take(value: Value, rows: Ints | Bools) -> Value:
    if isinstance(value, Factor):
        return replace(value, codes=value.codes[rows])
    if isinstance(value, Columns):
        return replace(value, values=value.values[rows])
    if isinstance(value, Zoned):
        return replace(value, utc=value.utc[rows])
    return value[rows]


def parse_numbers(strings: Sequence[str]) -> Floats:
    """The number that each string spells, or NaN."""
    cleaned = pd.Series([string.strip() for string in strings], dtype=object)
    spelt = pd.to_numeric(cleaned, errors="coerce").notna().tolist()
    # pandas finds the numbers, but only float() rounds every one of them correctly.
    return np.array([float(s) if ok else np.nan for s, ok in zip(cleaned, spelt, strict=True)])


def as_numbers(value: Value, what: str = "this") -> Floats:
    """Floats, with NaN for NA and dates as days since 1970, in UTC if zoned. A matrix stays 2-D."""
    if isinstance(value, Columns):
        return value.values
    if isinstance(value, Factor):
        levels = value.used_levels()[:10_000]
        odd = [s for s, x in zip(levels, parse_numbers(levels), strict=True) if np.isnan(x)]
        mend = "as.numeric({})" if value.is_text else "as.numeric(as.character({}))"
        detail = f"Not numbers: {listing(odd)}." if odd else f"Use {mend.format(what)}."
        raise DataError(f"{what} holds {kind_of(value)}, but numbers are needed. {detail}")
    value = value.utc if isinstance(value, Zoned) else value
    if value.dtype == np.int8:
        return np.where(value < 0, np.nan, value.astype(float))
    if value.dtype.kind == "M":
        return (value - _EPOCH) / np.timedelta64(1, "D")
    return value.astype(float, copy=False)


def as_exact(value: Value) -> Vector:
    """Python's own numbers, which compare and add without rounding. Slow, so for long ones only."""
    if isinstance(value, np.ndarray) and value.dtype in (np.int64, object):
        return value.astype(object)
    numbers = as_numbers(value).tolist()
    return np.array([int(x) if x.is_integer() else x for x in numbers], dtype=object)


def as_keys(value: Value) -> Vector:
    """An array whose elements are equal just where the values are. Gaps get no special care."""
    value = as_vector(value)
    if isinstance(value, Factor):
        return value.codes
    return value.utc if isinstance(value, Zoned) else value


def on_one_clock(values: Sequence[Value]) -> list[Value]:
    """Read times that have no zone in that of the first that has one."""
    zone = next((value.zone for value in values if isinstance(value, Zoned)), None)
    return [
        Zoned.from_clock(v, zone)
        if zone and isinstance(v, np.ndarray) and v.dtype.kind == "M"
        else v
        for v in values
    ]


def as_dates(value: Factor, layout: str = "ISO8601") -> Vector:
    """The times that text shows on the clock, whatever offset follows them."""
    bare = [found[1] if (found := _OFFSET.fullmatch(s)) else s for s in value.levels]
    written = pd.Series(bare if layout == "ISO8601" else value.levels, dtype=object)
    stamps = pd.to_datetime(written, format=layout, errors="coerce").dt.tz_localize(None)
    dates = as_keys(read_times(stamps))
    if odd := [value.levels[i] for i in np.flatnonzero(np.isnat(dates) & (value.counts() > 0))]:
        raise DataError(f"{listing(odd)} cannot be read as a date. Write it as 2024-01-31.")
    return value.lookup(dates, np.datetime64("NaT", "us"))


def as_times(value: Factor, zone: tzinfo | None) -> Vector | Zoned:
    """Text as times in a zone, if there is one. Text with an offset is an instant."""
    clock = as_dates(value)
    if zone is None:
        if dated := [level for level in value.used_levels() if _OFFSET.fullmatch(level)]:
            raise DataError(
                f"{listing(dated)} has an offset from UTC, but the times that it meets have no "
                "zone. Leave the offset out, or give them a zone with .dt.tz_localize()."
            )
        return clock
    marked = pd.Series([s if _OFFSET.fullmatch(s) else None for s in value.levels], dtype=object)
    stamps = pd.to_datetime(
        marked.str.replace(r"\s*UTC", "Z", regex=True), format="ISO8601", utc=True, errors="coerce"
    )
    given = value.lookup(as_keys(read_times(stamps)), np.datetime64("NaT", "us"))
    return Zoned(np.where(np.isnat(given), Zoned.from_clock(clock, zone).utc, given), zone)


def as_logical(value: Value, what: str = "this") -> Vector:
    if isinstance(value, np.ndarray) and value.dtype == np.int8:
        return value
    if isinstance(value, Factor):
        raise DataError(
            f"{what} holds {kind_of(value)}, but TRUE or FALSE is needed. "
            f"Compare it with a value, as in {what} == {listing(value.levels[:1])}."
        )
    numbers = as_numbers(as_vector(value, what))
    return logical(numbers != 0, np.isnan(numbers))


def as_vector(value: Value, what: str = "this") -> Vector | Factor | Zoned:
    if not isinstance(value, Columns):
        return value
    if len(value.names) > 1:
        raise DataError(f"{what} has {len(value.names)} columns, but one is needed here.")
    return value.values[:, 0]


def as_text(value: Value) -> Factor:
    """R's as.character."""
    factor = value if isinstance(value, Factor) else as_factor(value)
    return Factor(factor.codes, factor.levels, is_text=True)


def as_factor(value: Value) -> Factor:
    """R's as.factor: a factor is left alone, and other values become sorted levels."""
    value = as_vector(value)
    if isinstance(value, Factor):
        if not value.is_text:
            return value
        levels = collate(value.used_levels())
        return Factor(value.with_levels(levels).codes, tuple(levels))
    if isinstance(value, Zoned):
        codes, instants = pd.factorize(value.utc, sort=True)
        return Factor(codes, ()).relabelled(map(str, replace(value, utc=instants).labels()))
    if value.dtype == np.int8:
        flags = Factor(value.astype(np.intp), LOGICAL_LEVELS)
        return flags.with_levels(flags.used_levels())
    if value.dtype.kind == "i" and len(value) and 0 <= value.min() <= value.max() < _FEW_VALUES:
        present = np.bincount(value) > 0
        codes, distinct = (present.cumsum() - 1)[value], present.nonzero()[0]
    else:
        codes, distinct = pd.factorize(value, sort=True)
    return Factor(codes, ()).relabelled(_labels(distinct))


def _labels(distinct: Vector) -> list[str]:
    if distinct.dtype.kind == "M":
        return list(pd.DatetimeIndex(distinct).astype(str))
    return [str(x) if isinstance(x, int) else _spell_float(x) for x in distinct.tolist()]


def _spell_float(number: float) -> str:
    """As R spells it, except that an identifier held as a float keeps all its digits."""
    label = spell_number(number)
    return f"{number:.0f}" if LONG <= abs(number) < 2**64 and float(label) != number else label


def align_levels(factor: Factor, levels: tuple[str, ...]) -> Factor:
    """Code a factor by known `levels`, and then by any others that occur in it."""
    if factor.levels == levels:
        return factor
    known = set(levels)
    unseen = [level for level in factor.used_levels() if level not in known]
    if unseen:
        spellings = {_whole(level): level for level in levels}
        renamed = {s: spellings[_whole(s)] for s in unseen if _whole(s) in spellings}
        factor = factor.relabelled(renamed.get(level, level) for level in factor.levels)
        unseen = [level for level in unseen if level not in renamed]
    return factor.with_levels((*levels, *unseen))


def _whole(label: str) -> str:
    """One spelling for "1e+05" and "100000", for a day and its midnight, and for an instant."""
    if _INSTANT.fullmatch(label):
        with suppress(ValueError):
            return str(pd.Timestamp(label).tz_convert("UTC"))
    return f"{Decimal(label):f}" if _SCIENTIFIC.fullmatch(label) else _IDLE_ZEROS.sub("", label)


def to_python(value: Value) -> Vector:
    """A plain array for code outside formulas: numbers, booleans, clock times or strings."""
    if isinstance(value, Factor):
        return np.array([*value.levels, None], dtype=object)[value.codes]
    if isinstance(value, Zoned):
        return value.clock
    if isinstance(value, np.ndarray) and (value.dtype.kind == "M" or is_long(value)):
        return value
    if isinstance(value, np.ndarray) and is_logical(value) and not (value < 0).any():
        return value.astype(bool)
    return as_numbers(value)
