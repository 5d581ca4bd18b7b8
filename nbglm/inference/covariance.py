"""Covariances of the coefficients: the model's own, sandwich estimates, or one that is given."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from nbglm.contract import (
    Approximated,
    Estimated,
    Linear,
    Parametric,
    Partitioned,
    Scored,
    Smooth,
    meets,
)
from nbglm.core.arguments import floats_or_empty, whole_number
from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.errors import ArgumentError, DataError, FitWarning, choose, warn
from nbglm.formula.groups import crossed
from nbglm.formula.wording import in_words, listing
from nbglm.inference.tabulated import counted_rows

T = TypeVar("T")

_KINDS = ("HC0", "HC1", "HC2", "HC3")
_WINDOWS_AT_ONCE = 20_000
_LABEL = "standard_errors"
_MULTI_WAY = "multi-way cluster-robust"


@dataclass(frozen=True, eq=False)
class Covariance:
    """The matrix TT' for T = `root`. `label` says which it is, and is empty for the model's own.

    `df` is that of its t statistics, and `dispersion` is any that the user gave. A multi-way
    clustered estimate may be `indefinite`. Then TT' is only its positive part.
    """

    root: Floats
    aliased: Bools
    df: float
    label: str = ""
    indefinite: Floats | None = None
    dispersion: float | None = None
    approximated: Approximated | None = None

    def df_of(self, contrasts: Floats) -> Any:
        """Return the df of t statistics for rows of `contrasts`: one number, or one for each."""
        return self.df if self.approximated is None else self.approximated.df_of(contrasts)

    @property
    def coefficient_df(self) -> Any:
        return self.df if self.approximated is None else self.df_of(np.eye(len(self.root)))

    @property
    def se(self) -> Floats:
        if self.indefinite is not None:
            variances = self.indefinite.diagonal()
            return np.sqrt(np.where(self.aliased | (variances < 0), np.nan, variances))
        return np.where(self.aliased, np.nan, np.hypot.reduce(self.root, axis=1, initial=0.0))

    @property
    def notes(self) -> list[str]:
        return [f"Standard errors are {self.label}."] if self.label else []

    @property
    def matrix(self) -> Floats:
        matrix = self.root @ self.root.T if self.indefinite is None else self.indefinite.copy()
        matrix[self.aliased] = matrix[:, self.aliased] = np.nan
        return matrix

    def to_frame(self, names: pd.Index) -> pd.DataFrame:
        """Return the matrix, which carries its label back to `read_covariance`."""
        frame = pd.DataFrame(self.matrix, names, names)
        frame.attrs[_LABEL] = self.label
        return frame


def read_covariance(model: Estimated, given: Any = None, dispersion: Any = None) -> Covariance:
    """Interpret a `vcov` argument: None, a name such as "HC3", or a matrix."""
    names, df = model.names, model.df_dispersion
    if dispersion is not None:
        if given is not None or isinstance(dispersion, str) or not 0 < dispersion < math.inf:
            raise ArgumentError("dispersion must be a positive number, given without vcov.")
        root = model.root * math.sqrt(dispersion)
        label = f"for a known dispersion of {dispersion:g}"
        return Covariance(root, model.aliased, math.inf, label, dispersion=dispersion)
    if given is None:
        root, own = model.root * math.sqrt(model.dispersion), meets(model, Approximated)
        return Covariance(root, model.aliased, df, approximated=cast(Any, model) if own else None)
    if isinstance(given, str):
        if not meets(model, Scored):
            raise ArgumentError("This kind of fit has no sandwich errors. Use bootstrap().")
        return sandwich(model, choose("vcov", given, [*_kinds(model), "HAC"]))
    kept = np.flatnonzero(~model.aliased)
    matrix = _kept_block(given, list(names), kept)
    label = given.attrs.get(_LABEL, "") if isinstance(given, pd.DataFrame) else ""
    if np.isfinite(matrix).all():
        place = np.eye(len(names))[:, kept]
        if _is_covariance(matrix):
            root = place @ _square_root(matrix)
            return Covariance(root, model.aliased, df, label or "from the covariance matrix given")
        if label.startswith(_MULTI_WAY):
            return _indefinite(place @ matrix @ place.T, model, label)
    raise ArgumentError(
        "vcov is not a covariance matrix: it must be symmetric and positive semi-definite, with "
        "no missing entries. robust_vcov() makes one."
    )


def _kept_block(given: Any, names: list[str], kept: Ints) -> Floats:
    wanted = [names[j] for j in kept]
    if isinstance(given, pd.DataFrame) and given.columns.inferred_type == "string":
        labels = list(given.columns)
        if list(given.index) != labels or not set(wanted) <= set(labels) <= set(names):
            raise ArgumentError(
                f"The rows and columns of vcov must be this fit's coefficients ({listing(names)}), "
                f"but its columns are {listing(labels)}. Is it from another fit?"
            )
        if labels != names:
            given = given.loc[wanted, wanted]
    matrix = floats_or_empty(given)
    if matrix.shape == (len(names),) * 2:
        return matrix[np.ix_(kept, kept)]
    if matrix.shape != (len(kept),) * 2:
        raise ArgumentError(
            f'vcov must be a name such as "HC3", or a {len(names)} × {len(names)} matrix such as '
            "robust_vcov() gives."
        )
    return matrix


def _square_root(matrix: Floats) -> Floats:
    """Return T with TT' = `matrix`, working on the correlations so that units do not matter."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    values[values < 1e-14 * values.max(initial=0)] = 0
    return scale[:, None] * vectors * np.sqrt(values)


def _is_covariance(matrix: Floats) -> bool:
    if (matrix.diagonal() < 0).any():
        return False
    root, scale = _square_root(matrix), np.sqrt(matrix.diagonal())
    return bool((np.abs(root @ root.T - matrix) <= 1e-6 * np.outer(scale, scale)).all())


def _indefinite(matrix: Floats, model: Estimated, label: str) -> Covariance:
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(np.maximum(values, 0))
    return Covariance(root, model.aliased, model.df_dispersion, label, matrix)


def _kinds(model: Scored) -> tuple[str, ...]:
    return _KINDS if meets(model, Linear) else _KINDS[:2]  # the others need leverages


def sandwich(
    model: Scored, kind: str | None, cluster: Any = None, fix: bool = False, lag: int | None = None
) -> Covariance:
    """Return B (Σ uu') B, where B is the inverse information and u a row's or a cluster's score.

    The small-sample corrections are those of R's sandwich::vcovHC and vcovCL. "HAC" adds
    the products of scores up to `lag` rows apart.
    """
    if kind is None and lag is not None:
        kind = "HAC"
    if kind is None and cluster is not None:
        kind = "HC1" if meets(model, Parametric) and model.is_least_squares else "HC0"
    kinds = _kinds(model)
    kind = choose("type", kinds[-1] if kind is None else kind, [*kinds, "HAC"])
    if lag is not None and kind != "HAC":
        raise ArgumentError(f'lag is for Newey-West errors, not {kind}. Write type="HAC".')
    if cluster is not None and kind == "HAC":
        raise ArgumentError(
            '"HAC" is for one series, and clusters allow any correlation within each already. '
            "Give one or the other."
        )
    if model.df_residual <= 0:
        raise DataError("The fit has no residual degrees of freedom, so it has no robust errors.")
    for text in counted_rows(model, "a robust error"):
        warn(FitWarning(text))
    if kind == "HAC" and not meets(model, Partitioned):
        meat, label = _serial_meat(model, lag)
    else:
        find = model.meat if meets(model, Partitioned) else partial(_meat, model)
        meat, ways = find(kind, cluster)
        counts = [f"{count:,} clusters{name and f' of {name}'}" for name, count in ways]
        name = _MULTI_WAY if ways[1:] else "cluster-robust" if ways else "robust"
        label = f"{name} ({', '.join([kind, in_words(counts)] if ways else [kind])})"
    if meets(type(model), Smooth) and meets(model, Linear):
        # As in mgcv, the allowance for smoothing bias is kept from the Bayesian covariance.
        information = model.root.T @ model.problem.X.gram(model.estimate.weights) @ model.root
        meat = meat + model.dispersion * (np.eye(len(meat)) - information)
    if not label.startswith(_MULTI_WAY) or _is_covariance(meat):
        root = model.root @ _square_root(meat)
        return Covariance(root, model.aliased, model.df_dispersion, label)
    caveat = f"{label}, with negative eigenvalues that Wald tests take as 0"
    found = _indefinite(model.root @ meat @ model.root.T, model, caveat)
    if fix:
        return replace(found, label=f"{label}, with negative eigenvalues set to 0", indefinite=None)
    warn(
        FitWarning(
            "This multi-way clustered covariance is not positive semi-definite, so some variances "
            "may be negative. Few clusters, or a coefficient for each, are the usual cause. Pass "
            "fix=True to set its negative eigenvalues to zero."
        )
    )
    return found


def row_meat(model: Scored, kind: str) -> Floats:
    """Return Σ uu' in the coordinates XT, where the information is the identity."""
    X, scores = model.scores()
    if kind == "HC1":
        scores = scores * math.sqrt(model.n / model.df_residual)
    elif kind != "HC0" and meets(model, Linear):
        if (exact := model.hat >= 1).any():
            raise DataError(
                f"{kind} divides by 1 − leverage, and some rows have leverage 1 (index "
                f'{listing(model.frame.index[exact].tolist())}). Use "HC1", or merge the levels '
                "that have a single row."
            )
        scores = scores / (1 - model.hat) ** (0.5 if kind == "HC2" else 1)

    def of_block(rows: slice, block: Floats) -> Floats:
        rotated = (block @ model.root) * scores[rows, None]
        return rotated.T @ rotated

    return sum(X.map_blocks(of_block), np.zeros((model.root.shape[1],) * 2))


def _serial_meat(model: Scored, lag: int | None) -> tuple[Floats, str]:
    """Return Σ (1 − |s − t|/(L + 1)) uₛuₜ' over rows within L = `lag` (Newey and West 1987).

    Two rows share L + 1 − |s − t| windows of L + 1 rows, so this is a sum over windows' totals.
    """
    X, scores = model.scores()
    n = len(scores)
    usual = min(int(4 * (model.n / 100) ** (2 / 9)), n - 1)  # Newey and West (1994)
    lag = usual if lag is None else whole_number("lag", lag, 0, n - 1)
    meat = np.zeros((model.root.shape[1],) * 2)
    step = max(_WINDOWS_AT_ONCE, lag)
    for first in range(0, n + lag, step):
        ends = np.arange(first, min(first + step, n + lag)) + 1
        rows = slice(max(first - lag, 0), min(ends[-1], n))
        rotated = (X.take_rows(rows).to_array() @ model.root) * scores[rows, None]
        running = np.vstack([np.zeros(len(meat)), np.cumsum(rotated, axis=0)])
        last, before = np.minimum(ends, n), np.maximum(ends - lag - 1, 0)
        totals = running[last - rows.start] - running[before - rows.start]
        meat += totals.T @ totals
    return meat / (lag + 1), f"Newey-West (HAC, lag {lag:,})"


def _meat(model: Scored, kind: str, cluster: Any) -> tuple[Floats, list[tuple[str, int]]]:
    """Return Σ uu' over the pairs of rows that share a cluster in any way, and their counts."""
    if cluster is None:
        return row_meat(model, kind), []
    used = model.response.weights > 0
    ways = model.frame.groupings(cluster, "cluster", used)
    sizes = [(name, int(codes.max()) + 1) for name, codes in ways]
    check_clusters(sizes)
    meat, by_row = np.zeros((model.root.shape[1],) * 2), np.full(len(used), -1)
    for sign, chosen in overlaps(ways):
        by_row[used] = crossed(codes for _, codes in chosen)
        meat += sign * _cluster_meat(model, kind, by_row)
    return meat, sizes


def overlaps(ways: Sequence[T]) -> Iterator[tuple[int, tuple[T, ...]]]:
    """Inclusion and exclusion (Cameron, Gelbach and Miller 2011): M(a) + M(b) − M(a ∩ b)."""
    for size in range(1, len(ways) + 1):
        for chosen in combinations(ways, size):
            yield -((-1) ** size), chosen


def check_clusters(sizes: Sequence[tuple[str, int]]) -> None:
    for name, count in sizes:
        if count < 2:
            raise DataError(
                f"All the rows are in one cluster{name and f' of {name}'}. Clustered errors need "
                "many clusters."
            )


def cluster_correction(model: Scored, kind: str, count: int) -> float:
    """Return the small-sample factor of "HC0" or "HC1" for so many clusters."""
    return ((model.n - 1) / model.df_residual if kind == "HC1" else 1) * count / (count - 1)


def _cluster_meat(model: Scored, kind: str, codes: Ints) -> Floats:
    """Return Σ uu' over clusters numbered from 0, with −1 for a row of no weight."""
    (X, scores), root, count = model.scores(), model.root, codes.max() + 1
    order = np.argsort(codes, kind="stable")[np.sum(codes < 0) :]
    rotated = X.take_rows(order).to_array() @ root
    starts = np.searchsorted(codes[order], np.arange(count))
    totals = np.add.reduceat(rotated * scores[order, None], starts)
    if kind in ("HC0", "HC1") or not meets(model, Linear):
        return totals.T @ totals * cluster_correction(model, kind, count)
    # Bell and McCaffrey (2002). With Z = √W XT on a cluster's rows, Z'(I − ZZ')⁻ᵃ = (I − Z'Z)⁻ᵃZ',
    # so nothing larger than p × p is formed.
    power, weights = 0.5 if kind == "HC2" else 1.0, model.estimate.weights
    for total, Z in zip(
        totals, np.split(rotated * np.sqrt(weights[order, None]), starts[1:]), strict=True
    ):
        _, singular, directions = np.linalg.svd(Z, full_matrices=False)
        free = 1 - singular**2
        gain = np.where(free > 1e-10, free, np.inf) ** -power - 1
        total += directions.T @ (gain * (directions @ total))
    return totals.T @ totals
