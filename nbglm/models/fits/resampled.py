"""A fit's methods that draw random samples."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from nbglm.core.randomness import Seed
from nbglm.models.fits.fit import Fit
from nbglm.models.resampling.bootstrappable import Bootstrappable
from nbglm.models.resampling.simulation import simulate

if TYPE_CHECKING:
    from nbglm.resampling.validation import CrossValidation


class Resampled(Fit, Bootstrappable):
    """A fit that can be simulated from, bootstrapped and cross-validated."""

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
        return simulate(self, nsim, seed)

    def cross_validate(
        self,
        k: int | str = 10,
        *,
        loss: str | Callable[[Any, Any], Any] = "squared",
        seed: Seed = None,
        folds: Any = None,
        strata: Any = None,
        cluster: Any = None,
        n_jobs: int | None = None,
    ) -> CrossValidation:
        """Estimate the error of prediction, by predicting each fold from a fit to the others.

        Knots, scaling, smoothness and θ are all chosen again without the fold.

        Parameters
        ----------
        k : int or "loo"
            The number of folds; "loo" leaves out one row, or one cluster, at a time.
        loss : {"squared", "absolute", "deviance", "misclassification"} or function
            The loss whose weighted mean is the result's `error`. A function takes arrays of
            responses and predicted means, and returns each row's loss.
        seed : int or Generator, optional
            Deals the folds. Models of the same rows get the same folds from the same seed.
        folds : array or str, optional
            Each row's fold, in place of `k`. Like `strata` and `cluster`, it is a value for each
            row of the data, a column's name or an R expression.
        strata : array or str, optional
            Groups to spread evenly over the folds. Several, as in "~ a + b", are crossed.
        cluster : array or str, optional
            Groups to keep together in one fold.
        n_jobs : int, optional
            The number of joblib workers, or -1 for all. It does not change the result.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> round(lm("dist ~ speed", datasets.load("cars")).cross_validate("loo").error, 1)
        246.4
        """
        from nbglm.models.resampling.validation import cross_validate

        return cross_validate(self, k, loss, seed, folds, strata, cluster, n_jobs)
