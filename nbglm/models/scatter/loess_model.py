"""A loess surface, its degrees of freedom and its standard errors."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from typing_extensions import Self

from nbglm.contract import Alias, Predicted
from nbglm.core.arrays import Floats
from nbglm.core.smoothers.local import Neighbourhood, pseudovalues
from nbglm.core.smoothers.loess import Layout, Operator, Surface, robust_surface, trimmed_scale
from nbglm.core.smoothers.loess_statistics import approximate_deltas, exact_deltas
from nbglm.errors import ArgumentError, DataError, FitWarning, choose
from nbglm.formula.frame import ModelFrame
from nbglm.models.scatter.model import LocalModel, root_mean
from nbglm.smoothing.sample import Sample, span_ladder


def _neighbourhood(sample: Sample, options: Mapping[str, Any]) -> Neighbourhood:
    def columns(argument: str) -> tuple[int, ...]:
        names = options.get(argument, ())
        names = names if isinstance(names, list | tuple) else [names]
        return tuple({sample.labels.index(choose(argument, n, sample.labels)) for n in names})

    shape = Neighbourhood(0, options["degree"], columns("parametric"), columns("drop_square"))
    n, dimension = sample.X.shape
    if len(shape.parametric) == dimension:
        raise ArgumentError("With every predictor parametric the fit is a polynomial. Use lm.")
    if shape.drop_square and (shape.degree < 2 or dimension == 1):
        raise ArgumentError("drop_square is for degree=2 with two or more predictors.")
    terms = len(shape.monomials(dimension))
    span = 1.2 * terms / options["enp_target"] if "enp_target" in options else 0.75
    shape = replace(shape, span=options.get("span", span))
    # The furthest neighbour has no weight, unless the span reaches beyond it.
    if shape.size(n) - (shape.span <= 1) < terms:
        enough = math.ceil(100 * (terms + 1) / n) / 100
        mend = f"a span of at least {enough:g}" if enough <= 1 else "more rows"
        raise DataError(
            f"The span is too small: {shape.span:.3g} of {n:,} rows is {shape.size(n)} "
            f"neighbours, too few for a local polynomial of {terms} terms. Use {mend}, or a "
            "lower degree."
        )
    return shape


def _scales(sample: Sample, normalize: bool) -> Floats:
    """What each predictor is divided by. A power of two keeps squares in range, and is exact."""
    ranges = np.ptp(sample.X, axis=0)
    if not ranges.all():
        raise DataError(
            f"{sample.labels[int(np.argmin(ranges))]} is constant on the rows used, so there is "
            "nothing to smooth over. Leave it out."
        )
    powers = np.ldexp(0.5, np.frexp(ranges)[1])
    if len(ranges) == 1 or not normalize or len(sample.X) < 4:
        return np.full(len(ranges), powers.max())
    X = sample.X / powers
    scale = trimmed_scale(X)
    return powers * np.where(scale > 1e-12, scale, X.std(axis=0, ddof=1))


@dataclass(frozen=True, eq=False)
class LoessModel(LocalModel):
    divisor: Floats
    plain: Operator

    degree = Alias[int]("plain.layout.shape.degree")
    mu = Alias[Floats]("surface.fitted")
    hat = Alias[Floats]("plain.hat")
    span = Alias[float]("plain.layout.shape.span")

    @classmethod
    def fit(cls, frame: ModelFrame, options: Mapping[str, Any], sample: Sample) -> Self:
        shape, divisor = _neighbourhood(sample, options), _scales(sample, options["normalize"])
        cell = options["cell"] if options["surface"] == "interpolate" else None
        plain = Operator(Layout(sample.X / divisor, shape, cell), sample.w)
        return cls(frame, options, sample, divisor, plain)

    def fitted_to(self, frame: ModelFrame, sample: Sample, reselect: bool = False) -> Self:
        if sample.X is self.sample.X:
            return replace(self, frame=frame, sample=sample)
        return self.fit(frame, self.options, sample)

    def with_span(self, span: float) -> Self:
        options = {k: v for k, v in self.options.items() if k != "enp_target"}
        return self.fit(self.frame, {**options, "span": span}, self.sample)

    @cached_property
    def surface(self) -> Surface:
        iterations = self.options["iterations"] if self.options["family"] == "symmetric" else 1
        return robust_surface(self.plain, self.sample.y, iterations)

    @property
    def enp(self) -> float:
        """The equivalent number of parameters, tr L'L, for the smoother matrix L."""
        return self.one_delta + 2 * self.df - self.n

    @property
    def one_delta(self) -> float:
        """δ₁ = tr (I − L)'(I − L), the divisor of the residual sum of squares."""
        return self.deltas[0]

    @property
    def two_delta(self) -> float:
        """δ₂ = tr [(I − L)'(I − L)]²."""
        return self.deltas[1]

    @property
    def df_residual(self) -> float:
        """δ₁²/δ₂, the degrees of freedom of `sigma`, which intervals use."""
        first, second = self.deltas
        return first**2 / second if min(first, second) > 1e-8 else 0.0

    @cached_property
    def sigma(self) -> float:
        """The residual scale. For the symmetric family it resists outliers as the fit does."""
        sample, squares = self.sample, self.deviance
        if self.surface.operator is not self.plain:
            y = pseudovalues(sample.y, self.mu, self.robustness, sample.w)
            squares = float(sample.w @ (y - self.plain.surface(y).fitted) ** 2)
        return root_mean(squares, self.one_delta)

    @cached_property
    def deltas(self) -> tuple[float, float]:
        if self.options["statistics"] == "exact":
            used = np.flatnonzero(self.sample.w)
            return exact_deltas(self.plain.matrix()[np.ix_(used, used)])
        dimension = len(self.divisor)
        terms = len(self.plain.layout.shape.monomials(dimension))
        return approximate_deltas(self.df, self.n, dimension, terms)

    @property
    def robustness(self) -> Floats:
        weights = self.surface.operator.robustness
        return np.ones(len(self.mu)) if weights is None else weights

    @property
    def is_sound(self) -> bool:
        return self.doubt() is None

    def doubt(self) -> FitWarning | None:
        spare = self.n - self.df
        if self.plain.singular or self.surface.operator.singular:
            return FitWarning(
                "Some neighbourhoods have too few distinct points for their polynomial, so the "
                "fit there rests on a pseudoinverse and is unreliable. Use a larger span or a "
                "lower degree."
            )
        if spare < 1e-6:
            return FitWarning(
                "The fit uses as many degrees of freedom as there are rows, which leaves none for "
                "standard errors. Use a larger span or a lower degree."
            )
        return None

    def evaluate(self, points: Floats, with_se: bool) -> Predicted:
        layout = self.plain.layout
        scaled = layout.X if points is self.sample.X else points / self.divisor
        inside = layout.covers(scaled)
        mend = 'Fit with surface="direct" to extrapolate.' if layout.tree else "Check their units."
        self.outside(int(np.sum(~inside)), mend)
        scaled = scaled if inside.all() else scaled[inside]
        values, se = np.full((2, len(points)), np.nan)
        values[inside] = self.mu if scaled is layout.X else self.surface(scaled)
        if not with_se:
            return values, None
        # R keeps the robustness weights in a direct fit's standard errors, and only there.
        operator = self.surface.operator if layout.tree is None else self.plain
        se[inside] = self.sigma * np.sqrt(operator.variance(scaled, self.sample.w))
        return values, se

    def extended(self, points: Floats) -> Floats:
        return self.surface.extended(points / self.divisor)

    def screened(self) -> Self:
        if self.surface.operator is self.plain:
            return self
        terms = len(self.plain.layout.shape.monomials(len(self.divisor)))
        return self.without_outliers(terms, family="gaussian")

    def spans(self) -> list[float]:
        terms = len(self.plain.layout.shape.monomials(len(self.divisor)))
        return span_ladder(max((2 * terms + 2) / len(self.mu), 0.04), self.span)
