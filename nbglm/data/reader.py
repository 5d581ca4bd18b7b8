"""`read_table`: a data frame from a file, however it was saved."""

from __future__ import annotations

import io
import numbers
import os
from collections.abc import Iterable
from typing import IO, Any, Literal

import pandas as pd

from nbglm.errors import ArgumentError, ArgumentTypeError, DataWarning, warn

__all__ = ["read_table"]

_MOST_WARNINGS = 10


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    header: int | Literal["auto"] | None = "auto",
    sheet: str | int | None = None,
    na_values: str | float | Iterable[str | float] = (),
    text: str | Iterable[str] = (),
    widths: Iterable[int] | None = None,
    labels: bool | None = None,
) -> pd.DataFrame:
    """Read a table from text, a workbook, Parquet, or a file of R, Stata, SPSS or SAS.

    The format, encoding, separator, header and decimal mark are found from the contents. Where
    the file leaves one in doubt, a `DataWarning` or `DataError` names the argument that settles it.

    Parameters
    ----------
    path : str, path or open file
        A file, which may be compressed, or an http(s) address.
    sep : str, optional
        The character between values. ``" "`` stands for any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark. The other one may then group thousands.
    encoding : str, optional
        Such as ``"cp1252"``.
    header : int, "auto" or None
        The line that holds the names, counted from 1 as an editor does. With None there is no
        such line, and the columns are V1, V2 and so on.
    sheet : str or int, optional
        A workbook's sheet or an R file's object, by name or by number from 1.
    na_values : str, number or list of them
        Values that mean missing, besides the usual spellings.
    text : str or list of str
        Columns to keep as text. Only empty cells and `na_values` are missing in them.
    widths : list of int, optional
        The characters in each column of a fixed-width file. A negative width is skipped.
    labels : bool, optional
        Whether codes with value labels become factors. By default they do if every code in the
        column has a label.

    Returns
    -------
    pandas.DataFrame
        Row names, as R writes them, become the index. Any descriptions of the variables are
        in ``attrs["labels"]``.

    Examples
    --------
    >>> import io
    >>> read_table(io.StringIO("Trial 7\\n\\ndrug;dose\\nNone;0,5\\nA;1.200,0\\nB;NA\\n"))
       drug    dose
    0  None     0.5
    1     A  1200.0
    2     B     NaN
    """
    # These bring in urllib and Arrow's kernels, which `import nbglm` can do without.
    from nbglm.data import columns, formats, source

    sep = _check_options(sep, decimal, encoding, header, sheet)
    widths = None if widths is None else _check_widths(widths, sep)
    if labels not in (None, True, False):
        raise ArgumentTypeError(f"labels must be True, False or None, not {labels!r}.")
    given = columns.Conventions(decimal, _words("na_values", na_values), _words("text", text))
    name, content = source.fetch(path)
    kind, content = source.unpack(name, content)
    if isinstance(path, io.TextIOBase):
        encoding = None  # Python has decoded it already.
    notes: list[str] = []
    options = formats.Options(given, sep, widths, encoding, header, sheet, labels)
    result = formats.read(name, kind, content, options, notes)
    if len(notes) > _MOST_WARNINGS + 1:
        notes[_MOST_WARNINGS:] = [f"{len(notes) - _MOST_WARNINGS:,} more warnings are not shown."]
    for note in notes:
        warn(DataWarning(note if name == source.UNNAMED else f"{name}: {note}"))
    return result


def _check_options(sep: Any, decimal: Any, encoding: Any, header: Any, sheet: Any) -> str | None:
    """Refuse options that make no sense, and return the separator as one character."""
    if decimal not in (None, ".", ","):
        raise ArgumentError(f'decimal must be "." or ",", not {decimal!r}.')
    if not isinstance(encoding, str | None):
        raise ArgumentTypeError(f'encoding must be a name such as "cp1252", not {encoding!r}.')
    if not isinstance(sheet, str | numbers.Integral | None):
        raise ArgumentTypeError(f"sheet must be one name or number, not {sheet!r}.")
    is_line = isinstance(header, numbers.Integral) and int(header) > 0
    if not (is_line or header is False or header in ("auto", None)):
        raise ArgumentError(
            f"header must be the line of the names, counted from 1, or None if there is none; "
            f"not {header!r}."
        )
    # R's and pandas' ways to ask for white space, and a tab typed in a raw string.
    sep = {"": " ", r"\s+": " ", r"\t": "\t"}.get(sep, sep) if isinstance(sep, str) else sep
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
        raise ArgumentError(f'sep must be one character, such as "," or "\\t", not {sep!r}.')
    return sep


def _check_widths(widths: Any, sep: str | None) -> list[int]:
    if sep is not None:
        raise ArgumentError("A file is split either at sep= or by widths=. Pass only one.")
    given: list[Any] = list(widths) if pd.api.types.is_list_like(widths) else []
    if not all(isinstance(one, numbers.Integral) for one in given) or max(given, default=0) < 1:
        raise ArgumentError(f"widths must be whole numbers, such as [5, -1, 12], not {widths!r}.")
    return [int(width) for width in given]


def _words(argument: str, given: Any) -> list[str]:
    values = list(given) if pd.api.types.is_list_like(given) else [] if given is None else [given]
    if isinstance(given, dict | bool) or not all(
        isinstance(one, str | numbers.Real) for one in values
    ):
        raise ArgumentTypeError(f"{argument} must be a string or a list of them, not {given!r}.")
    return [str(value).strip() for value in values]
