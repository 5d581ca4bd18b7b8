"""What is displayed for a value that R would print."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nbglm.display.displayed import Result
from nbglm.display.report import Fact, Report
from nbglm.display.table import Kind, frame_table
from nbglm.formula.syntax import Formula, spell_number
from nbglm.formula.values import Factor, is_logical
from nbglm.statements.values import Array, Record, Rich, as_column, spell_labels, spread

_ACROSS = 8  # a longer vector with names runs down the page
_MOST_BARE = 200
_DIGITS = 7


@dataclass(frozen=True, repr=False)
class Text:
    """Lines as R's console has them."""

    text: str

    def __repr__(self) -> str:
        return self.text


def displays(value: Any, code: str = "") -> Iterator[Any]:
    """Yield each thing to display. A table is headed by the `code` that made it."""
    if isinstance(value, Rich):
        yield from displays(value.shown, code)
    elif isinstance(value, Record):
        for i, name in enumerate(value.names):
            yield from displays(value.at(i), f"{code}${name}" if name else f"{code}[[{i + 1}]]")
    elif isinstance(value, pd.DataFrame):
        yield table(spread(value).set_axis(spell_labels(value.index)), code)
    elif isinstance(value, Array):
        yield _of_array(value, code)
    elif value is None or isinstance(value, Formula):
        yield Text("NULL" if value is None else value.label)
    else:
        yield value


def table(
    frame: pd.DataFrame,
    code: str,
    *,
    title: str = "",
    index: bool = True,
    notes: Sequence[str] = (),
) -> Result:
    kinds: dict[str, Kind] = {
        str(name): "p_value" for name in frame if str(name).startswith(("Pr(", "p adj", "p.value"))
    }
    stub, (digits, missing) = str(frame.index.name or ""), (5, "") if title else (_DIGITS, "NA")
    described = frame_table(
        frame, kinds=kinds, digits=digits, index=index, stub=stub, missing=missing
    )
    return Result(Report(title, code=code, tables=[described], notes=notes))


def tabled(frame: pd.DataFrame, code: str, title: str, *notes: str) -> Rich:
    """A result that is shown under a title, and is a data frame in R."""
    return Rich(table(frame, code, title=title, notes=notes), frame)


def lone(value: str, code: str, text: str, detail: str = "") -> Result:
    """One value beneath the code that made it."""
    return Result(Report(code=code, facts=[Fact("", value, detail)], text=text.splitlines()))


def _of_array(array: Array, code: str) -> Any:
    if not len(array):
        return Text(_bare(array, code))
    if len(array.shape) < 2 and array.labels is None:
        text = _bare(array, code)
        return lone(spell(array)[0], code, text) if len(array) == 1 else Text(text)
    is_words = is_logical(array.data)
    column = np.array(array.strings, dtype=object) if is_words else np.asarray(as_column(array))
    if len(array.shape) < 2:
        names = spell_labels(array.labels)
        if len(array) <= _ACROSS:
            return table(pd.DataFrame([column], columns=names), code, index=False)
        return table(pd.DataFrame({"Value": column}, names), code)
    edges = [
        pd.Index(
            [("[{},]", "[,{}]")[axis > 0].format(i + 1) for i in range(size)]
            if names is None
            else spell_labels(names),
            name=getattr(names, "name", None),
        )
        for axis, (names, size) in enumerate(zip(array.names, array.shape, strict=True))
    ]
    cells = column.reshape(array.shape, order="F").reshape(-1, array.shape[-1])
    rows = pd.MultiIndex.from_product(edges[:-1]).map(", ".join)
    heads = [
        ", ".join(str(edge.name) for edge in part if edge.name) for part in (edges[:-1], edges[-1:])
    ]
    frame = pd.DataFrame(
        cells, rows.rename(" \\ ".join(heads).strip() if any(heads) else ""), edges[-1]
    )
    return table(frame, code)


def spell(array: Array) -> list[str]:
    """Each element as R prints it alone, to seven digits."""
    if isinstance(array.data, np.ndarray) and array.data.dtype.kind == "f":
        return [
            "NA" if x != x else spell_number(float(f"{x:.{_DIGITS}g}")) for x in array.data.tolist()
        ]
    return ["NA" if each is None else each for each in array.strings]


def _bare(array: Array, code: str) -> str:
    data = array.data
    words = spell(array.pick(np.arange(min(len(array), _MOST_BARE))))
    if isinstance(data, Factor) and data.is_text:
        words = [
            word if number < 0 else f'"{word}"'
            for word, number in zip(words, data.codes, strict=False)
        ]
    width = max(map(len, words), default=0)
    margin, across = len(str(len(words))) + 2, max(1, 74 // (width + 1))
    lines = [
        " ".join(
            [f"[{i + 1}]".rjust(margin), *(word.rjust(width) for word in words[i : i + across])]
        )
        for i in range(0, len(words), across)
    ] or ["(no values)"]
    if len(array) > _MOST_BARE:
        lines.append(f"... and {len(array) - _MOST_BARE:,} more")
    if isinstance(data, Factor) and not data.is_text:
        lines.append("Levels: " + (" < " if data.ordered else " ").join(data.levels[:_MOST_BARE]))
    return "\n".join([f"> {code}", *lines] if code else lines)
