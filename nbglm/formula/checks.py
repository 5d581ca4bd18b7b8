"""Signs of trouble in the data: gaps, infinities, and text that was meant as something else."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from nbglm._limits import limits
from nbglm.core.arrays import Bools, Ints
from nbglm.errors import DataError, DataWarning
from nbglm.formula.data import Dataset
from nbglm.formula.syntax import Constant, Name, Node, names_in, walk
from nbglm.formula.values import (
    Columns,
    Factor,
    Value,
    as_factor,
    as_keys,
    as_numbers,
    is_missing,
    take,
)
from nbglm.formula.wording import counted, listing

_NUMBER = re.compile(r"\s*[-+−]?[$€£]?\s?(\d[\d,.'\s]*|[.,]\d+)([eE][-+]?\d+)?\s?[%$€£]?\s*")
_PLAIN_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_RANGE = re.compile(r"^[<>≤≥]|\d\s?[-–+]|\d or ")
_GAP_MARKS = frozenset(
    {"", "?", ".", "-", "--", "*", "na", "n/a", "#n/a", "nan", "null", "missing"}
)
# Up to this many whole numbers written as text are taken for the codes of categories.
_MOST_CODES = 12
# Fitting takes time as the cube of the columns, and with more than these it is felt.
_MANY_LEVELS = 500


def missing_rows(values: Mapping[str, Value]) -> tuple[Bools | None, list[str]]:
    """The rows with any gap, if there are some, and the labels that may hold infinities."""
    missing = None
    suspects = []
    with np.errstate(all="ignore"):
        for label, value in values.items():
            array = value.values if isinstance(value, Columns) else as_keys(value)
            if isinstance(value, Factor) or array.dtype == np.int8:
                if array.min(initial=0) >= 0:
                    continue
            elif array.dtype.kind == "f":
                # One pass and no temporary array settle the usual case.
                if math.isfinite(array.sum()):
                    continue
                suspects.append(label)
            elif array.dtype == object:
                suspects.append(label)
            elif array.dtype.kind == "i":
                continue
            if (gaps := is_missing(value)).any():
                missing = gaps if missing is None else missing | gaps
    return missing, suspects


def check_finite(label: str, value: Value, index: pd.Index | None = None) -> None:
    if isinstance(value, Factor) or not (infinite := np.isinf(as_numbers(value))).any():
        return
    rows = np.flatnonzero(infinite.any(axis=1) if infinite.ndim == 2 else infinite)
    where = "" if index is None else f" (index {listing(index[rows].tolist())})"
    cause = " The logarithm of 0 is -Inf." if "log" in label else ""
    raise DataError(
        f"{label} is infinite in {counted(len(rows), 'row')}{where}.{cause} "
        "Change the variable, or leave those rows out."
    )


def no_complete_rows(values: Mapping[str, Value], n_rows: int) -> DataError:
    counts = {label: int(is_missing(value).sum()) for label, value in values.items()}
    worst = sorted((label for label in counts if counts[label]), key=lambda label: -counts[label])
    listed = ", ".join(f"{label} is missing in {counts[label]:,}" for label in worst[:5])
    return DataError(
        f"No row is complete: of {n_rows:,} rows, {listed}. "
        "Leave out the variables with most gaps, or fill them in."
    )


def undefined_warnings(
    nodes: Iterable[Node], values: Mapping[str, Value], data: Dataset, rows: Ints | None
) -> Iterator[DataWarning]:
    """Warn where an expression made gaps that the data did not have, as log(-1) does.

    `values` are those of the `rows` of the data, or of all rows.
    """
    for node in nodes:
        if isinstance(node, Name) or not (made := is_missing(values[node.label])).any():
            continue
        names = [name for name in names_in(node) if name in data]
        asked_for = any(isinstance(p, Constant) and p.text.startswith("NA") for p in walk(node))
        if asked_for or not names:
            continue
        columns = [data.column(n) if rows is None else take(data.column(n), rows) for n in names]
        for column in columns:
            made = made & ~is_missing(column)
        if count := int(made.sum()):
            examples = as_factor(take(columns[0], np.flatnonzero(made)[:1000])).used_levels()
            shown = listing(examples, quoted=isinstance(columns[0], Factor))
            yield DataWarning(
                f"{node.label} has no value in {counted(count, 'row')}, where {names[0]} "
                f"is {shown}. Those rows count as missing."
            )


def identifier_warnings(node: Name, factor: Factor, *, is_fitted: bool) -> Iterator[DataWarning]:
    """Name a column that a "." sweeps in, if it has a level for nearly every row, or very many.

    With both, the fit would be slow as well as useless, and is refused.
    """
    count, n_rows = np.count_nonzero(factor.counts()), len(factor)
    is_unique, is_slow = count > max(0.75 * n_rows, 5), count > _MANY_LEVELS
    if not (is_unique or is_slow) or count - 1 > limits.columns:  # the limit names it too
        return
    message = (
        f'The "." takes in the column "{node.name}", which looks like an identifier: it has '
        f"{count:,} different values in {n_rows:,} rows, and each gets a column. Leave it out with "
        f'". - {node.label}", or write ". + {node.label}" if it is meant.'
    )
    if is_unique and is_slow and is_fitted:
        raise DataError(message)
    yield DataWarning(message)


def text_warnings(name: str, factor: Factor) -> Iterator[DataWarning]:
    """Warn of a column used as categories that looks as if it was read or typed wrongly."""
    levels = factor.used_levels()
    if factor.is_text and (detail := _numbers_as_text(factor, levels)):
        yield DataWarning(
            f'The column "{name}" looks numeric but is stored as text, so it is used as a factor '
            f"with {len(levels):,} levels. {detail} If categories are meant, wrap it in factor()."
        )
        return
    spellings: dict[str, list[str]] = {}
    for level in levels:
        spellings.setdefault(_plain_spelling(level), []).append(level)
    if alike := [listing(group) for group in spellings.values() if len(group) > 1]:
        yield DataWarning(
            f'The column "{name}" has levels that differ only by case, padding or punctuation, '
            f"and count as different: {'; '.join(alike[:5])}{'; ...' if alike[5:] else ''}. If "
            "they are the same, tidy them, as with .str.strip().str.lower(); if not, wrap the "
            "column in factor()."
        )


def _plain_spelling(level: str) -> str:
    words = unicodedata.normalize("NFKC", level).replace("’", "'").casefold().split()
    return " ".join(words).rstrip(".")


def _numbers_as_text(factor: Factor, levels: list[str]) -> str:
    """What keeps the text from being numbers, if that is what it seems to be."""
    numeric = [level for level in levels if _NUMBER.fullmatch(level)]
    if len(numeric) < 2:
        return ""
    words = [level for level in levels if not _NUMBER.fullmatch(level)]
    others = [word for word in words if word.strip().casefold() not in _GAP_MARKS]
    if len(others) > len(numeric) / 2:
        return ""
    if len(numeric) <= _MOST_CODES and all(level.strip().isdecimal() for level in numeric):
        # Codes such as "1", "2", "3+" are categories, unless the odd ones are gaps or slips.
        counts = dict(zip(factor.levels, factor.counts().tolist(), strict=True))
        if len(others) == len(words) and not any(
            counts[word] == 1 and not _RANGE.search(word) for word in others
        ):
            return ""
    if words:
        return (
            f"These values are not numbers: {listing(words)}. Correct them, or make them "
            'missing with pd.to_numeric(column, errors="coerce").'
        )
    if marked := [level for level in numeric if not _PLAIN_NUMBER.fullmatch(level)]:
        return (
            f"Values such as {listing(marked[:3])} have a decimal comma or other marks; "
            "read_table() reads those as numbers."
        )
    return f"Its values, such as {listing(numeric[:3])}, convert with pd.to_numeric()."
