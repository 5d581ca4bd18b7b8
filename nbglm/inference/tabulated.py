"""Rows that each stand for many cases, which methods that work row by row would take for one."""

from __future__ import annotations

import numpy as np

from nbglm.contract import Categorical, Linked, Model, Partitioned, meets


def counted_rows(model: Model, task: str) -> list[str]:
    """Return a warning if rows are single outcomes with counts, as in a contingency table."""
    is_binomial = meets(model, Linked) and model.family.takes_trials and model.family.has_likelihood
    if not (is_binomial or meets(model, Categorical)):
        return []
    if meets(model, Partitioned):
        census = model.census
        is_single, mean = not (census.most_trials or census.is_fractional), census.weight / census.n
    else:
        response = model.response[np.flatnonzero(model.response.weights)]
        is_single = response.trials is None and not (response.y * (1 - response.y)).any()
        mean = response.weights.mean()
    if not (is_single and mean >= 5):
        return []
    return [
        f"Each row is one outcome with a count as its weight, and {task} takes a row as one "
        "observation. If the weights count cases, repeat each row that many times and fit again: "
        "data.loc[data.index.repeat(counts)]."
    ]
