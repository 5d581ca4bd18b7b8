"""Test one model against a larger one, with data drawn under the smaller."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from nbglm.core.arrays import Bools, Floats
from nbglm.core.randomness import Seed
from nbglm.errors import ArgumentError, ArgumentTypeError, DataError, FitError, choose
from nbglm.inference.comparable import is_nested
from nbglm.models.fits.regression import RegressionFit
from nbglm.models.fits.smoother import Smoother
from nbglm.models.resampling.bootstrap import scheme_words, smoothness_note
from nbglm.models.resampling.subject import Subject
from nbglm.resampling.failures import NO_CONVERGENCE, NOT_FINITE, Failed
from nbglm.resampling.refits import batch_solver, weighted_part
from nbglm.resampling.replicated import Heading
from nbglm.resampling.replicates import USUAL_B, Draws, Measure, replicate
from nbglm.resampling.schemes import Variant
from nbglm.resampling.significance import BootstrapTest
from nbglm.resampling.statistic import check_function, flatten


def bootstrap_test(
    null: Any,
    alternative: Any,
    B: int = USUAL_B,
    *,
    method: str | None = None,
    statistic: Callable[[Any, Any], float] | None = None,
    seed: Seed = None,
    indices: Any = None,
    strata: Any = None,
    cluster: Any = None,
    reselect: bool = True,
    n_jobs: int | None = None,
) -> BootstrapTest:
    """Test a model against a larger one, by fitting both to responses drawn under the smaller.

    Parameters
    ----------
    null, alternative : fits
        The smaller and the larger model, fitted to the same response on the same rows.
    B, seed, indices, strata, cluster, n_jobs
        As for a fit's `bootstrap`.
    method : {"residual", "wild", "parametric"}, optional
        By default "residual" for a Gaussian model, which adds the larger model's residuals to the
        smaller one's means, and "parametric" for any other. "wild" allows for unequal variances.
    statistic : function, optional
        ``statistic(null, alternative)``, whose large values count against the null. By default it
        is F for a Gaussian model and the deviance difference for any other, or the likelihood
        ratio where θ is estimated.
    reselect : bool
        Whether smoothness that the data chose is chosen again in each replicate, so that the
        replicates are treated as the data were.

    Examples
    --------
    >>> from nbglm import bootstrap_test, datasets, lm
    >>> line = lm("dist ~ speed", datasets.load("cars"))
    >>> test = bootstrap_test(line, line.update("~ . + I(speed^2)"), seed=1)
    >>> round(test.statistic, 3), round(test.p_value, 1)
    (2.296, 0.1)
    """
    for fit in (null, alternative):
        if not isinstance(fit, RegressionFit | Smoother):
            raise ArgumentTypeError(
                "bootstrap_test compares two fits from lm, glm, gam, backfit or a smoother, not "
                f"{type(fit).__name__}."
            )
    small, large = Subject(null, reselect), Subject(alternative, reselect)
    _check_same_data(small, large)
    if statistic is not None:
        check_function("statistic", statistic, "lambda null, larger: null.aic - larger.aic")
    measure = _Comparison(small, large, statistic)
    usual = "residual" if _is_gaussian(small) else "parametric"
    if method == "pairs":
        raise ArgumentError(f'Drawing pairs does not make the null model true. Use "{usual}".')
    method = choose("method", method or usual, ["residual", "wild", "parametric"])
    # The wild scheme keeps its level better with the null's own residuals (Davidson and Flachaire
    # 2008).
    donor = large if method == "residual" else small
    scheme = small.scheme(method, small.units(strata, cluster), donor)
    observed = measure.observed()
    outcome = replicate(measure, Draws.read(scheme, B, seed, indices), n_jobs, "Bootstrap test")
    heading = Heading(
        f"{method.capitalize()} bootstrap test",
        scheme_words(scheme),
        [f"Null:        {null.formula}", f"Alternative: {alternative.formula}"],
        [smoothness_note(reselect)] if small.is_smoother or large.is_smoother else [],
    )
    return BootstrapTest(outcome, heading, observed, measure.name)._announced()


def _is_gaussian(subject: Subject) -> bool:
    return subject.family.has_constant_variance and subject.family.fixed_dispersion is None


def _check_same_data(small: Subject, large: Subject) -> None:
    a, b = small.response, large.response
    if len(a.y) != len(b.y):
        raise DataError(
            f"The models were fitted to different numbers of rows ({len(a.y):,} and {len(b.y):,}). "
            "Missing values are the usual cause: drop the incomplete rows first, and fit both "
            "models to what is left."
        )
    if not np.allclose([a.y, a.weights], [b.y, b.weights], 1e-12, 0):
        raise DataError(
            "The models have different responses or weights, so they cannot be compared. Fit both "
            "to the same response on the same rows."
        )


class _Comparison(Measure):
    """The test statistic, from both models' fits to each response."""

    width = 1

    def __init__(
        self, small: Subject, large: Subject, function: Callable[[Any, Any], float] | None
    ) -> None:
        self.subjects, self.function = (small, large), function
        self.by_likelihood = small.family.estimates_theta or large.family.estimates_theta
        self.df: tuple[float, float] | None = None
        self.name = "Statistic"
        if function is not None:
            return
        self._check_nested(small, large)
        self.name = "Likelihood ratio" if self.by_likelihood else "Deviance difference"
        if _is_gaussian(small):
            # Every replicate's F has the data's degrees of freedom, since a smooth that is chosen
            # again may shrink to the null model and leave none.
            gained = small.seen.df_residual - large.seen.df_residual
            self.df, self.name = (gained if gained > 0.01 else 1, large.seen.df_residual), "F"
        self.solvers = [
            batch_solver(weighted_part(each.model))
            for each in self.subjects
            if each.model is not None and not each.is_smoother and not each.fault
        ]
        self.batched = len(self.solvers) == 2 and None not in self.solvers

    def _check_nested(self, small: Subject, large: Subject) -> None:
        families = [f"{each.family.name}, {each.family.link.name} link" for each in (small, large)]
        # The Poisson is the negative binomial with an infinite θ.
        widened = (
            self.by_likelihood and small.family.takes_exposures and small.family.has_likelihood
        )
        alike = small.family == large.family or (
            self.by_likelihood and small.family.link == large.family.link
            and (widened or families[0] == families[1])
        )  # fmt: skip
        if not alike:
            raise DataError(
                f"The models differ in family or link ({'; '.join(families)}), so neither is "
                "inside the other. Give a statistic= of your own to compare them."
            )
        gained = small.seen.df_residual - large.seen.df_residual + widened
        if (small.is_smoother and not large.is_smoother) or gained < (
            -0.5 if large.is_smoother else 1
        ):
            raise ArgumentError(
                "The alternative must be the larger model, and it is not. Write "
                "bootstrap_test(smaller, larger)."
            )
        if small.model and large.model and not is_nested(small.model, large.model):
            raise DataError(
                "The null model is not a special case of the alternative. Add the null's terms to "
                "the alternative, or give a statistic= of your own."
            )

    def observed(self) -> float:
        small, large = self.subjects
        if NO_CONVERGENCE in (small.fault, large.fault):
            raise FitError("One of the fits did not converge. Mend it before testing.")
        with np.errstate(all="ignore"):
            value = self._of(small.fit, large.fit)
        if len(value) != 1:
            raise ArgumentError(f"statistic must return one number, not {len(value):,}.")
        if not np.isfinite(value[0]):
            raise FitError(
                "The test statistic is not finite on the data. The usual cause is an alternative "
                "that fits them exactly: drop terms or add data."
            )
        return float(value[0])

    def one(self, variant: Variant) -> tuple[Floats, str]:
        (null, fault), (alternative, other) = (each.refitted(variant) for each in self.subjects)
        # Separation leaves a deviance well defined, and dropping those replicates would bias p.
        if NO_CONVERGENCE in (fault, other):
            raise Failed(NO_CONVERGENCE)
        value = self._of(null, alternative)
        if not np.isfinite(value).all():
            raise Failed(NOT_FINITE)
        return value, fault or other

    def many(self, counts: Floats | None, y: Floats | None) -> tuple[Floats, Bools]:
        small, large = (solver.solve(counts, y, True) for solver in self.solvers if solver)
        with np.errstate(all="ignore"):
            values = self._from_deviances(small.deviance, large.deviance)
        return values[:, None], small.done & large.done & np.isfinite(values)

    def _of(self, null: Any, alternative: Any) -> Floats:
        if self.function is not None:
            return flatten(self.function(null, alternative))[0]
        if self.by_likelihood:
            # θ stops short of infinity, which can leave the larger model a hair behind.
            return np.array([max(2 * (alternative.loglik - null.loglik), 0.0)])
        return self._from_deviances(np.array([null.deviance]), np.array([alternative.deviance]))

    def _from_deviances(self, small: Floats, large: Floats) -> Floats:
        fall = small - large
        return fall if self.df is None else (fall / self.df[0]) / (large / self.df[1])
