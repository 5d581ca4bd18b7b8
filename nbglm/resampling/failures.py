"""Why a replicate fails."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from nbglm.contract import NO_CONVERGENCE, SEPARATION, Failed
from nbglm.errors import ConvergenceWarning, SeparationWarning

NOT_FINITE = "a missing or infinite value"
OTHER_SHAPE = "a value of another length or with other labels"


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
