"""What smooth_spline, loess and lowess share: a smooth mean, with no coefficients."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbglm.core.arrays import Floats, Ints
from nbglm.core.catalogue import make_family
from nbglm.core.distributions import critical_value
from nbglm.core.response import Response
from nbglm.errors import (
    FitWarning,
    choose,
    warn,
)
from nbglm.formula.frame import ModelFrame
from nbglm.formula.wording import counted
from nbglm.models.fits.base import BaseFit
from nbglm.models.fits.smoother import Curve, Observations, Smoother
from nbglm.models.parts.call import Call, PerRow
from nbglm.models.parts.prediction import Predicted, labelled, new_weights, read_interval
from nbglm.models.parts.r_habits import r_names
from nbglm.models.scatter.data import Sample, new_data, predictors

if TYPE_CHECKING:
    pass

GAUSSIAN = make_family("gaussian")


@dataclass(frozen=True)
class Inquiry:
    """What `predict` is asked for besides the fit."""

    se_fit: bool
    interval: str | None
    level: float
    weights: PerRow


class SmoothMean(BaseFit, Smoother):
    """A smooth's values, residuals and predictions."""

    _sample: Sample
    _alternatives: tuple[str, ...] = ()
    """Arguments that each set the smoothness, so that a new one replaces the old."""

    def __init__(self, frame: ModelFrame, call: Call, sample: Sample, **state: Any) -> None:
        vars(self).update(state, _frame=frame, _call=call, _sample=sample)

    @property
    def converged(self) -> bool:
        """Always true, since these fits take a fixed number of steps."""
        return True

    @property
    def fitted(self) -> pd.Series:
        """The fitted values, on the data's own index."""
        return self._by_row(self._mu, "fitted")

    @property
    def hat(self) -> pd.Series:
        """The leverages: the diagonal of the smoother matrix, before any robust reweighting."""
        return self._by_row(self._hat, "hat")

    @property
    def nobs(self) -> int:
        """The number of rows used, leaving out any of zero weight."""
        return int(np.count_nonzero(self._sample.w))

    @property
    def df(self) -> float:
        """The equivalent degrees of freedom: the trace of the smoother matrix."""
        return float(self._hat.sum())

    @property
    def df_residual(self) -> float:
        """The degrees of freedom of `sigma`, which intervals use."""
        return self.nobs - self.df

    @property
    def deviance(self) -> float:
        """The weighted residual sum of squares."""
        return float(self._sample.w @ (self._sample.y - self._mu) ** 2)

    @property
    def sigma(self) -> float:
        """The estimated standard deviation of an observation of weight 1."""
        return root_mean(self.deviance, self.df_residual)

    def residuals(self, type: str = "response") -> pd.Series:
        """Return y less the fit. "pearson" and "deviance" multiply that by √weight.

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> loess("dist ~ speed", datasets.load("cars")).residuals().round(1).tolist()[:2]
        [-3.9, 4.1]
        """
        kind = choose("type", type, ["response", "working", "pearson", "deviance"])
        scale = np.sqrt(self._sample.w) if kind in ("pearson", "deviance") else 1
        return self._by_row((self._sample.y - self._mu) * scale, kind)

    @r_names(newdata="new=, or give the rows first", se="se_fit=True")
    def predict(
        self,
        new: Any = None,
        type: str = "response",
        *,
        se_fit: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        weights: PerRow = None,
    ) -> Any:
        """Evaluate the smooth.

        Parameters
        ----------
        new : data frame, dict, or values of a lone predictor, optional
            By default, the rows that were fitted. A row with a missing value gets NaN.
        type : {"response", "link"}
            These are the same, since there is no link.
        se_fit : bool
            Whether to add standard errors.
        interval : {"confidence", "prediction"}, optional
            A pointwise t interval for the mean, or for a new observation.
        level : float
            The interval's coverage.
        weights : array or str, optional
            The new rows' weights, for prediction intervals.

        Returns
        -------
        A Series, or a frame of `fit` with `se_fit`, `lwr` and `upr` as asked.

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> loess("dist ~ speed", datasets.load("cars")).predict([10, 20], se_fit=True).round(2)
             fit  se_fit
        0  21.87    4.12
        1  56.46    4.04
        """
        choose("type", type, ["response", "link"])
        return self._predict(new, Inquiry(se_fit, interval, level, weights), self._evaluate)

    def _predict(self, new: Any, inquiry: Inquiry, evaluate: Any) -> Any:
        frame, interval = self._frame, read_interval(inquiry.interval)
        reach = critical_value(inquiry.level, self.df_residual)
        data = None if new is None else new_data(frame, new)
        encoded = None if data is None else frame.design.encode(data)
        points = self._sample.X if encoded is None else predictors(encoded.variables)[0]
        values, se = evaluate(points, bool(inquiry.se_fit or interval))
        columns = {"fit": values}
        if inquiry.se_fit:
            columns["se_fit"] = se
        if interval == "prediction":
            rows = self._rows if encoded is None else encoded.complete
            precision = new_weights(frame, self._call, inquiry.weights, data, rows)
            se = np.sqrt(se**2 + self.sigma**2 / precision)
        if interval:
            columns["lwr"], columns["upr"] = values - reach * se, values + reach * se
        result = values if se is None else columns
        if encoded is None:
            return self._by_row(result, "fit")
        return labelled(result, encoded.index, encoded.complete, "fit")

    @property
    def _rows(self) -> Ints:
        return self._sample.rows

    def _superseded(self, changes: Mapping[str, Any]) -> Collection[str]:
        return self._alternatives if changes.keys() & self._alternatives else ()

    def _outside(self, outside: int, mend: str) -> None:
        if outside:
            rows = counted(outside, "row is", "rows are")
            warn(FitWarning(f"{rows} outside the range of the data, so the fit is NaN. {mend}"))

    def _curve(self, column: int, size: int = 100) -> Curve:
        sample = self._sample
        x, label = sample.X[:, column], sample.labels[column]
        grid = np.linspace(x.min(), x.max(), size)
        values, se = self._evaluate(sample.along(column, grid), True)
        assert se is not None
        return Curve(label, label, self._frame.response_label, grid, values, se, x, sample.y)

    def _curves(self) -> list[Curve]:
        return [self._curve(column) for column in range(len(self._sample.labels))]

    def _curve_values(self, curves: Sequence[Curve]) -> Floats:
        sample = self._sample
        points = [sample.along(sample.labels.index(curve.term), curve.grid) for curve in curves]
        return self._extended(np.vstack(points))

    def _observations(self) -> Observations:
        sample = self._sample
        response = Response(sample.y, sample.w)
        return Observations(
            response, GAUSSIAN, self._mu, self._hat, self.sigma**2, self.df_residual
        )

    # Hooks.

    @property
    @abstractmethod
    def _mu(self) -> Floats: ...

    @property
    @abstractmethod
    def _hat(self) -> Floats: ...

    @abstractmethod
    def _evaluate(self, points: Floats, with_se: bool) -> Predicted:
        """Return the smooth, and if asked its standard error, as `predict` gives them."""

    @abstractmethod
    def _extended(self, points: Floats) -> Floats:
        """Return the smooth, with a value even a little outside the range of the data."""


def root_mean(squares: float, df: float) -> float:
    """Return √(squares/df), or NaN where a fit leaves no degrees of freedom."""
    return math.sqrt(squares / df) if df > 1e-8 else math.nan
