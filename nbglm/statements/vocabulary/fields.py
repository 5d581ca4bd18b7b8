"""The items of R's fits and of their summaries, which `$` picks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from nbglm.errors import FormulaError
from nbglm.formula.parser import parse_formula
from nbglm.formula.values import Factor, is_logical
from nbglm.formula.values import kind_of as holds
from nbglm.statements.showing import Text
from nbglm.statements.table import Given, define
from nbglm.statements.values import (
    Array,
    Record,
    Rich,
    data_of,
    kind_of,
    matrix,
    record,
    to_r,
    vector,
)
from nbglm.statements.vocabulary.models import ORIGINS, is_aov

Getter = Callable[[Any], Any]
Items = dict[str, Any]  # our attribute, or a function of the fit, for each of R's names
# The path that led step() to a fit.
STEPS: WeakKeyDictionary[Any, Rich] = WeakKeyDictionary()


def is_negative_binomial(fit: Any) -> bool:
    return kind_of(fit) == "glm" and fit._model.family.estimates_theta


def by_category(fit: Any, flat: pd.Series) -> Any:
    """Multinomial coefficients as nnet has them: a row for each category but the first."""
    others = list(map(str, fit.categories))[1:]
    columns = [name[len(others[0]) + 1 :] for name in flat.index[: len(flat) // len(others)]]
    if len(others) == 1:
        return vector(flat.to_numpy(), columns)
    return matrix(flat.to_numpy().reshape(len(others), -1), others, columns)


def probabilities(fit: Any) -> Array:
    """The fitted probabilities. Of two categories, nnet keeps only the second's."""
    is_binary = kind_of(fit) == "multinom" and len(fit.categories) == 2
    return to_r(fit.fitted.dropna().iloc[:, int(is_binary) :])


def of_part(values: Any, part: str) -> Any:
    """The rows for the count part or the zero part of a model, under their own names."""
    rows = values[values.index.str.startswith(f"{part}_")]
    return rows.set_axis(rows.index.str.removeprefix(f"{part}_"))


def coefficients(fit: Any) -> Any:
    if is_aov(fit):
        return fit.coef.dropna()
    return by_category(fit, fit.coef) if kind_of(fit) == "multinom" else fit.coef


def prior_weights(fit: Any) -> pd.Series:
    return pd.Series(fit._model.response.weights, fit._model.frame.index)


def _given_weights(fit: Any) -> Any:
    return None if fit._model.frame.weights is None else fit._model.response.weights


def _working_weights(fit: Any) -> pd.Series:
    """Those of the last step, which R keeps."""
    return pd.Series(fit._model.estimate.weights, fit._model.frame.index)


def _theta_error(fit: Any) -> float | None:
    return fit.theta_se if is_negative_binomial(fit) else None


def rank(fit: Any) -> int:
    return int(fit.coef.notna().sum())


def _model_frame(fit: Any) -> pd.DataFrame:
    frame = fit._model.frame
    labels = [node.label for node in frame.terms.variables]
    columns = {}
    for label in dict.fromkeys([frame.response_label, *labels]):
        value = frame.evaluate(label)
        if not isinstance(value, Factor) and value.ndim > 1:
            raise FormulaError(f"{label} is a matrix, which cannot be a column here.")
        is_factor = isinstance(value, Factor)
        columns[label] = (
            pd.Categorical.from_codes(value.codes, value.levels) if is_factor else value
        )
    return pd.DataFrame(columns, frame.index)


def _levels(fit: Any) -> Record:
    columns = _model_frame(fit).iloc[:, 1:].select_dtypes("category")
    return record({str(k): list(x.cat.categories) for k, x in columns.items()}, ordered=True)


def group_counts(fit: Any) -> Array:
    return vector([len(fit.ranef[key]) for key in fit.ranef], list(fit.ranef))


def variance_components(fit: Any) -> Rich:
    """Each grouping's covariance matrix can be picked by name, if one term has them all."""
    shown = fit.variance_components()
    rows, items = shown.to_frame().fillna(""), {}
    for key in fit.ranef:
        names, own = fit.ranef[key].columns, rows[rows["group"] == key]
        if len(own) == len(names) * (len(names) + 1) // 2:
            V = pd.DataFrame(0.0, names, names)
            for a, b, value in own[["var1", "var2", "var_cov"]].to_numpy():
                V.loc[a, b or a] = V.loc[b or a, a] = value
            items[key] = to_r(V)
    return Rich(shown, record(items), "VarCorr")


def distinct_x(fit: Any) -> Any:
    return np.unique(fit._model.frame.evaluate(fit._model.frame.terms.labels[0]))


def family_of(fit: Any) -> Record:
    if fit.theta is not None or fit.family == "quasi":
        raise FormulaError("this family has parameters. Write it out, or use fit$theta for θ.")
    return record({"family": str(fit.family), "link": str(fit.link)})


def origin(fit: Any) -> Rich:
    return Rich(Text(ORIGINS[fit].label if fit in ORIGINS else str(fit._call)))


def unpadded(get: Getter) -> Getter:
    """A fit's own items are not padded by na.exclude."""
    return lambda fit: get(fit).dropna()


_LINEAR: Items = {
    "coefficients": "coef",
    "residuals": unpadded(lambda fit: fit.residuals("working")),
    "fitted.values": unpadded(lambda fit: fit.fitted),
    "rank": rank,
    "df.residual": "df_residual",
    "model": _model_frame,
    "call": origin,
    "assign": lambda fit: fit._model.frame.design.assign,
    "xlevels": _levels,
    "offset": lambda fit: fit._model.frame.offset,
    "x": lambda fit: to_r(fit.model_matrix()),
    "y": lambda fit: pd.Series(fit._model.response.y, fit._model.frame.index),
}
GLM: Items = _LINEAR | {
    "linear.predictors": unpadded(lambda fit: fit.linear_predictor),
    "deviance": "deviance",
    "aic": "aic",
    "null.deviance": "null_deviance",
    "df.null": "df_null",
    "prior.weights": prior_weights,
    "converged": "converged",
    "family": family_of,
    "data": data_of,
    "formula": lambda fit: parse_formula(fit.formula),
}
_ADDITIVE = {
    key: get
    for key, get in GLM.items()
    if key not in ("rank", "x", "model", "assign", "xlevels", "offset", "data")
}
THETA: Items = {
    "theta": "theta",
    "SE.theta": _theta_error,
    "twologlik": lambda fit: 2 * fit.loglik,
}
_LIKELIHOOD: Items = {
    "coefficients": coefficients,
    "fitted.values": probabilities,
    "deviance": "deviance",
    "edf": lambda fit: len(fit.vcov),
    "lev": lambda fit: list(map(str, fit.categories)),
}
FIELDS: dict[str, Items] = {
    "lm": _LINEAR | {"weights": _given_weights},
    "glm": GLM | {"iter": "iterations", "weights": _working_weights} | THETA,
    "rlm": {key: _LINEAR[key] for key in ("coefficients", "residuals", "fitted.values")}
    | {"w": lambda fit: fit.robustness.dropna().to_numpy(), "s": "sigma"},
    "gam": _ADDITIVE
    | {
        "edf": lambda fit: pd.Series(fit._model.penalised.edf, fit.coef.index),
        "Vp": lambda fit: fit.vcov.to_numpy(),
    }
    | {"sp": "sp", "gcv.ubre": "score", "sig2": "dispersion", "scale": "dispersion"},
    "Gam": _ADDITIVE,
    "multinom": _LIKELIHOOD | {"AIC": "aic"},
    "polr": _LIKELIHOOD | {"zeta": "thresholds", "df.residual": "df_residual"},
    "zeros": {
        "coefficients": lambda fit: record(
            {part: of_part(fit.coef, part) for part in ("count", "zero")}, ordered=True
        ),
        "fitted.values": _LINEAR["fitted.values"],
        "loglik": "loglik",
        "n": "nobs",
        "df.residual": "df_residual",
        "theta": "theta",
    },
    "loess": {
        "fitted": _LINEAR["fitted.values"],
        "residuals": unpadded(lambda fit: fit.residuals()),
        "enp": "enp",
        "s": "sigma",
        "n": "nobs",
        "trace.hat": "df",
    },
    "smooth.spline": {
        "x": distinct_x,
        "y": lambda fit: fit.predict(distinct_x(fit)).to_numpy(),
        "df": "df",
        "lambda": "lam",
        "spar": "spar",
        "cv.crit": "score",
    },
}


def picked(fit: Any, table: Items) -> Record:
    return record(
        {
            name: partial(getattr, fit, get) if isinstance(get, str) else partial(get, fit)
            for name, get in table.items()
        }
    )


def of_fit(fit: Any) -> Record:
    if kind_of(fit) not in FIELDS:
        raise FormulaError("this kind of fit has no items to pick. Use a function such as coef().")
    path: Items = {"anova": _path} if fit in STEPS else {}
    return picked(fit, FIELDS[kind_of(fit)] | path)


def _path(fit: Any) -> Rich:
    return STEPS[fit]


define("names", "x", of="fit")(lambda call: list(of_fit(call.first).names))


define("attributes", "x", of="fit")(
    lambda call: record({name: call.cell.apply(name, call.first) for name in ("names", "class")})
)

_CLASSES = {"glm": "glm lm", "rlm": "rlm lm", "gam": "gam glm lm", "Gam": "Gam glm lm"}
_CLASSES |= {"multinom": "multinom nnet", "lmer": "lmerMod", "glmer": "glmerMod"}
_CLASSES |= {kind: kind for kind in ("lm", "polr", "loess", "data.frame", "list", "formula")}
_CLASSES |= {"numbers": "numeric", "text": "character", "categories": "factor"}


@define("class", "x")
def _class(call: Given) -> list[str]:
    x, kind = call.first, kind_of(call.first)
    if isinstance(x, Array) and x.shape:
        return ["table"] if x.is_table else ["matrix", "array"][len(x.shape) != 2 :]
    if isinstance(x, Array):
        name = "logical" if is_logical(x.data) else _CLASSES.get(holds(x.data), "Date")
        return ["ordered"] * getattr(x.data, "ordered", False) + [name]
    if kind not in _CLASSES:
        raise FormulaError("class() takes data or a fit here. In Python, use type().")
    first = ["aov"] * (kind == "lm" and is_aov(x)) + ["negbin"] * is_negative_binomial(x)
    return first + _CLASSES[kind].split()
