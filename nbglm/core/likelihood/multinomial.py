"""The baseline-category logit: log(pₖ/p₀) = x'βₖ."""

from __future__ import annotations

import numpy as np

from nbglm.core.arrays import Floats
from nbglm.core.likelihood.objective import Derivatives, Index, Objective, coordinates, orthonormal
from nbglm.core.matrix import Matrix
from nbglm.core.response import Response


def log_probabilities(eta: Floats) -> Floats:
    """Return K × n logs, from the K − 1 logits of each row."""
    logs = np.vstack([np.zeros(eta.shape[1]), eta])
    logs -= logs.max(axis=0)
    logs -= np.log(np.exp(logs).sum(axis=0))
    return logs


def kernel(y: Floats, eta: Floats) -> Derivatives:
    """ℓ = Σ yₖ log pₖ, so u = y − p and W = diag(p) − pp'."""
    logs = log_probabilities(eta)
    p = np.exp(logs[1:])
    W = -p[:, None] * p
    W[np.diag_indices(len(p))] += p
    return np.einsum("nk,kn->n", y, logs), y.T[1:] - p, W


def objective(X: Matrix, offset: Floats | None, response: Response) -> Objective:
    y, w = response.y, response.weights
    root, shares = orthonormal(X, w).root, w @ y
    logits, shift = np.log(shares[1:] / shares[0]), np.zeros(len(w)) if offset is None else offset
    start = np.concatenate([coordinates(X, root, w, logit - shift) for logit in logits])
    indices = [Index(X, root, k * root.shape[1], offset) for k in range(len(logits))]
    return Objective(kernel, y, w, indices, np.kron(np.eye(len(logits)), root), [start])
