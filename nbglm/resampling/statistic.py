"""A user's statistic: the labels of its values, and its value on each variant of the data."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nbglm.contract import Failed, Variant
from nbglm.core.arrays import Floats
from nbglm.errors import ArgumentError, ArgumentTypeError, DataError
from nbglm.resampling.failures import NOT_FINITE, OTHER_SHAPE
from nbglm.resampling.replicates import Measure


@dataclass(frozen=True, eq=False)
class Observed:
    """A statistic on the original data, with its standard errors if it has any."""

    values: Floats
    labels: pd.Index
    se: Floats | None = None
    is_scalar: bool = False


def check_function(name: str, function: object, example: str) -> None:
    if not callable(function):
        raise ArgumentTypeError(
            f"{name} must be a function, such as {example}, not {type(function).__name__}."
        )


def flatten(value: Any, name: str = "statistic") -> tuple[Floats, pd.Index | None]:
    """Return what a user's function gave as a row of numbers, with its labels if it has any."""
    if isinstance(value, Mapping):
        value = pd.Series(value)
    labels = value.index if isinstance(value, pd.Series) else None
    if isinstance(value, pd.DataFrame):
        labels = pd.Index([f"{row}, {column}" for row in value.index for column in value.columns])
    try:
        if value is None or isinstance(value, str) or np.iscomplexobj(value):
            raise TypeError
        numbers = np.asarray(value, dtype=float).ravel()
    except (TypeError, ValueError):
        raise ArgumentTypeError(
            f"{name} must return a number, or an array, Series or dict of numbers, but it "
            f"returned {type(value).__name__}."
        ) from None
    return numbers, labels


class Statistic(Measure):
    """``function(make(variant))``, followed by ``se(make(variant))`` if there is one."""

    def __init__(
        self,
        make: Callable[[Variant], Any],
        original: Any,
        function: Callable[[Any], Any],
        se: Callable[[Any], Any] | None = None,
    ) -> None:
        self.make, self.function, self.se = make, function, se
        value = function(original)
        values, labels = flatten(value)
        if not np.isfinite(values).any():
            raise DataError(
                "The statistic has no finite value on the original data, so there is nothing to "
                "bootstrap. Drop rows with missing values, or have the statistic pass over them."
            )
        self.is_scalar = labels is None and np.ndim(value) == 0
        self.labels = labels
        self.wanted = np.isfinite(values)
        self.width = len(values) * (1 if se is None else 2)
        if labels is None:
            name = getattr(function, "__name__", "")
            name = name if name.isidentifier() else "statistic"  # a lambda's is "<lambda>"
            labels = pd.Index([name]) if self.is_scalar else pd.RangeIndex(len(values))
        try:
            errors = None if se is None else self._errors(se(original))
        except Failed:
            raise ArgumentError(
                f"se must return a standard error, finite and not negative, for each of the "
                f"statistic's {len(values):,} values."
            ) from None
        self.observed = Observed(values.copy(), labels, errors, self.is_scalar)

    def one(self, variant: Variant) -> tuple[Floats, str]:
        sample = self.make(variant)
        values = self._conformed(self.function(sample), "statistic")
        if self.se is not None:
            values = np.concatenate([values, self._errors(self.se(sample))])
        return values, ""

    def _errors(self, value: Any) -> Floats:
        errors = self._conformed(value, "se")
        if (errors < 0).any():
            raise Failed("a negative standard error")
        return errors

    def _conformed(self, value: Any, name: str) -> Floats:
        """Put values in the original's order: `value_counts`, for one, sorts each sample anew."""
        values, labels = flatten(value, name)
        if len(values) != len(self.wanted):
            raise Failed(OTHER_SHAPE)
        if labels is not None and self.labels is not None and not labels.equals(self.labels):
            if not labels.is_unique or (order := labels.get_indexer(self.labels)).min() < 0:
                raise Failed(OTHER_SHAPE)
            values = values[order]
        if not np.isfinite(values[self.wanted]).all():
            raise Failed(NOT_FINITE)
        return np.where(self.wanted, values, np.nan)
