"""How a factor's levels become columns: treatment, sum, Helmert, polynomial, or a given matrix."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arguments import floats_or_empty
from nbglm.core.arrays import Floats
from nbglm.core.bases import orthonormal_polynomials
from nbglm.errors import ArgumentError, ArgumentTypeError, choose, suggestion
from nbglm.formula.data import Dataset, from_python
from nbglm.formula.parser import parse_expression
from nbglm.formula.syntax import Name, names_in
from nbglm.formula.terms import Terms
from nbglm.formula.values import as_text
from nbglm.formula.wording import listing

CONTRASTS = ("treatment", "sum", "helmert", "poly", "sas")
_MOST_POLYNOMIAL_LEVELS = 95  # as in R


@dataclass(frozen=True, eq=False)
class Contrast:
    """A rule for coding levels.

    `count` keeps the first few columns. Treatment contrasts leave out the level at position `base`,
    counted from 1, and name their columns by position if `numbered`.
    """

    kind: str
    matrix: Floats | None = None
    names: tuple[str, ...] | None = None
    row_labels: tuple[str, ...] | None = None
    count: float | None = None
    base: float = 1
    numbered: bool = False

    def code(self, levels: tuple[str, ...], label: str) -> tuple[Floats, tuple[str, ...]]:
        """The levels × columns matrix, and what each column adds to the variable's name."""
        if len(levels) < 2:
            raise ArgumentError(f"Contrasts need two or more levels, but {label} has fewer.")
        if self.count is not None and self.count not in range(1, len(levels)):
            raise ArgumentError(f"{label} can have from 1 to {len(levels) - 1} contrasts.")
        if self.matrix is None:
            matrix, names = self._standard(levels, label)
        else:
            matrix, names = self._given(self.matrix, levels, label)
        keep = slice(None if self.count is None else int(self.count))
        return matrix[:, keep], (names or tuple(map(str, range(1, len(levels)))))[keep]

    def _standard(self, levels: tuple[str, ...], label: str) -> tuple[Floats, tuple[str, ...]]:
        n = len(levels)
        if self.kind == "poly":
            if n > _MOST_POLYNOMIAL_LEVELS:
                raise ArgumentError(
                    f"{label} has {n} ordered levels, too many for polynomial contrasts. "
                    "Use it as a number, or give it treatment contrasts."
                )
            names = (".L", ".Q", ".C", *(f"^{k}" for k in range(4, n)))[: n - 1]
            return orthonormal_polynomials(np.arange(float(n)), n - 1)[0], names
        if self.kind == "helmert":
            return np.eye(n, n - 1, -1) * np.arange(1, n) - np.tri(n - 1, n).T, ()
        if self.kind == "sum":
            matrix = np.eye(n, n - 1)
            matrix[-1] = -1
            return matrix, ()
        if self.base not in range(1, n + 1):
            raise ArgumentError(f"The base level of {label} must be a position from 1 to {n}.")
        base = n - 1 if self.kind == "sas" else int(self.base) - 1
        matrix, columns = np.zeros((n, n - 1)), np.arange(n - 1)
        matrix[columns + (columns >= base), columns] = 1
        levels = tuple(map(str, range(1, n + 1))) if self.numbered else levels
        return matrix, levels[:base] + levels[base + 1 :]

    def _given(
        self, matrix: Floats, levels: tuple[str, ...], label: str
    ) -> tuple[Floats, tuple[str, ...]]:
        n = len(levels)
        if len(matrix) != n or not matrix.size or not np.isfinite(matrix).all():
            raise ArgumentError(
                f"The contrasts of {label} need one row of finite numbers for each of its {n} "
                f"levels ({listing(levels)}), but are {len(matrix)} × {matrix.shape[1]}."
            )
        if self.row_labels is not None:
            if set(self.row_labels) != set(levels):
                raise ArgumentError(
                    f"The contrasts of {label} have rows {listing(self.row_labels)}, "
                    f"but its levels are {listing(levels)}."
                )
            matrix = matrix[[self.row_labels.index(level) for level in levels]]
        given = matrix.shape[1]
        if given >= (self.count or n - 1):
            return matrix[:, : n - 1], (self.names or ())[: n - 1]
        # Like R, fill up with contrasts orthogonal to the constant and to those given.
        spanned = np.column_stack([np.ones(n), matrix])
        if np.linalg.matrix_rank(spanned) <= given:
            raise ArgumentError(f"The contrasts of {label} are constant or linearly dependent.")
        rest = np.linalg.qr(spanned, mode="complete")[0][:, given + 1 :]
        names = self.names + ("",) * rest.shape[1] if self.names else ()
        return np.column_stack([matrix, rest]), names


def named_contrast(name: str) -> Contrast:
    return Contrast(choose("The contrast", name.removeprefix("contr."), CONTRASTS))


def read_contrasts(
    contrasts: Mapping[str, Any] | None, terms: Terms, data: Dataset
) -> dict[str, Contrast]:
    """The `contrasts` argument by label. It may name factors that an update has dropped."""
    if contrasts is None:
        return {}
    if not isinstance(contrasts, Mapping):
        raise ArgumentTypeError('contrasts must be a dict by factor, such as {"group": "sum"}.')
    labels = [node.label for node in terms.variables]
    found = {}
    for key, given in contrasts.items():
        name = str(key)
        node = Name(name) if name in data or not {"(", "`"} & set(name) else parse_expression(name)
        if node.label not in labels:
            wrapped = [v.label for v in terms.variables if name in names_in(v)]
            if wrapped or not any(column in data for column in names_in(node)):
                hint = f' Did you mean "{wrapped[0]}"?' if wrapped else suggestion(name, labels)
                raise ArgumentError(f'contrasts names "{name}", which the formula lacks.{hint}')
        found[node.label] = _as_contrast(given, node.label)
    return found


def _as_contrast(given: Any, label: str) -> Contrast:
    if isinstance(given, str):
        return named_contrast(given)
    given = given.to_frame() if isinstance(given, pd.Series) else given
    matrix = floats_or_empty(given).copy()
    if matrix.ndim not in (1, 2) or not matrix.size:
        raise ArgumentError(
            f'The contrasts of {label} must be a name such as "sum", or a matrix of numbers '
            "with one row for each level."
        )
    names = rows = None
    if isinstance(given, pd.DataFrame):
        if not isinstance(given.columns, pd.RangeIndex):
            names = tuple(map(str, given.columns))
        if not isinstance(given.index, pd.RangeIndex):
            labels = as_text(from_python(given.index, "The contrasts' index"))
            rows = tuple(labels.levels[code] for code in labels.codes)
    return Contrast("matrix", matrix.reshape(len(matrix), -1), names, rows)
