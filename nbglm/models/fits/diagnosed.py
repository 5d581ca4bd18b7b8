"""A fit's methods for influence, goodness of fit and plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbglm.display.chart import ChartGrid
from nbglm.display.figure import draw
from nbglm.errors import ArgumentError, choose
from nbglm.inference import diagnostic_charts, goodness, influence
from nbglm.inference.residuals import deviance_residuals, pearson_residuals
from nbglm.inference.result import Result
from nbglm.models.binned import BinnedResiduals, bin_fit
from nbglm.models.fits.inferred import Inferred
from nbglm.models.parts import effect_plots
from nbglm.models.parts.call import PerRow

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _UndefinedError(ArgumentError, AttributeError):
    """A value that this kind of fit lacks, so that `hasattr` is false."""


class Diagnosed(Inferred):
    """A fit whose rows can be examined one by one.

    A row with no weight, or with leverage 1, has NaN for each measure of influence.
    """

    def rstandard(self, type: str = "deviance") -> pd.Series:
        """Return the "deviance" or "pearson" residuals, each divided by √(φ(1 − h)).

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).rstandard().round(3).tolist()[:3]
        [0.266, 0.819, -0.401]
        """
        kinds = {"deviance": deviance_residuals, "pearson": pearson_residuals}
        residuals = kinds[choose("type", type, kinds)](self._model)
        return self._by_row(influence.standardized(self._model, residuals), "rstandard")

    def rstudent(self) -> pd.Series:
        """Return the residuals, each standardized by the fit without its own row.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).rstudent().round(3).tolist()[:3]
        [0.263, 0.816, -0.398]
        """
        return self._by_row(influence.studentized(self._model), "rstudent")

    def cooks_distance(self) -> pd.Series:
        """Return how far all the fitted values move when each row is left out.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> fit = lm("dist ~ speed", datasets.load("cars"))
        >>> fit.cooks_distance().nlargest(2).round(2).to_dict()
        {48: 0.34, 22: 0.09}
        """
        return self._by_row(influence.cooks_distance(self._model), "cooks_distance")

    def dffits(self) -> pd.Series:
        """Return how many standard errors each row moves its own fitted value.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> round(float(lm("dist ~ speed", datasets.load("cars")).dffits().max()), 3)
        0.9
        """
        return self._by_row(influence.dffits(self._model), "dffits")

    def dfbetas(self) -> pd.DataFrame:
        """Return how many standard errors each row moves each coefficient.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).dfbetas().loc[48].round(2).to_dict()
        {'(Intercept)': -0.58, 'speed': 0.77}
        """
        frame = self._by_row(dict(enumerate(influence.dfbetas(self._model).T)))
        return frame.set_axis(self._names, axis=1)

    def outlier_test(self, *, cutoff: float = 0.05, max_rows: int = 10) -> Result:
        """Test the largest studentized residuals, with Bonferroni's correction.

        The table has up to `max_rows` rows whose corrected p-value is under `cutoff`, or else the
        most extreme row.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).outlier_test().to_frame().round(3)
            rstudent  p_value  bonferroni_p
        48     3.185    0.003         0.129
        """
        return influence.outlier_test(self._model, cutoff, max_rows, self._warnings)

    @property
    def press(self) -> float:
        """The weighted sum of squared leave-one-out errors, for a Gaussian, identity-link fit."""
        if not self._model.family.is_linear or self._in_sample is not self._model:
            raise _UndefinedError(
                "PRESS is for least squares on independent rows. For a GLM, use cross_validate()."
            )
        return influence.press(self._model)

    @property
    def dispersion_mle(self) -> float:
        """The maximum-likelihood dispersion, where `dispersion` is Pearson's estimate."""
        if not self._model.family.has_likelihood:
            raise _UndefinedError(
                f"The {self.family} family has no likelihood to maximise. Use dispersion."
            )
        return self._model.family.most_likely_dispersion(self._model.response, self.deviance)

    def goodness_of_fit(self, *, groups: int = 10) -> Result:
        """Test the deviance and Pearson's statistic against chi-square.

        They are not chi-square for ungrouped 0/1 data, which get Hosmer and Lemeshow's test in
        `groups` groups. A family that estimates its dispersion has no such test.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("cbind(using, notUsing) ~ age * wantsMore", datasets.load("cuse"), "binomial")
        >>> fit.goodness_of_fit().to_frame().round(3)
                  statistic  df  p_value
        Deviance     20.099   8     0.01
        Pearson      20.157   8     0.01
        """
        return goodness.goodness_of_fit(self._model, groups, self._warnings)

    def pseudo_r_squared(self) -> pd.Series:
        """Return McFadden's, Cox and Snell's, Nagelkerke's and Tjur's R², and the deviance's.

        One that the family does not define is NaN. Binomial groups count as their single trials.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("am ~ wt", datasets.load("mtcars"), "binomial")
        >>> fit.pseudo_r_squared()[["McFadden", "Tjur"]].round(3).to_dict()
        {'McFadden': 0.556, 'Tjur': 0.624}
        """
        return goodness.pseudo_r_squared(self._model)

    def binned_residuals(self, by: PerRow = None, bins: int | None = None) -> BinnedResiduals:
        """Average the response residuals within bins, as R's `arm::binnedplot` does.

        Parameters
        ----------
        by : str or array, optional
            "fitted" (the default), "linear_predictor", any column of the data or R expression, or
            a value for each row. A factor's levels are its bins.
        bins : int, optional
            By default ⌊√n⌋ from 100 rows on, 10 for more than 10 rows, and otherwise ⌊n/2⌋. The
            bins have near-equal counts, and never split a tie.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("switch ~ distance + arsenic", datasets.load("wells"), "binomial")
        >>> fit.binned_residuals(by="arsenic", bins=40).share_inside
        0.925
        """
        return bin_fit(self, by, bins)

    def plot_diagnostics(
        self,
        which: str | int | Sequence[str | int] | None = None,
        *,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Any:
        """Draw R's diagnostic panels, with the three most extreme rows named in each.

        Parameters
        ----------
        which : str, int or list, optional
            Any of "residuals", "qq", "scale", "cooks" and "leverage", or R's numbers for them, 1
            to 5. By default, all but "cooks".
        ax : matplotlib axes, optional
            One for each panel. They are returned; by default, a new figure is.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> len(lm("dist ~ speed", datasets.load("cars")).plot_diagnostics(["qq", "cooks"]).axes)
        2
        """
        panels = diagnostic_charts.PANELS
        numbered: dict[Any, str] = dict(enumerate(panels, start=1))
        items: Any = [1, 2, 3, 5] if which is None else which
        items = [items] if isinstance(items, str) or not np.iterable(items) else list(items)
        chosen = [choose("which", numbered.get(item, item), panels) for item in items]
        if not chosen:
            raise ArgumentError('which names no panel. Give one such as "qq", or leave it out.')
        diagnostic_charts.check_residuals(self._model)
        eta = self._in_sample.estimate.eta
        return draw(ChartGrid([panels[name](self._model, eta) for name in chosen]), ax)

    def plot_effect(
        self,
        predictors: str | Sequence[str] | None = None,
        *,
        by: str | None = None,
        level: float = 0.95,
        points: bool = True,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Any:
        """Draw the fitted mean against a predictor, with its confidence band and the data.

        The other predictors are held at their median, or their commonest level.

        Parameters
        ----------
        predictors : str or list of str, optional
            Columns of the data. By default, each that the model uses.
        by : str, optional
            Another predictor, which gets a colour for each level; or, if it has many values, for
            its 10th, 50th and 90th percentiles.
        level : float
            The band's coverage.
        points : bool
            Whether to show the data, jittered where they would overlap. Counts that have a log
            offset are rescaled to the exposure of the curve.
        ax : matplotlib axes, optional
            One for each panel. They are returned; by default, a new figure is.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> fit = lm("mpg ~ wt * factor(cyl)", datasets.load("mtcars"))
        >>> fit.plot_effect("wt", by="cyl").axes[0].get_xlabel()
        'wt'
        """
        return draw(effect_plots.effect_charts(self, predictors, by, level, points), ax)

    def plot_calibration(
        self, *, bins: int | None = None, level: float = 0.95, ax: Axes | None = None
    ) -> Any:
        """Draw the observed mean against the fitted mean, in bins of fitted value.

        Parameters
        ----------
        bins : int, optional
            By default √n/2, between 4 and 20.
        level : float
            The coverage of each bin's interval, which is Wilson's for a proportion.
        ax : matplotlib axes, optional
            It is returned; by default, a new figure is.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("switch ~ distance + arsenic", datasets.load("wells"), "binomial")
        >>> fit.plot_calibration().axes[0].get_ylabel()
        'Observed proportion'
        """
        return draw(diagnostic_charts.calibration(self._in_sample, bins, level), ax)
