"""Predictions, and means and doses worked out from a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import scipy

from nbglm.core.distributions import critical_value
from nbglm.errors import FormulaError
from nbglm.formula.parser import parse_expression
from nbglm.formula.syntax import Name, substitute
from nbglm.inference.intervals import limit_headings
from nbglm.statements.indexing import ALL, subset
from nbglm.statements.showing import table, tabled
from nbglm.statements.table import Given, define
from nbglm.statements.values import Array, Rich, kind_of, matrix, record, to_r, vector
from nbglm.statements.vocabulary.comparisons import covariance
from nbglm.statements.vocabulary.dispersion import with_dispersion
from nbglm.statements.vocabulary.fields import distinct_x, is_negative_binomial


def _new(call: Given) -> pd.DataFrame | None:
    return call.frame("newdata") if "newdata" in call else None


def _predicted(call: Given, fit: Any, kind: str, **options: Any) -> Any:
    """With some `terms`, the columns of each part of the result that belong to them."""
    if "na.action" in call and call.node("na.action").label != "na.pass":
        raise FormulaError("predict() keeps rows with missing values. Use na.omit() on the data.")
    result = fit.predict(_new(call), kind, se_fit=call.flag("se.fit"), **options)
    parts = {"fit": result}
    if call.flag("se.fit"):
        values = result[["fit", "lwr", "upr"]] if "lwr" in result else result["fit"]
        parts = {"fit": values, "se.fit": result["se_fit"]}
    chosen = [ALL, call["terms"]] if kind == "terms" and "terms" in call else [ALL]
    return {key: subset(to_r(part), chosen, drop=False) for key, part in parts.items()}


@define(
    "predict predict.lm",
    "object newdata se.fit scale df interval level type terms na.action weights",
    of="lm",
)
def _predict_linear(call: Given) -> Any:
    fit, interval = call.first, call.choice("interval", "none confidence prediction")
    parts = _predicted(
        call,
        fit,
        call.choice("type", "response terms"),
        interval=None if interval == "none" else interval,
        level=call.number("level", 0.95),
        weights=call.numbers("weights", None),
    )
    more = {"df": fit.df_residual, "residual.scale": fit.sigma}
    return record(parts | more, ordered=True) if len(parts) > 1 else parts["fit"]


@define(
    "predict predict.glm predict.gam",
    "object newdata type se.fit dispersion terms na.action",
    of="glm gam Gam",
)
def _predict_generalized(call: Given) -> Any:
    fit, kind = with_dispersion(call), kind_of(call.first)
    if kind == "gam" and "newdata" in call and "offset" in fit._call.options:
        raise FormulaError("mgcv would leave out this fit's offset. Put offset() in its formula.")
    parts = _predicted(call, fit, call.choice("type", "link response terms"))
    more = {} if kind == "gam" else {"residual.scale": np.sqrt(fit.dispersion)}
    return record(parts | more, ordered=True) if len(parts) > 1 else parts["fit"]


define("predict", "object newdata", of="rlm")(lambda call: call.first.predict(_new(call)))


@define("predict", "object newdata se", of="loess")
def _predict_local(call: Given) -> Any:
    fit, errors = call.first, call.flag("se")
    is_vector = (
        "newdata" in call and isinstance(call["newdata"], Array) and not call["newdata"].shape
    )
    result = fit.predict(call.numbers("newdata") if is_vector else _new(call), se_fit=errors)
    more = {"residual.scale": fit.sigma, "df": fit.one_delta**2 / fit.two_delta}
    parts = {"fit": result["fit"], "se.fit": result["se_fit"]} if errors else {"fit": result}
    if is_vector:  # whose rows have no names
        parts = {name: part.to_numpy() for name, part in parts.items()}
    return record(parts | more) if errors else parts["fit"]


@define("predict", "object x deriv", of="smooth.spline")
def _predict_spline(call: Given) -> Any:
    fit = call.first
    x = call.numbers("x").ravel() if "x" in call else distinct_x(fit)
    return record(
        {"x": x, "y": fit.predict(x, deriv=call.number("deriv", 0)).to_numpy()}, ordered=True
    )


@define("predict", "object newdata type", of="multinom polr")
def _predict_category(call: Given) -> Any:
    fit = call.first
    if call.choice("type", "class probs") == "class":
        return vector(fit.predict(_new(call), "class").cat.as_unordered())
    probabilities = to_r(fit.predict(_new(call), "probs"))
    is_binary = kind_of(fit) == "multinom" and len(fit.categories) == 2
    return subset(probabilities, [ALL, vector(2) if is_binary else ALL])


@define("predict", "object newdata type na.action at", of="zeros")
def _predict_counts(call: Given) -> Any:
    kind = call.choice("type", "response prob count zero")
    at = call.numbers("at").astype(int) if "at" in call else None
    return to_r(call.first.predict(_new(call), kind, at=at))


@define("predprob", "obj newdata at", of="glm zeros")
def _count_probabilities(call: Given) -> Any:
    fit = call.first
    if kind_of(fit) == "zeros":
        return call.cell.apply("predict", fit, **call.passed("newdata at"), type=vector("prob"))
    if fit.family != "poisson" and not is_negative_binomial(fit):
        raise FormulaError("predprob() takes a Poisson or negative binomial fit here.")
    at = call.numbers("at", np.arange(fit._model.response.y.max() + 1))
    means = fit.predict(_new(call), "response")
    mu, theta = means.to_numpy()[:, None], fit.theta
    law = scipy.stats.nbinom(theta, theta / (theta + mu)) if theta else scipy.stats.poisson(mu)
    return matrix(law.pmf(at), means.index, vector(at).strings)


@define("predict", "object newdata re.form type allow.new.levels", of="lmer glmer")
def _predict_mixed(call: Given) -> Any:
    call.only("allow.new.levels", 1)  # a new group's effects are zero
    if "re.form" in call and call.node("re.form").label not in ("NA", "~0"):
        raise FormulaError("re.form is NULL for all the random effects, or NA or ~0 for none.")
    return call.first.predict(
        _new(call), call.choice("type", "link response"), random="re.form" not in call
    )


@define("dose.p", "obj cf p", of="glm")
def _dose(call: Given) -> Rich:
    fit = call.first
    first, second = (call.numbers("cf").astype(int) - 1) if "cf" in call else (0, 1)
    shares = call.numbers("p", np.array([0.5]))
    doses = (fit._model.family.link(shares) - fit.coef.iloc[first]) / fit.coef.iloc[second]
    gradient = np.column_stack([np.ones(len(doses)), doses]) / fit.coef.iloc[second]
    covariance = fit.vcov.to_numpy()[np.ix_([first, second], [first, second])]
    errors = np.sqrt(np.einsum("ij,jk,ik->i", gradient, covariance, gradient))
    decimals = max(len(f"{share:.7g}".partition(".")[2]) for share in shares)
    names = [f"p = {share:.{decimals}f}:" for share in shares]
    shown = table(
        pd.DataFrame({"Dose": doses, "SE": errors}, names), fit.formula, title="Effective doses"
    )
    return Rich(shown, vector(doses, names))


@define("deltaMethod", "object g. vcov. parameterNames level", of="lm glm lmer glmer")
def _delta_method(call: Given) -> Rich:
    fit, level = call.first, call.number("level", 0.95)
    others = call.words("parameterNames", ["Intercept"])
    names = dict(zip(map(Name, others), map(Name, fit.coef.index), strict=False))
    if "parameterNames" not in call and "(Intercept)" not in fit.coef.index:
        names = {}
    tree = parse_expression(
        call.word("g.").replace("(Intercept)", "Intercept").replace("`Intercept`", "Intercept")
    )
    expression = substitute(tree, lambda node: names.get(node) if isinstance(node, Name) else None)
    vcov = covariance(call, "vcov.", fit) if "vcov." in call else None
    # car's limits are normal even for least squares.
    row = fit.delta_method(expression.label, vcov=vcov).to_frame().iloc[0]
    reach = critical_value(level) * row["std_error"]
    heads = ["Estimate", "SE", *limit_headings(level)]
    values = [row["estimate"], row["std_error"], row["estimate"] - reach, row["estimate"] + reach]
    frame = pd.DataFrame([values], [tree.label], heads)
    return tabled(frame, fit.formula, "Delta method")
