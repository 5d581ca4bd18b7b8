"""A problem on standardised columns, and the weightings of its rows that the folds make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from nbglm._limits import check_limit
from nbglm.core.arrays import EPSILON, Floats, Ints
from nbglm.core.irls import Problem
from nbglm.errors import FitError

_BLOCK_CELLS = 100_000
# A variance under this share of the sums from which it came by subtraction is found again directly.
_CANCELLED = 1e-4


def _gaussian(y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
    return (y - eta) ** 2 / 2, eta, np.ones(len(y))


def _binomial(y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
    odds = np.exp(-np.abs(eta))
    larger = 1 / (1 + odds)
    mu = 0.5 + np.copysign(larger - 0.5, eta)
    return np.maximum(eta, 0) - np.log(larger) - y * eta, mu, odds * larger**2


def _poisson(y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
    mu = np.exp(np.minimum(eta, 300))  # so that a wild row of no weight still counts for nothing
    return mu - y * eta, mu, mu


# Each gives a row's loss, which is half its deviance but for a constant, with μ and dμ/dη.
LOSSES = {"gaussian": _gaussian, "binomial": _binomial, "poisson": _poisson}


class Standardised:
    """The rows that have weight, with Z = (X − centre)/spread. X's first column is any intercept.

    A Gaussian response takes in its offset, and gives up its mean as `shift`.
    """

    def __init__(self, problem: Problem, intercept: bool) -> None:
        self.used = np.flatnonzero(problem.response.weights)
        if len(self.used) < problem.X.shape[0]:
            problem = problem.with_rows(self.used)
        n, p = problem.X.shape
        check_limit("cells", n * p, f"This needs a dense matrix of {n:,} × {p:,} numbers")
        self.family, self.intercept = problem.family, intercept
        self.y, weights = problem.response.y, problem.response.weights
        self.w = weights / weights.sum()
        self.offset = np.zeros(n) if problem.offset is None else problem.offset
        self.shift = 0.0
        if self.family.is_linear:
            self.y, self.offset = self.y - self.offset, np.zeros(n)
            self.shift = intercept * float(self.w @ self.y)
            self.y = self.y - self.shift
        self.Z = Z = problem.X.block(slice(0, n))[:, int(intercept) :]
        low, high = Z.min(axis=0), Z.max(axis=0)
        varies = high - low > 8 * EPSILON * np.maximum(np.abs(low), np.abs(high))
        self.centre = intercept * (self.w @ Z)
        self.spread = np.where(varies, high - low, np.inf)
        Z -= self.centre
        Z /= self.spread

    def original(self, a: Floats, slopes: Floats) -> Floats:
        """Turn rows of intercepts and slopes for Z into coefficients for X."""
        beta = slopes / self.spread
        intercepts = a + self.shift - beta @ self.centre
        return np.column_stack([intercepts, beta]) if self.intercept else beta

    def gram(self, h: Floats, columns: Ints | slice, centre: Floats | None = None) -> Floats:
        """Return Σ h(z − centre)(z − centre)' for some columns."""
        total = np.zeros((len(self.spread[columns]),) * 2)
        size = max(_BLOCK_CELLS // max(self.Z.shape[1], 1), 256)
        for start in range(0, len(h), size):
            rows = slice(start, start + size)
            block = self.Z[rows, columns] - (0 if centre is None else centre)
            block *= np.sqrt(h[rows, None])
            total += block.T @ block
        return total

    @cached_property
    def whole_gram(self) -> Floats:
        return self.gram(self.w, slice(None))

    @cached_property
    def whole_squares(self) -> Floats:
        return np.einsum("ij,ij,i->j", self.Z, self.Z, self.w)

    @cached_property
    def whole_sums(self) -> Floats:
        return self.w @ self.Z


@dataclass(frozen=True, eq=False)
class Point:
    """An intercept `a` and slopes `b`, with the mean loss there and its downhill gradients.

    `h` is each row's weight in the Hessian.
    """

    a: float
    b: Floats
    loss: float
    pull: float
    slope: Floats
    h: Floats


class Sample:
    """All but the `held_out` rows, with weights that sum to 1.

    Its slopes are for columns of variance 1 in these rows: Z × `stretch`, which is 0 for a column
    that is constant here. `unit` is the spread of a Gaussian response, and otherwise 1.
    """

    def __init__(self, data: Standardised, held_out: Ints) -> None:
        self.data, self.held_out = data, held_out
        self.w = data.w.copy()
        self.w[held_out] = 0
        self.share, self.n = float(self.w.sum()), len(self.w) - len(held_out)
        self.w /= self.share
        out, weights = data.Z[held_out], data.w[held_out]
        self.means = (data.whole_sums - weights @ out) / self.share
        squares = data.whole_squares - np.einsum("ij,ij,i->j", out, out, weights)
        variance = squares / self.share - self.means**2
        doubtful = np.flatnonzero(variance * self.share < _CANCELLED * data.whole_squares)
        if doubtful.size:
            part, w = data.Z[:, doubtful][self.w > 0], self.w[self.w > 0]
            variance[doubtful] = (np.ptp(part, axis=0) > 0) * (w @ (part - w @ part) ** 2)
        self.has_cancelled = bool(variance[doubtful].any())
        self.stretch = 1 / np.sqrt(np.where(variance > 0, variance, np.inf))
        self.start = self._null_intercept() if data.intercept else 0.0
        self.unit = 1.0
        if data.family.is_linear:
            self.unit = float(np.sqrt(self.w @ (data.y - self.start) ** 2))
        if not self.unit:
            raise self._constant()

    def _constant(self) -> FitError:
        if not len(self.held_out):
            return FitError("The response is constant, so there is nothing to fit. Check the data.")
        return FitError(
            "The response is constant once one of the folds is left out, so λ cannot be "
            "cross-validated. Give folds= labels that spread its rare values, or a number as lam=."
        )

    def _null_intercept(self) -> float:
        data, kept = self.data, self.w > 0
        y, w, offset, link = data.y[kept], self.w[kept], data.offset[kept], data.family.link
        low, high = data.family.mean_range
        if y.max() <= low or y.min() >= high or not (np.ptp(y) or np.ptp(offset)):
            raise self._constant()
        mean = w @ y
        a = float(link(np.array([mean]))[0])
        if not np.ptp(offset):
            return a - float(offset[0])
        ends, loss = (a - offset.max() - 1, a - offset.min() + 1), LOSSES[data.family.name]
        return float(
            scipy.optimize.brentq(lambda a: w @ loss(y, a + offset)[1] - mean, *ends, xtol=1e-14)
        )

    def linear_gram(self) -> Floats:
        """Return Z's covariance in these rows, or its second moments if there is no intercept."""
        data, centre = self.data, self.data.intercept * self.means
        if self.has_cancelled:
            return data.gram(self.w, slice(None), centre)
        out = data.Z[self.held_out] * np.sqrt(data.w[self.held_out, None])
        return (data.whole_gram - out.T @ out) / self.share - np.outer(centre, centre)


def evaluate(samples: Sequence[Sample], trials: Sequence[tuple[float, Floats]]) -> list[Point]:
    """Evaluate an intercept and slopes for each sample, in two passes over Z for them all."""
    data = samples[0].data
    rows = np.array([b * s.stretch for s, (_, b) in zip(samples, trials, strict=True)]) @ data.Z.T
    found = []
    for sample, (a, b), row in zip(samples, trials, rows, strict=True):
        losses, mu, h = LOSSES[data.family.name](data.y, row + a + data.offset)
        np.multiply(sample.w, data.y - mu, out=row)
        pull = data.intercept * float(row.sum())
        found.append((a, b, float(sample.w @ losses), pull, sample.w * h))
    return [
        Point(a, b, loss, pull, slope * sample.stretch, h)
        for sample, (a, b, loss, pull, h), slope in zip(samples, found, rows @ data.Z, strict=True)
    ]
