"""Random numbers from a seed, leaving NumPy's global state alone."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

import numpy as np

from nbglm.errors import ArgumentError

Seed: TypeAlias = "int | np.random.Generator | None"
_enclosing: ContextVar[Seed] = ContextVar("enclosing", default=None)


def generator(seed: Seed) -> np.random.Generator:
    """Return a generator for a user's `seed`; None gives fresh numbers every time."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ArgumentError(f"seed must be a whole number, 0 or more, not {seed!r}.") from None


def entropy_of(seed: Seed) -> int:
    """Return the number from which all of a run's streams are made."""
    return int(generator(_enclosing.get() if seed is None else seed).integers(2**63))


def stream(entropy: int, *key: int) -> np.random.Generator:
    """Return the stream that has this key."""
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))


@contextmanager
def seeded_by(rng: np.random.Generator) -> Iterator[None]:
    """Make any run that has no seed of its own take one from `rng`."""
    token = _enclosing.set(rng)
    try:
        yield
    finally:
        _enclosing.reset(token)
