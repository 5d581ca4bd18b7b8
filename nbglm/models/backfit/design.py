"""Reading s() and lo() terms, and giving their polynomial parts columns in the model matrix."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from nbglm.core.arrays import Floats, Ints
from nbglm.core.matrix import Matrix
from nbglm.core.smoothers.additive_terms import LoessTerm, SplineTerm, Term, polynomial
from nbglm.errors import DataError
from nbglm.formula.design import Design
from nbglm.formula.frame import ModelFrame
from nbglm.formula.specials import Special
from nbglm.formula.syntax import Node, error_at
from nbglm.formula.values import Factor
from nbglm.smoothing.sample import predictors

SPECIALS = ("s", "lo", "te", "ti", "t2")
_GAM_ARGUMENTS = ("bs", "k", "by", "fx", "sp", "m", "id", "xt", "pc")


@dataclass(frozen=True)
class Smooth:
    """One smooth term as it was written. A spline has no `span`."""

    label: str
    variables: tuple[str, ...]
    df: float | None = None
    spar: float = 1.0
    span: float | None = None
    degree: int = 1

    def written(self, *options: str) -> str:
        """The term with these options in place of its own."""
        return f"{self.label.partition('(')[0]}({', '.join([*self.variables, *options])})"

    def points(self, values: Mapping[str, Floats | Factor]) -> tuple[Floats, tuple[str, ...]]:
        """The term's predictors side by side, and their labels."""
        return predictors({name: values[name] for name in self.variables})

    def term(self, X: Floats, among: Sequence[Smooth]) -> Term:
        """The smoother for these values of the predictors."""
        if self.span is None:
            alone = all(smooth.span is None for smooth in among)
            term = SplineTerm(X, self.df, self.spar, self.variables[0], alone)
            distinct = len(term.sites.t)
            if self.df is not None and self.df > (most := min(distinct, len(term.knots) + 2) - 1):
                raise DataError(
                    f"{self.label} asks for {self.df:g} df, but the {distinct:,} distinct values "
                    f"of {self.variables[0]} allow at most {most}. Ask for fewer."
                )
            return term
        if not np.ptp(X, axis=0).all():
            raise DataError(f"A predictor in {self.label} is constant. Leave it out.")
        local = LoessTerm(X, self.span, self.degree)
        shape, distinct = local.layout.shape, len(local.layout.X)
        if shape.size(distinct) - (self.span <= 1) < (terms := len(shape.monomials(X.shape[1]))):
            raise DataError(
                f"The span of {self.label} is too small: {self.span:g} of its {distinct:,} "
                f"points is too few for a local polynomial of {terms} terms. Use a "
                "larger span."
            )
        return local


def read_smooth(special: Special) -> Smooth:
    """Read s(x, df, spar) or lo(..., span, degree)."""
    call = special.call
    if special.function not in ("s", "lo"):
        raise error_at(
            call,
            f"{special.function}() belongs to gam, not backfit. Use gam(), or lo(x, z) for a "
            "surface.",
        )
    for keyword, node in zip(call.keywords, call.arguments, strict=True):
        if keyword in _GAM_ARGUMENTS:
            raise error_at(
                node,
                f"{keyword}= belongs to gam, which chooses its own smoothness. Use gam(), or "
                "write s(x, df = 4) or lo(x, span = 0.5) for backfit.",
            )
    return _read_spline(special) if special.function == "s" else _read_loess(special)


def _read_spline(special: Special) -> Smooth:
    if sum(map(special.is_variable, special.call.arguments)) > 1:
        raise error_at(
            special.call,
            "in backfit, s() takes one variable. For a surface write lo(x, z), or use gam().",
        )
    given, _ = special.match(["x", "df", "spar"])
    variables = _variables(special, [given["x"]] if "x" in given else [], 1)
    if "spar" in given and "df" not in given:
        return Smooth(special.label, variables, spar=_number(special, given["spar"], "spar"))
    df = _number(special, given["df"], "df") if "df" in given else 4.0
    if df < 1:
        raise error_at(given["df"], "df must be at least 1, which is a straight line.")
    return Smooth(special.label, variables, df=df)


def _read_loess(special: Special) -> Smooth:
    given, nodes = special.match(["...", "span", "degree"])
    if len(nodes) > 1 and special.is_variable(nodes[0]) and not special.is_variable(nodes[-1]):
        if "span" in given:
            raise error_at(nodes[-1], "lo() needs a column of the data here.")
        given["span"] = nodes.pop()  # lo(x, 0.3)
    span = _number(special, given["span"], "span") if "span" in given else 0.5
    degree = _number(special, given["degree"], "degree") if "degree" in given else 1
    if span <= 0:
        raise error_at(given["span"], "span must be positive, such as 0.5.")
    if degree not in (1, 2):
        raise error_at(given["degree"], "the degree of lo() must be 1 or 2.")
    return Smooth(special.label, _variables(special, nodes, 4), span=span, degree=int(degree))


def _variables(special: Special, nodes: Sequence[Node], most: int) -> tuple[str, ...]:
    width = 0
    for node in nodes:
        values = special.variable(node)
        if isinstance(values, Factor):
            raise error_at(
                node,
                f"{node.label} is not numeric, so it cannot be smoothed. Take it out of "
                f"{special.function}(), and it gets a coefficient for each level.",
            )
        width += math.prod(values.shape[1:])
    if not 1 <= width <= most:
        takes = "one variable" if most == 1 else f"one to {most} variables"
        raise error_at(special.call, f"{special.function}() takes {takes}.")
    return tuple(dict.fromkeys(node.label for node in nodes))


def _number(special: Special, node: Node, name: str) -> float:
    value = special.constant(node)
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise error_at(node, f"{name} must be one number.")
    return float(value)


@dataclass(frozen=True, eq=False)
class AdditiveDesign(Design):
    """The design of the `parametric` terms and the smooths' polynomials, in the formula's order."""

    parametric: Design
    smooths: tuple[Smooth, ...]
    order: Ints

    def matrix(self, values: Mapping[str, Floats | Factor], n_rows: int) -> Matrix:
        """The model matrix for conformed values, by label."""
        parts = [polynomial(smooth.points(values)[0], smooth.degree) for smooth in self.smooths]
        X = self.parametric.matrix(values, n_rows).beside(Matrix(n_rows, parts))
        return X.take_columns(self.order)


def with_smooths(frame: ModelFrame) -> tuple[ModelFrame, tuple[Smooth, ...]]:
    """Return the frame with columns for its smooth terms, and those terms."""
    smooths = tuple(map(read_smooth, frame.specials))
    plain, labels = frame.design, ["", *frame.terms.labels]
    numbers = [0, *(labels.index(term.label) for term in plain.terms)]
    names, assign = list(plain.names), [numbers[term] for term in plain.assign]
    for smooth in smooths:
        suffixes = _suffixes(smooth.points(frame.variables)[1], smooth.degree)
        names += [smooth.label + suffix for suffix in suffixes]
        assign += [labels.index(smooth.label)] * len(suffixes)
    order = np.argsort(assign, kind="stable")
    codings = dict(zip(plain.terms, plain.codings, strict=True))
    parts: dict[str, Any] = {field.name: getattr(plain, field.name) for field in fields(plain)}
    parts |= {
        "terms": frame.terms.terms,
        "names": tuple(names[j] for j in order),
        "assign": np.array(assign, dtype=np.intp)[order],
        "codings": tuple(codings.get(term, (None,)) for term in frame.terms.terms),
    }
    design = AdditiveDesign(**parts, parametric=plain, smooths=smooths, order=order)
    X = design.matrix(frame.variables, len(frame.rows))
    return replace(frame, design=design, X=X), smooths


def _suffixes(names: Sequence[str], degree: int) -> list[str]:
    if len(names) == 1:
        return [""] if degree == 1 else ["1", "2"]
    if degree == 1:
        return list(names)
    products = [f"{names[i]}:{names[j]}" for i, j in np.transpose(np.triu_indices(len(names), 1))]
    return [*names, *(f"{name}^2" for name in names), *products]
