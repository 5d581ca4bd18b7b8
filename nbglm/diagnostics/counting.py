"""What the weights of a discrete response mean: trials, exposures or repeated rows."""

from __future__ import annotations

import numpy as np

from nbglm.contract import Linked, Model, meets
from nbglm.core.arrays import Floats
from nbglm.core.families import Family
from nbglm.core.response import Response


def is_whole(values: Floats) -> bool:
    return bool(np.abs(values - np.rint(values)).max(initial=0) < 1e-6)


def are_counts(family: Family, y: Floats, sizes: Floats) -> bool:
    """Say whether a discrete family's responses are whole counts, or such counts over `sizes`."""
    return is_whole(y * sizes) and (family.takes_trials or family.takes_exposures or is_whole(y))


def zero_chances(family: Family, mu: Floats, sizes: Floats) -> Floats:
    """Return the probability that each count is zero."""
    return np.exp(family.log_density(Response(np.zeros_like(mu), sizes), mu, 1.0))


def sizes_and_repeats(model: Model) -> tuple[Floats, Floats]:
    """Split each weight into the size of an observation, and how often it was made.

    The size divides the variance: it is a precision, a number of trials or an exposure. Single
    outcomes and whole counts have size 1, so their weights are frequencies.
    """
    response = model.response
    sizes = response.weights
    if meets(model, Linked) and not (model.family.is_discrete and model.family.has_likelihood):
        return sizes, 1.0 * (sizes > 0)
    if response.trials is not None and response.trials.max() > 1:
        sizes = response.trials
    elif is_whole(response.y[sizes > 0]):
        sizes = np.ones_like(sizes)
    return sizes, response.weights / np.where(sizes > 0, sizes, 1)
