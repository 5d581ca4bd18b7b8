"""Panels on the distribution about the mean: normality, dispersion and the counts themselves."""

from __future__ import annotations

import math

import numpy as np
import scipy

from nbglm.contract import Parametric, meets
from nbglm.core.arrays import Floats
from nbglm.diagnostics.charts import normal_quantiles
from nbglm.diagnostics.check.evidence import Evidence
from nbglm.diagnostics.check.finding import ALPHA, Finding, panel_color
from nbglm.diagnostics.counting import zero_chances
from nbglm.display.chart import Axis, Band, Chart, Layer, Line, Points, Rule, Segments
from nbglm.formula.wording import counted

_MOST_FOR_SHAPIRO = 5000
_MOST_BARS = 30
_DEPARTURES = {
    "right": "are skewed to the right",
    "left": "are skewed to the left",
    "heavy": "have heavy tails",
    "short": "have short tails",
}


def _quantile_chart(values: Floats, label: str, flagged: bool) -> Chart:
    """The band holds each order statistic of a standard normal sample 95% of the time."""
    n = len(values)
    x, ranks = normal_quantiles(n), np.unique(np.rint(np.geomspace(1, (n + 1) / 2, 40)))
    ranks = np.union1d(ranks, n + 1 - ranks)
    low, high = (
        scipy.special.ndtri(scipy.special.betaincinv(ranks, n + 1 - ranks, p))
        for p in (0.025, 0.975)
    )
    layers: list[Layer] = [
        Band(x[ranks.astype(np.intp) - 1], low, high, color="guide"),
        Line(x[[0, -1]], x[[0, -1]], color="guide", dashed=True, width=0.6),
        Points(x, np.sort(values), color=panel_color(flagged), size=0.8),
    ]
    return Chart(layers, x="Normal quantile", y=label)


def _departure(values: Floats) -> tuple[str, float]:
    """Return which of the `_DEPARTURES` a sample clearly shows, or '', and Shapiro-Wilk's p."""
    if len(values) < 3 or not np.ptp(values) > 1e-8:
        return "", math.nan
    p_value = float(scipy.stats.shapiro(values[:: 1 + (len(values) - 1) // _MOST_FOR_SHAPIRO])[1])
    skew, excess = scipy.stats.skew(values), scipy.stats.kurtosis(values)
    if p_value >= ALPHA or (abs(skew) < 0.25 and abs(excess) < 0.5):
        return "", p_value
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    if abs(skew) > 0.25 and (high + low - 2 * middle) / (high - low or 1) * np.sign(skew) > 0.1:
        return "right" if skew > 0 else "left", p_value
    return "heavy" if excess > 0 else "short", p_value


def normality(evidence: Evidence) -> Finding:
    """For a continuous response, whose quantile residuals are normal if its family is right."""
    z = evidence.quantile_residuals
    z = np.clip(z[~np.isnan(z)], *((-np.inf, np.inf) if evidence.is_normal else (-8, 8)))
    kind, p_value = _departure(z)
    flagged = bool(kind) and not (evidence.is_robust and kind == "heavy")
    family, fault = evidence.family, _DEPARTURES.get(kind)
    name = "normal" if evidence.is_normal else family.name if family else "fitted"
    sentence = f"The residuals are close to what the {name} distribution gives."
    if fault and not flagged:
        sentence = f"The residuals {fault}, which a robust fit is made to bear."
    elif fault and not evidence.is_normal:
        sentence = f"Beside the {name} distribution, the residuals {fault}; try another family."
    elif kind == "short":
        sentence = f"The residuals {fault}; look for a missing group or a bounded response."
    elif fault:
        is_plain = meets(evidence.model, Parametric)
        mend = "rlm(), or bootstrap() for intervals" if is_plain else "bootstrap() for intervals"
        if evidence.is_mixed:  # whose bootstrap assumes normal errors
            mend = "a fit without the unusual rows, to see what changes"
        if kind in ("right", "left"):
            can_power = is_plain and evidence.y.min() > 0
            mend = "box_cox()" if can_power else "transforming the response"
            mend += ", or a Gamma family" * bool(evidence.y.min() > 0 and kind == "right")
        sentence = f"The residuals {fault}, which matters most to prediction intervals; try {mend}."
    label = "Standardized residual" if evidence.is_normal else "Quantile residual"
    return Finding("Distribution", sentence, _quantile_chart(z, label, flagged), flagged, p_value)


def random_effects(name: str, values: Floats) -> Finding:
    """Return the panel for one set of predicted random effects, for a fit's `_checks`."""
    title = f"Random effects: {name}"
    if not (scale := values.std()) > 0:
        sentence = "Their variance is estimated as zero, so the term could be dropped."
        return Finding(title, sentence, _quantile_chart(0 * values, "Effect", False))
    z = (values - values.mean()) / scale
    kind, p_value = _departure(z)
    sentence = f"The {len(z):,} predicted effects are close to normal."
    if fault := _DEPARTURES.get(kind):
        sentence = f"The {len(z):,} predicted effects {fault}; look for a missing predictor of the "
        sentence += "groups, or an unusual group."
    chart = _quantile_chart(z, "Effect, standardized", bool(fault))
    return Finding(title, sentence, chart, bool(fault), p_value)


def upper_p(observed: float, simulated: Floats) -> float:
    return float((1 + np.sum(simulated >= observed)) / (1 + len(simulated)))


def dispersion(evidence: Evidence) -> Finding:
    """Compare Pearson's statistic with those of simulated responses."""
    model, family = evidence.model, evidence.family
    used_up = (model.n - model.df_residual) / evidence.total
    ratio = float(np.mean(evidence.pearson**2)) / max(1 - used_up, 1e-8)
    simulated = np.mean(((evidence.draws - evidence.mu) / evidence.sd) ** 2, axis=1)
    # Fewer degrees of freedom make the observed ratio vary more than the simulated ones.
    simulated = simulated ** (1 / math.sqrt(max(1 - used_up, 0.01)))
    over, under = upper_p(ratio, simulated), upper_p(-ratio, -simulated)
    p_value = min(2 * over if evidence.is_mixed else 2 * min(over, under), 1)
    flagged = p_value <= ALPHA and not 0.9 < ratio < 1.1
    is_grouped = evidence.outcome == "grouped"
    quasi = 'family="quasibinomial"' if is_grouped else 'family="quasipoisson"'
    sentence = f"The variance is {ratio:,.{2 * (ratio < 100)}f} times what the model expects, "
    if not flagged:
        sentence += "which is no clear excess." if ratio > 1 else "so there is no overdispersion."
    elif evidence.is_shrunken:
        sentence += "which the penalty may cause; check a fit with a smaller lam."
    elif ratio < 1:
        sentence += "so the standard errors are too large"
        sentence += f"; try {quasi}." if family else "; check how the counts were made."
    else:
        mend = f"a missing term or {quasi}" if is_grouped else 'family="negative_binomial"'
        if evidence.is_mixed:
            mend = "a random effect for each row"
        elif family is not None and family.shape is not None:
            mend = 'more terms, or vcov="HC3"'
        elif family is None:
            mend = "a negative binomial family, or more terms"
        sentence += f"so the standard errors are too small; try {mend}."
    z = np.clip(evidence.quantile_residuals, -8, 8)
    chart = _quantile_chart(z, "Quantile residual", flagged)
    return Finding("Dispersion", sentence, chart, flagged, p_value)


def rootogram(evidence: Evidence) -> Finding:
    """Hang each count's frequency from the expected one, in roots (Kleiber and Zeileis 2016)."""
    counts = np.rint(np.vstack([evidence.y, evidence.draws]) * evidence.sizes)
    bottom, top = np.quantile(counts[:20], [0.002, 0.995])
    bottom = 0 if bottom < top / 4 else math.floor(bottom)
    width = max(1, math.ceil((top - bottom) / _MOST_BARS))
    # Zero has a bar to itself, and the bars at the ends take all that lies beyond.
    bars = max(math.ceil((top - bottom) / width) + 1, 3)
    places = np.clip(np.ceil((counts - bottom) / width), 0, bars - 1).astype(np.intp)
    tallies = np.array([np.bincount(row, minlength=bars) for row in places])
    expected = tallies[1:].mean(axis=0)
    roots = np.sqrt(tallies)
    gaps = (roots - roots.mean(axis=0)) / np.maximum(roots.std(axis=0), 0.4)
    misfit, zeros = np.sum(gaps**2, axis=1), np.sum(counts == 0, axis=1)
    p_shape = upper_p(misfit[0], misfit[1:])
    p_zeros = upper_p(zeros[0], zeros[1:])
    p_value = min(2 * min(p_shape, p_zeros), 1)
    flagged, family = p_value <= ALPHA, evidence.family
    usual, about = zeros[1:].mean(), "about "
    if family is not None:
        usual, about = zero_chances(family, evidence.mu, evidence.sizes).sum(), ""
    seen = f"{counted(zeros[0], 'zero')} where the model expects {about}{usual:,.0f}"
    sentence = "Each count is about as common as it should be"
    sentence += f", with {seen}." if zeros[0] or usual >= 0.5 else "."
    is_poisson = family is not None and family.shape is None and not evidence.is_mixed
    if flagged and family is not None and family.shape and not family.estimates_theta:
        sentence = f"The counts do not suit this θ, with {seen}; leave theta= out to estimate it."
    elif flagged and 2 * p_zeros <= ALPHA:
        mend = 'family="negative_binomial", then ' * is_poisson + "zeroinfl() or hurdle()"
        sentence = f"There are {seen}; try {mend if family else 'more terms for the zeros'}."
    elif flagged:
        mend = 'family="negative_binomial"' if is_poisson and gaps[0, -1] > 0 else "another family"
        if 2 * upper_p(-zeros[0], -zeros[1:]) <= ALPHA:
            mend = "hurdle()"
        sentence = f"Some counts are much more or less common than the model expects; try {mend}."
    x, curve = bottom + width * np.arange(bars), np.sqrt(expected)
    low, high = curve - np.quantile(roots[1:], [0.975, 0.025], axis=0)
    foot, color = curve - roots[0], panel_color(flagged)
    left, right, gap = x - 0.4 * width, x + 0.4 * width, np.full(bars, np.nan)

    def path(*corners: Floats) -> Floats:
        return np.column_stack([*corners, gap]).ravel()

    layers: list[Layer] = [
        Band(x, low, high, color="guide"),
        Band(path(left, right), path(foot, foot), path(curve, curve), color=color),
        Segments(left, foot, right, foot, color=color),
        Rule(y=[0.0]),
        Line(x, curve, color="ink", width=0.7),
    ]
    label = "Count" if width == 1 else f"Count, in bins of {width:,}"
    if counts.max() > x[-1]:
        label += f"; the last bar is {x[-1] - width + 1:,} or more"
    chart = Chart(layers, x=Axis(label, integer=True), y="√frequency")
    return Finding("Rootogram", sentence, chart, flagged, p_value)
