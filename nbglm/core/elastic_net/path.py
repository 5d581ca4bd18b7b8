"""The elastic net along falling values of λ (Friedman, Hastie and Tibshirani 2010).

It minimises deviance/(2Σw) + λ(α‖b‖₁ + (1 − α)‖b‖²/(2 × unit)), for the slopes b of columns with
variance 1. Each λ starts from the last, and takes proximal Newton steps whose Hessian is kept while
they shrink quickly. A path is a generator that yields the coefficients that it wants evaluated, so
that the folds share their passes over the data.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.blocks import reuse_temporaries, serial_blas
from nbglm.core.elastic_net.quadratic import Quadratic
from nbglm.core.elastic_net.sample import LOSSES, Point, Sample, Standardised, evaluate
from nbglm.errors import FitError

T = TypeVar("T")
_Asking: TypeAlias = Generator[tuple[float, Floats], Point, T]

# The last step, on the standardised scale. It is taken, so the error left is a fraction of it.
_PATH_TOL = 2e-5
_FIT_TOL = 1e-9
_SLOW = 0.3  # a step above this share of the last calls for a new Hessian
_MOST_STEPS = 200
_UNSCREENED = 400  # so few columns all go into the Hessian
_NEARLY_ACTIVE = 0.7  # among more, those whose gradient is this share of the penalty's
_LEAST_ALPHA = 1e-3  # no λ takes a ridge's slopes to zero, so its path starts as if at this α


@dataclass(frozen=True, eq=False)
class Path:
    """For each λ: an intercept and slopes for Z, and the share of the null deviance explained."""

    lams: Floats
    a: Floats
    slopes: Floats
    explained: Floats
    converged: Bools


@dataclass(frozen=True, eq=False)
class _Hessian:
    """The curvature in some `columns`, with the intercept profiled out by centring them."""

    columns: Ints
    centre: Floats
    quadratic: Quadratic


class _Tracer:
    """One sample's descent. `point` is the best that has been evaluated."""

    def __init__(self, sample: Sample, alpha: float, null: Point) -> None:
        self.sample, self.alpha, self.point = sample, alpha, null
        data, p = sample.data, len(null.b)
        self.screens = alpha > 0 and p > min(_UNSCREENED, 2 * sample.n)
        self.is_exact = data.family.is_linear and not self.screens
        self.hessian: _Hessian | None = None
        self.b = null.b
        self.miss = np.zeros(p + 1)
        self.null_loss = null.loss
        self.lam_max = float(np.abs(null.slope).max(initial=0)) / max(alpha, _LEAST_ALPHA)
        eta = sample.start + data.offset
        mu = LOSSES[data.family.name](data.y, eta)[1]
        self.null_deviance = float(sample.w @ data.family.unit_deviance(data.y, mu))

    def usual_lams(self) -> Floats:
        """glmnet's 100 values, from the least at which every slope is zero."""
        if not self.lam_max > 1e-13 * self.sample.unit:
            if len(self.sample.held_out):
                return np.array([self.sample.unit])  # any λ gives the null fit
            raise FitError(
                "No predictor is correlated with the response at all, so every λ gives the same "
                "fit. Add predictors that vary."
            )
        ratio = 1e-2 if self.sample.n < len(self.b) else 1e-4
        return self.lam_max * np.geomspace(1, ratio, 100)

    def trace(self, lams: Floats | None, last_tol: float = _PATH_TOL) -> _Asking[Path]:
        """Follow some values of λ, or else the usual ones until the fit stops changing."""
        grid = self.usual_lams() if lams is None else lams
        found, explained = [], []
        for number, lam in enumerate(grid, start=1):
            tol = last_tol if number == len(grid) else _PATH_TOL
            a, loss, converged = yield from self._settle(lam, tol * self.sample.unit)
            found.append((a, self.b * self.sample.stretch, converged))
            explained.append(2 * (self.null_loss - loss) / (self.null_deviance or np.inf))
            if lams is None and _has_levelled(self.sample.data.family.name, explained):
                break
        a_s, slopes, flags = map(np.array, zip(*found, strict=True))
        return Path(grid[: len(found)], a_s, slopes, np.array(explained), flags)

    def _settle(self, lam: float, tol: float) -> _Asking[tuple[float, float, bool]]:
        """Move `b` to the minimum at λ. Return its intercept and loss, and whether it got there."""
        l1, l2 = lam * self.alpha, lam * (1 - self.alpha) / self.sample.unit

        def objective(point: Point) -> float:
            return float(point.loss + l1 * np.abs(point.b).sum() + l2 / 2 * point.b @ point.b)

        last_size, first = np.inf, None
        for _ in range(_MOST_STEPS):
            point = self.point
            a, loss, size, solved, is_whole = self._step(l1, l2)
            goal = np.append(self.b, a)
            if is_whole and (self.is_exact or size <= tol):
                self.miss = 0 * goal if first is None else goal - first
                return a, loss, solved
            if first is None and not self.sample.data.family.is_linear:
                # The first step misses by much the same at one λ as at the last.
                first, aimed = goal, goal + self.miss
                goal = np.where(aimed * goal > 0, aimed, goal)
            elif size > _SLOW * last_size and not self.sample.data.family.is_linear:
                self.hessian = None
            last_size = size
            ceiling = objective(point) + 1e-12 * (abs(point.loss) + abs(self.null_loss))
            trial = yield goal[-1], goal[:-1]
            for _ in range(60):
                if objective(trial) <= ceiling:
                    self.point = trial
                    break
                self.hessian = None
                trial = yield (trial.a + point.a) / 2, (trial.b + point.b) / 2
        self.b = self.point.b
        return self.point.a, self.point.loss, False

    def _step(self, l1: float, l2: float) -> tuple[float, float, float, bool, bool]:
        """Set `b` to the minimum of the quadratic about `point`.

        Return its intercept and loss, the size of the step, whether it was found, and whether no
        column is left out that wants to enter.
        """
        point, hessian = self.point, self.hessian
        if hessian is None or (self.screens and self._left_out(hessian, l1)):
            hessian = self.hessian = self._new_hessian(l1)
        columns, quadratic = hessian.columns, hessian.quadratic
        old, slope = point.b[columns], point.slope[columns] - point.pull * hessian.centre
        tol = 1e-12 * quadratic.size * max(self.sample.unit, np.abs(self.b).sum())
        c = slope + quadratic.times(old)
        new, solved = quadratic.minimise(c, self.b[columns], l1, l2, tol)
        self.b, move = np.zeros(len(point.b)), new - old
        self.b[columns] = new
        rise = point.pull / quadratic.size
        bend = float(move @ quadratic.times(move))
        loss = point.loss - point.pull * rise / 2 - float(move @ slope) + bend / 2
        # The most that a coefficient moves, or else the root mean square of what η does.
        size = max(np.abs(move).max(initial=abs(rise)), np.sqrt(abs(bend) / quadratic.size))
        is_whole = not (self.screens and self._left_out(hessian, l1))
        return point.a + rise - float(hessian.centre @ move), loss, size, solved, is_whole

    def _left_out(self, hessian: _Hessian, l1: float) -> bool:
        wanting = np.abs(self.point.slope) > l1 * (1 + 1e-10)
        wanting[hessian.columns] = False
        return bool(wanting.any())

    def _new_hessian(self, l1: float) -> _Hessian:
        """Take the curvature at `point`: among many columns, only in those that may be active."""
        sample, data, point = self.sample, self.sample.data, self.point
        columns = np.arange(len(point.b))
        if self.screens:
            claim = np.where(point.b != 0, np.inf, np.abs(point.slope))
            room = 2 * np.count_nonzero(point.b) + 100
            columns = np.flatnonzero(claim > _NEARLY_ACTIVE * l1)
            columns = np.sort(columns[np.argsort(-claim[columns], kind="stable")[:room]])
        chosen = columns if self.screens else slice(None)
        h = np.maximum(point.h, 1e-12 * sample.w)
        size, stretch = float(h.sum()), sample.stretch[columns]
        centre = data.intercept * (h @ data.Z)[columns] / size
        if len(columns) > 2 * sample.n:
            root = (data.Z[:, chosen] - centre) * stretch * np.sqrt(h[:, None])
            return _Hessian(columns, centre * stretch, Quadratic(size, root=root))
        gram = sample.linear_gram() if self.is_exact else data.gram(h, chosen, centre)
        gram *= np.outer(stretch, stretch)
        return _Hessian(columns, centre * stretch, Quadratic(size, gram))


def _has_levelled(family: str, explained: Sequence[float]) -> bool:
    """Whether glmnet would end its path here. Its output shows a rule for each family."""
    if len(explained) < 5:
        return False
    now = explained[-1]
    if family == "poisson":
        return now > 0.999 or now - explained[-5] < 1e-4 * now
    return now > 0.999 or now - explained[-2] < 1e-5 * (now if family == "gaussian" else 1)


def _tracers(samples: Sequence[Sample], alpha: float) -> list[_Tracer]:
    nulls = evaluate(samples, [(sample.start, 0 * sample.stretch) for sample in samples])
    return [_Tracer(sample, alpha, null) for sample, null in zip(samples, nulls, strict=True)]


def _together(samples: Sequence[Sample], runs: Sequence[_Asking[Path]]) -> list[Path]:
    """Run each sample's generator to its end, evaluating what they ask for in batches."""
    paths: dict[int, Path] = {}
    answers: dict[int, Point | None] = dict.fromkeys(range(len(runs)))
    while True:
        asked = {}
        for number, answer in answers.items():
            try:
                asked[number] = next(runs[number]) if answer is None else runs[number].send(answer)
            except StopIteration as end:
                paths[number] = end.value
        if not asked:
            return [paths[number] for number in range(len(runs))]
        points = evaluate([samples[number] for number in asked], list(asked.values()))
        answers = dict(zip(asked, points, strict=True))


def trace_paths(samples: Sequence[Sample], alpha: float, lams: Floats | None) -> list[Path]:
    """Return each sample's path, at these falling values of λ or else at its own."""
    reuse_temporaries()
    with serial_blas(), np.errstate(all="ignore"):
        return _together(samples, [tracer.trace(lams) for tracer in _tracers(samples, alpha)])


def fit_at(data: Standardised, alpha: float, lam: float) -> tuple[Floats, Floats, float, bool]:
    """Return the coefficients for X at one λ, 1/sd of each column, `unit`, and convergence."""
    with serial_blas(), np.errstate(all="ignore"):
        sample = Sample(data, np.arange(0))
        (tracer,) = _tracers([sample], alpha)
        # A few larger values on the way keep the active set small and the steps short.
        lead = tracer.lam_max * 0.4 ** np.arange(1, 11 if alpha else 1)
        (path,) = _together([sample], [tracer.trace(np.append(lead[lead > lam], lam), _FIT_TOL)])
    beta = data.original(path.a[-1:], path.slopes[-1:])[0]
    return beta, sample.stretch / data.spread, sample.unit, bool(path.converged[-1])
