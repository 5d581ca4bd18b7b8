"""The influence of each row, and the collinearity of the columns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import scipy

from nbglm.diagnostics.influence import deletion_sigma
from nbglm.formula.values import logical
from nbglm.statements.showing import Text, table
from nbglm.statements.table import Given, define
from nbglm.statements.values import Array, Rich, kind_of, matrix, record, spell_labels, to_r


def _sigma(fit: Any) -> pd.Series:
    sigma = pd.Series(deletion_sigma(fit._model), fit._model.frame.index)
    return sigma.reindex(fit.hat.index) if len(sigma) < len(fit.hat) else sigma


def _change(fit: Any) -> Array:
    unscaled = (fit.se / np.sqrt(fit.dispersion)).dropna()
    return to_r(fit.dfbetas()[unscaled.index].mul(_sigma(fit), axis=0) * unscaled)


def _covariance_ratio(fit: Any) -> Any:
    shrinkage = _sigma(fit) ** 2 * fit.df_residual / fit.deviance
    return shrinkage ** fit.coef.notna().sum() / (1 - fit.hat)


define("dfbeta", "model", of="lm glm")(lambda call: _change(call.first))
define("covratio", "model", of="lm glm")(lambda call: _covariance_ratio(call.first))


@define("influence lm.influence", "model", of="lm glm")
def _influence(call: Given) -> Any:
    fit, residuals = call.first, call.first.residuals("deviance")
    items = {"hat": fit.hat, "coefficients": _change(fit), "sigma": _sigma(fit)}
    if kind_of(fit) == "lm" or call.name == "lm.influence":
        return record(items | {"wt.res": residuals}, ordered=True)
    more = {"dev.res": residuals, "pear.res": fit.residuals("pearson")}
    return record(items | more, ordered=True)


def _marked(call: Given, frame: pd.DataFrame, marks: Any, title: str) -> Any:
    stars = [", ".join(frame.columns[row]) for row in marks]
    shown = frame.assign(**{"Large": stars}).set_axis(spell_labels(frame.index))
    return table(shown, call.call.label, title=title)


@define("influence.measures", "model", of="lm glm")
def _measures(call: Given) -> Rich:
    fit = call.first
    frame = fit.dfbetas()[fit.coef.dropna().index].rename(columns={"(Intercept)": "1_"})
    k, n = frame.shape[1], fit.nobs
    more = {"dffit": fit.dffits(), "cov.r": _covariance_ratio(fit), "cook.d": fit.cooks_distance()}
    frame = frame.add_prefix("dfb.").assign(**more, hat=fit.hat)
    # The cut-offs of Belsley, Kuh and Welsch (1980), and for Cook's distance the median of F.
    limits = [3 * np.sqrt(k / (n - k)), 3 * k / (n - k), scipy.stats.f.median(k, n - k), 3 * k / n]
    marks = abs(frame.to_numpy() - (frame.columns == "cov.r")) > [1] * k + limits
    items = {"infmat": to_r(frame), "is.inf": to_r(frame).holding(logical(marks))}
    shown = _marked(call, frame, marks, "Measures of influence")
    return Rich(shown, record(items), "infl", (frame, marks))


@define("summary", "object", of="infl")
def _influential(call: Given) -> Rich:
    frame, marks = call.first.subject
    rows = marks.any(axis=1)
    return Rich(_marked(call, frame[rows], marks[rows], "Influential rows"), to_r(frame[rows]))


@define("vif", "mod", of="lm glm")
def _inflation(call: Given) -> Rich:
    shown = call.first.vif()
    frame = shown.to_frame()
    return Rich(shown, to_r(frame["GVIF"] if (frame["Df"] == 1).all() else frame))


@define("vif", "mod", of="vector data.frame")
def _inflation_of_columns(call: Given) -> Any:
    """Faraway's, of a matrix without the intercept."""
    inverse = call.cell.apply("solve", call.cell.apply("cor", call.first))
    return call.cell.apply("diag", inverse)


@define("alias", "object", of="lm glm")
def _aliases(call: Given) -> Any:
    """Each column that has no coefficient, as a sum of the others."""
    X, lost = call.first.model_matrix().dropna(how="all"), call.first.coef.isna().to_numpy()
    if not lost.any():
        return Rich(Text("No column is aliased."))
    sums = np.linalg.lstsq(X.loc[:, ~lost], X.loc[:, lost], rcond=None)[0].T.round(10) + 0
    return record({"Complete": matrix(sums, X.columns[lost], X.columns[~lost])})
