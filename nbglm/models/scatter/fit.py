"""The tables and plots that smooth_spline, loess and lowess fits share."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbglm.core.distributions import critical_value
from nbglm.core.response import Response
from nbglm.display.chart import Chart
from nbglm.display.displayed import Displayed
from nbglm.display.figure import draw
from nbglm.display.report import Fact
from nbglm.errors import (
    ArgumentTypeError,
)
from nbglm.inference.result import Result
from nbglm.models.parts.reports import rows_fact
from nbglm.models.parts.term_plots import curve_chart, surface_chart, surface_grid
from nbglm.models.scatter.data import new_data
from nbglm.models.scatter.mean import GAUSSIAN, SmoothMean

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from nbglm.widgets.explorer import Explorer


class ScatterFit(SmoothMean):
    """A smooth mean that summarises and draws itself."""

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
        term = ", ".join(self._sample.labels)
        return pd.DataFrame([{"term": term, "edf": self.df, **self._settings()}])

    def glance(self) -> pd.DataFrame:
        """Return one row of figures about the fit. The likelihood is Gaussian, on `df` + 1.

        Examples
        --------
        >>> from nbglm import datasets, loess
        >>> loess("dist ~ speed", datasets.load("cars")).glance()[["sigma", "nobs"]].round(2)
           sigma  nobs
        0  15.29    50
        """
        used = np.flatnonzero(self._sample.w)
        response = Response(self._sample.y, self._sample.w)[used]
        loglik = GAUSSIAN.loglik(response, self._mu[used], self.deviance)
        figures = {
            "df": self.df,
            **self._settings(),
            "sigma": self.sigma,
            "log_lik": loglik,
            "aic": -2 * loglik + 2 * (self.df + 1),
            "bic": -2 * loglik + math.log(self.nobs) * (self.df + 1),
            "deviance": self.deviance,
            "df_residual": self.df_residual,
            "nobs": self.nobs,
        }
        return pd.DataFrame([figures])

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
            data = new_data(self._frame, new)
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
        from nbglm.models.explorers.smoothness import smoothness_scene
        from nbglm.widgets.explorer import Explorer

        return Explorer(smoothness_scene(self))

    def _chart(self, residuals: bool, rug: bool, level: float | None) -> Chart:
        X, labels = self._sample.X, self._sample.labels
        if len(labels) > 1:
            values, title = self._extended(surface_grid(X)), self._frame.response_label
            return surface_chart(
                X, values, labels, title=title, subtitle=self._caption(), rug=residuals or rug
            )
        if level is not None and self.df_residual > 0.5:
            # curve_chart takes a normal quantile, so give it the level that has t's.
            level = min(math.erf(critical_value(level, self.df_residual) / 2**0.5), 1 - 1e-15)
        curve = self._curve(0, max(200, min(10 * int(self.df), 2000)))
        return curve_chart(
            curve,
            residuals=residuals,
            rug=rug,
            level=level,
            centred=False,
            subtitle=self._caption(),
        )

    def _observations_fact(self) -> Fact:
        return rows_fact(self.nobs, self._frame.n_missing)

    def _anova_with(
        self, others: Sequence[Any], test: str | None, names: Sequence[str] | None
    ) -> Displayed:
        raise ArgumentTypeError(
            "anova has no test for smooth_spline or lowess fits. Fit them as "
            'backfit("y ~ s(x, df = 4)", data) or with loess, and compare those.'
        )

    # Hooks.

    @abstractmethod
    def _settings(self) -> Mapping[str, float]:
        """Return the smoothing parameters, for `tidy` and `glance`."""

    @abstractmethod
    def _caption(self) -> str:
        """Return the smoother and its smoothness in a few words, for a plot."""
