"""Whether one model's linear predictor and family are special cases of another's."""

from __future__ import annotations

from nbglm.contract import Indexed
from nbglm.core.families import Family
from nbglm.inference.anova import lies_within


def spans(large: Indexed, small: Indexed) -> bool:
    """Say whether every Xβ + offset of the smaller model is one of the larger."""
    inner, outer = ((model.matrix(None), model.frame.offset) for model in (small, large))
    return lies_within(inner, outer, small.response.weights)


def is_special_case(a: Family, b: Family) -> bool:
    """Say whether family a is within b. The Poisson is the negative binomial with an infinite θ."""
    widened = b.estimates_theta and (a.name == b.name or (a.takes_exposures and a.has_likelihood))
    return a == b or (a.link == b.link and widened)
