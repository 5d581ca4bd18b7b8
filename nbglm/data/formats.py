"""The reader for each kind of file, and the options that it takes.

A format's library is imported only when a file needs it.
"""

from __future__ import annotations

import io
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nbglm.data.columns import Conventions
from nbglm.data.decoding import to_utf8
from nbglm.data.delimited import split_fixed, split_text
from nbglm.data.frame import build_frame
from nbglm.data.layout import Header, Layout, find_table
from nbglm.data.shortcut import find_clean_table
from nbglm.data.source import damaged
from nbglm.data.stored import stored_frame
from nbglm.errors import ArgumentError, suggestion

_OF_CELLS = {"decimal", "header", "na_values", "text"}
_OF_CODES = {"encoding", "na_values", "labels"}
_KINDS = {
    "text": ("a text file", {*_OF_CELLS, "sep", "widths", "encoding"}),
    "workbook": ("a workbook", {*_OF_CELLS, "sheet"}),
    "parquet": ("Parquet, which stores its own names and types", set()),
    "r": ("an R file", {*_OF_CODES, "sheet"}),
    "dta": ("a Stata file", _OF_CODES),
    "sav": ("an SPSS file", _OF_CODES),
    "por": ("an SPSS portable file", _OF_CODES - {"encoding"}),
    "sas7bdat": ("a SAS file", _OF_CODES),
    "xport": ("a SAS transport file", _OF_CODES),
}


@dataclass(frozen=True)
class Options:
    given: Conventions
    sep: str | None
    widths: list[int] | None
    encoding: str | None
    header: Header
    sheet: str | int | None
    labels: bool | None


def read(name: str, kind: str, content: bytes, options: Options, notes: list[str]) -> pd.DataFrame:
    _refuse_unused(name, kind, options)
    if kind == "parquet":
        return _parquet(name, content)
    if kind in ("text", "workbook"):
        table = (_text if kind == "text" else _workbook)(name, content, options, notes)
        for column in options.given.text:
            if column not in table.positions:
                hint = suggestion(column, table.positions)
                raise ArgumentError(f'text names "{column}", but {name} has no such column.{hint}')
        return build_frame(table, options.given, notes)
    if kind == "r":
        from nbglm.data.r_tables import read_r

        stored = read_r(name, content, options.sheet, options.encoding, notes)
    else:
        from nbglm.data.packages import read_package

        stored = read_package(name, kind, content, options.encoding, notes)
    return stored_frame(stored, options.given.na_values, options.labels, notes)


def _refuse_unused(name: str, kind: str, options: Options) -> None:
    description, taken = _KINDS[kind]
    values = vars(options.given) | vars(options)
    for option, value in values.items():
        is_set = value != "auto" if option == "header" else value not in (None, [])
        if is_set and option not in {*taken, "given"}:
            raise ArgumentError(f"{name} is {description}, so {option}= does not apply.")


def _text(name: str, content: bytes, options: Options, notes: list[str]) -> Layout:
    content = to_utf8(name, content, options.encoding, notes)
    if options.widths:
        return find_table(name, split_fixed(content, options.widths), options.header, notes)
    if clean := find_clean_table(name, content, options.sep, options.header, options.given):
        return clean
    return find_table(name, split_text(name, content, options.sep, notes), options.header, notes)


def _workbook(name: str, content: bytes, options: Options, notes: list[str]) -> Layout:
    from nbglm.data.workbook import split_workbook

    grid = split_workbook(name, content, options.sheet, notes)
    return find_table(name, grid, options.header, notes)


def _parquet(name: str, content: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        table = pyarrow.parquet.read_table(io.BytesIO(content))
        frame = table.to_pandas()
    except (OSError, ValueError) as error:
        raise damaged(name, error) from None
    # pandas makes doubles of integers with gaps, which would merge long identifiers.
    nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    for column, values in zip(table.column_names, table.columns, strict=True):
        if values.type in nullable and values.null_count and column in frame:
            extremes = pc.min_max(values).as_py().values()
            if any(abs(value or 0) > 2**53 for value in extremes):
                frame[column] = values.to_pandas(types_mapper=nullable.get).array
    return frame
