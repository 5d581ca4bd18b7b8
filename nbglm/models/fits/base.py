"""What every fit has, be it a regression or a scatterplot smoother."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import pandas as pd

from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.display.displayed import Displayed
from nbglm.errors import ArgumentError, FitError, NbglmWarning, warn
from nbglm.formula.data import Dataset
from nbglm.formula.frame import ModelFrame
from nbglm.formula.parser import parse_formula
from nbglm.formula.slips import idle_removals
from nbglm.formula.syntax import names_in
from nbglm.formula.terms import update_formula
from nbglm.models.parts.call import Call
from nbglm.models.parts.prediction import labelled

if TYPE_CHECKING:
    from typing_extensions import Self

# As R and statsmodels have them.
_NAMES_ELSEWHERE = {
    "coefficients": "coef",
    "params": "coef",
    "bse": "se",
    "fitted_values": "fitted",
    "fittedvalues": "fitted",
    "resid": "residuals",
    "rsquared": "r_squared",
    "conf_int": "confint",
}


class BaseFit(Displayed):
    """A fit. It cannot be changed, and later edits to the data do not reach it."""

    _frame: ModelFrame
    _call: Call
    _warnings: tuple[str, ...] = ()

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A fit cannot be changed. Use update() for a new one, not {name} =.")

    if not TYPE_CHECKING:  # which would take any name for an attribute

        def __getattr__(self, name: str) -> Any:
            ours = _NAMES_ELSEWHERE.get(name)
            if ours and hasattr(type(self), ours):
                raise AttributeError(f'A fit has no "{name}". Here it is called {ours}.')
            return object.__getattribute__(self, name)  # for the usual error, or a property's own

    @property
    def formula(self) -> str:
        """The formula as R would print it, with any dot written out."""
        frame = self._frame
        has_dot = "." in frame.formula and "." in names_in(parse_formula(frame.formula))
        return frame.terms.formula if has_dot else frame.formula

    @property
    def warnings(self) -> list[str]:
        """The warnings that the fit gave, which its tables repeat."""
        return list(self._warnings)

    def update(self, formula: str | None = None, **changes: Any) -> Self:
        """Fit again with another formula or other arguments.

        Parameters
        ----------
        formula : str, optional
            A dot stands for what was there: ``". ~ . + x"``, or ``"~ . - x"``.
        **changes
            Any argument of the function that made this fit, `data` included.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("mpg ~ wt", datasets.load("mtcars")).update("~ . + hp").formula
        'mpg ~ wt + hp'
        """
        call = self._call
        if formula is not None:
            terms, change = self._frame.terms, formula
            formula = update_formula(terms.formula, change)
            for warning in idle_removals(terms, change):
                warn(warning)
        formula, dropped = formula or call.formula, self._superseded(changes)
        if "start" in call.options and "start" not in changes:
            with suppress(ArgumentError, FitError):  # the old start may not suit the new model
                return call.repeat(formula, changes, dropped)
            dropped = [*dropped, "start"]
        return call.repeat(formula, changes, dropped)

    def _superseded(self, changes: Mapping[str, Any]) -> Collection[str]:
        """Return the arguments of the fit's call that some changes make obsolete."""
        return ()

    def _warned(self, warnings: Iterable[NbglmWarning | None] = ()) -> Self:
        """Give a new fit's warnings, and keep them with those that its frame gave already."""
        given = [warning for warning in warnings if warning is not None]
        for warning in given:
            warn(warning)
        vars(self)["_warnings"] = tuple(map(str, (*self._frame.warnings, *given)))
        return self

    @property
    def _rows(self) -> Ints:
        """The positions in the data of the rows that were fitted."""
        return self._frame.rows

    def _reported_rows(self) -> tuple[Ints, Bools | None]:
        # A smoother that was refitted to resampled rows keeps its first frame.
        return self._frame.reported_rows() if self._rows is self._frame.rows else (self._rows, None)

    def _by_row(self, values: Floats | dict[Any, Floats], name: str | None = None) -> Any:
        """Label values for the rows used. Under na_action="exclude", missing rows get NaN."""
        frame, (positions, used) = self._frame, self._reported_rows()
        index = frame.index if positions is frame.rows else frame.data.index[positions]
        return labelled(values, index, used, name)

    def _beside_data(self, columns: Mapping[str, pd.Series], new: Dataset | None) -> pd.DataFrame:
        """Return the `new` rows, or those that were fitted, followed by some columns."""
        data = self._frame.data.take(self._reported_rows()[0]) if new is None else new
        frame = data.to_frame().rename(columns={name: f"{name}_data" for name in columns})
        return frame.assign(**{name: column.to_numpy() for name, column in columns.items()})
