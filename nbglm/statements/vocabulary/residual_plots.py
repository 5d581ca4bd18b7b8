"""The diagnostic plots of car and faraway, with the numbers that they print."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from nbglm.core.distributions import chi_square_p, two_sided_p
from nbglm.core.matrix import Matrix
from nbglm.diagnostics.charts import trend
from nbglm.display.chart import Chart, ChartGrid, Labels, Layer, Line, Points, Rule
from nbglm.display.figure import draw
from nbglm.errors import DataError
from nbglm.formula.values import kind_of as holds
from nbglm.linear import GeneralizedLinear
from nbglm.statements.showing import Text, table
from nbglm.statements.table import Given, define
from nbglm.statements.values import Array, Rich, kind_of, spell_labels, to_r, vector
from nbglm.statements.vocabulary.plots import without_styling
from nbglm.statements.vocabulary.tests import counted_from_one


def _largest(values: Any, count: int = 2) -> Any:
    return np.argsort(-np.abs(np.asarray(values)), kind="stable")[:count]


def _show(call: Given, *panels: str) -> Any:
    without_styling(call)
    call.cell.show(counted_from_one(call.first).plot_diagnostics(panels))
    return call.first


@define("residualPlot", "model ...", of="lm glm", quiet=True)
@define("influenceIndexPlot infIndexPlot", "model ...", of="lm glm", quiet=True)
def _panels(call: Given) -> None:
    _show(call, *(["residuals"] if call.name == "residualPlot" else ["cooks", "leverage"]))


@define("qqPlot", "x simulate ...", of="lm")
def _normal_plot(call: Given) -> Array:
    call.skip("simulate")  # which is for car's envelope
    residuals = _show(call, "qq").rstudent()
    rows = np.sort(_largest(residuals))
    is_numbered = spell_labels(residuals.index[rows]) == list(map(str, rows + 1))
    return vector(rows + 1, None if is_numbered else residuals.index[rows])


@define("influencePlot", "model ...", of="lm glm")
def _influence_plot(call: Given) -> pd.DataFrame:
    fit = _show(call, "leverage")
    frame = pd.DataFrame({"StudRes": fit.rstudent(), "Hat": fit.hat, "CookD": fit.cooks_distance()})
    return frame.iloc[np.unique([_largest(column) for _, column in frame.items()])]


@define("residualPlots", "model ...", of="lm glm")
def _residual_plots(call: Given) -> Rich:
    """Residuals against each numeric term and the fit, and the test of adding each one's square."""
    without_styling(call)
    model, is_linear = call.first._model, kind_of(call.first) == "lm"
    if model.frame.weights is not None and (is_linear or not model.frame.weights.all()):
        raise DataError("residualPlots() takes no such weights here. Use crPlots().")
    values = {key: x for key, x in model.frame.variables.items() if key in call.first.terms}
    xs = {key: x for key, x in values.items() if holds(x) == "numbers" and x.ndim == 1}
    e, last = model.residuals("pearson"), "Fitted value" if is_linear else "Linear predictor"
    charts = [
        Chart([Rule(y=[0.0]), Points(x, e), *trend(model, x, e)], x=key, y="Pearson residual")
        for key, x in (xs | {last: model.eta}).items()
    ]
    call.cell.show(draw(ChartGrid(charts), None))
    rows = {key: [np.nan, np.nan] for key in values}
    for key, x in (xs | {"Tukey test": model.eta} if is_linear else xs).items():
        X = Matrix(model.n, [*model.frame.X.to_array().T, (x - x.mean()) ** 2])
        problem = replace(model.problem, X=X)
        larger = GeneralizedLinear(model.frame, problem, model.solve(problem))
        gain = max(model.deviance - larger.deviance, 0) if larger.df > model.df else np.nan
        if is_linear:
            t = np.sign(larger.beta[-1]) * np.sqrt(gain / larger.dispersion)
            rows[key] = [t, two_sided_p(t, np.inf if key == "Tukey test" else larger.df_residual)]
        else:
            rows[key] = [gain, chi_square_p(gain, 1)]
    frame = pd.DataFrame(list(rows.values()), list(rows), ["Test stat", "Pr(>|Test stat|)"])
    return Rich(table(frame, call.call.label, title="Tests of curvature"), to_r(frame))


@define("halfnorm", "x nlab labs ...", quiet=True)
def _half_normal(call: Given) -> None:
    without_styling(call)
    y = np.abs(call.numbers("x").ravel())
    order = np.argsort(y)[: np.sum(~np.isnan(y))]
    x = scipy.special.ndtri((len(order) + np.arange(len(order)) + 1) / (2 * len(order) + 1))
    names = np.array(call.words("labs", range(1, len(y) + 1)), str)[order]
    top = _largest(x, call.number("nlab", 2))
    layers: list[Layer] = [Points(x, y[order]), Labels(x[top], y[order][top], list(names[top]))]
    call.cell.show(draw(Chart(layers, x="Half-normal quantile", y=call.node("x").label), None))


define("profile", "fitted", of="glm polr")(
    lambda call: Rich(Text("Draw this profile with plot()."), kind="profile", subject=call.first)
)


@define("plot", "x ...", of="profile", quiet=True)
def _profiles(call: Given) -> None:
    """The signed root of the rise in deviance is ±z at the limits of the interval for that z."""
    without_styling(call)
    fit, z = call.first.subject, np.linspace(0.5, 2.5, 5)
    limits = [fit.confint(level=level) for level in 1 - two_sided_p(z, np.inf)]
    charts = []
    for name, estimate in fit.coef.dropna().items():
        low, high = np.array([each.loc[name] for each in limits]).T
        line = Line(np.r_[low[::-1], estimate, high], np.r_[-z[::-1], 0, z])
        charts.append(Chart([Rule(y=[0.0]), line], x=str(name), y="Signed root of deviance"))
    call.cell.show(draw(ChartGrid(charts), None))
