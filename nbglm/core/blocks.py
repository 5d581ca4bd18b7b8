"""Work through long arrays in row blocks that fit the cache, on several threads.

The blocks and the order of their results depend on the number of rows alone, so sums over them
are the same whatever the number of threads.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from nbglm.core.threads import hold_blas, map_on_threads

S = TypeVar("S")
T = TypeVar("T")

_BLOCK_ROWS = 65_536
_THREADS_FROM_ROWS = 60_000
_MOST_THREADS = 8
_threads_taken = ContextVar("threads_taken", default=0)


@contextmanager
def serial_blas() -> Iterator[int]:
    """Hold BLAS to one thread, and yield how many it had: the threads that we may use instead."""
    if threads := _threads_taken.get():
        yield threads
        return
    try:
        with hold_blas() as allowed:
            _threads_taken.set(min(allowed, _MOST_THREADS))
            yield _threads_taken.get()
    finally:
        _threads_taken.set(0)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS and the blocks to this thread, for a task whose fellows take the other cores."""
    with serial_blas():
        token = _threads_taken.set(1)
        try:
            yield
        finally:
            _threads_taken.reset(token)


def reuse_temporaries() -> None:
    """Free one large block, after which glibc reuses smaller ones.

    It would otherwise map and fault in every temporary array afresh.
    """
    np.empty(2**21)


def own_threads(n_rows: int) -> AbstractContextManager[int]:
    """Take over BLAS's threads for a whole computation, if it is long enough to share out.

    An idle BLAS thread spins for a while after each product, and would take a core from ours.
    """
    if n_rows < _THREADS_FROM_ROWS:
        return nullcontext(1)
    reuse_temporaries()
    return serial_blas()


def block_rows(n_rows: int) -> int:
    """Return the rows in a block of vectors.

    Threads hand over the interpreter's lock at each call into NumPy, so longer blocks waste less,
    as long as there are enough of them to share out.
    """
    return min(max(-(-n_rows // 4), _BLOCK_ROWS), 2 * _BLOCK_ROWS)


def map_blocks(work: Callable[[slice], T], n_rows: int, size: int | None = None) -> Iterator[T]:
    """Yield `work(rows)` for each block of rows in order, with NumPy's warnings off."""
    step = size or block_rows(n_rows)

    def quietly(start: int) -> T:
        with np.errstate(all="ignore"):
            return work(slice(start, min(start + step, n_rows)))

    def on_worker(start: int) -> T:
        _threads_taken.set(1)  # It does any blocks of its own itself: waiting could deadlock.
        return quietly(start)

    starts = range(0, max(n_rows, 1), step)
    with own_threads(n_rows) as threads:
        if threads == 1:
            yield from map(quietly, starts)
        else:
            yield from map_on_threads(on_worker, starts, threads)


def map_tasks(work: Callable[[S], T], items: Sequence[S], n_rows: int) -> Iterator[T]:
    """Yield `work(item)` for each item in order, where each makes its own passes over the rows."""
    if n_rows < _THREADS_FROM_ROWS:
        return map(work, items)
    return map_blocks(lambda rows: work(items[rows.start // n_rows]), len(items) * n_rows, n_rows)


def for_blocks(work: Callable[[slice], object], n_rows: int) -> None:
    """Run `work(rows)` on each block of rows, for its effect."""
    for _ in map_blocks(work, n_rows):
        pass


def sum_blocks(work: Callable[[slice], Any], n_rows: int, size: int | None = None) -> Any:
    """Add up `work(rows)` over the blocks of rows."""
    if n_rows <= (size or _BLOCK_ROWS):
        with np.errstate(all="ignore"):
            return work(slice(0, n_rows))
    return sum(map_blocks(work, n_rows, size))
