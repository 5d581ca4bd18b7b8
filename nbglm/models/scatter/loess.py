"""Local polynomial regression."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from nbglm._limits import check_limit
from nbglm.core.arguments import number, whole_number
from nbglm.core.arrays import Floats, Ints
from nbglm.core.smoothers.local import Neighbourhood, pseudovalues
from nbglm.core.smoothers.loess import Layout, Operator, Surface, robust_surface, trimmed_scale
from nbglm.core.smoothers.loess_statistics import approximate_deltas, exact_deltas
from nbglm.display.displayed import Displayed
from nbglm.display.report import Report
from nbglm.errors import ArgumentError, DataError, FitWarning, choose
from nbglm.formula.frame import ModelFrame, model_frame
from nbglm.inference.result import Result
from nbglm.models.parts.call import Call, PerRow
from nbglm.models.parts.prediction import Predicted
from nbglm.models.scatter import loess_reports
from nbglm.models.scatter.data import Sample, read_sample
from nbglm.models.scatter.local import LocalFit, span_ladder
from nbglm.models.scatter.mean import root_mean

if TYPE_CHECKING:
    from typing_extensions import Self


def loess(
    formula: str,
    data: Any,
    *,
    span: float | None = None,
    enp_target: float | None = None,
    degree: int = 2,
    family: str = "gaussian",
    surface: str = "interpolate",
    weights: PerRow = None,
    subset: PerRow = None,
    na_action: str = "omit",
    normalize: bool = True,
    parametric: str | Sequence[str] | None = None,
    drop_square: str | Sequence[str] | None = None,
    statistics: str = "approximate",
    iterations: int = 4,
    cell: float = 0.2,
    env: Mapping[str, Any] | None = None,
) -> LoessFit:
    """Fit a surface in one to four predictors by local polynomials, as R's `loess` does.

    Parameters
    ----------
    formula : str
        A numeric response and predictors. `y ~ a + b` and `y ~ a * b` are the same surface.
    data : data frame or dict
    span : float, optional
        The share of the rows in each neighbourhood, 0.75 by default. It may exceed 1.
    enp_target : float, optional
        Sets the span from a rough equivalent number of parameters instead.
    degree : {0, 1, 2}
        The degree of the local polynomials.
    family : {"gaussian", "symmetric"}
        Least squares, or a fit that resists outliers by Tukey's biweight.
    surface : {"interpolate", "direct"}
        Whether to blend fits made at the corners of a k-d tree, or to fit at every point. "direct"
        can extrapolate, and takes time proportional to n².
    weights, subset, na_action, env
        As for `lm`.
    normalize : bool
        Whether to scale several predictors to equal spread. Turn it off for map coordinates.
    parametric : names of predictors, optional
        Those in which the fit is a global polynomial, given the others.
    drop_square : names of predictors, optional
        Those whose square is left out of the local quadratics.
    statistics : {"approximate", "exact"}
        How the residual degrees of freedom are found. "exact" needs an n × n matrix.
    iterations : int
        The number of fits for the symmetric family.
    cell : float
        A cell of the tree is split while it has more than n × span × cell rows.

    Examples
    --------
    >>> from nbglm import datasets, loess
    >>> fit = loess("dist ~ speed", datasets.load("cars"))
    >>> round(fit.enp, 2), round(fit.sigma, 2)
    (4.78, 15.29)
    """
    if span is not None and enp_target is not None:
        raise ArgumentError("span and enp_target each set the smoothness. Give only one.")
    settings: dict[str, Any] = {
        "span": span if span is None else number("span", span, 0, 0.75),
        "enp_target": enp_target if enp_target is None else number("enp_target", enp_target, 0, 5),
        "degree": whole_number("degree", degree, 0, 2),
        "family": choose("family", family, ["gaussian", "symmetric"]),
        "surface": choose("surface", surface, ["interpolate", "direct"]),
        "normalize": normalize,
        "parametric": parametric,
        "drop_square": drop_square,
        "statistics": choose("statistics", statistics, ["approximate", "exact"]),
        "iterations": whole_number("iterations", iterations, 1, 1000),
        "cell": number("cell", cell, 0, 0.2),
    }
    rows: dict[str, Any] = {
        "weights": weights,
        "subset": subset,
        "na_action": na_action,
        "env": env,
    }
    frame = model_frame(formula, data, **rows)
    sample = read_sample(frame, "loess", 4)
    call = Call.of(loess, frame.formula, frame.data, **settings, **rows)
    if settings["statistics"] == "exact":
        cells = 3 * len(sample.y) ** 2
        what = f"Exact statistics for {len(sample.y):,} rows need {cells:,} numbers"
        check_limit("cells", cells, what, 'Use statistics="approximate".')
    fit = LoessFit(frame, call, sample)
    return fit._warned([fit._doubt()])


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


def _divisor(sample: Sample, normalize: bool) -> Floats:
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


class LoessFit(LocalFit):
    """A local regression, as `loess` returns it."""

    _divisor: Floats
    _plain: Operator
    _surface: Surface
    _alternatives = ("span", "enp_target")

    def __init__(
        self, frame: ModelFrame, call: Call, sample: Sample, like: LoessFit | None = None
    ) -> None:
        """Fit the sample. A fit `like` it in all but the response saves the work on X."""
        options = call.options
        if like is None:
            shape, divisor = _neighbourhood(sample, options), _divisor(sample, options["normalize"])
            cell = options["cell"] if options["surface"] == "interpolate" else None
            plain = Operator(Layout(sample.X / divisor, shape, cell), sample.w)
        else:
            divisor, plain = like._divisor, like._plain
        iterations = options["iterations"] if options["family"] == "symmetric" else 1
        surface = robust_surface(plain, sample.y, iterations)
        super().__init__(frame, call, sample, _divisor=divisor, _plain=plain, _surface=surface)

    @property
    def span(self) -> float:
        """The share of the rows in each neighbourhood."""
        return self._span

    @property
    def degree(self) -> int:
        """The degree of the local polynomials."""
        return self._plain.layout.shape.degree

    @property
    def enp(self) -> float:
        """The equivalent number of parameters, tr L'L, for the smoother matrix L."""
        return self.one_delta + 2 * self.df - self.nobs

    @property
    def one_delta(self) -> float:
        """δ₁ = tr (I − L)'(I − L), the divisor of the residual sum of squares."""
        return self._deltas[0]

    @property
    def two_delta(self) -> float:
        """δ₂ = tr [(I − L)'(I − L)]²."""
        return self._deltas[1]

    @property
    def df_residual(self) -> float:
        """δ₁²/δ₂, the degrees of freedom of `sigma`, which intervals use."""
        first, second = self._deltas
        return first**2 / second if min(first, second) > 1e-8 else 0.0

    @cached_property
    def sigma(self) -> float:
        """The residual scale. For the symmetric family it resists outliers as the fit does."""
        sample, squares = self._sample, self.deviance
        if self._surface.operator is not self._plain:
            y = pseudovalues(sample.y, self._mu, self._robustness, sample.w)
            squares = float(sample.w @ (y - self._plain.surface(y).fitted) ** 2)
        return root_mean(squares, self.one_delta)

    def summary(self) -> Result:
        """Return the fit's figures and settings, as a table."""
        return Result(loess_reports.describe(self, in_full=True))

    @cached_property
    def _deltas(self) -> tuple[float, float]:
        if self._call.options["statistics"] == "exact":
            used = np.flatnonzero(self._sample.w)
            return exact_deltas(self._plain.matrix()[np.ix_(used, used)])
        dimension = len(self._divisor)
        terms = len(self._plain.layout.shape.monomials(dimension))
        return approximate_deltas(self.df, self.nobs, dimension, terms)

    @property
    def _mu(self) -> Floats:
        return self._surface.fitted

    @property
    def _hat(self) -> Floats:
        return self._plain.hat

    @property
    def _robustness(self) -> Floats:
        weights = self._surface.operator.robustness
        return np.ones(len(self._mu)) if weights is None else weights

    @property
    def _span(self) -> float:
        return self._plain.layout.shape.span

    @property
    def _is_sound(self) -> bool:
        return self._doubt() is None

    def _doubt(self) -> FitWarning | None:
        spare = self.nobs - self.df
        if self._plain.singular or self._surface.operator.singular:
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

    def _evaluate(self, points: Floats, with_se: bool) -> Predicted:
        layout = self._plain.layout
        scaled = layout.X if points is self._sample.X else points / self._divisor
        inside = layout.covers(scaled)
        mend = 'Fit with surface="direct" to extrapolate.' if layout.tree else "Check their units."
        self._outside(int(np.sum(~inside)), mend)
        scaled = scaled if inside.all() else scaled[inside]
        values, se = np.full((2, len(points)), np.nan)
        values[inside] = self._mu if scaled is layout.X else self._surface(scaled)
        if not with_se:
            return values, None
        # R keeps the robustness weights in a direct fit's standard errors, and only there.
        operator = self._surface.operator if layout.tree is None else self._plain
        se[inside] = self.sigma * np.sqrt(operator.variance(scaled, self._sample.w))
        return values, se

    def _extended(self, points: Floats) -> Floats:
        return self._surface.extended(points / self._divisor)

    def _settings(self) -> dict[str, float]:
        return {"span": self.span, "degree": self.degree}

    def _caption(self) -> str:
        robust = ", robust" if self._call.options["family"] == "symmetric" else ""
        return f"Loess, span {self.span:.3g}, degree {self.degree}{robust}"

    def _describe(self) -> Report:
        return loess_reports.describe(self, in_full=False)

    def _anova_with(
        self, others: Sequence[Any], test: str | None, names: Sequence[str] | None
    ) -> Displayed:
        if not all(isinstance(other, LoessFit) for other in others):
            raise ArgumentError("anova compares a loess fit only with other loess fits.")
        choose("test", test or "F", ["F"])
        return Result(loess_reports.compare([self, *others], names))

    def _refit(
        self, *, rows: Ints | None = None, y: Floats | None = None, reselect: bool = False
    ) -> Self:
        sample = self._sample.redrawn(rows, y)
        return type(self)(self._frame, self._call, sample, self if rows is None else None)

    def _screened(self) -> Self:
        if self._surface.operator is self._plain:
            return self
        terms = len(self._plain.layout.shape.monomials(len(self._divisor)))
        return self._without_outliers(terms, family="gaussian")

    def _spans(self) -> list[float]:
        terms = len(self._plain.layout.shape.monomials(len(self._divisor)))
        return span_ladder(max((2 * terms + 2) / len(self._mu), 0.04), self.span)

    def _with_span(self, span: float) -> Self:
        options = {k: v for k, v in self._call.options.items() if k != "enp_target"}
        call = replace(self._call, options={**options, "span": span})
        return type(self)(self._frame, call, self._sample)
