"""The description of a result that is more than one table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import pandas as pd

from nbglm.display.table import Kind, NamedVector, Table

Lines = Sequence[str | Table | NamedVector]


@dataclass(frozen=True, eq=False)
class Fact:
    """One labelled figure, as in `Fact("Residual deviance", 29.917, "on 10 df")`.

    A float gets `digits` significant digits, an integer is written whole and a string as it is.
    `kind` may be "p_value" or "percent".
    """

    label: str
    value: float | str
    detail: str = ""
    _: KW_ONLY
    kind: Kind = "number"
    digits: int = 5


@dataclass(frozen=True, eq=False)
class Report:
    """Tables under a title, with the figures, notes and warnings that go with them.

    Attributes
    ----------
    title
        What this is, such as "Logistic regression".
    subtitle
        Plain words beside the title, such as "binomial family, logit link".
    code
        One or more lines in code type beneath the title, such as the formula.
    tables
        The tables. The first is the one that `to_frame()` gives.
    facts
        Labelled figures beneath the tables.
    notes
        Sentences at the foot.
    warnings
        Sentences that the reader must not miss. Text has them last, even when `text` is given.
    text
        The result in R's layout, as lines, tables and named vectors. A table here is printed
        without its caption and notes. By default text is laid out from the attributes above.
        A function that returns the lines is called only if they are printed.
    """

    title: str = ""
    _: KW_ONLY
    subtitle: str = ""
    code: str | Sequence[str] = ()
    tables: Sequence[Table] = ()
    facts: Sequence[Fact] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    text: Lines | Callable[[], Lines] | None = None

    @property
    def lines(self) -> Lines | None:
        return self.text() if callable(self.text) else self.text

    @property
    def code_lines(self) -> list[str]:
        return self.code.splitlines() if isinstance(self.code, str) else list(self.code)

    def to_frame(self) -> pd.DataFrame:
        """The first table, or the facts as one row if there is none."""
        if self.tables:
            return self.tables[0].to_frame()
        return pd.DataFrame([{fact.label: fact.value for fact in self.facts}])


def as_report(description: Table | Report) -> Report:
    """A lone table as a report with nothing else in it."""
    return description if isinstance(description, Report) else Report(tables=[description])
