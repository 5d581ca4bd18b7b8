"""Random terms on the rows of a fit, and on new rows: their columns and their groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats, Ints
from nbglm.formula.bars import Bar
from nbglm.formula.data import Dataset
from nbglm.formula.design import Design
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.values import Factor, Value, align_levels, as_factor

MISSING, NEW = -1, -2


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """A random term's columns `Z` and each row's group. `known` has each factor's own levels."""

    bar: Bar
    design: Design
    Z: Floats
    groups: Factor
    known: tuple[tuple[str, ...], ...]

    @classmethod
    def of(cls, bar: Bar, design: Design, Z: Floats, values: Sequence[Value]) -> RandomTerm:
        factors = [as_factor(value) for value in values]
        return cls(bar, design, Z, _combined(factors), tuple(each.levels for each in factors))

    def with_rows(self, chosen: Ints) -> RandomTerm:
        """Take some rows. Each further copy of a group is a group of its own."""
        codes, levels = self.groups.codes[chosen], self.groups.levels
        copy = pd.Series(chosen).groupby(chosen).cumcount().to_numpy()
        kept, codes = np.unique(copy * len(levels) + codes, return_inverse=True)
        copies, originals = (each.tolist() for each in np.divmod(kept, len(levels)))
        names = [
            levels[i] + f" ({c + 1})" * (c > 0) for c, i in zip(copies, originals, strict=True)
        ]
        return replace(self, Z=self.Z[chosen], groups=Factor(codes, tuple(names)))

    def encode(self, data: Dataset) -> tuple[Floats, Ints, list[str]]:
        """Return new rows' columns and groups (or `MISSING` or `NEW`), and new groups' names."""
        encoded, evaluator = self.design.encode(data), Evaluator(data, memory=self.design.memory)
        Z = np.zeros((len(data), self.Z.shape[1]))
        Z[encoded.complete] = encoded.X.to_array()
        pairs = zip(self.bar.factors, self.known, strict=True)
        groups = _combined(
            [align_levels(as_factor(evaluator.variable(node)), known) for node, known in pairs]
        )
        codes = groups.with_levels(self.groups.levels).codes
        codes = np.where(codes < 0, NEW, codes)
        codes[(groups.codes < 0) | ~encoded.complete] = MISSING
        return Z, codes, [groups.levels[code] for code in np.unique(groups.codes[codes == NEW])]


def _combined(factors: Sequence[Factor]) -> Factor:
    """The combinations that occur, with the first factor changing slowest."""
    joint = factors[0]
    for factor in factors[1:]:
        present, width = (joint.codes >= 0) & (factor.codes >= 0), len(factor.levels)
        codes = np.full(len(present), -1)
        keys = (joint.codes * np.int64(width) + factor.codes)[present]
        kept, codes[present] = np.unique(keys, return_inverse=True)
        names = (
            f"{joint.levels[key // width]}:{_escaped(factor.levels[key % width])}"
            for key in kept.tolist()
        )
        joint = Factor(codes, tuple(names))
    return joint if joint.counts().all() else joint.with_levels(joint.used_levels())


def _escaped(level: str) -> str:
    """Keep "a:b" with "c" apart from "a" with "b:c"."""
    return f"({level})" if ":" in level else level
