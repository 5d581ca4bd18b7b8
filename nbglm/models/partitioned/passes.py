"""What one pass over the rows computes for a fit. Only p × p pieces leave a partition."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from nbglm.core import observations
from nbglm.core.arrays import Bools, Floats
from nbglm.core.census import Census, joined
from nbglm.core.families import Family
from nbglm.core.irls import (
    Problem,
    Working,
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
from nbglm.core.negative_binomial import theta_information, theta_score
from nbglm.core.response import Response
from nbglm.core.separation import edge_signs
from nbglm.formula.frame import ModelFrame

_MOVING = 0.01  # a separated row's η moves by about its working residual at every step


@dataclass(frozen=True, eq=False)
class Request:
    """A pass at `beta`, or at the family's start. `before` are the coefficients one step back.

    Given an `ending`, which is the census and about the final deviance, it finds the `Figures`.
    """

    columns: Bools
    family: Family
    beta: Floats | None
    by_qr: bool = False
    before: Floats | None = None
    ending: tuple[Census, float] | None = None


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
    least_mu: float
    most_mu: float

    def __add__(self, other: Figures) -> Figures:
        return joined(self, other, advance=max, retreat=max, least_mu=min, most_mu=max)

    @property
    def separated(self) -> int:
        return self.advancing if self.retreat < 1e-3 * self.advance else 0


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

    def promised(self, last: Solution) -> float:
        """Return the fall in deviance that another step promises, with the last step's weights."""
        score = (self.products[:, -1] @ self.products if self.by_qr else self.products[-1])[:-1]
        return float(np.sum((score @ last.root) ** 2))

    def step(self, alias_tol: float) -> Solution | None:
        """Return the change in β, or None if that calls for QR."""
        if self.by_qr:
            return solve_triangle(self.products.copy(), alias_tol)
        solution = solve_gram(self.products)[0]
        # X'WX only hints that a column is aliased, unless the column is all zeros.
        is_doubtful = solution and np.delete(self.products.diagonal()[:-1], solution.kept).any()
        return None if is_doubtful else solution


def answers(requests: Sequence[Request], frame: ModelFrame, problem: Problem) -> list[Sums]:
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
    figures = _figures(request, frame, problem, state, r) if request.ending else None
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
    family, response, beta = problem.family, problem.response, cast(Floats, request.beta)
    census, deviance = cast(tuple[Census, float], request.ending)
    # A family takes the dispersion from the deviance of the rows that it is given.
    share = (
        response.n_used / census.n
        if family.has_constant_variance
        else response.weights.sum() / census.weight
    )
    loglik = _loglik(problem, state.mu, share * deviance, census) if share else 0.0
    if frame.design.intercept:  # with an offset too, the null model is a fit of its own
        null_deviance = family.deviance(response, np.full(len(r), census.mean))
    else:
        null_deviance = family.deviance(response, state_at(problem, 0 * beta).mu)
    pearson = working_squares = float(state.w @ r**2)
    if family.fixed_dispersion is None and not family.is_linear:
        working_squares = float(state_or_start(problem, request.before).w @ r**2)
    moves = np.zeros(1)
    if family.reaches_edge and request.before is not None:
        step, signs = problem.X @ (beta - request.before), edge_signs(family, response.y)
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
        state.mu.min(),
        state.mu.max(),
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
