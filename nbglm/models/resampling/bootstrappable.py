"""The `bootstrap` method that regressions and smoothers share."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from nbglm.core.randomness import Seed
from nbglm.models.parts.r_habits import r_names
from nbglm.resampling.replicates import USUAL_B

if TYPE_CHECKING:
    from nbglm.resampling.result import Bootstrap


class Bootstrappable:
    """A fit that can be bootstrapped."""

    @r_names(R="B=")
    def bootstrap(
        self,
        method: str = "pairs",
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
        """Bootstrap the coefficients, a smoother's curves, or any function of the refit.

        Parameters
        ----------
        method : {"pairs", "residual", "wild", "parametric"}
            Draw the rows; add drawn residuals to the fitted means; give each row's own residual a
            random sign; or simulate from the fitted distribution. "residual" and "wild" are for
            Gaussian models.
        B : int
            The number of replicates. With one seed, a longer run begins with the shorter one.
        statistic : function, optional
            Takes a refit, and returns a number, or an array, Series or dict of numbers.
        se : function, optional
            Takes a refit and returns the statistic's standard errors, for studentized intervals.
        seed : int or Generator, optional
            Makes the run repeatable.
        indices : array, optional
            The rows or residuals to draw: for each replicate, a row of positions among the `nobs`
            rows of the fit, counted from 0.
        strata : array or str, optional
            Rows or residuals are drawn within these groups. Like `cluster`, it is a value for each
            row of the data, a column's name or an R expression.
        cluster : array or str, optional
            These groups are drawn whole by "pairs", and share one sign under "wild".
        reselect : bool
            Whether smoothness that the data chose is chosen again in each replicate.
        n_jobs : int, optional
            The number of joblib workers, or -1 for all. It does not change the result.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> fit = lm("dist ~ speed", datasets.load("cars"))
        >>> fit.bootstrap("wild", seed=1).se.round(1).tolist()[1]
        0.4
        >>> boot = fit.bootstrap(B=99, statistic=lambda refit: refit.r_squared, seed=1)
        >>> round(boot.estimate, 3)
        0.651
        """
        # The work needs the classes of fit, which inherit this method.
        from nbglm.models.resampling.bootstrap import bootstrap_fit

        return bootstrap_fit(
            self, method, B, statistic, se, seed, indices, strata, cluster, reselect, n_jobs
        )
