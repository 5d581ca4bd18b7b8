"""Reading a column of dates, where only one reading fits."""

from __future__ import annotations

from typing import Any

import pandas as pd
import pyarrow as pa

from nbglm.data.grid import all_match

_TIME = r"[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?"
_FORMATS = {
    rf"\d{{4}}-\d\d-\d\d(?:{_TIME})?": ["ISO8601"],
    r"\d{4}/\d\d?/\d\d?": ["%Y/%m/%d"],
    r"\d\d?\.\d\d?\.\d{4}": ["%d.%m.%Y"],
    r"\d\d?/\d\d?/\d{4}": ["%d/%m/%Y", "%m/%d/%Y"],
    r"\d\d?-\d\d?-\d{4}": ["%d-%m-%Y", "%m-%d-%Y"],
    r"\d\d? [A-Za-z]{3} \d{4}": ["%d %b %Y"],
    r"\d\d?-[A-Za-z]{3}-\d{4}": ["%d-%b-%Y"],
    rf"\d\d?/\d\d?/\d\d(?:\d\d)?(?:{_TIME})?|\d\d?-[A-Za-z]{{3}}-\d\d": [],
}


def read_dates(name: str, cells: pa.Array, notes: list[str]) -> Any:
    """The dates, or None if the cells are not dates or might be read in two ways."""
    formats = next((found for shape, found in _FORMATS.items() if all_match(cells, shape)), None)
    if formats is None:
        return None
    text = cells.to_pandas()
    readings = [pd.to_datetime(text, format=layout, errors="coerce") for layout in formats]
    readings = [dates for dates in readings if dates.isna().sum() == cells.null_count]
    if readings and readings[0].equals(readings[-1]):
        return readings[0].to_numpy(copy=True)
    notes.append(
        f'The column "{name}" has dates such as "{cells.drop_null()[0]}", but the order of day, '
        "month and year is unclear, or some do not exist, so it is left as text. Pass "
        f'text="{name}" and convert it with pd.to_datetime(..., format=...).'
    )
    return None
