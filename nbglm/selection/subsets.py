"""The best subsets of each size, with the criteria that choose among them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from nbglm.contract import Parametric
from nbglm.core.arrays import Bools, Ints
from nbglm.diagnostics import influence
from nbglm.display.chart import Axis, Chart, ChartGrid, Layer, Line, Points
from nbglm.display.displayed import Displayed, Plotted
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, DataError, choose
from nbglm.linear import GeneralizedLinear

F = TypeVar("F")

_HEADINGS = {
    "rss": "RSS",
    "r_squared": "R²",
    "adj_r_squared": "Adjusted R²",
    "cp": "Cp",
    "aic": "AIC",
    "bic": "BIC",
    "press": "PRESS",
}
_CRITERIA = ("adj_r_squared", "cp", "aic", "bic", "press")
_DECIMALS = {"r_squared": 3, "adj_r_squared": 3, "cp": 2, "aic": 2, "bic": 2}


class BestSubsets(Plotted, Generic[F]):
    """The best subsets, as a table. `plot()` draws the criteria against the size.

    `to_frame()` is indexed by size, and has `rss`, `r_squared`, `adj_r_squared`, `cp`, `aic`,
    `bic`, `press` and `predictors`.
    """

    def __init__(
        self,
        full: Parametric,
        found: Sequence[Ints],
        formula: str,
        warnings: Sequence[str],
        fit: Callable[[Ints], F],
    ) -> None:
        """`fit` makes the user's fit to some columns of the `full` model."""
        self._full, self._found, self._fit = full, tuple(found), fit
        self._formula, self._warnings = formula, warnings
        index = pd.Index([len(columns) for columns in found], name="size")
        self._scores = pd.DataFrame([self._score(columns) for columns in found], index)

    def choose(self, by: str | int = "bic") -> F:
        """Fit the subset that a criterion prefers, or the best one of a size.

        A subset that takes part of a term is fitted to the columns of the model matrix, under
        their own names.

        Parameters
        ----------
        by : {"bic", "aic", "cp", "adj_r_squared", "press"} or int
            The criterion, or the number of predictors.

        Examples
        --------
        >>> from nbglm import best_subsets, datasets
        >>> best_subsets("mpg ~ wt + hp + qsec", datasets.load("mtcars")).choose(2).formula
        'mpg ~ wt + hp'
        """
        sizes = self._scores.index
        if isinstance(by, str):
            row = self._winner(choose("by", by, _CRITERIA))
            if row is None:
                raise DataError(f"No subset has a finite {by}. Choose by another criterion.")
        elif by in sizes:
            row = int(np.argmax(sizes == by))
        else:
            raise ArgumentError(f"The sizes run from {sizes[0]} to {sizes[-1]}, and by is {by!r}.")
        return self._fit(self._with_intercept(self._found[row]))

    def _with_intercept(self, columns: Ints) -> Ints:
        return np.append(0, columns) if self._full.frame.design.intercept else columns

    def _score(self, columns: Ints) -> dict[str, float]:
        full = self._full
        problem = full.problem.with_columns(self._with_intercept(columns))
        model = GeneralizedLinear(full.frame, problem, full.solve(problem))
        rss, p, n = model.estimate.deviance, model.df, model.n
        with np.errstate(all="ignore"):
            unexplained = np.divide(rss, full.null_deviance)
            scaled = np.divide(rss, full.dispersion)
        return {
            "rss": rss,
            "r_squared": 1 - unexplained,
            "adj_r_squared": 1 - unexplained * full.df_null / (n - p),
            "cp": scaled + 2 * p - n,
            "aic": -2 * model.loglik + 2 * (p + 1),
            "bic": -2 * model.loglik + math.log(n) * (p + 1),
            "press": influence.press(model),
        }

    def _winner(self, criterion: str) -> int | None:
        values = self._scores[criterion].to_numpy() * (-1 if criterion == "adj_r_squared" else 1)
        return None if np.isnan(values).all() else int(np.nanargmin(values))

    def _describe(self) -> Report:
        names, sizes = self._full.frame.design.names, self._scores.index
        columns = [
            Column(name, self._scores[name], heading=heading, decimals=_DECIMALS.get(name))
            for name, heading in _HEADINGS.items()
        ]
        members = [", ".join(names[j] for j in found) for found in self._found]
        columns.append(Column("predictors", members, "text", heading="Predictors"))
        winners = {name: row for name in _CRITERIA if (row := self._winner(name)) is not None}
        stressed = [winners["bic"]] if "bic" in winners else []
        return Report(
            "Best subsets",
            code=self._formula,
            tables=[Table(columns, sizes, stub="Size", highlight=stressed)],
            facts=[
                Fact(f"Best by {_HEADINGS[k]}", f"size {sizes[row]}") for k, row in winners.items()
            ],
            notes=["The row with the lowest BIC is highlighted; choose() fits it."],
            warnings=self._warnings,
        )

    def _chart(self) -> ChartGrid:
        sizes = self._scores.index.to_numpy()
        is_best = ~self._scores.index.duplicated()
        charts = []
        for name in ("rss", *_CRITERIA):
            values = self._scores[name].to_numpy()
            layers: list[Layer] = [
                Line(sizes[is_best], values[is_best], width=0.6),
                Points(sizes[~is_best], values[~is_best], size=0.7),
                Points(sizes[is_best], values[is_best], color="fit", size=0.8),
            ]
            subtitle = "falls with every predictor"
            if name in _CRITERIA and (row := self._winner(name)) is not None:
                layers.append(
                    Points(sizes[[row]], values[[row]], color="alert", shape="diamond", size=1.3)
                )
                subtitle = f"best at {sizes[row]}"
            elif name in _CRITERIA:
                subtitle = "not defined"
            x = Axis("Predictors", integer=True)
            charts.append(Chart(layers, x=x, y=_HEADINGS[name], subtitle=subtitle))
        return ChartGrid(charts, title="Best subsets")

    _repr_html_ = Displayed._repr_html_


def membership(search: BestSubsets[F]) -> Bools:
    """Return which of the full model's columns each subset has, a row for each."""
    columns = np.arange(len(search._full.names))
    return np.array([np.isin(columns, search._with_intercept(each)) for each in search._found])
