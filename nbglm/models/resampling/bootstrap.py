"""The bootstrap of a fit: its coefficients, its curves, or any function of its refits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np

from nbglm.core.randomness import Seed
from nbglm.errors import ArgumentError, FitError, choose
from nbglm.inference.counted_rows import counted_rows
from nbglm.models.resampling.subject import Subject
from nbglm.models.resampling.undersmoothing import bootstrap_rougher
from nbglm.resampling.bootstrap import unit_notes
from nbglm.resampling.curves import CurveBootstrap, Later, curve_labels
from nbglm.resampling.failures import SEPARATION
from nbglm.resampling.jackknife import Jackknife
from nbglm.resampling.refits import Coefficients
from nbglm.resampling.replicated import Heading
from nbglm.resampling.replicates import Draws, Measure, replicate
from nbglm.resampling.result import Bootstrap
from nbglm.resampling.schemes import METHODS, Scheme, Wild
from nbglm.resampling.statistic import Observed, Statistic, check_function


def bootstrap_fit(
    fit: Any,
    method: str,
    B: int,
    statistic: Callable[[Any], Any] | None,
    se: Callable[[Any], Any] | None,
    seed: Seed,
    indices: Any,
    strata: Any,
    cluster: Any,
    reselect: bool,
    n_jobs: int | None,
) -> Bootstrap:
    """Do the work of a fit's `bootstrap` method."""
    if not isinstance(method, str):
        name = "statistic=" if callable(method) else "B="
        raise ArgumentError(f'The scheme comes first: bootstrap("pairs", {name}...).')
    method = choose("method", method, METHODS)
    subject = Subject(fit, reselect)
    _check(subject, statistic, se)
    units = subject.units(strata, cluster)
    scheme = subject.scheme(method, units)
    draws = Draws.read(scheme, B, seed, indices)
    curves = fit._curves() if subject.is_smoother and statistic is None else []
    measure: Measure
    if statistic is None and not subject.is_smoother:
        measure = Coefficients(fit._model)
        observed = Observed(fit._model.coef, fit._names, fit._model.se)
    elif curves:
        measure = Statistic(subject.sound_refit, fit, methodcaller("_curve_values", curves))
        observed = replace(measure.observed, labels=curve_labels(curves))
    else:
        if statistic is None:
            statistic, se = attrgetter("coef"), attrgetter("se")
        measure = Statistic(subject.sound_refit, fit, statistic, se)
        observed = measure.observed
    parts = (
        replicate(measure, draws, n_jobs, "Bootstrap"),
        _heading(subject, scheme, bool(curves)),
        observed,
        Jackknife(measure, units, n_jobs),
    )
    if not curves:
        return Bootstrap(*parts)._announced()
    rougher = Later(partial(bootstrap_rougher, fit, draws, n_jobs))
    return CurveBootstrap(*parts, curves, subject.df, rougher)._announced()


def _check(subject: Subject, statistic: object, se: object) -> None:
    if statistic is not None:
        check_function("statistic", statistic, "lambda refit: refit.predict(new)")
    if se is not None:
        check_function("se", se, 'lambda refit: refit.predict(new, se_fit=True)["se_fit"]')
        if statistic is None:
            raise ArgumentError("se= gives the standard errors of a statistic=, and there is none.")
    if subject.reselect and not subject.is_smoother:
        raise ArgumentError("reselect= chooses smoothness again, and this fit has no smooths.")
    if (fault := subject.fault) == SEPARATION:
        raise FitError(
            "The data are separated, so some estimates are infinite and cannot be bootstrapped. "
            'Fit with method="firth", or merge levels or drop the term.'
        )
    if fault:
        raise FitError(
            "The fit did not converge, so it has no estimates to bootstrap. Its warning says how "
            "to mend it."
        )
    if not np.isfinite(subject.seen.dispersion):
        raise FitError(
            "The model has as many coefficients as rows, so nothing is left to resample. Drop "
            "terms or add data."
        )


def scheme_words(scheme: Scheme) -> str:
    """Say what a scheme draws, to follow a title."""
    units = scheme.units.description
    return {
        "pairs": f"drawing {units}",
        "residual": f"drawing the residuals of {units}",
        "wild": f"a random sign for each of {units}",
        "parametric": f"simulating {units}",
    }[scheme.name]


def smoothness_note(reselect: bool) -> str:
    if reselect:
        return "Any smoothness that the data chose is chosen again in each replicate."
    return "Every replicate keeps the smoothness of the fit."


def _heading(subject: Subject, scheme: Scheme, has_bands: bool) -> Heading:
    notes, warnings = unit_notes(scheme.units), []
    if subject.is_smoother:
        notes.append(smoothness_note(subject.reselect))
    if subject.is_smoother and not has_bands:
        notes.append("Intervals allow for variance, but not for the bias of smoothing.")
    weighted = (subject.response.weights != 1).any()
    if scheme.name == "pairs" and subject.family.takes_trials and weighted:
        notes.append(
            "Each row is drawn whole, with all its trials. To treat the trials as independent, use "
            'the "parametric" scheme.'
        )
    if scheme.name == "pairs":
        warnings += counted_rows(subject.family, subject.response, "the pairs scheme")
    if isinstance(scheme, Wild) and (exact := int(np.isnan(scheme.residuals).sum())):
        warnings.append(
            f"{exact:,} of the rows have leverage 1, and so no residual. The wild scheme cannot "
            "vary them, and understates the error of whatever rests on them. Use the "
            '"residual" scheme, or merge levels that have one row.'
        )
    title = f"{scheme.name.capitalize()} bootstrap"
    fit = subject.fit
    return Heading(title, scheme_words(scheme), fit.formula, notes, warnings, fit.warnings)
