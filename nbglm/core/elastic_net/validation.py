"""The cross-validated error along a path, as `cv.glmnet` measures it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nbglm.core.arrays import Floats, Ints
from nbglm.core.blocks import serial_blas
from nbglm.core.elastic_net.path import Path, trace_paths
from nbglm.core.elastic_net.sample import Sample, Standardised

_MOST_TOGETHER = 11
_CELLS_TOGETHER = 20_000_000
_LEAST_PROBABILITY = 1e-5
_FEWEST_IN_A_FOLD = 3


@dataclass(frozen=True, eq=False)
class Validated:
    """A path with its coefficients for X, and the mean held-out deviance at each λ."""

    path: Path
    beta: Floats
    error: Floats
    se: Floats
    n_folds: int
    converged: bool

    @property
    def best(self) -> int:
        return int(np.argmin(self.error))

    @property
    def within_one_se(self) -> int:
        """The position of the largest λ whose error is within a standard error of the least."""
        return int(np.argmax(self.error <= self.error[self.best] + self.se[self.best]))


def validate(data: Standardised, alpha: float, lams: Floats | None, fold: Ints) -> Validated:
    """Fit the path to all the rows, and without each fold. `fold` labels the rows of `data`."""
    n, p = data.Z.shape
    held_out = [np.arange(0), *(np.flatnonzero(fold == label) for label in np.unique(fold))]
    # Folds of a row or two have too rough a mean, so the rows' own spread gives the error.
    by_fold = n >= _FEWEST_IN_A_FOLD * (len(held_out) - 1)
    together = int(np.clip(_CELLS_TOGETHER // max(p * min(n, p), n), 1, _MOST_TOGETHER))
    if data.family.is_linear and p <= n:
        together = 1  # these need no passes over the data
    whole, converged, errors, weights = None, True, [], []
    with serial_blas():
        for start in range(0, len(held_out), together):
            samples = [Sample(data, rows) for rows in held_out[start : start + together]]
            for sample, path in zip(samples, trace_paths(samples, alpha, lams), strict=True):
                converged &= bool(path.converged.all())
                if whole is None:
                    whole = path
                    continue
                if lams is None:
                    # As in glmnet, a fold's path starts at the null fit, even if it is a ridge's.
                    path.a[0], path.slopes[0] = sample.start, 0
                w = data.w[sample.held_out]
                losses = _losses(data, sample.held_out, path, whole.lams)
                errors.append(w @ losses / w.sum() if by_fold else losses)
                weights.append(w.sum() if by_fold else w)
    assert whole is not None
    table, w = np.vstack(errors), np.hstack(weights)
    error = w @ table
    with np.errstate(all="ignore"):
        se = np.sqrt(w @ (table - error) ** 2 / (len(w) - 1))
    beta = data.original(whole.a, whole.slopes)
    return Validated(whole, beta, error, se, len(held_out) - 1, converged)


def _losses(data: Standardised, rows: Ints, path: Path, lams: Floats) -> Floats:
    """Return the deviance of each row at each λ, from a path that has values of λ of its own.

    As in glmnet, the coefficients are linear in λ between those, and constant beyond them.
    """
    position = np.interp(-lams, -path.lams, np.arange(len(path.lams)))
    mix = np.maximum(1 - np.abs(position - np.arange(len(path.lams))[:, None]), 0)
    eta = (data.Z[rows] @ path.slopes.T + path.a) @ mix + data.offset[rows, None]
    with np.errstate(all="ignore"):
        mu = data.family.link.inverse(eta.ravel())
        if data.family.takes_trials:
            mu = mu.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        losses = data.family.unit_deviance(np.repeat(data.y[rows], len(lams)), mu)
    return np.where(np.isnan(losses), np.inf, losses).reshape(eta.shape)
