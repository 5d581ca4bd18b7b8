"""Fisher scoring in which an iteration is one pass, and only p × p pieces leave a partition.

It starts, steps and stops as `core/irls.py` does. A fit is a generator that yields what it would
have a pass compute and is sent the answer, so that several fits can share their passes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from nbglm.core import observations
from nbglm.core.arrays import Bools, Floats
from nbglm.core.census import Census
from nbglm.core.families import Family
from nbglm.core.irls import (
    Problem,
    Working,
    bad_start,
    has_settled,
    out_of_range,
    state_at,
    working,
)
from nbglm.core.least_squares import (
    Solution,
    bordered_triangle,
    solve_gram,
    solve_triangle,
    stacked,
)
from nbglm.core.negative_binomial import theta_information, theta_range, theta_score
from nbglm.core.response import Response
from nbglm.core.separation import edge_signs
from nbglm.formula.frame import ModelFrame
from nbglm.formula.response import check_weighted
from nbglm.models.partitioned.rows import Rows

_LINEAR_STEPS = 3  # the later ones win back digits
_NEGLIGIBLE = 1e-14  # a squared step, in standard errors
_MOVING = 0.01  # a separated row's η moves by about its working residual at every step


@dataclass(frozen=True, eq=False)
class Request:
    """A pass at `beta`, or at the family's start. Given a `deviance`, it also finds the `Figures`.

    Those need the `census`, the coefficients `before` the last step, and about the final deviance.
    """

    columns: Bools
    family: Family
    beta: Floats | None
    by_qr: bool = False
    before: Floats | None = None
    census: Census | None = None
    deviance: float | None = None


@dataclass(frozen=True, eq=False)
class Figures:
    """What a summary and its warnings need of the rows, at the estimates.

    `working_squares` is Pearson's statistic with the last step's weights. The last step took
    `advancing` rows towards an edge where they would be fitted exactly, the furthest by `advance`,
    and took no row the other way by more than `retreat`.
    """

    loglik: float
    null_deviance: float
    pearson: float
    working_squares: float
    column_totals: Floats
    advancing: int
    advance: float
    retreat: float
    mu_range: Floats

    def __add__(self, other: Figures) -> Figures:
        a, b = (list(vars(each).values()) for each in (self, other))
        means = np.append(self.mu_range, other.mu_range)
        sums, peaks = map(np.add, a[:6], b[:6]), map(max, a[6:8], b[6:8])
        return Figures(*sums, *peaks, np.sort(means)[[0, -1]])  # type: ignore[call-arg]

    @property
    def separated(self) -> int:
        return int(self.advancing) if self.retreat < 1e-3 * self.advance else 0


@dataclass(frozen=True, eq=False)
class Sums:
    """A pass's answer. The `deviance` is NaN if any mean is out of its range.

    For the working residuals r, `products` is [X r]'W[X r], or `by_qr` a triangular root of it.
    `theta` holds the score and information of a θ that is estimated.
    """

    deviance: float
    products: Floats
    by_qr: bool
    theta: Floats
    figures: Figures | None

    def __add__(self, other: Sums) -> Sums:
        products = (stacked if self.by_qr else np.add)(self.products, other.products)
        figures = self.figures + other.figures if self.figures and other.figures else None
        deviance = self.deviance + other.deviance
        return Sums(deviance, products, self.by_qr, self.theta + other.theta, figures)

    @property
    def squares(self) -> float:
        """r'Wr."""
        last = self.products[:, -1]
        return float(last @ last if self.by_qr else last[-1])

    def step(self, alias_tol: float) -> Solution | None:
        """Return the change in β, or None if that calls for QR."""
        if self.by_qr:
            return solve_triangle(self.products.copy(), alias_tol)
        solution = solve_gram(self.products)[0]
        # X'WX only hints that a column is aliased, unless the column is all zeros.
        is_doubtful = solution and np.delete(self.products.diagonal()[:-1], solution.kept).any()
        return None if is_doubtful else solution


@dataclass(frozen=True, eq=False)
class Reached:
    """Where a fit ended: an `Estimate` without its rows. `request` and `sums` are the last pass."""

    solution: Solution
    path: tuple[Floats, ...]
    converged: bool
    request: Request
    sums: Sums
    promised: float


Climb: TypeAlias = Generator[Request, Sums, Reached]


@dataclass(frozen=True, eq=False)
class Scoring:
    """A fit's rows and its tolerances."""

    rows: Rows
    tol: float
    max_iter: int
    alias_tol: float

    def run(self, climbs: Sequence[Climb]) -> list[Reached]:
        """Make passes until each fit has ended."""
        requests = {climb: next(climb) for climb in climbs}
        ended: dict[Climb, Reached] = {}
        while requests:
            answers = self.rows.reduce(
                partial(_answers, list(requests.values())),
                lambda a, b: list(map(Sums.__add__, a, b)),
            )
            check_weighted(self.rows.census.n)
            for climb, sums in zip(list(requests), answers, strict=True):
                try:
                    requests[climb] = climb.send(sums)
                except StopIteration as stop:
                    ended[climb] = stop.value
                    del requests[climb]
        return [ended[climb] for climb in climbs]

    def climb(
        self,
        request: Request,
        report: Callable[[int, float], None] | None = None,
        in_full: bool = False,
    ) -> Climb:
        """Fit from a first request. `in_full` also estimates any θ, and finds the `Figures`."""
        sums = yield request
        if not math.isfinite(sums.deviance):
            request = replace(request, beta=self._safe_start(request, is_first=True))
            request, sums = yield from self._shortened(request, None)
        is_linear, moves_theta = (
            request.family.is_linear,
            in_full and request.family.estimates_theta,
        )
        most = _LINEAR_STEPS if is_linear else self.max_iter * (4 if moves_theta else 1)
        path: list[Floats] = []
        converged = False
        while not converged and len(path) < most:
            if (step := sums.step(self.alias_tol)) is None:
                request = replace(request, by_qr=True, deviance=None)
                sums = yield request
                continue
            solution, promised = _taken(step, request.beta), _promised(step)
            previous, before = sums, request.beta
            request = replace(request, beta=solution.beta, before=before, deviance=None)
            allowed = 10 * self.tol * (previous.deviance + 0.1)
            if moves_theta:
                request, gain = self._with_better_theta(request, previous.theta)
                promised, allowed = promised + gain, _NEGLIGIBLE
            if in_full and (is_linear or promised < allowed):  # so that this may be the last pass
                left = (previous.squares if is_linear else previous.deviance) - promised
                request = replace(request, census=self.rows.census, deviance=left)
            request, sums = yield from self._shortened(request, before)
            path.append(solution.beta if request.beta is None else request.beta)
            if report:
                report(len(path), sums.deviance)
            if is_linear:
                variance = sums.deviance / self.rows.census.n
                converged = (
                    len(path) == most or self._ahead(sums, solution) < _NEGLIGIBLE * variance
                )
            elif moves_theta:
                converged = promised < allowed
            else:
                converged = has_settled(self.tol, previous.deviance, sums.deviance)
        guess = math.inf if request.deviance is None else request.deviance
        is_rough = request.family.fixed_dispersion is None and not math.isclose(
            guess, sums.deviance, rel_tol=1e-8
        )
        if in_full and (sums.figures is None or is_rough):
            request = replace(request, census=self.rows.census, deviance=sums.deviance)
            sums = yield request
        return Reached(solution, tuple(path), converged, request, sums, self._ahead(sums, solution))

    @staticmethod
    def _ahead(sums: Sums, last: Solution) -> float:
        """Return the fall in deviance that another step promises, with the last step's weights."""
        products = sums.products
        score = (products[:, -1] @ products if sums.by_qr else products[-1])[:-1]
        return float(np.sum((score @ last.root) ** 2))

    def _shortened(
        self, request: Request, valid: Floats | None
    ) -> Generator[Request, Sums, tuple[Request, Sums]]:
        """Halve the step from `valid` coefficients until every mean is in range."""
        for _ in range(max(self.max_iter, 25) + 1):
            sums = yield request
            if math.isfinite(sums.deviance):
                return request, sums
            valid = self._safe_start(request) if valid is None else valid
            assert request.beta is not None
            if np.array_equal(valid, request.beta):
                break
            request = replace(request, beta=(request.beta + valid) / 2)
        raise self._out_of_range(request)

    def _safe_start(self, request: Request, is_first: bool = False) -> Floats:
        """Return the coefficients that give every row the mean response."""
        if is_first and request.beta is not None:
            raise bad_start(request.family)
        if not (self.rows.frame.design.intercept and request.columns[0]):
            raise self._out_of_range(request)
        with np.errstate(all="ignore"):
            intercept = request.family.link(np.array([self.rows.census.mean]))
        return np.append(intercept, np.zeros(request.columns.sum() - 1))

    def _out_of_range(self, request: Request) -> Exception:
        return out_of_range(request.family, self.rows.frame.offset)

    def _with_better_theta(self, request: Request, derivatives: Floats) -> tuple[Request, float]:
        """Take Newton's step in log θ. Return also the rise in log-likelihood that it promises."""
        family: Any = request.family
        if request.before is None:  # the starting means are the counts themselves
            return request, math.inf
        slope = family.theta * derivatives[0]
        curvature = family.theta**2 * derivatives[1] - slope
        step = np.clip(slope / curvature, -2, 2) if curvature > 0 else np.sign(slope)
        theta = float(np.clip(family.theta * math.exp(step), *theta_range(self.rows.census)))
        gain = slope * math.log(theta / family.theta)
        return replace(request, family=replace(family, theta=theta)), gain


def _promised(step: Solution) -> float:
    return float(step.effects @ step.effects)


def _taken(step: Solution, beta: Floats | None) -> Solution:
    """Return the solution for β + the step, with nothing left on aliased columns."""
    if beta is None:
        return step
    return replace(step, beta=beta + step.beta - step.null_space @ np.delete(beta, step.kept))


def _answers(requests: Sequence[Request], frame: ModelFrame, problem: Problem) -> list[Sums]:
    return [_answer(request, frame, problem) for request in requests]


def _answer(request: Request, frame: ModelFrame, problem: Problem) -> Sums:
    family, beta = request.family, request.beta
    problem = replace(problem, family=family)
    problem = problem if request.columns.all() else problem.with_columns(request.columns)
    state, X, response = state_or_start(problem, beta), problem.X, problem.response
    theta = np.zeros(2)
    if not (np.isfinite(state.deviance) and np.isfinite(state.eta.sum())):
        return Sums(math.nan, np.zeros((X.shape[1] + 1,) * 2), request.by_qr, theta, None)
    r = state.z if beta is None else state.z - state.eta
    if beta is not None and problem.offset is not None:
        r += problem.offset
    products = bordered_triangle(X, r, state.w) if request.by_qr else X.beside(r).gram(state.w)
    if family.estimates_theta and family.shape and beta is not None:
        theta[:] = [f(family.shape, response, state.mu) for f in (theta_score, theta_information)]
    figures = None if request.deviance is None else _figures(request, frame, problem, state, r)
    return Sums(state.deviance, products, request.by_qr, theta, figures)


def state_or_start(problem: Problem, beta: Floats | None) -> Working:
    """Linearise about `beta`, or if that is None, about the family's starting means."""
    if beta is not None:
        return state_at(problem, beta)
    family, response = problem.family, problem.response
    with np.errstate(all="ignore"):
        return working(family, response, family.link(family.start(response)), problem.offset)


def _figures(
    request: Request, frame: ModelFrame, problem: Problem, state: Working, r: Floats
) -> Figures:
    family, response, census = problem.family, problem.response, request.census
    assert census is not None
    assert request.deviance is not None
    assert request.beta is not None
    # A family takes the dispersion from the deviance of the rows that it is given.
    share = (
        response.n_used / census.n
        if family.has_constant_variance
        else response.weights.sum() / census.weight
    )
    loglik = _loglik(problem, state.mu, share * request.deviance, census) if share else 0.0
    if frame.design.intercept:  # with an offset too, the null model is a fit of its own
        null_deviance = family.deviance(response, np.full(len(r), census.mean))
    else:
        null_deviance = family.deviance(response, state_at(problem, 0 * request.beta).mu)
    pearson = working_squares = float(state.w @ r**2)
    if family.fixed_dispersion is None and not family.is_linear:
        working_squares = float(state_or_start(problem, request.before).w @ r**2)
    moves = np.zeros(1)
    if family.reaches_edge and request.before is not None:
        step, signs = problem.X @ (request.beta - request.before), edge_signs(family, response.y)
        moves = np.where(signs == 0, -np.abs(step), signs * step) * (response.weights > 0)
    return Figures(
        loglik,
        null_deviance,
        pearson,
        working_squares,
        problem.X.transpose_dot(np.ones(len(r))),
        int(np.sum(moves > _MOVING)),
        moves.max(),
        -moves.min(),
        np.array([state.mu.min(), state.mu.max()]),
    )


def _loglik(problem: Problem, mu: Floats, deviance: float, census: Census) -> float:
    response = problem.response
    if census.most_trials > 1 and response.trials is not None and response.trials.max() <= 1:
        # The family would take these rows' weights for their trials, as the whole does not.
        used = response.weights > 0
        single = Response(response.y[used], response.trials[used])
        return float(
            response.weights[used]
            / single.weights
            @ problem.family.log_density(single, mu[used], 1.0)
        )
    return observations.log_likelihood(problem.family, response, mu, deviance)
