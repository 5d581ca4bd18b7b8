"""The best linear model of each size."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nbglm._limits import check_limit
from nbglm.core import subsets
from nbglm.core.arguments import whole_number
from nbglm.core.arrays import Ints
from nbglm.errors import ArgumentError, DataError
from nbglm.formula.data import snapshot
from nbglm.formula.design import Design, Encoded
from nbglm.formula.rows import PerRow
from nbglm.formula.syntax import quote_name
from nbglm.formula.wording import listing
from nbglm.inference.hypothesis import chosen_columns
from nbglm.models.lm import LeastSquares, LmFit, lm
from nbglm.selection.subsets import BestSubsets

_MOST_OF_A_SIZE = 500


def best_subsets(
    formula: str,
    data: Any,
    *,
    max_size: int | None = None,
    n_best: int = 1,
    keep: str | Sequence[str] = (),
    weights: PerRow = None,
    subset: PerRow = None,
    offset: PerRow = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
) -> BestSubsets[LmFit]:
    """Find the least-squares model of each size that has the smallest RSS.

    The search is exact. As in R's `leaps::regsubsets`, each column of the model matrix is a
    candidate, so a factor's columns come and go separately. The intercept always stays.

    Parameters
    ----------
    formula : str
        The largest model.
    max_size : int, optional
        The most predictors in a subset. By default, all.
    n_best : int
        How many subsets of each size to report.
    keep : str or list of str, optional
        Terms or columns that every subset must have.
    data, weights, subset, offset, contrasts, na_action, env
        As for `lm`. Every subset uses the rows that are complete for the largest model.

    Examples
    --------
    >>> from nbglm import best_subsets, datasets
    >>> search = best_subsets("Fertility ~ .", datasets.load("swiss"))
    >>> search.to_frame()["cp"].round(2).tolist()
    [35.2, 18.49, 8.18, 5.03, 6.0]
    >>> search.choose("bic").terms
    ['Agriculture', 'Education', 'Catholic', 'Infant.Mortality']
    """
    max_size = None if max_size is None else whole_number("max_size", max_size)
    n_best = whole_number("n_best", n_best, 1, _MOST_OF_A_SIZE)
    full = lm(
        formula, data, weights=weights, subset=subset, offset=offset, contrasts=contrasts,
        na_action=na_action, env=env,
    )  # fmt: skip
    model = full._model
    first, names = int(model.frame.design.intercept), model.frame.design.names
    forced = np.isin(np.arange(len(names)), chosen_columns(model, keep))[first:]
    _check_candidates(model, int((~forced).sum()))
    sizes = range(max(int(forced.sum()), 1), min(max_size or len(forced), len(forced)) + 1)
    if not sizes:
        raise ArgumentError(f"keep names {forced.sum()} columns, so max_size cannot be {max_size}.")
    solution = model.estimate.solution
    R, effects = solution.R[first:, first:], solution.effects[first:]
    found = subsets.best_subsets(R, effects, sizes, forced, n_best)
    columns = [np.add(each, first) for each in found]
    return BestSubsets(model, columns, full.formula, full.warnings, partial(fit_columns, full))


def _check_candidates(model: LeastSquares, count: int) -> None:
    names = model.frame.design.names
    mend = "Use step(), screen the predictors first, or hold some in with keep=."
    check_limit("subset_predictors", count, f"There are {count:,} candidate predictors", mend)
    if not model.frame.design.terms:
        raise ArgumentError('The formula has no predictors to choose among. Try "y ~ .".')
    if len(names) >= model.n:
        raise DataError(
            f"The search starts from the full model, whose {len(names)} coefficients need more "
            f'than {model.n} rows. Drop predictors, or use step(direction="forward").'
        )
    if model.aliased.any():
        aliased = listing(model.names[model.aliased].tolist())
        raise DataError(
            f"The search needs independent columns, but the others determine {aliased}. Drop the "
            "redundant terms."
        )


def fit_columns(full: LmFit, columns: Ints) -> LmFit:
    frame = full._model.frame
    design, names = frame.design, [frame.design.names[j] for j in columns]
    slopes = columns[design.intercept :]
    terms = frame.terms.with_terms(design.terms[j - 1] for j in np.unique(design.assign[slopes]))
    if list(frame.with_terms(terms).design.names) == names:
        return full._with_terms(terms)
    names = [name.replace("`", "") for name in names[design.intercept :]]
    data = pd.DataFrame(frame.X.take_columns(slopes).to_array(), frame.index, names)
    data[frame.response_label] = full._model.response.y
    right = " + ".join(map(quote_name, names)) + ("" if design.intercept else " - 1")
    formula = f"{quote_name(frame.response_label)} ~ {right}"
    fit = lm(formula, data, weights=frame.weights, offset=frame.offset)
    own = fit._model
    return LmFit(_Columns(own.frame, own.problem, own.estimate, design, columns), fit._call)


@dataclass(frozen=True, eq=False)
class _Columns(LeastSquares):
    """Some columns of a larger model's matrix, which predict from that model's data too."""

    source: Design
    columns: Ints

    def encode(self, new: Any, offset: Any = None) -> Encoded:
        new = snapshot(new)
        if all(name in new for name in self.frame.predictors):
            return super().encode(new, offset)
        encoded = self.source.encode(new, offset=offset)
        return replace(encoded, X=encoded.X.take_columns(self.columns))
