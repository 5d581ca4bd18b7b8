"""The tables and plots that smooth_spline, loess and lowess fits share."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbglm.core.arguments import r_names
from nbglm.core.distributions import critical_value
from nbglm.display.chart import Chart
from nbglm.display.displayed import Result
from nbglm.display.figure import draw
from nbglm.effects.prediction import predict
from nbglm.errors import choose
from nbglm.fit.fit import Fit
from nbglm.fit.members import figure
from nbglm.formula.rows import PerRow
from nbglm.models.scatter.model import LocalModel, ScatterModel
from nbglm.smoothing.charts import curve_chart, smoothness_scene, surface_chart, surface_grid
from nbglm.smoothing.sample import new_data

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from nbglm.widgets.explorer import Explorer


class ScatterFit(Fit):
    """A smooth mean that summarises and draws itself. Its likelihood is Gaussian, on `df` + 1."""

    _model: ScatterModel
    _alternatives: tuple[str, ...] = ()
    """Arguments that each set the smoothness, so that a new one replaces the old."""

    df: float = figure("df", "The equivalent degrees of freedom: the trace of the smoother matrix.")
    sigma: float = figure("sigma", "The standard deviation of an observation of weight 1.")

    def residuals(self, type: str = "response") -> pd.Series:
        """Return y less the fit. "pearson" and "deviance" multiply that by √weight.

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> loess("dist ~ speed", datasets.load("cars")).residuals().round(1).tolist()[:2]
        [-3.9, 4.1]
        """
        kind = choose("type", type, self._model.residual_kinds)
        return self._model.frame.by_row(self._model.residuals(kind), kind)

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
        """Evaluate the smooth at `new` rows, or at bare values of a lone predictor.

        The other arguments and the result are those of an `lm` fit's `predict`. Intervals are
        pointwise t intervals, and the two types are the same, since there is no link.

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> loess("dist ~ speed", datasets.load("cars")).predict([10, 20], se_fit=True).round(2)
             fit  se_fit
        0  21.87    4.12
        1  56.46    4.04
        """
        return self._predict(self._model, new, (type, se_fit, interval, level), weights)

    def summary(self) -> Result:
        """Return the fit's figures and settings, as a table."""
        return Result(self._describe())

    def tidy(self) -> pd.DataFrame:
        """Return one row for the smooth: its `term`, its `edf` and its settings.

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> loess("dist ~ speed", datasets.load("cars")).tidy().round(2)
            term   edf  span  degree
        0  speed  5.24  0.75       2
        """
        term = ", ".join(self._model.sample.labels)
        return pd.DataFrame([{"term": term, "edf": self.df, **self._settings()}])

    def augment(self, new: Any = None) -> pd.DataFrame:
        """Return the rows that were fitted with `fitted`, `resid`, `hat` and `std_resid`.

        `new` rows get `fitted` alone. A column of the data with one of those names gains the
        suffix "_data".

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> list(loess("dist ~ speed", datasets.load("cars")).augment())
        ['speed', 'dist', 'fitted', 'resid', 'hat', 'std_resid']
        """
        if new is not None:
            data = new_data(self._model.frame, new)
            return self._beside_data({"fitted": self.predict(data)}, data)
        spare = 1 - self.hat
        scale = self.sigma * np.sqrt(spare.where(spare > 1e-10))
        columns = {"fitted": self.fitted, "resid": self.residuals(), "hat": self.hat}
        columns["std_resid"] = self.residuals("pearson") / scale
        return self._beside_data(columns, None)

    def plot(
        self,
        *,
        residuals: bool = True,
        rug: bool = False,
        level: float | None = 0.95,
        ax: Axes | None = None,
    ) -> Figure | Axes:
        """Draw the smooth through the data, or its contours over the first two predictors.

        Parameters
        ----------
        residuals : bool
            Whether to show the observations.
        rug : bool
            Whether to mark the values of x along the foot.
        level : float or None
            The coverage of the pointwise band; None for no band.
        ax : matplotlib axes, optional
            Where to draw. By default, a new figure.

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> loess("dist ~ speed", datasets.load("cars")).plot().axes[0].get_ylabel()
        'dist'
        """
        return draw(self._chart(residuals, rug, level), ax)

    def explore(self) -> Explorer:
        """Return a slider over the smoothness, with the curve and the criterion beside it.

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> explorer = loess("accel ~ times", datasets.load("mcycle")).explore()
        >>> explorer.slider.value = 12  # the nearest df
        >>> explorer.result.df == explorer.slider.value
        True
        """
        from nbglm.widgets.explorer import Explorer

        return Explorer(smoothness_scene(self._model, self._at_smoothness))

    def _chart(self, residuals: bool, rug: bool, level: float | None) -> Chart:
        X, labels = self._model.sample.X, self._model.sample.labels
        if len(labels) > 1:
            values, title = self._model.extended(surface_grid(X)), self._model.frame.response_label
            return surface_chart(
                X, values, labels, title=title, subtitle=self._caption(), rug=residuals or rug
            )
        if level is not None and self.df_residual > 0.5:
            # curve_chart takes a normal quantile, so give it the level that has t's.
            level = min(math.erf(critical_value(level, self.df_residual) / 2**0.5), 1 - 1e-15)
        curve = self._model.curve(0, max(200, min(10 * int(self.df), 2000)))
        return curve_chart(
            curve,
            residuals=residuals,
            rug=rug,
            level=level,
            centred=False,
            subtitle=self._caption(),
        )

    def _predict(
        self, model: Any, new: Any, how: tuple[str, bool, str | None, float], weights: PerRow
    ) -> Any:
        data = None if new is None else new_data(model.frame, new)
        return predict(model, data, *how, None, weights, model.options.get("env"))

    def _glance(self) -> dict[str, float]:
        return {"df": self.df, **self._settings(), "sigma": self.sigma}

    def _superseded(self, changes: Mapping[str, Any]) -> Collection[str]:
        return self._alternatives if changes.keys() & self._alternatives else ()

    # Hooks.

    @abstractmethod
    def _settings(self) -> Mapping[str, float]:
        """Return the smoothing parameters, for `tidy` and `glance`."""

    @abstractmethod
    def _caption(self) -> str:
        """Return the smoother and its smoothness in a few words, for a plot."""


class LocalFit(ScatterFit):
    _model: LocalModel

    @property
    def robustness(self) -> pd.Series:
        """The weight that robust iterations left each row: 0 for an outlier, 1 with none."""
        return self._model.frame.by_row(self._model.robustness, "robustness")
