"""Find the lowest minimum of a criterion: where to start, and which other valleys to try.

A criterion often has several minima, GCV most of all. A scan along each smoothing parameter costs
no pass over the rows, so one is made to choose the first valley, and again from each minimum found.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from nbglm.core.arrays import EPSILON, Bools, Floats
from nbglm.core.families import Gaussian
from nbglm.core.gam.criteria import Point
from nbglm.core.gam.likelihood import Quadratic
from nbglm.core.gam.penalties import Penalties
from nbglm.core.gam.trust_region import Search, descend
from nbglm.core.links import LINKS

# Heights are in log-likelihood. A scan holds the other parameters and the weights still, so a
# valley that looks this much higher may yet prove the lower.
_PROMISING = 1.0
# Less than this is no ridge between two valleys, and no reason to prefer one of them.
_DISTINCT = 1e-3
# A minimum nearer than this in log λ is the present one, displaced by the scan's approximation.
_APART = 1.5
# Two fits are alike if no contrast between them reaches this many standard errors.
_SAME_FIT = 0.3
# A mean this near the edge is taken to be at it: showing otherwise would need 1e8 rows.
_AT_EDGE = 1e-8
# From the balanced log λ: where even the smoothest direction is mostly shrunk, and where the
# median one is 98% free. The smoothest lie much further from the median than the roughest do.
_FAR_STARTS = (8.0, -4.0)


def balanced_sp(information: Floats, penalties: Penalties) -> Floats:
    """For each penalty, the λ that halves its median direction: the middle of its useful range.

    Along a row e of its root, the data's curvature is e'Ge/e'e and the penalty's is λe'e. G is the
    `information` about the working coefficients, so λ follows the units of the data.
    """
    root = penalties.root
    ratios = ((root @ information) * root).sum(axis=1) / (root**2).sum(axis=1) ** 2
    informed = (ratios[(members > 0) & (ratios > 0)] for members in penalties.membership.T)
    return np.array([np.median(own) if own.size else 1.0 for own in informed])


def _scans(point: Point, free: Bools) -> Iterator[tuple[int, Floats, Floats]]:
    """For each free penalty: its number, changes of its log λ, and the heights there."""
    members = point.criterion.penalties.membership.T > 0
    for j in np.flatnonzero(free[: len(members)] & members.any(axis=1)).tolist():
        logs, heights = point.scan(members[j])
        yield j, logs, np.where(np.isfinite(heights), heights, np.inf)


def _leap(point: Point, change: Floats) -> Point | None:
    moved = point.moved_to(point.parameters + change)
    return moved and moved.with_best_scale()


def set_out(point: Point, free: Bools) -> Point:
    """Move every free λ at once to the lowest place on its own scan, if that is a gain."""
    point, change = point.with_best_scale(), np.zeros(free.size)
    is_sp = np.arange(free.size) < point.criterion.penalties.membership.shape[1]
    for _ in range(10 * bool(free.any())):  # Each round takes away most of the penalised edf.
        if not point.is_overspent:
            break
        point = point.moved_to(point.parameters + 3 * (free & is_sp)) or point
    for j, logs, heights in _scans(point, free):
        change[j] = logs[heights.argmin()]
    moved = _leap(point, change) if change.any() else None
    return moved if moved and moved.score < point.score else point


def _other_valleys(point: Point, free: Bools) -> list[Floats]:
    """The changes that lead to other promising minima of the scans, the lowest first."""
    found = []
    for j, logs, heights in _scans(point, free):
        here, walls = int(np.abs(logs).argmin()), np.r_[np.inf, heights, np.inf]
        lowest = (heights < walls[:-2]) & (heights <= walls[2:])
        lowest &= (heights < _PROMISING) & (np.abs(logs) >= _APART)
        for i in np.flatnonzero(lowest).tolist():
            if heights[min(i, here) : max(i, here) + 1].max() > heights[i] + _DISTINCT:
                found.append((heights[i], logs[i] * (np.arange(free.size) == j)))
    return [change for _, change in sorted(found, key=lambda pair: pair[0])]


def _is_back_at(home: Point, point: Point) -> bool:
    """Whether a descent has only found its way back to a minimum that is already known."""
    gap, criterion = point.mode.beta - home.mode.beta, home.criterion
    scale = criterion.scale or home.mode.deviance / criterion.n
    distance = float(gap @ home.mode.information @ gap)
    return point.score > home.score and distance < _SAME_FIT**2 * scale


def _on_quadratic(point: Point) -> Point | None:
    """The same point with the deviance expanded to second order about it, and θ held still."""
    criterion, mode = point.criterion, point.mode
    if isinstance(criterion.likelihood, Quadratic):
        return point
    pull = point.E.T @ (point.E @ mode.beta)
    model = Quadratic(mode.information, mode.beta, pull, mode.deviance, EPSILON * mode.deviance)
    parameters = point.parameters[:-1] if criterion.family.estimates_theta else point.parameters
    gaussian = Gaussian(LINKS["identity"])
    same = replace(criterion, likelihood=model, family=gaussian).at(parameters, mode.beta)
    return same and same.with_best_scale()


def _distant_valleys(point: Point, free: Bools) -> list[Floats]:
    """The changes that lead to the minima found from a very smooth and a very rough start.

    Penalties on the same smooth can stand in for each other. To reach another valley they may then
    have to move together, which no scan would see.
    """
    penalties = point.criterion.penalties
    count = penalties.membership.shape[1]
    owners = penalties.block_of_penalty[free[:count]]
    if np.unique(owners).size == owners.size or (model := _on_quadratic(point)) is None:
        return []
    free = free[: model.parameters.size]
    found: list[Floats] = []
    middle = np.log(balanced_sp(point.mode.information, penalties)) - point.parameters[:count]
    for shift in _FAR_STARTS:
        change = np.zeros(free.size)
        change[:count] = (middle + shift) * free[:count]
        if start := _leap(model, change):
            end = descend(start, free, partial(_is_back_at, model)).point
            if not _is_back_at(model, end) and end.score < model.score + _PROMISING * model.unit:
                change = np.zeros(point.parameters.size)
                change[:count] = (end.parameters - model.parameters)[:count]
                found.append(change)
    return found


def minimise(point: Point, free: Bools) -> Search:
    """Descend from `point`, and then from other valleys for as long as one of them is lower."""
    best = descend(point, free)
    waiting = _other_valleys(best.point, free) + _distant_valleys(best.point, free)
    for _ in range(4 * free.size):  # A scan seldom has more than two other valleys.
        if not waiting:
            break
        if start := _leap(best.point, waiting.pop(0)):
            other = descend(start, free, partial(_is_back_at, best.point))
            gain = (best.point.score - other.point.score) / best.point.unit
            if gain > _DISTINCT and _is_sound(other) >= _is_sound(best):
                best = replace(other, scores=best.scores + other.scores)
                waiting = _other_valleys(best.point, free) + _distant_valleys(best.point, free)
    return best


def _is_sound(search: Search) -> bool:
    """Whether it ended at a true minimum, and not by pushing some means to the edge of their range.

    UBRE for 0/1 data often falls again as λ → 0 and the curve separates the rows. No estimate
    exists there, so that is no rival to a valley in which one does.
    """
    point, response = search.point, search.point.criterion.response
    if point.family.reaches_edge and (state := point.mode.state):
        at_edge = np.isin(response.y, point.family.mean_range) & (response.weights > 0)
        if (np.abs(response.y - state.mu)[at_edge] < _AT_EDGE).any():
            return False
    return search.converged and point.mode.converged
