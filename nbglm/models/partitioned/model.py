"""A model fitted by partition, and the same model on one partition's rows."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NoReturn, TypeVar

import numpy as np

from nbglm.contract import Alias
from nbglm.core.arrays import Bools, Floats
from nbglm.core.census import Census
from nbglm.core.families import Family
from nbglm.core.irls import Estimate, Problem, state_at
from nbglm.core.least_squares import Solution, bordered_triangle, solve_triangle, stacked
from nbglm.errors import ArgumentError, DataError
from nbglm.formula.frame import ModelFrame
from nbglm.linear import GeneralizedLinear, Unpenalised, snapped_to_one
from nbglm.models.partitioned import sandwich
from nbglm.models.partitioned.passes import Figures, Request, state_or_start
from nbglm.models.partitioned.progress import Report, progress
from nbglm.models.partitioned.ranks import quantiles
from nbglm.models.partitioned.rows import Reader, Rows
from nbglm.models.partitioned.scoring import Reached, Scoring

T = TypeVar("T")


def not_in_memory(*_: object) -> NoReturn:
    raise ArgumentError(
        'This needs all the rows in memory, and a fit with engine="dask" does not hold them. Fit a '
        "sample of the data without engine=, as in fit.update(data=data.sample(frac=0.01), "
        'engine="numpy").'
    )


@dataclass(frozen=True, eq=False)
class _Problem:
    """Some columns of a `Problem` whose rows are elsewhere."""

    family: Family
    columns: Bools
    tol: float
    alias_tol: float

    X = response = offset = property(not_in_memory)

    def with_columns(self, columns: Bools) -> _Problem:
        return replace(self, columns=columns)


@dataclass(frozen=True, eq=False)
class _Estimate:
    """An `Estimate` whose rows are elsewhere."""

    beta: Floats
    deviance: float
    solution: Solution
    iterations: int
    converged: bool
    path: tuple[Floats, ...]
    halved: bool

    eta = mu = weights = residuals = property(not_in_memory)

    @classmethod
    def of(cls, reached: Reached, iterations: int | None = None) -> Any:
        path, deviance = reached.path, reached.sums.deviance
        count = iterations or len(path)
        return cls(
            path[-1], deviance, reached.solution, count, reached.converged, path, reached.halved
        )


@dataclass(frozen=True)
class _Ending:
    y_range: tuple[float, float]
    mu_range: tuple[float, float]
    squares: float
    promised: float
    separated: tuple[int, list[int]]


@dataclass(frozen=True, eq=False)
class Piece(GeneralizedLinear):
    """The model on the rows of one partition. What is not by row is that of the whole."""

    whole: Whole

    n = Alias[int]("whole.n")
    dispersion = Alias[float]("whole.dispersion")
    column_means = Alias[Floats]("whole.column_means")
    residual_kinds = Alias[tuple[str, ...]]("whole.residual_kinds")  # type: ignore[assignment]

    @cached_property
    def hat(self) -> Floats:
        return snapped_to_one(self.estimate.weights * self.problem.X.row_norms(self.root))


@dataclass(frozen=True, eq=False)
class Whole:
    """All that a partition needs to know of a fit. It holds no data, and so can travel."""

    reader: Reader
    estimate: _Estimate
    before: Floats | None
    n: int
    dispersion: float
    column_means: Floats
    residual_kinds: tuple[str, ...]

    def piece(self, frame: ModelFrame, problem: Problem | None = None) -> Piece:
        problem = replace(problem or self.reader.problem(frame)[0], family=self.reader.family)
        own, state = self.estimate, state_at(problem, self.estimate.beta)
        weights = state_or_start(problem, self.before).w  # as in R, those of the last step
        estimate = Estimate(own.beta, state.eta, state.mu, own.deviance, own.solution, weights)
        return Piece(frame, problem, estimate, self)


@dataclass(frozen=True, eq=False)
class PartitionedModel(Unpenalised):
    """Maximum likelihood by Fisher scoring, a pass at a time. It is `Partitioned`."""

    scoring: Scoring
    reached: Reached
    null: Reached | None
    means: Mapping[str, float] = field(default_factory=dict)

    is_asymptotic: ClassVar[bool] = True
    r_name, remark = "Fisher Scoring", ""

    rows = Alias[Rows]("scoring.rows")
    census = Alias[Census]("scoring.rows.census")
    figures = Alias[Figures]("reached.sums.figures")
    n = Alias[int]("census.n")
    pearson_statistic = Alias[float]("figures.pearson")
    column_means = Alias[Floats]("whole.column_means")

    @classmethod
    def fit(cls, scoring: Scoring, start: Floats | None, report: Report) -> PartitionedModel:
        frame, family = scoring.rows.frame, scoring.rows.reader.family
        is_term = frame.design.assign > 0
        first = Request(np.ones_like(is_term), family, None if family.is_linear else start)
        climbs = [scoring.climb(first, report, in_full=True)]
        if frame.design.intercept and frame.offset is not None and not family.estimates_theta:
            climbs.append(scoring.climb(Request(~is_term, family, None)))
        reached, *null = scoring.run(climbs)
        problem: Any = _Problem(
            reached.request.family, first.columns, scoring.tol, scoring.alias_tol
        )
        # R's glm takes a second step in a linear model, to see that nothing changes.
        estimate = _Estimate.of(reached, 1 + cls.is_asymptotic if family.is_linear else None)
        return cls(frame, problem, estimate, scoring, reached, next(iter(null), None))

    def solve(self, problem: Any) -> Estimate:
        request = Request(problem.columns, self.family, None, self.reached.request.by_qr)
        with progress(f"{problem.columns.sum():,} of the columns") as report:
            return _Estimate.of(self.scoring.run([self.scoring.climb(request, report)])[0])

    @cached_property
    def dispersion(self) -> float:
        if self.family.fixed_dispersion is not None:
            return self.family.fixed_dispersion
        return self.figures.working_squares / self.df_residual if self.df_residual else math.nan

    @cached_property
    def loglik(self) -> float:
        return float(self.figures.loglik)

    @cached_property
    def null_deviance(self) -> float:
        design = self.frame.design
        if design.intercept and self.frame.offset is not None:
            if self.null:
                return self.null.sums.deviance
            return self.solve(self.problem.with_columns(design.assign == 0)).deviance
        if design.intercept and self.census.least == self.census.most:
            return 0.0
        deviance = float(self.figures.null_deviance)
        return math.inf if math.isnan(deviance) and self.family.reaches_edge else deviance

    @property
    def theta_information(self) -> float:
        return float(self.reached.sums.theta[1])

    @cached_property
    def ending(self) -> _Ending:
        census, figures = self.census, self.figures
        return _Ending(
            (census.least, census.most),
            (figures.least_mu, figures.most_mu),
            census.squares,
            self.reached.sums.promised(self.estimate.solution),
            (figures.separated, self._moving_terms() if figures.separated else []),
        )

    def _moving_terms(self) -> list[int]:
        """The terms whose share of η still changed in the last step."""
        before, after = self.estimate.path[-2:]
        moves = np.abs(self.frame.X.to_array()).max(axis=0) * np.abs(after - before)
        return sorted(set(self.frame.design.assign[moves > 0.01 * moves.max()].tolist()) - {0})

    @property
    def unidentified(self) -> tuple[Floats, Floats]:
        sums = self.reached.sums
        squares = np.sum(sums.products**2, axis=0) if sums.by_qr else sums.products.diagonal()
        return self.estimate.solution.null_space, np.sqrt(squares[:-1] / self.n)

    @cached_property
    def whole(self) -> Whole:
        return Whole(
            replace(self.rows.reader, family=self.family), self.estimate,  # type: ignore[arg-type]
            self.reached.request.before, self.n, self.dispersion,
            self.figures.column_totals / self.census.rows, self.residual_kinds,
        )  # fmt: skip

    def reduce(
        self,
        work: Callable[[Piece], T],
        merge: Callable[[T, T], T] = operator.add,
        also: Collection[str] = (),
    ) -> T:
        """Make one pass, in which each partition with rows in use is a `Piece`."""
        return self.rows.reduce(partial(_on_piece, self.whole, work), merge, also)

    def for_grids(self) -> PartitionedModel:
        """Return the model with all that a reference grid needs to know of its columns."""
        frame, means = self.rows.for_grids
        return replace(self, frame=frame, means=means)

    def residual_quantiles(self, kind: str, shares: Floats) -> Floats:
        known = vars(self).setdefault("_quantiles", {})  # since a summary is often shown again
        if (key := (kind, *shares)) not in known:

            def spread(work: Callable[[Floats], Any], merge: Any) -> Any:
                return self.reduce(lambda piece: work(piece.residuals(kind)), merge)

            known[key] = quantiles(spread, self.census.rows, shares)
        return known[key]

    def meat(self, kind: str, cluster: Any) -> tuple[Floats, list[tuple[str, int]]]:
        return sandwich.meat(self, kind, cluster)

    def contains(self, other: PartitionedModel) -> bool:
        # A haphazard point of the smaller model lies in the larger one only if every point does.
        point = other.root @ np.random.default_rng(0).standard_normal(other.root.shape[1])
        work = partial(_beside, other.rows.reader, point)
        for triangle in self.rows.reduce(
            work, lambda a, b: list(map(stacked, a, b)), other.rows.survey.names
        ):
            total = float(triangle[:, -1] @ triangle[:, -1])
            solution = solve_triangle(triangle, self.scoring.alias_tol)
            if total - solution.effects @ solution.effects > 1e-12 * total:
                return False
        return True


class PartitionedLeastSquares(PartitionedModel):
    residual_kinds = ("response", "deviance", "pearson", "working", "quantile")
    is_least_squares, is_asymptotic = True, False


def _on_piece(whole: Whole, work: Callable[[Piece], T], frame: ModelFrame, problem: Problem) -> T:
    return work(whole.piece(frame, problem))


def _beside(smaller: Reader, point: Floats, frame: ModelFrame, problem: Problem) -> list[Floats]:
    """Return the triangles for regressing a smaller model's η, and the offsets' gap, on X."""
    inner = smaller.frame(frame.data.to_frame())
    if not np.array_equal(inner.rows, frame.rows):
        raise DataError("The models were fitted to different rows, so they cannot be compared.")
    offsets = [np.zeros(len(f.rows)) if f.offset is None else f.offset for f in (inner, frame)]
    weights = 1.0 * (problem.response.weights > 0)
    return [
        bordered_triangle(frame.X, z, weights) for z in (inner.X @ point, np.subtract(*offsets))
    ]
