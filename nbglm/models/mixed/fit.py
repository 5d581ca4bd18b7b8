"""The results of `lmer` and `glmer`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbglm.core.arguments import r_names
from nbglm.core.distributions import check_level
from nbglm.core.randomness import Seed
from nbglm.diagnostics.check.finding import Finding
from nbglm.display.displayed import Displayed, Result
from nbglm.display.figure import draw
from nbglm.display.report import Report
from nbglm.errors import ArgumentError, choose
from nbglm.fit.generalized import refuse_second_fit
from nbglm.fit.members import figure
from nbglm.fit.regression import Regression
from nbglm.formula.rows import PerRow
from nbglm.inference.covariance import Covariance
from nbglm.inference.term_tests import read_type
from nbglm.models.mixed import anova, components, prediction, summary
from nbglm.models.mixed.model import GeneralizedMixed, LinearMixed, MixedModel
from nbglm.models.mixed.pooling import pooling_scene
from nbglm.models.mixed.ranef import RandomEffects, findings
from nbglm.resampling.replicates import USUAL_B
from nbglm.widgets.scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nbglm.resampling.result import Bootstrap
    from nbglm.resampling.validation import CrossValidation


class MixedFit(Regression):
    """A fit with random effects. `coef` has the fixed ones, and `fitted` includes both."""

    _model: MixedModel

    icc: float = figure(
        "icc",
        "The intraclass correlation: the random effects' share of the variance. It is on the "
        "latent scale for a binomial response, and NaN for counts.",
    )
    iterations: int = figure("estimate.iterations", "The number of steps that the search took.")

    @property
    def terms(self) -> list[str]:
        """The labels of the fixed terms, in R's order."""
        return [term.label for term in self._model.frame.design.terms]

    @property
    def ranef(self) -> RandomEffects:
        """The groups' predicted effects, by factor. They show as a caterpillar plot."""
        return RandomEffects(self._model)

    @property
    def group_coef(self) -> dict[str, pd.DataFrame]:
        """For each factor, its groups' coefficients, fixed plus random: R's `coef` of the fit."""
        found = {}
        for factor in self.ranef:
            effects = self.ranef[factor].T.groupby(level=0, sort=False).sum().T
            names = [*(name for name in effects if name not in self.coef), *self.coef.index]
            fixed = self.coef.reindex(names, fill_value=0.0)
            found[factor] = effects.reindex(columns=names, fill_value=0.0) + fixed
        return found

    @property
    def is_singular(self) -> bool:
        """Whether some variance is zero, or some random effects are perfectly correlated."""
        return any(map(self._model.mixed.is_singular, range(len(self._model.random))))

    def variance_components(self, *, conf_int: bool = False, level: float = 0.95) -> Result:
        """Tabulate the variances and covariances of the random effects, as R's `VarCorr` does.

        Parameters
        ----------
        conf_int : bool
            Whether to add profile-likelihood limits for the standard deviations and correlations.
        level : float
            Their coverage.

        Examples
        --------
        >>> from nbglm import datasets, lmer
        >>> fit = lmer("Reaction ~ Days + (1 | Subject)", datasets.load("sleepstudy"))
        >>> fit.variance_components(conf_int=True).to_frame().round(1)
              group         var1 var2  var_cov  sd_cor  conf_low  conf_high
        0   Subject  (Intercept)        1378.2    37.1      26.0       52.9
        1  Residual                      960.5    31.0      27.8       34.6
        """
        chosen = check_level(level) if conf_int else None
        return Result(components.components_report(self._model, chosen, self._warnings))

    @r_names(
        newdata="new=, or give the rows first",
        se="se_fit=True",
        re_form="random=False",
        allow_new_levels="nothing: a new group's effects are zero",
    )
    def predict(
        self,
        new: Any = None,
        type: str = "link",
        *,
        random: bool = True,
        se_fit: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        offset: PerRow = None,
        weights: PerRow = None,
    ) -> Any:
        """Predict for each row's own groups, or for a typical group.

        Parameters
        ----------
        new, type
            As for `lm` and `glm`. "terms" are the fixed ones.
        random : bool
            Whether to add the groups' effects. Those of a group that the fit did not see are zero,
            and their variance is added to the standard error. False is R's ``re.form = NA``.
        se_fit, interval, level, offset, weights
            As for `lm` and `glm`. Standard errors take the variance components as known.

        Examples
        --------
        >>> from nbglm import datasets, lmer
        >>> fit = lmer("Reaction ~ Days + (Days | Subject)", datasets.load("sleepstudy"))
        >>> fit.predict({"Days": [5], "Subject": ["308"]}).round(1).tolist()
        [352.0]
        >>> fit.predict({"Days": [5]}, random=False).round(1).tolist()
        [303.7]
        """
        env = self._call.options.get("env")
        return prediction.predict(
            self._model, new, type, random, se_fit, interval, level, offset, weights, env
        )

    def anova(self, test: str | None = None, *, type: int | str = 3) -> Result:
        """Test each fixed term by Wald's method, as lmerTest's `anova` does.

        Parameters
        ----------
        test : str, optional
            It can only be "F" for `lmer`, with Satterthwaite's df, and "Chisq" for `glmer`.
        type : {3, 2, 1}
            3 tests each term after all the others, averaging evenly over the levels of factors
            that it interacts with; 2 after all that do not contain it; and 1 in turn.

        Examples
        --------
        >>> from nbglm import datasets, lmer
        >>> fit = lmer("Reaction ~ Days + (Days | Subject)", datasets.load("sleepstudy"))
        >>> fit.anova().to_frame()[["DenDF", "F value"]].round(2)
              DenDF  F value
        Days   17.0    45.85
        """
        refuse_second_fit(test)
        own = "F" if self._model.family.is_linear else "Chisq"
        if test is not None and str(test).casefold() not in (own.casefold(), "wald"):
            raise ArgumentError(
                f"The terms get Wald {own} tests. For likelihood ratios, use drop1."
            )
        kind = read_type(type, None, None)
        return Result(anova.term_tests(self._model, kind, self._warnings))

    def drop1(
        self,
        scope: str | Sequence[str] | None = None,
        *,
        test: str | None = None,
        criterion: str | float = "aic",
    ) -> Result:
        """Test each fixed term by refitting without it, by maximum likelihood, as lme4 does.

        Parameters
        ----------
        scope : str or list of str, optional
            A formula or list of the fixed terms to drop. By default, those inside no interaction.
        test : {"Chisq", "LRT", "none"}, optional
            By default the likelihood ratio, under either name.
        criterion : {"aic", "bic"} or number
            A number is the penalty for each parameter, R's `k`.

        Examples
        --------
        >>> from nbglm import datasets, lmer
        >>> fit = lmer("Reaction ~ Days + (Days | Subject)", datasets.load("sleepstudy"))
        >>> fit.drop1().to_frame()["LRT"].dropna().round(2).to_dict()
        {'Days': 23.54}
        """
        return Result(anova.drop_each(self._model, scope, test, criterion, self._warnings))

    @r_names(R="B=", nsim="B=", FUN="statistic=")
    def bootstrap(
        self,
        method: str = "parametric",
        B: int = USUAL_B,
        *,
        statistic: Callable[[Any], Any] | None = None,
        se: Callable[[Any], Any] | None = None,
        seed: Seed = None,
        indices: Any = None,
        strata: Any = None,
        cluster: Any = None,
        reselect: bool = False,
        n_jobs: int | None = None,
    ) -> Bootstrap:
        """Bootstrap the fixed effects, or any function of the refit.

        Parameters
        ----------
        method : {"parametric", "pairs"}
            Simulate new random effects and responses; or draw whole groups, the outermost if they
            are nested. Crossed groups cannot be drawn.
        B, statistic, se, seed, indices, strata, cluster, reselect, n_jobs
            As for `lm`.

        Examples
        --------
        >>> from nbglm import datasets, lmer
        >>> fit = lmer("Reaction ~ Days + (1 | Subject)", datasets.load("sleepstudy"))
        >>> round(fit.bootstrap(B=20, statistic=lambda refit: refit.icc, seed=1).estimate, 2)
        0.59
        """
        return super().bootstrap(
            method, B, statistic=statistic, se=se, seed=seed, indices=indices, strata=strata,
            cluster=cluster, reselect=reselect, n_jobs=n_jobs,
        )  # fmt: skip

    def cross_validate(
        self,
        k: int | str | None = None,
        *,
        loss: str | Callable[[Any, Any], Any] = "squared",
        seed: Seed = None,
        folds: Any = None,
        strata: Any = None,
        cluster: Any = None,
        n_jobs: int | None = None,
    ) -> CrossValidation:
        """Estimate the error of prediction for new groups, by holding out whole groups.

        Parameters
        ----------
        k : int or "loo", optional
            The number of folds. By default ten, or one for each group if those are fewer.
        loss, seed, folds, strata, cluster, n_jobs
            As for `lm`. Any `folds` or `cluster` must keep each group together.

        Examples
        --------
        >>> from nbglm import datasets, lmer
        >>> fit = lmer("Reaction ~ Days + (1 | Subject)", datasets.load("sleepstudy"))
        >>> round(fit.cross_validate("loo").error)
        2461
        """
        if folds is None and cluster is None:
            cluster = self._subject().own_clusters_in_data()
        if k is None:
            k = min(10, len(np.unique(self._model.clusters[self._model.response.weights > 0])))
        return super().cross_validate(
            k, loss=loss, seed=seed, folds=folds, strata=strata, cluster=cluster, n_jobs=n_jobs
        )

    def plot_groups(
        self,
        predictor: str | None = None,
        *,
        by: str | None = None,
        groups: str | Sequence[Any] | None = None,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Any:
        """Draw each group's data and fitted curve, beside the curve of a typical group.

        Other predictors are held at the group's own median, or its commonest level. The effects of
        a factor that crosses the groups are zero.

        Parameters
        ----------
        predictor : str, optional
            The column to draw along. By default the first with a random slope, or else the first.
        by : str, optional
            The grouping factor. By default, the one with most groups.
        groups : list, optional
            The levels to draw. By default all, or an even sample of 20.
        ax : matplotlib axes, optional
            One for each panel. They are returned; by default, a new figure is.

        Examples
        --------
        >>> from nbglm import datasets, lmer
        >>> fit = lmer("Reaction ~ Days + (Days | Subject)", datasets.load("sleepstudy"))
        >>> len(fit.plot_groups(groups=["308", "309", "335"]).axes)
        3
        """
        from nbglm.models.mixed.groups import group_charts

        return draw(group_charts(self._model, predictor, by, groups), ax)

    def _report(self, covariance: Covariance, in_full: bool) -> Report:
        if covariance.dispersion is not None:
            raise ArgumentError("A mixed model's errors do not scale with one dispersion. Drop it.")
        return summary.describe(self._model, covariance, in_full, self._warnings)

    def _anova_with(
        self, others: Sequence[Any], test: str | None, names: Sequence[str] | None
    ) -> Displayed:
        return self._anova_of([self, *others], test, names)

    @staticmethod
    def _anova_of(fits: Sequence[Any], test: str | None, names: Sequence[str] | None) -> Displayed:
        choose("test", test or "Chisq", ["Chisq", "LRT"])
        return Result(anova.nested([fit._model for fit in fits], names))

    def _checks(self) -> list[Finding]:
        return findings(self._model)

    def _scenes(self) -> dict[str, Callable[[], Scene]]:
        return {"Pooling": partial(pooling_scene, self._model)}

    def _augment(self) -> dict[str, pd.Series]:
        return {"fixed": self.predict(random=False), "hat": self.hat}


class LmerFit(MixedFit, model=LinearMixed):
    """The result of `lmer`."""

    @property
    def sigma(self) -> float:
        """The residual standard deviation."""
        return math.sqrt(self._model.dispersion)

    def _glance(self) -> dict[str, float]:
        return {"sigma": self.sigma, "icc": self.icc}


class GlmerFit(MixedFit, model=GeneralizedMixed):
    """The result of `glmer`."""

    theta: float | None = figure("family.shape", "A negative binomial's θ, in μ + μ²/θ; else None.")

    def _glance(self) -> dict[str, float]:
        return {"icc": self.icc}
