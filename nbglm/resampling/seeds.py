"""Independent streams of random numbers, so that any piece of a run can be drawn by itself."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from nbglm.core.randomness import Seed, generator

_enclosing: ContextVar[Seed] = ContextVar("enclosing", default=None)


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
