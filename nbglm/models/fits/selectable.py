"""A fit's methods that add and drop terms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd

from nbglm.display.displayed import Displayed
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.formula.parser import parse_expression
from nbglm.formula.syntax import Name, names_in
from nbglm.formula.terms import Terms
from nbglm.formula.values import is_missing
from nbglm.inference.result import Result
from nbglm.inference.single_terms import add_each, criterion_notes, read_criterion
from nbglm.inference.stepwise import Search, Stage, walk
from nbglm.inference.submodels import unfinished
from nbglm.models.fits.fit import Fit
from nbglm.models.parts.r_habits import r_names

F = TypeVar("F", bound=Fit)


def refit_terms(fit: F, terms: Terms) -> F:
    """Repeat a fit's call with other terms, on the same rows."""
    call, frame = fit._call, fit._model.frame
    changes: dict[str, Any] = {"start": None} if "start" in call.options else {}
    if contrasts := call.options.get("contrasts"):
        used = {node.label for term in terms.terms for node in term.variables}
        changes["contrasts"] = {key: c for key, c in contrasts.items() if _label(key) in used}
    refitted = call.repeat(terms.formula, changes)
    if len(refitted._model.frame.rows) == len(frame.rows):
        return refitted
    # Rows that a dropped variable had kept out must stay out; by a condition if one will do,
    # since that can follow new data.
    data, given = frame.data, call.options.get("subset")
    names = dict.fromkeys(name for node in frame.terms.variables for name in names_in(node))
    gappy = [name for name in names if name in data and is_missing(data.column(name)).any()]
    conditions = [f"!is.na({Name(name).label})" for name in gappy]
    if conditions and isinstance(given, str | None):
        conditions += [f"({Name(given).label if given in data else given})"] if given else []
        refitted = call.repeat(terms.formula, {**changes, "subset": " & ".join(conditions)})
        if np.array_equal(refitted._model.frame.rows, frame.rows):
            return refitted
    picked = np.zeros(len(frame.data), dtype=bool)
    picked[frame.rows] = True
    subset = picked if np.array_equal(np.flatnonzero(picked), frame.rows) else frame.rows
    return call.repeat(terms.formula, {**changes, "subset": subset})


def _label(key: object) -> str:
    return (parse_expression(str(key)) if "(" in str(key) else Name(str(key))).label


class Steps(Displayed, Generic[F]):
    """The path of a stepwise search. `to_frame()` has the columns of R's ``step(...)$anova``."""

    def __init__(
        self, start: F, path: Sequence[Stage], name: str, direction: str, warnings: Sequence[str]
    ) -> None:
        self._fit = refit_terms(start, path[-1].terms) if len(path) > 1 else start
        self._path, self._name, self._direction = tuple(path), name, direction
        self._warnings = (*warnings, *self._fit._warnings)

    @property
    def fit(self) -> F:
        """The model that was chosen, fitted to the same rows as the first."""
        return self._fit

    if not TYPE_CHECKING:  # which would take any name for an attribute

        def __getattr__(self, name: str) -> Any:
            raise AttributeError(f'A search has no "{name}". The model that it chose is its .fit.')

    def _describe(self) -> Report:
        path, model = self._path, self._fit._model
        df = np.array([stage.df_residual for stage in path])
        deviances = np.array([stage.deviance for stage in path])
        headings = ("Sum of Sq", "RSS") if model.is_lm else (None, None)
        columns = [
            Column("Step", [stage.change or "<start>" for stage in path], "text"),
            Column("Df", np.diff(df, prepend=np.nan), "count"),
            Column(
                "Deviance", abs(np.diff(deviances, prepend=np.nan)), heading=headings[0], digits=3
            ),
            Column("Resid. Df", df, "count"),
            Column("Resid. Dev", deviances, heading=headings[1]),
            Column(self._name, [stage.criterion for stage in path], decimals=2),
        ]
        notes = criterion_notes(model, self._name)
        if len(path) > 1:
            notes.append("The chosen model's p-values take no account of the search.")
        else:
            notes.append(f"No move lowered {self._name}, so the model stays as it was.")
        direction = "in both directions" if self._direction == "both" else self._direction
        return Report(
            "Stepwise selection",
            subtitle=f"{direction}, by {self._name}",
            code=[f"Start:  {path[0].terms.formula}", f"Chosen: {path[-1].terms.formula}"],
            tables=[Table(columns, pd.RangeIndex(len(path)), digits=5, missing="")],
            notes=notes,
            warnings=self._warnings,
        )


S = TypeVar("S", bound="Selectable")


class Selectable(Fit):
    """A fit whose terms can be added and dropped."""

    def add1(
        self,
        scope: str | Sequence[str] | None = None,
        *,
        test: str | None = None,
        criterion: str | float = "aic",
    ) -> Result:
        """Tabulate the fit with each of some other terms in turn, as R's `add1` does.

        Parameters
        ----------
        scope : str or list of str, optional
            A formula or list of terms, in which a dot stands for the model's own. An interaction
            waits for the terms inside it. The default is ``"~ .^2"``, the two-way interactions.
        test, criterion
            As for `drop1`.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> fit = lm("mpg ~ wt", datasets.load("mtcars"))
        >>> fit.add1("~ . + hp + am").to_frame()["AIC"].round(2).to_dict()
        {'<none>': 73.22, 'hp': 63.84, 'am': 75.22}
        """
        return add_each(self._model, scope, test, criterion, self._warnings)

    @r_names(k='criterion="bic", or criterion=k', trace="nothing: the result is the path")
    def step(
        self: S,
        scope: str | Sequence[str] | Mapping[str, str] | None = None,
        *,
        direction: str | None = None,
        criterion: str | float = "aic",
    ) -> Steps[S]:
        """Add or drop the best term until no move lowers the criterion, as R's `step` does.

        No term is dropped from inside an interaction, and every model uses the same rows.

        Parameters
        ----------
        scope : str, list of str or dict, optional
            The largest model, as a formula in which a dot stands for the present terms. A dict
            gives "upper" and "lower", the terms that must stay.
        direction : {"both", "backward", "forward"}, optional
            As in R, "backward" if there is no scope and "both" if there is one.
        criterion : {"aic", "bic"} or number
            A number is the penalty for each coefficient, R's `k`.

        Returns
        -------
        The table of the path. Its `fit` is the chosen model.

        Examples
        --------
        >>> from nbglm import datasets, lm
        >>> lm("mpg ~ wt + hp + disp + drat", datasets.load("mtcars")).step().fit.formula
        'mpg ~ wt + hp'
        """
        name, penalty = read_criterion(self._model, criterion)
        search = Search.of(self._model, scope, direction, penalty)
        path, failures = walk(self._model, search)
        return Steps(self, path, name, search.direction, unfinished(failures))
