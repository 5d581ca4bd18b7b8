"""Hear one thread's warnings without showing them."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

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
