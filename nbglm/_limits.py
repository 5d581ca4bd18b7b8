"""Limits that stop a slip of the keyboard from taking the machine's time or memory."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING

from nbglm.errors import LimitError

# The limits of the caller for whom this thread is working. A worker may serve several at once.
_borrowed: ContextVar[dict[str, int] | None] = ContextVar("borrowed", default=None)


@dataclass(slots=True)
class Limits:
    """The most work that nbglm will start. Assign to an attribute to raise it.

    The workers that `n_jobs` uses follow the limits of the process that gave them the work.

    Attributes
    ----------
    formula_length : characters in a formula
    formula_depth : brackets and calls nested in a formula
    terms : terms that a formula expands to
    columns : columns of a design matrix
    cells : numbers in any one dense matrix
    replicates : bootstrap replicates, simulations or repeats of a study
    subset_predictors : candidates in a best-subsets search
    settings : combinations of choices that `explore` computes ahead

    Examples
    --------
    >>> from nbglm import limits
    >>> limits.columns
    10000
    """

    formula_length: int = 100_000
    formula_depth: int = 50
    terms: int = 10_000
    columns: int = 10_000
    cells: int = 1_000_000_000
    replicates: int = 1_000_000
    subset_predictors: int = 45
    settings: int = 200

    if not TYPE_CHECKING:  # to a type checker, these would make every misspelt name valid

        def __getattribute__(self, name: str) -> object:
            borrowed = _borrowed.get() or {}
            return borrowed[name] if name in borrowed else object.__getattribute__(self, name)

        def __setattr__(self, name: str, value: int) -> None:
            if name in (borrowed := _borrowed.get() or {}):
                borrowed[name] = value
            else:
                object.__setattr__(self, name, value)


limits = Limits()


@contextmanager
def borrowed_limits(values: Mapping[str, int]) -> Iterator[None]:
    """Work under another process's limits, in this thread alone and until the block ends."""
    token = _borrowed.set(dict(values))
    try:
        yield
    finally:
        _borrowed.reset(token)


def check_limit(name: str, amount: float, what: str, mend: str = "") -> None:
    """Refuse an `amount` beyond the limit `name`. `what` says what is too large, as a clause."""
    limit = getattr(limits, name)
    if amount > limit:
        advice = f"{mend} " if mend else ""
        raise LimitError(
            f"{what}, and the limit is {limit:,}. {advice}"
            f"To go ahead anyway, set nbglm.limits.{name} higher."
        )
