"""Predictions, and means and doses worked out from a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from nbglm.errors import DataError, FormulaError
from nbglm.formula.parser import parse_expression
from nbglm.formula.syntax import Formula, Name, substitute
from nbglm.inference.intervals import limit_headings
from nbglm.statements.indexing import ALL, subset
from nbglm.statements.showing import table
from nbglm.statements.table import Given, define
from nbglm.statements.values import Array, Rich, as_column, kind_of, matrix, record, to_r, vector
from nbglm.statements.vocabulary.comparisons import covariance
from nbglm.statements.vocabulary.fields import distinct_x
from nbglm.statements.vocabulary.vectors import items_of


def _new(call: Given) -> pd.DataFrame | None:
    return call.frame("newdata") if "newdata" in call else None


def _with_errors(result: Any, fit: Any, **more: Any) -> Any:
    """R's list for se.fit = TRUE."""
    values = result[["fit", "lwr", "upr"]] if "lwr" in result else result["fit"]
    items = {"fit": to_r(values), "se.fit": to_r(result["se_fit"]), **more}
    return record(items, ordered=kind_of(fit) != "loess")


@define("predict predict.lm", "object newdata se.fit scale df interval level type weights", of="lm")
def _predict_linear(call: Given) -> Any:
    fit, errors = call.first, call.flag("se.fit")
    interval = call.choice("interval", "none confidence prediction")
    result = fit.predict(
        _new(call),
        call.choice("type", "response terms"),
        se_fit=errors,
        interval=None if interval == "none" else interval,
        level=call.number("level", 0.95),
        weights=call.numbers("weights") if "weights" in call else None,
    )
    return (
        _with_errors(result, fit, df=fit.df_residual, **{"residual.scale": fit.sigma})
        if errors
        else to_r(result)
    )


@define("predict predict.glm predict.gam", "object newdata type se.fit", of="glm gam Gam")
def _predict_generalized(call: Given) -> Any:
    fit, errors, kind = call.first, call.flag("se.fit"), kind_of(call.first)
    if kind == "gam" and "newdata" in call and "offset" in fit._call.options:
        raise FormulaError("mgcv would leave out this fit's offset. Put offset() in its formula.")
    result = fit.predict(_new(call), call.choice("type", "link response terms"), se_fit=errors)
    more = {} if kind == "gam" else {"residual.scale": np.sqrt(fit.dispersion)}
    return _with_errors(result, fit, **more) if errors else to_r(result)


define("predict", "object newdata", of="rlm")(lambda call: call.first.predict(_new(call)))


@define("predict", "object newdata se", of="loess")
def _predict_local(call: Given) -> Any:
    fit, errors = call.first, call.flag("se")
    is_vector = (
        "newdata" in call and isinstance(call["newdata"], Array) and not call["newdata"].shape
    )
    result = fit.predict(call.numbers("newdata") if is_vector else _new(call), se_fit=errors)
    more = {"residual.scale": fit.sigma, "df": fit.one_delta**2 / fit.two_delta}
    if is_vector:  # whose rows have no names
        parts = {"fit": result["fit"], "se.fit": result["se_fit"]} if errors else {"fit": result}
        items = {name: part.to_numpy() for name, part in parts.items()}
        return record(items | more) if errors else items["fit"]
    return _with_errors(result, fit, **more) if errors else result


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


@define("predict", "object newdata re.form type", of="lmer glmer")
def _predict_mixed(call: Given) -> Any:
    if "re.form" in call and call.node("re.form").label not in ("NA", "~0"):
        raise FormulaError("re.form is NULL for all the random effects, or NA or ~0 for none.")
    return call.first.predict(
        _new(call), call.choice("type", "link response"), random="re.form" not in call
    )


@define("dose.p", "obj cf p", of="glm")
def _dose(call: Given) -> Rich:
    fit = call.first
    first, second = (call.numbers("cf").astype(int) - 1) if "cf" in call else (0, 1)
    shares = call.numbers("p") if "p" in call else np.array([0.5])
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


@define("deltaMethod", "object g. vcov. parameterNames level", of="lm glm")
def _delta_method(call: Given) -> Rich:
    fit, level = call.first, call.number("level", 0.95)
    others = call.array("parameterNames").strings if "parameterNames" in call else ["Intercept"]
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
    reach = call.cell.apply("qnorm", vector((1 + level) / 2)).numbers[0] * row["std_error"]
    heads = ["Estimate", "SE", *limit_headings(level)]
    values = [row["estimate"], row["std_error"], row["estimate"] - reach, row["estimate"] + reach]
    frame = pd.DataFrame([values], [tree.label], heads)
    return Rich(table(frame, fit.formula, title="Delta method"), frame)


def _estimates(result: Any, kind: str, estimate: str) -> Rich:
    """Means or contrasts, of whose columns those that emmeans always has can be picked by name."""
    frame = result.to_frame()
    items = {estimate: frame["estimate"], "SE": frame["std_error"], "df": frame["df"]}
    items |= {"p.value": frame["p_value"]} if kind == "contrasts" else {}
    return Rich(
        result, record({name: column.to_numpy() for name, column in items.items()}), kind, result
    )


@define("emmeans lsmeans", "object specs by at type level adjust", of="lm glm lmer glmer")
@define("emtrends", "object specs var by at level adjust", of="lm glm lmer glmer")
def _marginal_means(call: Given) -> Any:
    specs = call["specs"]
    text = specs.right.label if isinstance(specs, Formula) else " * ".join(specs.strings)
    text += f" | {' * '.join(call.array('by').strings)}" if "by" in call else ""
    if kind_of(call.first) == "lmer":
        raise FormulaError(
            "emmeans would use Kenward and Roger's df. In Python, fit.marginal_means() uses "
            "Satterthwaite's."
        )
    means = call.first.marginal_means(
        f"~ {text}",
        type=call.choice("type", "link response"),
        at={key: list(as_column(x)) for key, x in items_of(call["at"])} if "at" in call else None,
        trend=call.word("var"),
        level=call.number("level", 0.95),
    )
    result = _estimates(
        means, "emmeans", f"{call.word('var')}.trend" if "var" in call else "emmean"
    )
    if not isinstance(specs, Formula) or specs.left is None:
        return result
    if specs.left not in (Name("pairwise"), Name("revpairwise")):
        raise FormulaError("the left of this formula is pairwise or revpairwise here.")
    pairs = means.pairs(_adjustment(call), reverse=specs.left == Name("revpairwise"))
    return record(
        {"emmeans": result, "contrasts": _estimates(pairs, "contrasts", "estimate")}, ordered=True
    )


def _adjustment(call: Given) -> Any:
    return call.choice("adjust", "tukey bonferroni holm sidak scheffe none")


@define("pairs", "x reverse adjust", of="emmeans")
@define("contrast", "object method adjust", of="emmeans")
def _pairs(call: Given) -> Rich:
    if call.name == "contrast":
        call.node("method")
    reverse = call.flag("reverse") or call.choice("method", "pairwise revpairwise") != "pairwise"
    return _estimates(
        call.first.subject.pairs(_adjustment(call), reverse=reverse), "contrasts", "estimate"
    )


define("summary", "object", of="emmeans contrasts")(lambda call: call.first)


@define("TukeyHSD", "x which ordered conf.level", of="lm")
def _tukey(call: Given) -> Any:
    fit, level = call.first, call.number("conf.level", 0.95)
    call.only("ordered", 0)
    frame = fit._model.frame
    factors = {label: x for label, x in frame.variables.items() if hasattr(x, "levels")}
    counts = pd.DataFrame({label: x.codes for label, x in factors.items()}).value_counts()
    is_balanced = counts.nunique() == 1 and len(counts) == np.prod(
        [len(x.levels) for x in factors.values()]
    )
    used = {node.label for term in frame.terms.terms for node in term.variables}
    if (
        used != set(factors)
        or frame.weights is not None
        or not (is_balanced or len(fit.terms) == 1)
    ):
        raise DataError(
            "TukeyHSD() takes one factor, or a balanced design of factors. Use "
            "pairs(emmeans(fit, ~ g))."
        )
    tables = {}
    for term in call.array("which").strings if "which" in call else fit.terms:
        parts = frame.terms.terms[frame.terms.find(term)].variables
        means = fit.marginal_means("~ " + " * ".join(part.label for part in parts), level=level)
        labels = means.to_frame().iloc[:, : len(parts)].astype(str).agg(":".join, axis=1).tolist()
        names = [f"{later}-{first}" for i, first in enumerate(labels) for later in labels[i + 1 :]]
        pairs = means.pairs().to_frame()
        values = np.column_stack([-pairs[["estimate", "conf_high", "conf_low"]], pairs["p_value"]])
        tables[term] = matrix(values, names, ["diff", "lwr", "upr", "p adj"])
    return record(tables, ordered=True)
