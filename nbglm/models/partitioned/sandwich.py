"""The meat of a sandwich estimate, over partitions among which a cluster may be scattered."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from nbglm.core.arrays import Floats
from nbglm.errors import ArgumentError, DataError
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.groups import grouping_terms
from nbglm.formula.numbers import LONG
from nbglm.formula.scope import Memory
from nbglm.formula.syntax import Name, Node
from nbglm.formula.values import Factor, Value, as_keys, as_vector, is_missing, take
from nbglm.inference.covariance import check_clusters, cluster_correction, overlaps, row_meat
from nbglm.listening import listening
from nbglm.models.partitioned.source import Source
from nbglm.models.partitioned.survey import Survey

_Way = tuple[Node, ...]
"""Variables whose combinations are the clusters."""


def meat(model: Any, kind: str, cluster: Any) -> tuple[Floats, list[tuple[str, int]]]:
    if kind == "HAC":
        raise ArgumentError(
            'Newey-West errors follow one series in order, which engine="dask" does not. Cluster '
            'by blocks of time instead, as in cluster="year".'
        )
    if cluster is None:
        return model.reduce(partial(row_meat, kind=kind)), []
    if kind not in ("HC0", "HC1"):
        raise ArgumentError(
            f'Clustered {kind} needs each cluster whole, and engine="dask" sees a partition at a '
            'time. Use "HC1", which differs little when the clusters are many.'
        )
    rows, ways = model.rows, _read_ways(model, cluster)
    rows.check()
    nodes = [node for way in ways for node in way]
    survey = Survey.of(rows.survey.source, nodes, rows.survey.env)
    memory, rank = survey.memory(nodes), model.root.shape[1]
    like = pd.DataFrame(np.empty((0, rank))).add_prefix("u").assign(key=np.empty(0, np.uint64))
    total, counts = np.zeros((rank, rank)), []
    for sign, chosen in overlaps(ways):
        work = partial(_totals, model.whole, memory, sum(chosen, ()))
        totals = survey.source.map({*rows.survey.names, *survey.names}, work, like)
        # There may be nearly as many clusters as rows, so Dask brings each one's totals together.
        found = Source.by_key(totals, "key").reduce(like.columns, _products, _added)
        count, products = found or (0, total)
        counts.append((":".join(node.label for node in chosen[0]), count))
        check_clusters(counts)
        total += sign * products * cluster_correction(model, kind, count)
    return total, counts[: len(ways)]


def _read_ways(model: Any, cluster: Any) -> list[_Way]:
    texts = list(cluster) if isinstance(cluster, list | tuple) else [cluster]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise ArgumentError(
            'With engine="dask", cluster must name columns, as in "firm" or "~ firm + year".'
        )
    is_column = model.frame.data.__contains__
    return [
        way
        for text in texts
        for way in ([(Name(text),)] if is_column(text) else grouping_terms(text, "cluster", True))
    ]


@listening()  # the fit has given the warnings
def _totals(whole: Any, memory: Memory, nodes: Sequence[Node], part: pd.DataFrame) -> Any:
    """Return each cluster's total score within a partition, and a key that any partition shares."""
    frame = whole.reader.frame(part)
    if not len(frame.rows):
        return None
    piece = whole.piece(frame)
    (X, scores), used = piece.scores(), piece.response.weights > 0
    scope = Evaluator(frame.data, memory=memory)
    values = [
        take(as_vector(scope.variable(node, spread=True)), frame.rows[used]) for node in nodes
    ]
    if missing := int(np.any(list(map(is_missing, values)), axis=0).sum()):
        raise DataError(
            f"cluster is missing in {missing:,} of the {used.sum():,} rows used. Fill it in, or "
            "drop those rows first."
        )
    hashes = pd.DataFrame(dict(enumerate(map(_hashed, values))))
    codes, keys = pd.factorize(pd.util.hash_pandas_object(hashes, index=False).to_numpy())
    members = scipy.sparse.csc_array(
        (scores[used], (codes, np.flatnonzero(used))), (len(keys), len(used))
    )
    totals = np.empty((piece.root.shape[1], len(keys)))
    for total, direction in zip(totals, piece.root.T, strict=True):  # XT is never held whole
        total[:] = members @ (X @ direction)
    return pd.DataFrame(
        {**{f"u{j}": total for j, total in enumerate(totals)}, "key": keys}, copy=False
    )


def _hashed(value: Value) -> Any:
    """Return 64 bits for each value. A gap makes floats of the whole numbers in its partition."""
    if isinstance(value, Factor):
        return pd.util.hash_array(np.array(value.levels, dtype=object))[value.codes]
    keys = as_keys(value)
    if keys.dtype.kind == "M":
        return keys.astype("datetime64[ns]").view(np.uint64)
    numbers = keys.astype(float) + 0.0
    bits, is_long = numbers.view(np.uint64), np.abs(numbers) >= LONG
    if keys.dtype == float and (np.abs(numbers) >= 2**53).any():
        raise DataError(
            "cluster has long whole numbers held as floats, which have lost their last digits. "
            'Read the column as dtype "Int64", or as text.'
        )
    bits[is_long] = pd.util.hash_array(
        np.array([str(int(key)) for key in keys[is_long]], dtype=object)
    )
    return bits


def _added(a: tuple[int, Floats], b: tuple[int, Floats]) -> tuple[int, Floats]:
    return a[0] + b[0], a[1] + b[1]


def _products(totals: pd.DataFrame) -> tuple[int, Floats]:
    sums = totals.groupby("key").sum().to_numpy()
    return len(sums), sums.T @ sums
