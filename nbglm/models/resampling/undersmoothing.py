"""Bootstrap a rougher version of a smoother, whose bias is small beside its standard error.

Smoothness that suits a curve as a whole leaves a bias near the standard error, and at a peak far
above it. Doubling the df halves the bandwidth. That divides a spline's bias by about 2⁴ and a local
line's by 2², and multiplies the standard error by only √2.
"""

from __future__ import annotations

import re
from contextlib import suppress
from operator import methodcaller
from typing import Any

from nbglm.errors import NbglmError
from nbglm.formula.parser import parse_expression
from nbglm.formula.syntax import Call
from nbglm.models.fits.smoother import SmoothnessPath
from nbglm.models.resampling.subject import Subject
from nbglm.resampling.curves import Rougher
from nbglm.resampling.failures import listening
from nbglm.resampling.jackknife import Jackknife
from nbglm.resampling.replicates import Draws, replicate
from nbglm.resampling.statistic import Statistic

_ROUGHER = 2.0  # times the df that the smoother's criterion prefers
_ENOUGH = 1.25  # with less room than this, the criterion may itself have been held back
_ROWS_PER_DF = 2.5  # with fewer, the residuals say little about the noise
_ENLARGEMENTS = 3


def bootstrap_rougher(fit: Any, draws: Draws, n_jobs: int | None) -> Rougher | None:
    """Put a bootstrap's draws through the rougher fit, unless no curve is rough enough."""
    with listening():
        rough, unbiased = undersmoothed(fit)
        if not any(unbiased):
            return None
        subject, units = Subject(rough), draws.scheme.units
        curves = rough._curves()
    measure = Statistic(subject.sound_refit, rough, methodcaller("_curve_values", curves))
    scheme = subject.scheme(draws.scheme.name, units)
    same = Draws(scheme, draws.count, entropy=draws.entropy, given=draws.given)
    outcome = replicate(measure, same, n_jobs, "Bands")
    jackknife = Jackknife(measure, units, n_jobs)
    return Rougher(outcome, measure.observed, jackknife, curves, unbiased, subject.df)


def undersmoothed(fit: Any) -> tuple[Any, list[bool]]:
    """Return the rougher fit, and for each curve whether it could be made rough enough."""
    count = len(fit._curves())
    # Robust weights are erratic in narrow neighbourhoods, in a way that no scheme reproduces.
    with suppress(NbglmError):
        fit = fit._screened()
    # One term's misfit would pass for noise in the others, so first let each follow the data.
    for position in range(count if count > 1 else 0):
        with suppress(NbglmError):
            fit = _roughened(fit, position, 1)[0]
    reached = [False] * count
    for position in range(count):
        with suppress(NbglmError):
            fit, reached[position] = _roughened(fit, position, _ROUGHER)
    return fit, reached


def _roughened(fit: Any, position: int, times: float) -> tuple[Any, bool]:
    """Give one curve so many `times` its best df, or keep its own if that is more."""
    curves = fit._curves()
    path = fit._smoothness_path(curves[position].term)
    own = path.settings[path.current].df
    most = (fit.df_residual + own if len(curves) > 1 else fit.nobs) / _ROWS_PER_DF
    for _ in range(_ENLARGEMENTS):
        if min(_ROUGHER * path.settings[path.optimum].df, most) <= path.settings[-1].df:
            break
        try:
            larger = _with_more_room(fit, path)
            longer = larger._smoothness_path(larger._curves()[position].term)
        except NbglmError:
            break
        if longer.settings[-1].df < path.settings[-1].df + 0.5:
            break
        fit, path = larger, longer
    best = path.settings[path.optimum].df
    wanted = max(own, min(times * best, most))
    gaps = [abs(setting.df - wanted) for setting in path.settings]
    chosen = gaps.index(min(gaps))
    return path.refit(chosen), path.settings[chosen].df >= _ENOUGH * best


def _with_more_room(fit: Any, path: SmoothnessPath) -> Any:
    """Return a fit whose path reaches further: a gam's by a larger basis, others' from its end."""
    if fit._call.function.__name__ != "gam":
        return path.refit(len(path.settings) - 1)
    term = fit._term(path.curve.term)
    old, size = term.request.call, min(2 * term.smooth.size + 2, len(set(path.curve.x)))
    if old.function != "s":
        return fit
    pairs = zip(old.keywords, old.arguments, strict=True)
    kept = [(keyword, node) for keyword, node in pairs if keyword not in ("k", "sp")]
    keywords, arguments = zip(*kept, ("k", parse_expression(str(size))), strict=True)
    new = Call(old.function, arguments, keywords)
    formula = re.sub(rf"(?<![\w.]){re.escape(old.label)}", lambda _: new.label, fit.formula)
    return fit._call.repeat(formula, {}, ["sp"])
