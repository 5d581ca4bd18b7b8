"""Maxima under linear constraints, and the profile-likelihood limits that they give."""

from __future__ import annotations

import math

import numpy as np
import scipy

from nbglm.core.arrays import Floats
from nbglm.core.likelihood.maximiser import Maximum, maximise
from nbglm.core.likelihood.objective import Objective

_MOST_TRIALS = 80
_CLOSE = 1e-6  # in standard errors
_FAR = 1000.0  # a linear predictor that has moved this far at no cost can move for ever


def with_zeros(objective: Objective, rows: Floats) -> Maximum:
    """Maximise subject to ``rows @ γ == 0``."""
    free = scipy.linalg.null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    starts = (objective.point(free @ (free.T @ start)) for start in objective.starts)
    found = [maximise(objective, start, free) for start in starts if start.is_valid]
    return max(found, key=lambda maximum: maximum.point.value)


def limit(objective: Objective, best: Maximum, row: Floats, z: float, runs_off: bool) -> float:
    """Return the value of ``row @ γ`` at which the signed root of the deviance is z.

    Newton's method on that root, which is nearly straight, is kept inside a bracket. The answer
    is infinite if the profile levels off first, and NaN if it cannot be followed.
    """
    sign, unit, total = math.copysign(1, z), float(np.linalg.norm(row)), objective.total
    free, spread = scipy.linalg.null_space(row[None]), row @ best.root
    # Along `path`, the parameter moves by 1 and the others follow as the information says.
    path = sign * (row / unit**2 if runs_off else best.root @ spread / (spread @ spread))
    distance = unit if runs_off else abs(z) * float(np.linalg.norm(spread)) / math.sqrt(total)
    estimate, far = float(row @ best.point.at), _FAR * max(unit, distance)
    inside, low, high = best.point.at, 0.0, math.inf
    for _ in range(_MOST_TRIALS):
        move = (distance - low) * path
        # The others may be unable to follow so far in a straight line, as ordered thresholds are.
        if not (start := objective.point(inside + move)).is_valid:
            distance = (low + distance) / 2
            continue
        point = maximise(objective, start, free).point
        height = math.sqrt(max(2 * total * (best.point.value - point.value), 0))
        slope = -total * float(point.gradient @ path) / height if height else 0.0
        proposal = distance + (abs(z) - height) / slope if slope > 0 else math.inf
        if abs(height - abs(z)) < _CLOSE:
            return estimate + sign * (proposal if slope > 0 else distance)
        if height > abs(z):
            high = distance
        elif distance > far + abs(estimate):
            return sign * math.inf
        else:
            if not runs_off:
                path = (point.at - inside) / (distance - low) if high == math.inf else path
            inside, low = point.at, distance
        if high == math.inf:
            distance = min(proposal, 2 * distance)
        else:
            distance = proposal if low < proposal < high else (low + high) / 2
    return math.nan
