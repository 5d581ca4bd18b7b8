"""How well a model fits: tests against the saturated model, pseudo R², and the dispersion."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from nbglm.contract import Linear
from nbglm.core.arguments import whole_number
from nbglm.core.arrays import Floats
from nbglm.core.distributions import chi_square_p
from nbglm.diagnostics.binned import restore_ties
from nbglm.display.displayed import Result
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError

_SMALL_COUNT = 5


def goodness_of_fit(model: Linear, groups: int, warnings: Sequence[str]) -> Result:
    family = model.family
    if math.isfinite(model.df_dispersion):
        raise ArgumentError(
            f"The {family.name} family estimates its dispersion from the residuals, so their size "
            "cannot test the fit. Look at plot_diagnostics() or binned_residuals(), or compare "
            "with a larger model by anova()."
        )
    groups = whole_number("groups", groups, 3)
    names = ["Deviance", "Pearson"]
    statistics = [model.estimate.deviance, float(np.sum(model.residuals("pearson") ** 2))]
    statistics = [statistic / model.dispersion for statistic in statistics]
    df = [model.df_residual] * 2
    details, notes = [], []
    if is_binary := is_ungrouped(model):
        statistic, counts = _hosmer_lemeshow(model, groups)
        names, statistics = [*names, "Hosmer-Lemeshow"], [*statistics, statistic]
        df, details = [*df, max(counts.n_rows - 2, 0)], [counts]
        notes.append(
            "For ungrouped 0/1 data the deviance and Pearson's statistic are not chi-square, so "
            "they have no p-value. The last test groups the rows by fitted probability."
        )
        if not df[-1]:
            notes.append("That test needs three or more groups, and ties leave fewer.")
    elif (sparse := _sparse_share(model)) > 0.2:
        notes.append(
            f"{sparse:.0%} of the rows have an expected count under {_SMALL_COUNT}, so the "
            "p-values are rough."
        )
    if family.estimates_theta:
        notes.append("θ was chosen to suit these residuals, so the tests seldom reject.")
    p_values = chi_square_p(statistics, df)
    if is_binary:
        p_values[:2] = np.nan
    columns = [
        Column("statistic", statistics, heading="Statistic"),
        Column("df", df, "count", heading="Df"),
        Column("p_value", p_values, "p_value", heading="p-value"),
    ]
    return Result(
        Report(
            "Goodness of fit",
            subtitle="a small p-value is evidence against the model",
            code=model.frame.formula,
            tables=[Table(columns, names, stub="Test", missing="", stars=False), *details],
            notes=notes,
            warnings=warnings,
        )
    )


def is_ungrouped(model: Linear) -> bool:
    """Say whether each row is one 0/1 outcome, which a weight may repeat."""
    response = model.response
    one_trial = response.trials is None or response.trials.max() <= 1
    is_zero_one = not (response.y * (1 - response.y)).any()
    return bool(model.family.takes_trials and one_trial and is_zero_one)


def in_fitted_order(model: Linear) -> tuple[Floats, Floats, Floats]:
    """Return the means, responses and weights of the rows that have weight, by rising mean."""
    response = model.response
    used = np.flatnonzero(response.weights)
    mu = restore_ties(model.mu[used])
    order = np.argsort(mu)
    return mu[order], response.y[used[order]], response.weights[used[order]]


def _sparse_share(model: Linear) -> float:
    if not model.family.is_discrete:
        return 0.0
    mu, weights = model.mu, model.response.weights
    expected = weights * np.minimum(mu, 1 - mu) if model.family.takes_trials else mu
    return float(np.mean(expected[weights > 0] < _SMALL_COUNT))


def _hosmer_lemeshow(model: Linear, groups: int) -> tuple[float, Table]:
    """Group at the quantiles of the fitted values, a weight counting as that many rows."""
    mu, y, weights = in_fitted_order(model)
    # R's quantile lies between two order statistics, and a group ends at the lower of them. As in
    # cut(include.lowest = TRUE), a quantile at the minimum ends no group.
    totals = np.cumsum(weights)
    ranks = ((totals[-1] - 1) * np.arange(1, groups) / groups).round(9)
    below, above = (
        mu.take(np.searchsorted(totals, whole(ranks), side="right"), mode="clip")
        for whole in (np.floor, np.ceil)
    )
    starts = np.unique(np.append(0, np.searchsorted(mu, below[above > mu[0]], side="right")))
    starts = starts[starts < len(mu)]
    n, observed, expected, spare = (
        np.add.reduceat(weights * values, starts) for values in (1, y, mu, 1 - mu)
    )
    columns = [
        *(
            Column(name, mu[rows], "estimate", digits=3, group="Fitted probability")
            for name, rows in (("Lowest", starts), ("Highest", np.append(starts[1:], 0) - 1))
        ),
        Column("Rows", n, "count"),
        Column("Observed", observed, "count", group="Successes"),
        Column("Expected", expected, decimals=1, group="Successes"),
    ]
    table = Table(columns, range(1, len(n) + 1), caption="Hosmer-Lemeshow groups", stub="Group")
    return float(np.sum((observed - expected) ** 2 * (1 / expected + 1 / spare))), table


def pseudo_r_squared(model: Linear) -> pd.Series:
    """Return five measures, with NaN for those that the family does not define."""
    family, response = model.family, model.response
    measures = pd.Series(
        np.nan, ["McFadden", "Cox-Snell", "Nagelkerke", "Tjur", "Deviance"], name="r_squared"
    )
    if not model.null_deviance > 0:
        return measures
    measures["Deviance"] = 1 - model.estimate.deviance / model.null_deviance
    if family.takes_trials and 0 < response.mean < 1:
        successes, failures = response.weights * response.y, response.weights * (1 - response.y)
        means = [np.average(model.mu, weights=w) for w in (successes, failures)]
        measures["Tjur"] = means[0] - means[1]
    if not family.has_likelihood:
        return measures
    if family.has_constant_variance:
        if family.fixed_dispersion is None:
            measures["Cox-Snell"] = measures["Deviance"]
        return measures
    (fitted, null), n = _log_likelihoods(model), response.weights.sum()
    if not np.isfinite([fitted, null]).all():
        return measures
    measures["Cox-Snell"] = -math.expm1(2 * (null - fitted) / n)
    # A density depends on the units, and a probability does not.
    if family.is_discrete and null < 0:
        measures["McFadden"] = 1 - fitted / null
        measures["Nagelkerke"] = measures["Cox-Snell"] / -math.expm1(2 * null / n)
    return measures


def _log_likelihoods(model: Linear) -> tuple[float, float]:
    """Return the fit's log-likelihood and the null model's."""
    family, response = model.family, model.response
    if family.takes_trials:
        # Of the single trials, so that grouping the same data changes nothing.
        entropy = scipy.special.entr(response.y) + scipy.special.entr(1 - response.y)
        saturated = -float(response.weights @ entropy)
        return saturated - model.estimate.deviance / 2, saturated - model.null_deviance / 2
    return model.loglik, model.null_loglik
