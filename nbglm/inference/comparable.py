"""Whether fits may be compared: the same observations, and one model inside the other."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nbglm.core.quasi import VARIANCES
from nbglm.errors import DataError
from nbglm.inference.model import Model


def check_same_observations(models: Sequence[Model]) -> None:
    """Refuse fits whose deviances cannot be subtracted."""
    first = models[0]
    counts = [len(model.response.y) for model in models]
    if len(set(counts)) > 1:
        raise DataError(
            f"The models were fitted to different numbers of rows ({', '.join(map(str, counts))}), "
            "so they cannot be compared. Missing values are the usual cause: drop the incomplete "
            "rows first, with data.dropna(subset=[...]), and fit every model to what is left."
        )
    for model in models[1:]:
        if _kind(model) != _kind(first):
            raise DataError(
                f"The models differ in family or link ({_kind(first)}; {_kind(model)}), so neither "
                "is inside the other. Compare them by AIC with compare()."
            )
        labels = first.frame.response_label, model.frame.response_label
        same_rows = len(model.frame.data) != len(first.frame.data) or np.array_equal(
            model.frame.rows, first.frame.rows
        )
        if not same_rows or not np.allclose(model.response.y, first.response.y, 1e-12, 0):
            cause = "rows" if labels[0] == labels[1] else f"responses ({' and '.join(labels)})"
            raise DataError(
                f"The models were fitted to different {cause}, so they cannot be compared. Fit "
                "each to the same response on the same rows."
            )
        if not np.allclose(model.response.weights, first.response.weights, 1e-12, 0):
            raise DataError(
                "The models have different weights, so they cannot be compared. Fit each with "
                "the same weights."
            )


def _kind(model: Model) -> str:
    family = model.family
    variances = [name for name, kind in VARIANCES.items() if isinstance(family, kind)]
    variance = f" with variance {variances[0]}" if variances else ""
    label = family.name if family.extra_parameters else family.label
    return f"{label}{variance}, {family.link.name} link"


def is_nested(a: Model, b: Model) -> bool:
    """Say whether the smaller model is a special case of the larger.

    Smooths are taken on trust, since their penalties make nesting approximate at best.
    """
    if "additive" in (a.method, b.method):
        return True
    small, large = sorted((a, b), key=lambda model: model.df)
    # A haphazard point of the smaller model lies in the larger one only if every point does.
    root = small.estimate.solution.root
    direction = root @ np.random.default_rng(0).standard_normal(root.shape[1])
    weights = small.estimate.weights
    point = small.problem.X @ direction
    offsets = [0.0 if m.problem.offset is None else m.problem.offset for m in (small, large)]
    for target in (point, np.zeros_like(point) + offsets[0] - offsets[1]):
        if target.any():
            missed = target - large.problem.X @ large.problem.solve(target, weights).beta
            if weights @ missed**2 > 1e-12 * (weights @ target**2):
                return False
    return True
