"""Which parts of a model are smooths, for methods that serve only the rest."""

from __future__ import annotations

import numpy as np

from nbglm.core.arrays import Ints
from nbglm.errors import ArgumentError
from nbglm.inference.model import Model


def is_smooth(model: Model, label: str) -> bool:
    return any(special.label == label for special in model.frame.specials)


def plain_columns(model: Model) -> Ints:
    """Return the columns of the intercept and of the terms that are not smooths."""
    design = model.frame.design
    smooths = [i for i, term in enumerate(design.terms, 1) if is_smooth(model, term.label)]
    return np.flatnonzero(~np.isin(design.assign, smooths))


def need_basis(model: Model, what: str) -> None:
    """Refuse a backfitted model, whose matrix holds only the straight part of each smooth."""
    if model.method == "additive" and model.known_root is None and model.frame.specials:
        raise ArgumentError(
            f"A backfitted smooth has no model matrix, so this fit has no {what}. Fit the model "
            "with gam(), or use bootstrap()."
        )
