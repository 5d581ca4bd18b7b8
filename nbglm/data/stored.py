"""Columns as statistical packages store them: typed, with labels for their codes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats
from nbglm.data.columns import numeric_codes
from nbglm.data.layout import unique_names
from nbglm.formula.wording import listing

DAY = 86_400  # Seconds.


@dataclass(frozen=True)
class Variable:
    name: str
    values: Any  # An array, in NumPy or pandas.
    description: str | None = None
    labels: Mapping[Any, str] = field(default_factory=dict)
    missing: Sequence[tuple[Any, Any]] = ()  # The ranges of codes that are declared missing.


@dataclass(frozen=True)
class Stored:
    variables: list[Variable]
    row_names: Any = None


def stored_frame(
    stored: Stored, na_values: Collection[str], labels: bool | None, notes: list[str]
) -> pd.DataFrame:
    names = unique_names([variable.name for variable in stored.variables], notes)
    gaps = [*na_values, *numeric_codes(na_values)]
    columns, partly_labelled = {}, {}
    for name, variable in zip(names, stored.variables, strict=True):
        values, known = _without_missing(variable, gaps)
        if known and labels is not False:
            seen = set(values.dropna().unique())
            if labels or (seen and seen <= known.keys()):
                values = _factor(name, values, seen, known, notes)
            elif used := seen & known.keys():
                partly_labelled[name] = f'{_spell(max(used))} is "{known[max(used)]}"'
        columns[name] = values
    if partly_labelled:
        name, example = next(iter(partly_labelled.items()))
        notes.append(
            f"Only some values of {listing(list(partly_labelled))} have labels, so the codes were "
            f'kept: in "{name}", {example}. Pass na_values= for codes that mean missing, '
            "labels=True for factors, or labels=False for codes throughout."
        )
    frame = pd.DataFrame(columns)
    if stored.row_names is not None:
        frame.index = pd.Index(stored.row_names)
    described = zip(names, stored.variables, strict=True)
    if descriptions := {name: one.description for name, one in described if one.description}:
        frame.attrs["labels"] = descriptions
    return frame


def _without_missing(variable: Variable, gaps: list[Any]) -> tuple[pd.Series, dict[Any, str]]:
    """The values and their labels, less the codes that the file or the caller calls missing."""
    values = pd.Series(variable.values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_categories(values.cat.categories.intersection(gaps)), {}
    if values.dtype.kind in "bM":
        return values, {}
    gaps = gaps + [code for code, label in variable.labels.items() if label in gaps]
    is_gap = values.isin(gaps) if gaps else pd.Series(False, values.index)
    for low, high in variable.missing:
        is_gap |= values == low if low == high else values.between(low, high)
    if is_gap.any():
        is_long = values.dtype.kind == "i" and max(values.max(), -int(values.min())) > 2**53
        values = (values.astype("Int64") if is_long else values).mask(is_gap)
    # Stata also labels its missing values, .a to .z.
    holds_numbers = values.dtype.kind in "iuf"
    return values, {
        code: label
        for code, label in variable.labels.items()
        if isinstance(code, str) != holds_numbers
        and not (pd.isna(code) or code in gaps)
        and not any(low <= code <= high for low, high in variable.missing)
    }


def _factor(
    name: str, values: pd.Series, seen: set[Any], known: Mapping[Any, str], notes: list[str]
) -> Any:
    """A level for each code, in the order of the codes."""
    levels = {code: known.get(code) or _spell(code) for code in sorted({*known, *seen})}
    counts = Counter(levels.values())
    levels = {code: level for code, level in levels.items() if code in seen or counts[level] == 1}
    if shared := [level for level, count in Counter(levels.values()).items() if count > 1]:
        notes.append(
            f'In the column "{name}", several codes have the label {listing(shared)}. They are '
            "kept apart, with the code in brackets."
        )
    spelt = [f"{one} ({_spell(code)})" if one in shared else one for code, one in levels.items()]
    return pd.Categorical.from_codes(pd.Index(list(levels)).get_indexer(values), spelt)


def _spell(code: Any) -> str:
    return str(code) if isinstance(code, str) else str(code).removesuffix(".0")


def instants(seconds: Floats, origin: str) -> Any:
    """Times counted from an origin, in microseconds, whose range holds any historical date."""
    is_known = np.abs(seconds) < 2.0**62 / 1e6
    whole, fraction = np.divmod(np.where(is_known, seconds, 0), 1)
    steps = whole.astype(np.int64) * 10**6 + np.round(fraction * 1e6).astype(np.int64)
    times = np.datetime64(origin, "us") + steps.astype("timedelta64[us]")
    times[~is_known] = np.datetime64("NaT", "us")
    return times
