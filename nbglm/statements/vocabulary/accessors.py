"""R's functions of one fit, with R's shapes and names."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from nbglm.core.distributions import critical_value
from nbglm.errors import FormulaError
from nbglm.fit.functions import compare
from nbglm.inference.intervals import limit_headings
from nbglm.statements.indexing import ALL, member, subset
from nbglm.statements.showing import lone, table, tabled
from nbglm.statements.table import Given, define
from nbglm.statements.values import Record, Rich, kind_of, record, shaped, to_r, vector
from nbglm.statements.vocabulary.fields import (
    FIELDS,
    by_category,
    coefficients,
    family_of,
    group_counts,
    is_negative_binomial,
    of_part,
    prior_weights,
    probabilities,
    variance_components,
)
from nbglm.statements.vocabulary.tests import unweighted

_MIXED = "lmer glmer"
_LIKELIHOOD = f"lm glm gam Gam multinom polr zeros {_MIXED}"
# R's names, the kinds of fit for which R means the same, and our attribute or method.
ACCESSORS = {
    "fitted fitted.values": (f"lm glm rlm gam Gam zeros loess smooth.spline {_MIXED}", "fitted"),
    "vcov": (f"lm glm rlm gam multinom polr zeros {_MIXED}", "vcov"),
    "deviance": ("lm glm gam Gam multinom polr", "deviance"),
    "df.residual": (f"lm glm gam Gam polr zeros {_MIXED}", "df_residual"),
    "nobs": (f"lm glm rlm gam polr {_MIXED}", "nobs"),
    "sigma": ("lm lmer", "sigma"),
    "hatvalues": ("lm glm lmer", "hat"),
    "rstudent studres": ("lm glm", "rstudent"),
    "stdres": ("lm", "rstandard"),
    "cooks.distance": ("lm glm", "cooks_distance"),
    "dffits": ("lm glm", "dffits"),
    "dfbetas": ("lm glm", "dfbetas"),
    "model.matrix": (f"lm glm rlm {_MIXED}", "model_matrix"),
    "fixef": (_MIXED, "coef"),
    "se.coef": ("lm glm", "se"),
    "se.fixef": (_MIXED, "se"),
    "isSingular": (_MIXED, "is_singular"),
    "gamma.dispersion": ("glm", "dispersion_mle"),
}


def _access(ours: str, call: Given) -> Any:
    value = getattr(call.first, ours)
    return to_r(value() if callable(value) else value)


for _names, (_kinds, _ours) in ACCESSORS.items():
    define(_names, "object", of=_kinds)(partial(_access, _ours))

define("sigma", "object", of="glm")(
    lambda call: np.sqrt(call.first.deviance / call.first.df_residual)
)
define("fitted fitted.values", "object", of="multinom polr")(lambda call: probabilities(call.first))
define("family", "object", of="glm gam")(lambda call: family_of(call.first))
define("weights", "object", of="lm")(lambda call: FIELDS["lm"]["weights"](call.first))
define("model.frame", "formula", of="lm glm rlm")(lambda call: FIELDS["lm"]["model"](call.first))
define("coef coefficients", "object", of="lm glm rlm gam Gam multinom polr")(
    lambda call: coefficients(call.first)
)
define("coef coefficients", "object", of="summary")(
    lambda call: member(call["object"], "coefficients")
)
define("coef coefficients", "object", of=_MIXED)(lambda call: _by_group(call.first.group_coef))
define("se.ranef", "object", of=_MIXED)(
    lambda call: record({key: to_r(_by_level(se)) for key, se in call.first.ranef.se.items()})
)
define("rstandard", "model type", of="glm")(
    lambda call: call.first.rstandard(call.choice("type", "deviance pearson"))
)


def _by_level(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.Index(list(map(str, frame.index)), dtype=object))


def _by_group(frames: Any) -> Any:
    return record({key: _by_level(frames[key]) for key in frames}, ordered=len(list(frames)) == 1)


@define("ranef", "object condVar", of=_MIXED)
def _random_effects(call: Given) -> Rich:
    call.allow("condVar")  # which ours always have
    return Rich(call.first.ranef, _by_group(call.first.ranef), "plotted")


@define("deviance REMLcrit", "object", of="lmer")
def _mixed_criterion(call: Given) -> Any:
    if call.first._model.reml != (call.name == "REMLcrit"):
        raise FormulaError("a fit by REML has REMLcrit(), and one by ML has deviance().")
    return call.first.deviance


@define("coef coefficients", "object model", of="zeros")
def _coefficients_of_part(call: Given) -> Any:
    part = call.choice("model", "full count zero")
    return call.first.coef if part == "full" else of_part(call.first.coef, part)


@define("weights", "object type", of="glm")
def _weights(call: Given) -> Any:
    is_prior = call.choice("type", "prior working") == "prior"
    return prior_weights(call.first) if is_prior else FIELDS["glm"]["weights"](call.first)


# R's types of residual for each kind, with its default first.
_RESIDUALS = {
    "lm": "working response deviance pearson partial",
    "glm": "deviance pearson working response partial",
}
_RESIDUALS |= dict.fromkeys(["gam", "Gam", "glmer"], "deviance pearson working response")
_RESIDUALS |= dict.fromkeys(["rlm", "loess", "smooth.spline"], "response")
_RESIDUALS |= {"lmer": "response pearson", "zeros": "pearson response"}


@define("residuals resid", "object type", of=" ".join(_RESIDUALS))
def _residuals(call: Given) -> Any:
    return to_r(call.first.residuals(call.choice("type", _RESIDUALS[kind_of(call.first)])))


@define("weighted.residuals", "obj", of="lm glm")
def _weighted_residuals(call: Given) -> Any:
    return call.first.residuals("deviance").dropna()[prior_weights(call.first) > 0]


def parameter_count(fit: Any) -> float:
    return round(float(fit.aic / 2 + fit.loglik), 6)


@define("logLik", "object", of=_LIKELIHOOD)
def _log_likelihood(call: Given) -> Rich:
    fit = call.first
    value, df = f"{fit.loglik:.7g}", f"(df={parameter_count(fit):.7g})"
    shown = lone(value, call.call.label, f"'log Lik.' {value} {df}", df)
    return Rich(shown, vector(fit.loglik), "logLik", fit)


@define("attr", "x which", of="logLik")
def _attribute(call: Given) -> float:
    call.only("which", "df")
    return parameter_count(call.first.subject)


@define("AIC", "object ... k", of=_LIKELIHOOD)
@define("BIC", "object ...", of=_LIKELIHOOD)
def _criterion(call: Given) -> Any:
    fits = call.fits()
    if not all(hasattr(fit, "aic") for fit in fits):
        raise FormulaError(f"{call.name}() takes fits that have a likelihood.")
    penalty = call.number("k", 2) - 2
    values = [
        fit.bic if call.name == "BIC" else fit.aic + penalty * parameter_count(fit) for fit in fits
    ]
    if len(fits) == 1:
        return values[0]
    return pd.DataFrame({"df": map(parameter_count, fits), call.name: values}, call.labels())


@define("extractAIC", "fit scale k", of="lm glm polr multinom")
def _extract_aic(call: Given) -> list[float]:
    fit, k = call.first, call.number("k", 2)
    count, n = parameter_count(fit), fit.nobs
    if kind_of(fit) == "lm":
        scale = call.number("scale", 0)  # which makes it Mallows' Cp
        lack = fit.deviance / scale - n if scale > 0 else n * np.log(fit.deviance / n)
        return [count - 1, lack + k * (count - 1)]
    call.only("scale", 0)
    count = fit.nobs - fit.df_residual if kind_of(fit) == "glm" else count
    # MASS leaves θ out of the count, and so of the penalty.
    return [count, fit.aic + (k - 2) * count - 2 * is_negative_binomial(fit)]


def _normal_limits(fit: Any, level: float) -> pd.DataFrame:
    reach = np.outer(fit.se[fit.coef.index], [-1, 1]) * critical_value(level)
    return pd.DataFrame(fit.coef.to_numpy()[:, None] + reach, fit.coef.index, limit_headings(level))


@define("confint", "object parm level trace", of="lm glm polr multinom zeros")
@define("confint.default", "object parm level", of="lm glm rlm polr gam zeros")
def _confidence(call: Given) -> Any:
    fit, level = call.first, call.number("level", 0.95)
    kind = kind_of(fit)
    call.allow("trace")
    if call.name == "confint" and kind in ("lm", "glm", "polr", "multinom"):
        limits = fit.confint(level=level).loc[fit.coef.index]
    else:
        limits = _normal_limits(fit, level)
    if kind == "multinom":  # a layer for each category, if there are several
        layout = by_category(fit, fit.coef)
        edges = (layout.names[-1], limits.columns, *layout.names[:-1])
        values = limits.to_numpy().reshape(*map(len, edges[2:]), -1, 2)
        array = shaped(np.moveaxis(values, 0, -1) if len(edges) > 2 else values, edges)
        return Rich(table(limits, call.call.label), array)
    chosen = call.get("parm", ALL)
    # A profile of one coefficient is a vector in R.
    return subset(
        to_r(limits), [chosen, ALL], drop=call.name == "confint" and kind in ("glm", "polr")
    )


@define("confint", "object parm level method oldNames", of=_MIXED)
def _confidence_of_mixed(call: Given) -> Rich:
    fit, level = call.first, call.number("level", 0.95)
    method = call.choice("method", "profile Wald").lower()
    limits = fit.confint(level=level) if method == "profile" else _normal_limits(fit, level)
    if "parm" in call:
        names = list(limits.index) if call.words("parm") == ["beta_"] else call.words("parm")
        if not set(names) <= set(limits.index):
            raise FormulaError('parm takes the names of fixed effects here, or "beta_" for all.')
        return tabled(limits.loc[names], call.call.label, "")
    call.skip("oldNames")
    if method == "profile":
        rows = fit.variance_components(conf_int=True, level=level).to_frame().fillna("")
        names = [
            f"cor_{b}.{a}|{group}" if b else f"sd_{a}|{group}" if a else "sigma"
            for group, a, b in rows[["group", "var1", "var2"]].to_numpy()
        ]
        spreads = pd.DataFrame(rows.iloc[:, -2:].to_numpy(float), names, limits.columns)
        limits = pd.concat([spreads, limits])
    return Rich(table(limits, call.call.label))


define("VarCorr", "x", of=_MIXED)(lambda call: variance_components(call.first))
define("ngrps", "object", of=_MIXED)(lambda call: group_counts(call.first))


@define("as.data.frame", "x", of="VarCorr")
def _components_frame(call: Given) -> pd.DataFrame:
    frame = call.first.shown.to_frame()
    return frame.set_axis(["grp", "var1", "var2", "vcov", "sdcor"], axis=1).replace("", None)


@define("tidy", "x conf.int conf.level exponentiate", of="lm glm")
def _tidy(call: Given) -> pd.DataFrame:
    frame = call.first.tidy(
        conf_int=call.flag("conf.int"),
        level=call.number("conf.level", 0.95),
        exponentiate=call.flag("exponentiate"),
    )
    return frame.rename(columns=lambda name: name.replace("_", "."))


@define("glance", "x", of="fit")
def _glance(call: Given) -> Rich:
    names = {"log_lik": "logLik", "aic": "AIC", "bic": "BIC"}
    frame = call.first.glance().rename(columns=lambda x: names.get(x, x.replace("_", ".")))
    is_brooms = kind_of(call.first) in ("lm", "glm") and not is_negative_binomial(call.first)
    return Rich(table(frame, call.call.label, index=False), frame if is_brooms else None)


@define("augment", "x", of="fit")
def _augment(call: Given) -> Rich:
    frame, fit = call.first.augment(), call.first
    if kind_of(fit) != "lm" or fit._model.frame.weights is not None:
        return Rich(table(frame, call.call.label, index=False))
    added = frame.iloc[:, -6:].rename(columns=lambda name: "." + name.replace("_", "."))
    frame = FIELDS["lm"]["model"](fit).join(added)
    return Rich(table(frame, call.call.label, index=False), frame)


@define("lm.beta", "MOD", of="lm")
def _standardised_slopes(call: Given) -> Rich:
    """Two packages have this, and they differ on the intercept, so it is only shown."""
    fit = unweighted(call)
    slopes = (fit.coef * fit.model_matrix().std() / fit._model.response.y.std(ddof=1))[1:]
    if not fit._model.frame.design.intercept:
        raise FormulaError("lm.beta() takes a fit with an intercept.")
    return Rich(table(slopes.to_frame("Estimate"), fit.formula, title="Standardized coefficients"))


@define("gamma.shape", "object", of="glm")
def _gamma_shape(call: Given) -> Any:
    if call.first.family != "Gamma":
        raise FormulaError("gamma.shape() takes a fit of the Gamma family.")
    shape, w = 1 / call.first.dispersion_mle, call.first._model.response.weights
    information = w**2 @ (scipy.special.polygamma(1, w * shape) - 1 / (w * shape))
    return record({"alpha": shape, "SE": information**-0.5}, ordered=True)


_LAYOUT = "se type title digits keep.stat omit.stat no.space single.row header"


@define("compareCoefs stargazer screenreg mtable", f"... {_LAYOUT}")
def _side_by_side(call: Given) -> Rich:
    if "se" in call and call.name != "compareCoefs":
        raise call.refusal("se", call.node("se"))  # which would be other standard errors
    call.skip(_LAYOUT)
    given = [x for _, x in call.values(named=False)]
    fits = [f for x in given for f in (x.items if isinstance(x, Record) else [x])]
    return Rich(compare(*fits))


@define("matchCoefs", "model pattern", of="fit")
def _matching(call: Given) -> Any:
    names = call.cell.apply("names", to_r(call.first.coef))
    return call.cell.apply("grep", call["pattern"], names, value=vector(True))


@define("rstandard", "model type", of="lm")
def _standardised(call: Given) -> Any:
    fit = call.first
    if call.choice("type", "sd.1 predictive") == "sd.1":
        return fit.rstandard()
    return fit.residuals("pearson") / (1 - fit.hat)
