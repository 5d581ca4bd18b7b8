"""What gam and backfit fits share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nbglm.core.arguments import r_names
from nbglm.display.chart import Chart
from nbglm.display.displayed import Result
from nbglm.display.figure import draw
from nbglm.display.report import Report
from nbglm.errors import ArgumentError
from nbglm.fit.generalized import Generalized, refuse_second_fit
from nbglm.fit.members import figure
from nbglm.smoothing.charts import side_by_side

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AdditiveFit(Generalized):
    """A regression that has smooth terms."""

    _term_test: str
    """The name of the one kind of test that `anova` gives."""

    theta: float | None = figure("family.shape", "A negative binomial's θ, in μ + μ²/θ; else None.")
    deviance_explained: float = figure("deviance_explained", "The share of the null deviance.")

    @property
    @abstractmethod
    def edf(self) -> pd.Series:
        """Each smooth's effective degrees of freedom."""

    def tidy(
        self,
        *,
        parametric: bool = False,
        conf_int: bool = False,
        level: float = 0.95,
        exponentiate: bool = False,
        vcov: str | ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return a row for each smooth: `term`, `edf`, `ref_df`, `statistic` and `p_value`.

        A `backfit` tests each smooth's nonlinear part, and has its `npar_df` for `ref_df`. The
        statistic is χ², or F if the dispersion is estimated.

        Parameters
        ----------
        parametric : bool
            Return the parametric coefficients instead, with the columns that `glm` gives.
        conf_int, level, exponentiate, vcov
            For those, as for a `glm` fit.

        Examples
        --------
        >>> from nbglm import datasets, gam
        >>> gam("accel ~ s(times)", datasets.load("mcycle")).tidy().round(2)
               term   edf  ref_df  statistic  p_value
        0  s(times)  8.69    8.97      53.52      0.0
        """
        if parametric:
            frame = super().tidy(
                conf_int=conf_int, level=level, exponentiate=exponentiate, vcov=vcov
            )
            return frame[: len(self._model.frame.design.names)]
        if conf_int or exponentiate or vcov is not None:
            raise ArgumentError(
                "A smooth has a band, not an error, an interval or a ratio: see plot(). For those "
                "of the coefficients, add parametric=True."
            )
        return self._smooth_frame()

    @r_names(type="anova() alone, since each term is tested after all the others")
    def anova(self, test: str | None = None) -> Result:  # type: ignore[override]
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

    def plot(  # type: ignore[override]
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

    def _glance(self) -> dict[str, float]:
        return {"df": self._model.df, **super()._glance()}

    # Hooks.

    @abstractmethod
    def _smooth_frame(self) -> pd.DataFrame: ...

    @abstractmethod
    def _term_tests(self) -> Report:
        """Describe the tests that `anova` gives."""

    @abstractmethod
    def _term_charts(
        self, name: str | None, residuals: bool, rug: bool, level: float | None
    ) -> list[Chart]:
        """Return the charts of the smooth with this name, or of them all."""
