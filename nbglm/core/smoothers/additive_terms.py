"""The smooth terms of an additive model.

A term's polynomial part is fitted with the parametric terms, so its smoother supplies only what
is left: the modified backfitting of Buja, Hastie and Tibshirani (1989).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.least_squares import least_squares
from nbglm.core.matrix import Matrix
from nbglm.core.smoothers.bands import totals
from nbglm.core.smoothers.halving import ties_above
from nbglm.core.smoothers.local import Neighbourhood
from nbglm.core.smoothers.loess import Layout, Operator, Surface
from nbglm.core.smoothers.spline import Basis, Pooled, SplineOperator, SplineSmoother, find_sites
from nbglm.core.smoothers.spline_choice import near_df, with_df


def polynomial(X: Floats, degree: int) -> Floats:
    """The columns of X; for degree 2, then their squares and their products."""
    if degree == 1:
        return X
    first, second = np.triu_indices(X.shape[1], 1)
    return np.column_stack([X, X**2, X[:, first] * X[:, second]])


class Term(ABC):
    """A smoother of the columns of X, which reproduces polynomials up to `degree`."""

    def __init__(self, X: Floats, degree: int) -> None:
        self.X, self.degree = X, degree
        self._centre = X.mean(axis=0)

    def basis(self, points: Floats) -> Floats:
        """A constant and the polynomial part."""
        columns = polynomial(points - self._centre, self.degree)
        return np.column_stack([np.ones(len(points)), columns])

    @abstractmethod
    def weighted(self, w: Floats, previous: Weighted | None = None) -> Weighted:
        """The smoother for these weights. A `previous` one makes the search quick and exact."""


class Weighted(ABC):
    """A term's smoother for one set of weights."""

    def __init__(self, term: Term, w: Floats) -> None:
        self.term, self.w = term, w
        basis = term.basis(term.X)
        self._root = least_squares(Matrix.from_array(basis), w, w).root
        self._orthogonal = basis @ self._root

    @property
    @abstractmethod
    def trace(self) -> float:
        """The trace of the whole smoother."""

    @abstractmethod
    def _smooth(self, y: Floats) -> Floats: ...

    @abstractmethod
    def _function(self, y: Floats) -> Callable[[Floats], Floats]: ...

    @abstractmethod
    def _self_influence(self, points: Floats) -> Floats: ...

    @property
    def df(self) -> float:
        """The degrees of freedom beyond the polynomial part."""
        return max(self.trace - self._root.shape[1], 0.0)

    def nonlinear(self, y: Floats) -> Floats:
        """The smooth of y at the data, less its polynomial part."""
        smooth = self._smooth(y)
        return smooth - self._orthogonal @ ((self.w * smooth) @ self._orthogonal)

    def function(self, y: Floats) -> NonlinearPart:
        """The same as a function of new points."""
        coef = self._root @ ((self.w * self._smooth(y)) @ self._orthogonal)
        return NonlinearPart(self.term, self._function(y), coef)

    def variance(self, points: Floats) -> Floats:
        """Hastie's (1992) variance of the nonlinear part: diag(S − H)/w, for dispersion 1."""
        linear = self.term.basis(points) @ self._root
        return self._self_influence(points) - np.einsum("ij,ij->i", linear, linear)


@dataclass(frozen=True, eq=False)
class NonlinearPart:
    """A fitted smooth less its polynomial part."""

    term: Term
    smooth: Callable[[Floats], Floats]
    coef: Floats

    def __call__(self, points: Floats) -> Floats:
        return self.smooth(points) - self.term.basis(points) @ self.coef


class SplineTerm(Term):
    """s(x, df), where df leaves out the constant; or s(x, spar=).

    R's gam package searches spar up to 2. It keeps the best spar found in a model of splines
    `alone`, and the last one tried otherwise, which moves df in the fourth decimal.
    """

    def __init__(self, X: Floats, df: float | None, spar: float, name: str, alone: bool) -> None:
        super().__init__(X, 1)
        self.df, self.spar, self.alone = df, spar, alone
        self.sites = find_sites(X[:, 0], name)
        # At exactly 200 values, rounding gives smooth.spline 99 knots and the gam package 100.
        self.knots = self.sites.knots(100 if len(self.sites.t) == 200 else None)

    def weighted(self, w: Floats, previous: Weighted | None = None) -> Weighted:
        return WeightedSpline(self, w, previous if isinstance(previous, WeightedSpline) else None)


class WeightedSpline(Weighted):
    def __init__(self, term: SplineTerm, w: Floats, previous: WeightedSpline | None) -> None:
        super().__init__(term, w)
        knots: Floats | Basis = term.knots
        if previous is not None and previous.term is term:
            knots = previous.operator.smoother.full
        smoother = SplineSmoother(term.sites, w, knots)
        self.operator: SplineOperator
        if term.df is None:
            self.operator = smoother.at(smoother.lam(term.spar))
        elif previous is not None:
            self.operator = near_df(smoother, term.df + 1, previous.operator.lam)
        else:
            choice = with_df(smoother, term.df + 1, high=2)
            searched = term.alone and term.df > 1  # a line's λ would not survive the round trip
            self.operator = smoother.at(smoother.lam(choice.spar)) if searched else choice.operator

    @property
    def trace(self) -> float:
        return self.operator.df

    def _smooth(self, y: Floats) -> Floats:
        return self.operator.smooth(y)

    def _function(self, y: Floats) -> Callable[[Floats], Floats]:
        return self.operator.curve(Pooled(self.operator.smoother, y))

    def _self_influence(self, points: Floats) -> Floats:
        return self.operator.curve(Pooled(self.operator.smoother, self.w)).deviation(points) ** 2


class LoessTerm(Term):
    """lo(x, ..., span, degree), as in R's gam package.

    Unlike loess, it does not rescale the predictors. It pools the ties of a lone predictor, so that
    the span is a share of the distinct values.
    """

    def __init__(self, X: Floats, span: float, degree: int) -> None:
        super().__init__(X, degree)
        shape = Neighbourhood(span, degree)
        if X.shape[1] == 1:
            values, self.site = np.unique(X[:, 0], return_inverse=True)
            self.layout = Layout(values[:, None], shape, 0.2)
        else:
            self.site, self.layout = np.arange(len(X)), Layout(X, shape, 0.2, ties_above)

    def weighted(self, w: Floats, previous: Weighted | None = None) -> Weighted:
        return WeightedLoess(self, w)


class WeightedLoess(Weighted):
    def __init__(self, term: LoessTerm, w: Floats) -> None:
        super().__init__(term, w)
        self._site = term.site
        self.operator = Operator(term.layout, totals(term.site, w))

    @property
    def singular(self) -> bool:
        """Whether some neighbourhood cannot determine its polynomial."""
        return self.operator.singular

    @cached_property
    def trace(self) -> float:
        return float(self.operator.hat.sum())

    def _smooth(self, y: Floats) -> Floats:
        return self._surface(y).fitted[self._site]

    def _function(self, y: Floats) -> Callable[[Floats], Floats]:
        return self._surface(y).extended

    def _surface(self, y: Floats) -> Surface:
        weights = self.operator.weights
        means = totals(self._site, self.w * y) / np.where(weights > 0, weights, 1)
        return self.operator.surface(means)

    def _self_influence(self, points: Floats) -> Floats:
        inside = self.operator.layout.covers(points)
        influence = np.empty(len(points))
        influence[inside] = self.operator.self_influence(points[inside])
        influence[~inside] = self.operator.direct_variance(points[~inside], self.operator.weights)
        return influence
