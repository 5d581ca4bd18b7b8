"""Limits that stop a slip of the keyboard from taking the machine's time or memory."""

from __future__ import annotations

from dataclasses import dataclass

from nbglm.errors import LimitError


@dataclass(slots=True)
class Limits:
    """The most work that nbglm will start. Assign to an attribute to raise it.

    Attributes
    ----------
    formula_length : characters in a formula
    formula_depth : brackets and calls nested in a formula
    terms : terms that a formula expands to
    columns : columns of a design matrix
    cells : numbers in any one dense matrix
    replicates : bootstrap replicates, simulations or repeats of a study
    subset_predictors : candidates in a best-subsets search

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


limits = Limits()


def check_limit(name: str, amount: float, what: str, mend: str = "") -> None:
    """Refuse an `amount` beyond the limit `name`. `what` says what is too large, as a clause."""
    limit = getattr(limits, name)
    if amount > limit:
        advice = f"{mend} " if mend else ""
        raise LimitError(
            f"{what}, and the limit is {limit:,}. {advice}"
            f"To go ahead anyway, set nbglm.limits.{name} higher."
        )
