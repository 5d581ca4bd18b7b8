"""Counts whose mean is μ times a factor that the zero part gives."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
import scipy
from typing_extensions import Self

from nbglm.contract import Failed
from nbglm.core.arrays import EPSILON, Floats, Ints
from nbglm.core.likelihood import counts
from nbglm.core.likelihood.objective import Objective, orthonormal
from nbglm.core.observations import Loss
from nbglm.core.randomness import generator
from nbglm.errors import ArgumentError
from nbglm.formula.design import Design, Encoded, Variable, make_design
from nbglm.formula.frame import ModelFrame
from nbglm.formula.terms import Terms
from nbglm.formula.two_parts import TwoParts
from nbglm.formula.values import as_numbers
from nbglm.inference.naming import Block
from nbglm.likelihood import Maximised, Predictor
from nbglm.linear import check_estimable

PARTS = ("count", "zero")
_LEAST_LOG_MEAN = -300.0


def with_zero_offsets(frame: ModelFrame, terms: TwoParts) -> ModelFrame:
    """Give a frame its two parts. The zero part's offsets become variables with no columns."""
    nodes = {node.label: node for node in terms.parts[1].offsets}
    described = {**frame.design.variables, **{label: Variable(n) for label, n in nodes.items()}}
    values = {**frame.variables, **{label: frame.extras[label] for label in nodes}}
    return replace(
        frame, terms=terms, design=replace(frame.design, variables=described), variables=values
    )


@dataclass(frozen=True, eq=False)
class ZerosModel(Maximised):
    """Above zero, P(y) = c·f(y), for the count part's distribution f.

    With zero inflation c = 1 − π, and with a hurdle c = p/(1 − f(0)).
    """

    is_hurdle: bool
    family_name: str

    residual_kinds = ("pearson", "response", "quantile")

    @property
    def has_theta(self) -> bool:
        return self.family_name != "poisson"

    @property
    def description(self) -> str:
        family = "negative binomial" if self.has_theta else "Poisson"
        return f"{family} {'hurdle' if self.is_hurdle else 'with zero inflation'}"

    @property
    def parts(self) -> tuple[Terms, Terms]:
        return cast(TwoParts, self.frame.terms).parts

    @cached_property
    def designs(self) -> list[Design]:
        whole = self.frame.design
        return [make_design(part, whole.variables, (), False, whole.memory) for part in self.parts]

    @cached_property
    def names(self) -> pd.Index:
        pairs = zip(PARTS, self.designs, strict=True)
        names = [f"{part}_{name}" for part, design in pairs for name in design.names]
        return pd.Index(names + ["Log(theta)"] * self.has_theta)

    @property
    def coefficient_blocks(self) -> list[Block]:
        event = "a positive count" if self.is_hurdle else "an extra zero"
        titles = "Count part: the mean", f"Zero part: the odds of {event}"
        parts = zip(titles, PARTS, self.predictors(self.frame.encoded()), strict=True)
        blocks = [Block(title, p.columns, f"{part}_", p.design) for title, part, p in parts]
        return blocks + [Block("Shape of the counts", self.plain_columns[-1:])] * self.has_theta

    def predictors(self, new: Encoded) -> list[Predictor]:
        shifts = [as_numbers(new.variables[node.label]) for node in self.parts[1].offsets]
        offsets = new.offset, np.sum(shifts, axis=0) if shifts else None
        ends = np.cumsum([len(design.names) for design in self.designs])
        blocks = np.split(self.plain_columns, ends)[:2]
        found = []
        for design, columns, offset in zip(self.designs, blocks, offsets, strict=True):
            is_whole = design.names == self.frame.design.names
            X = new.X if is_whole else design.matrix(new.variables, new.X.shape[0])
            found.append(Predictor(design, X, columns, offset))
        return found

    @cached_property
    def objective(self) -> Objective:
        rows, response = self.objective_data()
        parts = self.predictors(rows)
        matrices, offsets = [part.X for part in parts], [part.offset for part in parts]
        return counts.objective(self.is_hurdle, self.has_theta, matrices, offsets, response)

    @cached_property
    def unidentified(self) -> tuple[Floats, Floats]:
        """The directions of β that leave the likelihood as it is, and the columns' sizes.

        A hurdle's count part sees only the positive counts, so these can move other rows' means.
        """
        used = 1.0 * (self.response.weights > 0)
        seen = used * (self.response.y > 0) if self.is_hurdle else used
        count, zero = (part.X for part in self.predictors(self.frame.encoded()))
        spaces = orthonormal(count, seen).null_space, orthonormal(zero, used).null_space
        squares = [X.gram(used).diagonal() / self.n for X in (count, zero)]
        directions = scipy.linalg.block_diag(*spaces, np.empty((int(self.has_theta), 0)))
        return directions, np.sqrt(np.concatenate([*squares, [1.0] * self.has_theta]))

    def check_estimable(self, new: Encoded) -> None:
        count, zero = self.predictors(new)
        check_estimable(count.X.beside(zero.X), self.unidentified[0][self.usual_columns])

    @property
    def theta(self) -> float:
        """The θ at which the search stopped, which is infinite for the Poisson."""
        return math.exp(self.beta[-1]) if self.has_theta else math.inf

    def with_terms(self, terms: Terms) -> Self:
        parts = terms if isinstance(terms, TwoParts) else self.frame.terms.with_terms(terms.terms)
        frame = with_zero_offsets(self.frame.with_terms(parts), cast(TwoParts, parts))
        return replace(self, frame=frame)

    @property
    def fault(self) -> str:
        is_shape_alone = self.runs_off.any() and not self.runs_off[self.usual_columns].any()
        return "an infinite θ" if is_shape_alone else super().fault

    def check_response(self) -> None:
        y = self.response.y[self.response.weights > 0]
        if y.all() or not y.any():
            raise Failed("no zeros" if y.all() else "only zeros")

    def _indices(self, new: Encoded) -> Floats:
        eta = [predictor.at(self.beta) for predictor in self.predictors(new)]
        return np.array(eta + [np.full(len(eta[0]), self.beta[-1])] * self.has_theta)

    def log_value(self, new: Encoded, kind: str) -> tuple[Floats, Floats]:
        """Return the log of a quantity, and its derivatives in each index.

        The kinds are "count" μ, "factor" c, "response" cμ and "logistic", which is π or p.
        """
        eta = self._indices(new)
        logs, slopes = np.zeros(eta.shape[1]), np.zeros_like(eta)
        if kind in ("count", "response"):
            logs, slopes[0] = logs + eta[0], 1
        if kind != "count":
            sign = 1 if self.is_hurdle or kind == "logistic" else -1
            logs = logs - np.logaddexp(0, -sign * eta[1])
            slopes[1] = sign * scipy.special.expit(-sign * eta[1])
        if self.is_hurdle and kind in ("factor", "response"):
            logs += self._lift(eta)  # 1 − f(0) is in proportion to a tiny μ
            with np.errstate(all="ignore"):
                at_zero, u, _ = counts.log_mass(np.zeros(len(logs)), eta)
                logs, slopes = logs - np.log(-np.expm1(at_zero)), slopes + u / np.expm1(-at_zero)
        return logs, slopes

    def _lift(self, eta: Floats) -> Floats:
        """Raise log μ in place where μ would underflow, and return by how much.

        A truncated count is 1 for certain long before then.
        """
        rise = np.maximum(_LEAST_LOG_MEAN - eta[0], 0)
        eta[0] = np.maximum(eta[0], _LEAST_LOG_MEAN)
        return rise

    def value_gradient(self, new: Encoded, kind: str) -> tuple[Floats, Floats]:
        """Return the n × 1 values of `log_value`, and their derivatives in every parameter."""
        logs, slopes = self.log_value(new, kind)
        values = np.exp(logs)[:, None]
        by_index = [values * slope[:, None] for slope in slopes]
        gradient = self.chain_rule(new, by_index[:2])
        if self.has_theta:
            gradient[:, :, -1] = by_index[2]
        return values, gradient

    def mean(self, new: Encoded) -> Floats:
        return np.exp(self.log_value(new, "response")[0])

    def mean_gradient(self, new: Encoded) -> tuple[Floats, Floats]:
        return self.value_gradient(new, "response")

    def probabilities(self, new: Encoded, at: Floats) -> Floats:
        """Return the probability of each count in `at`, for each row."""
        eta, kernel = self._indices(new), self.objective.kernel
        if self.is_hurdle:
            self._lift(eta)
        with np.errstate(all="ignore"):
            return np.exp([kernel(np.full(eta.shape[1], count), eta)[0] for count in at]).T

    @cached_property
    def _distribution(self) -> tuple[Floats, Floats]:
        """μ and c for the fitted rows."""
        rows = self.frame.encoded()
        return np.exp(self.log_value(rows, "count")[0]), np.exp(self.log_value(rows, "factor")[0])

    def _above(self, y: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Return P(Y > y)."""
        (mu, factor), k = (each[rows] for each in self._distribution), np.maximum(y, 0) + 1
        if self.theta > 1e8:
            tail = scipy.special.gammainc(k, mu)
        else:
            tail = scipy.special.betainc(k, self.theta, mu / (mu + self.theta))
        return np.where(y < 0, 1, factor * tail)

    def residuals(self, kind: str, rng: np.random.Generator | None = None) -> Floats:
        y, w = self.response.y, self.response.weights
        if kind == "quantile":
            low, high = self._above(y), self._above(y - 1)
            above = low + (high - low) * generator(rng).random(len(y))
            normal = -scipy.special.ndtri(np.clip(above, 1e-300, 1 - EPSILON / 2))
            return np.where(w > 0, normal, np.nan)
        if kind == "response":
            return y - self.mu
        # Var(Y) = E(Y)(1 + μ + μ/θ) − E(Y)², for either kind of model.
        variance = self.mu * (1 + self._distribution[0] * (1 + 1 / self.theta) - self.mu)
        return (y - self.mu) * np.sqrt(w / np.maximum(variance, 1e-300))

    def losses(self) -> dict[str, Loss]:
        return {"squared": lambda y, mu: (y - mu) ** 2, "absolute": lambda y, mu: np.abs(y - mu)}

    def draw(self, rows: Ints, weights: Floats, rng: np.random.Generator, size: int) -> Floats:
        """Invert the distribution function, by doubling and then halving a bracket."""
        if (weights != 1).any():
            raise ArgumentError(
                "A weighted fit has no distribution to simulate from. If the weights are "
                'frequencies, repeat each row that often; or bootstrap it with the "pairs" scheme.'
            )
        target, rows = 1 - rng.random(size * len(rows)), np.tile(rows, size)
        low, high = np.full(len(rows), -1.0), np.zeros(len(rows))
        left = np.arange(len(rows))
        while (left := left[self._above(high[left], rows[left]) >= target[left]]).size:
            low[left], high[left] = high[left], 2 * high[left] + 1
        while (left := np.flatnonzero(high - low > np.maximum(1, high * EPSILON))).size:
            middle = (low[left] + high[left]) // 2
            is_low = self._above(middle, rows[left]) >= target[left]
            low[left[is_low]], high[left[~is_low]] = middle[is_low], middle[~is_low]
        return high.reshape(size, len(weights))
