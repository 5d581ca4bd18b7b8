"""R's plots of a fit, drawn as ours. Other base graphics are skipped."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import scipy

from nbglm.core.distributions import critical_value
from nbglm.diagnostics.binned import binned_residuals
from nbglm.display.chart import Chart, Line, Rule
from nbglm.display.figure import draw
from nbglm.errors import FormulaError
from nbglm.formula.syntax import Formula
from nbglm.statements.indexing import member
from nbglm.statements.table import Given, define
from nbglm.statements.values import Record, Rich, record, vector
from nbglm.statements.vocabulary.comparisons import terms_named
from nbglm.statements.vocabulary.tests import counted_from_one, unweighted

_STYLING = "main sub xlab ylab xlim ylim col pch lty lwd cex las ask pages shade col.pts col.int"
_STYLING += " id id.n labels.id label add.smooth caption sub.caption col.res col.term layout"
_STYLING += " too.far all.terms scheme shade.col rug legacy.axes print.auc labs labels"
_STYLING += " vars envelope id.method"


def without_styling(call: Given) -> None:
    """Colours, titles and the like belong to base graphics, so the cell's note lists them."""
    for keyword, node in call.dots():
        if keyword not in _STYLING.split() and not keyword.startswith("cex."):
            raise call.refusal(keyword or node.label, node)
        call.cell.skipped.append(f"{call.name}()'s {keyword}")


@define("plot autoplot", "x which ...", of="lm glm", quiet=True)
def _diagnostics(call: Given) -> None:
    without_styling(call)
    fit = call.first
    which = call.numbers("which").astype(int).tolist() if "which" in call else [1, 2, 3, 5]
    if 6 in which:
        which.remove(6)
        call.cell.skipped.append("plot()'s panel 6")
    if which:
        call.cell.show(counted_from_one(fit).plot_diagnostics(which))


@define("plot plot.gam plot.Gam", "x residuals rug se select scale ...", of="gam Gam", quiet=True)
def _smooths(call: Given) -> None:
    without_styling(call)
    call.only("se", 1)
    call.skip("scale")  # of the vertical axes
    fit = call.first
    term = fit.edf.index[call.number("select") - 1] if "select" in call else None
    call.cell.show(fit.plot(term, residuals=call.flag("residuals"), rug=call.flag("rug", True)))


@define(
    "plot plot.roc",
    "x xvar scale ...",
    of="glmnet cv.glmnet regsubsets emmeans contrasts lowess roc",
    quiet=True,
)
def _of_result(call: Given) -> None:
    without_styling(call)
    call.choice("xvar", "lambda")
    if call.first.kind == "regsubsets":
        call.skip("scale")  # the plot has a panel for each criterion
    call.cell.show(call.first.shown.plot())


@define("plot pairs qqPlot", "x ...", quiet=True)
def _skip(call: Given) -> None:
    call.allow("x ...")
    call.cell.skipped.append(f"{call.name}()")


@define("termplot", "model data partial.resid se terms ...", of="lm glm", quiet=True)
@define("plot.Gam plot.gam", "x se ...", of="lm glm", quiet=True)
@define("prplot", "g terms", of="lm", quiet=True)
@define("crPlots crPlot avPlots avPlot", "model terms ...", of="lm glm", quiet=True)
def _terms(call: Given) -> None:
    without_styling(call)
    call.allow("data partial.resid se")  # the plot is of partial residuals, and a fit has its data
    fit = counted_from_one(call.first)
    terms: Any = call.get("terms")
    if isinstance(terms, Formula):
        terms = [part.label for part in getattr(terms.right, "operands", [terms.right])]
    elif terms is not None:
        terms = terms_named(fit, terms)
    draw = fit.plot_added_variable if call.name.startswith("av") else fit.plot_partial_residuals
    call.cell.show(draw(terms))


@define("allEffects predictorEffects", "mod", of="fit")
@define("effect Effect predictorEffect", "term mod")
def _effects(call: Given) -> Rich:
    """Only the plot, which is ours: the effects package's grids and averages are not kept."""
    if not hasattr(call["mod"], "plot_effect"):
        raise FormulaError(f"{call.name}() takes a fit.")
    words = call.words("term", [])
    first, *others = re.split(r" *[:*] *", ":".join(words))
    if len(others) > 1:
        raise FormulaError(f"{call.name}() takes one or two predictors here.")
    return Rich(call["mod"].plot_effect(first or None, by="".join(others) or None), kind="effect")


@define("plot", "x multiline ...", of="effect", quiet=True)
def _of_effects(call: Given) -> None:
    without_styling(call)
    call.skip("multiline")
    call.cell.show(call.first)


@define("gam.check", "b", of="gam", quiet=True)
def _check_gam(call: Given) -> None:
    call.cell.show(counted_from_one(call.first).plot_diagnostics())
    call.cell.show(call.first.k_check(seed=call.cell.settings.seed))


@define("binnedplot", "x y nclass ...", quiet=True)
def _binned(call: Given) -> None:
    without_styling(call)
    call.cell.show(
        binned_residuals(call.numbers("x"), call.numbers("y"), bins=call.number("nclass"))
    )


@define("boxcox boxCox", "object lambda plotit data ... singular.ok", of="lm formula", quiet=True)
def _box_cox(call: Given) -> Rich:
    without_styling(call)
    call.only("singular.ok", 1)
    fit = unweighted(call)
    result, n = fit.box_cox(), fit.nobs
    powers = call.numbers("lambda", np.linspace(-2, 2, 41))
    if call.flag("plotit", True):
        call.cell.show(result)
        powers = np.linspace(powers.min(), powers.max(), 100) if len(powers) < 100 else powers
    # MASS gives −n/2 log RSS, for the response over its geometric mean.
    shift = n / 2 * (np.log(2 * np.pi / n) + 1) + np.log(fit._model.response.y).sum()
    profile = record(
        {"x": powers, "y": lambda: [result._loglik(power) + shift for power in powers]},
        ordered=True,
    )
    return Rich(result, profile if call.name == "boxcox" else None)


@define("logtrans", "object ... alpha plotit", of="lm", quiet=True)
def _shifted_log(call: Given) -> Record:
    """The profile likelihood of α in log(y + α), on the scale that boxcox() has."""
    without_styling(call)
    model = unweighted(call)._model
    y, Q = model.response.y, scipy.linalg.orth(model.frame.X.to_array())
    alphas = call.numbers("alpha", np.arange(0.5, 6.1, 0.25) - y.min())
    if y.min() + alphas.min() <= 0 or model.frame.offset is not None:
        raise FormulaError("logtrans() needs y + alpha above 0, and a fit with no offset.")
    if (is_drawn := call.flag("plotit", True)) and len(alphas) < 100:
        alphas = np.linspace(alphas.min(), alphas.max(), 100)
    logs = (np.log(y + alpha) for alpha in alphas)
    heights = np.array([-len(z) * np.log(np.linalg.norm(z - Q @ (z @ Q))) - z.sum() for z in logs])
    if is_drawn:
        layers = Line(alphas, heights), Rule(y=[heights.max() - critical_value(0.95) ** 2 / 2])
        call.cell.show(draw(Chart(layers, x="α", y="Log-likelihood"), None))
    return record({"x": alphas, "y": heights}, ordered=True)


@define("powerTransform", "object", of="lm")
def _best_power(call: Given) -> Rich:
    result = call.first.box_cox()
    return Rich(result, record({"lambda": vector(result.lam, ["Y1"])}), "powerTransform")


define("summary", "object", of="powerTransform loglm")(lambda call: call.first)
define("coef", "object", of="powerTransform")(lambda call: member(call["object"], "lambda"))
