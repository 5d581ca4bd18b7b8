"""What gam and backfit fits share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbglm.display.chart import Chart
from nbglm.display.figure import draw
from nbglm.display.report import Report
from nbglm.errors import ArgumentError, NbglmWarning, SeparationWarning
from nbglm.inference.result import Result
from nbglm.models.fits.fit import refuse_second_fit
from nbglm.models.fits.regression import RegressionFit
from nbglm.models.fits.smoother import Observations, Smoother
from nbglm.models.parts.term_plots import side_by_side

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AdditiveFit(RegressionFit, Smoother):
    """A regression that has smooth terms."""

    _term_test: str
    """The name of the one kind of test that `anova` gives."""

    @property
    @abstractmethod
    def edf(self) -> pd.Series:
        """Each smooth's effective degrees of freedom."""

    @property
    def theta(self) -> float | None:
        """The shape θ of a negative binomial fit, whose variance is μ + μ²/θ; otherwise None."""
        return self._model.family.shape

    def anova(self, test: str | None = None) -> Result:
        """Test the terms. To compare fits, use the function `nbglm.anova`.

        Parameters
        ----------
        test : str, optional
            There is one kind for each model. A `gam` has "Wald" tests of each term given all the
            others. A `backfit` has "Rao" tests of whether each smooth improves on its linear part.

        Examples
        --------
        >>> from nbglm import datasets, gam
        >>> fit = gam("mpg ~ s(hp) + factor(cyl)", datasets.load("mtcars"))
        >>> fit.anova().to_frame()["df"].tolist()
        [2]
        """
        refuse_second_fit(test)
        if test is not None and str(test).casefold() != self._term_test.casefold():
            raise ArgumentError(
                f"The terms of one {self._call.function.__name__} fit get {self._term_test} tests. "
                "Drop test=, or compare two fits with nbglm.anova(small, large)."
            )
        return Result(self._term_tests())

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        residuals: bool = False,
        rug: bool = True,
        level: float | None = 0.95,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Any:
        """Draw each smooth on the scale of the link.

        A smooth of one variable is a curve, one of more is a contour map, and a random effect is a
        normal quantile plot.

        Parameters
        ----------
        terms : str or list of str, optional
            The smooths to draw. By default, all.
        residuals : bool
            Whether to show the partial residuals.
        rug : bool
            Whether to mark where the data lie.
        level : float or None
            The coverage of the pointwise band; None for no band.
        ax : matplotlib axes, optional
            One for each panel. They are returned; by default, a new figure is.

        Examples
        --------
        >>> from nbglm import backfit, datasets
        >>> len(backfit("mpg ~ s(hp) + s(wt)", datasets.load("mtcars")).plot().axes)
        2
        """
        self._need_smooths("plot")
        names = [None] if terms is None else np.ravel(terms).tolist()
        if not names:
            raise ArgumentError("terms names no smooth. Name one, or leave it out.")
        charts = [
            chart for name in names for chart in self._term_charts(name, residuals, rug, level)
        ]
        return draw(side_by_side(charts), ax)

    def _need_smooths(self, verb: str) -> None:
        if self.edf.empty:
            raise ArgumentError(f"The model has no smooth to {verb}. Add one, such as s(x).")

    @property
    def _is_separated(self) -> bool:
        model = self._model
        gap = np.abs(model.response.y - model.estimate.mu).min()
        if not (model.family.reaches_edge and gap < 1e-3):  # spare the search
            return False
        return any(isinstance(found, SeparationWarning) for found in self._troubles())

    def _observations(self) -> Observations:
        model = self._model
        return Observations(
            response=model.response,
            family=model.family,
            mu=model.estimate.mu,
            hat=model.hat,
            dispersion=model.dispersion,
            df_residual=model.df_residual,
        )

    # Hooks.

    @abstractmethod
    def _term_tests(self) -> Report:
        """Describe the tests that `anova` gives."""

    @abstractmethod
    def _term_charts(
        self, name: str | None, residuals: bool, rug: bool, level: float | None
    ) -> list[Chart]:
        """Return the charts of the smooth with this name, or of them all."""

    @abstractmethod
    def _troubles(self) -> list[NbglmWarning]:
        """Return the fit's troubles, any separation among them, without giving a warning."""
