"""A fit that has coefficients: its tables, intervals, tests and predictions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
from numpy.typing import ArrayLike

from nbglm.contract import (
    Differentiable,
    Estimated,
    Indexed,
    Likelihood,
    Linked,
    Refitting,
    Scored,
    Simulating,
    Smooth,
    meets,
)
from nbglm.core.arguments import r_names
from nbglm.core.bases import Spline
from nbglm.core.randomness import Seed, generator
from nbglm.diagnostics.binned import BinnedResiduals, bin_model, bins_scene
from nbglm.display.displayed import Result
from nbglm.display.figure import draw
from nbglm.display.report import Fact, Report
from nbglm.effects import prediction
from nbglm.errors import choose
from nbglm.fit.fit import Fit, without_offset
from nbglm.fit.members import figure, needs
from nbglm.formula.data import snapshot
from nbglm.formula.design import matrix_frame
from nbglm.formula.rows import PerRow
from nbglm.inference import summary as reports
from nbglm.inference.covariance import Covariance, read_covariance, sandwich
from nbglm.inference.hypothesis import chosen_columns, read_hypothesis
from nbglm.inference.intervals import intervals
from nbglm.inference.naming import outline
from nbglm.inference.ratios import Ratios, ratio_name
from nbglm.inference.wald import WaldTest, estimates, wald_columns
from nbglm.resampling.replicates import USUAL_B
from nbglm.resampling.running import check_count
from nbglm.resampling.subject import simulate
from nbglm.smoothing.bases import Basis, basis_scene, term_basis
from nbglm.smoothing.charts import smoothness_scene
from nbglm.widgets.scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nbglm.effects.estimates import Estimates
    from nbglm.effects.means import MarginalMeans
    from nbglm.widgets.tabs import Tabs


_MOST_BOOTSTRAP_ROWS = 10_000
_SMOOTHER_B = 199


class Regression(Fit):
    """A fit that has coefficients. A kind gives it a `_title`, and may fill in the hooks."""

    _model: Estimated
    _title: ClassVar[str]

    dispersion: float = figure("dispersion", "The family's φ, or Pearson's estimate.", Linked)
    family: str = figure("family.name", "The name of the family.", Linked)
    link: str = figure("family.link.name", "The name of the link function.", Linked)

    @property
    def terms(self) -> list[str]:
        """The labels of the terms, in R's order."""
        return list(self._model.frame.terms.labels)

    @property
    def coef(self) -> pd.Series:
        """The coefficients, NaN where aliased."""
        return pd.Series(estimates(self._model), self._model.names, name="estimate")

    @property
    def se(self) -> pd.Series:
        """The standard errors of the coefficients."""
        return pd.Series(read_covariance(self._model).se, self._model.names, name="std_error")

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients."""
        names = self._model.names
        return pd.DataFrame(read_covariance(self._model).matrix, names, names)

    @property
    @needs(Linked)
    def linear_predictor(self) -> pd.Series:
        """The fitted values on the scale of the link, with any offset."""
        return self._model.frame.by_row(self._as(Linked).eta, "linear_predictor")

    def summary(
        self, *, vcov: str | ArrayLike | None = None, dispersion: float | None = None
    ) -> Result:
        """Return the coefficient table and the fit's statistics. `str` gives R's layout.

        Parameters
        ----------
        vcov : str or matrix, optional
            A name such as "HC3", or a matrix such as `robust_vcov` gives, for the standard errors.
            The overall F test of a linear model then becomes the Wald test that uses it.
        dispersion : float, optional
            A known dispersion, in place of the fit's. The tests are then z tests, as in R.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).summary().to_frame().round(3)
                     Estimate  Std. Error  t value  Pr(>|t|)
        (Intercept)   -17.579       6.758   -2.601     0.012
        speed           3.932       0.416    9.464     0.000
        """
        return Result(self._report(read_covariance(self._model, vcov, dispersion), in_full=True))

    def tidy(
        self,
        *,
        conf_int: bool = False,
        level: float = 0.95,
        exponentiate: bool = False,
        vcov: str | ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return a row for each coefficient, with broom's columns.

        They are `term`, `estimate`, `std_error`, `statistic` and `p_value`. With `conf_int`, they
        are followed by `conf_low` and `conf_high` at the given `level`. As in broom, `exponentiate`
        turns the estimates and limits into ratios, and leaves the errors and tests as they are.
        `vcov` is as for `summary`.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).tidy().round(3)
                  term  estimate  std_error  statistic  p_value
        0  (Intercept)   -17.579      6.758     -2.601    0.012
        1        speed     3.932      0.416      9.464    0.000
        """
        covariance = read_covariance(self._model, vcov)
        return reports.tidy(self._model, covariance, level if conf_int else None, exponentiate)

    def augment(self, new: Any = None, type: str = "link") -> pd.DataFrame:
        """Return the rows that were fitted, with broom's columns beside them.

        They are `fitted`, `resid` and, where defined, `hat`, `sigma`, `cooksd` and `std_resid`. A
        column of the data with one of those names gains the suffix "_data".

        Parameters
        ----------
        new : data frame or dict, optional
            Other rows, which get `fitted` alone.
        type : {"link", "response"}
            The scale of `fitted`.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> list(lm("dist ~ speed", datasets.load("cars")).augment())
        ['speed', 'dist', 'fitted', 'resid', 'hat', 'sigma', 'cooksd', 'std_resid']
        """
        type = choose("type", type, ["link", "response"])
        if new is not None:
            data = snapshot(new)
            return self._beside_data({"fitted": self.predict(data, type)}, data)
        columns = {"fitted": self.predict(type=type), "resid": self.residuals(), **self._augment()}
        return self._beside_data(columns, None)

    def confint(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        method: str | None = None,
        vcov: str | ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return confidence limits for the coefficients.

        Parameters
        ----------
        terms : str or list of str, optional
            Coefficients or terms. By default, all that are not smooths.
        level : float
            The intervals' coverage.
        method : {"profile", "wald"}, optional
            By default a GLM's likelihood is profiled, as in R; for Firth's method it is the
            penalised likelihood. A limit that separated data leave open is infinite. Least squares
            gives t intervals, and a model with smooths gives Wald intervals. `polr` and mixed
            models are profiled too; the rest give Wald intervals.
        vcov : str or matrix, optional
            A name such as "HC3", or a covariance matrix, for Wald intervals.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> glm("am ~ wt", datasets.load("mtcars"), "binomial").confint().round(2)
                     2.5 %  97.5 %
        (Intercept)   5.21   23.63
        wt           -7.70   -1.83
        """
        model, columns = self._model, chosen_columns(self._model, terms)
        return intervals(model, columns, level, method, read_covariance(model, vcov)).to_frame()

    @needs(Likelihood)
    def odds_ratios(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        method: str | None = None,
        vcov: str | ArrayLike | None = None,
    ) -> Ratios:
        """Return the exponentiated coefficients and their intervals; `.plot()` is the forest plot.

        They are odds ratios for a logit link; rate, risk or mean ratios for a log link; and hazard
        ratios for cloglog.

        Parameters
        ----------
        terms, level, method, vcov
            As for `confint`.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("breaks ~ wool", datasets.load("warpbreaks"), "poisson")
        >>> fit.odds_ratios("wool").to_frame().round(3)
               ratio  conf_low  conf_high  p_value
        woolB  0.814     0.735        0.9      0.0
        """
        model, kind = self._model, self._ratio_name()
        columns, covariance = chosen_columns(model, terms), read_covariance(model, vcov)
        interval = intervals(model, columns, level, method, covariance)
        coef, _, _, p_values = (values[columns] for values in wald_columns(model, covariance))
        notes = [*reports.response_notes(model), *covariance.notes]
        places = outline(model)
        return Ratios(kind, self.formula, coef, interval, p_values, notes, self._warnings, places)

    def wald_test(
        self,
        hypothesis: Any = None,
        rhs: ArrayLike | None = None,
        *,
        test: str | None = None,
        vcov: str | ArrayLike | None = None,
    ) -> WaldTest:
        """Test linear constraints on the coefficients together, as R's `car::linearHypothesis`.

        Parameters
        ----------
        hypothesis : str, list of str, dict or matrix, optional
            Coefficients or terms that are zero; equations such as ``"x1 = 2*x2"``; or the matrix L
            of Lβ = `rhs`, which a dict or a frame gives by name. By default, every coefficient but
            the intercept and those of smooths is zero.
        rhs : number or array, optional
            The constraints' values, if not zero.
        test : {"Chisq", "F"}, optional
            By default "Chisq" for `glm`. Other fits use "F" if their dispersion is estimated.
        vcov : str or matrix, optional
            A name such as "HC3", or a covariance matrix.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("breaks ~ wool + tension", datasets.load("warpbreaks"), "poisson")
        >>> test = fit.wald_test("tensionH = 2*tensionM")
        >>> round(test.statistic, 3), test.df, round(test.p_value, 3)
        (1.232, 1, 0.267)
        """
        model = self._model
        constraints = read_hypothesis(model, hypothesis, rhs)
        return WaldTest(model, constraints, read_covariance(model, vcov), test, self._warnings)

    @needs(Scored)
    def robust_vcov(
        self,
        type: str | None = None,
        *,
        cluster: PerRow = None,
        fix: bool = False,
        lag: int | None = None,
    ) -> pd.DataFrame:
        """Return a sandwich estimate of the coefficients' covariance, for any `vcov=` argument.

        Parameters
        ----------
        type : {"HC0", "HC1", "HC2", "HC3", "HAC"}, optional
            As in R's sandwich, the default is "HC3"; with clusters it is "HC1" for least squares
            and "HC0" otherwise. "HAC" is Newey and West's, for a series in the data's order.
            A model without leverages, such as `polr`, has no HC2 or HC3, and defaults to "HC1".
        cluster : str, array or list, optional
            A column, R expression or array that groups the rows whose errors may be correlated.
            Several, as in ``"~ firm + year"`` or ``["firm", "year"]``, give multi-way clustering.
        fix : bool
            Whether to set to zero the negative eigenvalues that a multi-way estimate may have.
        lag : int, optional
            For "HAC", how many rows apart errors may be correlated. By default ⌊4(n/100)^(2/9)⌋.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).robust_vcov("HC3").round(3)
                     (Intercept)  speed
        (Intercept)       35.186 -2.390
        speed             -2.390  0.183
        """
        return sandwich(self._as(Scored), type, cluster, fix, lag).to_frame(self._model.names)

    def residuals(self, type: str | None = None, *, seed: Seed = None) -> Any:
        """Return the residuals, on the data's own index.

        Parameters
        ----------
        type : {"deviance", "pearson", "response", "working", "partial", "quantile"}
            As in R, the default is "response" for `lm` and "deviance" otherwise. "partial" gives a
            frame with a column for each term. "quantile" residuals are randomised for a discrete
            response, and are standard normal if the model is right.
        seed : int or Generator, optional
            For quantile residuals.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ speed", datasets.load("cars")).residuals().round(2).tolist()[:3]
        [3.85, 11.85, -5.95]
        """
        model = self._model
        kinds = [*model.residual_kinds, *["partial"] * meets(model, Indexed)]
        kind = choose("type", kinds[0] if type is None else type, kinds)
        if kind == "partial":
            working, terms = model.residuals("working"), self._as(Indexed).term_shares(None, False)
            return model.frame.by_row({name: part + working for name, (part, _) in terms.items()})
        rng = generator(seed) if kind == "quantile" else None
        return model.frame.by_row(model.residuals(kind, rng), kind)

    @needs(Linked)
    @r_names(newdata="new=, or give the rows first", se="se_fit=True")
    def predict(
        self,
        new: Any = None,
        type: str = "link",
        *,
        se_fit: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        offset: PerRow = None,
        weights: PerRow = None,
    ) -> Any:
        """Predict for new rows, with the levels, knots and scaling of the fit.

        Parameters
        ----------
        new : data frame or dict, optional
            By default, the rows that were fitted. A row with a missing value gets NaN.
        type : {"link", "response", "terms"}
            The scale of the prediction. "terms" gives each term's centred share of the link.
        se_fit : bool
            Whether to add standard errors.
        interval : {"confidence", "prediction"}, optional
            An interval for the mean, made on the link scale, or for a new observation of a
            Gaussian response.
        level : float
            The interval's coverage.
        offset : array or str, optional
            The new rows' values of an offset that was given to the fit as an array.
        weights : array or str, optional
            The new rows' weights, for prediction intervals.

        Returns
        -------
        A Series, or a frame of `fit` with `se_fit`, `lwr` and `upr` as asked. For "terms", a frame
        with a column for each term, under those same headings if more is asked.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> fit = lm("dist ~ speed", datasets.load("cars"))
        >>> fit.predict({"speed": [10, 20]}, interval="prediction").round(1)
            fit   lwr   upr
        0  21.7  -9.8  53.3
        1  61.1  29.6  92.5
        """
        model, env = self._as(Linked), self._call.options.get("env")
        return prediction.predict(model, new, type, se_fit, interval, level, offset, weights, env)

    @needs(Indexed)
    def model_matrix(self, new: Any = None) -> pd.DataFrame:
        """Return the columns that the coefficients multiply, as R's `model.matrix` of a fit.

        Parameters
        ----------
        new : data frame or dict, optional
            Other rows, coded with the fit's levels and knots. One with a missing value is left out.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("breaks ~ wool", datasets.load("warpbreaks")).model_matrix({"wool": ["B"]})
           (Intercept)  woolB
        0          1.0    1.0
        """
        model = self._as(Indexed)
        if new is None:
            return matrix_frame(model.matrix(None), model.frame.index, model.names)
        rows = without_offset(model, new)
        return matrix_frame(model.matrix(rows), rows.index[rows.complete], model.names)

    def basis(self, term: str | None = None) -> Basis:
        """Return the basis of an `ns`, `bs` or `poly` term, which displays and plots itself.

        Parameters
        ----------
        term : str, optional
            The term, as in the formula. It may be left out if there is only one.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("dist ~ ns(speed, df=2)", datasets.load("cars")).basis().knots
        array([15.])
        """
        return term_basis(self._model.frame, term)

    @needs(Simulating)
    def simulate(self, nsim: int = 1, *, seed: Seed = None) -> pd.DataFrame:
        """Draw new responses from the fitted distribution, as R's `simulate` does.

        Parameters
        ----------
        nsim : int
            The number of responses to draw for each row.
        seed : int or Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        A frame with the columns `sim_1`, `sim_2` and so on, on the data's own index. They are
        successes for ``cbind(successes, failures)``, and otherwise on the scale of `fitted`. A row
        of zero weight gets NaN.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("breaks ~ tension", datasets.load("warpbreaks"), "poisson")
        >>> fit.simulate(3, seed=1).shape
        (54, 3)
        """
        return simulate(self._as(Simulating), nsim, seed)

    @needs(Indexed, Differentiable)
    @r_names(specs="the formula first", var="trend=", by='a bar in the formula, as in "~ a | b"')
    def marginal_means(
        self,
        formula: str | Sequence[str] | None = None,
        *,
        type: str | None = None,
        at: Mapping[str, Any] | None = None,
        trend: str | None = None,
        offset: float | None = None,
        level: float = 0.95,
        vcov: str | ArrayLike | None = None,
    ) -> MarginalMeans:
        """Return the mean at each level of some predictors, as R's `emmeans`.

        Other factors are averaged with equal weights, and other numbers held at their means. The
        result has `pairs()`, `against_control()`, and `plot()` for the interaction plot.

        Parameters
        ----------
        formula : str or list of str, optional
            Such as ``"~ a"``, ``"~ a * b"``, or ``"~ a | b"`` to compare a within each level of
            b. A list of names is crossed. By default, the first factor within those that it
            interacts with.
        type : {"link", "response"}, optional
            "link" by default, where there is one. "response" undoes the link, and a transformed
            response such as log(y), after averaging.
        at : dict, optional
            One or more values, or levels, for any predictor.
        trend : str, optional
            A numeric predictor, whose slope is given in place of the mean, as by `emtrends`.
        offset : float, optional
            A value of the offset, in place of its mean. With a log link, 0 gives rates.
        level, vcov
            As for `confint`.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> fit = lm("breaks ~ wool + tension", datasets.load("warpbreaks"))
        >>> fit.marginal_means("~ tension").pairs().to_frame().iloc[:, [0, 1, -1]].round(3)
          contrast  estimate  p_value
        0    L - M    10.000    0.034
        1    L - H    14.722    0.001
        2    M - H     4.722    0.447
        """
        from nbglm.effects.means import marginal_means

        model = self._as(Indexed)
        return marginal_means(model, formula, type, at, trend, offset, level, vcov, self._warnings)

    @needs(Indexed, Differentiable)
    @r_names(variables="predictors=", wts="weighted=True")
    def marginal_effects(
        self,
        predictors: str | Sequence[str] | None = None,
        *,
        by: str | Sequence[str] | None = None,
        weighted: bool = False,
        level: float = 0.95,
        vcov: str | ArrayLike | None = None,
    ) -> Estimates:
        """Return each predictor's effect on the mean response, averaged over the fitted rows.

        A number's is its slope, through all its terms. A factor's, or a 0/1 variable's, is the
        change from its first level to each other. `.plot()` is the forest plot.

        Parameters
        ----------
        predictors : str or list of str, optional
            Columns of the data. By default, each that the model uses.
        by : str or list of str, optional
            Columns or R expressions, within whose groups to average.
        weighted : bool
            Whether a row counts by its weight or number of trials, and not once.
        level, vcov
            As for `confint`.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("switch ~ log(arsenic) * distance", datasets.load("wells"), "binomial")
        >>> fit.marginal_effects().to_frame().iloc[:, :4].round(4)
               term contrast  estimate  std_error
        0   arsenic    slope    0.1813     0.0132
        1  distance    slope   -0.0021     0.0002
        """
        from nbglm.effects.averages import marginal_effects

        model = self._as(Indexed)
        return marginal_effects(model, predictors, by, weighted, level, vcov, self._warnings)

    def delta_method(
        self,
        expression: str | Sequence[str] | Mapping[str, str],
        *,
        rhs: float | None = None,
        level: float = 0.95,
        vcov: str | ArrayLike | None = None,
    ) -> Estimates:
        """Estimate a function of the coefficients, with its error, as R's `car::deltaMethod`.

        Parameters
        ----------
        expression : str, list of str or dict
            R expressions in the coefficients, whose names may need backticks. A dict names them.
        rhs : float, optional
            A value against which to test each.
        level, vcov
            As for `confint`.

        Examples
        --------
        >>> from nbglm import datasets, glm
        >>> fit = glm("am ~ wt", datasets.load("mtcars"), "binomial")
        >>> fit.delta_method({"even odds": "-`(Intercept)` / wt"}).to_frame().iloc[:, :3].round(3)
                term  estimate  std_error
        0  even odds     2.992      0.151
        """
        from nbglm.effects.delta import delta_method

        return delta_method(self._model, expression, rhs, level, vcov, self._warnings)

    @needs(Indexed, Differentiable)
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

        The other predictors are held at their median, or their commonest level. A model of
        categories gets a curve for each, or with `by` a panel for each.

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
        from nbglm.effects.charts import effect_charts

        return draw(effect_charts(self._as(Indexed), predictors, by, level, points), ax)

    @needs(Linked)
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
        return bin_model(self._as(Linked), by, bins)

    def explore(self, *, B: int | None = None, seed: int | None = None) -> Tabs:
        """Return a widget with the fit's tables and explorers on tabs.

        The explorers are of smoothness, spline bases, iterations, pooling, binned residuals and the
        bootstrap, as they apply. Each tab is computed when it is first opened.

        Parameters
        ----------
        B : int, optional
            The number of replicates on the bootstrap tab. By default 999, or 199 for an additive
            model; beyond 10,000 rows the tab is there only if `B` is given.
        seed : int, optional
            The bootstrap's seed.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> tabs = lm("dist ~ speed", datasets.load("cars")).explore(seed=1)
        >>> tabs["Bootstrap"].slider.value = 200
        >>> tabs["Bootstrap"].result.B
        200
        """
        from nbglm.widgets.tabs import Tabs

        model, is_smooth = self._model, meets(self._model, Smooth)
        scenes: dict[str, Callable[[], Scene]] = {}
        if meets(model, Smooth) and model.curves():
            scenes["Smoothness"] = partial(smoothness_scene, model, self._at_smoothness)
        scenes |= self._scenes()
        if meets(model, Linked):
            scenes["Binned residuals"] = lambda: bins_scene(self.binned_residuals())
        if splines := [
            b.label for b in model.frame.design.bases if isinstance(b.functions, Spline)
        ]:
            scenes["Spline basis"] = lambda: basis_scene([self.basis(term) for term in splines])
        if meets(model, Refitting) and (B is not None or self.nobs <= _MOST_BOOTSTRAP_ROWS):
            count = (_SMOOTHER_B if is_smooth else USUAL_B) if B is None else check_count("B", B)
            scenes["Bootstrap"] = lambda: self.bootstrap(B=count, seed=seed)._scene()
        names = [name for name in ("summary", "anova") if hasattr(self, name)]
        tables = {name.capitalize(): getattr(self, name) for name in names}
        first = "Smoothness" if "Smoothness" in scenes else "Summary"
        return Tabs(self.formula, tables=tables, scenes=scenes, first=first)

    def _describe(self) -> Report:
        return self._report(read_covariance(self._model), in_full=False)

    # Hooks.

    def _report(self, covariance: Covariance, in_full: bool) -> Report:
        """Describe the fit by itself, or `in_full` as its summary, with these standard errors."""
        return Report(
            self._title,
            subtitle=self._subtitle(),
            code=self._model.frame.formula,
            tables=[reports.coefficients(self._model, covariance)],
            facts=[*self._facts(), reports.observations_fact(self._model)],
            notes=self._notes(),
            warnings=self._warnings,
        )

    def _subtitle(self) -> str:
        return ""

    def _facts(self) -> list[Fact]:
        return []

    def _notes(self) -> list[str]:
        return []

    def _ratio_name(self) -> str:
        return ratio_name(self._as(Linked).family)

    def _scenes(self) -> dict[str, Callable[[], Scene]]:
        """Return the explorers that only this kind of fit has, by the titles of their tabs."""
        return {}

    def _augment(self) -> dict[str, pd.Series]:
        """Return the columns of `augment` that follow the residuals."""
        return {}
