"""Whether one model's linear predictor and family are special cases of another's."""

from __future__ import annotations

import numpy as np

from nbglm.contract import Indexed
from nbglm.core.least_squares import least_squares


def spans(large: Indexed, small: Indexed) -> bool:
    """Say whether every Xβ + offset of the smaller model is one of the larger."""
    # A haphazard point of the smaller model lies in the larger one only if every point does.
    direction = small.root @ np.random.default_rng(0).standard_normal(small.root.shape[1])
    X, weights, point = large.matrix(None), small.response.weights, small.matrix(None) @ direction
    offsets = [0.0 if m.frame.offset is None else m.frame.offset for m in (small, large)]
    for target in (point, np.zeros_like(point) + offsets[0] - offsets[1]):
        missed = target - X @ least_squares(X, target, weights).beta
        if weights @ missed**2 > 1e-12 * (weights @ target**2):
            return False
    return True


def has_family_of(large: Indexed, small: Indexed) -> bool:
    """Say whether the families agree. The Poisson is the negative binomial with an infinite θ."""
    a, b = small.family, large.family
    widened = b.estimates_theta and (a.name == b.name or (a.takes_exposures and a.has_likelihood))
    return a == b or (a.link == b.link and widened)
