"""Borrowing BLAS's threads, and the threads of our own that work in their place.

Any number of a user's threads may do so at once, before or after the main thread has ended.
"""

from __future__ import annotations

import concurrent.futures.thread  # noqa: F401  (SciPy needs it, and it cannot load once main ends)
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

_Tasks = SimpleQueue[tuple[Future[Any], Callable[[], Any]]]

_lock = threading.RLock()
# For each hold on BLAS, under its thread and a key: the counts that it must put back, by library.
_holds: dict[tuple[int, object], dict[Any, int]] = {}


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@cache
def blas_skips_packing() -> bool:
    """Whether BLAS has kernels that multiply small matrices where they lie."""
    processors = {getattr(library, "architecture", None) for library in _libraries()}
    return bool(processors) and processors <= {"SkylakeX", "Cooperlake", "SapphireRapids"}


def _set_count(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # Newer threadpoolctl ignores every other thread until this one lets go.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


def _put_back(counts: dict[Any, int]) -> None:
    for library, count in counts.items():
        if library.get_num_threads() == 1:  # any other count is the user's newer choice
            _set_count(library, count)


def _is_shared(library: Any) -> bool:
    """Whether one count surely serves the whole process. MKL and OpenMP keep one a thread."""
    return library.internal_api == "openblas" and library.threading_layer != "openmp"


@contextmanager
def hold_blas() -> Iterator[int]:
    """Hold BLAS to one thread until the last overlapping hold ends. Yield how many it had."""
    libraries = _libraries()
    key = (threading.get_ident(), object())
    owed: dict[Any, int] = {}
    try:
        with _lock:
            _holds[key] = owed
            counts = {library: library.get_num_threads() or 1 for library in libraries}
            for library, count in counts.items():
                if count > 1:
                    owed[library] = count
                    _set_count(library, 1)
            for other in list(_holds.values()):
                counts.update(other)
        yield min(counts.values(), default=os.cpu_count() or 1)
    finally:
        with _lock:
            _holds.pop(key, None)
            for heir in list(_holds.values())[:1]:
                heir.update({each: owed.pop(each) for each in list(owed) if _is_shared(each)})
            _put_back(owed)


def _after_fork() -> None:
    """Only the thread that forked lives on in a child, so the others' holds end here."""
    _queue.cache_clear()
    try:
        for key in [key for key in _holds if key[0] != threading.get_ident()]:
            _put_back(_holds.pop(key))
    finally:
        _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_after_fork
    )


def _settle(future: Future[T], task: Callable[[], T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(task())
        except BaseException as error:
            future.set_exception(error)


def _serve(tasks: _Tasks) -> None:
    while True:
        _settle(*tasks.get())


@cache
def _queue(threads: int) -> _Tasks | None:
    """The queue of threads that last, since new ones are slow to spread over the cores.

    They are daemons, because a ThreadPoolExecutor takes no work once the main thread has ended.
    """
    tasks: _Tasks = SimpleQueue()
    started = None
    with suppress(RuntimeError):  # Python starts no thread while it exits, or may have none left
        for number in range(threads):
            threading.Thread(None, _serve, f"nbglm_{number}", [tasks], daemon=True).start()
            started = tasks
    return started


def map_on_threads(work: Callable[[int], T], items: Iterable[int], threads: int) -> Iterator[T]:
    """Yield `work(item)` for each item in order. The work sees the caller's context variables."""
    tasks = _queue(threads)
    futures: deque[Future[T]] = deque()
    try:
        for item in items:
            task = partial(copy_context().run, partial(work, item))
            if tasks is None:
                yield task()
            else:
                futures.append(Future())
                tasks.put((futures[-1], task))
        while futures:
            yield futures[0].result()
            futures.popleft()
    finally:
        # After an error or an interrupt, nothing is left running.
        for running in [future for future in futures if not future.cancel()]:
            running.exception()
