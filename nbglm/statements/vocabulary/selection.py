"""Choosing a model: single terms, stepwise search, best subsets, penalties and cross-validation."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from nbglm.core.distributions import chi_square_p
from nbglm.errors import DataError, DataWarning, FormulaError, warn
from nbglm.formula.parser import parse_formula
from nbglm.formula.syntax import Formula
from nbglm.formula.values import Factor
from nbglm.models.best_subsets import best_subsets, fit_columns
from nbglm.models.glmnet.function import glmnet
from nbglm.models.lm import lm
from nbglm.selection.subsets import BestSubsets, membership
from nbglm.statements.formulas import as_formula, with_variables
from nbglm.statements.indexing import with_member
from nbglm.statements.showing import tabled
from nbglm.statements.table import Given, define
from nbglm.statements.values import (
    Array,
    Record,
    Rich,
    as_column,
    data_of,
    kind_of,
    matrix,
    record,
    shaped,
    spell_labels,
    vector,
)
from nbglm.statements.vocabulary.comparisons import as_in_r
from nbglm.statements.vocabulary.dispersion import with_dispersion
from nbglm.statements.vocabulary.fields import STEPS, is_negative_binomial
from nbglm.statements.vocabulary.models import ORIGINS, read_model, remember
from nbglm.statements.vocabulary.vectors import as_list, items_of

_NOT_RS_FOLDS = "The folds are dealt by NumPy, so these figures differ by chance from R's."


def _right(value: Any) -> Formula:
    return Formula(None, as_formula(value).right)


def _with_scope(call: Given) -> tuple[Any, Any]:
    """The fit, with any variables that the scope needs, and the scope as terms or a formula."""
    if "scope" not in call and not call.name.startswith("add"):
        return call.first, None
    if isinstance(given := call["scope"], Array) and "~" not in given.strings[0]:
        return call.first, given.strings
    fit, (scope,) = with_variables(call.cell, call.first, [_right(given)])
    return fit, scope


@define(
    "drop1 dropterm add1 addterm",
    "object scope scale test k sorted trace",
    of="lm glm multinom polr",
)
def _single_terms(call: Given) -> Rich:
    fit, scope = _with_scope(call)
    call.only("sorted", 0)
    call.allow("trace")
    fit = with_dispersion(call, "scale", fit)
    method = fit.add1 if call.name.startswith("add") else fit.drop1
    result = method(
        scope, test=call.choice("test", "none Chisq LRT F Rao"), criterion=call.number("k", "aic")
    )
    if call.name.endswith("term") and is_negative_binomial(fit):
        return _with_new_theta(call, fit, list(result.to_frame().index[1:]))
    headings = {"LRT": "scaled dev."} if kind_of(fit) == "glm" and fit.dispersion != 1 else {}
    if call.name.endswith("term"):
        headings |= {"Pr(>F)": "Pr(F)", "Pr(>Chi)": "Pr(Chi)"}
        headings |= {"F value": "F Value"} if kind_of(fit) == "lm" else {}
    return Rich(result, as_in_r(result).value.rename(columns=headings))


def _with_new_theta(call: Given, fit: Any, terms: list[str]) -> Rich:
    """MASS estimates a negative binomial's θ for each model, where drop1 and add1 hold it."""
    sign = "+" if call.name == "addterm" else "-"
    fits = [fit, *(fit.update(f". ~ . {sign} {term}") for term in terms)]
    if len({each.nobs for each in fits}) > 1:
        raise DataError("missing values would change the rows. Leave them out with na.omit().")
    df, loglik = np.array([(each.df_residual, each.loglik) for each in fits]).T
    aic, ratio = call.number("k", 2) * (fit.nobs - df) - 2 * loglik, 2 * abs(loglik - loglik[0])
    frame = pd.DataFrame({"Df": abs(df - df[0]), "AIC": aic, "LRT": ratio}, ["<none>", *terms])
    frame.iloc[0, [0, 2]] = np.nan
    frame["Pr(Chi)"] = chi_square_p(frame["LRT"], frame["Df"])
    frame = frame if call.choice("test", "none Chisq") == "Chisq" else frame[["Df", "AIC"]]
    return tabled(frame, fit.formula, "Single terms, with θ estimated for each")


@define("drop1", "object scope test k", of="lmer glmer")
def _single_terms_of_mixed(call: Given) -> Rich:
    if kind_of(call.first) == "lmer" and "lmerTest" in call.cell.settings.packages:
        raise FormulaError("lmerTest's drop1() has F tests. Use anova(fit, type = 2).")
    fit, scope = _with_scope(call)
    test = call.choice("test", "none Chisq")
    result = fit.drop1(scope, test=test, criterion=call.number("k", "aic"))
    return Rich(result, result.to_frame().rename(columns={"Pr(>Chi)": "Pr(Chi)"}))


@define("step stepAIC", "object scope scale direction trace k test", of="lm glm multinom polr")
def _step(call: Given) -> Any:
    fit, scope = call.first, None
    call.only("scale", 0)
    call.skip("test")  # which adds columns to R's trace, and changes no move
    if "scope" in call:
        given = call["scope"]
        ends = dict(items_of(given)) if isinstance(given, Record) else {"upper": given}
        fit, texts = with_variables(call.cell, fit, list(map(_right, ends.values())))
        scope = dict(zip(ends, texts, strict=True))
    direction = call.choice("direction", "both backward forward", None)
    if call.name == "step" and is_negative_binomial(fit):
        raise FormulaError("step() would hold θ to judge each move. stepAIC() estimates it again.")
    if scope is None and direction == "forward":
        return fit  # with nothing to add
    steps = fit.step(scope, direction=direction, criterion=call.number("k", "aic"))
    if call.flag("trace", True):
        call.cell.show(steps)
    chosen = remember(steps.fit, call.first)
    if chosen in ORIGINS and call.cell.settings.contrasts != ("treatment", "poly"):
        chosen = call.cell.run(ORIGINS[chosen])  # so that a factor that was added is coded alike
    path = steps.to_frame()
    if call.name == "stepAIC":  # MASS counts the change in df without its sign
        path["Df"] = path["Df"].abs()
    STEPS[chosen] = Rich(steps, path)
    return chosen


@define("regsubsets", "x y nbest nvmax method", of="vector data.frame")
def _subsets_of_columns(call: Given) -> Any:
    data = with_member(call.frame("x"), ".y", call["y"])
    return call.cell.apply(
        "regsubsets", parse_formula(".y ~ ."), data, **call.passed("nbest nvmax method")
    )


@define("regsubsets", "x data weights nbest nvmax method subset really.big", of="formula")
def _subsets(call: Given) -> Rich:
    call.allow("really.big")
    method, count = call.choice("method", "exhaustive forward backward"), call.number("nbest", 1)
    most = call.number("nvmax", 8)
    formula, data, options = read_model(call, {}, "x")
    full = lm(formula, data, **options)
    if not full._model.frame.design.intercept:
        raise FormulaError("regsubsets() needs an intercept here. In Python, use best_subsets().")
    most = min(most, len(full.coef) - 1)
    if method == "exhaustive":
        search = best_subsets(formula, data, max_size=most, n_best=count, **options)
    else:
        call.only("nbest", 1)
        note = f"A {method} search found these subsets, which may not be the best of their sizes."
        found = _one_at_a_time(full, method == "forward")[:most]
        search = BestSubsets(full._model, found, full.formula, [note], partial(fit_columns, full))
    return Rich(search, kind="regsubsets", subject=full)


def _one_at_a_time(full: Any, is_forward: bool) -> list[Any]:
    """The columns at each size, when each move leaves the least residual sum of squares."""
    if full.coef.isna().any():
        raise DataError("regsubsets() needs independent columns. Drop the redundant terms.")
    solution, every = full._model.estimate.solution, set(range(1, len(full.coef)))

    def explained(columns: set[int]) -> Any:
        Q = np.linalg.qr(solution.R[:, [0, *columns]])[0]
        return np.linalg.norm((solution.effects @ Q)[1:])

    path = [set() if is_forward else every]
    while moves := sorted(every - path[-1] if is_forward else path[-1]):
        path.append(max((path[-1] ^ {j} for j in moves), key=explained))
    return [np.array(sorted(columns)) for columns in sorted(path, key=len)[1:]]


@define("summary", "object", of="regsubsets")
def _summary_of_subsets(call: Given) -> Rich:
    search, full = call.first, call.first.subject
    frame, members, n = search.shown.to_frame(), membership(search.shown), full.nobs
    ours = {"rsq": "r_squared", "rss": "rss", "adjr2": "adj_r_squared", "cp": "cp"}
    items: dict[str, Any] = {name: frame[column].to_numpy() for name, column in ours.items()}
    # leaps measures BIC from the null model.
    items["bic"] = n * np.log(1 - items["rsq"]) + np.log(n) * members.sum(axis=1)
    items["which"] = shaped(members.astype(np.int8), [list(map(str, frame.index)), full.coef.index])
    items["outmat"] = Rich(search.shown)
    return Rich(search.shown, record(items))


@define("coef coefficients", "object id", of="regsubsets")
def _coefficients_of_subset(call: Given) -> Any:
    full, members = call.first.subject, membership(call.first.shown)
    results = []
    for row in call.numbers("id").astype(int) - 1:
        if row not in range(len(members)):
            raise DataError(f"id is the number of a model, from 1 to {len(members)}.")
        fit = fit_columns(full, np.flatnonzero(members[row]))
        results.append(("", vector(fit.coef.to_numpy(), full.coef.index[members[row]])))
    return results[0][1] if len(results) == 1 else as_list(results)


@define("cv.glm", "data glmfit cost K")
def _cross_validate(call: Given) -> Rich:
    fit = call["glmfit"]
    if (
        kind_of(fit) != "glm"
        or len(call.frame("data")) != fit.nobs
        or (fit._model.response.weights != 1).any()
    ):
        raise DataError(
            "cv.glm() takes a glm without weights, and its own data. In Python, use "
            "fit.cross_validate()."
        )
    count = call.number("K", fit.nobs)
    if count < fit.nobs:
        warn(DataWarning(_NOT_RS_FOLDS))
    result = fit.cross_validate("loo" if count == fit.nobs else count, seed=call.cell.settings.seed)

    def delta() -> list[float]:
        # Davison and Hinkley's adjustment: add the training error, less its mean over the refits.
        data, y = data_of(fit), fit._model.response.y
        folds = np.asarray(result.folds)
        adjusted = result.error + np.mean((y - fit.fitted.to_numpy()) ** 2)
        for fold in np.unique(folds):
            means = fit.update(data=data[folds != fold]).predict(data, "response").to_numpy()
            adjusted -= np.mean(folds == fold) * np.mean((y - means) ** 2)
        return [result.error, adjusted]

    return Rich(result, record({"K": count, "delta": cache(delta)}))


@define("glmnet", "x y family weights offset alpha nlambda lambda standardize thresh")
@define(
    "cv.glmnet",
    "x y weights offset lambda type.measure nfolds foldid family alpha standardize thresh",
)
def _penalised(call: Given) -> Rich:
    x, y = call.array("x"), call.array("y")
    if len(x.shape) != 2 or len(y) != x.shape[0]:
        raise DataError("x must be a matrix with a row for each y. Make it with model.matrix().")
    call.only("standardize", 1)
    call.only("nlambda", 100)
    call.allow("thresh")  # the fits here are exact
    family = call.choice("family", "gaussian binomial poisson")
    call.choice("type.measure", "deviance default" + " mse" * (family == "gaussian"))
    names = (
        [f"V{j + 1}" for j in range(x.shape[1])] if x.names[1] is None else spell_labels(x.names[1])
    )
    data = pd.DataFrame(x.numbers, columns=names).assign(**{".y": as_column(Array(y.data))})
    is_validated = call.name == "cv.glmnet"
    if is_validated and "foldid" not in call and call.number("nfolds", 10) < len(y):
        warn(DataWarning(_NOT_RS_FOLDS))
    fit = glmnet(
        ".y ~ .",
        data,
        family,
        alpha=call.number("alpha", 1),
        lam=sorted(call.numbers("lambda"), reverse=True) if "lambda" in call else None,
        folds=call.numbers("foldid", call.number("nfolds", min(10, len(y)))),
        seed=call.cell.settings.seed,
        weights=call.numbers("weights", None),
    )
    path = fit.path.coef.set_axis(["(Intercept)", *names], axis=1)
    is_single = "lambda" in call and len(call.array("lambda")) == 1
    if is_single:
        if is_validated:
            raise DataError("cv.glmnet() needs more than one value of lambda.")
        path = pd.DataFrame([fit.coef.to_numpy()], [fit.lam], path.columns)
    steps = [f"s{i}" for i in range(len(path))]
    items: dict[str, Any] = {"lambda": path.index.to_numpy()}
    if not is_validated:
        slopes = path.iloc[:, 1:]
        items |= {"a0": vector(path.iloc[:, 0], steps), "beta": matrix(slopes.T, names, steps)}
        items["df"] = (slopes != 0).sum(axis=1).to_numpy()
        return Rich(fit if is_single else fit.path, record(items), "glmnet", (fit, path))
    curve = fit.error_curve.to_frame()
    items |= {"cvm": curve["error"].to_numpy(), "cvsd": curve["std_error"].to_numpy()}
    items |= {"lambda.min": fit.lam_min, "lambda.1se": fit.lam_1se}
    return Rich(fit.error_curve, record(items), "cv.glmnet", (fit, path))


@define("coef coefficients", "object s", of="glmnet cv.glmnet")
@define("predict", "object newx s type", of="glmnet cv.glmnet")
def _along_path(call: Given) -> Any:
    fit, path = call.first.subject
    if "s" in call and not isinstance(call.array("s").data, Factor):
        lams = call.numbers("s")
    elif call.first.kind == "cv.glmnet":
        lams = [call["object"][call.choice("s", "lambda.1se lambda.min")]]
    else:
        lams = path.index
    # As glmnet does, go straight between the fits on the path, and no further than its ends.
    beta = np.array(
        [np.interp(lams, path.index[::-1], path.iloc[::-1, j]) for j in range(path.shape[1])]
    )
    heads = [f"s{i + (lams is not path.index)}" for i in range(len(lams))]
    kind = call.choice("type", "link response coefficients")
    if kind == "coefficients" or call.name != "predict":
        return matrix(beta, path.columns, heads)
    x = call.array("newx")
    eta = beta[0] + x.numbers @ beta[1:]
    return matrix(eta if kind == "link" else fit._model.family.link.inverse(eta), x.names[0], heads)
