"""The bootstrap of a fit: its coefficients, its curves, or any function of its refits."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from operator import methodcaller
from typing import Any, cast

import numpy as np

from nbglm.contract import NO_CONVERGENCE, SEPARATION, Estimated, Linked, Smooth, meets
from nbglm.core.arrays import Floats
from nbglm.errors import ArgumentError, FitError, choose
from nbglm.inference.covariance import read_covariance
from nbglm.inference.tabulated import counted_rows
from nbglm.inference.wald import estimates
from nbglm.resampling.bootstrap import unit_notes
from nbglm.resampling.curves import CurveBootstrap, Later, curve_labels
from nbglm.resampling.jackknife import Jackknife
from nbglm.resampling.replicated import Heading
from nbglm.resampling.replicates import Draws, Measure, replicate
from nbglm.resampling.result import Bootstrap
from nbglm.resampling.schemes import METHODS, Scheme, Wild
from nbglm.resampling.statistic import Observed, Statistic, check_function
from nbglm.resampling.subject import Coefficients, Grouped, Plan, Subject
from nbglm.resampling.undersmoothing import bootstrap_rougher
from nbglm.resampling.units import Units


def bootstrap_model(
    subject: Subject, method: str, statistic: Any, se: Any, plan: Plan
) -> Bootstrap:
    """Do the work of a fit's `bootstrap` method."""
    if not isinstance(method, str):
        name = "statistic=" if callable(method) else "B="
        raise ArgumentError(f'The scheme comes first: bootstrap("pairs", {name}...).')
    method = choose("method", method, METHODS)
    model = subject.model
    _check(subject, statistic, se)
    units_of = subject.whole_groups if method == "pairs" else subject.units
    units = units_of(plan.strata, plan.cluster)
    scheme = subject.scheme(method, units)
    draws = Draws.read(scheme, plan.B, plan.seed, plan.indices)
    curves = model.curves() if meets(model, Smooth) and statistic is None else []
    measure: Measure
    if statistic is not None:
        measure = Statistic(subject.sound_fit, subject.present(model, None), statistic, se)
        observed = measure.observed
    elif curves:
        measure = Statistic(subject.sound_model, model, methodcaller("curve_values", curves))
        observed = replace(measure.observed, labels=curve_labels(curves))
    else:
        measure, estimated = Coefficients(subject), cast(Estimated, model)
        observed = Observed(estimates(estimated), estimated.names, read_covariance(estimated).se)
    parts = (
        replicate(measure, draws, plan.n_jobs, "Bootstrap"),
        _heading(subject, scheme, bool(curves)),
        observed,
        _jackknife(subject, measure, units, plan.n_jobs),
    )
    if not curves:
        return Bootstrap(*parts)._announced()
    smooth = cast(Smooth, model)
    rougher = Later(partial(bootstrap_rougher, smooth, draws, plan.n_jobs))
    return CurveBootstrap(*parts, curves, smooth.df, rougher)._announced()


class _NoJackknife(Jackknife):
    @cached_property
    def result(self) -> tuple[Floats, list[str]]:
        raise FitError(
            "A BCa interval needs independent groups to leave out, and these grouping factors are "
            'crossed. Use "percentile".'
        )


def _jackknife(subject: Subject, measure: Measure, units: Units, n_jobs: int | None) -> Jackknife:
    if units.cluster is None and meets(subject.model, Grouped):
        if not np.ptp(subject.model.clusters[subject.used]):
            return _NoJackknife(measure, units, n_jobs)
        units = subject.whole_groups()
    return Jackknife(measure, units, n_jobs)


def _check(subject: Subject, statistic: object, se: object) -> None:
    if statistic is not None:
        check_function("statistic", statistic, "lambda refit: refit.predict(new)")
    if se is not None:
        check_function("se", se, 'lambda refit: refit.predict(new, se_fit=True)["se_fit"]')
        if statistic is None:
            raise ArgumentError("se= gives the standard errors of a statistic=, and there is none.")
    if subject.reselect and not meets(subject.model, Smooth):
        raise ArgumentError("reselect= chooses smoothness again, and this fit has no smooths.")
    if (fault := subject.model.fault) == SEPARATION:
        raise FitError(
            "The data are separated, so some estimates are infinite and cannot be bootstrapped. "
            'Merge levels or drop the term; or, for a glm, fit with method="firth".'
        )
    if fault:
        raise FitError(
            f"The fit {'did not converge' if fault == NO_CONVERGENCE else 'has ' + fault}, so it "
            "has no estimates to bootstrap. Its warning says how to mend it."
        )
    if meets(subject.model, Linked) and not np.isfinite(subject.model.dispersion):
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
    return "The smoothness is not chosen again in each replicate."


def _heading(subject: Subject, scheme: Scheme, has_bands: bool) -> Heading:
    model, notes, warnings = subject.model, unit_notes(scheme.units), []
    if meets(subject.model, Smooth):
        notes.append(smoothness_note(subject.reselect))
        if not has_bands:
            notes.append("Intervals allow for variance, but not for the bias of smoothing.")
    weighted = (subject.response.weights != 1).any()
    by_rows = scheme.name == "pairs" and not meets(type(model), Grouped)
    if by_rows and meets(model, Linked) and model.family.takes_trials and weighted:
        notes.append(
            "Each row is drawn whole, with all its trials. To treat the trials as independent, use "
            'the "parametric" scheme.'
        )
    if meets(subject.model, Grouped):
        notes.append(
            "A group that is drawn twice counts as two groups."
            if scheme.name == "pairs"
            else "Each replicate has new random effects."
        )
    elif scheme.name == "pairs":
        warnings += counted_rows(model, "the pairs scheme")
    if isinstance(scheme, Wild) and (exact := int(np.isnan(scheme.residuals).sum())):
        warnings.append(
            f"{exact:,} of the rows have leverage 1, and so no residual. The wild scheme cannot "
            "vary them, and understates the error of whatever rests on them. Use the "
            '"residual" scheme, or merge levels that have one row.'
        )
    title = f"{scheme.name.capitalize()} bootstrap"
    return Heading(title, scheme_words(scheme), subject.formula, notes, warnings, subject.warnings)
