"""Ordinal regression with a cumulative link (McCullagh 1980)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arguments import r_names
from nbglm.core.arrays import Bools, Floats, Ints
from nbglm.core.likelihood import ordinal
from nbglm.core.likelihood.objective import Objective
from nbglm.display.displayed import Result
from nbglm.display.table import NamedVector, Table
from nbglm.errors import ArgumentError, FormulaError, choose
from nbglm.fit.call import read_call
from nbglm.fit.maximised import MaximisedFit, deviance_lines, some_rows, troubles
from nbglm.fit.members import figure
from nbglm.formula.design import Encoded
from nbglm.formula.outcomes import code_categories
from nbglm.formula.rows import PerRow
from nbglm.inference.naming import Block
from nbglm.inference.parallel_slopes import brant_test
from nbglm.inference.summary import Lines
from nbglm.likelihood import OfCategories, Predictor

_SEPARATION = (
    "The cause is separation: the predictors put some rows on one side of a threshold with "
    "certainty. Merge the levels or categories concerned, or drop the term."
)


@r_names(method="link=", Hess="nothing: the Hessian is always kept")
def polr(
    formula: str,
    data: Any,
    *,
    link: str = "logit",
    weights: PerRow = None,
    subset: PerRow = None,
    offset: PerRow = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
) -> PolrFit:
    """Fit link P(Y ≤ k) = ζₖ − x'β to ordered categories, as MASS's `polr` does.

    A positive coefficient moves the response towards the higher categories.

    Parameters
    ----------
    formula : str
        The response is a factor, a few distinct numbers, or counts as in ``cbind(low, mid, high)``.
        Text has no order, so give it one: ``ordered(y, levels = c("low", "mid", "high"))``.
    link : {"logit", "probit", "cloglog", "loglog", "cauchit"}
        "logit", which R calls "logistic", is the proportional-odds model.
    weights : array or str, optional
        The number of cases that each row stands for.
    data, subset, offset, contrasts, na_action, env
        As for `glm`.

    Examples
    --------
    >>> from nbglm import datasets, polr
    >>> fit = polr("gear ~ mpg", datasets.load("mtcars"))
    >>> fit.coef.round(2).to_dict(), fit.thresholds.round(2).to_dict()
    ({'mpg': 0.19}, {'3|4': 3.71, '4|5': 6.01})
    """
    link = choose("link", "logit" if link == "logistic" else link, ordinal.DISTRIBUTIONS)
    frame, call = read_call(polr, locals())
    if not frame.design.intercept:
        raise FormulaError(
            "the thresholds of an ordinal model are its intercepts, and cannot be removed. Take "
            "the - 1 or + 0 out of the formula."
        )
    response, categories, doubts = code_categories(frame, ordered=True)
    model = OrdinalModel(frame, response, categories, link)
    return PolrFit(model, call, [*doubts, *troubles(model, _SEPARATION)])


@dataclass(frozen=True, eq=False)
class OrdinalModel(OfCategories):
    """Its coefficients are the slopes, and then the thresholds."""

    link: str

    usual_interval = "profile"

    @property
    def description(self) -> str:
        return f"cumulative {self.link}"

    @property
    def n_slopes(self) -> int:
        return len(self.frame.design.names) - 1

    @property
    def cells(self) -> Bools:
        """The rows and categories that have cases. The objective has a row for each pair."""
        return (self.response.y > 0) & (self.response.weights > 0)[:, None]

    @property
    def objective_rows(self) -> Ints:
        return np.flatnonzero(self.cells) // len(self.categories)

    @cached_property
    def objective(self) -> Objective:
        rows, response = self.objective_data()
        shares = self.response.y[self.cells]
        codes = np.flatnonzero(self.cells) % len(self.categories)
        weights = response.weights if shares.min() == 1 else response.weights * shares
        return ordinal.objective(self.link, rows.X, rows.offset, codes, weights)

    @cached_property
    def names(self) -> pd.Index:
        return pd.Index([*self.frame.design.names[1:], *map("|".join, pairwise(self.categories))])

    @property
    def coefficient_blocks(self) -> list[Block]:
        return [Block("Thresholds", self.plain_columns[self.n_slopes :])]

    def predictors(self, new: Encoded) -> list[Predictor]:
        slopes = np.arange(self.n_slopes)
        return [Predictor(self.frame.design, new.X.take_columns(slopes + 1), slopes, new.offset)]

    def _probabilities(self, new: Encoded) -> tuple[Floats, Floats]:
        eta = self.predictors(new)[0].at(self.beta)
        return ordinal.probabilities(self.link, self.beta[self.n_slopes :], eta)

    def mean(self, new: Encoded) -> Floats:
        return self._probabilities(new)[0]

    def mean_gradient(self, new: Encoded) -> tuple[Floats, Floats]:
        """Raising a threshold moves its density from the category above to the one below."""
        p, density = self._probabilities(new)
        by_threshold = -np.diff(np.eye(p.shape[1])) * density[:, None]
        gradient = self.chain_rule(new, [-by_threshold.sum(axis=2)])
        gradient[:, :, self.n_slopes :] = by_threshold
        return p, gradient


class PolrFit(MaximisedFit, model=OrdinalModel):
    """The result of `polr`. `tidy` and `vcov` have the slopes and then the thresholds."""

    _model: OrdinalModel
    _title = "Ordinal regression"

    link: str = figure("link", "The name of the link function.")

    @property
    def thresholds(self) -> pd.Series:
        """The cut-points ζ between neighbouring categories, which R calls `zeta`."""
        model = self._model
        return pd.Series(model.beta.copy(), model.names, name="estimate").iloc[model.n_slopes :]

    def proportional_odds_test(self) -> Result:
        """Test that each term has the same slopes at every threshold, by Brant's (1990) method.

        A small p-value says that it does not; `multinom` makes no such assumption.

        Examples
        --------
        >>> from nbglm import datasets, polr
        >>> fit = polr("Sat ~ Infl + Type + Cont", datasets.load("housing"), weights="Freq")
        >>> fit.proportional_odds_test().to_frame()["Df"].to_dict()
        {'Omnibus': 6, 'Infl': 2, 'Type': 3, 'Cont': 1}
        """
        return brant_test(self._model, self.link, self._warnings)

    def _dtype(self) -> pd.CategoricalDtype:
        return pd.CategoricalDtype(self.categories, ordered=True)

    def _subtitle(self) -> str:
        return "proportional odds" if self.link == "logit" else f"cumulative {self.link} link"

    def _notes(self) -> list[str]:
        return [
            f"{self.link} P(Y ≤ k) is a threshold minus the terms, so a positive coefficient moves "
            f'{self._model.frame.response_label} towards "{self.categories[-1]}".'
        ]

    def _ratio_name(self) -> str:
        if self.link != "logit":
            raise ArgumentError(
                f"With the {self.link} link, the exponential of a coefficient is not a ratio of "
                'odds. Use confint() for the coefficients, or refit with link="logit".'
            )
        return "Odds ratio"

    def _text(self, table: Table | None) -> Lines:
        count, names = self._model.n_slopes, list(self._model.names)
        slopes: Table | NamedVector = NamedVector(names[:count], self.coef, digits=7)
        cuts: Table | NamedVector = NamedVector(names[count:], self.thresholds, digits=7)
        if table:
            headings = zip(table.columns, ["Value", "Std. Error", "t value"], strict=False)
            columns = [replace(column, name=name, kind="number") for column, name in headings]
            slopes = some_rows(replace(table, columns=columns), slice(count), names[:count])
            columns = [replace(column, decimals=4) for column in columns]
            cuts = some_rows(replace(table, columns=columns), slice(count, None), names[count:])
        first: Lines = ["Coefficients:", slopes] if count else ["No coefficients"]
        return [*first, "", "Intercepts:", cuts, *deviance_lines(self)]
