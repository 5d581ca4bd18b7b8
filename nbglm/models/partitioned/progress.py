"""One line that follows a long fit, an iteration at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from nbglm.resampling import running

Report: TypeAlias = Callable[[int, float], None]
"""What is told the number and deviance of each iteration."""


@contextmanager
def progress(label: str) -> Iterator[Report]:
    """Show nothing until a fit has been slow, and take the line away when it ends."""
    layout = "{desc}: iteration {n}{postfix} [{elapsed}]"
    label = label if len(label) <= 40 else f"{label[:37]}..."
    with running.text_bar(label, layout, delay=running.PATIENCE, mininterval=0, miniters=1) as bar:

        def report(iteration: int, deviance: float) -> None:
            bar.set_postfix_str(f"deviance {deviance:,.10g}", refresh=False)
            bar.update(iteration - bar.n)

        yield report
