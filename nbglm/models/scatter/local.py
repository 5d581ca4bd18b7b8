"""What loess and lowess share: robust reweighting, and a span for their smoothness."""

from __future__ import annotations

import contextlib
import math
from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats
from nbglm.errors import DataError, choose
from nbglm.models.fits.smoother import Setting, SmoothnessPath
from nbglm.models.scatter.fit import ScatterFit

if TYPE_CHECKING:
    from typing_extensions import Self


def span_ladder(least: float, own: float) -> list[float]:
    """Return about 40 round spans, falling to `least`, with `own` among them."""
    spans = np.geomspace(max(2, 2 * least), least, 39)
    return sorted({own, *(float(f"{span:.2g}") for span in spans)}, reverse=True)


class LocalFit(ScatterFit):
    """A local regression."""

    @property
    def robustness(self) -> pd.Series:
        """The weight that robust iterations left each row: 0 for an outlier, 1 with none."""
        return self._by_row(self._robustness, "robustness")

    def _smoothness_path(self, term: str) -> SmoothnessPath:
        labels = self._sample.labels
        column = labels.index(choose("term", term, labels))
        curve = self._curve(column, 200)
        points = self._sample.along(column, curve.grid)
        fits, settings = [], []
        for span in self._spans():
            # Ties can leave a small span with nothing to fit.
            with contextlib.suppress(DataError):
                fit = self if span == self._span else self._with_span(span)
                spare = 1 - fit.df / fit.nobs
                gcv = fit.deviance / fit.nobs / spare**2 if spare > 1e-8 else math.inf
                values, se = fit._evaluate(points, True)
                assert se is not None
                if fit is self or (fit._is_sound and np.isfinite([gcv, *se]).all()):
                    settings.append(Setting(span, fit.df, gcv, values, se))
                    fits.append(fit)
        best = int(np.argmin([setting.criterion for setting in settings]))
        current = [fit is self for fit in fits].index(True)
        return SmoothnessPath(curve, "span", "GCV", settings, current, best, fits.__getitem__)

    def _without_outliers(self, terms: int, **least_squares: object) -> Self:
        """Fit with other options, after moving the rows that a narrow robust fit rejects onto it.

        A wide span would reject the top of a peak. The narrow one has six rows for each of the
        local polynomial's `terms`.
        """
        sample = self._sample
        narrow = self._with_span(min(self._span, max(6 * terms / self.nobs, 0.04)))
        errors = np.abs(sample.y - narrow._mu) * np.sqrt(sample.w)
        # The fit has drawn near the rows, so its residuals understate the noise.
        cutoff = 6 * np.median(errors[sample.w > 0]) / max(1 - narrow.df / self.nobs, 0.5)
        y = np.where(errors > cutoff, narrow._mu, sample.y)
        call = replace(self._call, options={**self._call.options, **least_squares})
        return type(self)(self._frame, call, sample.redrawn(None, y))

    @property
    def _is_sound(self) -> bool:
        return True

    @property
    @abstractmethod
    def _robustness(self) -> Floats: ...

    @property
    @abstractmethod
    def _span(self) -> float: ...

    @abstractmethod
    def _spans(self) -> list[float]:
        """Return the spans that an explorer offers, widest first."""

    @abstractmethod
    def _with_span(self, span: float) -> Self:
        """Fit again with another span, without warning."""
