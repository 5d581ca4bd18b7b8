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
_ASTRAY = 5.0  # a start that loses this much log-likelihood for each case is no guide
_FAR = 100.0  # a linear predictor that has moved this far at no cost can move for ever


def with_zeros(objective: Objective, rows: Floats) -> Maximum:
    """Maximise subject to ``rows @ γ == 0``."""
    free = scipy.linalg.null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    return objective.maximum(free)


def limit(objective: Objective, best: Maximum, row: Floats, z: float, runs_off: bool) -> float:
    """Return the value of ``row @ γ`` at which the signed root of the deviance is z.

    Newton's method on that root, which is nearly straight, is kept inside a bracket. The answer
    is infinite if the profile levels off first, and NaN if it cannot be followed.
    """
    sign, unit, total = math.copysign(1, z), float(np.linalg.norm(row)), objective.total
    free, spread = scipy.linalg.null_space(row[None]), row @ best.root
    # Along `path`, the parameter moves by 1 and the others follow as the information says.
    path = sign * best.root @ spread / (spread @ spread)
    if runs_off:
        away = best.flat @ (best.flat.T @ best.point.at)
        leads = abs(row @ away) > 0.05 * unit * np.linalg.norm(away)
        path = sign * (away / (row @ away) if leads else row / unit**2)
    distance = unit if runs_off else abs(z) * float(np.linalg.norm(spread)) / math.sqrt(total)
    estimate, far = float(row @ best.point.at), _FAR * max(unit, distance)
    inside, low, high = best.point.at, 0.0, math.inf
    for _ in range(_MOST_TRIALS):
        start = objective.point(inside + (distance - low) * path)
        # The others may be unable to follow so far in a straight line, as ordered thresholds are.
        if not (start.is_valid and start.value > best.point.value - _ASTRAY - z * z / total):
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
        elif distance > far + 2 * abs(estimate):
            return sign * math.inf
        else:
            if high == math.inf and not runs_off:
                path = (point.at - inside) / (distance - low)
            inside, low = point.at, distance
        if high == math.inf:
            distance = min(proposal, 2 * distance)
        else:
            distance = proposal if low < proposal < high else (low + high) / 2
    return math.nan
