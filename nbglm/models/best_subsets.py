"""The best linear model of each size."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbglm._limits import check_limit
from nbglm.core import subsets
from nbglm.core.arguments import whole_number
from nbglm.core.arrays import Ints
from nbglm.core.irls import fit_linear
from nbglm.display.chart import Axis, Chart, ChartGrid, Layer, Line, Points
from nbglm.display.displayed import Displayed, Plotted
from nbglm.display.report import Fact, Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, DataError, choose
from nbglm.formula.data import snapshot
from nbglm.formula.design import Design, Encoded
from nbglm.formula.syntax import quote_name
from nbglm.formula.wording import listing
from nbglm.inference import influence
from nbglm.inference.hypothesis import chosen_columns
from nbglm.inference.model import Model
from nbglm.models.fits.selectable import refit_terms
from nbglm.models.lm import LinearFit, lm
from nbglm.models.parts.call import PerRow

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
_MOST_OF_A_SIZE = 500
_DECIMALS = {"r_squared": 3, "adj_r_squared": 3, "cp": 2, "aic": 2, "bic": 2}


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
    env: Mapping[str, Any] | None = None,
) -> BestSubsets:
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
    data, weights, subset, offset, contrasts, env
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
    options: dict[str, Any] = {
        "weights": weights,
        "subset": subset,
        "offset": offset,
        "contrasts": contrasts,
        "env": env,
    }
    full = lm(formula, data, **options)
    model = full._model
    first, names = int(model.frame.design.intercept), model.frame.design.names
    forced = np.isin(np.arange(len(names)), chosen_columns(model, names, keep))[first:]
    _check_candidates(model, int((~forced).sum()))
    sizes = range(max(int(forced.sum()), 1), min(max_size or len(forced), len(forced)) + 1)
    if not sizes:
        raise ArgumentError(f"keep names {forced.sum()} columns, so max_size cannot be {max_size}.")
    solution = model.estimate.solution
    R, effects = solution.R[first:, first:], solution.effects[first:]
    found = subsets.best_subsets(R, effects, sizes, forced, n_best)
    return BestSubsets(full, [np.add(columns, first) for columns in found])


def _check_candidates(model: Model, count: int) -> None:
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
        aliased = listing(model.aliased_names)
        raise DataError(
            f"The search needs independent columns, but the others determine {aliased}. Drop the "
            "redundant terms."
        )


class _ColumnsFit(LinearFit):
    """A fit to some columns of a larger model's matrix, which predicts from that model's data."""

    _source: Design
    _places: Mapping[str, int]

    def __init__(self, fit: LinearFit, source: Design, places: Mapping[str, int]) -> None:
        vars(self).update(vars(fit), _source=source, _places=places)

    def _encode(self, new: Any, offset: PerRow) -> Encoded:
        new = snapshot(new)
        if all(name in new for name in self._places):
            return super()._encode(new, offset)
        encoded = self._source.encode(new, offset=offset)
        columns = [0] * self._source.intercept + list(self._places.values())
        return replace(encoded, X=encoded.X.take_columns(columns))


class BestSubsets(Plotted):
    """The best subsets, as a table. `plot()` draws the criteria against the size.

    `to_frame()` is indexed by size, and has `rss`, `r_squared`, `adj_r_squared`, `cp`, `aic`,
    `bic`, `press` and `predictors`.
    """

    def __init__(self, full: LinearFit, found: Sequence[Ints]) -> None:
        self._full, self._found = full, tuple(found)
        index = pd.Index([len(columns) for columns in found], name="size")
        self._scores = pd.DataFrame([self._score(columns) for columns in found], index)

    def choose(self, by: str | int = "bic") -> LinearFit:
        """Fit the subset that a criterion prefers, or the best one of a size.

        A subset that takes part of a term is fitted to the columns of the model matrix, under
        their own names.

        Parameters
        ----------
        by : {"bic", "aic", "cp", "adj_r_squared", "press"} or int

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
        frame, columns = self._full._model.frame, self._with_intercept(self._found[row])
        design, names = frame.design, [frame.design.names[j] for j in columns]
        numbers = np.unique(design.assign[self._found[row]])
        terms = frame.terms.with_terms(design.terms[number - 1] for number in numbers)
        if list(frame.with_terms(terms).design.names) == names:
            return refit_terms(self._full, terms)
        names = [name.replace("`", "") for name in names[design.intercept :]]
        data = pd.DataFrame(frame.X.take_columns(self._found[row]).to_array(), frame.index, names)
        data[frame.response_label] = self._full._model.response.y
        right = " + ".join(map(quote_name, names)) + ("" if design.intercept else " - 1")
        formula = f"{quote_name(frame.response_label)} ~ {right}"
        fit = lm(formula, data, weights=frame.weights, offset=frame.offset)
        return _ColumnsFit(fit, design, dict(zip(names, self._found[row].tolist(), strict=True)))

    def _with_intercept(self, columns: Ints) -> Ints:
        return np.append(0, columns) if self._full._model.frame.design.intercept else columns

    def _score(self, columns: Ints) -> dict[str, float]:
        full = self._full._model
        problem = full.problem.with_columns(self._with_intercept(columns))
        model = replace(full, problem=problem, estimate=fit_linear(problem))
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
        names, sizes = self._full._model.frame.design.names, self._scores.index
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
            code=self._full.formula,
            tables=[Table(columns, sizes, stub="Size", highlight=stressed)],
            facts=[
                Fact(f"Best by {_HEADINGS[k]}", f"size {sizes[row]}") for k, row in winners.items()
            ],
            notes=["The row with the lowest BIC is highlighted; choose() fits it."],
            warnings=self._full._warnings,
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
