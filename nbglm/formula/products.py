"""The columns of one term: products of numeric columns and of factors, which stay as codes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nbglm._limits import check_limit
from nbglm.core.arrays import Floats, Ints
from nbglm.core.matrix import Coded, Part
from nbglm.formula.checks import check_finite


def multiply(parts: Sequence[Part], label: str) -> list[Part]:
    """Every product of one column from each part, the first part varying fastest as in R."""
    if len(parts) == 1:
        return list(parts)
    factors = [part for part in parts if isinstance(part, Coded)]
    matrices = [p if p.ndim == 2 else p[:, None] for p in parts if not isinstance(p, Coded)]
    if not matrices:
        return [_cross(factors, label)]
    scales = _numeric_products(matrices, label)
    if not factors:
        return list(scales)
    crossed = _cross(factors, label)
    # Each column is a column of the crossed coding times a numeric product.
    of_coding = _column_numbers(parts, coded=True)
    of_scale = _column_numbers(parts, coded=False)
    runs = np.split(np.arange(len(of_scale)), np.flatnonzero(np.diff(of_scale)) + 1)
    return [
        Coded(crossed.codes, crossed.coding[:, of_coding[run]], scales[of_scale[run[0]]])
        for run in runs
    ]


def _column_numbers(parts: Sequence[Part], *, coded: bool) -> Ints:
    """For each column of the whole product, its place in the product of one kind of part."""
    numbers, stride = np.zeros(1, dtype=np.intp), 1
    for part in parts:
        width = part.coding.shape[1] if isinstance(part, Coded) else math.prod(part.shape[1:])
        counts = isinstance(part, Coded) == coded
        numbers = np.add.outer(np.arange(width) * stride * counts, numbers).ravel()
        stride *= width if counts else 1
    return numbers


def _numeric_products(matrices: list[Floats], label: str) -> list[Floats]:
    products = list(matrices[0].T)
    if len(matrices) > 1:
        cells = len(matrices[0]) * math.prod(matrix.shape[1] for matrix in matrices)
        check_limit("cells", cells, f"{label} needs {cells:,} numbers")
        with np.errstate(over="ignore", invalid="ignore"):
            for matrix in matrices[1:]:
                products = [product * x for x in matrix.T for product in products]
        for product in products:
            check_finite(label, product)
    return products


def _cross(factors: list[Coded], label: str) -> Coded:
    """Combined codes, and the rows of the codings' Kronecker product that they can need."""
    codes, coding = factors[0].codes, factors[0].coding
    for other in factors[1:]:
        size = len(coding)
        codes, cells = other.codes * size + codes, np.arange(size * len(other.coding))
        if len(cells) > len(codes):
            codes, cells = pd.factorize(codes) if len(codes) else (codes, cells[:1])
        numbers = len(cells) * coding.shape[1] * other.coding.shape[1]
        check_limit("cells", numbers, f"The coding of {label} needs {numbers:,} numbers")
        coding = other.coding[cells // size, :, None] * coding[cells % size, None, :]
        coding = coding.reshape(len(cells), -1)
    return Coded(codes, coding)
