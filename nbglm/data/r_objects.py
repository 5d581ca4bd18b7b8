"""The objects in an .rds or .rda file, as values with attributes. No R code is ever run."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from rdata import parser

from nbglm.data.decoding import decode_words
from nbglm.errors import DataError

_Type = parser.RObjectType
_NUMBERS = (_Type.LGL, _Type.INT, _Type.REAL, _Type.CPLX)


@dataclass(frozen=True)
class RValue:
    # An array for a vector, a list for a list, and None for what holds no data.
    data: Any = None
    attributes: dict[str, RValue] = field(default_factory=dict)

    def get(self, attribute: str) -> list[Any]:
        data = self.attributes.get(attribute, RValue()).data
        return data.tolist() if isinstance(data, np.ndarray) else data or []

    def inherits(self, kind: str) -> bool:
        return kind in self.get("class")


def load(name: str, content: bytes, encoding: str | None, notes: list[str]) -> dict[str, RValue]:
    """The objects by name. That of an .rds file has none."""
    expanders = {
        **parser.DEFAULT_ALTREP_MAP,
        b"wrap_list": parser.DEFAULT_ALTREP_MAP[b"wrap_real"],
        b"compact_intseq": _sequence,
        b"deferred_string": _spelt_numbers,
    }
    # rdata warns unless told the right extension. Without its first line, an .rda file is an .rds.
    if first_line := re.match(rb"RD[XAB]\d\r?\n", content):
        content = content[first_line.end() :]
    try:
        with np.errstate(all="ignore"):
            parsed = parser.parse_data(content, altrep_constructor_dict=expanders, extension=".rds")
    except Exception as error:  # It has no error class of its own.
        raise DataError(
            f"{name} is damaged, or holds a kind of R object that cannot be read "
            f"({str(error) or type(error).__name__}). In R, save the data frame with saveRDS()."
        ) from None
    unmarked: list[tuple[Any, int]] = []
    if parsed.object.info.type is _Type.LIST:
        objects = {tag: _value(node, unmarked) for tag, node in _pairs(parsed.object)}
    else:
        objects = {"": _value(parsed.object, unmarked)}
    # Text that R has not marked is in the encoding of the computer that saved it.
    words = list(dict.fromkeys(strings[i] for strings, i in unmarked))
    decoded = decode_words(name, words, encoding, notes, stated=parsed.extra.encoding)
    spelling = dict(zip(words, decoded, strict=True))
    for strings, i in unmarked:
        strings[i] = spelling[strings[i]]
    return objects


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    while node is not None and node.info.type is _Type.LIST:
        symbol = node.tag and (node.tag.referenced_object or node.tag)
        yield symbol.value.value.decode(errors="replace") if symbol else "", node.value[0]
        node = node.value[1]


def _value(node: Any, unmarked: list[tuple[Any, int]]) -> RValue:
    data: Any
    if node.info.type in _NUMBERS:
        data = node.value
    elif node.info.type is _Type.VEC:
        data = [_value(element, unmarked) for element in node.value]
    elif node.info.type is _Type.STR:
        data = np.array([string.value for string in node.value], object)
        for i, string in enumerate(node.value):
            if string.value is None:
                continue
            if string.info.gp & parser.CharFlags.LATIN1:
                data[i] = string.value.decode("cp1252", "replace")  # As R reads its "latin1".
            elif string.info.gp & parser.CharFlags.UTF8 or string.value.isascii():
                data[i] = string.value.decode(errors="replace")
            else:
                unmarked.append((data, i))
    else:
        return RValue()
    return RValue(data, {tag: _value(value, unmarked) for tag, value in _pairs(node.attributes)})


# R stores n:m and as.character(numbers) as recipes. Those of rdata cut a falling sequence short,
# and spell NA as "nan".


def _sequence(state: Any) -> tuple[Any, Any]:
    length, start, step = state.value
    values = (start + step * np.arange(int(length))).astype(np.int32)
    return replace(state.info, type=_Type.INT), values


def _spelt_numbers(state: Any) -> tuple[Any, Any]:
    numbers, penalty = state.value
    info = replace(numbers.info, attributes=False, object=False, gp=0)

    def spell(number: float | None) -> bytes | None:
        if number is None or number != number:
            return None
        rounded = float(f"{number:.15g}")
        fixed = np.format_float_positional(rounded, trim="-")
        short = np.format_float_scientific(rounded, trim="-")
        is_fixed = isinstance(number, int) or len(fixed) <= len(short) + penalty.value[0]
        return (fixed if is_fixed else short).replace("inf", "Inf").encode()

    character = replace(info, type=_Type.CHAR)
    strings = [parser.RObject(character, spell(one), None) for one in numbers.value.tolist()]
    return replace(info, type=_Type.STR), strings
