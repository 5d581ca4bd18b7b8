"""The bootstrap of any statistic of a frame or an array."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nbglm.contract import Variant
from nbglm.core.randomness import Seed
from nbglm.errors import ArgumentError, ArgumentTypeError
from nbglm.formula.data import is_table, snapshot
from nbglm.resampling.jackknife import Jackknife
from nbglm.resampling.replicated import Heading
from nbglm.resampling.replicates import USUAL_B, Draws, replicate
from nbglm.resampling.result import Bootstrap
from nbglm.resampling.schemes import Pairs
from nbglm.resampling.statistic import Statistic, check_function
from nbglm.resampling.units import Units, group_codes

_FEW_CLUSTERS = 20


def bootstrap(
    data: Any,
    statistic: Callable[[Any], Any],
    B: int = USUAL_B,
    *,
    se: Callable[[Any], Any] | None = None,
    seed: Seed = None,
    indices: Any = None,
    strata: Any = None,
    cluster: Any = None,
    n_jobs: int | None = None,
) -> Bootstrap:
    """Bootstrap a statistic, by drawing the rows of the data with replacement.

    Parameters
    ----------
    data : data frame, Series, array or dict
        The statistic gets resamples of the same type, for pandas, polars and NumPy. Any other
        table that `lm` takes becomes a pandas frame.
    statistic : function
        Takes a resample, and returns a number, or an array, Series or dict of numbers.
    B : int
        The number of replicates. With one seed, a longer run begins with the shorter one.
    se : function, optional
        Takes a resample and returns the statistic's standard errors, for studentized intervals.
    seed : int or Generator, optional
        Makes the run repeatable.
    indices : array, optional
        The resamples to use: a row of positions, counted from 0, for each replicate.
    strata : array or str, optional
        Rows are drawn within these groups, which keep their sizes. Like `cluster`, it is a value
        for each row, a column's name or an R expression. Several, as in "~ a + b", are crossed.
    cluster : array or str, optional
        These groups are drawn whole, in place of rows.
    n_jobs : int, optional
        The number of joblib workers, or -1 for all. It does not change the result.

    Examples
    --------
    >>> from nbglm import bootstrap, datasets
    >>> boot = bootstrap(datasets.load("law"), lambda d: d["LSAT"].corr(d["GPA"]), seed=1)
    >>> round(boot.estimate, 3), round(boot.se, 2)
    (0.776, 0.13)
    """
    data = _private_copy(data)
    check_function("statistic", statistic, 'lambda d: d["x"].median()')
    if _takes_indices(statistic):
        raise ArgumentTypeError(
            "statistic takes the resampled data alone, not the data and indices as in R's boot. "
            "Write lambda d: ..."
        )
    if se is not None:
        check_function("se", se, 'lambda d: d["x"].sem()')
    units = Units.read(len(data), strata, cluster, partial(_grouping, data))
    draws = Draws.read(Pairs(units), B, seed, indices)
    original = _take(data, Variant(rows=np.arange(len(data))))
    measure = Statistic(partial(_take, data), original, statistic, se)
    heading = Heading("Bootstrap", f"drawing {units.description}", notes=unit_notes(units))
    outcome = replicate(measure, draws, n_jobs, "Bootstrap")
    jackknife = Jackknife(measure, units, n_jobs)
    result = Bootstrap(outcome, heading, measure.observed, jackknife)
    if (result._values == measure.observed.values).all():
        same = "Every replicate equals the estimate. Check that statistic uses its argument."
        result = replace(result, _heading=replace(heading, warnings=[same]))
    return result._announced()


def _takes_indices(function: Callable[..., Any]) -> bool:
    if not inspect.isfunction(function):
        return False
    return function.__code__.co_argcount - len(function.__defaults__ or ()) == 2


def unit_notes(units: Units) -> list[str]:
    """Return what a reader should know about the strata and clusters."""
    notes = []
    if units.cluster is not None and units.count < _FEW_CLUSTERS:
        notes.append(f"With only {units.count} clusters, intervals tend to be too short.")
    if units.stratum is not None and units.count < 5 * (units.stratum.max() + 1):
        notes.append("With strata this small, standard errors tend to be too small.")
    return notes


def _grouping(data: Any, argument: Any, name: str) -> Any:
    if isinstance(data, pd.Series):
        table = snapshot(data.to_frame())
    elif is_table(data):
        table = snapshot(data)
    elif isinstance(argument, str):
        raise ArgumentError(f"The data have no named columns, so give {name} a value for each row.")
    else:
        table = snapshot({"row": np.arange(len(data))})
    if isinstance(argument, pd.Series) and not table.has_labels:
        argument = argument.array
    return group_codes(table, argument, name)


def _private_copy(data: Any) -> Any:
    """Copy the data, since a BCa interval returns to them later."""
    if hasattr(type(data), "bootstrap"):
        raise ArgumentTypeError("To bootstrap a fit, use its method: fit.bootstrap(statistic=...).")
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.copy()
    if hasattr(type(data), "to_arrow") and hasattr(type(data), "clone"):  # polars
        return data.clone()
    if is_table(data) and not isinstance(data, np.ndarray):
        return snapshot(data).to_frame()
    if isinstance(data, tuple | list) and any(
        hasattr(item, "__array__") and np.ndim(item) for item in data
    ):
        raise ArgumentTypeError(
            "The data are several arrays, so it is unclear what a row is. Put paired values in a "
            "frame or dict; for separate samples, stack them and name the sample in strata=."
        )
    try:
        array = np.array(data, subok=True)
    except ValueError:
        array = np.array(None)
    if not array.ndim:
        raise ArgumentTypeError(
            f"The data must be a frame, Series, array or dict, not {type(data).__name__}. "
            "They come first: bootstrap(data, statistic)."
        )
    return array


def _take(data: Any, variant: Variant) -> Any:
    is_pandas = isinstance(data, pd.DataFrame | pd.Series)
    return data.take(variant.rows) if is_pandas else data[variant.rows]
