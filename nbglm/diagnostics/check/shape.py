"""Panels on the mean and the variance: do the residuals bend or fan out along some variable?"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy

from nbglm.contract import Linked, Parametric, Smooth, meets
from nbglm.core.arrays import Floats, Ints
from nbglm.core.distributions import chi_square_p, f_p
from nbglm.diagnostics.binned import bin_starts, restore_ties
from nbglm.diagnostics.charts import wilson_limits
from nbglm.diagnostics.check.evidence import Evidence
from nbglm.diagnostics.check.finding import ALPHA, Finding, panel_color
from nbglm.display.chart import (
    Axis,
    Band,
    Chart,
    Layer,
    Line,
    Points,
    Rule,
    Segments,
    jitter,
    level_axis,
)
from nbglm.formula.syntax import Name
from nbglm.formula.values import Factor

_MOST_PREDICTORS = 50
_MOST_LEVELS = 20
_FEWEST_IN_LEVEL = 5


def _basis(A: Floats, floor: float = 1e-7) -> Floats:
    """Return orthonormal columns for the directions in which `A` is longer than `floor`."""
    U, singular, _ = np.linalg.svd(A, full_matrices=False)
    return U[:, singular > floor]


def _unit(A: Floats) -> Floats:
    return A / np.maximum(np.linalg.norm(A, axis=0), 1e-300)


def _standard(x: Floats) -> Floats:
    spread = x.std()
    return (x - x.mean()) / spread if spread > 1e-12 * np.abs(x).max() else np.zeros_like(x)


@dataclass(frozen=True, eq=False)
class _Bends:
    """Score tests for a cubic in a variable, beside the columns that `fitted` spans."""

    view: Evidence
    fitted: Floats

    @classmethod
    def of(cls, view: Evidence, *more: Floats) -> _Bends:
        columns = np.column_stack([np.ones(len(view.y)), view.columns, *more])
        return cls(view, _basis(_unit(columns * view.slope[:, None])))

    def p_value(self, x: Floats) -> float:
        """The larger of the usual and the sandwich p-value, so that unequal spread is no bend."""
        view, Q, z = self.view, self.fitted, _standard(x)
        Z = _unit(np.column_stack([z, z * z, z * z * z]) * view.slope[:, None])
        Z = _basis(Z - Q @ (Q.T @ Z), 1e-5)
        r = view.pearson
        if view.is_robust and meets(view.model, Linked):
            r = np.clip(r, *(np.array([-3, 3]) * math.sqrt(view.model.dispersion)))
        k, df = Z.shape[1], len(r) - Q.shape[1] - Z.shape[1]
        score = Z.T @ r
        left = r - Q @ (Q.T @ r) - Z @ score
        if not k or df < 2 or not left.any():
            return math.nan
        if view.outcome in ("binary", "categorical"):  # the mean settles the variance
            usual = chi_square_p(score @ score, k)
        else:
            usual = f_p(score @ score / k / max(left @ left / df, 1e-300), k, df)
        free = np.maximum(1 - np.sum(Q**2, axis=1) - np.sum(Z**2, axis=1), 1e-8)
        meat = Z.T @ (Z * (left**2 / free)[:, None])
        robust = f_p(score @ np.linalg.lstsq(meat, score, rcond=None)[0] / k, k, df)
        return float(max(usual, robust))


def _least(p_values: list[float]) -> tuple[int, float]:
    """Return the position of the least p-value, and its Bonferroni correction."""
    p = np.array(p_values)
    best = int(np.argmin(np.nan_to_num(p, nan=2)))
    return best, float(np.minimum(p[best] * np.sum(~np.isnan(p)), 1))


def _bins(x: Floats, most: int = 30) -> tuple[Ints, Ints]:
    """Return the order of x, and where each bin starts in that order."""
    order, count = np.argsort(x, kind="stable"), int(np.clip(math.sqrt(len(x)) / 1.5, 4, most))
    starts = np.flatnonzero(np.diff(x[order], prepend=-np.inf))
    return order, starts if len(starts) <= count else bin_starts(x[order], min(count, len(x)))


def _residual_chart(view: Evidence, x: Floats, label: str, flagged: bool) -> Chart:
    """Draw the residuals, and a cubic through them with a band of two standard errors.

    Discrete residuals form stripes, so their averages in bins are drawn instead.
    """
    r = view.standardized
    x, r = restore_ties(x)[~np.isnan(r)], r[~np.isnan(r)]
    points, words = Points(x, r, size=0.8), "Standardized residual"
    if view.outcome != "continuous":
        order, starts = _bins(x)
        n = np.diff(starts, append=len(x))
        at, means = (np.add.reduceat(values[order], starts) / n for values in (x, r))
        points, words = Points(at, means), "Binned Pearson residual"
    layers: list[Layer] = [Rule(y=[0.0]), points]
    if (degree := min(len(np.unique(x)) - 1, 3, len(x) // 4)) > 0:
        ends = np.quantile(np.asarray(points.x), [0, 1] if len(x) < 200 else [0.002, 0.998])
        grid = np.linspace(ends[0], ends[1], 60)
        Z, G = (np.vander((values - x.mean()) / x.std(), degree + 1) for values in (x, grid))
        Q, R = np.linalg.qr(Z)
        G = np.linalg.lstsq(R.T, G.T, rcond=None)[0].T
        r = np.clip(r, -3, 3) if view.is_robust else r
        curve, reach = G @ (Q.T @ r), 2 * np.std(r - Q @ (Q.T @ r)) * np.linalg.norm(G, axis=1)
        color = panel_color(flagged)
        layers += [Band(grid, curve - reach, curve + reach, color=color)]
        layers += [Line(grid, curve, color=color)]
    return Chart(layers, x=label, y=words)


def _fitted_label(evidence: Evidence) -> str:
    label = "Fitted probability" if evidence.is_share else "Fitted value"
    return label + ", without random effects" * evidence.is_mixed


def _calibration_chart(evidence: Evidence, flagged: bool) -> Chart:
    layers: list[Layer] = []
    ends, views = [], evidence.views()
    for number, view in enumerate(views):
        order, starts = _bins(view.index, 15 if len(views) == 1 else 8)
        w = view.sizes[order]
        total = np.add.reduceat(w, starts)
        x, y = (np.add.reduceat(w * v[order], starts) / total for v in (view.mu, view.y))
        low, high = wilson_limits(y, 4 / total)  # at two standard errors
        color = number if view.category else panel_color(flagged)
        layers += [
            Segments(x, low, x, high, color=color, width=0.5),
            Points(x, y, color=color, label=view.category),
        ]
        ends += [x.min(), x.max()]
    line = [min(ends), max(ends)]
    layers.insert(0, Line(line, line, color="guide", dashed=True, width=0.6))
    return Chart(layers, x="Fitted probability", y="Observed proportion")


def overall_shape(evidence: Evidence) -> Finding:
    """Look for a bend along the fitted values, which a wrong link or a missed interaction gives."""
    views = evidence.views()
    # A penalty leaves a straight trend by design, so that much is taken out.
    tests = [_Bends.of(view, *[_standard(view.index)] * bool(view.family)) for view in views]
    worst, p_value = _least([test.p_value(test.view.index) for test in tests])
    flagged, category = p_value < ALPHA, views[worst].category
    mend = "a curve, an interaction or another link"
    if evidence.is_normal and meets(evidence.model, Parametric):
        mend = "a curve or an interaction" + ", or box_cox()" * bool(evidence.y.min() > 0)
    elif evidence.family is None or evidence.is_normal:
        mend = "a curve or an interaction"
    if evidence.is_share:
        name, chart = "Calibration", _calibration_chart(evidence, flagged)
        which = f' of "{category}"' if category else ""
        good = "The observed proportions show no clear bend away from the fitted probabilities."
        bad = f"The observed proportions{which} bend away from the fitted ones; try {mend}."
    else:
        name = "Shape of the mean"
        chart = _residual_chart(evidence, evidence.fitted, _fitted_label(evidence), flagged)
        good = "The residuals show no clear bend from low fitted values to high."
        bad = f"The residuals bend along the fitted values; try {mend}."
    if math.isnan(p_value):
        good = "The model has too few distinct fitted values for a bend to show."
    return Finding(name, bad if flagged else good, chart, flagged, p_value)


def predictor_shape(evidence: Evidence) -> Finding | None:
    """Look for a bend along each numeric predictor, and draw the clearest."""
    numeric = {
        name: x
        for name, x in evidence.predictors.items()
        if not isinstance(x, Factor) and len(np.unique(x)) > 2
    }
    names = list(numeric)[:_MOST_PREDICTORS]
    cases = []
    for view in evidence.views() if names else ():
        shared = _Bends.of(view)
        for name in names:
            is_penalised = view.family is not None and not view.columns.size
            test = _Bends.of(view, _standard(numeric[name])) if is_penalised else shared
            cases.append((view, name, test.p_value(numeric[name])))
    if not cases:
        return None
    worst, p_value = _least([case[2] for case in cases])
    (view, name, _), flagged = cases[worst], p_value < ALPHA
    which = f' of "{view.category}"' if view.category else ""
    if flagged:
        sentence = f"The residuals{which} bend along {name}; try {_bend_mend(evidence, name)}."
    elif len(names) == 1:
        sentence = f"The residuals{which} show no clear bend along {name}."
    else:
        count = f"the first {len(names)}" if len(numeric) > len(names) else f"the {len(names)}"
        none = f"None of {count} numeric predictors" if names[2:] else "Neither numeric predictor"
        sentence = f"{none} shows a clear bend; {name} comes nearest"
        sentence += f', for "{view.category}".' if view.category else "."
    chart = _residual_chart(view, numeric[name], name, flagged)
    return Finding("Shape of the predictors", sentence, chart, flagged, p_value)


def _bend_mend(evidence: Evidence, name: str) -> str:
    x, written = evidence.predictors[name], Name(name).label
    assert not isinstance(x, Factor)
    frame = evidence.model.frame
    uses = [v for v in frame.design.variables.values() if name in frame.columns_in([v.node])]
    if meets(evidence.model, Smooth) and any(written in s.label for s in frame.specials):
        return "a smooth with more degrees of freedom"
    if len(np.unique(x)) <= 5:
        return f"factor({written})"
    if [use.node.label for use in uses] != [written]:
        return f"a freer curve, such as ns({written}, 5)"
    if x.min() >= 0 and scipy.stats.skew(x) > 1:
        return f"log({written}{' + 1' * bool(x.min() == 0)}) or ns({written}, 3)"
    return f"adding I({written}^2), or ns({written}, 3)"


def spread(evidence: Evidence) -> Finding:
    """Look for a fan in the ranks of the residuals' sizes, as Fligner and Killeen (1976) do.

    So one outlier is no fan. The fitted values get half of the level, and the predictors the rest.
    """
    kept = ~np.isnan(evidence.standardized)
    size = (np.abs(evidence.standardized) if evidence.is_normal else _sizes(evidence))[kept]
    n = len(size)
    scores = _standard(scipy.special.ndtri(0.5 + scipy.stats.rankdata(size) / (2 * n + 2)))

    def p_value(x: Floats | Factor) -> float:
        if isinstance(x, Factor):
            counts = np.bincount(x.codes[kept])
            levels = np.flatnonzero(counts)
            if len(levels) > _MOST_LEVELS or counts[levels].min() < _FEWEST_IN_LEVEL:
                return math.nan
            Z = 1.0 * (x.codes[kept, None] == levels)
        else:
            z = _standard(scipy.stats.rankdata(x[kept]))
            Z = np.column_stack([z, z * z])
        Z = _basis(Z - Z.mean(axis=0))
        return float(chi_square_p(np.sum((Z.T @ scores) ** 2), Z.shape[1]))

    name, x, p = "the fitted value", evidence.fitted, p_value(restore_ties(evidence.fitted))
    axis: Axis | str = _fitted_label(evidence)
    is_fitted, others = True, list(evidence.predictors.items())[:_MOST_PREDICTORS]
    if others:
        worst, other = _least([p_value(values) for _, values in others])
        if 2 * other < ALPHA and not p <= 1.01 * other:
            (name, values), is_fitted = others[worst], False
            x = values.float_codes() if isinstance(values, Factor) else values
            axis = level_axis(name, values.levels) if isinstance(values, Factor) else name
        p = float(np.minimum(2 * np.fmin(p, other), 1))
    x, flagged = restore_ties(x[kept]), p < ALPHA
    order, starts = _bins(x, 12 if isinstance(axis, str) else _MOST_LEVELS)
    if isinstance(axis, Axis):
        starts = np.flatnonzero(np.diff(x[order], prepend=-1))
    counts = np.diff(starts, append=n)
    at, means = (np.add.reduceat(values[order], starts) / counts for values in (x, size))
    sentence = "The residuals show no clear change in spread along the fit or any predictor."
    if flagged:
        mend = 'weights, or vcov="HC3"' if meets(evidence.model, Parametric) else "weights"
        if not evidence.is_normal:
            mend = "a family with another variance function"
        elif is_fitted and evidence.y.min() > 0 and means[-1] > means[0]:
            mend = f"the log of the response, {mend}"
        ratio = means.max() / max(means.min(), 1e-3 * means.max())
        sentence = f"The spread changes about {ratio:.1f}-fold with {name}; try {mend}."
    layers: list[Layer] = [
        Points(x + jitter(n, 0.2) * isinstance(axis, Axis), size, size=0.8),
        Rule(y=[size.mean()]),
        Line(at, means, color=panel_color(flagged)),
    ]
    chart = Chart(layers, x=axis, y="Size of residual")
    return Finding("Spread", sentence, chart, flagged, p)


def _sizes(evidence: Evidence) -> Floats:
    """Return the sizes of the deviance residuals, which are less skewed than Pearson's."""
    assert evidence.family is not None
    deviances = evidence.sizes * evidence.family.unit_deviance(evidence.y, evidence.mu)
    return np.sqrt(np.maximum(deviances, 0) / max(deviances.mean(), 1e-300))
