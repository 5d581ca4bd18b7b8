"""Test one model against a larger one, with data drawn under the smaller."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from nbglm.contract import (
    NO_CONVERGENCE,
    Failed,
    Indexed,
    Likelihood,
    Linear,
    Linked,
    Smooth,
    Variant,
    meets,
)
from nbglm.core.arrays import Bools, Floats
from nbglm.core.families import Family
from nbglm.display.chart import Rule
from nbglm.display.figure import draw
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, DataError, FitError, choose
from nbglm.inference import likelihood_ratios
from nbglm.inference.anova import is_nested
from nbglm.inference.nesting import is_special_case, spans
from nbglm.resampling.failures import NOT_FINITE, tally
from nbglm.resampling.model_bootstrap import scheme_words, smoothness_note
from nbglm.resampling.replicated import Heading, Replicated, histogram
from nbglm.resampling.replicates import Draws, Measure, replicate
from nbglm.resampling.statistic import check_function, flatten
from nbglm.resampling.subject import Grouped, Plan, Subject

_TIE = 1e-7  # discrete data repeat the observed statistic, to within the fits' tolerance
_NO_GAIN = 1e-5  # a likelihood ratio this small is two searches that end at one boundary
_NOT_LARGER = (
    "The alternative must be the larger model, and it is not. Write "
    "bootstrap_test(smaller, larger)."
)


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapTest(Replicated):
    """A statistic, set against its replicates under the null model."""

    _statistic: float
    _name: str

    @property
    def statistic(self) -> float:
        """The statistic on the original data."""
        return self._statistic

    @property
    def replicates(self) -> pd.Series:
        """The statistic on each data set drawn under the null, with NaN where it failed."""
        return pd.Series(self._outcome.values[:, 0], name=self._name, copy=True)

    @property
    def p_value(self) -> float:
        """The share of the replicates that are at least as large as the statistic."""
        return self._as_large / len(self._kept)

    @property
    def p_value_plus_one(self) -> float:
        """(k + 1)/(B + 1), which counts the data as a replicate and so is never 0."""
        return (self._as_large + 1) / (len(self._kept) + 1)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the replicates' histogram with the observed statistic marked, on `ax` if given.

        Examples
        --------
        >>> from nbglm import bootstrap_test, datasets, lm
        >>> line = lm("dist ~ speed", datasets.load("cars"))
        >>> test = bootstrap_test(line, line.update("~ . + I(speed^2)"), seed=1)
        >>> test.plot().axes[0].get_ylabel()
        'Replicates'
        """
        mark = Rule(x=[self.statistic], color="alert", dashed=False, label="Observed")
        relation = "" if self._p_text.startswith("<") else "= "
        chart = histogram(
            self._kept[:, 0],
            [mark],
            f"{self._name} under the null model",
            title=f"{self._heading.title}, {len(self._kept):,} replicates",
            subtitle=f"{self._name} = {self.statistic:.4g}, p {relation}{self._p_text}",
        )
        return draw(chart, ax)

    @property
    def _as_large(self) -> int:
        scale = max(abs(self.statistic), float(np.median(np.abs(self._kept))))
        return int((self._kept >= self.statistic - _TIE * scale).sum())

    @property
    def _p_text(self) -> str:
        return f"{self.p_value:.3g}" if self._as_large else f"< 1/{len(self._kept):,}"

    def to_frame(self) -> pd.DataFrame:
        """Return the table's one row, with unrounded values."""
        return self._table(Column("p-value", [self.p_value])).to_frame()

    def _table(self, p_value: Column) -> Table:
        share = self.p_value_plus_one
        error = math.sqrt(share * (1 - share) / len(self._kept))
        return Table(
            [
                Column(self._name, [self.statistic], digits=4),
                Column("As large", [self._as_large], "count", heading="Replicates as large"),
                p_value,
                Column("MC Error", [error], digits=2, heading="Monte Carlo error"),
                Column("(k+1)/(B+1)", [share], heading="(k + 1)/(B + 1)"),
            ],
            digits=3,
        )

    def _describe(self) -> Report:
        heading, doubts = self._heading, self._outcome.doubts
        notes, warnings = list(heading.notes), self._warnings
        if doubts:
            notes.append(
                f"There was {tally(doubts.values())} in {len(doubts):,} of the replicates. They "
                "are kept, since a deviance has a limit even where a coefficient has none."
            )
        return Report(
            heading.title,
            subtitle=heading.subtitle,
            code=heading.code,
            tables=[self._table(Column("p-value", [self._p_text], "text"))],
            facts=[self._replicates_fact],
            notes=notes,
            warnings=warnings,
        )


def null_test(
    small: Subject, large: Subject, method: str | None, statistic: Any, plan: Plan
) -> BootstrapTest:
    """Do the work of `bootstrap_test`."""
    _check_same_data(small, large)
    if statistic is not None:
        check_function("statistic", statistic, "lambda null, larger: null.aic - larger.aic")
    notes = []
    if meets(small.model, Smooth) or meets(large.model, Smooth):
        notes.append(smoothness_note(small.reselect))
    if statistic is None:
        given = small.model, large.model
        small, large = map(_by_likelihood, (small, large))
        if given != (small.model, large.model):
            notes.append("REML fits were refitted by maximum likelihood.")
    is_classical = _has_deviance(small) and _has_deviance(large)
    measure = (_Comparison if is_classical else _LikelihoodRatio)(small, large, statistic)
    usual = "residual" if is_classical and _is_gaussian(small) else "parametric"
    if method == "pairs":
        raise ArgumentError(f'Drawing pairs does not make the null model true. Use "{usual}".')
    method = choose("method", method or usual, ["residual", "wild", "parametric"])
    if method != "parametric" and not is_classical:
        raise ArgumentError(
            f'The {method} scheme is for Gaussian models of independent rows. Use "parametric".'
        )
    # The wild scheme keeps its level better with the null's own residuals (Davidson and Flachaire
    # 2008).
    donor = large if method == "residual" else small
    scheme = small.scheme(method, small.units(plan.strata, plan.cluster), donor)
    observed = measure.observed()
    outcome = replicate(
        measure, Draws.read(scheme, plan.B, plan.seed, plan.indices), plan.n_jobs, "Bootstrap test"
    )
    heading = Heading(
        f"{method.capitalize()} bootstrap test",
        scheme_words(scheme),
        [f"Null:        {small.formula}", f"Alternative: {large.formula}"],
        notes,
    )
    return BootstrapTest(outcome, heading, observed, measure.name)._announced()


def _by_likelihood(subject: Subject) -> Subject:
    model = subject.model
    return replace(subject, model=model.by_likelihood) if meets(model, Grouped) else subject


def _has_deviance(subject: Subject) -> bool:
    """Whether a model is of independent rows from one family, and is compared by its deviance."""
    return meets(subject.model, Linear) or meets(subject.model, Smooth)


def _family(subject: Subject) -> Family:
    return cast(Linked, subject.model).family


def _is_gaussian(subject: Subject) -> bool:
    return _family(subject).has_constant_variance and _family(subject).fixed_dispersion is None


def _check_same_data(small: Subject, large: Subject) -> None:
    a, b = small.response, large.response
    if len(a.y) != len(b.y):
        raise DataError(
            f"The models were fitted to different numbers of rows ({len(a.y):,} and {len(b.y):,}). "
            "Missing values are the usual cause: drop the incomplete rows first, and fit both "
            "models to what is left."
        )
    pairs = (a.y, b.y), (a.weights, b.weights)
    if a.y.shape != b.y.shape or not all(np.allclose(*pair, 1e-12, 0) for pair in pairs):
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
        self.df: tuple[float, float] | None = None
        self.name = "Statistic"
        if function is None:
            self._choose_statistic(small, large)

    def _choose_statistic(self, small: Subject, large: Subject) -> None:
        self.by_likelihood = _family(small).estimates_theta or _family(large).estimates_theta
        self._check_nested(small, large)
        self.name = "Likelihood ratio" if self.by_likelihood else "Deviance difference"
        if _is_gaussian(small):
            # Every replicate's F has the data's degrees of freedom, since a smooth that is chosen
            # again may shrink to the null model and leave none.
            gained = small.model.df_residual - large.model.df_residual
            self.df, self.name = (gained if gained > 0.01 else 1, large.model.df_residual), "F"
        self.solvers = [each.batch_solver() for each in self.subjects if not each.model.fault]
        self.batched = len(self.solvers) == 2 and None not in self.solvers

    def _check_nested(self, small: Subject, large: Subject) -> None:
        a, b = _family(small), _family(large)
        if not is_special_case(a, b):
            families = [f"{each.label}, {each.link.name} link" for each in (a, b)]
            raise DataError(
                f"The models differ in family or link ({'; '.join(families)}), so neither is "
                "inside the other. Give a statistic= of your own to compare them."
            )
        widened = b.estimates_theta and not a.estimates_theta
        gained = small.model.df_residual - large.model.df_residual + widened
        if (meets(small.model, Smooth) and not meets(large.model, Smooth)) or gained < (
            -0.5 if meets(large.model, Smooth) else 1
        ):
            raise ArgumentError(_NOT_LARGER)
        if not is_nested(small.model, large.model):
            raise DataError(
                "The null model is not a special case of the alternative. Add the null's terms to "
                "the alternative, or give a statistic= of your own."
            )

    def observed(self) -> float:
        small, large = self.subjects
        if NO_CONVERGENCE in (small.model.fault, large.model.fault):
            raise FitError("One of the fits did not converge. Mend it before testing.")
        with np.errstate(all="ignore"):
            value = self._of(small.model, large.model, None)
        if len(value) != 1:
            raise ArgumentError(f"statistic must return one number, not {len(value):,}.")
        if not np.isfinite(value[0]):
            raise FitError(
                "The test statistic is not finite on the data. The usual cause is an alternative "
                "that fits them exactly: drop terms or add data."
            )
        return float(value[0])

    def one(self, variant: Variant) -> tuple[Floats, str]:
        (null, fault), (alternative, other) = (each.refit(variant) for each in self.subjects)
        # Separation leaves a deviance well defined, and dropping those replicates would bias p.
        if NO_CONVERGENCE in (fault, other):
            raise Failed(NO_CONVERGENCE)
        value = self._of(null, alternative, variant)
        if not np.isfinite(value).all():
            raise Failed(NOT_FINITE)
        return value, fault or other

    def many(self, counts: Floats | None, y: Floats | None) -> tuple[Floats, Bools]:
        small, large = (solver.solve(counts, y, True) for solver in self.solvers if solver)
        with np.errstate(all="ignore"):
            values = self._from_deviances(small.deviance, large.deviance)
        return values[:, None], small.done & large.done & np.isfinite(values)

    def _of(self, null: Any, alternative: Any, variant: Variant | None) -> Floats:
        if self.function is not None:
            small, large = self.subjects
            fits = small.present(null, variant), large.present(alternative, variant)
            return flatten(self.function(*fits))[0]
        if self.by_likelihood:
            # θ stops short of infinity, which can leave the larger model a hair behind.
            return np.array([max(2 * (alternative.loglik - null.loglik), 0.0)])
        return self._from_deviances(np.array([null.deviance]), np.array([alternative.deviance]))

    def _from_deviances(self, small: Floats, large: Floats) -> Floats:
        fall = small - large
        return fall if self.df is None else (fall / self.df[0]) / (large / self.df[1])


class _LikelihoodRatio(_Comparison):
    """The statistic for any two models that have likelihoods."""

    def _choose_statistic(self, small: Subject, large: Subject) -> None:
        self.name, null, alternative = "Likelihood ratio", small.model, large.model
        if not (meets(null, Likelihood) and meets(alternative, Likelihood)) or not np.isfinite(
            null.loglik + alternative.loglik
        ):
            raise ArgumentError("One of the fits has no likelihood. Give a statistic= of your own.")
        if null.is_discrete != alternative.is_discrete:
            raise DataError(
                "One likelihood is a probability and the other a density, so they have no ratio. "
                "Fit both models with the same family."
            )
        if alternative.n_parameters <= null.n_parameters:
            raise ArgumentError(_NOT_LARGER)
        if not _may_be_nested(small.model, large.model):
            raise DataError(
                "The null model is not a special case of the alternative. Give the alternative "
                "the null's terms, family and link, or give a statistic= of your own."
            )

    def _of(self, null: Any, alternative: Any, variant: Variant | None) -> Floats:
        if self.function is not None:
            return super()._of(null, alternative, variant)
        ratio = 2 * (alternative.loglik - null.loglik)
        return np.array([0.0 if -100 * _NO_GAIN < ratio < _NO_GAIN else ratio])


def _may_be_nested(null: Any, alternative: Any) -> bool:
    """Check what can be. Where a pair is not nested, its ratio still has a valid bootstrap test."""
    if meets(null, Grouped) and not (meets(alternative, Grouped) and alternative.contains(null)):
        return False
    if type(null) is type(alternative) and meets(null, likelihood_ratios.Constrained):
        return likelihood_ratios.is_nested(null, alternative)
    if meets(null, Indexed) and meets(alternative, Indexed):
        return spans(alternative, null) and is_special_case(null.family, alternative.family)
    return True
