"""The subsets of columns with the least residual sum of squares, by branch and bound.

A node of the search is a model in which some columns are free to leave. It branches on the free
column that matters most: one child drops it, and the other keeps it for good. Dropping columns
never lowers the RSS (Furnival and Wilson 1974), and dropping t of them costs at least the t-th
smallest cost of dropping one, so most nodes can be seen to hold no better subset of any size.

Every node at one depth has as many free columns as the others, so a whole batch moves at once.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nbglm._limits import limits
from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.errors import LimitError

_BATCH_CELLS = 400_000
_SCREENED = 32


@dataclass(frozen=True, eq=False)
class _Nodes:
    """A batch of models. The first axis of each array counts them.

    Attributes
    ----------
    members : which columns each model has
    free : the columns that may still leave
    beta, root : their coefficients, and rows T such that TT' is their block of (X'X)⁻¹. Working
        with T rather than (X'X)⁻¹ keeps the accuracy of a QR decomposition.
    """

    rss: Floats
    members: Bools
    free: Ints
    beta: Floats
    root: Floats

    def __getitem__(self, rows: slice | Ints) -> _Nodes:
        return _Nodes(*(values[rows] for values in vars(self).values()))


class _Records:
    """The best subsets of each size so far, and the RSS that a newcomer must beat."""

    def __init__(self, p: int, sizes: range, count: int) -> None:
        self.count = count
        self.found: dict[int, dict[tuple[int, ...], float]] = {size: {} for size in sizes}
        self.to_beat = np.full(p + 1, -np.inf)
        self.to_beat[sizes] = np.inf

    def offer(self, rss: Floats, members: Bools) -> None:
        sizes = members.sum(axis=1)
        better = np.flatnonzero(rss < self.to_beat[sizes])
        for i in better[np.argsort(rss[better])]:
            size = int(sizes[i])
            if rss[i] < self.to_beat[size]:
                found = self.found[size]
                found[tuple(np.flatnonzero(members[i]).tolist())] = float(rss[i])
                if len(found) > self.count:
                    del found[max(found, key=found.__getitem__)]
                if len(found) == self.count:
                    self.to_beat[size] = max(found.values())


def best_subsets(
    R: Floats, effects: Floats, sizes: range, forced: Bools, count: int = 1
) -> list[tuple[int, ...]]:
    """Return the `count` best subsets of each size that have all the `forced` columns.

    `R` and `effects` are the triangle and Q'y of a regression of full rank. The subsets come in
    order of size, then of RSS.
    """
    p = len(effects)
    R = R / np.linalg.norm(R, axis=0)
    records = _Records(p, sizes, count)
    records.offer(np.zeros(1), np.ones((1, p), dtype=bool))  # RSS is measured from the full model's
    _seed(R, effects, forced, records)
    free = np.flatnonzero(~forced)
    root = np.linalg.inv(R)[free]
    full = _Nodes(
        np.zeros(1), np.ones((1, p), bool), free[None], (root @ effects)[None], root[None]
    )
    stack = [full] if free.size else []
    # No test tells a hard search beforehand, so one that proves to be is stopped.
    allowance = 10_000 + 2 ** min(limits.subset_predictors / 2, 100)
    while stack:
        if (allowance := allowance - len(stack[-1].rss)) < 0:
            raise LimitError(
                f"So many subsets of these {p} predictors are nearly as good as the best that an "
                "exact search would take too long. Use step(), or set max_size= or keep=. To go "
                "ahead anyway, set nbglm.limits.subset_predictors higher."
            )
        nodes = _branch(_screen(stack.pop(), records), records)
        step = max(_BATCH_CELLS // max(nodes.free.shape[1] * p, 1), 1)
        stack += [nodes[start : start + step] for start in range(0, len(nodes.rss), step)]
    return [
        subset
        for found in records.found.values()
        for subset in sorted(found, key=found.__getitem__)
    ]


def _branch(nodes: _Nodes, records: _Records) -> _Nodes:
    """Return those children of a batch that may still hold a record."""
    n, m = nodes.beta.shape
    each = np.arange(n)
    variance = np.einsum("nij,nij->ni", nodes.root, nodes.root)
    costs = nodes.beta**2 / variance
    pivot = costs.argmax(axis=1)
    rest = each[:, None], np.arange(m - 1) + (np.arange(m - 1) >= pivot[:, None])

    rss, members = nodes.rss + costs[each, pivot], nodes.members.copy()
    members[each, nodes.free[each, pivot]] = False
    records.offer(rss, members)
    row = nodes.root[each, pivot]
    slopes = (np.einsum("nij,nj->ni", nodes.root, row) / variance[each, pivot, None])[rest]
    beta = nodes.beta[rest] - slopes * nodes.beta[each, pivot, None]
    # The subtraction may cancel; the allowance keeps the costs on the low side, where it is safe.
    left = variance[rest] * (1 + 1e-12) - slopes**2 * variance[each, pivot, None]

    drop = _promising(rss, members, beta**2 / left, records)
    keep = _promising(nodes.rss, nodes.members, costs[rest], records)
    parents = np.concatenate([drop, keep])
    columns = parents[:, None], rest[1][parents]
    root = nodes.root[columns]
    root[: len(drop)] -= slopes[drop, :, None] * row[drop, None, :]
    return _Nodes(
        np.concatenate([rss[drop], nodes.rss[keep]]),
        np.concatenate([members[drop], nodes.members[keep]]),
        nodes.free[columns],
        np.concatenate([beta[drop], nodes.beta[rest][keep]]),
        root,
    )


def _promising(rss: Floats, members: Bools, costs: Floats, records: _Records) -> Ints:
    sizes = members.sum(axis=1)[:, None] - np.arange(1, costs.shape[1] + 1)
    bounds = rss[:, None] + np.sort(costs, axis=1)
    return np.flatnonzero((bounds < records.to_beat[sizes]).any(axis=1))


def _screen(nodes: _Nodes, records: _Records) -> _Nodes:
    """Thin a large batch by a dearer bound, which is sharp when many columns matter alike.

    Let z be the free coefficients over their standard errors, signed to be positive, and ρ their
    correlations. Dropping a set D costs z'ρ⁻¹z ≥ 2u'z − u'ρu on D, for any u. For u = az, that is
    Σ (2a z² − a² z Σρz), and among t columns the inner sum is at most that of its t largest terms.
    """
    n, m = nodes.beta.shape
    if n < _SCREENED or m < 3:
        return nodes
    variance = np.einsum("nij,nij->ni", nodes.root, nodes.root)
    costs, scaled = nodes.beta**2 / variance, nodes.root * (nodes.beta / variance)[:, :, None]
    products = scaled @ scaled.transpose(0, 2, 1)
    products[:, np.arange(m), np.arange(m)] = np.inf
    products.sort(axis=2)
    products[:, :, -1] = costs
    # The last two axes become the column, and how many others leave with it.
    loads = np.cumsum(products[:, :, ::-1], axis=2)
    sizes = nodes.members.sum(axis=1)[:, None] - np.arange(1, m + 1)
    room = records.to_beat[sizes] - nodes.rss[:, None]
    node, t = np.nonzero(np.sort(costs, axis=1) < room)
    costs, loads, last = costs[node], loads[node, :, t], (np.arange(len(t)), t)
    # The best a for the t cheapest columns serves for every set.
    cheapest = costs <= np.sort(costs, axis=1)[last][:, None]
    a = np.sum(costs * cheapest, axis=1) / np.maximum(np.sum(loads * cheapest, axis=1), 1e-300)
    a = np.minimum(a, 100)[:, None]
    bounds = np.sort(2 * a * costs - a * a * loads, axis=1).cumsum(axis=1)[last]
    return nodes[np.unique(node[bounds * (1 - 1e-9) < room[node, t]])]


def _seed(R: Floats, effects: Floats, forced: Bools, records: _Records) -> None:
    """Start the records near their final values, by adding and exchanging columns greedily."""
    members = forced.copy()
    for _ in range(4 * len(members)):
        inside, outside = np.flatnonzero(members), np.flatnonzero(~members)
        if not outside.size or inside.size > max(records.found):
            return
        Q, triangle = np.linalg.qr(R[:, inside])
        targets = np.column_stack([R[:, outside], effects])
        along = Q.T @ targets
        residuals = targets - Q @ along
        squares, cross = np.sum(residuals**2, axis=0), residuals[:, -1] @ residuals[:, :-1]
        records.offer(squares[-1:], members[None])
        # Row i is what each target regains when column i leaves.
        root = np.linalg.inv(triangle)
        freed = root @ along / np.linalg.norm(root, axis=1, keepdims=True)
        gains = (cross + freed[:, :-1] * freed[:, -1:]) ** 2 / (squares[:-1] + freed[:, :-1] ** 2)
        gains = np.where(forced[inside, None], 0, gains - freed[:, -1:] ** 2)
        if gains.size and gains.max() > 1e-9 * squares[-1]:
            leaving, entering = np.unravel_index(gains.argmax(), gains.shape)
            members[inside[leaving]], members[outside[entering]] = False, True
        else:
            members[outside[np.argmax(cross**2 / squares[:-1])]] = True
