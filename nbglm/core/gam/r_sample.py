"""R's ``set.seed(seed); sample(n, size)``, by which mgcv picks knots among many data points."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from nbglm.core.arrays import Ints

# Beyond this population R draws with replacement and rejects repeats (see ?sample, useHash).
_HASHED = 10_000_000


def _half_words(seed: int) -> Iterator[int]:
    """The top 16 bits of each output of the Mersenne Twister, seeded as R seeds it."""
    words = []
    for _ in range(51 + 624):
        seed = (69069 * seed + 1) % 2**32
        words.append(seed)
    twister = np.random.MT19937(0)
    key = np.array(words[51:], dtype=np.uint32)
    twister.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": 624}}
    while True:
        yield from (twister.random_raw(4096) >> 16).tolist()


def _below(limit: int, source: Iterator[int]) -> int:
    """A uniform integer in [0, limit), by rejection from the next power of two."""
    bits = (limit - 1).bit_length()
    while True:
        value = 0
        for _ in range(bits // 16 + 1):
            value = (value << 16) | next(source)
        value &= (1 << bits) - 1
        if value < limit:
            return value


@lru_cache(maxsize=8)
def r_sample(n: int, size: int, seed: int = 1) -> Ints:
    """Draw `size` of the positions 0, ..., n − 1 without replacement, as R 3.6 and later do.

    Examples
    --------
    >>> (r_sample(10, 4) + 1).tolist()
    [9, 4, 7, 1]
    """
    source = _half_words(seed)
    drawn: dict[int, None] = {}
    moved: dict[int, int] = {}
    while len(drawn) < size:
        if n > _HASHED:
            drawn[_below(n, source)] = None
            continue
        last = n - len(drawn) - 1
        position = _below(last + 1, source)
        drawn[moved.get(position, position)] = None
        moved[position] = moved.get(last, last)
    sample = np.fromiter(drawn, dtype=np.intp)
    sample.flags.writeable = False
    return sample
