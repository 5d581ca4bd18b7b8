"""Random numbers from a seed, leaving NumPy's global state alone."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from nbglm.errors import ArgumentError

Seed: TypeAlias = "int | np.random.Generator | None"


def generator(seed: Seed) -> np.random.Generator:
    """Return a generator for a user's `seed`; None gives fresh numbers every time."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ArgumentError(f"seed must be a whole number, 0 or more, not {seed!r}.") from None
