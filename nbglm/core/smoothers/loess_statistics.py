"""δ₁ = tr (I − L)'(I − L) and δ₂ = tr [(I − L)'(I − L)]², which loess inference rests on."""

from __future__ import annotations

import math

import numpy as np

from nbglm.core.arrays import Floats

# Cleveland and Grosse (1991) approximate each δ from tr L alone:
#     log log((n − δ)/tr L) = a + b log z + c log(1 − z) + g(z).
# tests/oracle/loess_constants.R measures a, b, c by [degree, dimension, δ], and g's Chebyshev
# coefficients, from R's answers.
_POWERS = np.array([
    [-1.4806841, 0.1784428, 0.5879416], [-1.5230663, 0.0236280, 0.2907499],
    [-1.1196287, 0.1328311, 0.6264446], [-0.8845640, 0.0499043, 0.3892363],
    [-0.9131947, 0.1466766, 0.6681171], [-0.5411715, 0.0951043, 0.4733614],
    [-0.7231106, 0.2058267, 0.7201073], [-0.3012927, 0.1611648, 0.5342269],
    [-2.0924529, 0.1073139, 0.4394439], [-1.8394962, 0.0804390, 0.2363373],
    [-1.4915721, 0.1561934, 0.5548934], [-1.2059109, 0.0962810, 0.3616425],
    [-1.1904495, 0.2152756, 0.6286513], [-0.8634581, 0.1483467, 0.4364349],
    [-1.0275713, 0.2680655, 0.6668024], [-0.6235464, 0.2273217, 0.4923592],
]).reshape(2, 4, 2, 3)  # fmt: skip
_SHAPE = np.array([
    0.3725916, -0.1484165, 0.1188656, -0.1311507, 0.0792058, -0.0635599, 0.0435540, -0.0265690,
    0.0217329, -0.0167907, 0.0132371, -0.0129057, 0.0099397, -0.0079642, 0.0071679, -0.0057925,
    0.0048685, -0.0039564, 0.0023389, -0.0014984, 0.0014843, -0.0017709, 0.0014418, -0.0007307,
    0.0002383, -0.0001903, 0.0003746, -0.0003075, -0.0000075, 0.0000414,
])  # fmt: skip


def approximate_deltas(trace: float, n: int, dimension: int, terms: int) -> tuple[float, float]:
    """δ₁ and δ₂ for local polynomials of `terms` terms, between the linear and quadratic cases."""
    linear, quadratic = dimension + 1, math.comb(dimension + 2, 2)
    terms = max(terms, linear)  # R treats a local constant as a local line
    share = (terms - linear) / (quadratic - linear)
    ends = [_deltas(trace, n, terms, powers) for powers in _POWERS[:, dimension - 1]]
    first, second = (1 - share) * ends[0] + share * ends[1]
    return float(first), float(second)


def _deltas(trace: float, n: int, terms: int, powers: Floats) -> Floats:
    if not terms < trace < n:
        return np.full(2, n - trace)
    least = math.sqrt(terms / n)
    z = min(max((math.sqrt(terms / trace) - least) / (1 - least), 1e-300), 1 - 1e-16)
    shape = _SHAPE @ np.cos(math.acos(2 * z - 1) * np.arange(1, len(_SHAPE) + 1))
    return n - trace * np.exp(np.exp(powers @ [1, math.log(z), math.log1p(-z)] + shape))


def exact_deltas(L: Floats) -> tuple[float, float]:
    """δ₁ and δ₂ from the whole smoother matrix."""
    residual = np.eye(len(L)) - L
    square = residual @ residual.T
    return float(np.trace(square)), float(np.sum(square**2))
