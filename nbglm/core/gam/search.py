"""Newton's method for smoothing parameters, safeguarded as in Wood (2011, section 3).

A criterion may have several local minima. Starting where mgcv starts, and limiting steps as it
does (see ?gam.control), leads to the same one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nbglm.core.arrays import EPSILON, Bools, Floats
from nbglm.core.gam.criteria import Point
from nbglm.core.gam.penalties import Block

_TOLERANCE = 1e-6
_LINEAR_TOLERANCE = 1e-7
_LONGEST_STEP = 5.0
_LONGEST_DESCENT = 1.0
_MOST_HALVINGS = 30
_MOST_STEPS = 200


def starting_sp(information: Floats, blocks: Sequence[Block]) -> Floats:
    """Smoothing parameters that leave a typical coefficient about 0.4 degrees of freedom.

    `information` is the diagonal of X'WX.
    """
    sp, penalty = [], np.zeros_like(information)
    for block in blocks:
        for S in block.penalties:
            touched = S.diagonal() > EPSILON**0.8 * np.abs(S).max()
            data = information[block.columns][touched].mean() or 1.0
            sp.append(data / S.diagonal()[touched].mean())
            penalty[block.columns] += sp[-1] * np.where(touched, S.diagonal(), 0)
    both = (penalty > 0) & (information > 0)
    if not both.any():
        return np.array(sp)
    ratio, factor = penalty[both] / information[both], 1.0
    while np.mean(1 / (1 + factor * ratio)) > 0.4:
        factor *= 10
    while np.mean(1 / (1 + factor * ratio)) < 0.4:
        factor /= 10
    return factor * np.array(sp)


@dataclass(frozen=True, eq=False)
class Search:
    """Where a search ended, and the scores on the way."""

    point: Point
    converged: bool
    scores: tuple[float, ...] = ()


def _shortened(point: Point, step: Floats, halvings: int = _MOST_HALVINGS) -> Point | None:
    """The first of step, step/2, ... that lowers the score much as the quadratic model expects."""
    gradient, hessian = point.derivatives
    for tries in range(halvings):
        trial = point.moved_to(point.parameters + step)
        if trial and trial.score < point.score:
            change, expected = trial.score - point.score, step @ (gradient + hessian @ step / 2)
            size = max(abs(float(expected)), abs(change)) + _TOLERANCE * point.magnitude
            if tries > 4 or abs(change - expected) < 0.8 * size:
                return trial
        step = step / 2
    return None


def _steepest(point: Point, direction: Floats) -> Point | None:
    """The best point down the gradient, halving the step until the score stops improving."""
    best = None
    for halvings in range(_MOST_HALVINGS):
        trial = point.moved_to(point.parameters + direction * _LONGEST_DESCENT / 2**halvings)
        if trial and trial.score < (best or point).score:
            best = trial
        elif best:
            break
    return best


def _improve(point: Point, moving: Bools) -> tuple[Point | None, bool]:
    """Take one step in the `moving` parameters. Say too whether their Hessian was positive."""
    gradient, hessian = point.derivatives
    values, vectors = np.linalg.eigh(hessian[moving][:, moving])
    floor = max(np.abs(values).max() * EPSILON**0.7, 1e-300)
    step = np.zeros_like(gradient)
    step[moving] = -vectors @ (gradient[moving] @ vectors / np.maximum(np.abs(values), floor))
    step /= max(1, np.abs(step).max() / _LONGEST_STEP)
    best = _shortened(point, step)
    if (best is None or values[0] < floor) and gradient[moving].any():
        other = _steepest(point, -gradient * moving / np.abs(gradient[moving]).max())
        if other and (best is None or other.score < best.score):
            best = other
    return best, bool(values[0] > -np.abs(values).max() * np.sqrt(EPSILON))


def minimise(point: Point, free: Bools) -> Search:
    """Minimise a criterion over the `free` parameters, from `point`."""
    scores: list[float] = []
    if not free.any():
        return Search(point, True)
    moving = free & (np.abs(point.derivatives[0]) > _TOLERANCE * point.magnitude)
    for _ in range(_MOST_STEPS):
        better, positive = _improve(point, moving if moving.any() else free)
        fall = point.score - better.score if better else 0.0
        point = better or point
        scores.append(point.score)
        gradient, hessian = point.derivatives
        small = _TOLERANCE * point.magnitude
        steepness = np.abs(gradient[free]).max()
        # Either rounding error now outweighs any gain, or the coefficients are stuck at an edge.
        if better is None or not (point.mode.converged or len(scores) < 3):
            return Search(point, bool(steepness < 1000 * small), tuple(scores))
        if positive and fall <= small and steepness <= 5 * small:
            return Search(point, True, tuple(scores))
        # A parameter that has run off to where the score is flat would make the Hessian singular.
        moving = free & (np.maximum(np.abs(gradient), np.abs(hessian.diagonal())) > small / 10)
    return Search(point, False, tuple(scores))


def _cautious_step(point: Point, free: Bools) -> Point | None:
    """Newton's step if the Hessian is positive and it soon succeeds; else steepest descent."""
    gradient, hessian = point.derivatives
    if not gradient[free].any():
        return None
    descent = -gradient * free / np.abs(gradient[free]).max()
    steps = [descent / 2**halvings for halvings in range(12)]
    values, vectors = np.linalg.eigh(hessian[free][:, free])
    if values[0] > 0:
        newton = np.zeros_like(gradient)
        newton[free] = -vectors @ (gradient[free] @ vectors / values)
        newton /= max(1, np.abs(newton).max() / _LONGEST_STEP)
        steps = [newton, newton / 2, newton / 4, *steps]
    trials = (point.moved_to(point.parameters + step) for step in steps)
    return next((trial for trial in trials if trial and trial.score < point.score), None)


def minimise_linear(point: Point, free: Bools) -> Search:
    """Minimise the GCV or UBRE score of a Gaussian additive model, as in Wood (2004)."""
    scores: list[float] = []
    while free.any() and (better := _cautious_step(point, free)):
        fall, point = point.score - better.score, better
        scores.append(point.score)
        # mgcv adds 1 whatever the units of y, and so stops too soon when they are small.
        size = abs(point.score) + min(1, 10 * point.magnitude)
        level = np.linalg.norm(point.derivatives[0][free]) < _LINEAR_TOLERANCE ** (1 / 3) * size
        if len(scores) > 2 and fall < _LINEAR_TOLERANCE * size and level:
            break
        if len(scores) == 2 * _MOST_STEPS:
            return minimise(point, free)  # Steepest descent is zigzagging along a valley.
    # The score may still be falling, ever more slowly, towards a λ of zero or infinity.
    directions = -2 * np.copysign(np.eye(free.size), point.derivatives[0])[free] if scores else ()
    for direction in directions:
        for _ in range(5):
            trial = point.moved_to(point.parameters + direction)
            if trial is None or trial.score >= point.score:
                break
            point = trial
    return Search(point, True, tuple(scores))
