"""Multinomial logistic regression (Agresti 2013, section 8.1)."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.arguments import r_names
from nbglm.core.arrays import Floats
from nbglm.core.likelihood import multinomial
from nbglm.core.likelihood.objective import Objective
from nbglm.display.table import Column, Table
from nbglm.fit.call import read_call
from nbglm.fit.maximised import MaximisedFit, deviance_lines, troubles
from nbglm.formula.design import Encoded
from nbglm.formula.outcomes import code_categories
from nbglm.formula.rows import PerRow
from nbglm.inference.naming import Block
from nbglm.inference.summary import Lines
from nbglm.likelihood import OfCategories, Predictor

_SEPARATION = (
    "The cause is separation: the predictors rule out some category for some rows. Merge the "
    "levels or categories concerned, or drop the term."
)


@r_names(
    Hess="nothing: the Hessian is always kept",
    trace="nothing: the fit prints nothing",
    maxit="nothing: the fit goes on to the maximum",
)
def multinom(
    formula: str,
    data: Any,
    *,
    weights: PerRow = None,
    subset: PerRow = None,
    offset: PerRow = None,
    contrasts: Mapping[str, Any] | None = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
) -> MultinomFit:
    """Model the log odds of each category against the first, as nnet's `multinom` does.

    Parameters
    ----------
    formula : str
        The response is a column of categories, or counts of each as in ``cbind(a, b, c)``. Write
        ``relevel(factor(y), "b")`` for another baseline.
    weights : array or str, optional
        The number of cases that each row stands for.
    offset : array or str, optional
        It is added to the log odds of every category against the first.
    data, subset, contrasts, na_action, env
        As for `glm`.

    Examples
    --------
    >>> from nbglm import datasets, multinom
    >>> multinom("gear ~ mpg", datasets.load("mtcars")).coef.round(2).to_dict()
    {'4:(Intercept)': -9.5, '4:mpg': 0.48, '5:(Intercept)': -7.69, '5:mpg': 0.36}
    """
    frame, call = read_call(multinom, locals())
    response, categories, doubts = code_categories(frame, ordered=False)
    model = MultinomialModel(frame, response, categories)
    return MultinomFit(model, call, [*doubts, *troubles(model, _SEPARATION)])


class MultinomialModel(OfCategories):
    """Its coefficients are those of the second category, then those of the third, and so on."""

    description = "multinomial logit"

    @cached_property
    def objective(self) -> Objective:
        rows, response = self.objective_data()
        return multinomial.objective(rows.X, rows.offset, response)

    @cached_property
    def names(self) -> pd.Index:
        columns = self.frame.design.names
        return pd.Index([f"{each}:{name}" for each in self.categories[1:] for name in columns])

    @property
    def coefficient_blocks(self) -> list[Block]:
        first, *others = self.categories
        blocks = zip(others, np.split(self.plain_columns, len(others)), strict=True)
        return [Block(f"{each} against {first}", columns, f"{each}:") for each, columns in blocks]

    def predictors(self, new: Encoded) -> list[Predictor]:
        blocks = np.split(self.plain_columns, len(self.categories) - 1)
        return [Predictor(self.frame.design, new.X, columns, new.offset) for columns in blocks]

    def mean(self, new: Encoded) -> Floats:
        eta = np.array([predictor.at(self.beta) for predictor in self.predictors(new)])
        return np.exp(multinomial.log_probabilities(eta)).T

    def mean_gradient(self, new: Encoded) -> tuple[Floats, Floats]:
        """∂pₖ/∂ηⱼ = pₖ([k = j] − pⱼ)."""
        p = self.mean(new)
        units = np.eye(p.shape[1])
        return p, self.chain_rule(new, [p * (units[j] - p[:, [j]]) for j in range(1, len(units))])


class MultinomFit(MaximisedFit, model=MultinomialModel):
    """The result of `multinom`."""

    _model: MultinomialModel
    _title = "Multinomial regression"

    def _subtitle(self) -> str:
        return f'logit link, baseline "{self.categories[0]}"'

    def _ratio_name(self) -> str:
        return "Odds ratio"

    @property
    def _anova_df_residual(self) -> float:
        """nnet counts a logit for each row and category but the first."""
        model = self._model
        return model.response.n_used * (len(model.categories) - 1) - model.n_parameters

    def _text(self, table: Table | None) -> Lines:
        def wide(values: Any) -> Table:
            by_term = np.reshape(np.asarray(values), (len(self.categories) - 1, -1)).T
            columns = list(map(Column, self._model.frame.design.names, by_term))
            return Table(columns, self.categories[1:], digits=7)

        errors: Lines = ["", "Std. Errors:", wide(table.columns[1].values)] if table else []
        return ["Coefficients:", wide(self.coef), *errors, *deviance_lines(self)]
