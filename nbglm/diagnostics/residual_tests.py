"""Tests of the assumptions of least squares, and of those of a model for counts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import scipy

from nbglm.contract import Linear, Linked, Model, Parametric, Refitting, meets
from nbglm.core.arrays import Floats
from nbglm.core.distributions import chi_square_p, f_p
from nbglm.core.least_squares import least_squares
from nbglm.core.matrix import Matrix
from nbglm.core.response import Response
from nbglm.diagnostics.charts import PANELS, trend
from nbglm.diagnostics.check.distribution import dispersion, rootogram
from nbglm.diagnostics.check.evidence import gather, is_exact
from nbglm.diagnostics.counting import are_counts, sizes_and_repeats, zero_chances
from nbglm.diagnostics.durbin_watson import durbin_watson
from nbglm.display.chart import Chart, ChartGrid, Points, Rule
from nbglm.display.displayed import Displayed, Plotted
from nbglm.display.report import Report
from nbglm.display.table import Column, Table
from nbglm.errors import ArgumentError, DataError
from nbglm.inference.covariance import read_covariance

_MOST_FOR_SHAPIRO = 5000


@dataclass(frozen=True, eq=False)
class _Test:
    """`against` is what a small p-value points to."""

    name: str
    against: str
    chart: Callable[[], Chart]
    statistic: float = math.nan
    p_value: float = math.nan
    df: float = math.nan
    note: str = ""


class ResidualTests(Plotted):
    """A row for each test: `statistic`, any `df`, and `p_value`. `plot()` draws each."""

    def __init__(self, formula: str, tests: Sequence[_Test], warnings: Sequence[str]) -> None:
        self._formula, self._tests, self._warnings = formula, tests, warnings

    _repr_html_ = Displayed._repr_html_

    def _chart(self) -> ChartGrid:
        charts = []
        for test in self._tests:
            p = "< 0.0001" if test.p_value < 1e-4 else f"= {test.p_value:.2g}"
            verdict = "no test" if math.isnan(test.p_value) else f"p {p}"
            subtitle = f"{test.against}: {verdict}"
            charts.append(replace(test.chart(), title=test.name, subtitle=subtitle))
        return ChartGrid(charts)

    def _describe(self) -> Report:
        tests = self._tests
        columns = [
            Column("against", [test.against for test in tests], "text", heading="Looks for"),
            Column("statistic", [t.statistic for t in tests], heading="Statistic", decimals=3),
            Column("df", [test.df for test in tests], "count", heading="Df"),
            Column("p_value", [test.p_value for test in tests], "p_value", heading="p-value"),
        ]
        if all(math.isnan(test.df) for test in tests):
            del columns[2]
        return Report(
            "Residual tests",
            subtitle="a small p-value is evidence against the model",
            code=self._formula,
            tables=[Table(columns, [t.name for t in tests], stub="Test", missing="", stars=False)],
            notes=[test.note for test in tests if test.note],
            warnings=self._warnings,
        )


def why_no_tests(model: Model) -> str:
    if meets(model, Parametric) and model.family.is_linear:
        return ""
    if meets(model, Linear) and model.family.is_discrete:
        if not model.family.has_likelihood:
            return (
                f"The {model.family.name} family estimates the dispersion and has no distribution "
                'to test. Fit family="poisson" or "binomial" for residual_tests(), or use check().'
            )
        if not model.family.takes_trials or sizes_and_repeats(model)[0].max() > 1:
            return ""
    return (
        "residual_tests() is for least squares, and for a GLM of counts or grouped proportions. "
        "Use check(), which suits this fit."
    )


def examine(model: Linked, vcov: Any, warnings: Sequence[str]) -> ResidualTests:
    if vcov is not None and not (isinstance(vcov, str) and model.family.is_linear):
        raise ArgumentError(
            "vcov is for the RESET test of least squares, which fits a larger model. Give a name, "
            'such as "HC3", or leave it out.'
        )
    if model.df_residual < 2 or is_exact(model):
        raise DataError("The model leaves too few residuals to test. Add rows or drop terms.")
    if meets(model, Parametric) and model.family.is_linear:
        used = model.response.weights > 0
        e = model.residuals("pearson")[used]
        e = e / np.abs(e).max()
        tests = [_breusch_pagan(model), _serial(model, e), _shapiro(model, e), _reset(model, vcov)]
    else:
        tests = _count_tests(cast(Linear, model))
    return ResidualTests(model.frame.formula, tests, warnings)


def _breusch_pagan(model: Parametric) -> _Test:
    """Koenker's (1981) form: nR², from the squared residuals on the model's columns."""
    test = _Test("Breusch-Pagan", "unequal variance", partial(PANELS["scale"], model))
    used, e = 1.0 * (model.response.weights > 0), model.residuals("pearson")
    squares = (e / np.abs(e).max()) ** 2
    squares = used * (squares - squares.sum() / model.n)
    X = Matrix(len(e), [np.ones(len(e))]).beside(model.matrix(None))
    solution = least_squares(X, squares, used)
    if (df := solution.rank - 1) < 1 or squares @ squares < 1e-20:
        return replace(test, note="Breusch-Pagan needs a predictor, and residuals of unequal size.")
    statistic = model.n * (solution.effects @ solution.effects) / (squares @ squares)
    return replace(test, statistic=statistic, df=df, p_value=chi_square_p(statistic, df))


def _lag_chart(model: Parametric, e: Floats) -> Chart:
    z = e / e.std()
    layers = [Rule(x=[0.0], y=[0.0]), Points(z[:-1], z[1:]), *trend(model, z[:-1], z[1:])]
    return Chart(layers, x="Residual of the row before", y="Residual, standardized")


def _serial(model: Parametric, e: Floats) -> _Test:
    chart = partial(_lag_chart, model, e)
    note = (
        "Durbin-Watson takes the rows in the data's order, and means nothing if that is arbitrary."
    )
    statistic, p_value = durbin_watson(model, e)
    return _Test("Durbin-Watson", "positive autocorrelation", chart, statistic, p_value, note=note)


def _shapiro(model: Parametric, e: Floats) -> _Test:
    test = _Test("Shapiro-Wilk", "errors that are not normal", partial(PANELS["qq"], model))
    if len(e) > _MOST_FOR_SHAPIRO:
        e = e[np.linspace(0, len(e) - 1, _MOST_FOR_SHAPIRO).round().astype(np.intp)]
        test = replace(test, note="Shapiro-Wilk is of 5,000 evenly spaced rows, the most it takes.")
    statistic, p_value = scipy.stats.shapiro(e) if len(e) > 2 else (math.nan, math.nan)
    return replace(test, statistic=float(statistic), p_value=float(p_value))


def _reset(model: Parametric, vcov: str | None) -> _Test:
    """Ramsey's (1969) F test for adding the square and the cube of Xβ."""
    test = _Test("RESET", "a curve that the model misses", partial(PANELS["residuals"], model))
    problem = model.problem
    index = problem.X @ model.beta
    noise = 1e-12 * np.abs(index).max()
    if model.frame.design.intercept and meets(type(model), Refitting):
        index = index - index.mean()  # the same span, better conditioned
    index = index / size if (size := np.abs(index).max()) > noise else 0 * index
    problem = replace(problem, X=problem.X.beside(np.column_stack([index**2, index**3])))
    larger = replace(cast(Any, model), problem=problem, estimate=model.solve(problem))
    added = np.flatnonzero(~larger.aliased[-2:]) + len(model.beta)
    covariance = read_covariance(model, vcov)  # so that a wrong name is always refused
    if not added.size or larger.df_residual < 1:
        return replace(test, note="RESET has nothing to add: no curve in the fit could be tested.")
    if vcov is None:
        root = larger.root[added] * math.sqrt(larger.dispersion)
    else:
        root = read_covariance(larger, vcov).root[added]
    whitened = np.linalg.lstsq(root, larger.beta[added], rcond=None)[0]
    statistic, df = whitened @ whitened / added.size, added.size
    note = f"RESET is an F test on {df} and {larger.df_residual:,} df"
    note += f", with {covariance.label} errors." if vcov else "."
    p_value = f_p(statistic, df, larger.df_dispersion)
    return replace(test, statistic=statistic, df=df, p_value=p_value, note=note)


def _panel_chart(model: Linear, panel: Callable[..., Any]) -> Chart:
    return cast(Chart, panel(gather(model, np.random.default_rng(0))).chart)


def _count_tests(model: Linear) -> list[_Test]:
    family, used = model.family, np.flatnonzero(model.response.weights)
    sizes, repeats = (values[used] for values in sizes_and_repeats(model))
    y, mu = model.response.y[used], model.mu[used]
    if not are_counts(family, y, sizes):
        raise DataError(
            "These tests are for whole counts. For a rate, model the count with "
            "offset(log(exposure)); otherwise use check()."
        )

    chart = partial(_panel_chart, model)
    spread = _Test("Overdispersion", "too much variance", partial(chart, dispersion))
    if family.estimates_theta:
        spread = replace(spread, note="θ was fitted to the variance, which leaves none to test.")
    else:
        # Dean (1992). A count has variance v, and (y − μ)² − V′(y − μ) is orthogonal to its score.
        errors, v = sizes * (y - mu), sizes * family.variance(mu)
        first, second = family.variance_derivatives(mu)[:2]
        score = repeats @ (errors**2 - first * errors - v) + model.hat[used] @ v
        z = score / math.sqrt(repeats @ (v**2 * (2 + second / sizes)))
        ratio = repeats @ (errors**2 / v) / (repeats.sum() - model.df)
        note = f"Overdispersion is Dean's score test, as z. Pearson's dispersion is {ratio:.3g}."
        spread = replace(spread, statistic=float(z), p_value=scipy.special.ndtr(-z), note=note)
    zeros = _Test("Excess zeros", "too many zeros", partial(chart, rootogram))
    return [spread] if family.takes_trials else [spread, _zeros(model, zeros)]


def _zeros(model: Linear, test: _Test) -> _Test:
    """Compare the zeros with their expected number, less the variance that the fit takes up."""
    family, (sizes, repeats) = model.family, sizes_and_repeats(model)
    y, mu = model.response.y, model.mu
    chance = zero_chances(family, mu, sizes)
    # The derivative of P(0) in a parameter is P(0) times the score of a zero.
    slope = -chance * sizes * mu / family.variance(mu) * family.link.mean_and_slope(model.eta)[1]
    X = model.frame.X  # without any smooths, which errs on the safe side
    root = least_squares(X, np.zeros_like(mu), model.estimate.weights).root
    taken = root.T @ X.transpose_dot(repeats * slope)
    variance = repeats @ (chance * (1 - chance)) - taken @ taken
    if family.estimates_theta and family.shape is not None:  # θ is orthogonal to β
        steps = [replace(cast(Any, family), theta=family.shape * k) for k in (1 / 1.02, 1, 1.02)]
        low, middle, high = (repeats @ f.log_density(Response(y, sizes), mu, 1.0) for f in steps)
        fewer, _, more = (repeats @ zero_chances(f, mu, sizes) for f in steps)
        explained = (more - fewer) ** 2 / 4 / max(2 * middle - low - high, 1e-300)
        # The information is itself estimated, so it may claim more variance than there is.
        variance = max(variance - explained, variance / 10)
    seen, expected = repeats @ (y == 0), repeats @ chance
    note = f"There are {seen:,.0f} zeros, where the model expects {expected:,.1f}."
    if not variance > 1e-12:
        return replace(test, note=note)
    if expected < 5:  # too few for a normal curve
        p_value = float(scipy.special.gammainc(seen, expected)) if seen else 1.0
        return replace(test, p_value=p_value, note=f"{note} So few get a Poisson tail, and no z.")
    # θ takes up so much of the variance that the half step between counts matters.
    z = (seen - expected - 0.5 * family.estimates_theta) / math.sqrt(variance)
    return replace(test, statistic=z, p_value=float(scipy.special.ndtr(-z)), note=note)
