"""The response of a model, as the fitter sees it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nbglm.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Response:
    """Observations and their prior weights.

    Attributes
    ----------
    y : the observations; for binomial data, the proportions of successes
    weights : the prior weights; for binomial data, these times the numbers of trials
    trials : the numbers of trials, where the response came as successes and failures
    """

    y: Floats
    weights: Floats
    trials: Floats | None = None

    def __getitem__(self, rows: slice | Ints) -> Response:
        trials = None if self.trials is None else self.trials[rows]
        return Response(self.y[rows], self.weights[rows], trials)

    @property
    def n_used(self) -> int:
        """The number of observations that have any weight."""
        return int(np.count_nonzero(self.weights))

    @property
    def mean(self) -> float:
        return float(self.weights @ self.y / self.weights.sum())
