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
from nbglm.statements.showing import lone, table
from nbglm.statements.table import Given, define
from nbglm.statements.values import Record, Rich, kind_of, record, to_r, vector
from nbglm.statements.vocabulary.fields import (
    FIELDS,
    coefficients,
    family_of,
    is_negative_binomial,
    of_part,
    prior_weights,
    probabilities,
)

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
define("model.frame", "formula", of="lm glm")(lambda call: FIELDS["lm"]["model"](call.first))
define("coef coefficients", "object", of="lm glm rlm gam Gam multinom polr")(
    lambda call: coefficients(call.first)
)
define("coef coefficients", "object", of="summary")(
    lambda call: member(call["object"], "coefficients")
)
define("coef coefficients", "object", of=_MIXED)(lambda call: _by_group(call.first.group_coef))
define("ranef", "object", of=_MIXED)(
    lambda call: Rich(call.first.ranef, _by_group(call.first.ranef), "plotted")
)
define("se.ranef", "object", of=_MIXED)(
    lambda call: record({key: to_r(_by_level(se)) for key, se in call.first.ranef.se.items()})
)
define("rstandard", "model type", of="glm")(
    lambda call: call.first.rstandard(call.choice("type", "deviance pearson"))
)


def _by_level(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.Index(list(map(str, frame.index)), dtype=object))


def _by_group(frames: Any) -> Any:
    return record({key: _by_level(frames[key]) for key in frames})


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
_RESIDUALS |= dict.fromkeys(["rlm", "lmer", "loess", "smooth.spline"], "response")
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
    fits = [call.first, *(fit for _, fit in call.values(named=False))]
    if not all(hasattr(fit, "aic") for fit in fits):
        raise FormulaError(f"{call.name}() takes fits that have a likelihood.")
    penalty = call.number("k", 2) - 2
    values = [
        fit.bic if call.name == "BIC" else fit.aic + penalty * parameter_count(fit) for fit in fits
    ]
    if len(fits) == 1:
        return values[0]
    names = [node.label for node in (call.node("object"), *(node for _, node in call.dots()))]
    return pd.DataFrame({"df": map(parameter_count, fits), call.name: values}, names)


@define("extractAIC", "fit scale k", of="lm glm polr multinom")
def _extract_aic(call: Given) -> list[float]:
    fit, k = call.first, call.number("k", 2)
    call.only("scale", 0)
    count = parameter_count(fit)
    if kind_of(fit) == "lm":
        return [count - 1, fit.nobs * np.log(fit.deviance / fit.nobs) + k * (count - 1)]
    count = fit.nobs - fit.df_residual if kind_of(fit) == "glm" else count
    # MASS leaves θ out of the count, and so of the penalty.
    return [count, fit.aic + (k - 2) * count - 2 * is_negative_binomial(fit)]


@define("confint", "object parm level trace", of="lm glm polr multinom zeros")
@define("confint.default", "object parm level", of="lm glm rlm polr gam zeros")
def _confidence(call: Given) -> Any:
    fit, level = call.first, call.number("level", 0.95)
    kind = kind_of(fit)
    call.allow("trace")
    if call.name == "confint" and kind in ("lm", "glm", "polr", "multinom"):
        limits = fit.confint(level=level).loc[fit.coef.index]
    else:
        quantiles = np.array([-1, 1]) * critical_value(level)
        values = fit.coef.to_numpy()[:, None] + np.outer(fit.se[fit.coef.index], quantiles)
        limits = pd.DataFrame(values, fit.coef.index, limit_headings(level))
    if kind == "multinom":
        return Rich(table(limits, call.call.label))
    chosen = call.get("parm", ALL)
    # A profile of one coefficient is a vector in R.
    return subset(
        to_r(limits), [chosen, ALL], drop=call.name == "confint" and kind in ("glm", "polr")
    )


@define("confint", "object parm level method", of=_MIXED)
def _confidence_of_mixed(call: Given) -> Rich:
    fit, level = call.first, call.number("level", 0.95)
    method = call.choice("method", "profile Wald").lower()
    limits = fit.confint(level=level, method=method)
    notes = [
        "For the limits of the variances, use fit.variance_components(conf_int=True) in Python."
    ]
    return Rich(table(limits, call.call.label, notes=notes))


@define("VarCorr", "x", of=_MIXED)
def _variance_components(call: Given) -> Rich:
    return Rich(call.first.variance_components(), kind="VarCorr")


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


@define("glance augment", "x", of="fit")
def _glance(call: Given) -> Rich:
    frame = getattr(call.first, call.name)()
    return Rich(table(frame, call.call.label, index=False))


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
