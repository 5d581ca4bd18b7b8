"""A model's mean, and its slope in one predictor, averaged over groups of rows.

Each average comes with its derivatives in the coefficients, from which its error follows. An array
of them is groups × means of a row × (1 + p): the value, and then those derivatives.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
import scipy

from nbglm.contract import Categorical, Differentiable, Estimated, Indexed, Smooth, meets
from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.irls import Estimate
from nbglm.core.least_squares import least_squares
from nbglm.core.links import LINKS, Link
from nbglm.core.matrix import Matrix
from nbglm.effects.predictors import Predictor, all_predictors
from nbglm.errors import DataError, DataWarning, warn
from nbglm.formula.design import Encoded
from nbglm.formula.syntax import Name
from nbglm.formula.values import Factor
from nbglm.listening import listening

Explained: TypeAlias = Indexed | Differentiable

_BLOCK_CELLS = 2_000_000


class _Solved(Protocol):
    @property
    def estimate(self) -> Estimate: ...


class _PartlySeen(Protocol):
    """A model whose fitted means may depend on coefficients that its likelihood does not."""

    @property
    def unidentified(self) -> tuple[Floats, Floats]:
        """Those directions of β, and the size of each coefficient's column."""


def categories_of(model: Explained) -> list[str]:
    return list(model.categories) if meets(model, Categorical) else []


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows at which to predict. Each has a share in one of `n_groups` averages.

    `offset` stands for one that was given as an array, and `whole_offset` replaces them all.
    """

    data: pd.DataFrame
    offset: Floats | None
    groups: Ints
    shares: Floats
    n_groups: int
    whole_offset: float | None = None

    def __getitem__(self, some: slice | Ints) -> Rows:
        offset = None if self.offset is None else self.offset[some]
        data = self.data.iloc[some].reset_index(drop=True)
        return replace(
            self, data=data, offset=offset, groups=self.groups[some], shares=self.shares[some]
        )

    def with_column(self, name: str, values: pd.Series) -> Rows:
        data = self.data.copy(deep=False)
        data[name] = values.array
        return replace(self, data=data)

    def total(self, values: Floats | Matrix, times: Floats | float = 1.0) -> Floats:
        """Return the average within each group of `times` × the rows of `values`."""
        weights = self.shares * times
        if isinstance(values, np.ndarray) and values.ndim == 1:
            if self.n_groups == 1:
                return np.array([[weights @ values]])
            return np.bincount(self.groups, weights * values, self.n_groups)[:, None] * 1.0
        if isinstance(values, Matrix) and self.n_groups == 1:
            return values.transpose_dot(weights)[None]

        def of_block(some: slice, block: Floats) -> Floats:
            starts, shape = np.arange(len(block) + 1), (self.n_groups, len(block))
            return scipy.sparse.csc_array((weights[some], self.groups[some], starts), shape) @ block

        if isinstance(values, Matrix):
            return sum(values.map_blocks(of_block), np.zeros((self.n_groups, values.shape[1])))
        return of_block(slice(None), values)


@dataclass(frozen=True, eq=False)
class Surface:
    """What a model predicts: its mean, or its linear predictor if `on_link`.

    With `is_typical`, a smooth's random effects are zero.
    """

    model: Explained
    on_link: bool = False
    is_typical: bool = False

    @cached_property
    def predictors(self) -> dict[str, Predictor]:
        return all_predictors(self.model)

    @property
    def categories(self) -> list[str]:
        return categories_of(self.model)

    @cached_property
    def has_errors(self) -> bool:
        """Whether the coefficients are the whole fit, which they are not after backfitting."""
        model = self.model
        if not (meets(model, Indexed) and meets(type(model), Smooth)):
            return True
        return np.array_equal(model.link_scale(None, False)[0], model.matrix(None) @ model.beta)

    @cached_property
    def fitted_rows(self) -> Rows:
        """All the rows of the fit, in one group."""
        frame, columns = self.model.frame, {}
        for name, each in self.predictors.items():
            columns[name] = each.column
            if frame.design.memory.kinds.get(name) == "text":  # read it but once
                text = frame.evaluate(Name(name))
                assert isinstance(text, Factor)
                levels = pd.Index(text.levels)
                columns[name] = pd.Series(pd.Categorical.from_codes(text.codes, levels))
        n = len(frame.rows)
        data = pd.DataFrame(columns, pd.RangeIndex(n), copy=False)
        return Rows(data, frame.array_offset, np.zeros(n, dtype=np.intp), np.full(n, 1 / n), 1)

    def encode(self, rows: Rows) -> Encoded:
        with listening() as heard:
            new = self.model.encode(rows.data, rows.offset)
        if not new.complete.all():
            bad = rows.data[~new.complete].iloc[0]
            where = ", ".join(f"{name} = {value}" for name, value in list(bad.items())[:8])
            raise DataError(f"The model's terms are not defined at {where}. Choose other values.")
        for warning in heard:  # all but those of estimability, which is judged for the averages
            if isinstance(warning, DataWarning):
                warn(warning)
        if rows.whole_offset is not None:
            new = replace(new, offset=np.full(len(rows.data), rows.whole_offset))
        return new

    def values(self, rows: Rows) -> Floats:
        """Return the predictions themselves, with a column for each mean of a row."""
        if meets(self.model, Indexed):
            return self._linear(self.model, rows)[1][:, None]
        return self.model.mean(self.encode(rows)).reshape(len(rows.data), -1)

    def average(self, rows: Rows) -> Floats:
        if not meets(self.model, Indexed):
            return sum(self._gradients(rows[some]) for some in self._blocks(rows))  # type: ignore[return-value]
        X, eta = self._linear(self.model, rows)
        mu, slope = self._link(self.model).mean_and_slope(eta)
        return np.hstack([rows.total(mu), rows.total(X, slope)])[:, None]

    def average_slope(self, rows: Rows, low: Rows, high: Rows, width: Floats | float) -> Floats:
        """Average the slope at `rows`, given the same rows with a predictor `width` apart."""
        if not meets(self.model, Indexed):
            widths = np.broadcast_to(width, len(rows.data))
            return sum(  # type: ignore[return-value]
                self._gradients(high[some], low[some], widths[some]) for some in self._blocks(rows)
            )
        # The slope is μ′(η) η̇, whose derivative in β is μ″(η) η̇ x + μ′(η) ẋ.
        model, link = self.model, self._link(self.model)
        X_low, eta_low = self._linear(model, low)
        X_high, eta_high = self._linear(model, high)
        rate = (eta_high - eta_low) / width
        first: Floats | float = 1.0
        curving: Floats | float = 0.0
        if link.name != "identity":
            X, eta = (X_low, eta_low) if low is rows else self._linear(model, rows)
            first = link.mean_and_slope(eta)[1]
            curving = rows.total(X, link.higher_derivatives(eta)[0] * rate)
        gradient = rows.total(X_high, first / width) - rows.total(X_low, first / width) + curving
        return np.hstack([rows.total(rate, first), gradient])[:, None]

    def _link(self, model: Indexed) -> Link:
        return LINKS["identity"] if self.on_link else model.family.link

    def _linear(self, model: Indexed, rows: Rows) -> tuple[Matrix, Floats]:
        new = self.encode(rows)
        random = {
            label: Factor(np.full(len(rows.data), len(v.levels)), (*v.levels, ""))
            for label, v in model.frame.design.variables.items()
            if v.accepts_new_levels and v.levels and self.is_typical and label in new.variables
        }
        with listening():  # new levels are meant, and estimability is judged for the averages
            X = model.matrix(replace(new, variables={**new.variables, **random}))
            eta = X @ model.beta if self.has_errors else model.link_scale(new, False)[0]
        return X, eta if new.offset is None else eta + new.offset

    def _blocks(self, rows: Rows) -> Iterator[slice]:
        size = max(_BLOCK_CELLS // (len(self.model.beta) * max(len(self.categories), 1)), 100)
        return (slice(start, start + size) for start in range(0, len(rows.data), size))

    def each_row(self, rows: Rows) -> Floats:
        """Return the value and derivatives for each row of a `Differentiable` model."""
        assert meets(self.model, Differentiable)
        mean, gradient = self.model.mean_gradient(self.encode(rows))
        return np.concatenate([mean[:, :, None], gradient], axis=2)

    def _gradients(self, rows: Rows, less: Rows | None = None, width: Any = 1.0) -> Floats:
        found = self.each_row(rows)
        if less is not None:
            found -= self.each_row(less)
        totals = rows.total(found.reshape(len(found), -1), 1 / width)
        return totals.reshape(rows.n_groups, *found.shape[1:])

    def is_estimable(self, gradient: Floats) -> Bools:
        """Say which quantities stay the same whichever of the aliased columns are dropped."""
        if not self.model.aliased.any():
            return np.ones(len(gradient), dtype=bool)
        directions, sizes = self._null_space
        lengths = np.linalg.norm(gradient / sizes, axis=1)[:, None]
        return np.asarray((np.abs(gradient @ directions) <= 1e-6 * lengths).all(axis=1))

    @cached_property
    def _null_space(self) -> tuple[Floats, Floats]:
        """The directions of β that the data leave open, of unit length in the columns' sizes."""
        model = self.model
        directions, sizes = model.unidentified if meets(model, _PartlySeen) else self._idle()
        sizes = np.where(sizes > 0, sizes, 1.0)
        return directions / np.linalg.norm(directions * sizes[:, None], axis=0), sizes

    def _idle(self) -> tuple[Floats, Floats]:
        """Return the directions of β that change no fitted mean, and the columns' sizes."""
        model: Estimated = self.model
        weights = 1.0 * (model.response.weights > 0)
        if meets(model, Indexed):
            X = model.matrix(None)
        else:  # a triangle with the same null space as the derivatives of all the fitted means
            rows = self.fitted_rows[np.flatnonzero(weights)]
            triangle = np.empty((0, len(model.beta)))
            for some in self._blocks(rows):
                block = self.each_row(rows[some])[:, :, 1:].reshape(-1, len(model.beta))
                triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block]), mode="r"))
            X, weights = Matrix.from_array(triangle), np.ones(len(triangle))
        if meets(model, _Solved) and meets(type(model), Indexed):
            directions = model.estimate.solution.null_space
        else:
            directions = least_squares(X, 0 * weights, weights).null_space
        return directions, np.sqrt(X.gram(weights).diagonal() / self.model.n)
