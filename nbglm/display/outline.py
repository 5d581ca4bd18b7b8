"""Rows set under headings, as a factor's levels are under its name."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias


@dataclass(frozen=True)
class Group:
    """A heading over rows. `reference` is the level that they are measured from, if any is."""

    name: str
    reference: str | None = None
    remark: str = ""


@dataclass(frozen=True)
class Place:
    """What a row is called within its `group`, and the `block` of the table that holds them."""

    label: str
    group: Group | None = None
    block: str = ""


Outline: TypeAlias = Mapping[str, Place]
"""Places by row label. A label that is not here stands by itself."""


@dataclass(frozen=True)
class Entry:
    """One line down the side of a table.

    A "term" or a "level" shows the one row in `rows`. The others have no figures of their own, and
    their `rows` are those that they head.
    """

    kind: Literal["block", "group", "reference", "level", "term"]
    label: str
    rows: Sequence[int]
    remark: str = ""

    @property
    def row(self) -> int | None:
        return self.rows[0] if self.kind in ("term", "level") else None

    @property
    def is_indented(self) -> bool:
        return self.kind in ("reference", "level")


def entries(labels: Sequence[str], outline: Outline) -> Iterator[Entry]:
    """Lay out rows in their order, but for gathering each block and group at its first row."""
    places = [outline.get(label) or Place(label) for label in labels]
    blocks: dict[str, dict[Group | int, list[int]]] = {}
    for row, place in enumerate(places):
        blocks.setdefault(place.block, {}).setdefault(place.group or row, []).append(row)
    # Rows of no block come first, where they cannot pass for the end of one.
    for block, groups in sorted(blocks.items(), key=lambda item: bool(item[0])):
        if block:
            yield Entry("block", block, [row for rows in groups.values() for row in rows])
        for group, rows in groups.items():
            if not isinstance(group, Group):
                yield Entry("term", places[group].label, rows)
                continue
            yield Entry("group", group.name, rows, group.remark)
            if group.reference is not None:
                yield Entry("reference", group.reference, rows)
            yield from (Entry("level", places[row].label, [row]) for row in rows)
