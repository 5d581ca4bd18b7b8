"""Check and code a response of categories, or of counts with zeros."""

from __future__ import annotations

from itertools import compress

import numpy as np

from nbglm._limits import check_limit
from nbglm.core.arrays import Floats
from nbglm.core.response import Response
from nbglm.errors import DataError, DataWarning, NbglmWarning
from nbglm.formula.collation import collate
from nbglm.formula.frame import ModelFrame
from nbglm.formula.response import example
from nbglm.formula.values import Columns, Factor, as_factor
from nbglm.formula.wording import listing

_MANY_CATEGORIES = 20


def code_categories(
    frame: ModelFrame, *, ordered: bool
) -> tuple[Response, tuple[str, ...], list[NbglmWarning]]:
    """Return each row's shares of the categories that occur, their names, and any doubts."""
    assert frame.terms.response is not None, "model_frame refuses a formula with no response"
    # The frame's own `response` has lost its empty levels, and whether it was text.
    value, label = frame._source.value(frame.terms.response), frame.response_label
    weights = np.ones(len(frame.rows)) if frame.weights is None else frame.weights
    doubts: list[NbglmWarning] = []
    if isinstance(value, Columns) and len(value.names) > 1:
        names = tuple(name or str(k) for k, name in enumerate(value.names, start=1))
        response = _shares(frame, np.asarray(value.values, dtype=float), weights, names)
    else:
        if ordered and isinstance(value, Factor):
            doubts += _check_order(value, label)
        factor = as_factor(value)
        names = factor.levels
        _check_few(frame, len(factor.used_levels()), isinstance(value, Factor))
        response = Response(1.0 * (factor.codes[:, None] == np.arange(len(names))), weights)
    seen = response.weights @ response.y > 0
    categories = tuple(compress(names, seen))
    if len(categories) < 2:
        only = f"only the category {listing(categories)}" if categories else "no cases"
        raise DataError(
            f"The response {label} has {only} on the rows used, so there is nothing to explain. "
            "Check the column, and any subset or weights."
        )
    if not seen.all():
        empty = list(compress(names, ~seen))
        doubts.append(
            DataWarning(
                f"The response {label} has no cases of {listing(empty)}. An empty category cannot "
                "be estimated, so it is left out. Remove the level, or check any subset or weights."
            )
        )
        response = Response(response.y[:, seen], response.weights, response.trials)
    return response, categories, doubts


def _shares(frame: ModelFrame, counts: Floats, weights: Floats, names: tuple[str, ...]) -> Response:
    label, least = frame.response_label, counts.min(axis=1)
    if (least < 0).any():
        raise DataError(
            f"The response {label} has a negative count ({example(frame, least, least < 0)}). "
            "Each column must count the cases of one category."
        )
    if len(set(names)) < len(names):
        raise DataError(f"Two columns of {label} have one name. Write cbind(a = ..., b = ...).")
    trials = counts.sum(axis=1)
    return Response(counts / np.where(trials > 0, trials, 1)[:, None], weights * trials, trials)


def _check_order(value: Factor, label: str) -> list[NbglmWarning]:
    levels = as_factor(value).levels
    mend = f"write ordered({label}, levels = c(...)) with the levels from lowest to highest"
    if value.is_text:
        raise DataError(
            f"The response {label} is text ({listing(levels)}), which has no order. In the "
            f"formula, {mend}; or make the column pd.Categorical(values, levels, ordered=True). "
            "If the categories have no order, use multinom."
        )
    has_words = any(level[:1].isalpha() for level in levels)
    if value.ordered or len(levels) < 3 or not has_words or list(levels) != list(collate(levels)):
        return []
    return [
        DataWarning(
            f"The levels of {label} are not marked as ordered, and are taken as they stand, which "
            f"is alphabetically: {listing(levels)}. To give their order, {mend}."
        )
    ]


def _check_few(frame: ModelFrame, count: int, is_factor: bool) -> None:
    label, n_rows = frame.response_label, len(frame.rows)
    what = f"The response {label} has {count:,} different values in {n_rows:,} rows"
    if not is_factor and count > _MANY_CATEGORIES:
        raise DataError(
            f"{what}, so it looks like a measurement. Use lm or glm, group it with cut(), or write "
            f"factor({label}) if each value is a category."
        )
    check_limit("columns", count, what, "Merge the rare categories.")
    check_limit("cells", count * n_rows, what, "Merge the rare categories.")


def code_counts(frame: ModelFrame) -> Response:
    """Return a response of whole numbers, some zero and some not."""
    values, label = frame.response, frame.response_label
    if not isinstance(values, np.ndarray) or values.ndim > 1:
        what = "text or categories" if isinstance(values, Factor) else "several columns"
        raise DataError(f"The response {label} holds {what}. It must be one column of counts.")
    given = np.asarray(values, dtype=float)
    y = np.rint(given)
    if (faulty := (y < 0) | (np.abs(y - given) > 1e-7)).any():
        raise DataError(
            f"The response {label} must be counts, but is negative or not whole in "
            f"{faulty.sum():,} of {len(y):,} rows ({example(frame, given, faulty)}). For a rate, "
            "model the count with offset(log(exposure))."
        )
    weights = np.ones(len(y)) if frame.weights is None else frame.weights
    if not weights[y > 0].any():
        raise DataError(
            f"The response {label} has no count above zero on the rows used, so there is nothing "
            "to explain. Check the column, and any subset or weights."
        )
    if not weights[y == 0].any():
        raise DataError(
            f"The response {label} has no zeros on the rows used, so the zero part cannot be "
            'estimated. Use glm with family="poisson" or "negative_binomial".'
        )
    return Response(y, weights)
