"""Splines, polynomials and scaling. Each is chosen at the fit and reused on new data."""

from __future__ import annotations

from dataclasses import dataclass
from math import comb

import numpy as np

from nbglm._limits import check_limit
from nbglm.core.arrays import Floats
from nbglm.core.bases import BasisFunctions, choose_polynomial, choose_spline
from nbglm.errors import DataError
from nbglm.formula.calls import Arguments, function
from nbglm.formula.syntax import Node
from nbglm.formula.values import Columns, Value, as_numbers, is_logical


@dataclass(frozen=True)
class FittedBasis:
    """The basis functions that a call such as ns(x, 3) chose, and the expression they take."""

    label: str
    argument: Node
    functions: BasisFunctions


def _spline(call: Arguments) -> Value:
    x = call.vector("x")

    def choose() -> FittedBasis:
        spline = choose_spline(
            x,
            natural=call.name == "ns",
            df=call.number("df", None),
            knots=call.vector("knots") if "knots" in call else None,
            boundary_knots=call.vector("Boundary.knots") if "Boundary.knots" in call else None,
            degree=call.number("degree", 3),
            intercept=call.flag("intercept"),
        )
        return FittedBasis(call.call.label, call.node("x"), spline)

    return Columns.numbered(call.remember(choose).functions(x))


function("ns", "x df knots intercept Boundary.knots")(_spline)
function("bs", "x df knots degree intercept Boundary.knots")(_spline)


@function("poly polym", "... degree raw simple x")
def _polynomial(call: Arguments) -> Value:
    if "x" in call:
        call.dots.insert(0, call.nodes["x"])
        call.dot_names.insert(0, "")
    # R takes a lone constant after x as the degree, whatever it is named: poly(x, deg = 2).
    if len(call.dots) == 2 and "degree" not in call and not call.scope.varies(call.dots[1]):
        call.nodes["degree"] = call.dots.pop()
        call.dot_names.pop()
    nodes = call.unnamed_dots()
    values = call.scope.together(nodes)
    if len({len(value) for value in values}) > 1:
        raise DataError("with several variables, name the degree: poly(x, z, degree = 2).")
    matrices = [as_numbers(value, node.label) for value, node in zip(values, nodes, strict=True)]
    columns = list(np.column_stack(matrices).T)

    def choose() -> FittedBasis | list[BasisFunctions]:
        degree, raw = call.number("degree", 1), call.flag("raw")
        chosen: list[BasisFunctions] = [choose_polynomial(x, degree, raw=raw) for x in columns]
        return FittedBasis(call.call.label, nodes[0], chosen[0]) if len(chosen) == 1 else chosen

    chosen = call.remember(choose)
    if isinstance(chosen, FittedBasis):
        return Columns.numbered(chosen.functions(columns[0]))
    return _products(chosen, columns)


def _products(bases: list[BasisFunctions], columns: list[Floats]) -> Columns:
    """The products of total degree at most the bases' own, the first variable varying fastest."""
    degree = bases[0].degree
    count = comb(degree + len(bases), degree) - 1
    check_limit("columns", count, f"This polynomial would have {count:,} columns")
    check_limit(
        "cells", count * len(columns[0]), f"It would hold {count * len(columns[0]):,} numbers"
    )
    powers: list[tuple[int, ...]] = [()]
    for _ in bases:
        powers = [(*low, k) for k in range(degree + 1) for low in powers if sum(low) + k <= degree]
    values = np.ones((len(columns[0]), count))
    for basis, x, degrees in zip(bases, columns, np.transpose(powers[1:]), strict=True):
        values *= np.column_stack([np.ones(len(x)), basis(x)])[:, degrees]
    return Columns(values, tuple(".".join(map(str, power)) for power in powers[1:]))


@function("scale", "x center scale")
def _scale(call: Arguments) -> Value:
    value = call["x"]
    x = as_numbers(value, call.node("x").label)
    x = x if x.ndim == 2 else x[:, None]

    def setting(name: str, estimate: Floats, neutral: float) -> Floats:
        if name not in call or is_logical(call[name]):
            return estimate if call.flag(name, True) else np.array([neutral])
        if len(given := call.vector(name)) != x.shape[1]:
            raise DataError(f"{name} must be TRUE, FALSE, or one number for each column.")
        return given

    def choose() -> tuple[Floats, Floats]:
        if np.isinf(x).any():
            raise DataError(f"{call.node('x').label} has infinite values, so it cannot be scaled.")
        count = np.sum(~np.isnan(x), axis=0)
        mean = np.nansum(x, axis=0, dtype=np.longdouble) / count
        centre = setting("center", mean.astype(float), 0.0)
        squares = np.nansum((x - centre) ** 2, axis=0)
        spread = setting("scale", np.sqrt(squares / np.maximum(count - 1, 1)), 1.0)
        if ((spread == 0) & (count > 0)).any():
            raise DataError(f"{call.node('x').label} is constant, so it cannot be scaled.")
        return centre, spread

    centre, spread = call.remember(choose)
    return Columns((x - centre) / spread, value.names if isinstance(value, Columns) else ("1",))
