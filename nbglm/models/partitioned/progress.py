"""One line that follows a long fit, an iteration at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from nbglm.resampling import running


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, float], None]]:
    """Yield what is told each iteration's number and deviance. A quick fit shows nothing."""
    layout = "{desc}: iteration {n}{postfix} [{elapsed}]"
    label = label if len(label) <= 40 else f"{label[:37]}..."
    with running.text_bar(label, layout, delay=running.PATIENCE, mininterval=0, miniters=1) as bar:

        def report(iteration: int, deviance: float) -> None:
            bar.set_postfix_str(f"deviance {deviance:,.10g}", refresh=False)
            bar.update(iteration - bar.n)

        yield report
