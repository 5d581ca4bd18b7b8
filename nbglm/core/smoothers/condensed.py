"""Sums of piecewise polynomials over many points, from a few nodes in each piece.

If g has degree below K on a piece, then Σ vᵢ g(xᵢ) = Σ mₖ g(zₖ) for any K nodes z whose masses m
have the same first K moments as v. The masses do not depend on g, so one pass serves every g.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from nbglm.core.arrays import Floats, Ints

_BLOCK = 16_000  # points whose powers stay in the cache


class Condensed:
    """Sorted x, cut into pieces at the positions `cuts`, with `count` nodes to a piece."""

    def __init__(self, x: Floats, cuts: Ints, count: int) -> None:
        self._edges = np.union1d(cuts, [*range(0, len(x), _BLOCK), len(x)])
        self._count, lengths = count, np.diff(self._edges)
        low = x[self._edges[:-1]]
        half = (x[self._edges[1:] - 1] - low) / 2
        # Each piece is scaled to [−1, 1], where Chebyshev's nodes keep the masses small.
        self._t = (x - low.repeat(lengths)) / np.where(half, half, 1).repeat(lengths) - 1
        z = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        self._powers = np.vander(z, increasing=True).T
        self._low, self._beyond = low.repeat(count), np.outer(half, z + 1).ravel()

    def first_node(self, cuts: Ints) -> Ints:
        """Where the nodes of the piece that starts at each cut begin."""
        return np.searchsorted(self._edges, cuts) * self._count

    def offsets(self, nodes: slice, centre: float) -> Floats:
        """The nodes less `centre`, with no loss of digits when x is far from 0."""
        return (self._low[nodes] - centre) + self._beyond[nodes]

    def masses(self, *weights: Floats) -> Floats:
        """For each vector of weights on the points, a column of masses at the nodes."""
        edges, n = self._edges.tolist(), len(self._t)
        moments = np.empty((self._count, len(edges) - 1, len(weights)))
        powers = np.ones((self._count, _BLOCK))
        for piece, (start, stop) in enumerate(pairwise(edges)):
            at = start % _BLOCK
            if not at:
                block = slice(start, min(start + _BLOCK, n))
                t, v = self._t[block], np.array([each[block] for each in weights]).T
                for lower, higher in pairwise(powers[:, : len(t)]):
                    np.multiply(lower, t, out=higher)
            points = slice(at, at + stop - start)
            moments[:, piece] = powers[:, points] @ v[points]
        masses = np.linalg.solve(self._powers, moments.reshape(self._count, -1))
        return masses.reshape(moments.shape).swapaxes(0, 1).reshape(-1, len(weights))
