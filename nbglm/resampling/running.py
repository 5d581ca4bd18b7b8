"""Run many numbered pieces of work, here or through joblib, with a progress bar once it is slow."""

from __future__ import annotations

import math
import numbers
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from contextvars import ContextVar
from dataclasses import asdict
from functools import partial
from typing import Any, TypeVar

from nbglm._limits import borrowed_limits, check_limit, limits
from nbglm.core.arguments import whole_number
from nbglm.core.blocks import serial_blas
from nbglm.display.progress import COUNTING, text_bar
from nbglm.errors import ArgumentError

T = TypeVar("T")

PATIENCE = 2.0  # seconds of work before a progress bar appears
_PARCELS_A_WORKER = 12

# A run inside another, such as a bootstrap in a coverage study, takes no workers and shows no bar.
_nested = ContextVar("nested", default=False)


def check_count(name: str, count: Any, least: int = 2) -> int:
    """Return a number of replicates, refusing one that is not whole or is beyond the limit."""
    whole = whole_number(name, count, least)
    check_limit("replicates", whole, f"{name} is {whole:,}")
    return whole


def run(
    work: Callable[[range], T], count: int, step: int, n_jobs: int | None, label: str
) -> list[T]:
    """Return ``work(positions)`` for each `step` positions of ``range(count)``, in order.

    The pieces do not depend on the number of workers, so neither do the results.
    """
    pieces = [range(start, min(start + step, count)) for start in range(0, count, step)]
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ArgumentError(
            f"n_jobs must be a number of workers, or -1 for all the cores, not {n_jobs!r}."
        )
    if _nested.get():
        return [work(piece) for piece in pieces]
    parcels = _parcels(work, pieces, n_jobs)
    results: list[T] = []
    bar, began = None, time.monotonic()
    try:
        with closing(parcels):  # an interrupt then cancels the work that was handed out
            for parcel in parcels:
                results += parcel
                done = min(len(results) * step, count)
                if bar is not None:
                    bar.update(done - bar.n)
                elif done < count and time.monotonic() - began > PATIENCE:
                    bar = text_bar(label, COUNTING, initial=done, total=count)
    finally:
        if bar is not None:
            bar.close()
    return results


def _parcels(
    work: Callable[[range], T], pieces: Sequence[range], n_jobs: int | None
) -> Generator[list[T], None, None]:
    """The pieces' results in order: from the workers while there are any, and then from here."""
    done = 0
    try:
        if (workers := _workers(n_jobs)) > 1:
            with closing(_elsewhere(work, pieces, n_jobs, workers)) as parcels:
                for parcel in parcels:
                    done += len(parcel)
                    yield parcel
    except RuntimeError as error:
        # Python closes its pools when the main thread ends, with errors of no class of their own.
        if "shutdown" not in str(error):
            raise
    for piece in pieces[done:]:
        yield _work_through(work, [piece])


def _workers(n_jobs: int | None) -> int:
    # Nobody can have configured joblib without importing it.
    alone = n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules)
    if alone or not threading.main_thread().is_alive():
        return 1
    import joblib

    return max(int(joblib.effective_n_jobs(n_jobs)), 1)


def _work_through(work: Callable[[range], T], pieces: Iterable[range]) -> list[T]:
    token = _nested.set(True)
    try:
        return [work(piece) for piece in pieces]
    finally:
        _nested.reset(token)


def _work_under(
    callers_limits: Mapping[str, int], work: Callable[[range], T], pieces: Iterable[range]
) -> list[T]:
    with borrowed_limits(callers_limits):
        return _work_through(work, pieces)


def _elsewhere(
    work: Callable[[range], T], pieces: Sequence[range], n_jobs: int | None, workers: int
) -> Generator[list[T], None, None]:
    import joblib

    size = math.ceil(len(pieces) / (_PARCELS_A_WORKER * workers))
    # joblib scatters a task's large arguments over a Dask cluster, where they die with their
    # worker. What is bound into the function travels with the task, and can be sent again.
    tasks = [
        joblib.delayed(partial(_work_under, asdict(limits), work, pieces[start : start + size]))()
        for start in range(0, len(pieces), size)
    ]
    streams = joblib.parallel.get_active_backend()[0].supports_return_generator
    # A pool that closes still finishes what it holds, but joblib would wait for ever for the rest.
    parallel = joblib.Parallel(
        n_jobs, return_as="generator" if streams else "list", pre_dispatch="all"
    )
    with serial_blas():  # workers that are threads need the cores
        yield from parallel(tasks)
