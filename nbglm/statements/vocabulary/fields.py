"""The items of R's fits and of their summaries, which `$` picks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import scipy

from nbglm.display.displayed import Result
from nbglm.display.report import Fact, as_report
from nbglm.display.table import frame_table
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
    to_notebook,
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


def _rank(fit: Any) -> int:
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


def _criteria(fit: Any) -> Array:
    if fit._model.reml:
        return vector(fit.deviance, ["REML"])
    values = [fit.aic, fit.bic, fit.loglik, -2 * fit.loglik, fit.df_residual]
    return vector(values, ["AIC", "BIC", "logLik", "deviance", "df.resid"])


def distinct_x(fit: Any) -> Any:
    return np.unique(fit._model.frame.evaluate(fit._model.frame.terms.labels[0]))


def family_of(fit: Any) -> Record:
    if fit.theta is not None or fit.family == "quasi":
        raise FormulaError("this family has parameters. Write it out, or use fit$theta for θ.")
    return record({"family": str(fit.family), "link": str(fit.link)})


def _origin(fit: Any) -> Rich:
    return Rich(Text(ORIGINS[fit].label if fit in ORIGINS else str(fit._call)))


def _rows(get: Getter) -> Getter:
    """A fit's own items are not padded by na.exclude."""
    return lambda fit: get(fit).dropna()


_LINEAR: Items = {
    "coefficients": "coef",
    "residuals": _rows(lambda fit: fit.residuals("working")),
    "fitted.values": _rows(lambda fit: fit.fitted),
    "rank": _rank,
    "df.residual": "df_residual",
    "model": _model_frame,
    "call": _origin,
    "assign": lambda fit: fit._model.frame.design.assign,
    "xlevels": _levels,
    "offset": lambda fit: fit._model.frame.offset,
    "x": lambda fit: to_r(fit.model_matrix()),
    "y": lambda fit: pd.Series(fit._model.response.y, fit._model.frame.index),
}
_GLM: Items = _LINEAR | {
    "linear.predictors": _rows(lambda fit: fit.linear_predictor),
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
    for key, get in _GLM.items()
    if key not in ("rank", "x", "model", "assign", "xlevels", "offset", "data")
}
_THETA: Items = {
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
    "glm": _GLM | {"iter": "iterations", "weights": _working_weights} | _THETA,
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
        "residuals": _rows(lambda fit: fit.residuals()),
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


def _items(fit: Any, table: Items) -> Record:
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
    return _items(fit, FIELDS[kind_of(fit)] | path)


def _path(fit: Any) -> Rich:
    return STEPS[fit]


def _unscaled(fit: Any) -> Array:
    kept = fit.coef.notna()
    return to_r(fit.vcov.loc[kept, kept] / fit.dispersion)


def _f_statistic(fit: Any) -> Array:
    df = fit.df_null - fit.df_residual
    value = (fit.null_deviance - fit.deviance) / df / fit.dispersion
    return vector([value, df, fit.df_residual], ["value", "numdf", "dendf"])


def _degrees(fit: Any) -> list[float]:
    return [_rank(fit), fit.df_residual, len(fit.coef)]


def _smooths(fit: Any) -> Array:
    smooths = fit.tidy().set_index("term")[["edf", "ref_df", "statistic", "p_value"]]
    statistic = "F" if "t value" in fit.summary().to_frame() else "Chi.sq"
    return to_r(smooths.set_axis(["edf", "Ref.df", statistic, "p-value"], axis=1))


def _table(fit: Any, count: int = 5, first: str = "Estimate") -> Array:
    """The first columns of the coefficients' table, under R's names for them."""
    frame = fit.summary().to_frame().dropna(how="all")
    frame = frame.drop(columns="df", errors="ignore") if count == 3 else frame
    frame = frame.iloc[:, :count].rename(columns={"Estimate": first})
    return to_r(frame.rename(columns={"z value": "t value"}) if first == "Value" else frame)


def _parts(fit: Any) -> Record:
    frame = fit.summary().to_frame()
    parts = {part: of_part(frame, part) for part in ("count", "zero")}
    if fit.theta is not None:
        estimate, error = np.log(fit.theta), fit.theta_se / fit.theta
        tail = 2 * scipy.stats.norm.sf(abs(estimate / error))
        parts["count"].loc["Log(theta)"] = [estimate, error, estimate / error, tail]
    return record({part: to_r(rows) for part, rows in parts.items()}, ordered=True)


_DEVIANCES: Items = {
    key: _GLM[key] for key in ("deviance", "aic", "df.residual", "null.deviance", "df.null")
}
_MIXED: Items = {
    "call": _origin,
    "vcov": lambda fit: to_r(fit.vcov),
    "logLik": "loglik",
    "varcor": variance_components,
    "ngrps": group_counts,
    "AICtab": _criteria,
    "residuals": _rows(lambda fit: fit.residuals("pearson") / np.sqrt(fit.dispersion)),
}
SUMMARIES: dict[str, Items] = {
    "lm": {
        "call": _origin,
        "coefficients": _table,
        "residuals": _rows(lambda fit: fit.residuals("pearson")),
        "sigma": "sigma",
        "df": _degrees,
        "r.squared": "r_squared",
        "adj.r.squared": "adj_r_squared",
        "fstatistic": _f_statistic,
        "cov.unscaled": _unscaled,
    },
    "glm": _DEVIANCES
    | {
        "coefficients": _table,
        "deviance.resid": _rows(lambda fit: fit.residuals("deviance")),
        "call": _origin,
        "dispersion": "dispersion",
        "df": _degrees,
        "iter": "iterations",
        "family": family_of,
        **_THETA,
        "cov.unscaled": _unscaled,
        "cov.scaled": lambda fit: _unscaled(fit).holding(_unscaled(fit).numbers * fit.dispersion),
    },
    "rlm": {"coefficients": partial(_table, count=3, first="Value"), "sigma": "sigma"},
    "gam": {
        "p.table": _table,
        "p.coeff": lambda fit: fit.summary().to_frame()["Estimate"],
        "s.table": _smooths,
        "s.pv": lambda fit: fit.tidy()["p_value"].to_numpy(),
        "edf": lambda fit: fit.edf.to_numpy(),
        "r.sq": "adj_r_squared",
        "dev.expl": "deviance_explained",
        "scale": "dispersion",
        "dispersion": "dispersion",
        "sp.criterion": "score",
        "residual.df": "df_residual",
        "n": "nobs",
    },
    "multinom": {
        "coefficients": coefficients,
        "Wald.ratios": lambda fit: by_category(fit, fit.coef / fit.se),
        "standard.errors": lambda fit: by_category(fit, fit.se),
        "deviance": "deviance",
        "AIC": "aic",
    },
    "polr": {
        "coefficients": partial(_table, count=3, first="Value"),
        "zeta": "thresholds",
        "deviance": "deviance",
    },
    "zeros": {"coefficients": _parts, "loglik": "loglik"},
    "lmer": _MIXED | {"coefficients": partial(_table, count=3), "sigma": "sigma"},
    "glmer": _MIXED | {"coefficients": _table},
}


@define(
    "summary summary.lm summary.aov", "object dispersion correlation digits Wald.ratios", of="fit"
)
@define("S", "object digits", of="lm glm multinom polr lmer glmer")
def _summary(call: Given) -> Rich:
    call.skip("digits")
    fit, kind = call.first, kind_of(call.first)
    if "." in call.name and kind != "lm":
        raise FormulaError(f"{call.name}() takes a fit by lm() or aov().")
    if call.name == "summary.aov" or (call.name == "summary" and is_aov(fit)):
        shown = fit.anova()
        return Rich(shown, Record(("",), (Rich(shown, shown.to_frame()),)))
    if kind == "multinom":
        call.allow("Wald.ratios")  # which our table always has
    if kind == "glm" and "dispersion" in call:
        shown = fit.summary(dispersion=call.number("dispersion"))
        items = {"coefficients": to_r(shown.to_frame().dropna(how="all"))}
        return Rich(shown, record(items | call.passed("dispersion")), "summary")
    table = SUMMARIES.get(kind)
    if kind == "lmer" and "lmerTest" in call.cell.settings.packages:
        table = SUMMARIES[kind] | {"coefficients": _table}
    if call.flag("correlation"):
        if kind not in ("lm", "glm"):
            raise FormulaError("correlation = TRUE is for lm and glm. Use cov2cor(vcov(fit)).")
        correlation = call.cell.apply("cov2cor", _unscaled(fit))
        report = as_report(fit.summary()._describe())
        extra = frame_table(
            to_notebook(correlation), caption="Correlation of coefficients", digits=2
        )
        shown = Result(replace(report, tables=[*report.tables, extra], text=None))
        return Rich(
            shown, _items(fit, SUMMARIES[kind] | {"correlation": lambda _: correlation}), "summary"
        )
    return Rich(fit.summary(), None if table is None else _items(fit, table), "summary")


@define("sumary display brief", "object digits detail dispersion", of="lm glm lmer glmer polr")
def _short_summary(call: Given) -> Rich:
    """The coefficients and a few figures, as Faraway's and Gelman and Hill's books print them."""
    fit = call.first
    scaled = kind_of(fit) == "glm" and "dispersion" in call
    summary = fit.summary(dispersion=call.number("dispersion")) if scaled else fit.summary()
    report = as_report(summary._describe())
    if kind_of(fit) in ("lm", "glm"):
        facts = [Fact("n", fit.nobs), Fact("Coefficients", _rank(fit))]
        if kind_of(fit) == "lm":
            facts += [Fact("Residual standard error", fit.sigma), Fact("R²", fit.r_squared)]
        else:
            facts += [
                Fact("Residual deviance", fit.deviance),
                Fact("Null deviance", fit.null_deviance),
            ]
        report = replace(report, facts=facts, text=None)
    call.skip("digits detail")
    return Rich(Result(report))


define("names", "x", of="fit")(lambda call: list(of_fit(call.first).names))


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
