"""Stata, SPSS and SAS files, through ReadStat."""

from __future__ import annotations

import io
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from nbglm.data.decoding import decode_words
from nbglm.data.source import damaged
from nbglm.data.stored import DAY, Stored, Variable, instants

_SAS_CLOCKS = {
    r"DATETIME|DATEAMPM|DT(DATE|MONYY|YEAR)|(E|B|IS)8601D[NTXZ]": (1.0, "1960-01-01"),
    r"(NL)?DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ)[BCDNPS]?|(WEEK|WORD)DAT[EX]|MONYY|YYMON"
    r"|JULIAN|(E|B|IS)8601DA": (DAY, "1960-01-01"),
}
_SPSS_CLOCKS = {r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR": (1.0, "1582-10-14")}
# A time is a number with a display format. For each: the seconds in a unit, and the origin.
_CLOCKS: dict[str, dict[str, tuple[float, str]]] = {
    "dta": {r"%-?t?d.*": (DAY, "1960-01-01"), r"%-?tc.*": (1e-3, "1960-01-01")},
    "sav": _SPSS_CLOCKS,
    "por": _SPSS_CLOCKS,
    "sas7bdat": _SAS_CLOCKS,
    "xport": _SAS_CLOCKS,
}


def read_package(
    name: str, kind: str, content: bytes, encoding: str | None, notes: list[str]
) -> Stored:
    if kind == "dta" and content[0] in range(102, 110):
        return Stored(_decoded(name, _early_stata(name, content, notes), encoding, notes))
    is_unicode_stata = re.match(rb"<stata_dta><header><release>1(1[89]|2)", content)
    states_encoding = kind in ("sav", "sas7bdat") or is_unicode_stata
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "data"
        file.write_bytes(content)
        if kind == "por" or (states_encoding and encoding is None):
            try:
                return Stored(_read(kind, file))
            except Exception as error:  # Its classes of error differ between versions.
                if kind == "por":
                    raise damaged(name, error) from None
        try:
            # Latin-1 keeps every byte, to be decoded below.
            variables = _read(kind, file, encoding="ISO-8859-1")
        except Exception as error:
            raise damaged(name, error) from None
    return Stored(_decoded(name, variables, encoding, notes))


def _read(kind: str, file: Path, **options: Any) -> list[Variable]:
    if kind == "sav":
        options["user_missing"] = True  # Only then are the missing codes reported.
    read = getattr(pyreadstat, f"read_{kind}")
    frame, about = read(str(file), disable_datetime_conversion=True, **options)
    variables = []
    for name, values in frame.items():
        storage = about.readstat_variable_types[name]
        missing = [(span["lo"], span["hi"]) for span in about.missing_ranges.get(name, ())]
        if storage == "string":
            values = values.mask(values == "")
        else:
            values = pd.to_numeric(values)
            values = values.astype(np.float32) if storage == "float" else values
            shown_as = about.original_variable_types.get(name) or ""
            for formats, (unit, origin) in _CLOCKS[kind].items():
                if re.fullmatch(rf"(?i)(?:{formats})[\d.]*", shown_as):
                    for low, high in missing:
                        values = values.mask(values.between(low, high))
                    values = pd.Series(instants(values.to_numpy(float) * unit, origin))
        description = about.column_names_to_labels.get(name)
        labels = about.variable_value_labels.get(name, {})
        variables.append(Variable(name, values, description, labels, missing))
    return variables


def _decoded(
    name: str, variables: list[Variable], encoding: str | None, notes: list[str]
) -> list[Variable]:
    found: list[Any] = []
    for one in variables:
        found += [one.name, one.description, *one.labels, *one.labels.values()]
        found += list(one.values.unique()) if one.values.dtype.kind == "O" else []
    words = [word for word in dict.fromkeys(found) if isinstance(word, str) and not word.isascii()]
    if not words:
        return variables
    decoded = decode_words(name, [word.encode("latin-1") for word in words], encoding, notes)
    spelling = dict(zip(words, decoded, strict=True))

    def spell(value: Any) -> Any:
        return spelling.get(value, value)

    return [
        Variable(
            spell(one.name),
            one.values.map(spell) if one.values.dtype.kind == "O" else one.values,
            spell(one.description),
            {spell(code): spell(label) for code, label in one.labels.items()},
            [(spell(low), spell(high)) for low, high in one.missing],
        )
        for one in variables
    ]


def _early_stata(name: str, content: bytes, notes: list[str]) -> list[Variable]:
    """Up to Stata 6, pandas reads files that ReadStat does not. It takes their text as Latin-1."""
    try:
        with pd.read_stata(io.BytesIO(content), convert_categoricals=False, iterator=True) as file:
            frame = file.read()
            descriptions, label_sets = file.variable_labels(), file.value_labels()
            wanted = file._lbllist
    except Exception as error:  # It has no error class of its own.
        raise damaged(name, error) from None
    if any(wanted) and not label_sets and pd.__version__.startswith("2."):
        notes.append("The codes were kept, since the value labels of Stata 6 need pandas 3.")
    labels = [label_sets.get(label_set, {}) for label_set in wanted]
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("integer"), np.int64))
    return [
        Variable(column, values.mask(values == ""), descriptions.get(column), known)
        for (column, values), known in zip(frame.items(), labels, strict=True)
    ]
