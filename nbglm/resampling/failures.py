"""Why a replicate fails, and how its warnings are heard without being shown."""

from __future__ import annotations

import threading
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from nbglm.errors import ConvergenceWarning, FitError, SeparationWarning

LOST_LEVEL = "a lost level or column"
SEPARATION = "separation"
NO_CONVERGENCE = "no convergence"
NOT_FINITE = "a missing or infinite value"
OTHER_SHAPE = "a value of another length or with other labels"


class Failed(FitError):
    """One replicate has no usable value. The argument is the reason."""


def reason_for(error: Exception) -> str:
    """Name an error briefly enough for the replicates that raised it to be counted together."""
    if isinstance(error, Failed):
        return str(error)
    line = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
    return f"{type(error).__name__} ({line[:80]})" if line else type(error).__name__


def trouble_in(heard: Iterable[Warning]) -> str:
    """Return the reason that some warnings give to distrust a value, or ''."""
    for warning in heard:
        if isinstance(warning, SeparationWarning | ConvergenceWarning):
            return SEPARATION if isinstance(warning, SeparationWarning) else NO_CONVERGENCE
    return ""


def tally(reasons: Iterable[str]) -> str:
    """List the commonest reasons with their counts, as part of a sentence."""
    counts = Counter(reasons).most_common()
    if len(counts) == 1:
        return counts[0][0]
    parts = [f"{reason} in {count:,}" for reason, count in counts[:3]]
    if len(counts) > 3:
        parts.append("other reasons in the rest")
    return "; ".join(parts)


_heard: ContextVar[list[Warning] | None] = ContextVar("heard", default=None)


class _Diversion:
    """Sends each warning to its own thread's listener, for as long as any thread listens.

    Warning filters belong to the process, so `catch_warnings` alone would let one of a Dask
    worker's threads undo another's.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.listeners = 0
        self.undo = ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            self.listeners += 1
            if self.listeners == 1:
                self.undo.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always")
                usual = warnings.showwarning

                def divert(message: Any, *details: Any) -> None:
                    heard = _heard.get()
                    usual(message, *details) if heard is None else heard.append(message)

                warnings.showwarning = divert  # type: ignore[assignment]

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.listeners -= 1
            if not self.listeners:
                self.undo.close()


_diversion = _Diversion()


@contextmanager
def listening() -> Iterator[list[Warning]]:
    """Collect this thread's warnings in a list, and turn NumPy's off."""
    heard: list[Warning] = []
    token = _heard.set(heard)
    try:
        with _diversion, np.errstate(all="ignore"):
            yield heard
    finally:
        _heard.reset(token)
