"""Work through long arrays in row blocks that fit the cache, on several threads.

The blocks and the order of their results depend on the number of rows alone, so sums over them
are the same whatever the number of threads.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

VECTOR_BLOCK = 32_768
_THREADS_FROM_ROWS = 60_000
_MOST_THREADS = 8


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[int]:
    """Hold BLAS to one thread, and yield how many it had: the threads that we may use instead."""
    blas = _blas()
    allowed = min((library["num_threads"] for library in blas.info()), default=os.cpu_count() or 1)
    with blas.limit(limits=1):
        yield min(allowed, _MOST_THREADS)


def map_blocks(work: Callable[[slice], T], n_rows: int, size: int = VECTOR_BLOCK) -> Iterator[T]:
    """Yield `work(rows)` for each block of rows in order, with NumPy's warnings off."""

    def quietly(start: int) -> T:
        with np.errstate(all="ignore"):
            return work(slice(start, min(start + size, n_rows)))

    starts = range(0, max(n_rows, 1), size)
    if n_rows < _THREADS_FROM_ROWS:
        yield from map(quietly, starts)
        return
    with serial_blas() as threads:
        if threads == 1:
            yield from map(quietly, starts)
        else:
            with ThreadPoolExecutor(threads) as pool:
                yield from pool.map(quietly, starts)


def for_blocks(work: Callable[[slice], object], n_rows: int, size: int = VECTOR_BLOCK) -> None:
    """Run `work(rows)` on each block of rows, for its effect."""
    for _ in map_blocks(work, n_rows, size):
        pass


def sum_blocks(work: Callable[[slice], Any], n_rows: int, size: int = VECTOR_BLOCK) -> Any:
    """Add up `work(rows)` over the blocks of rows."""
    if n_rows <= size:
        with np.errstate(all="ignore"):
            return work(slice(0, n_rows))
    return sum(map_blocks(work, n_rows, size))
