"""A fit that is linear in a working problem: its tests of terms, influence and diagnostic plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from nbglm.contract import Linear, Parametric, Refitting, meets
from nbglm.diagnostics import goodness, influence
from nbglm.diagnostics.charts import (
    added_variable_charts,
    calibration,
    panels,
    partial_residual_charts,
)
from nbglm.diagnostics.check.page import binary_panels
from nbglm.diagnostics.collinearity import variance_inflation
from nbglm.display.displayed import Displayed, Result
from nbglm.display.figure import draw
from nbglm.errors import ArgumentError, ArgumentTypeError, UndefinedError, choose
from nbglm.fit.fit import Fit
from nbglm.fit.members import figure, needs
from nbglm.fit.regression import Regression
from nbglm.inference import anova
from nbglm.inference.covariance import read_covariance
from nbglm.inference.term_tests import marginal, read_type

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Generalized(Regression):
    """A fit whose rows can be examined one by one.

    A row with no weight, or with leverage 1, has NaN for each measure of influence.
    """

    _model: Linear

    null_deviance: float = figure("null_deviance", "The deviance of the intercept and offset.")
    df_null: int = figure("df_null", "The residual degrees of freedom of the null model.")

    iterations: int = figure("estimate.iterations", "The number of iterations taken.")

    @needs(Parametric)
    def anova(
        self, test: str | None = None, *, type: int | str = 1, vcov: str | ArrayLike | None = None
    ) -> Result:
        """Return the analysis of variance or deviance.

        Parameters
        ----------
        test : {"Chisq", "LRT", "F", "Rao", "Wald", "Cp", "none"}, optional
            "Chisq" is the same as "LRT". For type 1 it is the default where the family fixes the
            dispersion, and "F" is where it is estimated. For types 2 and 3 the default is "F" for
            least squares and "LRT" for a GLM. "Wald" is only for those types, and "Cp" and "none"
            are only for type 1.
        type : {1, 2, 3}
            1 adds the terms in turn, as R's `anova` does. As in `car::Anova`, 2 tests each term
            after all that do not contain it, and 3 after all the others.
        vcov : str or matrix, optional
            A name such as "HC3", or a covariance matrix, for Wald tests.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).anova().to_frame().round(1)
                   Df   Sum Sq  Mean Sq  F value  Pr(>F)
        speed       1  21185.5  21185.5     89.6     0.0
        Residuals  48  11353.5    236.5      NaN     NaN
        """
        refuse_second_fit(test)
        model = self._as(Parametric)
        if (kind := read_type(type, test, vcov)) > 1:
            return marginal(model, kind, test, read_covariance(model, vcov), self._warnings)
        return anova.sequential(model, test)

    def rstandard(self, type: str = "deviance") -> pd.Series:
        """Return the "deviance" or "pearson" residuals, each divided by √(φ(1 − h)).

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).rstandard().round(3).tolist()[:3]
        [0.266, 0.819, -0.401]
        """
        residuals = self._model.residuals(choose("type", type, ["deviance", "pearson"]))
        return self._model.frame.by_row(influence.standardized(self._model, residuals), "rstandard")

    def rstudent(self) -> pd.Series:
        """Return the residuals, each standardized by the fit without its own row.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).rstudent().round(3).tolist()[:3]
        [0.263, 0.816, -0.398]
        """
        return self._model.frame.by_row(influence.studentized(self._model), "rstudent")

    def cooks_distance(self) -> pd.Series:
        """Return how far all the fitted values move when each row is left out.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> fit = lm("dist ~ speed", datasets.load("cars"))
        >>> fit.cooks_distance().nlargest(2).round(2).to_dict()
        {48: 0.34, 22: 0.09}
        """
        return self._model.frame.by_row(influence.cooks_distance(self._model), "cooks_distance")

    def dffits(self) -> pd.Series:
        """Return how many standard errors each row moves its own fitted value.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> round(float(lm("dist ~ speed", datasets.load("cars")).dffits().max()), 3)
        0.9
        """
        return self._model.frame.by_row(influence.dffits(self._model), "dffits")

    def dfbetas(self) -> pd.DataFrame:
        """Return how many standard errors each row moves each coefficient.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).dfbetas().loc[48].round(2).to_dict()
        {'(Intercept)': -0.58, 'speed': 0.77}
        """
        frame = self._model.frame.by_row(dict(enumerate(influence.dfbetas(self._model).T)))
        return frame.set_axis(self._model.names, axis=1)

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
        if not self._model.family.is_linear or not meets(type(self._model), Refitting):
            raise UndefinedError(
                "PRESS is for least squares on independent rows. For a GLM, use cross_validate()."
            )
        return influence.press(self._model)

    @property
    def dispersion_mle(self) -> float:
        """The maximum-likelihood dispersion, where `dispersion` is Pearson's estimate."""
        if not self._model.family.has_likelihood:
            raise UndefinedError(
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

    @needs(Parametric)
    def vif(self) -> Result:
        """Return each term's generalized variance-inflation factor, as R's `car::vif` does.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> fit = lm("mpg ~ wt + hp + factor(cyl)", datasets.load("mtcars"))
        >>> fit.vif().to_frame()["GVIF"].round(2).to_dict()
        {'wt': 2.58, 'hp': 3.5, 'factor(cyl)': 5.11}
        """
        return variance_inflation(self._model)

    @needs(Parametric)
    def plot(
        self,
        which: str | int | Sequence[str | int] | None = None,
        *,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Any:
        """Draw four diagnostic panels. The arguments are those of `plot_diagnostics`.

        They are R's, except for 0/1 data, of which R's say little. Those get calibration, binned
        residuals and influence, as in `check`, unless `which` asks for R's.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> len(lm("dist ~ speed", datasets.load("cars")).plot().axes)
        4
        """
        if which is None and goodness.is_ungrouped(self._model):
            return draw(binary_panels(self._model), ax)
        return self.plot_diagnostics(which, ax=ax)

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
        return draw(panels(self._model, which), ax)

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
        return draw(calibration(self._model, bins, level), ax)

    @needs(Parametric)
    def plot_added_variable(
        self, terms: str | Sequence[str] | None = None, *, ax: Axes | Sequence[Axes] | None = None
    ) -> Any:
        """Draw the response against each column, with the other columns regressed out of both.

        The slope is the coefficient, and the three rows that pull on it most are named. Weighted
        fits and GLMs are drawn times the root of their working weights.

        Parameters
        ----------
        terms : str or list of str, optional
            Coefficients or terms. By default, all but the intercept.
        ax : matplotlib axes, optional
            One for each panel. They are returned; by default, a new figure is.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> fit = lm("mpg ~ wt + hp", datasets.load("mtcars"))
        >>> fit.plot_added_variable("wt").axes[0].get_xlabel()
        'wt | others'
        """
        return draw(added_variable_charts(self._model, terms), ax)

    @needs(Parametric)
    def plot_partial_residuals(
        self, terms: str | Sequence[str] | None = None, *, ax: Axes | Sequence[Axes] | None = None
    ) -> Any:
        """Draw each term's partial residuals, with the fitted term and a lowess line.

        Where the two lines part, the term has the wrong shape.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, all that take no part in an interaction.
        ax : matplotlib axes, optional
            One for each panel. They are returned; by default, a new figure is.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> len(lm("mpg ~ wt + hp", datasets.load("mtcars")).plot_partial_residuals().axes)
        2
        """
        return draw(partial_residual_charts(self._model, terms), ax)

    def _glance(self) -> dict[str, float]:
        return {"null_deviance": self.null_deviance, "df_null": self.df_null}

    def _augment(self) -> dict[str, pd.Series]:
        sigma = self._model.frame.by_row(influence.deletion_sigma(self._model))
        influences = {"cooksd": self.cooks_distance(), "std_resid": self.rstandard()}
        return {"hat": self.hat, "sigma": sigma, **influences}

    def _anova_with(
        self, others: Sequence[Any], test: str | None, names: Sequence[str] | None
    ) -> Displayed:
        fits = [self, *others]
        # A mixed model's likelihood-ratio table takes lm and glm fits too.
        if mixed := next((fit for fit in others if fit._model.frame.random), None):
            return mixed._anova_of(fits, test, names)
        if not all(isinstance(fit, Generalized) for fit in fits):
            raise ArgumentError("anova compares fits of one kind. Refit with the same function.")
        df_residual = [fit._anova_df_residual for fit in fits]
        return anova.nested([fit._model for fit in fits], test, df_residual, names)

    @property
    def _anova_df_residual(self) -> float:
        return self.df_residual


def refuse_second_fit(argument: object) -> None:
    """Redirect one who writes ``small.anova(large)``."""
    if isinstance(argument, Fit):
        raise ArgumentTypeError("To compare fits, use the function: nbglm.anova(small, large).")
