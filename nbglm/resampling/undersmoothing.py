"""Bootstrap a rougher version of a smoother, whose bias is small beside its standard error.

Smoothness that suits a curve as a whole leaves a bias near the standard error, and at a peak far
above it. Doubling the df halves the bandwidth. That divides a spline's bias by about 2⁴ and a local
line's by 2², and multiplies the standard error by only √2.
"""

from __future__ import annotations

from contextlib import suppress
from operator import methodcaller

from nbglm.contract import Smooth
from nbglm.errors import NbglmError
from nbglm.listening import listening
from nbglm.resampling.curves import Rougher
from nbglm.resampling.jackknife import Jackknife
from nbglm.resampling.replicates import Draws, replicate
from nbglm.resampling.statistic import Statistic
from nbglm.resampling.subject import Subject

_ROUGHER = 2.0  # times the df that the smoother's criterion prefers
_ENOUGH = 1.25  # with less room than this, the criterion may itself have been held back
_ROWS_PER_DF = 2.5  # with fewer, the residuals say little about the noise
_ENLARGEMENTS = 3


def bootstrap_rougher(model: Smooth, draws: Draws, n_jobs: int | None) -> Rougher | None:
    """Put a bootstrap's draws through the rougher fit, unless no curve is rough enough."""
    with listening():
        rough, unbiased = undersmoothed(model)
        if not any(unbiased):
            return None
        subject, units = Subject(rough), draws.scheme.units
        curves = rough.curves()
    measure = Statistic(subject.sound_model, rough, methodcaller("curve_values", curves))
    scheme = subject.scheme(draws.scheme.name, units)
    same = Draws(scheme, draws.count, entropy=draws.entropy, given=draws.given)
    outcome = replicate(measure, same, n_jobs, "Bands")
    jackknife = Jackknife(measure, units, n_jobs)
    return Rougher(outcome, measure.observed, jackknife, curves, unbiased, rough.df)


def undersmoothed(model: Smooth) -> tuple[Smooth, list[bool]]:
    """Return the rougher fit, and for each curve whether it could be made rough enough."""
    count = len(model.curves())
    # Robust weights are erratic in narrow neighbourhoods, in a way that no scheme reproduces.
    with suppress(NbglmError):
        model = model.screened()
    # One term's misfit would pass for noise in the others, so first let each follow the data.
    for position in range(count if count > 1 else 0):
        with suppress(NbglmError):
            model = _roughened(model, position, 1)[0]
    reached = [False] * count
    for position in range(count):
        with suppress(NbglmError):
            model, reached[position] = _roughened(model, position, _ROUGHER)
    return model, reached


def _roughened(model: Smooth, position: int, times: float) -> tuple[Smooth, bool]:
    """Give one curve so many `times` its best df, or keep its own if that is more."""
    curves = model.curves()
    path = model.smoothness_path(curves[position].term)
    own = path.settings[path.current].df
    most = (model.df_residual + own if len(curves) > 1 else model.n) / _ROWS_PER_DF
    for _ in range(_ENLARGEMENTS):
        if min(_ROUGHER * path.settings[path.optimum].df, most) <= path.settings[-1].df:
            break
        try:
            larger = model.with_more_room(path)
            longer = larger.smoothness_path(larger.curves()[position].term)
        except NbglmError:
            break
        if longer.settings[-1].df < path.settings[-1].df + 0.5:
            break
        model, path = larger, longer
    best = path.settings[path.optimum].df
    wanted = max(own, min(times * best, most))
    gaps = [abs(setting.df - wanted) for setting in path.settings]
    chosen = gaps.index(min(gaps))
    return path.refit(chosen), path.settings[chosen].df >= _ENOUGH * best
