"""Predictions from a mixed model, with its groups' effects or without them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from nbglm.contract import Alias, Linked, Predicted
from nbglm.core.arrays import Floats
from nbglm.core.families import Family
from nbglm.effects import prediction
from nbglm.errors import ArgumentError, DataError, FitWarning, suggestion, warn
from nbglm.formula.data import Dataset, snapshot
from nbglm.formula.design import Encoded
from nbglm.formula.frame import ModelFrame
from nbglm.formula.random_terms import MISSING, NEW
from nbglm.formula.rows import PerRow
from nbglm.formula.wording import counted, listing
from nbglm.models.mixed.model import LinearMixed, MixedModel

_CHUNK_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class _Rows:
    """Predictions already made, in the shape from which `effects.prediction` makes its frame."""

    model: MixedModel
    encoded: Encoded | None
    eta: Floats
    se: Floats | None
    df_dispersion: Any

    frame = Alias[ModelFrame]("model.frame")
    family = Alias[Family]("model.family")
    dispersion = Alias[float]("model.dispersion")

    def encode(self, new: Any, offset: Any = None) -> Encoded | None:
        return self.encoded

    def link_scale(self, new: Encoded | None, with_se: bool) -> Predicted:
        return self.eta, self.se


def predict(
    model: MixedModel,
    new: Any,
    type: str,
    random: bool,
    se_fit: bool,
    interval: str | None,
    level: float,
    offset: PerRow,
    weights: PerRow,
    env: Mapping[str, Any] | None,
) -> Any:
    if not isinstance(random, bool | np.bool_):
        raise ArgumentError(f"random must be True or False, not {random!r}.")
    arguments = type, se_fit, interval, level, offset, weights, env
    if str(type).casefold() == "terms":
        return prediction.predict(model, new, *arguments)
    if not random and str(interval).casefold() == "prediction":
        raise ArgumentError(
            "A new observation belongs to some group. Leave random=False out, and for a new group "
            "give a level that the fit did not see."
        )
    data = None if new is None else snapshot(new)
    encoded = None if data is None else model.encode(data, offset)
    with_se = bool(se_fit or interval)
    df: Floats | float = np.inf
    eta, se = model.link_scale(encoded, with_se and not random)
    if random and data is not None and encoded is not None:
        shift, se = _for_groups(model, data, encoded, with_se)
        eta = eta + shift
    elif random:
        eta = eta + model.mixed.layout.Z @ model.mixed.b
        se = np.sqrt(model.dispersion * model.link_variances) if with_se else None
    elif interval and isinstance(model, LinearMixed):
        df = np.nan_to_num(model.df_of(model.matrix(encoded).to_array()), nan=1.0)
    rows = _Rows(model, encoded, eta, se, df)
    with np.errstate(invalid="ignore"):
        return prediction.predict(cast(Linked, rows), data, *arguments)


def _for_groups(model: MixedModel, data: Dataset, encoded: Encoded, with_se: bool) -> Predicted:
    """Return Zb for new rows, and the error of Xβ + Zb. A new group's effects are zero."""
    mixed, layout, n = model.mixed, model.mixed.layout, encoded.X.shape[0]
    shift, unexplained, values, slots = np.zeros(n), np.zeros(n), [], []
    unseen: dict[str, str] = {}
    for number, (term, place) in enumerate(zip(model.random, layout.places, strict=True)):
        needed = model.frame.columns_in(term.bar.variables)
        if absent := [name for name in needed if name not in data]:
            raise DataError(
                f'The new data have no column "{absent[0]}", which {term.bar.label} uses. Add it, '
                "or pass random=False to predict for a typical group."
            )
        Z, codes, names = term.encode(data)
        Z, codes = Z[encoded.complete], codes[encoded.complete]
        known = Z * (codes >= 0)[:, None]
        shift += np.sum(known * mixed.effects(number)[np.maximum(codes, 0)], axis=1)
        shift[codes == MISSING] = np.nan
        unexplained += (codes == NEW) * np.sum((Z @ model.covariances[number]) * Z, axis=1)
        values.append((known @ place.whitening).T)
        slots.append(layout.slots(number)[:, np.maximum(codes, 0)])
        if names:
            unseen[term.bar.group] = (
                f"{term.bar.group} has the new {'levels' if names[1:] else 'level'} "
                f"{listing(names)}, so its effects are zero in "
                f"{counted(int(np.sum(codes == NEW)), 'row')}. Any standard error includes the "
                f"variation between groups.{suggestion(names[0], term.groups.levels[:1000])}"
            )
    for text in unseen.values():
        warn(FitWarning(text))
    if not with_se:
        return shift, None
    z, at = np.vstack(values), np.vstack(slots)
    left = encoded.X.to_array() - np.einsum("rn,rnp->np", z, model.absorbed[at])
    variances = np.sum((left @ model.root) ** 2, axis=1) + _conditional_variances(model, z, at)
    return shift, np.sqrt(model.dispersion * variances + unexplained + 0 * shift)


def _conditional_variances(model: MixedModel, z: Floats, slots: Any) -> Floats:
    """Return z'ΛA⁻¹Λ'z for sparse vectors, whose entries and their places are in columns."""
    system, layout = model.mixed.system, model.mixed.layout
    if not layout.n_rest:
        columns, groups = np.divmod(slots, layout.blocks[0].slots.shape[1])
        each = system.covariances(0)[columns[:, None], columns[None], groups[0]]
        return np.einsum("an,abn,bn->n", z, each, z)
    found, step = np.empty(z.shape[1]), max(_CHUNK_CELLS // layout.size, 1)
    for first in range(0, len(found), step):
        part = slice(first, first + step)
        dense = np.zeros((layout.size, len(found[part])))
        dense[slots[:, part], np.arange(dense.shape[1])] = z[:, part]
        right = system.times(dense, True)
        found[part] = np.sum(right * system.solve(right), axis=0)
    return found
