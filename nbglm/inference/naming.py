"""What each coefficient is called in a typeset table: its term, its level and its block."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Protocol

import numpy as np

from nbglm.contract import Estimated, Model, meets
from nbglm.core.arrays import Floats, Ints
from nbglm.display.outline import Group, Outline, Place
from nbglm.formula.design import Design, Variable

_DEGREES = ("linear", "quadratic", "cubic")


@dataclass(frozen=True, eq=False)
class Block:
    """Coefficients under one title, such as those of a model's zero part.

    Each name is `prefix` and then the name of a column of `design`, which by default is the
    frame's. Any other name, such as a threshold's, shows as it is.
    """

    title: str
    columns: Ints | Sequence[int]
    prefix: str = ""
    design: Design | None = None


class Blocked(Estimated, Protocol):
    """A model whose coefficients fall into blocks."""

    @property
    def coefficient_blocks(self) -> Sequence[Block]: ...


def outline(model: Model) -> Outline:
    """Return the place of each coefficient that is in a block or is a column of the design."""
    usual = _places(model.frame.design)
    if not meets(model, Blocked):
        return usual
    found = dict(usual)
    for block in model.coefficient_blocks:
        places = usual if block.design is None else _places(block.design)
        for name in model.names[np.asarray(block.columns, dtype=np.intp)]:
            bare = name.removeprefix(block.prefix)
            found[name] = replace(places.get(bare) or Place(bare), block=block.title)
    return found


def shared_outline(outlines: Mapping[str, Outline]) -> tuple[Outline, list[str]]:
    """Join the outlines of named models, with a note on each term that they code differently."""
    codings: dict[str, dict[str, Group]] = {}
    for model, places in outlines.items():
        for place in places.values():
            if place.group:
                codings.setdefault(place.group.name, {})[model] = place.group
    mixed = {term: groups for term, groups in codings.items() if len(set(groups.values())) > 1}
    joined: dict[str, Place] = {}
    shared, block_notes = _shared_blocks(outlines)
    for places in outlines.values():
        for name, own in places.items():
            place = replace(own, block=shared.get(own.block, own.block))
            if place.group and place.group.name in mixed:
                place = Place(name, Group(place.group.name), place.block)
            joined[name] = place if joined.get(name, place) == place else Place(name)
    notes = [
        f"The coding of {term} differs: "
        + "; ".join(f"{_coding_words(group)} in {model}" for model, group in groups.items())
        + "."
        for term, groups in mixed.items()
    ]
    return joined, notes + block_notes


def _shared_blocks(outlines: Mapping[str, Outline]) -> tuple[dict[str, str], list[str]]:
    """Where one name has two meanings, give their blocks a title in common, and a note."""
    blocks: dict[str, dict[str, str]] = {}
    for model, places in outlines.items():
        for name, place in places.items():
            if place.block:
                blocks.setdefault(name, {})[model] = place.block
    titles: dict[str, str] = {}
    notes = []
    for by_model in blocks.values():
        if len(own := dict.fromkeys(by_model.values())) > 1:
            stems = dict.fromkeys(title.partition(":")[0] for title in own)
            titles |= dict.fromkeys(own, ", or ".join(stems))
            listed = "; ".join(f'"{title}" in {model}' for model, title in by_model.items())
            notes.append(f"Some rows do not mean the same in each column: {listed}.")
    return titles, list(dict.fromkeys(notes))


def _coding_words(group: Group) -> str:
    if group.reference is None:
        return group.remark or "no reference level"
    return f"reference level {group.reference}"


def _places(design: Design) -> dict[str, Place]:
    """Two columns may share a name, as a factor a at level "1" does with a1. Those are left out."""
    counts = Counter(design.names)
    pairs = zip(design.names[design.intercept :], _column_places(design), strict=False)
    return {name: place for name, place in pairs if counts[name] == 1}


def _column_places(design: Design) -> Iterator[Place]:
    for number, (term, codings) in enumerate(zip(design.terms, design.codings, strict=True), 1):
        if not term.key <= design.variables.keys():  # the straight part of a backfitted smooth
            yield from (Place(design.names[j]) for j in np.flatnonzero(design.assign == number))
            continue
        variables = [design.variables[node.label] for node in term.variables]
        groups, labels = zip(*map(_read_coding, variables, codings), strict=True)
        group = groups[0]
        if len(groups) > 1:
            remarks = dict.fromkeys(each.remark for each in groups if each.remark)
            group = Group(" × ".join(each.name for each in groups), remark="; ".join(remarks))
        stands_alone = all(v.levels is None and len(v.suffixes) == 1 for v in variables)
        # The first variable runs fastest, as in the model matrix.
        for parts in product(*reversed(labels)):
            yield Place(" × ".join(reversed(parts)), None if stands_alone else group)


def _read_coding(variable: Variable, coding: Floats | None) -> tuple[Group, Sequence[str]]:
    """Say what a variable's columns mean, going by the matrix itself and not by its name."""
    name, levels, contrast = variable.node.label, variable.levels, variable.contrast
    if levels is None or coding is None or contrast is None:
        return Group(name), variable.suffixes if len(variable.suffixes) > 1 else [name]
    ones = coding == 1
    own = ones.argmax(axis=0)
    rest = np.flatnonzero(np.bincount(own, minlength=len(levels)) == 0)
    # Each column picks out a level of its own, and at most one level is left over.
    if len(rest) == len(levels) - len(own) <= 1 and np.array_equal(coding[own], np.eye(len(own))):
        labels = [levels[level] for level in own]
        if not coding[rest].any():
            return Group(name, levels[rest[0]] if len(rest) else None), labels
        if (coding[rest] == -1).all():
            return Group(name, remark="against the mean of its levels"), labels
    if contrast.kind == "poly" and contrast.matrix is None:
        degrees = [*_DEGREES, *(f"degree {k}" for k in range(4, len(levels)))]
        return Group(name, remark="polynomial contrasts"), degrees[: len(own)]
    suffixes = contrast.code(levels, name)[1]
    remark = "Helmert contrasts" if contrast.kind == "helmert" else "contrasts"
    return Group(name, remark=remark), [text or str(k) for k, text in enumerate(suffixes, 1)]
