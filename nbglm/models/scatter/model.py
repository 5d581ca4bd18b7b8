"""What smooth_spline, loess and lowess share: a smooth mean, with no coefficients."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from typing_extensions import Self

from nbglm.contract import Curve, Predicted, Setting, SmoothnessPath, Variant
from nbglm.core.arrays import Floats, Ints
from nbglm.core.blocks import map_tasks
from nbglm.core.catalogue import make_family
from nbglm.core.observations import draw_responses, log_likelihood
from nbglm.core.response import Response
from nbglm.errors import DataError, FitWarning, choose, warn
from nbglm.formula.design import Encoded
from nbglm.formula.frame import ModelFrame
from nbglm.formula.wording import counted
from nbglm.linear import FamilyModel
from nbglm.smoothing.sample import Sample, predictors

GAUSSIAN = make_family("gaussian")


@dataclass(frozen=True, eq=False)
class ScatterModel(FamilyModel):
    """A smooth of one sample, with the `options` of its call. It is `Smooth` and `Simulating`."""

    options: Mapping[str, Any]
    sample: Sample

    family = GAUSSIAN
    residual_kinds = ("response", "working", "pearson", "deviance")
    converged, fault = True, ""

    @property
    def response(self) -> Response:
        return Response(self.sample.y, self.sample.w)

    @property
    def eta(self) -> Floats:
        return self.mu

    @property
    def df(self) -> float:
        return float(self.hat.sum())

    @property
    def deviance(self) -> float:
        return float(self.sample.w @ (self.sample.y - self.mu) ** 2)

    @property
    def sigma(self) -> float:
        return root_mean(self.deviance, self.df_residual)

    @property
    def dispersion(self) -> float:
        return self.sigma**2

    @property
    def loglik(self) -> float:
        return log_likelihood(GAUSSIAN, self.response, self.mu, self.deviance)

    def residuals(self, kind: str, rng: np.random.Generator | None = None) -> Floats:
        scale = np.sqrt(self.sample.w) if kind in ("pearson", "deviance") else 1
        return (self.sample.y - self.mu) * scale

    def draw(self, rows: Ints, weights: Floats, rng: np.random.Generator, size: int) -> Floats:
        return draw_responses(GAUSSIAN, self.mu[rows], weights, self.dispersion, rng, size)

    def mean(self, new: Encoded) -> Floats:
        return self.extended(predictors(new.variables)[0])

    def link_scale(self, new: Encoded | None, with_se: bool) -> Predicted:
        points = self.sample.X if new is None else predictors(new.variables)[0]
        return self.evaluate(points, with_se)

    def refit(self, variant: Variant, reselect: bool = False) -> tuple[Self, str]:
        sample = self.sample.redrawn(variant.rows, variant.y)
        return self.fitted_to(variant.frame(self.frame), sample, reselect), ""

    def with_more_room(self, path: SmoothnessPath) -> Self:
        return path.refit(len(path.settings) - 1)

    def screened(self) -> Self:
        return self

    def outside(self, outside: int, mend: str) -> None:
        if outside:
            rows = counted(outside, "row is", "rows are")
            warn(FitWarning(f"{rows} outside the range of the data, so the fit is NaN. {mend}"))

    def curve(self, column: int, size: int = 100) -> Curve:
        sample = self.sample
        x, label = sample.X[:, column], sample.labels[column]
        grid = np.linspace(x.min(), x.max(), size)
        values, se = self.evaluate(sample.along(column, grid), True)
        assert se is not None
        return Curve(label, label, self.frame.response_label, grid, values, se, x, sample.y)

    def curves(self) -> list[Curve]:
        return [self.curve(column) for column in range(len(self.sample.labels))]

    def curve_values(self, curves: Sequence[Curve]) -> Floats:
        sample = self.sample
        points = [sample.along(sample.labels.index(curve.term), curve.grid) for curve in curves]
        return self.extended(np.vstack(points))

    # Hooks.

    @property
    @abstractmethod
    def mu(self) -> Floats: ...

    @property
    @abstractmethod
    def hat(self) -> Floats: ...

    @abstractmethod
    def evaluate(self, points: Floats, with_se: bool) -> Predicted:
        """Return the smooth, and if asked its standard error, as `predict` gives them."""

    @abstractmethod
    def extended(self, points: Floats) -> Floats:
        """Return the smooth, with a value even a little outside the range of the data."""

    @abstractmethod
    def fitted_to(self, frame: ModelFrame, sample: Sample, reselect: bool = False) -> Self:
        """Fit another sample, which may have the very same X."""

    @abstractmethod
    def smoothness_path(self, term: str) -> SmoothnessPath: ...


def root_mean(squares: float, df: float) -> float:
    """Return √(squares/df), or NaN where a fit leaves no degrees of freedom."""
    return math.sqrt(squares / df) if df > 1e-8 else math.nan


class LocalModel(ScatterModel):
    """A local regression."""

    def smoothness_path(self, term: str) -> SmoothnessPath:
        labels = self.sample.labels
        column = labels.index(choose("term", term, labels))
        curve = self.curve(column, 200)
        attempt = partial(self._at_span, self.sample.along(column, curve.grid))
        found = [pair for pair in map_tasks(attempt, self.spans(), self.n) if pair]
        fits, settings = [fit for fit, _ in found], [setting for _, setting in found]
        best = int(np.argmin([setting.criterion for setting in settings]))
        current = [fit is self for fit in fits].index(True)
        return SmoothnessPath(curve, "span", "GCV", settings, current, best, fits.__getitem__)

    def _at_span(self, points: Floats, span: float) -> tuple[Self, Setting] | None:
        """The fit at a span, and its curve at `points`. None if it is not worth showing."""
        try:
            fit = self if span == self.span else self.with_span(span)
            values, se = fit.evaluate(points, True)
            spare = 1 - fit.df / fit.n
        except DataError:  # Ties can leave a small span with nothing to fit.
            return None
        assert se is not None
        gcv = fit.deviance / fit.n / spare**2 if spare > 1e-8 else math.inf
        is_shown = fit is self or (fit.is_sound and np.isfinite([gcv, *se]).all())
        return (fit, Setting(span, fit.df, gcv, values, se)) if is_shown else None

    def without_outliers(self, terms: int, **least_squares: object) -> Self:
        """Fit with other options, after moving the rows that a narrow robust fit rejects onto it.

        A wide span would reject the top of a peak. The narrow one has six rows for each of the
        local polynomial's `terms`.
        """
        sample = self.sample
        narrow = self.with_span(min(self.span, max(6 * terms / self.n, 0.04)))
        errors = np.abs(sample.y - narrow.mu) * np.sqrt(sample.w)
        # The fit has drawn near the rows, so its residuals understate the noise.
        cutoff = 6 * np.median(errors[sample.w > 0]) / max(1 - narrow.df / self.n, 0.5)
        y = np.where(errors > cutoff, narrow.mu, sample.y)
        return self.fit(self.frame, {**self.options, **least_squares}, sample.redrawn(None, y))

    @property
    def is_sound(self) -> bool:
        return True

    @property
    @abstractmethod
    def robustness(self) -> Floats: ...

    @property
    @abstractmethod
    def span(self) -> float: ...

    @abstractmethod
    def spans(self) -> list[float]:
        """Return the spans that an explorer offers, widest first."""

    @abstractmethod
    def with_span(self, span: float) -> Self: ...

    @classmethod
    @abstractmethod
    def fit(cls, frame: ModelFrame, options: Mapping[str, Any], sample: Sample) -> Self: ...
