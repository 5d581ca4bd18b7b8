"""New responses from a fitted model."""

from __future__ import annotations

from typing import Any

import numpy as np

from nbglm._limits import check_limit
from nbglm.core.randomness import Seed, generator
from nbglm.models.fits.fit import Fit
from nbglm.resampling.running import check_count
from nbglm.resampling.schemes import Parametric
from nbglm.resampling.seeds import entropy_of
from nbglm.resampling.units import Units


def simulate(fit: Fit, nsim: int, seed: Seed) -> Any:
    """Do the work of a fit's `simulate` method."""
    model, nsim = fit._model, check_count("nsim", nsim, least=1)
    response = model.response
    n, used = len(response.y), np.flatnonzero(response.weights)
    check_limit("cells", n * nsim, f"{nsim:,} simulations of {n:,} rows need {n * nsim:,} numbers")
    sizes = (response.weights if response.trials is None else response.trials)[used]
    mu = model.estimate.mu[used]
    scheme = Parametric(Units(len(used)), mu, sizes, model.family, model.dispersion)
    rng = generator(entropy_of(seed))
    values = np.full((nsim, n), np.nan)
    for row in values:  # one at a time, so that a longer run begins with the shorter
        row[used] = scheme.draw(rng, 1)[0]
    if response.trials is not None:
        values = np.rint(values * response.trials)
    return fit._by_row({f"sim_{number}": row for number, row in enumerate(values, start=1)})
