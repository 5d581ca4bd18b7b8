"""A caution for methods that take each row as one observation."""

from __future__ import annotations

from nbglm.core.families import Family
from nbglm.core.response import Response


def counted_rows(family: Family, response: Response, task: str) -> list[str]:
    """Return a warning if rows are single outcomes with counts, as in a contingency table."""
    y = response.y
    is_binary = family.takes_trials and response.trials is None and not (y * (1 - y)).any()
    if not (is_binary and family.has_likelihood and response.weights.mean() >= 5):
        return []
    return [
        f"Each row is one outcome with a count as its weight, and {task} takes a row as one "
        "observation. If the weights count cases, repeat each row that many times and fit again: "
        "data.loc[data.index.repeat(counts)]."
    ]
