"""Fisher scoring in which an iteration is one pass.

It starts, steps and stops as `core/irls.py` does. A fit is a generator that yields what it would
have a pass compute and is sent the answer, so that several fits can share their passes.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.irls import bad_start, has_settled, out_of_range
from nbglm.core.least_squares import Solution
from nbglm.core.negative_binomial import theta_range
from nbglm.formula.response import check_weighted
from nbglm.models.partitioned import passes
from nbglm.models.partitioned.passes import Request, Sums
from nbglm.models.partitioned.progress import Report
from nbglm.models.partitioned.rows import Rows

_LINEAR_STEPS = 3  # the later ones win back digits
_NEGLIGIBLE = 1e-14  # a squared step, in standard errors


@dataclass(frozen=True, eq=False)
class Reached:
    """Where a fit ended: an `Estimate` without its rows. `request` and `sums` are the last pass."""

    solution: Solution
    path: tuple[Floats, ...]
    converged: bool
    halved: bool
    request: Request
    sums: Sums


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
                partial(passes.answers, list(requests.values())),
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

    def climb(self, request: Request, report: Report | None = None, in_full: bool = False) -> Climb:
        """Fit from a first request. `in_full` also estimates any θ, and finds the `Figures`."""
        family, sums = request.family, (yield request)
        if not math.isfinite(sums.deviance):
            if request.beta is not None:
                raise bad_start(family)
            request, sums = yield from self._shortened(replace(request, beta=self._safe(request)))
        moves_theta = in_full and family.estimates_theta
        most = _LINEAR_STEPS if family.is_linear else self.max_iter * (4 if moves_theta else 1)
        path: list[Floats] = []
        halved = converged = False
        while not converged and len(path) < most:
            if (step := sums.step(self.alias_tol)) is None:
                sums = yield (request := replace(request, by_qr=True))
                continue
            previous, solution = sums, _taken(step, request.beta)
            promised = float(step.effects @ step.effects)
            request = replace(request, beta=solution.beta, before=request.beta, ending=None)
            if moves_theta:
                request, gain = self._with_better_theta(request, previous.theta)
                is_near = promised + gain < _NEGLIGIBLE
            else:
                is_near = family.is_linear or promised < 10 * self.tol * (previous.deviance + 0.1)
            if in_full and is_near:  # the next pass may be the last
                left = (previous.squares if family.is_linear else previous.deviance) - promised
                request = replace(request, ending=(self.rows.census, left))
            request, sums = yield from self._shortened(request)
            halved |= request.beta is not solution.beta
            path.append(cast(Floats, request.beta))
            if report:
                report(len(path), sums.deviance)
            if family.is_linear:
                least = _NEGLIGIBLE * sums.deviance / self.rows.census.n
                converged = len(path) == most or sums.promised(solution) < least
            else:
                converged = (
                    is_near
                    if moves_theta
                    else has_settled(self.tol, previous.deviance, sums.deviance)
                )
        if in_full and not _is_final(request, sums):
            sums = yield (request := replace(request, ending=(self.rows.census, sums.deviance)))
        return Reached(solution, tuple(path), converged, halved, request, sums)

    def _shortened(self, request: Request) -> Generator[Request, Sums, tuple[Request, Sums]]:
        """Halve the last step until every mean is in range."""
        for _ in range(max(self.max_iter, 25) + 1):
            if math.isfinite((sums := (yield request)).deviance):
                return request, sums
            valid = self._safe(request) if request.before is None else request.before
            beta = (valid + cast(Floats, request.beta)) / 2
            if np.array_equal(beta, valid):
                break
            request = replace(request, beta=beta)
        raise out_of_range(request.family, self.rows.frame.offset)

    def _safe(self, request: Request) -> Floats:
        """Return the coefficients that give every row the mean response."""
        if not (self.rows.frame.design.intercept and request.columns[0]):
            raise out_of_range(request.family, self.rows.frame.offset)
        with np.errstate(all="ignore"):
            intercept = request.family.link(np.array([self.rows.census.mean]))
        return np.append(intercept, np.zeros(request.columns.sum() - 1))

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


def _is_final(request: Request, sums: Sums) -> bool:
    """Say whether a pass found the figures, and with a good enough guess at the dispersion."""
    if request.ending is None:
        return False
    is_known = request.family.fixed_dispersion is not None
    return is_known or math.isclose(request.ending[1], sums.deviance, rel_tol=1e-8)


def _taken(step: Solution, beta: Floats | None) -> Solution:
    """Return the solution for β + the step, with nothing left on aliased columns."""
    if beta is None:
        return step
    return replace(step, beta=beta + step.beta - step.null_space @ np.delete(beta, step.kept))
