"""One line that follows a long fit, an iteration at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from threading import Timer
from typing import TypeAlias

from nbglm.display.progress import text_bar
from nbglm.resampling import running

Report: TypeAlias = Callable[[int, float], None]
"""What is told the number and deviance of each iteration."""


@contextmanager
def progress(label: str) -> Iterator[Report]:
    """Show nothing until a fit has been slow, and take the line away when it ends."""
    label = label if len(label) <= 40 else f"{label[:37]}..."
    options = {
        "postfix": "reading the data",
        "delay": running.PATIENCE,
        "mininterval": 0,
        "miniters": 0,
    }
    with text_bar(label, "{desc}{postfix} [{elapsed}]", **options) as bar:

        def report(iteration: int, deviance: float) -> None:
            bar.set_postfix_str(f"iteration {iteration}, deviance {deviance:,.10g}", refresh=False)
            bar.update(0)

        # The first pass may itself be long.
        timer = Timer(running.PATIENCE + 0.1, copy_context().run, [bar.update, 0])
        timer.daemon = True
        timer.start()
        try:
            yield report
        finally:
            timer.cancel()
            timer.join()
